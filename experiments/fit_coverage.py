"""Are a fit's standard errors honest?

The gallery's swimmer gets three other values, and is recorded for ten periods at 50 rows a period.
Each seeded recording starts at another time, place and heading, with a wrapped heading, Gaussian
noise, 2% of its cells empty and 1% of them outliers. Each fit starts from values that are up to
three times too large or too small. A 95% interval should hold the truth 90 to 99 times in 100.
"""

from pathlib import Path

import numpy as np

import natloco_jax as nl
from natloco_jax import plots

from .common import main, write_table

TRUTH = {"body2.k2": 0.16, "drag1.across": 3.1, "drag3.across": 1.3}
NOISE = {"x": 0.001, "y": 0.001, "heading": 0.01, "joint1": 0.01, "joint2": 0.01}
ROWS, STEP = 500, 0.02


def recorded(motion: dict[str, np.ndarray], random: np.random.Generator) -> nl.Recording:
    """Some rows of a `motion`, as a tracker in some lab might give them."""
    rows = random.integers(len(motion["time"]) - ROWS) + np.arange(ROWS)
    turn, shift = random.uniform(-np.pi, np.pi), random.normal(size=2) @ [1, 1j]
    place = shift + np.exp(1j * turn) * (motion["x"] + 1j * motion["y"])
    exact = motion | {"x": place.real, "y": place.imag, "heading": motion["heading"] + turn}
    series = {"time": STEP * np.arange(ROWS)}
    for name, size in NOISE.items():
        sizes = random.choice([size, 100 * size, np.nan], ROWS, p=[0.97, 0.01, 0.02])
        series[name] = exact[name][rows] + sizes * random.normal(size=ROWS)
    series["heading"] = np.angle(np.exp(1j * series["heading"]))
    return nl.Recording(series, frequency=1)


def run(out: Path, small: bool = False) -> None:
    robot, rows = nl.load_mechanism("swimmer"), []
    times = STEP * np.arange(2 * ROWS)
    motion = nl.simulate(robot.with_parameters(TRUTH), times=times, frequency=1).columns
    for seed in range(3 if small else 100):
        random = np.random.default_rng(seed)
        rough = {name: value * 3 ** random.uniform(-1, 1) for name, value in TRUTH.items()}
        found = nl.fit(robot.with_parameters(rough), recorded(motion, random), list(TRUTH))
        scores = {k: (found.values[k] - value) / found.errors[k] for k, value in TRUTH.items()}
        rows.append(
            {"seed": seed, "converged": found.converged, "widening": found.widening} | scores
        )
    write_table(out / "scores.csv", rows)
    each = {name: np.array([row[name] for row in rows]) for name in TRUTH}
    write_table(
        out / "coverage.csv",
        (
            {"parameter": name, "held": (abs(z) < 1.96).sum(), "of": len(z)}
            | {"mean score": z.mean(), "spread of scores": z.std()}
            for name, z in each.items()
        ),
    )
    grid = np.linspace(-4, 4, 200)
    for ax, (name, z) in zip(axes := plots.new_axes(1, 3), each.items(), strict=True):
        ax.hist(z, np.linspace(-4, 4, 17), density=True)
        ax.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), "k")
        ax.set(title=name, xlabel="(value - truth) / standard error")
    plots.save_figure(axes, out / "fit_coverage.png", "pdf")


if __name__ == "__main__":
    main(run)
