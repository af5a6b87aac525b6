"""Time reversal and multiple covers of a cycle. The results are not certified."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from .._runtime.kernels import kernel
from ..errors import InputError
from ..mechanics.fields import reverse_state
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model
from ..orbits.cycle import Cycle, drift_of, periodic_part, with_drift
from ..orbits.spectral import Grid
from .forces import GaitField
from .identity import mode_weights
from .states import shifted


def reverse_cycle(mechanism: Mechanism, cycle: Cycle) -> Cycle:
    """Reverse time, S_tr Gamma(T - t): a forward gait becomes the backward one.

    Args:
        mechanism: the mechanism.
        cycle: a cycle of its full state.

    Returns:
        The cycle with its samples in reverse order and every velocity negated.
    """
    backward = Grid(len(cycle.states)).reversed(periodic_part(cycle).states)
    return with_drift(Cycle(reverse_state(mechanism, backward), cycle.period), -drift_of(cycle))


def cover_cycle(cycle: Cycle, multiplicity: int) -> Cycle:
    """Repeat a cycle: the paper's period cover.

    Args:
        cycle: any cycle.
        multiplicity: how many times to run it, from 1.

    Returns:
        The same motion, as a cycle of `multiplicity` times the period.
    """
    if multiplicity < 1:
        raise InputError(f"a cover runs a cycle at least once, not {multiplicity} times")
    states = np.tile(periodic_part(cycle).states, (multiplicity, 1))
    return with_drift(Cycle(states, multiplicity * cycle.period), multiplicity * drift_of(cycle))


def minimal_cycle(cycle: Cycle, tolerance: float = 1e-6) -> tuple[Cycle, int]:
    """Reduce a cycle that repeats itself to its minimal period.

    Args:
        cycle: any cycle.
        tolerance: harmonics below this, relative to their state's largest, count as absent.

    Returns:
        The cycle over its minimal period, and the number of times that `cycle` repeats it.
    """
    states = np.asarray(periodic_part(cycle).states)
    spectrum = np.fft.rfft(states, axis=0)
    heights = np.abs(spectrum[1:])
    floor = tolerance * heights.max(axis=0, initial=0.0) + 1e-12 * np.abs(spectrum).max(axis=0)
    multiplicity = max(int(np.gcd.reduce(np.flatnonzero((heights > floor).any(axis=1)) + 1)), 1)
    samples = -(-len(states) // multiplicity)
    projected = np.fft.irfft(spectrum[::multiplicity], samples, axis=0) * samples / len(states)
    shortest = Cycle(projected, cycle.period / multiplicity)
    return with_drift(shortest, drift_of(cycle) / multiplicity), multiplicity


def align_phase(cycle: Cycle, weights: np.ndarray) -> tuple[Cycle, float]:
    """`cycle`, shifted so that the first harmonic of `weights` . r is a cosine, and its height."""
    states = np.asarray(cycle.states)
    first = np.fft.rfft(states[:, : len(weights)] @ weights)[1] * 2 / len(states)
    return shifted(cycle, -np.angle(first) / (2 * np.pi) * cycle.period), abs(first)


def first_harmonic(model: Model, mode: int, cycle: Cycle) -> float:
    """The amplitude of a `mode` in a `cycle`, in radians of that mode's widest joint."""
    return float(align_phase(cycle, mode_weights(model, mode))[1])


@kernel
def _fields(dynamics: GaitField, scalars: Array, states: Array, phases: Array) -> Array:
    return jax.vmap(dynamics.field_at(scalars))(states, phases)


def is_symmetry(
    dynamics: GaitField, scalars: Any, states: np.ndarray, images: np.ndarray, signs: Any = None
) -> bool:
    """Whether the field is the same at `states` and at their `images`, at random phases.

    With `signs` the images are mirrored ones, and are met half a period later.
    """
    phases = np.random.default_rng(1).random(len(states))
    phases = np.append(phases, phases if signs is None else phases + 0.5)
    rates = _fields(dynamics, scalars, np.vstack([states, images]), phases)
    here, there = np.split(np.asarray(rates) / dynamics.model.scale, 2)
    expected = here if signs is None else here * signs
    return bool(np.abs(expected - there).max() <= 1e-12 * np.abs(here).max())


def keeps_symmetry(dynamics: GaitField, scalars: np.ndarray, cycle: Cycle) -> bool:
    """Whether a forced field has half-wave symmetry, tried at random states around `cycle`."""
    model, random = dynamics.model, np.random.default_rng(0)
    signs, rest = model.mechanism.mirror_signs, model.origin(0.0)
    if signs is None:
        return False
    states = cycle.resample(32).states + 0.3 * model.scale * random.normal(size=(32, len(rest)))
    return is_symmetry(dynamics, scalars, states, rest + (states - rest) * signs, signs)
