"""A Lagrangian and any number of constraints, reduced by autodiff as in the paper."""

import abc
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.unrolling import most_rows, program, unrolled
from .. import elimination
from ..mechanism import Mechanism, Scalar, Shape, State, Velocity
from ..state import motion_of, shape_of, velocity_count, velocity_of
from .structure import Structure


class ConstrainedMechanism(Mechanism):
    """A mechanism on SE(2) x shape, all of which follows from its Lagrangian and its constraints.

    A `motion` is (xi, r'): the carrier's velocity in its own frame, and the rate of every joint.
    """

    structure: eqx.AbstractVar[Structure]
    redundant: ClassVar[Any] = property(lambda self: self.structure.redundant)
    massless: ClassVar[Any] = property(lambda self: self.structure.massless)
    mirrored: ClassVar[Any] = property(lambda self: self.structure.mirrored)

    @abc.abstractmethod
    def reduced_lagrangian(self, shape: Shape, motion: Array) -> Scalar:
        """L at the identity pose.

        Args:
            shape: r, in radians for a hinge.
            motion: (xi, r').

        Returns:
            An energy.
        """

    @abc.abstractmethod
    def constraints(self, shape: Shape, motion: Array) -> Array:
        """The slip velocities that are held at zero.

        Args:
            shape: r, in radians for a hinge.
            motion: (xi, r').

        Returns:
            One speed for each constraint.
        """

    @abc.abstractmethod
    def reference(self) -> Shape:
        """The shape at which the mechanism's size is measured."""

    def pfaffian(self, shape: Shape) -> Float[Array, "constraints full"]:
        """[A_G, A_S], with A_G xi + A_S r' = 0.

        Args:
            shape: r, in radians for a hinge.

        Returns:
            One row for each constraint.
        """
        return jax.jacfwd(lambda u: self.constraints(shape, u))(jnp.zeros(3 + self.joints))

    _galilean: ClassVar[Any] = False
    """Whether it is known that a uniform translation changes none of its inertial forces."""

    @property
    def _large(self) -> bool:
        """Whether it has too many velocities for its whole field to be unrolled."""
        return velocity_count(self) > most_rows.value

    @property
    def carrier_names(self) -> tuple[str, ...]:
        lone = ("v", "omega") if self.structure.slides else ("v", "lateral")
        return (("v", "lateral", "omega"), lone, ("v",))[len(self.structure.carrier)]

    @property
    def free_joints(self) -> tuple[int, ...]:
        decided = {joint for _, joint in self.structure.decided}
        return tuple(j for j in range(self.joints) if j not in decided)

    @property
    def elementary(self) -> bool:
        shape, velocity = np.zeros(self.joints), np.zeros(velocity_count(self))
        return program(_acceleration, self, shape, velocity, None) is not None

    def gyration_radius(self, shape: Shape) -> Scalar:
        return unrolled(_gyration_radius, self, shape)

    def pivots(self, shape: Shape) -> Array:
        return unrolled(_pivots, self, shape)

    def slips(self, state: State) -> Float[Array, " slips"]:
        if not self.redundant:
            return jnp.zeros(0)
        return unrolled(_slips, self, *motion_of(self, state))

    def conserved(self, state: State) -> Float[Array, " conserved"]:
        if self.structure.rows:
            return super().conserved(state)
        # With no constraint the linear momentum is fixed in the world, so its size is fixed here.
        momentum = self.mass_matrix(shape_of(self, state))[:2] @ velocity_of(self, state)
        return jnp.stack([self.energy(state), momentum @ momentum])

    def body_velocity(self, shape: Shape, velocity: Velocity) -> Float[Array, " 3"]:
        return unrolled(_motion, self, shape, velocity)[:3]

    def shape_rates(self, shape: Shape, velocity: Velocity) -> Shape:
        if self.second_order:
            return velocity[self.carriers :]
        return unrolled(_motion, self, shape, velocity)[3:]

    def generalised_force(self, shape: Shape, load: Array) -> Velocity:
        return unrolled(_generalised_force, self, shape, load)

    def forward_speed(self, state: State) -> Scalar:
        return self.body_velocity(*motion_of(self, state))[self.structure.axis]

    def mass_matrix(self, shape: Shape) -> Float[Array, "velocity velocity"]:
        return _mass_matrix(self, shape) if self._large else unrolled(_mass_matrix, self, shape)

    def acceleration(
        self, shape: Shape, velocity: Velocity, force: Velocity | None = None
    ) -> Velocity:
        return unrolled(_acceleration, self, shape, velocity, force)


