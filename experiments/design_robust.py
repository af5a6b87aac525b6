"""A sturdier 3SEG: both gaits kept, a wider margin, and a stable in-phase gait

The study lowers the elasticity of the in-phase gait's energy by the three inertias, with limits
on stability and amplitude. The margin is then measured directly: how far each inertia can change
before a family ends or swings past 2 rad, at the worst of the speeds 1, 10 and 100. It is looked
for up to a halving and a doubling. Stability is checked by a fresh search at 41 speeds.
"""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

import numpy as np

import natloco_jax as nl
from natloco_jax.plots import new_axes, save_figure

from .common import main, write_table

STUDY = Path(__file__).parent / "studies" / "robust_design.toml"
INERTIAS = ("body1.inertia", "body2.inertia", "body3.inertia")


def _scaled(gait: nl.Gait, name: str, factor: float, near: Any) -> Any:
    """The gait when one parameter is scaled, or None if it is lost."""
    mechanism = gait.mechanism.with_parameters({name: factor * gait.mechanism.parameters[name]})
    solved = nl.solve(mechanism, gait.mean_speed, near=near)
    if solved.status == "unresolved":
        solved = nl.solve(mechanism, gait.mean_speed, near=solved, samples=192)
    return solved if solved.ok and solved.joint_swing <= 2 else None


def _reach(gait: nl.Gait, name: str, limit: float) -> list[tuple[float, float]]:
    """(factor, amplitude) at steps towards `limit`, and then by bisection if the gait is lost."""
    path, near, lost = [(1.0, gait.joint_ptp)], gait, None
    ahead = list(np.geomspace(limit, 1.0, 9)[:-1])
    while ahead if lost is None else abs(lost - path[-1][0]) > 5e-4:
        factor = ahead.pop() if lost is None else (lost + path[-1][0]) / 2
        if (solved := _scaled(gait, name, factor, near)) is None:
            lost = factor
        else:
            near = solved
            path.append((factor, float(solved.joint_ptp)))
    return path


def _margin(family: nl.Family, name: str, limit: float, speeds: tuple[float, ...]) -> float:
    """The change towards `limit`, in per cent, that the family survives at all `speeds`."""
    for speed in speeds:
        limit = _reach(family.at(speed), name, limit)[-1][0]
    return round(100 * abs(limit - 1), 1)


def compare(new: nl.Mechanism, names: list[str], out: Path, small: bool) -> None:
    """Measure the paper's design and the `new` one, whose IP and AP families have these `names`."""
    left, right = axes = new_axes(1, 2)
    speeds, margins, summary = np.geomspace(1, 100, 41), [], []
    designs = (("paper", nl.three_segment(), ["IP-1", "AP-1"]), ("new", new, names))
    for label, mechanism, (in_phase, anti_phase) in designs:
        found = nl.families(mechanism, speeds)
        for own in (found[in_phase], found[anti_phase]):
            row = {"design": label, "family": own.name, "certified": own["certified"].sum()}
            stable, largest = (
                (own["stability"] == "stable").sum(),
                own["max_multiplier"].max(),
            )
            summary.append(row | {"stable": stable, "largest multiplier": largest})
        right.semilogx(speeds, found[in_phase]["max_multiplier"] - 1, label=label)
        for family, name in itertools.product(
            (in_phase, anti_phase), INERTIAS[: 1 if small else 3]
        ):
            at = (10,) if small else (100, 10, 1)
            down, up = (_margin(found[family], name, limit, at) for limit in (0.5, 2.0))
            row = {"design": label, "family": family, "inertia": name}
            margins.append(row | {"down, %": down, "up, %": up})
        paths = (_reach(found[in_phase].at(10), INERTIAS[0], limit) for limit in (0.5, 2.0))
        factor, amplitude = np.array(sorted(itertools.chain(*paths))).T
        left.plot(100 * (factor - 1), amplitude, label=label)
    write_table(out / "robust_margins.csv", margins)
    write_table(out / "robust_stability.csv", summary)
    left.set(xlabel="change of body1.inertia, %", ylabel="IP joint_ptp at speed 10, rad")
    right.set_yscale("symlog", linthresh=1e-5)
    right.axhline(0, color="k", linewidth=0.6)
    right.set(xlabel="mean speed", ylabel="IP largest multiplier - 1")
    left.legend()
    save_figure(axes, out / "robust_design.png", "pdf")


def run(out: Path, small: bool = False) -> None:
    study: Any = nl.load_study(STUDY)
    optimum = dataclasses.replace(study, max_steps=2 if small else study.max_steps).run()
    print(optimum, flush=True)
    nl.save_mechanism(optimum.mechanism, out / "robust_design.toml")
    save_figure(nl.plots.optimisation_history(optimum), out / "robust_history.png", "pdf")
    changes = ((name, optimum.start[name], value) for name, value in optimum.parameters.items())
    write_table(
        out / "robust_design.csv",
        ({"parameter": k, "before": a, "after": b} for k, a, b in changes),
    )

    names = {key[0]: gait.family for key, gait in zip(study.tracked, optimum.gaits, strict=True)}
    compare(optimum.mechanism, [names["IP-1"], names["AP-1"]], out, small)


if __name__ == "__main__":
    main(run)
