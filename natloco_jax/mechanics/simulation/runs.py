"""What a simulation integrates: the state, the pose, the work and the losses, in natural units."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._runtime.arrays import Record, namespace
from ..fields import joint_force, poe_power, pose_rate
from ..forces.powered import PoweredRate, balanced, mobility, powered_field, state_from_rest
from ..mechanism import Mechanism, State
from ..model import Model, build_scales
from ..split import carrier_energy, is_free, transverse_energy
from ..state import parts, shape_of, velocity_of

Torque = Callable[[Array, Array], Any]


def unit_of(model: Model) -> Array:
    """The natural size of the state, the pose, the work and the losses."""
    more = [model.length, model.length, 1.0, *[model.mass * model.speed**2] * 2]
    return namespace(model).concatenate([model.scale, namespace(model).array(more)])


class Rollout(Record):
    """A run over a `span` of time. Its `state` is the first one, or None for rest.

    Once it is `prepared`, it has that state, the `model` that scales its unknowns y, and the usual
    size of the mechanism's `pivots`. No derivative passes through the last two.
    """

    mechanism: Mechanism
    torque: Torque | None
    frequency: Any
    state: Any
    pose: Any
    span: Any
    tolerance: Any
    stiff: bool = eqx.field(static=True, default=False)
    model: Any = None
    pivots: Any = None

    def prepared(self) -> "Rollout":
        """This run, ready to start."""
        frozen, first = jax.lax.stop_gradient(self), self.state
        duration = jnp.abs(frozen.span[1] - frozen.span[0])
        model = build_scales(frozen.mechanism, 2 * jnp.pi * frozen.frequency, 1 / duration)
        if first is None:
            first = state_from_rest(self.mechanism, self.frequency, self.span[0])
        elif self.mechanism.massless:
            first = balanced(self.mechanism, first, self.frequency, self.span[0])
        pose = jnp.asarray(self.pose)
        if self.mechanism.incline:  # A state's heading replaces that of the pose.
            first = first.at[-1].set(pose[2]) if self.state is None else first
            pose = pose.at[2].set(first[-1])
        shapes = [model.modes.rest, shape_of(self.mechanism, jax.lax.stop_gradient(first))]
        pivots = jnp.fmax(*jax.vmap(frozen.mechanism.pivots)(jnp.stack(shapes)))
        return dataclasses.replace(self, state=first, pose=pose, model=model, pivots=pivots)

    def split(self, y: Array) -> tuple[State, Array, Array]:
        """The state, the pose, and the work with the losses, in the user's units."""
        values = y * unit_of(self.model)
        return values[:-5], values[-5:-2], values[-2:]

    def inputs(self, time: Array, state: State) -> Array:
        """The torque on each joint, beside those of the motors."""
        n = self.mechanism.joints
        return jnp.asarray(self.torque(time, state)).reshape(n) if self.torque else jnp.zeros(n)

    def rates(self, time: Array, state: State) -> PoweredRate:
        """The mechanism's field, with the run's own torque counted as an input."""
        mechanism, force = self.mechanism, None
        if self.torque is not None:
            force = joint_force(mechanism, shape_of(mechanism, state), self.inputs(time, state))
        angle, sense = 2 * jnp.pi * self.frequency * time, jnp.sign(self.span[1] - self.span[0])
        found = powered_field(mechanism, state, angle, self.frequency, force, sense=sense)
        power = 0.0 if force is None else force @ velocity_of(mechanism, state)
        return found._replace(input_power=found.input_power + power)

    def field(self, time: Array, y: Array) -> Array:
        """y'."""
        state, pose, _ = self.split(y)
        found = self.rates(time, state)
        powers = jnp.stack([found.input_power, found.lost_power])
        travel = pose_rate(self.mechanism, pose, state)
        return jnp.concatenate([found.rate, travel, powers]) / unit_of(self.model)

    def regularity(self, y: Array) -> Array:
        """Two numbers of order one, zero at a singular shape and where the wheels jam a motor."""
        model, shape = self.model, shape_of(self.mechanism, self.split(y)[0])
        free = mobility(model.mechanism, shape, model.scale, model.frequency)
        return jnp.stack([(model.mechanism.pivots(shape) / self.pivots).min(), free])

    def imbalance(self, y: Array) -> Array:
        """The error in the energy balance, relative to the energies."""
        (state, _, (work, losses)), mechanism = self.split(y), self.model.mechanism
        floor = mechanism.potential(self.model.modes.rest)
        before, after = (mechanism.energy(z) - floor for z in (self.state, state))
        sizes = unit_of(self.model)[-1] + jnp.abs(before) + jnp.abs(after) + jnp.abs(losses)
        return (after - before - work + losses) / sizes

    def past_limits(self, y: Array) -> Array:
        """Whether a joint is beyond its limits."""
        (lower, upper), n = self.model.mechanism.joint_limits.T, self.mechanism.joints
        shape, slack = self.split(y)[0][:n], 1e-8 * self.model.scale[:n]
        return ((shape < lower - slack) | (shape > upper + slack)).any()

    def measures(self, time: Array, y: Array) -> dict[str, Any]:
        """The fields of a trajectory at one time."""
        (state, pose, (work, losses)), mechanism = self.split(y), self.mechanism
        shape, velocity, _ = parts(mechanism, state)
        found = {"states": state, "pose": pose, "joints": shape, "work": work, "losses": losses}
        for split in (transverse_energy, carrier_energy, poe_power):
            found[split.__name__] = split(mechanism, state) if is_free(mechanism) else jnp.nan
        height = mechanism.incline or (lambda *_: 0.0)
        found["losses"] -= height(shape, pose) - height(shape_of(mechanism, self.state), self.pose)
        return found | {
            "joint_rates": mechanism.shape_rates(shape, velocity),
            "kinetic_energy": velocity @ mechanism.mass_matrix(shape) @ velocity / 2,
            "potential_energy": mechanism.potential(shape) + height(shape, pose),
            "motor_torques": self.rates(time, state).torques if mechanism.motors else jnp.zeros(0),
        }
