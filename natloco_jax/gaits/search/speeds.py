"""The speeds to search: standard ones, those asked for, and those where a family may hide."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._runtime.arrays import as_list
from ...limits import MAX_SPEED_RATIO, MAX_SPEEDS
from ...mechanics.model import Model
from .backbones import Backbone
from .census import tendency

STANDARD_SPEEDS = (0.1, 0.7, 2.0, 5.0, 14.0, 40.0)
"""The speeds that are always searched, as multiples of the mechanism's natural speed."""

SLOWEST = 0.004
"""The slowest speed that is searched unasked, as a multiple of the natural speed."""

_DEFAULT_SPEEDS = np.array([0.1, 0.2, 0.5, 1, 2, 3, 5, 7.5, 10, 15, 20, 30, 40, 60, 80, 120, 160])
_MOST_ASKED = 8  # Of more speeds than this, only the ends are searched.
_WIDEST_GAP = 5.0  # the largest ratio of two speeds searched, above the standard ones
_NEAR = 0.3  # A dip under this share of its neighbour at the next speed may cross zero in between.
_RESONANT = 0.85  # the same, for the tip of a resonance at the slowest speed
_WINDING = 256  # points, beyond which an unfinished backbone counts as winding through resonances
_NARROWEST = 1.02  # the least ratio of two speeds


def checked_speeds(model: Model, speeds: Any) -> np.ndarray:
    """`speeds` as a vector. The default has both signs, in the decade that suits the model."""
    if speeds is None:
        forward = _DEFAULT_SPEEDS * 10.0 ** np.round(np.log10(model.speed / 3))
        speeds = np.concatenate([-forward[::-1], forward])
    return as_list(speeds, "speeds", MAX_SPEEDS)


def reachable(model: Model, speeds: np.ndarray) -> np.ndarray:
    """The speeds that the search is to cover, with zero so that there is one."""
    return np.append(speeds[np.abs(speeds) <= MAX_SPEED_RATIO * model.speed], 0.0)


def asked_speeds(model: Model, speeds: np.ndarray, standard: list[float]) -> list[float]:
    """The speeds to search beside the `standard` ones: all of a few `speeds`, or the ends of many.

    If they are far above the standard ones, further speeds fill the gap.
    """
    scaled = np.unique(model.asinh_speed(np.abs(speeds)))
    scaled = scaled[scaled > 1e-3]
    if len(scaled) > _MOST_ASKED:
        scaled = scaled[[0, -1]] if scaled[0] > model.asinh_speed(standard[0]) else scaled[-1:]
    asked = [float(v) for v in model.speed_at(scaled) if not np.isclose(v, standard, atol=0).any()]
    steps = np.arange(1, np.log(MAX_SPEED_RATIO) / np.log(_WIDEST_GAP))
    between = (standard[-1] * _WIDEST_GAP**steps).tolist()
    return sorted({*asked, *(speed for speed in between if 1.5 * speed < max(asked, default=0.0))})


def _heights(backbone: Backbone, unit: float) -> np.ndarray:
    """Growth rates over their trend, which is speed at low speeds and 1 / speed at high ones."""
    speed = backbone.speed / unit
    return backbone.curve[:, 2] * (speed + 1 / speed)


def _dips(heights: np.ndarray) -> np.ndarray:
    """The local minima of the magnitude, ends included, around which the sign does not change."""
    size, sign = (np.pad(part, 1, "edge") for part in (np.abs(heights), np.sign(heights)))
    lowest = (size[1:-1] <= size[:-2]) & (size[1:-1] <= size[2:])
    return np.flatnonzero(lowest & (sign[:-2] == sign[1:-1]) & (sign[2:] == sign[1:-1]))


def _is_tip(backbone: Backbone, point: int) -> bool:
    """Whether the swing turns back beside this `point`, as at the tip of a resonance."""
    steps = np.diff(backbone.curve[max(point - 3, 0) : point + 4, 0])
    return bool(steps.min() < 0 < steps.max())


def _beside(backbone: Backbone, unit: float, swing: float, height: float) -> float:
    """The least height of `backbone` at about this `swing`, as a multiple of `height`."""
    distances = np.abs(backbone.curve[:, 0] - swing)
    near = distances <= distances.min() + 0.05 * swing
    return float((_heights(backbone, unit)[near] / height).min())


def unsearched_speeds(backbones: Sequence[Backbone], unit: float) -> list[float]:
    """The speeds to search next, given one mode's `backbones` and the natural speed `unit`.

    A family can hide between two searched speeds in two ways. It may cross all swings between them,
    and then the growth changes sign at both ends of the backbone. Or it may lie where a dip of the
    growth reaches zero, and then the dip is nearest to zero at a speed next to it. A dip at the tip
    of a resonance deepens as the speed falls, so it also calls for a slower speed.
    """
    known = [b for b in backbones if len(b.curve) > 2 and tendency(b.curve) != "neutral"]
    known.sort(key=lambda backbone: backbone.speed)
    gaps = {
        number
        for number, (slow, fast) in enumerate(itertools.pairwise(known))
        if not (slow.gaits and fast.gaits)
        and (slow.curve[[0, -1], 2] * fast.curve[[0, -1], 2] < 0).all()
    }
    for number, backbone in enumerate(known):
        heights = _heights(backbone, unit)
        others = known[max(number - 1, 0) : number] + known[number + 1 : number + 2]
        for dip in _dips(heights):
            ratios = [_beside(b, unit, backbone.curve[dip, 0], heights[dip]) for b in others]
            if ratios and min(ratios) >= 1 and max(ratios) > 1 / _NEAR:
                gaps |= {number - 1, number}
            elif not number and ratios and ratios[0] > 1 / _RESONANT and _is_tip(backbone, dip):
                gaps.add(-1)
    for number, backbone in enumerate(known):
        # It is reported as incomplete, and its neighbours would wind for as long.
        if not backbone.complete and len(backbone.curve) > _WINDING:
            gaps -= {number - 1, number}
    ends = [(known[gap].speed, known[gap + 1].speed) for gap in sorted(gaps - {-1, len(known) - 1})]
    speeds = [float(np.sqrt(slow * fast)) for slow, fast in ends if fast > _NARROWEST**2 * slow]
    if -1 in gaps and known[0].speed / 5 >= 0.999 * SLOWEST * unit:
        speeds.append(known[0].speed / 5)
    return [speed for speed in speeds if all(speed != b.speed for b in backbones)]
