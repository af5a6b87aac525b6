"""The scalar support: a libration of M(q) q'^2 / 2 + V(q) = E, by quadrature."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array
from scipy import fft, optimize

from ...errors import InputError
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import model_of
from ...mechanics.split import transverse_inertia
from ...orbits.cycle import Cycle
from ...tables import Tabular
from ..states import along, check_number

Profile = Callable[[np.ndarray], np.ndarray]

_DISTANCES = np.append(0.0, np.geomspace(1e-15, 1e12, 6399))
_STRIDE = 128
_SAMPLES = 2 ** np.arange(5, 12)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ScalarSupport(Tabular):
    """One libration.

    Attributes:
        turning_points: (q_-, q_+), where V = E.
        period, action: T and J, the enclosed area of (q, M q') over 2 pi. dE/dJ is 2 pi / T.
        defect: R_supp, the largest error in energy along `cycle`.
        error: the relative change of the period when the quadrature's samples were last doubled.
        cycle: (q, q') at uniform times, from the upper turning point.
    """

    energy: float
    turning_points: tuple[float, float]
    period: float
    action: float
    defect: float
    error: float
    cycle: Cycle

    @property
    def amplitude(self) -> float:
        """A: half the distance between the turning points."""
        return (self.turning_points[1] - self.turning_points[0]) / 2

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        names = ("energy", "amplitude", "period", "action", "defect", "error")
        title = "Scalar support from {:.7g} to {:.7g}".format(*self.turning_points)
        return title, ["quantity", "value"], [[name, getattr(self, name)] for name in names]


def _turning_point(potential: Profile, energy: float, rest: float, side: float) -> float:
    """The nearest point on one `side` of `rest` at which the potential reaches `energy`."""

    def excess(q: float) -> float:
        return float(potential(np.array([q]))[0]) - energy

    def root(inside: float, outside: float) -> float:
        return optimize.brentq(excess, inside, outside, xtol=1e-300, rtol=4 * np.finfo(float).eps)

    for first in range(0, len(_DISTANCES), _STRIDE):
        q = rest + side * _DISTANCES[max(first - 2, 0) : first + _STRIDE]
        with np.errstate(all="ignore"):
            values = potential(q) - energy
        for i in range(1, len(q)):
            if values[i] >= 0:
                return root(q[i - 1], q[i])
            if i > 1 and values[i - 2] < values[i - 1] > values[i]:
                # A hilltop between two samples may just reach the energy.
                limits, options = sorted([q[i - 2], q[i]]), {"xatol": 1e-10 * abs(q[i] - rest)}
                top = optimize.minimize_scalar(lambda x: -excess(x), bounds=limits, options=options)
                if top.fun < 0:
                    return root(q[i - 2], top.x)
        if not np.isfinite(values).all():
            break
    raise InputError(
        f"at the energy {energy:g} nothing turns the motion back "
        f"{'above' if side > 0 else 'below'} {rest:g}: give an energy under the separatrix"
    )


def _quadrature(
    inertia: Profile, potential: Profile, energy: float, centre: float, amplitude: float
) -> tuple[np.ndarray, float, float]:
    """dt / dtheta at midpoint samples of q = centre + A cos(theta), the action, and the error.

    In theta both integrands are smooth. The kinetic energy is a difference, whose round-off grows
    as samples near the ends, so the doubling stops when it no longer gains.
    """
    best, period = (np.zeros(0), 0.0, np.inf), np.inf
    for samples in _SAMPLES:
        angles = np.pi * (np.arange(samples) + 0.5) / samples
        q, slope = centre + amplitude * np.cos(angles), amplitude * np.sin(angles)
        mass, kinetic = inertia(q), energy - potential(q)
        if not (np.all(mass > 0) and np.all(kinetic > 0)):
            if best[2] <= 1e-3:
                break
            raise InputError(
                f"within {amplitude:g} of {centre:g} the inertia must be positive and the "
                "potential clearly under the energy: check them, or give another energy"
            )
        slowness = slope * np.sqrt(mass / (2 * kinetic))
        error = abs(1 - period / (period := slowness.mean()))
        if best[2] < min(error, 1e-7):
            break
        best = slowness, (slope * np.sqrt(2 * mass * kinetic)).mean(), error
        if error < 1e-13:
            break
    return best


def _support(inertia: Profile, potential: Profile, energy: float, rest: float) -> ScalarSupport:
    if not energy > (least := float(potential(np.array([rest]))[0])):
        raise InputError(f"the energy is {energy:g}: it must exceed the {least:g} stored at rest")
    low, high = (_turning_point(potential, energy, rest, side) for side in (-1.0, 1.0))
    centre, amplitude = (high + low) / 2, (high - low) / 2
    slowness, action, error = _quadrature(inertia, potential, energy, centre, amplitude)
    samples, period = len(slowness), 2 * np.pi * slowness.mean()

    harmonics = np.arange(1, samples)
    series = fft.dct(slowness)[1:] / samples / slowness.mean() / harmonics

    def phase(theta: np.ndarray) -> np.ndarray:
        return theta + np.sin(np.outer(theta, harmonics)) @ series

    def rate(theta: np.ndarray) -> np.ndarray:
        return 1 + np.cos(np.outer(theta, harmonics)) @ (series * harmonics)

    uniform = np.linspace(0, np.pi, min(2 * samples, 512) + 1)
    guess = np.interp(uniform, phase(uniform), uniform)
    theta = optimize.newton(lambda t: phase(t) - uniform, guess, rate, tol=1e-12)
    q = centre + amplitude * np.cos(np.append(theta, theta[-2:0:-1]))
    # The velocity is the derivative of the time law, so the defect is a test of that law.
    velocity = fft.irfft(fft.rfft(q) * 2j * np.pi * np.arange(len(theta)) / period)
    defect = np.abs(inertia(q) * velocity**2 / 2 + potential(q) - energy).max()
    cycle = Cycle(np.stack([q, velocity], axis=1), period)
    return ScalarSupport(energy, (low, high), period, action, defect, error, cycle)


def libration(
    inertia: Callable[[float], Any],
    potential: Callable[[float], Any],
    energy: float,
    rest: float = 0.0,
) -> ScalarSupport:
    """Solve the oscillation M(q) q'^2 / 2 + V(q) = E in one coordinate, by quadrature.

    Args:
        inertia, potential: M(q) and V(q), as functions of one number, in consistent units.
        energy: E. It must lie above V(`rest`) and under any separatrix.
        rest: a point between the turning points, such as the bottom of the well.

    Returns:
        The `ScalarSupport`: turning points, period, action and cycle.

    Example:
        >>> import natloco_jax as nl
        >>> harmonic = nl.gaits.libration(lambda q: 1.0, lambda q: q**2 / 2, energy=0.5)
        >>> print(f"{harmonic.period:.6f} {harmonic.amplitude:.6f}")
        6.283185 1.000000
    """
    mass, stored = (np.vectorize(function, otypes=[float]) for function in (inertia, potential))
    return _support(mass, stored, check_number("energy", energy), check_number("rest", rest))


def _potential(mechanism: Mechanism, shape: Array) -> Array:
    return mechanism.potential(shape)


def scalar_support(mechanism: Mechanism, energy: float) -> ScalarSupport:
    """Solve the free oscillation of a single joint, with the carrier closed, by quadrature.

    Args:
        mechanism: a mechanism with one joint.
        energy: the oscillator's energy E_perp, in the mechanism's units.

    Returns:
        The `ScalarSupport`: turning points in radians, period, action and cycle.
    """
    rest = model_of(mechanism).modes.rest
    if len(rest) != 1:
        raise InputError(
            f"a scalar support needs one joint, and this mechanism has {len(rest)}: "
            "use modal_supports"
        )
    return _support(
        lambda q: along(transverse_inertia, mechanism, q[:, None])[:, 0, 0],
        lambda q: along(_potential, mechanism, q[:, None]),
        check_number("energy", energy),
        float(rest[0]),
    )
