"""How kernels, the jitted functions, are compiled. No other program's settings change."""

import contextlib
import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from . import programs
from .thread_lock import in_turn, turn

Out = TypeVar("Out")

_CPU_OPTIONS: dict[str, Any] = {
    # On hundreds of small fusions the older emitter compiles in 60% of the time, and runs as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    # Each core runs a block of its own, so splitting single operations only makes threads wait.
    # The second pass would remove the barriers of `stored`.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,
}
_LOOP_MARKS = {"xla_cpu_small_call": "true", "inlineable": "false"}
_JIT_ONLY = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_default_device")
_KEPT = 256  # programs of one kernel that stay in memory
_NEVER = -1.234567e307
_REFUSALS = ("UNIMPLEMENTED", "INTERNAL")
_plain_loops = jax.make_user_context(False)  # part of the key of every trace that JAX caches
_marks_refused = threading.Event()

with jax.ensure_compile_time_eval():
    _HOST = jax.extend.core.get_opaque_trace_state()


def stored(array: Any) -> Any:
    """`array`, written to memory before it is read.

    XLA would otherwise merge its computation into each reader, where a transposition, a gather or
    a reduction keeps the whole loop from vectorising.
    """
    return jax.lax.optimization_barrier(array)


def lanes_last(nodes: Any) -> Any:
    """(lanes, nodes, state) as (state, nodes, lanes). It is stored flat, which fixes the layout."""
    return stored(nodes.T.ravel()).reshape(nodes.T.shape)


def on_host() -> Any:
    """A context in which kernels run at once on concrete arguments, also inside a trace."""
    return jax.core.eval_context()


def lane_by_lane(function: Callable[..., Out]) -> Callable[..., Out]:
    """`function`, which under `vmap` on a CPU is a loop over the lanes.

    A batched LAPACK call hands its lanes to XLA's thread pool and waits for them on a thread of
    that same pool. As many such calls at once as there are cores deadlock.
    """
    looped = jax.custom_batching.sequential_vmap(function)
    return lambda *args: jax.lax.platform_dependent(*args, cpu=looped, default=function)


def _options() -> programs.Options:
    return _CPU_OPTIONS if jax.default_backend() == "cpu" else {}


def launch(program: Callable[..., Any], leaves: Any) -> Any:
    """Run a compiled program. Each call from the host passes here, where a benchmark times it."""
    return program(*leaves)


def _type(leaf: Any) -> Any:
    """What decides the type of `leaf` in JAX, found more quickly than that type."""
    return (leaf.shape, leaf.dtype) if type(leaf) is np.ndarray else jax.typeof(leaf)


class _Compiled:
    """The programs of one function, for calls from the host. Each is obtained by one thread."""

    def __init__(self, function: Callable[..., Any], static: tuple[str, ...], recipe: Any) -> None:
        self.function, self.static, self.recipe = function, static, recipe
        self.signature, self.lock = inspect.signature(function), threading.Lock()
        self.slot = functools.lru_cache(_KEPT)(lambda *_: (threading.Lock(), []))

    @functools.cached_property
    def jitted(self) -> Any:
        options = programs.known(_options()) or None
        return jax.jit(
            in_turn(self.function), static_argnames=self.static, compiler_options=options
        )

    def __call__(self, args: Any, kwargs: Any) -> Any:
        settings: Any = jax.config
        # Only `jit` can move a program between devices, or step through it.
        if jax.local_device_count() > 1 or any(getattr(settings, name) for name in _JIT_ONLY):
            return self.jitted(*args, **kwargs)
        given = self.signature.bind(*args, **kwargs).arguments
        fixed = tuple((name, given.pop(name)) for name in self.static if name in given)
        leaves, structure = jax.tree.flatten(given)
        plain = _plain_loops.value
        with self.lock:
            lock, held = self.slot(
                fixed, structure, plain, settings.x64_enabled, *map(_type, leaves)
            )
        with lock:
            if not held:
                recipe, types = (self.recipe, plain), tuple(map(jax.typeof, leaves))
                order = programs.Order(self.function, recipe, fixed, structure, types, _options())
                held.append(programs.obtain(order))
        executable, output = held[0]
        return output.unflatten(launch(executable, leaves))


def kernel(
    function: Callable[..., Out], static: tuple[str, ...] = (), recipe: Any = None
) -> Callable[..., Out]:
    """`jax.jit`, with the CPU options and the cache when it is called from the host.

    No backend starts before then. The cache knows a function at the top of a module by its name.
    One that is made from others is known by its `recipe`: those others, and how.
    """
    nested = jax.jit(function, static_argnames=static)
    outermost = _Compiled(function, static, recipe or function)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        plain = _marks_refused.is_set()
        # XLA takes options only for a whole program, so a kernel inside another has none.
        if jax.extend.core.get_opaque_trace_state() != _HOST:
            with _plain_loops(True) if plain else contextlib.nullcontext():
                return nested(*args, **kwargs)
        with turn(False):
            if not plain:
                try:
                    return outermost(args, kwargs)
                except jax.errors.JaxRuntimeError as error:
                    if not any(word in str(error) for word in _REFUSALS):
                        raise
            with _plain_loops(True):
                found = outermost(args, kwargs)
        # This XLA cannot make one native loop of that program, so do without from here on.
        _marks_refused.set()
        return found

    return call


@functools.cache
def vmapped(function: Callable[..., Any], in_axes: Any = 0) -> Callable[..., Any]:
    """`jax.vmap(function, in_axes)`, as a kernel."""
    return kernel(jax.vmap(function, in_axes), recipe=("vmap", function, in_axes))


def as_one_loop(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, compiled on a CPU as one native function instead of one call a fusion.

    For a loop of small steps the calls cost more than the arithmetic. The function must be plain
    arithmetic, with no LAPACK call, sort or FFT, and is not to be differentiated.
    """
    if _plain_loops.value:
        return function(*args)
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    closure = [value for value in program.consts if isinstance(value, jax.core.Tracer)]

    def loop(*leaves: Any) -> Any:
        first, *rest = jax.extend.core.jaxpr_as_fun(program)(*leaves)
        # XLA aborts the process if such a function has an operand that it turns out not to read.
        # So the result depends on each of them, through a condition that never holds.
        if corners := [value.ravel()[0] for value in closure if value.size]:
            first = jnp.where(sum(corners) == _NEVER, jnp.zeros_like(first), first)
        return [first, *rest]

    marked = (set_xla_metadata(out, **_LOOP_MARKS) for out in jax.jit(loop)(*jax.tree.leaves(args)))
    return jax.tree.unflatten(jax.tree.structure(shapes), marked)


def in_blocks(function: Callable[..., Any], count: Any, *arrays: Any) -> Any:
    """`lax.map` of `function` over only the first `count` entries of `arrays`. The rest give zero.

    So one program serves any number of blocks up to that of `arrays`, at no cost for the padding.
    """
    one = jax.jit(function)
    shapes = one.eval_shape(*(array[0] for array in arrays))
    empty = jax.tree.map(lambda out: jnp.zeros((len(arrays[0]), *out.shape), out.dtype), shapes)

    def fill(i: Any, outs: Any) -> Any:
        block = one(*(array[i] for array in arrays))
        return jax.tree.map(lambda out, new: out.at[i].set(new), outs, block)

    return jax.lax.fori_loop(0, count, fill, empty)
