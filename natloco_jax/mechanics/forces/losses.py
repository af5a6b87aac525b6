"""Losses: what one is, the force of all of a mechanism's, and ready laws of friction and drag."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.arrays import as_number, as_real, is_traced, replaced
from ..._runtime.snapshots import Recorded, record
from ..._runtime.unrolling import unrolled
from ...errors import InputError
from ..mechanism import Mechanism, Shape, Velocity, checked_parameters
from ..planar import Twist, carried, moving
from ..state import velocity_of

SLIP = 1e-2
"""The default speed below which dry friction fades."""

SLIDING = ("coulomb_along", "coulomb_backward", "coulomb_across")
"""The keys of a point's dry friction in the plane."""


class Loss(eqx.Module):
    """A law that resists some speeds of a mechanism. Its `values` are parameters.

    A law gives `forces`, one against each speed. Those speeds are the independent velocities nu,
    unless it is a `Friction`.
    """

    values: dict[str, Any]
    kind: ClassVar[str] = "loss"
    signed: ClassVar[tuple[str, ...]] = ("at", "at_y", "angle")

    @abc.abstractmethod
    def forces(self, shape: Shape, speeds: Any) -> Any:
        """The force against each of the `speeds`.

        Args:
            shape: r, in radians for a hinge.
            speeds: those that this law resists.

        Returns:
            One force for each speed.
        """

    def fitted(self, mechanism: Mechanism) -> "Loss":
        """This law, ready for a `mechanism`. It raises `InputError` if it does not suit that.

        Args:
            mechanism: the one that it acts on.

        Returns:
            The law to use.
        """
        return self

    def with_values(self, values: Mapping[str, Any], name: str) -> Self:
        """A copy with some `values` changed and all checked. Messages call it `name`.

        Args:
            values: a number for each key to change.
            name: what messages call it.

        Returns:
            The changed law.
        """
        numbers = {k: as_number(v, f"{name}.{k}") for k, v in {**self.values, **values}.items()}
        for key, value in numbers.items():
            if not is_traced(value):
                self.check(f"{name}.{key}", key, value)
        return replaced(self, values=numbers)

    def check(self, name: str, key: str, value: float) -> None:
        """Refuse a `value` that its `key` cannot have.

        Args:
            name: what messages call it.
            key: of one of its `values`.
            value: the number to check.

        Returns:
            Nothing.
        """
        if value < 0 and key not in self.signed:
            raise InputError(f"{name} is {value:g}: a loss cannot be negative")
        if value == 0 and key == "slip":
            raise InputError(f"{name} is 0: give the small speed below which dry friction fades")


class Friction(Loss):
    """A loss on `count` speeds of the mechanism's own points or joints."""

    count: ClassVar[int] = 1

    @abc.abstractmethod
    def speeds(self, mechanism: Mechanism, shape: Shape, motion: Array) -> list[Any]:
        """The speeds that it resists, which are linear in the `motion` (xi, r').

        Args:
            mechanism: the one that it acts on.
            shape: r, in radians for a hinge.
            motion: (xi, r').

        Returns:
            A list of `count` speeds.
        """


class LossFunction(Loss):
    """Any loss, smooth or not, as a function written with `jax.numpy`.

    Args:
        function: `function(shape, velocity)`, or `function(shape, velocity, p)` if there are
            `parameters`. It returns the force against each independent velocity.
        parameters: the named numbers p. The first such loss calls them `loss1.NAME`.
    """

    function: Any

    def __init__(
        self, function: Callable[..., Any], parameters: Mapping[str, Any] | None = None
    ) -> None:
        self.function, self.values = function, checked_parameters(parameters or {})

    def _arguments(self, shape: Any, velocity: Any) -> tuple[Any, ...]:
        return (shape, velocity, self.values) if self.values else (shape, velocity)

    def fitted(self, mechanism: Mechanism) -> Loss:
        names = velocity_of(mechanism, mechanism.state_names)
        examples = np.zeros(mechanism.joints), np.zeros(len(names))
        function: Recorded = record(self.function, "the loss", *self._arguments(*examples))
        fitted = LossFunction(function, self.values)
        returned = jax.eval_shape(lambda: jnp.asarray(fitted.forces(*examples))).shape  # type: ignore[arg-type]
        if returned != (len(names),):
            remedy = f"return one force for each of {', '.join(names)}"
            raise InputError(f"the loss has the shape {returned}: {remedy}")
        return fitted

    def forces(self, shape: Shape, speeds: Any) -> Any:
        return self.function(*self._arguments(shape, speeds))

    def check(self, name: str, key: str, value: float) -> None:
        """A user's own parameters may have any sign.

        Args:
            name: what messages call it.
            key: of one of its `values`.
            value: the number to check.

        Returns:
            Nothing.
        """


