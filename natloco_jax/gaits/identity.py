"""Which linear mode a finished cycle belongs to."""

import dataclasses
from typing import Any

import numpy as np

from .._runtime.arrays import namespace
from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model, model_of
from ..mechanics.rest import LinearModes
from ..orbits.cycle import Cycle

IDENTITY_TOLERANCE = 0.5
"""A cycle is in a mode's sector if that mode has at least half the activity of the most active."""


def activities(modes: LinearModes, states: Any) -> Any:
    """A_j^2, the mean of Q_j^2 + (P_j / Omega_j)^2, for states of shape (..., samples, state)."""
    position, momentum = modes.coordinates(states)
    return (position**2 + (momentum / modes.frequencies) ** 2).mean(axis=-2)


def sector_of(modes: LinearModes, states: Any, parent: Any) -> Any:
    """`parent` for a cycle in the sector of that mode, and otherwise its most active mode."""
    activity = activities(modes, states)
    kept = 1 - activity[..., parent - 1] / activity.max(axis=-1) <= IDENTITY_TOLERANCE
    return namespace(activity).where(kept, parent, activity.argmax(axis=-1) + 1)


def mode_unit(model: Model, mode: int) -> Any:
    """q_sc: the modal coordinate Q_j at which the mode's widest joint is at one radian."""
    return 1 / abs(model.modes.shapes[:, mode - 1] / model.scale[: model.mechanism.joints]).max()


def mode_weights(model: Model, mode: int) -> Any:
    """w such that w . (r - rest) is the modal coordinate, in radians of its widest joint."""
    return model.modes.inertia @ model.modes.shapes[:, mode - 1] / mode_unit(model, mode)


def check_mode(mechanism: Mechanism, mode: int) -> None:
    """Refuse a mode that the mechanism does not have."""
    if not isinstance(mode, int | np.integer) or not 1 <= mode <= mechanism.joints:
        raise InputError(
            f"there is no mode {mode!r}: this mechanism's modes count from 1 to {mechanism.joints}"
        )


@dataclasses.dataclass(frozen=True)
class ModalIdentity:
    """The paper's identity features of a cycle.

    Attributes:
        activity: A_j for each linear mode.
        share: rho_j = A_j^2 / sum(A^2).
        relative_phase: phi_rel between each two modes, in radians.
        correlation: between each two joint angles.
        sign: +1 if all neighbouring joints swing together, -1 if they all oppose, and else 0.
        shape_correlation: for each mode, the part of the joints' motion that lies along its shape.
    """

    activity: np.ndarray
    share: np.ndarray
    relative_phase: np.ndarray
    correlation: np.ndarray
    sign: int
    shape_correlation: np.ndarray

    @property
    def mode(self) -> int:
        """The most active mode, from 1."""
        return int(self.share.argmax()) + 1

    def distance(self, mode: int) -> float:
        """R_id: how far the cycle is from being dominated by one mode.

        Args:
            mode: the linear mode, from 1 for the slowest.

        Returns:
            0 if `mode` is the most active, and 1 if it is still. Its sector ends at 0.5.
        """
        return float(1 - self.share[mode - 1] / self.share.max())


def modal_identity(mechanism: Mechanism, cycle: Cycle) -> ModalIdentity:
    """Project a cycle on the linear modes, to tell which of them it belongs to.

    Args:
        mechanism: the mechanism.
        cycle: a cycle of the full state z, or of the joints' state y = (r, sigma).

    Returns:
        The `ModalIdentity`: each mode's activity and share, and how the joints move together.
    """
    modes = model_of(mechanism).modes
    states = np.asarray(cycle.states)
    squares = activities(modes, states)
    position, momentum = modes.coordinates(states)
    phasor = position + 1j * momentum / modes.frequencies
    motion = states[:, : mechanism.joints] - states[:, : mechanism.joints].mean(axis=0)
    covariance = motion.T @ motion
    spread = np.sqrt(np.diag(covariance)) + 1e-150
    correlation = covariance / np.outer(spread, spread)
    neighbours = np.diag(correlation, 1)
    directions = modes.shapes / np.linalg.norm(modes.shapes, axis=0)
    return ModalIdentity(
        activity=np.sqrt(squares),
        share=squares / (squares.sum() + 1e-300),
        relative_phase=np.angle(phasor.T @ phasor.conj()),
        correlation=correlation,
        sign=1 if np.all(neighbours > 0) else -1 if np.all(neighbours < 0) else 0,
        shape_correlation=((motion @ directions) ** 2).sum(axis=0) / (spread**2).sum(),
    )
