"""Solve and certify the gaits of many mechanisms at once, by the certificate of any gait."""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.batch_axis import end_to_end, over_batch, run_each, take
from ..._runtime.kernels import kernel_per
from ...mechanics.model import Model
from ...orbits.corrector import correct
from ...orbits.floquet.analysis import by_intervals, spectrum_of
from ...orbits.floquet.variational import linearised_return, mean_trace
from ...orbits.problem import Point
from ...orbits.refinement import TOLERANCE, TRUNCATION
from ...orbits.spectral import Grid
from ...tables import Columns, joined
from ..certificate.returns import inspect_return
from ..certificate.traced import alone, checks, measured
from ..forces import GaitField
from ..gait_problem import grid_for
from ..identity import sector_of
from ..joint_limits import is_limited, room
from ..search.backbones import WEIGHTS
from ..search.search_problem import departures, search_problem
from .search import Zeros, finest_problem

_HALVES = (32, 64, 96)  # nodes in half a period
_FLOQUET_TOLERANCE = np.float64(1e-9)


def _solve(
    grid: Grid, speed: Any, model: Model, parent: Any, guess: Point, radius: Any
) -> tuple[Any, ...]:
    problem = search_problem(model, parent, "asinh_speed", model.asinh_speed(abs(speed)))
    problem, dynamics = problem.with_grid(grid), GaitField(model)
    point, converged, *_ = correct(problem, guess, problem.axis("thrust"), TOLERANCE)
    near = converged & ((point - guess) ** 2 @ problem.metric(**WEIGHTS) < radius**2)
    resolved = near & (problem.truncation(point) <= TRUNCATION)
    (nodes, period), rest = departures(problem, point, speed), model.origin(0.0)
    mode = sector_of(model.modes, grid.unfold(nodes) + rest, parent)
    found = measured(dynamics, mode, grid, nodes, period, resolved.astype(int))
    (trace,) = mean_trace(dynamics, (rest + nodes)[None], period[None, None], 0.0, 1 / grid.samples)
    return point, nodes, near, resolved, found | {"mode": mode, "growth": trace * grid.span}


@kernel_per("grid", "wide")
def solve_gaits(grid: Grid, speed: Any, entries: Any, count: Any, wide: bool) -> Any:
    """Each gait on `grid`: its point and nodes, if it is near and resolved, and its measurements.

    Each of the `entries` is a model, the mode of the backbone, a guess and its radius.
    """
    return over_batch(functools.partial(_solve, grid, speed), wide, count, entries)


@kernel_per("stability", "wide")
def integrate_gaits(stability: bool, entries: Any, count: Any, wide: bool) -> Any:
    """Whether each gait is certified, its return, and for `stability` its linearised flow.

    Each of the `entries` is a model, what was measured on the nodes, and a signed span of phase.
    """

    def one(model: Model, found: Any, span: Array) -> Any:
        dynamics, scalars = GaitField(model), found["period"][None]
        plain = functools.partial(inspect_return, dynamics)
        returned = alone(plain, 1, found["ends"], scalars, span, found["size"])
        passed = jnp.array([row.passed for row in checks(dynamics, found | returned).values()])
        linear = functools.partial(linearised_return, dynamics, _FLOQUET_TOLERANCE)
        own = returned["reached"].astype(int), found["ends"][0], scalars, 0.0, span, found["size"]
        # XLA aborts if a result of a native loop is not read, so all are returned.
        return passed.all(), returned, alone(linear, *own) if stability else {}

    return over_batch(one, wide, count, entries)


def _resolved(
    models: Model, modes: np.ndarray, speed: float, zeros: Zeros
) -> Iterator[tuple[Grid, np.ndarray, Columns]]:
    """Each grid, with the nodes and the columns of the gaits that it is the first to resolve."""
    fine = finest_problem(models)
    for half in _HALVES:
        if not (due := zeros.halves < half).any():
            continue
        grid, (entries, guesses, radii, _) = grid_for(fine.model.mechanism, half), take(zeros, due)
        own = *take((models, modes), entries), fine.resample(guesses, grid.size), radii
        program = functools.partial(solve_gaits, grid, np.float64(speed))
        points, nodes, near, resolved, found = run_each(program, *own)
        if resolved.any():
            yield grid, nodes[resolved], take(found | {"entry": entries}, resolved)
        # One that does not converge may do so on more nodes.
        guesses[near] = fine.with_grid(grid).resample(points[near], fine.grid.size)
        again = Zeros(entries, guesses, radii, np.full(len(entries), half))
        zeros = end_to_end([take(zeros, ~due), take(again, ~resolved)])


def certify_batch(
    models: Model, modes: np.ndarray, speed: float, zeros: Zeros, stability: bool
) -> Columns:
    """The gaits at a signed `speed`, from the `zeros` of a batch of these `models` and `modes`.

    A gait that could not be solved is left out, and with none there are no columns. They are the
    observables and multipliers, the `status`, each gait's `entry` in the batch, the `mode` in whose
    sector it lies, and whether it is `within` the joints' limits.
    """
    groups = list(_resolved(models, modes, speed, zeros))
    if not groups:
        return {}
    grid, found = groups[0][0], joined([columns for *_, columns in groups])
    cycles = [(on, one) for on, nodes, _ in groups for one in nodes]
    # Integrate in the direction of time in which phase volume shrinks.
    own, spans = take(models, found["entry"]), np.where(found["growth"] > 0, -grid.span, grid.span)
    ok, _, linear = run_each(functools.partial(integrate_gaits, stability), own, found, spans)
    found |= {"status": np.where(ok, "ok", "rejected"), "within": np.ones(len(spans), bool)}
    for i, (on, nodes) in enumerate(cycles if is_limited(take(own, 0).mechanism) else ()):
        model = take(own, i)
        found["within"][i] = room(model.mechanism, on, nodes[None], model.modes.rest)[0] >= 0

    def resolved(i: int, span: float) -> np.ndarray:
        (on, nodes), model = cycles[i], take(own, i)
        program = functools.partial(linearised_return, GaitField(model), _FLOQUET_TOLERANCE)
        sizes = found["period"][i : i + 1], np.float64(span), found["size"][i]
        return by_intervals(program, 1, on, nodes + model.origin(0.0), *sizes)

    if stability:
        linear["image"] = np.where(linear["reached"][:, None, None], linear["image"], np.nan)
        with np.errstate(all="ignore"):
            spectra = spectrum_of(grid, linear, found["growth"], _FLOQUET_TOLERANCE, resolved)
            logarithms, errors, _ = spectra.over_period(grid)
        found |= {"log_multipliers": logarithms, "multiplier_error": errors[:, 0]}
    return found
