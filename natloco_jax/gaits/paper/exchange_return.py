"""The paper's exchange return: the first return to a section, and R_ex = 0 solved on it.

A diffrax event ends each return, and optimistix solves R_ex = 0 with its exact Jacobian. The whole
solve runs for a few neighbouring speeds at once, under `vmap`. A sweep takes its cycles, and
`exchange_returns` gives its own rows and gates.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.batches import run_blocks, side_by_side, spread
from ..._runtime.kernels import as_one_loop, in_blocks, kernel
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import model_of
from ...orbits.cycle import Cycle, Cycles
from ...orbits.integration import MAX_STEPS, across, sampled_flow, worst_error
from ...orbits.refinement import TRUNCATION
from ...orbits.spectral import RESOLUTIONS, Grid
from ...tables import Columnar, Columns, joined
from ..identity import mode_weights
from ..search.family_curves import FamilyCurve
from ..search.search_problem import departures
from ..search.speeds import checked_speeds, reachable
from ..search.survey import find_families
from ..symmetries import align_phase
from .two_segment_chart import TwoSegmentChart, chart_for

TOLERANCE = 1e-10
"""tau_ex: the residual gate, on the scaled norm of R_ex."""

SAMPLES = 2 * RESOLUTIONS[1]
"""Of the path of a return."""

_NUMBERS = ("period", "zeta_0", "u_0", "Q_0", "I_POE", "C_u", "C_Q", "S", "scaled_residual")
_GATES = ("domain_gate", "section_gate", "residual_gate", "accepted")
_FINE, _ROUGH = 2e-15, 1e-9  # tolerances of the integration
_NEAR = 1e-5  # After a step this short, its Jacobian serves for the fine integrations.
_ROUND_OFF = 3e-14
_MAX_ITERATIONS = 12
_MARGIN = 1e-3
_PIECE = 128  # the most speeds in one call
_BLOCK = 4  # speeds under one `vmap`, all of which wait for the slowest


def unsolved_returns(count: int) -> Columns:
    """The columns of `ExchangeReturns` for returns that fail every gate, and each one's `path`.

    A path is Y at uniform oriented times over the return.
    """
    numbers = {name: np.full(count, np.nan) for name in _NUMBERS}
    gates = {name: np.zeros(count, bool) for name in _GATES}
    return numbers | gates | {"path": np.full((count, SAMPLES, 4), np.nan)}


def _oriented_flow(chart: TwoSegmentChart, y: Array, h: Array, sign: Array) -> Array:
    """The derivative of (Y, I_POE, I_u) by oriented time, which contracts at either sign."""
    physical = jnp.stack([y[0], sign * y[1], sign * y[2], sign * y[3]])
    f_sigma, f_nu, f_qy, power = chart.rows(physical, h)
    return jnp.stack([y[1], f_sigma, f_nu, f_qy, sign * power, y[2]])


def _solve(
    chart: TwoSegmentChart, h: Array, sign: Array, seed: Array, unit: Array, time: Array
) -> dict[str, Array]:
    """Solve one return for (log zeta_0, log u_0, Q_0 / `unit`), from a `seed` and its `time`."""
    import optimistix as optx

    from ...ode.integrate import Accuracy, first_crossing
    from ...orbits.newton import SmallGaussNewton

    inertia = chart.coefficients(0.0).effective_inertia
    sizes = jnp.append(unit, jnp.stack([1 + inertia * unit[1] ** 2, 1 + time]))

    def rows(x: Array, tolerance: float) -> Any:
        start = jnp.array([0.0, jnp.exp(x[0]), jnp.exp(x[1]), x[2] * unit[3], 0.0, 0.0])
        steps = time / 64, 1e-15 * time, MAX_STEPS, time / 8
        stop = first_crossing(
            lambda _, y: _oriented_flow(chart, y, h, sign),
            start,
            (0.0, 4 * time),
            Accuracy(tolerance * sizes, 0.0, worst_error, *steps),
            lambda _, y: -y[0],
        )
        end = jnp.where(stop.crossed[0], stop.state, jnp.nan)
        residual = jnp.stack([end[4], end[2] - start[2], end[3] - start[3], end[5] / stop.time - 1])
        jump = inertia * (end[1] ** 2 - start[1] ** 2) / 2
        weights = jnp.stack([jnp.maximum(jnp.abs(end[4]), jnp.abs(jump)), start[2], start[3], 1.0])
        scaled = residual / jax.lax.stop_gradient(jnp.maximum(1.0, jnp.abs(weights)))
        found = {"section": start[:4], "time": stop.time, "residual": residual, "scaled": scaled}
        return scaled, found

    guess = jnp.stack([jnp.log(seed[1]), jnp.log(seed[2]), seed[3] / unit[3]])
    options: Any = {"has_aux": True, "max_steps": _MAX_ITERATIONS, "throw": False}
    near: Any = optx.least_squares(rows, SmallGaussNewton(atol=_NEAR), guess, _ROUGH, **options)
    chord = SmallGaussNewton(atol=_ROUND_OFF, inverse=near.state["inverse"])
    return optx.least_squares(rows, chord, near.value, _FINE, **options).aux


@kernel
def _returns(chart: TwoSegmentChart, blocks: Any, *batch: Array) -> dict[str, Array]:
    """The columns of `unsolved_returns`, solved for so many `blocks` of speeds and their seeds."""

    def block(speed: Array, seed: Array, unit: Array, time: Array) -> dict[str, Array]:
        h, sign = chart.length / (chart.time * jnp.abs(speed)), jnp.sign(speed)
        found = as_one_loop(jax.vmap(functools.partial(_solve, chart)), h, sign, seed, unit, time)
        # A speed with no return stands still, so that it does not stop the others' samples.
        returned = jnp.isfinite(found["time"])
        start = jnp.where(returned[:, None], found["section"], seed).T
        span = jnp.where(returned, found["time"], 0.0) / unit.T

        def rate(_: Any, scaled: Array) -> Array:
            field = functools.partial(_oriented_flow, chart)
            return across(field, scaled * unit.T, h, sign)[:4] * span

        path = as_one_loop(lambda y: sampled_flow(rate, y, _FINE, SAMPLES)[0], start / unit.T)
        path = jnp.concatenate([start[None], path[:-1] * unit.T])
        delta, zeta, u, q = path.swapaxes(0, 1)
        c = chart.coefficients(delta)
        regular = jnp.minimum(u, chart.denominator(jnp.stack([delta, zeta, u, sign * q]), h))
        inside = (regular > _MARGIN) & (c.determinant > 0) & (c.effective_inertia > 0)
        norms = jnp.linalg.norm(found["scaled"], axis=1)
        numbers = found["time"] * chart.time, *found["section"].T[1:], *found["residual"].T, norms
        gates = jnp.stack([inside.all(axis=0), returned, norms <= TOLERANCE])
        values = *numbers, *gates, gates.all(axis=0), jnp.moveaxis(path, -1, 0)
        return dict(zip(unsolved_returns(0), values, strict=True))

    return in_blocks(block, blocks, *batch)


def _seeds(family: FamilyCurve, chart: TwoSegmentChart, speeds: np.ndarray) -> tuple[Any, ...]:
    """At each speed, the section point, the largest |Y|, the period, and if v keeps its sign."""
    problem, forward = family.problem, np.abs(speeds)
    points, _ = family.predict(problem.model.asinh_speed(forward))
    nodes, periods = departures(problem, points, forward)
    grid, rows = problem.sample_grid, np.arange(len(speeds))
    states = grid.unfold(grid.resample(nodes, 8 * grid.size))
    inside = (forward > 0) & (states[..., 1].min(axis=1) > 0)
    with np.errstate(all="ignore"):
        oriented = chart.to_chart(states, forward[:, None])
        onward = np.roll(oriented, -1, axis=1)
        i = np.argmax((oriented[..., 0] < 0) & (onward[..., 0] >= 0), axis=1)
        before, after = oriented[rows, i], onward[rows, i]
        seeds = before + (after - before) * before[:, :1] / (before - after)[:, :1]
    # In oriented variables a gait and its reversal are the same curve, but for the sign of Q.
    seeds[:, 3] *= np.where(speeds < 0, -1.0, 1.0)
    return seeds, np.abs(oriented).max(axis=1), periods, inside


def returns_on_family(family: FamilyCurve, speeds: np.ndarray) -> Columns:
    """The solved returns at `speeds`. A speed outside the chart fails its domain gate unsolved."""
    chart, found = chart_for(family.problem.model.mechanism), unsolved_returns(len(speeds))

    def solve(rows: np.ndarray) -> None:
        seeds, sizes, periods, inside = _seeds(family, chart, speeds[rows])
        if not inside.any():
            return
        unit = 2 ** np.floor(np.log2(1 + sizes[inside]))  # Powers of two scale with no rounding.
        batch = speeds[rows[inside]], seeds[inside], unit, periods[inside] / chart.time
        program = functools.partial(_returns, chart)
        for name, own in run_blocks(program, batch, _PIECE, _BLOCK).items():
            found[name][rows[inside]] = own

    order = np.argsort(np.abs(speeds))
    size = _PIECE if side_by_side() else 4 * _BLOCK  # so that even a short list uses two cores
    list(spread(solve, (order[i : i + size] for i in range(0, len(speeds), size))))
    return found


def accepted_cycle(chart: TwoSegmentChart, found: Columns, i: int, speed: float) -> Cycle:
    """The i-th return, which is at this `speed`, as a cycle in the plain state."""
    states = chart.from_chart(found["path"][i], speed)
    return Cycle(states if speed > 0 else Grid(len(states)).reversed(states), found["period"][i])


def exchange_cycles(
    family: FamilyCurve, speeds: np.ndarray, rows: np.ndarray, columns: Columns
) -> list[Cycles]:
    """The cycles of the accepted returns among `rows`. The rest get their status in `columns`."""
    model, grid = family.problem.model, Grid(SAMPLES)
    chart, found = chart_for(model.mechanism), returns_on_family(family, speeds[rows])
    gates = [~found[gate] for gate in _GATES[:3]]
    columns["status"][rows] = np.select(gates, ["chart-ends", "no-return", "no-convergence"], "ok")
    columns["exchange_residual"][rows] = found["scaled_residual"]
    kept = np.flatnonzero(found["accepted"])
    if not len(kept):
        return []
    cycles = (accepted_cycle(chart, found, i, speeds[rows[i]]) for i in kept.tolist())
    weights = mode_weights(model, 1)
    nodes = np.array([align_phase(cycle, weights)[0].states for cycle in cycles])
    # As by any other method, a cycle is kept and certified on the fewest nodes that resolve it.
    if (signs := family.problem.grid.signs) is not None:
        grid = Grid(grid.size // 2, signs)
        nodes = (nodes[:, : grid.size] + nodes[:, grid.size :] * grid.twist) / 2
    fine = Cycles(rows[kept], grid, nodes, found["period"][kept])
    size = grid.standard_sizes[0]
    coarse = fine._replace(grid=grid.resized(size), nodes=grid.resample(nodes, size))
    smooth = coarse.grid.truncation(coarse.nodes / model.scale) < TRUNCATION
    return [group for group in (coarse.take(smooth), fine.take(~smooth)) if len(group.entries)]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ExchangeReturns(Columnar):
    """One row for each family and each speed that it reaches. Index it by a column's name.

    Attributes:
        columns: `family`, `mean_speed` and `period`; the section point `zeta_0`, `u_0`, `Q_0` and
            the unscaled rows `I_POE`, `C_u`, `C_Q`, `S`, in the paper's dimensionless variables;
            `scaled_residual`; `domain_gate`, `section_gate`, `residual_gate` and `accepted`.
        cycles: each accepted return in the plain state, from its section, or None.
    """

    columns: dict[str, np.ndarray]
    cycles: tuple[Cycle | None, ...]

    def __len__(self) -> int:
        return len(self.cycles)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        header = ["family", "mean_speed", "period", "I_POE", "C_u", "C_Q", "S", "accepted"]
        body = self._rows(header, 30)
        return f"{self['accepted'].sum()} of {len(self)} exchange returns accepted", header, body

    def _notes(self) -> str:
        outside = np.count_nonzero(self["domain_gate"] == 0)
        return f"At {outside} speeds v reaches zero, where the chart ends." if outside else ""


def exchange_returns(
    mechanism: Mechanism, speeds: Any = None, *, max_angle: float = 2.0
) -> ExchangeReturns:
    """Solve the paper's exchange return, R_ex = 0: shooting from a section, with no net exchange.

    Args:
        mechanism: a chain with one joint.
        speeds: mean speeds of either sign, in length per time. By default, as for `families`.
        max_angle: the search for first guesses stops when the joint is this many radians from rest.

    Returns:
        The `ExchangeReturns`: the residuals and the acceptance tests, for each family and speed.
    """
    model = model_of(mechanism)
    chart, speeds = chart_for(model.mechanism), checked_speeds(model, speeds)
    asinh_speeds = model.asinh_speed(np.abs(speeds))
    parts = [{"family": np.zeros(0, str), "mean_speed": np.zeros(0)} | unsolved_returns(0)]
    for name, family in find_families(model, reachable(model, speeds), max_angle)[1].items():
        own = speeds[(family.span[0] <= asinh_speeds) & (asinh_speeds <= family.span[1])]
        head = {"family": np.full(len(own), name), "mean_speed": own}
        parts.append(head | returns_on_family(family, own))
    found = joined(parts)
    cycles = tuple(
        accepted_cycle(chart, found, i, speed) if found["accepted"][i] else None
        for i, speed in enumerate(found["mean_speed"])
    )
    del found["path"]
    return ExchangeReturns(found, cycles)
