"""Continue gaits in mean speed, and cut the curves at their folds into families."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...orbits.branches import Run, TracedCurve, join, trace_runs
from ...orbits.continuation import Stop
from ...orbits.curve import Curve
from ...orbits.orbit import Orbit
from ..gait_problem import GaitProblem
from .search_problem import AMPLITUDE, PACE, features, repinned

WEIGHTS = {"shape": 1.0, "log_period": 1.0, "pace": 0.3}
_SYMMETRIC = 2e-3
_SAME = 5e-3  # in `features`
_ENDINGS = {stop: stop.word for stop in Stop if stop.complete} | {
    Stop.RANGE: "",
    Stop.CLOSED: "fold",
}


@dataclasses.dataclass(frozen=True)
class FamilyCurve:
    """A stretch of a family that has one gait at each positive speed in its span.

    Attributes:
        mode: the parent mode, from 1.
        ends: the arclengths on `curve` of its slow end and of its fast end.
        endings: why it stops at each of those ends: `fold`, `onset`, `max-angle`, `barrier`,
            `runaway`, `symmetry` where it joins a symmetric family, `lost` where tracing failed, or
            nothing at the end of the speeds asked for.
        amplitude: the one that it holds, if its mode has a gait at every amplitude.
    """

    problem: GaitProblem
    curve: Curve
    mode: int
    ends: tuple[float, float]
    endings: tuple[str, str]
    amplitude: float | None = None

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        arclengths = np.linspace(*self.ends, 64 * len(self.curve))
        paces = self.curve.spline(PACE)(np.clip(arclengths, 0, self.curve.arclength[-1]))
        return np.maximum.accumulate(paces), arclengths

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest pace."""
        return self._table[0][0], self._table[0][-1]

    def predict(self, paces: Any) -> tuple[np.ndarray, np.ndarray]:
        """Points near the gaits at `paces`, and the tangents there, towards higher speed."""
        points, tangents = self.curve.at(np.interp(paces, *self._table))
        points[..., PACE] = paces
        return points, tangents * np.sign(self.ends[1] - self.ends[0])

    def swing_at(self, pace: float) -> float:
        """The largest joint swing of the gait at `pace`."""
        return float(self.problem.swing(self.predict(np.asarray(pace))[0]))

    def holds(self, seed: Orbit) -> float:
        """How far `seed` is from this family's gait at its speed."""
        pace = seed.point[PACE]
        if not self.span[0] <= pace <= self.span[1]:
            return np.inf
        own = Orbit(self.problem, self.predict(np.asarray(pace))[0])
        return float(np.abs(features(own) - features(seed)).max())


def runs_through(seed: Orbit, paces: tuple[float, float], max_angle: float) -> list[Run]:
    """The two runs, down and up in speed, of the family through `seed`."""
    problem = repinned(seed.problem, "thrust", 0.0)
    bounds = min(paces[0], seed.point[PACE]) - 1e-6, max(paces[1], seed.point[PACE]) + 1e-6
    run = Run(problem, seed.point, problem.axis("pace"), WEIGHTS, "pace", bounds, max_angle, 0.05)
    # Near a resonance a small truncation moves the folds, and the sweep would then miss the curve.
    return dataclasses.replace(run, may_linger=False, fine_tail=1e-5, may_retry=True).both_ways()


