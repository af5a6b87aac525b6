"""Newton's and Gauss-Newton's methods as optimistix solvers. Import it in what is traced."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, Float

from .._runtime.inversion import inverses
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


class _GaussNewtonState(NamedTuple):
    inverse: Array
    least: Array
    done: Array
    best: Any


class SmallGaussNewton(optx.AbstractLeastSquaresSolver):
    """Gauss-Newton steps with the exact Jacobian, until one is shorter than `atol`.

    Given the `inverse` from the state of an earlier solve, it takes chord steps instead, until the
    residual is under `atol` or stops falling. The auxiliary result is then that of the best point.

    `optx.GaussNewton` would evaluate once for the residual and again for the Jacobian, take one
    more iteration to see that it has converged, and call LAPACK.
    """

    rtol: float = 0.0
    atol: float = 0.0
    norm: Callable[[Any], Array] = optx.two_norm
    inverse: Float[Array, "unknowns residuals"] | None = None

    def init(self, fn: Any, y: Any, args: Any, options: Any, f: Any, aux: Any, tags: Any) -> Any:
        unknown = jax.tree.map(lambda leaf: jnp.full(leaf.shape, np.nan, float), aux)
        inverse = jnp.zeros((len(y), *f.shape)) if self.inverse is None else self.inverse
        return _GaussNewtonState(inverse, jnp.array(np.inf, float), jnp.array(False), unknown)

    def step(
        self, fn: Any, y: Array, args: Any, options: Any, state: _GaussNewtonState, tags: Any
    ) -> Any:
        def evaluate(y: Array) -> tuple[Array, Any]:
            residual, aux = fn(y, args)
            return residual, (residual, aux)

        if self.inverse is None:
            jacobian, (residual, aux) = jax.jacfwd(evaluate, has_aux=True)(y)
            normal: Any = sum(row[:, None] * row for row in jacobian)
            inverse = (inverses(normal)[:, None] * jacobian).sum(axis=-1)
        else:
            inverse, (residual, aux) = self.inverse, fn(y, args)
        change, size = (inverse * residual).sum(axis=-1), self.norm(residual)
        going = (size > self.atol) & (size < state.least / 2)
        going = self.norm(change) > self.atol if self.inverse is None else going
        best = jax.tree.map(lambda *pair: jnp.where(size < state.least, *pair), aux, state.best)
        return (
            y - change,
            _GaussNewtonState(inverse, jnp.fmin(size, state.least), ~going, best),
            best,
        )

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        return state.done, optx.RESULTS.successful

    def postprocess(self, fn: Any, y: Array, aux: Any, *_: Any) -> tuple[Array, Any, dict]:
        return y, aux, {}
