"""Branch switching: first guesses on the branch that leaves a bifurcation."""

from collections.abc import Callable

import numpy as np

from ..orbits.curve import Curve
from ..orbits.orbit import Orbit
from ..orbits.problem import PeriodicProblem
from ..orbits.spectral import Grid
from ..orbits.switching import crossing, flipped
from .detection import Special
from .parameter_curve import ParameterCurve


def departure(
    path: ParameterCurve, special: Special, double: Callable[[np.ndarray], np.ndarray]
) -> Orbit:
    """A special point as a solution of the new branch's problem, with a unit tangent onto it.

    A flip doubles the span of the grid: half a period becomes a whole one, and a whole one two.
    In the second case `double` gives the scalars for twice the period. The solution sought lies
    in the plane normal to the tangent, a short step along it. At a flip the two signs of that step
    are images of each other, and at any other branch point they are the branch's two halves.
    """
    orbit = special.orbit
    problem, size = orbit.problem, orbit.size
    if special.flip:
        onto = flipped(orbit)
        nodes, scalars = onto.problem.split(onto.point)
        scalars = double(scalars) if problem.grid.signs is None else scalars
        problem, size, side = onto.problem, onto.size, onto.tangent
        point = problem.join(nodes, scalars)
    else:
        point = orbit.point
        side = crossing(Orbit(problem, point, path.metric(size) * orbit.tangent))
    return Orbit(problem, point, side / np.sqrt(side**2 @ path.metric(size)))


def asymmetry(parent: Grid, nodes: np.ndarray) -> np.ndarray:
    """The part of `nodes` that a flip from the grid `parent` set free. The parent has none."""
    first, second = np.split(nodes, 2, axis=-2)
    return first - second * parent.twist


def symmetric_places(problem: PeriodicProblem, curve: Curve, parent: Grid) -> list[float]:
    """The arclengths at which a symmetry-broken branch passes through its parent's symmetry."""
    free = asymmetry(parent, problem.split(curve.points)[0]).reshape(len(curve), -1)
    sizes = np.linalg.norm(free, axis=1)
    steps = np.flatnonzero((free[:-1] * free[1:]).sum(axis=1) < -0.5 * sizes[:-1] * sizes[1:])
    parts = sizes[steps] / (sizes[steps] + sizes[steps + 1])
    return (curve.arclength[steps] + parts * np.diff(curve.arclength)[steps]).tolist()
