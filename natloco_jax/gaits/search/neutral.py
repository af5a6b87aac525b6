"""Backbones that exchange nothing: each of their cycles is a gait, so they go by amplitude."""

import dataclasses
from collections.abc import Sequence

from ...orbits.branches import trace_runs
from ...orbits.orbit import Orbit
from .backbones import Search
from .family_curves import FamilyCurve, cut, runs_through
from .round_off import exchanges
from .search_problem import AMPLITUDE, repinned

AMPLITUDES = (0.05, 0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
"""The first harmonics, in radians of a mode's widest joint, at which its gaits are listed."""

_SMALLER = (0.025, 0.01, 0.005, 0.0025, 0.0015)
_FEWEST = 4


def _seeds(search: Search, amplitude: float) -> list[Orbit]:
    """The first cycle of a backbone that has this `amplitude`, if one is within the search."""
    for branch in search.stretches:
        for orbit in branch.orbits_at(AMPLITUDE, amplitude)[:1]:
            within = bool(branch.problem.swing(orbit.point) < search.max_angle * (1 - 1e-6))
            return [Orbit(repinned(branch.problem, "amplitude", amplitude), orbit.point)] * within
    return []


def _amplitudes(searches: Sequence[Search]) -> list[float]:
    """Those of `AMPLITUDES` that the backbones reach, and smaller ones if these are too few."""
    reached = [a for a in (*AMPLITUDES, *_SMALLER) if any(_seeds(s, a) for s in searches)]
    return sorted(reached[: max(_FEWEST, len(set(reached) - set(_SMALLER)))])


def curves_through(
    mode: int, seeds: Sequence[tuple[float, Orbit]], paces: tuple[float, float], max_angle: float
) -> list[FamilyCurve | None]:
    """For each amplitude and its seed, the stretch in speed that holds it, if it can be traced."""
    runs = [
        dataclasses.replace(run, problem=repinned(run.problem, "amplitude", amplitude))
        for amplitude, seed in seeds
        for run in runs_through(seed, paces, max_angle)
    ]
    traced, found = trace_runs(runs), []
    for (amplitude, seed), down, up in zip(seeds, traced[::2], traced[1::2], strict=True):
        # Past a fold it has turned into another mode, or into a resonance.
        own = min(cut(down, up, mode), key=lambda curve: curve.holds(seed), default=None)
        found.append(own and dataclasses.replace(own, amplitude=amplitude))
    return found


def _curves(searches: Sequence[Search], top: float) -> dict[float, list[FamilyCurve]]:
    """For each amplitude, the stretches in speed that pass through the backbones of `searches`."""
    curves: dict[float, list[FamilyCurve]] = {amplitude: [] for amplitude in _amplitudes(searches)}
    for search in searches:
        seeds = [
            (amplitude, seed)
            for amplitude, own in curves.items()
            for seed in _seeds(search, amplitude)
            if not any(curve.holds(seed) < 0.02 for curve in own)
        ]
        traced = curves_through(search.probe.mode, seeds, (0.0, top), search.max_angle)
        for (amplitude, _), curve in zip(seeds, traced, strict=True):
            curves[amplitude] += [curve] if curve else []
            search.doubt = search.doubt if curve else "has a gait that could not be continued"
    return curves


def confirmed(line: list[Search]) -> list[Search]:
    """One backbone's `line`, whose neutral searches are settled unless it exchanges at some speed.

    An exchange falls with the speed, so at a crawl a weak one is lost in round-off.
    """
    neutral = [search for search in line if search.neutral]
    if neutral and not any(exchanges(s.stretches[0]) for s in line if s.stretches):
        for search in neutral:
            search.doubt = ""
            # The gaits up to there are listed, and beyond it the model claims no regularity.
            described = getattr(search.probe.model.mechanism.passive, "description", None)
            if not search.stop.complete and described and search.reached > described.shape_range:
                search.start.instead = "leaves the `shape_range` of its model"
    return line


def curves_by_amplitude(searches: Sequence[Search], top: float) -> dict[str, FamilyCurve]:
    """The curves of those `searches` of one model that are neutral, up to the pace `top`.

    They have names such as `IP@0.5`. An amplitude that has several separate stretches in speed
    numbers them from the second, as `IP@0.5-2`, in the order of `searches`.
    """
    named: dict[str, FamilyCurve] = {}
    neutral = [search for search in searches if search.neutral and not search.doubt]
    for mode in sorted({search.probe.mode for search in neutral}):
        own = [search for search in neutral if search.probe.mode == mode]
        label = own[0].probe.model.modes.labels[mode - 1]
        for amplitude, curves in _curves(own, top).items():
            for rank, curve in enumerate(curves, 1):
                named[f"{label}@{amplitude:g}" + f"-{rank}" * (rank > 1)] = curve
    return named
