"""Driven gaits, and tables of them."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..gaits.family import Families
from ..gaits.forces import Force
from ..gaits.gait import BaseGait, Gait
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model
from ..orbits.orbit import Orbit
from ..tables import Columnar, Columns, evenly, grouped
from .motor_problem import OwnMotors, has_constant_torque

NO_FAILURE = (
    *("ok", "stationary", "absent", "no-response", "max-angle", "joint-still"),
    *("not-settled", "past-limit"),
)
"""The statuses that are answers. Any other means that a run, a solve or a certificate failed."""

_SHOWN = 16  # rows of a printed table
_STRAIGHT = 1e-9  # radians in a cycle
_NO_START = "No natural gait to start from: give a torque, or frequencies, to search without."
_NUMBERS = ("mean_speed", "period", "torque", "phase", "work", "cost_of_transport")
_COLUMNS = (
    *("family", "kind", "response", "mode", *_NUMBERS),
    *("stride", "joint_ptp", "nonv_ptp", "sector_share", "max_multiplier", "stability"),
    *("return_residual", "work_residual", "certified", "status", "parent_period", "loss_reached"),
    *("speed", "turn", "radius"),
)
_MOTOR_COLUMNS = (
    *("frequency", "family", "kind", "mean_speed", "stride", "turn", "joint_ptp", "work"),
    *("cost_of_transport", "torque", "from_rest", "max_multiplier", "stability", "certified"),
    *("status", "period", "periods", "return_residual", "work_residual"),
    *("speed", "radius", "share"),
)
_MEANING = {
    "past-limit": "a joint passes one of its limits, which are no force here",
    "no-response": "the ramps from this gait turn back before the full loss",
    "max-angle": "a joint would swing too far, so lower the damping or allow a larger angle",
    "joint-still": "the driven joint does not move in this gait, so choose another",
    "no-work": "the loss takes no energy from this gait, or the waveform can give it none",
    "absent": "there is no gait of this family to start from",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DrivenGait(BaseGait):
    """A cycle that motors sustain against losses. It is not a natural gait.

    It has the attributes of every gait, such as `cycle` and `displacement`, and these.

    Attributes:
        frequency: of the motors, in cycles for each unit of time.
        periods: how many periods of the motors one cycle lasts, which is usually 1.
        peak_torques, torque: the largest torque of each motor, and the largest of those.
        work: what the motors put in over one cycle.
        cost_of_transport: that work, over the mass and the stride. Infinite if it stays in place.
        stability: of the forced orbit, with motors that keep their own clock.
        from_rest: whether a run from rest was seen to settle on it.
        share: of the random starts at its frequency, the share that settled on it. NaN if it is
            unstable, or if no starts were run there.
        parent: at a given speed, the natural gait that it was reached from, if any.
        response: there, `least` at the least torque of its branch, or `1`, `2`, ... by period.
        phase: there, phi in the torque A w(2 pi t / T + phi), whose amplitude A is `torque`. Time
            starts at a crest of the driven joint's first harmonic.
        loss_reached: the share of the loss that was sustained, which is 1 if there is a cycle.
    """

    frequency: float = np.nan
    periods: int = 1
    peak_torques: np.ndarray = dataclasses.field(default_factory=lambda: np.full(1, np.nan))
    torque: float = np.nan
    work: float = np.nan
    cost_of_transport: float = np.nan
    from_rest: bool = False
    parent: Gait | None = None
    response: str = ""
    phase: float = np.nan
    loss_reached: float = np.nan
    share: float = np.nan
    _force: Force | None = None

    @property
    def speed(self) -> float:
        """Its progress over the ground, stride / period. `mean_speed` is along the first body."""
        return self.stride / self.period

    @property
    def radius(self) -> float:
        """Of the circle on which each cycle starts, or infinite if the gait goes straight."""
        chord = 2 * abs(math.sin(self.displacement[2] / 2))
        return math.inf if chord < _STRAIGHT else self.stride / chord

    def require_force(self) -> Force:
        """The loss and the waveform, or an error that says how to supply them."""
        if self._force is None:
            raise InputError(
                "this gait's damping or waveform was a function, and a file holds no code: in "
                "Python, give the same ones to load or verify, as damping=... and waveform=..."
            )
        return self._force

    @property
    def at_frequency(self) -> bool:
        """Whether it is a gait of its mechanism's own motors, and not of a torque at a speed."""
        return isinstance(self._force, OwnMotors)

    def alone(self) -> "DrivenGaits":
        """A result that holds only this gait."""
        own = np.array([self.frequency]) if self.at_frequency else None
        return DrivenGaits(self.mechanism, (self,), None, None, own)

    def cell(self, column: str) -> Any:
        own = {f"torque{number}": peak for number, peak in enumerate(self.peak_torques, 1)}
        own |= {"kind": "driven", "parent_period": getattr(self.parent, "period", np.nan)}
        return own[column] if column in own else super().cell(column)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        if self.at_frequency:
            title = f"Driven gait {self.family} at frequency {self.frequency:g}: {self.status}"
            return title, *self._quantities(("speed", *_MOTOR_COLUMNS[3:10], "from_rest"))
        title = f"Driven gait from {self.family}: {self.status}"
        return title, *self._quantities(("speed", *_NUMBERS, "joint_ptp"))

    def _notes(self) -> str:
        return "\n".join(_course([self]))


