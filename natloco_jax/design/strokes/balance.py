"""The steady gait of a stroke by harmonic balance, with the slopes of all that is asked of it.

A stroke is a vector: the frequency; for each motor its offset, the sine of each harmonic and then
the cosines; and the values of any free parameters. At one node the mechanics read only a few
mixtures of those. So they are differentiated once, by these, whatever the number of harmonics.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.arrays import Record, namespace, replaced
from ..._runtime.kernels import kernel
from ...driven.motor_problem import motor_field, solved_states, state_units
from ...gaits.observables import displacement
from ...mechanics.forces.equipped import Equipped
from ...mechanics.forces.motors import Motor, command
from ...mechanics.forces.powered import mobility, powered_field
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model
from ...mechanics.state import motion_of, prescribed_states
from ...orbits.cycle import Cycle
from ...orbits.factorisation import factorise
from ...orbits.floquet.analysis import differentiable_multipliers
from ...orbits.representations import Fourier
from ...orbits.spectral import Grid

CHECKS = 4
"""The times at which the limits are held, for each node."""
_CLEARANCE = 0.2  # the least root of the `mobility`, which goes as the distance to a jam
_FAR = 30.0  # radians: a joint's limit beyond this counts as one here
_LEAST_SHARE = 0.25  # of the first harmonic in the joints' motion, so that no stroke is a repeat
_TRUNCATION = 3e-2
_STEP, _MOST_STEPS = 1e-4, 48  # The square of the last step is about the error that is left.


class Aims(NamedTuple):
    """What a stroke is asked for.

    Attributes:
        turn: the change of heading in a period.
        speed: at which the power is to be least, or NaN for the fastest stroke.
        margins: a column with the share of each limit that is left for the search's own errors.
        decay: the least log of the factor by which a disturbance shrinks in a period, if any.
    """

    turn: Any
    speed: Any
    margins: Any
    decay: Any = None


def _commanded(mechanism: Any, rows: dict[int, Any]) -> Mechanism:
    """The mechanism with the offset, sines and cosines that `rows` has for each motor's joint."""

    def changed(motor: Motor) -> Motor:
        xp, (sines, cosines) = namespace(rows), rows[motor.joint][1:].reshape(2, -1)
        sines = sines + 1e-60  # An absent harmonic then has the right derivatives too.
        polar = {"amplitude": xp.hypot(sines, cosines), "phase": xp.arctan2(cosines, sines)}
        return replaced(motor, waveform=None, offset=rows[motor.joint][0], **polar)

    if isinstance(mechanism, Equipped):
        parts = (changed(part) if isinstance(part, Motor) else part for part in mechanism.parts)
        return Equipped(_commanded(mechanism.bare, rows), tuple(parts))
    values = {k: v for k, v in mechanism.parameters.items() if not k.startswith("motor")}
    for i, motor in enumerate(mechanism.motors, 1):
        values |= {f"motor{i}.{key}": value for key, value in changed(motor).values.items()}
    return replaced(mechanism, values=values) if mechanism.motors else mechanism


def playing(mechanism: Mechanism, names: tuple[str, ...], stroke: Any) -> Mechanism:
    """The mechanism with the commands of a `stroke`, and its parameters of these `names`."""
    end, joints = len(stroke) - len(names), [motor.joint for motor in mechanism.motors]
    rows = dict(zip(joints, stroke[1:end].reshape(len(joints), -1), strict=True))
    return _commanded(mechanism, rows).with_parameters(dict(zip(names, stroke[end:], strict=True)))


