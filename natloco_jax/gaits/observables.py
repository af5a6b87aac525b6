"""Observables of a batch of cycles, computed from their nodes.

Arrays here have the shape (state, nodes, cycles). States are measured from the rest state,
in the user's units. Every function is pure and differentiable.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.kernels import stored
from .._runtime.trigonometry import sincos
from ..mechanics import elimination
from ..mechanics.model import Model
from ..mechanics.state import motion_of
from ..orbits.cycle import Cycle, with_drift
from ..orbits.integration import PerEntry, across
from ..orbits.peaks import extremes, refined
from ..orbits.spectral import RESOLUTIONS, Grid, each_state
from .identity import activities

Signals = Float[Array, "state nodes batch"]


def absolute(model: Model, signals: Signals) -> Signals:
    """The states themselves, from their departures from rest. With a drift they span a period."""
    phases = np.arange(signals.shape[1])[:, None] / signals.shape[1]
    return model.drifted(signals + model.origin(0.0)[:, None, None], phases)


def largest(signals: Signals) -> Float[Array, "state batch"]:
    """The greatest magnitude of each state."""
    return stored(jnp.abs(signals)).max(axis=1)


def mean_speed(model: Model, signals: Signals) -> PerEntry:
    """The mean of v."""
    return across(model.mechanism.forward_speed, absolute(model, signals)).mean(axis=0)


def displacement(model: Model, grid: Grid, signals: Signals, period: PerEntry) -> Array:
    """The rows of Delta g = (x, y, turn) over one period, in the carrier's frame at its start.

    The heading is a steady turn plus a periodic part, so each harmonic integrates in closed form.
    """
    states = absolute(model, signals)
    forward, sideways, yaw = across(
        lambda z: model.mechanism.body_velocity(*motion_of(model.mechanism, z)), states
    )
    # With half-wave symmetry the yaw rate changes sign, so the mean heading is the line of travel.
    odd = Grid(grid.size, grid.signs and (-1,))
    wobble = odd.resample(yaw, order=-1) if grid.dense else odd.operator(order=-1)[0] @ yaw
    wobble *= period
    if grid.signs is not None:
        sine, cosine = sincos(wobble)
        stride = stored(forward * cosine - sideways * sine).mean(axis=0) * period
        return jnp.stack([stride * cosine[0], -stride * sine[0], 0 * period])
    sine, cosine = sincos(wobble - wobble[0])
    x, y = forward * cosine - sideways * sine, forward * sine + sideways * cosine
    turn = yaw.mean(axis=0) * period
    angles = turn + 2 * np.pi * np.fft.fftfreq(len(yaw), 1 / len(yaw))[:, None]
    harmonics = jnp.fft.fft(x + 1j * y, axis=0) / len(yaw)
    moved = (harmonics * jnp.exp(0.5j * angles) * jnp.sinc(angles / (2 * np.pi))).sum(axis=0)
    return jnp.stack([moved.real * period, moved.imag * period, turn])


def modal_squares(model: Model, signals: Signals) -> Float[Array, "modes batch"]:
    """The `activities` of each cycle."""
    return activities(model.modes, absolute(model, signals).T).T


def cover_distance(model: Model, grid: Grid, signals: Signals) -> PerEntry:
    """The least relative distance from the joint motion to one that repeats within the period."""
    if grid.dense:
        size = round(2 * RESOLUTIONS[1] * grid.span)
        grid, signals = grid.resized(size), grid.resample(signals.T, size).T
    n, samples = model.mechanism.joints, grid.samples
    shape = signals[:n] / model.scale[:n, None, None]
    harmonics = np.arange(1, samples // 2 + 1)
    angles = 2 * np.pi * np.outer(harmonics, np.arange(samples)) / samples
    parts = each_state(grid.fold(np.concatenate([np.cos(angles), np.sin(angles)]))[:n], shape)
    power: Any = sum(part**2 for joint in parts for part in jnp.split(joint, 2))
    outside = (harmonics % harmonics[1:, None] != 0).astype(float)
    return jnp.sqrt((outside @ power).min(axis=0) / (power.sum(axis=0) + 1e-300))


def least_inertia(model: Model, signals: Signals) -> PerEntry:
    """A lower bound on the least eigenvalue of M_perp along the cycle, 1 / trace(M_perp^-1).

    It is zero if the mass matrix is not positive definite somewhere.
    """
    mechanism, n = model.mechanism, model.mechanism.joints

    def bound(shape: Array) -> Array:
        mass = elimination.lower_rows(mechanism.mass_matrix(shape))
        # The inverse of M_perp is the joints' response to their own torques.
        rates = jax.jacfwd(mechanism.shape_rates, 1)(shape, jnp.zeros(len(mass)))
        trace = sum(elimination.dot(row, elimination.solve(mass, row)) for row in rates)
        return jnp.where(jnp.stack(elimination.pivots(mass)).min() > 0, 1 / trace, 0.0)

    return across(bound, absolute(model, signals)[:n]).min(axis=0)


def observe(
    model: Model, grid: Grid, signals: Signals, limits: Any, period: PerEntry, mode: Any
) -> dict[str, Array]:
    """The observables of `gaits.csv`, and the displacement. `limits` are the `extremes`."""
    n = model.mechanism.joints
    low, high = limits
    ranges = high - low
    if model.drift is not None:
        ranges = jnp.maximum(ranges, jnp.abs(model.drift)[:, None])
    share = jnp.full_like(period, jnp.nan)
    if len(model.modes.frequencies):
        squares = modal_squares(model, signals)
        share = squares[mode - 1] / (squares.sum(axis=0) + 1e-300)
    x, y, turn = displacement(model, grid, signals, period)
    return {
        "mean_speed": mean_speed(model, signals),
        "period": period,
        "stride": jnp.hypot(x, y),
        "joint_ptp": ranges[:n].max(axis=0),
        "nonv_ptp": jnp.concatenate([ranges[:n], ranges[n + 1 :]]).max(axis=0),
        "joint_swing": (jnp.maximum(high, -low)[:n] / model.scale[:n, None]).max(axis=0),
        "sector_share": share,
        "displacement_x": x,
        "displacement_y": y,
        "turn": turn,
    }


def observe_one(model: Model, grid: Grid, nodes: Array, period: Array, mode: Any) -> dict[str, Any]:
    """`observe` for the `nodes` of one cycle, with its `cycle`, `displacement` and `amplitudes`."""
    signals = nodes.T[..., None]
    low, high = extremes(grid, *refined(grid, signals))
    seen = observe(model, grid, signals, (low, high), period[None], mode)
    found = {name: value[0] for name, value in seen.items()}
    moved = jnp.stack([found.pop(name) for name in ("displacement_x", "displacement_y", "turn")])
    return found | {
        "amplitudes": (high - low)[: model.mechanism.joints, 0] / 2,
        "displacement": moved,
        "cycle": with_drift(Cycle(grid.unfold(nodes) + model.origin(0.0), period), model.drift),
    }