def cut(down: TracedCurve, up: TracedCurve, mode: int) -> list[FamilyCurve]:
    """The curve that two opposite runs make, cut into families at its folds."""
    whole = join(down, up)
    problem, curve = whole.problem, whole.curve
    if len(curve) < 2:
        return []
    first, last = 0.0, curve.arclength[-1]
    # Past an onset, the curve is its own mirror image.
    middle = curve.arclength[min(max(len(down.curve) - 1, 0), len(curve) - 1)]
    for onset in curve.crossings(AMPLITUDE, 0.0):
        first, last = (max(first, onset), last) if onset < middle else (first, min(last, onset))
    folds = [s for s in curve.folds(PACE) if first + 1e-3 < s < last - 1e-3]
    knots = [first, *folds, last]
    endings = [
        "onset" if first > 0 else _ENDINGS.get(down.stop, "lost"),
        *["fold"] * len(folds),
        "onset" if last < curve.arclength[-1] else _ENDINGS.get(up.stop, "lost"),
    ]
    if up.stop is Stop.CLOSED:
        curve, knots, endings = _unrolled(curve, folds)
    pace = curve.spline(PACE)
    curves = []
    for (a, b), (why_a, why_b) in zip(
        itertools.pairwise(knots), itertools.pairwise(endings), strict=True
    ):
        rising = pace(a) < pace(b)
        ends, why = ((a, b), (why_a, why_b)) if rising else ((b, a), (why_b, why_a))
        if problem.model.mechanism.mirrored and problem.grid.signs is None:
            joins = features(Orbit(problem, curve.at(np.array(ends))[0]))[:, -1] < _SYMMETRIC
            why = "symmetry" if joins[0] else why[0], "symmetry" if joins[1] else why[1]
        if max(pace(a), pace(b)) > 0:
            curves.append(FamilyCurve(problem, curve, mode, ends, why))
    return curves


def _unrolled(loop: Curve, folds: list[float]) -> tuple[Curve, list[float], list[str]]:
    """A closed curve traced twice, so that each stretch from fold to fold is in one piece."""
    points, tangents = (np.concatenate([rows[:-1], rows]) for rows in (loop.points, loop.tangents))
    knots = [*folds, folds[0] + loop.arclength[-1]]
    return Curve(points, tangents, loop.metric), knots, ["fold"] * len(knots)


def trace_families(
    seeds: Sequence[tuple[int, Orbit]],
    paces: tuple[float, float],
    max_angle: float,
    known: Sequence[FamilyCurve] = (),
) -> tuple[list[FamilyCurve], list[tuple[int, Orbit]]]:
    """The curves through `seeds`, each with its mode, and the seeds that could not be continued.

    A seed that lies on a family already traced, or `known`, starts no other. Seeds at one speed
    that differ are on different curves, so those are traced together.
    """
    curves: list[FamilyCurve] = []
    stranded = []
    for _, group in itertools.groupby(seeds, key=lambda item: round(item[1].point[PACE], 9)):
        fresh = _unclaimed(list(group), [*known, *curves])
        runs = [run for _, seed in fresh for run in runs_through(seed, paces, max_angle)]
        branches = trace_runs(runs)
        found: list[FamilyCurve] = []
        for i, (mode, seed) in enumerate(fresh):
            if not any(seed is other for _, other in _unclaimed(fresh, found)):
                continue  # It is round a fold from an earlier seed of this group.
            own = cut(branches[2 * i], branches[2 * i + 1], mode)
            for family in own:
                found += [] if _is_image(family, [*known, *curves, *found]) else [family]
            stranded += [] if own else [(mode, seed)]
        curves += found
    return curves, stranded


def _is_image(family: FamilyCurve, others: Sequence[FamilyCurve]) -> bool:
    """Whether `family` is one of the `others` again, as its mirror image or half a period on."""
    if family.problem.grid.signs is not None:
        return False
    paces = np.linspace(max(family.span[0], 0.0), family.span[1], 5)[1:-1]
    orbits = [Orbit(family.problem, point) for point in family.predict(paces)[0]]
    return any(max(map(other.holds, orbits)) < _SAME / 5 for other in others)


def _unclaimed(
    seeds: list[tuple[int, Orbit]], curves: list[FamilyCurve]
) -> list[tuple[int, Orbit]]:
    """The seeds, all at one speed, that are left when each family has taken its nearest."""
    claimed = set()
    for family in curves:
        distances = np.array([family.holds(seed) for _, seed in seeds])
        if distances.min() < _SAME:
            claimed |= set(np.flatnonzero(distances < distances.min() + 1e-4))
    return [item for i, item in enumerate(seeds) if i not in claimed]
