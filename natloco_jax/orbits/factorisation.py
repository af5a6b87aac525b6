"""Dense linear solves: by LAPACK's LU factors, or in plain arithmetic inside a native loop.

A native loop cannot call LAPACK. There `invert` takes about as long as LAPACK's factorisation of a
small matrix, and each solve is then one product.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._runtime.kernels import as_one_loop, one_by_one, stored

_FEW_COLUMNS = 8

MOST_ROWS = 64
"""A larger matrix leaves the processor's first cache, and LAPACK is then much faster."""

_TOGETHER = 2  # eliminations that share one pass over the matrix


class Factors(NamedTuple):
    """A square matrix as its LU factors and their row order. It carries no derivative."""

    lu: Float[Array, "n n"]
    order: Int[Array, " n"]

    def solve(self, right: Float[Array, "n columns"]) -> Float[Array, "n columns"]:
        """The solution for each column. A singular matrix gives non-finite values."""
        return one_by_one(_substitute)(self.lu, stored(right)[self.order])


def _substitute(lu: Array, right: Array) -> Array:
    solve = jax.lax.linalg.triangular_solve
    if right.shape[1] <= _FEW_COLUMNS:
        halfway = solve(lu, right, left_side=True, lower=True, unit_diagonal=True)
        return solve(lu, halfway, left_side=True, lower=False)
    # The transposed system is how LAPACK sees columns that are the inner axis.
    halfway = solve(lu, right.T, lower=True, transpose_a=True, unit_diagonal=True)
    return solve(lu, halfway, lower=False, transpose_a=True).T


def _row_order(pivots: Int[Array, " n"]) -> Int[Array, " n"]:
    """Where each row comes from, after the swaps that LAPACK made. Undone from the last swap."""

    def undo(step: Array, rows: Array) -> Array:
        i = jnp.asarray(len(pivots) - 1 - step, rows.dtype)
        return jnp.where(rows == i, pivots[i], jnp.where(rows == pivots[i], i, rows))

    return jax.lax.fori_loop(0, len(pivots), undo, jnp.arange(len(pivots), dtype=pivots.dtype))


def factorise(matrix: Float[Array, "n n"]) -> Factors:
    """The factors of `matrix`."""

    def one(square: Array) -> Factors:
        lu, pivots, _ = jax.lax.linalg.lu(square)
        return Factors(lu, as_one_loop(_row_order, pivots))

    return one_by_one(one)(jax.lax.stop_gradient(matrix))


class Inverse(NamedTuple):
    """An inverse, transposed, padded and in the order of its `pivots`. It carries no derivative."""

    table: Float[Array, "size size"]
    pivots: Int[Array, " size"]

    def solve(self, right: Float[Array, "n columns"]) -> Float[Array, "n columns"]:
        """The solution for each column. A singular matrix gives non-finite values."""
        n = len(right)
        columns = jnp.pad(right.T, ((0, 0), (0, len(self.table) - n)))[:, self.pivots]
        return jnp.stack([column @ self.table for column in columns], axis=1)[self.pivots[:n]]


def _at(values: Array, index: Array, axis: int = 0) -> Array:
    return jax.lax.dynamic_index_in_dim(values, index, axis, False, allow_negative_indices=False)


def _largest(values: Array, free: Array) -> Array:
    """The place of the largest of the `free` values, to five digits.

    Each place rides in its value's last bits, since a maximum vectorises and `argmax` does not.
    """
    bits = jax.lax.bitcast_convert_type(jnp.abs(values).astype(np.float32), np.int32)
    keys = jnp.where(free, bits & -MOST_ROWS | np.arange(len(values), dtype=np.int32), 0)
    return jnp.maximum(*jnp.split(keys, 2)).max() & (MOST_ROWS - 1)


def invert(matrix: Float[Array, "n n"]) -> Inverse:
    """By Gauss-Jordan exchanges with partial pivoting, each of which is an update of rank one."""
    n = len(matrix)
    size = n + -n % 4
    places = np.arange(size, dtype=np.int32)

    def updated(table: Array, pending: list[tuple[Array, Array]]) -> Array:
        return table - sum(left[:, None] * right for left, right in pending)

    def exchanges(number: Array, before: Any) -> Any:
        table, (free, pivots) = updated(*before[:2]), before[2:]
        pending: list[tuple[Array, Array]] = []
        for k in (jnp.int32(_TOGETHER * number + i) for i in range(_TOGETHER)):
            row = _at(table, k) - sum(_at(left, k) * right for left, right in pending)
            p = _largest(row, free)
            column = _at(table, p, 1) - sum(left * _at(right, p) for left, right in pending)
            pending.append((column + (places == k), (row - (places == p)) / _at(row, p)))
            free, pivots = free & (places != p), jnp.where(places == k, p, pivots)
        return table, pending, free, pivots

    table = jnp.pad(jax.lax.stop_gradient(matrix.T), (0, size - n)) + np.diag(1.0 * (places >= n))
    first = table, [(jnp.zeros(size), jnp.zeros(size))] * _TOGETHER, np.ones(size, bool), places
    table, pending, _, pivots = jax.lax.fori_loop(0, -(-n // _TOGETHER), exchanges, first)
    return Inverse(updated(table, pending), pivots)
