"""Compiled programs, kept between runs, so that a new process neither traces nor compiles them.

A program has one key: a digest of all that its function and its arguments can reach. Where that
includes code which cannot be read, such as a user's subclass, the program is not kept.
"""

import contextlib
import copyreg
import functools
import inspect
import io
import pickle
import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from . import keys, store
from .snapshots import Snapshot
from .threads import in_turn, interruptibly

Options = dict[str, Any]


class Call(NamedTuple):
    """`function(**arguments)`, as JAX traces it.

    Attributes:
        variant: whatever else decides the trace.
        fixed: the names and values of the static arguments.
        structure: of the other arguments, as a dictionary.
        leaves: of those. Only their types decide the program.
    """

    function: Callable[..., Any]
    variant: Any
    fixed: tuple[tuple[str, Any], ...]
    structure: Any
    leaves: list[Any]


class Program(NamedTuple):
    """An `executable` that takes the leaves of a `Call`. Only one that `loops` runs for long."""

    executable: Any
    loops: bool


@functools.cache
def _knows(name: str, value: Any) -> bool:
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        return bool(jax.jit(lambda x: x).lower(1.0).compile({name: value}))
    return False


def known(options: Options) -> Options:
    """Those of `options` that this version of XLA knows."""
    return {name: value for name, value in options.items() if _knows(name, value)}


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call to it, which a stored program never makes it."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


def _load(content: bytes) -> Program:
    code, inputs, example, loops = pickle.loads(content)
    _link_lapack()
    return Program(deserialize_and_load(code, inputs, jax.tree.structure(example)), loops)


def _save(key: str, executable: Any, loops: bool) -> None:
    """Store a program, if its output can be rebuilt. A user's function is only its digest there."""
    pickler = pickle.Pickler(file := io.BytesIO())
    by_digest = {Snapshot: lambda snapshot: (keys.met_snapshot, (snapshot.digest,))}
    pickler.dispatch_table = copyreg.dispatch_table | by_digest
    # The structure of an Equinox module does not survive pickling, but the module itself does.
    code, inputs, output = serialize(executable)
    pickler.dump((code, inputs, output.unflatten([0] * output.num_leaves), loops))
    if jax.tree.structure(pickle.loads(file.getvalue())[2]) == output:
        store.write(key, file.getvalue())


def _lowered(call: Call, suffix: str) -> Any:
    """The function of the leaves, lowered with `suffix` on its name."""

    def flat(*leaves: Any) -> Any:
        bound = inspect.signature(call.function).bind_partial()
        bound.arguments.update(call.fixed, **call.structure.unflatten(leaves))
        return call.function(*bound.args, **bound.kwargs)

    flat.__name__ = flat.__qualname__ = getattr(call.function, "__name__", "kernel") + suffix
    types = map(jax.typeof, call.leaves)
    shapes = (jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types)
    return jax.jit(in_turn(flat)).lower(*shapes)


def obtain(call: Call, options: Options) -> Program:
    """The program: from the cache if it is there, and otherwise compiled with XLA's `options`."""
    key = ""
    with contextlib.suppress(Exception):  # Whatever goes wrong here, compiling is right.
        if store.folder():
            arguments = call.structure.unflatten(repr(jax.typeof(x)) for x in call.leaves)
            key = keys.key_of(call.function, call.variant, call.fixed, arguments, options)
            if content := store.read(key):
                return _load(content)
    # An executable that comes out of JAX's own cache lacks its code when it is stored again, and
    # fails only when it runs. Under a name that is new, none comes from there.
    lowered = _lowered(call, f"_{secrets.token_hex(6)}" if key else "")
    text, executable = lowered.as_text(), interruptibly(lowered.compile, known(options) or None)
    program = Program(executable, "stablehlo.while" in text)
    if key and "callback" not in text:  # A callback is to an object of this process.
        with contextlib.suppress(Exception):  # Not every device's programs can be stored.
            _save(key, *program)
    return program
