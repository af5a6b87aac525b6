"""Time `fit` beside `mujoco.sysid`: `python -m benchmarks.fits [--tiny]`.

MuJoCo records a three-link swimmer under a torque for ten periods, from mid-motion and with noise.
Both then find two springs and a damper from values that are off by a factor of three, with the
first state and the motor's phase, from four phases. Ours also finds the noise, and is timed on a
recording that is ten times as long.
"""

import functools
import importlib
import sys
import tempfile
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pandas

from .measurement import _best, _timed
from .peers import mujoco_fit as peer
from .processes import Call, Pause, take_turns

NOISE = {"x": 0.001, "y": 0.001, "heading": 0.01, "joint1": 0.01, "joint2": 0.01}
ROUGH = dict(zip(peer.TRUTH, np.array(list(peer.TRUTH.values())) * [3, 1 / 3, 3], strict=True))


def _recorded(rows: int) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=(rows, len(NOISE))) * list(NOISE.values())
    return peer.record(rows) + noise


def _row(run: Any, pause: Pause, tiny: bool) -> dict[str, Any]:
    first, values = _timed(run)
    worst = np.abs(np.array(values) / list(peer.TRUTH.values()) - 1).max()
    again = np.nan if tiny else _best(run, pause)
    return {"first_call_s": first, "compiled_s": again, "worst_error": worst}


def measure_ours(pause: Pause, rows: int, tiny: bool) -> dict[str, Any]:
    """The time to our values, from an empty cache and then compiled, and their worst error."""
    import natloco_jax as nl

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "swimmer.xml").write_text(peer.MODEL, "utf-8")
        tables = nl.load_mechanism(path).tables | {"motor": [{"joint": 1, "torque": peer.TORQUE}]}
    series = {"time": peer.STEP * np.arange(rows)} | dict(
        zip(NOISE, _recorded(rows).T, strict=True)
    )
    arguments = nl.Robot(**tables).with_parameters(ROUGH), nl.Recording(series, 1.0), list(ROUGH)
    return _row(lambda: nl.fit(*arguments)["value"], pause, tiny)


def measure_peer(pause: Pause, rows: int, tiny: bool) -> dict[str, Any]:
    """The same for MuJoCo, with the time of the quickest start that reaches the best fit."""
    one = functools.partial(
        peer.fit, _recorded(rows), np.array([*NOISE.values()]), [*ROUGH.values()]
    )
    starts = [functools.partial(one, phase) for phase in np.pi * np.arange(4) / 2]
    tried: list[Any] = []

    def run() -> Any:
        tried.extend(map(_timed, starts))
        return min((found for _, found in tried), key=lambda found: found[0])[1]

    row, least = _row(run, pause, tiny), min(cost for _, (cost, _) in tried)
    return row | {
        "luckiest_start_s": min(took for took, (cost, _) in tried if cost < 1.001 * least)
    }


def main(*, out: Path = Path("results/benchmarks"), tiny: bool = False) -> None:
    """Time both fits, and check that each finds the true values within 5%.

    Args:
        out: the folder for fits.csv.
        tiny: fit once, and only the short recording, which checks the benchmark.
    """
    # By their module's own name, under which another process can import them.
    module = importlib.import_module("benchmarks.fits")
    calls = {"natloco": Call(module.measure_ours, (500, tiny))}
    calls[peer.NAME] = Call(module.measure_peer, (500, tiny))
    if not tiny:
        calls["natloco, ten times the rows"] = Call(module.measure_ours, (5000, tiny))
    found = take_turns(calls)
    for error in (own for own in found.values() if isinstance(own, RuntimeError)):
        sys.exit(str(error))
    table = pandas.DataFrame({"contender": who} | own for who, own in found.items())
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "fits.csv", index=False)
    print(table.to_string(index=False, na_rep=""))
    sys.exit(int(not (table["worst_error"] < 0.05).all()))


if __name__ == "__main__":
    cyclopts.run(main)
