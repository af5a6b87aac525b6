"""Is a natural gait really cheap?

The 2SEG with viscous loss on every velocity, driven at its joint. At a fixed torque, the speed
peaks at one frequency, and those peaks are the gaits of least torque. They start on the natural
family and leave it as drag grows with speed. At a fixed speed, the torque has a narrow minimum
there, but the work barely changes with frequency: what the natural gait saves is the reactive
torque, which sizes the motor, and not the work that friction takes.
"""

from pathlib import Path
from typing import Any

import numpy as np

import natloco_jax as nl
from natloco_jax import plots

from .common import main, write_table

DAMPING = 1e-3
SPEED = 10.0
FREQUENCIES = (1.3, 2.0)
_NATURAL = {"color": "black", "linewidth": 2.2, "label": "natural family"}
_LEAST = {"color": "black", "linestyle": "--", "linewidth": 1.0, "label": "least torque"}


def _cost_along(gait: nl.Gait) -> float:
    """The cost of transport if the loss could be paid without changing the natural cycle."""
    velocities = gait.require_cycle().states[:, gait.mechanism.joints :]
    mass = gait.mechanism.parameters["body1.mass"] + gait.mechanism.parameters["body2.mass"]
    return float(DAMPING * (velocities**2).sum(axis=1).mean() / (mass * gait.mean_speed))


def _draw(axes: Any, curve: nl.DrivenGaits, column: str, number: int, label: str) -> None:
    """A response against frequency: solid where it is stable, and faint elsewhere."""
    shown = curve["certified"] & (curve["mean_speed"] > 0)
    heights = np.where(shown, curve[column], np.nan)
    stable = np.where(curve["stability"] == "stable", heights, np.nan)
    axes.plot(1 / curve["period"], heights, color=f"C{number}", alpha=0.35)
    axes.plot(1 / curve["period"], stable, color=f"C{number}", label=label)


def _comparison(natural: nl.Gait, least: nl.DrivenGait, detuned: nl.DrivenGaits) -> list[dict]:
    """The torque and the cost at a fixed speed, at the frequencies that matter."""
    frequencies = 1 / detuned["period"]
    order = np.argsort(frequencies)
    cases = {
        "least torque": 1 / least.period,
        "natural frequency": 1 / natural.period,
        "10% below least torque": 0.9 / least.period,
        "10% above least torque": 1.1 / least.period,
        "least cost on the curve": frequencies[detuned["cost_of_transport"].argmin()],
    }
    rows = []
    for case, frequency in cases.items():
        torque, cost = (
            getattr(least, name)
            if case == "least torque"
            else np.interp(frequency, frequencies[order], detuned[name][order])
            for name in ("torque", "cost_of_transport")
        )
        row = {"case": case, "frequency": frequency, "torque": torque, "cost_of_transport": cost}
        ratios = torque / least.torque, cost / least.cost_of_transport
        rows.append(row | {"torque_ratio": ratios[0], "cost_ratio": ratios[1]})
    return rows


def run(out: Path, small: bool = False) -> None:
    speeds = np.union1d(np.geomspace(0.5, 25, 6 if small else 30), [SPEED])
    least = nl.drive(nl.two_segment(), speeds, damping=DAMPING)
    natural = [gait.parent for gait in least]
    place = int(np.searchsorted(speeds, SPEED))
    curves = {}
    for torque in (0.04,) if small else (0.02, 0.04, 0.08):
        start = nl.drive(natural[0], damping=DAMPING, torque=torque)[0]
        curves[f"torque {torque:g}"] = nl.frequency_response(start, FREQUENCIES)
    detuned = nl.frequency_response(least[place], FREQUENCIES, hold="speed")

    axes = plots.new_axes(2, 2, (9.0, 6.6), sharex=True)
    frequencies = [1 / gait.period for gait in natural]
    costs = [_cost_along(gait) for gait in natural]
    for panel, column, own in zip(
        axes[0], ("mean_speed", "cost_of_transport"), (speeds, costs), strict=True
    ):
        for number, (label, curve) in enumerate(curves.items()):
            _draw(panel, curve, column, number, label)
        panel.plot(1 / least["period"], least[column], **_LEAST)
        panel.plot(frequencies, own, **_NATURAL)
        panel.set(ylabel=column.replace("_", " "), title="Fixed torque (faint: unstable)")
    axes[0, 1].set(yscale="log", ylim=(0.8 * min(costs), max(costs)))
    axes[0, 0].legend()
    for panel, column in zip(axes[1], ("torque", "cost_of_transport"), strict=True):
        _draw(panel, detuned, column, 3, "driven")
        panel.plot(
            1 / least[place].period, least[column][place], "ko", mfc="w", label="least torque"
        )
        panel.axvline(frequencies[place], color="black", linewidth=2.2, label="natural frequency")
        panel.set(xlabel="driving frequency", ylabel=column.replace("_", " "))
        panel.set_title(f"Fixed mean speed {SPEED:g}")
    axes[1, 0].set_yscale("log")
    axes[1, 1].set_ylim(bottom=0)
    axes[1, 1].legend()
    plots.save_figure(axes, out / "driven_cost.png", "pdf")

    write_table(out / "fixed_speed.csv", _comparison(natural[place], least[place], detuned))
    names = ("mean_speed", "period", "torque", "cost_of_transport", "stability", "status")
    tables = curves | {f"speed {SPEED:g}": detuned, "least torque": least}
    rows = [
        {"curve": label} | {name: table[name][i] for name in names}
        for label, table in tables.items()
        for i in range(len(table))
    ]
    write_table(out / "responses.csv", rows)


if __name__ == "__main__":
    main(run)
