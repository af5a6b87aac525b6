"""Losses and motors, added to any mechanism."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.arrays import is_traced
from ..._runtime.kernels import kernel
from ...errors import InputError
from ..describe.structure import check_prescribed
from ..mechanism import Mechanism, check_names
from ..model import require_mechanism
from ..split import is_free
from .feedback import Feedback
from .losses import Loss, LossFunction
from .motors import Motor, check_joints
from .powered import held_rows


def _of_bare(name: str) -> Any:
    return property(lambda self: getattr(self.bare, name))


class Equipped(Mechanism):
    """A `bare` mechanism with more `parts`, each a loss or a motor. Build one with `equip`."""

    bare: Mechanism
    parts: tuple[Any, ...]

    @property
    def losses(self) -> tuple[Any, ...]:
        return (*self.bare.losses, *(part for part in self.parts if isinstance(part, Loss)))

    @property
    def motors(self) -> tuple[Motor, ...]:
        return (*self.bare.motors, *(part for part in self.parts if isinstance(part, Motor)))

    @property
    def feedback(self) -> Any:
        return next((part for part in self.parts if isinstance(part, Feedback)), None)

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*self.bare.state_names, *dict(self.feedback.states if self.feedback else ()))

    @property
    def mirror_signs(self) -> tuple[int, ...] | None:
        return None if self.feedback else self.bare.mirror_signs

    @property
    def passive(self) -> Mechanism:
        return self.bare.passive

    @property
    def elementary(self) -> bool:
        return self.bare.elementary and not self._digests()

    def _digests(self) -> list[str]:
        functions = (getattr(p, k, None) for p in self.parts for k in ("function", "waveform"))
        return [function.snapshot.digest for function in functions if function is not None]

    @property
    def code(self) -> str:
        return self.bare.code + "".join(self._digests())

    def _named(self) -> dict[str, Any]:
        """Each part by its name, numbered on from those of its kind that there are."""
        named = {name.partition(".")[0]: None for name in self.bare.parameters if "." in name}
        for part in self.parts:
            names = (f"{part.kind}{number}" for number in itertools.count(1))
            named[next(name for name in names if name not in named)] = part
        return {name: part for name, part in named.items() if part is not None}

    @property
    def parameters(self) -> dict[str, Any]:
        named = self._named().items()
        own = {f"{name}.{key}": value for name, part in named for key, value in part.values.items()}
        return self.bare.parameters | own

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        check_names(values, self.parameters)
        left, parts = dict(values), []
        for name, part in self._named().items():
            own = {key: left.pop(f"{name}.{key}", value) for key, value in part.values.items()}
            parts.append(part.with_values(own, name))
        bare = self.bare.with_parameters(left) if left else self.bare
        if bare.state_names != self.bare.state_names:
            raise InputError(
                f"at these values the states are {', '.join(bare.state_names)}: change the "
                "parameters first, and then add the losses and motors"
            )
        return dataclasses.replace(self, bare=bare, parts=tuple(parts))

    joints, carrier_names = _of_bare("joints"), _of_bare("carrier_names")
    free_joints, mirrored = _of_bare("free_joints"), _of_bare("mirrored")
    redundant, slips, conserved = _of_bare("redundant"), _of_bare("slips"), _of_bare("conserved")
    rest, relaxed_shape = _of_bare("rest"), _of_bare("relaxed_shape")
    potential, mass_matrix = _of_bare("potential"), _of_bare("mass_matrix")
    body_velocity, shape_rates = _of_bare("body_velocity"), _of_bare("shape_rates")
    acceleration, generalised_force = _of_bare("acceleration"), _of_bare("generalised_force")
    outline, frames, wheels = _of_bare("outline"), _of_bare("frames"), _of_bare("wheels")
    forward_speed, gyration_radius = _of_bare("forward_speed"), _of_bare("gyration_radius")
    pivots, shape_scale, incline = _of_bare("pivots"), _of_bare("shape_scale"), _of_bare("incline")
    joint_limits, massless = _of_bare("joint_limits"), _of_bare("massless")


@kernel
def _held_rows(mechanism: Mechanism, offsets: Array) -> Array:
    """`held_rows` at some shapes near rest, for velocities of equal kinetic energy."""

    def rows(shape: Array) -> Array:
        inertias = 1.0 if mechanism.massless else jnp.diag(mechanism.mass_matrix(shape))
        return jnp.array(held_rows(mechanism, shape)) / inertias**0.5

    return jax.vmap(rows)(mechanism.rest() + offsets * mechanism.shape_scale())


def _fitted(given: Any, mechanism: Mechanism) -> Loss | Motor | Feedback:
    part = given if isinstance(given, Loss | Motor | Feedback) else LossFunction(given)
    if isinstance(part, Motor) and mechanism.feedback:
        raise InputError("the feedback gives a torque for each motor: add all motors before it")
    if isinstance(part, Loss) and type(part).__module__.split(".")[0] != __name__.split(".")[0]:
        name = type(part).__name__
        raise InputError(f"{name} is not a law of this package: give a `LossFunction`")
    return part.fitted(mechanism)


def equip(mechanism: Mechanism, *parts: Motor | Loss | Feedback | Callable[..., Any]) -> Mechanism:
    """A mechanism with more losses and motors, all of whose numbers are parameters.

    Args:
        mechanism: any mechanism. What it has already stays.
        *parts: each a `Motor`; a `ViscousLoss`, `JointFriction`, `PointDrag` or `LossFunction`
            of `natloco_jax.mechanics`; or a plain `loss(shape, velocity)`, which gives the force
            against each independent velocity. After the motors, one may be a `Feedback`.

    Returns:
        The equipped mechanism. Its `passive` is the lossless, unpowered one.

    Example:
        >>> import natloco_jax as nl
        >>> damper = nl.mechanics.JointFriction(joint=1, damping=0.05)
        >>> robot = nl.equip(nl.two_segment(), damper, nl.Motor(joint=1, torque=0.2))
        >>> list(robot.parameters)[-4:]
        ['friction1.damping', 'motor1.torque', 'motor1.phase', 'motor1.offset']
    """
    require_mechanism(mechanism)
    if len(parts) > 1 and any(isinstance(part, Feedback) for part in parts):
        return functools.reduce(equip, parts, mechanism)
    added = tuple(_fitted(part, mechanism) for part in parts)
    if isinstance(mechanism, Equipped):
        added, mechanism = mechanism.parts + added, mechanism.bare
    equipped = Equipped(mechanism, added).with_parameters({})
    check_joints([motor.joint for motor in equipped.motors], equipped.joints)
    # Only wheels that restrict the joints can fight a motor.
    if not is_free(equipped) and any(motor.prescribed for motor in equipped.motors):
        offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (8, equipped.joints))
        if not is_traced(rows := _held_rows(equipped, offsets)):
            check_prescribed(np.asarray(rows), equipped.motors)
    return equipped
