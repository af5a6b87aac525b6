"""The changes of state that leave a robot's motion under its motors the same."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ...gaits.symmetries import is_symmetry
from ...mechanics.model import Model
from ...orbits.curve import Curve
from ...orbits.orbit import Orbit
from ...orbits.spectral import interpolation_matrix
from ..motor_problem import MotorProblem, motor_field

FULL_TURN = 2 * np.pi


@dataclasses.dataclass(frozen=True)
class Symmetries:
    """What decides whether two states, or two gaits, are the same.

    Attributes:
        turning: for each state, whether it is an angle to which a full turn makes no difference.
        cyclic: for each state, whether its value makes no difference at all, as the angle of a
            balanced rotor with no spring does not.
        centre: the state about which the robot has a mirror image, or None.
    """

    turning: np.ndarray
    cyclic: np.ndarray
    centre: np.ndarray | None

    def difference(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """`first - second` along a last axis of states, without full turns and cyclic angles."""
        return first - second - self.drift(first, second)

    def drift(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The part of `first - second` that makes no difference."""
        change = first - second
        if not (self.turning | self.cyclic).any():
            return 0 * change
        turns = self.turning * FULL_TURN * (change / FULL_TURN).round()
        return np.where(self.cyclic, change, turns)

    def distance(self, orbit: Orbit, state: np.ndarray, least_size: float = 1e-2) -> float:
        """How far `state` is from `orbit` as a period of the motors begins, over its size.

        A tiny gait counts as one of the `least_size`, in radians. Fast motors leave a run with an
        offset that is many times such a gait, and that takes millions of periods to fade.
        """
        states, unit, size = period_starts(orbit)
        gaps = np.abs(self.difference(states, state) / unit).max(axis=1)
        return float(gaps.min() / max(size, least_size))

    def between(self, first: Orbit, second: Orbit) -> float:
        """The `distance` of two orbits, which is infinite if they last for different periods."""
        if first.problem.fixed["periods"] != second.problem.fixed["periods"]:
            return np.inf
        return self.distance(first, period_starts(second)[0][0], 0.0)

    def repeats(self, orbit: Orbit) -> bool:
        """Whether `orbit` is only a shorter gait that is run several times."""
        states, unit, size = period_starts(orbit)
        gaps = np.abs(self.difference(states[1:], states[0]) / unit).max(axis=1)
        return bool(np.any(gaps < 1e-6 * size))

    def mirror_image(self, problem: MotorProblem, curve: Curve) -> tuple[MotorProblem, Curve]:
        """The curve of the gaits that circle the other way: mirrored, and half a period later."""
        model, periods, size = problem.model, problem.fixed["periods"], problem.grid.size
        signs, delay = _mirror_signs(model), 0.5 if periods % 2 else 0.5 / periods
        later = interpolation_matrix(size, problem.grid.phases + delay)
        offset = (signs - 1) * (model.origin(0.0) - self.centre) + signs * model.drift * delay

        def image(vectors: np.ndarray, shift: Any) -> np.ndarray:
            nodes, scalars = problem.split(vectors)
            return problem.join(later @ nodes * signs[problem.solved] + shift, scalars)

        mirrored = dataclasses.replace(problem, model=model.with_drift(signs * model.drift))
        points = image(curve.points, (offset / model.scale)[problem.solved])
        return mirrored, Curve(points, image(curve.tangents, 0.0), curve.metric)


@functools.lru_cache(128)  # Each random start is compared with each gait, after every round.
def period_starts(orbit: Orbit) -> tuple[np.ndarray, np.ndarray, float]:
    """The states as each period of the motors begins, the unit of each state, and the size."""
    problem, periods = orbit.problem, int(orbit.problem.fixed["periods"])
    nodes, scalars = problem.split(orbit.point)
    model, named = problem.model, problem.named(scalars)
    nodes, unit = problem.completed(problem.grid.unfold(nodes), named), problem.scale_at(named)
    starts, phases = nodes[:1], np.arange(periods) / periods
    if periods > 1:
        starts = interpolation_matrix(len(nodes), phases) @ nodes
    size = max(np.abs(nodes).max(), np.abs(model.drift / unit).max(), 1e-300)
    return model.origin(0.0) + starts * unit + np.outer(phases, model.drift), unit, size


def _mirror_signs(model: Model) -> np.ndarray:
    return np.where(np.arange(len(model.scale)) == model.mechanism.joints, 1.0, -1.0)


def symmetries_of(model: Model) -> Symmetries:
    """Those of the field under the mechanism's motors, found by trying each at random states."""
    dynamics, rest = motor_field(model), model.origin(0.0)
    scalars, signs = np.array([FULL_TURN / model.frequency, 1.0]), _mirror_signs(model)
    states = rest + 0.5 * model.scale * np.random.default_rng(0).normal(size=(32, len(rest)))
    positions = np.arange(len(rest)) < model.mechanism.joints
    positions[-1] |= bool(model.mechanism.incline)

    def ignored(shifts: Any) -> np.ndarray:
        """For each state, whether it is a position whose shift leaves the field as it is."""
        moved = zip(positions, states + np.diag(shifts)[:, None], strict=True)
        return np.array([own and is_symmetry(dynamics, scalars, states, z) for own, z in moved])

    cyclic, turning = ignored(model.scale), ignored(np.full(len(rest), FULL_TURN))
    # A spring that buckles rests to one side of its mirror.
    centres = (
        centre
        for centre in (rest, 0 * rest)
        if is_symmetry(dynamics, scalars, states, centre + signs * (states - centre), signs)
    )
    return Symmetries(turning & ~cyclic, cyclic, next(centres, None))
