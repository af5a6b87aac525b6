"""The disturbances along which a branch leaves a bifurcation."""

import dataclasses

import numpy as np
import scipy.linalg

from .orbit import Orbit, jacobian
from .spectral import Grid


def null_vector(matrix: np.ndarray) -> np.ndarray:
    """Inverse iteration, on a matrix that is singular to within the error of its special point."""
    random = np.random.default_rng(0)
    nudge = 1e-14 * np.abs(matrix).max() * np.diag(random.normal(size=len(matrix)))
    factors, vector = scipy.linalg.lu_factor(matrix + nudge), random.normal(size=len(matrix))
    for transposed in (1, 0, 1, 0):
        vector = scipy.linalg.lu_solve(factors, vector / np.abs(vector).max(), trans=transposed)
    return vector / vector[np.abs(vector).argmax()]


def crossing(orbit: Orbit) -> np.ndarray:
    """The direction, normal to its tangent, in which another curve leaves a branch point."""
    return null_vector(np.vstack([jacobian(orbit.problem, orbit.point), orbit.tangent]))


def _flip_mode(orbit: Orbit) -> np.ndarray:
    """The nodes of the disturbance that comes back reversed after the span of the grid."""
    representation, n, size = (
        orbit.problem.representation,
        orbit.problem.dimension,
        orbit.size,
    )
    signs = representation.grid.signs or (1,) * n
    opposite = dataclasses.replace(representation, grid=Grid(size, tuple(-s for s in signs)))
    change = opposite.coupling() - representation.coupling()
    matrix = np.array(jacobian(orbit.problem, orbit.point))[: size * n, : size * n]
    for state in range(n):
        matrix[state::n, state::n] += change[state]
    return null_vector(matrix).reshape(size, n)


def flipped(orbit: Orbit) -> Orbit:
    """An `orbit` at a flip, on a grid of twice the span, with a tangent onto the new branch.

    Half a period becomes a whole one. A whole one becomes two, and the caller then doubles the
    period among the scalars.
    """
    grid, (nodes, scalars) = orbit.problem.grid, orbit.problem.split(orbit.point)
    mode, problem = _flip_mode(orbit), orbit.problem.with_grid(Grid(2 * orbit.size))
    point = problem.join(np.vstack([nodes, nodes * grid.twist]), scalars)
    return Orbit(problem, point, problem.join(np.vstack([mode, -mode * grid.twist]), 0 * scalars))
