"""The search for every family of a mechanism: on its modes' backbones first, and then off them."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ..._runtime.batches import meanwhile
from ...mechanics.model import Model
from ...orbits.continuation import Stop
from ...orbits.orbit import Orbit
from .backbones import Backbone, Probe, Search
from .census import Census, check_max_angle
from .family_curves import FamilyCurve, trace_families
from .free_runs import RUNS, Recurrence, free_runs
from .growth import with_growth
from .names import named
from .neutral import confirmed, curves_by_amplitude
from .rests import other_rests
from .search_problem import PACE
from .searches import run_searches
from .side_branches import side_seeds
from .strays import at_speeds, lies_on, rough_orbit, search_through
from .twins import unequal_swings
from .windows import unsearched_speeds

PROBES = (0.1, 0.7, 2.0, 5.0, 14.0, 40.0)
"""Speeds that are always searched, as multiples of the mechanism's natural speed."""

_RUN_SPEEDS = np.array([0.7, 2.0, 5.0, 14.0])
_RUN_PERIODS, _FURTHER_PERIODS = 100, 400
_WIDEST_START = 2.0  # radians
_ASKED_PROBES = 8
_WIDEST_GAP = 5.0  # the largest ratio of two speeds, above the fixed ones
_ROUNDS = 12
_WINDOW_WORK = 5000  # for each line: a minute or two with four bodies
_MAX_STRAYS = 4
_SETTLED = 1e-4  # a change over one period, under which a run counts as on a gait


def _asked_speeds(model: Model, speeds: np.ndarray) -> list[float]:
    """The speeds asked for that are searched too: all of a few, or the ends of many."""
    fixed = np.array(PROBES) * model.speed
    paces = np.unique(model.pace(np.abs(speeds)))
    paces = paces[paces > 1e-3]
    if len(paces) > _ASKED_PROBES:
        paces = paces[[0, -1]] if paces[0] > model.pace(fixed[0]) else paces[-1:]
    asked = [float(v) for v in model.speed_at(paces) if not np.isclose(v, fixed, atol=0).any()]
    rungs = itertools.takewhile(
        lambda speed: 1.5 * speed < max(asked, default=0.0),
        (float(fixed[-1] * _WIDEST_GAP**k) for k in itertools.count(1)),
    )
    return sorted({*asked, *rungs})


def _work(search: Search) -> float:
    """What a backbone cost to follow, in points of 96 nodes."""
    return sum(len(part.curve) * (part.problem.grid.size / 96) ** 2 for part in search.stretches)


