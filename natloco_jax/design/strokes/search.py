"""Local searches for the best stroke, by SLSQP on its settled gait, and where they start."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from ..._runtime.batches import shared_call
from ...driven.effort import linear_frequencies
from ...driven.motor_problem import model_for, solved_states, state_units
from ...gaits.states import along
from ...mechanics.forces.losses import resistance
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model, scales_of
from ...mechanics.split import is_free
from ...mechanics.state import motion_of
from ..descent import Finished, minimise
from ..space import Coordinates, Space, checked_bounds
from ..trials import Trial
from .balance import CHECKS, Aims, Balance, evaluate, playing

CLOSE = 1e-5
"""The most by which a stroke may miss its turn, its relative speed or a limit."""
_LADDER = np.logspace(-12, 12, 241)  # frequencies, in any units
_STEP = 0.3  # radians in a unit of the coordinates, which sets the optimiser's first steps
_RANGE = 1e4  # how far a frequency or a command may go from its first estimate, as a factor
_STARTS = 8
_PATIENCE = 30  # trials
_FROM_REST = np.float64(4.0)  # the damping of the first step, which covers a quarter of a period


def typical_torque(model: Model, frequency: Array) -> Array:
    """Roughly what it takes to swing the mechanism by a radian at this `frequency`."""
    mechanism, rest = model.mechanism, model.origin(0.0)
    state = rest + state_units(model, frequency) / 2
    shape, velocity = motion_of(mechanism, state)
    lost = jnp.stack(resistance(mechanism, shape, velocity)) @ velocity
    return abs(mechanism.energy(state) - mechanism.energy(rest)) + lost / (2 * np.pi * frequency)


def miss(trial: Trial) -> float:
    """By how much a trial misses the worst of its constraints."""
    return max(np.abs(trial.values[1:3]).max(), -trial.values[3:].min())


def merit(trial: Trial) -> float:
    """The objective, with a penalty that puts a trial that is not `CLOSE` after all that are."""
    return trial.values[0] + 100 * (miss(trial) + (miss(trial) > CLOSE))


def most_used(found: Mapping[str, Any]) -> np.ndarray:
    """A column with the greatest share of each limit that is `used`."""
    return np.abs(list(found["used"].values())).max(axis=1, keepdims=True)


def _estimates(mechanism: Mechanism, speed: float, frequency: float | None) -> tuple[float, Any]:
    """A frequency at which the `speed` or a limit is near, and the size of each motor's command."""
    model, motors = scales_of(mechanism, 1.0), mechanism.motors
    needs = along(typical_torque, model, _LADDER)
    units, rates = model.scale[[motor.joint - 1 for motor in motors]], [2 * speed / model.length]
    for motor, unit in zip(motors, units, strict=True):
        rates.append(motor.limits.get("max_rate", np.inf) / (4 * unit))
        if "max_torque" in motor.limits:
            most = motor.limits["max_torque"] * unit
            rates.append(_LADDER[np.argmax(needs > most + needs[0])])
    frequency = frequency or float(np.nanmin(rates))
    torques = np.interp(frequency, _LADDER, needs) / units
    torques = np.fmin(torques, [motor.limits.get("max_torque", np.inf) for motor in motors])
    return frequency, np.where([motor.prescribed for motor in motors], units, torques)


def _sines(nodes: int, harmonics: int) -> np.ndarray:
    """For each node, the matrix from a command to the offset, sine and cosine that touch it."""
    k = np.arange(harmonics + 1)
    waves = np.exp(2j * np.pi * k * np.c_[:nodes] / nodes)[:, None] * [1 - k**2, 1j * k, k**2]
    return np.dstack([waves.real[..., :1], waves.imag[..., 1:], waves.real[..., 1:]])


