"""Certify many finished cycles at once, in batches, whichever method found them."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.batches import block_shape, run_blocks, spread
from ...mechanics.model import Model
from ...orbits.cycle import Cycle, Cycles
from ...orbits.floquet.analysis import floquet, volume_growth
from ...orbits.floquet.variational import linearised_return, mean_divergence
from ...orbits.integration import BLOCK, integrate_blocks
from ...orbits.spectral import RESOLUTIONS, Grid
from ...progress import Progress, quiet
from ...tables import Columns, grouped, joined
from ..forces import GaitField
from ..gait import NUMBERS
from ..gait_problem import cycle_grid
from ..identity import activities
from ..symmetries import keeps_symmetry
from .measurements import inspect_nodes
from .returns import inspect_dense, inspect_neutral, inspect_return, path_of
from .rows import DRIVEN_ROWS, NATURAL_ROWS, judged

WIDTH = 512
"""Cycles in one piece of work of a sweep. A single cycle is checked with a width of one."""

_NODES_BLOCK = 32

_SPEED_SPAN = 0.7  # cycles farther apart than this do not try to share a Jacobian
# Selection weakens in proportion to a low speed, so a Jacobian serves a limited ratio of speeds.
_RATIO_BELOW, _RATIO = 1.8, 5.0
OBSERVED = (*NUMBERS, "joint_swing", "displacement_x", "displacement_y", "turn")


class Job(NamedTuple):
    """A piece of work on cycles of one `grid`. `run()` returns their number."""

    grid: Grid
    run: Callable[[], int]


def rows_of(dynamics: GaitField) -> tuple[str, ...]:
    """The rows of the certificate, which alone tell a driven gait's from a natural one's."""
    return NATURAL_ROWS if dynamics.autonomous else DRIVEN_ROWS


def method_columns(method: str, count: int) -> Columns:
    """The blank column for the residual of a `method`, if it has one."""
    name = "exchange_residual" if method == "exchange-return" else "representation_residual"
    return {} if method == "auto" else {name: np.full(count, np.nan)}


def blank_columns(dynamics: GaitField | None, count: int) -> Columns:
    """The columns of `count` cycles that have no cycle. Without `dynamics`, of a natural gait."""
    rows, multipliers = NATURAL_ROWS, 1
    if dynamics is not None:
        trivial = dynamics.trivial_multipliers(len(dynamics.names))
        rows, multipliers = rows_of(dynamics), dynamics.dimension - trivial
    names = (*OBSERVED, "trivial_error", "multiplier_error", *["work"] * ("work_balance" in rows))
    columns = {name: np.full(count, np.nan) for name in names}
    columns |= {name: np.full((count, len(rows)), np.nan) for name in ("values", "tolerances")}
    columns["log_multipliers"] = np.full((count, max(multipliers, 1)), np.nan, complex)
    if dynamics is not None and dynamics.neutral:
        columns["trivial_multipliers"] = np.full(count, np.nan)
    words = {"status": "absent", "absence": ""}
    return columns | {name: np.full(count, word, object) for name, word in words.items()}


def pieces(count: int, width: int = WIDTH) -> list[slice]:
    """`count` cycles of rising speed in pieces of work. The fast ones are stiff, so they lead."""
    return [slice(max(last - width, 0), last) for last in range(count, 0, -width)]


def _speeds(model: Model, cycles: Cycles, rows: Any = slice(None)) -> np.ndarray:
    return np.abs(cycles.nodes[rows, :, model.mechanism.joints].mean(axis=1))


def _neighbours(model: Model, mode: int, cycles: Cycles, speeds: np.ndarray, width: int) -> Columns:
    """The spectral rows of cycles of rising `speeds`, in parts that can each share a Jacobian."""
    scaled, count = model.asinh_speed(speeds), len(speeds)
    near = scaled.searchsorted(min(scaled[0] + _SPEED_SPAN, _RATIO * scaled[0]), side="right")
    if near == count:
        middle = min(count // 2, np.count_nonzero(speeds[1:] <= _RATIO_BELOW * speeds[0]))
        picks = np.array([middle, 0, count - 1])
        kernel = functools.partial(inspect_nodes, model, cycles.grid, True, np.int64(mode), picks)
        found = run_blocks(kernel, (cycles.nodes, cycles.period), width, _NODES_BLOCK)
        if found["shared"][0] or count == 1:
            return found
        near = (count + 1) // 2
    parts = slice(near), slice(near, None)
    return joined([_neighbours(model, mode, cycles.take(p), speeds[p], width) for p in parts])


def _measured(dynamics: GaitField, mode: int, cycles: Cycles, width: int) -> Columns:
    """What is read off the nodes, and whether phase volume is `expanding`."""
    model, grid, natural = dynamics.model, cycles.grid, dynamics.autonomous
    if natural and not grid.dense and not dynamics.neutral:
        return _neighbours(model, mode, cycles, _speeds(model, cycles), width)
    kernel = functools.partial(inspect_nodes, model, grid, natural, np.int64(mode), None)
    growth = volume_growth(dynamics, grid, cycles.nodes + model.origin(0.0), cycles.scalars, width)
    found = run_blocks(kernel, (cycles.nodes, cycles.period), width, _NODES_BLOCK)
    return found | {"expanding": growth > 0}


class Judge:
    """Certifies `count` cycles of one field, up to `width` at a time, and fills in `columns`."""

    def __init__(self, field: GaitField, count: int, stability: bool, width: int = WIDTH) -> None:
        self.dynamics, self.stability, self.width = field, stability, width
        self.columns = blank_columns(field, count)

    def assess(self, modes: Any, groups: Sequence[Cycles]) -> Columns:
        """The `columns`, after all the `jobs`."""
        run_jobs(self.jobs(modes, groups))
        return self.columns

    def jobs(self, modes: Any, groups: Sequence[Cycles]) -> list[Job]:
        """The pieces of work that certify `groups`.

        `modes` is the mode of all the cycles, or that of each entry. A negative one is left out.
        """

        def run(mode: int, cycles: Cycles, rows: np.ndarray) -> int:
            return self.assess_piece(mode, cycles.take(rows))

        jobs, modes = [], np.broadcast_to(modes, len(self.columns["status"]))
        for cycles in groups:
            own = modes[cycles.entries]
            for mode in np.unique(own[own >= 0]).tolist():
                rows = np.flatnonzero(own == mode)
                rows = rows[np.argsort(_speeds(self.dynamics.model, cycles, rows))]
                for piece in pieces(len(rows), self._width(cycles.grid)):
                    jobs.append(Job(cycles.grid, functools.partial(run, mode, cycles, rows[piece])))
        return jobs

    def _width(self, grid: Grid) -> int:
        return 1 if grid.dense else self.width  # Each needs short steps at kinks of its own.

    def assess_piece(self, mode: int, cycles: Cycles) -> int:
        """Certify one piece of cycles of rising speed on this thread, and return their number."""
        dynamics, grid, scalars = self.dynamics, cycles.grid, cycles.scalars
        model, natural, width = dynamics.model, dynamics.autonomous, self._width(grid)
        found = _measured(dynamics, mode, cycles, width)
        # Integrate in the direction of time in which phase volume shrinks.
        span, size = np.where(found["expanding"], -grid.span, grid.span), found["size"]
        with np.errstate(all="ignore"):
            if dynamics.neutral:
                rows, spectra = inspect_neutral(dynamics, cycles, span, size, width)
            elif grid.dense:
                rows = inspect_dense(dynamics, cycles, span, size)
            else:
                own = path_of(model, cycles, span), scalars, span, size
                rows = integrate_blocks(functools.partial(inspect_return, dynamics), width, *own)
            found |= rows
            found |= judged(rows_of(dynamics), model, found)
            if self.stability and not dynamics.neutral:
                # A cycle that could not be integrated is not tried again with its tangents.
                size = np.where(np.isnan(found["state_return"]), np.nan, size)
                tolerance = 1e-9 if natural and not grid.dense else 1e-11
                states = model.origin(0.0) + cycles.nodes
                spectra = floquet(dynamics, grid, states, scalars, size, width, tolerance, natural)
            if self.stability:
                logarithms, errors, found["trivial_error"] = spectra.over_period(grid)
                found |= {"log_multipliers": logarithms, "multiplier_error": errors[:, 0]}
        for name in self.columns.keys() & found.keys():
            self.columns[name][cycles.entries] = found[name]
        return len(span)

    def reassign_sectors(self, mode: int, groups: Sequence[Cycles]) -> None:
        """Certify each gait that left the sector of `mode` in that of its most active mode."""
        left, model = self.columns["status"] == "rejected:sector_identity", self.dynamics.model
        sectors = np.full(len(left), -1)
        for cycles in groups if left.any() else ():
            own = cycles.take(left[cycles.entries])
            states = own.grid.unfold(own.nodes) + model.origin(0.0)
            sectors[own.entries] = activities(model.modes, states).argmax(axis=-1) + 1
            self.assess(sectors, [own])
        self.columns["sector"] = np.where(left, sectors, mode)


def run_jobs(jobs: Sequence[Job], progress: Progress = quiet, total: int = 0) -> None:
    """Run `jobs` of `total` cycles on all workers. One of each grid leads, to compile at once."""
    leaders = {job.grid: job for job in reversed(jobs)}
    ordered = sorted(jobs, key=lambda job: job is not leaders[job.grid])
    for done in itertools.accumulate(spread(lambda job: job.run(), ordered), initial=0):
        progress("certifying", done, total)


def by_grid(dynamics: GaitField, cycles: Sequence[Cycle], more: Any = ()) -> list[Cycles]:
    """Any `cycles`, as they are, for a `Judge`. `more` has a row for each further scalar.

    Half a period is judged where a cycle has that symmetry, and so has its field.
    """
    model, first = dynamics.model, np.array([cycles[0].period, *(row[0] for row in more)])
    symmetric = dynamics.autonomous or keeps_symmetry(dynamics, first, cycles[0])
    grids, groups = (cycle_grid(model, cycle, dense=True) for cycle in cycles), []
    entries = grouped((own if symmetric else Grid(own.samples), i) for i, own in enumerate(grids))
    for grid, own in entries.items():
        states = np.array([cycles[i].resample(grid.samples).states[: grid.size] for i in own])
        period, *scalars = (np.array(row)[own] for row in ([c.period for c in cycles], *more))
        groups.append(Cycles(np.array(own), grid, states - model.origin(0.0), period, (*scalars,)))
    return groups


def assess_any(model: Model, mode: int, groups: Sequence[Cycles], stability: bool) -> Columns:
    """Certify the one cycle in `groups`: an isolated gait, or one of every amplitude."""
    columns = Judge(GaitField(model), 1, stability, width=1).assess(mode, groups)
    rows = NATURAL_ROWS[NATURAL_ROWS.index("rhs_defect") + 1 :]
    if columns["status"][0].removeprefix("rejected:") in rows:
        again = Judge(GaitField(model, neutral=True), 1, stability, width=1).assess(mode, groups)
        isolated = 2 + 2 * len(model.cyclic)
        if again["status"][0] == "ok" and again["trivial_multipliers"][0] > isolated:
            return again
    return columns


def first_programs(dynamics: GaitField, width: int, stability: bool) -> list[Callable[[], Any]]:
    """Calls that compile those programs of a `Judge` that serve every grid, by running no block."""
    n, none = dynamics.dimension, np.int64(0)
    one = np.ones(block_shape(width, BLOCK))
    states, scalars = np.ones((*one.shape, n)), np.ones((*one.shape, len(dynamics.names)))
    ends, rows = (np.ones((*one.shape, samples, n)) for samples in (2, RESOLUTIONS[0]))
    calls = [
        lambda: linearised_return(dynamics, np.float64(1.0), none, states, scalars, one, one, one),
        lambda: inspect_return(dynamics, none, ends, scalars, one, one),
        lambda: mean_divergence(dynamics, none, rows, scalars, one, one),
    ]
    decaying = dynamics.stabilised and not dynamics.autonomous  # Its divergence says nothing.
    return calls[: 2 if decaying else 3] if stability else calls[1:2]
