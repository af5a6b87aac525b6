"""What a backbone swings about: a stable rest of the springs, or a steady motion near one."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize
from jaxtyping import Array

from ..._runtime.kernels import kernel
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model
from ...mechanics.rest import is_stable, nearest_minimum, springs_at
from ..forces import Unfolding
from ..states import along

_SLOW = 0.02  # of the natural speed
_FACTOR = 1.3  # between one speed and the next, on the way up from the slowest
_PER_DECADE = 16  # frequencies at which a Hopf point is bracketed
_FIRST_RADIUS = 0.2  # of the trust region, in scaled states

_RAYS, _RADII = 32, 8  # of the shapes at which the springs are sampled
_DESCENTS = 24
_MOST = 7

Rest = tuple[float, ...] | None
"""A shape at which the springs rest, or None for the model's own."""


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
        """The growth rate of its least stable disturbance, in scaled time, or 0 if none grows."""
        values = np.linalg.eigvals(self.slopes)
        # A repeated zero, as of a joint with no stiffness, is known to half the digits.
        values = values[np.abs(values) > 1e-7 * np.abs(self.slopes).max()]
        return float(values.real.max(initial=0.0))

    def swing_growth(self, frequency: float, damping: float) -> float:
        """The exact growth rate, in scaled time, of the small swing that this `damping` holds.

        It is the real part of an eigenvalue, which is followed from the imaginary axis as the
        damping is taken away. NaN if the swing is not a linear one.
        """
        shares, own = np.linspace(1.0, 0.0, 17)[:, None, None], 1j * frequency
        spectra = np.linalg.eigvals(self.slopes + shares * damping * self.damping)
        if np.abs(spectra[0] - own).min() > 0.01 * frequency:
            return np.nan
        for spectrum in spectra:
            pair = spectrum[np.argsort(np.abs(spectrum - own))[:2]]
            # An overdamped swing has two real eigenvalues, and the greater one outlasts the other.
            own = pair[0] if pair[0].imag or pair[1].imag else pair[pair.real.argmax()]
        # A swing that exists only under the damping ends on the zero eigenvalue of the energy.
        return float(own.real) if abs(own) > 1e-9 * abs(spectra).max() else np.nan

    def swings(self, count: int) -> list[Swing]:
        """Each small swing that a damping of either sign makes periodic, with `count` joints."""
        rate, unit = np.abs(np.linalg.eigvals(self.slopes)).max(), np.eye(len(self.state))
        if not count or not rate:
            return []

        def dampings(log_frequency: float) -> np.ndarray:
            """The complex dampings that give it this frequency. A real one is a Hopf point."""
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
                repeats = sum(abs(other.frequency / frequency - 1) < 1e-9 for other in found)
                vector = np.linalg.svd(matrix)[2][-1 - repeats].conj()
                found.append(Swing(frequency, damping.real, vector))
        return found


def _values(change: Array, model: Model, state: Array, damping: Any = 0.0) -> Array:
    """The scaled field, the scaled forward speed and the yaw rate, a scaled `change` from `state`.

    The artificial `damping` acts on the joints alone.
    """
    mechanism, n, z = model.mechanism, model.mechanism.joints, state + model.scale * change
    rate = Unfolding().rate(model, {"damping": damping}, z, jnp.zeros(()))
    more = mechanism.forward_speed(z) / model.speed, mechanism.body_velocity(z[:n], z[n:])[2]
    return jnp.append(rate / (model.scale * model.frequency), jnp.stack(more))


def _linearised(model: Model, point: Array) -> Array:
    """The `_values` at a `point`, which is a state and then a damping, beside their Jacobian."""
    both = jax.jacfwd(lambda x: (_values(x, model, point[:-1], point[-1]),) * 2, has_aux=True)
    slopes, value = both(jnp.zeros(len(model.scale)))
    return jnp.column_stack([value, slopes])


def scaled_slopes(model: Model, states: np.ndarray) -> np.ndarray:
    """The Jacobian of the free mechanism at each of `states`, in scaled states and time.

    It is not finite where the field is not.
    """
    found = along(_linearised, model, np.pad(states, ((0, 0), (0, 1))))[:, :-2]
    return np.where(np.isfinite(found[..., :1]), found[..., 1:], np.nan)


@kernel
def _solve_steady(model: Model, guess: Array, speed: Array) -> Array:
    """A state near `guess` at which the field vanishes and the forward speed is `speed`.

    Such states may form a continuum, so each Gauss-Newton step is the shortest that will do.
    """
    import lineax as lx
    import optimistix as optx

    def residual(x: Array, _: None) -> Array:
        return _values(_FIRST_RADIUS * x, model, guess)[:-1].at[-1].add(-speed / model.speed)

    solver: optx.Dogleg = optx.Dogleg(1e-13, 1e-13, linear_solver=lx.SVD(rcond=1e-12))
    found: optx.Solution = optx.least_squares(residual, solver, 0 * guess, throw=False)
    return guess + model.scale * _FIRST_RADIUS * found.value


