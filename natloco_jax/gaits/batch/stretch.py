"""One stretch of a backbone on one grid, from its linear mode to its zeros, with no host between.

Each stage is a run of the one continuation, so a program holds it once: up through the speeds,
along the backbone, and then for each change of sign onto the backbone and along it to the zero.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._runtime.kernels import kernel, without_libraries
from ..._runtime.lanes import over_lanes
from ...mechanics.model import Model
from ...orbits.branches import Run
from ...orbits.continuation import BUFFER, Limits, Steps, Stop, Trace, trace
from ...orbits.curve import Curve
from ...orbits.inversion import MOST_ROWS
from ...orbits.problem import Point
from ...orbits.spectral import Grid
from ..conditions import Pin
from ..gait_problem import GaitProblem
from ..search.backbones import SMALLEST_SWING, WEIGHTS
from ..search.search_problem import (
    AMPLITUDE,
    DAMPING,
    PACE,
    THRUST,
    UNKNOWNS,
    exchange_at,
    search_problem,
)
from ..search.searches import RAMP_WEIGHTS, linear_start
from .zeros import BEHIND, suspects

_ROOTS = 3
_RAMP, _FOLLOW, _LAND, _SOLVE = range(4)
_STAGES = _LAND + 2 * _ROOTS
_TAILS = (1e-2, 3e-4)  # where the exchange is clear, and elsewhere
_IMBALANCE = 0.05
# At a resonance branches lie close, and small errors choose between them. A very short step, or
# many short ones, leave such a backbone to the general search.
_SHORTEST, _SHORT, _MOST_SHORT = 2e-3, 0.03, 12
_RETRACED = 7  # points, at a fifth of the doubtful step


class Place(NamedTuple):
    """How far a backbone has been followed. With a `step` of zero it has not been started.

    Attributes:
        knots, values: the arclength from here and the exchange, at the points `BEHIND` and here.
            NaN where there is none.
        depth: how many times the step ahead has been divided, to look into a dip.
    """

    point: Any
    tangent: Any
    step: Any
    knots: Any
    values: Any
    depth: Any

    @staticmethod
    def unstarted(lanes: int, unknowns: int) -> "Place":
        """That of so many lanes, at their linear modes."""
        nowhere, none = np.zeros((lanes, unknowns)), np.full((lanes, BEHIND + 1), np.nan)
        return Place(nowhere, nowhere, np.zeros(lanes), none, none, np.zeros(lanes, int))


class Stretch(NamedTuple):
    """What was found from one `Place` to the next.

    Attributes:
        end: the `Stop`, which is `STALLED` after anything doubtful.
        first, strongest: the exchange at the start, and its greatest magnitude.
        roots, leeway: the first `zeros` are points with no thrust, and how far each may be off.
        points: how many each stage solved.
    """

    onward: Place
    end: Int[Array, ""]
    first: Float[Array, ""]
    strongest: Float[Array, ""]
    zeros: Int[Array, ""]
    roots: Float[Array, "roots unknowns"]
    leeway: Float[Array, " roots"]
    points: Int[Array, " stages"]


class _Work(NamedTuple):
    """The next `stage` leaves `start` along `direction`. `normals` are the roots' planes."""

    stage: Array
    start: Point
    direction: Point
    normals: Array
    found: Stretch


class _Coarsely(NamedTuple):
    """`limits` that allow a longer tail for as long as the sign of the exchange is beyond doubt.

    The artificial thrust must supply the power that the artificial damping takes. What is missing
    is the power that truncation makes or loses, and so measures the error of the exchange.
    """

    limits: Limits

    def stop(self, problem: GaitProblem, point: Point) -> Array:
        model, n = problem.model, problem.coordinates
        states, speed = problem.split(point)[0] * model.scale, model.speed_at(point[PACE])
        rates, forward = states[:, -n:], speed + states[:, n].mean()
        taken = point[DAMPING] * (rates[:, :, None] * model.modes.inertia * rates[:, None]).sum()
        given = model.mass * forward * (point[THRUST] * model.speed - point[DAMPING] * speed)
        clear = jnp.abs(given * len(states) - taken) < _IMBALANCE * jnp.abs(taken)
        return self.limits._replace(max_tail=jnp.where(clear, *_TAILS)).stop(problem, point)


