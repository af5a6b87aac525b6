"""First derivatives of a kernel outside any `jit`, from a program that the cache can keep.

Under a plain `jax.grad`, JAX would trace, linearise and compile the whole kernel in each process.
The values are known there, so the kernel's Jacobian is computed on the host as a kernel of its own,
and all that is left for JAX to differentiate is a product with that matrix.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .arrays import is_traced
from .batches import to_host
from .kernels import kernel, on_host


def _is_real(leaf: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(leaf), jnp.inexact)


def _with(arguments: Any, places: tuple[int, ...], values: Any) -> Any:
    """`arguments`, with `values` for the leaves at `places`."""
    leaves, structure = jax.tree.flatten(arguments)
    new = dict(zip(places, values, strict=True))
    return jax.tree.unflatten(structure, [new.get(*item) for item in enumerate(leaves)])


@functools.partial(kernel, static=("function", "settings", "places"))
def _with_jacobian(function: Any, settings: Any, places: tuple[int, ...], arguments: Any) -> Any:
    """The result, and for each of its real leaves the derivatives by the leaves at `places`."""
    leaves = jax.tree.leaves(arguments)
    flat, unravel = ravel_pytree([leaves[place] for place in places])

    def moved(flat: Any) -> tuple[list[Any], Any]:
        found = function(*_with(arguments, places, unravel(flat)), **dict(settings))
        return list(filter(_is_real, jax.tree.leaves(found))), found

    def along(way: Any) -> Any:
        return jax.jvp(moved, (flat,), (way,), has_aux=True)[1:]

    slopes, found = jax.vmap(along, out_axes=(-1, None))(jnp.eye(len(flat)))
    return found, slopes


@jax.jit
def _products(slopes: list[Any], tangents: Any) -> list[Any]:
    flat = ravel_pytree(tangents)[0]
    return [matrix @ flat for matrix in slopes]


def call(function: Callable[..., Any], *arguments: Any, **settings: Any) -> Any:
    """`function(*arguments, **settings)`, for a kernel whose static arguments are `settings`."""
    leaves = jax.tree.leaves(arguments)
    places = tuple(i for i, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer))
    if not places or any(leaves[place].to_concrete_value() is None for place in places):
        return function(*arguments, **settings)
    others = _with(arguments, places, [0.0] * len(places))

    def plain(*values: Any) -> Any:
        return function(*_with(others, places, values), **settings)

    def rule(values: Any, tangents: Any) -> Any:
        if is_traced(values):  # a higher derivative
            return jax.jvp(plain, values, tangents)
        with on_host():
            given = _with(others, places, to_host(values))
            found, slopes = _with_jacobian(function, tuple(settings.items()), places, given)
            slopes = to_host(slopes)
        # In a product, one slope that is not finite would spoil those that the caller wants.
        if not all(np.isfinite(matrix).all() for matrix in slopes):
            return jax.jvp(plain, values, tangents)
        changes = iter(_products(slopes, tangents))

        def change(leaf: Any) -> Any:
            return next(changes) if _is_real(leaf) else np.zeros(leaf.shape, jax.dtypes.float0)

        return found, jax.tree.map(change, found)

    known = jax.custom_jvp(plain)
    known.defjvp(rule)
    return known(*(leaves[place] for place in places))
