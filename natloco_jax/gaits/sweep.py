"""Solve and certify a known family at many speeds. `sweep_families` runs all of it.

Where speeds lie close, a few anchors interpolate their gaits. The rest are solved one by one.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from .._runtime import builds
from .._runtime.batch_axis import over_batch, run_each
from .._runtime.batches import meanwhile, spread, to_host
from .._runtime.kernels import kernel_per
from ..limits import MAX_SPEED_RATIO
from ..mechanics.model import Model
from ..orbits.branches import Run
from ..orbits.cycle import Cycles
from ..orbits.interpolation import Anchors, solve_anchors
from ..orbits.orbit import Orbit
from ..orbits.refinement import MAX_UNKNOWNS, TRUNCATION, refine_batches
from ..orbits.representations import REPRESENTATIONS
from ..progress import Progress, quiet
from .certificate.judge import WIDTH, Job, Judge, first_programs, method_columns, pieces, run_jobs
from .family import Family
from .forces import GaitField
from .gait_problem import GaitProblem
from .joint_limits import room
from .paper.exchange_return import exchange_cycles
from .search.family_curves import WEIGHTS, FamilyCurve
from .search.search_problem import departures
from .warm_start import start_on

METHODS = ("auto", "exchange-return", *REPRESENTATIONS)

_FEW_SPEEDS, _FEW_JOINTS = 64, 3

_ANCHORS = 27
_WIDEST = 2.6  # of an interval, in asinh speed
_FEWEST = 40  # different speeds that are worth an interval
_ACCURACY = 2e-11
_NOISE = 1e-10  # the most round-off that is taken for the anchors' own

Served = list[tuple[Anchors, np.ndarray]]

_NEAR = 0.05  # the farthest, in arclength, that a gait may be from its family's curve


class SweepRequest(NamedTuple):
    """What is asked of a sweep. The arguments are those of `families`, once they are checked."""

    model: Model
    speeds: np.ndarray
    method: str = "auto"
    stability: bool = True
    max_angle: float = np.inf
    progress: Progress = quiet

    @property
    def small(self) -> bool:
        """Whether it is so small that optimising its programs would cost more than it saves."""
        few = len(self.speeds) <= _FEW_SPEEDS and self.model.mechanism.joints <= _FEW_JOINTS
        return few and self.method == "auto"


def sweep_families(request: SweepRequest, curves: Mapping[str, FamilyCurve]) -> list[Family]:
    """Each family's certified gaits at the speeds of the `request`."""
    sweeps = [_Sweep(request, curve) for curve in curves.values()]
    early = first_programs(GaitField(request.model), WIDTH, request.stability) if curves else []
    with builds.job(None if request.small else False), meanwhile(*early):
        request.progress("solving", 0, 1)
        jobs = [job for sweep in sweeps for job in sweep.solve()]
        run_jobs(jobs, request.progress, sum(len(sweep.rows) for sweep in sweeps))
        return [sweep.finish(name) for name, sweep in zip(curves, sweeps, strict=True)]


