"""Floquet analysis: the nontrivial multipliers of cycles of any field.

`floquet` takes a batch of cycles on the host, and `differentiable_multipliers` takes one inside a
JAX transformation. Both integrate the variational equations, and read the result in the same way.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._runtime.arrays import namespace
from ..dynamics import Dynamics
from ..integration import across, integrate_blocks
from ..spectral import RESOLUTIONS, Grid
from . import eigenvalues, monodromy
from .eigenvalues import RESOLVED, complement, log_multipliers
from .variational import linearised_return, mean_divergence, mean_trace, trivial_directions

_SHARP = 1e-5  # a multiplier with a larger error is not known to lie on the unit circle


class Spectrum(NamedTuple):
    """Multipliers over the span of a grid, which may be half a period. A batch's axis is first.

    Attributes:
        logarithms: complex, the largest modulus first. NaN if the integration failed.
        errors: an estimate for each logarithm that is near the unit circle.
        trivial_error: how far the trivial directions are from invariant.
    """

    logarithms: np.ndarray
    errors: np.ndarray
    trivial_error: np.ndarray

    def at(self, index: int) -> "Spectrum":
        """The spectrum of one cycle of the batch."""
        return Spectrum(*(part[index] for part in self))

    def over_period(self, grid: Grid) -> "Spectrum":
        """The same over a whole period."""
        whole, errors, trivial_error = (part / grid.span for part in self)
        return Spectrum(whole.real + 1j * np.angle(np.exp(1j * whole.imag)), errors, trivial_error)

    def characteristic(self, at: float) -> Any:
        """det(monodromy - `at`), scaled to lie within 1. It is zero where a multiplier is `at`."""
        weights = 1 / (1 + np.exp(-self.logarithms.real.clip(-700, 700)))
        return np.prod(weights * np.exp(1j * self.logarithms.imag) - at * (1 - weights), -1).real

    @property
    def sides(self) -> np.ndarray:
        """1 for each multiplier outside the unit circle, -1 inside, and 0 if it is undecided."""
        growths = self.logarithms.real
        return np.where(np.abs(growths) > 3 * self.errors, np.sign(growths), 0)

    @property
    def neutral(self) -> np.ndarray:
        """Whether each is complex and on the unit circle, as those of an undamped mode are."""
        turning = np.abs(np.sin(self.logarithms.imag)) > 3 * self.errors
        return (self.sides == 0) & turning & (self.errors < _SHARP)


def _decays(dynamics: Dynamics, scalars: int) -> bool:
    """Whether it is forced and has invariants. Their decay hides the change in phase volume."""
    return not dynamics.autonomous and bool(dynamics.trivial_multipliers(scalars))


def volume_growth(dynamics: Dynamics, grid: Grid, states: Any, scalars: Any, width: int) -> Any:
    """The log of the change in phase volume over the span of `grid`, for each cycle, or NaN."""
    if _decays(dynamics, scalars.shape[1]):
        return np.full(len(states), np.nan)
    # Nodes go through in equal parts, so that one program serves every resolution.
    length = RESOLUTIONS[0]
    parts = -(-grid.size // length)
    even = grid.resized(parts * length)
    rows = grid.resample(states, even.size).reshape(-1, length, dynamics.dimension)
    phases = np.tile(even.phases[::length], len(states)), np.full(len(rows), 1 / even.samples)
    kernel = functools.partial(mean_divergence, dynamics)
    found = integrate_blocks(kernel, width, rows, scalars.repeat(parts, axis=0), *phases)
    return found["divergence"].reshape(-1, parts).mean(axis=1) * grid.span


def _gives_determinant(dynamics: Dynamics, growth: Any, kinks: bool) -> Any:
    """Whether each `volume_growth` is the log of the product of the nontrivial multipliers."""
    # Friction can take phase volume in bursts that fall between the nodes.
    return ((growth > 0) | (dynamics.autonomous or not kinks)) & (not dynamics.stabilised)


def _in_forward_time(grid: Grid, logarithms: Any, growth: Any, determinant: Any) -> Any:
    """The log multipliers, from the eigenvalues of a flow that ran backward where volume grows."""
    xp = namespace(logarithms, growth)
    volume = xp.where(determinant, -xp.abs(growth), np.nan) + 1j * np.angle(np.prod(grid.twist))
    logarithms = eigenvalues.with_liouville(logarithms, volume)
    return xp.where((growth > 0)[..., None], -logarithms[..., ::-1], logarithms)


def floquet(
    dynamics: Dynamics,
    grid: Grid,
    states: np.ndarray,
    scalars: np.ndarray,
    size: np.ndarray,
    width: int,
    tolerance: float = 1e-9,
    resolve: bool = True,
    kinks: bool = False,
) -> Spectrum:
    """The spectra of cycles whose `states` at the nodes have the shape (cycles, nodes, state).

    Each is integrated to a `tolerance` relative to its `size`, and `width` at a time: forward, or
    backward if phase volume grows. One tiny multiplier comes from that volume. To `resolve`
    several takes a matrix for each interval between the nodes.

    Cycles that may meet `kinks`, as dense ones may, go one at a time: each needs short steps at its
    own.
    """
    kinks = kinks or grid.dense
    width = 1 if kinks else width
    growth = volume_growth(dynamics, grid, states, scalars, width)
    span = np.where(growth > 0, -grid.span, grid.span)
    kernel = functools.partial(linearised_return, dynamics, np.float64(tolerance))
    found = integrate_blocks(kernel, width, states[:, 0], scalars, 0 * span, span, size)

    def resolved(i: int, span: float) -> np.ndarray:
        return by_intervals(kernel, width, grid, states[i], scalars[i], np.float64(span), size[i])

    kind = dynamics.autonomous, _gives_determinant(dynamics, growth, kinks)
    return spectrum_of(grid, found, growth, tolerance, resolved if resolve else None, *kind)


def differentiable_multipliers(
    dynamics: Dynamics,
    grid: Grid,
    states: Float[Array, "nodes state"],
    scalars: Array,
    sound: Any = True,
    tolerance: float = 1e-11,
) -> Complex[Array, " multipliers"]:
    """The log multipliers of one traced cycle over a whole period, the largest first.

    They have forward derivatives of any order. Those too far from 1 to be resolved are given as
    infinitely stable or unstable. A cycle that is not `sound` is not integrated.
    """
    twist, zero, start = np.reshape(grid.twist, (-1, 1)), jnp.zeros(1), states[0]
    hidden = np.nan if _decays(dynamics, len(scalars)) else 0.0
    if grid.dense:
        mean = mean_trace(dynamics, states[None], scalars[None], zero, 1 / grid.samples)[0]
        growth = hidden + mean * grid.span
        span = jnp.where(growth > 0, -grid.span, grid.span) * sound
        matrix = monodromy.transition_with_cycle(dynamics, start, scalars, span, tolerance) * twist
    else:
        slopes = jnp.where(sound, monodromy.slopes_along(dynamics, grid, states, scalars), 0.0)
        growth = hidden + monodromy.log_determinant(slopes)
        slopes = jnp.where(growth > 0, -slopes[::-1, ..., ::-1], slopes)
        matrix = monodromy.transition(slopes, tolerance, dynamics.stiff)
        matrix *= jnp.where(growth > 0, twist.T, twist)
    along = across(dynamics.field_at(scalars), start[:, None], zero) / dynamics.unit[:, None]
    trivial = trivial_directions(dynamics, start[:, None], scalars[:, None], zero, along)
    basis = complement(trivial)[..., 0]
    own = log_multipliers(basis.T @ dynamics.without_cyclic(matrix) @ basis)[0]
    determinant = _gives_determinant(dynamics, growth, grid.dense)
    logarithms = _in_forward_time(grid, own, growth, determinant)
    sense = jnp.where(growth > 0, -1.0, 1.0)
    far = sense * logarithms.real < 2 * np.log(RESOLVED)
    size = jnp.where(far & (far.sum() > determinant), -sense * jnp.inf, logarithms.real / grid.span)
    return jax.lax.complex(size, logarithms.imag / grid.span)


def spectrum_of(
    grid: Grid,
    found: dict[str, np.ndarray],
    growth: np.ndarray,
    tolerance: float,
    resolved: Callable[[int, float], np.ndarray] | None,
    autonomous: bool = True,
    determinant: Any = True,
) -> Spectrum:
    """The spectra from what `linearised_return` `found`, backward where the volume's `growth` is.

    `resolved(i, span)` gives the logarithms of a cycle that has several tiny multipliers, or one
    where its `growth` does not give the `determinant`.
    """
    backward = growth > 0
    span = np.where(backward, -grid.span, grid.span)
    image = np.reshape(grid.twist, (-1, 1)) * found["image"]
    matrix = found["basis"].mT @ image
    sound = np.isfinite(matrix).all(axis=(1, 2))
    matrix[~sound] = np.eye(matrix.shape[1])
    # No direction may leave the level of an invariant, and the field must come back to itself.
    along, normals = np.split(found["trivial"], [int(autonomous)], axis=2)
    misses = (normals.mT @ image, (grid.twist * found["carried"])[..., None] - along)
    trivial_error = np.maximum(*(np.abs(miss).max(axis=(1, 2), initial=0.0) for miss in misses))
    logarithms, condition = log_multipliers(matrix)
    if resolved:
        second_last = logarithms[:, max(-2, -logarithms.shape[1])]
        spread = logarithms[:, 0].real - np.where(determinant, second_last, logarithms[:, -1]).real
        for i in np.flatnonzero(sound & (spread >= -np.log(RESOLVED))):
            logarithms[i] = resolved(int(i), span[i])
    logarithms = _in_forward_time(grid, logarithms, growth, determinant)
    condition[backward] = condition[backward, ::-1]
    # Backward, the largest comes from the determinant, and so shares the error of the next.
    condition[backward, :1] = condition[backward, :2].max(axis=1, keepdims=True, initial=0.0)
    logarithms[~sound] = trivial_error[~sound] = np.nan
    errors = condition * np.maximum(trivial_error, max(tolerance * grid.span, 1e-10))[:, None]
    return Spectrum(logarithms, errors, trivial_error)


def by_intervals(
    kernel: functools.partial, width: int, grid: Grid, states: np.ndarray, *own: Any
) -> np.ndarray:
    """The log multipliers of one cycle over a signed span, from a matrix for each interval."""
    if grid.dense:
        stride = max(k for k in range(1, grid.size // RESOLUTIONS[1] + 1) if grid.size % k == 0)
        grid, states = grid.resized(grid.size // stride), states[::stride]
    scalars, span, size = (np.repeat(part[None], grid.size, axis=0) for part in own)
    start = states if span[0] > 0 else grid.reversed(states)
    intervals = start, scalars, np.sign(span) * grid.phases, span / grid.size, size
    found = integrate_blocks(kernel, width, *intervals)
    bases, twist = found["basis"], np.reshape(grid.twist, (-1, 1))
    ahead = np.concatenate([bases[1:], twist * bases[:1]])
    return eigenvalues.log_multipliers_of_product(ahead.mT @ found["image"])
