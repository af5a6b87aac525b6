"""What can be read off the nodes of cycles, for a block of lanes at once.

Arrays here have the shape (state, nodes, lanes). States are measured from the rest state, in the
user's units. Every function is pure and differentiable.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..mechanics import elimination
from ..mechanics.model import Model
from ..mechanics.split import transverse_inertia
from ..mechanics.trigonometry import sincos
from ..orbits.integration import across
from ..orbits.spectral import Grid

Lanes = Float[Array, " lanes"]
Waves = Float[Array, "state nodes lanes"]


def absolute(model: Model, waves: Waves) -> Waves:
    """The states themselves, from their departures from rest."""
    return waves + model.origin(0.0)[:, None, None]


def whole(grid: Grid, waves: Waves) -> Waves:
    """The nodes of the whole period."""
    if grid.signs is None:
        return waves
    return jnp.concatenate([waves, waves * grid.twist[:, None, None]], axis=1)


def centred(grid: Grid, waves: Waves) -> tuple[Waves, Waves]:
    """Each state's mean over the whole period, and its oscillation about that mean."""
    mean = waves.mean(axis=1, keepdims=True)
    if grid.signs is not None:
        mean *= (grid.twist > 0)[:, None, None]
    return mean, waves - mean


def refined(grid: Grid, waves: Waves, order: int = 0) -> Waves:
    """The interpolant, or a derivative by phase, on twice the nodes."""
    mean, swing = centred(grid, waves)
    operator = np.broadcast_to(
        grid.operator(2 * grid.size, order), (len(waves), 2 * grid.size, grid.size)
    )
    return operator @ swing + (0.0 if order else mean)


def mean_speed(model: Model, waves: Waves) -> Lanes:
    """The mean of v."""
    return across(model.mechanism.forward_speed, absolute(model, waves)).mean(axis=0)


def extremes(grid: Grid, waves: Waves) -> tuple[Array, Array]:
    """The true least and greatest value of each state, between the nodes too.

    Around each node of a doubled grid, the extremum of the quartic Taylor polynomial is taken.
    """
    value, *slopes = (refined(grid, waves, order) for order in range(5))
    first, second, third, fourth = jax.lax.stop_gradient(slopes)
    reach = 0.3 / grid.samples
    offset = jnp.clip(-first / jnp.where(second == 0, 1.0, second), -reach, reach)
    slope = first + offset * (second + offset / 2 * (third + offset / 3 * fourth))
    curvature = second + offset * (third + offset / 2 * fourth)
    offset = jnp.clip(offset - slope / jnp.where(curvature == 0, 1.0, curvature), -reach, reach)
    # One more Newton step that is not held fixed, so that second derivatives see the peak move.
    first, second, third, fourth = slopes
    slope = first + offset * (second + offset / 2 * (third + offset / 3 * fourth))
    offset = jnp.clip(offset - slope / jnp.where(curvature == 0, 1.0, curvature), -reach, reach)
    peak = value + offset * (
        first + offset / 2 * (second + offset / 3 * (third + offset / 4 * fourth))
    )
    low, high = peak.min(axis=1), peak.max(axis=1)
    if grid.signs is None:
        return low, high
    odd = (grid.twist < 0)[:, None]
    return jnp.where(odd, jnp.minimum(low, -high), low), jnp.where(
        odd, jnp.maximum(high, -low), high
    )


