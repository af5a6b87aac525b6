"""Suggested designs: from random chains with no gait to a stable one, against random sampling

Each chain with no gait at speed 2 is given to `suggest`, within a factor of two. The first of them
are also changed at random, uniformly in the logs of the same ranges, until an atlas certifies a
stable gait or the tries run out. A change is the norm of the logs of the ratios.

A search is that of one architecture's backbones. `suggest` is charged one for each call of
`families`, and one for each set of backbones that it follows itself. A gradient step solves one
cycle and factorises twice more, so it is charged as three of the cycles that a search at this speed
solves. `searches_if_steps_are_whole` charges each step as a search. A sampling that runs out is
charged only the tries that it made. Seconds are processor time, without compilation.
"""

import inspect
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas

import natloco_jax as nl
from natloco_jax.plots import new_axes, save_figure

from .common import main, write_table
from .random_chains import random_chain

SPEED, FACTOR, CYCLES_IN_A_STEP, BATCH = 2.0, 2.0, 3, 16


def _suggested(chain: nl.Chain) -> dict[str, Any] | None:
    """What `suggest` finds and spends, or None if the chain has a gait."""
    began = time.process_time()
    found = nl.suggest(chain, SPEED, factor=FACTOR)
    seconds, effort = time.process_time() - began, found.effort
    if found.before.columns["certified"].any():
        return None
    cycles = np.isclose(found.before.exchange["mean_speed"], SPEED).sum()
    whole = effort["searches"] + effort["backbones"] / chain.joints
    return {
        "found": found.found,
        "change": found.size if found.found else np.nan,
        "clearance": found.clearance,
        "steps": effort["steps"],
        "searches": whole + CYCLES_IN_A_STEP * effort["steps"] / cycles,
        "searches_if_steps_are_whole": whole + effort["steps"],
        "seconds": seconds,
    }


def _sampled(chain: nl.Chain, seed: int, tries: int) -> dict[str, Any]:
    """What random changes find and spend, up to the first with a stable gait."""
    start = {name: float(value) for name, value in chain.parameters.items() if value}
    keys = [name.replace(".", "_") for name in start]

    def build(**logs: float) -> nl.Chain:
        ratios = np.exp([logs.get(key, 0.0) for key in keys])
        return chain.with_parameters(dict(zip(start, ratios * list(start.values()), strict=True)))

    keywords = [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=0.0) for key in keys]
    build.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    ranges = dict.fromkeys(keys, (-np.log(FACTOR), np.log(FACTOR)))
    began, change, count = time.process_time(), np.nan, tries
    for done in range(0, tries, BATCH):
        batch = nl.atlas(build, ranges, SPEED, samples=BATCH, seed=seed * tries + done).dataset
        stable = (batch["certified"] == 1) & (batch["stability"] == "stable")
        if len(hits := np.flatnonzero(stable.any(["mode", "rank"]))):
            change = float(np.linalg.norm([batch[key].values[hits[0]] for key in keys]))
            count = done + hits[0] + 1
            break
    return {
        "random_found": bool(np.isfinite(change)),
        "random_change": change,
        "random_searches": int(count),
        "random_seconds": (time.process_time() - began) * count / (done + BATCH),
    }


def _summary(bodies: int, chains: int, table: pandas.DataFrame) -> dict[str, Any]:
    compared = table.dropna(subset="random_searches")
    both = compared.dropna(subset=["change", "random_change"])
    costs = ["steps", "searches", "searches_if_steps_are_whole", "random_searches"]
    return {
        "bodies": bodies,
        "chains": chains,
        "no_gait": len(table),
        "found": int(table["found"].sum()),
        "compared": len(compared),
        "found_of_those": int(compared["found"].sum()),
        "random_found": int(compared["random_found"].sum()),
        **{f"mean_{name}": compared[name].mean() for name in costs},
        # The median leaves out the chain that compiles.
        **{f"median_{name}": compared[name].median() for name in ("seconds", "random_seconds")},
        **{f"median_{name}": both[name].median() for name in ("change", "random_change")},
        "smaller": f"{(both['change'] < both['random_change']).sum()} of {len(both)}",
    }


def compare(out: Path, sizes: dict[int, tuple[int, int, int]]) -> None:
    """For each number of bodies: so many chains, of which so many get so many random tries."""
    rows, summaries, axes = [], [], new_axes(1, 2)
    for bodies, (chains, compared, tries) in sizes.items():
        own: list[dict[str, Any]] = []
        for seed in range(chains):
            if row := _suggested(chain := random_chain(bodies, seed)):
                sampled = _sampled(chain, seed, tries) if len(own) < compared else {}
                own.append({"bodies": bodies, "seed": seed} | row | sampled)
        rows += own
        summaries.append(_summary(bodies, chains, table := pandas.DataFrame(own)))
        for ax, name in zip(axes, ("searches", "change"), strict=True):
            ax.loglog(table[f"random_{name}"], table[name], "o", label=f"{bodies} bodies")
    for ax, name in zip(axes, ("searches", "change"), strict=True):
        ax.axline((1, 1), (2, 2), color="0.6", linewidth=0.8, label="equal")
        ax.set(xlabel=f"{name}, at random", ylabel=f"{name}, suggested")
    axes[1].legend(fontsize=7)
    write_table(out / "chains.csv", rows)
    write_table(out / "summary.csv", summaries)
    save_figure(axes, out / "suggest_designs.png", "pdf")


def run(out: Path, small: bool = False) -> None:
    compare(out, {2: (3, 2, BATCH)} if small else {2: (200, 40, 256), 3: (200, 20, 256)})


if __name__ == "__main__":
    main(run)