def _signals(model: Model, state: Array, angle: Any, frequency: Any) -> dict[str, Any]:
    """A `state`, its `rate`, and what `signals_of` gives there."""
    mechanism, far = model.mechanism, _FAR * model.scale[: model.mechanism.joints]
    low, high = jnp.clip(mechanism.joint_limits.T, -far, far)
    shape, velocity = motion_of(mechanism, state)
    found = powered_field(mechanism, state, angle, frequency)
    rates = mechanism.shape_rates(shape, velocity)
    rates = jnp.stack([rates[motor.joint - 1] for motor in mechanism.motors])
    swings = enumerate((2 * shape - low - high) / (high - low), 2)
    used = {f"body{body}.limits": swing for body, swing in swings}
    for i, motor in enumerate(mechanism.motors):
        own = {"max_rate": rates[i], "max_torque": found.torques[i]}
        used |= {f"motor{i + 1}.{key}": own[key] / most for key, most in motor.limits.items()}
    used["jam"] = _CLEARANCE / mobility(mechanism, shape, model.scale, model.frequency) ** 0.5
    signals = {"state": state, "joints": shape, "rates": rates, "torques": found.torques}
    return signals | {"loss": found.lost_power, "used": used, "rate": found.rate}


@kernel
def signals_of(model: Model, cycle: Cycle) -> dict[str, Any]:
    """At each sample of a `cycle`: the joints, the motors' rates and torques, and the lost power.

    For each limit, the share that is `used` lies between -1 and 1 where the limit holds.
    """
    angles = 2 * np.pi * cycle.times / cycle.period
    return jax.vmap(_signals, (None, 0, 0, None))(model, cycle.states, angles, 1 / cycle.period)


class Balance(Record):
    """The equations of a `model`'s gaits, whose unknowns are the scaled states of no motor.

    Attributes:
        names: of the free parameters.
        mixtures: for each node, the matrix from a stroke to one of single sines, which start with
            the value and the two derivatives that its commands have at that node.
    """

    model: Model
    names: tuple[str, ...] = eqx.field(static=True)
    mixtures: Any

    def instant(self, node: Array, sines: Array) -> dict[str, Any]:
        """The `_signals` at a `node`, with its own `rate` by phase."""
        model = self.model.with_mechanism(playing(self.model.mechanism, self.names, sines))
        unit, solved = state_units(model, sines[0]), solved_states(model.mechanism)
        state = list(model.origin(0.0))
        for place, scaled in zip(solved, node, strict=True):
            state[place] += unit[place] * scaled
        for place, (motor, order) in prescribed_states(model.mechanism).items():
            state[place] = command(motor, 0.0, sines[0])[order]
        found = _signals(model, jnp.stack(state), 0.0, sines[0])
        return found | {
            "rate": jnp.stack([found["rate"][i] / (unit[i] * sines[0]) for i in solved])
        }

    def step(self, now: tuple[Array, Array], stroke: Array) -> Any:
        """Newton's step from some nodes, under a damping that fades; and the `_signals` after it.

        With damping it is an implicit step of the motion's envelope, so it leads where a run would.
        The signals have a last axis, with their values and then their slopes by the `stroke`.
        """
        (nodes, damping), (size, n) = now, now[0].shape
        found, change = jax.linearize(jax.vmap(self.instant), nodes, self.mixtures @ stroke)
        seeds = np.eye(n + self.mixtures.shape[1])[:, None].repeat(size, 1)
        slopes, coupling = jax.vmap(change)(*np.dsplit(seeds, [n])), Fourier(Grid(size)).coupling()
        own = jnp.einsum(
            "jti,ts->tisj", slopes["rate"][:n] - damping * seeds[:n, :, :n], np.eye(size)
        )
        matrix = jnp.kron(size * coupling[0], np.eye(n)) - own.reshape(size * n, -1)
        pulls = jnp.einsum("kti,tkp->tip", slopes["rate"][n:], self.mixtures)
        right = jnp.dstack([found["rate"] - size * coupling[0] @ nodes, pulls])
        moves = factorise(matrix).solve(right.reshape(size * n, -1)).reshape(right.shape)
        moved = jnp.hstack([moves, jnp.pad(self.mixtures, ((0, 0), (0, 0), (1, 0)))])

        def chained(value: Array, slope: Array) -> Array:
            return jnp.einsum("kt...,tkp->t...p", slope, moved).at[..., 0].add(value)

        leaps = (damping == 0) & (abs(moves[..., 0]).max() > 1 + abs(nodes).max())
        after = jnp.where(leaps, jnp.nan, nodes + moves[..., 0]), 0.7 * damping
        return after, (jax.tree.map(chained, found, slopes), moves[..., 1:])


