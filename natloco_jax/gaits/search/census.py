"""What a search for gaits covered, and the exchange that it met, as a table and in words."""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...limits import MAX_ANGLE
from ...tables import Columnar, Columns, grouped, joined
from .backbones import CURVE_COLUMNS, SMALLEST_SWING, Backbone

_NEUTRAL = 1e-9  # a growth of steady motion, over one period, that counts as none
_FAR = 0.05  # radians: a backbone that starts wider than this is reported
_ROUND_OFF = 1e-12  # the same for the growth of a swing


def _curve(backbone: Backbone) -> Columns:
    count = len(backbone.curve)
    return {
        "mode": np.full(count, backbone.mode),
        "mean_speed": np.full(count, backbone.speed),
        **dict(zip(CURVE_COLUMNS, backbone.curve.T, strict=True)),
    }


def tendency(curve: np.ndarray) -> str:
    """What a free swing does along a backbone's `curve`: `dies-out`, `grows` or `neutral`.

    It is `mixed` if that depends on the size of the swing, and empty if nothing was traced.
    """
    _, period, growth = curve.T
    signs = set(np.sign(growth[np.abs(growth * period) > _ROUND_OFF]).tolist())
    if len(signs) == 1:
        return "grows" if signs == {1.0} else "dies-out"
    return "mixed" if signs else "neutral" if len(growth) else ""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ExchangeCurves(Columnar):
    """How fast each swing would grow or die out. Index it by a column's name for an array.

    The columns are `mode`, `mean_speed`, `joint_swing`, `period` and `growth`, with a row for each
    point of each backbone that was searched. `growth` is the rate of the logarithm of the swing,
    for each unit of time, and a gait lies where it is zero. Backward it has the other sign.
    """

    _backbones: tuple[Backbone, ...]

    def __len__(self) -> int:
        return len(self["mode"])

    def curves(self) -> list[Columns]:
        """The columns of each backbone on its own.

        Returns:
            One dictionary for each backbone, by mode and speed, with its points in order.
        """
        return [_curve(backbone) for backbone in self._backbones if len(backbone.curve)]

    @functools.cached_property
    def columns(self) -> Columns:
        """The columns of `exchange.csv`."""
        return joined(self.curves() or [_curve(Backbone(0, 0.0, 0.0, False, "", 0))])

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        header = ["mode", "mean speed", "swing", "least growth", "greatest growth", "gaits"]
        body = [
            [b.mode, b.speed, tendency(b.curve), b.curve[:, 2].min(), b.curve[:, 2].max(), b.gaits]
            for b in self._backbones
            if len(b.curve)
        ]
        return f"The exchange along {len(body)} backbones", header, body


def _modes(backbones: Sequence[Backbone], kind: str) -> str:
    numbers = sorted({b.mode for b in backbones if tendency(b.curve) == kind})
    return f"mode{'s' * (len(numbers) > 1)} {' and '.join(map(str, numbers))}" if numbers else ""


def _behaviour(backbones: Sequence[Backbone], max_angle: float) -> str:
    """What the mechanism does at the one speed of these `backbones`."""
    kinds = {tendency(b.curve) for b in backbones if b.reached or not b.complete}
    steady, turns = backbones[0], bool(backbones[0].turning)
    periods = [b.curve[0, 1] for b in backbones if len(b.curve)]
    veers = steady.straight > _NEUTRAL / max(periods, default=np.inf)
    motion = "its steady turn" if turns else "straight motion"
    if not kinds and np.isnan(steady.straight):
        return "no steady motion was found near its rest, and it leaves that shape as it rolls"
    if not kinds:
        stability = "unstable: it veers off" if veers else "stable or neutral"
        return f"no small swing is periodic, and {motion} is {stability}"
    if growing := _modes(backbones, "grows"):
        swing = "every swing" if kinds == {"grows"} else f"a swing of {growing}"
        wide = any(b.reached >= max_angle for b in backbones if tendency(b.curve) == "grows")
        until = f", until a joint passes {max_angle:.3g} rad or the speed is spent" * wide
        return f"{swing} grows ever wider{until}"
    if mixed := _modes(backbones, "mixed"):
        return f"a swing of {mixed} grows or dies out according to its size"
    if kinds == {"dies-out"}:
        if veers:
            return f"every swing dies out, but {motion} is unstable, and it veers off"
        searched = "" if all(b.complete for b in backbones) else " that was searched"
        path = "round a circle" if turns else "straight"
        return f"every swing{searched} dies out, and it rolls {path}"
    if neutral := _modes(backbones, "neutral"):
        others = ", and the others die out" * ("dies-out" in kinds)
        return f"a swing of {neutral} keeps its size{others}"
    return ""


