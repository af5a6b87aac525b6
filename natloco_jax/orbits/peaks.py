"""The peaks of periodic signals, between their nodes too.

Signals have the shape (signal, nodes, batch). Every function takes NumPy arrays on the host, and
is pure and differentiable under JAX.
"""

from typing import Any

import jax
import numpy as np

from .._runtime.arrays import is_traced, namespace
from .spectral import Grid, centred, each_state


def refined(grid: Grid, signals: Any) -> tuple[Any, Any]:
    """The interpolant and its derivative by phase, at the places of `Grid.refinement`."""
    mean, swing = centred(grid, signals)
    if grid.dense:
        xp, twist = namespace(signals), np.reshape(grid.twist, (-1, 1, 1))
        fine = (grid.resample(swing.T, 2 * grid.size, order).T for order in (0, 1))
        ordered = ([f[:, ::2], f[:, :1] * twist, f[:, 1::2]] for f in fine)
        values, slopes = (xp.concatenate(parts, axis=1) for parts in ordered)
    else:
        operator = np.concatenate([grid.refinement(order) for order in (0, 1)], axis=1)
        values, slopes = namespace(signals).split(each_state(operator, swing), 2, axis=1)
    return values + mean, slopes


def _stencil(grid: Grid, values: Any) -> tuple[Any, Any, Any]:
    """From `refined` values, those at the start, the middle and the end of each interval."""
    size = grid.size
    return values[:, :size], values[:, size + 1 :], values[:, 1 : size + 1]


def _turning_points(grid: Grid, values: Any, slopes: Any) -> tuple[Any, Any]:
    """The value and the place of each interval's extremum, or of an end if it has none.

    On each interval, scaled to [-1, 1], Newton's method finds the extremum of the quintic through
    the values and slopes at its ends and middle.
    """
    xp, held = namespace(values), jax.lax.stop_gradient if is_traced(values) else np.asarray
    before, c0, after = _stencil(grid, values)
    entering, c1, leaving = (part / (2 * grid.samples) for part in _stencil(grid, slopes))
    even, even_slope = (after + before) / 2 - c0, (leaving - entering) / 4
    odd, odd_slope = (after - before) / 2 - c1, (leaving + entering) / 2 - c1
    c2, c4 = 2 * even - even_slope, even_slope - even
    c3, c5 = (5 * odd - odd_slope) / 2, (odd_slope - 3 * odd) / 2

    def stepped(t: Any, slope: Any, curvature: Any) -> Any:
        # The intervals overlap, so that a peak on a node is inside one.
        return xp.clip(t - slope / xp.where(curvature == 0, 1.0, curvature), -1.2, 1.2)

    def newton(t: Any) -> Any:
        slope = c1 + t * (2 * c2 + t * (3 * c3 + t * (4 * c4 + t * 5 * c5)))
        curvature = 2 * c2 + t * (6 * c3 + t * (12 * c4 + t * 20 * c5))
        return stepped(t, slope, held(curvature))

    secant = stepped(0.0, c1, xp.where(c1 * c2 < 0, leaving - c1, c1 - entering))
    # The last step is not held fixed, so that second derivatives see the peak move.
    t = newton(held(newton(secant)))
    return c0 + t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5)))), t


def _sampled_peaks(grid: Grid, values: Any) -> Any:
    """Each sample of a dense grid, moved to the vertex of its parabola if that is within a step.

    An interpolant would overshoot beside a jump, so the parabola bends no more than its neighbours.
    """
    xp, nodes = namespace(values), values[:, : grid.size]
    twist = np.reshape(grid.twist, (-1, 1, 1))
    padded = xp.concatenate([nodes[:, -2:] * twist, nodes, nodes[:, :2] * twist], axis=1)
    bends, slope = xp.diff(padded, 2, axis=1), (padded[:, 3:-1] - padded[:, 1:-3]) / 2
    bend, least = bends[:, 1:-1], xp.minimum(abs(bends[:, :-2]), abs(bends[:, 2:]))
    turns = abs(slope) < abs(bend)
    place = xp.where(turns, slope / xp.where(turns, bend, 1.0), 0.0)
    return nodes - xp.clip(bend, -2 * least, 2 * least) * place**2 / 2


def extremes(grid: Grid, values: Any, slopes: Any) -> tuple[Any, Any]:
    """The least and the greatest value of each `refined` signal over the whole period."""
    peaks = _sampled_peaks(grid, values) if grid.dense else _turning_points(grid, values, slopes)[0]
    low, high = peaks.min(axis=1), peaks.max(axis=1)
    if grid.signs is None:
        return low, high
    xp, odd = namespace(values), (grid.twist < 0)[:, None]
    return xp.where(odd, xp.minimum(low, -high), low), xp.where(odd, xp.maximum(high, -low), high)


def extremes_of(samples: Any) -> tuple[Any, Any]:
    """`extremes` of each column of `samples`, which cover one period."""
    grid = Grid(len(samples))
    low, high = extremes(grid, *refined(grid, samples.T[..., None]))
    return low[:, 0], high[:, 0]


def peak_phases(signal: np.ndarray) -> np.ndarray:
    """When one signal is at its highest, in periods. NaN if it is constant."""
    grid, spread = Grid(len(signal)), np.ptp(signal)
    if spread <= 1e-13 * np.abs(signal).max():
        return np.full(1, np.nan)
    heights, places = map(np.ravel, _turning_points(grid, *refined(grid, signal[None, :, None])))
    highest = (heights > heights.max() - 1e-7 * spread) & (np.abs(places) < 1.2)
    return (grid.phases + (places + 1) / (2 * grid.samples))[highest]
