"""Which architectures have no gait, one, or several

The two atlases of experiments/studies, on every third or fourth value of each axis. `natloco atlas`
runs them in full. On the 2SEG's map the line is where small oscillations begin to grow,
(1 - epsilon)(gamma + epsilon) = gamma epsilon^2. To its right the gait grows until it swings past
the 2 rad that are searched. The star is the paper's architecture.
"""

from pathlib import Path
from typing import Any

import numpy as np

import natloco_jax as nl
from natloco_jax.plots import save_figure

from .common import main, write_table

STUDIES = Path(__file__).parent / "studies"


def _coarse(name: str, stride: int) -> nl.Atlas:
    study: Any = nl.load_study(STUDIES / f"{name}_atlas.toml")
    axes = {parameter: values[::stride] for parameter, values in study.plan.axes.items()}
    return nl.atlas(study.plan.space.source, axes, study.plan.speed)


def _draw_onset(ax: Any, atlas: nl.Atlas) -> None:
    epsilon, gamma = (np.linspace(atlas[name][0], atlas[name][-1], 200) for name in atlas.axes)
    ax.contour(epsilon, gamma, _growth(epsilon, gamma[:, None]), [0.0], colors="k", linewidths=1)


def _growth(epsilon: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    return gamma * epsilon**2 - (1 - epsilon) * (gamma + epsilon)


def run(out: Path, small: bool = False) -> None:
    two, three = _coarse("2seg", 20 if small else 3), _coarse("3seg", 24 if small else 4)
    rows = []
    for name, atlas, paper in (
        ("2seg", two, (0.681, 2.504)),
        ("3seg", three, (0.418642, 0.652435)),
    ):
        axes = nl.plots.atlas_map(atlas)
        axes[0, 0].plot(*paper, "k*", markersize=9)
        if atlas is two:
            _draw_onset(axes[0, 0], two)
        save_figure(axes, out / f"atlas_{name}.png", "pdf")
        known = np.isin(atlas["status"], ("ok", "none"))
        totals = atlas["count"].sum(axis=-1)[known]
        counts = {f"{n} families": int((totals == n).sum()) for n in range(5)}
        rows.append({"mechanism": name, **counts, "failed": int((~known).sum())})
    write_table(out / "atlas_counts.csv", rows)

    grows = _growth(two["epsilon"][:, None], two["gamma"]) > 0
    has_gait = two["count"][..., 0] > 0
    write_table(
        out / "onset.csv",
        (
            {
                "small oscillations": word,
                "architectures": side.sum(),
                "with a gait": has_gait[side].sum(),
            }
            for word, side in (("decay", ~grows), ("grow", grows))
        ),
    )


if __name__ == "__main__":
    main(run)
