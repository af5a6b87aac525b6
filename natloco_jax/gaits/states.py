"""Opened and transverse cycles on the host: their checks, and functions along them."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._runtime.arrays import as_number, as_positive
from .._runtime.batches import pad_batch
from .._runtime.kernels import vmapped
from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from ..orbits.cycle import Cycle

_BLOCK = 256


def check_cycle(mechanism: Mechanism, cycle: Cycle, *, transverse: bool = False) -> None:
    """Refuse all but a finite cycle of opened states, or also of `transverse` ones."""
    if cycle is None:
        raise InputError("the cycle is None: see the `status` of the result that it came from")
    if not isinstance(cycle, Cycle):
        raise InputError(f"expected a Cycle, not {type(cycle).__name__}: pass its `.cycle`")
    names, width = mechanism.state_names, cycle.states.shape[1]
    if not mechanism.joints:
        raise InputError("this mechanism has no joint, so it has no cycle")
    if width != len(names) and not (transverse and width == 2 * mechanism.joints):
        mend = ": open it with lift_support" if width == 2 * mechanism.joints else ""
        raise InputError(
            f"the cycle has {width} states, but this mechanism has {', '.join(names)}{mend}"
        )
    if not (np.isfinite(cycle.states).all() and 0 < cycle.period < np.inf):
        raise InputError("a cycle needs finite states and a positive period")


def check_number(name: str, value: Any) -> np.float64:
    """`value` as a float64, if it is one finite number."""
    return np.float64(as_number(value, name))


def check_positive(name: str, value: Any) -> float:
    """`value` as a float, if it is one finite number above zero."""
    return float(as_positive(value, name))


def transverse_part(mechanism: Mechanism, states: Any) -> np.ndarray:
    """Pi_y z = (r, sigma), along the last axis. Transverse states are left as they are."""
    n, states = mechanism.joints, np.asarray(states)
    return np.concatenate([states[..., :n], states[..., -n:]], axis=-1)


def padded(mechanism: Mechanism, transverse: np.ndarray) -> np.ndarray:
    """(r, 0, sigma) from (r, sigma), along the last axis."""
    return np.insert(transverse, [mechanism.joints] * mechanism.carriers, 0.0, axis=-1)


def shifted(cycle: Cycle, time: float) -> Cycle:
    """The same cycle, started at `time`."""
    spectrum = np.fft.rfft(cycle.states, axis=0)
    spectrum *= np.exp(2j * np.pi * time / cycle.period * np.arange(len(spectrum)))[:, None]
    return Cycle(np.fft.irfft(spectrum, len(cycle.states), axis=0), cycle.period)


def along(function: Callable[..., Any], mechanism: Any, points: np.ndarray) -> Any:
    """`function(mechanism, point)` for each row, compiled once whatever their number."""
    blocks = (pad_batch(points[i : i + _BLOCK], _BLOCK) for i in range(0, len(points), _BLOCK))
    values = [vmapped(function, (None, 0))(mechanism, block) for block in blocks]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(points)], *values)
