"""The compiled half of the certificate: its rows, for a block of cycles at once."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..kernels import as_one_loop, kernel
from ..mechanics.fields import forced_field
from ..mechanics.model import Model
from ..mechanics.split import carrier_velocity, transverse_energy
from ..orbits.factorisation import factorise
from ..orbits.fourier import Fourier
from ..orbits.integration import Block, across, flow
from ..orbits.spectral import Grid
from . import observables
from .observables import Lanes, Waves

INTEGRATION_TOLERANCE = 5e-11
"""For each step of the independent integration, relative to the size of the oscillation."""


def _backward(model: Model, grid: Grid, waves: Waves) -> Waves:
    """The same cycles, run backward in time."""
    flip = np.where(np.arange(len(waves)) < model.mechanism.joints, 1.0, -1.0)[:, None, None]
    twist = np.reshape(grid.twist, (-1, 1, 1))
    return jnp.concatenate([waves[:, :1], waves[:, :0:-1] * twist], axis=1) * flip


def _local_jacobians(model: Model, waves: Waves) -> Float[Array, "state state nodes lanes"]:
    """The Jacobian of the field in scaled states, at every node."""
    states, scale = observables.absolute(model, waves), model.scale[:, None, None]

    def rates(shift: Array) -> Array:
        moved = states + scale * shift[:, None, None]
        return across(lambda z: forced_field(model.mechanism, z, None), moved) / scale

    return jnp.moveaxis(jax.jacfwd(rates)(jnp.zeros(len(waves))), -1, 1)


def _newton_step(
    model: Model, grid: Grid, waves: Waves, period: Lanes, defect: Waves, picks: Array
) -> tuple[Waves, Lanes, Array, Array]:
    """The Newton step, in scaled nodes and log period, that a scaled `defect` by phase calls for.

    All lanes share the Jacobian of the lane `picks[0]`. Errors gather in the weakly selected
    direction, so it is tried on that direction of the other picks: their `gain` is the step found
    for each unit of true error. The last result is the anchor's mean divergence.
    """
    n, (states, size, lanes) = model.mechanism.joints, waves.shape
    waves, period = waves[..., picks], period[picks]
    local = _local_jacobians(model, waves) * period
    scaled = waves / model.scale[:, None, None]
    derivative = np.broadcast_to(Fourier(grid).coupling() * grid.samples, (states, size, size))
    kind = np.arange(states)[:, None, None]

    # The unknowns beside the nodes are the log period and a damping. The rows beside the
    # defects hold the phase and the mean speed.
    along = derivative @ observables.centred(grid, scaled)[1]
    border = jnp.stack([-along, jnp.where(kind >= n, scaled, 0.0)])
    forward = np.broadcast_to(kind[..., 0] == n, (states, size)).ravel() / size
    phase = jnp.where(kind < n, along, 0.0)[..., 0].ravel()
    rows = jnp.stack([phase / jnp.linalg.norm(phase), forward])
    inner = jnp.where(np.eye(states, dtype=bool)[:, None, :, None], derivative[:, :, None], 0.0)
    inner -= jnp.where(
        np.eye(size, dtype=bool)[:, None], local[..., 0].swapaxes(1, 2)[..., None], 0.0
    )
    inner, columns = inner.reshape(states * size, -1), border[..., 0].reshape(2, -1).T
    factors = factorise(jnp.block([[inner, columns], [rows, jnp.zeros((2, 2))]]))

    def solve(right: Array) -> Array:
        return factors.solve(jnp.pad(right.reshape(states * size, -1), ((0, 2), (0, 0))))

    weak = solve(forward)[:, 0]
    shape = weak[:-2].reshape(states, size)
    # Any damping unfolds a lane as well as its own does, so only the period's column differs.
    images = border[0] * weak[-2] - (local * shape[..., None]).sum(axis=1)
    solved = solve(jnp.concatenate([defect, images[..., 1:] - images[..., :1]], axis=-1))
    joints = weak[: n * size]
    gain = 1 + joints @ solved[: n * size, lanes:] / (joints @ joints)
    divergence = jnp.trace(local[..., 0]).mean() / period[0]
    return solved[:-2, :lanes].reshape(defect.shape), solved[-2, :lanes], gain, divergence


@functools.partial(kernel, static=("grid",))
def inspect_nodes(
    model: Model,
    grid: Grid,
    nodes: Float[Array, "lanes nodes state"],
    period: Lanes,
    mode: Any,
    picks: Any,
) -> dict[str, Array]:
    """The observables, and every row that needs no integration.

    The lanes are neighbours in one family. `picks` are one inside, the first and the last of them.
    """
    waves, scale = nodes.T, model.scale[:, None, None]
    found = observables.observe(model, grid, waves, period, mode)
    size = jnp.abs(observables.centred(grid, waves)[1] / scale).max(axis=(0, 1))

    # On twice the nodes the defect shows both the error of the solve and that of the truncation.
    states = observables.absolute(model, observables.refined(grid, waves))
    rates = across(lambda z: forced_field(model.mechanism, z, None), states)
    defect = observables.refined(grid, waves, order=1) - period * rates
    down = grid.resized(2 * grid.size).operator(grid.size)
    kept = np.broadcast_to(down, (len(waves), *down.shape[1:])) @ (defect / scale)
    cut = jnp.abs(defect / scale).max(axis=(0, 1))

    # Backward gaits are turned round, so that both signs of a speed share one Jacobian.
    backward = found["mean_speed"] < 0
    waves = jnp.where(backward, _backward(model, grid, waves), waves)
    kept = jnp.where(backward, -_backward(model, grid, kept), kept)
    step, stretch, gain, divergence = _newton_step(model, grid, waves, period, kept, picks)
    newton = jnp.maximum(jnp.abs(step).max(axis=(0, 1)) / size, jnp.abs(stretch))
    squares = observables.modal_squares(model, nodes.T)
    return found | {
        "size": size,
        "expanding": (divergence > 0) != backward,
        "rhs_defect": jnp.abs(defect).max(axis=(0, 1)) / period,
        "error_estimate": newton / jnp.clip(gain.min(), 0.5, 1.0)
        + cut / (np.pi * grid.samples * size),
        "shared": jnp.broadcast_to(jnp.all((gain > 0.5) & (gain < 3)), size.shape),
        "sector_identity": 1 - squares[mode - 1] / squares.max(axis=0),
        "minimal_period": observables.cover_distance(model, grid, nodes.T),
        "domain": observables.least_inertia(model, nodes.T),
    }


@kernel
def mean_divergence(model: Model, nodes: Float[Array, "lanes nodes state"]) -> Lanes:
    """The mean trace of the field's Jacobian over `nodes`: the rate at which phase volume grows."""
    n, states = model.mechanism.joints, observables.absolute(model, nodes.T)

    # The shape's rates are states themselves, so only the velocities add to the trace.
    def rates(shift: Array) -> Array:
        return across(lambda z: model.mechanism.acceleration(z[:n], z[n:] + shift), states)

    slopes = jax.vmap(jax.linearize(rates, jnp.zeros(len(states) - n))[1])(jnp.eye(len(states) - n))
    return jnp.trace(slopes).mean(axis=0)


