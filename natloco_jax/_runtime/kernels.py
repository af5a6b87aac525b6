"""How kernels, the jitted functions, are compiled. No other program's settings change."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.extend.core
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from .builds import Builds
from .snapshots import after_edits

Out = TypeVar("Out")

_LOOP_MARKS = {"xla_cpu_small_call": "true", "inlineable": "false"}
_NEVER = -1.234567e307
_REFUSALS = ("UNIMPLEMENTED", "INTERNAL")
_marks_refused = threading.Event()

# JAX makes each of these a part of the key of every trace that it caches.
plain_loops = jax.make_user_context(False)
"""Whether there is to be no native loop, as in a program that a user may differentiate."""
libraries_barred = jax.make_user_context(False)
"""Whether the code being traced is to be plain arithmetic."""
on_host = jax.core.eval_context
"""A context in which kernels run at once on concrete arguments, also inside a trace."""

with jax.ensure_compile_time_eval():
    _HOST = jax.extend.core.get_opaque_trace_state()


def stored(array: Any) -> Any:
    """`array`, written to memory before it is read.

    XLA would otherwise merge its computation into each reader, where a transposition, a gather or
    a reduction keeps the whole loop from vectorising.
    """
    return jax.lax.optimization_barrier(array)


def batch_last(nodes: Any) -> Any:
    """(batch, nodes, state) as (state, nodes, batch). It is stored flat, which fixes the layout."""
    return stored(nodes.T.ravel()).reshape(nodes.T.shape)


def largest(array: Any) -> Any:
    """The maximum, row by row: XLA hands a large one to a library, which no native loop calls."""
    return largest(functools.reduce(jnp.maximum, array)) if array.ndim > 1 else array.max()


def one_by_one(function: Callable[..., Out], elsewhere: Any = None) -> Callable[..., Out]:
    """`function`, which under `vmap` on a CPU is a loop over the batch.

    On other devices `elsewhere` takes its place, if that is given.
    A batched LAPACK call hands its matrices to XLA's thread pool and waits for them on a thread of
    that same pool. As many such calls at once as there are cores deadlock.
    """
    looped, other = jax.custom_batching.sequential_vmap(function), elsewhere or function
    return lambda *args: jax.lax.platform_dependent(*args, cpu=looped, default=other)


def kernel(function: Callable[..., Out], static: tuple[str, ...] = ()) -> Callable[..., Out]:
    """`jax.jit`, with the CPU options and the cache when it is called from the host.

    No backend starts before then.
    """
    current = after_edits(function)
    nested, outermost = jax.jit(current, static_argnames=static), Builds(current, static)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        plain = _marks_refused.is_set()
        with plain_loops(plain or plain_loops.value):
            # XLA takes options only for a whole program, so a kernel inside another has none.
            if jax.extend.core.get_opaque_trace_state() != _HOST:
                return nested(*args, **kwargs)
            try:
                return outermost(args, kwargs, plain)
            except jax.errors.JaxRuntimeError as error:
                if plain or not any(word in str(error) for word in _REFUSALS):
                    raise
        with plain_loops(True):
            found = outermost(args, kwargs, True)
        # This XLA cannot make one native loop of that program, so do without from here on.
        _marks_refused.set()
        return found

    return call


def kernel_per(*static: str) -> Any:
    """A decorator like `kernel`, which compiles a program for each value of these arguments."""
    return functools.partial(kernel, static=static)


@functools.cache
def vmapped(function: Callable[..., Any], in_axes: Any = 0) -> Callable[..., Any]:
    """`jax.vmap(function, in_axes)`, as a kernel."""
    return kernel(jax.vmap(function, in_axes))


def as_one_loop(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, compiled on a CPU as one native function instead of one call a fusion.

    For a loop of small steps the calls cost more than the arithmetic. The function must be plain
    arithmetic, with no LAPACK call, sort or FFT, and is not to be differentiated.
    """
    if plain_loops.value:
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


def without_libraries(function: Callable[..., Any], *args: Any) -> Any:
    """`as_one_loop`, for a function that reads `libraries_barred` before it calls LAPACK."""
    with libraries_barred(not plain_loops.value):
        return as_one_loop(function, *args)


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
