"""Compiled programs, kept between runs, so that a new process neither traces nor compiles them.

An executable is stored under a digest of its StableHLO, so any code finds it again after tracing.
A call that involves only this package's code, and snapshots of the user's, also leaves a shortcut
to it, under a digest of the source and of the arguments' structure.
"""

import contextlib
import functools
import inspect
import io
import pickle
import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.interpreters import partial_eval

from . import keys, store
from .snapshots import Snapshot
from .thread_lock import in_turn

Options = dict[str, Any]


class Order(NamedTuple):
    """A program for `function(**arguments)`.

    Attributes:
        recipe: what `function` is, for `keys.describe`, with all else that decides its trace.
        fixed: the names and values of the static arguments.
        structure: of the other arguments, as a dictionary.
        types: of their leaves.
        options: for XLA. Any that it does not know are left out.
    """

    function: Callable[..., Any]
    recipe: Any
    fixed: tuple[tuple[str, Any], ...]
    structure: Any
    types: tuple[Any, ...]
    options: Options


class Program(NamedTuple):
    """An `executable` from leaves to leaves, and the structure of its `output`."""

    executable: Callable[..., Any]
    output: Any


@functools.cache
def _knows(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x).lower(1.0).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def known(options: Options) -> Options:
    """Those of `options` that this version of XLA knows."""
    if _knows(*options.items()):
        return options
    return {name: value for name, value in options.items() if _knows((name, value))}


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK when it first lowers a call to it, which a stored program never makes it."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


def _load(key: str, inputs: int, outputs: int) -> Any:
    if (content := store.read(key)) is None:
        return None
    _link_lapack()
    trees = map(jax.tree.structure, [((0,) * inputs, {}), [0] * outputs])
    try:
        return serialize_executable.deserialize_and_load(content, *trees)
    except Exception:  # Whatever the reason, compiling is right.
        return None


def _pack(output: Any, snapshots: dict[str, Snapshot]) -> bytes:
    """A tree's structure as bytes, in which a user's function is only its digest."""

    class Packer(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return value.digest if isinstance(value, Snapshot) else None

    Packer(file := io.BytesIO()).dump(output.unflatten([0] * output.num_leaves))
    if _unpack(file.getvalue(), snapshots) != output:
        raise keys.Unknown("the output cannot be rebuilt")
    return file.getvalue()


def _unpack(packed: bytes, snapshots: dict[str, Snapshot]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, digest: str) -> Snapshot:
            return snapshots[digest]

    return jax.tree.structure(Unpacker(io.BytesIO(packed)).load())


class _Shortcut:
    """The way from an order to its stored executable. Any fault on it only means tracing."""

    def __init__(self, order: Order) -> None:
        self.order, self.snapshots = order, dict[str, Snapshot]()

    def _key(self) -> str:
        _, recipe, fixed, structure, types, options = self.order
        arguments = structure.unflatten(map(repr, types))
        described = keys.describe((recipe, fixed, arguments, options), self.snapshots)
        return "call-" + keys.digest(keys.source(), keys.surroundings(), described)

    def follow(self) -> Program | None:
        with contextlib.suppress(Exception):
            target, packed, then = pickle.loads(store.read(self._key()) or b"")
            output, now = _unpack(packed, self.snapshots), keys.constants()
            if all(now[name] == then[name] for name in now.keys() & then.keys()):
                executable = _load(target, len(self.order.types), output.num_leaves)
                return executable and Program(executable, output)
        return None

    def leave(self, target: str, output: Any) -> None:
        with contextlib.suppress(Exception):
            key = self._key()
            store.write(
                key, pickle.dumps((target, _pack(output, self.snapshots), keys.constants()))
            )


def _traced(order: Order, salt: str) -> tuple[Any, Any]:
    """The function of the leaves, traced, and the structure of its output."""
    outputs = []

    def flat(*leaves: Any) -> list[Any]:
        bound = inspect.signature(order.function).bind_partial()
        bound.arguments.update(order.fixed, **order.structure.unflatten(leaves))
        found = order.function(*bound.args, **bound.kwargs)
        leaves, output = jax.tree.flatten(found)  # type: ignore[assignment]
        outputs.append(output)
        return list(leaves)

    flat.__name__ = flat.__qualname__ = getattr(order.function, "__name__", "kernel") + salt
    shapes = (jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in order.types)
    return jax.jit(in_turn(flat)).trace(*shapes), outputs[0]


def obtain(order: Order) -> Program:
    """The program: from the cache if it is there, and otherwise compiled and put there."""
    shortcut, keeping = _Shortcut(order), store.folder() is not None
    if keeping and (program := shortcut.follow()):
        return program
    # An executable that comes out of JAX's own cache lacks its code when it is stored again, and
    # fails only when it runs. Under a name that is new, none comes from there.
    salt = f"_{secrets.token_hex(6)}" if keeping else ""
    traced, output = _traced(order, salt)
    lowered = traced.lower()
    text = lowered.as_text().replace(salt, "") if keeping else ""
    # A call to the host is to an object of this process.
    if not keeping or "callback" in text:
        return Program(lowered.compile(known(order.options) or None), output)
    # The StableHLO lacks the arguments that it does not read.
    _, read = partial_eval.dce_jaxpr(traced.jaxpr.jaxpr, [True] * output.num_leaves)
    parts = text, read, order.types, traced.jaxpr.out_avals, order.options
    key = "program-" + keys.digest(keys.surroundings(), *parts)
    if not (executable := _load(key, len(order.types), output.num_leaves)):
        executable = lowered.compile(known(order.options) or None)
        with contextlib.suppress(Exception):  # Not every device's programs can be stored.
            store.write(key, serialize_executable.serialize(executable)[0])
    shortcut.leave(key, output)
    return Program(executable, output)