def _locked_inertia(mechanism: ConstrainedMechanism, shape: Shape) -> tuple[Scalar, Scalar]:
    """The inertia of the locked mechanism in forward motion, and in yaw."""

    def locked(xi: Array) -> Scalar:
        return mechanism.reduced_lagrangian(shape, jnp.append(xi, jnp.zeros(mechanism.joints)))

    inertia, axis = jax.hessian(locked)(jnp.zeros(3)), mechanism.structure.axis
    return inertia[axis, axis], inertia[2, 2]


def _gyration_radius(mechanism: ConstrainedMechanism, shape: Shape) -> Scalar:
    mass, yaw = _locked_inertia(mechanism, shape)
    return jnp.sqrt(yaw / mass)


def _carrier_motion(mechanism: ConstrainedMechanism, eta: Array, group: Array, slip: Any) -> Array:
    """xi, on a basis B(r) that is smooth wherever the rows of `group` keep their rank."""
    structure = mechanism.structure
    if len(group) == 1:
        x, y, turn = group[0]
        if not structure.slides:
            return jnp.stack([eta[0], eta[1], -slip[0] / turn])
        # eta is the speed along the knife edge, and the yaw rate.
        size = jnp.sqrt(x**2 + y**2)
        along, across = structure.sign * eta[0], -(slip[0] + turn * eta[1]) / size
        return jnp.stack([(along * y + across * x) / size, (across * y - along * x) / size, eta[1]])
    # eta is the speed along the one free motion, with a turn counted at the radius of gyration.
    weights = jnp.stack([1.0, 1.0, _gyration_radius(mechanism, mechanism.reference())])
    first, second = group / weights
    free = jnp.cross(first, second)
    size = (free**2).sum()
    forced = jnp.cross(free, slip[0] * second - slip[1] * first) / size
    return (structure.sign * eta[0] * free / jnp.sqrt(size) + forced) / weights


def _motion(mechanism: ConstrainedMechanism, shape: Shape, velocity: Velocity) -> Array:
    structure, m = mechanism.structure, mechanism.carriers
    if not structure.carrier and not structure.decided:
        return velocity
    pfaffian, xi = mechanism.pfaffian(shape), velocity[:3]
    given = dict(zip(mechanism.free_joints, velocity[m:], strict=True))
    rates = [given.get(j, 0.0) for j in range(mechanism.joints)]
    if structure.carrier:
        rows = jnp.stack([pfaffian[row] for row in structure.carrier])
        slip = (rows[:, 3:] * jnp.array(rates)).sum(axis=1)
        xi = _carrier_motion(mechanism, velocity, rows[:, :3], slip)
    for row, joint in structure.decided:
        rates[joint] = -(pfaffian[row] @ jnp.array([*xi, *rates])) / pfaffian[row, 3 + joint]
    return jnp.append(xi, jnp.array(rates))


def _generalised_force(mechanism: ConstrainedMechanism, shape: Shape, load: Array) -> Velocity:
    still = jnp.zeros(velocity_count(mechanism))
    return jax.vjp(lambda nu: _motion(mechanism, shape, nu), still)[1](load)[0]


def _scaled_pfaffian(mechanism: ConstrainedMechanism, shape: Shape) -> tuple[Array, Array]:
    """The independent constraints on motions that are measured as speeds, and those measures."""
    radius, pfaffian = _gyration_radius(mechanism, mechanism.reference()), mechanism.pfaffian(shape)
    unit = jnp.concatenate([jnp.ones(2), jnp.append(1.0, mechanism.shape_scale()) / radius])
    rows = jnp.array([pfaffian[row] for row in mechanism.structure.rows]).reshape(-1, len(unit))
    return rows * unit, unit


def _normals(mechanism: ConstrainedMechanism, shape: Shape) -> Array:
    """The independent constraints, each scaled so that it gives a speed."""
    rows, unit = _scaled_pfaffian(mechanism, shape)
    return rows / unit / jnp.sqrt((rows**2).sum(axis=1, keepdims=True))


