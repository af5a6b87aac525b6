"""A periodic or autonomous vector field, with what the analysis of its cycles needs to know."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.arrays import Record
from .._runtime.kinks import may_kink


class Dynamics(Record):
    """A field for many cycles. Each has `scalars` of its own, such as its period."""

    @property
    @abc.abstractmethod
    def dimension(self) -> int:
        """The number of states."""

    @abc.abstractmethod
    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        """The derivative of `state` by `phase`, which runs from 0 to 1 in a period."""

    def invariants(self, scalars: Array, state: Array, phase: Array) -> Float[Array, " invariants"]:
        """Quantities whose level a disturbance keeps, such as a conserved energy."""
        return jnp.zeros(0)

    autonomous: ClassVar[Any] = True
    """Whether the field ignores the phase, so that a cycle can be shifted in time."""

    stabilised: ClassVar[Any] = False
    """Whether the field draws states to a level of its `invariants`, and so shrinks volume."""

    positions: ClassVar[Any] = 0
    """The number n for which the last n states are the rates of the first n, or 0."""

    cyclic: ClassVar[Any] = ()
    """The states on which the field does not depend. They are listed among the `invariants`."""

    @property
    def unit(self) -> Any:
        """The natural size of each state."""
        return np.ones(self.dimension)

    elementary: ClassVar[Any] = False
    """Whether `field` is known to be plain arithmetic, which allows a faster loop."""

    stiff: ClassVar[Any] = False
    """Whether `field` is to be integrated by an implicit solver."""

    def field_at(self, scalars: Array) -> Callable[[Array, Array], Array]:
        """The field with its scalars bound."""
        return functools.partial(self.field, scalars)

    def without_cyclic(self, disturbances: Array) -> Array:
        """`disturbances` less their shift of each `cyclic` state, which changes nothing else."""
        return disturbances.at[np.array(self.cyclic)].set(0.0) if self.cyclic else disturbances

    def trivial_multipliers(self, scalars: int) -> int:
        """How many multipliers say nothing of stability: the phase's, and the invariants'."""
        return self.autonomous + _of_form(_count_invariants, *self._form(), scalars)

    def may_kink(self, scalars: int) -> bool:
        """Whether the operations in the field allow a kink in the state or the phase."""
        return _of_form(_may_kink, *self._form(), scalars)

    def _form(self) -> tuple[Any, Any, int]:
        leaves, structure = jax.tree.flatten(self)
        return structure, tuple((np.shape(x), np.result_type(x)) for x in leaves), self.dimension


@functools.lru_cache(maxsize=512)
def _of_form(question: Any, structure: Any, shapes: Any, states: int, scalars: int) -> Any:
    """The answer to a `question` about any field of this structure, which is traced only once."""
    dynamics = structure.unflatten(jax.ShapeDtypeStruct(*shape) for shape in shapes)
    return question((dynamics, np.zeros(scalars)), (np.zeros(states), np.zeros(())))


_may_kink = functools.partial(may_kink, lambda held, moving: held[0].field(held[1], *moving))


def _count_invariants(held: Any, moving: Any) -> int:
    return len(jax.eval_shape(type(held[0]).invariants, *held, *moving))
