"""The two symmetries that every peer uses, and the stability of a half-period solution.

Half a period on, v is the same and every other state has changed sign, so half a period is solved.
Time reversal maps the gait at speed -V onto the one at V, so only forward gaits are solved, in the
direction in which the yaw mode contracts.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from .equations import chain_equations
from .problem import Array, ChainSpec, Family, Job


def half_wave_signs(chain: ChainSpec) -> Array:
    signs = -np.ones(chain.dimension)
    signs[chain.joints] = 1.0
    return signs


def start_cycle(job: Job, phases: Array) -> Array:
    """The start gait at the given fractions of its period, with the surge in place of v."""
    samples = len(job.start.states)
    harmonics = np.fft.fftfreq(samples, 1 / samples)
    spectrum = np.fft.fft(job.start.states, axis=0) / samples
    states = (np.exp(2j * np.pi * np.outer(phases, harmonics)) @ spectrum).real
    states[:, job.chain.joints] -= job.start.mean_speed + _recoil(job.chain)(*states.T, 0.0, 0.0)[0]
    return states


@cache
def _recoil(chain: ChainSpec) -> Callable[..., list[Any]]:
    equations = chain_equations(chain)
    return equations.function([equations.recoil], "numpy")


def speed_scale(job: Job) -> float:
    """Reach times frequency. A family changes about evenly in asinh(speed / scale)."""
    reach = sum(job.chain.length) + abs(job.chain.com[-1])
    return 2 * np.pi * reach / job.start.period


def forward_speeds(speeds: Array) -> Array:
    """The distinct nonzero magnitudes, ascending; those equal to round-off count once."""
    magnitudes = np.unique(_magnitudes(speeds))
    return magnitudes[magnitudes > 0]


def in_request_order(job: Job, periods: Array, multipliers: Array | None) -> Family:
    """Spread results at `forward_speeds(job.speeds)` over the requested speeds."""
    index = np.searchsorted(forward_speeds(job.speeds), _magnitudes(job.speeds))
    index[_magnitudes(job.speeds) == 0] = -1
    if multipliers is not None:
        multipliers = np.where(job.speeds > 0, np.append(multipliers, np.nan)[index], np.nan)
    return Family(np.append(periods, np.nan)[index], multipliers)


def _magnitudes(speeds: Array) -> Array:
    return np.abs(speeds).round(12)


@cache
def trivial_directions(chain: ChainSpec, varied: tuple[int, ...] = ()) -> Callable[..., list[Any]]:
    """The field followed by the energy gradient, as one NumPy function."""
    equations = chain_equations(chain, varied)
    (gradient,) = equations.program.jacobian([equations.energy], equations.state)
    return equations.function([*equations.rates, *gradient], "numpy")


def max_multipliers(
    chain: ChainSpec,
    speeds: Array,
    states: Array,
    half_maps: Array,
    varied: Mapping[int, Array] = {},
) -> Array:
    """The largest nontrivial modulus, from the derivative of the flow over half a period.

    The two trivial multipliers form a Jordan block, which an error e splits by sqrt(e): further
    than the slow multipliers lie from 1. So their directions are projected out beforehand.
    `varied` has each gait's own value of some of the chain's `coefficients`.
    """
    result = np.full(len(speeds), np.nan)
    solved = np.isfinite(half_maps).all(axis=(1, 2)) & np.isfinite(states).all(axis=1)
    own = (column[solved] for column in varied.values())
    values = trivial_directions(chain, tuple(varied))(*states[solved].T, speeds[solved], 0.0, *own)
    trivial = np.stack(np.broadcast_arrays(*values), axis=1).reshape(-1, 2, chain.dimension)
    trivial /= np.linalg.norm(trivial, axis=2, keepdims=True)
    projector = np.eye(chain.dimension) - trivial.transpose(0, 2, 1) @ trivial
    reduced = projector @ (half_wave_signs(chain)[:, None] * half_maps[solved]) @ projector
    result[solved] = np.abs(np.linalg.eigvals(reduced)).max(axis=1) ** 2
    return result
