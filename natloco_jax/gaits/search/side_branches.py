"""The curves that leave a symmetric one, which are found where a determinant changes sign.

A stable family may lose its half-wave symmetry. And two joints that swing exactly alike, such as
equal tails, may cease to: only such a symmetry makes one backbone cross another.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable

import numpy as np
import scipy.linalg
from scipy.optimize import bisect

from ...orbits.branches import Run, TracedCurve
from ...orbits.floquet.analysis import floquet
from ...orbits.orbit import Orbit
from ...orbits.representations import Fourier
from ...orbits.spectral import Grid
from ...orbits.switching import switch
from ..certificate.judge import WIDTH
from ..forces import GaitField
from ..gait_problem import GaitProblem
from .backbones import WEIGHTS as BACKBONE_WEIGHTS
from .backbones import BackboneSearch
from .family_curves import WEIGHTS, FamilyCurve
from .search_problem import ASINH_SPEED, joint_angles
from .steady import scaled_slopes

_SLOWEST = 1e-3  # At a standstill the heading is neutral, which looks like a loss of symmetry.
_NEARLY_STABLE = 0.01  # on the logarithm of a multiplier, at a step next to the bifurcation
_FAMILY_STEP, _BACKBONE_STEP = 0.03, 0.01  # from the branch point to the first cycle beside it
_ALIKE = 1e-6


def _motions(problem: GaitProblem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The states at the nodes of each of `points`, in the user's units, and the periods."""
    model, (nodes, scalars) = problem.model, problem.split(points)
    states = model.origin(model.speed_at(points[:, ASINH_SPEED]))[:, None] + nodes * model.scale
    return states, problem.period(problem.named(scalars))


def _parities(problem: GaitProblem, points: np.ndarray) -> np.ndarray:
    """A sign for each gait, which changes where an asymmetric disturbance starts to grow.

    It is that of the determinant of the linearised collocation for such disturbances.
    """
    model, grid, size = problem.model, problem.grid, problem.dimension
    states, periods = _motions(problem, points)
    slopes = scaled_slopes(model, states.reshape(-1, size)).reshape(len(points), -1, size, size)
    slopes = slopes * (periods * model.frequency / grid.samples)[:, None, None, None]
    opposite = Fourier(Grid(grid.size, tuple(-sign for sign in grid.signs or ()))).coupling()
    coupling = scipy.linalg.block_diag(*np.broadcast_to(opposite, (size, grid.size, grid.size)))
    signs, nodes = [], np.arange(grid.size)
    for own in np.nan_to_num(slopes):
        matrix = coupling.copy()
        matrix.reshape(size, grid.size, size, grid.size)[:, nodes, :, nodes] -= own
        signs.append(np.linalg.slogdet(matrix)[0])
    return np.array(signs)


def _nearly_stable(problem: GaitProblem, points: np.ndarray) -> bool:
    """Whether any of the gaits at `points` is stable, or all but."""
    states, periods = _motions(problem, points)
    sizes = problem.split(points)[0].std(axis=1).max(axis=1)
    spectra = floquet(
        GaitField(problem.model), problem.grid, states, periods[:, None], sizes, WIDTH
    )
    return bool((spectra.logarithms[:, 0].real < _NEARLY_STABLE).any())


def _beside(family: FamilyCurve, low: float, high: float) -> Orbit | None:
    """A gait on the branch that leaves `family` between two arclengths."""
    problem, curve = family.problem, family.curve

    def parity(place: float) -> float:
        return _parities(problem, curve.at(np.array([place]))[0])[0]

    orbit = Orbit(problem, *curve.at(bisect(parity, low, high, xtol=(high - low) / 256)))
    one_point = functools.partial(dataclasses.replace, max_points=1)
    (branch,) = switch(orbit, True, WEIGHTS, one_point, _FAMILY_STEP, fewest=1)
    return Orbit(branch.problem, branch.curve.points[0]) if len(branch.curve) else None


def side_seeds(family: FamilyCurve) -> list[tuple[float, Orbit | None]]:
    """The asinh speed of each loss of symmetry where `family` is stable, and a gait just beyond it.

    That gait is None if it could not be solved.
    """
    problem, curve = family.problem, family.curve
    first, last = sorted(family.ends)
    inside = curve.arclength[(first < curve.arclength) & (curve.arclength < last)]
    places = np.concatenate([[first + 1e-3], inside, [last - 1e-3]])
    points = curve.at(places)[0]
    places, points = (part[points[:, ASINH_SPEED] > _SLOWEST] for part in (places, points))
    if problem.grid.signs is None or problem.by_shooting or len(points) < 2:
        return []
    signs = _parities(problem, points)
    return [
        (float(points[step, ASINH_SPEED]), _beside(family, *places[step : step + 2]))
        for step in np.flatnonzero(signs[1:] * signs[:-1] < 0)
        if _nearly_stable(problem, points[step : step + 2])
    ]


def _swing_alike(arc: TracedCurve) -> bool:
    """Whether two joints swing equally far all along `arc`."""
    swings = joint_angles(arc.problem, arc.curve.points).std(axis=1)
    alike = np.abs(swings[:, :, None] - swings[:, None]) < _ALIKE * swings[:, None]
    return bool(np.triu(alike.all(axis=0), 1).any())


def crossing_halves(search: BackboneSearch) -> Iterable[TracedCurve]:
    """Both halves of the first backbone that crosses that of `search`, if its equal joints part."""
    problem, curve = search.arcs[0].problem, search.arcs[0].curve
    if len(curve) < 2 or problem.by_shooting or not _swing_alike(search.arcs[0]):
        return []

    @functools.cache
    def orientation(place: float) -> float:
        point, tangent = curve.at(place)
        return Orbit(problem, point, curve.metric * tangent).orientation()

    def prepare(run: Run) -> Run:
        return search.run(run.problem, run.start, run.direction)

    for low, high in itertools.pairwise(curve.arclength):
        if orientation(low) * orientation(high) < 0:
            place = bisect(orientation, low, high, xtol=(high - low) / 256)
            orbit = Orbit(problem, *curve.at(place))
            return switch(orbit, False, BACKBONE_WEIGHTS, prepare, _BACKBONE_STEP)
    return []
