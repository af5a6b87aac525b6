"""Derivatives of any order and in either mode, for a function that has only forward ones.

An adaptive loop cannot be transposed, but its Jacobian can. So the Jacobian is computed beside the
result, and all that is left for JAX to transpose, batch or shard is a product with that matrix.
Outside any `jit` the Jacobian is a kernel of its own, which the cache keeps.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from .arrays import is_traced
from .kernels import kernel_per, on_host, plain_loops
from .mapping import entrywise

Places = tuple[int, ...]
"""The numbers of the leaves of the arguments that are differentiated by."""

_MANY = 48  # numbers, by which an adjoint differentiates faster than a Jacobian does


def moving_leaves(tangents: Any) -> dict[int, Array]:
    """Those of the leaves of `tangents` that are not known to be zero, by their number.

    Empty ones are left out: with their tangents in a program, XLA cannot find its LAPACK calls.
    """
    return {
        i: tangent
        for i, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero)
        if isinstance(tangent, float) or (eqx.is_inexact_array(tangent) and tangent.size)
    }


def of_leaves(function: Callable[..., Any], places: Places, arguments: Any) -> tuple[Any, Array]:
    """`function` of one vector, which holds the leaves at `places`; and that vector."""
    leaves, structure = jax.tree.flatten(arguments)
    flat, unravel = ravel_pytree({place: leaves[place] for place in places})

    def moved(flat: Array) -> Any:
        values = unravel(flat)
        return function(*jax.tree.unflatten(structure, [values.get(*i) for i in enumerate(leaves)]))

    return moved, flat


def _real(tree: Any) -> list[Array]:
    return list(filter(eqx.is_inexact_array, jax.tree.leaves(tree)))


def _with_jacobian(function: Callable[..., Any], places: Places, *arguments: Any) -> Any:
    """The result, and the Jacobian of each of its real or complex leaves."""
    moved, flat = of_leaves(function, places, arguments)
    slopes, found = jax.jacfwd(lambda x: (_real(out := moved(x)), out), has_aux=True)(flat)
    return found, slopes


@kernel_per("function", "settings", "orders")
def _evaluate(function: Any, settings: Any, orders: tuple[Places, ...], arguments: Any) -> Any:
    function = functools.partial(function, **dict(settings))
    for places in orders:
        function = functools.partial(_with_jacobian, function, places)
    with plain_loops(True):
        return entrywise(function)(*arguments)


@jax.jit
def _products(slopes: list[Array], tangent: Array) -> list[Array]:
    return [(matrix * tangent).sum(axis=-1) for matrix in slopes]


@jax.jit  # One program for all leaves, where a plain `grad` would compile two for each shape.
def _masked(leaves: list[Array], changes: list[Array]) -> list[Array]:
    return jax.tree.map(lambda leaf, own: jnp.where(jnp.isnan(leaf), 0.0, own), leaves, changes)


def _by_adjoint(
    function: Any, adjoint: Any, found: Any, places: Places, arguments: Any, tangent: Array
) -> list[Array]:
    """`_products` with no Jacobian: one tangent goes forward, or one cotangent backward.

    JAX lets a linear solve bring its own transpose. That of [[1, 0], [-J, 1]] multiplies by J. The
    matrix itself is only computed for a derivative of the next order.
    """
    outputs, unravel = ravel_pytree(_real(found))

    def by_matrix(vector: Array) -> Array:
        slopes = _differentiable(function, (), (places,), None)(*arguments)[1]
        return -ravel_pytree(_products(slopes, vector))[0]

    def forward(arguments: Any, vector: Array) -> Array:
        moved, flat = of_leaves(function, places, arguments)
        return ravel_pytree(_real(jax.jvp(moved, (flat,), (vector,))[1]))[0]

    def backward(arguments: Any, found: Any, vector: Array) -> Array:
        moved, flat = of_leaves(functools.partial(adjoint, found), places, arguments)
        (slopes,) = jax.vjp(lambda x: _real(moved(x)), flat)[1](unravel(vector))
        return jnp.where(vector.any(), slopes, 0.0)  # An entry that is all NaN adds nothing.

    held, n = jax.lax.stop_gradient((arguments, found)), len(tangent)
    solved = jax.lax.custom_linear_solve(
        lambda x: jnp.append(x[:n], x[n:] + by_matrix(x[:n])),
        jnp.append(tangent, jnp.zeros_like(outputs)),
        lambda _, b: jnp.append(b[:n], b[n:] + entrywise(forward)(held[0], b[:n])),
        lambda _, b: jnp.append(b[:n] + entrywise(backward)(*held, b[n:]), b[n:]),
    )
    return unravel(solved[n:])


def _differentiable(function: Any, settings: Any, orders: tuple[Places, ...], adjoint: Any) -> Any:
    @jax.custom_jvp
    def call(*arguments: Any) -> Any:
        with contextlib.nullcontext() if is_traced(arguments) else on_host():
            return _evaluate(function, settings, orders, arguments)

    def rule(arguments: Any, tangents: Any) -> Any:
        moving = moving_leaves(tangents)
        places, tangent = tuple(moving), ravel_pytree(moving)[0]
        if adjoint and len(tangent) > _MANY:
            found = call(*arguments)
            changes = _by_adjoint(function, adjoint, found, places, arguments, tangent)
        else:
            found, slopes = _differentiable(function, settings, (*orders, places), None)(*arguments)
            changes = _products(slopes, tangent)
        masked = iter(_masked(_real(found), changes))

        def change(leaf: Any) -> Any:
            moves = eqx.is_inexact_array(leaf) and (own := next(masked)).size
            return own if moves else SymbolicZero(jax.typeof(leaf).to_tangent_aval())

        return found, jax.tree.map(change, found)

    call.defjvp(rule, symbolic_zeros=True)
    return call


def transformable(
    function: Callable[..., Any], *arguments: Any, adjoint: Any = None, **settings: Any
) -> Any:
    """`function(*arguments, **settings)`, under any nesting of JAX's transformations.

    No derivative passes through a result that is NaN, not even a NaN. So a failed entry of a batch
    cannot reach the gradient of a parameter that it shares with the others.

    Args:
        function: of arrays. It has forward derivatives, and its `settings` are static.
        adjoint: `adjoint(result, *arguments)` computes the result again in a way that has reverse
            derivatives. It is used where many numbers are differentiated by.
    """
    return _differentiable(function, tuple(settings.items()), (), adjoint)(*arguments)


def form_of(tree: Any) -> tuple[Any, ...]:
    """The structure of a pytree, and the shapes of its leaves."""
    return jax.tree.structure(tree), *map(np.shape, jax.tree.leaves(tree))


def same_form(first: Any, second: Any) -> bool:
    """Whether two pytrees have one structure and the same shapes, so that one can blend them."""
    return form_of(first) == form_of(second)
