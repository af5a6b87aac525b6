"""What the rest of the package needs to know about a mechanism."""

import abc
import difflib
import secrets
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.arrays import as_number
from .._runtime.snapshots import Snapshot
from ..errors import InputError
from . import elimination
from .state import parts, velocity_count

Shape = Float[Array, " joints"]
Velocity = Float[Array, " velocity"]
State = Float[Array, " state"]
Scalar = Float[Array, ""]


class Mechanism(eqx.Module):
    """A planar mechanism, reduced by SE(2) and by its constraints.

    Its state is z = (r, nu): `joints` shape coordinates r, and the independent velocities
    nu = (eta, sigma). Of those, eta holds the `carriers` admissible velocities of the first body,
    and sigma the rates of the `free_joints`. At rest, eta[0] is the forward speed. Physical
    parameters are pytree leaves, so they can be traced.

    `acceleration` is that of the lossless, unpowered mechanism. `powered_field` adds its `losses`
    and its `motors`.
    """

    hybrid: ClassVar[bool] = False
    """Whether it has impacts, as a walker does."""

    def __init_subclass__(cls, **options: Any) -> None:
        """A user's subclass holds a digest of its methods, so that an edit compiles afresh."""
        super().__init_subclass__(**options)
        if cls.__module__.partition(".")[0] != __name__.partition(".")[0]:
            cls.__annotations__ = cls.__annotations__ | {"_digest": str}
            cls._digest = eqx.field(static=True, default="", repr=False, init=False)  # type: ignore[attr-defined]

    def __check_init__(self) -> None:
        if hasattr(self, "_digest"):
            object.__setattr__(self, "_digest", _digest_of(self))

    elementary: ClassVar[Any] = False
    """Whether `acceleration` is known to be plain arithmetic, which allows a faster loop."""

    @property
    @abc.abstractmethod
    def joints(self) -> int:
        """The number of shape coordinates."""

    @property
    @abc.abstractmethod
    def carrier_names(self) -> tuple[str, ...]:
        """A name for each admissible carrier velocity."""

    @property
    @abc.abstractmethod
    def mirrored(self) -> bool:
        """Whether the field is unchanged when all but eta[0] change sign about the rest."""

    @property
    @abc.abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The physical parameters, by name."""

    @abc.abstractmethod
    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """A copy with the named parameters changed.

        Args:
            values: a number for each name to change, in the units of `parameters`. They may be
                traced, and are then not checked.

        Returns:
            The changed mechanism, which shares this one's compiled programs unless the new values
            need other independent velocities.

        Example:
            >>> import natloco_jax as nl
            >>> float(nl.two_segment().with_parameters({"body2.k2": 3}).parameters["body2.k2"])
            3.0
        """

    @abc.abstractmethod
    def rest(self) -> Shape:
        """The shape at the minimum of the potential, or a reference shape if there is none."""

    @abc.abstractmethod
    def potential(self, shape: Shape) -> Scalar:
        """U(r).

        Args:
            shape: r, in radians for a hinge.

        Returns:
            An energy.
        """

    @abc.abstractmethod
    def mass_matrix(self, shape: Shape) -> Float[Array, "velocity velocity"]:
        """M_int(r): the kinetic energy is nu . M_int nu / 2.

        Args:
            shape: r, in radians for a hinge.

        Returns:
            A symmetric matrix.
        """

    @abc.abstractmethod
    def body_velocity(self, shape: Shape, velocity: Velocity) -> Float[Array, " 3"]:
        """xi = (v_x, v_y, omega) = B(r) eta - A_kin(r) sigma, in the carrier's frame.

        Args:
            shape: r, in radians for a hinge.
            velocity: nu, the independent velocities.

        Returns:
            Two speeds and a yaw rate.
        """

    @abc.abstractmethod
    def acceleration(
        self, shape: Shape, velocity: Velocity, force: Velocity | None = None
    ) -> Velocity:
        """nu' from M nu' + h + grad U = force, where `force` is conjugate to nu.

        Args:
            shape: r, in radians for a hinge.
            velocity: nu, the independent velocities.
            force: conjugate to nu. Zero by default.

        Returns:
            nu', without losses and motors.
        """

    @abc.abstractmethod
    def outline(self, shape: Shape) -> Float[Array, "segments 2 2"]:
        """Line segments that draw the mechanism, in the carrier's frame.

        Args:
            shape: r, in radians for a hinge.

        Returns:
            The two ends (x, y) of each segment.
        """

    @property
    def code(self) -> str:
        """Stands for the user's functions in this mechanism. Empty if there are none."""
        return getattr(self, "_digest", "")

    @property
    def free_joints(self) -> tuple[int, ...]:
        """The joints, from 0, whose rates are independent velocities. By default, all."""
        return tuple(range(self.joints))

    def shape_rates(self, shape: Shape, velocity: Velocity) -> Shape:
        """r', the rate of every joint. A mechanism whose wheels decide some gives its own.

        Args:
            shape: r, in radians for a hinge.
            velocity: nu, the independent velocities.

        Returns:
            One rate for each joint.
        """
        return velocity[self.carriers :]

    redundant: ClassVar[Any] = False
    """Whether nu is all of xi and r', which multipliers then hold to the constraints."""

    massless: ClassVar[Any] = False
    """Whether it has no inertia, so that the balance of forces decides its velocities."""

    incline: ClassVar[Any] = None
    """On a slope, gravity's energy `incline(shape, pose)`. The last state is then the heading."""

    def slips(self, state: State) -> Float[Array, " slips"]:
        """The speeds at which `redundant` velocities break the constraints. They decay.

        Args:
            state: z = (r, nu), in the order of `state_names`.

        Returns:
            One speed for each constraint, or none.
        """
        return jnp.zeros(0)

    def generalised_force(self, shape: Shape, load: Array) -> Velocity:
        """The force conjugate to nu that does the work of a `load` conjugate to (xi, r').

        Args:
            shape: r, in radians for a hinge.
            load: conjugate to (xi, r').

        Returns:
            One force for each independent velocity.
        """

        def motion(nu: Velocity) -> Array:
            return jnp.append(self.body_velocity(shape, nu), self.shape_rates(shape, nu))

        return jax.vjp(motion, jnp.zeros(velocity_count(self)))[1](load)[0]

    losses: ClassVar[Any] = ()
    """Each `Loss` that acts on it."""

    motors: ClassVar[Any] = ()
    """Each motor that drives it."""

    feedback: ClassVar[Any] = None
    """The `Feedback` law on its motors, whose states end the mechanism's own, or None."""

    @property
    def passive(self) -> "Mechanism":
        """This mechanism with no loss and no motor: itself, if it has none."""
        return self

    def relaxed_shape(self) -> Shape:
        """The shape from which a run from rest starts."""
        return self.rest()

    @property
    def joint_limits(self) -> Any:
        """The least and the greatest value of each joint, as rows. They exert no force."""
        return np.tile([-np.inf, np.inf], (self.joints, 1))

    def frames(self, shape: Shape) -> Float[Array, "bodies 3"]:
        """The (x, y, angle) of each body that it knows, in the carrier's frame.

        Args:
            shape: r, in radians for a hinge.

        Returns:
            One row for each body.
        """
        return jnp.zeros((1, 3))

    def wheels(self, shape: Shape) -> Float[Array, "wheels 3"]:
        """The (x, y, angle) of each wheel that it knows, in the carrier's frame.

        Args:
            shape: r, in radians for a hinge.

        Returns:
            One row for each wheel.
        """
        return jnp.zeros((0, 3))

    def energy(self, state: State) -> Scalar:
        """E = nu . M_int nu / 2 + U(r).

        Args:
            state: z = (r, nu), in the order of `state_names`.

        Returns:
            An energy.
        """
        shape, velocity, _ = parts(self, state)
        return velocity @ self.mass_matrix(shape) @ velocity / 2 + self.potential(shape)

    def conserved(self, state: State) -> Float[Array, " conserved"]:
        """The quantities that keep their value when no loss or motor acts, with the energy first.

        Each takes away one Floquet multiplier of a natural gait, as its phase does.

        Args:
            state: z = (r, nu), in the order of `state_names`.

        Returns:
            The energy, and then any others.
        """
        return jnp.append(self.energy(state), self.slips(state))

    def forward_speed(self, state: State) -> Scalar:
        """v, whose mean over a cycle is the gait's mean speed.

        Args:
            state: z = (r, nu), in the order of `state_names`.

        Returns:
            A speed.
        """
        return state[self.joints]

    def gyration_radius(self, shape: Shape) -> Scalar:
        """The radius of gyration of the locked mechanism about its frame's origin.

        Args:
            shape: r, in radians for a hinge.

        Returns:
            A length.
        """
        mass = self.mass_matrix(shape)
        return jnp.sqrt(mass[1, 1] / mass[0, 0])

    def pivots(self, shape: Shape) -> Array:
        """Numbers that are positive wherever the inertia and the constraints are regular.

        Args:
            shape: r, in radians for a hinge.

        Returns:
            A vector, with a zero only at a true singularity.
        """
        return jnp.array(elimination.pivots(elimination.lower_rows(self.mass_matrix(shape))))

    def shape_scale(self) -> Shape:
        """The size of each shape coordinate that counts as one radian."""
        return jnp.ones(self.joints)

    @property
    def carriers(self) -> int:
        """The number of admissible carrier velocities."""
        return len(self.carrier_names)

    @property
    def state_names(self) -> tuple[str, ...]:
        """A name for each entry of the state."""
        angles = (f"delta{j + 1}" for j in range(self.joints))
        rates = (f"sigma{j + 1}" for j in self.free_joints)
        return (*angles, *self.carrier_names, *rates, *["heading"] * bool(self.incline))

    @property
    def second_order(self) -> bool:
        """Whether the last states are the rates of all joints, which solvers can eliminate."""
        return len(self.free_joints) == self.joints and not (self.feedback or self.incline)

    @property
    def mirror_signs(self) -> tuple[int, ...] | None:
        """The sign that each state takes in the mirror, or None without that symmetry."""
        signs = np.where(np.arange(len(self.state_names)) == self.joints, 1, -1)
        return tuple(signs.tolist()) if self.mirrored else None


