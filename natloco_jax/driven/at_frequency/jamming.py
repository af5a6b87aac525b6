"""Whether a prescribed stroke passes through a shape at which the wheels jam."""

import jax
import numpy as np
from jaxtyping import Array

from ..._runtime.kernels import kernel
from ...mechanics.forces.motors import command
from ...mechanics.forces.powered import mobility
from ...mechanics.model import Model

JAMMED = 1e-7
"""The `mobility` under which the wheels are taken to jam."""

_SAMPLES = 16_384


@kernel
def _mobilities(model: Model, shapes: Array) -> Array:
    return jax.vmap(lambda r: mobility(model.mechanism, r, model.scale, model.frequency))(shapes)


def jammed_shape(model: Model) -> np.ndarray | None:
    """A shape of the stroke at which the wheels jam, if there is one and motors set every joint.

    With a passive joint the shapes are not known in advance, and only a run finds this out.
    """
    motors = {m.joint: m for m in model.mechanism.motors if m.prescribed}
    if len(motors) < model.mechanism.joints:
        return None
    angles = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES
    shapes = np.column_stack([command(motors[j], angles, 1.0)[0] for j in sorted(motors)])
    found = np.nan_to_num(_mobilities(model, shapes))
    return shapes[found.argmin()] if found.min() < JAMMED else None
