"""One gait. Whatever saves, draws or films a natural one takes a driven one too."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from ..orbits.cycle import Cycle
from ..orbits.floquet.stability import Stability
from ..tables import Columns, Tabular
from .certificate.rows import Certificate

NUMBERS = ("mean_speed", "period", "stride", "joint_ptp", "nonv_ptp", "sector_share")
"""The observables that every gait has as attributes."""

_RESIDUALS = {
    "poe_residual": ("poe",),
    "return_residual": ("state_return", "closure"),
    "work_residual": ("work_balance", "balance"),
}
_UNKNOWN = np.full(3, np.nan)


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BaseGait(Tabular):
    """A cycle of a mechanism, with its certificate. The numbers are the columns of `gaits.csv`.

    They are in the mechanism's own units, and NaN where there is no cycle.

    Attributes:
        family: the name of its family.
        mode: the linear mode in whose sector it lies, from 1. That is its family's, unless the
            family changes its dominant mode on the way.
        status: `ok`, or why the gait is not certified.
        cycle, certificate: None if there is no cycle.
        stability: None if it was not computed.
        displacement: Delta g = (x, y, turn) over one period, in the carrier's frame at its start.
    """

    mechanism: Mechanism
    family: str
    mode: int
    status: str
    mean_speed: float
    cycle: Cycle | None = None
    certificate: Certificate | None = None
    stability: Stability | None = None
    period: float = np.nan
    stride: float = np.nan
    joint_ptp: float = np.nan
    nonv_ptp: float = np.nan
    sector_share: float = np.nan
    displacement: np.ndarray = dataclasses.field(default_factory=_UNKNOWN.copy)

    @property
    def certified(self) -> bool:
        """Whether the cycle passed every row of its certificate."""
        return self.status == "ok"

    def require_cycle(self) -> Cycle:
        """The cycle, or an error that says why there is none."""
        if self.cycle is None:
            raise InputError(
                f"{self.family} has no cycle at speed {self.mean_speed:g}: it is {self.status}"
            )
        return self.cycle

    def cell(self, column: str) -> Any:
        """This gait's entry in a `column` of `gaits.csv`.

        Args:
            column: its name, such as `period` or `poe_residual`.

        Returns:
            A number or a word. It is NaN or empty where nothing was computed.
        """
        if column in _RESIDUALS:
            rows = {} if self.certificate is None else self.certificate.rows
            return next((rows[row].value for row in _RESIDUALS[column] if row in rows), np.nan)
        if column == "max_multiplier":
            return self.stability.max_multiplier if self.stability else np.nan
        if column == "stability":
            return self.stability.verdict if self.stability else ""
        return self.displacement[2] if column == "turn" else getattr(self, column)

    def _quantities(self, names: Sequence[str]) -> tuple[list[str], list[list[Any]]]:
        body: list[list[Any]] = [[name, self.cell(name)] for name in names]
        if self.stability is not None:
            body.append(["max_multiplier", f"{self.stability.max_multiplier:.10g}"])
            body.append(["stability", self.stability.verdict])
        return ["quantity", "value"], body


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Gait(BaseGait):
    """A natural gait: one family's cycle at one speed. See `BaseGait` for its other attributes.

    Attributes:
        amplitude: its own, if its mode has a gait at every amplitude. Otherwise None.
    """

    amplitude: float | None = None

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        return f"Gait {self.family} on mode {self.mode}: {self.status}", *self._quantities(NUMBERS)


def judged_fields(
    rows: Sequence[str], columns: Columns, entry: int, cycle: Cycle | None
) -> dict[str, Any]:
    """The attributes that a gait takes from one `entry` of what a `Judge` wrote into `columns`."""
    own = {name: column[entry] for name, column in columns.items()}
    found: dict[str, Any] = {name: float(own[name]) for name in NUMBERS}
    if cycle is not None:
        found["certificate"] = Certificate.from_arrays(own["values"], own["tolerances"], rows)
    if np.isfinite(own["multiplier_error"]):
        errors = float(own["trivial_error"]), float(own["multiplier_error"])
        logarithms = own["log_multipliers"]
        found["stability"] = Stability(logarithms[~np.isnan(logarithms)], *errors)
    displacement = np.array([own["displacement_x"], own["displacement_y"], own["turn"]])
    return found | {"status": own["status"], "cycle": cycle, "displacement": displacement}
