"""One solution of a periodic problem."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .floquet.analysis import Spectrum, floquet
from .hybrid import HybridProblem, chained_spectrum
from .representations import Fourier
from .spectral import Grid


@dataclasses.dataclass(frozen=True, eq=False)
class Orbit:
    """A solution `point` of `problem`, or a guess at one, with the `tangent` of its curve.

    Several on one grid lie along a first axis, with the `rows` of the guesses that led to them.
    """

    problem: Any
    point: np.ndarray
    tangent: Any = None
    rows: Any = None

    def take(self, kept: Any) -> "Orbit":
        """Some of several solutions, or one of them."""
        return Orbit(self.problem, self.point[kept], self.tangent[kept], self.rows[kept])

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.problem.grid.size

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        """The multipliers over the span of the grid. Several tiny ones are not told apart."""
        if isinstance(self.problem, HybridProblem):
            return chained_spectrum(self.problem.passages(self.point)["jacobian"][None]).at(0)
        nodes, scalars = self.problem.split(self.point)
        # The field does not depend on the grid, so one program serves every resolution.
        bare, kinks = self.problem.using(Fourier(Grid(1))), self.problem.by_shooting
        cycles = self.problem.grid, nodes[None], scalars[None], np.ones(1)
        return floquet(bare, *cycles, width=1, tolerance=1e-11, resolve=False, kinks=kinks).at(0)

    def resized(self, size: int) -> "Orbit":
        """The same solution on `size` nodes."""
        if size == self.size:
            return self
        point, tangent = self.problem.resample(np.stack([self.point, self.tangent]), size)
        return Orbit(self.problem.resized(size), point, tangent)

    def orientation(self) -> float:
        """The sign of det [J; tangent], which changes at a branch point and not at a fold."""
        bordered = np.vstack([self.problem.jacobian(self.point), self.tangent])
        return float(np.linalg.slogdet(bordered)[0])
