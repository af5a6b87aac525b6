"""One measurement in a process of its own, so that first calls are cold and memory is its own."""

import importlib
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .peers.problem import Job
from .workloads import PEERS, Workload

_REPEATS = 25
_PATIENCE = 4.0  # seconds after which a run is not repeated again


def _timed(run: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = run()
    return time.perf_counter() - began, answer


def _best(run: Callable[[], Any]) -> float:
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _PATIENCE:
        times.append(_timed(run)[0])
    return min(times)


def _peak_megabytes() -> float:
    """This process's own peak. On Linux `ru_maxrss` starts from the parent's, so it is not used."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure_peer(name: str, workload: Workload, jobs: Sequence[Job]) -> dict[str, Any]:
    """A peer's times and answers. Its trial runs for tuning are not counted."""
    peer = importlib.import_module(f"{__package__}.peers.{PEERS[name]}")
    prepared = peer.prepare(jobs, multipliers=workload.multipliers, workers=os.cpu_count())
    answer = prepared.run()
    seconds = answer.seconds if answer.seconds > _PATIENCE else _best(prepared.run)
    return {
        "first_call_s": answer.setup_seconds + answer.seconds,
        "compiled_s": min(seconds, answer.seconds),
        "peak_mb": _peak_megabytes(),
        "periods": answer.periods,
        "multipliers": answer.max_multipliers,
        "settings": prepared.settings,
    }


def measure_ours(
    workloads: Sequence[Workload], starts: Sequence[Any], extras: bool
) -> list[dict[str, Any]]:
    """Our times and answers. Only the first of the `workloads` has a cold first call."""
    from . import arithmetic, ours

    results = []
    for number, workload in enumerate(workloads):
        run = ours.RUNS[workload.kind](workload, starts)
        first, answer = _timed(run)
        warm = number > 0 and first > _PATIENCE
        result = {
            "first_call_s": np.nan if number else first,
            "compiled_s": first if warm else _best(run),
        }
        result["peak_mb"] = _peak_megabytes()
        if "check" in answer:
            answer["correct"] = answer.pop("check")()
        if extras:
            answer["recompilations"] = ours.recompilations(workload, starts)
            answer["gflop"] = arithmetic.sweep_gflop(run, starts[0].mechanism)
            answer["peak_gflops"] = arithmetic.peak_gflops()
            answer["one_core_peak_gflops"] = arithmetic.peak_gflops(threads=1)
        results.append(result | answer)
    return results


def in_new_process(
    function: Callable[..., Any], *args: Any, one_core: bool = False, cold: bool = True
) -> Any:
    """`function(*args)` in a new interpreter, with no compilation cache if it is to be `cold`."""
    environment = os.environ | ({"JAX_ENABLE_COMPILATION_CACHE": "0"} if cold else {})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "call"
        path.write_bytes(pickle.dumps((function, args)))
        command = [sys.executable, "-m", __name__, str(path), *(["one-core"] if one_core else [])]
        root = Path(__file__).parent.parent
        done = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError((done.stderr.strip() or "the process was killed").splitlines()[-1])
        return pickle.loads(path.read_bytes())


if __name__ == "__main__":
    if "one-core" in sys.argv:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    call = Path(sys.argv[1])
    target, arguments = pickle.loads(call.read_bytes())
    call.write_bytes(pickle.dumps(target(*arguments)))
