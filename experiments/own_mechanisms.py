"""Other mechanisms: what the census finds

Five mechanisms written from bodies or a Lagrangian, and chains of four and five bodies from their
files. Each census is reported as it comes out.
"""

from pathlib import Path

import numpy as np

import natloco_jax as nl

from . import mechanisms
from .common import main, write_table

CHAINS = Path(__file__).parent / "chains"
SPEEDS = (1.0, 10.0, 40.0)


def run(out: Path, small: bool = False) -> None:
    builders = [mechanisms.sleigh, mechanisms.lopsided]
    if not small:
        builders += [mechanisms.three_segment, mechanisms.roller_racer, mechanisms.two_tails]
    chosen = {build.__name__: build() for build in builders}
    if not small:
        chosen |= {path.stem: nl.load_mechanism(path) for path in sorted(CHAINS.glob("*.toml"))}

    searches, gaits = [], []
    for name, mechanism in chosen.items():
        found = nl.families(mechanism, SPEEDS)
        searches.append(
            {
                "mechanism": name,
                "families": ", ".join(found.names) or "none",
                "complete": found.census.complete,
                "search": " ".join(str(found.census).splitlines()),
            }
        )
        columns = ["family", "mean_speed", "period", "stride", "turn", "stability", "status"]
        gaits += [
            {"mechanism": name} | row for row in found.to_pandas()[columns].to_dict("records")
        ]
        if name == "lopsided":
            _draw_turn(found[0].at(SPEEDS[0]), out / "lopsided_path")
    write_table(out / "census.csv", searches)
    write_table(out / "gaits.csv", gaits)


def _draw_turn(gait: nl.Gait, stem: Path) -> None:
    periods = 300
    times = np.linspace(0, periods * gait.period, 16 * periods)
    path = nl.simulate(gait.mechanism, gait.require_cycle().states[0], times)
    axes = nl.plots.new_axes()
    axes.plot(*path.pose[:, :2].T)
    axes.set(
        xlabel="x", ylabel="y", aspect="equal", title=f"The lopsided 2SEG, for {periods} periods"
    )
    nl.plots.save_figure(axes, stem.with_suffix(".png"), "pdf")


if __name__ == "__main__":
    main(run)