class _Searching:
    """A census under way. A line is one backbone, as it was searched at each of its speeds."""

    def __init__(self, model: Model, speeds: np.ndarray, max_angle: float) -> None:
        self.model, self.max_angle = model, max_angle
        self.fixed = [float(ratio * model.speed) for ratio in PROBES]
        self.asked = _asked_speeds(model, speeds)
        self.paces = 0.0, float(model.pace(max(self.fixed[-1], np.abs(speeds).max())))
        self.lines: list[list[Search]] = []
        self.reports: dict[Search, Backbone] = {}
        self.curves: list[FamilyCurve] = []
        self.notes: list[str] = []

    def report(self, search: Search) -> Backbone:
        if search not in self.reports:
            self.reports[search] = with_growth(search)
        return self.reports[search]

    def amend(self, search: Search, complete: bool, ending: str) -> None:
        """Overrule what `search` says of its own backbone."""
        report = self.report(search)
        self.reports[search] = dataclasses.replace(report, complete=complete, ending=ending)

    def families(self, seeds: Iterable[tuple[int, Orbit]]) -> list[FamilyCurve]:
        """The families through `seeds` that are not yet known."""
        ordered = sorted(seeds, key=lambda seed: round(seed[1].point[PACE], 9))
        new, stranded = trace_families(ordered, self.paces, self.max_angle, self.curves)
        self.curves += new
        for _, seed in stranded:
            owners = [s for line in self.lines for s in line if any(o is seed for o in s.seeds)]
            for search in owners:
                self.amend(search, False, "has a gait that could not be continued")
            if not owners:
                self.doubt("a gait off the backbones could not be continued", seed.point[PACE])
        return new

    def families_on(self, searches: Iterable[Search]) -> list[FamilyCurve]:
        return self.families((s.probe.mode, seed) for s in searches for seed in s.gaits)

    def doubt(self, what: str, pace: float) -> None:
        self.notes.append(f"Near speed {self.model.speed_at(pace):.3g}, {what}.")

    def from_rests(self, rests: Sequence[tuple[float, ...] | None]) -> list[list[Search]]:
        """The new lines of each mode about each of `rests`, where None is the model's own."""
        modes, speeds = range(1, self.model.mechanism.joints + 1), self.fixed + self.asked
        probes = [Probe(self.model, mode, speeds, rest) for rest in rests for mode in modes]
        lines = run_searches(probes, self.max_angle)
        self.lines += map(confirmed, lines)
        return lines

    def windows(self, lines: list[list[Search]], fast: bool) -> list[Search]:
        """Search `lines` wherever the exchange may reach zero between two of their speeds.

        That is among the fixed speeds, or above them if `fast`.
        """
        top, added, spent = self.fixed[-1], [], np.zeros(len(lines))
        for done in range(_ROUNDS + 1):
            probes = []
            for line, work in zip(lines, spent, strict=True):
                own = [s for s in line if fast or (s.speed <= top and s.speed not in self.asked)]
                speeds = unsearched_speeds(list(map(self.report, own)), self.model.speed)
                probe = line[0].probe._replace(speeds=[v for v in speeds if (v > top) == fast])
                if probe.speeds and (work > _WINDOW_WORK or done == _ROUNDS):
                    self._give_up(probe, own)
                    probe = probe._replace(speeds=[])
                probes.append(probe)
            if not any(probe.speeds for probe in probes):
                break
            for number, new in enumerate(run_searches(probes, self.max_angle)):
                lines[number] += new
                added += new
                spent[number] += sum(map(_work, new))
        return added

    def _give_up(self, probe: Probe, searched: Sequence[Search]) -> None:
        """List the speeds of `probe`, and count the backbone nearest to each as incomplete."""
        for speed in probe.speeds:
            nearest = min(searched, key=lambda s: abs(np.log(s.speed / speed)))
            if self.report(nearest).complete:
                self.amend(nearest, False, "may have gaits at a speed nearby that was not searched")
        left = ", ".join(f"{speed:.3g}" for speed in probe.speeds)
        note = (
            f"Mode {probe.mode} takes too long to follow at every speed where a narrow window of "
            f"gaits may lie. To search those, ask for {left}."
        )
        self.notes += [note] * (note not in self.notes)

    def strays(self, runs: Iterable[Recurrence]) -> Iterable[Search]:
        """A search through each cycle of `runs` that is off the backbones, or an unknown gait."""
        searched: list[Search] = []
        for cycle, change in runs:
            mode, guess = rough_orbit(self.model, cycle)
            if guess.problem.swing(guess.point) > self.max_angle or guess.point[PACE] < 1e-3:
                continue
            lines = [[s for s in line if s.speed not in self.asked] for line in self.lines]
            if any(line and line[0].neutral and lies_on(line, guess) for line in lines):
                continue
            known = any(lies_on(line, guess) for line in [*lines, *([s] for s in searched)] if line)
            if known and (change > _SETTLED or any(f.holds(guess) < 0.02 for f in self.curves)):
                continue
            if len(searched) < _MAX_STRAYS:
                searched += search_through([(mode, guess)], self.max_angle)
                yield searched[-1]

    def beyond_barriers(self) -> list[Search]:
        """Search the swings that pass over a barrier of the springs, if a run finds one of them."""
        stopped = [s for line in self.lines for s in line if s.blocked and s.speed in self.fixed]
        least = min((search.reached for search in stopped), default=np.inf)
        if least >= self.max_angle:
            return []
        swings = np.array([0.3, 0.9]) * min(self.max_angle, max(3 * least, _WIDEST_START))
        crawl = np.array(self.fixed[:1])
        runs, found = free_runs(self.model, crawl, swings, 3, 1.5 * self.max_angle), []
        for first in self.strays(runs):
            if first.stop is Stop.MAX_ANGLE and first.stretches:
                line = search_through(at_speeds(first, self.fixed + self.asked), self.max_angle)
                for search in line:  # Its speed has been through a pace and back.
                    search.speed = min(self.fixed + self.asked, key=lambda v: abs(v - search.speed))
                    self._join_up(search)
                self.lines += [confirmed(line)] * bool(line)
                found += line
        return found

    def _join_up(self, outer: Search) -> None:
        """Count as complete each backbone that `outer` takes up again beyond its barrier."""
        if outer.narrowest is not Stop.BARRIER:
            return
        for search in itertools.chain(*self.lines):
            if search.blocked and (search.probe.mode, search.speed) == (
                outer.probe.mode,
                outer.speed,
            ):
                ending = "comes to a standstill on a barrier, and the swings beyond were searched"
                self.amend(search, True, ending)

    def beside_twins(self, searches: Iterable[Search]) -> list[Search]:
        sides = unequal_swings(searches)
        for side in sides:
            if not (report := side.report()[0]).complete:
                what = f"a backbone on which equal joints swing unequally {report.ending}"
                self.doubt(what, float(self.model.pace(side.speed)))
        return sides

    def side_branches(self, curves: Iterable[FamilyCurve]) -> list[tuple[int, Orbit]]:
        seeds = []
        for family in curves:
            for pace, seed in side_seeds(family):
                if seed is None:
                    self.doubt("a family loses its symmetry, but its branch was not found", pace)
                elif 0 < seed.point[PACE] < self.paces[1]:
                    seeds.append((family.mode, seed))
        return seeds


