"""The field of a mechanism with its losses and motors."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._runtime.unrolling import unrolled
from ...errors import InputError
from .. import elimination
from ..mechanism import Mechanism, Scalar, Shape, State, Velocity
from ..planar import rotated
from ..split import is_free
from ..state import checks_sizes, motion_of, parts, prescribed_joints, velocity_count
from .feedback import sensed
from .losses import SLIDING, resistance
from .motors import Motor, command


class PoweredRate(NamedTuple):
    """What a mechanism does at one moment.

    Attributes:
        rate: z'.
        torques: of each motor. For a prescribed joint, the torque that its motion takes.
        input_power: of all motors.
        lost_power: taken by all losses, and by climbing a slope.
    """

    rate: State
    torques: Float[Array, " motors"]
    input_power: Scalar
    lost_power: Scalar


def _on_joints(mechanism: Mechanism, shape: Shape, torques: dict[int, Any]) -> Velocity:
    """The generalised force of some `torques`, by joint."""
    load = [0.0] * 3 + [torques.get(j + 1, 0.0) for j in range(mechanism.joints)]
    return mechanism.generalised_force(shape, jnp.array(load, float))


@checks_sizes
def powered_field(
    mechanism: Mechanism,
    state: State,
    angle: Any,
    frequency: Any,
    force: Velocity | None = None,
    *,
    sense: Any = None,
) -> PoweredRate:
    """z' under the mechanism's losses and motors, with their torques and powers.

    A prescribed joint r stays in the state. It is held to its motion q by the torque that makes
    r'' = q'' - 2 w (r' - q') - w^2 (r - q), with w = 2 pi f. The velocities of a robot with no
    inertia stay in the state too. They follow those at which the forces balance, and a departure
    from those decays at the rate w.

    Args:
        mechanism: any mechanism.
        state: z, in the order of `state_names`.
        angle: 2 pi f t, in radians.
        frequency: f, in cycles for each unit of time.
        force: a further generalised force, conjugate to nu. Neither power counts it.
        sense: -1 for a run backward in time, so that the `motor_errors` decay in that direction.

    Returns:
        The `rate`, the motors' `torques`, the `input_power` and the `lost_power`.
    """
    state = jnp.asarray(state, float)
    if mechanism.massless:
        skids = any(key in SLIDING for law in mechanism.losses for key in law.values)
        coded = any(m.waveform and not m.prescribed for m in mechanism.motors)
        if skids or coded or force is not None:
            raise InputError("a robot with no inertia takes no dry skid, and no torque from code")
        return _creeping(mechanism, state, angle, frequency, 1 if sense is None else sense)
    against = resistance(mechanism, *motion_of(mechanism, state))
    if mechanism.incline:
        shape, pose = state[: mechanism.joints], state[-1] * jnp.eye(3)[2]
        by_shape, (x, _, turn) = jax.grad(mechanism.incline, (0, 1))(shape, pose)
        load = jnp.stack([*rotated(x, 0.0, -pose[2]), turn, *by_shape])
        against = list(jnp.stack(against) + mechanism.generalised_force(shape, load))
    return motion_under(mechanism, mechanism.motors, against, state, angle, frequency, force, sense)


def motion_under(
    mechanism: Mechanism,
    motors: tuple[Motor, ...],
    against: list[Any],
    state: State,
    angle: Any,
    frequency: Any,
    force: Velocity | None = None,
    sense: Any = None,
) -> PoweredRate:
    """`powered_field` with these `motors`, and this resistance `against` each velocity."""
    shape, velocity, memory = parts(mechanism, state)
    size, rates = range(len(velocity)), mechanism.shape_rates(shape, velocity)
    waves = {motor.joint: command(motor, angle, frequency) for motor in motors}
    torques = {motor.joint: waves[motor.joint][0] for motor in motors if not motor.prescribed}
    changes = [mechanism.body_velocity(shape, velocity)[2]] if mechanism.incline else []
    if mechanism.feedback:
        added, changes = mechanism.feedback(angle, *sensed(mechanism, state), memory)
        torques = {motor.joint: torques[motor.joint] + added[i] for i, motor in enumerate(motors)}
    pushes = [] if force is None else [force]
    pushes += [_on_joints(mechanism, shape, torques)] if torques else []
    net = jnp.stack([sum(push[i] for push in pushes) - against[i] for i in size])
    # The acceleration is even in the velocity, but for the decay of a slip.
    signed = velocity if sense is None or not mechanism.redundant else sense * velocity
    accelerate = functools.partial(mechanism.acceleration, shape, signed)
    if prescribed := [motor.joint for motor in motors if motor.prescribed]:
        free, respond = jax.linearize(accelerate, net)
        responses = [respond(_on_joints(mechanism, shape, {joint: 1.0})) for joint in prescribed]
        moved = [mechanism.shape_rates(shape, response) for response in responses]
        coasting = jax.jvp(mechanism.shape_rates, (shape, velocity), (rates, free))[1]
        w, gaps = 2 * jnp.pi * frequency * (1 if sense is None else sense), []
        for joint in prescribed:
            (q, q1, q2), j = waves[joint], joint - 1
            gaps.append(q2 - 2 * w * (rates[j] - q1) - w * w * (shape[j] - q) - coasting[j])
        mobilities = [[each[joint - 1] for each in moved] for joint in prescribed]
        needed = elimination.solve(mobilities, gaps)
        torques |= dict(zip(prescribed, needed, strict=True))
        change = [free[i] + elimination.dot(needed, [r[i] for r in responses]) for i in size]
    else:
        change = list(accelerate(net))
    ordered = [torques[motor.joint] for motor in motors]
    given = elimination.dot(ordered, [rates[motor.joint - 1] for motor in motors])
    powers = jnp.asarray(given, float), elimination.dot(against, list(velocity))
    return PoweredRate(jnp.stack([*rates, *change, *changes]), jnp.array(ordered, float), *powers)


def _balance(mechanism: Mechanism, shape: Shape, velocity: Velocity, asked: Array) -> Array:
    """The Newton step of nu to the balance of forces, the rate of that balance, and the torques.

    `asked` has each motor's torque or, if it is prescribed, its joint's rate; and in a second row
    the rates of those. The step is exact for viscous drag, and for any other at the balance.
    """
    motors, size, rows = mechanism.motors, len(velocity), held_rows(mechanism, shape)
    led = [i for i, motor in enumerate(motors) if motor.prescribed]

    def residual(shape: Shape, nu: Velocity, asked: Array, reactions: Array) -> Array:
        torques = {motor.joint: asked[i] for i, motor in enumerate(motors) if i not in led}
        springs = jnp.append(jnp.zeros(3), jax.grad(mechanism.potential)(shape))
        net = _on_joints(mechanism, shape, torques) - mechanism.generalised_force(shape, springs)
        held = jnp.array(held_rows(mechanism, shape)).reshape(-1, size)
        net -= jnp.stack(resistance(mechanism, shape, nu)) + reactions @ held
        targets = jnp.array([0.0] * (len(rows) - len(led)) + [asked[i] for i in led])
        return jnp.append(net, targets - held @ nu)

    now = shape, velocity, asked[0], jnp.zeros(len(rows))
    drag, held = jnp.split(-jax.jacfwd(residual, 1)(*now), [size])
    # Drag need not resist a motion that is held. Adding some there changes no balance.
    weights = jnp.stack([jnp.where(drag[i, i] > 0, drag[i, i], 1.0) for i in range(size)])
    drag += held.T @ (held / (held**2 / weights).sum(axis=1, keepdims=True))
    matrix = jnp.block([[drag, held.T], [held, jnp.zeros((len(rows),) * 2)]])
    solve = elimination.solver(lambda x: matrix @ x, len(matrix))
    step, reactions = jnp.split(solve(residual(*now)), [size])
    moving = mechanism.shape_rates(shape, velocity), 0 * velocity, asked[1], 0 * reactions
    change = solve(jax.jvp(residual, (*now[:3], reactions), moving)[1])
    needed = dict(zip(led, -reactions[len(rows) - len(led) :], strict=True))
    return jnp.stack([*step, *change[:size], *(needed.get(*own) for own in enumerate(asked[0]))])


def _imbalance(mechanism: Mechanism, state: State, angle: Any, frequency: Any, w: Any = 0.0) -> Any:
    """The three parts of `_balance`. A prescribed joint is drawn to its motion at the rate `w`."""
    (shape, velocity, _), asked = parts(mechanism, state), []
    rates = mechanism.shape_rates(shape, velocity)
    for motor in mechanism.motors:
        (q, q1, q2), j = command(motor, angle, frequency), motor.joint - 1
        drawn = q1 - w * (shape[j] - q), q2 - w * (rates[j] - q1)
        asked.append(drawn if motor.prescribed else (q, q1))
    found = unrolled(_balance, mechanism, shape, velocity, jnp.array(asked).reshape(-1, 2).T)
    return jnp.split(found, [len(velocity), 2 * len(velocity)])


def _creeping(mechanism: Mechanism, state: State, angle: Any, f: Any, sense: Any) -> PoweredRate:
    """`powered_field` with no inertia, at the frequency `f`."""
    (shape, velocity), w = motion_of(mechanism, state), 2 * jnp.pi * f * sense
    rates = mechanism.shape_rates(shape, velocity)
    step, change, torques = _imbalance(mechanism, state, angle, f, w)
    given = elimination.dot(list(torques), [rates[motor.joint - 1] for motor in mechanism.motors])
    lost = elimination.dot(resistance(mechanism, shape, velocity), list(velocity))
    return PoweredRate(jnp.append(rates, change + w * step), torques, given + 0.0, lost)


def balanced(mechanism: Mechanism, state: State, frequency: Any, time: Any) -> State:
    """`state`, with the velocities at which the forces on a robot with no inertia balance."""

    def improved(_: Any, state: State) -> State:
        step = _imbalance(mechanism, state, 2 * jnp.pi * frequency * time, frequency)[0]
        return state.at[mechanism.joints :].add(step)

    return jax.lax.fori_loop(0, 50, improved, jnp.asarray(state))


def motor_errors(mechanism: Mechanism, state: State, angle: Any, frequency: Any) -> Array:
    """The functions whose zero set `powered_field` keeps, and draws other states to.

    They are r - q for each prescribed joint, then r' - q' for each, and then the mechanism's
    `slips`. With no inertia they are r - q, and then how far each velocity is from the balance.
    """
    state = jnp.asarray(state, float)
    rates = mechanism.shape_rates(*motion_of(mechanism, state))
    waves = {j: command(m, angle, frequency) for j, m in prescribed_joints(mechanism).items()}
    errors = [part[j] - q[k] for k, part in enumerate((state, rates)) for j, q in waves.items()]
    if mechanism.massless:
        step = _imbalance(mechanism, state, angle, frequency)[0]
        return jnp.array([*errors[: len(waves)], *step])
    return jnp.append(jnp.array(errors, float), mechanism.slips(state))


def held_rows(mechanism: Mechanism, shape: Shape) -> list[list[Any]]:
    """The matrix that takes nu to the slips, and then to the rates of the prescribed joints."""
    rows = [_on_joints(mechanism, shape, {j + 1: 1.0}) for j in prescribed_joints(mechanism)]
    if mechanism.redundant:
        still = jnp.zeros(velocity_count(mechanism))
        rows = [*jax.jacfwd(lambda nu: mechanism.slips(jnp.append(shape, nu)))(still), *rows]
    return [[row[i] for i in range(len(row))] for row in rows]


def mobility(mechanism: Mechanism, shape: Shape, scale: Array, rate: Any) -> Array:
    """How freely the wheels let the prescribed joints move: of order one, and zero where they jam.

    `scale` is the typical size of each state, and `rate` a typical angular frequency.
    """
    prescribed, n = prescribed_joints(mechanism), mechanism.joints
    if not prescribed or is_free(mechanism):
        return jnp.ones(())
    rows = [[a * scale[n + i] for i, a in enumerate(row)] for row in held_rows(mechanism, shape)]
    pivots = elimination.gram_pivots(rows)[-len(prescribed) :]
    shares = [pivot / (rate * scale[j]) ** 2 for pivot, j in zip(pivots, prescribed, strict=True)]
    return functools.reduce(jnp.minimum, shares)


def state_from_rest(mechanism: Mechanism, frequency: Any = 0.0, time: Any = 0.0) -> State:
    """The first state of a run from rest.

    Each spring is at its rest, and each prescribed joint has its own angle and rate. The other
    velocities have the least kinetic energy that allows that or, with no inertia, are those at
    which the forces balance.

    Args:
        mechanism: any mechanism.
        frequency: of its motors, in cycles for each unit of time.
        time: at which the run starts.

    Returns:
        z, in the order of `state_names`.
    """
    angle = 2 * jnp.pi * frequency * time
    waves = {j: command(m, angle, frequency) for j, m in prescribed_joints(mechanism).items()}
    shape, size = mechanism.relaxed_shape(), velocity_count(mechanism)
    shape = jnp.array([waves[j][0] if j in waves else shape[j] for j in range(len(shape))], float)
    still = jnp.append(shape, jnp.zeros(size + bool(mechanism.incline)))
    if mechanism.feedback:
        return jnp.append(still, jnp.array([value for _, value in mechanism.feedback.states]))
    if mechanism.massless or not waves:
        return balanced(mechanism, still, frequency, time) if mechanism.massless else still
    rows, mass = jnp.array(held_rows(mechanism, shape)), mechanism.mass_matrix(shape)
    targets = jnp.array([0.0] * (len(rows) - len(waves)) + [wave[1] for wave in waves.values()])
    velocity = elimination.solve_constrained(lambda nu: mass @ nu, jnp.zeros(size), rows, targets)
    return jnp.concatenate([shape, velocity, still[len(shape) + size :]])
