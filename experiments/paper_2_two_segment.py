"""2SEG: the exchange-return certificate, and an independent continuation.

The 29 speeds span the paper's range in two even grids, which leave out the speeds under 0.5 where
its chart ends. The reference shares no seed and no equation with the exchange return: it opens a
scalar support, and is continued in the plain state by Fourier collocation.
"""

from pathlib import Path

import numpy as np

import natloco_jax as nl
from natloco_jax import gaits, plots

from .common import main, write_table
from .loop_distance import loop_distances

SPEEDS = np.append(np.linspace(-24.87, -0.5, 14), np.linspace(0.5, 25.09, 15))
PAPER_ROWS = {
    "scaled_residual": 5.51e-12,
    "I_POE": 6.02e-13,
    "C_u": 2.30e-13,
    "C_Q": 9.86e-12,
    "S": 9.53e-13,
}
PAPER_DISTANCES = {
    "period": 1.50e-5,
    "peak_angle": 1.86e-5,
    "peak_yaw_rate": 8.36e-4,
    "loop_rms": 3.07e-3,
    "chamfer": 2.14e-3,
}


def _references(chain: nl.Chain, speeds: np.ndarray) -> list[nl.Cycle]:
    """Close the channel, open it, take the exchange to zero, and continue in speed."""
    lifted = gaits.lift_support(chain, gaits.scalar_support(chain, 4.0).cycle, 1.0)
    opened = gaits.solve_cycle(chain, lifted, gaits.Speed(1.0), gaits.Activity()).require_cycle()
    start = gaits.continue_cycle(chain, opened, gaits.Speed(1.0), gaits.Exchange(to=0.0))[-1]
    paths = {
        np.sign(end): (
            end,
            gaits.continue_cycle(chain, start.require_cycle(), gaits.Speed(1.0, to=end)),
        )
        for end in (speeds.min(), speeds.max())
    }

    def at(speed: float) -> nl.Cycle:
        end, path = paths[np.sign(speed - 1.0)]
        return path.at((speed - 1.0) / (end - 1.0)).require_cycle()

    return [at(speed) for speed in speeds]


def _peak(cycle: nl.Cycle, state: int) -> float:
    """The largest value of a state, by Newton's method on its slope."""
    time = cycle.times[cycle.states[:, state].argmax()]
    for _ in range(5):
        time -= cycle.at(time, 1)[state] / cycle.at(time, 2)[state]
    return float(cycle.at(time)[state])


def _distances(exact: nl.Cycle, reference: nl.Cycle) -> dict[str, float]:
    peaks = [abs(_peak(exact, state) - _peak(reference, state)) for state in (0, 2)]
    values = (
        float(abs(exact.period - reference.period)),
        *peaks,
        *loop_distances(exact, reference),
    )
    return dict(zip(PAPER_DISTANCES, values, strict=True))


def run(out: Path, small: bool = False) -> None:
    """Write the figures and tables into `out`."""
    chain, speeds = nl.two_segment(), SPEEDS[[0, 13, 20, 28]] if small else SPEEDS
    returns = gaits.exchange_returns(chain, speeds)
    kept = returns["accepted"]
    cycles = [cycle for cycle in returns.cycles if cycle is not None]
    judged = [nl.certify(chain, cycle) for cycle in cycles]
    summary = [
        ("accepted cycles", "29/29", f"{kept.sum()}/{len(speeds)}"),
        (
            "also pass the general certificate",
            "",
            f"{sum(g.certified for g in judged)}/{len(kept)}",
        ),
        ("least mean speed", -24.87, min(gait.mean_speed for gait in judged)),
        ("greatest mean speed", 25.09, max(gait.mean_speed for gait in judged)),
        *((f"max |{row}|", paper, np.abs(returns[row]).max()) for row, paper in PAPER_ROWS.items()),
    ]
    header = ("quantity", "paper", "ours")
    write_table(out / "certificate.csv", [dict(zip(header, row, strict=True)) for row in summary])

    references = _references(chain, returns["mean_speed"][kept])
    distances = [_distances(*pair) for pair in zip(cycles, references, strict=True)]
    write_table(
        out / "comparison.csv",
        [
            {"largest difference": name, "paper": paper, "ours": max(d[name] for d in distances)}
            for name, paper in PAPER_DISTANCES.items()
        ],
    )

    rows = []
    for i, cycle, gait, apart in zip(np.flatnonzero(kept), cycles, judged, distances, strict=True):
        energy = gaits.cycle_observables(chain, cycle).transverse_energy[0]
        support = gaits.scalar_support(chain, energy)
        rows.append(
            {name: column[i] for name, column in returns.columns.items()}
            | {"A": support.amplitude, "E_perp": energy, "T_L": support.period}
            | {"J_L": support.action, "stride": gait.stride}
            | {f"difference_{name}": value for name, value in apart.items()}
        )
    write_table(out / "cycles.csv", rows)

    shown = slice(None, None, 1 if small else 4)
    overlay = plots.loop_overlay(chain, cycles[shown], references[shown])
    overlay[1].set_title("exchange return (colour) and continuation (dashed)")
    plots.save_figure(overlay, out / "overlay.png", "pdf")
    exchange = plots.energy_exchange(judged[-1])
    plots.save_figure(exchange, out / "exchange.png", "pdf")


if __name__ == "__main__":
    main(run)
