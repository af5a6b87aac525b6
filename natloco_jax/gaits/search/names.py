"""The names of families, which do not depend on the speeds that were asked for."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ...orbits.orbit import Orbit
from ..identity import IDENTITY_TOLERANCE, activities
from .family_curves import FamilyCurve


def sector_of(seed: Orbit, parent: int) -> int:
    """The mode of a gait on the backbone of `parent`: that one, unless it left that sector."""
    activity = activities(seed.problem.model.modes, seed.problem.cycle(seed.point).states)
    kept = 1 - activity[parent - 1] / activity.max() <= IDENTITY_TOLERANCE
    return parent if kept else int(activity.argmax()) + 1


def _span(family: FamilyCurve, top: float) -> tuple[float, float]:
    """The part of its paces that every search covers, or else its first."""
    low = max(family.span[0], 0.0)
    return low, max(low, min(family.span[1], top))


def _by_size(top: float, first: FamilyCurve, second: FamilyCurve) -> int:
    """Order by mode, then by amplitude at a common speed, or else by the speeds covered."""
    spans = _span(first, top), _span(second, top)
    low, high = max(span[0] for span in spans), min(span[1] for span in spans)
    if first.mode != second.mode or low >= high:
        return -1 if (first.mode, spans[0]) < (second.mode, spans[1]) else 1
    pace = low + min(0.1, (high - low) / 2)
    return -1 if first.swing_at(pace) < second.swing_at(pace) else 1


def _placed(top: float, family: FamilyCurve) -> FamilyCurve:
    middle = Orbit(family.problem, family.predict(np.mean(_span(family, top)))[0])
    return dataclasses.replace(family, mode=sector_of(middle, family.mode))


def named(
    stages: Sequence[Sequence[FamilyCurve]], asked: Sequence[FamilyCurve], top: float
) -> dict[str, FamilyCurve]:
    """Each family by name, in the order of their modes.

    Every search has the same `stages` up to the pace `top`, and their families are ranked stage by
    stage, the smallest first. Those that begin faster follow in the order in which they begin. One
    that only the `asked` speeds revealed has no place in that order, and is named by its speed.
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
