"""A space of architectures: a mechanism, or a function that builds one, and named numbers."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._runtime.arrays import as_pair
from ..errors import InputError
from ..mechanics.mechanism import Mechanism, check_names

Source = Mechanism | Callable[..., Mechanism]
"""A mechanism, or a function with a default for each keyword, such as `two_segment`."""

FREQUENCY = "frequency"
"""The name under which a study of driven gaits varies the frequency of the motors."""


@dataclasses.dataclass(frozen=True)
class Space:
    """The architectures of `source`, with some parameters `fixed` at other values than its own.

    A name is a keyword of the function, or a parameter of the mechanism that it builds.
    """

    source: Source
    fixed: Mapping[str, float] = dataclasses.field(default_factory=dict)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of the function, each with its default."""
        if isinstance(self.source, Mechanism):
            return {}
        if not callable(self.source):
            raise InputError(
                f"expected a mechanism or a function that builds one, not {self.source!r:.40}: "
                "load_mechanism() reads a file or a built-in name"
            )
        keywords = inspect.signature(self.source).parameters
        for name, keyword in keywords.items():
            if keyword.default is keyword.empty:
                raise InputError(f"the function's argument {name} needs a default value")
        return {name: keyword.default for name, keyword in keywords.items()}

    def build(self, values: Mapping[str, Any]) -> Mechanism:
        """The architecture with these `values`, which may be traced. It leaves out a frequency."""
        rest = {**self.fixed, **values}
        own = {name: rest.pop(name) for name in self.keywords if name in rest}
        mechanism = self.source if isinstance(self.source, Mechanism) else self.source(**own)
        if FREQUENCY in rest and FREQUENCY not in mechanism.parameters:
            del rest[FREQUENCY]
        return mechanism.with_parameters(rest) if rest else mechanism

    @property
    def values(self) -> dict[str, Any]:
        """Every name, with its value when nothing is varied."""
        return self.build({}).parameters | self.keywords | dict(self.fixed)

    def check(self, varied: Iterable[str], driven: bool = False) -> None:
        """Refuse unknown names, and a name that is both varied and fixed."""
        known = list(Space(self.source).values)
        if driven and FREQUENCY in known:
            raise InputError("a parameter is named frequency, as that of the motors is: rename it")
        check_names(varied, known + [FREQUENCY] * driven)
        check_names(self.fixed, known)
        for name in varied:
            if name in self.fixed:
                raise InputError(f"{name} is both varied and fixed: choose one")


@dataclasses.dataclass(frozen=True)
class Coordinates:
    """A change of some parameters from their `start`, as a vector that has no physical units.

    An entry is the log of a parameter's ratio to its start where `unit` is zero, so that its sign
    is kept. Elsewhere it is the difference, in that `unit`.
    The values stay within `low` and `high`.
    """

    start: np.ndarray
    unit: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def values(self, change: np.ndarray) -> np.ndarray:
        """The parameters after a `change`."""
        scaled = self.start * np.exp(np.where(self.unit > 0, 0.0, change))
        return (scaled + self.unit * change).clip(self.low, self.high)

    def change(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        with np.errstate(all="ignore"):
            linear = (values - self.start) / self.unit
            return np.where(self.unit > 0, linear, np.log(values / self.start))

    @property
    def box(self) -> np.ndarray:
        """The lowest change of each parameter, and the highest."""
        return np.sort([self.change(self.low), self.change(self.high)], axis=0)

    def rates(self, values: np.ndarray) -> np.ndarray:
        """The slope of each of these `values` by its own entry of the change."""
        return np.where(self.unit > 0, self.unit, values)


def spelled(name: str, known: Iterable[str]) -> str:
    """The `known` parameter that a user means: `name`, or the only one that differs in case."""
    choices, name = set(known), name.strip()
    alike = [choice for choice in choices if choice.lower() == name.lower()]
    return alike[0] if name not in choices and len(alike) == 1 else name


def checked_bounds(
    space: Space, bounds: Mapping[str, Any], frequencies: Sequence[float] = ()
) -> tuple[np.ndarray, ...]:
    """The start and both bounds of each free parameter. Driven gaits have `frequencies`."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError("no parameter is free: give bounds such as {'body1.inertia': (0.2, 0.8)}")
    space.check(bounds, driven=bool(frequencies))
    values, rows = space.values | dict(zip([FREQUENCY], frequencies, strict=False)), []
    if FREQUENCY in bounds and len(set(frequencies)) > 1:
        raise InputError("the frequency is free, so the gaits must share one to start from")
    for name, pair in bounds.items():
        low, high = as_pair(pair)
        if not -np.inf < low < high < np.inf:
            raise InputError(
                f"the bounds of {name} are {pair!r}: give finite (low, high), low < high"
            )
        if frequencies and name == FREQUENCY and low <= 0:
            raise InputError(f"the bounds of the frequency go down to {low:g}: give positive ones")
        if not low <= values[name] <= high:
            raise InputError(
                f"{name} starts at {values[name]:g}, outside its bounds {low:g} to {high:g}: "
                "widen them, or start from another mechanism"
            )
        rows.append((values[name], low, high))
    return tuple(np.array(rows, float).T)
