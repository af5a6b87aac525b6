"""The search for every family of a mechanism: on its modes' backbones first, and then off them."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._runtime.batches import meanwhile
from ...mechanics.model import Model
from ...orbits.continuation import Stop
from ...orbits.orbit import Orbit
from ...tables import grouped
from .backbones import BackboneSearch
from .census import Census, check_max_angle
from .family_curves import FamilyCurve, Seed, continue_in_speed, is_image, named, unclaimed
from .guesses import RUNS, Recurrence, at_speeds, free_runs, lies_on, rough_orbit
from .search_problem import ASINH_SPEED
from .searches import confirm_neutral, curves_by_amplitude, finish, search_backbones, search_through
from .side_branches import crossing_halves, side_seeds
from .speeds import STANDARD_SPEEDS, asked_speeds, unsearched_speeds
from .steady import Rest, other_rests

_RUN_SPEEDS = np.array([0.7, 2.0, 5.0, 14.0])
_RUN_PERIODS, _FURTHER_PERIODS = 100, 400
_WIDEST_START = 2.0  # radians, of a free run
_ROUNDS = 12  # of added speeds
_WINDOW_WORK = 5000  # points at added speeds, for each backbone: a minute or two with four bodies
_MOST_RECURRENCES = 4  # cycles of free runs whose backbones are searched
_SETTLED = 1e-4  # a change over one period, under which a free run counts as on a gait
_RESUMED = "comes to a standstill on a barrier, and the swings beyond were searched"

Searches = list[BackboneSearch]


def find_families(
    model: Model, speeds: np.ndarray, max_angle: float
) -> tuple[Census, dict[str, FamilyCurve]]:
    """The record of the search, and each family's curve by name, traced to cover `speeds`.

    Only positive speeds are searched: time reversal gives the rest. The `stages` are the same
    whichever speeds are asked for, and so are the names of their families.
    """
    check_max_angle(max_angle)
    if not model.mechanism.joints:
        return Census((), max_angle), {}
    survey = _FamilySearch(model, speeds, max_angle)
    fastest, top = survey.standard[-1], float(model.asinh_speed(survey.standard[-1]))
    runs: list[Recurrence] = []
    starts = _RUN_SPEEDS * model.speed
    swings = np.array([0.05, 0.7]) * min(max_angle, _WIDEST_START)
    launch = model, starts, swings, _RUN_PERIODS, 1.5 * max_angle, _FURTHER_PERIODS
    with meanwhile(lambda: runs.extend(free_runs(*launch))):
        own = survey.about_rests([None])

    stages = [survey.families_on(survey.unasked(*own))]
    stages.append(survey.families_on(survey.add_speeds(own, fast=False)))
    rests = other_rests(model, max_angle)
    others = survey.about_rests(rests)
    survey.add_speeds(others, fast=False)
    stages.append(survey.families_on(survey.unasked(*others, survey.beyond_barriers())))
    sides = survey.side_branches(survey.curves)
    stages.append(survey.families(seed for seed in sides if seed[1].point[ASINH_SPEED] <= top))
    stages.append(survey.families_on(survey.unequal_swings(survey.unasked(*own))))
    # Where nothing is exchanged nothing attracts, and a run only repeats the swing it began with.
    attracts = {search.neutral for search in itertools.chain(*own) if search.arcs} != {True}
    unknown = survey.through_recurrences(runs if attracts else [])
    stages.append([family for search in unknown for family in survey.families_on([search])])

    if max(survey.asked, default=0.0) > fastest:
        survey.add_speeds(own + others, fast=True)
    searches = survey.searches
    asked = survey.families_on(s for s in searches if s.speed in survey.asked or s.speed > fastest)
    sides = [seed for seed in sides if seed[1].point[ASINH_SPEED] > top]
    asked += survey.families(sides + survey.side_branches(asked))
    searches.sort(key=lambda search: search.speed in survey.asked)
    curves = named(stages, asked, top) | curves_by_amplitude(searches, survey.span[1])

    notes = [f"Searched about {len(rests) + 1} rests of the springs."] * bool(rests)
    notes += [
        f"Also tried {RUNS} free runs, from speeds {starts[0]:.3g} to {starts[-1]:.3g}: "
        f"they found {len(stages[-1]) or 'no'} other {'families' if stages[-1][1:] else 'family'}."
    ] * attracts
    reports = [s.report() for one in survey.backbones for s in sorted(one, key=lambda s: s.speed)]
    return Census(tuple(reports), max_angle, (*notes, *survey.notes)), curves


def _work(search: BackboneSearch) -> float:
    """What a backbone cost to follow, in points of 96 nodes."""
    return sum(len(arc.curve) * (arc.problem.grid.size / 96) ** 2 for arc in search.arcs)


class _FamilySearch:
    """What `find_families` has found so far, with a method for each of its stages.

    Attributes:
        standard, asked: the speeds that are always searched, and those added for the caller.
        span: the scaled speeds over which families are traced.
        backbones: for each backbone, its searches at the several speeds.
        curves: the families.
        notes: sentences on what was left in doubt.
    """

    def __init__(self, model: Model, speeds: np.ndarray, max_angle: float) -> None:
        self.model, self.max_angle = model, max_angle
        self.standard = [float(ratio * model.speed) for ratio in STANDARD_SPEEDS]
        self.asked = asked_speeds(model, speeds, self.standard)
        self.span = 0.0, float(model.asinh_speed(max(self.standard[-1], np.abs(speeds).max())))
        self.backbones: list[Searches] = []
        self.curves: list[FamilyCurve] = []
        self.notes: list[str] = []

    @property
    def searches(self) -> Searches:
        """Those of every backbone."""
        return list(itertools.chain(*self.backbones))

    def unasked(self, *backbones: Searches) -> Searches:
        """Those searches that are made whichever speeds are asked for."""
        return [search for search in itertools.chain(*backbones) if search.speed not in self.asked]

    def _note(self, what: str, speed: float) -> None:
        self.notes.append(f"Near speed {speed:.3g}, {what}.")

    def families(self, seeds: Iterable[Seed]) -> list[FamilyCurve]:
        """Trace and record the families through `seeds` that are not yet known.

        Seeds are taken from the slowest, and one that lies on a family already traced starts no
        other. Seeds at one speed are traced together.
        """
        by_speed = grouped((round(seed[1].point[ASINH_SPEED], 9), seed) for seed in seeds)
        curves, known = self.curves, len(self.curves)
        for speed in sorted(by_speed):
            fresh, before = unclaimed(by_speed[speed], curves), len(curves)
            traced = continue_in_speed(fresh, self.span, self.max_angle)
            for seed, own in zip(fresh, traced, strict=True):
                # It may lie round a fold from an earlier seed at this speed.
                if seed in unclaimed(fresh, curves[before:]):
                    self._record(seed[1], own)
        return curves[known:]

    def _record(self, gait: Orbit, families: list[FamilyCurve]) -> None:
        for family in families:
            if not is_image(family, self.curves):
                self.curves.append(family)
        owner = next((search for search in self.searches if gait in search.gaits), None)
        if not families and owner:
            owner.doubt = "has a gait that could not be continued"
        elif not families:
            speed = self.model.speed_at(gait.point[ASINH_SPEED])
            self._note("a gait off the backbones could not be continued", speed)

    def families_on(self, searches: Iterable[BackboneSearch]) -> list[FamilyCurve]:
        """`families` through the gaits that `searches` found."""
        return self.families((search.mode, gait) for search in searches for gait in search.gaits)

    def about_rests(self, rests: Sequence[Rest]) -> list[Searches]:
        """Search the backbone of each mode about each of `rests`, where None is the model's own."""
        model, speeds = self.model, self.standard + self.asked
        backbones = [
            [BackboneSearch(model, mode + 1, speed, self.max_angle, rest) for speed in speeds]
            for rest, mode in itertools.product(rests, range(model.mechanism.joints))
        ]
        search_backbones(itertools.chain(*backbones))
        for searches in backbones:
            confirm_neutral(searches)
        self.backbones += backbones
        return backbones

    def add_speeds(self, backbones: list[Searches], fast: bool) -> Searches:
        """Search `backbones` wherever the exchange may reach zero between two of their speeds.

        That is within the range of the standard speeds, or above it if `fast`.
        """
        top, added, before = self.standard[-1], [], [len(searches) for searches in backbones]
        for done in range(_ROUNDS + 1):
            new: Searches = []
            for searches, count in zip(backbones, before, strict=True):
                known = searches if fast else [s for s in self.unasked(searches) if s.speed <= top]
                speeds = unsearched_speeds([search.report() for search in known], self.model.speed)
                speeds = [speed for speed in speeds if (speed > top) == fast]
                if speeds and (done == _ROUNDS or sum(map(_work, searches[count:])) > _WINDOW_WORK):
                    self._give_up(known, speeds)
                elif speeds:
                    searches += [dataclasses.replace(searches[0], speed=speed) for speed in speeds]
                    new += searches[-len(speeds) :]
            if not new:
                break
            added += search_backbones(new)
        return added

    def _give_up(self, searched: Searches, speeds: list[float]) -> None:
        """Note the `speeds` that are left, and count the search nearest to each as incomplete."""
        for speed in speeds:
            nearest = min(searched, key=lambda search: abs(np.log(search.speed / speed)))
            if nearest.complete:
                nearest.doubt = "may have gaits at a speed nearby that was not searched"
        note = (
            f"Mode {nearest.mode} takes too long to follow at every speed where a narrow window of "
            f"gaits may lie. To search those, ask for {', '.join(f'{v:.3g}' for v in speeds)}."
        )
        self.notes += [note] * (note not in self.notes)

    def through_recurrences(self, runs: Iterable[Recurrence]) -> Iterator[BackboneSearch]:
        """Search through each cycle of `runs` that is off the backbones, or is an unknown gait."""
        searched: list[Searches] = []
        for cycle, change in runs:
            mode, guess = rough_orbit(self.model, cycle)
            if guess.problem.swing(guess.point) > self.max_angle or guess.point[ASINH_SPEED] < 1e-3:
                continue
            backbones = [*filter(None, map(self.unasked, self.backbones)), *searched]
            near = [searches for searches in backbones if lies_on(searches, guess)]
            if any(searches[0].neutral and searches not in searched for searches in near):
                continue
            known = (family.distance_to(guess) < 0.02 for family in self.curves)
            if near and (change > _SETTLED or any(known)):
                continue
            if len(searched) < _MOST_RECURRENCES:
                speed = float(self.model.speed_at(guess.point[ASINH_SPEED]))
                search = BackboneSearch(self.model, mode, speed, self.max_angle)
                searched.append(search_through([(search, guess)]))
                yield search

    def beyond_barriers(self) -> Searches:
        """Search the swings that pass over a barrier of the springs, if a free run finds one."""
        blocked = [search for search in self.searches if search.blocked]
        least = min((s.reached for s in blocked if s.speed in self.standard), default=np.inf)
        if least >= self.max_angle:
            return []
        swings = np.array([0.3, 0.9]) * min(self.max_angle, max(3 * least, _WIDEST_START))
        runs = free_runs(self.model, np.array(self.standard[:1]), swings, 3, 1.5 * self.max_angle)
        found = []
        for first in self.through_recurrences(runs):
            if first.stop is Stop.MAX_ANGLE and first.arcs:
                outer = search_through(at_speeds(first, self.standard + self.asked))
                confirm_neutral(outer)
                self.backbones += [outer] * bool(outer)
                found += outer
        resumed = {(s.mode, s.speed) for s in found if s.small_end is Stop.BARRIER}
        for search in blocked:
            if (search.mode, search.speed) in resumed:
                search.doubt, search.explanation = "", _RESUMED
        return found

    def unequal_swings(self, searches: Searches) -> Searches:
        """Search the backbones that leave `searches` where equal joints cease to swing alike."""
        traced = (search for search in searches if search.arcs and not search.neutral)
        sides = [(dataclasses.replace(own), arc) for own in traced for arc in crossing_halves(own)]
        finish(sides)
        for side, _ in sides:
            if not side.complete:
                what = f"a backbone on which equal joints swing unequally {side.ending}"
                self._note(what, side.speed)
        return [side for side, _ in sides]

    def side_branches(self, curves: Iterable[FamilyCurve]) -> list[Seed]:
        """A gait on each branch that leaves one of the families where it loses its symmetry."""
        seeds = []
        for family in curves:
            for scaled_speed, seed in side_seeds(family):
                if seed is None:
                    what = "a family loses its symmetry, but its branch was not found"
                    self._note(what, self.model.speed_at(scaled_speed))
                elif 0 < seed.point[ASINH_SPEED] < self.span[1]:
                    seeds.append((family.mode, seed))
        return seeds
