"""What a cycle asks of the mechanism's own motors."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.batches import run_blocks
from .._runtime.kernels import in_blocks, kernel_per
from ..gaits.forces import Scalars
from ..gaits.observables import displacement
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model, scales_of
from ..mechanics.rest import linkage_at
from ..orbits.cycle import Cycles, periodic_part
from ..orbits.integration import across
from ..orbits.orbit import Orbit
from ..orbits.peaks import extremes, refined
from ..orbits.spectral import Grid
from ..tables import Columns, joined
from .motor_problem import SCALARS, MotorProblem, OwnMotors, Powered, whole_grid

_WIDTH, _BLOCK = 512, 32


def effort(
    model: Model, force: Powered, grid: Grid, nodes: Array, named: Scalars
) -> dict[str, Array]:
    """The speeds, the work, the cost of transport and the torques' peaks, from the `nodes`.

    They are departures from rest. It is pure, and can be differentiated.
    """

    def at(state: Array, phase: Array) -> Array:
        found = force.powered(model, named, state, phase)
        forward = model.mechanism.forward_speed(model.drifted(state, phase))
        return jnp.stack([forward, found.input_power, *found.torques])

    values = across(at, (nodes + model.origin(0.0)).T, jnp.asarray(grid.phases))
    work = values[1].mean() * named["period"]
    stride = jnp.hypot(*displacement(model, grid, nodes.T[..., None], named["period"][None])[:2, 0])
    # With half-wave symmetry each torque changes sign.
    own = Grid(grid.size, grid.signs and (-1,) * (len(values) - 2))
    low, high = extremes(own, *refined(own, values[2:, :, None]))
    peaks = jnp.maximum(high, -low)[:, 0]
    return {
        "speed": stride / named["period"],
        "mean_speed": values[0].mean(),
        "work": work,
        "cost_of_transport": work / (model.mass * stride),
        "peak_torques": peaks,
        "torque": peaks.max(),
    }


@kernel_per("grid")
def _efforts(
    model: Model, grid: Grid, blocks: Any, nodes: Array, scalars: Array
) -> dict[str, Array]:
    def one(nodes: Array, scalars: Array) -> dict[str, Array]:
        return effort(model, OwnMotors(), grid, nodes, dict(zip(SCALARS, scalars, strict=True)))

    return in_blocks(jax.vmap(one), blocks, nodes, scalars)


def efforts(model: Model, cycles: Cycles) -> Columns:
    """`effort` for any number of `cycles`."""
    own = functools.partial(_efforts, model, cycles.grid)
    width = 1 if cycles.grid.dense else _WIDTH
    parts = (cycles.take(slice(i, i + width)) for i in range(0, len(cycles.entries), width))
    return joined([run_blocks(own, (part.nodes, part.scalars), width, _BLOCK) for part in parts])


def cycles_of(problem: MotorProblem, points: np.ndarray) -> Cycles:
    """The nodes of `points` in the user's units, as the certificate and `efforts` take them."""
    nodes, scalars = problem.split(points)
    named = problem.named(scalars[:, None])
    period, scale = problem.period(named), problem.scale_at(named)
    grid = whole_grid(problem.model.mechanism, problem.grid)
    whole = problem.completed(nodes, named, grid.span)
    more = (np.full(len(points), problem.fixed["periods"]),)
    return Cycles(np.arange(len(points)), grid, whole * scale, period[:, 0], more)


def orbit_effort(orbit: Orbit) -> dict[str, Any]:
    """`effort` for one solution, on all its samples if it was solved by shooting."""
    problem = orbit.problem
    cycles = cycles_of(problem, orbit.point[None])
    if problem.by_shooting:
        nodes = periodic_part(problem.cycle(orbit.point)).states - problem.model.origin(0.0)
        grid = whole_grid(problem.model.mechanism, problem.sample_grid)
        cycles = cycles._replace(grid=grid, nodes=nodes[None, : grid.size])
    return {name: column[0] for name, column in efforts(problem.model, cycles).items()}


def linear_frequencies(mechanism: Mechanism) -> np.ndarray:
    """The frequencies of small lossless motions, with the prescribed joints held still."""
    if mechanism.massless:
        return np.zeros(0)
    model, held = scales_of(mechanism), {m.joint - 1: m for m in mechanism.motors if m.prescribed}
    shape = [held[j].offset if j in held else rest for j, rest in enumerate(model.modes.rest)]
    own = linkage_at(model.mechanism, np.array(shape))
    basis = own._replace(slips=np.vstack([own.slips, own.rates[list(held)]])).basis
    turning = own.rates @ basis / model.scale[: len(shape), None]
    squares = np.linalg.eigvalsh(turning.T @ own.stiffness @ turning)
    return np.sqrt(squares[squares > 1e-12 * np.abs(squares).max(initial=0.0)]) / (2 * np.pi)
