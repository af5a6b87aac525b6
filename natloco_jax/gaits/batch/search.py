"""Search many backbones at once: each on the fewest nodes, and the hard ones regrouped on more."""

import functools
from typing import NamedTuple

import numpy as np

from ..._runtime.lanes import end_to_end, run_each, take
from ...mechanics.model import Model
from ...orbits.continuation import Stop
from ..gait_problem import GaitProblem, grid_for
from ..search.search_problem import search_problem
from .stretch import Place, stretches

_HALVES = (12, 24, 48)  # nodes in half a period
_CALLS = 6  # on one grid
_DEEPEST = 3
_FAINT = 1e-7  # an exchange that never passes this may be none at all


class Roots(NamedTuple):
    """Points with no thrust on some `lanes`. A finer solution lies within its `leeway` of each."""

    lanes: np.ndarray
    points: np.ndarray
    leeway: np.ndarray


class Searched(NamedTuple):
    """What `search_lanes` found.

    Attributes:
        settled: whether each backbone was followed to the largest angle, with nothing in doubt.
            Of the others nothing is known.
        grows: whether its smallest swing grows, going forward.
        roots: those on each grid, with a problem on that grid.
    """

    settled: np.ndarray
    grows: np.ndarray
    roots: list[tuple[GaitProblem, Roots]]


def _first_halves(models: Model, modes: np.ndarray) -> np.ndarray:
    """Grids that hold the harmonic of each mode that can resonate with the fastest one."""
    frequencies = models.modes.frequencies
    harmonic = frequencies[:, -1] / frequencies[np.arange(len(modes)), modes - 1]
    return np.array(_HALVES)[np.searchsorted(_HALVES[:-1], 1.3 * harmonic + 4)]


def search_lanes(models: Model, modes: np.ndarray, speed: float, max_angle: float) -> Searched:
    """Search the backbone of one of `modes` for each of the stacked `models`, at one `speed`."""
    paces, first_halves = models.pace(speed), _first_halves(models, modes)
    settled = np.zeros(len(modes), bool)
    first, strongest = np.full(len(modes), np.nan), np.zeros(len(modes))
    problem = search_problem(take(models, 0), 1, "pace", 0.0)
    roots: list[tuple[GaitProblem, Roots]] = []
    rough: list[tuple[np.ndarray, Place]] = []
    for half in _HALVES:
        coarser, problem = problem, problem.with_grid(grid_for(problem.model.mechanism, half))
        finer = functools.partial(coarser.resample, size=problem.grid.size)
        fresh = np.flatnonzero(first_halves == half)
        going = [
            (own, p._replace(point=finer(p.point), tangent=finer(p.tangent))) for own, p in rough
        ]
        going.append((fresh, Place.unstarted(len(fresh), len(problem.axis("pace")))))
        (lanes, places), rough = end_to_end(going), []
        program = functools.partial(stretches, problem.grid, np.float64(max_angle))
        for _ in range(_CALLS):
            if not len(lanes):
                break
            own = take((models, modes, paces), lanes)
            found = run_each(program, *own, places, steps=lambda stretch: stretch.points)
            first[lanes] = np.where(np.isnan(places.values[:, -1]), found.first, first[lanes])
            strongest[lanes] = np.fmax(strongest[lanes], found.strongest)
            settled[lanes] = found.end == Stop.MAX_ANGLE
            rows, ranks = np.nonzero(np.arange(found.leeway.shape[1]) < found.zeros[:, None])
            zeros = Roots(lanes[rows], found.roots[rows, ranks], found.leeway[rows, ranks])
            roots.append((problem, zeros))
            if (unresolved := found.end == Stop.UNRESOLVED).any():
                rough.append(take((lanes, found.onward), unresolved))
            again = (found.end == Stop.TOO_LONG) & (found.onward.depth <= _DEEPEST)
            lanes, places = take((lanes, found.onward), again)
    settled &= strongest > _FAINT

    def wanted(problem: GaitProblem, own: Roots) -> Roots:
        return take(own, settled[own.lanes] & (problem.swing(own.points) <= max_angle))

    return Searched(settled, first > 0, [(on, wanted(on, own)) for on, own in roots])
