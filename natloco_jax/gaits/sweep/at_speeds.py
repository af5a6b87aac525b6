"""Solve and certify each family at the speeds requested, starting from its curve."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..._runtime import builds
from ..._runtime.batches import meanwhile
from ...limits import MAX_SPEED_RATIO
from ...mechanics.model import Model
from ...orbits.refinement import TAIL, Solutions
from ...orbits.representations import REPRESENTATIONS
from ...orbits.spectral import Grid
from ...progress import Progress
from ...tables import Columns
from ..certificate.judge import (
    WIDTH,
    Cycles,
    Job,
    assess,
    assess_piece,
    blank_columns,
    first_programs,
    jobs_for,
    pieces,
    run_jobs,
)
from ..family import Family
from ..forces import GaitField
from ..joint_limits import room
from ..paper.exchange_method import exchange_cycles
from ..search.family_curves import FamilyCurve
from ..sectors import move_strays
from .anchors import Request, departures, representation_residuals, solve_on_families
from .chebyshev import Interpolant, cover

METHODS = ("auto", "exchange-return", *REPRESENTATIONS)

_CHUNK = 2048
_FEW_SPEEDS, _FEW_JOINTS = 64, 3


def is_small(model: Model, speeds: np.ndarray, method: str) -> bool:
    """Whether a job would take longer to compile in full than it saves by that."""
    return method == "auto" and len(speeds) <= _FEW_SPEEDS and model.mechanism.joints <= _FEW_JOINTS


class _Sweep:
    """One family being filled in."""

    def __init__(
        self, family: FamilyCurve, speeds: np.ndarray, paces: np.ndarray, method: str
    ) -> None:
        self.family, self.speeds = family, speeds
        self.dynamics = GaitField(family.problem.model, neutral=family.amplitude is not None)
        self.groups: list[Cycles] = []
        self.columns: Columns = blank_columns(self.dynamics, len(speeds), method)
        below, above = paces < family.span[0], paces > family.span[1]
        self.lanes = np.flatnonzero(~below & ~above)
        for beyond, ending in zip((below, above), family.endings, strict=True):
            self.columns["status" if ending == "lost" else "absence"][beyond] = ending
        self.columns["status"][above & (paces > np.arcsinh(MAX_SPEED_RATIO))] = "too-fast"

    def interpolate(
        self, interpolant: Interpolant, paces: np.ndarray, stability: bool
    ) -> list[Job]:
        """Make room for an interpolant's cycles. Each job fills in some, and certifies them."""
        problem, lanes = interpolant.problem, interpolant.lanes
        grid = problem.grid
        shape = (len(lanes), grid.size, problem.dimension)
        cycles = Cycles(lanes, grid, np.empty(shape), np.empty(len(lanes)))
        self.groups.append(cycles)

        def job(part: Cycles) -> int:
            points = interpolant.points(paces[part.lanes])
            part.nodes[:], part.period[:] = departures(problem, points, self.speeds[part.lanes])
            return assess_piece(self.dynamics, self.family.mode, part, self.columns, stability)

        return [Job(grid, functools.partial(job, cycles.take(rows))) for rows in pieces(len(lanes))]

    def discard(self, lanes: np.ndarray, why: str = "") -> None:
        """Forget the cycles of `lanes`, and all that was measured on them."""
        if not len(lanes):
            return
        for number, cycles in enumerate(self.groups):
            if not (kept := ~np.isin(cycles.lanes, lanes)).all():
                self.groups[number] = cycles.take(kept)
        blank = {"status": "absent", "absence": why, "sector": self.family.mode}
        for name, column in self.columns.items():
            column[lanes] = blank.get(name, np.nan)


def _solve_each(
    jobs: Sequence[tuple[_Sweep, np.ndarray]],
    paces: np.ndarray,
    method: str,
    progress: Progress,
    tail: float = TAIL,
) -> list[list[Cycles]]:
    """A Newton solve for each lane of each sweep. Opposite speeds share theirs."""
    distinct = [np.unique(paces[lanes], return_inverse=True) for _, lanes in jobs]
    solved: list[dict[Grid, list[Solutions]]] = [defaultdict(list) for _ in jobs]
    status = [np.empty(len(own), object) for own, _ in distinct]
    most, chunk = max(map(len, status), default=0), _CHUNK if method == "auto" else 32
    for first in range(0, most, chunk):
        progress("solving", first, most)
        part = slice(first, first + chunk)
        requests = [
            Request(sweep.family, own[part])
            for (sweep, _), (own, _) in zip(jobs, distinct, strict=True)
        ]
        for number, solutions in enumerate(solve_on_families(requests, method, tail)):
            status[number][part] = solutions.status
            for group in solutions.groups:
                grid = group.problem.sample_grid
                solved[number][grid].append(group._replace(rows=group.rows + first))

    groups: list[list[Cycles]] = [[] for _ in jobs]
    for number, ((sweep, lanes), (own, inverse)) in enumerate(zip(jobs, distinct, strict=True)):
        sweep.columns["status"][lanes] = status[number][inverse]
        for grid, parts in solved[number].items():
            rows, points = map(np.concatenate, zip(*(part[1:3] for part in parts), strict=True))
            place = np.full(len(own), -1)
            place[rows] = np.arange(len(rows))
            served, taken = lanes[place[inverse] >= 0], place[inverse][place[inverse] >= 0]
            nodes, period = departures(parts[0].problem, points[taken], sweep.speeds[served])
            groups[number].append(Cycles(served, grid, nodes, period))
            if "representation_residual" in sweep.columns:
                residuals = representation_residuals(parts[0].problem, points)
                sweep.columns["representation_residual"][served] = residuals[taken]
    return groups