class _Sweep:
    """The result for one family, as it is filled in.

    Attributes:
        rows: the places, among the speeds, of those that the family's curve reaches.
        interpolated: for each speed, whether its cycle came from an interpolant.
        groups, columns: the cycles, and what the certificate has measured on them.
    """

    def __init__(self, request: SweepRequest, family: FamilyCurve) -> None:
        self.family = family
        self.model, self.speeds, self.method, stability, self.max_angle, self.progress = request
        self.scaled, count = self.model.asinh_speed(np.abs(self.speeds)), len(self.speeds)
        dynamics = GaitField(self.model, neutral=family.amplitude is not None)
        self.judge = Judge(dynamics, count, stability)
        self.groups: list[Cycles] = []
        self.columns, self.interpolated = self.judge.columns, np.zeros(count, bool)
        self.columns.update(method_columns(self.method, count))
        below, above = self.scaled < family.span[0], self.scaled > family.span[1]
        self.rows = np.flatnonzero(~below & ~above)
        for beyond, ending in zip((below, above), family.endings, strict=True):
            self.columns["status" if ending == "lost" else "absence"][beyond] = ending
        self.columns["status"][above & (self.scaled > np.arcsinh(MAX_SPEED_RATIO))] = "too-fast"

    def solve(self) -> list[Job]:
        """Solve for the cycles by the sweep's method, and return the jobs that certify them."""
        if self.method == "exchange-return":
            return self._add(exchange_cycles(self.family, self.speeds, self.rows, self.columns))
        rows, jobs = self.rows[self.scaled[self.rows] > 0], []
        if self.method == "auto" and len(rows) and not self.family.problem.by_shooting:
            rows, count = rows[self.scaled[rows].argsort()], np.ptp(self.scaled[rows]) // _WIDEST
            for interval in reversed(_intervals(self.family, self.scaled, rows, 1 + int(count))):
                jobs += self._interpolate(*interval)
        return jobs + self._solve_each(self.rows[~self.interpolated[self.rows]])

    def _add(self, groups: list[Cycles]) -> list[Job]:
        self.groups += groups
        return self.judge.jobs(self.family.mode, groups)

    def _interpolate(self, anchors: Anchors, rows: np.ndarray) -> list[Job]:
        """Make room for interpolated cycles. Each job fills in some, and certifies them."""
        problem, grid = anchors.problem, anchors.problem.grid
        nodes = np.empty((len(rows), grid.size, problem.dimension))
        self.groups.append(cycles := Cycles(rows, grid, nodes, np.empty(len(rows))))
        self.interpolated[rows] = True

        def job(piece: slice) -> int:
            part, points = cycles.take(piece), anchors.at(self.scaled[rows[piece]])
            part.nodes[:], part.period[:] = departures(problem, points, self.speeds[rows[piece]])
            return self.judge.assess_piece(self.family.mode, part)

        return [Job(grid, functools.partial(job, piece)) for piece in pieces(len(rows))]

    def _corrected(self, guesses: Orbit, truncation: float) -> Iterator[tuple[Orbit, np.ndarray]]:
        """The gaits that converge, with the rows of their `guesses`, and whether each is near."""
        problem, may_shoot = self.family.problem, self.method in ("auto", "multiple-shooting")
        if self.method != "auto" and not (may_shoot and problem.by_shooting):
            problem = problem.using(REPRESENTATIONS[self.method](problem.grid))
        run = Run(problem, guesses.point, problem.axis("asinh_speed"), WEIGHTS, may_shoot=may_shoot)
        for found in refine_batches([run], truncation)[0]:
            own = guesses.take(found.rows)
            yield dataclasses.replace(found, rows=own.rows), _is_near(found, own)

    def _solve_each(self, rows: np.ndarray, truncation: float = TRUNCATION) -> list[Job]:
        """Solve for each of `rows`, once for two opposite speeds. The jobs certify them."""
        scaled, which = np.unique(self.scaled[rows], return_inverse=True)
        status, on_grid = np.full(len(scaled), "no-convergence", object), defaultdict(list)
        chunk = 2048 if self.method == "auto" else 32
        for first in range(0, len(scaled), chunk):
            self.progress("solving", first, len(scaled))
            some = np.arange(first, min(first + chunk, len(scaled)))
            guesses = Orbit(self.family.problem, *self.family.predict(scaled[some]), some)
            for found, near in self._corrected(guesses, truncation):
                status[found.rows] = np.where(near, "ok", "left-family")
                if near.any():
                    on_grid[found.problem.sample_grid].append(found.take(near))
        self.columns["status"][rows], groups = status[which], []
        for grid, parts in on_grid.items():
            problem, points = parts[0].problem, np.concatenate([part.point for part in parts])
            place = np.full(len(scaled), -1)  # of each speed among `points`
            place[np.concatenate([part.rows for part in parts])] = np.arange(len(points))
            own, taken = rows[place[which] >= 0], place[which][place[which] >= 0]
            groups.append(Cycles(own, grid, *departures(problem, points[taken], self.speeds[own])))
            if "representation_residual" in self.columns:
                residuals = run_each(functools.partial(representation_residuals, problem), points)
                self.columns["representation_residual"][own] = residuals[taken]
        return self._add(groups)

    def _discard(self, rows: np.ndarray, why: str = "") -> None:
        """Forget the cycles of `rows`, and all that was measured on them."""
        for number, cycles in enumerate(self.groups if len(rows) else ()):
            if not (kept := ~np.isin(cycles.entries, rows)).all():
                self.groups[number] = cycles.take(kept)
        blank = {"status": "absent", "absence": why, "sector": self.family.mode}
        for name, column in self.columns.items():
            column[rows] = blank.get(name, np.nan)

    def _solve_again(self, wanted: np.ndarray, truncation: float) -> None:
        if len(rows := np.flatnonzero(wanted)):
            self._discard(rows)
            run_jobs(self._solve_each(rows, truncation))

    def finish(self, name: str) -> Family:
        """Try the refused cycles again, drop those that swing too far, and give the result."""
        mechanism, rest, mode = self.model.mechanism, self.model.origin(0.0), self.family.mode
        status = self.columns["status"]
        self._solve_again(self.interpolated & ~np.isin(status, ("ok", "stationary")), TRUNCATION)
        if self.method in ("auto", "fourier"):
            # A harmonic's defect grows with its number, so a long series may need more nodes.
            self._solve_again(status == "rejected:rhs_defect", TRUNCATION / 100)
        self.judge.reassign_sectors(mode, self.groups)
        for cycles in list(self.groups):
            beyond = room(mechanism, cycles.grid, cycles.nodes, rest) < 0
            self._discard(cycles.entries[beyond], "limit")
        self._discard(np.flatnonzero(self.columns["joint_swing"] > self.max_angle), "max-angle")
        status[self.speeds == 0] = "stationary"
        held = tuple(self.groups), self.columns, self.family.amplitude
        return Family(mechanism, name, mode, self.speeds, rest, *held)


