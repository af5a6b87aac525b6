"""Branch switching: from a bifurcation of one curve of cycles onto the curve that leaves it.

At a *flip* a multiplier is -1 over the span of the grid. The new cycles then need twice that span:
they break a half-wave symmetry, or double the period. At any other branch point it is +1.
"""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from .branches import Run, TracedCurve, trace_runs
from .orbit import Orbit
from .spectral import Grid

_TRIES = 4  # each a quarter as far from the bifurcation as the last


def _null_vector(matrix: np.ndarray) -> np.ndarray:
    """Inverse iteration, on a matrix that is singular to within the error of its special point."""
    random = np.random.default_rng(0)
    nudge = 1e-14 * np.abs(matrix).max() * np.diag(random.normal(size=len(matrix)))
    factors, vector = scipy.linalg.lu_factor(matrix + nudge), random.normal(size=len(matrix))
    for transposed in (1, 0, 1, 0):
        vector = scipy.linalg.lu_solve(factors, vector / np.abs(vector).max(), trans=transposed)
    return vector / vector[np.abs(vector).argmax()]


def _flipped(orbit: Orbit) -> Orbit:
    """An `orbit` at a flip, on a grid of twice the span, with a tangent onto the new branch."""
    problem, size, n = orbit.problem, orbit.size, orbit.problem.dimension
    grid, representation = problem.grid, problem.representation
    # The tangent is the disturbance that comes back reversed after the span of the grid.
    opposite = Grid(size, tuple(-sign for sign in grid.signs or (1,) * n))
    change = dataclasses.replace(representation, grid=opposite).coupling()
    change = change - representation.coupling()
    matrix = np.array(problem.jacobian(orbit.point))[: size * n, : size * n]
    for state in range(n):
        matrix[state::n, state::n] += change[state]
    mode = _null_vector(matrix).reshape(size, n)
    problem, point = (problem, orbit.point) if grid.signs else problem.doubled(orbit.point)
    (nodes, scalars), problem = problem.split(point), problem.with_grid(Grid(2 * size))
    point = problem.join(np.vstack([nodes, nodes * grid.twist]), scalars)
    return Orbit(problem, point, problem.join(np.vstack([mode, -mode * grid.twist]), 0 * scalars))


def switch(
    orbit: Orbit,
    flip: bool,
    weights: dict[str, float],
    prepare: Callable[[Run], Run],
    step: float = 0.02,
    fewest: int = 2,
) -> Iterator[TracedCurve]:
    """Trace each half of the branch that leaves `orbit`. A flip has one: the other is its image.

    Args:
        orbit: at the bifurcation, or near it, with the tangent of its own curve.
        weights: of the metric in which steps are measured.
        prepare: gives a run from beside the bifurcation the caller's own limits.
        step: how far from the bifurcation to start.
        fewest: a curve with fewer points is started again from nearer, and is given as it is if
            that never helps.
    """
    side = _flipped(orbit) if flip else orbit
    metric, tangent = side.problem.metric(**weights), side.tangent
    if not flip:  # The new branch leaves normal to the old one.
        tangent = _null_vector(np.vstack([orbit.problem.jacobian(orbit.point), metric * tangent]))
    tangent = tangent / np.sqrt(tangent**2 @ metric)
    for way in [tangent] if flip else [tangent, -tangent]:
        for length in step / 4 ** np.arange(_TRIES):
            run = Run(side.problem, side.point + length * way, metric * way, weights)
            (branch,) = trace_runs([prepare(run)])
            if len(branch.curve) >= fewest:
                break
        yield branch


def symmetric_places(branch: TracedCurve, parent: Grid) -> list[float]:
    """The arclengths at which a branch from a flip regains the symmetry of the grid `parent`."""
    curve = branch.curve
    first, second = np.split(branch.problem.split(curve.points)[0], 2, axis=-2)
    free = (first - second * parent.twist).reshape(len(curve), -1)
    sizes = np.linalg.norm(free, axis=1)
    steps = np.flatnonzero((free[:-1] * free[1:]).sum(axis=1) < -0.5 * sizes[:-1] * sizes[1:])
    parts = sizes[steps] / (sizes[steps] + sizes[steps + 1])
    return (curve.arclength[steps] + parts * np.diff(curve.arclength)[steps]).tolist()
