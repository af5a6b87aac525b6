"""Newton solves on a family at given speeds, by any representation."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ..._runtime.batches import run_blocks, spread
from ..._runtime.kernels import in_blocks, kernel
from ...mechanics.fields import reverse_state
from ...orbits.branches import Run
from ...orbits.refinement import TAIL, Solutions, refine_batches
from ...orbits.representations import REPRESENTATIONS
from ..gait_problem import GaitProblem
from ..search.family_curves import WEIGHTS, FamilyCurve

_WIDTH = 32


class Request(NamedTuple):
    """Gaits wanted on a curve. `guesses` are a problem and its points, if better than its own."""

    family: FamilyCurve
    paces: np.ndarray
    guesses: tuple[GaitProblem, np.ndarray] | None = None


class Answer(NamedTuple):
    """What became of each pace of a request: its `status`, and for `ok` a place in `groups`."""

    status: np.ndarray
    groups: list[Solutions]


def solve_on_families(
    requests: Sequence[Request], method: str = "auto", tail: float = TAIL
) -> list[Answer]:
    """The gaits of each family at its paces. A solve that leaves its family is refused."""
    predicted = [family.predict(paces) for family, paces, _ in requests]
    runs = []
    for (family, _, better), (points, _) in zip(requests, predicted, strict=True):
        problem, guesses = better or (family.problem, points)
        may_shoot = method in ("auto", "multiple-shooting")
        if method != "auto" and not (may_shoot and problem.shot):
            problem = dataclasses.replace(
                problem, representation=REPRESENTATIONS[method](problem.grid)
            )
        runs.append(Run(problem, guesses, problem.axis("pace"), WEIGHTS, may_shoot=may_shoot))
    answers = []
    for (family, paces, _), own, groups in zip(
        requests, predicted, refine_batches(runs, tail), strict=True
    ):
        answer = Answer(np.full(len(paces), "no-convergence", object), [])
        for group in groups:
            problem, rows, points, tangents = group
            size, metric = family.problem.grid.size, family.curve.metric
            expected, onward = (part[rows] for part in own)
            if problem.shot:  # Its few nodes make no series.
                size, metric = problem.grid.size, problem.metric(**WEIGHTS)
                expected, onward = (family.problem.sampled(p, size) for p in (expected, onward))
            moved = np.sqrt((problem.resample(points, size) - expected) ** 2 @ metric)
            near = (moved < 0.05) & ((problem.resample(tangents, size) * onward) @ metric > 0)
            answer.status[rows] = np.where(near, "ok", "left-family")
            answer.groups.extend([group.take(near)] * bool(near.any()))
        answers.append(answer)
    return answers


@kernel
def _residuals(problem: GaitProblem, blocks: Any, points: Array) -> dict[str, Array]:
    def norm(point: Array) -> Array:
        nodes, scalars = problem.split(point)
        return problem.held().representation.residual(problem.field_at(scalars), nodes)

    return {"norm": in_blocks(lambda block: jax.lax.map(norm, block), blocks, points)}


def representation_residuals(problem: GaitProblem, points: np.ndarray) -> np.ndarray:
    """The norm of the discrete equations at each of `points`."""

    def some(first: int) -> np.ndarray:
        lanes = [points[first : first + _WIDTH]]
        return run_blocks(functools.partial(_residuals, problem), lanes, _WIDTH, 1)["norm"]

    return np.concatenate(list(spread(some, range(0, len(points), _WIDTH))))


def departures(problem: GaitProblem, points: np.ndarray, speeds: np.ndarray) -> tuple[Any, Any]:
    """The nodes, from rest and in the user's units, and the periods of `points` at signed `speeds`.

    A negative speed gets the time reversal of its point.
    """
    model, grid, n = problem.model, problem.sample_grid, problem.model.mechanism.joints
    nodes, scalars = problem.split(points)
    if problem.shot:
        nodes = np.array([problem.samples(point) for point in points])
    nodes = nodes * model.scale
    nodes[..., n] += np.abs(speeds)[:, None]
    backward = speeds < 0
    nodes[backward] = reverse_state(model.mechanism, grid.reversed(nodes[backward]))
    return nodes, problem.period(problem.named(scalars))
