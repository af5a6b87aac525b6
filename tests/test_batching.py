import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
import threadpoolctl

from natloco_jax.batching import run_blocks, spread
from natloco_jax.kernels import in_blocks, kernel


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
