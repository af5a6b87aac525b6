"""A bifurcation diagram: its branches and its events."""

import dataclasses
import functools
import operator
from collections import Counter
from typing import Any

import numpy as np

from ..gaits.gait import NUMBERS
from ..gaits.joint_limits import caveats
from ..mechanics.mechanism import Mechanism
from ..orbits.continuation import Stop
from ..orbits.cycle import Cycle
from ..tables import Columnar

_LOST = tuple(stop.word for stop in Stop if not stop.complete)  # A branch may go on past these.
_EVENT_COLUMNS = ("kind", "value", "period", "joint_ptp", "branch", "error")
_COLUMNS = (
    *("branch", "parameter", "value", "family", "mode", *NUMBERS, "max_multiplier"),
    *("poe_residual", "return_residual", "certified", "status", "stability", "turn"),
)
_DRIVEN_COLUMNS = (
    *("branch", "parameter", "value", "family", "frequency", "mean_speed", "stride", "turn"),
    *("joint_ptp", "work", "cost_of_transport", "torque", "max_multiplier", "stability"),
    *("certified", "status", "period", "periods", "return_residual", "work_residual"),
    *("speed", "radius"),
)


@dataclasses.dataclass(frozen=True, eq=False)
class Event:
    """A special point of a diagram.

    Attributes:
        kind: `onset`, `fold`, `branch-point`, `period-doubling`, `torus` or `energy-fold`.
        value, error: the parameter there, and an estimate of its error.
        branch: the number of the branch that it lies on, or 0 if an onset's was not followed.
        place: its position along that branch, as a fractional index of its gaits.
        cycle: the cycle there. At an onset it is the steady motion.
        joins: the number of each side branch that ends there, and the place on it.
        mean_speed, speed: of that cycle: along the first body, and over the ground. Only a
            driven one has the second.
    """

    kind: str
    value: float
    error: float
    period: float
    joint_ptp: float
    branch: int
    place: float = dataclasses.field(repr=False)
    cycle: Cycle = dataclasses.field(repr=False)
    joins: tuple[tuple[int, float], ...] = dataclasses.field(default=(), repr=False)
    mean_speed: float = dataclasses.field(default=np.nan, repr=False)
    speed: float = dataclasses.field(default=np.nan, repr=False)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """One connected curve of gaits, in order along it.

    Attributes:
        number: from 1.
        values: the parameter of each of its `gaits`, which are natural or driven.
        endings: why it stops, at its first gait and at its last.
    """

    number: int
    values: np.ndarray
    gaits: tuple[Any, ...]
    endings: tuple[str, str]

    @property
    def name(self) -> str:
        """The names of its families, which meet at its folds."""
        return ", ".join(dict.fromkeys(gait.family for gait in self.gaits))

    def __repr__(self) -> str:
        words = Counter(gait.stability.verdict for gait in self.gaits if gait.stability)
        return (
            f"Branch {self.number} ({self.name}): {len(self.gaits)} gaits, "
            f"{words['stable']} stable, between {self.values.min():.7g} and "
            f"{self.values.max():.7g}; it ends at {' and '.join(self.endings)}."
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Diagram(Columnar):
    """The gaits of a mechanism over a range of one parameter. Index it by a column's name.

    Attributes:
        parameter: its name, or `speed`, or `frequency`.
        speed: the mean speed, or None if that is the parameter or the gaits are driven.
        events: the special points, by increasing value.
        steady: values of the parameter, and the stability of straight motion at each. They are
            empty for driven gaits.
        gaps: a sentence for each branch, gait or event that is known to be missing.
        searched: what was searched, in words, and then a sentence for each place it fell short.
        driven: whether the gaits are those under the mechanism's motors.
        frequency: of the motors, or None if that is the parameter or the gaits are natural.
    """

    mechanism: Mechanism
    parameter: str
    range: tuple[float, float]
    speed: float | None
    branches: tuple[Branch, ...]
    events: tuple[Event, ...]
    steady: tuple[np.ndarray, np.ndarray]
    gaps: tuple[str, ...]
    searched: tuple[str, ...]
    driven: bool = False
    frequency: float | None = None

    @functools.cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The columns of `gaits.csv`: one entry for each gait, in order along each branch."""
        names = _DRIVEN_COLUMNS if self.driven else _COLUMNS
        rows = [
            (branch.number, self.parameter, value, *map(gait.cell, names[3:]))
            for branch in self.branches
            for value, gait in zip(branch.values, branch.gaits, strict=True)
        ]
        return {name: np.array([row[i] for row in rows]) for i, name in enumerate(names)}

    @property
    def event_columns(self) -> dict[str, np.ndarray]:
        """The columns of `events.csv`."""
        names = _EVENT_COLUMNS + ("mean_speed", "speed") * self.driven
        return {name: np.array([getattr(event, name) for event in self.events]) for name in names}

    @property
    def held(self) -> str:
        """What does not change along it, such as `at speed 10`, or nothing."""
        name, value = ("frequency", self.frequency) if self.driven else ("speed", self.speed)
        return "" if value is None else f"at {name} {value:g}"

    @property
    def _broken(self) -> bool:
        return bool(self.gaps) or any(end in _LOST for b in self.branches for end in b.endings)

    @property
    def complete(self) -> bool:
        """Whether every search and every branch reached its end, with no gap."""
        return not self._broken and len(self.searched) <= 1

    @property
    def failed(self) -> bool:
        """Whether a certificate failed, something is missing, or a partial search found nothing."""
        blind = not self.branches and not self.complete
        return self._broken or blind or not self["certified"].all()

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        count = len(self.branches)
        noun = "branch" if count == 1 else "branches"
        found = f"{count} {noun} of {'driven ' * (self.driven and not self.mechanism.hybrid)}gaits"
        if not count:
            found = "No gait found" if self.complete else "Nothing found"
        at = f" {self.held}".rstrip()
        last = "speed" if self.driven else "period"
        title = f"{found} for {self.parameter} from {self.range[0]:g} to {self.range[1]:g}{at}"
        cells = operator.attrgetter("kind", "value", "error", last, "joint_ptp", "branch")
        body = [
            [kind, f"{value:.9g}", f"{error:.0e}", *numbers, branch or ""]
            for kind, value, error, *numbers, branch in map(cells, self.events)
        ]
        header = ["event", self.parameter, "error", last, "joint_ptp", "branch"]
        if not self.complete:
            title += "; the search is incomplete"
        elif count and not body:
            title += ", with no special point found"
        return title, header, body

    def _notes(self) -> str:
        gaits = (gait for branch in self.branches for gait in branch.gaits)
        refused = Counter((gait.family, gait.status) for gait in gaits if not gait.certified)
        lines = [f"{name}: {status} at {n} of its gaits." for (name, status), n in refused.items()]
        lines += [*self.gaps, *self.searched, *([] if self.driven else caveats(self.mechanism))]
        return "\n".join([*map(repr, self.branches), *lines])
