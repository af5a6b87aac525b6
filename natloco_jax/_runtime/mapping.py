"""How a function with loops of its own runs under a user's `vmap`, on one device or many.

A batched loop asks every entry whether it has finished, which on a mesh is a collective. So each
device takes its own part of the batch inside `jax.shard_map`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

Level = tuple[Any, int, Any]
"""One `vmap`: which leaves it maps, their number of entries, and its explicit mesh axes."""

_BLOCK = 32  # entries that a CPU takes at once

# diffrax and optimistix cannot be traced inside a mesh: their loops start from constants, which
# `shard_map` refuses to let vary, and they compute on constants while they trace. So values lose
# their mesh on the way in, and regain it on the way out. JAX has no cast that does this.
_retyped = Primitive("retyped")
_retyped.def_impl(lambda value, kind: value)
_retyped.def_abstract_eval(lambda value, kind: kind)
mlir.register_lowering(_retyped, lambda _, value, kind: [value])


def _retype(leaf: Any, **more: Any) -> Any:
    kind = jax.typeof(leaf)
    return _retyped.bind(leaf, kind=jax.core.ShapedArray(kind.shape, kind.dtype, **more))


def _on_this_device(function: Callable[..., Any], *arguments: Any) -> Any:
    if (mesh := jax.sharding.get_abstract_mesh()).empty:
        return function(*arguments)
    kinds: list[Any] = [jax.typeof(leaf) for leaf in jax.tree.leaves(arguments)]
    varying = sorted({axis for kind in kinds for axis in kind.manual_axis_type.varying})
    plain = jax.tree.map(_retype, arguments)
    with jax.sharding.use_abstract_mesh(AbstractMesh((), ())):
        found = function(*plain)
    sharding = NamedSharding(mesh, PartitionSpec())
    found = jax.tree.map(functools.partial(_retype, sharding=sharding), found)
    return jax.lax.pcast(found, tuple(varying), to="varying") if varying else found


def _on_mesh(function: Callable[..., Any], levels: tuple[Level, ...], *arguments: Any) -> Any:
    """`function` of a batch with these `levels`, the outermost first, on each device's part.

    An automatic mesh does not say which axis is sharded, so it takes the first that it divides.
    """
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments))
    mesh = next((mesh for mesh in meshes if mesh.auto_axes or mesh.explicit_axes), None)
    axes = [explicit for *_, explicit in levels]
    if mesh and mesh.auto_axes and not any(axes):
        devices = math.prod(mesh.shape[axis] for axis in mesh.auto_axes)
        for level in [i for i, (_, size, _) in enumerate(levels) if size % devices == 0][:1]:
            axes[level] = mesh.auto_axes
    if not any(axes):
        return _on_this_device(function, *arguments)

    def spec(*mapped: bool) -> PartitionSpec:
        return PartitionSpec(*(axis for axis, own in zip(axes, mapped, strict=True) if own))

    specs = jax.tree.map(spec, *(mapped for mapped, *_ in levels))
    local, out = functools.partial(_on_this_device, function), PartitionSpec(*axes)
    return jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=out)(*arguments)


def _in_blocks(function: Callable[..., Any], mapped: Any, *arguments: Any) -> Any:
    """`vmap` over the `mapped` leaves. A CPU takes a few at a time, which stay in its cache."""
    leaves, structure = jax.tree.flatten(arguments)
    own = {i: leaves[i] for i, flag in enumerate(jax.tree.leaves(mapped)) if flag}
    size = len(next(iter(own.values())))

    def one(entry: dict[int, Any]) -> Any:
        return function(*jax.tree.unflatten(structure, [entry.get(*i) for i in enumerate(leaves)]))

    if jax.default_backend() != "cpu" or size <= _BLOCK:
        return jax.vmap(one)(own)
    rows = np.minimum(np.arange(size + -size % _BLOCK), size - 1).reshape(-1, _BLOCK)
    found = jax.lax.map(jax.vmap(one), {i: leaf[rows] for i, leaf in own.items()})
    return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2)[:size], found)


def level_of(mapped: Any, arguments: Any) -> Level:
    """The `Level` of the `arguments` whose `mapped` leaves have a leading axis."""
    pairs = zip(jax.tree.leaves(arguments), jax.tree.leaves(mapped), strict=True)
    kinds = [jax.typeof(leaf) for leaf, flag in pairs if flag]
    explicit = next(filter(None, (kind.sharding.spec[0] for kind in kinds)), None)
    return tuple(mapped), kinds[0].shape[0], explicit


def entrywise(function: Callable[..., Any], *levels: Level) -> Callable[..., Any]:
    """`function`, which is not to be differentiated, with its own rule for `vmap`.

    With `levels`, it takes a batch already, whose entries do not depend on each other.
    """
    call = jax.custom_batching.custom_vmap(lambda *own: _on_mesh(function, levels, *own))

    @call.def_vmap
    def rule(_: int, mapped: Any, *arguments: Any) -> Any:
        wider = functools.partial(_in_blocks, function, mapped)
        found = entrywise(wider, level_of(mapped, arguments), *levels)(*arguments)
        return found, jax.tree.map(lambda _: True, found)

    return call
