"""3SEG: representations, gauges and charts all give the same gaits.

Each row starts away from the gait that it should reach, and is set against the census's period.
The homotopy raises the carrier's inertia, meets a fold, and returns to theta* on the third family.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import natloco_jax as nl
from natloco_jax import gaits, plots

from .common import main, write_table

METHODS = ("fourier", "multiple-shooting", "hermite-simpson")


def _against(gait: nl.Gait, found: nl.Gait) -> dict[str, Any]:
    return {
        "reaches": f"{gait.family} at {gait.mean_speed:.6g}",
        "period": found.period,
        "period_difference": abs(found.period / gait.period - 1),
        "certificate": found.status,
    }


def _representations(found: nl.Families, small: bool) -> Iterator[dict[str, Any]]:
    for name in ("IP-1",) if small else ("IP-1", "AP-1"):
        for speed in (10.0,) if small else (1.0, 10.0, -40.0):
            gait = found[name].at(speed)
            guess = nl.Cycle(gait.require_cycle().states * 1.002, gait.period * 1.001)
            for method in METHODS[:1] if small else METHODS:
                solved = gaits.solve_cycle(
                    found.mechanism, guess, gaits.Speed(speed), method=method
                )
                checks = ("representation_residual", "rhs_defect", "interior_rhs_defect")
                own = {check: getattr(solved, check) for check in checks}
                yield {"method": method} | _against(gait, solved.certify()) | own


def _gauges(found: nl.Families) -> Iterator[dict[str, Any]]:
    chain, slower, gait = (
        found.mechanism,
        found["IP-1"].at(9.0).require_cycle(),
        found["IP-1"].at(10.0),
    )
    seed = gaits.lift_support(chain, slower, 10.0)
    gauges = {
        "tangent": gaits.tangent_gauge(chain, seed),
        "modal": gaits.modal_gauge(chain, 1),
        "seed-tracking": gaits.seed_gauge(chain, seed, phase=0.3),
        "blended": gaits.blended_gauge(chain, seed, 1, phase=0.05),
    }
    for name, gauge in gauges.items():
        solved = gaits.solve_cycle(chain, seed, gaits.Speed(10.0), gauge=gauge)
        start = solved.require_cycle().states[0]
        own = {"phase_residual": abs(gauge.value(start)), "delta1_at_start": start[0]}
        yield {"gauge": name} | _against(gait, solved.certify()) | own


def _supports(found: nl.Families) -> Iterator[dict[str, Any]]:
    """From a closed support, by its lift and the support-carrier chart, and back by reversal."""
    chain, gait = found.mechanism, found["IP-1"].at(10.0)
    pure = gaits.modal_supports(chain, 1, [0.3])[0]
    mixed = gaits.mixed_support(chain, pure.require_cycle(), {"P2": 0.0, "Q1": 0.046})
    for name, support in {"pure support": pure, "mixed support": mixed}.items():
        lifted = gaits.lift_support(chain, support.require_cycle(), 10.0)
        before = gaits.support_carrier_residual(chain, lifted, 10.0, 1)
        after = gaits.solve_support_carrier(chain, lifted, 10.0, 1)
        yield (
            {"start": name, "mobility_score": gaits.mobility_screen(chain, lifted, 1).score}
            | {"residual_before": before.norm, "residual_after": after.norm}
            | _against(gait, nl.certify(chain, after.cycle))
        )
    backward = gaits.reverse_cycle(chain, found["IP-1"].at(40.0).require_cycle())
    yield {"start": "time reversal"} | _against(
        found["IP-1"].at(-40.0), nl.certify(chain, backward)
    )
    projected, _ = gaits.minimal_cycle(gaits.cover_cycle(found["AP-1"].at(10.0).require_cycle(), 3))
    yield {"start": "projected cover"} | _against(
        found["AP-1"].at(10.0), nl.certify(chain, projected)
    )


def _charts(found: nl.Families, out: Path, small: bool) -> Iterator[dict[str, Any]]:
    chain, slow, fast = found.mechanism, found["IP-1"].at(1.0), found["IP-1"].at(10.0)
    gauge = gaits.modal_gauge(chain, 1)
    first, last = (gauge.align(chain, gait.require_cycle()) for gait in (slow, fast))
    modal = gaits.ModalActivity(mode=1)
    lifted = gaits.lift_support(
        chain, gaits.modal_supports(chain, 1, [0.3])[0].require_cycle(), 10.0
    )
    opened = gaits.solve_cycle(chain, lifted, gaits.Speed(10.0), modal).require_cycle()
    charts: dict[str, tuple[nl.Cycle, list[gaits.Target]]] = {
        "mean speed": (first, [gaits.Speed(to=10.0)]),
        "POE-constrained": (opened, [gaits.Speed(10.0), gaits.Exchange(to=0.0)]),
        "secant": (first, [gaits.secant(chain, first, last)]),
    }
    if not small:
        charts |= {
            "branch tangent": (first, [gaits.BranchTangent.through(chain, first, last, to=1.0)]),
            "non-v activity": (first, [gaits.secant(chain, first, last, gaits.Activity())]),
            "modal floor": (first, [gaits.ModalActivity(to=modal.of(chain, last), mode=1)]),
        }
    for name, (start, rows) in charts.items():
        path = gaits.continue_cycle(chain, start, *rows, gauge=gauge)
        yield {"chart": name, "steps": len(path)} | _against(fast, path[-1].certify())

    low, high = float(chain.parameters["body1.inertia"]), 0.44
    heavier = chain.with_parameters({"body1.inertia": high})
    path = gaits.continue_cycle(chain, last, gaits.Speed(10.0), towards=heavier, step=0.05)
    folds = low + path.folds * (high - low)
    own = {"chart": "physical homotopy", "steps": len(path)}
    yield own | _against(found["IP-2"].at(10.0), path[-1].certify()) | {"fold_at_I1": folds[0]}
    ax = plots.new_axes()
    inertia, period = low + path.columns["position"] * (high - low), path.columns["period"]
    ax.plot(inertia, period, "o-")
    for name, step, offset in (("IP-1", 0, (-4, -18)), ("IP-2", -1, (-4, 9))):
        ax.annotate(name, (inertia[step], period[step]), offset, textcoords="offset points")
    ax.set(xlabel="carrier inertia $I_1$", ylabel="period", title="homotopy at mean speed 10")
    plots.save_figure(ax, out / "homotopy.png", "pdf")


def run(out: Path, small: bool = False) -> None:
    """Write the figures and tables into `out`."""
    found = nl.families(nl.three_segment(), [1.0, 9.0, 10.0, 40.0, -40.0], stability=False)
    write_table(out / "representations.csv", _representations(found, small))
    write_table(out / "gauges.csv", _gauges(found))
    write_table(out / "candidates.csv", _supports(found))
    write_table(out / "charts.csv", _charts(found, out, small))


if __name__ == "__main__":
    main(run)
