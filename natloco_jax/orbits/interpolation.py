"""Many orbits from a few: Chebyshev interpolation of a branch between anchors.

Between its folds a branch is analytic in its coordinate, so a few anchors that are solved in full
fix every orbit between them to round-off. All of this is pure and of fixed shapes.
"""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import chebyshev

from .._runtime.arrays import namespace
from .._runtime.kernels import kernel_per
from .implicit import WarmStart, carry

_GOOD_GUESS = 1e-3  # the error of a series that predicts better than the nearest anchor does


@functools.cache
def _to_coefficients(count: int) -> np.ndarray:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


class Anchors(NamedTuple):
    """Orbits of `problem` at the Chebyshev points `coordinates`, and whether each was `reached`."""

    problem: Any
    coordinates: Any
    points: Any
    tangents: Any
    separations: Any
    reached: Any

    def at(self, coordinates: Any) -> Any:
        """The interpolated point at each of `coordinates`, in rows."""
        low, high, count = self.coordinates[0], self.coordinates[-1], len(self.points)
        xp = namespace(coordinates, self.points)
        angles = xp.arccos(xp.clip((2 * coordinates - low - high) / (high - low), -1.0, 1.0))
        return xp.cos(angles[:, None] * np.arange(count)) @ (_to_coefficients(count) @ self.points)

    def error(self, last: int = 2) -> Any:
        """An estimate of that error: the largest of the `last` coefficients, over the first."""
        nodes = abs(self.problem.split(_to_coefficients(len(self.points)) @ self.points)[0])
        relative = nodes[-last:].max() / nodes[0].max()
        return namespace(nodes).where(self.reached.all(), relative, np.inf)

    def starts(self, coordinates: Array) -> tuple[Array, dict[str, Array]]:
        """For each of `coordinates`, the coordinate and the fields of a start that is close to it.

        That is the interpolant, or else the nearest anchor that was reached, or NaN if none was.
        """
        gaps = jnp.abs(coordinates[:, None] - self.coordinates)
        nearest, good = jnp.where(self.reached, gaps, jnp.inf).argmin(1), self.error() < _GOOD_GUESS
        own = jnp.where(self.reached.any(), self.coordinates[nearest], jnp.nan)
        return jnp.where(good, coordinates, own), {
            "point": jnp.where(good, self.at(coordinates), self.points[nearest]),
            "tangent": self.tangents[nearest],
            "separation": jnp.interp(coordinates, self.coordinates, self.separations),
            "error": jnp.full(len(coordinates), 10 * self.error(3)),
        }


@kernel_per("count")
def solve_anchors(start: WarmStart, design: Any, span: Array, count: int) -> Anchors:
    """The branch of `start` for another `design`, at `count` anchors over a `span` of coordinates.

    The walk goes to the anchor that is nearest to `start`, and from there to each end or to a fold.
    """
    coordinates = span[0] + (span[1] - span[0]) * (chebyshev.chebpts2(count) + 1) / 2
    index = start.problem.index(start.along)
    first = jnp.abs(coordinates - start.point[index]).argmin()

    def visit(number: Array, known: tuple[Array, ...]) -> tuple[Array, ...]:
        points, tangents, _, reached = known
        here = jnp.where(first + number < count, first + number, count - 1 - number)
        behind = here - jnp.sign(here - first) * np.arange(1, 5)
        before = jnp.clip(behind[0], 0, count - 1)
        posed = start.posed(design, start.place(coordinates[before]))
        problem = jax.tree.map(functools.partial(jnp.where, number == 0), start.problem, posed)
        near = replace(start, problem=problem, point=points[before], tangent=tangents[before])
        near = replace(near, steps=start.steps * ((number == 0) | reached[before]))
        # The polynomial through those of the four anchors behind that are known predicts this one.
        known_behind = (behind >= 0) & (behind < count) & reached[behind]
        x, pairs = coordinates[behind], ~np.eye(4, dtype=bool) & known_behind
        ratios = (coordinates[here] - x) / jnp.where(pairs, x[:, None] - x, 1.0)
        weights = known_behind * jnp.where(pairs, ratios, 1.0).prod(axis=1)
        change = (weights @ (points[behind] - near.point)).at[index].set(0.0)
        there, arrived = carry(near, design, start.place(coordinates[here]), expected=change)
        new = there.point, there.tangent, there.separation, arrived
        return jax.tree.map(lambda rows, row: rows.at[here].set(row), known, new)

    rows = (jnp.tile(row, (count, 1)) for row in (start.point, start.tangent))
    found = jax.lax.fori_loop(0, count, visit, (*rows, jnp.zeros(count), jnp.zeros(count, bool)))
    return Anchors(start.problem, coordinates, *found)
