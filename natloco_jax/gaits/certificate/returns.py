"""What the certificate measures by an integration of its own, from each cycle's first state.

A series is compared with it at the end, and a dense cycle at every sample. A *neutral* cycle is one
of a family of every amplitude. It conserves more than its energy, declared or not. Each further
quantity gives it a multiplier of one, and makes Newton's step singular. It is usually as unstable
backward as forward, so it is integrated in segments, whose defects add up.
"""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from ..._runtime.kernels import in_blocks, kernel
from ...mechanics.mechanism import State
from ...mechanics.model import Model
from ...mechanics.split import carrier_velocity, transverse_energy
from ...orbits import integration
from ...orbits.cycle import Cycles
from ...orbits.floquet.analysis import Spectrum
from ...orbits.floquet.eigenvalues import block_cyclic, log_multipliers, log_multipliers_of_product
from ...orbits.floquet.variational import linearised_return
from ...orbits.integration import Block, PerEntry, across, integrate_blocks
from ...orbits.spectral import Grid
from ...tables import Columns
from ..forces import Force, GaitField, Scalars
from .rows import TOLERANCE

_TOLERANCE = 5e-11  # for each step, relative to the size of the oscillation
_DRIVEN_TOLERANCE = 2e-12  # the work is a small difference of large powers
_DENSE_TOLERANCE = 1e-14  # at a kink, a step's error can be many times its estimate

_SEGMENTS = 16  # in a period
_STEP = 1e-14  # the tolerance of each step of the integration
_UNIT = 1e-9  # a multiplier this near to one belongs to a conserved quantity
_DRIFT = 1e-11  # of which this share of the oscillation may be lost in a period, as round-off


@kernel
def inspect_return(
    dynamics: GaitField,
    blocks: Any,
    path: Float[Array, "blocks batch samples state"],
    scalars: Float[Array, "blocks batch scalars"],
    span: Float[Array, "blocks batch"],
    size: Float[Array, "blocks batch"],
) -> dict[str, Array]:
    """Integrate the first state of `path` over a signed `span` of phase, to compare with its last.

    A defect over half a period is met twice in a whole one, and so is a work. If the path has
    states between its ends, this adds the last `miss`, and how far each state ever gets `astray`.
    """
    one = functools.partial(_return, dynamics)
    return in_blocks(one, blocks, jnp.moveaxis(path, 1, -1), scalars.mT, span, size)


def _return(
    dynamics: GaitField, path: Array, scalars: Block, span: PerEntry, size: PerEntry
) -> dict[str, Array]:
    start, target, sampled = path[0], path[-1], len(path) > 2
    model, states, driven = dynamics.model, len(start), not dynamics.autonomous

    def rates(scalars: Array, y: Array, phase: Array) -> Array:
        arguments = scalars, y[:states], phase
        return jnp.stack([*dynamics.field(*arguments), *dynamics.powers(*arguments)])

    # The work that is put in, and that which is lost, are two more states of a driven gait.
    works = [model.mass * (model.speed * size) ** 2] * 2 * driven
    unit = jnp.vstack([model.scale[:, None] * size, *works])
    origin = jnp.pad(start, ((0, 2 * driven), (0, 0)))
    field = integration.departure_field(rates, origin, scalars, 0 * span, span, unit)
    tolerance, zero = _DRIVEN_TOLERANCE if driven else _TOLERANCE, jnp.zeros_like(origin)
    if sampled:
        ended = integration.sampled_flow(
            field, zero, _DENSE_TOLERANCE, len(path) - 1, dynamics.stiff
        )
    else:
        ended = integration.cycle_flow(dynamics, field, zero, tolerance)
    departure, reached, steps = ended
    change, found = unit * departure, {"reached": reached, "steps": steps.astype(float)}
    if sampled:
        misses, change = (start - path[1:]) + change[:, :states], change[-1]
        found |= {"miss": misses[-1].T, "astray": jnp.abs(misses).max(axis=0).T}
    miss = (start - target) + change[:states]
    found["state_return"] = jnp.linalg.norm(miss, axis=0) / jnp.abs(span)
    if driven:
        work, lost = change[-2:] / span
        return found | {"work": work, "lost": lost, "work_balance": abs(work - lost)}
    return found | _split_return(model, target, miss, unit, jnp.abs(span), scalars[0])


def _split_return(
    model: Model, target: Block, miss: Block, unit: Block, span: PerEntry, period: PerEntry
) -> dict[str, Array]:
    """The paper's rows: the returns of the oscillator and of the carrier, and their exchange."""
    mechanism, n = model.mechanism, model.mechanism.joints
    ends = jnp.stack([target, target + miss], axis=1)
    drift = across(lambda z: carrier_velocity(mechanism, z), ends)
    energy = across(lambda z: transverse_energy(mechanism, z), ends)
    scaled, carrier = miss / unit, slice(n, n + mechanism.carriers)
    support = jnp.concatenate([scaled[:n], scaled[carrier.stop :]])
    moved = (drift[:, 1] - drift[:, 0]) / unit[carrier]
    return {
        "support_return": jnp.linalg.norm(support, axis=0) / span,
        "carrier_return": jnp.linalg.norm(moved, axis=0) / span,
        # P_POE is the derivative of E_perp, so its integral is the change of E_perp.
        "poe": jnp.abs((energy[1] - energy[0]) / (span * period)),
        "stored": energy[0] - mechanism.potential(model.modes.rest),
    }


