"""A periodic orbit as a differentiable function of its problem, inside a compiled program.

`carry` follows a known orbit to the new problem by homotopy. That is not `continuation.trace`,
since it must stop at a fold: round one lies another solution than the one that was asked for.

At a root of F(x, p) = 0 the derivative is dx = -F_x^-1 F_p dp, whatever iteration found it. The
rule of `at_root` is written in terms of itself, so it holds to any order. It is used in forward
mode, under `transformable`.
"""

import abc
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from .._runtime.arrays import Record, namespace
from .._runtime.derivatives import moving_leaves, of_leaves
from .._runtime.kernels import one_by_one
from .corrector import Correction, correct
from .problem import PeriodicProblem, Point
from .spectral import Grid

MAX_STEPS = 400
"""The steps that a walk may try, by default."""

_SMALLEST_STEP = 1e-6
_FIRST = 0.2  # the longest first step in the scalar `along`
_ROUGH = 1e-4  # the corrector's tolerance on the way
_REACH = 0.08  # the farthest, under the metric, that a step may land from its prediction

STATUSES = ("ok", "lost", "unresolved")
"""Of a differentiable solve, by its code."""

_TRUNCATION = 1e-6


class WarmStart(Record):
    """A solved orbit, from which those of other parameters are reached.

    A subclass says how its parameters, the target, pose a problem. If it names a scalar `along`,
    the last of them is a place along a branch, such as a speed, and sets that scalar.

    Attributes:
        problem, point: a square problem, and its solution.
        tangent: how the solution moves when the problem's last equation is offset. It reverses
            across a fold, and so tells the orbit from the other one that it meets there.
        steps: how many steps a walk from here may try.
        error, separation: estimates of the error of `point`, and of the distance to the next root.
        exact: whether the target is known to pose `problem` itself, as for an interpolated orbit.
    """

    problem: Any
    point: Point
    tangent: Point
    _: KW_ONLY
    steps: Any = np.int64(MAX_STEPS)
    error: Any = np.float64(np.inf)
    separation: Any = np.float64(np.nan)
    exact: Any = np.False_
    tolerance: ClassVar[float] = 1e-10
    along: ClassVar[str] = ""

    @abc.abstractmethod
    def posed(self, *target: Any) -> PeriodicProblem:
        """The square problem of a `target`. It has the structure of `problem`."""

    def metric(self, point: Point) -> Any:
        """The weights under which distances from `point` are measured."""
        return self.problem.metric(log_period=1.0)

    def coordinate(self, place: Any) -> Any:
        """The scalar `along` at a `place`."""
        return place

    def place(self, coordinate: Any) -> Any:
        """The inverse of `coordinate`."""
        return coordinate

    def miss(self, found: Correction, guess: Point, tangent: Point) -> Array:
        """How far a step landed from its `guess`. One of 1 or more may have changed branch."""
        metric = self.metric(found.point)
        distance = jnp.sqrt((found.point - guess) ** 2 @ metric)
        return jnp.where((found.tangent * tangent) @ metric >= 0, distance / _REACH, jnp.inf)

    def with_grid(self, grid: Grid) -> Self:
        """The same start on a `grid` with its own symmetry, or with none."""
        old, new = self.problem, self.problem.with_grid(grid)
        nodes, scalars = old.split(namespace(self.point).stack([self.point, self.tangent]))
        nodes = old.grid.resample(nodes, round(grid.samples * old.grid.span))
        nodes = nodes if grid.signs else old.grid.unfold(nodes)
        point, tangent = new.join(nodes, scalars)
        return replace(self, problem=new, point=point, tangent=tangent)

    def resized(self, size: int) -> Self:
        """The same start on another number of nodes."""
        return self.with_grid(self.problem.grid.resized(size))


class _Progress(NamedTuple):
    """A solution with a share `done` of the way behind it, and how it changes along the way.

    The `slope` was measured about the share `middle`, and changes at the rate `bend`. A fold is
    expected at the share `fold`.
    """

    point: Point
    tangent: Point
    slope: Point
    done: Array
    step: Array
    error: Array
    attempts: Array
    middle: Array
    bend: Point
    fold: Array