def _speeds(laws: Any, mechanism: Mechanism, shape: Shape, motion: Array) -> Array:
    if twists := getattr(mechanism, "twists", None):  # All laws share one pass over the bodies.
        known = twists(shape, motion)
        mechanism = replaced(mechanism, twists=lambda *_: known)
    return jnp.array([speed for law in laws for speed in law.speeds(mechanism, shape, motion)])


def _load(laws: Any, mechanism: Mechanism, shape: Shape, forces: Array) -> Array:
    still = jnp.zeros(3 + mechanism.joints)
    return jax.vjp(lambda motion: _speeds(laws, mechanism, shape, motion), still)[1](forces)[0]


def resistance(mechanism: Mechanism, shape: Shape, velocity: Velocity, *added: Loss) -> list[Any]:
    """The force of its own and any `added` losses against each independent velocity, in a list."""
    losses, bare = (*mechanism.losses, *added), getattr(mechanism, "bare", mechanism)
    parts = [law.forces(shape, velocity) for law in losses if not isinstance(law, Friction)]
    if laws := [law for law in losses if isinstance(law, Friction)]:
        xi, rates = bare.body_velocity(shape, velocity), bare.shape_rates(shape, velocity)
        motion = jnp.stack([xi[i] for i in range(3)] + [rates[j] for j in range(len(shape))])
        speeds, forces = unrolled(_speeds, laws, bare, shape, motion), list[Any]()
        for law in laws:
            own = range(len(forces), len(forces) + law.count)
            forces += law.forces(shape, [speeds[i] for i in own])
        load = unrolled(_load, laws, bare, shape, jnp.stack(forces))
        parts.append(bare.generalised_force(shape, load))
    return [sum((part[i] for part in parts), jnp.zeros(())) for i in range(len(velocity))]


def is_lossy(mechanism: Mechanism) -> bool:
    """Whether a `mechanism` has a loss that is not known to be zero."""
    return any(
        isinstance(law, LossFunction)
        or any(is_traced(v) or v != 0 for k, v in law.values.items() if k not in law.signed)
        for law in mechanism.losses
    )


def _check_place(part: str, number: Any, count: int) -> None:
    if not isinstance(number, int | np.integer) or not 1 <= number <= count:
        raise InputError(f"a loss is on {part} {number!r}: give one of the {count}, counted from 1")


def _point(at: Any) -> dict[str, Any]:
    """A number or a pair, as values. A point on the axis has no y, so no parameter moves it off."""
    point = as_real(at, "at")
    if point.shape not in ((), (2,)):
        raise InputError(f"at is {at!r}: give [x, y], or a number for [x, 0]")
    return {"at": point[0], "at_y": point[1]} if point.ndim else {"at": point}


class ViscousLoss(Loss):
    """The force c nu against each independent velocity nu.

    Args:
        coefficients: one c for all velocities, or a list with one for each. They become the
            parameters `viscous1.c`, or `viscous1.c1` and so on.
    """

    kind: ClassVar[str] = "viscous"

    def __init__(self, coefficients: Any) -> None:
        given = as_real(coefficients, "a viscous loss")
        self.values = {f"c{i}": c for i, c in enumerate(given, 1)} if given.ndim else {"c": given}

    def fitted(self, mechanism: Mechanism) -> Loss:
        names = velocity_of(mechanism, mechanism.state_names)
        if "c" not in self.values and len(self.values) != len(names):
            raise InputError(
                f"a viscous loss has {len(self.values)} coefficients: give one number, or one for "
                f"each of {', '.join(names)}"
            )
        return self

    def forces(self, shape: Shape, speeds: Any) -> Any:
        common = self.values.get("c")
        return [self.values.get(f"c{i + 1}", common) * speeds[i] for i in range(len(speeds))]


class JointFriction(Friction):
    """The torque `damping` w + `coulomb` tanh(w / `slip`) against a joint's rate w.

    Args:
        joint: counted from 1.
        damping: torque for each unit of rate.
        coulomb: the torque of dry friction.
        slip: the rate, in radians for each unit of time, below which dry friction fades.
    """

    joint: int = eqx.field(static=True)
    kind: ClassVar[str] = "friction"
    signed: ClassVar[tuple[str, ...]] = ("slip",)

    def __init__(
        self, joint: int, damping: Any = 0.0, coulomb: Any = None, slip: Any = SLIP
    ) -> None:
        dry = {} if coulomb is None else {"coulomb": coulomb, "slip": slip}
        self.joint, self.values = joint, {"damping": damping} | dry

    def fitted(self, mechanism: Mechanism) -> Loss:
        _check_place("joint", self.joint, mechanism.joints)
        return self

    def speeds(self, mechanism: Mechanism, shape: Shape, motion: Array) -> list[Any]:
        return [motion[2 + self.joint]]

    def forces(self, shape: Shape, speeds: Any) -> Any:
        return [self.values["damping"] * speeds[0] + _dry(self.values, speeds[0])]