def sweep_families(
    model: Model,
    curves: Mapping[str, FamilyCurve],
    speeds: np.ndarray,
    *,
    method: str,
    stability: bool,
    max_angle: float,
    progress: Progress,
) -> list[Family]:
    """Each family's certified gaits at `speeds`."""
    early = first_programs(GaitField(model), WIDTH, stability) if curves else []
    with builds.job(None if is_small(model, speeds, method) else False), meanwhile(*early):
        return _swept(model, curves, speeds, method, stability, max_angle, progress)


def _swept(
    model: Model,
    curves: Mapping[str, FamilyCurve],
    speeds: np.ndarray,
    method: str,
    stability: bool,
    max_angle: float,
    progress: Progress,
) -> list[Family]:
    paces = model.pace(np.abs(speeds))
    sweeps = [_Sweep(family, speeds, paces, method) for family in curves.values()]
    alone = [sweep.lanes for sweep in sweeps]
    jobs: list[Job] = []
    if method == "auto":
        progress("solving", 0, 1)
        covered = cover([(sweep.family, sweep.lanes) for sweep in sweeps], paces)
        alone = [lanes for _, lanes in covered]
        for sweep, (interpolants, _) in zip(sweeps, covered, strict=True):
            for interpolant in sorted(
                interpolants, key=lambda interpolant: interpolant.span, reverse=True
            ):
                jobs += sweep.interpolate(interpolant, paces, stability)
    if method == "exchange-return":
        progress("solving", 0, 1)
        solved = [exchange_cycles(s.family, speeds, s.lanes, s.columns) for s in sweeps]
    else:
        solved = _solve_each(list(zip(sweeps, alone, strict=True)), paces, method, progress)

    done, total = 0, sum(len(sweep.lanes) for sweep in sweeps)

    def tick(count: int) -> None:
        nonlocal done
        done += count
        progress("certifying", min(done, total), total)

    tick(0)
    for sweep, own in zip(sweeps, solved, strict=True):
        sweep.groups += own
        jobs += jobs_for(sweep.dynamics, sweep.family.mode, own, sweep.columns, stability)
    run_jobs(jobs, tick)

    def solve_again(sweep: _Sweep, lanes: np.ndarray, tail: float) -> None:
        if len(lanes):
            sweep.discard(lanes)
            (own,) = _solve_each([(sweep, lanes)], paces, method, progress, tail)
            sweep.groups += own
            assess(sweep.dynamics, sweep.family.mode, own, sweep.columns, stability=stability)

    for sweep, single in zip(sweeps, alone, strict=True):
        mode, columns = sweep.family.mode, sweep.columns
        # An interpolated cycle that is refused gets a solve of its own before it counts as failed.
        refused = sweep.lanes[~np.isin(columns["status"][sweep.lanes], ("ok", "stationary"))]
        solve_again(sweep, np.setdiff1d(refused, single), TAIL)
        if method in ("auto", "fourier"):
            # A harmonic's defect grows with its number, so a long series may need more nodes.
            rough = np.flatnonzero(columns["status"] == "rejected:rhs_defect")
            solve_again(sweep, rough, TAIL / 100)
        move_strays(sweep.dynamics, mode, sweep.groups, columns, stability)
        for cycles in list(sweep.groups):
            left = room(model.mechanism, cycles.grid, cycles.nodes, model.origin(0.0))
            sweep.discard(cycles.lanes[left < 0], "limit")
        sweep.discard(np.flatnonzero(columns["joint_swing"] > max_angle), "max-angle")
        columns["status"][speeds == 0] = "stationary"

    rest = model.origin(0.0)
    return [
        Family(
            model.mechanism, name, own.mode, speeds, rest, (*s.groups,), s.columns, own.amplitude
        )
        for (name, own), s in zip(curves.items(), sweeps, strict=True)
    ]
