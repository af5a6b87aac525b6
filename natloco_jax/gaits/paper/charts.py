"""The paper's continuation charts: their side conditions, and their curves in lambda from 0 to 1.

A `Gauge` fixes a cycle's phase: it is a plane on which the cycle starts. A `Target` holds one
measure of the cycle, or moves it.
"""

import abc
import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import brentq

from ..._runtime.kernels import kernel
from ...errors import InputError
from ...mechanics.fields import poe_power
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model, model_of
from ...orbits.branches import Run, TracedCurve, trace_runs
from ...orbits.continuation import Stop
from ...orbits.cycle import Cycle
from ...orbits.integration import across
from ...orbits.refinement import held_at
from ...orbits.spectral import Grid
from ..gait_problem import Candidate, GaitProblem, Row, current
from ..identity import activities, check_mode, mode_unit
from ..search.backbones import ENDINGS
from ..states import check_cycle, check_number, padded, shifted, transverse_part

_FAR = 100.0

POSITION = "blend"
"""The scalar that is the continuation parameter, lambda. It also drives a physical homotopy."""

_SAMPLES = 192
_BRANCH_SAMPLES = 31

GUESS_SLACK = 1e-4
"""A guess that has half-wave symmetry to within this is solved on half a period."""

_WEIGHTS = {"shape": 1.0, "log_period": 1.0, "asinh_speed": 0.3, POSITION: 0.5}
_ENDINGS = ENDINGS | {
    Stop.NO_START: "does not converge from its guess",
    Stop.TOO_LONG: "runs out of steps",
    Stop.UNRESOLVED: "needs more harmonics than the continuation allows",
    Stop.BARRIER: "comes to a standstill on a barrier",
}


class Gauge(Row):
    """A phase condition, Phi_ph(z_0) = `weights` . (z_0 - `anchor`) = 0 at the start of the cycle.

    Args:
        weights: the plane's normal, with an entry for each state, in the inverse of its unit.
        anchor: a full state on the plane. Of a cycle's crossings, the nearest to it is meant.
    """

    weights: Any
    anchor: Any

    def __call__(self, candidate: Candidate) -> Any:
        return self.value(candidate.states[0])

    def value(self, states: Any) -> Any:
        """Evaluate Phi_ph.

        Args:
            states: full states, along the last axis.

        Returns:
            One number for each, which is zero on the plane.
        """
        return (states - self.anchor) @ self.weights

    def align(self, mechanism: Mechanism, cycle: Cycle) -> Cycle:
        """Shift a cycle in time, so that it starts on this gauge or as near to it as it comes.

        Args:
            mechanism: the mechanism.
            cycle: a cycle of the full state z, or of the joints' state y = (r, sigma).

        Returns:
            The same motion from its new start.
        """
        check_cycle(mechanism, cycle, transverse=True)
        is_open = cycle.states.shape[1] == len(self.weights)
        opened = cycle if is_open else Cycle(padded(mechanism, cycle.states), cycle.period)
        fine = opened.resample(max(2 * len(cycle.states), 256))
        values, step = self.value(fine.states), float(fine.times[1])
        crossings = np.flatnonzero((values < 0) != (np.roll(values, -1) < 0))
        if not len(crossings):
            return shifted(cycle, np.abs(values).argmin() * step)
        apart = (fine.states[crossings] - self.anchor) / model_of(mechanism).scale
        i = crossings[np.linalg.norm(transverse_part(mechanism, apart), axis=1).argmin()]

        def value(time: float) -> float:
            return float(self.value(opened.at(time)))

        ends = (i - 0.25) * step, (i + 1.25) * step
        crosses = value(ends[0]) * value(ends[1]) < 0
        return shifted(cycle, brentq(value, *ends, xtol=1e-14 * step) if crosses else i * step)


