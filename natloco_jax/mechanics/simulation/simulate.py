"""Simulation of a mechanism, with its pose, its energies, and the work of its motors."""

import dataclasses
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime import builds
from ..._runtime.arrays import as_list, as_positive, is_traced
from ..._runtime.batches import pad_batch, to_host
from ..._runtime.kernels import kernel
from ..._runtime.snapshots import record
from ...errors import InputError
from ...limits import MAX_SPEEDS
from ...ode.stiffness import STIFF, is_stiff
from ...progress import Progress, quiet, shows_progress
from ...tables import joined
from ..mechanism import Mechanism, at_shape
from ..model import require_mechanism
from ..state import sized
from .runs import Rollout, Torque
from .stepping import MAX_STEPS, Fault, Position, advance, begin, traced_run
from .trajectory import SimulationError, Trajectory

_CHUNK = 64
_SAMPLES = 501
_WORTH_COMPILING = 50_000  # explicit steps, for which it pays to compile the implicit solver
CAUSES = {
    Fault.SINGULAR: "the mechanism is singular there, since its constraints lose rank or a motion "
    "has no inertia. Keep the motion within the range of shapes that the model holds for",
    Fault.UNBALANCED: "the energy no longer matches the work done. Look for a jump in the "
    "potential or the inertia, or give a smaller tolerance",
    Fault.ABRUPT: "the motion changes faster than any step can follow, as where it blows up",
    Fault.ENDLESS: f"the rest would take over {MAX_STEPS:.0e} steps. The motion is too stiff, or a "
    "force switches back and forth, as sign(v) does when it sticks: use tanh(v / 1e-3) instead",
    Fault.JAMMED: "the mechanism is singular there, since its wheels no longer let a motor move "
    "its joint. Keep clear of that shape with another offset or angle, give a torque instead, or "
    "let a wheel skid: replace it by a [[drag]] with a large `across`",
    Fault.LIMIT: "a joint has passed its limits, which exert no force. Drive it less hard",
}


@kernel
def _finite_ahead(run: Rollout, now: Position) -> Array:
    """Whether the torque, and the mechanism's own field, are finite just after `now`."""
    state, alone = run.split(now.y)[0], dataclasses.replace(run, torque=None)
    rates = jnp.nan_to_num(alone.rates(now.time, state).rate)

    def finite(gap: Array) -> Array:
        ahead = now.time + gap, state + gap * rates
        parts = run.inputs(*ahead), alone.rates(*ahead).rate
        return jnp.stack([jnp.isfinite(part).all() for part in parts])

    gaps = np.append(0.0, np.logspace(-13, -7, 4)) * (jnp.abs(now.time) + 1 / run.model.frequency)
    return jax.vmap(finite)(jnp.sign(run.span[1] - run.span[0]) * gaps).all(axis=0)


def _stopped(run: Rollout, now: Position, kept: Trajectory) -> SimulationError:
    cause = CAUSES[Fault(int(now.fault))]
    if now.fault in (Fault.ABRUPT, Fault.ENDLESS):
        finite = to_host(_finite_ahead(run, now))
        if not finite.all():
            cause = f"the {'field' if finite[0] else 'torque'} is not finite there"
    shape = run.split(now.y)[0][: run.mechanism.joints]
    reason = f"the simulation stops at time {now.time:.7g}, {at_shape(shape)}: {cause}"
    error = SimulationError(
        f"{reason}. The error's `trajectory` holds the {len(kept.times)} samples before that"
    )
    error.time, error.reason, error.trajectory = float(now.time), reason, kept
    return error


def _checked_times(times: Any, duration: Any) -> Any:
    if (times is None) == (duration is None):
        raise InputError("give either the `times` to sample, or a `duration`")
    if times is None:
        return as_positive(duration, "the duration") * np.linspace(0, 1, _SAMPLES)
    times = as_list(times, "times", MAX_SPEEDS)
    if len(times) < 2 or not (is_traced(times) or abs(np.sign(np.diff(times)).mean()) == 1):
        raise InputError("times must be 2 or more numbers in order, such as np.linspace(0, 9, 500)")
    return times


def _checked_vector(value: Any, name: str, entries: tuple[str, ...]) -> Any:
    return as_list(sized(value, name, entries), f"entries of the {name}", len(entries))


def needs_frequency(mechanism: Mechanism) -> bool:
    """Whether it has a motor that may give more than a constant torque."""
    motors = mechanism.motors
    return any(m.prescribed or is_traced(m.amplitude) or np.any(m.amplitude) for m in motors)


def _checked_frequency(mechanism: Mechanism, frequency: Any) -> Any:
    unit = "cycles for each unit of time"
    if frequency is None and needs_frequency(mechanism):
        raise InputError(f"the motors need a frequency: give one, in {unit}")
    return np.zeros(()) if frequency is None else as_positive(frequency, "the frequency", unit)


@kernel
def _slips(mechanism: Mechanism, state: Array) -> Array:
    return mechanism.slips(state)


