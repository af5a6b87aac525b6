"""Newton's method with a supplied Jacobian, as an optimistix solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array

from .problem import Point

_SMALL = 1e-2
"""Steps under this may grow for a while: weak selection turns a small defect into a long step."""


class _Iteration(NamedTuple):
    newton_step: Array
    error: Array
    contraction: Array
    tangent: Array


class StructuredNewton(optx.AbstractRootFinder):
    """Newton's method with a supplied Jacobian, and two chord steps after each Newton step.

    `optx.Newton` would push one tangent for each unknown through the residual, where a
    representation needs one for each state. The chord steps reuse the factorisation: each gains
    an order, and the last measures the error and shows divergence at once. `inverse(point, args)`
    is that of the Jacobian, for residuals in rows.
    """

    rtol: float = 0.0
    atol: Any = 0.0
    norm: Callable[[Any], Array] = optx.max_norm
    inverse: Callable[[Point, Any], Callable[[Array], Array]] = eqx.field(kw_only=True)

    def init(self, fn: Any, y: Point, *_: Any) -> _Iteration:
        one = jnp.ones(())
        return _Iteration(jnp.inf * one, 1e300 * one, one, 0 * y)

    def step(
        self, fn: Any, y: Point, args: Any, options: Any, state: Any, tags: Any
    ) -> tuple[Point, _Iteration, None]:
        solve = self.inverse(y, args)
        last = jnp.zeros_like(y).at[-1].set(1.0)

        def substep(point: Point, _: None) -> tuple[Point, tuple[Array, Array]]:
            change, tangent = solve(jnp.stack([fn(point, args)[0], last]))
            return point - change, (self.norm(change / (1 + jnp.abs(point))), tangent)

        y, (sizes, tangents) = jax.lax.scan(substep, y, length=3)
        return y, _Iteration(sizes[0], sizes[2], sizes[2] / (sizes[1] + 1e-300), tangents[0]), None

    def terminate(
        self, fn: Any, y: Point, args: Any, options: Any, state: _Iteration, tags: Any
    ) -> tuple[Array, Any]:
        contracting = state.error < jnp.maximum(state.newton_step, _SMALL)
        # A small chord step leaves a smaller error only if the steps shrink fast. If they do not,
        # it takes a Jacobian from next to the root to know that the rest is round-off.
        settled = (state.error * state.contraction <= 1e-3 * self.atol) | (
            state.newton_step <= 1e3 * self.atol
        )
        return ((state.error <= self.atol) & settled) | ~contracting, optx.RESULTS.successful

    def postprocess(self, fn: Any, y: Point, aux: Any, *_: Any) -> tuple[Point, Any, dict]:
        return y, aux, {}
