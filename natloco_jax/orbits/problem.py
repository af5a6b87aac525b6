"""A periodic boundary-value problem: a discretised cycle, and side conditions ("rows")."""

import abc
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.arrays import is_traced, namespace
from .._runtime.kernels import kernel
from .dynamics import Dynamics
from .linearisation import Linearisation
from .representations import DenseShooting, Fourier, Nodes, Representation
from .spectral import Grid, apply

Point = Float[Array, " unknowns"]
"""The unknowns of a problem: its nodes, flattened, and then its scalars."""

_SLOW_DECAY = 50.0  # Harmonics that go as k**-5 or slower fall by less over an octave.


class PeriodicProblem(Dynamics):
    """Find nodes and scalars such that the nodes are a cycle of `field`, and `rows` vanish.

    The period is one of the scalars, or is fixed: `field` is the derivative by phase. With as many
    rows as scalars the problem is square. With one row fewer, its solutions form a curve.
    A subclass has a `representation`, and names its scalars in `unknowns`.
    """

    reads_curve: ClassVar[bool] = True
    """Whether `rows` depend on the cycle. Dense shooting then gives them all its samples."""

    if TYPE_CHECKING:

        @property
        def representation(self) -> Representation: ...

        @property
        def unknowns(self) -> tuple[str, ...]: ...

    @property
    def coordinates(self) -> int:
        """How many leading states measure an orbit's size, as a mechanism's joints do."""
        return self.dimension

    @property
    def grid(self) -> Grid:
        """The nodes in time."""
        return self.representation.grid

    @property
    def by_shooting(self) -> bool:
        """Whether a cycle is the integration from its nodes, and not their series."""
        return isinstance(self.representation, DenseShooting)

    @property
    def sample_grid(self) -> Grid:
        """The times at which a solution is given as a cycle."""
        return getattr(self.representation, "sample_grid", self.grid)

    def samples(self, point: Any) -> Any:
        """The states of one `point` on `sample_grid`. They can be differentiated."""
        if not self.by_shooting:
            return self.split(point)[0]
        samples = _shooting_samples(self, point)
        return samples if is_traced(samples) else np.asarray(samples)

    def using(self, representation: Representation) -> Self:
        """The same problem by another `representation`."""
        changed: Any = {"representation": representation}
        return self if representation is self.representation else replace(self, **changed)

    def shooting(self) -> Self:
        """The same problem by dense shooting, on the fewest standard nodes."""
        grid = self.grid.resized(self.grid.standard_sizes[0])
        return self.using(DenseShooting(grid, stiff=self.stiff))

    def held(self) -> Self:
        """The same problem, for a solve that is not differentiated. It may run faster."""
        return self.using(self.representation.held(self.elementary))

    @property
    def series_may_kink(self) -> bool:
        """Whether it is solved by a series, for a field that may have a kink."""
        return not self.by_shooting and self.may_kink(len(self.unknowns))

    def kinked(self, points: np.ndarray, noise: float) -> np.ndarray:
        """Whether each of `points` meets a kink: harmonics over `noise` fall as a low power."""
        grid, nodes = self.grid, self.split(points)[0]
        slow = grid.decay(nodes) < _SLOW_DECAY
        if slow.any():
            slow &= grid.truncation(nodes) > noise
        return slow & (slow.any() and self.series_may_kink)

    @abc.abstractmethod
    def rows(self, nodes: Nodes, scalars: Array) -> Float[Array, " rows"]:
        """The side conditions: a phase gauge, and whatever selects the orbit."""

    def split(self, point: Any) -> tuple[Any, Any]:
        """The nodes and the scalars of `point`, or of several along leading axes."""
        shape = (self.grid.size, self.dimension)
        count = shape[0] * shape[1]
        return point[..., :count].reshape(*point.shape[:-1], *shape), point[..., count:]

    def join(self, nodes: Any, scalars: Any) -> Any:
        """The inverse of `split`."""
        xp = namespace(nodes, scalars)
        flat = nodes.reshape(*nodes.shape[:-2], nodes.shape[-2] * nodes.shape[-1])
        return xp.concatenate([flat, xp.asarray(scalars)], axis=-1)

    def index(self, name: str) -> int:
        """The place of an unknown scalar in a point, counted from its end."""
        return self.unknowns.index(name) - len(self.unknowns)

    def named(self, scalars: Any) -> dict[str, Any]:
        """The scalars, by name."""
        return {name: scalars[..., i] for i, name in enumerate(self.unknowns)}

    def swing(self, points: Any) -> Any:
        """The farthest that any coordinate gets from zero at a node."""
        return abs(self.split(points)[0][..., : self.coordinates]).max(axis=(-2, -1), initial=0.0)

    def truncation(self, points: Any) -> Any:
        """The relative truncation error of each of `points`. Dense shooting has none."""
        return self.grid.truncation(self.split(points)[0]) * (not self.by_shooting)

    def metric(self, shape: float = 1.0, **scalars: float) -> np.ndarray:
        """Arclength weights: `shape` on the coordinates' RMS, and one for each scalar named."""
        size, n = self.grid.size, self.coordinates
        nodes = np.zeros((size, self.dimension))
        nodes[:, :n] = 2 * shape**2 / size
        return self.join(nodes, np.array([scalars.get(name, 0.0) ** 2 for name in self.unknowns]))

    def axis(self, name: str) -> np.ndarray:
        """The unit vector of an unknown scalar, among the unknowns."""
        vector = np.zeros(self.grid.size * self.dimension + len(self.unknowns))
        vector[self.index(name)] = 1.0
        return vector

    def resized(self, size: int) -> Self:
        """The same problem on another number of nodes."""
        return self.with_grid(self.grid.resized(size))

    def with_grid(self, grid: Grid) -> Self:
        """The same problem on another grid."""
        return self if grid == self.grid else self.using(replace(self.representation, grid=grid))

    def doubled(self, point: np.ndarray) -> tuple[Self, np.ndarray]:
        """This problem and `point`, with the scalars of a cycle that lasts twice as long."""
        return self, point + np.log(2) * self.axis("log_period")

    def resample(self, points: Any, size: int) -> Any:
        """Points or tangents of this problem, for `resized(size)`."""
        if size == self.grid.size:
            return points
        nodes, scalars = self.split(points)
        return self.join(self.grid.resample(nodes, size), scalars)

    def sampled(self, points: Any, size: int) -> Any:
        """`resample`, but with the curve's own values at the new nodes, as shooting needs them."""
        common = math.lcm(size, self.grid.size)
        nodes, scalars = self.split(points)
        return self.join(self.grid.resample(nodes, common)[..., :: common // size, :], scalars)

    def finer(self, max_unknowns: int) -> int:
        """The next standard number of nodes, or 0 if there is none within `max_unknowns`."""
        sizes = [] if self.by_shooting else self.grid.standard_sizes
        return next((n for n in sizes if self.grid.size < n <= max_unknowns / self.dimension), 0)

    def coarsest(self, points: np.ndarray, error: float) -> int:
        """The fewest standard nodes, up to its own, that hold any of `points` within `error`."""
        grid, nodes = self.grid, self.split(points)[0]
        for size in [size for size in grid.standard_sizes if size < grid.size]:
            if np.any(grid.resized(size).truncation(grid.resample(nodes, size)) < error):
                return size
        return grid.size

    def residual(self, point: Point) -> Float[Array, " equations"]:
        """The representation's defects, and then the rows."""
        nodes, scalars = self.split(jnp.asarray(point))
        if self.reads_curve and isinstance(self.representation, DenseShooting):
            along = self.representation.segments(self.field_at(scalars), nodes)
            defects = apply(self.representation.coupling(), nodes) - along[:, -1]
            nodes = jax.lax.collapse(along[:, :-1], 0, 2)
        else:
            defects = self.representation.defects(self.field_at(scalars), nodes)
        return jnp.concatenate([defects.ravel(), self.rows(nodes, scalars)])

    def linearisation(self, point: Point) -> Linearisation:
        """The exact Jacobian of `residual`, from one tangent for each state and each scalar."""
        nodes, scalars = self.split(jnp.asarray(point))
        (size, n), sampled = nodes.shape, self.reads_curve and self.by_shooting

        def local(representation: Any, change: Array) -> Array:
            states = representation.segments if sampled else representation.local
            return states(self.field_at(scalars + change[n:]), nodes + change[:n]).T

        values, slopes = self.representation.slopes(local, n + len(scalars))
        read = values.T[:, :-1] if sampled else nodes
        rows, corner = jax.jacrev(self.rows, (0, 1))(read.reshape(-1, n), scalars)
        if sampled:  # Each sample moves with the node before it.
            rows = rows.reshape(len(rows), *read.shape)
            through = jnp.einsum("rika,adki->rid", rows, slopes[:, :, :-1])
            rows, corner = through[..., :n], corner + through[..., n:].sum(axis=1)
            slopes = slopes[:, :, -1]
        coupling = np.broadcast_to(self.representation.coupling(), (n, size, size))
        borders = -slopes[:, n:].swapaxes(1, 2), rows.swapaxes(1, 2), corner
        positions = self.positions if isinstance(self.representation, Fourier) else 0
        return Linearisation(coupling, slopes[:, :n], *borders, positions)

    @kernel
    def jacobian(self, point: Any) -> Any:
        """`linearisation` as one matrix."""
        return self.linearisation(point).dense()

    def inverse_jacobian(self, point: Point, normal: Point | None = None) -> Any:
        """A function that solves for residuals in rows. A `normal` is the Jacobian's last row."""
        parts = self.linearisation(point)
        if normal is not None:
            nodes, scalars = self.split(normal)
            rows = jnp.concatenate([parts.rows, nodes.T[None]])
            parts = parts._replace(rows=rows, corner=jnp.vstack([parts.corner, scalars]))
        if extra := len(parts.corner) - parts.corner.shape[1]:
            raise ValueError(
                f"the problem has {len(point) + extra} equations for {len(point)} unknowns: "
                "give one row for each scalar, counting the plane as a row"
            )
        solver = parts.factorised()

        def solve(residuals: Array) -> Array:
            nodes, scalars = solver.solve(*(part.T for part in self.split(residuals)))
            return self.join(nodes.T, scalars.T)

        return solve


@kernel
def _shooting_samples(problem: Any, point: Point) -> Array:
    """The states at the phases of `problem.sample_grid`, each integrated from the node before."""
    nodes, scalars = problem.split(point)
    along = problem.representation.segments(problem.field_at(scalars), nodes)
    return along[:, :-1].reshape(-1, problem.dimension)