def _motion(model: Model, reference: Cycle, phase: float) -> tuple[np.ndarray, np.ndarray]:
    """y_ref and its rate at `phase`, as opened states whose carrier entries are zero."""
    check_cycle(model.mechanism, reference, transverse=True)
    mechanism, time = model.mechanism, check_number("phase", phase) * reference.period
    both = transverse_part(mechanism, [reference.at(time, order) for order in (0, 1)])
    state, rate = padded(mechanism, both)
    if np.abs(rate / model.scale).max() * reference.period < 1e-12:
        raise InputError("the reference does not move, so it fixes no phase: give an oscillation")
    return state, rate


def _momentum(model: Model, mode: int) -> np.ndarray:
    """w such that P_j = w . z."""
    check_mode(model.mechanism, mode)
    row = model.modes.inertia @ model.modes.shapes[:, mode - 1]
    return padded(model.mechanism, np.append(0 * row, row))


def tangent_gauge(mechanism: Mechanism, reference: Cycle) -> Gauge:
    """<y_0 - y_ref, y_ref'> = 0 in the scaled norm, at the start of `reference`.

    Args:
        mechanism: the mechanism.
        reference: a cycle of the full state z, or of the joints' state y = (r, sigma).

    Returns:
        The `Gauge`: the plane through the start of `reference`, normal to its motion.
    """
    model = model_of(mechanism)
    state, rate = _motion(model, reference, 0.0)
    return Gauge(rate / model.scale**2 / model.frequency, state)


def modal_gauge(mechanism: Mechanism, mode: int) -> Gauge:
    """P_j = 0 and Q_j > 0: the cycle starts where its `mode` is at its peak.

    Args:
        mechanism: the mechanism.
        mode: the linear mode, from 1 for the slowest.

    Returns:
        The `Gauge`, which needs no reference cycle.
    """
    model = model_of(mechanism)
    weights, unit = _momentum(model, mode), mode_unit(model, mode)
    # An anchor far out along the mode picks the crossing with the greatest Q_j.
    shape = model.modes.rest + _FAR * unit * model.modes.shapes[:, mode - 1]
    anchor = padded(mechanism, np.append(shape, 0 * shape))
    return Gauge(weights / (unit * model.modes.frequencies[mode - 1]), anchor)


def seed_gauge(mechanism: Mechanism, seed: Cycle, phase: float = 0.0) -> Gauge:
    """<y_0 - y_ref, y_ref'> / |y_ref'|^2 = 0: no lag behind one point of a given cycle.

    Args:
        mechanism: the mechanism.
        seed: a cycle of the full state z, or of the joints' state y = (r, sigma).
        phase: where y_ref lies on it, in periods.

    Returns:
        The `Gauge`, whose value is the lag in time.
    """
    state, rate = _motion(model_of(mechanism), seed, phase)
    return Gauge(rate / (rate @ rate), state)


def blended_gauge(
    mechanism: Mechanism, seed: Cycle, mode: int, phase: float = 0.0, weight: float = 0.5
) -> Gauge:
    """A phase condition on the forward speed v_0 and a mode's momentum P_j together.

    Args:
        mechanism: the mechanism.
        seed: the cycle of its full state against which both are measured.
        mode: the linear mode, from 1 for the slowest.
        phase: the point of `seed` to match, in periods.
        weight: the share of v_0, from 0 to 1. P_j has the rest.

    Returns:
        The `Gauge`.
    """
    check_cycle(mechanism, seed)
    if not 0 <= check_number("weight", weight) <= 1:
        raise InputError(f"the weight is {weight:g}: give one from 0 to 1")
    model, n = model_of(mechanism), mechanism.joints
    state = seed.at(check_number("phase", phase) * seed.period)
    momentum = _momentum(model, mode)
    floor = mode_unit(model, mode) * model.modes.frequencies[mode - 1]
    weights = (1 - weight) * momentum / max(abs(momentum @ state), floor)
    weights[n] = weight / max(abs(state[n]), model.speed)
    return Gauge(weights, state)


