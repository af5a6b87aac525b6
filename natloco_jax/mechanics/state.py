"""The named parts of a state, so that no other code needs to know where each lies.

`checks_sizes` holds the vectors that a public function is given to the sizes of those parts.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._runtime.arrays import as_real
from ..errors import InputError
from .forces.motors import Motor

Mechanism = Any  # Its module imports this one.
Function = TypeVar("Function", bound=Callable[..., Any])

_ENTRIES: dict[str, Callable[[Mechanism], tuple[str, ...]]] = {
    "state": lambda own: own.state_names,
    "shape": lambda own: shape_of(own, own.state_names),
    "torque": lambda own: shape_of(own, own.state_names),
    "force": lambda own: velocity_of(own, own.state_names),
    "carrier": lambda own: own.carrier_names,
    "transverse": lambda own: tuple(
        f"{name}{j + 1}" for name in ("delta", "sigma") for j in range(own.joints)
    ),
    "pose": lambda _: ("x", "y", "theta"),
}


class Parts(NamedTuple):
    """A state z = (r, nu, a), in parts. Any of them may be empty.

    Attributes:
        shape: r, the joints' angles.
        velocity: nu, the independent velocities: the first body's, and then the free joints' rates.
        auxiliary: a, states that are not mechanical, such as those of a controller.
    """

    shape: Any
    velocity: Any
    auxiliary: Any


def velocity_count(mechanism: Mechanism) -> int:
    """The number of independent velocities."""
    return mechanism.carriers + len(mechanism.free_joints)


def places(mechanism: Mechanism) -> Parts:
    """The slice of the state that each part takes."""
    n, end = mechanism.joints, mechanism.joints + velocity_count(mechanism)
    return Parts(slice(n), slice(n, end), slice(end, None))


def parts(mechanism: Mechanism, state: Any) -> Parts:
    """The parts of a `state`, or of many whose entries lie along the first axis."""
    return Parts(*(state[own] for own in places(mechanism)))


def motion_of(mechanism: Mechanism, state: Any) -> tuple[Any, Any]:
    """The `shape` and the `velocity`, as the methods of a mechanism take them."""
    return parts(mechanism, state)[:2]


def shape_of(mechanism: Mechanism, state: Any) -> Any:
    """The `shape` among the `parts`."""
    return state[places(mechanism).shape]


def velocity_of(mechanism: Mechanism, state: Any) -> Any:
    """The `velocity` among the `parts`."""
    return state[places(mechanism).velocity]


def is_velocity(mechanism: Mechanism) -> np.ndarray:
    """For each state, whether it is one of the independent velocities."""
    found = np.zeros(len(mechanism.state_names), bool)
    found[places(mechanism).velocity] = True
    return found


def prescribed_joints(mechanism: Mechanism) -> dict[int, Motor]:
    """Each joint, from 0, whose motion is prescribed, with its motor."""
    return {motor.joint - 1: motor for motor in mechanism.motors if motor.prescribed}


def prescribed_states(mechanism: Mechanism) -> dict[int, tuple[Motor, int]]:
    """By its place, each state that a motor prescribes: the motor, and which derivative it is.

    The rate of a joint that the wheels tie to other velocities is no state.
    """
    first, found = mechanism.joints + mechanism.carriers, {}
    for joint, motor in prescribed_joints(mechanism).items():
        found[joint] = motor, 0
        if joint in mechanism.free_joints:
            found[first + mechanism.free_joints.index(joint)] = motor, 1
    return found


def sized(value: Any, name: str, entries: tuple[str, ...]) -> Any:
    """`value` as a vector with one number for each of `entries`, or else an `InputError`.

    JAX clamps an index that is out of range, so a vector of another size would not fail by itself.
    """
    vector = as_real(value, f"the {name}")
    if vector.ndim > 1 or vector.size != len(entries):
        raise InputError(
            f"the {name} has the shape {vector.shape}: give one number for each of "
            f"({', '.join(entries)}), and use jax.vmap for a batch"
        )
    return vector if vector.ndim else vector[None]


def checks_sizes(function: Function) -> Function:
    """`function(mechanism, ...)`, which checks each argument that is named in `_ENTRIES`."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        given = signature.bind(*args, **kwargs).arguments
        for name, value in given.items():
            if name in _ENTRIES and value is not None:
                entries = _ENTRIES[name](given["mechanism"])
                if name != "carrier" or as_real(value).ndim:  # One number serves every carrier.
                    given[name] = sized(value, name, entries)
        return function(**given)

    return checked  # type: ignore[return-value]
