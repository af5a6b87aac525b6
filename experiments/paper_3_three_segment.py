"""3SEG: the IP and AP families of one architecture, and a third.

As many cycles as the paper has, on even grids over its speed spans. The diagnostics come from 72
of them, spread evenly in asinh of the speed so that slow gaits are sampled too. The paper's AP
period is that of the three-fold cover. IP-2 is a family that the paper does not report.
"""

from pathlib import Path
from typing import Any

import numpy as np

import natloco_jax as nl
from natloco_jax import gaits, plots

from .common import main, write_table

SPANS = {"AP-1": (-126.96, 122.79, 2278), "IP-1": (-155.56, 166.11, 1358)}
SPANS["IP-2"] = SPANS["IP-1"]
PAPER: dict[str, dict[str, Any]] = {
    "AP-1": {
        "certified cycles": 2278,
        "sector identity passed": 2278,
        "mean speed": "-126.96 to 122.79",
        "max POE residual": 1.69e-8,
        "max RHS defect": 1.10e-3,
        "period, covered three times": "0.5563 to 0.6295",
        "A_nonv": "52.23 to 84.43",
        "share, unsquared": "0.704 to 0.818",
        "modal ratio": "2.38 to 4.48",
        "max sampled POE residual": 1.60e-8,
        "max sampled RHS defect": 9.15e-4,
    },
    "IP-1": {
        "certified cycles": 1358,
        "sector identity passed": 1358,
        "mean speed": "-155.56 to 166.11",
        "max POE residual": 2.76e-8,
        "max RHS defect": 1.50e-3,
        "period": "0.8452 to 0.8642",
        "A_nonv": "4.915 to 5.388",
        "share, unsquared": "0.961 to 0.965",
        "modal ratio": "24.53 to 27.47",
        "max sampled POE residual": 2.50e-8,
        "max sampled RHS defect": 1.49e-4,
    },
}


def _span(values: Any, digits: int = 4) -> str:
    return f"{min(values):#.{digits}g} to {max(values):#.{digits}g}"


def _row(sample: list[nl.Gait], name: str) -> list[Any]:
    return [gait.certificate[name] for gait in sample if gait.certificate is not None]


def _certificate(family: nl.Family) -> dict[str, Any]:
    everything = list(family)
    return {
        "cycles": len(family),
        "certified cycles": int(family["certified"].sum()),
        "sector identity passed": sum(c.passed for c in _row(everything, "sector_identity")),
        "mean speed": _span(family["mean_speed"], 5),
        "max return residual": family["return_residual"].max(),
        "max POE residual": family["poe_residual"].max(),
        "max RHS defect": max(check.value for check in _row(everything, "rhs_defect")),
        "max error estimate": family["error_estimate"].max(),
    }


def _diagnostics(family: nl.Family, count: int) -> dict[str, Any]:
    paces = np.arcsinh(family.speeds)
    targets = np.linspace(paces.min(), paces.max(), count)
    lanes: list[int] = []
    for target in targets[np.argsort(np.abs(targets))]:
        lanes.append(next(int(i) for i in np.argsort(np.abs(paces - target)) if i not in lanes))
    sample, own = [family[lane] for lane in lanes], family.mode - 1
    seen = [gaits.cycle_observables(family.mechanism, gait.require_cycle()) for gait in sample]
    covers = [gaits.cover_cycle(gait.require_cycle(), 3).period for gait in sample]
    return {
        "period": _span([gait.period for gait in sample]),
        "period, covered three times": _span(covers),
        "A_nonv": _span([gait.nonv_ptp for gait in sample]),
        "share, in squares": _span([s.share[own] for s in seen]),
        "share, unsquared": _span([s.activity[own] / s.activity.sum() for s in seen], 3),
        "modal ratio": _span([s.activity[own] / s.activity[1 - own] for s in seen]),
        "E_perp": _span([energy for s in seen for energy in s.energy_range]),
        "max sampled POE residual": max(check.value for check in _row(sample, "poe")),
        "max sampled RHS defect": max(check.value for check in _row(sample, "rhs_defect")),
    }


def _beside_the_paper(path: Path, ours: dict[str, dict[str, Any]]) -> None:
    rows = []
    for quantity in ours["IP-1"]:
        row = {"quantity": quantity}
        for name, own in ours.items():
            row |= {f"{name}, paper": PAPER[name].get(quantity, "")} if name in PAPER else {}
            row[name] = own[quantity]
        rows.append(row)
    write_table(path, rows)


def _figures(out: Path, found: nl.Families, swept: dict[str, nl.Family], small: bool) -> None:
    states = ("omega",) if small else ("omega", "delta1", "delta2")
    size = (3.5 * len(states), 9.6)
    axes = plots.new_axes(3, len(states), size, squeeze=False, subplot_kw={"projection": "3d"})
    for row, family in zip(axes, swept.values(), strict=True):
        for ax, state in zip(row, states, strict=True):
            plots.family_surface(family, state, count=12 if small else 81, ax=ax)
    plots.save_figure(axes, out / "surfaces.png", "pdf")

    pairs = plots.phase_pairs(swept["AP-1"], swept["IP-1"])
    plots.save_figure(pairs, out / "phase_pairs.png", "pdf")
    axes = plots.new_axes(4, 3, (10.0, 6.2), sharex="col")
    for column, name in zip(axes.T, swept, strict=True):
        plots.choreography(found[name].at(10.0), axes=column)
    plots.save_figure(axes, out / "choreography.png", "pdf")


def run(out: Path, small: bool = False) -> None:
    """Write the figures and tables into `out`."""
    chain = nl.three_segment()
    found = nl.families(chain, [10.0], stability=False)
    swept = {
        name: nl.sweep(
            found[name].at(10.0), np.linspace(low, high, 12 if small else count), stability=False
        )
        for name, (low, high, count) in SPANS.items()
    }
    _beside_the_paper(out / "certificate.csv", {n: _certificate(f) for n, f in swept.items()})
    sampled = {name: _diagnostics(family, 6 if small else 72) for name, family in swept.items()}
    _beside_the_paper(out / "diagnostics.csv", sampled)

    pair = nl.pair_certificate(chain, found["IP-1"].at(10.0), found["AP-1"].at(10.0))
    rows = [{"row": row, **check._asdict()} for row, check in pair.rows.items()]
    write_table(out / "pair_certificate.csv", rows)
    timing = []
    for family in found:
        seen = gaits.cycle_observables(chain, family[0].cycle)
        identity = gaits.modal_identity(chain, family[0].cycle)
        timing.append(
            {"family": family.name, "relative_phase": identity.relative_phase[0, 1]}
            | {"correlation": identity.correlation[0, 1], "sign": identity.sign}
            | {f"peak_of_{name}": phase for name, phase in seen.phase_timing.items()}
        )
    write_table(out / "identity_at_speed_10.csv", timing)
    for name, family in swept.items():
        family.to_pandas().to_csv(out / f"sweep_{name}.csv", index=False)
    _figures(out, found, swept, small)


if __name__ == "__main__":
    main(run)
