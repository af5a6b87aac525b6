"""Optimistix's Levenberg-Marquardt method for unknowns in a chain, in time linear in its length.

The unknowns are rows, and row k of the residuals depends only on rows k and k + 1 of those.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from ..._runtime.kernels import one_by_one

_LEAST_DAMPING = 1e-5  # holds the unknowns on which nothing depends


def eliminated(blocks: Array, damping: Any) -> Array:
    """The triangular factor of [Jacobian, residual], as the rows of each unknown in the chain.

    `blocks` has the columns of a row's own unknowns, of the next ones, and of the residual.
    """
    size = blocks.shape[-1] // 2
    damped = (_LEAST_DAMPING + damping) * jnp.eye(size, 2 * size + 1)

    def eliminate(before: Array, block: Array) -> tuple[Array, Array]:
        factor = one_by_one(lambda a: jnp.linalg.qr(a, "r"))(jnp.vstack([block, before, damped]))
        left = factor[size : 2 * size, size:]
        return jnp.hstack([left[:, :-1], 0 * left[:, :-1], left[:, -1:]]), factor[:size]

    return jax.lax.scan(eliminate, 0 * damped, jnp.concatenate([blocks, 0 * blocks[:1]]))[1]


class ChainDescent(optx.AbstractDescent):
    """The damped Gauss-Newton step. It moves the last `bounded` columns by one at most."""

    bounded: int

    def init(self, y: Array, f_info: Any) -> Array:
        return jnp.zeros((*f_info.residual.shape, 2 * y.shape[1] + 1))

    def query(self, y: Array, f_info: Any, state: Array) -> Array:
        # One product moves the same unknown of every second row, and those share no residual.
        odd, size = np.arange(len(y))[:, None, None] % 2, y.shape[1]
        seeds = np.where(odd, np.eye(size, 2 * size, size), np.eye(size, 2 * size))
        slopes = jax.vmap(f_info.jac.mv, 2, 2)(seeds)
        return jnp.dstack([jnp.where(odd[:-1], jnp.roll(slopes, size, 2), slopes), f_info.residual])

    def step(self, step_size: Array, state: Array) -> tuple[Array, Any]:
        size = state.shape[-1] // 2

        def substitute(after: Array, rows: Array) -> tuple[Array, Array]:
            own = -solve_triangular(rows[:, :size], rows[:, size:] @ jnp.append(after, 1.0))
            return own, own

        factor = eliminated(state, 0.1 / step_size**2)
        change = jax.lax.scan(substitute, jnp.zeros(size), factor, reverse=True)[1]
        largest = jnp.maximum(jnp.abs(change[:, -self.bounded :]).max(), 1.0)
        return change / largest, optx.RESULTS.successful


class BoldTrustRegion(optx.ClassicalTrustRegion):
    """If `bold`, it keeps a step that raises the cost, and only damps the next one more.

    A good step along a curved valley strains stiff ties, and the step after it mends them.
    """

    bold: Any = False

    def step(self, first: Any, y: Any, y_eval: Any, before: Any, after: Any, state: Any) -> Any:
        size, accept, *rest = super().step(first, y, y_eval, before, after, state)
        return size, accept | (self.bold & jnp.isfinite(after.as_min())), *rest


class ChainLevenbergMarquardt(optx.AbstractGaussNewton):
    """Ends after a step that changes the residuals by less than `atol`, in their 2-norm."""

    rtol: float = 0.0
    atol: Any = 0.0
    norm: Callable[[Any], Array] = optx.two_norm
    descent: ChainDescent = ChainDescent(1)
    search: BoldTrustRegion = BoldTrustRegion()
    verbose: Callable[..., None] = lambda **_: None
