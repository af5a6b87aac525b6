"""A robot and its loop as that runs: sampled, delayed, and with each torque held until the next."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import root

from .._runtime import builds
from .._runtime.arrays import Record
from .._runtime.batches import pad_batch, spread, to_host
from .._runtime.kernels import kernel_per, vmapped
from ..driven.motor_problem import state_units
from ..gaits.states import along
from ..mechanics.describe.layout import LOSSES, MASSES
from ..mechanics.forces.feedback import sensed
from ..mechanics.forces.powered import powered_field
from ..orbits.cycle import Cycle
from ..orbits.floquet.eigenvalues import log_multipliers
from ..orbits.floquet.stability import Stability, without_phase
from ..orbits.integration import worst_error
from .law import MEMORY, Law

WINDOWS = 64
"""The equal parts of a run over which its signals are averaged."""
ERROR, NOISE = 0.2, 0.01
"""The largest relative error of a parameter, and the deviation of a measurement in its unit."""
_WIDTH = 16
_UNCERTAIN = {*MASSES, *LOSSES, "k", "c"} - {"slip"}


def uncertain(plant: Any) -> dict[str, float]:
    """The names of its masses, springs and losses, or else of all its numbers but the motors'.

    Each has the share of the largest error that makes a robot with soft springs and heavy bodies.
    """
    own = sorted(name for name in plant.parameters if not name.startswith("motor"))
    known = [name for name in own if name.rpartition(".")[2].rstrip("0123456789") in _UNCERTAIN]
    return {k: -1.0 if ".k" in k else 0.5 for k in (known if "mass" in str(known) else own)}


def _rate(plant: Any, state: Any, torques: Any) -> Any:
    """z' of a robot whose motors give these `torques`."""
    offsets = {f"motor{i + 1}.offset": torques[i] for i in range(len(plant.motors))}
    return powered_field(plant.with_parameters(offsets), state, 0.0, 0.0).rate


class Loop(Record):
    """A sampled loop at one moment.

    Attributes:
        dt, delay: the time between samples, and that from a sample until its torque acts.
        lead: how far ahead the law looks, to make up for both.
        unit, torque: the natural size of each of the robot's states, and of each motor's torque.
        point: in those units, the robot's state; the law's phase and memory; and the last torques,
            the newest first.
        factors, strength: by which the `uncertain` parameters and the torques are off.
        noise, seed: the standard deviation of each measurement's error, and what draws it.
    """

    law: Law
    dt: Any
    delay: Any
    lead: Any
    unit: Any
    torque: Any
    point: Any
    factors: Any
    noise: Any
    seed: Any = np.int64(0)
    strength: Any = np.float64(1.0)

    def split(self, points: Any) -> tuple[Any, Any, Any]:
        """The robot's true state, the law's phase and memory, and the queue, at any `points`."""
        n, end = len(self.unit), len(self.unit) + 1 + len(MEMORY)
        return points[..., :n] * self.unit, points[..., n:end], points[..., end:]


def _linearised(plant: Any, point: Any) -> Any:
    state, torques = jnp.split(point, [len(plant.state_names)])
    a, b = jax.jacfwd(_rate, (1, 2))(plant, state, torques)
    c = jnp.vstack(jax.jacfwd(sensed, 1)(plant, state))
    return _rate(plant, state, torques), jnp.concatenate(sensed(plant, state)), a, b, c


