"""Which build of a kernel serves a call from the host: a quick one, or the full one.

Without LLVM's optimiser a program compiles in a third of the time, and takes up to three times as
long to run. So a small job asks for quick builds, and a large one for full builds. Other work takes
the best that is in memory, or else a full one. The two differ by round-off.
"""

import contextlib
import contextvars
import functools
import inspect
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from . import programs
from .threads import in_turn, interruptibly, stop_if_abandoned, turn

_CPU_OPTIONS: dict[str, Any] = {
    # On hundreds of small fusions the older emitter compiles in 60% of the time, and runs as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    # Each core runs a block of its own, so splitting single operations only makes threads wait.
    # The second pass would remove the barriers of `stored`.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,
    # A native loop cannot call this library, whose set-up also costs more than a small product.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 2}
_QUICK_SECONDS = 10.0  # in a quick build, after which it is worth a full one
_JIT_ONLY = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_default_device")
# Programs that stay in memory. Each takes hundreds of memory maps, of which Linux allows a process
# 65,530, and XLA crashes when it is refused one.
_KEPT = 96

_small: contextvars.ContextVar[bool | None] = contextvars.ContextVar("small", default=None)


@contextlib.contextmanager
def job(small: bool | None, override: bool = False) -> Iterator[None]:
    """Say whether the work inside is `small`. An outer job decides, but for an `override`."""
    token = _small.set(small if override or _small.get() is None else _small.get())
    try:
        yield
    finally:
        _small.reset(token)


@contextlib.contextmanager
def long_runs() -> Iterator[None]:
    """For a few runs of very many steps: full builds in any job, on the CPU if JAX may use it.

    A GPU launches several kernels for each step, and so few runs cannot repay that.
    """
    moves = not options() and "cpu" in (jax.config.values["jax_platforms"] or "cpu")
    device = "cpu" if moves else jax.default_device.value
    with job(small=False, override=True), jax.default_device(device):
        yield


def options() -> programs.Options:
    """Those of a full build."""
    return _CPU_OPTIONS if jax.default_backend() == "cpu" else {}


def _may_hurry() -> bool:
    """Whether there are two builds. There is one on another device, or at the user's own level."""
    return bool(options()) and "optimization_level" not in os.environ.get("XLA_FLAGS", "")


def launch(program: Callable[..., Any], leaves: Any) -> Any:
    """Run a compiled program. Each call from the host passes here, where a benchmark times it."""
    return program(*leaves)


def _to_the_end(program: Callable[..., Any], leaves: Any) -> Any:
    found = launch(program, leaves)
    # `block_until_ready` keeps waking Python, and so aborts a process that exits meanwhile.
    for leaf in jax.tree.leaves(found)[:1]:
        np.asarray(leaf)
    return found


def _type(x: Any) -> Any:
    """What decides the type of `x` in JAX, found more quickly than that type."""
    return (x.shape, x.dtype) if isinstance(x, (np.ndarray, np.generic)) else jax.typeof(x)


class _Slot:
    """The build for one form of the arguments. One thread obtains it, while the others wait."""

    def __init__(self) -> None:
        self.lock, self.quick, self.spent = threading.Lock(), False, 0.0
        self.program: programs.Program | None = None

    def fill(self, call: programs.Call) -> programs.Program:
        with self.lock:
            outgrown = self.quick and (_small.get() is False or self.spent > _QUICK_SECONDS)
            if self.program is None or outgrown:
                quick = self.program is None and bool(_small.get()) and _may_hurry()
                self.program = programs.obtain(call, options() | (_QUICK if quick else {}))
                self.quick = quick
            return self.program


_slot, _slots_lock = functools.lru_cache(_KEPT)(lambda *_: _Slot()), threading.Lock()


class Builds:
    """The programs of `function`, for calls from the host."""

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...]) -> None:
        self.function, self.static, self.signature = function, static, inspect.signature(function)

    @functools.cached_property
    def jitted(self) -> Any:
        known = programs.known(options()) or None
        return jax.jit(in_turn(self.function), static_argnames=self.static, compiler_options=known)

    @turn(False)
    def __call__(self, args: Any, kwargs: Any, variant: Any) -> Any:
        """`function(*args, **kwargs)`. `variant` is whatever else decides its trace."""
        stop_if_abandoned()
        settings: Any = jax.config
        # Only `jit` can step through a program, or move it between devices.
        if any(getattr(settings, name) for name in _JIT_ONLY):
            return self.jitted(*args, **kwargs)
        if jax.local_device_count() > 1:
            return interruptibly(_to_the_end, functools.partial(self.jitted, **kwargs), args)
        given = self.signature.bind(*args, **kwargs).arguments
        fixed = tuple((name, given.pop(name)) for name in self.static if name in given)
        leaves, structure = jax.tree.flatten(given)
        with _slots_lock:
            slot = _slot(self, fixed, structure, variant, settings.x64_enabled, *map(_type, leaves))
        call = programs.Call(self.function, variant, fixed, structure, leaves)
        program, loops = slot.fill(call)
        began = time.perf_counter()
        found = interruptibly(_to_the_end, program, leaves) if loops else launch(program, leaves)
        if slot.quick:
            jax.block_until_ready(found)
            slot.spent += time.perf_counter() - began
        return found
