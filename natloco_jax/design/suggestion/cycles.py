"""Cycles on the backbones of changed mechanisms, with the slopes of their growth and multipliers.

A backbone has a cycle at every swing, whether or not the mechanism has a gait. So these slopes
exist where those of a gait do not.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime import builds
from ..._runtime.batches import spread, to_host
from ..._runtime.derivatives import same_form
from ..._runtime.kernels import kernel
from ...errors import InputError
from ...gaits.gait_problem import GaitProblem, Pin
from ...gaits.search.backbones import WEIGHTS, BackboneSearch
from ...gaits.search.search_problem import AMPLITUDE, DAMPING, LOG_PERIOD, search_problem
from ...gaits.search.searches import search_backbones
from ...mechanics.model import Model, model_of
from ...orbits.branches import Run
from ...orbits.continuation import Stop, trace
from ...orbits.curve import Curve
from ...orbits.floquet.analysis import differentiable_multipliers
from ...orbits.implicit import at_root
from .freedom import Freedom

_TRUNCATION = 3e-3  # a cycle that needs more harmonics is too wild to suggest
_SAMPLES = 5
_AHEAD = 1e-5
_TOLERANCE = 1e-7  # of the multipliers' integration


class Guess(NamedTuple):
    """Near a cycle of `mode` after a `change`. `problem` keeps the scales of its start."""

    change: np.ndarray
    mode: int
    problem: GaitProblem
    point: np.ndarray


@dataclasses.dataclass(frozen=True)
class Measured:
    """A cycle, run forward. Each quantity is a row: its value, and then its slopes.

    The slopes are by each entry of the change, and last by the log of the amplitude.

    Attributes:
        model: of the changed mechanism.
        point: a row for each unknown, such as the scaled amplitude of the mode's first harmonic.
        growth: the log of the factor by which the swing would grow in a period.
        trend: the slope of that along the backbone.
        multipliers: a row for the log of each modulus. They are a gait's if the growth is zero.
    """

    guess: Guess
    model: Model
    point: np.ndarray
    growth: np.ndarray
    trend: np.ndarray
    multipliers: np.ndarray

    @functools.cached_property
    def states(self) -> np.ndarray:
        """The states of the whole period, in the user's units."""
        return np.asarray(self.guess.problem.cycle(self.point[:, 0]).states)

    @functools.cached_property
    def extremes(self) -> np.ndarray:
        """The rows of each joint's lowest value, and those of its highest."""
        problem, joints = self.guess.problem, np.arange(self.model.mechanism.joints)
        rows = problem.grid.unfold(problem.split(self.point.T)[0]) * problem.model.scale
        rows[0] = self.states
        ends = np.stack([self.states.argmin(axis=0), self.states.argmax(axis=0)])[:, joints]
        return np.moveaxis(rows[:, ends, joints], 0, -1)

    @functools.cached_property
    def swings(self) -> np.ndarray:
        """A row for each joint and side: the farthest that it gets from rest, in radians."""
        rows, rest = self.extremes.copy(), self.model.modes.rest
        rows[..., 0] -= rest
        rows *= np.array([-1, 1])[:, None, None] / self.model.scale[: len(rest), None]
        return rows.reshape(2 * len(rest), -1)

    @property
    def swing(self) -> np.ndarray:
        """The largest of `swings`."""
        return self.swings[self.swings[:, 0].argmax()]

    def after(self, step: np.ndarray) -> Guess:
        """The cycle that the slopes predict, a `step` on in the change and the log amplitude."""
        point = self.point[:, 0] + self.point[:, 1:] @ np.append(step[:-1], np.expm1(step[-1]))
        return self.guess._replace(change=self.guess.change + step[:-1], point=point)


@kernel
def _slopes(problem: GaitProblem, point: Array) -> tuple[Array, ...]:
    """Rows of the unknowns, of the damping's trend, and of the multipliers.

    Their slopes are by the parameters, in the order of their names, and last by the amplitude,
    relative to its own size.
    """
    mechanism = problem.model.mechanism
    own = sorted(mechanism.parameters.items())

    def posed(step: Array) -> GaitProblem:
        moved = mechanism.with_parameters({k: value + step[i] for i, (k, value) in enumerate(own)})
        held = Pin(("amplitude",), 0, point[AMPLITUDE] * (1 + step[-1]))
        return problem.with_mechanism(moved, conditions=(*problem.conditions, held))

    def onward(at: Array, _: None) -> tuple[Array, Array]:
        moves = jax.jacfwd(lambda step: at_root(posed(step), at))(jnp.zeros(len(own) + 1))
        return at + _AHEAD * moves[:, -1], moves

    here, ahead = jax.lax.scan(onward, point, length=2)[1]
    trend = jnp.append(here[DAMPING, -1], (ahead[DAMPING] - here[DAMPING]) / _AHEAD)

    def multipliers(step: Array) -> tuple[Array, Array]:
        # The field with its artificial damping, under which alone the cycle closes.
        cycle = posed(step), problem.grid, *problem.split(point + here @ step)
        return (differentiable_multipliers(*cycle, tolerance=_TOLERANCE).real,) * 2

    slopes, logarithms = jax.jacfwd(multipliers, has_aux=True)(jnp.zeros(len(own) + 1))
    return jnp.column_stack([point, here]), trend, jnp.column_stack([logarithms, slopes])