def run_loop(model: Model, function: Any, *args: Any) -> Any:
    """`function(*args)`, an integration of the model's field, as fast as the mechanism allows."""
    return as_one_loop(function, *args) if model.mechanism.elementary else function(*args)


def departure_field(model: Model, start: Block, duration: Lanes, unit: Block) -> Any:
    """The field of (z - `start`) / `unit`, in a time that reaches 1 after `duration`."""

    def field(_: Array, departure: Block) -> Block:
        rates = across(lambda z: forced_field(model.mechanism, z, None), start + unit * departure)
        return rates * (duration / unit)

    return field


@kernel
def inspect_return(
    model: Model, start: Block, target: Block, duration: Lanes, size: Lanes
) -> dict[str, Array]:
    """The return rows: integrate from `start` for `duration`, and compare with `target`."""
    mechanism, n = model.mechanism, model.mechanism.joints
    unit = model.scale[:, None] * size
    field = departure_field(model, start, duration, unit)
    departure, reached, steps = run_loop(
        model, lambda y: flow(field, y, INTEGRATION_TOLERANCE), jnp.zeros_like(start)
    )
    miss = (start - target) + unit * departure
    ends = jnp.stack([target, target + miss], axis=1)
    drift = across(lambda z: carrier_velocity(mechanism, z), ends)
    stored = across(lambda z: transverse_energy(mechanism, z), ends)
    scaled = miss / unit
    carrier = slice(n, n + mechanism.carriers)
    return {
        "reached": reached,
        "steps": steps,
        "support_return": jnp.sqrt((scaled[:n] ** 2 + scaled[-n:] ** 2).sum(axis=0)),
        "carrier_return": jnp.linalg.norm((drift[:, 1] - drift[:, 0]) / unit[carrier], axis=0),
        "state_return": jnp.linalg.norm(miss, axis=0),
        # P_POE is the derivative of E_perp, so its integral is the change of E_perp.
        "poe": jnp.abs((stored[1] - stored[0]) / duration),
        "stored": stored[0] - mechanism.potential(model.modes.rest),
    }