class Target(Row):
    """A side condition that holds one measure of a cycle, or moves it linearly with lambda.

    A new one needs only a subclass with a `measure`.

    Args:
        value: the measure at lambda = 0, in the mechanism's units. By default, the guess's own.
        to: the measure at lambda = 1, for `continue_cycle`. By default, `value`.
    """

    value: Any = None
    to: Any = None

    @abc.abstractmethod
    def measure(self, candidate: Candidate) -> Array:
        """The quantity that is held, in the user's units.

        Args:
            candidate: an iterate of the solve, with its `states`, `period` and `model`.

        Returns:
            One number, as a differentiable JAX function of `candidate`.
        """

    def __call__(self, candidate: Candidate) -> Array:
        target = self.value + candidate.scalars[POSITION] * (self.to - self.value)
        return self.measure(candidate) - target

    def of(self, mechanism: Mechanism, cycle: Cycle) -> float:
        """Evaluate the measure on a finished cycle.

        Args:
            mechanism: the mechanism.
            cycle: a cycle of its full state.

        Returns:
            The measure, in the mechanism's units.
        """
        check_cycle(mechanism, cycle)
        cycle = cycle.resample(_SAMPLES * -(-len(cycle.states) // _SAMPLES))
        model = model_of(mechanism)
        row = current(self._between(0.0, 0.0), model, cycle, (POSITION,))
        return float(_measure(row, model, cycle))

    def bound(self, mechanism: Mechanism, guess: Cycle) -> Self:
        """Fill in the defaults of `value` and `to`.

        Args:
            mechanism: the mechanism.
            guess: the cycle whose measure is the default `value`.

        Returns:
            A row of the same kind, with both numbers set.
        """
        value = self.of(mechanism, guess) if self.value is None else self.value
        return self._between(value, value if self.to is None else self.to)

    def _between(self, *ends: Any) -> Self:
        numbers = tuple(check_number(f"the target of {type(self).__name__}", end) for end in ends)
        return eqx.tree_at(lambda r: (r.value, r.to), self, numbers, is_leaf=lambda x: x is None)


@kernel
def _measure(row: Row, model: Model, cycle: Cycle) -> Array:
    return row(Candidate(model, cycle.states, cycle.period, {POSITION: 0.0}))


class Speed(Target):
    """R_vbar: the mean speed.

    Args:
        value, to: at lambda = 0 and 1, in length per time. See `Target` for the defaults.
    """

    def measure(self, candidate: Candidate) -> Array:
        return candidate.mean_speed


class Exchange(Target):
    """R_POE: Psi_POE, the mean POE power that the unforced mechanism would have along the cycle.

    Energy balance already makes it zero on any unforced cycle, so it serves as the second of two
    rows, where it takes the artificial forces to zero.

    Args:
        value, to: at lambda = 0 and 1, in energy per time. See `Target` for the defaults.
    """

    def measure(self, candidate: Candidate) -> Array:
        mechanism = candidate.model.mechanism
        return across(lambda z: poe_power(mechanism, z), candidate.states.T).mean()


class Activity(Target):
    """R_act: A_nonv, the root mean square of all states but v, unscaled and measured from rest.

    Args:
        value, to: at lambda = 0 and 1. See `Target` for the defaults.
    """

    def measure(self, candidate: Candidate) -> Array:
        model = candidate.model
        kept = np.arange(len(model.scale)) != model.mechanism.joints
        return jnp.sqrt(((candidate.states - model.origin(0.0)) ** 2).mean(axis=0) @ kept)


class ModalActivity(Target):
    """R_floor: A_k, the root mean square of one linear mode's amplitude.

    Args:
        value, to: at lambda = 0 and 1, in the mass-normalised modal coordinate. See `Target` for
            the defaults.
        mode: the linear mode, from 1 for the slowest.
    """

    mode: Any = eqx.field(kw_only=True, static=True)

    def measure(self, candidate: Candidate) -> Array:
        check_mode(candidate.model.mechanism, self.mode)
        return jnp.sqrt(activities(candidate.model.modes, candidate.states)[self.mode - 1])


class BranchTangent(Target):
    """R_br: <w - w_br, tau_br> / |tau_br|^2, the progress along a direction in the space of cycles.

    Build it with `through`. Both cycles, and the solve, must use one gauge.

    Args:
        value, to: the progress at lambda = 0 and 1. See `Target` for the defaults.
        origin: the cycle w_br, at which the progress is zero.
        weights, period_weight: the progress for a unit change of each sample of `origin`, and of
            its period.
    """

    origin: Cycle = eqx.field(kw_only=True)
    weights: Any = eqx.field(kw_only=True)
    period_weight: Any = eqx.field(kw_only=True)

    @classmethod
    def through(
        cls, mechanism: Mechanism, first: Cycle, second: Cycle, *, value: Any = None, to: Any = None
    ) -> Self:
        """Measure progress along the chord between two cycles.

        Args:
            mechanism: the mechanism.
            first, second: two different cycles of its full state, in one gauge.
            value, to: the progress at lambda = 0 and 1. See `Target` for the defaults.

        Returns:
            The row that measures 0 at `first` and 1 at `second`.
        """
        for cycle in (first, second):
            check_cycle(mechanism, cycle)
        first, second = first.resample(_BRANCH_SAMPLES), second.resample(_BRANCH_SAMPLES)
        scale = model_of(mechanism).scale * np.sqrt(_BRANCH_SAMPLES)
        chord, longer = (second.states - first.states) / scale, second.period / first.period - 1
        square = (chord**2).sum() + longer**2
        if square < 1e-24:
            raise InputError("the two cycles are the same, so they give no direction")
        weights, period_weight = chord / scale / square, longer / first.period / square
        return cls(value, to, origin=first, weights=weights, period_weight=period_weight)

    def measure(self, candidate: Candidate) -> Array:
        states = Grid(len(candidate.states)).resample(candidate.states, _BRANCH_SAMPLES)
        longer = (candidate.period - self.origin.period) * self.period_weight
        return ((states - self.origin.states) * self.weights).sum() + longer


def secant(mechanism: Mechanism, first: Cycle, second: Cycle, row: Target | None = None) -> Target:
    """R_sec: a side condition that moves a measure from its value on one cycle to that on another.

    Args:
        mechanism: the mechanism.
        first, second: cycles of its full state, for lambda = 0 and 1.
        row: the measure. By default, `Speed()`.

    Returns:
        `row` with its `value` and `to` set, for `continue_cycle`.
    """
    row = Speed() if row is None else row
    return row._between(row.of(mechanism, first), row.of(mechanism, second))


def start_at(problem: GaitProblem, point: np.ndarray) -> Run:
    """A guess at the solution whose lambda is that of `point`, on the fewest nodes for it."""
    return Run(problem, point, problem.axis(POSITION), _WEIGHTS, POSITION, (-1e-9, 1.0)).coarsened()


def continued(start: Run, step: float = 0.15) -> TracedCurve:
    """The curve from `start`, around any folds, until lambda leaves [0, 1]."""
    return trace_runs([dataclasses.replace(start, first_step=step / 5, largest_step=step)])[0]


def ending(branch: TracedCurve) -> str:
    """Why `branch` ends, in words."""
    if branch.stop is not Stop.RANGE:
        return _ENDINGS[branch.stop]
    return "arrives" if branch.curve.points[-1, branch.problem.index(POSITION)] > 0.5 else "returns"


def guesses_at(branch: TracedCurve, position: float) -> list[Run]:
    """A guess at each place, in order, where lambda is `position` on `branch`."""
    index = branch.problem.index(POSITION)
    return [held_at(orbit, index, position) for orbit in branch.orbits_at(index, position)]


def corrected(guess: Run) -> Run | None:
    """`guess`, corrected at its own resolution, or None if that fails."""
    (branch,) = trace_runs([dataclasses.replace(guess, max_points=1, tolerance=1e-9)])
    same = len(branch.curve) and branch.curve.points.shape[1] == len(guess.start)
    return dataclasses.replace(guess, start=branch.curve.points[0]) if same else None
