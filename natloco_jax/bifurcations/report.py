"""Certify and name the branches and bifurcations found."""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..gaits.gait import BaseGait
from ..gaits.symmetries import reverse_cycle
from ..orbits.cycle import Cycle
from ..progress import Progress
from .axis import Request, Scope, SpeedAxis
from .branch_search import BranchSearch, Segment
from .detection import NEAR
from .diagram import Branch, Diagram, Event
from .onsets import Onset

_SINGULAR_ENDS = ("onset", "parent", "branch-point", "period-doubling")
_MEETINGS = {"branch-point": 1, "period-doubling": 2}  # the ratio of the two periods
_BLIND = 3  # steps from a singular point within which a gait may be too ill-conditioned to certify


def unexplained(
    verdicts: Sequence[str], events: Sequence[float], folds: Sequence[float]
) -> Iterator[tuple[int, int]]:
    """Each two neighbouring rows whose stability differs, with no event to account for it.

    `events` and `folds` are fractional indices. A row without a verdict is skipped.
    """
    for i, j in itertools.pairwise(i for i, verdict in enumerate(verdicts) if verdict):
        # Right beside an event the critical multiplier may be too near the circle for a verdict.
        first, last = i - (verdicts[i] == "marginal"), j + (verdicts[j] == "marginal")
        explained = any(first <= place <= last for place in events)
        explained |= any(i - NEAR <= place <= j + NEAR for place in folds)
        if verdicts[i] != verdicts[j] and not explained:
            yield i, j


class Report:
    """The `branches` and `events` of a search at one `sign` of travel, numbered from `first`.

    Attributes:
        gaps, doubts: those of the search, and any that certifying shows.
        steady: values of the parameter, and the stability of the steady motion at each.
    """

    def __init__(self, search: BranchSearch, sign: float, first: int) -> None:
        self._search, self._axis, self._sign = search, search.axis, sign
        self.gaps = [self._remark(*gap) for gap in search.gaps]
        self.doubts = [self._remark(*doubt) for doubt in search.doubts]
        self.branches: list[Branch] = []
        self.events: list[Event] = []
        self._width = float(np.ptp(self.value(np.array(self._axis.bounds))))
        for segment in search.segments:
            if lost := segment.solved.count(None):
                why = f"{lost} gaits of the branch there did not converge"
                self.gaps.append(self._remark(self._axis.at(segment.middle), why))
            if blank := [s for s in segment.orbits if np.isnan(s.spectrum.errors).any()]:
                why = f"{len(blank)} gaits from here have no multipliers to search for events"
                self.doubts.append(self._remark(self._axis.at(blank[0]), why))
        segments, gaits = [segment for segment in search.segments if segment.orbits], []
        for done, segment in enumerate(segments):
            search.progress("certifying", done, len(segments))
            gaits.append(search.certified(segment.orbits, sign))
        _name_families(segments, gaits)
        for number, (segment, own) in enumerate(zip(segments, gaits, strict=True), first):
            self._add_branch(segment, own, number)
        for segment, branch in zip(segments, self.branches, strict=True):
            self._link(segment, branch)
        for onset in search.onsets:
            self._add_onset(onset)
        self.steady = np.zeros(0), np.zeros(0, str)
        if steady := search.steady:
            self.steady = self.value(steady.coordinates), steady.stability(backward=sign < 0)

    def value(self, coordinate: float | np.ndarray) -> np.ndarray:
        """The diagram's parameter at a `coordinate`."""
        sign = self._sign if isinstance(self._axis, SpeedAxis) else 1.0
        return sign * self._axis.value(coordinate)

    def _remark(self, coordinate: float, why: str) -> str:
        return f"{self.value(coordinate):.7g}: {why}"

    def _distance(self, value: float, period: float, other: Event) -> float:
        """How far a gait with this `value` and `period` is from an event."""
        return abs(value - other.value) / self._width + abs(np.log(period / other.period))

    def _add_branch(self, segment: Segment, gaits: list[BaseGait], number: int) -> None:
        ends = zip((0, len(gaits) - 1), segment.endings, strict=True)
        tips = [place for place, why in ends if why in _SINGULAR_ENDS]
        singular = segment.places("fold", "branch-point") + tips

        def blind(i: int) -> bool:
            near = any(abs(i - place) < _BLIND for place in singular)
            return near and gaits[i].status == "rejected:error_estimate"

        kept = [i for i in range(len(gaits)) if not blind(i)] or list(range(len(gaits)))
        coordinates = np.array([self._axis.at(orbit) for orbit in segment.orbits])
        values = self.value(coordinates[kept])
        self.branches.append(Branch(number, values, tuple(gaits[i] for i in kept), segment.endings))
        for kind, orbit, place, error, *_ in segment.specials:
            place = np.interp(place, [-1, *kept, len(gaits)], np.arange(-1, len(kept) + 1))
            cycle = self._search.cycle(orbit, self._sign)
            event = self._event(kind, self._axis.at(orbit), error, cycle)
            if not any(_one_crossing(event, e) for e in self.events if e.branch != number):
                self.events.append(dataclasses.replace(event, branch=number, place=float(place)))
        verdicts = [gait.cell("stability") * (i in kept) for i, gait in enumerate(gaits)]
        # The end of a branch accounts for a marginal row there, and for no other change.
        events = [special.place for special in segment.specials]
        events += [place + (0.5 if place else -0.5) for place in tips]
        for i, j in unexplained(verdicts, events, segment.places("fold")):
            here, there = coordinates[[i, j]]
            change = f"is {verdicts[i]} here and {verdicts[j]} at {self.value(there):.7g}"
            why = f"branch {number} {change}, with no event found between"
            self.gaps.append(self._remark(here, why))

    def _link(self, segment: Segment, branch: Branch) -> None:
        """Attach each end of a side branch to the event at which it meets its parent."""
        for end, place in ((0, -0.75), (-1, len(branch.gaits) - 0.25)):
            value, period = branch.values[end], branch.gaits[end].period
            if end == 0 and (source := segment.source):
                value = self.value(self._axis.at(source.orbit))
                period = self._search.cycle(source.orbit, 1.0).period * _MEETINGS[source.kind]
            meetings = [
                (self._distance(value, period / _MEETINGS[event.kind], event), i)
                for i, event in enumerate(self.events)
                if event.kind in _MEETINGS and event.branch != branch.number
            ]
            distance, i = min(meetings, default=(np.inf, 0))
            if distance < 0.05 and branch.endings[end] in _SINGULAR_ENDS[1:]:
                joins = (*self.events[i].joins, (branch.number, place))
                self.events[i] = dataclasses.replace(self.events[i], joins=joins)

    def _add_onset(self, onset: Onset) -> None:
        """Add its event, on the branch that starts there if one does."""
        cycle = Cycle(onset.state[None], onset.period)
        if self._sign < 0:
            cycle = reverse_cycle(self._axis.mechanism(onset.coordinate), cycle)
        event = self._event("onset", onset.coordinate, onset.error, cycle)
        ends = [
            (self._distance(branch.values[end], branch.gaits[end].period, event), branch.number, at)
            for branch in self.branches
            for end, at in ((0, -0.5), (-1, len(branch.gaits) - 0.5))
            if branch.endings[end] == "onset"
        ]
        distance, number, place = min(ends, default=(np.inf, 0, 0.0))
        born = dataclasses.replace(event, branch=number, place=place)
        self.events.append(born if distance < 0.2 else event)

    def _event(self, kind: str, coordinate: float, error: float, cycle: Cycle) -> Event:
        """An event that lies on no branch yet."""
        value = float(self.value(coordinate))
        error = max(abs(float(self.value(coordinate + error)) - value), 1e-15 * abs(value))
        swing, mean_speed, speed = self._search.measured(coordinate, cycle)
        numbers = value, error, float(cycle.period), swing
        return Event(kind, *numbers, 0, 0.0, cycle, mean_speed=mean_speed, speed=speed)


