"""A backbone: one mode continued in amplitude at one mean speed, and the report of its search."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...mechanics.fields import opened_field
from ...mechanics.mechanism import Mechanism, at_shape
from ...mechanics.model import Model
from ...orbits.branches import Run, TracedCurve
from ...orbits.continuation import Stop
from ...orbits.cycle import Cycle
from ...orbits.orbit import Orbit
from ..gait_problem import GaitProblem
from ..states import along
from .rests import spring_forces
from .search_problem import AMPLITUDE, features
from .starts import BackboneStart

SMALLEST_SWING = 1e-3
"""The amplitude, in radians, at which a backbone starts. A smaller gait is not found."""

CURVE_COLUMNS = ("joint_swing", "period", "growth")

WEIGHTS = {"shape": 1.0, "log_period": 1.0}
"""Of the arclength along a backbone."""

_TURNS = "closes in on a steady turn, and lingers there for most of its period"
_ENDINGS = {
    Stop.MAX_ANGLE: "reached the largest angle",
    Stop.VANISHED: "returns to rest",
    Stop.RUNAWAY: "runs away to unbounded energy",
    Stop.BARRIER: "comes to a standstill on a barrier, and was not taken up beyond it",
    Stop.CLOSED: "closes on itself",
    Stop.TOO_LONG: "winds through resonances for too long",
    Stop.NO_START: "could not be started from its linear mode",
    Stop.STALLED: "stalls at a singular point",
    Stop.UNRESOLVED: "needs more harmonics than the search allows",
}


class Probe(NamedTuple):
    """Search the backbone of `mode` (from 1) of `model` at each of the positive `speeds`.

    It swings about the model's own rest, or else about this `rest`.
    """

    model: Model
    mode: int
    speeds: Sequence[float]
    rest: tuple[float, ...] | None = None


@dataclasses.dataclass(frozen=True)
class Backbone:
    """What was searched on one mode at one speed.

    Attributes:
        reached: the largest joint swing on the part that was followed, in radians.
        complete: whether it was followed to its end, with every sign change resolved.
        ending: why it ends, in words.
        gaits: the number of gaits on it.
        straight: the growth rate of the least stable disturbance of steady motion at that speed.
        turning: the yaw rate of that motion, which is zero if it is straight.
        curve: a row for each point: its joint swing, its period and its growth rate.
    """

    mode: int
    speed: float
    reached: float
    complete: bool
    ending: str
    gaits: int
    straight: float = dataclasses.field(default=np.nan, compare=False)
    curve: np.ndarray = dataclasses.field(
        default_factory=lambda: np.zeros((0, len(CURVE_COLUMNS))), repr=False, compare=False
    )
    turning: float = dataclasses.field(default=0.0, compare=False)


def _oscillation(problem: GaitProblem, points: np.ndarray) -> np.ndarray:
    """Half the range of the widest joint, which is its swing unless it swings to one side."""
    shape = problem.grid.unfold(problem.split(points)[0])[..., : problem.coordinates]
    return np.ptp(shape, axis=-2).max(axis=-1) / 2


def _is_finite(mechanism: Mechanism, state: Array) -> Array:
    slopes, rates = jax.jacfwd(lambda z: (opened_field(mechanism, z),) * 2, has_aux=True)(state)
    return jnp.isfinite(slopes).all() & jnp.isfinite(rates).all()


class Search:
    """One backbone being searched. `stop` is how its wide end ends, and `narrowest` the other."""

    def __init__(self, probe: Probe, speed: float, max_angle: float) -> None:
        self.probe, self.speed, self.max_angle = probe, speed, max_angle
        self.seeds: list[Orbit] = []
        self.reached, self.stop, self.doubt = 0.0, Stop.NO_START, ""
        self.turns = self.retraces = 0
        self.neutral = False
        self.last: Cycle | None = None
        self.stretches: list[TracedCurve] = []
        self.start = BackboneStart(probe.model, probe.mode, speed, probe.rest)
        self.narrowest = Stop.VANISHED

    @property
    def gaits(self) -> list[Orbit]:
        """Its gaits, the smallest first."""
        return sorted(self.seeds, key=lambda seed: seed.problem.swing(seed.point))

    @property
    def blocked(self) -> bool:
        """Whether it stands still on a barrier of the springs. In a steady turn they are loaded."""
        if self.stop is not Stop.BARRIER or self.last is None:
            return False
        model, n = self.probe.model, self.probe.model.mechanism.joints
        shapes = (self.last.states[:, :n] - model.modes.rest) / model.scale[:n]
        moves = sum(abs(np.roll(shapes, way * len(shapes) // 12, 0) - shapes) for way in (-1, 1))
        forces = np.abs(spring_forces(model, shapes)).max(axis=1)
        return not forces[np.max(moves, axis=1).argmin()] > 0.5 * forces.max()

    def run(self, problem: GaitProblem, start: np.ndarray, direction: np.ndarray) -> Run:
        run = Run(problem, start, direction, WEIGHTS, max_angle=self.max_angle, first_step=0.01)
        return dataclasses.replace(run, may_linger=False, may_retry=True)

    def follow(self, branch: TracedCurve) -> Run | None:
        """Note a traced stretch, and return the next one if the backbone goes on."""
        curve, self.stop = branch.curve, branch.stop
        if len(curve):
            self.stretches.append(branch)
            self.reached = max(self.reached, float(branch.problem.swing(curve.points).max()))
            self.last = branch.problem.cycle(curve.points[-1])
        if branch.stop is not Stop.VANISHED:
            return None
        # At the tip of a resonance the first harmonic changes sign while the motion goes on.
        tips = curve.crossings(AMPLITUDE, 0.0)
        tip = curve.at(tips[-1])[0] if len(tips) else curve.points[-1]
        widest = max(_oscillation(s.problem, s.curve.points).max() for s in self.stretches)
        if _oscillation(branch.problem, tip) < 0.02 * widest:
            # Rest solves the equations at any period. To fall onto it at once is no ending.
            self.stop = Stop.VANISHED if widest > 20 * SMALLEST_SWING else Stop.STALLED
            return None
        self.turns += 1
        self.stop = Stop.TOO_LONG
        onward = self.run(branch.problem, curve.points[-1], curve.metric * curve.tangents[-1])
        return onward if self.turns < 6 else None

    def add(self, problem: GaitProblem, point: np.ndarray) -> None:
        new = Orbit(problem, point)
        known = any(np.abs(features(seed) - features(new)).max() < 1e-5 for seed in self.seeds)
        if not known and SMALLEST_SWING / 2 < problem.swing(point) <= self.max_angle:
            self.seeds.append(new)

    def _not_finite(self) -> str:
        """Words for a backbone that failed because the field, just ahead, is not finite."""
        if self.stop.complete or self.stop is Stop.TOO_LONG:
            return ""
        model = self.probe.model
        straight = model.origin(self.speed)
        motion = SMALLEST_SWING * np.diag(model.scale)
        motion = np.vstack([0 * straight, motion, -motion])
        if self.last is not None:
            motion = self.last.states - straight
        ahead = straight + np.vstack([motion * factor for factor in (1.0, 1.01, 1.1, 1.3)])
        bad = np.flatnonzero(~along(_is_finite, model.mechanism, ahead))
        if not len(bad):
            return ""
        where = at_shape(ahead[bad[0], : model.mechanism.joints])
        return f"meets a field, or a derivative of it, that is not finite {where}"

    def report(self) -> tuple[Backbone, list[Orbit]]:
        # Wider swings lie beyond a barrier, and the backbone does not lead to them.
        stop, blocked = self.stop if self.narrowest.complete else self.narrowest, self.blocked
        complete = stop.complete and not blocked and not self.doubt
        ending = _TURNS if stop is Stop.BARRIER and not blocked else _ENDINGS[stop]
        ending = self.doubt or self._not_finite() or ending
        if self.start.instead:
            complete, ending = True, self.start.instead
        seeds, reached = self.gaits, min(self.reached, self.max_angle)
        return Backbone(self.probe.mode, self.speed, reached, complete, ending, len(seeds)), seeds
