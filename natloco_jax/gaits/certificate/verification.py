"""Recertification of a result, from nothing but its cycles and its mechanism."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mechanics.model import Model, model_of
from ...orbits.cycle import Cycles
from ...orbits.spectral import Grid
from ...progress import Progress
from ...tables import Columns, Tabular
from ..family import Families, Family, members
from ..forces import GaitField
from ..symmetries import first_harmonic
from .judge import OBSERVED, Job, Judge, run_jobs
from .rows import NATURAL_ROWS, passes

AGREEMENT = 1e-7
"""How closely a stored number must match the recomputed one, relative to its size."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Verification(Tabular):
    """The verdict on each stored gait. It is true if there is no fault.

    Attributes:
        speeds: the speeds requested.
        verdicts: for each family, a word for each speed: `ok`, the fresh certificate's refusal,
            `differs:` and a stored number that is wrong, or nothing if no gait was stored.
    """

    speeds: np.ndarray
    verdicts: dict[str, np.ndarray]

    @property
    def faults(self) -> list[tuple[str, float, str]]:
        """The family, speed and verdict of each gait that was not confirmed."""
        return [
            (name, float(self.speeds[entry]), words[entry])
            for name, words in self.verdicts.items()
            for entry in np.flatnonzero((words != "") & (words != "ok"))
        ]

    def __bool__(self) -> bool:
        return not self.faults

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        body: list[list[Any]] = [
            [name, np.sum(words != ""), np.sum(words == "ok")]
            for name, words in self.verdicts.items()
        ]
        stored, confirmed = (sum(row[i] for row in body) for i in (1, 2))
        title = f"{'Verified' if self else 'NOT verified'}: {confirmed} of {stored} gaits confirmed"
        return title if stored else "No gait is stored.", ["family", "stored", "confirmed"], body

    def _notes(self) -> str:
        faults = self.faults
        lines = [f"{name!r} at speed {speed:g}: {word}" for name, speed, word in faults[:10]]
        return "\n".join(lines + [f"... and {len(faults) - 10} more"] * (len(faults) > 10))


def _recertify(model: Model, family: Family) -> tuple[Columns, list[Job]]:
    """Blank columns, and the jobs that fill them. They claim no symmetry that the model lacks."""
    stability = bool(np.isfinite(family._columns["log_multipliers"]).any())
    judge = Judge(GaitField(model, neutral=family.amplitude is not None), len(family), stability)
    signs, shift = model.mechanism.mirror_signs, family._rest - model.origin(0.0)
    groups, modes = [], np.where(family["mode"] > 0, family["mode"], -1)
    for entries, grid, nodes, period, _ in family._cycles:
        if shift.any() or grid.signs not in (None, signs):
            grid, nodes = Grid(grid.samples), grid.unfold(nodes) + shift
        sound = np.isfinite(nodes).all(axis=(1, 2)) & np.isfinite(period) & (period > 0)
        judge.columns["status"][entries[~sound]], modes[entries[~sound]] = "rejected:domain", -1
        groups.append(Cycles(entries, grid, nodes, period))
    return judge.columns, judge.jobs(modes, groups)


@np.errstate(invalid="ignore")
def _verdicts(model: Model, family: Family, fresh: Columns, derived: Columns) -> np.ndarray:
    stored, slack = family._columns, AGREEMENT * (np.abs(fresh["mean_speed"]) + 1e-2 * model.speed)
    agrees = {"speed": np.abs(family.speeds - fresh["mean_speed"]) <= slack}
    for name in OBSERVED:
        # Sideways motion and turning are often zero but for rounding.
        size = {"displacement_x": fresh["stride"], "displacement_y": fresh["stride"], "turn": 1.0}
        limit = AGREEMENT * (np.abs(fresh[name]) + size.get(name, 0.0))
        agrees[name] = np.abs(stored[name] - fresh[name]) <= limit
    gap = np.abs(stored["log_multipliers"][:, 0].real - fresh["log_multipliers"][:, 0].real)
    agrees["multipliers"] = ~(gap > AGREEMENT + 100 * fresh["multiplier_error"])
    if family.amplitude is not None:
        cycles = (gait.cycle for gait in family)
        heights = [first_harmonic(model, family.mode, own) if own else np.nan for own in cycles]
        agrees["amplitude"] = np.isclose(heights, family.amplitude, AGREEMENT, 0)
        name = "trivial_multipliers"
        agrees[name] = fresh[name] == family[name]
    agrees["status"] = stored["status"] == "ok"
    passed = passes(NATURAL_ROWS, stored["values"], stored["tolerances"])
    agrees["certificate"] = np.all(passed | np.isnan(stored["tolerances"]), axis=1)
    for name, column in derived.items():
        agrees[name] = np.isclose(column, family[name], AGREEMENT, 0, equal_nan=True)

    words = fresh["status"].copy()
    for name, agreed in agrees.items():
        words[(words == "ok") & ~agreed] = f"differs:{name}"
    absent = fresh["status"] == "absent"
    words[absent] = "no-cycle"
    claimed = (stored["status"] == "ok") | derived.get("certified", False)
    still = (stored["status"] == "stationary") & ((family.speeds == 0) | (words == "stationary"))
    words[(absent | still) & ~claimed] = ""
    return words


def verify_natural(
    result: Families | Family, derived: Sequence[Columns], progress: Progress
) -> Verification:
    """Certify every cycle of `result` afresh. `derived` has more stored columns for each family."""
    model = model_of(result.mechanism)
    verdicts, work = {}, [_recertify(model, family) for family in members(result)]
    total = sum(len(cycles.entries) for family in members(result) for cycles in family._cycles)
    run_jobs([job for _, jobs in work for job in jobs], progress, total)
    for family, (fresh, _), own in zip(members(result), work, derived, strict=True):
        verdicts[family.name] = _verdicts(model, family, fresh, own)
    return Verification(result.speeds, verdicts)
