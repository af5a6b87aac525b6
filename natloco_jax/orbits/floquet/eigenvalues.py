"""Floquet multipliers, as complex logarithms so that exp(267) and its inverse both survive."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.arrays import namespace
from ..._runtime.kernels import one_by_one
from .schur import eigenpairs

RESOLVED = 1e-4
"""A multiplier this far under the largest has lost too many digits to be trusted by itself."""


def complement(trivial: Any) -> Any:
    """An orthonormal basis of all that is normal to the columns of `trivial`, by reflections.

    `trivial` has the shape (state, few, ...). With the field and the gradients of the invariants
    as its columns, the monodromy matrix on this basis has every multiplier but the trivial ones.
    """
    xp, (n, few, *entries) = namespace(trivial), trivial.shape
    axes = np.broadcast_to(np.eye(n).reshape(n, n, *[1] * len(entries)), (n, n, *entries))
    table = xp.concatenate([trivial, axes], axis=1)
    for k in range(few):
        column = table[:, k] * axes[:, k:].sum(axis=1)
        length = xp.where(column[k] < 0, -1.0, 1.0) * xp.linalg.norm(column, axis=0)
        mirror = (column + length * axes[:, k])[:, None]
        table = table - 2 * mirror * (mirror * table).sum(axis=0) / (mirror**2).sum(axis=0)
    return table[few:, few:].swapaxes(0, 1)


def _by_modulus(logarithms: Any) -> Any:
    """The order of falling modulus. Of a conjugate pair, the one above the real axis is first."""
    keys = logarithms.real + 1e-11 * logarithms.imag
    return namespace(logarithms).argsort(-keys, axis=-1, stable=True)


@jax.custom_jvp
def _traced_eigensystem(matrix: Array) -> tuple[Array, Array, Array]:
    """`_eigensystem`, with derivatives of any order. JAX's own has only the first."""
    values, vectors = one_by_one(lambda own: tuple(jnp.linalg.eig(own)), eigenpairs)(matrix)
    return values, vectors, one_by_one(jnp.linalg.inv)(vectors)


@_traced_eigensystem.defjvp
def _eigensystem_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    values, vectors, dual = _traced_eigensystem(*primals)
    change = dual @ tangents[0].astype(complex) @ vectors
    gaps = values - values[:, None]
    # Mixing within a cluster, such as the stiff ones at zero, moves no other.
    apart = jnp.abs(gaps) > 1e-11
    mixing = change * jnp.where(apart, 1 / jnp.where(apart, gaps, 1.0), 0.0)
    return (values, vectors, dual), (jnp.diagonal(change), vectors @ mixing, -mixing @ dual)


def _eigensystem(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues, the eigenvectors and their inverse."""
    values, vectors = np.linalg.eig(matrix)
    try:
        return values, vectors, np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return values, vectors, np.linalg.pinv(vectors, rcond=1e-300)


def log_multipliers(monodromy: Any) -> tuple[Any, Any]:
    """The log of each eigenvalue, the largest first, and its condition number.

    `monodromy` is a batch of NumPy matrices, or one traced matrix. A matrix of no size, as when
    every velocity is prescribed, has one multiplier of zero.
    """
    if not monodromy.shape[-1]:
        monodromy = np.zeros((*monodromy.shape[:-2], 1, 1))
    xp = namespace(monodromy)
    values, _, dual = (_eigensystem if xp is np else _traced_eigensystem)(monodromy)
    logarithms = xp.log(xp.where(values == 0, 1e-300, values).astype(complex))
    order = _by_modulus(logarithms)
    condition = xp.linalg.norm(dual, axis=-1)
    return xp.take_along_axis(logarithms, order, -1), xp.take_along_axis(condition, order, -1)


def block_cyclic(factors: np.ndarray) -> np.ndarray:
    """The matrix that takes a vector at the start of each of the `factors` to the next start."""
    count, n, _ = factors.shape
    cyclic = np.zeros((count, n, count, n))
    cyclic[(np.arange(count) + 1) % count, :, np.arange(count), :] = factors
    return cyclic.reshape(count * n, -1)


def log_multipliers_of_product(factors: np.ndarray) -> np.ndarray:
    """The log eigenvalues of factors[-1] @ ... @ factors[0], without forming the product.

    The block-cyclic matrix of the K factors has their K-th roots as its eigenvalues, and those
    span a range that floating point can hold.
    """
    count, n, _ = factors.shape
    roots = np.linalg.eigvals(block_cyclic(factors)).astype(complex)
    # One root of each lies in any sector of this width. The offset keeps real ones off its edge.
    nearest = np.argsort(np.abs(np.angle(roots) - 0.01 / count))[:n]
    logarithms = count * np.log(roots[nearest])
    return logarithms[_by_modulus(logarithms)]


def with_liouville(logarithms: Any, log_determinant: Any) -> Any:
    """Restore the smallest multiplier, if it stands alone, from the determinant, if that is finite.

    An integration knows a multiplier only to its absolute tolerance, but the determinant is the
    exponential of the field's mean divergence, which quadrature gives to round-off.
    """
    xp = namespace(logarithms, log_determinant)
    above = logarithms[..., -2].real - 1 if logarithms.shape[-1] > 1 else np.log(RESOLVED)
    alone = (logarithms[..., -1].real < above) & xp.isfinite(log_determinant)
    smallest = log_determinant - logarithms[..., :-1].sum(axis=-1)
    smallest = smallest.real + 1j * np.pi * (xp.cos(smallest.imag) < 0)
    last = xp.where(alone, smallest, logarithms[..., -1])
    return xp.concatenate([logarithms[..., :-1], last[..., None]], axis=-1)
