"""Pose on SE(2), written (x, y, theta)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .mechanism import Mechanism, State

Pose = Float[Array, " 3"]


def _rotate(angle: Array, motion: Pose) -> Pose:
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    x, y, turn = motion
    return jnp.stack([cosine * x - sine * y, sine * x + cosine * y, turn])


def compose(first: Pose, second: Pose) -> Pose:
    """The pose reached by the motion `second`, made in the frame of `first`."""
    return first + _rotate(first[2], second)


def pose_rate(mechanism: Mechanism, pose: Pose, state: State) -> Pose:
    """g' = g xi(z), the reconstruction equation."""
    n = mechanism.joints
    return _rotate(pose[2], mechanism.body_velocity(state[:n], state[n:]))