def separation(problem: PeriodicProblem, point: Point, push: Array, metric: Any) -> Array:
    """An estimate of the distance under `metric` from the root `point` to the next root.

    The solutions of F(x) = t `push` form a curve, along which t is nearly a parabola whose other
    zero is that root. The two meet at a fold, where derivatives grow as 1 / separation. Unlike a
    condition number, this does not depend on how the equations are scaled.
    """
    problem, point = jax.lax.stop_gradient((problem, point))
    inverse = problem.inverse_jacobian(point)
    weak = inverse(push[None])[0]
    weak /= jnp.sqrt(weak**2 @ metric)
    step = 1e-3
    three = jax.lax.map(problem.residual, point + step * np.arange(-1, 2)[:, None] * weak)
    bend = inverse(jnp.diff(three, 2, axis=0) / step**2)[0]
    return 2 / jnp.abs((bend * weak) @ metric)


def carry(start: WarmStart, *target: Any, expected: Any = 0.0) -> tuple[Any, Array]:
    """Follow `start` while every number of its problem moves in a line to that of `target`.

    It takes one step if that lands close to the `expected` change, and none if `start` is `exact`.
    The result carries no derivative.

    Returns:
        The start at `target`, or `start` itself if its branch ends on the way; and if it arrived.
    """
    start, target, expected = jax.lax.stop_gradient((start, target, expected))
    last, slope = start.posed(*target), jnp.zeros_like(start.point) + expected
    if start.along:
        index = last.index(start.along)
        slope = slope.at[index].set(start.coordinate(target[-1]) - start.point[index])
    # One entry of a batch after another, so that none waits for another's steps.
    end, apart = one_by_one(_walk)(start, last, slope)
    there = replace(start, problem=last, point=end.point, tangent=end.tangent, error=end.error)
    there = replace(there, separation=apart)
    there = jax.tree.map(lambda a, b: jnp.where(end.done == 1, a, b), there, start)
    return replace(there, exact=np.False_), end.done == 1


@jax.jit
def _walk(start: WarmStart, last: PeriodicProblem, slope: Point) -> tuple[_Progress, Array]:
    reals = eqx.filter((start.problem, last), eqx.is_inexact_array)

    def advance(now: _Progress) -> _Progress:
        done = jnp.minimum(now.done + now.step, 1.0)
        step, attempts = done - now.done, now.attempts + 1
        blended = jax.tree.map(lambda a, b: b + (1 - done) * (a - b), *reals)
        middle, tolerance = done - step / 2, jnp.where(done < 1, _ROUGH, start.tolerance)
        guess = now.point + step * (now.slope + (middle - now.middle) * now.bend)
        found = correct(eqx.combine(blended, last), guess, None, tolerance)
        missed = jnp.where(found.converged, start.miss(found, guess, now.tangent), jnp.inf)
        secant = (found.point - now.point) / step
        bend = (now.done > 0) * (secant - now.slope) / (middle - now.middle)
        # Towards a fold, the inverse square of the slope falls linearly to zero.
        # A slope that only grows out of zero is no such sign, so it must be steep too.
        before, after = jnp.stack([now.slope, secant]) ** 2 @ start.metric(guess)
        steep = (now.done > 0) & (after > 1.5 * before) & (before * (1 - done) ** 2 > 1)
        fold = jnp.where(steep, middle + (middle - now.middle) / (after / before - 1), jnp.inf)
        longer = step * jnp.clip((0.5 / missed) ** 0.4, 0.8, 3.0)
        reached = found.point, found.tangent, secant, done, longer, found.error
        onward = _Progress(*reached, attempts, middle, bend, fold)
        # A step that is refused just before a fold, with far to go, ends the walk.
        blocked = now.fold - now.done < 0.005 * (1 - now.done)
        again = now._replace(step=jnp.where(blocked, 0.0, step / 4), attempts=attempts)
        return jax.tree.map(lambda a, b: jnp.where(missed < 1, a, b), onward, again)

    def unfinished(now: _Progress) -> Array:
        return (now.done < 1) & (now.step > _SMALLEST_STEP) & (now.attempts < start.steps)

    ends = jax.tree.leaves((start.problem, last))
    zero, sound = jnp.zeros(()), jnp.stack([jnp.isfinite(x).all() for x in ends]).all()
    there = sound & start.exact & (start.error < start.tolerance)
    far = abs(slope[last.index(start.along)]) if start.along else zero
    first = start.point, start.tangent, slope, zero + there, sound / jnp.fmax(far / _FIRST, 1.0)
    now = _Progress(*first, start.error, zero, zero, jnp.zeros_like(slope), zero + jnp.inf)
    end = jax.lax.while_loop(unfinished, advance, now)

    def apart() -> Array:
        push = jnp.zeros_like(slope).at[-1].set(1.0)
        return separation(last, end.point, push, start.metric(end.point))

    return end, jax.lax.cond((end.done == 1) & ~there, apart, lambda: start.separation)


