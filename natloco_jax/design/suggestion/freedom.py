"""Which parameters a suggestion may change, how far, and how a change is measured."""

import dataclasses
import fnmatch
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._runtime.derivatives import same_form
from ...errors import InputError
from ...mechanics.describe.robot import Robot
from ...mechanics.forces.ideal import check_natural, natural_parameters
from ...mechanics.mechanism import Mechanism, check_names
from ...mechanics.model import model_of
from ..space import Coordinates, Source, Space, checked_bounds

MAX_FACTOR = 100.0

_DIRECTIONS = ("angle", "rest", "axis", "axis_y")  # of a robot: no sizes, so no factor suits them
_NUDGE = 1e-7


@dataclasses.dataclass(frozen=True)
class Freedom(Coordinates):
    """The free parameters of a `space`. One whose bounds reach zero moves in a `unit`.

    Attributes:
        zeros: the parameters that are held only because no factor moves a zero.
    """

    space: Space
    names: tuple[str, ...]
    zeros: tuple[str, ...]

    def build(self, values: np.ndarray) -> Mechanism:
        """The mechanism with these `values`."""
        return self.space.build(dict(zip(self.names, values.tolist(), strict=True)))

    def chain_rule(self, change: np.ndarray, own: Mapping[str, Any]) -> np.ndarray:
        """The slope by the `change` of its mechanism's `own` parameters, in the order of names."""
        values = self.values(change)
        slopes = np.array([[name == free for free in self.names] for name in sorted(own)], float)
        sizes = self.rates(values)
        # A builder is any Python function, which need not be one that JAX can trace.
        for i in np.flatnonzero(np.isin(self.names, list(self.space.keywords))):
            step = _NUDGE * sizes[i] * (np.arange(len(values)) == i)
            moved = self.build(values + step).parameters
            slopes[:, i] = [(moved[name] - own[name]) / step[i] for name in sorted(own)]
        return slopes * sizes

    def rounded(self, change: np.ndarray, digits: int, least: float) -> np.ndarray:
        """The values after a `change`, to so many `digits`. One that moves under `least` stays."""
        values = np.array([float(f"{value:.{digits}g}") for value in self.values(change)])
        return np.where(np.abs(change) < least, self.start, values.clip(self.low, self.high))


def _matching(patterns: Iterable[str], known: Sequence[str], what: str) -> list[str]:
    """The `known` names that match. A pattern is a name, in which `*` stands for any letters."""
    listed = [patterns] if isinstance(patterns, str) else patterns
    if not isinstance(listed, Iterable) or not all(isinstance(p, str) for p in listed):
        raise InputError(f"{what} is {patterns!r:.60}: give names, such as ['body1.mass', '*.k2']")
    found = {pattern: fnmatch.filter(known, pattern) for pattern in listed}
    check_names([pattern for pattern, names in found.items() if not names], known)
    return [name for name in known if any(name in names for names in found.values())]


def _is_number(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fi"


def _obstacle(space: Space, base: Mechanism, name: str, value: float) -> str:
    """Why the parameter `name` cannot move to `value` by itself, or nothing if it can."""
    try:
        moved = space.build({name: value})
        if not same_form(moved, base):
            return "that changes the mechanism's structure or its code, and not only its numbers"
        model_of(moved)
    except (InputError, TypeError) as error:  # A builder's whole number may take no fraction.
        return str(error)
    return ""


def _default_names(space: Space) -> list[str]:
    """A builder's keywords that can vary, or else the sizes on which natural gaits depend."""
    base = space.build({})
    numbers = [name for name, value in space.keywords.items() if _is_number(value)]
    keywords = [k for k in numbers if not _obstacle(space, base, k, space.values[k] * 1.001)]
    skipped = _DIRECTIONS if isinstance(base.passive, Robot) else ()
    own = [name for name in natural_parameters(base) if name.partition(".")[2] not in skipped]
    return keywords or own


def freedom_of(source: Source, factor: float, vary: Any, fixed: Any, bounds: Any) -> Freedom:
    """What the arguments of `suggest` leave free."""
    if not (_is_number(factor) and 1 < factor <= MAX_FACTOR):
        raise InputError(f"the factor is {factor!r}: give a number over 1, up to {MAX_FACTOR:g}")
    known = [name for name, value in Space(source).values.items() if _is_number(value)]
    given = fixed.items() if isinstance(fixed, Mapping) else ()
    settings = {n: v for k, v in given if v is not None for n in _matching(k, known, "fixed")}
    space, held = Space(source, settings), _matching(fixed or (), known, "fixed")
    base, values = space.build({}), space.values
    model_of(base)
    if space.keywords:  # A keyword may move any parameter, also one that is to be held.
        space = Space(source, {n: values[n] for n in held if n not in space.keywords} | settings)
    if not base.joints:
        raise InputError("the mechanism has no joint, so no change of its numbers gives it a gait")
    ranges: dict[str, Any] = {}
    if bounds:
        ranges = dict(zip(bounds, np.transpose(checked_bounds(space, bounds)[1:]), strict=True))
    for name in set(held) & set(ranges):
        raise InputError(f"{name} is both bounded and fixed: choose one")
    wanted = _default_names(space) if vary is None else _matching(vary, known, "vary")
    asked = {*ranges, *([vary] if isinstance(vary, str) else vary or ())}
    check_natural(base, asked)

    rows, zeros, unused = {}, [], base.parameters.keys() - natural_parameters(base)
    for name in (n for n in known if n in (*wanted, *ranges) and n not in (*held, *unused)):
        value = float(values[name])
        low, high = ranges.get(name, sorted([value / factor, value * factor]))
        if low == high:
            zeros.append(name)
            continue
        farthest = low if value - low > high - value else high
        nudge = 1e-3 * np.clip(farthest - value, -abs(value or farthest), abs(value or farthest))
        if obstacle := _obstacle(space, base, name, value + nudge):
            if name in asked:
                raise InputError(f"{name} cannot be varied: {obstacle}")
            continue
        # From zero, the far bound counts as much as a factor of two.
        unit = 0.0 if low * high > 0 else abs(value) or abs(farthest) / np.log(2)
        rows[name] = value, unit, low, high
    for name in asked.intersection(zeros):
        raise InputError(f"{name} is zero, which no factor changes: give it bounds")
    if not rows:
        raise InputError(
            "no parameter is free to change: fix fewer, or give bounds. A mechanism from code "
            "must take its numbers as `parameters`"
        )
    start, units, least, greatest = np.array(list(rows.values()), float).T
    return Freedom(start, units, least, greatest, space, tuple(rows), tuple(zeros))
