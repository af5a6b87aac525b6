"""Integration from sample to sample that stops, and says why, where it cannot be trusted."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.derivatives import transformable
from ..._runtime.kernels import kernel, kernel_per
from .runs import Rollout, unit_of

MAX_STEPS = 2e8
"""A run is given up once it shows that it would take more steps than this."""

_REVIEW = 20_000  # steps between two estimates of how many the rest would take
_SINGULAR = 1e-8  # a pivot, beside its size at the start, that counts as zero
_NEARLY = 1e-5  # a pivot that is to blame if the steps fail there


class Fault(enum.IntEnum):
    """Why a run stopped."""

    NONE = 0
    SINGULAR = enum.auto()
    UNBALANCED = enum.auto()
    ABRUPT = enum.auto()
    ENDLESS = enum.auto()
    JAMMED = enum.auto()
    LIMIT = enum.auto()
    FALLEN = enum.auto()


class Position(NamedTuple):
    """Where a run is: its `time`, its scaled state `y`, the next `step` to try, and its `fault`.

    It has tried so many `steps`, and its speed was last judged at the time `reviewed`.
    """

    time: Any
    y: Any
    step: Any
    fault: Any
    steps: Any
    reviewed: Any


Fields = dict[str, Array]


@kernel
def begin(run: Rollout) -> tuple[Rollout, Position]:
    """The prepared `run`, and its first position."""
    run, zero, start = run.prepared(), jnp.zeros((), int), run.span[0]
    y = jnp.concatenate([run.state, run.pose, jnp.zeros(2)]) / unit_of(run.model)
    step = 0.01 / run.model.frequency
    return run, Position(start, y, step, zero, zero, jax.lax.stop_gradient(start))


def _batch(run: Rollout, y: Array) -> int:
    """So many steps take well under a second, however large the robot."""
    return max(32, 200_000 // (len(y) ** 2 * (4 if run.stiff else 1)))


def _fault(run: Rollout, y: Array, least: Any = _SINGULAR) -> Array:
    """The `Fault` that shows at `y`, where a regularity under `least` counts as zero."""
    run, y = jax.lax.stop_gradient((run, y))
    unbalanced = jnp.abs(run.imbalance(y)) > 10 * jnp.sqrt(run.tolerance)
    faults = np.array([Fault.SINGULAR, Fault.JAMMED, Fault.LIMIT, Fault.UNBALANCED])
    return jnp.select([*(run.regularity(y) < least), run.past_limits(y), unbalanced], [*faults])


def _towards(run: Rollout, now: Position, end: Array) -> Position:
    """One batch of steps towards the time `end`."""
    from ...ode.integrate import Accuracy, integrate

    # One more state integrates 1 / sqrt(regularity). That diverges at a singular shape, so the
    # step control cannot stride across one.
    def field(t: Any, y: Array) -> Array:
        closeness = run.regularity(jax.lax.stop_gradient(y[:-1])).min() ** -0.5
        watch = 1e7 * run.tolerance * run.model.frequency * closeness
        return jnp.append(run.field(t, y[:-1]), watch)

    shortest = 4 * np.finfo(float).eps * jnp.maximum(jnp.abs(now.time), jnp.abs(end))
    accuracy = Accuracy(run.tolerance, run.tolerance, _norm, now.step, shortest, _batch(run, now.y))
    events = [lambda t, y: _fault(run, y[:-1]) > 0]
    stop = integrate(field, jnp.append(now.y, 0.0), (now.time, end), accuracy, events, run.stiff)
    time, y = stop.time, stop.state[:-1]
    covered = jax.lax.stop_gradient(jnp.abs(time - now.time))
    steps = now.steps + stop.steps
    review = steps // _REVIEW > now.steps // _REVIEW
    slow = jnp.abs(run.span[1] - time) * _REVIEW > MAX_STEPS * jnp.abs(time - now.reviewed)
    failed = jnp.select([stop.stalled, review & slow], [Fault.ABRUPT.value, Fault.ENDLESS.value])
    found = _fault(run, y, jnp.where((failed > 0) | stop.crossed[0], _NEARLY, _SINGULAR))
    found = jnp.where(found > 0, found, failed)
    # A state that is not finite passes every test above, and would be stepped for ever.
    found = jnp.where(jnp.isfinite(time + end + y.sum() + now.step), found, Fault.ABRUPT.value)
    step = 2 * covered / jnp.maximum(stop.accepted, 1)
    step = jnp.where(step > 100 * shortest, step, now.step)
    reviewed = jnp.where(review, jax.lax.stop_gradient(time), now.reviewed)
    return Position(jnp.where(stop.arrived, end, time), y, step, found, steps, reviewed)


def _norm(error: Array) -> Array:
    error = jax.lax.stop_gradient(error)
    return jnp.sqrt(jnp.mean(jnp.where(jnp.isfinite(error), error, jnp.inf) ** 2))


@kernel_per("pause")
def advance(run: Rollout, start: Position, times: Array, pause: bool) -> tuple[Position, Fields]:
    """Where the `run` gets to, and its trajectory at the `times`, which is NaN after a fault.

    Each sample ends a step, since dense output is of a lower order than the steps. If it may
    `pause`, it returns after about one batch of steps, and the samples not reached are NaN too.
    """
    limit = start.steps + _batch(run, start.y) if pause else jnp.inf

    def sample(now: Position, end: Array) -> tuple[Position, Array]:
        now = jax.lax.while_loop(
            lambda now: (now.fault == 0) & (now.time != end) & (now.steps < limit),
            lambda now: _towards(run, now, end),
            now,
        )
        return now, jnp.where((now.fault == 0) & (now.time == end), now.y, jnp.nan)

    now, path = jax.lax.scan(sample, start, times)
    return now, jax.vmap(run.measures)(times, path)


def _whole(run: Rollout, times: Array) -> tuple[Fields, Array]:
    now, fields = advance(*begin(run), times, False)
    return jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, jnp.nan), fields), now.fault


def _replay(found: Any, run: Rollout, times: Array) -> tuple[Fields, Array]:
    """`_whole` with reverse derivatives. It stands still where the run that was `found` stopped."""
    from ...ode.integrate import Accuracy, integrate

    (run, start), reached = begin(run), jnp.isfinite(found[0]["states"]).all(axis=1)
    times = jnp.where(reached, times, times[jnp.maximum(reached.sum() - 1, 0)])

    def sample(now: tuple[Array, Array, Array], end: Array) -> Any:
        time, y, step = now
        accuracy = Accuracy(run.tolerance, run.tolerance, _norm, step, None, int(MAX_STEPS))
        stop = integrate(run.field, y, (time, end), accuracy, reverse=True)
        usual = jax.lax.stop_gradient(jnp.abs(end - time)) / jnp.maximum(stop.accepted, 1)
        return (end, stop.state, jnp.where(usual > 0, 2 * usual, step)), stop.state

    path = jax.lax.scan(sample, (start.time, start.y, start.step), times)[1]
    return jax.vmap(run.measures)(times, path), found[1]


def traced_run(run: Rollout, times: Array) -> tuple[Fields, Array]:
    """The fields of a whole trajectory, and its fault. No derivative passes through a NaN."""
    return transformable(_whole, run, times, adjoint=None if run.stiff else _replay)
