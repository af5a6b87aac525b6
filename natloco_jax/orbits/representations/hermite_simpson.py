"""Hermite-Simpson collocation."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..factorisation import small_inverse
from .base import Field, Nodes, Segmented


class HermiteSimpson(Segmented):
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

        def defect(right: Array) -> Array:
            return self._defect(field, left, right, phase)

        # The root is found without derivatives, by a chord iteration. One more Newton step, with
        # its matrix held fixed, then carries the exact implicit derivative.
        arrays, rest = eqx.partition(eqx.filter_closure_convert(defect, left), eqx.is_array)
        frozen = eqx.combine(jax.lax.stop_gradient(arrays), rest)
        start = jax.lax.stop_gradient(left)
        solver: optx.FixedPointIteration = optx.FixedPointIteration(rtol=1e-9, atol=1e-9)
        root = optx.fixed_point(
            lambda right, _: right - inverse @ frozen(right),
            solver,
            start,
            max_steps=32,
            throw=False,
        ).value
        inverse = small_inverse(jax.jacfwd(frozen)(root))
        return root - inverse @ defect(root), inverse

    def mesh(self, field: Field, nodes: Nodes) -> Float[Array, "nodes intervals state"]:
        """The right end of every interval."""

        def march(node: Array, phase: Array) -> Array:
            def step(last: tuple[Array, Array], offset: Array) -> tuple[tuple[Array, Array], Array]:
                right, inverse = self._step(field, last[0], phase + offset, last[1])
                return (right, inverse), right

            offsets = jnp.arange(self.intervals) * self._width
            return jax.lax.scan(step, (node, jnp.eye(len(node))), offsets)[1]

        return jax.vmap(march)(jnp.asarray(nodes), jnp.asarray(self.grid.phases))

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

        def defect(left: Array, right: Array, phase: Array) -> Array:
            first, last, chord = h * field(left, phase), h * field(right, phase + h), right - left

            def cubic(s: Array) -> Array:
                return (
                    left
                    + s * chord
                    + s * (1 - s) * ((1 - s) * (first - chord) - s * (last - chord))
                )

            def at(s: Array) -> Array:
                state, slope = jax.jvp(cubic, (s,), (jnp.ones(()),))
                return slope / h - field(state, phase + s * h)

            # The defect of the cubic peaks at the two Gauss points.
            return jax.vmap(at)(0.5 + jnp.array([-1.0, 1.0]) / jnp.sqrt(12.0))

        return jax.vmap(defect)(*self._intervals(field, nodes)).reshape(-1, nodes.shape[1])
