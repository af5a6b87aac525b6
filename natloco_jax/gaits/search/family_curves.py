"""Continue gaits in mean speed, cut the curves at their folds into families, and name those."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...orbits.branches import Run, TracedCurve, join, trace_runs
from ...orbits.continuation import Stop
from ...orbits.curve import Curve
from ...orbits.orbit import Orbit
from ..gait_problem import GaitProblem
from ..identity import sector_of
from .search_problem import AMPLITUDE, ASINH_SPEED, features, repinned, separation

Seed = tuple[int, Orbit]
"""A gait to continue from, after the number of its mode."""

WEIGHTS = {"shape": 1.0, "log_period": 1.0, "asinh_speed": 0.3}
"""The weights of the arclength along a family."""

_SYMMETRIC = 2e-3  # even harmonics under this mean that a family has joined a symmetric one
_SAME = 5e-3  # the `separation` under which a gait lies on a family
_ENDINGS = {stop: stop.word for stop in Stop if stop.complete}
_ENDINGS |= {Stop.RANGE: "", Stop.CLOSED: "fold"}


@dataclasses.dataclass(frozen=True)
class FamilyCurve:
    """A family between two folds or ends, so that it has one gait at each speed in its `span`.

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
        speeds = self.curve.spline(ASINH_SPEED)(np.clip(arclengths, 0, self.curve.arclength[-1]))
        return np.maximum.accumulate(speeds), arclengths

    @property
    def span(self) -> tuple[float, float]:
        """Its least and its greatest scaled speed."""
        return self._table[0][0], self._table[0][-1]

    def predict(self, scaled_speeds: Any) -> tuple[np.ndarray, np.ndarray]:
        """Points near the gaits at `scaled_speeds`, and their tangents towards higher speed."""
        points, tangents = self.curve.at(np.interp(scaled_speeds, *self._table))
        points[..., ASINH_SPEED] = scaled_speeds
        return points, tangents * np.sign(self.ends[1] - self.ends[0])

    def swing_at(self, scaled_speed: float) -> float:
        """The largest joint swing of the gait at `scaled_speed`."""
        return float(self.problem.swing(self.predict(scaled_speed)[0]))

    def distance_to(self, gait: Orbit) -> float:
        """The `separation` of `gait` from this family's gait at the same speed, if it has one."""
        if not self.span[0] <= gait.point[ASINH_SPEED] <= self.span[1]:
            return np.inf
        return separation(Orbit(self.problem, self.predict(gait.point[ASINH_SPEED])[0]), gait)


def runs_in_speed(start: Orbit, span: Any, by_amplitude: bool, **options: Any) -> list[Run]:
    """The continuations down and up from `start` over a `span` of scaled speeds.

    They hold the thrust at zero, or else the amplitude of `start` if they go `by_amplitude`.
    """
    held = ("amplitude", start.point[AMPLITUDE]) if by_amplitude else ("thrust", 0.0)
    problem, speeds = repinned(start.problem, *held), [*span, start.point[ASINH_SPEED]]
    limits = "asinh_speed", (min(speeds) - 1e-6, max(speeds) + 1e-6)
    run = Run(problem, start.point, problem.axis("asinh_speed"), WEIGHTS, *limits, **options)
    return run.both_ways()


def continue_in_speed(
    seeds: Sequence[Seed], span: tuple[float, float], max_angle: float, by_amplitude: bool = False
) -> list[list[FamilyCurve]]:
    """For each seed, the families on its curve within a `span` of scaled speeds, if any.

    If every cycle of the mode is a gait, the thrust is zero by itself, and the family goes
    `by_amplitude`.
    """
    options = {"max_angle": max_angle, "first_step": 0.05, "may_linger": False, "may_retry": True}
    # Near a resonance a small truncation moves the folds, and the sweep would miss the curve.
    options["fine_truncation"] = 1e-5
    runs = [run for _, seed in seeds for run in runs_in_speed(seed, span, by_amplitude, **options)]
    traced = trace_runs(runs)
    return [
        _cut(down, up, mode, float(seed.point[AMPLITUDE]) if by_amplitude else None)
        for (mode, seed), down, up in zip(seeds, traced[::2], traced[1::2], strict=True)
    ]


