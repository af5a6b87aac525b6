"""How a periodic orbit becomes a finite set of equations."""

import abc
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..spectral import Grid, apply

Nodes = Float[Array, "nodes state"]
Field = Callable[[Float[Array, " state"], Float[Array, ""]], Float[Array, " state"]]
"""`field(state, phase)`: the derivative of the state by phase, which runs to 1 in a period."""


class Representation(eqx.Module):
    """Equations `coupling @ nodes = local(nodes)` for states at the uniform nodes of `grid`.

    The coupling is a constant matrix, and `local` maps each node on its own. One sweep of
    forward-mode autodiff over the state therefore gives the exact Jacobian for all nodes.
    """

    grid: Grid = eqx.field(static=True)

    @abc.abstractmethod
    def coupling(self) -> np.ndarray:
        """A matrix on the nodes for each state, as from `Grid.operator`."""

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

        def along(way: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda change: local(self, change), (jnp.zeros(count),), (way,))

        return jax.vmap(along, 0, (None, 1))(jnp.eye(count))

    def defects(self, field: Field, nodes: Nodes) -> Nodes:
        """The discrete equations, which a solve drives to zero."""
        return apply(self.coupling(), jnp.asarray(nodes)) - self.local(field, nodes)

    def residual(self, field: Field, nodes: Nodes) -> Float[Array, ""]:
        """The representation residual (R_ms, R_BVP): the norm of the discrete equations."""
        return jnp.linalg.norm(self.defects(field, nodes))


class Segmented(Representation):
    """A representation in which each node is carried to the next one."""

    def coupling(self) -> np.ndarray:
        return self.grid.fold(np.roll(np.eye(self.grid.samples), 1, axis=1)[: self.grid.size])
