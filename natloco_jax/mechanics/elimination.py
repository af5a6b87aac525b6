"""Elimination for small symmetric matrices, unrolled on rows of scalars.

A LAPACK call for each batch entry and each step would cost more than the rest of a vector field.
Only the lower triangle, `rows[i][j]` with j <= i, is read.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._runtime.inversion import inverses
from .._runtime.unrolling import most_rows

Linear = Callable[[Array], Array]
Rows = Sequence[Sequence[Any]]


def lower_rows(matrix: Array) -> Rows:
    """The lower triangle of `matrix`, entry by entry."""
    flat, size = matrix.ravel(), len(matrix)
    return [[flat[i * size + j] for j in range(i + 1)] for i in range(size)]


def from_rows(rows: Rows) -> Array:
    """A square matrix from its entries. XLA never builds it if `lower_rows` reads it."""
    return jnp.array([entry for row in rows for entry in row]).reshape(len(rows), len(rows))


def eliminate(rows: Rows, count: int) -> list[list[Any]]:
    """Eliminate the first `count` variables.

    Their pivots are left on the diagonal, and the trailing block holds the Schur complement.
    """
    lower = [list(row[: i + 1]) for i, row in enumerate(rows)]
    for p in range(count):
        for i in range(p + 1, len(lower)):
            factor = lower[i][p] / lower[p][p]
            for j in range(p + 1, i + 1):
                lower[i][j] = lower[i][j] - factor * lower[j][p]
    return lower


def pivots(rows: Rows) -> list[Any]:
    """The pivots, which are all positive if the matrix is positive definite."""
    return [row[-1] for row in eliminate(rows, len(rows))]


def solve(rows: Rows, right: Sequence[Any]) -> list[Any]:
    """x with M x = right, for a positive definite M."""
    size, lower, x = len(rows), eliminate(rows, len(rows)), list(right)
    for p, i in itertools.combinations(range(size), 2):
        x[i] = x[i] - lower[i][p] / lower[p][p] * x[p]
    for p in reversed(range(size)):
        for i in range(p + 1, size):
            x[p] = x[p] - lower[i][p] * x[i]
        x[p] = x[p] / lower[p][p]
    return x


def dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    """The inner product of two lists of entries."""
    return sum(first[i] * second[i] for i in range(len(first)))


def gram_pivots(rows: Any) -> list[Any]:
    """The squared distance of each row from the span of those before it."""
    return pivots([[dot(row, other) for other in rows[: i + 1]] for i, row in enumerate(rows)])


def solver(times: Linear, size: int) -> Linear:
    """The inverse of the symmetric map `times`, of which no pivot is zero.

    Unrolled, its length grows as the cube of the `size`. So a large matrix is inverted in a loop,
    and derivatives go through `times` alone.
    """
    matrix = jax.jacfwd(times)(jnp.zeros(size))
    if size <= most_rows.value:
        return lambda right: jnp.stack(solve(lower_rows(matrix), list(right)))
    inverse = inverses(jax.lax.stop_gradient(matrix))
    return lambda right: jax.lax.custom_linear_solve(
        times, right, lambda _, b: (inverse * b).sum(axis=1), symmetric=True
    )


def solve_constrained(times: Linear, right: Array, constraints: Array, targets: Array) -> Array:
    """x with M x = right + C' multipliers and C x = targets, for independent `constraints` C."""
    solved = jax.vmap(solver(times, len(right)))(jnp.vstack([right, constraints]))
    x, responses = solved[0], solved[1:]
    push = solver(lambda multipliers: constraints @ (multipliers @ responses), len(targets))
    return x + push(targets - constraints @ x) @ responses
