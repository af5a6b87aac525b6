"""Nonlinear modal supports: cycles of the closed oscillator, continued from its linear modes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.kernels import kernel
from ...errors import InputError
from ...limits import MAX_ANGLE
from ...mechanics.fields import closed_field
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model, model_of
from ...mechanics.split import transverse_inertia
from ...orbits.cycle import Cycle
from ...orbits.integration import sampled_flow
from ...orbits.orbit import Orbit
from ...orbits.refinement import refine
from ...orbits.representations import Fourier
from ...orbits.spectral import grid_of
from ...tables import Tabular
from ..gait_problem import Candidate, GaitProblem
from ..identity import check_mode, mode_unit
from ..states import along, check_cycle, check_number, transverse_part
from .charts import GUESS_SLACK, POSITION, Gauge, Target, continued, ending, guesses_at, start_at

_LINEAR = 1e-3
_SEGMENTS = 64
_NUMBERS = ("energy", "period", "action", "support_return", "energy_drift", "phase_residual")

Plane = tuple[np.ndarray, Any]
"""(w, c): the states y at which w . y = c."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Support(Tabular):
    """A cycle of the closed oscillator. Its diagnostics are unscaled.

    Attributes:
        status: `ok`, or why there is no cycle.
        cycle: y = (r, sigma) at uniform times, or None.
        energy, action: E_perp and J_perp.
        support_return, energy_drift: R_supp and R_E, from an independent integration.
        phase_residual: R_ph, the miss of the chart's first row.
        least_inertia: the least eigenvalue of M_perp along the cycle, which must be positive.
    """

    status: str
    cycle: Cycle | None = None
    energy: float = np.nan
    period: float = np.nan
    action: float = np.nan
    support_return: float = np.nan
    energy_drift: float = np.nan
    phase_residual: float = np.nan
    least_inertia: float = np.nan

    def require_cycle(self) -> Cycle:
        """The cycle, or an error that says why there is none."""
        if self.cycle is None:
            raise InputError(f"there is no such support: {self.status}")
        return self.cycle

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        names = () if self.cycle is None else (*_NUMBERS, "least_inertia")
        body = [[name, getattr(self, name)] for name in names]
        return f"Closed support: {self.status}", ["quantity", "value"], body


class Supports(Tabular, tuple[Support, ...]):
    """One `Support` for each amplitude requested."""

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        header = [*_NUMBERS[:5], "status"]
        return "Closed supports", header, [[getattr(s, name) for name in header] for s in self]


class _StartRows(Target):
    """Two linear measures of the first state, `weights` @ y_0.

    Gauges and modal rows are all of this form, so the pure and the mixed charts share a kernel.
    """

    weights: Any = None

    def measure(self, candidate: Candidate) -> Array:
        return self.weights @ candidate.states[0]


class _ClosedProblem(GaitProblem):
    """F_supp = 0. The model has the scales of y = (r, sigma). The damping solves to zero."""

    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        named, model = self.named(scalars), self.model
        y = model.origin(0.0) + model.scale * state
        is_rate = np.arange(len(y)) >= model.mechanism.joints
        rate = closed_field(model.mechanism, y) - named["damping"] * model.frequency * is_rate * y
        return rate * self.period(named) / model.scale


@kernel
def _closed_path(mechanism: Mechanism, start: Array, period: Array, unit: Array) -> Array:
    """y at uniform times from 0 to `period` inclusive, with errors small beside `unit`."""

    def rate(_: Array, moved: Array) -> Array:
        return closed_field(mechanism, start + unit * moved) * period / unit

    path, reached, _ = sampled_flow(rate, jnp.zeros_like(start), 1e-13, _SEGMENTS)
    return jnp.vstack([start, start + unit * jnp.where(reached, path, jnp.nan)])


def _storage(mechanism: Mechanism, transverse: Array) -> tuple[Array, Array, Array]:
    """M_perp, the kinetic energy and E_perp at a `transverse` state."""
    shape, rates = jnp.split(transverse, 2)
    inertia = transverse_inertia(mechanism, shape)
    return inertia, (kinetic := rates @ inertia @ rates / 2), kinetic + mechanism.potential(shape)


def _measured(orbit: Orbit | None) -> Support:
    if orbit is None:
        return Support("it does not converge")
    problem, point = orbit.problem, orbit.point
    mechanism, cycle = problem.model.mechanism, problem.cycle(point)
    nodes, scalars = problem.split(point)
    unit, named = problem.model.scale * np.abs(nodes).max(), problem.named(scalars)
    path = np.asarray(_closed_path(mechanism, cycle.states[0], cycle.period, unit))
    inertia, kinetic, energy = along(_storage, mechanism, cycle.states)
    miss = problem.conditions[0](Candidate(problem.model, cycle.states, cycle.period, named))[0]
    return Support(
        "ok",
        cycle,
        energy=float(energy[0]),
        period=float(cycle.period),
        action=float(kinetic.mean() * cycle.period / np.pi),
        support_return=float(np.linalg.norm(path[-1] - path[0])),
        energy_drift=float(np.abs(along(_storage, mechanism, path)[2] - energy[0]).max()),
        phase_residual=float(abs(miss)),
        least_inertia=float(np.linalg.eigvalsh(inertia).min()),
    )


