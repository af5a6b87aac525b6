"""What the certificate measures on the nodes of a block of cycles, as compiled programs."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.kernels import batch_last, in_blocks, kernel_per, stored
from ...mechanics.fields import forced_field
from ...mechanics.model import Model
from ...orbits.integration import PerEntry, across
from ...orbits.linearisation import Linearisation, Solver
from ...orbits.peaks import extremes, refined
from ...orbits.representations import Fourier
from ...orbits.spectral import Grid, centred, each_state
from .. import observables
from ..forces import anchoring
from ..observables import Signals


def _local_jacobians(model: Model, signals: Signals) -> Float[Array, "state state nodes batch"]:
    """The Jacobian of the field in scaled states, at every node."""
    states, scale = observables.absolute(model, signals), model.scale[:, None, None]

    def rates(shift: Array) -> Array:
        moved = states + scale * shift[:, None, None]
        return across(lambda z: forced_field(model.mechanism, z, None), moved) / scale

    return jnp.moveaxis(jax.jacfwd(rates)(jnp.zeros(len(signals))), -1, 1)


def _forward(model: Model, grid: Grid, signals: Signals, backward: Array, sign: int = 1) -> Signals:
    """Backward gaits turned round, so that both signs of a speed share one Jacobian."""
    flip = np.where(np.arange(len(signals)) < model.mechanism.joints, 1.0, -1.0)[:, None, None]
    twist = np.reshape(grid.twist, (-1, 1, 1))
    turned = jnp.concatenate([signals[:, :1], signals[:, :0:-1] * twist], axis=1) * flip
    return jnp.where(backward, sign * turned, signals)


def _shared_jacobian(
    model: Model, grid: Grid, signals: Signals, period: PerEntry
) -> tuple[Solver, Array, Array]:
    """The solver of the Newton step of the first of `signals`, in scaled nodes and log period.

    Errors gather in the weakly selected direction, so it is tried on that direction of the others:
    their `gain` is the step found for each unit of true error. The last result is the first's mean
    divergence.
    """
    n, (states, size, _) = model.mechanism.joints, signals.shape
    signals = _forward(model, grid, signals, observables.mean_speed(model, signals) < 0)
    local = _local_jacobians(model, signals) * period
    scaled = signals / model.scale[:, None, None]
    derivative = (Fourier(grid).coupling() + anchoring(model, grid)) * grid.samples
    kind = np.arange(states)[:, None]

    # The unknowns beside the nodes are the log period and a damping. The rows beside the
    # defects hold the phase and the mean speed.
    along = derivative @ centred(grid, scaled)[1]
    columns = jnp.stack([-along[..., 0], jnp.where(kind >= n, scaled[..., 0], 0.0)], axis=-1)
    forward = np.broadcast_to(kind == n, (states, size)) / size
    phase = jnp.where(kind < n, along[..., 0], 0.0)
    rows = jnp.stack([phase / jnp.linalg.norm(phase), forward])
    positions = n * model.mechanism.second_order
    parts = Linearisation(derivative, local[..., 0], columns, rows, jnp.zeros((2, 2)), positions)
    solver = parts.factorised()

    weak, (stretch, _) = _step(solver, jnp.asarray(forward)[..., None])
    # Any damping unfolds a cycle as well as its own does, so only the period's column differs.
    images = -along * stretch - (local * weak).sum(axis=1)
    changes, joints = _step(solver, images[..., 1:] - images[..., :1])[0][:n], weak[:n]
    gain = 1 + (joints * changes).sum(axis=(0, 1)) / (joints**2).sum()
    return solver, gain, jnp.trace(local[..., 0]).mean() / period[0]


def _step(solver: Solver, defects: Signals) -> tuple[Signals, Array]:
    return solver.solve(defects, jnp.zeros((2, defects.shape[-1])))


@kernel_per("grid", "natural")
def inspect_nodes(
    model: Model,
    grid: Grid,
    natural: bool,
    mode: Any,
    picks: Any,
    blocks: Any,
    nodes: Float[Array, "blocks batch nodes state"],
    period: Float[Array, "blocks batch"],
) -> dict[str, Array]:
    """The observables for so many first `blocks`, and their shape and defect if they are `natural`.

    Neighbours in one natural family also get the error estimate, from one Jacobian.
    `picks` are then one inside, the first and the last of them. With None, the cycles
    get their `truncation` instead. The `size` of a motion is that of its swing, or of its drift.
    """
    scale, whole = model.scale[:, None, None], {}
    if picks is not None:
        picked = nodes.reshape(-1, *nodes.shape[2:])[picks].T
        solver, gain, divergence = _shared_jacobian(model, grid, picked, period.ravel()[picks])
        whole["shared"] = jnp.full(len(nodes), jnp.all((gain > 0.5) & (gain < 3)))

    def inspect(nodes: Array, period: PerEntry) -> dict[str, Array]:
        signals = batch_last(nodes)
        values, slopes = refined(grid, signals)
        limits = extremes(grid, values, slopes)
        found = observables.observe(model, grid, signals, limits, period, mode)
        swing = (observables.largest(centred(grid, signals)[1]) / scale[:, 0]).max(axis=0)
        turning = 0.0 if model.drift is None else jnp.abs(model.drift / model.scale).max()
        found["size"] = size = jnp.maximum(swing, turning)
        found["oscillation"] = found["joint_ptp"] / 2 / model.scale[: model.mechanism.joints].max()
        if natural:
            squares = observables.modal_squares(model, signals)
            found["displacement"] = jnp.hypot(found["stride"], model.length * found["turn"])
            found["sector_identity"] = 1 - squares[mode - 1] / squares.max(axis=0)
            found["minimal_period"] = observables.cover_distance(model, grid, signals)
            found["domain"] = (period > 0) * observables.least_inertia(model, signals)
            # On twice the nodes the defect shows both the error of the solve and the truncation's.
            field = functools.partial(forced_field, model.mechanism, force=None)
            defect = slopes - period * across(field, observables.absolute(model, values))
            worst = observables.largest(defect)
            found["rhs_defect"] = worst.max(axis=0) / period
        if picks is None:
            truncation = grid.truncation(nodes / model.scale) * swing / (size + 1e-300)
            return found | {"truncation": truncation}

        kept = each_state(grid.projection(), defect) * (1 / scale)
        cut = (worst / scale[:, 0]).max(axis=0)

        backward = found["mean_speed"] < 0
        step, (stretch, _) = _step(solver, stored(_forward(model, grid, kept, backward, -1)))
        newton = jnp.maximum(observables.largest(step).max(axis=0) / size, jnp.abs(stretch))
        error = newton / jnp.clip(gain.min(), 0.5, 1.0) + cut / (np.pi * grid.samples * size)
        return found | {"expanding": (divergence > 0) != backward, "error_estimate": error}

    return in_blocks(inspect, blocks, nodes, period) | whole
