"""The ways to turn a periodic orbit into a finite set of equations: collocation and shooting."""

import abc
import functools
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.inversion import inverses
from .._runtime.kernels import as_one_loop
from .curve import cubic
from .integration import across, flow, sampled_flow
from .spectral import DENSE, Grid, apply

Nodes = Float[Array, "nodes state"]
Field = Callable[[Float[Array, " state"], Float[Array, ""]], Float[Array, " state"]]
"""`field(state, phase)`: the derivative of the state by phase, which runs to 1 in a period."""

_JACOBIAN_TOLERANCE = 1e-9
_GAUSS = 0.5 + np.array([-1.0, 1.0]) / np.sqrt(12.0)  # where the defect of a cubic peaks


class Representation(eqx.Module):
    """Equations `coupling @ nodes = local(nodes)` for states at the uniform nodes of `grid`.

    The coupling is a constant matrix, and `local` maps each node on its own. One sweep of
    forward-mode autodiff over the state therefore gives the exact Jacobian for all nodes.
    """

    grid: Grid = eqx.field(static=True)

    def coupling(self) -> np.ndarray:
        """A matrix on the nodes for each state. By default, each node is carried to the next."""
        return self.grid.fold(np.roll(np.eye(self.grid.samples), 1, axis=1)[: self.grid.size])

    @abc.abstractmethod
    def local(self, field: Field, nodes: Nodes) -> Nodes:
        """The nonlinear part of the equations."""

    @abc.abstractmethod
    def rhs_defects(self, field: Field, nodes: Nodes) -> Float[Array, "points state"]:
        """x' - field(x) by phase, for the curve that this method draws, at points in time order."""

    def held(self, elementary: bool) -> Self:
        """The same equations, for a solve that is not differentiated, of an `elementary` field."""
        return self

    def slopes(self, local: Callable[[Self, Array], Array], count: int) -> tuple[Array, Array]:
        """`local(self, change)` where `count` changes are zero, and its slopes on a second axis."""
        along = functools.partial(jax.jvp, functools.partial(local, self), (jnp.zeros(count),))
        return jax.vmap(along, 0, (None, 1))((jnp.eye(count),))

    def defects(self, field: Field, nodes: Nodes) -> Nodes:
        """The discrete equations, which a solve drives to zero."""
        return apply(self.coupling(), jnp.asarray(nodes)) - self.local(field, nodes)

    def residual(self, field: Field, nodes: Nodes) -> Float[Array, ""]:
        """The representation residual (R_ms, R_BVP): the norm of the discrete equations."""
        return jnp.linalg.norm(self.defects(field, nodes))


class Fourier(Representation):
    """The trigonometric interpolant of the nodes obeys the field at the nodes."""

    def coupling(self) -> np.ndarray:
        grid = self.grid
        derivative = grid.operator(order=1) / grid.samples
        if grid.samples % 2:
            return derivative
        # The last harmonic of an even grid has no derivative at the nodes, which would leave it
        # free. Damping it at its own frequency costs no more than the truncation does.
        zigzag = (-1.0) ** np.arange(grid.samples)
        return derivative + grid.fold(np.outer(zigzag[: grid.size], zigzag) * np.pi / grid.samples)

    def local(self, field: Field, nodes: Nodes) -> Nodes:
        return across(field, nodes.T, jnp.asarray(self.grid.phases)).T / self.grid.samples

    def rhs_defects(self, field: Field, nodes: Nodes) -> Float[Array, "points state"]:
        fine = self.grid.resized(4 * self.grid.size)
        states = self.grid.resample(nodes, fine.size)
        rates = across(field, jnp.asarray(states).T, jnp.asarray(fine.phases)).T
        return self.grid.resample(nodes, fine.size, order=1) - rates


class MultipleShooting(Representation):
    """A diffrax segment from each node ends on the next. `tolerance` is on the scaled state."""

    tolerance: float = eqx.field(static=True, default=1e-14)
    first_step: float = eqx.field(static=True, default=0.25)
    stiff: bool = eqx.field(static=True, default=False)

    def _advance(self, field: Field, nodes: Nodes, part: Array | float, samples: int = 0) -> Nodes:
        """Each node, carried over a `part` of its segment, or to so many `samples` of that."""
        width = part / self.grid.samples
        phases = jnp.asarray(self.grid.phases)

        def rate(s: Array, states: Array) -> Array:
            return width * across(field, states, phases + s * width)

        own = rate, jnp.asarray(nodes).T, self.tolerance
        integrate: Any = sampled_flow if samples else flow
        ends, reached, _ = integrate(*own, samples or self.first_step, stiff=self.stiff)
        return jnp.where(reached, ends.mT, jnp.nan)

    def local(self, field: Field, nodes: Nodes) -> Nodes:
        return self._advance(field, nodes, 1.0)

    def held(self, elementary: bool) -> Any:
        plain = elementary and type(self) is MultipleShooting
        return _NativeShooting(self.grid, self.tolerance, stiff=self.stiff) if plain else self

    def rhs_defects(self, field: Field, nodes: Nodes) -> Float[Array, "points state"]:
        # The segment derivative: how the integrated state moves with the time integrated for.
        def defect(part: Array) -> Nodes:
            states, change = jax.jvp(lambda p: self._advance(field, nodes, p), (part,), (1.0,))
            phases = self.grid.phases + part / self.grid.samples
            return change * self.grid.samples - across(field, states.T, phases).T

        defects = jax.lax.map(defect, jnp.linspace(0.25, 1.0, 4))
        return defects.swapaxes(0, 1).reshape(-1, nodes.shape[1])


