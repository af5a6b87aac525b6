"""Inverse design: a 3SEG whose in-phase gait has a period of 0.80 at speed 10

Eight inertias and stiffnesses are free within a factor of two. The table counts the solves that
each method makes until the period is within 1e-6 of the target. All start from the paper's
architecture and move in the logarithms of the parameters, with a first step of 3%.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize

import natloco_jax as nl
from natloco_jax.plots import new_axes, save_figure

from .common import main, write_table

STUDY = Path(__file__).parent / "studies" / "inverse_design.toml"
SPEED, TARGET, ACCURACY, FIRST_STEP = 10.0, 0.80, 1e-6, 0.03


class _Finished(Exception):
    """The target or the budget is reached."""


def _finite_differences(cost: Callable[[np.ndarray], float], bounds: np.ndarray) -> None:
    zero = np.zeros(len(bounds))
    scale = FIRST_STEP / np.linalg.norm(scipy.optimize.approx_fprime(zero, cost, 1e-7))
    options = {"ftol": 1e-18, "eps": 1e-7}
    scipy.optimize.minimize(
        lambda u: scale * cost(u), zero, method="SLSQP", bounds=bounds, options=options
    )


def _nelder_mead(cost: Callable[[np.ndarray], float], bounds: np.ndarray) -> None:
    simplex = FIRST_STEP * np.eye(len(bounds) + 1, len(bounds), -1)
    options = {"initial_simplex": simplex, "xatol": 0, "fatol": 0}
    scipy.optimize.minimize(cost, simplex[0], method="Nelder-Mead", bounds=bounds, options=options)


def _cobyqa(cost: Callable[[np.ndarray], float], bounds: np.ndarray) -> None:
    options = {"initial_tr_radius": FIRST_STEP, "final_tr_radius": 1e-10}
    zero = np.zeros(len(bounds))
    scipy.optimize.minimize(cost, zero, method="COBYQA", bounds=bounds, options=options)


def _misses(search: Callable[..., None], gait: nl.Gait, bounds: Any, budget: int) -> np.ndarray:
    """The period's error at each distinct solve that `search` makes."""
    start = np.array([gait.mechanism.parameters[name] for name in bounds])
    misses: dict[bytes, float] = {}

    def cost(u: np.ndarray) -> float:
        if u.tobytes() not in misses:
            mechanism = gait.mechanism.with_parameters(
                dict(zip(bounds, start * np.exp(u), strict=True))
            )
            solved = nl.solve(mechanism, SPEED, near=gait)
            misses[u.tobytes()] = abs(float(solved.period) - TARGET) if solved.ok else TARGET
        if misses[u.tobytes()] < ACCURACY or len(misses) >= budget:
            raise _Finished
        return (misses[u.tobytes()] / TARGET) ** 2

    with contextlib.suppress(_Finished):
        search(cost, np.log(np.array(list(bounds.values())) / start[:, None]))
    return np.array(list(misses.values()))


def run(out: Path, small: bool = False) -> None:
    study: Any = nl.load_study(STUDY)
    before, optimum = study.before()["IP-1"].at(SPEED), study.run()
    (after,) = optimum.gaits
    nl.save_mechanism(optimum.mechanism, out / "inverse_design.toml")
    rows = [(name, optimum.start[name], value) for name, value in optimum.parameters.items()]
    rows += [(k, getattr(before, k), getattr(after, k)) for k in ("period", "joint_ptp", "status")]
    write_table(
        out / "inverse_design.csv", ({"quantity": k, "before": a, "after": b} for k, a, b in rows)
    )

    misses = {"SLSQP, implicit gradient": TARGET * np.sqrt(optimum.history["objective"])}
    searches = {"SLSQP, finite differences": _finite_differences, "Nelder-Mead": _nelder_mead}
    for name, search in (searches | {"COBYQA": _cobyqa}).items():
        misses[name] = _misses(search, before, study.bounds, 20 if small else 1000)
    left, right = axes = new_axes(1, 2)
    counts = []
    for name, miss in misses.items():
        best = np.fmin.accumulate(miss)
        best = best[: np.argmax(best < ACCURACY) + 1] if best[-1] < ACCURACY else best
        gradients = len(best) if "implicit" in name else 0
        counts.append(
            {"method": name, "solves": len(best), "gradients": gradients, "error": best[-1]}
        )
        right.loglog(np.arange(len(best)) + 1, best, label=name)
    write_table(out / "solve_counts.csv", counts)
    right.set(xlabel="solves", ylabel="error in the period")
    right.legend(fontsize=7, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2)
    for label, gait in (("before", before), ("after", after)):
        times = np.linspace(0, gait.period, 200)
        left.plot(times, gait.cycle.at(times)[:, 0], label=f"{label}: period {gait.period:.4f}")
    left.set(xlabel="time", ylabel="first joint angle, rad")
    left.legend(fontsize=7, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2)
    save_figure(axes, out / "inverse_design.png", "pdf")


if __name__ == "__main__":
    main(run)
