"""A mechanism in its own units, so that no solver or tolerance depends on the user's."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime import builds
from .._runtime.arrays import Record, namespace, require_float64
from .._runtime.batches import to_host
from .._runtime.kernels import kernel
from ..errors import InputError
from .fields import forced_field
from .mechanism import Mechanism, Scalar, Shape, State
from .rest import LinearModes, is_stable, linear_modes, reference_modes, rolling_rest, springs_at
from .split import admissible_basis, dynamic_connection, is_free, momenta
from .state import parts, shape_of, velocity_of

_ROUND_OFF = 1e-13


class Model(Record):
    """A mechanism with its linear modes and its natural scales.

    Solvers work in scaled states x, with z = origin(speed) + scale x, and in the asinh speed
    asinh(speed / natural speed), along which a family changes evenly from a crawl to a sprint.

    Attributes:
        frequency: of the slowest linear mode.
        length: the radius of gyration about the frame's origin, at rest.
        mass: the inertia of forward motion.
        scale: the natural size of each state.
        connection: A_dyn at rest.
        drift: what each state gains in one cycle, for a gait in which a joint keeps turning.
            Solvers and the certificate work on the periodic part that is left. None for no drift.
        sprung: whether every joint is free and has a stiffness at rest. If not, `modes` are the
            `reference_modes`, and the mechanism has no `connection`.
        anchored: the `_anchored_states`. A gait's solve holds their means at rest.
        stiff: whether its motion under its losses and motors needs an implicit solver.
    """

    mechanism: Mechanism
    modes: LinearModes
    frequency: Scalar
    length: Scalar
    mass: Scalar
    scale: Float[Array, " state"]
    connection: Float[Array, "carriers joints"]
    drift: Any = None
    sprung: bool = eqx.field(static=True, default=True)
    anchored: tuple[int, ...] = eqx.field(static=True, default=())
    stiff: bool = eqx.field(static=True, default=False)

    @property
    def speed(self) -> Any:
        """The natural speed: one length in one radian of the slowest mode."""
        return self.length * self.frequency

    @property
    def cyclic(self) -> tuple[int, ...]:
        """The joints, from 0, on whose angles nothing depends."""
        return tuple(state for state in self.anchored if state < self.mechanism.joints)

    def asinh_speed(self, speed: Any) -> Any:
        """asinh(`speed` / natural speed), the coordinate along which families are followed."""
        return namespace(speed, self.length).arcsinh(speed / self.speed)

    def speed_at(self, asinh_speed: Any) -> Any:
        """The mean speed at a `asinh_speed`."""
        return namespace(asinh_speed).sinh(asinh_speed) * self.speed

    def origin(self, speed: Any) -> Any:
        """The state of straight motion in the rest shape, on a new last axis."""
        xp = namespace(speed, self.modes.rest)
        n, size = self.mechanism.joints, len(self.scale)
        at_rest = xp.concatenate([self.modes.rest, xp.zeros(size - n)])
        return at_rest + xp.asarray(speed)[..., None] * (np.arange(size) == n)

    def with_drift(self, drift: Any) -> "Model":
        """The same coordinates, for cycles with this `drift`."""
        return dataclasses.replace(self, drift=drift)

    def drifted(self, state: Any, phase: Any) -> Any:
        """The true state, from its periodic part at a `phase` in cycles. States are on axis 0."""
        if self.drift is None:
            return state
        return jnp.stack([state[i] + self.drift[i] * phase for i in range(len(state))])

    def with_mechanism(self, mechanism: Mechanism) -> "Model":
        """Another architecture in these same coordinates."""
        return eqx.tree_at(lambda model: model.mechanism, self, mechanism)


@kernel
def build_model(mechanism: Mechanism) -> tuple[Model, Array]:
    """The model and whether its rest is stable, as a pure function for use inside kernels."""
    modes = linear_modes(mechanism)
    frequency = modes.frequencies[0] if mechanism.joints else jnp.ones(())
    sizes, stable = _sizes(mechanism, modes.rest, frequency), is_stable(mechanism, modes.rest)
    connection = dynamic_connection(mechanism, modes.rest)
    return Model(mechanism, modes, frequency, *sizes, connection), stable


def _sizes(mechanism: Mechanism, rest: Shape, frequency: Scalar) -> tuple[Scalar, Scalar, Array]:
    """The length, the mass, and the size of each state.

    Those of the first body's velocities have equal kinetic energy. A mechanism with no inertia
    takes the reach of its outline as its length, and one as its mass.
    """
    angle, m = mechanism.shape_scale(), mechanism.carriers
    inertia = jnp.diagonal(mechanism.mass_matrix(rest))[:m]
    massive, reach = inertia[0] > 0, jnp.abs(mechanism.outline(rest)).max(initial=0.0)
    length = jnp.where(massive, mechanism.gyration_radius(rest), reach)
    x, y, yaw = admissible_basis(mechanism, rest)[:3, :m]
    inertia = jnp.where(massive, inertia, x**2 + y**2 + (length * yaw) ** 2)
    drift = length * frequency * jnp.sqrt(inertia[0] / inertia)
    rates = angle[np.array(mechanism.free_joints, int)] * frequency
    auxiliary = np.ones(len(parts(mechanism, mechanism.state_names).auxiliary))
    return length, inertia[0], jnp.concatenate([angle, drift, rates, auxiliary])


@kernel
def build_scales(mechanism: Mechanism, frequency: Scalar, otherwise: Scalar) -> Model:
    """`scales_of`, as a pure function for use inside kernels.

    Its rate is the `frequency` in radians if that is positive, or else the slowest rate of the
    springs, or `otherwise` if there are none.
    """
    rest, n = mechanism.rest(), mechanism.joints
    frozen, shape = jax.lax.stop_gradient((mechanism, rest))
    rates = admissible_basis(frozen, shape)[3:] / frozen.shape_scale()[:, None]
    rates @= jnp.linalg.inv(jnp.linalg.cholesky(frozen.mass_matrix(shape))).T
    squares = jnp.abs(jnp.linalg.eigvalsh(rates.T @ springs_at(frozen, shape)[1] @ rates))
    slowest = jnp.sqrt(jnp.where(squares > 1e-13 * squares.max(), squares, jnp.inf).min())
    rate = jnp.where(frequency > 0, frequency, jnp.where(slowest < jnp.inf, slowest, otherwise))
    modes = LinearModes(rest, jnp.zeros(0), jnp.zeros((n, 0)), jnp.zeros((n, n)))
    connection = jnp.zeros((mechanism.carriers, n))
    return Model(mechanism, modes, rate, *_sizes(mechanism, rest, rate), connection)


def require_mechanism(mechanism: Any) -> None:
    """Refuse anything but a mechanism, and JAX in float32."""
    require_float64()
    if not isinstance(mechanism, Mechanism):
        raise TypeError(
            f"expected a mechanism, not {type(mechanism).__name__}: "
            "load_mechanism() reads a file or a built-in name"
        )


def scales_of(mechanism: Mechanism, frequency: float | None = None) -> Model:
    """The natural scales of any concrete mechanism, with NumPy leaves. It has no linear modes.

    Args:
        mechanism: with or without a stable rest.
        frequency: of its motors, in cycles for each unit of time. Without it, the rate is the
            slowest of its springs, or one if it has none.
    """
    require_mechanism(mechanism)
    rate = np.float64(2 * np.pi * (frequency or 0.0))
    return to_host(build_scales(mechanism, rate, np.float64(1.0)))


def _unsprung_model(mechanism: Mechanism) -> Model:
    model, n = scales_of(mechanism), mechanism.joints
    unit = np.asarray(model.scale[:n])
    rest = rolling_rest(model.mechanism, np.asarray(model.modes.rest), unit)
    modes = reference_modes(model.mechanism, rest, unit)
    model = scales_of(mechanism, float(modes.frequencies[0]) / (2 * np.pi))
    return dataclasses.replace(model, modes=modes, sprung=False)


@kernel
def _rates(mechanism: Mechanism, states: Array) -> tuple[Array, ...]:
    """At each state of a table: the field, the momenta's rates, and the size of their terms."""

    def one(state: State) -> tuple[Array, ...]:
        rate = forced_field(mechanism, state, None)
        change = jax.jvp(lambda z: momenta(mechanism, z), (state,), (rate,))[1]
        mass = mechanism.mass_matrix(shape_of(mechanism, state))
        return rate, change, jnp.abs(mass) @ jnp.abs(velocity_of(mechanism, rate))

    return jax.vmap(jax.vmap(one))(states)