@jax.custom_jvp
def at_root(problem: PeriodicProblem, point: Point) -> Point:
    """`point`, a root of the square `problem`, with its derivatives by that problem's leaves."""
    return point


def _at_root_jvp(primals: tuple[Any, Point], tangents: tuple[Any, Any]) -> tuple[Point, Point]:
    problem, point, moving = primals[0], at_root(*primals), moving_leaves(tangents[0])
    if not moving:
        return point, jnp.zeros_like(point)
    residual, flat = of_leaves(lambda own: own.residual(point), tuple(moving), (problem,))
    change = jax.jvp(residual, (flat,), (ravel_pytree(moving)[0],))[1]
    inverse = jax.lax.stop_gradient(problem).inverse_jacobian(jax.lax.stop_gradient(point))
    # The first function is only called for a derivative of the next order.
    return point, -jax.lax.custom_linear_solve(
        lambda x: jax.jvp(problem.residual, (point,), (x,))[1],
        change,
        lambda _, right: inverse(right[None])[0],
    )


at_root.defjvp(_at_root_jvp, symbolic_zeros=True)


class Solution(NamedTuple):
    """What `solve_near` found.

    Attributes:
        problem, point: the problem of the target and its solution, with their derivatives.
        code: the place of the outcome among `STATUSES`.
        start: where the next solve may start.
        quality: the `separation`, and the `error`: the larger of the last Newton correction and
            the truncation error.
    """

    problem: Any
    point: Point
    code: Array
    start: Any
    quality: dict[str, Array]

    @property
    def ok(self) -> Array:
        """Whether the orbit was reached and resolved."""
        return self.code == 0

    def masked(self, numbers: dict[str, Any]) -> dict[str, Any]:
        """`numbers` and the `quality`, as NaN unless `ok`."""
        return jax.tree.map(lambda x: jnp.where(self.ok, x, jnp.nan), numbers | self.quality)


def outcome(arrived: Array, truncation: Array) -> Array:
    """The place among `STATUSES` of a solve that has this `truncation` error."""
    return jnp.select([~arrived, truncation > _TRUNCATION], [1, 2], 0)


def solve_near(start: WarmStart, *target: Any) -> Solution:
    """The orbit of `target` on the branch of `start`."""
    problem, (start, arrived) = start.posed(*target), carry(start, *target)
    truncation = start.problem.truncation(start.point)
    code = outcome(arrived, truncation)
    quality = {"separation": start.separation, "error": jnp.maximum(start.error, truncation)}
    return Solution(problem, at_root(problem, start.point), code, start, quality)


def multipliers(logarithms: Array) -> dict[str, Array]:
    """The Floquet `multipliers` and the `max_multiplier`, from their sorted `logarithms`."""
    # The clip keeps an overflow in a multiplier that is not used out of the others' gradient.
    moduli = jnp.exp(jnp.clip(logarithms.real, -700.0, 700.0))
    return {"multipliers": moduli * jnp.exp(1j * logarithms.imag), "max_multiplier": moduli[0]}
