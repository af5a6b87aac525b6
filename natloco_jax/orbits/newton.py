"""Newton's and Gauss-Newton's methods as optimistix solvers. Import it in what is traced."""

import functools
from collections.abc import Callable
from typing import Any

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


class _Iteration(eqx.Module):
    """What optimistix asks of a solver with one tolerance, whose state says when it is `done`."""

    rtol: float = 0.0
    atol: Any = 0.0
    norm: Callable[[Any], Array] = optx.max_norm

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        return state["done"], optx.RESULTS.successful

    def postprocess(self, fn: Any, y: Array, aux: Any, *_: Any) -> tuple[Array, Any, dict]:
        return y, aux, {}


class StructuredNewton(_Iteration, optx.AbstractRootFinder):
    """Newton's method with a problem's own Jacobian, and two chord steps after each Newton step.

    `optx.Newton` would push one tangent for each unknown through the residual, where a
    representation needs one for each state. The chord steps reuse the factorisation: each gains
    an order, and the last measures the error and shows divergence at once. `args` are the problem,
    and the normal of any plane that borders it.
    """

    def init(self, fn: Any, y: Point, *_: Any) -> dict[str, Array]:
        return {"done": jnp.array(False), "error": jnp.array(np.inf, float), "tangent": 0 * y}

    def step(self, fn: Any, y: Point, args: Any, options: Any, state: Any, tags: Any) -> Any:
        solve, last = args[0].inverse_jacobian(y, args[1]), jnp.zeros_like(y).at[-1].set(1.0)

        def substep(point: Point, _: None) -> tuple[Point, tuple[Array, Array]]:
            change, tangent = solve(jnp.stack([fn(point, args)[0], last]))
            return point - change, (self.norm(change / (1 + jnp.abs(point))), tangent)

        y, ((newton, chord, error), tangents) = jax.lax.scan(substep, y, length=3)
        # A small chord step leaves a smaller error only if the steps shrink fast. If they do not,
        # it takes a Jacobian from next to the root to know that the rest is round-off.
        rest = error * (error / (chord + 1e-300))
        settled = (rest <= 1e-3 * self.atol) | (newton <= 1e3 * self.atol)
        done = ((error <= self.atol) & settled) | ~(error < jnp.maximum(newton, _SMALL))
        return y, {"done": done, "error": error, "tangent": tangents[0]}, None


class SmallGaussNewton(_Iteration, optx.AbstractLeastSquaresSolver):
    """Gauss-Newton steps with the exact Jacobian, until one is shorter than `atol`.

    Given the `inverse` from the state of an earlier solve, it takes chord steps instead, until the
    residual is under `atol` or stops falling. The auxiliary result is then that of the best point.

    `optx.GaussNewton` would evaluate once for the residual and again for the Jacobian, take one
    more iteration to see that it has converged, and call LAPACK.
    """

    inverse: Float[Array, "unknowns residuals"] | None = None

    def init(self, fn: Any, y: Any, args: Any, options: Any, f: Any, aux: Any, tags: Any) -> Any:
        unknown = jax.tree.map(lambda leaf: jnp.full(leaf.shape, np.nan, float), aux)
        inverse, least = jnp.zeros((len(y), *f.shape)), jnp.array(np.inf, float)
        return {"done": jnp.array(False), "inverse": inverse, "least": least, "best": unknown}

    def step(self, fn: Any, y: Array, args: Any, options: Any, state: Any, tags: Any) -> Any:
        if self.inverse is None:
            along = functools.partial(jax.jvp, lambda y: fn(y, args), (y,), has_aux=True)
            residual, jacobian, aux = jax.vmap(along, 0, (None, 1, None))((jnp.eye(len(y)),))
            normal: Any = sum(row[:, None] * row for row in jacobian)
            inverse = (inverses(normal)[:, None] * jacobian).sum(axis=-1)
        else:
            inverse, (residual, aux) = self.inverse, fn(y, args)
        change, size = (inverse * residual).sum(axis=-1), optx.two_norm(residual)
        going = (size > self.atol) & (size < state["least"] / 2)
        going = optx.two_norm(change) > self.atol if self.inverse is None else going
        least, improved = jnp.fmin(size, state["least"]), size < state["least"]
        best = jax.tree.map(lambda *pair: jnp.where(improved, *pair), aux, state["best"])
        return y - change, {"done": ~going, "inverse": inverse, "least": least, "best": best}, best