def motor_gait(model: Model, frequency: float, status: str = "", **more: Any) -> DrivenGait:
    """A row of the mechanism's own motors, with only the numbers in `more`."""
    own: dict[str, Any] = {"family": "", "mean_speed": np.nan, "_force": OwnMotors()} | more
    own["peak_torques"] = np.full(len(model.mechanism.motors), np.nan)
    return DrivenGait(mechanism=model.mechanism, mode=0, status=status, frequency=frequency, **own)


def solved_gait(
    orbit: Orbit, family: str, frequency: float | None = None, **more: Any
) -> DrivenGait:
    """A solution of the motors' problem as a gait that is yet to be judged."""
    problem = orbit.problem
    more |= {"cycle": problem.cycle(orbit.point), "periods": int(problem.fixed["periods"])}
    frequency = frequency or float(problem.frequency(orbit.point))
    return motor_gait(problem.model, frequency, family=family, **more)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class DrivenGaits(Columnar):
    """Driven gaits in a row. Index it by place for a `DrivenGait`, or by a column's name.

    Attributes:
        torque: the amplitude that was asked for, or None.
        parents: the search for the natural gaits that they start from, if there was one.
        frequencies: those of the mechanism's own motors, or None for a torque at given speeds.
        curves: `branch`, `frequency`, `speed`, `mean_speed`, `cost_of_transport`, `torque` and
            `stable` in order along each curve that was followed. They are for drawing, and are not
            certified.
        remarks: what a run from rest did where it did not settle, and what was searched.
    """

    mechanism: Mechanism
    gaits: tuple[DrivenGait, ...]
    torque: float | None
    parents: Families | None
    frequencies: np.ndarray | None = None
    curves: Columns = dataclasses.field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.gaits)

    def __iter__(self) -> Iterator[DrivenGait]:
        return iter(self.gaits)

    def __getitem__(self, key: int | str) -> Any:
        return super().__getitem__(key) if isinstance(key, str) else self.gaits[key]

    @functools.cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The columns of `gaits.csv`."""
        names: tuple[str, ...] = _COLUMNS
        if self.frequencies is not None:
            motors = range(1, len(self.gaits[0].peak_torques) + 1 if self.gaits else 0)
            names = (*_MOTOR_COLUMNS, *(f"torque{number}" for number in motors))
        return {name: np.array([gait.cell(name) for gait in self]) for name in names}

    def from_rest(self, frequency: float) -> DrivenGait:
        """The gait on which a run from rest settles, at one of the frequencies asked for.

        Args:
            frequency: in cycles for each unit of time.

        Returns:
            That gait, certified.
        """
        own = [gait for gait in self if math.isclose(gait.frequency, frequency, rel_tol=1e-9)]
        for gait in self if has_constant_torque(self.mechanism) else own:
            if gait.from_rest:
                return gait
        why = f"is {own[-1].status}" if own else "was not asked for"
        raise InputError(f"there is no gait from rest at frequency {frequency:g}, which {why}")

    @property
    def failed(self) -> bool:
        """Whether a solve or a certificate failed, or an unfinished search found nothing."""
        blind = not self.gaits and self.parents is not None and self.parents.failed
        return blind or any(gait.status not in NO_FAILURE for gait in self)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        solved = np.flatnonzero([gait.cycle is not None for gait in self])
        stable = solved[[self.gaits[i].cell("stability") != "unstable" for i in solved] or slice(0)]
        pool = stable if len(solved) > _SHOWN and len(stable) else solved
        shown = pool[evenly(len(pool), _SHOWN)]
        title = f"{len(solved)} driven gait{'' if len(solved) == 1 else 's'}"
        title += f", {len(shown)} shown" if len(shown) < len(solved) else ""
        header = ["family", "response", "speed", *_NUMBERS, "stability", "status"]
        if self.frequencies is not None:
            header = ["frequency", "family", "speed", "mean_speed", "turn", "cost_of_transport"]
            header += ["torque", "stability", "from_rest"]
            header += ["share"] * bool(np.isfinite(self["share"]).any()) + ["status"]
        body = [[self.columns[name][i] for name in header] for i in shown]
        if not self.gaits:
            title = "No driven gait was found at these speeds." if self.remarks else _NO_START
        return title, header, body

    def _notes(self) -> str:
        short, lines = "least" if self.torque is not None else None, []
        plain = "ok", "not-settled", "run-fails"  # The remarks tell of the last two.
        noted = (gait for gait in self if gait.response == short or gait.status not in plain)
        groups = grouped(((g.family, "" if g.certified else g.status), g) for g in noted)
        for (family, status), own in groups.items():
            where = f"speed{'s' * (len(own) > 1)} {_span(own, 'mean_speed', '.6g')}"
            if self.frequencies is not None:
                where = f"frequenc{'ies' if len(own) > 1 else 'y'} {_span(own, 'frequency', '.6g')}"
            if not status:
                lines.append(
                    f"{family}: no response to the torque {self.torque:g} was reached at {where}. "
                    f"The responses that grow from this family need {_span(own, 'torque', '.9g')} "
                    "or more, and that gait is reported. Others, which were not searched for, may "
                    "need less."
                )
                continue
            why = f": {_MEANING[status]}" if status in _MEANING else ""
            if status in ("no-response", "max-angle"):
                why += f". The ramps reach {_span(own, 'loss_reached', '.2g')} of it"
            lines.append(f"{family}: {status} at {where}{why}.")
        if not self.gaits and self.parents is not None:
            lines.append(str(self.parents.census))
        remarks = list(self.remarks)
        if len(remarks) > 9:
            remarks[6:-1] = [f"... and {len(remarks) - 7} more such `remarks`."]
        course = [s for own in grouped((g.family, g) for g in self).values() for s in _course(own)]
        if len(course) > 9:
            course[8:] = [f"... and {len(course) - 8} more such. See the column `radius`."]
        return "\n".join([*course, *lines, *remarks])


def _course(gaits: list[DrivenGait]) -> list[str]:
    """A sentence on those `gaits` of one family that circle, and on those that stay in place."""
    own, lines = [gait for gait in gaits if gait.certified], []
    still = [gait for gait in own if math.isinf(gait.cost_of_transport)]
    if circling := [gait for gait in own if gait.radius < math.inf and gait not in still]:
        some = f" in {len(circling)} of its {len(own)} gaits" * (len(circling) < len(own))
        radius = _span(circling, "radius", ".4g")
        lines.append(f"{gaits[0].family} circles{some}, with a radius of {radius}.")
    if still:
        lines.append(
            f"{gaits[0].family} makes no progress at frequency {_span(still, 'frequency', '.6g')}."
        )
    return lines


def _span(gaits: list[DrivenGait], name: str, form: str) -> str:
    values = [getattr(gait, name) for gait in gaits]
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))
