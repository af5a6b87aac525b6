"""A hybrid mechanism's passage through one phase, for one state or for a batch."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import Record, namespace
from .._runtime.kernels import in_blocks, kernel_per
from ..orbits.hybrid import chebyshev_flow, finish
from ..orbits.integration import in_one_loop, integrate_blocks
from ..orbits.piecewise import interpolation_weights
from ..tables import Columns

SAMPLES = 33
"""The Chebyshev points at which each phase is kept."""

WATCHED = np.linspace(0, 1, 129)
"""The shares of a phase at which its margins are read."""

_WATCHING = interpolation_weights(SAMPLES, 2 * WATCHED - 1)
_TOLERANCE = 1e-12


class HybridModel(Record):
    """A hybrid `mechanism`, whose nodes are its states over their `scale`.

    Its motion repeats after `count` phases, but for the matrix `exchange`, which relabels its legs.
    """

    mechanism: Any
    scale: Any
    count: Any
    exchange: Any

    def at(self, vector: Any) -> "HybridModel":
        """The same coordinates, with the parameters in `vector`."""
        return dataclasses.replace(self, mechanism=self.mechanism._at(vector))

    def _next(self, number: Array, state: Array) -> tuple[Array, Array]:
        """The node of a `state` after a reset: on the level of what is conserved, and as it is."""
        last = number % self.count == self.count - 1
        state = jnp.where(last, (self.exchange * state).sum(axis=1), state)
        levelled = jnp.where(last, self.mechanism._levelled(state, self.scale), state)
        return levelled / self.scale, state / self.scale

    @jax.jit
    def advance(self, number: Array, node: Array) -> dict[str, Array]:
        """The `duration` of a phase, and the `next` node, which is NaN if it has no event."""
        phase = self.mechanism._phase(number % self.count, node * self.scale)
        duration, state = finish(phase, node * self.scale, _TOLERANCE * self.scale)
        return {"next": self._next(number, state)[0], "duration": duration}

    def replay(self, number: Array, node: Array, duration: Array) -> tuple[Array, dict[str, Array]]:
        """The next node by a second integration, over a known `duration`, and what that shows.

        The `samples` have two more columns, for the distance and the energy lost. A Newton step to
        the guard ends it, so that the derivative of the next node includes the saltation.
        """
        own, start = number % self.count, jnp.append(node * self.scale, np.zeros(2))
        phase = self.mechanism._phase(own, start[:-2])

        def rates(y: Array) -> Array:
            return jnp.append(phase.field(y[:-2]), self.mechanism._tallies(own, y[:-2]))

        tolerance = _TOLERANCE / 10 * jnp.append(self.scale, np.full(2, np.inf))
        samples = chebyshev_flow(rates, start, duration, SAMPLES, tolerance)
        end, rate = samples[-1, :-2], phase.field(samples[-1, :-2])
        gap, slope = jax.jvp(phase.guard, (end,), (rate,))
        after = phase.reset(end - gap / slope * rate)
        levelled, plain = self._next(number, after)
        found = {"samples": samples, "after": plain, "gap": gap, "fall": -slope * duration}
        return levelled, found | self.mechanism._at_event(own, end, after)


def hybrid_model(mechanism: Any, exchange: Any = None) -> HybridModel:
    """The model of a whole cycle, or with the `exchange` of equal legs that of one step."""
    scale, count = np.asarray(mechanism.scale), len(mechanism.step_of)
    if exchange is None:
        return HybridModel(mechanism, scale, np.int64(count), np.eye(len(scale)))
    return HybridModel(mechanism, scale, np.int64(count // 2), exchange)


def _inspect(model: HybridModel, number: Array, node: Array, duration: Array) -> dict[str, Array]:
    replay = jax.jacfwd(model.replay, 1, has_aux=True)
    jacobian, found = in_one_loop(model.mechanism, lambda: replay(number, node, duration))
    own, states = number % model.count, _WATCHING @ found["samples"][:, :-2]
    phase = model.mechanism._phase(own, node * model.scale)
    guards = jax.vmap(phase.guard)(states)
    passed_over = ((guards[1:-2] > 0) & (guards[2:-1] <= 0)).any()
    found["crossing"] = jnp.where(passed_over, 0.0, found["fall"] / jnp.abs(guards).max())
    found |= {"jacobian": jacobian, "horizon": phase.horizon}
    return found | jax.vmap(model.mechanism._margins, (None, 0))(own, states)


def _advance(model: HybridModel, number: Array, node: Array) -> dict[str, Array]:
    return in_one_loop(model.mechanism, lambda: model.advance(number, node))


@kernel_per("function")
def _each(model: HybridModel, blocks: Any, *arrays: Array, function: Any) -> dict[str, Array]:
    entry = jax.vmap(lambda vector, *own: function(model.at(vector), *own))
    return in_blocks(entry, blocks, *arrays)


def _batch(function: Any, model: HybridModel, vectors: Any, numbers: Any, *more: Any) -> Columns:
    vectors, count = model.mechanism.vector if vectors is None else vectors, len(more[0])
    arrays = np.broadcast_to(vectors, (count, vectors.shape[-1])), np.broadcast_to(numbers, count)
    program = functools.partial(_each, model, function=function)
    return integrate_blocks(program, 64, *arrays, *more, block=1)


def inspected(model: HybridModel, numbers: Any, nodes: Any, spans: Any, vectors: Any) -> Columns:
    """`replay` over `spans` of time, with its `jacobian` and the margins, for each of `nodes`."""
    return _batch(_inspect, model, vectors, numbers, nodes, spans)


def passages(model: HybridModel, numbers: Any, nodes: Any, vectors: Any = None) -> Columns:
    """All that is known of the phases of these `numbers`. Each may have parameters of its own."""
    ends = _batch(_advance, model, vectors, numbers, nodes)
    return ends | inspected(model, numbers, nodes, ends["duration"], vectors)


def advanced(model: HybridModel, number: int, nodes: np.ndarray) -> np.ndarray:
    """The node that follows the phase of this `number` from each of `nodes`, or NaN."""
    alive, found = np.isfinite(nodes).all(axis=1), np.full(nodes.shape, np.nan)
    if alive.any():
        found[alive] = _batch(_advance, model, None, number, nodes[alive])["next"]
    return found


def measures(mechanism: Any, found: Any) -> dict[str, Any]:
    """The numbers of a cycle, from what was `found` of its phases. Several may lie in rows."""
    samples, period, xp = found["samples"], found["duration"].sum(axis=-1), namespace(found)
    distance, work = xp.moveaxis(samples[..., -1, -2:].sum(axis=-2), -1, 0)
    work, steps = work + found["lost"].sum(axis=-1), mechanism._step(samples.shape[-3])
    swings = xp.ptp(_WATCHING @ samples[..., : mechanism.joints or 1], axis=(-3, -2))
    own = {"period": period, "stride": abs(distance), "mean_speed": distance / period}
    own |= {"frequency": steps / period, "joint_ptp": swings.max(axis=-1), "work": work}
    return own | {"cost_of_transport": work / (mechanism.mass * abs(distance))}