def _anchored_states(mechanism: Mechanism, rest: np.ndarray, scale: np.ndarray) -> tuple[int, ...]:
    """The states whose mean nothing selects, as that of a balanced rotor with no spring.

    They are each velocity but the first whose momentum is conserved, and each cyclic joint: one
    with such a velocity, and an angle on which nothing depends. `rest` is a whole state.
    """
    n = mechanism.joints
    states = rest + scale * np.random.default_rng(0).uniform(-0.7, 0.7, (8, len(rest)))
    turned = states + 0.4 * np.eye(n + 1, len(rest), -1)[:, None] * scale
    rate, change, size = to_host(_rates(mechanism, turned))
    kept = np.abs(change[0]).max(axis=0) <= _ROUND_OFF * size[0].max(axis=0)
    moved = np.abs((rate[1:] - rate[0]) / scale).max(axis=(1, 2))
    same = moved <= _ROUND_OFF * np.abs(rate[0] / scale).max()
    joints = enumerate(mechanism.free_joints, mechanism.carriers)
    cyclic = [joint for velocity, joint in joints if kept[velocity] and same[joint]]
    return (*cyclic, *(n + 1 + np.flatnonzero(kept[1:])).tolist())


@builds.job(small=True)
def model_of(mechanism: Mechanism) -> Model:
    """The model of a concrete `mechanism` without its losses and motors, with NumPy leaves."""
    require_mechanism(mechanism)
    if mechanism.massless:
        raise InputError("a robot with no inertia has no natural gait: use `drive` or `stroke`")
    if mechanism.incline:
        raise InputError("a slope leaves no natural gait: `simulate`, or `drive` at frequencies")
    model, stable, mechanism = None, False, mechanism.passive if mechanism.feedback else mechanism
    if is_free(mechanism) or not mechanism.joints:
        model, stable = to_host(build_model(mechanism))
    if model is None or not stable:
        model = _unsprung_model(mechanism)
    # In a gait with half-wave symmetry the mean of every state but v is zero anyway.
    if (model.sprung and mechanism.mirrored) or not mechanism.joints:
        return model
    anchored = _anchored_states(model.mechanism, model.origin(0.0), np.asarray(model.scale))
    return dataclasses.replace(model, anchored=anchored)