def _slips(mechanism: ConstrainedMechanism, shape: Shape, motion: Array) -> Array:
    return _normals(mechanism, shape) @ motion


def _momentum(mechanism: ConstrainedMechanism, shape: Shape, way: Array) -> Array:
    """The mass matrix times a velocity, or the inertia of all motions times a whole motion.

    In that a slip carries the whole mass, which changes nothing for an admissible motion, and makes
    the matrix positive definite exactly where every such motion has kinetic energy.
    """
    whole = len(way) == 3 + mechanism.joints

    def lagrangian(own: Array) -> Scalar:
        motion = own if whole else unrolled(_motion, mechanism, shape, own)
        return mechanism.reduced_lagrangian(shape, motion)

    momentum = jax.jvp(jax.grad(lagrangian), (jnp.zeros(len(way)),), (way,))[1]
    if not whole or not mechanism.structure.rows:
        return momentum
    normals = _normals(mechanism, shape)
    return momentum + _locked_inertia(mechanism, shape)[0] * (normals @ way) @ normals


def _pivots(mechanism: ConstrainedMechanism, shape: Shape) -> Array:
    inertia = jax.jacfwd(_momentum, 2)(mechanism, shape, jnp.zeros(3 + mechanism.joints))
    own = elimination.pivots(elimination.lower_rows(inertia))
    return jnp.array([*own, *elimination.gram_pivots(_scaled_pfaffian(mechanism, shape)[0])])


def _mass_matrix(mechanism: ConstrainedMechanism, shape: Shape) -> Array:
    still, times = jnp.zeros(velocity_count(mechanism)), partial(unrolled, _momentum, mechanism)
    return jnp.outer(still, still) if mechanism.massless else jax.jacfwd(times, 1)(shape, still)


def _own_force(mechanism: ConstrainedMechanism, shape: Shape, velocity: Velocity) -> Velocity:
    """The Euler-Poincare equations, projected on the admissible velocities: the momentum's rate."""
    slopes = jax.grad(mechanism.reduced_lagrangian, (0, 1))
    moved = partial(unrolled, _motion, mechanism)
    motion, project = jax.vjp(partial(moved, shape), velocity)
    seen, change = motion, jax.jvp(lambda r: moved(r, velocity), (shape,), (motion[3:],))[1]
    if mechanism._galilean:
        # Seen from an inertial frame that keeps pace with the carrier, no terms in the square of
        # its speed need cancel. Their round-off would swamp the weak exchange of a fast gait.
        swerve = jnp.stack([-motion[2] * motion[1], motion[2] * motion[0]])
        seen = jnp.append(jnp.zeros(2), motion[2:])
        change = jnp.append(change[:2] + swerve, change[2:])
    (by_shape, momentum), (_, drift) = jax.jvp(slopes, (shape, seen), (motion[3:], change))
    (v_x, v_y, omega), (p_x, p_y) = seen[:3], momentum[:2]
    frame = jnp.stack([omega * p_y, -omega * p_x, v_y * p_x - v_x * p_y])
    return project(jnp.append(frame, by_shape) - drift)[0]


def _slip_targets(mechanism: ConstrainedMechanism, shape: Shape, motion: Array) -> Array:
    """What the normals must make of the acceleration, for a slip to die out as the motion goes."""
    twice_kinetic = jax.grad(mechanism.reduced_lagrangian, 1)(shape, motion) @ motion
    # The floor keeps the root smooth at rest.
    decay = jnp.sqrt(twice_kinetic**2 + 1e-100) / _locked_inertia(mechanism, shape)[1]
    normals, turning = jax.jvp(lambda r: _normals(mechanism, r), (shape,), (motion[3:],))
    return -(turning + jnp.sqrt(decay) * normals) @ motion


def _acceleration(mechanism: ConstrainedMechanism, shape: Shape, nu: Velocity, force: Any) -> Array:
    """Each part is unrolled by itself, in case the whole is too large for that."""
    right = unrolled(_own_force, mechanism, shape, nu) + (0.0 if force is None else force)
    times = partial(unrolled, _momentum, mechanism, shape)
    if not mechanism.redundant:
        return elimination.solver(times, len(right))(right)
    held = unrolled(_normals, mechanism, shape), unrolled(_slip_targets, mechanism, shape, nu)
    return elimination.solve_constrained(times, right, *held)