class PointDrag(Friction):
    """Resists each speed u of a point of a body with the force c u + c2 |u| u.

    A body's frame starts at its joint in a chain or a robot, and at its centre of mass in
    `from_bodies`. `from_lagrangian` knows only the first body.

    Args:
        body: counted from 1.
        at: the point in that body's frame: [x, y], or a number for [x, 0].
        **values: c as `along`, `across` and `turning`; c2 as `along2`, `across2` and `turning2`;
            `coulomb` and `slip` for the dry friction `coulomb` tanh(u / `slip`) along the body, as
            of a wheel; and an `angle`, in radians, by which "along" is turned from the body's axis.
            A skid's dry friction is `coulomb_along` and `coulomb_across`, each times that part of
            the direction in which it slides. While it slides backward, as against a snake's scales,
            `backward` takes the place of `along`, and `coulomb_backward` that of `coulomb_along`.
    """

    body: int = eqx.field(static=True)
    kind: ClassVar[str] = "drag"
    count: ClassVar[int] = 3
    signed: ClassVar[tuple[str, ...]] = ("at", "at_y", "angle", "slip")
    axes: ClassVar[tuple[str, ...]] = ("along", "across", "turning")

    def __init__(self, body: int = 1, at: Any = 0.0, **values: Any) -> None:
        known = [*self.axes, *(f"{axis}2" for axis in self.axes), "backward", *SLIDING]
        known += ["coulomb", "slip", "angle"]
        for key in values.keys() - {*known, "at_y"}:
            raise InputError(f"a drag has no {key!r}: choose from {', '.join(known)}")
        dry = {"slip": SLIP} if values.keys() & {"coulomb", *SLIDING} else {}
        self.body, self.values = body, _point(at) | dry | values

    def fitted(self, mechanism: Mechanism) -> Loss:
        bodies = len(jax.eval_shape(mechanism.frames, np.zeros(mechanism.joints)))
        _check_place("body", self.body, bodies)
        return self

    def speeds(self, mechanism: Mechanism, shape: Shape, motion: Array) -> list[Any]:
        if twists := getattr(mechanism, "twists", None):
            twist = twists(shape, motion)[self.body - 1]
        else:
            angle, *velocity = (v[self.body - 1] for v in moving(mechanism.frames, shape, motion))
            twist = carried(Twist(*velocity), angle=angle)
        return list(carried(twist, *(self.values.get(key) for key in ("at", "at_y", "angle"))))

    def forces(self, shape: Shape, speeds: Any) -> Any:
        forces = [_dry(self.values, speeds[0]), 0.0, 0.0]
        if "backward" in self.values:
            extra = self.values["backward"] - self.values.get("along", 0.0)
            forces[0] += extra * jnp.minimum(speeds[0], 0.0)
        if self.values.keys() & SLIDING:
            along, across = _sliding(self.values, speeds[0], speeds[1])
            forces[:2] = forces[0] + along, across
        for i, axis in enumerate(self.axes):
            if axis in self.values:
                forces[i] += self.values[axis] * speeds[i]
            if f"{axis}2" in self.values:
                forces[i] += self.values[f"{axis}2"] * jnp.abs(speeds[i]) * speeds[i]
        return forces


def _sliding(values: dict[str, Any], along: Any, across: Any) -> tuple[Any, Any]:
    """The dry friction on a point with these two speeds, which fades as tanh(speed / slip)."""
    slip, forward = values["slip"], values.get("coulomb_along", 0.0)
    speed = jnp.sqrt(along**2 + across**2 + (1e-6 * slip) ** 2)  # smooth at rest too
    share = jnp.tanh(speed / jnp.abs(slip)) / speed
    lengthwise = jnp.where(along < 0, values.get("coulomb_backward", forward), forward)
    return lengthwise * along * share, values.get("coulomb_across", 0.0) * across * share


def _dry(values: dict[str, Any], speed: Any) -> Any:
    """Coulomb friction, regularised."""
    if "coulomb" not in values:
        return 0.0
    return values["coulomb"] * jnp.tanh(speed / jnp.abs(values["slip"]))
