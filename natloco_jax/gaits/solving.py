"""Newton solves on a track at given speeds, by any representation, refined until resolved."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from ..kernels import kernel
from ..mechanics.fields import reverse_state
from ..orbits.continuation import trace
from ..orbits.corrector import correct
from ..orbits.fourier import Fourier
from ..orbits.hermite_simpson import HermiteSimpson
from ..orbits.representation import Representation
from ..orbits.shooting import MultipleShooting
from .problem import GaitProblem
from .tracing import Leg, by_structure, coarsest, finer, kernel_arguments
from .tracks import WEIGHTS, Track

REPRESENTATIONS: dict[str, type[Representation]] = {
    "fourier": Fourier,
    "multiple-shooting": MultipleShooting,
    "hermite-simpson": HermiteSimpson,
}

TAIL = 2e-10
"""The size of the last harmonics, relative to the oscillation, at which a cycle is resolved."""

MAX_UNKNOWNS = 4000
_TOLERANCE = 1e-9
_SEGMENTED_WIDTH = 4


class Solution(NamedTuple):
    """A `point` of `problem`, or None with the `status` that says why."""

    problem: GaitProblem
    point: np.ndarray | None
    status: str = "ok"
    residual: float = np.nan


@kernel
def _solve_and_measure(problem: GaitProblem, guess: Array, normal: Array) -> tuple[Any, Array]:
    found = correct(problem, guess, normal, _TOLERANCE)
    nodes, scalars = problem.split(found.point)
    return found, problem.representation.residual(problem.field_at(scalars), nodes)


def _newton(
    starts: Sequence[tuple[GaitProblem, np.ndarray]], measured: bool
) -> list[tuple[bool, np.ndarray, np.ndarray, float]]:
    """(converged, point, tangent, representation residual) from each guess, at its own pace."""
    if measured:
        lanes = [(problem, guess, problem.axis("pace")) for problem, guess in starts]
        dense = all(isinstance(problem.representation, Fourier) for problem, _ in starts)
        found = by_structure(_solve_and_measure, lanes, None if dense else _SEGMENTED_WIDTH)
        return [(f.converged, f.point, f.tangent, float(residual)) for f, residual in found]
    legs = [Leg(p, guess, p.axis("pace"), WEIGHTS, tolerance=_TOLERANCE) for p, guess in starts]
    found = by_structure(trace, [kernel_arguments(leg, points=1) for leg in legs])
    return [(f.count > 0, f.points[0].copy(), f.tangents[0].copy(), np.nan) for f in found]


def solve_on_tracks(lanes: Sequence[tuple[Track, float]], method: str = "auto") -> list[Solution]:
    """The gait of each track at each pace. A solve that leaves its track is refused."""
    starts, predicted = [], []
    for track, pace in lanes:
        guess, tangent = track.predict(np.asarray(pace))
        problem = track.problem
        if method != "auto":
            representation = REPRESENTATIONS[method](problem.representation.grid)
            problem = dataclasses.replace(problem, representation=representation)
        size = coarsest(problem, guess, TAIL)
        starts.append((problem.resized(size), problem.resample(guess, size)))
        predicted.append((guess, tangent))

    solutions = [Solution(problem, None, "no-convergence") for problem, _ in starts]
    going = list(range(len(lanes)))
    while going:
        found = _newton([starts[i] for i in going], measured=method != "auto")
        refine = []
        for i, (converged, point, tangent, residual) in zip(going, found, strict=True):
            problem, (track, _) = starts[i][0], lanes[i]
            grid = problem.representation.grid
            if not converged:
                continue
            coarse = problem.resample(
                np.stack([point, tangent]), track.problem.representation.grid.size
            )
            moved = np.sqrt((coarse[0] - predicted[i][0]) ** 2 @ track.curve.metric)
            if moved > 0.05 or (coarse[1] * predicted[i][1]) @ track.curve.metric <= 0:
                solutions[i] = Solution(problem, None, "left-family")
                continue
            solutions[i] = Solution(problem, point, "ok", residual)
            if grid.tail(problem.split(point)[0]) > TAIL and (size := finer(problem, MAX_UNKNOWNS)):
                starts[i] = problem.resized(size), problem.resample(point, size)
                refine.append(i)
        going = refine
    return solutions


def departures(problem: GaitProblem, points: np.ndarray, speeds: np.ndarray) -> tuple[Any, Any]:
    """The nodes, from rest and in the user's units, and the periods of `points` at signed `speeds`.

    A negative speed gets the time reversal of its point.
    """
    model, grid, n = problem.model, problem.representation.grid, problem.model.mechanism.joints
    nodes, scalars = problem.split(points)
    nodes = nodes * model.scale
    nodes[..., n] += np.abs(speeds)[:, None]
    backward = speeds < 0
    nodes[backward] = reverse_state(model.mechanism, grid.reversed(nodes[backward]))
    return nodes, problem.period(problem.named(scalars))
