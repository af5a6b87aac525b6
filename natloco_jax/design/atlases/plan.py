"""What an atlas is to search: its architectures, cut into chunks, and the settings."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._runtime.arrays import as_list, as_whole
from ...driven.at_frequency.drive import checked_frequencies
from ...driven.solve_driven import DRIVEN_OUTPUTS
from ...errors import InputError
from ...gaits.search.census import check_max_angle
from ...mechanics.forces.ideal import check_natural
from ...mechanics.mechanism import Mechanism
from ..space import FREQUENCY, Space

MAX_ARCHITECTURES = 2_000_000
MAX_AXES = 24
MAX_CHUNK = 1024
CHUNK = 32
_FEWEST_BATCHED = 64

MEASURES = ("period", "stride", "joint_ptp", "sector_share", "max_multiplier")
"""The numbers that an atlas keeps of each gait."""

DRIVEN_MEASURES = (*DRIVEN_OUTPUTS, "periods")
"""And those that it keeps of a gait from rest."""

_VERDICTS = ("stability", "<U8"), ("certified", "?")
_NUMBERS, _DRIVEN_NUMBERS = ([(name, "<f8") for name in own] for own in (MEASURES, DRIVEN_MEASURES))
GAIT = np.dtype([("architecture", "<i8"), ("mode", "<i8"), *_NUMBERS, *_VERDICTS])
"""The row of a natural gait in a chunk."""

SETTLED = np.dtype([("status", "<U40"), *_DRIVEN_NUMBERS, *_VERDICTS])
"""And that of a gait from rest."""

_RESERVED = {*MEASURES, "stability", "certified", "status", "count", "found", "tendency"}
_RESERVED |= {"mode", "rank", "sample", "parameter", "parameter_value"}


@dataclasses.dataclass(frozen=True)
class Plan:
    """The `axes` are those of a grid, or else each holds one value for every architecture.

    With no `speed` the gaits are driven: at this `frequency`, or else at that of an axis.
    """

    space: Space
    axes: dict[str, np.ndarray]
    grid: bool
    speed: float | None
    max_angle: float = 2.0
    stability: bool = True
    chunk: int = CHUNK
    frequency: float | None = None

    def __post_init__(self) -> None:
        swept = FREQUENCY in self.axes and FREQUENCY not in self.space.values
        base = self.space.build({})
        if (self.speed is not None) + (self.frequency is not None) + swept + base.hybrid != 1:
            raise InputError(
                "give a speed for natural gaits, or else a frequency for driven ones: "
                "one number, or as a parameter that is varied. A walker takes neither"
            )
        self.space.check(self.axes, self.driven)
        check_max_angle(self.max_angle)
        if self.speed is not None and not (math.isfinite(self.speed) and self.speed):
            raise InputError(f"the speed is {self.speed:g}: give a finite one that is not zero")
        as_whole(self.chunk, "chunk", 1, MAX_CHUNK)
        check_size(self.size)
        if not (base.joints or base.hybrid):
            raise InputError("this mechanism has no joint, so none of its architectures has a gait")
        if self.driven and not base.hybrid:
            given: Any = self.axes.get(FREQUENCY, self.frequency)
            checked_frequencies(base, [np.min(given), np.max(given)])
        elif not self.driven:
            check_natural(base, self.axes)
        reserved = _RESERVED | set(DRIVEN_MEASURES * self.driven)
        for name in self.axes:
            if name in reserved or not name.replace(".", "_").isidentifier():
                raise InputError(f"an atlas cannot store a parameter named {name!r}: rename it")

    @property
    def driven(self) -> bool:
        """Whether its gaits are those from rest, under the mechanism's motors."""
        return self.speed is None

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid, or of the list of samples."""
        lengths = tuple(map(len, self.axes.values()))
        return lengths if self.grid else lengths[:1]

    @property
    def size(self) -> int:
        """The number of architectures."""
        return math.prod(self.shape)

    @property
    def chunks(self) -> int:
        """The number of chunks."""
        return -(-self.size // self.chunk)

    @property
    def batched(self) -> bool:
        """Whether it is searched in batches. A smaller one is done before those would compile."""
        return not self.driven and self.size >= _FEWEST_BATCHED

    def members(self, number: int) -> range:
        """The architectures of a chunk."""
        return range(number * self.chunk, min((number + 1) * self.chunk, self.size))

    def values(self, index: Any) -> dict[str, Any]:
        """What is varied, at this flat index, or at an array of them."""
        place: Any = np.unravel_index(index, self.shape) if self.grid else [index] * len(self.axes)
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), place, strict=True)}

    def architecture(self, index: int) -> Mechanism | None:
        """The mechanism with this flat index, or None if those values make none."""
        try:
            return self.space.build(self.values(index))
        except InputError:
            return None


def check_size(count: int) -> None:
    """Refuse an atlas of too many architectures."""
    if count > MAX_ARCHITECTURES:
        raise InputError(
            f"{count:,} architectures are over the limit of {MAX_ARCHITECTURES:,}: "
            "use fewer values, or a random sample"
        )


def checked_axes(axes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Each parameter's values, as a vector."""
    if not isinstance(axes, Mapping) or not 1 <= len(axes) <= MAX_AXES:
        raise InputError(f"give values for 1 to {MAX_AXES} parameters, as in {{'gamma': [1, 2]}}")
    return {k: as_list(given, f"values of {k}", MAX_ARCHITECTURES) for k, given in axes.items()}


def sampled(axes: Mapping[str, np.ndarray], samples: int, seed: int) -> dict[str, np.ndarray]:
    """Values drawn uniformly between the two that each axis holds."""
    as_whole(samples, "samples", 1, MAX_ARCHITECTURES)
    as_whole(seed, "seed", 0, 2**53)
    for name, ends in axes.items():
        if len(ends) != 2:
            raise InputError(
                f"a random sample takes (low, high) for {name}, not {len(ends)} values"
            )
    low, high = np.transpose([*axes.values()])
    drawn = low + np.random.default_rng(seed).random((samples, len(axes))) * (high - low)
    return dict(zip(axes, drawn.T.copy(), strict=True))