def _supports(model: Model, guess: Cycle, planes: list[Plane], positions: Any) -> Supports:
    """The supports at `positions` on the way from `guess` to the start that is on two planes."""
    scale: Any = transverse_part(model.mechanism, model.scale)
    closed = dataclasses.replace(model, scale=scale)
    signs = (-1,) * len(scale) if model.mechanism.mirrored else None
    grid = grid_of((guess.states - closed.origin(0.0)) / scale, signs, GUESS_SLACK)
    weights, last = map(np.array, zip(*planes, strict=True))
    moving = (_StartRows(weights @ guess.states[0], last, weights),)
    problem = _ClosedProblem(closed, Fourier(grid), moving, ("log_period", "damping", POSITION))
    branch = continued(start := start_at(problem, problem.point(guess)))
    found = [guesses_at(branch, at)[:1] if at else [start] for at in positions]
    settled = iter(refine([guess for own in found for guess in own]))
    missing = Support(f"not reached, as the continuation {ending(branch)}")
    return Supports(_measured(next(settled)) if own else missing for own in found)


def _modal_plane(model: Model, name: str, value: float) -> Plane:
    """The states at which a modal coordinate, such as `Q1` or `P2`, has this `value`."""
    row = model.modes.inertia @ model.modes.shapes[:, int(name[1:]) - 1]
    if name[0] == "Q":
        return np.append(row, 0 * row), value + row @ model.modes.rest
    return np.append(0 * row, row), value


def modal_supports(mechanism: Mechanism, mode: int, amplitudes: Any) -> Supports:
    """Continue a linear mode into the nonlinear normal mode of the closed oscillator.

    This is the paper's pure chart: each cycle starts at P_j = 0 and Q_j = A_j. Where internal
    resonances give several supports one amplitude, the first met is taken.

    Args:
        mechanism: the mechanism.
        mode: the linear mode, from 1 for the slowest.
        amplitudes: in radians. Q_j is what the linear mode would have with its widest joint at
            that angle.

    Returns:
        One `Support` for each amplitude. One that is not reached gets a status of its own.

    Example:
        >>> import natloco_jax as nl
        >>> small, large = nl.gaits.modal_supports(nl.two_segment(), 1, [0.1, 0.5])
        >>> large.status, large.period < small.period  # The spring hardens.
        ('ok', True)
    """
    model = model_of(mechanism)
    check_mode(mechanism, mode)
    angles = np.array([check_number("an amplitude", a) for a in np.ravel(amplitudes)])
    if not len(angles) or angles.min() <= 0 or angles.max() > MAX_ANGLE:
        raise InputError(f"give amplitudes above 0 and up to {MAX_ANGLE:g} radians")
    first, last, unit = min(_LINEAR, angles.min() / 2), angles.max(), mode_unit(model, mode)
    shape = first * unit * model.modes.shapes[:, mode - 1]
    frequency, turns = model.modes.frequencies[mode - 1], np.arange(64)[:, None] / 64 * 2 * np.pi
    states = [model.modes.rest + np.cos(turns) * shape, -frequency * np.sin(turns) * shape]
    seed = Cycle(np.hstack(states), 2 * np.pi / frequency)
    planes = [_modal_plane(model, f"P{mode}", 0.0), _modal_plane(model, f"Q{mode}", last * unit)]
    return _supports(model, seed, planes, (angles - first) / (last - first))


def mixed_support(
    mechanism: Mechanism, guess: Cycle, targets: Mapping[str, float], gauge: Gauge | None = None
) -> Support:
    """Continue a cycle of the closed oscillator until it starts at given modal coordinates.

    This is the paper's mixed chart. Two conditions fix a support and its phase, and the other
    coordinates are free.

    Args:
        mechanism: the mechanism.
        guess: a cycle of the full state z, or of the joints' state y = (r, sigma).
        targets: values for two of `Q1`, `P1`, `Q2`, `P2`, ..., the mass-normalised modal positions
            and momenta. With a `gauge`, for one of them.
        gauge: a tangent, modal or seed gauge.

    Returns:
        The `Support`, whose `status` reports a failure.
    """
    model = model_of(mechanism)
    check_cycle(mechanism, guess, transverse=True)
    n = mechanism.joints
    known = [f"{letter}{mode}" for mode in range(1, n + 1) for letter in "QP"]
    if len(targets) + (gauge is not None) != 2 or not targets.keys() <= set(known):
        raise InputError(f"give two targets among {', '.join(known)}, or one and a gauge")
    planes = [_modal_plane(model, name, check_number(name, at)) for name, at in targets.items()]
    if gauge is not None:
        if len(gauge.weights) != len(model.scale) or gauge.weights[n:-n].any():
            raise InputError(
                "a closed support takes a tangent, modal or seed gauge of its mechanism"
            )
        guess = gauge.align(mechanism, guess)
        planes.insert(0, (transverse_part(mechanism, gauge.weights), gauge.weights @ gauge.anchor))
    guess = Cycle(transverse_part(mechanism, guess.states), guess.period)
    return _supports(model, guess, planes, [1.0])[0]