def take_census(
    model: Model, speeds: np.ndarray, max_angle: float
) -> tuple[Census, dict[str, FamilyCurve]]:
    """The report, and each family's curve by name, traced to cover `speeds`.

    Only positive speeds are searched: time reversal gives the rest. Every stage but the last is the
    same whichever speeds are asked for, and so are the names.
    """
    check_max_angle(max_angle)
    if not model.mechanism.joints:
        return Census((), max_angle), {}
    survey = _Searching(model, speeds, max_angle)
    runs: list[Recurrence] = []
    swings, launches = (
        np.array([0.05, 0.7]) * min(max_angle, _WIDEST_START),
        _RUN_SPEEDS * model.speed,
    )
    launch = (model, launches, swings, _RUN_PERIODS, 1.5 * max_angle, _FURTHER_PERIODS)
    with meanwhile(lambda: runs.extend(free_runs(*launch))):
        own = survey.from_rests([None])

    def fixed(searches: Iterable[Search]) -> list[Search]:
        return [search for search in searches if search.speed not in survey.asked]

    stages = [survey.families_on(fixed(itertools.chain(*own)))]
    stages.append(survey.families_on(survey.windows(own, fast=False)))
    rests = other_rests(model, max_angle)
    others = survey.from_rests(rests) if rests else []
    survey.windows(others, fast=False)
    stages.append(survey.families_on(fixed([*itertools.chain(*others), *survey.beyond_barriers()])))
    top, sides = float(model.pace(survey.fixed[-1])), survey.side_branches(survey.curves)
    stages.append(survey.families(seed for seed in sides if seed[1].point[PACE] <= top))
    stages.append(survey.families_on(survey.beside_twins(fixed(itertools.chain(*own)))))
    # Where nothing is exchanged nothing attracts, and a run only repeats the swing it began with.
    started = [search for search in itertools.chain(*own) if search.stretches]
    attracts = not started or not all(search.neutral for search in started)
    runs *= attracts
    stages.append([f for search in survey.strays(runs) for f in survey.families_on([search])])

    if max(survey.asked, default=0.0) > survey.fixed[-1]:
        survey.windows(own + others, fast=True)
    late = [
        s
        for line in survey.lines
        for s in line
        if s.speed in survey.asked or s.speed > survey.fixed[-1]
    ]
    asked = survey.families_on(late)
    sides = [seed for seed in sides if seed[1].point[PACE] > top] + survey.side_branches(asked)
    asked += survey.families(sides)

    notes = [f"Searched about {len(rests) + 1} rests of the springs."] * bool(rests)
    notes += [
        f"Also tried {RUNS} free runs, from speeds {launches[0]:.3g} to {launches[-1]:.3g}: "
        f"they found {len(stages[-1]) or 'no'} other {'families' if stages[-1][1:] else 'family'}."
    ] * attracts
    searches = sorted(itertools.chain(*survey.lines), key=lambda s: s.speed in survey.asked)
    held = curves_by_amplitude(searches, survey.paces[1])
    backbones = [
        survey.report(s) for line in survey.lines for s in sorted(line, key=lambda s: s.speed)
    ]
    census = Census(tuple(backbones), max_angle, (*notes, *survey.notes))
    return census, named(stages, asked, top) | held
