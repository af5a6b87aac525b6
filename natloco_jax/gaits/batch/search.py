"""Search many backbones at once: each on the fewest nodes, and the hard ones regrouped on more.

One compiled program traces the next arc of each, and brackets the zeros of its exchange.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.batch_axis import end_to_end, over_batch, run_each, take
from ..._runtime.kernels import kernel_per, without_libraries
from ...mechanics.model import Model
from ...orbits.branches import Run
from ...orbits.continuation import BUFFER, Limits, Steps, Stop, Trace, trace
from ...orbits.curve import Curve
from ...orbits.factorisation import MOST_ROWS
from ...orbits.problem import Point
from ...orbits.spectral import Grid
from ..gait_problem import GaitProblem, grid_for
from ..search.backbones import FIRST_STEP, SMALLEST_SWING, WEIGHTS
from ..search.search_problem import ASINH_SPEED, DAMPING, THRUST, exchange_at, pin, search_problem
from ..search.searches import DEEPEST, DIVISION, RETRACED_POINTS, bracket_zeros
from ..search.starts import RAMP_FIRST_STEP, RAMP_WEIGHTS, linear_start

_ZEROS = 3  # the most on one arc
_BEHIND = 2  # points before an arc that its interpolation also uses
_TRUNCATIONS = (1e-2, 3e-4)  # allowed where the sign of the exchange is clear, and elsewhere
_IMBALANCE = 0.05
# At a resonance branches lie close, and small errors choose between them. A very short step, or
# many short ones, leave such a backbone to the general search.
_SHORTEST, _SHORT, _MOST_SHORT = 2e-3, 0.03, 12

_HALVES = (12, 24, 48)  # nodes in half a period
_FINEST = 96  # the same, for the zeros
_MOST_ARCS = 6  # on one grid
_FAINT = 1e-7  # an exchange that never passes this may be none at all


class Checkpoint(NamedTuple):
    """How far the continuation of a backbone has come. The defaults are for one not yet started.

    Attributes:
        knots, values: the arclength from here and the exchange, at the last points and here. They
            are NaN where there is no such point.
        depth: how many times the step ahead has been divided, to look into a dip.
        end: the `Stop`. It is `STALLED` after anything doubtful.
        first, strongest: the exchange at the smallest swing, and its greatest magnitude so far.
    """

    point: Any
    tangent: Any
    step: Any = FIRST_STEP
    knots: Any = np.full(_BEHIND + 1, np.nan)
    values: Any = np.full(_BEHIND + 1, np.nan)
    depth: Any = 0
    end: Any = Stop.UNRESOLVED.value
    first: Any = np.nan
    strongest: Any = 0.0


Arc = tuple[Checkpoint, Array, Array, Array]
"""The next checkpoint; a guess at each zero on the way; how far from each guess its gait may lie,
or 0 for no zero; and how many points were solved on the ramp and on the backbone."""


class _CoarseLimits(NamedTuple):
    """`limits` that allow more truncation for as long as the sign of the exchange is beyond doubt.

    The artificial thrust must supply the power that the artificial damping takes. What is missing
    is the power that truncation makes or loses, and so measures the error of the exchange.
    """

    limits: Limits

    def stop(self, problem: GaitProblem, point: Point) -> Array:
        model, n = problem.model, problem.coordinates
        states, speed = problem.split(point)[0] * model.scale, model.speed_at(point[ASINH_SPEED])
        rates, forward = states[:, -n:], speed + states[:, n].mean()
        taken = point[DAMPING] * (rates[:, :, None] * model.modes.inertia * rates[:, None]).sum()
        given = model.mass * forward * (point[THRUST] * model.speed - point[DAMPING] * speed)
        clear = jnp.abs(given * len(states) - taken) < _IMBALANCE * jnp.abs(taken)
        limits = self.limits._replace(max_truncation=jnp.where(clear, *_TRUNCATIONS))
        return limits.stop(problem, point)


@kernel_per("grid", "wide")
def next_arcs(grid: Grid, max_angle: Any, entries: Any, count: Any, wide: bool) -> Arc:
    """The next `Arc` of each of the `entries`: a model, a mode, a scaled speed and a checkpoint."""
    return over_batch(functools.partial(_next_arc, grid, max_angle, wide), wide, count, entries)


def _next_arc(
    grid: Grid, max_angle: Any, wide: bool, model: Model, mode: Any, speed: Any, at: Checkpoint
) -> Arc:
    """Trace the ramp up to the scaled `speed` if the backbone is new, and then the backbone.

    The two are turns of one loop, so that the program holds the continuation only once.
    """
    problem = search_problem(model, mode, "asinh_speed", speed).with_grid(grid)
    new, (*rows, at_speed) = jnp.isnan(at.point[0]), problem.conditions
    metric, ramp_metric = problem.metric(**WEIGHTS), problem.metric(**RAMP_WEIGHTS)

    def turn(number: Array, before: tuple[Trace, Array]) -> tuple[Trace, Array]:
        ramp = number == 0
        starts = [linear_start(problem, mode, speed), _end_of_ramp(before[0], ramp_metric, speed)]
        start = jnp.select([ramp, new], starts, at.point)
        axes = [problem.axis("asinh_speed"), problem.axis("amplitude")]
        direction = jnp.select([ramp, new], axes, metric * at.tangent)
        # What the corrector leaves is a thousandth of its tolerance.
        coarse = jnp.clip(0.05 * jnp.abs(exchange_at(problem, start)), Run.tolerance, 1e-5)
        steps = Steps(
            metric=jnp.where(ramp, ramp_metric, metric),
            first=jnp.where(ramp, RAMP_FIRST_STEP, at.step),
            smallest=_SHORTEST / DIVISION**at.depth,
            largest=jnp.where(at.depth > 0, at.step, Run.largest_step),
            tolerance=jnp.where(ramp, Run.tolerance, coarse),
            corner=0.0,
            points=jnp.where(at.depth > 0, RETRACED_POINTS, BUFFER),
            starts=1,
        )
        limits = Limits(ASINH_SPEED, 0.0, jnp.where(ramp, speed, jnp.inf), max_angle, 1.0, 0.0)
        small = pin("amplitude", SMALLEST_SWING)
        held = jax.tree.map(functools.partial(jnp.where, ramp), small, at_speed)
        posed = dataclasses.replace(problem, conditions=(*rows, held))

        def traced(start: Point, direction: Point) -> Trace:
            return trace(posed, start, direction, steps, _CoarseLimits(limits))

        # With so few unknowns, the calls between XLA's loops would cost more than the arithmetic.
        if not wide and posed.elementary and len(start) - posed.positions * grid.size <= MOST_ROWS:
            return without_libraries(traced, start, direction), before[0].count
        return traced(start, direction), before[0].count

    empty, zero = jnp.zeros((BUFFER, len(metric))), jnp.zeros((), int)
    nothing = Trace(empty, empty, zero, zero, jnp.zeros(()))
    found, on_ramp = jax.lax.fori_loop(jnp.where(new, 0, 1), 2, turn, (nothing, zero))
    return *_bracketed(problem, at, found), jnp.stack([on_ramp, found.count])


def _end_of_ramp(ramp: Trace, metric: np.ndarray, speed: Any) -> Point:
    """The point of a traced `ramp` at the scaled `speed`, or NaN if it did not get there."""
    last = ramp.count + np.array([-2, -1])
    ends: Any = ramp.points[last], ramp.tangents[last], metric
    curve, (low, high) = Curve(*ends), ramp.points[last, ASINH_SPEED]
    arrived = (ramp.end == Stop.RANGE) & (ramp.count > 1) & (high > speed)
    point, _ = curve.at(curve.arclength[1] * (speed - low) / (high - low))
    return jnp.where(arrived, point, jnp.nan)


def _bracketed(problem: GaitProblem, at: Checkpoint, found: Any) -> tuple[Checkpoint, Any, Any]:
    """The zeros on the points `found` from `at`. The arc ends at its first dip, to retrace that."""
    count = found.count - (found.end == Stop.UNRESOLVED)
    curve = Curve(found.points, found.tangents, problem.metric(**WEIGHTS))
    exchange = exchange_at(problem, found.points)
    # The first point keeps its value, so that no change of sign falls between two grids.
    exchange = exchange.at[0].set(jnp.where(jnp.isnan(at.values[-1]), exchange[0], at.values[-1]))
    knots = jnp.append(at.knots[:_BEHIND], curve.arclength)
    values = jnp.append(at.values[:_BEHIND], exchange)
    low, high = jnp.isnan(at.values[:_BEHIND]).sum(), _BEHIND + count
    seen = jax.tree.map(lambda rows: rows[_BEHIND:], bracket_zeros(knots, values, low, high))

    enough, widths = high - low >= 4, jnp.diff(curve.arclength)  # for cubics
    dip = enough & seen.dips.any()
    last = jnp.select([dip, enough], [seen.dips.argmax(), jnp.maximum(count - 1, 0)], 0)
    crosses = seen.crosses & (np.arange(BUFFER - 1) < last)
    short = ((widths < _SHORT) & (np.arange(1, BUFFER) < count)).sum()
    sound = (crosses.sum() <= _ZEROS) & (short <= _MOST_SHORT)
    sound &= enough | (found.end == Stop.UNRESOLVED)
    recent = last + np.arange(_BEHIND + 1)
    onward = Checkpoint(
        found.points[last],
        found.tangents[last],
        jnp.select([dip, last > 0], [widths[last] / DIVISION, found.step], at.step),
        knots[recent] - knots[recent[-1]],
        jnp.where(dip | (last > 0), values[recent], at.values),
        jnp.select([dip, last > 0], [at.depth + 1, 0], at.depth),
        jnp.select([~sound, dip], [Stop.STALLED.value, Stop.TOO_LONG.value], found.end),
        jnp.where(jnp.isnan(at.values[-1]), exchange[0], at.first),
        jnp.fmax(at.strongest, jnp.where(np.arange(BUFFER) <= last, abs(exchange), 0.0).max()),
    )
    ranked = jnp.where(crosses, jnp.cumsum(crosses), 0) == np.arange(1, _ZEROS + 1)[:, None]
    steps = ranked.argmax(axis=1)
    guesses = jnp.asarray(curve.at(seen.arclength[steps])[0]).at[:, THRUST].set(0.0)
    return onward, guesses, jnp.where(sound & ranked.any(axis=1), seen.radius[steps], 0.0)


class Zeros(NamedTuple):
    """Guesses at gaits: each one's batch entry, its point, and how far from that it may lie.

    All are points of the `finest_problem`, and were found on so many nodes in their `halves`.
    """

    entries: np.ndarray
    points: np.ndarray
    radii: np.ndarray
    halves: np.ndarray


def finest_problem(models: Model) -> GaitProblem:
    """A problem of the stacked `models`, whose grid holds the points of all the coarser ones."""
    model = take(models, 0)
    return search_problem(model, 1, "thrust", 0.0).with_grid(grid_for(model.mechanism, _FINEST))


def search_batch(
    models: Model, modes: np.ndarray, speed: float, max_angle: float
) -> tuple[np.ndarray, np.ndarray, Zeros]:
    """Search the backbone of one of `modes` for each of the stacked `models`, at one `speed`.

    Returns:
        Whether each is settled: followed to the largest angle, with nothing in doubt. Then, for
        those, whether the smallest swing grows going forward, and the zeros of the exchange.
    """
    # Each starts on the coarsest grid that holds the resonance of its mode with the fastest one.
    frequencies, scaled_speeds = models.modes.frequencies, models.asinh_speed(speed)
    harmonic = frequencies[:, -1] / frequencies[np.arange(len(modes)), modes - 1]
    fewest = np.minimum(1.3 * harmonic + 4, _HALVES[-1])
    fine, parts = finest_problem(models), []
    problem = fine.with_grid(grid_for(fine.model.mechanism, _HALVES[0]))
    unknown = np.nan * problem.axis("thrust")
    at = jax.tree.map(lambda x: np.repeat([x], len(modes), axis=0), Checkpoint(unknown, unknown))
    for half in _HALVES:
        grid = grid_for(fine.model.mechanism, half)
        point, tangent = problem.resample(np.stack([at.point, at.tangent]), grid.size)
        problem, at = problem.with_grid(grid), at._replace(point=point, tangent=tangent)
        program = functools.partial(next_arcs, grid, np.float64(max_angle))
        entries = np.flatnonzero((at.end == Stop.UNRESOLVED) & (fewest <= half))
        for _ in range(_MOST_ARCS):
            if not len(entries):
                break
            own = take((models, modes, scaled_speeds, at), entries)
            onward, guesses, radii, _ = run_each(program, *own, steps=lambda arcs: arcs[-1])
            for column, new in zip(at, onward, strict=True):
                column[entries] = new
            real = np.nonzero(radii * (problem.swing(guesses) <= max_angle) > 0)
            points = problem.resample(guesses[real], fine.grid.size)
            parts.append(Zeros(entries[real[0]], points, radii[real], np.full(len(points), half)))
            entries = entries[(onward.end == Stop.TOO_LONG) & (onward.depth <= DEEPEST)]
    settled, zeros = (at.end == Stop.MAX_ANGLE) & (at.strongest > _FAINT), end_to_end(parts)
    return settled, at.first > 0, take(zeros, settled[zeros.entries])
