"""Time `walk` beside Newton's method on heyoka and on SciPy: `python -m benchmarks.walkers`.

Each finds the compass walker's two gaits on 1,000 slopes, with their multipliers. The others are
given their equations and a guess at each gait. Our time includes the search and the certificates.
The first answer is that for one slope, from an empty cache, with the imports.
"""

import functools
import importlib.util
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pandas

from .measurement import _best, _timed
from .processes import Call, Pause, take_turns

_AGREEMENT = {"times": 1e-9, "multipliers": 1e-5}


def _row(first: Callable[[], Any], run: Callable[[Any], Any], pause: Pause) -> dict[str, Any]:
    """Times by the clock, and by the processor, which busy cores do not stretch."""
    began, used = time.process_time(), list[float]()
    seconds, prepared = _timed(first)
    row = {"first_answer_s": seconds, "first_answer_cpu_s": time.process_time() - began}

    def counted() -> None:
        began = time.process_time()
        row.update(zip(_AGREEMENT, run(prepared), strict=True))
        used.append(time.process_time() - began)

    seconds = _best(counted, pause)
    return row | {"compiled_s": seconds, "compiled_cpu_s": min(used)}


def measure_ours(pause: Pause, slopes: np.ndarray) -> dict[str, Any]:
    """Our times and answers."""

    def first() -> Any:
        import natloco_jax as nl

        return functools.partial(nl.walk, nl.walk(nl.load_mechanism("compass"), starts=0).mechanism)

    def run(walk: Any) -> list[np.ndarray]:
        found = walk(slopes, starts=0)
        kept = found["certified"]
        return [found[name][kept].reshape(-1, 2) for name in ("period", "max_multiplier")]

    return _row(first, run, pause)


def measure_peer(pause: Pause, slopes: np.ndarray, name: str) -> dict[str, Any]:
    """The same for the peer of this `name`."""
    from .peers import compass

    def first() -> compass.Flow:
        flow = {"heyoka": compass.heyoka_flow, "SciPy": compass.scipy_flow}[name]()
        compass.solved(flow, np.array(compass.GUESSES), np.full(2, compass.GUESSED_AT))
        return flow

    return _row(first, lambda flow: compass.gaits(flow, slopes), pause)


def main(*, out: Path = Path("results/benchmarks"), tiny: bool = False) -> None:
    """Time all three, and check that they agree.

    Args:
        out: the folder for walkers.csv.
        tiny: take 10 slopes, which checks the benchmark.
    """
    # By their module's own name, under which another process can import them.
    module = importlib.import_module("benchmarks.walkers")
    slopes = np.linspace(0.005, 0.075, 10 if tiny else 1000)
    calls = {"natloco": Call(module.measure_ours, (slopes,))}
    for name in ("heyoka", "SciPy"):
        if importlib.util.find_spec(name.lower()):
            calls[name] = Call(module.measure_peer, (slopes, name))
    found = take_turns(calls)
    for error in (own for own in found.values() if isinstance(own, RuntimeError)):
        sys.exit(str(error))
    table = pandas.DataFrame({"contender": who} | own for who, own in found.items())
    for name in _AGREEMENT:
        gaps = [np.abs(own / found["natloco"][name] - 1).max() for own in table.pop(name)]
        table[f"{name}_differ_by"] = gaps
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "walkers.csv", index=False)
    print(table.to_string(index=False))
    sys.exit(int(not all((table[f"{k}_differ_by"] < v).all() for k, v in _AGREEMENT.items())))


if __name__ == "__main__":
    cyclopts.run(main)