def displacement(model: Model, grid: Grid, waves: Waves, period: Lanes) -> Float[Array, "3 lanes"]:
    """Delta g = (x, y, turn) over one period, in the carrier's frame at its start.

    The heading is a steady turn plus a periodic part, so each harmonic integrates in closed form.
    """
    n = model.mechanism.joints
    states = absolute(model, whole(grid, waves))
    forward, sideways, yaw = across(lambda z: model.mechanism.body_velocity(z[:n], z[n:]), states)
    wobble = Grid(len(yaw)).operator(order=-1)[0] @ yaw * period
    sine, cosine = sincos(wobble - wobble[0])
    x, y = forward * cosine - sideways * sine, forward * sine + sideways * cosine
    if grid.signs is not None:
        return jnp.stack([x.mean(axis=0), y.mean(axis=0), 0 * period]) * period
    turn = yaw.mean(axis=0) * period
    angles = turn + 2 * np.pi * np.fft.fftfreq(len(yaw), 1 / len(yaw))[:, None]
    harmonics = jnp.fft.fft(x + 1j * y, axis=0) / len(yaw)
    moved = (harmonics * jnp.exp(0.5j * angles) * jnp.sinc(angles / (2 * np.pi))).sum(axis=0)
    return jnp.stack([moved.real * period, moved.imag * period, turn])


def modal_squares(model: Model, waves: Waves) -> Float[Array, "modes lanes"]:
    """A_j^2 for each mode."""
    modes, n = model.modes, model.mechanism.joints
    project = (modes.inertia @ modes.shapes)[:, :, None, None]
    position = sum(project[i] * waves[i] for i in range(n))
    momentum = sum(project[i] * waves[i - n] for i in range(n)) / modes.frequencies[:, None, None]
    return (position**2 + momentum**2).mean(axis=1)


def cover_distance(model: Model, grid: Grid, waves: Waves) -> Lanes:
    """The least relative distance from the joint motion to one that repeats within the period."""
    n, samples = model.mechanism.joints, grid.samples
    shape = whole(grid, waves)[:n] / model.scale[:n, None, None]
    harmonics = np.arange(1, samples // 2 + 1)
    angles = 2 * np.pi * np.outer(harmonics, np.arange(samples)) / samples
    power = ((np.cos(angles) @ shape) ** 2 + (np.sin(angles) @ shape) ** 2).sum(axis=0)
    outside = (harmonics % harmonics[1:, None] != 0).astype(float)
    return jnp.sqrt((outside @ power).min(axis=0) / (power.sum(axis=0) + 1e-300))


def least_inertia(model: Model, waves: Waves) -> Lanes:
    """A lower bound on the least eigenvalue of M_perp along the cycle, 1 / trace(M_perp^-1).

    It is zero if the mass matrix is not positive definite somewhere.
    """
    mechanism, n = model.mechanism, model.mechanism.joints

    def bound(shape: Array) -> Array:
        mass = elimination.lower_rows(mechanism.mass_matrix(shape))
        pivots = [row[-1] for row in elimination.eliminate(mass, len(mass))]
        inertia = elimination.lower_rows(transverse_inertia(mechanism, shape))
        trace = sum(elimination.solve(inertia, np.eye(n)[i])[i] for i in range(n))
        return jnp.where(jnp.stack(pivots).min() > 0, 1 / trace, 0.0)

    return across(bound, absolute(model, waves)[:n]).min(axis=0)


def observe(model: Model, grid: Grid, waves: Waves, period: Lanes, mode: Any) -> dict[str, Array]:
    """The observables of `gaits.csv`, and the displacement."""
    n = model.mechanism.joints
    low, high = extremes(grid, waves)
    ranges = high - low
    squares = modal_squares(model, waves)
    x, y, turn = displacement(model, grid, waves, period)
    return {
        "mean_speed": mean_speed(model, waves),
        "period": period,
        "stride": jnp.hypot(x, y),
        "joint_ptp": ranges[:n].max(axis=0),
        "nonv_ptp": jnp.concatenate([ranges[:n], ranges[n + 1 :]]).max(axis=0),
        "joint_swing": (jnp.maximum(high, -low)[:n] / model.scale[:n, None]).max(axis=0),
        "sector_share": squares[mode - 1] / (squares.sum(axis=0) + 1e-300),
        "displacement_x": x,
        "displacement_y": y,
        "turn": turn,
    }
