"""Steady motion at a given speed, straight or round a circle, and the small swings about it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize
from jaxtyping import Array

from ...mechanics.model import Model
from ..forces import Unfolding
from ..states import along

_CRAWL = 0.02
_FACTOR = 1.3  # between one speed and the next, on the way up from a crawl
_PER_DECADE = 16


class Swing(NamedTuple):
    """The small motion Re(`vector` exp(i `frequency` t)), which an artificial `damping` holds.

    All are scaled, as the search's unknowns are.
    """

    frequency: float
    damping: float
    vector: np.ndarray


class Steady(NamedTuple):
    """A motion at one shape and velocity. The Jacobians are in the model's scaled states and time.

    Attributes:
        state: in the user's units.
        turning: its yaw rate.
        slopes: the Jacobian of the free mechanism.
        damping: what each unit of artificial damping adds to that.
    """

    state: np.ndarray
    turning: float
    slopes: np.ndarray
    damping: np.ndarray

    @property
    def growth(self) -> float:
        """That of its least stable disturbance, in scaled time. Round-off counts as none."""
        values = np.linalg.eigvals(self.slopes)
        # A repeated zero, as of a joint with no stiffness, is known to half the digits.
        values = values[np.abs(values) > 1e-7 * np.abs(self.slopes).max()]
        return float(values.real.max(initial=0.0))

    def swings(self, count: int) -> list[Swing]:
        """Every Hopf point that some damping of either sign gives it, in `count` moving joints."""
        rate, unit = np.abs(np.linalg.eigvals(self.slopes)).max(), np.eye(len(self.state))
        if not count or not rate:
            return []

        def dampings(log_frequency: float) -> np.ndarray:
            """Those, all complex, under which the mechanism swings at a frequency."""
            pencil = 1j * np.exp(log_frequency) * unit - self.slopes, self.damping
            values = scipy.linalg.eigvals(*pencil, check_finite=False)
            values = values[np.argsort(np.abs(values))[:count]]
            return np.nan_to_num(values[np.argsort(values.imag)], posinf=1e150, neginf=-1e150)

        logs = np.log(rate * np.logspace(-6.01, 1.5, round(7.5 * _PER_DECADE)))
        above = np.array([dampings(log).imag > 0 for log in logs])
        found: list[Swing] = []
        for step, rank in zip(*np.nonzero(above[:-1] != above[1:]), strict=True):
            root = scipy.optimize.brentq(
                lambda log, rank: dampings(log)[rank].imag, *logs[step : step + 2], (rank,), 1e-13
            )
            frequency, damping = np.exp(root), dampings(root)[rank]
            # The sign also changes at a pole.
            if abs(damping.imag) < 1e-6 * frequency and abs(damping) < 1e6 * rate:
                matrix = self.slopes + damping.real * self.damping - 1j * frequency * unit
                twins = sum(abs(other.frequency / frequency - 1) < 1e-9 for other in found)
                vector = np.linalg.svd(matrix)[2][-1 - twins].conj()
                found.append(Swing(frequency, damping.real, vector))
        return found


def _linearised(model: Model, point: Array) -> Array:
    """The scaled field, forward speed and yaw rate, and in further columns their slopes.

    `point` is a state and then an artificial damping, of the joints alone.
    """
    mechanism, n = model.mechanism, model.mechanism.joints

    def values(change: Array) -> tuple[Array, Array]:
        z = point[:-1] + model.scale * change
        rate = Unfolding().rate(model, {"damping": point[-1]}, z, 0 * point[-1])
        more = mechanism.forward_speed(z) / model.speed, mechanism.body_velocity(z[:n], z[n:])[2]
        return (jnp.append(rate / (model.scale * model.frequency), jnp.stack(more)),) * 2

    slopes, value = jax.jacfwd(values, has_aux=True)(jnp.zeros(len(model.scale)))
    return jnp.column_stack([value, slopes])


def scaled_slopes(model: Model, states: np.ndarray) -> np.ndarray:
    """The Jacobian of the free mechanism at each of `states`, in scaled states and time."""
    return along(_linearised, model, np.pad(states, ((0, 0), (0, 1))))[:, :-2, 1:]


def _settled(model: Model, state: np.ndarray, speed: float) -> Steady | None:
    """The steady motion nearest to `state`, by Newton's method with the least steps."""
    for _ in range(25):
        free, damped = along(_linearised, model, np.column_stack([[state] * 2, [0.0, 1.0]]))
        if not np.isfinite(free + damped).all():
            return None
        miss, slopes = free[:-1, 0].copy(), free[:-1, 1:]
        miss[-1] -= speed / model.speed
        size = np.abs(slopes).max() * max(speed / model.speed, 1.0)
        if np.abs(miss).max() <= 1e-13 * size:
            turning = float(free[-1, 0]) if abs(free[-1, 0]) * model.length > 1e-9 * speed else 0.0
            return Steady(state, turning, slopes[:-1], (damped - free)[:-2, 1:])
        step = np.linalg.lstsq(slopes, miss, rcond=1e-12)[0]
        state = state - model.scale * step / max(
            1.0, 5 * np.abs(step[: len(model.modes.rest)]).max()
        )
    return None


@functools.lru_cache(maxsize=64)
def steady_motion(
    model: Model, speed: float, rest: tuple[float, ...] | None = None
) -> Steady | None:
    """The steady motion at a positive `speed` to which a crawl leads, if any.

    The crawl is in the model's rest shape, or else in this `rest`.
    """
    n, crawl = model.mechanism.joints, min(speed, _CRAWL * model.speed)
    now = speed if model.mechanism.mirrored and not rest else crawl
    state = model.origin(now)
    state[:n] = rest or state[:n]
    steady = _settled(model, state, now)
    while steady is not None and now < speed:
        straight = np.allclose(steady.state, model.origin(now), rtol=1e-12, atol=1e-14)
        before, now = now, speed if straight else min(speed, _FACTOR * now)
        steady = _settled(model, np.append(steady.state[:n], steady.state[n:] * now / before), now)
    return steady