def _digest_of(mechanism: Mechanism) -> str:
    numbers, rest = eqx.partition(mechanism, eqx.is_inexact_array_like)

    def methods(numbers: Any, state: State) -> Any:
        own = eqx.combine(numbers, rest)
        shape, velocity, _ = parts(mechanism, state)
        of_shape = (own.potential, own.mass_matrix, own.outline, own.gyration_radius)
        return [
            *(method(shape) for method in of_shape),
            *(own.rest(), own.shape_scale(), own.forward_speed(state)),
            *(own.body_velocity(shape, velocity), own.acceleration(shape, velocity, velocity)),
        ]

    state = np.zeros(len(mechanism.state_names))
    try:
        return Snapshot(methods, type(mechanism).__name__, numbers, state).digest
    except NotImplementedError:  # What cannot be read is taken to be new.
        return secrets.token_hex(8)


def checked_parameters(values: Mapping[str, Any]) -> dict[str, Any]:
    """Each parameter as one float64 number."""
    return {name: as_number(value, f"the parameter {name}") for name, value in values.items()}


def check_names(names: Iterable[str], known: Iterable[str]) -> None:
    """Raise `InputError`, listing the valid choices, if a parameter name is not known."""
    choices = list(known)
    for name in names:
        if name not in choices:
            close = difflib.get_close_matches(name, choices, 1)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise InputError(
                f"unknown parameter {name!r}{hint}; choose from {', '.join(choices) or 'none'}"
            )


def at_shape(shape: Any) -> str:
    """A shape, as the words of a message."""
    return f"at the shape ({', '.join(f'{value + 0.0:.4g}' for value in shape.round(4))})"
