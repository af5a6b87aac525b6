"""Integration from sample to sample that stops, and says why, where it cannot be trusted."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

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


class System(NamedTuple):
    """A scaled system: functions of its state, and its natural `rate`.

    Attributes:
        field: the state's rate, at a time.
        regularity: two numbers of order one. The first is zero at a singular shape, and the second
            where a motor cannot move its prescribed joint.
        imbalance: the error in the energy balance, relative to the energies.
        beyond: whether a joint is past its limits.
        stiff: whether to take implicit steps.
    """

    field: Callable[[Array, Array], Array]
    regularity: Callable[[Array], Array]
    imbalance: Callable[[Array], Array]
    beyond: Callable[[Array], Array]
    rate: Array
    stiff: bool


def _batch(system: System, y: Array) -> int:
    """So many steps take well under a second, however large the robot."""
    return max(32, 200_000 // (len(y) ** 2 * (4 if system.stiff else 1)))


def _towards(system: System, now: Position, end: Array, last: Array, tolerance: Array) -> Position:
    """One batch of steps towards the time `end`, in a run that goes on until `last`."""
    from ...ode.integrate import Accuracy, integrate

    # One more state integrates 1 / sqrt(regularity). That diverges at a singular shape, so the
    # step control cannot stride across one.
    def field(t: Any, y: Array) -> Array:
        closeness = system.regularity(jax.lax.stop_gradient(y[:-1])).min() ** -0.5
        return jnp.append(system.field(t, y[:-1]), 1e7 * tolerance * system.rate * closeness)

    def fault(y: Array, least: Any = _SINGULAR) -> Array:
        y = jax.lax.stop_gradient(y)
        singular, jammed = system.regularity(y) < least
        cases = {
            Fault.SINGULAR.value: singular,
            Fault.JAMMED.value: jammed,
            Fault.LIMIT.value: system.beyond(y),
            Fault.UNBALANCED.value: jnp.abs(system.imbalance(y)) > 10 * jnp.sqrt(tolerance),
        }
        return jnp.select(list(cases.values()), list(cases), 0)

    shortest = 4 * np.finfo(float).eps * jnp.maximum(jnp.abs(now.time), jnp.abs(end))
    accuracy = Accuracy(tolerance, tolerance, _norm, now.step, shortest, _batch(system, now.y))
    events = [lambda t, y: fault(y[:-1]) > 0]
    stop = integrate(field, jnp.append(now.y, 0.0), (now.time, end), accuracy, events, system.stiff)
    time, y = stop.time, stop.state[:-1]
    covered = jax.lax.stop_gradient(jnp.abs(time - now.time))
    steps = now.steps + stop.steps
    review = steps // _REVIEW > now.steps // _REVIEW
    slow = jnp.abs(last - time) * _REVIEW > MAX_STEPS * jnp.abs(time - now.reviewed)
    cases = {Fault.ABRUPT.value: stop.stalled, Fault.ENDLESS.value: review & slow}
    failed = jnp.select(list(cases.values()), list(cases), 0)
    stopped = (failed > 0) | stop.crossed[0]
    found = fault(y, jnp.where(stopped, _NEARLY, _SINGULAR))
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


def advance(
    system: System, start: Position, times: Array, last: Array, tolerance: Array, pause: bool
) -> tuple[Position, Array]:
    """Where the run has got to, and its state at each of `times`, which is NaN after a fault.

    Each sample ends a step, since dense output is of a lower order than the steps. If it may
    `pause`, it returns after about one batch of steps, and the samples not reached are NaN too.
    """
    limit = start.steps + _batch(system, start.y) if pause else jnp.inf

    def sample(now: Position, end: Array) -> tuple[Position, Array]:
        now = jax.lax.while_loop(
            lambda now: (now.fault == 0) & (now.time != end) & (now.steps < limit),
            lambda now: _towards(system, now, end, last, tolerance),
            now,
        )
        return now, jnp.where((now.fault == 0) & (now.time == end), now.y, jnp.nan)

    return jax.lax.scan(sample, start, times)


def replay(system: System, start: Position, times: Array, tolerance: Array) -> Array:
    """The states of `advance` with reverse derivatives, at `times` that it is known to reach."""
    from ...ode.integrate import Accuracy, integrate

    def sample(now: tuple[Array, Array, Array], end: Array) -> Any:
        time, y, step = now
        accuracy = Accuracy(tolerance, tolerance, _norm, step, None, int(MAX_STEPS))
        stop = integrate(system.field, y, (time, end), accuracy, reverse=True)
        usual = jax.lax.stop_gradient(jnp.abs(end - time)) / jnp.maximum(stop.accepted, 1)
        return (end, stop.state, jnp.where(usual > 0, 2 * usual, step)), stop.state

    return jax.lax.scan(sample, (start.time, start.y, start.step), times)[1]
