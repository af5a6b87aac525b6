"""Recordings cut into short segments, and the least squares that joins a motion through them.

Each segment starts from a node of its own: the state, the pose, the motors' angle, their frequency
and the parameters, all scaled. Stiff ties hold each node to the end of the segment before it.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.arrays import Record, namespace
from ..._runtime.kernels import as_one_loop, kernel
from ...mechanics.fields import pose_rate
from ...mechanics.forces.powered import powered_field
from ...mechanics.mechanism import Mechanism
from ...mechanics.planar import placed
from ...orbits.integration import across, worst_error

ROWS = 8  # in a segment
BLOCK = 8  # segments that are integrated together
_TOLERANCE, _SLOPE_TOLERANCE = 1e-6, 1e-3
_MAX_STEPS = 100  # from one row to the next
_ITERATIONS = 10
_OUTLIER = 4.0  # times the noise: the loss grows as a logarithm beyond this


class Unknowns(Record):
    """What a node means.

    Attributes:
        names, values: the parameters, and their values in the `mechanism`.
        sizes: the unit of each parameter that may have either sign. It is zero for one that stays
            positive, whose coordinate is the logarithm of its ratio to its value.
        unit: of the state and the pose.
    """

    mechanism: Mechanism
    names: tuple[str, ...] = eqx.field(static=True)
    values: Any
    sizes: Any
    unit: Any

    def parameters(self, node: Any) -> dict[str, Any]:
        """The values at a `node`, or at anything else that ends in the parameters' coordinates."""
        xp, rows = namespace(node, self), zip(self.names, self.values, self.sizes, strict=True)
        return {
            name: xp.where(size > 0, value + size * node[i], value * xp.exp(node[i]))
            for i, (name, value, size) in enumerate(rows, -len(self.names))
        }


class Segments(NamedTuple):
    """The recordings, with a first axis of segments.

    Attributes:
        steps: the time from each row to the next.
        seen: the pose, the joints, the markers' x and their y, scaled. A gap is NaN.
        markers: the body, from 0, and the point of each.
        commands: each logged motor's cubic from a row to the next, or else NaN. None if none is.
        rate: the recording's frequency, as given or as guessed.
        blind: one if the guessed heading may be off by half a turn, and otherwise zero.
        guess: of its node, with the motors' angle at zero where the recording starts.
    """

    steps: Float[np.ndarray, "segments rows"]
    seen: Float[np.ndarray, "segments rows columns"]
    markers: Float[np.ndarray, "segments markers 3"]
    commands: Any
    rate: Float[np.ndarray, " segments"]
    blind: Float[np.ndarray, " segments"]
    guess: Float[np.ndarray, "segments unknowns"]


def _following(robot: Mechanism, cubics: Array, time: Array, angle: Array, f: Array) -> Mechanism:
    """The `robot`, with each logged motor as the sine that has its command and two derivatives."""
    values, w = {}, 2 * np.pi * jax.lax.stop_gradient(f)
    for i, (motor, cubic) in enumerate(zip(robot.motors, cubics, strict=False), 1):
        q, rate, bend = (jnp.polyval(jnp.polyder(cubic, k), time) / w**k for k in range(3))
        own: dict[str, Any] = {key: 0.0 for key in motor.values if key[-1].isdigit()}
        own["angle" if motor.prescribed else "torque"] = jnp.hypot(rate, bend)
        own |= {"phase": jnp.arctan2(-bend, rate) - angle, "offset": q + bend}
        for key, value in own.items():
            values[f"motor{i}.{key}"] = jnp.where(jnp.isnan(q), motor.values[key], value)
    return robot.with_parameters(values) if values else robot


def _flow(axes: Unknowns, nodes: Array, own: Any) -> Array:
    """A block of `nodes` after each row, with their slopes: (node, row, unknown, 1 + unknown)."""
    from ...ode.integrate import Accuracy, integrate

    size, (width, count) = len(axes.unit), nodes.T.shape

    def rates(node: Array, time: Array, step: Array, rate: Array, cubics: Any = ()) -> Array:
        state, pose = (jnp.stack([node[i] * axes.unit[i] for i in range(size)])[at] for at in parts)
        angle, f = node[size], node[size + 1] * rate
        robot = axes.mechanism.with_parameters(axes.parameters(node))
        robot = _following(robot, cubics, time, angle, f)
        moving = *powered_field(robot, state, angle, f).rate, *pose_rate(robot, pose, state)
        scaled = [change * (step / unit) for change, unit in zip(moving, axes.unit, strict=True)]
        return jnp.stack([*scaled, 2 * np.pi * f * step])

    def onward(before: Array, row: Any) -> tuple[Array, Array]:
        def field(s: Array, columns: Array) -> Array:
            def scaled(y: Array) -> Array:
                return across(rates, y, s * row[0], row[0], own.rate, *row[1:])

            value, slope = jax.linearize(scaled, jnp.concatenate([columns[:, 0], fixed[:, 0]]))
            slopes = jax.vmap(slope, 1, 1)(jnp.concatenate([columns[:, 1:], fixed[:, 1:]]))
            # XLA fuses a concatenation of few parts with all before it, and cannot vectorise that.
            rows = [part for pair in zip(value[:, None], slopes, strict=True) for part in pair]
            return jnp.concatenate(rows).reshape(columns.shape)

        def run() -> Array:
            accuracy = Accuracy(tolerances, 0.0, worst_error, 1.0, 1e-9, _MAX_STEPS)
            end = integrate(field, before, (0.0, 1.0), accuracy)
            return jnp.where(end.arrived, end.state, jnp.nan)

        return (after := as_one_loop(run) if axes.mechanism.elementary else run()), after

    parts, seeds = (slice(-3), slice(-3, None)), np.eye(width)[..., None].repeat(count, 2)
    tolerances = np.append(_TOLERANCE, np.full(width, _SLOPE_TOLERANCE))[:, None]
    first, fixed = jnp.split(jnp.concatenate([nodes.T[:, None], seeds], axis=1), [size + 1])
    rows = own.steps.T, *([] if own.commands is None else [own.commands.swapaxes(0, 1)])
    return jnp.moveaxis(jax.lax.scan(onward, first, rows)[1], -1, 0)


