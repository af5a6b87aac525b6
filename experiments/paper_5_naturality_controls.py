"""3SEG: can a weaker cue replace the certificate?

The paper does not define its controls, so these are ours, all at theta*. Amplitude alone: large
closed AP supports, lifted at speed 10. Sector alone: IP and AP supports, with the channel closed.
Period-only: four AP supports and their three-fold covers, with the channel closed. Opened: the
same, with the speed and POE rows active, projected to their minimal period.

Without the POE row there are two readings. If the support's activity is held in its place, a
closed cycle needs an artificial thrust. If nothing takes its place, state return implies it. The
full route is the census, swept over the paper's speeds.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import natloco_jax as nl
from natloco_jax import gaits

from .common import main, write_table
from .paper_3_three_segment import SPANS

SPEED = 10.0
PAPER = {
    "amplitude alone": "A_nonv 225.66 to 369.96; no AP family",
    "sector alone": "identity kept; stationary",
    "period-only AP, 1 period": "0/4 move",
    "period-only AP, 3 periods": "0/4 move",
    "opened AP, 1 period": "2/4 move",
    "opened AP, 3 periods": "4/4 move",
    "no POE row, activity held": "one IP case moves, with RHS defect 0.104; no AP",
    "no POE row, state return only": "as above",
    "full route": "IP 1358/1358 and AP 2278/2278",
}

Case = tuple[str, int, float, nl.Cycle | None]
"""The control, the mode, the support's amplitude, and the cycle that came of it."""


def _supports(chain: nl.Chain, mode: int, amplitudes: list[float]) -> list[tuple[float, nl.Cycle]]:
    found = gaits.modal_supports(chain, mode, amplitudes)
    return [(a, support.require_cycle()) for a, support in zip(amplitudes, found, strict=True)]


def _opened(chain: nl.Chain, lifted: nl.Cycle, mode: int) -> nl.Cycle | None:
    """The cycle at `SPEED` that keeps the activity of `lifted`, under an artificial thrust."""
    rows = gaits.Speed(SPEED), gaits.ModalActivity(mode=mode)
    return gaits.solve_cycle(chain, lifted, *rows, accuracy=1e-6).cycle


def _balanced(chain: nl.Chain, opened: nl.Cycle | None) -> nl.Cycle | None:
    """`opened`, continued until its exchange vanishes, and projected to its minimal period."""
    if opened is None:
        return None
    rows = gaits.Speed(SPEED), gaits.Exchange(to=0.0)
    path = gaits.continue_cycle(chain, opened, *rows, accuracy=1e-4)
    if not path.arrived:
        return None
    projected, _ = gaits.minimal_cycle(path[-1].require_cycle(), tolerance=1e-2)
    return gaits.solve_cycle(chain, projected, gaits.Speed(SPEED)).cycle


def _cases(chain: nl.Chain, small: bool) -> Iterator[Case]:
    supports = {
        1: _supports(chain, 1, [0.3] if small else [0.1, 0.2, 0.3, 0.4]),
        2: _supports(chain, 2, [1.1] if small else [0.5, 0.8, 1.1, 1.4]),
    }
    for amplitude, support in _supports(chain, 2, [1.4] if small else [2.2, 2.4, 2.6, 2.8]):
        yield "amplitude alone", 2, amplitude, gaits.lift_support(chain, support, SPEED)
    for mode, own in supports.items():
        for amplitude, support in own:
            yield "sector alone", mode, amplitude, gaits.lift_support(chain, support)
            lifted = gaits.lift_support(chain, support, SPEED)
            opened = _opened(chain, lifted, mode)
            yield "no POE row, activity held", mode, amplitude, opened
            returned = gaits.solve_cycle(chain, opened or lifted, gaits.Speed(SPEED)).cycle
            yield "no POE row, state return only", mode, amplitude, returned
    for amplitude, support in supports[2]:
        for periods, name in ((1, "1 period"), (3, "3 periods"))[: 1 if small else 2]:
            closed = gaits.cover_cycle(gaits.lift_support(chain, support), periods)
            yield f"period-only AP, {name}", 2, amplitude, closed
            lifted = gaits.cover_cycle(gaits.lift_support(chain, support, SPEED), periods)
            yield f"opened AP, {name}", 2, amplitude, _balanced(chain, _opened(chain, lifted, 2))


def _judged(chain: nl.Chain, case: Case) -> dict[str, Any]:
    control, mode, amplitude, cycle = case
    row = {"control": control, "sector": ("IP", "AP")[mode - 1], "amplitude": amplitude}
    if cycle is None:
        return row | {"status": "no cycle"}
    score = gaits.mobility_screen(chain, cycle, mode).score
    return row | _outcome(nl.certify(chain, cycle, mode)) | {"mobility_score": score}


def _outcome(gait: nl.Gait) -> dict[str, Any]:
    if gait.certificate is None:
        return {"status": gait.status}
    checks = gait.certificate.rows
    return {
        "status": gait.status,
        "identity": checks["sector_identity"].passed and checks["oscillation"].passed,
        "moves": checks["displacement"].passed,
        "period": gait.period,
        "A_nonv": gait.nonv_ptp,
        "rhs_defect": checks["rhs_defect"].value,
        "poe": checks["poe"].value,
    }


def _summary(control: str, sector: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    def span(name: str) -> str:
        values = np.array([row[name] for row in rows if name in row])
        ends = (values.min(), values.max()) if len(values) else ()
        return " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))

    return {
        "control": control,
        "sector": sector,
        "cases": len(rows),
        "identity": sum(row.get("identity", False) for row in rows),
        "moving": sum(row.get("moves", False) for row in rows),
        "certified": sum(row["status"] == "ok" for row in rows),
        "A_nonv": span("A_nonv"),
        "rhs_defect": span("rhs_defect"),
        "paper": PAPER[control],
    }


def run(out: Path, small: bool = False) -> None:
    """Write the tables into `out`."""
    chain = nl.three_segment()
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {
        (control, sector): [] for control in PAPER for sector in ("IP", "AP")
    }
    for case in _cases(chain, small):
        row = _judged(chain, case)
        groups[row["control"], row["sector"]].append(row)
    write_table(out / "every_case.csv", [row for rows in groups.values() for row in rows])
    found = nl.families(chain, [SPEED], stability=False)
    for sector in ("IP", "AP"):
        low, high, count = SPANS[f"{sector}-1"]
        speeds = np.linspace(low, high, 4 if small else count)
        family = nl.sweep(found[f"{sector}-1"][0], speeds, stability=False)
        groups["full route", sector] = [_outcome(gait) for gait in family]
    write_table(
        out / "controls.csv", [_summary(*key, rows) for key, rows in groups.items() if rows]
    )


if __name__ == "__main__":
    main(run)
