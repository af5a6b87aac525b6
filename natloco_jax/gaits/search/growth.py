"""The rate at which a free swing grows, from the artificial damping that holds it on a backbone."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array

from ...mechanics.model import Model
from ...orbits.branches import TracedCurve
from ..forces import Unfolding
from ..states import along
from .search_problem import DAMPING, LOG_PERIOD, PACE, THRUST

_STEPS = np.linspace(1.0, 0.0, 17)[:, None, None]


def _slopes(model: Model, held: Array) -> Array:
    """The Jacobian of straight motion, where `held` is its pace, damping and thrust."""
    scalars = {"pace": held[0], "damping": held[1], "thrust": held[2]}
    straight = model.origin(model.speed_at(held[0]))
    return jax.jacfwd(lambda z: Unfolding().rate(model, scalars, z, 0 * held[0]))(straight)


def linear_growth(model: Model, first: np.ndarray) -> tuple[float, float]:
    """The growth of the small swing at the `first` point of a backbone, and of any disturbance.

    Both are real parts of eigenvalues of straight motion. The swing's eigenvalue is imaginary under
    the backbone's damping, and is followed from there as that damping is taken away.
    """
    held = first[[PACE, DAMPING, THRUST]]
    free, damped = along(_slopes, model, np.array([held * [1, 0, 0], held]))
    if not np.isfinite(free + damped).all():
        return np.nan, np.nan
    spectra = np.linalg.eigvals(free + _STEPS * (damped - free))
    own = 2j * np.pi * model.frequency / np.exp(first[LOG_PERIOD])
    for spectrum in spectra:
        pair = spectrum[np.argsort(np.abs(spectrum - own))[:2]]
        # An overdamped swing has two real eigenvalues, and the greater one outlasts the other.
        own = pair[0] if pair[0].imag or pair[1].imag else pair[pair.real.argmax()]
    return float(own.real), float(spectra[-1].real.max())


def _points(branch: TracedCurve) -> np.ndarray:
    """The swing, the period, and the rate at which the damping takes action, for each point."""
    problem, points = branch.problem, branch.curve.points
    model, n, nodes = problem.model, problem.coordinates, problem.split(points)[0]
    fine = problem.grid.resample(nodes, 8 * problem.grid.size)[..., :n]
    period = np.exp(points[:, LOG_PERIOD]) / model.frequency
    action = points[:, DAMPING] * model.frequency
    return np.column_stack([np.abs(fine).max(axis=(1, 2)), period, action])


def growth_curve(stretches: Sequence[TracedCurve], linear: float) -> np.ndarray:
    """The swing, the period and the growth rate at each point of a backbone's `stretches`.

    Without the damping, the swing would gain the action that the damping takes, and action goes as
    the frequency times the square of the swing. That estimate is scaled to the exact `linear`
    rate at the first point. Its sign and its zeros need no such approximation.
    """
    swing, period, action = np.concatenate([_points(branch) for branch in stretches]).T
    stiffening = np.zeros(len(swing))
    if len(swing) > 1:
        wider, faster = np.gradient(np.log(swing + 1e-300)), -np.gradient(np.log(period))
        stiffening = np.clip(faster * wider / (wider**2 + 1e-6), -1.0, 1.0)
    growth = action / (2 + stiffening)
    if linear * growth[0] > 0:
        growth *= linear / growth[0]
    return np.column_stack([swing, period, growth])