def _serve(family: FamilyCurve, scaled_speeds: np.ndarray, rows: np.ndarray) -> Served:
    """The anchors of one interval, or else those of its halves."""
    span, problem = scaled_speeds[rows[[0, -1]]], family.problem
    guess = Orbit(problem, *family.predict(span.mean()))
    start = start_on(guess.resized(problem.coarsest(guess.point, TRUNCATION)), family.mode)
    while True:
        found = to_host(solve_anchors(start, problem.model.mechanism, span, _ANCHORS))
        points = found.points[found.reached]
        if found.problem.kinked(points, 1e-13).any():
            return []
        if found.problem.truncation(found.points)[found.reached].max(initial=0.0) <= TRUNCATION:
            break
        if not (size := found.problem.finer(MAX_UNKNOWNS)):
            return []
        start = start.resized(size)
    # Slow gaits are ill-conditioned, so their coefficients level off at the round-off.
    accurate = found.error() < _ACCURACY or found.error(8) < _NOISE
    predicted = Orbit(problem, family.predict(found.coordinates)[0])
    if accurate and _is_near(Orbit(found.problem, found.points), predicted).all():
        return [(found, rows)]
    return _intervals(family, scaled_speeds, rows, 2)


def _intervals(family: FamilyCurve, scaled_speeds: Any, rows: np.ndarray, count: int) -> Served:
    """Anchors for `count` equal intervals of `rows`, which rise in speed, each with its own rows.

    An interval whose series is not accurate is halved, so intervals shrink towards a fold or an
    onset. Rows that are too few to gain from it, or whose gaits meet a kink, are not served.
    """
    own = scaled_speeds[rows]
    parts = np.split(rows, np.searchsorted(own, np.linspace(own[0], own[-1], count + 1)[1:-1]))
    parts = [part for part in parts if (np.diff(scaled_speeds[part]) > 1e-12).sum() >= _FEWEST]
    serve = functools.partial(_serve, family, scaled_speeds)
    return [pair for served in spread(serve, parts) for pair in served]


def _is_near(solved: Orbit, predicted: Orbit) -> np.ndarray:
    """Whether each gait is near its prediction, and by any tangents on the same side of a fold."""
    own, problem = solved.problem, predicted.problem
    # The few nodes of shooting make no series, so the comparison is at those nodes.
    size = (own if own.by_shooting else problem).grid.size
    metric = problem.resized(size).metric(**WEIGHTS)
    gap = own.resample(solved.point, size) - problem.sampled(predicted.point, size)
    if predicted.tangent is None:
        return gap**2 @ metric < _NEAR**2
    onward = own.resample(solved.tangent, size) * problem.sampled(predicted.tangent, size)
    return (gap**2 @ metric < _NEAR**2) & (onward @ metric > 0)


@kernel_per("wide")
def representation_residuals(problem: GaitProblem, points: Any, count: Any, wide: bool) -> Array:
    """The norm of the discrete equations at each of `points`, as a program for `run_each`."""

    def norm(point: Array) -> Array:
        nodes, scalars = problem.split(point)
        return problem.held().representation.residual(problem.field_at(scalars), nodes)

    return over_batch(norm, wide, count, points)