def _newton_step(found: Columns, twist: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """The size of the change to the first state that would close a scaled `miss`, and its slip.

    `found` is the linearised return. The slip along the cycle is what the period would take up.
    """
    basis, image = found["basis"], twist[:, None] * found["image"]
    miss = (twist * miss)[..., None]
    matrix = np.eye(basis.shape[-1]) - basis.mT @ image  # It may be singular, or NaN.
    step = np.linalg.pinv(np.nan_to_num(matrix), rcond=0.0) @ basis.mT @ miss
    slip = found["trivial"][..., :1].mT @ (miss + image @ step)
    return np.maximum(np.abs(basis @ step).max(axis=(1, 2)), np.abs(slip[:, 0, 0]))


def path_of(model: Model, cycles: Cycles, span: np.ndarray, parts: int = 1) -> np.ndarray:
    """The states of each cycle at both ends of so many equal `parts` of its signed `span`."""
    grid, nodes = cycles.grid.resized(parts), cycles.nodes[:, :: cycles.grid.size // parts]
    ordered = np.where(span[:, None, None] < 0, grid.reversed(nodes), nodes)
    return model.origin(0.0) + np.concatenate([ordered, nodes[:, :1] * grid.twist], axis=1)


def inspect_dense(dynamics: GaitField, cycles: Cycles, span: np.ndarray, size: Any) -> Columns:
    """The returns over a signed `span`, and what stands in for the defect and the truncation.

    No series gives those for a dense cycle. So they are the farthest that any of its nodes lies
    from the integration of the first.
    """
    grid, scalars, scale = cycles.grid, cycles.scalars, dynamics.model.scale
    path = path_of(dynamics.model, cycles, span, grid.size)
    kernel = functools.partial(inspect_return, dynamics)
    found = integrate_blocks(kernel, 1, path, scalars, span, size)
    found["truncation"] = (found["astray"] / scale).max(axis=1) / size
    if not dynamics.autonomous:
        return found
    # As a rate, on the scale at which the row's tolerance is that of a return.
    found["rhs_defect"] = 20 * np.pi * found["astray"].max(axis=1) / np.abs(scalars[:, 0])
    kernel = functools.partial(linearised_return, dynamics, np.float64(1e-9))
    sound = np.where(np.isnan(found["state_return"]), np.nan, size)
    linear = integrate_blocks(kernel, 1, path[:, 0], scalars, 0 * span, span, sound)
    step = _newton_step(linear, grid.twist * np.ones(len(scale)), found["miss"] / scale)
    return found | {"error_estimate": step / size + found["truncation"]}


class _Undeclared(Force):
    """No force. It leaves out what a mechanism declares beside its energy and its slips."""

    def invariants(self, model: Model, scalars: Scalars, state: State, phase: Array) -> Array:
        mechanism, every = model.mechanism, super().invariants(model, scalars, state, phase)
        declared = len(mechanism.conserved(state))
        return jnp.concatenate([every[:1], mechanism.slips(state), every[declared:]])


def _deflated(factors: np.ndarray, misses: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The `factors` of a monodromy matrix and their `misses`, within a level of what they conserve.

    The gradient of a conserved quantity, at the start of each factor, is a left null vector of
    their cyclic matrix less the identity. The last result is the error that its drift amounts to.

    A drift is an exchange that no amplitude mends, so it must be round-off. But what is left may
    have a multiplier of one again, in a Jordan block, and that drift is an error like any other.
    """
    error, weight = 0.0, TOLERANCE / _DRIFT
    while factors.size:
        count, size, _ = factors.shape
        left, values, _ = np.linalg.svd(block_cyclic(factors) - np.eye(count * size))
        normals = left.reshape(count, size, -1)[..., values * count < _UNIT][..., -size:]
        if not normals.size:
            break
        drift = np.einsum("ijk,ij->k", np.roll(normals, -1, axis=0), misses) * np.sqrt(count)
        error, weight = error + weight * np.abs(drift).max(), 1.0
        bases = np.linalg.svd(normals)[0][..., len(drift) :]
        ahead = np.roll(bases, -1, axis=0).mT
        factors, misses = ahead @ factors @ bases, (ahead @ misses[..., None])[..., 0]
    return factors, misses, error


def _analysed(grid: Grid, factors: np.ndarray, misses: np.ndarray) -> tuple[float, np.ndarray]:
    """The error of one cycle, and the `factors` that are left for its nontrivial multipliers."""
    factors, misses, error = _deflated(factors, misses)
    if factors.size:
        matrix = np.eye(misses.size) - block_cyclic(factors)
        error += np.abs(scipy.linalg.lstsq(matrix, np.roll(misses, 1, axis=0).ravel())[0]).max()
    if grid.signs is not None:  # What the mirror reverses has the multiplier -1 in half a period.
        flip = np.where(np.arange(len(factors)) == 0, -1.0, 1.0)[:, None, None]
        factors = flip * _deflated(flip * factors, misses)[0]
    return error / grid.span, factors


def _integrated(kernel: Any, width: int, *segments: np.ndarray) -> Columns:
    """`integrate_blocks`, for arrays whose first two axes are the cycle and its segment."""
    found = integrate_blocks(kernel, width, *map(np.concatenate, segments))
    return {name: x.reshape(*segments[0].shape[:2], *x.shape[1:]) for name, x in found.items()}


def _linearised(dynamics: GaitField, grid: Grid, width: int, *segments: np.ndarray) -> list[Any]:
    """For each cycle: a matrix and a miss for each segment, and the defect of what is trivial."""
    ends, scalars, span, size = segments
    kernel = functools.partial(linearised_return, dynamics, np.float64(_STEP))
    found = _integrated(kernel, width, ends[:, :, 0], scalars, 0 * span, span, size)
    ahead, trivial = (np.roll(found[name], -1, axis=1) for name in ("basis", "trivial"))
    for part in (ahead, trivial):
        part[:, -1] *= np.reshape(grid.twist, (-1, 1))
    miss = (ends[:, :, 0] - ends[:, :, 1]) / (dynamics.unit * size[..., None]) + found["moved"]
    defect = np.abs(trivial[..., 1:].mT @ found["image"]).max(axis=(1, 2, 3), initial=0.0)
    defect = np.where(np.isfinite(found["image"] + ahead).all(axis=(1, 2, 3)), defect, np.nan)
    factors, misses = ahead.mT @ found["image"], (ahead.mT @ miss[..., None])[..., 0]
    return list(zip(factors, misses, defect, strict=True))


def inspect_neutral(
    dynamics: GaitField, cycles: Cycles, span: np.ndarray, size: np.ndarray, width: int
) -> tuple[Columns, Spectrum]:
    """The returns over a signed `span`, the error, and the multipliers.

    Of the `trivial_multipliers` that are counted, each that was not declared leaves a NaN at the
    end of the logarithms. Where no multiplier is left, a one stands for them.
    """
    dynamics = dataclasses.replace(dynamics, neutral=False)
    model, grid, scalars = dynamics.model, cycles.grid, cycles.scalars
    count = math.gcd(grid.size, round(_SEGMENTS * grid.span))
    path = path_of(model, cycles, span, count)
    ends = np.stack([path[:, :-1], path[:, 1:]], axis=2)
    segments = [ends, *(np.repeat(x[:, None], count, 1) for x in (scalars, span / count, size))]
    if grid.dense:
        found = inspect_dense(dynamics, cycles, span, size)
    else:
        found = _integrated(functools.partial(inspect_return, dynamics), width, *segments)
        found = {name: part.mean(axis=1) for name, part in found.items()}
        found["truncation"] = grid.truncation(cycles.nodes / model.scale)

    entries = _linearised(dynamics, grid, width, *segments)
    # A declared quantity may have no gradient, as the size of a momentum of zero has none.
    again = np.flatnonzero([not entry[2] < _UNIT for entry in entries] & np.isfinite(found["poe"]))
    if len(again):
        plain = dataclasses.replace(dynamics, force=_Undeclared())
        redone = _linearised(plain, grid, width, *(part[again] for part in segments))
        for entry, parts in zip(again.tolist(), redone, strict=True):
            entries[entry] = parts

    most = max(dynamics.dimension - dynamics.trivial_multipliers(scalars.shape[1]), 1)
    logarithms = np.full((len(span), most), np.nan, complex)
    error, kept, spread = np.full((3, len(span)), np.nan)
    for entry, (factors, misses, defect) in enumerate(entries):
        if np.isfinite(defect):
            error[entry], left = _analysed(grid, factors, misses)
            kept[entry], values, condition = dynamics.dimension - left.shape[1], [0j], 1.0
            if left.size:
                values = np.sign(span[entry]) * log_multipliers_of_product(left)
                values = values[np.argsort(-values.real, kind="stable")][:most]
                condition = log_multipliers(block_cyclic(left))[1].max()
            logarithms[entry, : len(values)] = values
            spread[entry] = condition * max(count * defect, 1e-10)
    found |= {"error_estimate": error + found["truncation"], "trivial_multipliers": kept}
    return found, Spectrum(logarithms, spread[:, None], np.array([entry[2] for entry in entries]))