class _NativeShooting(MultipleShooting):
    """Shooting in native loops, which cannot be differentiated.

    Its Jacobian only steers the iteration, and so takes longer steps than the equations do.
    """

    def local(self, field: Field, nodes: Nodes) -> Nodes:
        return as_one_loop(lambda nodes: self._advance(field, nodes, 1.0), nodes)

    def slopes(self, local: Callable[[Any, Array], Array], count: int) -> tuple[Array, Array]:
        tolerance = max(self.tolerance, _JACOBIAN_TOLERANCE)
        rough = MultipleShooting(self.grid, tolerance, 1.0, self.stiff)
        return as_one_loop(lambda: rough.slopes(local, count))


class DenseShooting(MultipleShooting):
    """Shooting whose curve is the integration itself, and not a series through the nodes.

    It suits a field with kinks. Steps shrink around each one, so a few nodes are enough.
    """

    @property
    def sample_grid(self) -> Grid:
        """The times at which the curve is given. The nodes are among them."""
        return self.grid.resized(self.grid.size * -(-DENSE // self.grid.samples))

    def segments(self, field: Field, nodes: Nodes) -> Float[Array, "nodes samples state"]:
        """The states along each segment, from its node to its end."""
        onward = self._advance(field, nodes, 1.0, self.sample_grid.size // self.grid.size)
        return jnp.concatenate([nodes[None], onward]).swapaxes(0, 1)


class HermiteSimpson(Representation):
    """Cubic collocation on a uniform mesh with `intervals` intervals from each node to the next.

    The method is of fourth order, so a certifiable mesh has thousands of intervals. The mesh
    points between nodes are condensed out, interval by interval, which leaves the same discrete
    solution and a small dense system.
    """

    intervals: int = eqx.field(static=True, default=64)

    @property
    def _width(self) -> float:
        return 1 / (self.grid.samples * self.intervals)

    def _defect(self, field: Field, left: Array, right: Array, phase: Array) -> Array:
        """H_i: Simpson's rule on one interval, with the midpoint of the Hermite cubic."""
        h = self._width

        # A loop over the left end, the right end and the midpoint compiles the field only once.
        def evaluate(earlier: tuple[Array, Array], s: Array) -> tuple[tuple[Array, Array], Array]:
            state = left + s * (right - left) + s * (1 - s) * h / 2 * (earlier[0] - earlier[1])
            slope = field(state, phase + s * h)
            return (earlier[1], slope), slope

        none = jnp.zeros_like(right)
        first, last, middle = jax.lax.scan(evaluate, (none, none), jnp.array([0.0, 1.0, 0.5]))[1]
        return right - left - h / 6 * (first + 4 * middle + last)

    def _step(self, field: Field, left: Array, phase: Array, inverse: Array) -> tuple[Array, Array]:
        """The right end of an interval, and the inverse of its Jacobian, given that of the last."""
        import optimistix as optx

        defect = functools.partial(self._defect, field, left, phase=phase)
        # The root is found without derivatives, by a chord iteration. One more Newton step, with
        # its matrix held fixed, then carries the exact implicit derivative.
        arrays, rest = eqx.partition(eqx.filter_closure_convert(defect, left), eqx.is_array)
        held = eqx.combine(jax.lax.stop_gradient(arrays), rest)
        start = jax.lax.stop_gradient(left)
        solver: optx.FixedPointIteration = optx.FixedPointIteration(rtol=1e-9, atol=1e-9)
        options: Any = {"max_steps": 32, "throw": False}
        root = optx.fixed_point(lambda x, _: x - inverse @ held(x), solver, start, **options).value
        inverse = inverses(jax.jacfwd(held)(root))
        return root - inverse @ defect(root), inverse

    def mesh(self, field: Field, nodes: Nodes) -> Float[Array, "nodes intervals state"]:
        """The right end of every interval."""

        def step(last: tuple[Array, Array], phase: Array) -> tuple[tuple[Array, Array], Array]:
            ends = jax.vmap(functools.partial(self._step, field))(last[0], phase, last[1])
            return ends, ends[0]

        phases = self.grid.phases + np.arange(self.intervals)[:, None] * self._width
        first = jnp.asarray(nodes), jnp.tile(jnp.eye(nodes.shape[1]), (len(nodes), 1, 1))
        return jax.lax.scan(step, first, phases)[1].swapaxes(0, 1)

    def local(self, field: Field, nodes: Nodes) -> Nodes:
        return self.mesh(field, nodes)[:, -1]

    def _intervals(self, field: Field, nodes: Nodes) -> tuple[Array, Array, Array]:
        """The left end, right end and phase of each interval of the closed mesh."""
        inner = self.mesh(field, nodes)[:, :-1]
        left = jnp.concatenate([nodes[:, None], inner], axis=1).reshape(-1, nodes.shape[1])
        right = jnp.concatenate([left[1:], left[:1] * self.grid.twist])
        return left, right, jnp.arange(len(left)) * self._width

    def residual(self, field: Field, nodes: Nodes) -> Float[Array, ""]:
        defects = jax.vmap(lambda *ends: self._defect(field, *ends))(*self._intervals(field, nodes))
        return jnp.linalg.norm(defects)

    def rhs_defects(self, field: Field, nodes: Nodes) -> Float[Array, "points state"]:
        h = self._width

        def defects(left: Array, right: Array, phase: Array) -> Array:
            ends = h * field(left, phase), h * field(right, phase + h)
            states, slopes = cubic(left, right, *ends, _GAUSS[:, None])
            return slopes / h - jax.vmap(field)(states, phase + _GAUSS * h)

        return jax.vmap(defects)(*self._intervals(field, nodes)).reshape(-1, nodes.shape[1])


REPRESENTATIONS: dict[str, type[Representation]] = {
    "fourier": Fourier,
    "multiple-shooting": MultipleShooting,
    "hermite-simpson": HermiteSimpson,
}
"""By the name that `method` takes."""
