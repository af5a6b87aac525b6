"""3SEG: does one physical ingredient give both families?

The paper names no baseline. Ours is three like links: mass 1, length 0.28, inertia 0.28^2 / 12,
springs k2 = 0.5 and k4 = 1, and no coupling. Three ingredients take it to theta*: the elastic set
(every spring), the primary inertia (m1, I1), and the downstream links (their masses, inertias and
lengths). Each is absent, halfway or in full, and the 24 partial designs are all the choices in
which the three are not equal. Each design gets a whole census, and is certified at speed 10.
"""

import itertools
from pathlib import Path
from typing import Any

import natloco_jax as nl
from natloco_jax import gaits

from .common import main, write_table

INGREDIENTS = ("elastic", "primary_inertia", "downstream")
NAMED = {
    (0.0, 0.0, 0.0): ("baseline", ""),
    (1.0, 0.0, 0.0): ("elastic set alone", "nothing moves"),
    (0.0, 1.0, 0.0): ("primary inertia alone", "nothing moves"),
    (0.0, 0.0, 1.0): ("downstream links alone", "IP does not move; AP loses its identity"),
    (1.0, 1.0, 1.0): ("complete architecture", "IP and AP"),
}
BASELINE = nl.Chain(
    mass=[1.0] * 3,
    inertia=[0.28**2 / 12] * 3,
    com=[0.28, 0.14, 0.14],
    length=[0.28, 0.28],
    k2=[0.5, 0.5],
    k4=[1.0, 1.0],
    coupling=[0.0],
    pairs=[(1, 2)],
)


def design(levels: tuple[float, ...]) -> nl.Chain:
    """The baseline, with each ingredient's parameters moved by its level towards theta*."""
    values = {}
    for name, target in nl.three_segment().parameters.items():
        level = levels[0 if ".k" in name else 1 if name.startswith("body1") else 2]
        values[name] = (1 - level) * BASELINE.parameters[name] + level * target
    return BASELINE.with_parameters(values)


def _outcome(levels: tuple[float, ...]) -> dict[str, Any]:
    chain = design(levels)
    found = nl.families(chain, [10.0], stability=False)
    certified = [family[0] for family in found if family[0].certified]
    slow, fast = ([gait for gait in certified if gait.mode == mode] for mode in (1, 2))
    supports = [gaits.modal_supports(chain, mode, [0.1])[0] for mode in (1, 2)]
    signs = [gaits.modal_identity(chain, s.cycle).sign for s in supports if s.cycle is not None]
    return dict(zip(INGREDIENTS, levels, strict=True)) | {
        "closed_sectors": " ".join({1: "IP", -1: "AP", 0: "mixed"}[sign] for sign in signs),
        "families": " ".join(gait.family for gait in certified) or "none",
        "A_nonv": " ".join(f"{gait.nonv_ptp:.4g}" for gait in certified),
        "mode_1": bool(slow),
        "mode_2": bool(fast),
        "pair": bool(slow and fast and nl.pair_certificate(chain, slow[0], fast[0])),
        "uncertified": len(found) - len(certified),
        "search_complete": found.census.complete,
    }


def run(out: Path, small: bool = False) -> None:
    """Write the tables into `out`."""
    partial = [x for x in itertools.product((0.0, 0.5, 1.0), repeat=3) if len(set(x)) > 1]
    partial = [(0.0, 0.0, 1.0), (0.0, 1.0, 1.0)] if small else partial
    named = {x: names for x, names in NAMED.items() if not small or x[2]}
    outcomes = {levels: _outcome(levels) for levels in dict.fromkeys([*named, *partial])}

    def summary(name: str, paper: str, designs: list[tuple[float, ...]]) -> dict[str, Any]:
        counted = ("mode_1", "mode_2", "pair", "search_complete")
        counts = {column: sum(outcomes[x][column] for x in designs) for column in counted}
        return {"control": name, "designs": len(designs), **counts, "paper": paper}

    rows = [summary(*names, [levels]) for levels, names in named.items()]
    rows.insert(-1, summary("partial designs", "none of 24 moves", partial))
    write_table(out / "controls.csv", rows)
    write_table(out / "every_design.csv", outcomes.values())


if __name__ == "__main__":
    main(run)
