"""The mechanisms and their closed supports.

The kinematic convention; the action picture of the pendulum, checked against elliptic integrals,
and of the 2SEG; and the 3SEG's nonlinear IP and AP supports with their diagnostics.
"""

from pathlib import Path

import numpy as np
from scipy.special import ellipe, ellipk

import natloco_jax as nl
from natloco_jax import gaits, plots

from .common import main, write_table


def _kinematics(out: Path) -> None:
    axes = plots.new_axes(1, 2, (9.0, 3.6))
    for ax, name, chain in zip(
        axes, ("2SEG", "3SEG"), (nl.two_segment(), nl.three_segment()), strict=True
    ):
        plots.kinematic_diagram(chain, ax=ax).set_title(name)
    plots.save_figure(axes, out / "kinematics.png", "pdf")


def _height(angle: float) -> float:
    return 2 * np.sin(angle / 2) ** 2


def _scalar(out: Path, count: int) -> None:
    angles = np.linspace(0, 3.0, count + 1)[1:]
    pendulum = [gaits.libration(lambda q: 1.0, _height, _height(angle)) for angle in angles]
    chain = nl.two_segment()
    energies = np.linspace(0, 1, count + 1)[1:] ** 3 * 4.0
    supports = [gaits.scalar_support(chain, energy) for energy in energies]

    rows = []
    for angle, support in zip(angles, pendulum, strict=True):
        m = np.sin(angle / 2) ** 2
        period, action = 4 * ellipk(m), 8 / np.pi * (ellipe(m) - (1 - m) * ellipk(m))
        own = {"amplitude": angle, "period": support.period, "action": support.action}
        errors = abs(support.period / period - 1), abs(support.action / action - 1)
        rows.append(own | {"period_error": errors[0], "action_error": errors[1]})
    write_table(out / "pendulum.csv", rows)
    names = ("energy", "amplitude", "period", "action", "defect")
    write_table(out / "2seg_supports.csv", [{n: getattr(s, n) for n in names} for s in supports])

    axes = plots.new_axes(2, 3, (9.6, 5.4))
    cases = [
        (pendulum, "pendulum", r"$\theta$", r"$\dot\theta$"),
        (supports, "2SEG, channel closed", r"$\delta$", r"$\sigma$"),
    ]
    for row, (own_supports, title, angle_name, rate_name) in zip(axes, cases, strict=True):
        portrait = plots.action_portrait(own_supports, ax=row[0])
        portrait.set(title=title, xlabel=angle_name, ylabel=rate_name)
        plots.action_curve(own_supports, "energy", ax=row[1])
        plots.action_curve(own_supports, "period", ax=row[2])
    plots.save_figure(axes, out / "action.png", "pdf")


def _modal(out: Path, count: int) -> None:
    chain, rows = nl.three_segment(), []
    axes = plots.new_axes(1, 2, (7.2, 2.9))
    names = ("energy", "period", "action", "support_return", "energy_drift", "phase_residual")
    for mode, (sector, largest) in enumerate({"IP": 0.4, "AP": 1.4}.items(), 1):
        amplitudes = np.linspace(0, largest, count + 1)[1:]
        supports = gaits.modal_supports(chain, mode, amplitudes)
        plots.action_curve(supports, ax=axes[mode - 1]).set_title(f"3SEG, {sector} supports")
        for amplitude, support in zip(amplitudes, supports, strict=True):
            identity = gaits.modal_identity(chain, support.require_cycle())
            rows.append(
                {"sector": sector, "amplitude": amplitude}
                | {name: getattr(support, name) for name in (*names, "least_inertia")}
                | {"share": identity.share[mode - 1], "sign": identity.sign}
            )
    write_table(out / "3seg_supports.csv", rows)
    plots.save_figure(axes, out / "3seg_supports.png", "pdf")


def run(out: Path, small: bool = False) -> None:
    """Write the figures and tables into `out`."""
    _kinematics(out)
    _scalar(out, 3 if small else 10)
    _modal(out, 2 if small else 8)


if __name__ == "__main__":
    main(run)
