"""A hybrid mechanism's passage through one phase, for one state or for a batch."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import Record, namespace
from .._runtime.kernels import as_one_loop, in_blocks, kernel
from ..orbits.hybrid import chebyshev_flow, finish
from ..orbits.integration import integrate_blocks
from ..orbits.piecewise import interpolation_weights
from ..tables import Columns

SAMPLES = 33
"""The Chebyshev points at which each phase is kept."""

WATCHED = np.linspace(0, 1, 129)
"""The shares of a phase at which its margins are read."""

_WATCHING = interpolation_weights(SAMPLES, 2 * WATCHED - 1)
_TOLERANCE = 1e-12
_WIDTH = 64


class HybridModel(Record):
    """A hybrid `mechanism` with the `scale` of its states.

    Its motion repeats after `count` phases, but for the matrix `exchange`, which relabels its legs.
    """

    mechanism: Any
    scale: Any
    count: Any
    exchange: Any

    def at(self, vector: Any) -> "HybridModel":
        """The same coordinates, with the parameters in `vector`."""
        return dataclasses.replace(self, mechanism=self.mechanism.at(vector))

    def relabelled(self, number: Array, state: Array) -> Array:
        """The `state` that follows the phase of this `number`, as the next phase takes it."""
        last = number % self.count == self.count - 1
        return jnp.where(last, (self.exchange * state).sum(axis=1), state)

    def levelled(self, number: Array, state: Array) -> Array:
        """The same, on the level of anything that the mechanism conserves."""
        state, last = self.relabelled(number, state), number % self.count == self.count - 1
        return jnp.where(last, self.mechanism.levelled(state, self.scale), state)

    @jax.jit
    def advance(self, number: Array, node: Array) -> tuple[Array, Array]:
        """The node that follows a phase, and that phase's duration. Nodes are scaled states."""
        phase = self.mechanism.phase(number % self.count, node * self.scale)
        duration, state = finish(phase, node * self.scale, _TOLERANCE * self.scale)
        return self.levelled(number, state) / self.scale, duration

    def linearised(self, number: Array, node: Array) -> tuple[Array, Array]:
        """The Jacobian of `advance`, and the duration."""
        return jax.jacfwd(self.advance, 1, has_aux=True)(number, node)

    def samples(self, number: Array, node: Array, duration: Array) -> Array:
        """An integration with no event. Two more columns have the distance and the energy lost."""
        own, start = number % self.count, node * self.scale
        field = self.mechanism.phase(own, start).field

        def rates(y: Array) -> Array:
            return jnp.append(field(y[:-2]), self.mechanism.tallies(own, y[:-2]))

        tolerance = _TOLERANCE / 10 * jnp.append(self.scale, np.full(2, np.inf))
        return chebyshev_flow(rates, jnp.append(start, np.zeros(2)), duration, SAMPLES, tolerance)

    def native(self, function: Any) -> Any:
        """`function()`, an integration, as fast as the mechanism allows."""
        return as_one_loop(function) if self.mechanism.elementary else function()


def hybrid_model(mechanism: Any, exchange: Any = None) -> HybridModel:
    """The model of a whole cycle, or with the `exchange` of equal legs that of one step."""
    scale, count = np.asarray(mechanism.scale), len(mechanism.step_of)
    if exchange is None:
        return HybridModel(mechanism, scale, np.int64(count), np.eye(len(scale)))
    return HybridModel(mechanism, scale, np.int64(count // 2), exchange)


def _inspected(model: HybridModel, number: Array, node: Array, parts: Array) -> dict[str, Array]:
    mechanism, own = model.mechanism, number % model.count
    jacobian, duration = model.native(lambda: model.linearised(number, node))
    phase = mechanism.phase(own, node * model.scale)
    span = jnp.where(parts > 0, phase.horizon / parts, jnp.nan_to_num(duration))
    samples = model.native(lambda: model.samples(number, node, span))
    end, states = samples[-1, :-2], _WATCHING @ samples[:, :-2]
    guards, after = jax.vmap(phase.guard)(states), phase.reset(end)
    crossed = ((guards[1:-2] > 0) & (guards[2:-1] <= 0)).any()
    fall = -jax.jvp(phase.guard, (end,), (phase.field(end),))[1] * span
    found = {"jacobian": jacobian, "duration": duration, "samples": samples}
    found |= {"span": span, "horizon": phase.horizon}
    found["after"] = jnp.stack([model.relabelled(number, after), model.levelled(number, after)])
    found["event"] = jnp.abs(phase.guard(end) / fall)
    found["crossing"] = jnp.where(crossed, 0.0, fall / jnp.abs(guards).max())
    found |= mechanism.at_event(own, end) | jax.vmap(mechanism.margins, (None, 0))(own, states)
    if "grip" in found:  # So far it is the friction that is needed, negated.
        found["friction"] = -jnp.fmin(found["grip"].min(), found["landing_grip"])
        found |= {
            k: v + mechanism.values.get("friction", np.inf) for k, v in found.items() if "grip" in k
        }
    return found


def _advanced(model: HybridModel, number: Array, node: Array) -> dict[str, Array]:
    return {"node": model.native(lambda: model.advance(number, node)[0])}


@functools.partial(kernel, static=("function",))
def _each(model: HybridModel, blocks: Any, *arrays: Array, function: Any) -> dict[str, Array]:
    def entry(vector: Array, *own: Array) -> dict[str, Array]:
        return function(model.at(vector), *own)

    return in_blocks(jax.vmap(entry), blocks, *arrays)


def _batch(function: Any, model: HybridModel, nodes: Any, vectors: Any, *more: Any) -> Columns:
    vectors = model.mechanism.vector if vectors is None else vectors
    vectors = np.broadcast_to(vectors, (len(nodes), np.shape(vectors)[-1]))
    number, *rest = (np.broadcast_to(part, len(nodes)) for part in more)
    program = functools.partial(_each, model, function=function)
    return integrate_blocks(program, _WIDTH, vectors, number, nodes, *rest, block=1)


def passages(
    model: HybridModel, numbers: Any, nodes: Any, vectors: Any = None, parts: int = 0
) -> Columns:
    """All that is known of the phases of these `numbers`, from these `nodes`.

    Each has its `duration` and `jacobian`, from an integration to its event. A second integration
    over that time, or over one of so many `parts` of its horizon, gives its `samples`, the state
    `after` it and its margins. Each may have a vector of parameters of its own.
    """
    return _batch(_inspected, model, nodes, vectors, numbers, parts)


def advanced(model: HybridModel, number: int, nodes: np.ndarray) -> np.ndarray:
    """The node that follows the phase of this `number` from each of `nodes`, or NaN."""
    alive, found = np.isfinite(nodes).all(axis=1), np.full(nodes.shape, np.nan)
    if alive.any():
        found[alive] = _batch(_advanced, model, nodes[alive], None, number)["node"]
    return found


def measures(mechanism: Any, samples: Any, durations: Any, lost: Any) -> dict[str, Any]:
    """The numbers of a cycle from those of its phases. Several may lie along a first axis."""
    xp, watched = namespace(samples), _WATCHING @ samples[..., : mechanism.joints or 1]
    distance, work = xp.moveaxis(samples[..., -1, -2:].sum(axis=-2), -1, 0)
    period, work = durations.sum(axis=-1), work + lost.sum(axis=-1)
    found = {"period": period, "stride": abs(distance), "mean_speed": distance / period}
    found["joint_ptp"] = xp.ptp(watched, axis=(-3, -2)).max(axis=-1)
    return found | {"work": work, "cost_of_transport": work / (mechanism.mass * abs(distance))}
