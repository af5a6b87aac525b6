"""Resolve and certify gaits of many mechanisms at once, by the certificate that judges any gait."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.kernels import kernel
from ..._runtime.lanes import end_to_end, over_lanes, run_each, take
from ...mechanics.fields import reverse_state
from ...mechanics.model import Model
from ...orbits.corrector import correct
from ...orbits.floquet.analysis import by_intervals, spectrum_of
from ...orbits.floquet.variational import linearised_return, mean_divergence
from ...orbits.problem import Point
from ...orbits.refinement import TAIL, TOLERANCE
from ...orbits.spectral import Grid
from ...tables import Columns
from ..certificate.judge import rows_of
from ..certificate.measurements import inspect_nodes
from ..certificate.returns import inspect_return
from ..certificate.rows import judged
from ..forces import GaitField
from ..gait_problem import GaitProblem, grid_for
from ..identity import IDENTITY_TOLERANCE, activities
from ..search.search_problem import PACE
from .search import Roots
from .stretch import distance, held

_HALVES = (32, 64, 96)  # nodes in half a period
_FLOQUET_TOLERANCE = 1e-9


class Certified(NamedTuple):
    """Gaits on one `grid`: their `lanes`, their `nodes` from rest, and what was measured."""

    grid: Grid
    lanes: np.ndarray
    nodes: np.ndarray
    columns: Columns


def _alone(program: Any, blocks: Any, *arguments: Any) -> dict[str, Array]:
    """A program of the certificate on one cycle, or on none if `blocks` is zero."""
    found = program(blocks, *(jnp.asarray(argument)[None, None] for argument in arguments))
    return {name: out[(0,) * min(out.ndim, 2)] for name, out in found.items()}


def _resolve(
    grid: Grid, speed: Any, model: Model, parent: Any, guess: Point, leeway: Any
) -> tuple[Point, Array, dict[str, Array]]:
    problem, n = held(model, parent, grid, PACE, model.pace(jnp.abs(speed))), model.mechanism.joints
    point, converged, *_ = correct(problem, guess, problem.axis("thrust"), TOLERANCE)
    sound, tail = converged & (distance(problem, point, guess) < leeway), problem.tail(point)
    scaled, scalars = problem.split(point)
    period, rest = problem.period(problem.named(scalars)), model.origin(0.0)
    nodes = scaled * model.scale + jnp.abs(speed) * (np.arange(problem.dimension) == n)
    nodes = jnp.where(speed < 0, reverse_state(model.mechanism, grid.reversed(nodes)), nodes)
    activity = activities(model.modes, grid.unfold(nodes) + rest)
    kept = 1 - activity[parent - 1] / activity.max() <= IDENTITY_TOLERANCE
    mode = jnp.where(kept, parent, activity.argmax() + 1)

    blocks = (sound & (tail <= TAIL)).astype(int)
    inspect = functools.partial(inspect_nodes, model, grid, mode, np.zeros(3, int))
    found = _alone(inspect, blocks, nodes, period)
    divergence = functools.partial(mean_divergence, GaitField(model))
    found |= _alone(divergence, blocks, rest + nodes, period[None], 0.0, 1 / grid.samples)
    return point, nodes, found | {"mode": mode, "sound": sound, "tail": tail}


@functools.partial(kernel, static=("grid", "wide"))
def resolve_roots(grid: Grid, speed: Any, lanes: Any, count: Any, wide: bool) -> Any:
    """Each root on `grid`: its point, its nodes, and what they show if they resolve it.

    The `lanes` are a model, the mode of the backbone, a guess and its leeway.
    """
    return over_lanes(functools.partial(_resolve, grid, speed), wide, count, lanes)


@functools.partial(kernel, static=("stability", "wide"))
def integrate_gaits(stability: bool, lanes: Any, count: Any, wide: bool) -> Any:
    """The return of each gait, and for `stability` its linearised flow, each in its own steps.

    The `lanes` are a model, the nodes that start and end a span, the period, the signed spans of
    the two integrations, and the size.
    """

    def one(
        model: Model, start: Array, end: Array, period: Array, spans: Array, size: Array
    ) -> Any:
        dynamics, rest, scalars = GaitField(model), model.origin(0.0), period[None]
        plain = functools.partial(inspect_return, dynamics)
        returned = _alone(plain, 1, rest + start, rest + end, scalars, spans[0], size)
        if not stability:
            return returned, {}
        linear = functools.partial(linearised_return, dynamics, _FLOQUET_TOLERANCE)
        blocks = returned["reached"].astype(int)
        return returned, _alone(linear, blocks, rest + start, scalars, 0.0, spans[1], size)

    return over_lanes(one, wide, count, lanes)


def _resolved(
    models: Model, modes: np.ndarray, speed: float, roots: Sequence[tuple[GaitProblem, Roots]]
) -> Iterator[Certified]:
    """The roots that converge, each on the first grid that resolves it."""
    for half in _HALVES if roots else ():
        problem = roots[0][0].with_grid(grid_for(roots[0][0].model.mechanism, half))
        grid = problem.grid
        due = [
            own._replace(points=on.resample(own.points, grid.size))
            for on, own in roots
            if on.grid.size < grid.size and len(own.lanes)
        ]
        if not due:
            continue
        lanes, guesses, leeway = end_to_end(due)
        program = functools.partial(resolve_roots, grid, np.float64(speed))
        points, nodes, found = run_each(program, *take((models, modes), lanes), guesses, leeway)
        sound, fine = found.pop("sound"), found.pop("tail") <= TAIL
        if (sound & fine).any():
            yield Certified(grid, *take((lanes, nodes, found), sound & fine))
        # One that does not converge may do so on more nodes.
        again = Roots(lanes, np.where(sound[:, None], points, guesses), leeway)
        roots = [pair for pair in roots if pair[0].grid.size >= grid.size]
        roots = [*roots, (problem, take(again, ~(sound & fine)))]


def _multipliers(
    models: Model, groups: Sequence[Certified], found: Columns, linear: Columns, growth: np.ndarray
) -> Columns:
    cycles = [(group.grid, nodes) for group in groups for nodes in group.nodes]

    def resolved(i: int, span: float) -> np.ndarray:
        (grid, nodes), model = cycles[i], take(models, i)
        program = functools.partial(
            linearised_return, GaitField(model), np.float64(_FLOQUET_TOLERANCE)
        )
        own = found["period"][i : i + 1], np.float64(span), found["size"][i]
        return by_intervals(program, 1, grid, nodes + model.origin(0.0), *own)

    grid, reached = groups[0].grid, linear.pop("reached")
    linear["image"] = np.where(reached[:, None, None], linear["image"], np.nan)
    spectra = spectrum_of(grid, linear, growth, _FLOQUET_TOLERANCE, resolved)
    logarithms, errors, _ = spectra.over_period(grid)
    return {"log_multipliers": logarithms, "multiplier_error": errors[:, 0]}


def certify_roots(
    models: Model,
    modes: np.ndarray,
    speed: float,
    roots: Sequence[tuple[GaitProblem, Roots]],
    stability: bool,
) -> list[Certified]:
    """The gaits at a signed `speed`, from the `roots` of lanes with these `models` and `modes`.

    A root that could not be resolved is left out. The columns are those of `assess`, and the `mode`
    in whose sector each gait lies.
    """
    groups = list(_resolved(models, modes, speed, roots))
    if not groups:
        return []
    grid = groups[0].grid
    lanes, start, found = end_to_end([(g.lanes, g.nodes[:, 0], g.columns) for g in groups])
    own, growth = take(models, lanes), found["divergence"] * grid.span
    # Integrate in the direction of time in which phase volume shrinks.
    spans = np.where(np.column_stack([found["expanding"], growth > 0]), -grid.span, grid.span)
    arguments = own, start, start * grid.twist, found["period"], spans, found["size"]
    returned, linear = run_each(functools.partial(integrate_gaits, stability), *arguments)
    reached = returned.pop("reached")
    found = found | {name: np.where(reached, column, np.nan) for name, column in returned.items()}
    leaves, structure = jax.tree.flatten(own)
    rows, statuses = rows_of(GaitField(take(own, 0))), []
    with np.errstate(all="ignore"):
        for i in range(len(lanes)):
            model: Any = jax.tree.unflatten(structure, [leaf[i] for leaf in leaves])
            one = {name: column[i : i + 1] for name, column in found.items()}
            statuses.append(judged(rows, model, one)["status"][0])
        if stability:
            found |= _multipliers(own, groups, found, linear, growth)
    found["status"] = np.array(statuses)
    ends = np.cumsum([len(group.lanes) for group in groups])
    return [
        group._replace(columns=take(found, slice(end - len(group.lanes), end)))
        for group, end in zip(groups, ends, strict=True)
    ]