def _steady_at(model: Model, state: np.ndarray, speed: float) -> Steady | None:
    """The linearisation about `state`, if that is a steady motion at this `speed`."""
    free, damped = along(_linearised, model, np.column_stack([[state] * 2, [0.0, 1.0]]))
    miss, slopes = np.append(free[:-2, 0], free[-2, 0] - speed / model.speed), free[:-1, 1:]
    size = np.abs(slopes).max() * max(speed / model.speed, 1.0)
    if not np.isfinite(free + damped).all() or np.abs(miss).max() > 1e-13 * size:
        return None
    turning = float(free[-1, 0]) if abs(free[-1, 0]) * model.length > 1e-9 * speed else 0.0
    return Steady(state, turning, slopes[:-1], (damped - free)[:-2, 1:])


def steady_near(model: Model, guess: np.ndarray, speed: float) -> Steady | None:
    """The steady motion near `guess`. Straight motion is one already, and compiles no solver."""
    if steady := _steady_at(model, guess, speed):
        return steady
    return _steady_at(model, np.asarray(_solve_steady(model, guess, np.float64(speed))), speed)


@functools.lru_cache(maxsize=64)
def steady_motion(model: Model, speed: float, rest: Rest = None) -> Steady | None:
    """The steady motion at a positive `speed`, continued from a very low speed, or None.

    At that low speed it is sought near the model's rest shape, or else near the shape `rest`.
    """
    n, slow = model.mechanism.joints, min(speed, _SLOW * model.speed)
    now = speed if model.mechanism.mirrored and not rest else slow
    state = model.origin(now)
    state[:n] = rest or state[:n]
    steady = steady_near(model, state, now)
    while steady is not None and now < speed:
        straight = np.allclose(steady.state, model.origin(now), rtol=1e-12, atol=1e-14)
        before, now = now, speed if straight else min(speed, _FACTOR * now)
        guess = np.append(steady.state[:n], steady.state[n:] * now / before)
        steady = steady_near(model, guess, now)
    return steady


def _force(mechanism: Mechanism, shape: Array) -> Array:
    return springs_at(mechanism, shape)[0]


def spring_forces(model: Model, shapes: np.ndarray) -> np.ndarray:
    """The gradient of the potential at each of `shapes`, which are radians from rest."""
    unit = model.scale[: model.mechanism.joints]
    return along(_force, model.mechanism, model.modes.rest + shapes * unit)


def _rest_below(mechanism: Mechanism, shape: Array) -> Array:
    """The stable rest downhill from `shape`, or NaN."""
    rest = nearest_minimum(mechanism, shape, shape)
    return jnp.where(is_stable(mechanism, rest), rest, jnp.nan)


def other_rests(model: Model, max_angle: float) -> list[tuple[float, ...]]:
    """The stable shapes within `max_angle` of the model's rest, the nearest first.

    They are sought downhill from seeded random shapes at which the springs push away from it.
    """
    n, random = model.mechanism.joints, np.random.default_rng(0)
    rays = np.vstack([np.eye(n), -np.eye(n), random.normal(size=(_RAYS, n))])[: max(_RAYS, 2 * n)]
    radii = max_angle * random.uniform(0.1, 1, (len(rays), _RADII, 1)) ** 2
    shapes = (rays[:, None] / np.abs(rays).max(axis=1)[:, None, None] * radii).reshape(-1, n)
    forces = spring_forces(model, shapes)
    outward = shapes[(forces * shapes).sum(axis=1) < -1e-9 * np.abs(np.nan_to_num(forces)).max()]
    if not len(outward):
        return []
    origin, unit, rests = model.modes.rest, model.scale[:n], [np.zeros(n)]
    starts = origin + random.permutation(outward)[:_DESCENTS] * unit
    for shape in (along(_rest_below, model.mechanism, starts) - origin) / unit:
        # The gaits about a rest's mirror image are mirror images too.
        images = [shape, -shape] if model.mechanism.mirrored else [shape]
        new = all(np.abs(image - rest).max() > 1e-3 for rest in rests for image in images)
        if new and np.abs(shape).max() < max_angle:
            rests.append(shape)
    rests.sort(key=lambda shape: (round(float(shape @ shape), 6), *shape))
    return [tuple((origin + rest * unit).tolist()) for rest in rests[1 : _MOST + 1]]