class Surveyor:
    """Solves cycles at one positive `speed`, and counts its `backbones` and its `steps`."""

    def __init__(self, freedom: Freedom, speed: float) -> None:
        self.freedom, self.speed = freedom, speed
        self.base = freedom.build(freedom.start)
        self.backbones = self.steps = 0

    def _model(self, change: np.ndarray) -> tuple[Model, np.ndarray] | None:
        """With its `chain_rule`. None if the values make no mechanism like the first."""
        try:
            mechanism = self.freedom.build(self.freedom.values(change))
            if same_form(mechanism, self.base):
                model = model_of(mechanism)
                return model, self.freedom.chain_rule(change, model.mechanism.parameters)
        except InputError:
            pass
        return None

    @builds.job(small=True)
    def starts(
        self, changes: Sequence[np.ndarray], modes: Sequence[int], swings: tuple[float, float]
    ) -> list[Guess]:
        """After each change, some cycles between these `swings` on the backbone of each mode."""
        searches = {
            BackboneSearch(found[0], mode, self.speed, swings[1]): change
            for change in changes
            if (found := self._model(change))
            for mode in modes
        }
        self.backbones += len(searches)
        guesses = []
        for search in search_backbones(searches):
            # Only the fewest nodes are used: each other number would be a compilation.
            speed = float(search.model.asinh_speed(self.speed))
            problem = search_problem(search.model, search.mode, "asinh_speed", speed)
            for arc in search.arcs[:1]:
                for arclength in _places(arc.problem, arc.curve, swings):
                    point = arc.problem.resample(arc.curve.at(arclength)[0], problem.grid.size)
                    guesses.append(Guess(searches[search], search.mode, problem, point))
        return guesses

    @builds.job(small=True)
    def measure(self, guesses: Sequence[Guess]) -> list[Measured | None]:
        """The cycle at each guess, or None if there is none."""
        self.steps += len(guesses)
        return list(spread(self._measured, guesses))

    def _measured(self, guess: Guess) -> Measured | None:
        if (found := self._model(guess.change)) is None:
            return None
        model, chain = found
        problem = guess.problem.with_mechanism(model.mechanism)
        run = Run(problem, guess.point, problem.axis("amplitude"), WEIGHTS)
        solved = to_host(trace(*run.arguments(1, _TRUNCATION)))
        if not solved.count or solved.end != Stop.TOO_LONG:
            return None
        with np.errstate(invalid="ignore"):
            point, trend, multipliers = (
                np.concatenate([row[..., :1], row[..., 1:-1] @ chain, row[..., -1:]], axis=-1)
                for row in to_host(_slopes(problem, solved.points[0]))
            )
        if not np.isfinite(np.append(point, trend)).all() or np.isnan(multipliers).any():
            return None
        # The damping that holds the swing still is twice its rate of growth.
        half, longer = np.exp(point[LOG_PERIOD, 0]) / 2, np.append(0.0, point[LOG_PERIOD, 1:])
        growth, trend = (half * (row + row[0] * longer) for row in (point[DAMPING], trend))
        trend[-1] += trend[0]  # The unit of its step grows with the amplitude.
        return Measured(guess, model, point, growth, trend, multipliers)


def _places(problem: GaitProblem, curve: Curve, swings: tuple[float, float]) -> list[float]:
    """The arclengths at which a backbone first has some even `swings`, and those of its gaits."""
    if len(curve) < 2:
        return []
    reached = np.maximum.accumulate(problem.swing(curve.points))
    middle = sum(swings) / 2
    low, high = min(1.3 * swings[0], middle), max(0.9 * swings[1], middle)
    wanted = np.linspace(low**0.5, min(high, 0.95 * reached[-1]) ** 0.5, _SAMPLES) ** 2
    places = np.interp(wanted[wanted >= 0.99 * low], reached, curve.arclength)
    damping = curve.points[:, DAMPING]
    steps = np.flatnonzero((damping[:-1] * damping[1:] < 0) & (reached[1:] > swings[0]))[:_SAMPLES]
    share = damping[steps] / (damping[steps] - damping[steps + 1])
    return [*places, *(curve.arclength[steps] + share * np.diff(curve.arclength)[steps])]
