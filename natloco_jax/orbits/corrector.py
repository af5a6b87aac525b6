"""The corrector: optimistix's Newton iteration, on a problem's own Jacobian."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._runtime.kernels import kernel
from .problem import PeriodicProblem, Point


class Correction(NamedTuple):
    """What the corrector found.

    Attributes:
        point: the last iterate.
        converged: whether its last correction was within the tolerance.
        error: the size of that correction.
        iterations: the number of Jacobians that were factorised.
        tangent: the solution of J t = (0, ..., 0, 1): along the curve, if there is a plane.
    """

    point: Point
    converged: Bool[Array, ""]
    error: Float[Array, ""]
    iterations: Int[Array, ""]
    tangent: Point


def _bordered_residual(point: Point, args: tuple[PeriodicProblem, Point | None, Point]) -> Array:
    problem, normal, guess = args
    residual = problem.residual(point)
    return residual if normal is None else jnp.append(residual, normal @ (point - guess))


@kernel
def correct(
    problem: PeriodicProblem, guess: Point, normal: Point | None = None, tolerance: Any = 1e-10
) -> Correction:
    """Solve `problem` from `guess`, within the plane through it with this `normal` if one is given.

    A failure is reported in the result and never raised. The result carries no derivative.
    """
    # Only a trace needs these, and most runs load their programs.
    import optimistix as optx

    from .newton import StructuredNewton

    args, tolerance = jax.lax.stop_gradient(((problem.held(), normal, guess), tolerance))
    solver, guess = StructuredNewton(atol=tolerance), jnp.asarray(args[2])
    found: Any = optx.root_find(_bordered_residual, solver, guess, args, max_steps=8, throw=False)
    error, tangent = found.state["error"], found.state["tangent"]
    converged = (error <= tolerance) & jnp.all(jnp.isfinite(found.value))
    return Correction(found.value, converged, error, found.stats["num_steps"], tangent)