def held(model: Model, mode: Any, grid: Grid, index: Any, value: Any) -> GaitProblem:
    """The search problem on `grid`, with the scalar at a traced `index` held at `value`."""
    problem = search_problem(model, mode, "pace", 0.0).with_grid(grid)
    pin = Pin(UNKNOWNS, index + len(UNKNOWNS), value)
    return dataclasses.replace(problem, conditions=(*problem.conditions[:2], pin))


def distance(problem: GaitProblem, first: Point, second: Point) -> Array:
    """Between two points, as the steps along a backbone are measured."""
    return jnp.sqrt((first - second) ** 2 @ problem.metric(**WEIGHTS))


@dataclasses.dataclass(frozen=True)
class _Lane:
    """One backbone, in the stages of its stretch from `place`. If `wide`, under `vmap`."""

    grid: Grid
    wide: bool
    max_angle: Any
    model: Model
    mode: Any
    pace: Any
    place: Place

    @functools.cached_property
    def problem(self) -> GaitProblem:
        return held(self.model, self.mode, self.grid, PACE, self.pace)

    def begin(self) -> _Work:
        place, problem, fresh = self.place, self.problem, self.place.step == 0
        zero, roots = jnp.zeros(()), jnp.zeros((_ROOTS, len(place.point)))
        stalled, none = jnp.asarray(Stop.STALLED.value, int), jnp.zeros(_STAGES, int)
        return _Work(
            jnp.where(fresh, _RAMP, _FOLLOW).astype(int),
            jnp.where(fresh, linear_start(problem, self.mode, self.pace), place.point),
            jnp.where(fresh, problem.axis("pace"), problem.metric(**WEIGHTS) * place.tangent),
            roots,
            Stretch(place, stalled, zero, zero, none[0], roots, roots[:, 0], none),
        )

    def run(self, work: _Work) -> Trace:
        problem, place = self.problem, work.found.onward
        ramp, following = work.stage == _RAMP, work.stage == _FOLLOW
        # What the corrector leaves is a thousandth of its tolerance.
        loose = jnp.clip(0.05 * jnp.abs(exchange_at(problem, work.start)), Run.tolerance, 1e-5)
        steps = Steps(
            metric=jnp.where(ramp, problem.metric(**RAMP_WEIGHTS), problem.metric(**WEIGHTS)),
            first=jnp.where(ramp, 0.05, place.step),
            smallest=_SHORTEST / 5**place.depth,
            largest=jnp.where(place.depth > 0, place.step, Run.largest_step),
            tolerance=jnp.where(following, loose, Run.tolerance),
            corner=0.0,
            points=jnp.select([work.stage >= _LAND, place.depth > 0], [1, _RETRACED], BUFFER),
            starts=1,
        )
        limits = Limits(PACE, 0.0, jnp.where(ramp, self.pace, jnp.inf), self.max_angle, 1.0, 0.0)
        pin = jnp.where(ramp, AMPLITUDE, PACE), jnp.where(ramp, SMALLEST_SWING, self.pace)
        pinned = held(self.model, self.mode, self.grid, *pin)

        def traced(start: Point, direction: Point) -> Trace:
            return trace(pinned, start, direction, steps, _Coarsely(limits))

        # With so few unknowns, the calls between XLA's loops would cost more than the arithmetic.
        rows = len(work.start) - pinned.positions * self.grid.size
        if not self.wide and pinned.elementary and rows <= MOST_ROWS:
            return without_libraries(traced, work.start, work.direction)
        return traced(work.start, work.direction)

    def _curve(self, points: Any, tangents: Any, weights: dict[str, float]) -> Any:
        return Curve(points, tangents, self.problem.metric(**weights))

    def after_ramp(self, work: _Work, found: Trace) -> _Work:
        last = found.count + np.array([-2, -1])
        curve = self._curve(found.points[last], found.tangents[last], RAMP_WEIGHTS)
        low, high = curve.points[:, PACE]
        start = curve.at(curve.arclength[1] * (self.pace - low) / (high - low))[0]
        arrived = (found.end == Stop.RANGE) & (found.count > 1) & (high > self.pace)
        place = self.place._replace(step=jnp.full((), 0.01, float))
        return work._replace(
            stage=jnp.where(arrived, _FOLLOW, _STAGES).astype(int),
            start=start,
            direction=jnp.asarray(self.problem.axis("amplitude")),
            found=work.found._replace(onward=place),
        )

    def after_backbone(self, work: _Work, found: Trace) -> _Work:
        place, count = work.found.onward, found.count - (found.end == Stop.UNRESOLVED)
        curve = self._curve(found.points, found.tangents, WEIGHTS)
        own = exchange_at(self.problem, found.points)
        # The first point keeps its value, so that no change of sign falls between two grids.
        own = own.at[0].set(jnp.where(jnp.isnan(place.values[-1]), own[0], place.values[-1]))
        knots = jnp.append(place.knots[:BEHIND], curve.arclength)
        values = jnp.append(place.values[:BEHIND], own)
        low = jnp.isnan(place.values[:BEHIND]).sum()
        seen, enough = suspects(knots, values, low, BEHIND + count), BEHIND + count - low >= 4

        dip, widths = seen.dips.any(), jnp.diff(curve.arclength)
        last = jnp.where(dip, seen.dips.argmax(), jnp.where(enough, jnp.maximum(count - 1, 0), 0))
        recent = last + np.arange(BEHIND + 1)
        onward = Place(
            found.points[last],
            found.tangents[last],
            jnp.where(dip, widths[last] / 5, jnp.where(last > 0, found.step, place.step)),
            knots[recent] - knots[recent[-1]],
            jnp.where(dip | (last > 0), values[recent], place.values),
            jnp.where(dip, place.depth + 1, jnp.where(last > 0, 0, place.depth)),
        )
        crosses = seen.crosses & (np.arange(BUFFER - 1) < last)
        ranks = jnp.where(crosses, jnp.cumsum(crosses), 0)
        steps = (ranks == np.arange(1, _ROOTS + 1)[:, None]).argmax(axis=1)
        guesses, tangents = curve.at(seen.arclength[steps])
        short = ((widths < _SHORT) & (np.arange(1, BUFFER) < count)).sum()
        sound = (crosses.sum() <= _ROOTS) & (short <= _MOST_SHORT)
        sound &= enough | (found.end == Stop.UNRESOLVED)
        stretch = Stretch(
            onward,
            jnp.select([~sound, dip], [Stop.STALLED.value, Stop.TOO_LONG.value], found.end),
            own[0],
            jnp.where(np.arange(BUFFER) <= last, jnp.abs(own), 0.0).max(),
            jnp.where(sound, crosses.sum(), 0),
            guesses,
            0.25 * widths[steps] + 1e-4,
            work.found.points,
        )
        return self._to_root(work._replace(normals=curve.metric * tangents, found=stretch), 0)

    def _to_root(self, work: _Work, number: Any) -> _Work:
        stage = jnp.where(number < work.found.zeros, _LAND + 2 * number, _STAGES).astype(int)
        return _Work(stage, work.found.roots[number], work.normals[number], *work[3:])

    def after_landing(self, work: _Work, found: Trace) -> _Work:
        start, direction = found.points[0].at[THRUST].set(0.0), self.problem.axis("thrust")
        return _Work(work.stage + 1, start, jnp.asarray(direction), *work[3:])

    def after_solving(self, work: _Work, found: Trace) -> _Work:
        number, stretch, root = (work.stage - _LAND) // 2, work.found, found.points[0]
        near = distance(self.problem, root, stretch.roots[number]) < stretch.leeway[number]
        stretch = stretch._replace(
            roots=stretch.roots.at[number].set(root),
            end=jnp.where(near, stretch.end, Stop.STALLED.value),
        )
        return self._to_root(work._replace(found=stretch), number + 1)

    def advance(self, work: _Work) -> _Work:
        found, stage = self.run(work), work.stage
        points = work.found.points.at[stage].set(found.count)
        after = self.after_ramp, self.after_backbone, self.after_landing, self.after_solving
        return jax.lax.switch(
            jnp.minimum(stage, _LAND + stage % 2),
            after,
            work._replace(found=work.found._replace(points=points)),
            found,
        )


@functools.partial(kernel, static=("grid", "wide"))
def stretches(grid: Grid, max_angle: Any, lanes: Any, count: Any, wide: bool) -> Stretch:
    """The next stretch of each of the `lanes`: a model, a mode, a pace and a `Place`."""

    def stretch(*own: Any) -> Stretch:
        lane = _Lane(grid, wide, max_angle, *own)
        return jax.lax.while_loop(lambda w: w.stage < _STAGES, lane.advance, lane.begin()).found

    return over_lanes(stretch, wide, count, lanes)
