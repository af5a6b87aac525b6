"""Floquet multipliers, as complex logarithms so that exp(267) and its inverse both survive."""

from typing import Any

import numpy as np

from ..._runtime.arrays import namespace

RESOLVED = 1e-4
"""A multiplier this far under the largest has lost too many digits to be trusted by itself."""


def complement(trivial: Any) -> Any:
    """An orthonormal basis of all that is normal to the columns of `trivial`, by reflections.

    `trivial` has the shape (state, few, ...). With the field and the gradients of the invariants
    as its columns, the monodromy matrix on this basis has every multiplier but the trivial ones.
    """
    xp, (n, few, *lanes) = namespace(trivial), trivial.shape
    axes = np.broadcast_to(np.eye(n).reshape(n, n, *[1] * len(lanes)), (n, n, *lanes))
    table = xp.concatenate([trivial, axes], axis=1)
    for k in range(few):
        column = table[:, k] * axes[:, k:].sum(axis=1)
        length = xp.where(column[k] < 0, -1.0, 1.0) * xp.linalg.norm(column, axis=0)
        mirror = (column + length * axes[:, k])[:, None]
        table = table - 2 * mirror * (mirror * table).sum(axis=0) / (mirror**2).sum(axis=0)
    return table[few:, few:].swapaxes(0, 1)


def _by_modulus(logarithms: np.ndarray) -> np.ndarray:
    return np.argsort(-logarithms.real, axis=-1, kind="stable")


def log_multipliers(monodromy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of each eigenvalue of each matrix, the largest first, and its condition number."""
    values, vectors = np.linalg.eig(monodromy)
    logarithms = np.log(np.where(values == 0, 1e-300, values).astype(complex))
    try:
        dual = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        dual = np.linalg.pinv(vectors, rcond=1e-300)
    order = _by_modulus(logarithms)
    condition = np.linalg.norm(dual, axis=-1)
    return np.take_along_axis(logarithms, order, -1), np.take_along_axis(condition, order, -1)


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


def with_liouville(logarithms: np.ndarray, log_determinant: np.ndarray) -> np.ndarray:
    """Restore the smallest multiplier, if it stands alone, from the determinant.

    An integration knows a multiplier only to its absolute tolerance, but the determinant is the
    exponential of the field's mean divergence, which quadrature gives to round-off.
    """
    if logarithms.shape[-1] < 2:
        return logarithms
    alone = logarithms[..., -1].real < logarithms[..., -2].real - 1
    alone &= np.isfinite(log_determinant)
    smallest = log_determinant - logarithms[..., :-1].sum(axis=-1)
    smallest = smallest.real + 1j * np.pi * (np.cos(smallest.imag) < 0)
    last = np.where(alone, smallest, logarithms[..., -1])
    return np.concatenate([logarithms[..., :-1], last[..., None]], axis=-1)
