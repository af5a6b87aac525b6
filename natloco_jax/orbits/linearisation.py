"""The Jacobian of a periodic problem in its parts, and linear solves that use those parts.

In a mechanical system the last states are the rates of the first. Collocation then gives each rate
as the derivative of its position, so those rates need not be factorised. For a chain that leaves
two thirds of the unknowns or fewer, and under a third of the arithmetic. The solves stay exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.kernels import libraries_barred
from .factorisation import Factors, Inverse, factorise, invert

Columns = Float[Array, "state nodes columns"]


class Linearisation(NamedTuple):
    """The matrix [[coupling - slopes, columns], [rows, corner]], on nodes and then scalars.

    Attributes:
        coupling: between the nodes of each state.
        slopes: between the states at each node.
        positions: so many first states have the slope of a rate: one number, on one of as many
            last states, and nothing else.
    """

    coupling: Float[np.ndarray, "state nodes nodes"]
    slopes: Float[Array, "state state nodes"]
    columns: Float[Array, "state nodes scalars"]
    rows: Float[Array, "rows state nodes"]
    corner: Float[Array, "rows scalars"]
    positions: int = 0

    def dense(self) -> Float[Array, "equations unknowns"]:
        """The matrix itself, with all the states of one node together."""
        n, size, _ = self.columns.shape
        same_node = jnp.eye(size, dtype=bool)[:, None, :, None]
        same_state = jnp.eye(n, dtype=bool)[None, :, None, :]
        inner = jnp.where(same_state, self.coupling.swapaxes(0, 1)[..., None], 0.0)
        inner -= jnp.where(same_node, jnp.moveaxis(self.slopes, 2, 0)[:, :, None], 0.0)
        columns = self.columns.swapaxes(0, 1).reshape(size * n, self.corner.shape[1])
        rows = self.rows.swapaxes(1, 2).reshape(len(self.rows), size * n)
        return jnp.block([[inner.reshape(size * n, -1), columns], [rows, self.corner]])

    def factorised(self) -> "Solver":
        """The factors of the square matrix. They carry no derivative."""
        return Solver(self, (invert if libraries_barred.value else factorise)(_condensed(self).T))


class Solver(NamedTuple):
    """A `Linearisation`, with the factors of what is left of it without its rates."""

    parts: Linearisation
    factors: Factors | Inverse

    def solve(self, defects: Columns, rows: Float[Array, "rows columns"]) -> tuple[Columns, Array]:
        """The nodes and the scalars that give these `defects` and `rows`."""
        parts, m = self.parts, self.parts.positions
        solved = self.factors.solve(_without_rates(parts, defects, rows))
        count = len(solved) - len(rows)
        nodes, scalars = solved[:count].reshape(defects[m:].shape), solved[count:]
        if not m:
            return nodes, scalars
        rates = parts.coupling[:m] @ nodes[:m] + parts.columns[:m] @ scalars - defects[:m]
        return jnp.concatenate([nodes, rates * _periods(parts)]), scalars


def _periods(parts: Linearisation) -> Float[Array, "positions 1 1"]:
    """The factor from each position's derivative to its rate."""
    m = parts.positions
    return 1 / jnp.stack([parts.slopes[i, i - m, 0] for i in range(m)])[:, None, None]


def _padded(values: Any, before: int, after: int, axis: int = 0) -> Array:
    return jnp.pad(values, [(before, after) if i == axis else (0, 0) for i in range(values.ndim)])


def _without_rates(parts: Linearisation, defects: Columns, rows: Array) -> Array:
    """Columns of the whole matrix, after the positions' equations have eliminated the rates."""
    n, m = len(defects), parts.positions
    rest = defects[m:]
    if m:
        rates = defects[:m] * _periods(parts)
        rest += _padded(parts.coupling[-m:] @ rates, n - 2 * m, 0)
        rest -= sum(parts.slopes[m:, i - m, :, None] * rates[i] for i in range(m))
        rows += jnp.tensordot(parts.rows[:, -m:], rates)
    return jnp.concatenate([jax.lax.collapse(rest, 0, 2), rows])


def _condensed(parts: Linearisation) -> Float[Array, "kept kept"]:
    """The Schur complement of the rates, transposed, which is how LAPACK stores a matrix.

    Its equations are those of all states but the positions, and its unknowns all but the rates.
    """
    (n, size, _), m = parts.columns.shape, parts.positions
    kept, coupling = n - m, parts.coupling.mT
    slopes, rows = parts.slopes[m:].swapaxes(0, 1)[:, None], parts.rows[:, :kept]
    own: Any = coupling[:kept].copy()
    inner = -jnp.where(jnp.eye(size, dtype=bool)[:, None], slopes[:kept], 0.0)
    if m:
        periods, others = _periods(parts), n - 2 * m
        own[:m] = coupling[:m] @ coupling[-m:]
        own = own * jnp.concatenate([periods, jnp.ones((others, 1, 1))])
        through = _padded(slopes[kept:] * periods[..., None], 0, others)
        inner -= through * coupling[:kept, :, None]
        derived = jnp.einsum("riq,ipq->rip", parts.rows[:, kept:], coupling[:m])
        rows += _padded(derived * periods[..., 0], 0, others, axis=1)
    paired = np.roll(np.eye(kept, dtype=bool), -m, axis=1)[:, None, :, None]
    inner += jnp.where(paired, own[:, :, None], 0.0)
    by_nodes = [inner.reshape(kept * size, -1), rows.reshape(len(rows), kept * size).T]
    by_scalars = _without_rates(parts, parts.columns, parts.corner).T
    return jnp.concatenate([jnp.concatenate(by_nodes, axis=1), by_scalars])
