"""The inverses of many small matrices at once, in a loop of plain arithmetic."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Matrices = Float[Array, "n n ..."]


@jax.custom_batching.custom_vmap
def inverses(matrices: Matrices) -> Matrices:
    """By Gauss-Jordan elimination, with no pivoting and no derivative.

    The batch lies along the last axes, where `vmap` puts its own too.
    """
    n = len(matrices)
    unit = np.eye(n, dtype=bool).reshape(n, n, *[1] * (matrices.ndim - 2))

    def eliminate(p: Array, table: Matrices) -> Matrices:
        here = jnp.asarray(unit)[p]
        line = jnp.where(here, 1.0, table[p]) / table[p, p]
        rest = jnp.where(here, 0.0, table) - table[:, p, None] * line
        return jnp.where(here[:, None], line, rest)

    return jax.lax.fori_loop(0, n, eliminate, matrices)


@inverses.def_vmap
def _batch_last(size: int, mapped: Any, matrices: Matrices) -> tuple[Matrices, bool]:
    return jnp.moveaxis(inverses(jnp.moveaxis(matrices, 0, -1)), -1, 0), True
