import builtins
import io
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
import threadpoolctl

from natloco_jax._runtime import batches
from natloco_jax._runtime.batches import run_blocks, spread
from natloco_jax._runtime.kernels import in_blocks, kernel


@kernel
def _doubled(blocks, values):
    return in_blocks(lambda own: {"lane": 2 * own, "block": own.max()}, blocks, values)


@pytest.mark.parametrize("count", [1, 4, 5, 12])
def test_blocks_give_each_lane_its_own_result(count):
    values = np.arange(1.0, 2 * count + 1).reshape(count, 2)
    found = run_blocks(_doubled, [values], 12, 4)
    np.testing.assert_array_equal(found["lane"], 2 * values)
    last = np.minimum(np.arange(count) // 4 * 4 + 3, count - 1)
    np.testing.assert_array_equal(found["block"], values[last, 1])


def test_overlapping_batches_give_blas_its_threads_back():
    def threads():
        return {
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        }

    before = threads()
    first, second = spread(abs, [1, 2]), spread(abs, [3, 4])
    with ThreadPoolExecutor(1) as other:
        assert (other.submit(next, first).result(), next(second)) == (1, 3)
        assert other.submit(list, first).result() == [2] and threads() == {1}
        assert list(second) == [4] and threads() == before
    with threadpoolctl.threadpool_limits(1, "blas"):
        assert threads() == {1}


def test_kernels_that_share_a_custom_derivative_can_start_together():
    square = jax.custom_jvp(lambda x: x * x)

    @square.defjvp
    def slow_rule(primals, tangents):
        time.sleep(0.2)
        return primals[0] ** 2, 2 * primals[0] * tangents[0]

    shared = jax.jit(jax.vmap(square))
    shared(np.ones(1))
    slopes = kernel(jax.jacfwd(jax.vmap(shared)))
    found = spread(lambda size: slopes(np.full((size, 1), 3.0)), (1, 2))
    assert [matrix.sum() for matrix in found] == [6, 12]


def test_a_trace_can_wait_for_workers_that_trace():
    @kernel
    def outer(x):
        with jax.core.eval_context():
            total = sum(spread(lambda y: float(kernel(lambda z: 2 * z)(y)), [1.0, 2.0]))
        return x + total

    assert outer(1.0) == 7


@pytest.mark.skipif(sys.platform != "linux", reason="needs control groups")
@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "200000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "250000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_workers_respect_a_containers_quota(files, cores, monkeypatch):
    files, real = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()}, open

    def opened(path, *args, **kwargs):
        return io.StringIO(files[path]) if path in files else real(path, *args, **kwargs)

    jax.local_devices()
    with monkeypatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 64)
        patch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
        patch.setattr(os.path, "exists", files.__contains__)
        patch.setattr(builtins, "open", opened)
        assert len(batches._seats.__wrapped__()) == 2 * cores


def test_unordered_results_come_early_however_many_cores_there_are(monkeypatch):
    released, drawn = threading.Event(), []
    items = (drawn.append(n) or n for n in range(300))
    monkeypatch.setattr(batches, "_seats", lambda: [None] * 128)
    results = spread(lambda n: n if n or released.wait(60) else -1, items, ordered=False)
    first, started = next(results), len(drawn)
    released.set()
    assert first > 0 and started < 10
    assert sorted([first, *results]) == list(range(300))


@pytest.mark.parametrize(("count", "width"), [(1, 32), (32, 32), (33, 128), (129, 512), (512, 512)])
def test_an_accelerator_takes_few_entries_in_a_narrow_batch(monkeypatch, count, width):
    def doubled(blocks, values):
        assert (blocks, values.shape) == (1, (1, width))
        return {"doubled": 2 * values}

    monkeypatch.setattr(batches, "side_by_side", lambda: True)
    found = batches.run_blocks(doubled, [np.arange(count)], 512, 64)
    assert found["doubled"].tolist() == list(range(0, 2 * count, 2))


def test_a_failed_batch_ends_the_searches_that_wait_in_lockstep(monkeypatch):
    def failing(kernel, entries):
        raise MemoryError

    monkeypatch.setattr(batches, "side_by_side", lambda: True)
    monkeypatch.setattr(batches, "by_structure", failing)
    with pytest.raises(MemoryError):
        batches.in_lockstep(lambda start: batches.shared_call(abs, start), [1.0, 2.0])