@kernel
def evaluate(balance: Balance, aims: Aims, stroke: Array, guess: Array, damping: Any) -> Any:
    """The gait of a `stroke`: its `values`, their `slopes`, its `nodes` and how each `moves`.

    The values are the log of the objective; the misses of the turn and of the speed; and then
    what must not be negative: the spare share of the first harmonic, the spare decay, and the room
    in each limit.
    """
    import optimistix as optx

    grid, fastest = Grid(len(guess)), jnp.isnan(aims.speed)
    solver: Any = optx.FixedPointIteration(_STEP, _STEP, lambda y: jnp.nan_to_num(optx.max_norm(y)))
    settings: Any = {"has_aux": True, "max_steps": _MOST_STEPS, "throw": False}
    solved: Any = optx.fixed_point(balance.step, solver, (guess, damping), stroke, **settings)

    def results(change: Array) -> Any:
        signals = jax.tree.map(lambda own: own[..., 0] + own[..., 1:] @ change, solved.aux[0])
        mechanism = playing(balance.model.mechanism, balance.names, stroke + change)
        model, period = balance.model.with_mechanism(mechanism), 1 / (stroke + change)[:1]
        states, power, decay = signals["state"], signals["loss"].mean(), jnp.ones(())
        x, y, turn = displacement(model, grid, (states - model.origin(0.0)).T[..., None], period)
        if aims.decay is not None:
            cycle = grid, states, jnp.append(period, 1.0), jnp.isfinite(states).all()
            decay = -differentiable_multipliers(motor_field(model), *cycle).real.max(initial=-9)
            decay -= aims.decay
        joints, speed = (
            signals["joints"] / model.scale[: mechanism.joints],
            jnp.hypot(x, y) / period,
        )
        first = np.exp(2j * np.pi * grid.phases) @ joints / grid.size
        share = 2 * (first.real**2 + first.imag**2).sum() / joints.var(axis=0).sum()
        used = {k: grid.operator(CHECKS * grid.size)[0] @ v for k, v in signals["used"].items()}
        rows = [jnp.log(jnp.where(fastest, 1 / speed, power)), turn - aims.turn]
        rows += [jnp.where(fastest, 0.0, jnp.log(speed / aims.speed)), share - _LEAST_SHARE, decay]
        values = jnp.hstack([*rows, *((1 - jnp.stack([*used.values()]) ** 2) / 2 - aims.margins)])
        ok = grid.truncation(states / state_units(model, stroke[0])) < _TRUNCATION
        # Errors between the nodes could pass for thrust, and would upset the balance of work.
        ok &= abs(jnp.vdot(signals["rates"], signals["torques"]) / (grid.size * power) - 1) < 0.05
        # A quick stroke could step over a jam between them.
        shapes = grid.resample(signals["joints"], 32 * grid.size)
        free = jax.vmap(lambda r: mobility(mechanism, r, model.scale, model.frequency))(shapes)
        found = {"states": states, "speed": speed[0], "turn": turn[0], "power": power, "used": used}
        return values, found | {"values": values, "ok": ok & (free.min() > _CLEARANCE**2 / 4)}

    slopes, found = jax.jacfwd(results, has_aux=True)(jnp.zeros_like(stroke))
    found["ok"] &= solved.stats["num_steps"] < jnp.where(damping > 0, _MOST_STEPS, 10)
    found["ok"] &= jnp.isfinite(slopes.sum() + solved.value[0].sum() + found["values"].sum())
    return found | {"slopes": slopes, "nodes": solved.value[0], "moves": solved.aux[1]}
