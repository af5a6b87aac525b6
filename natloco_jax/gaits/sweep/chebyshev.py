"""Many gaits from a few: Chebyshev interpolation of a family between anchor gaits.

A family is analytic in its pace, so a few anchors that are solved in full fix every gait between
them to round-off. Nothing is taken on trust: each interpolated cycle is certified on its own.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..gait_problem import GaitProblem
from ..search.family_curves import FamilyCurve
from .anchors import Answer, Request, solve_on_families

_FEWEST = 14  # anchors on a new interpolant; each refinement puts one more between every two
_MOST = 53
_WIDEST = 2.6
_ACCURACY = 2e-11
_NOISE = 1e-10  # the most round-off that is taken for the anchors' own


class Interpolant(NamedTuple):
    """A family between two paces, as a polynomial. `lanes` are the requests that it serves."""

    problem: GaitProblem
    lanes: np.ndarray
    span: tuple[float, float]
    coefficients: np.ndarray

    def points(self, paces: np.ndarray) -> np.ndarray:
        """The points of the problem at `paces`."""
        low, high = self.span
        places = (2 * paces - low - high) / (high - low)
        return chebyshev.chebvander(places, len(self.coefficients) - 1) @ self.coefficients

    @property
    def error(self) -> float:
        """The size of the last two coefficients, relative to the cycle."""
        return self._largest_of_last(2)

    @property
    def accurate(self) -> bool:
        """Whether its error is negligible, or is the round-off of its anchors.

        Slow gaits are weakly selected, so their coefficients level off, and no more anchors help.
        """
        return self.error < _ACCURACY or self._largest_of_last(8) < _NOISE

    def _largest_of_last(self, count: int) -> float:
        nodes = np.abs(self.problem.split(self.coefficients)[0])
        return float(nodes[-count:].max() / nodes[0].max())


class _Draft(NamedTuple):
    """An interpolant to be solved for the family `number`, perhaps to improve a `coarse` one."""

    number: int
    lanes: np.ndarray
    span: tuple[float, float]
    coarse: Interpolant | None = None

    @property
    def paces(self) -> np.ndarray:
        """Those of all its anchors."""
        count = 2 * len(self.coarse.coefficients) - 1 if self.coarse else _FEWEST
        low, high = self.span
        return low + (high - low) * (chebyshev.chebpts2(count) + 1) / 2

    @property
    def unsolved(self) -> slice:
        return slice(1, None, 2) if self.coarse else slice(None)

    def request(self, family: FamilyCurve) -> Request:
        paces = self.paces[self.unsolved]
        return Request(
            family, paces, self.coarse and (self.coarse.problem, self.coarse.points(paces))
        )

    def fit(self, anchors: Answer) -> Interpolant | None:
        """The interpolant through its anchors, if they all converged."""
        if np.any(anchors.status != "ok"):
            return None
        problems = [part.problem for part in (self.coarse, *anchors.groups) if part]
        problem = max(problems, key=lambda p: p.grid.size)
        size, count = problem.grid.size, len(self.paces)
        points = np.empty((count, len(problem.axis("pace"))))
        if self.coarse:
            points[:] = self.coarse.problem.resample(self.coarse.points(self.paces), size)
        for group in anchors.groups:
            points[self.unsolved][group.rows] = group.problem.resample(group.points, size)
        return Interpolant(problem, self.lanes, self.span, _to_coefficients(count) @ points)


@functools.cache
def _to_coefficients(count: int) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


def _drafts(number: int, paces: np.ndarray, lanes: np.ndarray, count: int) -> list[_Draft]:
    """`lanes`, sorted by pace, in `count` parts of equal width."""
    edges = np.linspace(paces[lanes[0]], paces[lanes[-1]], count + 1)[1:-1]
    parts = np.split(lanes, np.searchsorted(paces[lanes], edges))
    return [_Draft(number, part, (paces[part[0]], paces[part[-1]])) for part in parts if len(part)]


def _within_reach(interpolant: Interpolant) -> bool:
    """Whether more anchors promise the accuracy: the coefficients fall geometrically."""
    count = len(interpolant.coefficients)
    return count < _MOST and interpolant.error ** ((_MOST - 2) / (count - 2)) < _ACCURACY


def cover(
    requests: Sequence[tuple[FamilyCurve, np.ndarray]], paces: np.ndarray
) -> list[tuple[list[Interpolant], np.ndarray]]:
    """For each family, the interpolants, and the lanes that are cheaper to solve one by one.

    One that is not accurate gets twice the anchors, which it predicts so well that each takes one
    Jacobian. If that will not do, it is halved, so they shrink towards a fold or an onset. A
    family that meets a kink is not analytic, and is solved one by one.
    """
    interpolants: list[list[Interpolant]] = [[] for _ in requests]
    alone: list[list[np.ndarray]] = [[np.zeros(0, int)] for _ in requests]
    pending = []
    for number, (_, lanes) in enumerate(requests):
        if len(lanes):
            lanes = lanes[np.argsort(paces[lanes])]
            count = 1 + int((paces[lanes[-1]] - paces[lanes[0]]) / _WIDEST)
            pending += _drafts(number, paces, lanes, count)

    while pending:
        worthwhile = []
        for draft in pending:
            many = np.count_nonzero(np.diff(paces[draft.lanes]) > 1e-12) >= 2 * _FEWEST
            if many and not requests[draft.number][0].problem.shot:
                worthwhile.append(draft)
            else:
                alone[draft.number].append(draft.lanes)
        solved = solve_on_families([d.request(requests[d.number][0]) for d in worthwhile])
        pending = []
        for draft, anchors in zip(worthwhile, solved, strict=True):
            if any(group.problem.shot for group in anchors.groups):
                alone[draft.number].append(draft.lanes)
                continue
            interpolant = draft.fit(anchors)
            if interpolant and interpolant.accurate:
                interpolants[draft.number].append(interpolant)
            elif interpolant and _within_reach(interpolant):
                pending.append(draft._replace(coarse=interpolant))
            else:
                pending += _drafts(draft.number, paces, draft.lanes, 2)
    return [(own, np.concatenate(rest)) for own, rest in zip(interpolants, alone, strict=True)]