def _columns(axes: Unknowns, markers: Array, node: Array, scaled: Array) -> Array:
    """What a recording would show of a `scaled` state and pose, with the parameters of a `node`."""
    robot, real = axes.mechanism.with_parameters(axes.parameters(node)), scaled * axes.unit
    frames = robot.frames(real[: robot.joints])[markers[:, 0].astype(int)].T
    points = jnp.stack(placed(real[-3:], *placed(frames, *markers.T[1:])[:2])[:2]) / axes.unit[-2]
    return jnp.hstack([scaled[-3:], scaled[: robot.joints], *points])


def _wrapped(values: Array, first: int, count: int) -> Array:
    """`values`, with `count` columns from the `first` as angles from -pi to pi."""
    angles = np.isin(np.arange(values.shape[-1]), first + np.arange(count))
    return values - angles * 2 * np.pi * jnp.round(values / (2 * np.pi))


def _residuals(nodes: Array, problem: tuple[Any, ...]) -> tuple[Array, Any]:
    """The weighted residuals of each segment; and its misfits, its `_columns` and its cost.

    The `problem` ends in the weights of its columns, of its ties, and of its nodes about a prior.
    """
    (axes, data, weights, ties, held, prior), starts = problem, nodes[:-1]
    frozen, size = jax.lax.stop_gradient(starts), len(axes.unit)
    blocks = jax.tree.map(lambda x: x.reshape(len(x) // BLOCK, BLOCK, *x.shape[1:]), (frozen, data))
    found = jax.lax.collapse(jax.lax.map(lambda block: _flow(axes, *block), blocks), 0, 2)
    # The flow brings its own slopes, so that the solver's products integrate nothing.
    path = found[..., 0] + jnp.einsum("nrij,nj->nri", found[..., 1:], starts - frozen)
    rows = jnp.concatenate([starts[:, None, :size], path[:, :-1, :size]], axis=1)
    observe = jax.vmap(jax.vmap(functools.partial(_columns, axes), (None, None, 0)))
    columns = observe(data.markers, starts, rows)
    misfit = _wrapped(data.seen - columns, 2, 1 + axes.mechanism.joints)
    weighted = jnp.where(jnp.isnan(data.seen), 0.0, misfit) * weights[:, None]
    gaps = _wrapped(jnp.hstack([path[:, -1], starts[:, size + 1 :]]) - nodes[1:], size - 1, 1)
    robust = _OUTLIER * jnp.arcsinh(weighted / _OUTLIER).reshape(len(starts), -1)
    residuals = jnp.hstack([ties * gaps, held * (starts - prior), robust])
    return residuals, (misfit, columns, (residuals**2).sum(axis=1))


class Iterate(NamedTuple):
    """The `nodes` that some iterations reached, with the results of `_residuals` there.

    `root` is a triangular R for which R'R is the information about the parameters' coordinates.
    """

    nodes: Any
    misfit: Any
    columns: Any
    costs: Any
    root: Any
    converged: Any


@kernel
def improve(nodes: Array, problem: tuple[Any, ...], gain: Any, bold: Any) -> Iterate:
    """Take some steps, or until a step is shorter than `gain` standard errors."""
    import optimistix as optx

    from .descent import BoldTrustRegion, ChainDescent, ChainLevenbergMarquardt, eliminated

    count, search = len(problem[0].names), BoldTrustRegion(0.5, bold=bold)
    solver = ChainLevenbergMarquardt(descent=ChainDescent(count + 2), search=search, atol=gain)
    solve: Any = functools.partial(optx.least_squares, has_aux=True, throw=False)
    found = solve(_residuals, solver, nodes, problem, max_steps=_ITERATIONS)
    root = eliminated(found.state.descent_state, 0.0)[-1, -count:, : nodes.shape[1]][:, -count:]
    short = (found.result == optx.RESULTS.successful) & (found.state.search_state.step_size >= 0.2)
    return Iterate._make([found.value, *found.state.aux, root, short])
