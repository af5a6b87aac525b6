"""The opened and closed vector fields, time reversal, and the pose that they move on SE(2)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.arrays import as_real, require_float64
from . import elimination
from .mechanism import Mechanism, Scalar, Shape, State, Velocity
from .planar import rotated
from .split import transverse_energy, transverse_inertia
from .state import checks_sizes, motion_of, parts, shape_of, sized

Pose = Float[Array, " 3"]
"""(x, y, theta)."""


def forced_field(mechanism: Mechanism, state: State, force: Velocity | None) -> State:
    """z' under a generalised `force` that is conjugate to nu = (eta, sigma)."""
    require_float64()
    shape, velocity, _ = parts(mechanism, state)
    rates = mechanism.shape_rates(shape, velocity)
    return jnp.concatenate([rates, mechanism.acceleration(shape, velocity, force)])


def joint_force(mechanism: Mechanism, shape: Shape, torque: Shape) -> Velocity:
    """The force, conjugate to nu, that does the same work as a `torque` on each joint."""
    if mechanism.second_order:
        return jnp.append(jnp.zeros(mechanism.carriers), torque)
    return mechanism.generalised_force(shape, jnp.append(jnp.zeros(3), torque))


@checks_sizes
def opened_field(mechanism: Mechanism, state: State, torque: Shape | None = None) -> State:
    """f_int: z' for z = (r, eta, sigma), with the joint torque inputs u if given.

    Args:
        mechanism: any mechanism.
        state: z = (r, eta, sigma), in the order of `state_names`.
        torque: on each joint, or a force on a slider.

    Returns:
        z', for each unit of time, without the mechanism's losses and motors.

    Example:
        >>> import natloco_jax as nl
        >>> nl.mechanics.opened_field(nl.two_segment(), [0, 1, 0, 0]).any().item()
        False
    """
    state, force = jnp.asarray(state, float), None
    if torque is not None:
        force = joint_force(mechanism, shape_of(mechanism, state), jnp.asarray(torque, float))
    return forced_field(mechanism, state, force)


@checks_sizes
def closed_field(mechanism: Mechanism, transverse: Float[Array, " y"]) -> Float[Array, " y"]:
    """f_perp: y' for y = (r, sigma), the Hamiltonian flow of the transverse energy.

    Args:
        mechanism: any mechanism.
        transverse: y = (r, sigma).

    Returns:
        y', for each unit of time.
    """
    shape, rates = jnp.split(jnp.asarray(transverse, float), 2)

    def lagrangian(r: Shape) -> Scalar:
        return rates @ transverse_inertia(mechanism, r) @ rates / 2 - mechanism.potential(r)

    inertia, change = jax.jvp(lambda r: transverse_inertia(mechanism, r), (shape,), (rates,))
    force = jax.jacfwd(lagrangian)(shape) - change @ rates
    acceleration = elimination.solve(elimination.lower_rows(inertia), list(force))
    return jnp.append(rates, jnp.stack(acceleration))


@checks_sizes
def poe_power(mechanism: Mechanism, state: State) -> Scalar:
    """P_POE = d E_perp / dt along the opened field: the power from propulsion to the oscillator.

    Args:
        mechanism: any mechanism.
        state: z = (r, eta, sigma), in the order of `state_names`.

    Returns:
        A power: energy for each unit of time.
    """
    state = jnp.asarray(state, float)
    rate = opened_field(mechanism, state)
    return jax.jvp(lambda z: transverse_energy(mechanism, z), (state,), (rate,))[1]


def reverse_state(mechanism: Mechanism, state: Any) -> Any:
    """S_tr z: every velocity changes sign. States lie along the last axis.

    Args:
        mechanism: any mechanism.
        state: z = (r, eta, sigma), in the order of `state_names`.

    Returns:
        The reversed states.
    """
    state = as_real(state, "the state")
    sized(np.zeros(state.shape[-1:]), "state", mechanism.state_names)
    return state * np.where(np.arange(state.shape[-1]) < mechanism.joints, 1.0, -1.0)


def turned(motion: Array, angle: Array) -> Array:
    """A `motion` with its first two entries, which are along x and y, turned by `angle`."""
    return jnp.stack([*rotated(motion[0], motion[1], angle), *motion[2:]])


def compose(first: Pose, second: Pose) -> Pose:
    """The pose reached by the motion `second`, made in the frame of `first`.

    Args:
        first: a pose (x, y, theta), with theta in radians.
        second: a motion (x, y, theta) in the frame of `first`.

    Returns:
        The pose (x, y, theta).
    """
    first, second = (sized(pose, "pose", ("x", "y", "theta")) for pose in (first, second))
    return first + turned(second, first[2])


@checks_sizes
def pose_rate(mechanism: Mechanism, pose: Pose, state: State) -> Pose:
    """g' = g xi(z), the reconstruction equation.

    Args:
        mechanism: any mechanism.
        pose: (x, y, theta), with theta in radians.
        state: z = (r, eta, sigma), in the order of `state_names`.

    Returns:
        (x', y', theta'), in the world's frame.
    """
    return turned(mechanism.body_velocity(*motion_of(mechanism, state)), pose[2])
