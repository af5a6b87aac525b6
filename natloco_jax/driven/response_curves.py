"""Curves of driven gaits in the frequency: around their folds, and onto their side branches."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..bifurcations.detection import Special, sign_changes
from ..bifurcations.parameter_curve import ParameterCurve
from ..bifurcations.switching import departure, symmetric_places
from ..gaits.certificate.judge import Cycles
from ..gaits.symmetries import keeps_symmetry
from ..orbits.branches import Run, TracedCurve, join, trace_runs
from ..orbits.continuation import Stop
from ..orbits.curve import Curve
from ..orbits.floquet.analysis import Spectrum, floquet
from ..orbits.orbit import Orbit
from ..orbits.refinement import TAIL, refine_batches
from ..orbits.spectral import Grid, interpolation_matrix
from ..tables import Columns
from .effort import efforts
from .motor_problem import DRIVEN_WIDTH, LOG_PERIOD, SCALARS, MotorProblem, motor_field

_WEIGHTS = {"shape": 1.0, "log_period": 1.0}
_STEP = 0.15
_SIDE_STEPS = (0.03, 0.008, 0.002, 0.0005)
_MAX_CURVES = 24
_DRAWN = 100  # frequencies on a curve, for its picture
_SAME = 5e-3  # the distance, relative to their size, within which a gait lies on a curve


def distance(first: Orbit, second: Orbit) -> float:
    """Between the states at the start of the motors' periods, relative to the first's motion."""
    if first.problem.fixed["periods"] != second.problem.fixed["periods"]:
        return np.inf
    ours, theirs = (
        orbit.problem.grid.unfold(orbit.problem.split(orbit.point)[0]) for orbit in (first, second)
    )
    starts = ours[:1]
    if (periods := int(first.problem.fixed["periods"])) > 1:
        starts = interpolation_matrix(len(ours), np.arange(periods) / periods) @ ours
    return float(np.abs(starts - theirs[0]).max(axis=1).min() / (np.abs(ours).max() + 1e-300))


def mirror_image(traced: TracedCurve) -> TracedCurve:
    """The curve of the gaits that circle the other way: mirrored, and half a period on."""
    problem, curve = traced.problem, traced.curve

    def image(vectors: np.ndarray) -> np.ndarray:
        nodes, scalars = problem.split(vectors)
        signs = np.array(problem.model.mechanism.mirror_signs)
        return problem.join(np.roll(nodes, problem.grid.size // 2, axis=-2) * signs, scalars)

    return TracedCurve(
        problem, Curve(image(curve.points), image(curve.tangents), curve.metric), traced.stop
    )


class Crossing(NamedTuple):
    """Where a curve passes the frequency numbered `lane`, and the gait there if it was solved."""

    lane: int
    place: float
    orbit: Orbit | None


@dataclasses.dataclass(frozen=True, eq=False)
class ResponseCurve:
    """A `traced` curve between two arclengths, and why it `stops` at each.

    A side branch has one more `generation` than the curve that it leaves.
    """

    traced: TracedCurve
    stops: tuple[Stop, Stop]
    generation: int = 0

    def solved(self, frequencies: np.ndarray, tail: float = TAIL) -> list[Crossing]:
        """The gaits of this curve at each of `frequencies`, resolved to `tail`."""
        problem, curve = self.traced.problem, self.traced.curve
        values = problem.log_period(frequencies)
        lanes, places = curve.all_crossings(LOG_PERIOD, values)
        guesses = curve.at(places)[0]
        guesses[:, LOG_PERIOD] = values[lanes]
        orbits: list[Orbit | None] = [None] * len(lanes)
        # Rough gaits only fill in a picture, which is not worth shooting for.
        run = Run(problem, guesses, problem.axis("log_period"), may_shoot=tail <= TAIL)
        for group in refine_batches([run], tail)[0]:
            moved = group.problem.resample(group.points, problem.grid.size) - guesses[group.rows]
            near = moved**2 @ curve.metric < (_STEP / 3) ** 2
            for row, point in zip(group.rows[near], group.points[near], strict=True):
                orbits[row] = Orbit(group.problem, point)
        return list(map(Crossing, lanes.tolist(), places.tolist(), orbits))

    def outline(self, known: Sequence[Crossing]) -> Columns:
        """The main numbers at each step, and at the `known` gaits and some more, for a picture."""
        problem, curve = self.traced.problem, self.traced.curve
        if len(known) < _DRAWN:
            ends = problem.frequency(curve.points)
            known = [*known, *self.solved(np.geomspace(ends.min(), ends.max(), _DRAWN), 1e-3)]
        points = dict(zip(curve.arclength.tolist(), curve.points, strict=True))
        points |= {
            c.place: c.orbit.problem.resample(c.orbit.point, problem.grid.size)
            for c in known
            if c.orbit
        }
        places = sorted(points)
        ordered = np.array([points[place] for place in places])
        found = efforts(problem.model, cycles_of(problem, ordered))
        growth = np.interp(places, curve.arclength, self.spectra.logarithms[:, 0].real)
        own = {name: found[name] for name in ("mean_speed", "cost_of_transport", "torque")}
        return own | {"frequency": problem.frequency(ordered), "stable": growth < 0}

    def guesses(self, frequency: float) -> list[tuple[float, Orbit]]:
        """Each arclength at which the curve passes `frequency`, and a guess at the gait there."""
        problem, curve = self.traced.problem, self.traced.curve
        places = curve.crossings(LOG_PERIOD, problem.log_period(frequency))
        return [(place, Orbit(problem, *curve.at(place))) for place in places]

    def holds(self, orbit: Orbit) -> bool:
        """Whether `orbit` lies on this curve."""
        guesses = self.guesses(float(orbit.problem.frequency(orbit.point)))
        return any(distance(orbit, guess) < _SAME for _, guess in guesses)

    @functools.cached_property
    def spectra(self) -> Spectrum:
        """The multipliers at each step, over the span of the grid."""
        cycles = cycles_of(self.traced.problem, self.traced.curve.points)
        model, size = (
            self.traced.problem.model,
            np.abs(cycles.nodes / self.traced.problem.model.scale).max(axis=(1, 2)),
        )
        states = cycles.nodes + model.origin(0.0)
        with np.errstate(all="ignore"):
            return floquet(
                motor_field(model),
                cycles.grid,
                states,
                cycles.scalars,
                size,
                DRIVEN_WIDTH,
                1e-9,
                False,
                motor_field(model).may_kink(len(SCALARS)),
            )

    def branchings(self) -> Iterator[Special]:
        """About where a real multiplier passes 1 with no fold, or a symmetry breaks at -1."""
        problem, curve = self.traced.problem, self.traced.curve
        multipliers = np.exp(
            self.spectra.logarithms.real.clip(max=50) + 1j * self.spectra.logarithms.imag
        )
        turns = np.diff(np.sign(curve.tangents[:, LOG_PERIOD])) != 0
        for through in (1.0, -1.0) if problem.grid.signs else (1.0,):
            test = np.prod((multipliers - through) / (1 + np.abs(multipliers)), axis=1).real
            for i, j in sign_changes(test, 1e-9):
                if through < 0 or not turns[max(i - 1, 0) : j + 1].any():
                    part = test[i] / (test[i] - test[j])
                    place = np.asarray((1 - part) * curve.arclength[i] + part * curve.arclength[j])
                    orbit = Orbit(problem, *curve.at(place))
                    yield Special("branch-point", orbit, i + part, 0.0, flip=through < 0)


def cycles_of(problem: MotorProblem, points: np.ndarray, first: int = 0) -> Cycles:
    """`points` for the certificate, as the lanes from `first` on."""
    nodes, scalars = problem.split(points)
    named = problem.named(scalars[:, None])
    period, scale = problem.period(named), problem.scale_at(named)
    more = (np.full(len(points), problem.fixed["periods"]),)
    lanes = first + np.arange(len(points))
    return Cycles(lanes, problem.grid, nodes * scale[:, None], period[:, 0], more)


class ResponseSearch:
    """The `curves` between two frequencies, through the gaits that are added to it.

    Attributes:
        gaps: each frequency at which a curve is known to be missing or cut short, and why.
    """

    def __init__(self, low: float, high: float, max_angle: float) -> None:
        self.span, self._max_angle = (low, high), max_angle
        self.curves: list[ResponseCurve] = []
        self.gaps: list[tuple[float, str]] = []

    def _run(self, start: Orbit, direction: np.ndarray) -> Run:
        problem = start.problem
        bounds = problem.log_period(self.span[1]), problem.log_period(self.span[0])
        reach = max(self._max_angle, 1.5 * float(problem.swing(start.point)))
        return Run(
            problem, start.point, direction, _WEIGHTS, "log_period", bounds, reach, _STEP / 5, _STEP
        )

    def holds(self, orbit: Orbit) -> bool:
        """Whether `orbit` lies on a curve that is known."""
        return any(curve.holds(orbit) for curve in self.curves)

    def add(self, orbit: Orbit) -> None:
        """Follow the curve through `orbit` both ways, and then its side branches."""
        down, up = trace_runs(self._run(orbit, orbit.problem.axis("log_period")).both_ways())
        first = len(self.curves)
        self._keep(
            ResponseCurve(
                join(down, up), (up.stop if up.stop is Stop.CLOSED else down.stop, up.stop)
            )
        )
        while first < min(len(self.curves), _MAX_CURVES):
            curve, first = self.curves[first], first + 1
            for special in curve.branchings() if curve.generation < 2 else ():
                self._switch(curve, special)
        for curve in self.curves[first:]:
            frequency = float(curve.traced.problem.frequency(curve.traced.curve.points[0]))
            self.gaps.append((frequency, "a curve was not searched for side branches"))

    def _keep(self, curve: ResponseCurve) -> None:
        problem, points = curve.traced.problem, curve.traced.curve.points
        if len(points) < 2:
            return
        self.curves.append(curve)
        for stop, end in zip(curve.stops, points[[0, -1]], strict=True):
            if not stop.complete or stop is Stop.MAX_ANGLE:
                self.gaps.append((float(problem.frequency(end)), _WHY[stop]))
        mechanism, whole = problem.model.mechanism, problem.grid.signs is None
        if whole and mechanism.mirrored and problem.fixed["periods"] % 2:
            image = dataclasses.replace(curve, traced=mirror_image(curve.traced))
            middle = Orbit(problem, image.traced.curve.points[len(points) // 2])
            cycle = problem.cycle(middle.point)
            scalars = np.array([cycle.period, problem.fixed["periods"]])
            if keeps_symmetry(motor_field(problem.model), scalars, cycle) and not self.holds(
                middle
            ):
                self.curves.append(image)

    def _switch(self, parent: ResponseCurve, special: Special) -> None:
        traced = parent.traced
        path = ParameterCurve(traced.problem, traced.curve, LOG_PERIOD)
        # A flip is a regular point of its parent, and any other branch point is a singular one.
        landed = path.land(special.orbit) if special.flip else None
        orbit = landed.resized(special.orbit.size) if landed else special.orbit
        side = departure(path, special._replace(orbit=orbit), np.asarray)
        normal = side.problem.metric(**_WEIGHTS) * side.tangent
        for sign in (1.0,) if special.flip else (1.0, -1.0):
            starts = (
                Orbit(side.problem, side.point + sign * step * side.tangent) for step in _SIDE_STEPS
            )
            runs = (self._run(start, sign * normal) for start in starts)
            new = next((c for run in runs if len((c := trace_runs([run])[0]).curve) > 2), None)
            if new is None:
                frequency = float(side.problem.frequency(side.point))
                self.gaps.append((frequency, "a side branch could not be started"))
                continue
            new = _until_symmetric(new, traced.problem.grid) if special.flip else new
            middle = Orbit(new.problem, new.curve.points[len(new.curve) // 2])
            if not self.holds(middle):
                self._keep(ResponseCurve(new, (Stop.RANGE, new.stop), parent.generation + 1))


def _until_symmetric(side: TracedCurve, parent: Grid) -> TracedCurve:
    """A symmetry-broken curve, up to where it meets its parent and becomes its own mirror image."""
    curve = side.curve
    for place in symmetric_places(side.problem, curve, parent)[:1]:
        kept = curve.arclength < place - 1e-3
        ends = curve.at(np.array([place - 5e-4]))
        points, tangents = (
            np.vstack([old[kept], end])
            for old, end in zip((curve.points, curve.tangents), ends, strict=True)
        )
        return TracedCurve(side.problem, Curve(points, tangents, curve.metric), Stop.RANGE)
    return side


_WHY = {
    Stop.MAX_ANGLE: "a curve swings past the largest angle",
    Stop.TOO_LONG: "a curve winds for too long",
    Stop.NO_START: "a curve could not be continued",
    Stop.STALLED: "a curve stalls at a singular point",
    Stop.UNRESOLVED: "a curve needs more harmonics than are allowed",
}