class Task(NamedTuple):
    """To hold a `plant`, whose motors have no command, at a mean `speed`.

    Attributes:
        model: its scales.
        joints, limits: each motor's joint, from 0, and its greatest torque, which may be infinite.
            A law locks its phase to the first of those joints.
        rate, delay, gains: as the user has set them.
    """

    plant: Any
    model: Any
    joints: list[int]
    limits: np.ndarray
    speed: float
    rate: float | None = None
    delay: float = 0.0
    gains: Any = None

    def linearised(self, states: np.ndarray, torques: Any = 0.0) -> tuple[np.ndarray, ...]:
        """At each of `states`: z', the measurements, and the matrices A, B and C."""
        torques = np.broadcast_to(torques, (len(states), len(self.joints)))
        return along(_linearised, self.plant, np.hstack([states, torques]))

    def open_law(self, frequency: float, feedforward: np.ndarray) -> Law:
        """The law that only plays a table of torques."""
        n, waves, joint = self.plant.joints, feedforward.shape[-1], self.joints[0]
        forward = getattr(getattr(self.plant.bare, "structure", None), "axis", 0)
        sensors = np.eye(2 * n + 3)[[2 * n + forward, n + joint]]
        sensors[1] /= 2 * np.pi * frequency * self.model.scale[joint]
        # A homotopy blends every number of a mechanism, so none may be infinite.
        tables = dict(feedforward=feedforward, sensors=sensors, limits=self.limits.clip(0, 1e30))
        tables["reference"] = np.zeros((2 * n + 3, waves))
        tables["gains"] = np.zeros((len(self.joints) + 1, 2 * n + 5, waves))
        return Law(speed=self.speed, frequency=frequency, **tables)

    def loop(self, law: Law, dt: float, start: Any = None) -> Loop:
        """The loop of a `law` on the robot as it is modelled, from a `start` or from rest."""
        model, unit = self.model, state_units(self.model, law.values["frequency"])
        torque = model.mass * unit[self.plant.joints] ** 2 / model.scale[self.joints]
        (dt, delay), state = np.r_[dt, self.delay], model.origin(0.0) if start is None else start
        queue = np.zeros(8 * int((delay / dt + 10) // 8) * len(torque))
        point = np.r_[state / unit, 0, np.zeros(len(MEMORY)), queue]
        exact = np.ones(len(uncertain(self.plant))), np.zeros(len(law.tables["reference"]))
        return Loop(law, dt, delay, delay + dt / 2, unit, torque, point, *exact)

    def disturbed(self, loop: Loop, errors: np.ndarray, seed: int) -> Loop:
        """`loop` with noise, on a robot with these `errors`, as shares of the largest."""
        omega = 2 * np.pi * loop.law.values["frequency"]
        angles = self.model.scale[: self.plant.joints]
        noise = NOISE * np.r_[angles, omega * angles, self.speed, self.speed, omega]
        return replace(loop, factors=1 + ERROR * errors, noise=noise, seed=np.int64(seed << 32))


def _step(plant: Any, loop: Loop, tolerance: float) -> tuple[Loop, Any]:
    """The loop one sample later, and its true measurements followed by the torques that it gave.

    A run that passes a joint's limit, or cannot be integrated, is NaN from then on.
    """
    from ..ode.integrate import Accuracy, integrate

    state, memory, queue = loop.split(loop.point)
    measured = jnp.concatenate(sensed(plant, state))
    noise = loop.noise * jax.random.normal(jax.random.key(loop.seed), measured.shape)
    torques, rates = loop.law.respond(measured + noise, memory, loop.lead)
    queue = jnp.append(torques / loop.torque, queue[: -len(torques)])

    def hold(scaled: Any, part: tuple[Any, Any]) -> tuple[Any, None]:
        def rate(_: Any, scaled: Any) -> Any:
            return _rate(plant, scaled * loop.unit, part[0]) / loop.unit

        span = 0.0, jnp.where(jnp.isfinite(scaled.sum()), part[1], 0.0)
        accuracy = Accuracy(tolerance, 0, worst_error, 2 * loop.dt, None, 100)
        end = integrate(rate, scaled, span, accuracy)
        (low, high), shape = plant.joint_limits.T, (end.state * loop.unit)[: plant.joints]
        sound = end.arrived & ((low <= shape) & (shape <= high)).all()
        return jnp.where(sound, end.state, jnp.nan), None

    # The torque changes within a sample, unless the delay is a whole number of them.
    late, first = jnp.divmod(loop.delay, loop.dt)
    acting = queue.reshape(-1, len(torques))[late.astype(int) + np.array([1, 0])]
    parts = loop.strength * loop.torque * acting, jnp.stack([first, loop.dt - first])
    state = jax.lax.scan(hold, state / loop.unit, parts)[0]
    point = jnp.concatenate([state, memory + loop.dt * rates, queue])
    return replace(loop, point=point, seed=loop.seed + 1), jnp.append(measured, torques)


def _run(plant: Any, loop: Loop, count: Any) -> dict[str, Any]:
    named = zip(uncertain(plant), loop.factors, strict=True)
    plant = plant.with_parameters({name: plant.parameters[name] * by for name, by in named})

    def onward(_: Any, carry: Any) -> Any:
        later, signals = _step(plant, carry[0], 1e-6)
        return later, carry[1] + jnp.stack([signals, signals**2]) / count

    def window(loop: Loop, _: None) -> Any:
        sums = jnp.zeros((2, len(loop.noise) + len(plant.motors)))
        loop, (means, squares) = jax.lax.fori_loop(0, count, onward, (loop, sums))
        found = {"speed": means[: len(loop.noise)] @ loop.law.tables["sensors"][0]}
        found["swing"] = jnp.sqrt(2 * abs(squares - means**2))[: plant.joints]
        return loop, found | {"torque": squares[len(loop.noise) :] ** 0.5, "point": loop.point}

    return jax.lax.scan(window, loop, length=WINDOWS)[1]


@builds.long_runs()
def run(plant: Any, loops: list[Loop], count: int) -> dict[str, np.ndarray]:
    """Run `loops` as one batch, with `count` samples in each window.

    For each loop and window: the mean `speed`, each joint's `swing`, each motor's root mean square
    `torque`, and the last `point`.
    """

    def block(first: int) -> Any:
        batch = jax.tree.map(lambda *own: pad_batch(np.stack(own[first:]), _WIDTH), *loops)
        return to_host(vmapped(_run, (None, 0, None))(plant, batch, np.int64(count)))

    blocks = spread(block, range(0, len(loops), _WIDTH))
    return jax.tree.map(lambda *own: np.concatenate(own)[: len(loops)], *blocks)


@kernel_per("samples")
def _period(plant: Any, loop: Loop, unknowns: Any, samples: int) -> Any:
    """The slopes of the point after a period, and that point and its path, from it and log dt."""

    def onward(loop: Loop, _: None) -> Any:
        return _step(plant, loop, 1e-10)[0], loop.point

    def mapped(unknowns: Any) -> Any:
        first = replace(loop, point=unknowns[:-1], dt=jnp.exp(unknowns[-1]))
        end, path = jax.lax.scan(onward, first, length=samples)
        return end.point, (end.point.at[len(loop.unit)].add(-2 * np.pi), path)

    return jax.jacfwd(mapped, has_aux=True)(unknowns)


@builds.long_runs()
def periodic(plant: Any, loop: Loop, samples: int) -> tuple[Loop, Any, Stability] | None:
    """The loop, cycle and multipliers of a stable motion near `loop`, of so many `samples`.

    The cycle has the states of the loop as a mechanism. It is None if there is no such motion, or
    if that misses the speed by over 1%. A period that is no whole number of samples has no
    monodromy matrix, so `dt` is an unknown.
    """
    start = np.append(loop.point, np.log(loop.dt))
    start[len(loop.unit)] %= 2 * np.pi
    phase = np.eye(len(start))[len(loop.unit)]

    def residual(unknowns: np.ndarray) -> Any:
        slopes, (after, _) = to_host(_period(plant, loop, unknowns, samples))
        misses = np.append(after - unknowns[:-1], phase @ (unknowns - start))
        return np.nan_to_num(misses, nan=1e3), np.vstack([slopes - np.eye(*slopes.shape), phase])

    found = root(residual, start, jac=True, method="lm", tol=1e-10, options={"maxiter": 50})
    if not np.abs(found.fun).max() < 1e-7:
        return None
    slopes, (_, path) = to_host(_period(plant, loop, found.x, samples))
    with np.errstate(all="ignore"):  # The queue's multipliers are zero, and have no eigenvectors.
        stability = without_phase(Stability(log_multipliers(slopes[None, :, :-1])[0][0], 0.0, 1e-7))
    loop = replace(loop, point=found.x[:-1], dt=np.exp(found.x[-1]))
    states, memory, _ = loop.split(path)
    states = np.column_stack([states, np.cos(memory[:, 0]), np.sin(memory[:, 0]), memory[:, 1:]])
    held = abs(memory[:, 1 + MEMORY.index("error")].mean()) < 0.01 and stability.verdict == "stable"
    return (loop, Cycle(states, samples * loop.dt), stability) if held else None


def margin(plant: Any, loop: Loop, samples: int, name: str, values: np.ndarray) -> float:
    """The last of these `values` of a field of a `periodic` loop up to which it stays so."""
    for value in values:
        if not (found := periodic(plant, replace(loop, **{name: value}), samples)):
            break
        loop = found[0]
    return float(getattr(loop, name))
