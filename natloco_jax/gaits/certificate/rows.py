"""The certificate's rows, and the table of them. A new one is a measurement and a `Criterion`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import namespace
from ...mechanics.model import Model
from ...tables import Columns, Tabular
from ..identity import IDENTITY_TOLERANCE

TOLERANCE = 1e-8
"""On returns, POE and the error estimate, relative to the size of the oscillation."""

NATURAL_ROWS: tuple[str, ...] = (
    *("domain", "oscillation", "displacement", "minimal_period", "sector_identity", "rhs_defect"),
    *("support_return", "carrier_return", "state_return", "poe", "error_estimate"),
)
DRIVEN_ROWS = ("oscillation", "state_return", "work_balance", "truncation")
_MARGINS = ("upright", "push", "impulse", "lift", "limits", "grip", "landing_grip")


class Criterion(NamedTuple):
    """One row, whose value is the measurement of the same name.

    Attributes:
        tolerance: in the user's units, from the model and what was measured on each cycle.
        floor: whether the value must reach the tolerance. Otherwise it must stay within it.
    """

    tolerance: Callable[[Model, Columns], Any]
    floor: bool = False


def _work_tolerance(model: Model, found: Columns) -> Any:
    """Its second term is the energy's round-off, beside which a tiny work cannot be resolved."""
    return TOLERANCE * abs(found["lost"]) + 1e-13 * model.mass * (model.speed * found["size"]) ** 2


def _least_inertia(model: Model) -> Any:
    """That of the joints at rest. One that only trails the others has none, and is left out."""
    xp, inertia = namespace(model.modes), model.modes.inertia
    return xp.linalg.eigvalsh(inertia + xp.diag(xp.diag(inertia) == 0) * xp.trace(inertia))[0]


def _stored(model: Model, found: Columns) -> Any:
    """E_perp at the start. With no spring it is zero at a turning point, so the swing counts."""
    if model.sprung:
        return found["stored"]
    rate = np.pi * found["joint_ptp"] / found["period"]
    return namespace(found).maximum(found["stored"], _least_inertia(model) * rate**2 / 2)


def _defect_tolerance(model: Model, found: Columns) -> Any:
    return 20 * np.pi * TOLERANCE * found["size"] * model.scale.max() / abs(found["period"])


def _return_tolerance(model: Model, found: Columns) -> Any:
    return TOLERANCE * found["size"] * (model.scale**2).sum() ** 0.5


_RELATIVE = Criterion(lambda *_: TOLERANCE)
CRITERIA = {
    # Unless it has an entry of its own, a row must stay within `TOLERANCE`.
    **dict.fromkeys((*NATURAL_ROWS, *DRIVEN_ROWS, "closure", "balance"), _RELATIVE),
    "domain": Criterion(lambda model, _: 1e-9 * _least_inertia(model), floor=True),
    # Rest solves the natural problem, so it must be kept away. A motor may shake a joint by little.
    "oscillation": Criterion(lambda _, found: 1e-14 if "work" in found else 1e-6, floor=True),
    "displacement": Criterion(lambda model, _: TOLERANCE * model.length, floor=True),
    "minimal_period": Criterion(lambda *_: 1e-5, floor=True),
    "sector_identity": Criterion(lambda *_: IDENTITY_TOLERANCE),
    "rhs_defect": Criterion(_defect_tolerance),
    "state_return": Criterion(_return_tolerance),
    "poe": Criterion(lambda model, found: TOLERANCE * _stored(model, found) / abs(found["period"])),
    "work_balance": Criterion(_work_tolerance),
    "crossing": Criterion(lambda *_: 1e-6, floor=True),
    **dict.fromkeys(_MARGINS, Criterion(lambda *_: -TOLERANCE, floor=True)),
}


def passes(rows: Sequence[str], values: Any, tolerances: Any) -> Any:
    """Whether each of `rows`, along the last axis, is within its tolerance. NaN never is."""
    floors = [CRITERIA[row].floor for row in rows]
    return namespace(values).where(np.array(floors), values >= tolerances, values <= tolerances)


def tabulated(rows: Sequence[str], model: Model, found: Any) -> tuple[Any, Any]:
    """The values and the tolerances of `rows`, on a last axis. They may be traced."""
    xp, values = namespace(found), [found[row] for row in rows]
    limits = [CRITERIA[row].tolerance(model, found) * xp.ones_like(values[0]) for row in rows]
    return xp.stack(values, axis=-1), xp.stack(limits, axis=-1)


def judged(rows: Sequence[str], model: Model, found: Columns) -> Columns:
    """The `values` and `tolerances` of `rows`, and the `status`: `ok`, or the first that fails."""
    table = dict(zip(("values", "tolerances"), tabulated(rows, model, found), strict=True))
    passed = passes(rows, *table.values())
    words = ["stationary" if row == "displacement" else f"rejected:{row}" for row in rows]
    first = np.where(passed.all(axis=-1), len(rows), passed.argmin(axis=-1))
    return table | {"status": np.array([*words, "ok"], dtype=object)[first]}


class Check(NamedTuple):
    """One row of a certificate."""

    value: float
    tolerance: float
    passed: bool


@dataclasses.dataclass(frozen=True, repr=False)
class Certificate(Tabular):
    """Each row that a cycle must pass, beside its tolerance: `certificate["poe"].value`."""

    rows: dict[str, Check]

    @classmethod
    def from_arrays(
        cls, values: np.ndarray, tolerances: np.ndarray, rows: Sequence[str] = NATURAL_ROWS
    ) -> "Certificate":
        """A certificate from its numbers, in the order of its `rows`.

        Args:
            values, tolerances: one number for each row.
            rows: the names of the rows. By default, those of a natural gait.

        Returns:
            The certificate, with each row judged against its tolerance.
        """
        parts = (part.tolist() for part in (values, tolerances, passes(rows, values, tolerances)))
        return cls({row: Check(*check) for row, *check in zip(rows, *parts, strict=True)})

    def __getitem__(self, row: str) -> Check:
        return self.rows[row]

    @property
    def failures(self) -> tuple[str, ...]:
        """The rows that fail."""
        return tuple(row for row, check in self.rows.items() if not check.passed)

    @property
    def certified(self) -> bool:
        """Whether every row passes."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.certified

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        body = []
        for row, (value, tolerance, passed) in self.rows.items():
            floor = CRITERIA.get(row.rpartition(".")[2], _RELATIVE).floor
            limit = f"{'>=' if floor else '<='} {tolerance:.2e}"
            body.append([row, f"{value:.2e}", limit, "pass" if passed else "FAIL"])
        return "certified" if self else "not certified", ["row", "value", "tolerance", ""], body
