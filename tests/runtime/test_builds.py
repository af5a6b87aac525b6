"""A small job gets quick builds and a large one full builds, and a plain gradient a kept one."""

import functools
import gc
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from natloco_jax._runtime import builds, programs
from natloco_jax._runtime.batches import spread
from natloco_jax._runtime.derivatives import transformable
from natloco_jax._runtime.kernels import kernel


@pytest.fixture
def built(monkeypatch):
    """Whether each program that has been obtained is a quick build."""
    quick, obtain = [], programs.obtain

    def noted(call, options):
        quick.append("xla_backend_optimization_level" in options)
        return obtain(call, options)

    monkeypatch.setattr(builds, "_may_hurry", lambda: True)
    monkeypatch.setattr(programs, "obtain", noted)
    return quick


def test_a_quick_build_serves_until_a_large_job_comes(built):
    double = kernel(lambda x: 2 * x)
    with builds.job(small=True):
        assert list(spread(double, [1.0, 2.0])) == [2, 4]
    assert double(3.0) == 6 and built == [True]
    with builds.job(small=False), builds.job(small=True):
        assert double(4.0) == 8
    with builds.job(small=True):
        assert double(5.0) == 10 and built == [True, False]


def test_a_long_program_of_a_small_job_is_built_in_full(built):
    with builds.job(small=True):
        with builds.long_runs():
            assert kernel(lambda x: 2 * x)(1.0) == 2
        assert kernel(lambda x: 3 * x)(1.0) == 3 and built == [False, True]


def test_long_runs_leave_an_accelerator_for_the_cpu(monkeypatch):
    def devices():
        with builds.long_runs():
            return set(spread(lambda _: jax.default_device.value, range(8)))

    assert devices() == ({None} if jax.default_backend() == "cpu" else {"cpu"})
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert devices() == {"cpu"}


def test_a_quick_build_that_has_run_for_long_is_replaced(built, monkeypatch):
    monkeypatch.setattr(builds, "_QUICK_SECONDS", 0.0)
    double = kernel(lambda x: 2 * x)
    with builds.job(small=True):
        assert [double(1.0), double(2.0), double(3.0)] == [2, 4, 6]
    assert built == [True, False]


@kernel
def mixed(x, y):
    return {"real": jnp.sin(x * y).sum(), "complex": jnp.exp(1j * y), "count": (x > 0).sum()}


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd, jax.hessian])
def test_an_eager_derivative_is_jaxs_own(derivative, built):
    def goal(call, x, y):
        found = call(x, y)
        return found["real"] * found["complex"].imag * found["count"]

    at = np.array([0.3, 0.7]), 1.3
    found = derivative(lambda *at: goal(lambda *a: transformable(mixed, *a), *at), (0, 1))(*at)
    expected = derivative(lambda *at: goal(mixed, *at), (0, 1))(*at)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-13), found, expected)


def test_an_infinite_slope_of_another_result_spoils_no_gradient():
    both = kernel(lambda x: (3 * x, jnp.sqrt(x)))
    assert jax.grad(lambda x: transformable(both, x)[0])(0.0) == 3


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="Linux limits the memory maps")
def test_programs_that_were_used_long_ago_give_up_their_memory_maps(monkeypatch):
    monkeypatch.setattr(builds, "_slot", functools.lru_cache(2)(builds._slot.__wrapped__))
    doubled, maps = kernel(lambda x: 2 * x), []
    for size in range(1, 21):
        assert np.asarray(doubled(np.ones(size))).sum() == 2 * size
        if size in (4, 20):
            gc.collect()
            maps.append(Path("/proc/self/maps").read_bytes().count(b"\n"))
    assert maps[1] - maps[0] < 16


def test_a_python_float_is_a_tangent_too():
    def pushed(x, y):
        return jax.jvp(lambda *own: transformable(mixed, *own)["real"], (x, y), (1.0, 2.0))[1]

    for call in (pushed, jax.jit(pushed)):
        assert call(0.3, 0.5) == pytest.approx(np.cos(0.15) * (0.5 + 2 * 0.3))
