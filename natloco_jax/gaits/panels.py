"""Many gaits from a few: Chebyshev interpolation of a family between anchor gaits.

A family is analytic in its pace, so a panel of anchors solved in full fixes every gait between
them to round-off. Nothing is taken on trust: each interpolated cycle is certified on its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .problem import GaitProblem
from .solving import Solutions, solve_on_tracks
from .tracks import Track

ANCHORS = 22
_WIDEST = 1.75
_ACCURACY = 2e-11
_ABSCISSAE = chebyshev.chebpts2(ANCHORS)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_ABSCISSAE, ANCHORS - 1))


class Panel(NamedTuple):
    """A track between two paces, as a polynomial. `lanes` are the requests that it serves."""

    problem: GaitProblem
    lanes: np.ndarray
    span: tuple[float, float]
    coefficients: np.ndarray

    def points(self, paces: np.ndarray) -> np.ndarray:
        """The points of the problem at `paces`."""
        low, high = self.span
        return (
            chebyshev.chebvander((2 * paces - low - high) / (high - low), ANCHORS - 1)
            @ self.coefficients
        )


def _parts(paces: np.ndarray, lanes: np.ndarray, count: int) -> list[np.ndarray]:
    """`lanes`, sorted by pace, in `count` parts of equal width."""
    edges = np.linspace(paces[lanes[0]], paces[lanes[-1]], count + 1)[1:-1]
    return [part for part in np.split(lanes, np.searchsorted(paces[lanes], edges)) if len(part)]


def _fit(lanes: np.ndarray, span: tuple[float, float], anchors: Solutions) -> Panel | None:
    """The panel through solved anchors, if they all converged and it is accurate."""
    if np.any(anchors.status != "ok"):
        return None
    problem = max(
        (group.problem for group in anchors.groups), key=lambda p: p.representation.grid.size
    )
    size = problem.representation.grid.size
    coefficients = sum(
        _TO_COEFFICIENTS[:, group.rows] @ group.problem.resample(group.points, size)
        for group in anchors.groups
    )
    nodes = np.abs(problem.split(coefficients)[0])
    accurate = nodes[-2:].max() < _ACCURACY * nodes[0].max()
    return Panel(problem, lanes, span, np.asarray(coefficients)) if accurate else None


def cover(
    requests: Sequence[tuple[Track, np.ndarray]], paces: np.ndarray
) -> list[tuple[list[Panel], np.ndarray]]:
    """For each track and its lanes, the panels, and the lanes that are cheaper to solve one by one.

    A panel that is not accurate is halved, so panels shrink towards a fold or an onset.
    """
    panels: list[list[Panel]] = [[] for _ in requests]
    alone: list[list[np.ndarray]] = [[np.zeros(0, int)] for _ in requests]
    pending = []
    for number, (_, lanes) in enumerate(requests):
        if len(lanes):
            lanes = lanes[np.argsort(paces[lanes])]
            count = 1 + int((paces[lanes[-1]] - paces[lanes[0]]) / _WIDEST)
            pending += [(number, part) for part in _parts(paces, lanes, count)]

    while pending:
        worthwhile = []
        for number, lanes in pending:
            if np.count_nonzero(np.diff(paces[lanes]) > 1e-12) > ANCHORS:
                worthwhile.append((number, lanes, (paces[lanes[0]], paces[lanes[-1]])))
            else:
                alone[number].append(lanes)
        solved = solve_on_tracks(
            [
                (requests[number][0], low + (high - low) * (_ABSCISSAE + 1) / 2)
                for number, _, (low, high) in worthwhile
            ]
        )
        pending = []
        for (number, lanes, span), anchors in zip(worthwhile, solved, strict=True):
            if panel := _fit(lanes, span, anchors):
                panels[number].append(panel)
            else:
                pending += [(number, half) for half in _parts(paces, lanes, 2)]
    return [(own, np.concatenate(rest)) for own, rest in zip(panels, alone, strict=True)]
