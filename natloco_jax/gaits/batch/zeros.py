"""Where the exchange on a stretch of a backbone reaches zero, inside a compiled program."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

BEHIND = 2
"""The points before a stretch that its interpolation also uses."""

_SAMPLES = np.linspace(0.0, 1.0, 33)


class Suspects(NamedTuple):
    """For each step: whether the exchange `crosses` zero, and at which `arclength`, or whether it
    `dips` so near to zero that it may hide a pair."""

    crosses: Bool[Array, " steps"]
    arclength: Float[Array, " steps"]
    dips: Bool[Array, " steps"]


def _cubics(knots: Array, values: Array, first: Array, places: Array) -> Array:
    """For each row of `places`, the cubic through the four knots from its `first`."""
    x, y = ([array[first + i][:, None] for i in range(4)] for array in (knots, values))
    for order in range(1, 4):
        y[order:] = [(y[i] - y[i - 1]) / (x[i] - x[i - order]) for i in range(order, 4)]
    return y[0] + (places - x[0]) * (y[1] + (places - x[1]) * (y[2] + (places - x[2]) * y[3]))


def suspects(knots: Array, values: Array, low: Array, high: Array) -> Suspects:
    """Those of the steps after the points `BEHIND`. Only the knots from `low` to `high` count.

    There must be four of them, or no step is suspect.
    """
    steps = np.arange(BEHIND, len(knots) - 1)
    real = (high > steps + 1) & (high - low >= 4)
    before, after, width = values[BEHIND:-1], values[BEHIND + 1 :], jnp.diff(knots)[BEHIND:]
    places = knots[BEHIND:-1, None] + width[:, None] * _SAMPLES
    between = _cubics(knots, values, jnp.clip(steps - 1, low, high - 4), places)
    between *= jnp.where(before < 0, -1.0, 1.0)[:, None]
    crosses = real & ((before < 0) != (after < 0))

    near, far = between[:, :-1], between[:, 1:]
    shares = _SAMPLES[:-1] + _SAMPLES[1] * near / (near - far)
    share = jnp.where((near >= 0) & (far < 0), shares, 1.0).min(axis=1)
    lowest, ends = between.min(axis=1), jnp.abs(jnp.stack([before, after]))
    dips = (lowest < 0.05 * ends.max(axis=0)) & (lowest < 0.999 * ends.min(axis=0))
    return Suspects(crosses, knots[BEHIND:-1] + width * share, real & dips & ~crosses)