@shows_progress
def simulate(
    mechanism: Mechanism,
    state: Any = None,
    times: Any = None,
    *,
    duration: Any = None,
    frequency: Any = None,
    pose: Any = (0.0, 0.0, 0.0),
    torque: Torque | None = None,
    tolerance: float = 1e-11,
    stiff: bool | None = None,
    progress: Progress = quiet,
) -> Trajectory:
    """Integrate a mechanism with its losses and motors, and check its energy balance.

    It works under `jit`, `vmap`, `grad` and `jacfwd`, by parameters, the frequency, the state, the
    times and whatever a function closes over. A traced run that has to stop raises nothing: its
    later samples are NaN with zero derivatives, and its `ok` is false.

    Args:
        mechanism: any mechanism.
        state: z at the first time, in the order of `mechanism.state_names`. By default, rest: each
            spring is relaxed, each prescribed joint has its own angle and rate, and the other
            velocities have the least kinetic energy that allows that.
        times: to sample: increasing, or decreasing to run backward.
        duration: instead of `times`, for 501 even samples from zero to this time.
        frequency: of the motors, in cycles for each unit of time.
        pose: (x, y, theta) at the first time.
        torque: `torque(time, state)`, a further torque on each joint, written with `jax.numpy`.
        tolerance: for each step, relative to the mechanism's natural scales.
        stiff: whether to use an implicit solver, as a small mass beside much drag needs. By
            default a run changes to it wherever that pays, unless the run is traced.
        progress: called as `progress(stage, done, total)`, unless the run is traced.

    Returns:
        The states, pose, joints, energies, work, losses and motor torques at each time.

    Raises:
        SimulationError: at a singular shape, a joint's limit, a force that is not finite, a broken
            energy balance or a run that would not end. It holds the `time`, and the `trajectory`
            so far.

    Example:
        >>> import natloco_jax as nl
        >>> robot = nl.equip(nl.two_segment(), nl.Motor(joint=1, angle=0.5))
        >>> path = nl.simulate(robot, duration=0.25, frequency=1)
        >>> round(float(path.joints[-1, 0]), 6)
        0.5
    """
    require_mechanism(mechanism)
    names, times = mechanism.state_names, _checked_times(times, duration)
    state = None if state is None else _checked_vector(state, "state", names)
    if mechanism.hybrid:
        return cast(Any, mechanism)._run(state, times, frequency, torque)
    pose = _checked_vector(pose, "pose", ("x", "y", "theta"))
    if not 1e-15 <= tolerance < 1:
        raise InputError(f"the tolerance is {tolerance:g}: give one from 1e-15 to 1")
    if torque is not None:
        torque = record(torque, "the torque", 0.0, np.zeros(len(names)))
        returned = jax.eval_shape(lambda: jnp.asarray(torque(0.0, np.zeros(len(names))))).shape
        if np.prod(returned) != mechanism.joints:
            raise InputError(f"the torque has the shape {returned}: return one for each joint")
    frequency, span = _checked_frequency(mechanism, frequency), times[np.array([0, -1])]
    settings = frequency, state, pose, span, np.float64(tolerance), bool(stiff)
    run = Rollout(mechanism, torque, *settings)
    # Under `jit`, even concrete arguments give a traced result.
    if is_traced(run) or is_traced(start := begin(run)):
        fields, fault = traced_run(run, times)
        return Trajectory(times=times, fault=fault, **fields)
    run, now = to_host(start)
    return _on_host(run, now, times, stiff is None, progress)


@kernel
def _jacobian(run: Rollout, now: Position) -> Array:
    return jax.jacfwd(lambda z: run.rates(now.time, z).rate)(run.split(now.y)[0])


def _turns_stiff(run: Rollout, now: Position) -> bool:
    """Whether the implicit solver is the faster one from `now` on."""
    left = run.span[1] - now.time
    period = 1 / max(run.frequency, 1 / np.ptp(run.span))
    crawling = now.step < min(20 * period / STIFF, abs(left) / _WORTH_COMPILING)
    if not (run.stiff or crawling):
        return False
    with builds.job(small=True):
        jacobian = to_host(_jacobian(dataclasses.replace(run, stiff=False), now))
    if not is_stiff(np.sign(left) * jacobian, period):
        return False
    # An explicit step that only stability limits covers about ten units of the fastest rate.
    return bool(now.step * np.abs(np.linalg.eigvals(jacobian)).max() > (40 if run.stiff else 4))


def _on_host(run: Rollout, now: Position, times: Any, switch: bool, progress: Any) -> Trajectory:
    """A prepared `run`, in short calls. Between them it can `switch` its solver."""
    if run.mechanism.redundant:
        slip = np.abs(to_host(_slips(run.mechanism, run.state))).max() / run.model.speed
        if slip > 1e-6 * (1 + np.abs(run.state / run.model.scale).max()):
            raise InputError(
                "the state makes a wheel slip sideways: give one whose `mechanism.slips(state)` "
                "are zero, or none to start from rest"
            )
    parts: list[dict[str, np.ndarray]] = []
    count = 0
    while count < len(times) and not now.fault:
        progress("simulating", int(100 * (now.time - times[0]) / (times[-1] - times[0])), 100)
        if switch and count:
            run = dataclasses.replace(run, stiff=_turns_stiff(run, now))
        some = times[count : count + _CHUNK]
        now, part = to_host(advance(run, now, pad_batch(some, _CHUNK), True))
        reached = np.isfinite(part["states"][: len(some)]).all(axis=1).sum()
        if reached or not parts:
            parts.append({name: column[:reached] for name, column in part.items()})
        count += reached
    found = Trajectory(times=times[:count], fault=now.fault, **joined(parts))
    if now.fault:
        raise _stopped(run, now, found)
    return found
