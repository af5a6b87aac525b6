"""The census: every family of gaits on the backbones of a mechanism's modes."""

import dataclasses
import functools
from collections import defaultdict

import numpy as np

from ...errors import InputError
from ...limits import MAX_ANGLE
from ...mechanics.model import Model
from ...orbits.orbit import Orbit
from ..identity import IDENTITY_TOLERANCE, activities
from .backbones import SMALLEST_SWING, Backbone, Probe, Search, run_searches
from .exchange import late_starts
from .family_curves import FamilyCurve, trace_families
from .growth import growth_curve, linear_growth
from .search_problem import PACE
from .steady import steady_motion

PROBES = (0.1, 0.7, 2.0, 5.0, 14.0, 40.0)
"""Speeds that are always searched, as multiples of the mechanism's natural speed."""

_ASKED_PROBES = 8


@dataclasses.dataclass(frozen=True)
class Census:
    """What was searched, so that "no gait" has a meaning.

    Attributes:
        backbones: one report for each mode and each speed probed.
        max_angle: the joint swing at which the search stopped.
        notes: sentences on what else was searched, and on families that are at other speeds.
    """

    backbones: tuple[Backbone, ...]
    max_angle: float
    notes: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        """Whether every backbone was followed to its end."""
        return all(backbone.complete for backbone in self.backbones)

    def __str__(self) -> str:
        if not self.backbones:
            return "The mechanism has no joint, so it has no mode to search."
        modes = max(backbone.mode for backbone in self.backbones)
        probed = sorted(backbone.speed for backbone in self.backbones)
        speeds = ", ".join(dict.fromkeys(f"{speed:.3g}" for speed in probed))
        searched = (
            "the backbone of its one mode" if modes == 1 else f"the backbones of {modes} modes"
        )
        reached = max(backbone.reached for backbone in self.backbones)
        lines = [
            f"Searched {searched}, at joint swings from {SMALLEST_SWING:g} to {reached:.3g} "
            f"rad and mean speeds {speeds}, of either sign."
            if reached
            else f"Tried {searched}, at mean speeds {speeds}."
        ]
        early = {
            (b.mode, b.ending): b
            for b in self.backbones
            if b.complete and 0 < b.reached < self.max_angle
        }
        lines += [
            f"Mode {b.mode} ends at {b.reached:.3g} rad: it {b.ending}." for b in early.values()
        ]
        lines += late_starts(self.backbones)
        unfinished = defaultdict(list)
        for b in self.backbones:
            if not b.complete:
                unfinished[b.mode, f"{b.reached:.3g}", b.ending].append(f"{b.speed:.3g}")
        lines += [
            f"Incomplete: mode {mode} at speed{'s' * (len(at) > 1)} {', '.join(at)} was followed "
            f"to {swing} rad; it {ending}."
            for (mode, swing, ending), at in unfinished.items()
        ]
        return "\n".join([*lines, *self.notes])


def check_max_angle(max_angle: float) -> None:
    """Refuse an angle that no search could use."""
    if not 2 * SMALLEST_SWING <= max_angle <= MAX_ANGLE:
        raise InputError(
            f"the largest angle is {max_angle:g}: give one from {2 * SMALLEST_SWING:g} "
            f"to {MAX_ANGLE:g} radians"
        )


def sector_of(seed: Orbit, parent: int) -> int:
    """The mode of a gait on the backbone of `parent`: that one, unless it left that sector."""
    activity = activities(seed.problem.model.modes, seed.problem.cycle(seed.point).states)
    kept = 1 - activity[parent - 1] / activity.max() <= IDENTITY_TOLERANCE
    return parent if kept else int(activity.argmax()) + 1


def _probe_speeds(model: Model, speeds: np.ndarray) -> list[float]:
    """The fixed probe speeds, then the speeds asked for: all of a few, or the ends of many."""
    standing = np.array(PROBES) * model.speed
    paces = np.unique(model.pace(np.abs(speeds)))
    paces = paces[paces > 1e-3]
    if len(paces) > _ASKED_PROBES:
        paces = paces[[0, -1]] if paces[0] > model.pace(standing[0]) else paces[-1:]
    asked = [v for v in model.speed_at(paces) if not np.isclose(v, standing, atol=0).any()]
    return [float(speed) for speed in (*standing, *asked)]


def _by_size(first: FamilyCurve, second: FamilyCurve) -> int:
    """Order by mode, then by amplitude at a common speed, or else by the speeds covered."""
    low, high = max(first.span[0], second.span[0], 0.0), min(first.span[1], second.span[1])
    if first.mode != second.mode or low >= high:
        return -1 if (first.mode, first.span) < (second.mode, second.span) else 1
    pace = low + min(0.1, (high - low) / 2)
    return -1 if first.swing_at(pace) < second.swing_at(pace) else 1


def _with_growth(search: Search) -> tuple[Backbone, list[Orbit]]:
    """The report of a search, with its exchange, and its gaits."""
    backbone, seeds = search.report()
    model, linear = search.probe.model, np.nan
    if steady := steady_motion(model, search.speed):
        straight = steady.growth * float(model.frequency)
        backbone = dataclasses.replace(backbone, straight=straight, turning=steady.turning)
    if search.stretches:
        if steady:
            linear = linear_growth(model, steady, search.stretches[0].curve.points[0])
        backbone = dataclasses.replace(backbone, curve=growth_curve(search.stretches, linear))
    return backbone, seeds


def take_census(
    model: Model, speeds: np.ndarray, max_angle: float
) -> tuple[Census, dict[str, FamilyCurve]]:
    """The report, and each family's curve by name, traced to cover `speeds`.

    Only positive speeds are searched: time reversal gives the rest. The fixed probes keep the
    names the same whichever speeds are asked for.
    """
    check_max_angle(max_angle)
    probed = _probe_speeds(model, speeds)
    modes = range(1, model.mechanism.joints + 1)
    searches = run_searches([Probe(model, mode, probed) for mode in modes], max_angle)
    found = [[_with_growth(search) for search in own] for own in searches]
    seeds = [
        (mode, seed)
        for column in zip(*found, strict=True)
        for mode, (_, own) in zip(modes, column, strict=True)
        for seed in own
    ]
    top = float(model.pace(max(*probed, np.abs(speeds).max())))
    curves, stranded = trace_families(seeds, (0.0, top), max_angle)

    def placed(family: FamilyCurve) -> FamilyCurve:
        middle = Orbit(
            family.problem,
            family.predict(np.mean([max(family.span[0], 0), family.span[1]]))[0],
        )
        return dataclasses.replace(family, mode=sector_of(middle, family.mode))

    named: dict[str, FamilyCurve] = {}
    labels = model.modes.labels
    for family in sorted(map(placed, curves), key=functools.cmp_to_key(_by_size)):
        rank = 1 + sum(other.mode == family.mode for other in named.values())
        named[f"{labels[family.mode - 1]}-{rank}"] = family

    lost = {(mode, round(seed.point[PACE], 9)) for mode, seed in stranded}
    backbones = tuple(
        dataclasses.replace(b, complete=False, ending="has a gait that could not be continued")
        if (b.mode, round(model.pace(b.speed), 9)) in lost
        else b
        for own in found
        for b, _ in sorted(own, key=lambda item: item[0].speed)
    )
    return Census(backbones, max_angle), named
