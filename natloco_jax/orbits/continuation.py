"""Pseudo-arclength continuation with step control, as one compiled loop."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._runtime.kernels import kernel
from .corrector import correct
from .problem import PeriodicProblem, Point

BUFFER = 32
"""The most points that one call of `trace` returns. Call it again from the last one to go on."""

_TURN = 0.2  # radians between successive tangents that the step size aims for
_SHORTEST = np.log(2 * np.pi / 1e5)  # a frequency of 1e5 times the natural one


class Stop(enum.IntEnum):
    """Why a curve ends. It is `TOO_LONG` for as long as nothing has ended it."""

    TOO_LONG = 0
    NO_START = enum.auto()
    STALLED = enum.auto()
    RANGE = enum.auto()
    MAX_ANGLE = enum.auto()
    VANISHED = enum.auto()
    UNRESOLVED = enum.auto()
    CLOSED = enum.auto()
    RUNAWAY = enum.auto()
    BARRIER = enum.auto()

    @property
    def complete(self) -> bool:
        """Whether the curve was followed as far as it was meant to be."""
        return self not in (Stop.TOO_LONG, Stop.NO_START, Stop.STALLED, Stop.UNRESOLVED)

    @property
    def word(self) -> str:
        """As a result's table has it."""
        return "onset" if self is Stop.VANISHED else self.name.lower().replace("_", "-")


class Limits(NamedTuple):
    """Where a curve ends: the unknown at `index` leaves [low, high], or the orbit grows too large.

    It also ends where the scalar `amplitude` leaves the sign `side`, where the scalar `log_period`
    runs away, and where the last harmonics pass `max_truncation`.
    """

    index: Any  # type: ignore[assignment]
    low: Any
    high: Any
    max_swing: Any
    side: Any
    max_truncation: Any

    def stop(self, problem: PeriodicProblem, point: Point) -> Int[Array, ""]:
        """Zero to go on, or why to stop with `point` as the last."""
        value, (nodes, scalars) = point[self.index], problem.split(point)
        named = problem.named(scalars)
        log_period = named.get("log_period", 0.0) * problem.autonomous
        strides = jnp.abs(jnp.diff(nodes, axis=0)).max(axis=1)
        lingers = strides.min(initial=np.inf) < 0.01 * strides.max(initial=0.0)
        tests = {
            Stop.UNRESOLVED: problem.truncation(point) > self.max_truncation,
            Stop.VANISHED: self.side * named.get("amplitude", 0.0) < 0,
            Stop.MAX_ANGLE: problem.swing(point) > self.max_swing,
            Stop.RUNAWAY: log_period < _SHORTEST,
            # Near a separatrix the motion lingers at the saddle, and the period has no bound.
            Stop.BARRIER: (log_period > np.log(6 * np.pi)) & lingers,
            Stop.RANGE: (value < self.low) | (value > self.high),
        }
        return jnp.select(list(tests.values()), [stop.value for stop in tests], 0)


class Steps(NamedTuple):
    """Step control. Lengths are measured by `metric`, a weight on the square of each unknown.

    A step shorter than `corner` may turn by any angle.
    """

    metric: Any
    first: Any
    smallest: Any
    largest: Any
    tolerance: Any
    corner: Any
    points: Any
    starts: Any


class Trace(NamedTuple):
    """The first `count` rows of `points` and unit `tangents` are a curve. `step` would be next."""

    points: Float[Array, "buffer unknowns"]
    tangents: Float[Array, "buffer unknowns"]
    count: Int[Array, ""]  # type: ignore[assignment]
    end: Int[Array, ""]
    step: Float[Array, ""]


class _Stepper(NamedTuple):
    """A trace under way. `bend` is the curvature that the predictor uses.

    A tangent comes from the Jacobian at the guess, so it may be what spoils a step. The start,
    and the last point after a refusal, are up for `review` once, which recomputes the tangent.
    """

    curve: Trace
    bend: Point
    review: Array
    reviewed: Array


@kernel
def trace(
    problem: PeriodicProblem, start: Point, direction: Point, steps: Steps, limits: Limits
) -> Trace:
    """Follow the solutions of a `problem` that has one row too few, around any folds.

    `start` is first corrected within the plane normal to `direction`, and the curve leaves it on
    that side. A step is refused if it turns or is corrected too far, which is how a jump to a
    neighbouring curve shows.

    The same program serves for plain solves: if `start` has a row for each of several
    `steps.starts`, each is corrected in its own plane, and one that fails comes back as NaN.
    """
    starts = jnp.atleast_2d(start)

    def length(vector: Point) -> Array:
        return jnp.sqrt(jnp.sum(steps.metric * vector**2))

    def advance(walk: _Stepper) -> _Stepper:
        curve, step = walk.curve, walk.curve.step
        last = jnp.maximum(curve.count - 1, 0)
        point, tangent = curve.points[last], curve.tangents[last]
        first = curve.count < steps.starts
        stepping = ~first & ~walk.review
        ahead = jnp.where(stepping, point + step * tangent + step**2 / 2 * walk.bend, point)
        guess = jnp.where(first, starts[curve.count], ahead)
        normal = jnp.where(~stepping & (first | (last == 0)), direction, steps.metric * tangent)
        found = correct(problem, guess, normal, steps.tolerance)
        onward = found.tangent / length(found.tangent)
        turn = length(onward - tangent)
        moved = length(found.point - guess)
        smooth = (turn < 2.5 * _TURN) & (moved < _TURN * step)
        cornering = ~smooth & (step < steps.corner) & (moved < 3 * step)
        accept = (found.converged & (~stepping | smooth | cornering)) | (steps.starts > 1)

        growth = jnp.clip(_TURN / (turn + 1e-12), 0.5, jnp.where(found.iterations > 2, 1.0, 2.0))
        growth = jnp.where(step < steps.corner, 2.0, growth)
        resized = jnp.where(accept, jnp.minimum(step * growth, steps.largest), step / 3)
        shrunk = jnp.where(step < steps.smallest, Stop.STALLED.value, Stop.TOO_LONG.value)
        refused = jnp.where(first, Stop.NO_START.value, shrunk)
        slot = jnp.where(walk.review & accept, last, curve.count)
        curve = Trace(
            curve.points.at[slot].set(jnp.where(found.converged, found.point, jnp.nan)),
            curve.tangents.at[slot].set(onward),
            slot + accept,
            jnp.where(accept, limits.stop(problem, found.point), refused).astype(int),
            jnp.where(stepping, resized, step),
        )
        bend = jnp.where(stepping & smooth, (onward - tangent) / step, 0.0)
        reviewed = walk.review | (walk.reviewed & ~accept)
        review = (~accept & ~reviewed) | (first & (steps.starts == 1))
        return _Stepper(curve, jnp.where(accept, bend, walk.bend), review, reviewed)

    def unfinished(walk: _Stepper) -> Array:
        room = walk.curve.count < jnp.minimum(steps.points, BUFFER)
        return (walk.curve.end == Stop.TOO_LONG) & room

    empty, zero, no = jnp.zeros((BUFFER, len(direction))), jnp.zeros((), int), jnp.array(False)
    begin = Trace(empty, empty, zero, zero, jnp.asarray(steps.first, float))
    return jax.lax.while_loop(unfinished, advance, _Stepper(begin, empty[0], no, no)).curve
