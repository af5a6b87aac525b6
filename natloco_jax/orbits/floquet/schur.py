"""The eigensystem of a small traced matrix. On a GPU, JAX's own leaves the device."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float

Matrix = Complex[Array, "n n"]


def _schur(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """An upper triangular T and a unitary Z with `matrix` = Z T Z^H, by QR steps, or NaN."""
    n, negligible = len(matrix), 4e-16 * jnp.linalg.norm(matrix)
    places, unit = np.arange(n), jnp.eye(n, dtype=complex)

    def last_unfinished(matrix: Matrix) -> Array:
        return jnp.max(places * (jnp.abs(jnp.tril(matrix, -1)) > negligible).any(axis=1))

    def step(state: tuple[Matrix, Matrix, Array]) -> tuple[Matrix, Matrix, Array]:
        (matrix, basis, count), last = state, last_unfinished(state[0])
        # Wilkinson's shift, and now and then another, which breaks a cycle.
        (a, b), (c, d) = matrix[last - np.array([[1], [0]]), last - np.array([1, 0])]
        pair = (a - d) / 2 + jnp.sqrt((a - d) ** 2 / 4 + b * c) * np.array([1.0, -1.0])
        shift = d + pair[jnp.abs(pair).argmin()]
        shift += (count % 12 == 11) * (0.6 + 0.5j) * jnp.abs(matrix[last]).max()
        matrix = jnp.where(places[:, None] > last, jnp.triu(matrix), matrix)
        active = np.maximum.outer(places, places) <= last
        turn = jnp.linalg.qr(jnp.where(active, matrix - shift * unit, unit))[0]
        return turn.conj().T @ matrix @ turn, basis @ turn, count + 1

    start = matrix, unit, jnp.array(0)
    matrix, basis, _ = jax.lax.while_loop(
        lambda state: (last_unfinished(state[0]) > 0) & (state[2] < 60 * n), step, start
    )
    found = (last_unfinished(matrix) == 0) & jnp.isfinite(negligible)
    return jnp.where(found, jnp.triu(matrix), jnp.nan), basis


def eigenpairs(matrix: Float[Array, "n n"]) -> tuple[Array, Matrix]:
    """The eigenvalues, and the unit eigenvectors as columns, by calls that stay on any device."""
    triangle, basis = _schur(matrix.astype(complex))
    values, least = jnp.diagonal(triangle), 1e-16 * jnp.abs(triangle).max() + 1e-300

    def vector(value: Array, axis: Array) -> Array:
        gaps = jnp.where(jnp.abs(values - value) < least, least, values - value)
        return solve_triangular(jnp.triu(triangle, 1) + jnp.diag(gaps), least * axis)

    vectors = jax.vmap(vector, out_axes=1)(values, jnp.eye(len(values), dtype=complex))
    return values, basis @ vectors / jnp.linalg.norm(vectors, axis=0)
