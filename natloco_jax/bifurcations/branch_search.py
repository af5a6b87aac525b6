"""A growing set of branches: each is traced, cut to the range, and searched for side branches."""

import abc
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._runtime.batches import spread
from ..gaits.joint_limits import cycle_room, is_limited
from ..gaits.search.backbones import SMALLEST_SWING
from ..gaits.states import along
from ..gaits.symmetries import reverse_cycle
from ..orbits.branches import Run, TracedCurve, join, trace_runs
from ..orbits.continuation import Stop
from ..orbits.cycle import Cycle, drift_of, periodic_part
from ..orbits.orbit import Orbit
from ..orbits.peaks import extremes_of
from ..orbits.spectral import Grid
from ..orbits.switching import switch, symmetric_places
from ..progress import Progress
from .axis import Axis, Scope
from .bracket import ParameterCurve
from .detection import Special, special_points, with_tongues
from .onsets import Onset, SteadyMotion

STEP = 0.08
"""The longest step, in the metric of the axis."""

_FEWEST_STEPS = 8
TRUNCATION = 1e-5
"""The relative size of the last harmonics with which a curve is started."""

_BRANCHING = ("branch-point", "period-doubling")


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    """The part of `path` between two arclengths, with a word for why it stops at each.

    A side branch starts at the special point `source` of a segment of the `generation` before.
    """

    axis: Axis
    path: ParameterCurve
    span: tuple[float, float]
    endings: tuple[str, str]
    generation: int = 0
    source: Special | None = None

    def holds(self, orbit: Orbit) -> bool:
        """Whether `orbit` lies on this segment."""
        curve, index = self.path.curve, self.path.index
        places = [*curve.crossings(index, orbit.point[index]), *curve.folds(index), *self.span]
        places = np.clip(places, self.span[0] - STEP, self.span[1] + STEP).tolist()
        orbits = orbit, *map(self.path.guess, places)
        sought, *known = (np.append(self.axis.features(own), own.point[index]) for own in orbits)
        return any(np.abs(own - sought).max() < 3e-3 for own in known)

    @functools.cached_property
    def solved(self) -> list[Orbit | None]:
        """The gait at each step, or None where it could not be solved in full."""
        curve, (first, last) = self.path.curve, self.span
        margin = min(STEP / 20, (last - first) / 100)
        inner = (curve.arclength > first + margin) & (curve.arclength < last - margin)
        knots = np.concatenate([[first], curve.arclength[inner], [last]])
        parts = -(-_FEWEST_STEPS // (len(knots) - 1))
        steps = np.arange(parts * (len(knots) - 1) + 1) / parts
        places = np.interp(steps, np.arange(len(knots)), knots)
        endings = dict(zip(self.span, self.endings, strict=True))

        def solve(place: float) -> Orbit | None:
            guess = self.path.guess(place)
            edge = min(self.axis.bounds, key=lambda end: abs(end - self.axis.at(guess)))
            orbit = self.path.land(guess, edge if endings.get(place) == "range" else None)
            if orbit and endings.get(place) == "parent":  # Its tangent needs its own Jacobian.
                orbit = self.path.land(orbit) or orbit
            return orbit if orbit and len(orbit.spectrum.errors) else None

        return list(spread(solve, places))

    @functools.cached_property
    def orbits(self) -> list[Orbit]:
        """The gaits that were solved."""
        return with_tongues(self.path, [orbit for orbit in self.solved if orbit is not None])

    @functools.cached_property
    def specials(self) -> list[Special]:
        """The special points."""
        return special_points(self.path, self.orbits)

    @property
    def middle(self) -> Orbit:
        """A guess at the gait half way along it."""
        return self.path.guess(sum(self.span) / 2)

    def places(self, *kinds: str) -> list[float]:
        """The fractional index, among its `orbits`, of each special point of these `kinds`."""
        return [special.place for special in self.specials if special.kind in kinds]


class BranchSearch(abc.ABC):
    """The search along one axis. A subclass finds the first gaits of its kind, and certifies them.

    Attributes:
        starts: what it starts from, in words, with fields for the `count` and the largest `angle`.
        segments: the curves of gaits.
        steady, onsets: the steady motion and its Hopf points, which only natural gaits have.
        gaps: each (coordinate, sentence) at which a branch is known to be missing.
        doubts: each (coordinate, sentence) at which the search fell short, so one may be.
    """

    starts: str

    def __init__(self, axis: Any, scope: Scope, progress: Progress) -> None:
        self.axis, self.max_angle, self._depth = axis, scope.max_angle, scope.depth
        self.progress, self._done = progress, 0
        self.segments: list[Segment] = []
        self.steady: SteadyMotion | None = None
        self.onsets: list[Onset] = []
        self.gaps: list[tuple[float, str]] = []
        self.doubts: list[tuple[float, str]] = []
        self._search(scope.probes)

    @abc.abstractmethod
    def _search(self, probes: int) -> None:
        """Find gaits at so many values, `_follow` each, and `_branch_off`."""

    @abc.abstractmethod
    def certified(self, orbits: list[Orbit], sign: float) -> list[Any]:
        """A gait for each of the `orbits` of a segment, with this `sign` of travel."""

    def ground_speed(self, coordinate: float, cycle: Cycle) -> float:
        """The progress over the ground of an event's `cycle`, if it is driven."""
        return np.nan

    def measured(self, coordinate: float, cycle: Cycle) -> tuple[float, float, float]:
        """The joint range, the mean speed and the `ground_speed` of an event's `cycle`."""
        mechanism = self.axis.mechanism(coordinate)
        fine = cycle.resample(max(len(cycle.states), 64))
        low, high = extremes_of(periodic_part(fine).states[:, : mechanism.joints])
        swing = float(max(*(high - low), *np.abs(drift_of(cycle))))
        mean_speed = float(along(type(mechanism).forward_speed, mechanism, fine.states).mean())
        return swing, mean_speed, self.ground_speed(coordinate, cycle)

    def cycle(self, orbit: Orbit, sign: float) -> Cycle:
        """The cycle of `orbit`, or its time reversal if the `sign` of travel is negative."""
        cycle = orbit.problem.cycle(orbit.point)
        return cycle if sign > 0 else reverse_cycle(self.axis.mechanism(self.axis.at(orbit)), cycle)

    def _side_start(self, run: Run, special: Special) -> Run:
        """The `run` that leaves a `special` point, on the nodes that it needs."""
        return run.resized(run.problem.coarsest(run.start, TRUNCATION))

    def _limited(self, run: Run) -> Run:
        """The same `run`, within the range of the axis and the largest angle."""
        bounds = self.axis.bounds[0] - 1e-9, self.axis.bounds[1] + 1e-9
        limits = self.axis.scalar, bounds, self.max_angle, STEP / 4, STEP
        return Run(run.problem, run.start, run.direction, self.axis.weights, *limits)

    def _add(self, segment: Segment) -> None:
        if segment.span[1] - segment.span[0] > 1e-6:
            self.segments.append(segment)

    def _missing(self, orbit: Orbit, why: str) -> None:
        self.gaps.append((self.axis.at(orbit), why))

    def _follow(self, start: Orbit, origin: str | None = None, parent: Grid | None = None) -> bool:
        """Add the segment through `start`, unless it is known. False if it cannot be traced.

        The tangent of `start` is the normal of the plane in which to find it. With the name of an
        `origin` the segment runs one way only.
        """
        if any(segment.holds(start) for segment in self.segments):
            return True
        run = self._limited(Run(start.problem, start.point, start.tangent))
        back = dataclasses.replace(run, direction=-run.direction, max_points=640)
        up, *down = trace_runs([run] if origin else [run, back])
        if new := self._cut(up, origin or down[0], parent):
            self._add(new)
        return new is not None

    def _branch_off(self) -> None:
        """Locate the special points of each new segment, and follow what leaves them."""
        while self._done < len(self.segments):  # Side branches join the list as it is read.
            segment = self.segments[self._done]
            self.progress("locating", self._done, len(self.segments))
            self._done += 1
            for special in segment.specials:
                if segment.generation < self._depth and special.kind in _BRANCHING:
                    self._switch(segment, special)

    def _switch(self, segment: Segment, special: Special) -> None:
        def prepare(run: Run) -> Run:
            return self._limited(self._side_start(run, special))

        # An autonomous doubled branch needs no watching: its first harmonic vanishes as it returns.
        problem = special.orbit.problem
        watched = special.flip and (problem.grid.signs or not problem.autonomous)
        # The two edges of a tongue have branches that look alike. A flip's branch has been traced
        # already only if it came back to a parent.
        others = [own for own in self.segments if own is not segment]
        others = [own for own in others if not special.flip or "parent" in own.endings]
        for branch in switch(special.orbit, special.flip, self.axis.weights, prepare):
            new = self._cut(branch, special.kind, problem.grid if watched else None)
            if new is None:
                self._missing(special.orbit, f"the branch of a {special.kind} could not be started")
            elif not any(other.holds(new.middle) for other in others):
                generation = segment.generation + 1
                self._add(dataclasses.replace(new, generation=generation, source=special))
        if special.multiple:
            why = "several multipliers cross at once, so more branches may leave"
            self.doubts.append((self.axis.at(special.orbit), why))

    def _cut(self, up: TracedCurve, down: TracedCurve | str, parent: Grid | None) -> Segment | None:
        """The wanted part of the curve that runs `up` and `down` from one start, if there is one.

        If it runs one way only, `down` is the name of its origin. It ends where it regains the
        symmetry of the grid `parent`.
        """
        whole, behind, origin = up, 0, down if isinstance(down, str) else up.stop.word
        if isinstance(down, TracedCurve) and up.stop is not Stop.CLOSED:
            whole, behind, origin = join(down, up), max(len(down.curve) - 1, 0), down.stop.word
        curve, index = whole.curve, whole.problem.index(self.axis.scalar)
        if len(curve) < 2:
            return None
        # A start on an end of the range counts as just inside it.
        middle = curve.arclength[min(behind, len(curve) - 1)]
        inward = sum(self.axis.bounds) / 2 - curve.at(middle)[0][index]
        middle += 1e-7 * np.sign(inward * curve.at(middle)[1][index]) * (not isinstance(down, str))
        first, last = (0.0, origin), (curve.arclength[-1], up.stop.word)
        for place, why, short in self._limits(whole, parent):
            if place < middle:
                first = max(first, (min(place + short, middle), why), key=lambda end: end[0])
            else:
                last = min((max(place - short, middle), why), last, key=lambda end: end[0])
        path = ParameterCurve(whole.problem, curve, index)
        return Segment(self.axis, path, (first[0], last[0]), (first[1], last[1]))

    def _limits(self, whole: TracedCurve, parent: Grid | None) -> Iterator[tuple[Any, str, float]]:
        """Each place past which the curve is not wanted, why, and how far short of it to stop."""
        curve, problem, index = whole.curve, whole.problem, whole.problem.index(self.axis.scalar)
        for bound in self.axis.bounds:
            yield from ((s, "range", 0.0) for s in curve.crossings(index, bound))
        fine = np.linspace(0, curve.arclength[-1], 16 * len(curve))
        wide = problem.swing(curve.at(fine)[0]) > self.max_angle
        yield from ((s, "max-angle", 0.0) for s in fine[np.flatnonzero(np.diff(wide))])
        if is_limited(mechanism := problem.model.mechanism):

            def room(s: float) -> float:
                return cycle_room(mechanism, problem.cycle(curve.at(s)[0]))

            for step in np.flatnonzero(np.diff([room(s) < 0 for s in curve.arclength])):
                yield brentq(room, *curve.arclength[step : step + 2], xtol=1e-7), "limit", 1e-5
        natural = "amplitude" in problem.unknowns
        for s in curve.crossings(problem.index("amplitude"), 0.0) if natural else ():
            motion = problem.split(curve.at(s)[0])[0].std(axis=0).max()
            # If the motion outlives its first harmonic, the cycle covers a shorter one.
            yield s, "onset" if motion < 20 * SMALLEST_SWING else "parent", STEP / 16
        for s in symmetric_places(whole, parent) if parent else ():
            yield s, "parent", STEP / 16