def _speeds(speeds: Sequence[float]) -> str:
    return f"speed{'s' * (len(speeds) > 1)} {', '.join(f'{speed:.3g}' for speed in speeds)}"


def late_starts(backbones: Sequence[Backbone]) -> Iterator[str]:
    """A sentence on each mode that has no backbone at some speeds, or none from a small swing."""
    # Those about other rests, and beyond barriers, come later.
    own = [first for first, *_ in grouped(((b.mode, b.speed), b) for b in backbones).values()]
    said = defaultdict(list)
    for b in own:
        if b.complete and not b.reached:
            said[b.mode, b.ending].append(b.speed)
        elif len(b.curve) and b.curve[0, 0] > _FAR:
            least = max(other.curve[:1, 0].max(initial=0) for other in own if other.mode == b.mode)
            said[b.mode, f"starts up to {least:.2g} rad from rest"].append(b.speed)
    for (mode, words), at in said.items():
        always = len(at) == sum(b.mode == mode for b in own)
        yield f"Mode {mode} {words}." if always else f"At {_speeds(at)}, mode {mode} {words}."


def explanation(backbones: Sequence[Backbone], speeds: np.ndarray, max_angle: float) -> str:
    """Sentences on what a mechanism with no gait does instead, at the `speeds` asked for."""
    modes = {at: set(own) for at, own in grouped((b.speed, b.mode) for b in backbones).items()}
    most = max(map(len, modes.values()), default=0)  # An added speed may have only some modes.
    searched = np.array(sorted(speed for speed, own in modes.items() if len(own) == most))
    if not len(searched):
        return ""
    asked = np.abs(speeds)
    ends = [searched[np.abs(searched - end).argmin()] for end in (asked.min(), asked.max())]
    searched = searched[(ends[0] <= searched) & (searched <= ends[1])]
    told = [(v, _behaviour([b for b in backbones if b.speed == v], max_angle)) for v in searched]
    sentences = []
    for words, group in itertools.groupby(told, key=lambda item: item[1]):
        first, *others = (f"{speed:.3g}" for speed, _ in group)
        where = f"speeds from {first} to {others[-1]}" if others else f"speed {first}"
        sentences += [f"At forward {where}, {words}."] * bool(words)
    if sentences and speeds.min() < 0:
        sentences.append("Backward, growth and decay change places.")
    return " ".join(sentences)


@dataclasses.dataclass(frozen=True)
class Census:
    """What was searched, so that "no gait" has a meaning.

    Attributes:
        backbones: one report for each mode and each speed searched.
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
        in_order = sorted(backbone.speed for backbone in self.backbones)
        speeds = ", ".join(dict.fromkeys(f"{speed:.3g}" for speed in in_order))
        which = "the backbone of its one mode" if modes == 1 else f"the backbones of {modes} modes"
        lines = [f"Tried {which}, at mean speeds {speeds}."]
        if reached := max(backbone.reached for backbone in self.backbones):
            swings = f"joint swings from {SMALLEST_SWING:g} to {reached:.3g} rad"
            lines = [f"Searched {which}, at {swings} and mean speeds {speeds}, of either sign."]
        lines.append("A mode's backbone is its periodic swings, followed from small to wide.")
        early = [b for b in self.backbones if b.complete and 0 < b.reached < self.max_angle]
        ends = {(b.mode, b.ending): b.reached for b in early}
        lines += [f"Mode {m} ends at {at:.3g} rad: it {why}." for (m, why), at in ends.items()]
        lines += late_starts(self.backbones)
        short = (b for b in self.backbones if not b.complete)
        unfinished = grouped(((b.mode, f"{b.reached:.3g}", b.ending), b.speed) for b in short)
        lines += [
            f"Incomplete: mode {mode} at {_speeds(at)} was followed to {swing} rad; it {ending}."
            for (mode, swing, ending), at in unfinished.items()
        ]
        return "\n".join([*lines, *self.notes])


def check_max_angle(max_angle: float) -> None:
    """Refuse a largest angle that is outside the range that can be searched."""
    if not 2 * SMALLEST_SWING <= max_angle <= MAX_ANGLE:
        raise InputError(
            f"the largest angle is {max_angle:g}: give one from {2 * SMALLEST_SWING:g} "
            f"to {MAX_ANGLE:g} radians"
        )