def _one_crossing(event: Event, other: Event) -> bool:
    """Whether two events on different branches are one branch point, which each of them finds."""
    near = np.allclose([other.value, other.period], [event.value, event.period], 1e-5, 0)
    return near and event.kind == other.kind == "branch-point"


def diagram_of(
    request: Request, kind: type[BranchSearch], scope: Scope, progress: Progress
) -> Diagram:
    """Carry out a `request`, by this `kind` of search."""
    mechanism, parameter, bounds, axes, speed, frequency = request
    searches = functools.cache(lambda axis: kind(axis, scope, progress))
    reports: list[Report] = []
    branches: tuple[Branch, ...] = ()
    for axis, sign in axes:
        reports.append(Report(search := searches(axis), sign, first=len(branches) + 1))
        branches += tuple(reports[-1].branches)
    gaps = tuple(f"Missing at {parameter} = {gap}." for own in reports for gap in own.gaps)
    doubts = [f"Incomplete at {parameter} = {doubt}." for own in reports for doubt in own.doubts]
    count = sum(len(axis.coordinates(scope.probes)) for axis, _ in axes)
    searched = (
        f"Searched from {search.starts.format(count=count, angle=search.max_angle)}, and side "
        f"branches to depth {scope.depth}{', except as follows' if doubts else ''}."
    )
    values, words = map(np.concatenate, zip(*(report.steady for report in reports), strict=True))
    events = sorted((e for report in reports for e in report.events), key=lambda e: e.value)
    steady, driven = (np.sort(values), words[np.argsort(values)]), search.steady is None
    found = branches, tuple(events), steady, gaps, (searched, *doubts)
    return Diagram(mechanism, parameter, bounds, speed, *found, driven, frequency)


def _name_families(segments: list[Segment], gaits: list[list[BaseGait]]) -> None:
    """Name each part between folds by its mode and rank in size. `s` marks a side branch."""
    found = []
    for segment, own in zip(segments, gaits, strict=True):
        cuts = [0, *(int(place) + 1 for place in segment.places("fold")), len(own)]
        for part in filter(None, itertools.starmap(range, itertools.pairwise(cuts))):
            middle = own[part[len(part) // 2]]
            stem = f"{middle.family}-{'s' * segment.generation}"
            found.append((middle.joint_ptp, stem, own, part))
    ranks: Counter[str] = Counter()
    for _, stem, own, part in sorted(found, key=lambda item: item[0]):
        ranks[stem] += 1
        for i in part:
            own[i] = dataclasses.replace(own[i], family=f"{stem}{ranks[stem]}")