def _cut(down: TracedCurve, up: TracedCurve, mode: int, amplitude: Any) -> list[FamilyCurve]:
    """Join two opposite continuations into one curve, and cut it into families at its folds."""
    whole = join(down, up)
    problem, curve = whole.problem, whole.curve
    if len(curve) < 2:
        return []
    # Past an onset, the curve is its own mirror image.
    middle = curve.arclength[min(max(len(down.curve) - 1, 0), len(curve) - 1)]
    onsets = curve.crossings(AMPLITUDE, 0.0)
    first = onsets[onsets < middle].max(initial=0.0)
    last = onsets[onsets >= middle].min(initial=curve.arclength[-1])
    folds = [s for s in curve.folds(ASINH_SPEED) if first + 1e-3 < s < last - 1e-3]
    below = "onset" if first > 0 else _ENDINGS.get(down.stop, "lost")
    above = "onset" if last < curve.arclength[-1] else _ENDINGS.get(up.stop, "lost")
    knots, endings = [first, *folds, last], [below, *["fold"] * len(folds), above]
    if up.stop is Stop.CLOSED:  # Go round twice, so that each family is in one piece.
        knots, endings = [*folds, folds[0] + curve.arclength[-1]], ["fold"] * (len(folds) + 1)
        points, tangents = (np.vstack([rows[:-1], rows]) for rows in (curve.points, curve.tangents))
        curve = Curve(points, tangents, curve.metric)
    if problem.model.mechanism.mirrored and problem.grid.signs is None:
        asymmetry = features(Orbit(problem, curve.at(np.array(knots))[0]))[:, -1]
        endings = np.where(asymmetry < _SYMMETRIC, "symmetry", endings).tolist()
    speeds = curve.spline(ASINH_SPEED)(knots)
    parts = [(i, i + 1) if speeds[i] < speeds[i + 1] else (i + 1, i) for i in range(len(knots) - 1)]
    return [
        FamilyCurve(problem, curve, mode, (knots[i], knots[j]), (endings[i], endings[j]), amplitude)
        for i, j in parts
        if max(speeds[i], speeds[j]) > 0
    ]


def is_image(family: FamilyCurve, others: Sequence[FamilyCurve]) -> bool:
    """Whether an asymmetric `family` is one of the `others`, mirrored or half a period later."""
    if family.problem.grid.signs is not None:
        return False
    inside = np.linspace(max(family.span[0], 0.0), family.span[1], 5)[1:-1]
    orbits = [Orbit(family.problem, point) for point in family.predict(inside)[0]]
    return any(max(map(other.distance_to, orbits)) < _SAME / 5 for other in others)


def unclaimed(seeds: list[Seed], curves: list[FamilyCurve]) -> list[Seed]:
    """Those `seeds`, all at one speed, that are not the nearest one to any of the families."""
    claimed = set()
    for family in curves:
        distances = np.array([family.distance_to(seed) for _, seed in seeds])
        if distances.min() < _SAME:
            claimed |= set(np.flatnonzero(distances < distances.min() + 1e-4))
    return [seed for i, seed in enumerate(seeds) if i not in claimed]


def _span(family: FamilyCurve, top: float) -> tuple[float, float]:
    """Its scaled speeds up to `top`, which every search covers, or else only its slowest."""
    low = max(family.span[0], 0.0)
    return low, max(low, min(family.span[1], top))


def _by_size(top: float, first: FamilyCurve, second: FamilyCurve) -> int:
    """Order by mode, then by amplitude at a common speed, or else by the speeds covered."""
    spans = _span(first, top), _span(second, top)
    low, high = max(span[0] for span in spans), min(span[1] for span in spans)
    if first.mode != second.mode or low >= high:
        return -1 if (first.mode, spans[0]) < (second.mode, spans[1]) else 1
    common = low + min(0.1, (high - low) / 2)
    return -1 if first.swing_at(common) < second.swing_at(common) else 1


def _placed(top: float, family: FamilyCurve) -> FamilyCurve:
    """The family, with the mode in whose sector it lies in the middle of its speeds."""
    middle = family.problem.cycle(family.predict(np.mean(_span(family, top)))[0])
    mode = sector_of(family.problem.model.modes, middle.states, family.mode)
    return dataclasses.replace(family, mode=int(mode))


def named(
    stages: Sequence[Sequence[FamilyCurve]], asked: Sequence[FamilyCurve], top: float
) -> dict[str, FamilyCurve]:
    """Each family by name, in the order of their modes.

    Up to the scaled speed `top`, every search of a mechanism finds the same families in the same
    `stages`. They are ranked stage by stage, the smallest first. Those that begin above `top`
    follow in the order in which they begin. A family that was found only at the speeds `asked` for
    has no place in that order, and is named by its speed.
    """
    placed = [[_placed(top, family) for family in stage] for stage in (*stages, asked)]
    order = functools.cmp_to_key(functools.partial(_by_size, top))
    slow = [[family for family in stage if family.span[0] <= top] for stage in placed]
    fast = [family for stage in placed for family in stage if family.span[0] > top]
    ranked = [family for stage in slow[:-1] for family in sorted(stage, key=order)]
    ranked += sorted(fast, key=lambda f: (round(f.span[0], 4), f.swing_at(f.span[0] + 0.01)))
    names: dict[str, FamilyCurve] = {}
    for number, family in enumerate([*ranked, *sorted(slow[-1], key=order)]):
        model = family.problem.model
        stem = model.modes.labels[family.mode - 1]
        if number >= len(ranked):
            stem += f"-at-{model.speed_at(np.mean(_span(family, top))):.2g}"
        rank = 1 + sum(name.rpartition("-")[0] == stem for name in names)
        names[f"{stem}-{rank}"] = family
    return dict(sorted(names.items(), key=lambda item: item[1].mode))
