"""The variational equations of many cycles at once, as compiled programs."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._runtime.kernels import batch_last, in_blocks, kernel, stored
from ..dynamics import Dynamics
from ..integration import Block, PerEntry, across, cycle_flow, departure_field
from .eigenvalues import complement


@kernel
def mean_divergence(dynamics: Dynamics, blocks: Any, *arrays: Array) -> dict[str, Array]:
    """`mean_trace`, for some `blocks` of cycles."""
    return {"divergence": in_blocks(functools.partial(mean_trace, dynamics), blocks, *arrays)}


def mean_trace(dynamics: Dynamics, states: Any, scalars: Any, first: Any, spacing: Any) -> PerEntry:
    """The mean trace of the field's Jacobian over `states`, at even phases from the `first`.

    The cycles lie along the first axis of each argument, and their nodes along the second.
    """
    n = dynamics.positions
    phases = first + spacing * jnp.arange(states.shape[1])[:, None]
    own = [jnp.broadcast_to(scalar, phases.shape) for scalar in scalars.T]

    # The rates of the positions are states themselves, so they add nothing to the trace.
    def rates(shift: Array) -> Array:
        def one(z: Array, phase: Array, *own: Array) -> Array:
            moved = jnp.stack([z[i] + shift[i - n] if i >= n else z[i] for i in range(len(z))])
            return dynamics.field(jnp.stack(own), moved, phase)[n:]

        return across(one, batch_last(states), phases, *own)

    axes = jnp.eye(dynamics.dimension - n)
    slopes = jax.vmap(jax.linearize(rates, 0 * axes[0])[1])(axes)
    return stored(sum(slopes[i, i] for i in range(len(axes)))).mean(axis=0)


def trivial_directions(
    dynamics: Dynamics, start: Block, scalars: Block, phase: PerEntry, along: Block
) -> Array:
    """The direction of the field `along`, if autonomous, and those of the invariants' gradients.

    They are unit vectors in the scaled states, of the shape (state, few, batch).
    """

    def normals(z: Array, phase: Array, *own: Array) -> Array:
        return jnp.ravel(jax.jacfwd(dynamics.invariants, 1)(jnp.stack(own), z, phase).T)

    columns = along[:, None][:, : int(dynamics.autonomous)]
    if dynamics.trivial_multipliers(len(scalars)) > dynamics.autonomous:
        own = across(normals, start, phase, *scalars).reshape(len(start), -1, len(phase))
        columns = jnp.concatenate([columns, own * dynamics.unit[:, None, None]], axis=1)
    return columns / jnp.linalg.norm(columns, axis=0)


@kernel
def linearised_return(
    dynamics: Dynamics,
    tolerance: Any,
    blocks: Any,
    start: Float[Array, "blocks batch state"],
    scalars: Float[Array, "blocks batch scalars"],
    phase: Float[Array, "blocks batch"],
    span: Float[Array, "blocks batch"],
    size: Float[Array, "blocks batch"],
) -> dict[str, Array]:
    """Each cycle's linearised flow from `phase` over a signed `span` of phase.

    In scaled states: the `trivial` directions, a `basis` normal to them and its `image`, and what
    the unit field is `carried` to. The trivial directions need no tangent of their own. How far the
    state has `moved` is relative to the `size`.
    """
    linearised = functools.partial(_linearised_flow, dynamics, tolerance)
    return in_blocks(linearised, blocks, start.mT, scalars.mT, phase, span, size)


def _linearised_flow(dynamics: Dynamics, tolerance: Any, *block: Any) -> dict[str, Array]:
    (start, scalars, phase, span, size), zero = block, jnp.zeros_like(block[0])
    unit = dynamics.unit[:, None] * size
    field = departure_field(dynamics.field, start, scalars, phase, span, unit)
    along = field(0.0, zero) * jnp.sign(span)
    trivial = trivial_directions(dynamics, start, scalars, phase, along)
    basis = complement(trivial)

    def rate(s: Array, columns: Array) -> Array:
        state = jax.lax.stop_gradient(columns[:, 0]) if dynamics.stiff else columns[:, 0]
        value, slope = jax.linearize(lambda y: field(s, y), state)
        if dynamics.stiff:  # The solver then finds the field's own Jacobian for every column.
            return jax.vmap(slope, 1, 1)(columns.at[:, 0].add(-state)).at[:, 0].add(value)
        parts = value[:, None], jax.vmap(slope, 1, 1)(columns[:, 1:])
        if len(span) == 1:
            return jnp.concatenate(parts, axis=1)
        # XLA fuses a concatenation of few parts with all before it, in a loop it cannot vectorise.
        rows = [part for row in zip(*parts, strict=True) for part in row]
        return jnp.concatenate(rows).reshape(columns.shape)

    columns = jnp.concatenate([zero[:, None], basis], axis=1)
    end, reached, _ = cycle_flow(dynamics, rate, columns, tolerance)
    carried = field(1.0, end[:, 0]) * jnp.sign(span) / jnp.linalg.norm(along, axis=0)
    image = dynamics.without_cyclic(end[:, 1:])
    found = {"trivial": trivial, "basis": basis, "image": image, "carried": carried}
    found["moved"] = end[:, 0]
    return {name: jnp.moveaxis(part, -1, 0) for name, part in found.items()} | {"reached": reached}
