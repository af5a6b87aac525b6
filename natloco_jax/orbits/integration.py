"""Integrate a batch of initial states as one diffrax problem.

The batch lies along the last axis, where XLA vectorises it. Its entries share their steps, in a
time that is scaled to the duration of each. Neighbours in a family need the same steps, so little
is wasted.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._runtime.batches import run_blocks
from .._runtime.kernels import as_one_loop, largest
from ..tables import Columns, joined
from .dynamics import Dynamics

Block = Float[Array, "state ..."]
PerEntry = Float[Array, " batch"]
Rates = Callable[[Any, Block], Block]
"""The derivative of a block of states, from the time and those states."""
Flowed = tuple[Array, Bool[Array, ""], Int[Array, ""]]
"""The end of an integration, whether it was reached, and the number of steps."""

FIRST_STEP = 0.02
"""The first step that the integration of a whole cycle tries, as a part of its span."""

BLOCK = 64
MAX_STEPS = 100_000
_SHORTEST = 1e-15


def across(function: Callable[..., Array], states: Block, *batch: Array) -> Block:
    """`function(state, *own)` for each state of a batch, with its own entry of each of `batch`.

    The first axis of `states` is the state. It crosses `vmap` component by component, so that no
    array ever has the state as its inner axis.
    """

    def entrywise(entries: tuple[Array, ...], *own: Array) -> Any:
        out = function(jnp.stack(entries), *own)
        return tuple(out[i] for i in range(len(out))) if out.ndim else out

    shape = states.shape[1:]
    if len(shape) > 1:  # Each further `vmap` would trace the function again.
        flat = (own.reshape(-1, *own.shape[len(shape) :]) for own in batch)
        out = across(function, states.reshape(len(states), math.prod(shape)), *flat)
        return out.reshape(*out.shape[:-1], *shape)
    mapped = jax.vmap(entrywise) if shape else entrywise
    out = mapped(tuple(states[i] for i in range(len(states))), *batch)
    return jnp.stack(out) if isinstance(out, tuple) else out


def worst_error(error: Array) -> Array:
    """The max norm, which is infinite after an overflow so that the step is refused."""
    error = jax.lax.stop_gradient(error)
    return largest(jnp.where(jnp.isfinite(error), jnp.abs(error), jnp.inf))


def flow(
    field: Rates, start: Block, tolerance: Any, first_step: float = 1e-3, stiff: bool = False
) -> Flowed:
    """Integrate y' = field(s, y) from s = 0 to 1, to an absolute `tolerance`.

    One entry that cannot go on stops its whole block. It is differentiable in forward mode. If
    `stiff`, the solver is implicit, with a small Jacobian for each entry along the axes after the
    first: they must be independent.
    """
    from ..ode.integrate import Accuracy, integrate

    accuracy = Accuracy(tolerance, 0.0, worst_error, first_step, _SHORTEST, MAX_STEPS)
    stop = integrate(field, start, (0.0, 1.0), accuracy, stiff=stiff)
    return stop.state, stop.arrived, stop.steps


def sampled_flow(
    field: Rates, start: Block, tolerance: Any, samples: int, stiff: bool = False
) -> Flowed:
    """`flow`, with the state after each of so many equal times along a first axis.

    No step passes a sample, so none is interpolated, and no contact that lasts that long is missed.
    """

    def onward(before: tuple[Block, Array, Array], count: Array) -> Any:
        state, alive, total = before

        def rate(s: Array, change: Block) -> Block:  # After a failure the rest takes no time.
            return jnp.where(alive, field((count + s) / samples, state + change) / samples, 0.0)

        change, reached, steps = flow(rate, jnp.zeros_like(state), tolerance, 1.0, stiff=stiff)
        return (state + change, alive & reached, total + steps), state + change

    first = start, jnp.array(True), jnp.zeros((), int)
    (_, reached, steps), states = jax.lax.scan(onward, first, jnp.arange(samples))
    return states, reached, steps


def in_one_loop(dynamics: Dynamics, function: Any, *args: Any) -> Any:
    """`function(*args)`, an integration of the field of `dynamics`, as fast as that allows."""
    return as_one_loop(function, *args) if dynamics.elementary else function(*args)


def cycle_flow(dynamics: Dynamics, field: Rates, start: Block, tolerance: Any) -> Flowed:
    """`flow` over a cycle of `dynamics`, with the solver and the kind of loop that suit those."""
    stiff = dynamics.stiff
    return in_one_loop(dynamics, lambda y: flow(field, y, tolerance, FIRST_STEP, stiff), start)


def departure_field(
    field: Any, start: Block, scalars: Block, phase: PerEntry, span: PerEntry, unit: Block
) -> Rates:
    """The field of (z - `start`) / `unit`, in a time that covers a signed `span` from `phase`."""

    def one(z: Array, phase: Array, *own: Array) -> Array:
        return field(jnp.stack(own), z, phase)

    def rates(s: Any, departure: Block) -> Block:
        rows = across(one, start + unit * departure, phase + s * span, *scalars)
        return jnp.stack([rows[i] * (span / unit[i]) for i in range(len(rows))])

    return rates


def integrate_blocks(kernel: Any, width: int, *batch: np.ndarray, block: int = BLOCK) -> Columns:
    """A `kernel` that integrates, for a batch of any size. An entry that fails gives NaN.

    Such an entry stops its block, so the entries of that block are tried again in halves.
    """
    count = len(batch[0])
    pieces = ([array[first : first + width] for array in batch] for first in range(0, count, width))
    found = joined([run_blocks(kernel, piece, width, block) for piece in pieces])
    stalled = np.flatnonzero(~found.pop("reached", np.ones(count, bool)))
    for half in np.array_split(stalled, min(len(stalled), 2)) if len(stalled) else ():
        some = (array[half] for array in batch)
        again = {} if count == 1 else integrate_blocks(kernel, width, *some, block=block)
        for name, column in found.items():
            found[name] = column = column.copy()
            column[half] = again.get(name, np.nan)
    return found
