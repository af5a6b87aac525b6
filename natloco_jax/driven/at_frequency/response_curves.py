"""Curves of driven gaits in the frequency: around their folds, and onto their side branches."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...bifurcations.bracket import ParameterCurve
from ...bifurcations.detection import sign_changes
from ...orbits.branches import Run, TracedCurve, join, trace_runs
from ...orbits.continuation import Stop
from ...orbits.curve import Curve
from ...orbits.floquet.analysis import Spectrum, floquet
from ...orbits.orbit import Orbit
from ...orbits.refinement import TRUNCATION, refine_batches
from ...orbits.spectral import Grid
from ...orbits.switching import switch, symmetric_places
from ...tables import Columns
from ..effort import cycles_of, efforts
from ..motor_problem import DRIVEN_WIDTH, LOG_PERIOD, SCALARS, motor_field
from .symmetries import Symmetries

_WEIGHTS = {"shape": 1.0, "log_period": 1.0}
_STEP = 0.15
_SIDE_STEP = 0.03
_MAX_CURVES = 24
_DRAWN = 100  # frequencies on a curve, for its picture
_SAME = 5e-3  # the distance, relative to their size, within which a gait lies on a curve


class Crossing(NamedTuple):
    """Where a curve passes the frequency of this `number`, and the gait there if it was solved."""

    number: int
    place: float
    orbit: Orbit | None


@dataclasses.dataclass(frozen=True, eq=False)
class ResponseCurve(ParameterCurve):
    """A curve in the frequency. A side branch has one more `generation` than its parent."""

    index: int = LOG_PERIOD
    generation: int = 0

    def solved(self, frequencies: np.ndarray, truncation: float = TRUNCATION) -> list[Crossing]:
        """The gaits of this curve at each of `frequencies`, resolved to `truncation`."""
        problem, curve = self.problem, self.curve
        values = problem.log_period(frequencies)
        indices, places = curve.all_crossings(LOG_PERIOD, values)
        guesses = curve.at(places)[0]
        guesses[:, LOG_PERIOD] = values[indices]
        orbits: list[Orbit | None] = [None] * len(indices)
        # Rough gaits only fill in a picture, which is not worth shooting for.
        run = Run(problem, guesses, problem.axis("log_period"), may_shoot=truncation <= TRUNCATION)
        for group in refine_batches([run], truncation)[0]:
            moved = group.problem.resample(group.point, problem.grid.size) - guesses[group.rows]
            near = moved**2 @ curve.metric < (_STEP / 3) ** 2
            for row, point in zip(group.rows[near], group.point[near], strict=True):
                orbits[row] = Orbit(group.problem, point)
        return list(map(Crossing, indices.tolist(), places.tolist(), orbits))

    def outline(self, known: Sequence[Crossing]) -> Columns:
        """The main numbers at each step, and at the `known` gaits and some more, for a picture."""
        problem, curve = self.problem, self.curve
        if len(known) < _DRAWN:
            ends = problem.frequency(curve.points)
            known = [*known, *self.solved(np.geomspace(ends.min(), ends.max(), _DRAWN), 1e-3)]
        points = dict(zip(curve.arclength.tolist(), curve.points, strict=True))
        for _, place, orbit in known:
            if orbit:
                points[place] = orbit.problem.resample(orbit.point, problem.grid.size)
        places = sorted(points)
        ordered = np.array([points[place] for place in places])
        found = efforts(problem.model, cycles_of(problem, ordered))
        growth = np.interp(places, curve.arclength, self.spectra.logarithms[:, 0].real)
        own = {name: found[name] for name in ("speed", "mean_speed", "cost_of_transport", "torque")}
        return own | {"frequency": problem.frequency(ordered), "stable": growth < 0}

    @functools.cached_property
    def spectra(self) -> Spectrum:
        """The multipliers at each step, over the span of the grid."""
        model, cycles = self.problem.model, cycles_of(self.problem, self.curve.points)
        field, size = motor_field(model), np.abs(cycles.nodes / model.scale).max(axis=(1, 2))
        along = cycles.grid, cycles.nodes + model.origin(0.0), cycles.scalars, size
        with np.errstate(all="ignore"):
            kinks = field.may_kink(len(SCALARS))
            return floquet(field, *along, DRIVEN_WIDTH, resolve=False, kinks=kinks)

    def branchings(self) -> Iterator[tuple[Orbit, bool]]:
        """About where a real multiplier passes 1 with no fold, and each flip, marked as such."""
        problem, curve = self.problem, self.curve
        turns = np.diff(np.sign(curve.tangents[:, LOG_PERIOD])) != 0
        for through in (1.0, -1.0) if problem.grid.signs else (1.0,):
            test = self.spectra.characteristic(through)
            for i, j in sign_changes(test, 1e-9):
                if through < 0 or not turns[max(i - 1, 0) : j + 1].any():
                    part = test[i] / (test[i] - test[j])
                    yield self.guess(curve.arclength[[i, j]] @ [1 - part, part]), through < 0


class ResponseSearch:
    """The `curves` between two frequencies, through the gaits that are added to it.

    Attributes:
        gaps: each frequency at which a curve is known to be missing or cut short, and why.
    """

    def __init__(self, span: tuple[float, float], max_angle: float, symmetries: Symmetries) -> None:
        self.span, self._max_angle, self.symmetries = span, max_angle, symmetries
        self.curves: list[ResponseCurve] = []
        self.gaps: list[tuple[float, str]] = []

    def _limited(self, run: Run) -> Run:
        problem = run.problem
        bounds = problem.log_period(self.span[1]), problem.log_period(self.span[0])
        reach = max(self._max_angle, 1.5 * float(problem.swing(run.start)))
        limits = "log_period", bounds, reach, _STEP / 5, _STEP
        return Run(problem, run.start, run.direction, _WEIGHTS, *limits)

    def holds(self, orbit: Orbit) -> bool:
        """Whether `orbit` lies on a curve that is known."""
        period = orbit.point[LOG_PERIOD]
        guesses = (c.guess(s) for c in self.curves for s in c.curve.crossings(LOG_PERIOD, period))
        return any(self.symmetries.between(orbit, guess) < _SAME for guess in guesses)

    def add(self, orbit: Orbit) -> None:
        """Follow the curve through `orbit` both ways, and then its side branches."""
        run = Run(orbit.problem, orbit.point, orbit.problem.axis("log_period"))
        down, up = trace_runs(self._limited(run).both_ways())
        first = len(self.curves)
        self._keep(join(down, up), 0, (up.stop if up.stop is Stop.CLOSED else down.stop, up.stop))
        while first < min(len(self.curves), _MAX_CURVES):
            curve, first = self.curves[first], first + 1
            for place, flip in curve.branchings() if curve.generation < 2 else ():
                self._switch(curve, place, flip)
        for curve in self.curves[first:]:
            frequency = float(curve.problem.frequency(curve.curve.points[0]))
            self.gaps.append((frequency, "a curve was not searched for side branches"))

    def _keep(self, traced: TracedCurve, generation: int, stops: tuple[Stop, Stop]) -> None:
        """Add a curve and its mirror image, and note those of its two `stops` that cut it short."""
        problem, points = traced.problem, traced.curve.points
        if len(points) < 2:
            return
        self.curves.append(ResponseCurve(problem, traced.curve, generation=generation))
        for stop, end in zip(stops, points[[0, -1]], strict=True):
            if not stop.complete or stop is Stop.MAX_ANGLE:
                self.gaps.append((float(problem.frequency(end)), _WHY[stop]))
        if problem.grid.signs is None and self.symmetries.centre is not None:
            problem, image = self.symmetries.mirror_image(problem, traced.curve)
            if not self.holds(Orbit(problem, image.points[len(points) // 2])):
                self.curves.append(ResponseCurve(problem, image, generation=generation))

    def _switch(self, parent: ResponseCurve, orbit: Orbit, flip: bool) -> None:
        if flip:  # That is a regular point of its curve, and any other branch point is singular.
            orbit = (parent.land(orbit) or orbit).resized(orbit.size)
        for new in switch(orbit, flip, _WEIGHTS, self._limited, _SIDE_STEP, fewest=3):
            if len(new.curve) < 3:
                frequency = float(orbit.problem.frequency(orbit.point))
                self.gaps.append((frequency, "a side branch could not be started"))
                continue
            new = _until_symmetric(new, orbit.problem.grid) if flip else new
            middle = Orbit(new.problem, new.curve.points[len(new.curve) // 2])
            if not self.holds(middle):
                self._keep(new, parent.generation + 1, (Stop.RANGE, new.stop))


def _until_symmetric(side: TracedCurve, parent: Grid) -> TracedCurve:
    """A symmetry-broken curve, up to where it meets its parent and becomes its own mirror image."""
    curve = side.curve
    for place in symmetric_places(side, parent)[:1]:
        kept = curve.arclength < place - 1e-3
        point, tangent = curve.at(np.array([place - 5e-4]))
        points = np.vstack([curve.points[kept], point])
        tangents = np.vstack([curve.tangents[kept], tangent])
        return TracedCurve(side.problem, Curve(points, tangents, curve.metric), Stop.RANGE)
    return side


_WHY = {
    Stop.MAX_ANGLE: "a curve swings past the largest angle",
    Stop.TOO_LONG: "a curve winds for too long",
    Stop.NO_START: "a curve could not be continued",
    Stop.STALLED: "a curve stalls at a singular point",
    Stop.UNRESOLVED: "a curve needs more harmonics than are allowed",
}
