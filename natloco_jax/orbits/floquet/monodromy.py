"""The monodromy matrix of one traced cycle, in forms that have forward derivatives of any order."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..dynamics import Dynamics
from ..integration import FIRST_STEP, across, departure_field, flow
from ..spectral import Grid, interpolation_matrix

Matrix = Float[Array, "state state"]
Slopes = Float[Array, "points state state intervals"]
"""The field's Jacobian at the Gauss points of equal intervals, in a time that each takes 1 of."""

_NODES = 4  # in an interval. Its polynomial then misses 1e-5 of the last harmonic of the nodes.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_POINTS = (_ROOTS + 1) / 2


def slopes_along(dynamics: Dynamics, grid: Grid, states: Array, scalars: Array) -> Slopes:
    """The Jacobian of the scaled field, along the series through a cycle's `states`."""
    unit, count = dynamics.unit[:, None], -(-grid.size // _NODES)
    phases: Any = (np.arange(count) + _POINTS[:, None]).ravel() * grid.span / count
    mean = grid.unfold(states).mean(axis=0)  # A large one would add its round-off to the series.
    series = mean + interpolation_matrix(grid.samples, phases) @ (grid.unfold(states) - mean)

    def rates(shift: Array) -> Array:
        found = across(dynamics.field_at(scalars), series.T + unit * shift[:, None], phases) / unit
        return found.reshape(len(found), -1, count)

    return jax.jacfwd(rates)(jnp.zeros(len(unit))).transpose(1, 0, 3, 2) * grid.span / count


def log_determinant(slopes: Slopes) -> Array:
    """That of the `transition` under these `slopes`."""
    return jnp.sum(_WEIGHTS / 2 @ sum(slopes[:, i, i] for i in range(slopes.shape[1])))


def transition(slopes: Slopes, tolerance: float, stiff: bool) -> Matrix:
    """The solution of Y' = A Y from the identity, with these `slopes` for A, or NaN.

    The equation is linear, so the intervals are integrated side by side, and the field itself is
    neither evaluated nor differentiated in the loop.
    """
    own, unit = np.eye(len(_POINTS), dtype=bool), jnp.eye(slopes.shape[1])

    def rate(s: Array, columns: Array) -> Any:
        ratios = (jax.lax.stop_gradient(s) - _POINTS) / (_POINTS[:, None] - _POINTS + own)
        matrices = jnp.tensordot(jnp.where(own, 1.0, ratios).prod(axis=1), slopes, 1)
        return sum(matrices[:, k, None] * columns[k] for k in range(len(columns)))

    start = unit[..., None] + jnp.zeros_like(slopes[0])
    ends, reached, _ = flow(rate, start, tolerance, 0.25, stiff)
    product = jax.lax.scan(lambda so_far, end: (end @ so_far, None), unit, jnp.moveaxis(ends, 2, 0))
    return jnp.where(reached, product[0], jnp.nan)


def transition_with_cycle(
    dynamics: Dynamics, start: Array, scalars: Array, span: Array, tolerance: float
) -> Matrix:
    """`transition` over a signed `span`, for a cycle with kinks, where the Jacobian has no series.

    An implicit solver needs independent columns, so each integrates its own copy of the cycle.
    """
    n, each = len(start), jnp.ones(len(start))
    copies = start[:, None], scalars[:, None] * each, 0 * each, span, dynamics.unit[:, None]
    field = departure_field(dynamics.field, *copies)

    def rate(s: Array, pairs: Array) -> Array:
        return jnp.concatenate(jax.jvp(lambda y: field(s, y), (pairs[:n],), (pairs[n:],)))

    ends, reached, _ = flow(rate, jnp.eye(2 * n, n, -n), tolerance, FIRST_STEP, dynamics.stiff)
    return jnp.where(reached, ends[n:], jnp.nan)