class Search:
    """The strokes of a mechanism with so many `harmonics`, in coordinates of order one.

    The parameters that have `bounds` are free too, and so is the `frequency` unless it is given.
    The one entry in the `gaits` of a trial is all that `evaluate` found, with its `aims`.

    Attributes:
        free, sinusoidal: the coordinates that a stroke may change, and those of a sine.
        commands: the places among the coordinates of each motor's offset, sines and cosines.
    """

    def __init__(
        self, mechanism: Mechanism, speed: float, frequency: Any, bounds: Mapping, harmonics: int
    ) -> None:
        design = checked_bounds(Space(mechanism), bounds) if bounds else np.zeros((3, 0))
        (rate, self.sizes), self.names = _estimates(mechanism, speed, frequency), tuple(bounds)
        orders = np.tile(np.r_[1, 1 : harmonics + 1, 1 : harmonics + 1], (len(self.sizes), 1))
        self.commands = 1 + np.arange(orders.size).reshape(orders.shape)
        units = (self.sizes[:, None] / orders).ravel()
        ranges = np.outer([1, 1 / _RANGE, _RANGE], rate), np.outer([0, -_RANGE, _RANGE], units)
        start, low, high = np.hstack([*ranges, design])
        units = np.r_[0.0, _STEP * units, np.where(design[1] > 0, 0.0, design[2] - design[1])]
        self.axes = Coordinates(start, units, low, high)
        # The first motor's first harmonic is a pure sine, which sets the origin of time.
        self.free = np.append(frequency is None, np.arange(1, len(start)) != 2 + harmonics)
        self.sinusoidal = self.free & ~np.isin(np.arange(len(start)), self.commands[orders > 1])
        bent = start.copy()  # The wheels may jam where every offset is zero.
        bent[self.commands[:, 0]] = [motor.offset for motor in mechanism.motors]
        self.model = model_for(playing(mechanism, self.names, bent), np.array([rate]))
        nodes = 4 * max(harmonics - 1, 8) * (1 if is_free(mechanism) else 2)  # A near jam is sharp.
        self.rest = np.zeros((nodes, len(solved_states(mechanism))))
        blocks = (
            [1, *[own] * len(orders), np.eye(len(bounds))] for own in _sines(nodes, harmonics)
        )
        mixtures = np.array([scipy.linalg.block_diag(*own) for own in blocks])
        self.balance = Balance(self.model, self.names, mixtures)

    def mechanism(self, place: np.ndarray) -> tuple[Mechanism, float]:
        """The mechanism with the stroke at a `place` in the coordinates, and its frequency."""
        stroke = self.axes.values(place)
        return playing(self.model.mechanism, self.names, stroke), float(stroke[0])

    def trial(self, place: np.ndarray, near: Trial | None, aims: Aims) -> Trial:
        """The stroke at a `place`, with the gait that is reached from one `near`, or from rest."""
        stroke, guess = self.axes.values(place), self.rest
        if near:
            guess = near.gaits[0]["nodes"] + near.gaits[0]["moves"] @ (place - near.parameters)
        found = shared_call(evaluate, self.balance, aims, stroke, guess, _FROM_REST * (not near))
        slopes, moves = (found[key] * self.axes.rates(stroke) for key in ("slopes", "moves"))
        found |= {"moves": moves, "aims": aims}
        return Trial(place, "ok" if found["ok"] else "lost", found["values"], slopes, gaits=[found])

    def descend(self, first: Trial, aims: Aims, free: np.ndarray, improve: bool = True) -> Trial:
        """The best that SLSQP finds from the stroke of `first`, by the `free` coordinates.

        If it is not to `improve`, it only takes the shortest steps onto the constraints.
        """
        seen = [self.trial(first.parameters, first, aims)]
        # No stroke changes the heading of some robots, and SLSQP cannot hold such an equation.
        held = [row for row in (1, 2) if np.abs(seen[0].slopes[row, free]).max() > 1e-9]
        rows, least = np.array([0, *held, *range(3, len(first.values))]), [miss(seen[0])]

        def tried(weight: float, change: np.ndarray) -> Trial:
            place, own = first.parameters.copy(), seen[-1]
            place[free] = change
            own = own if (place == own.parameters).all() else self.trial(place, own, aims)
            least.append(min(least[-1], miss(own) if own.status == "ok" else np.inf))
            if 0.01 < min(least[:-_PATIENCE], default=np.inf) < 1.02 * least[-1]:
                raise Finished("the constraints come no nearer")
            # SLSQP would accept a leap far past a limit that has not bound it yet.
            if own.status != "ok" or own.values[5:].min() < min(seen[0].values[5:].min(), 0) - 0.5:
                return own._replace(status="lost")
            seen.append(own)
            values, slopes = own.values[rows], own.slopes[rows][:, free]
            values[0], slopes[0] = weight * values[0], weight * slopes[0]
            return Trial(change, own.status, values, slopes)

        # SLSQP meets curved constraints only in the limit. With no objective, it steps onto them.
        longest = 20 + 8 * int(free.sum()) * (
            aims.decay is None
        )  # The multipliers' slopes are slow.
        for weight, steps in ((1.0, longest), (0.0, 6))[not improve :]:
            own, box = functools.partial(tried, weight), self.axes.box[:, free]
            with contextlib.suppress(Finished):
                if (start := own(seen[-1].parameters[free])).status == "ok":
                    minimise(own, start, box, steps, equations=len(held), tolerance=1e-7)
        return min(seen, key=merit)

    def gains(self, best: Trial) -> dict[str, float]:
        """For each constraint that binds, the sum of its Lagrange multipliers."""
        limits = np.repeat(list(best.gaits[0]["used"]), CHECKS * len(self.rest))
        # A parameter at one of its bounds is held by that.
        inside = self.free & (np.abs(best.parameters - self.axes.box).min(axis=0) > 1e-7)
        names, slopes = np.append(["share", "decay"], limits), best.slopes[:, inside].round(9)
        matrix = np.vstack([slopes[3:] * (best.values[3:, None] < 1e-5), slopes[1:3], -slopes[1:3]])
        found = scipy.optimize.nnls(matrix.T, slopes[0])[0][: len(names)]
        return {str(name): float(found[names == name].sum()) for name in names[found > 1e-5]}

    def starts(self) -> list[np.ndarray]:
        """The places of seeded sines about the estimated frequency, and at nearby resonances.

        Two are wide. Such a swing may be within a motor's limits only at a resonance of its own, to
        which no search from a small swing would lead.
        """
        mechanism, random = self.model.mechanism, np.random.default_rng(0)
        rates = np.log(linear_frequencies(mechanism) / self.axes.start[0])
        rates = np.append(np.linspace(-1.2, 1.2, _STARTS), rates[np.abs(rates) < 4])
        places, number = np.zeros((len(self.free), len(rates))), np.arange(len(rates))
        for i, (motor, own) in enumerate(zip(mechanism.motors, self.commands, strict=True)):
            room, scatter = np.ones(len(rates)), random.uniform(-1, 1, (2, len(rates)))
            if motor.prescribed:  # Every other start is bent, as a wheeled snake must be.
                low, high = mechanism.joint_limits[motor.joint - 1] / self.sizes[i]
                room = min((high - low) / 3, 1.0) * (1 + 0.49 * np.isin(number, (0, 2)))
                middle = motor.offset / self.sizes[i] + number % 2 * scatter[0]
                places[own[0]] = middle.clip(low + room, high - room)
            phase = i * (np.pi / 2 * (-1) ** (number // 2) + scatter[1] / 2)
            places[own[1 :: len(own) // 2]] = 0.8 * room * np.array([np.cos(phase), np.sin(phase)])
        return list(np.vstack([rates * self.free[0], places[1:] / _STEP]).T)

    def settled(self, place: np.ndarray, aims: Aims) -> Trial:
        """The trial of a start, from rest. It shrinks while it is lost or far past a limit."""
        for _ in range(4):
            own = self.trial(place, None, aims)
            if (used := most_used(own.gaits[0]).max() if own.status == "ok" else 3.0) < 3:
                break
            place = place / (1.2 * used) ** np.isin(np.arange(len(place)), self.commands[:, 1:])
        return own
