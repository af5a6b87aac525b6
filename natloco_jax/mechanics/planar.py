"""Frames and their velocities in the plane, entry by entry, in NumPy or in JAX.

An offset or an angle that is None is absent, and costs nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from .._runtime.arrays import namespace


class Twist(NamedTuple):
    """The velocity of a frame's origin `along` and `across` its own axis, and its `turning`."""

    along: Any
    across: Any
    turning: Any


def rotated(x: Any, y: Any, angle: Any) -> tuple[Any, Any]:
    """The vector (x, y), turned by `angle`."""
    xp = namespace(angle)
    cosine, sine = xp.cos(angle), xp.sin(angle)
    return cosine * x - sine * y, sine * x + cosine * y


def carried(twist: Twist, x: Any = None, y: Any = None, angle: Any = None) -> Twist:
    """The twist of a frame that is fixed at (x, y) and `angle` in one that has this `twist`."""
    along = twist.along if y is None else twist.along - twist.turning * y
    across = twist.across if x is None else twist.across + twist.turning * x
    if angle is not None:
        across, along = rotated(across, along, angle)
    return Twist(along, across, twist.turning)


def placed(frame: Any, x: Any = None, y: Any = None, angle: Any = None) -> tuple[Any, Any, Any]:
    """The (x, y, angle) of a frame that is fixed at (x, y) and `angle` in another `frame`."""
    x, y, angle = (0.0 if value is None else value for value in (x, y, angle))
    x, y = rotated(x, y, frame[2])
    return frame[0] + x, frame[1] + y, frame[2] + angle


def moving(frames: Callable[[Any], Any], shape: Any, motion: Any) -> tuple[Any, Any, Any, Any]:
    """The angle and the velocity (x, y, spin) of each of `frames(shape)` under a `motion` (xi, r').

    The frames are rows of (x, y, angle). They and the velocities are in the first body's frame.
    """
    (x, y, angle), rates = jax.jvp(lambda r: frames(r).T, (shape,), (motion[3:],))
    locked = carried(Twist(*motion[:3]), x, y)
    return angle, locked.along + rates[0], locked.across + rates[1], locked.turning + rates[2]
