"""What acts on a mechanism during a gait, beside its own springs and wheels."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..mechanics.fields import forced_field, joint_force
from ..mechanics.mechanism import State
from ..mechanics.model import Model
from ..mechanics.split import momenta
from ..mechanics.state import motion_of
from ..orbits.dynamics import Dynamics
from ..orbits.spectral import Grid

Scalars = Mapping[str, Any]


class Force(eqx.Module):
    """A force that depends on named scalars of a problem. The base class is no force."""

    autonomous: ClassVar[Any] = True
    """Whether it keeps no clock of its own. A gait under such a force is a natural one."""

    @property
    def elementary(self) -> bool:
        """Whether it is known to be plain arithmetic."""
        return self.autonomous

    def rate(self, model: Model, scalars: Scalars, state: State, phase: Array) -> State:
        """z' in the user's units, at a `phase` in periods."""
        return forced_field(model.mechanism, state, None)

    def powers(self, model: Model, scalars: Scalars, state: State, phase: Array) -> Array:
        """The power that is put in, and the power that is lost. Empty if there are none."""
        return jnp.zeros(0)

    def invariants(self, model: Model, scalars: Scalars, state: State, phase: Array) -> Array:
        """The quantities whose level a disturbance of the gait keeps, and each cyclic angle."""
        if not self.autonomous:
            return jnp.zeros(0)
        mechanism, kept = model.mechanism, [model.mechanism.conserved(state)]
        for joint in model.cyclic:
            own = momenta(mechanism, state)[mechanism.carriers + mechanism.free_joints.index(joint)]
            kept.append(jnp.stack([own, state[joint]]))
        return jnp.concatenate(kept)


class Unfolding(Force):
    """Two artificial forces, which are zero on a natural gait.

    Conservation of energy makes one periodicity row redundant, and `damping` is the unknown that
    restores a square system. It brakes both the joints and the forward motion: a joint damping
    alone would lose digits at high speed, and a forward drag alone is singular at zero speed.
    With the forward `thrust` free too, a cycle exists at every amplitude, and the thrust that it
    needs measures its net exchange.
    """

    def rate(self, model: Model, scalars: Scalars, state: State, phase: Array) -> State:
        mechanism, inertia = model.mechanism, model.modes.inertia
        (shape, velocity), joints = motion_of(mechanism, state), range(len(inertia))
        drag = -scalars.get("damping", 0.0) * model.frequency
        push = scalars.get("thrust", 0.0) * model.speed * model.frequency
        thrust = model.mass * (push + drag * model.speed_at(scalars.get("asinh_speed", 0.0)))
        rates = mechanism.shape_rates(shape, velocity)
        torque = [drag * sum(inertia[i, j] * rates[j] for j in joints) for i in joints]
        force = joint_force(mechanism, shape, jnp.stack(torque))
        return forced_field(mechanism, state, jnp.stack([force[0] + thrust, *force[1:]]))


def anchoring(model: Model, grid: Grid) -> np.ndarray:
    """For each state, the matrix on its nodes that gives its mean if it is anchored, and else zero.

    Added to the state's equation, that picks the gait in which the mean is zero, of the many that
    a conserved momentum allows. So it vanishes on that gait.
    """
    anchored = np.isin(np.arange(len(model.scale)), model.anchored)[:, None, None]
    return anchored * grid.fold(np.full((grid.size, grid.samples), 1 / grid.samples))


class Forced(Dynamics):
    """A mechanism's `model` under a `force`: what a gait's field and its problem have in common."""

    model: Model

    if TYPE_CHECKING:

        @property
        def force(self) -> Force: ...

    @property
    def dimension(self) -> int:
        return len(self.model.scale)

    @property
    def positions(self) -> int:
        mechanism = self.model.mechanism
        return mechanism.joints if mechanism.second_order else 0

    @property
    def stabilised(self) -> bool:
        mechanism = self.model.mechanism
        prescribed = not self.autonomous and any(motor.prescribed for motor in mechanism.motors)
        return prescribed or mechanism.redundant

    @property
    def cyclic(self) -> tuple[int, ...]:
        return self.model.cyclic if self.autonomous else ()

    @property
    def autonomous(self) -> bool:
        return self.force.autonomous

    @property
    def elementary(self) -> bool:
        return self.force.elementary and self.model.mechanism.elementary

    @property
    def stiff(self) -> bool:
        return self.model.stiff


class GaitField(Forced):
    """The field that judges a finished gait, in the user's units. `names` are its scalars.

    A `neutral` one takes the gait to be one of a family that has every amplitude.
    """

    force: Force = Force()
    names: tuple[str, ...] = eqx.field(static=True, default=("period",))
    neutral: bool = eqx.field(static=True, default=False)

    @property
    def unit(self) -> Any:
        return self.model.scale

    def _arguments(self, scalars: Array) -> tuple[Model, Scalars]:
        return self.model, {name: scalars[i] for i, name in enumerate(self.names)}

    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        rate = self.force.rate(*self._arguments(scalars), state, phase)
        return jnp.stack([scalars[0] * entry for entry in rate])

    def powers(self, scalars: Array, state: Array, phase: Array) -> Array:
        """The rates by phase of the work that is put in, and of the work that is lost."""
        return scalars[0] * self.force.powers(*self._arguments(scalars), state, phase)

    def invariants(self, scalars: Array, state: Array, phase: Array) -> Array:
        return self.force.invariants(*self._arguments(scalars), state, phase)
