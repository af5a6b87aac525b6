"""What predicts a job's speed on an accelerator, measured on any device."""

import time
import types
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax

from natloco_jax._runtime import batches, builds


def device_use(run: Callable[[], Any]) -> dict[str, float]:
    """How `run`, compiled already and starting no threads of its own, would use a device.

    It runs on one thread, so that no Python hides behind another thread's program.

    Returns:
        `compiled_share`, the share of its time inside compiled programs; `round_trips`, how many
        programs the host starts and waits for; `useful_lanes`, the share of the lanes in an
        accelerator's batches that are not padding.
    """
    inside: list[float] = []
    lanes: list[tuple[int, int]] = []
    launch = builds.launch

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        found = jax.block_until_ready(launch(*arguments))
        inside.append(time.perf_counter() - began)
        return found

    with (
        mock.patch.object(builds, "launch", timed),
        mock.patch.object(batches, "note_batch", lambda *counts: lanes.append(counts)),
        mock.patch.object(batches, "_worker", types.SimpleNamespace(device=jax.devices()[0])),
        batches.one_blas_thread(),
    ):
        tries = []
        for _ in range(3):
            inside.clear()
            lanes.clear()
            began = time.perf_counter()
            run()
            tries.append((time.perf_counter() - began, sum(inside)))
    total, compiled = min(tries)
    return {
        "compiled_share": compiled / total,
        "round_trips": len(inside),
        "useful_lanes": sum(used for used, _ in lanes) / max(sum(width for _, width in lanes), 1),
    }
