"""A mechanism under its own motors and losses, as a periodic problem at a driving frequency."""

import abc
import dataclasses
import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime import builds
from .._runtime.arrays import namespace
from .._runtime.kernels import kernel
from ..errors import InputError
from ..gaits.forces import Force, GaitField, Scalars
from ..gaits.gait_problem import FirstHarmonic, GaitProblem, Pin, cycle_grid
from ..gaits.symmetries import align_phase, keeps_symmetry
from ..mechanics.forces.motors import command
from ..mechanics.forces.powered import PoweredRate, motor_errors, powered_field
from ..mechanics.mechanism import Mechanism, State
from ..mechanics.model import Model, scales_of
from ..mechanics.state import is_velocity, prescribed_joints, prescribed_states
from ..ode.stiffness import is_stiff
from ..orbits.cycle import Cycle, drift_of, periodic_part, with_drift
from ..orbits.orbit import Orbit
from ..orbits.representations import Fourier
from ..orbits.spectral import Grid

UNKNOWNS = ("log_period", "blend")
LOG_PERIOD = -2

DRIVEN_WIDTH = 64
"""Driven cycles in one piece of work."""

SCALARS = ("period", "periods")
"""Those of a finished gait's field."""


def has_clock(mechanism: Mechanism) -> bool:
    """Whether a motor's command changes with time, so that the motors' frequency matters."""
    return any(np.any(motor.amplitude) for motor in mechanism.motors)


def keeps_own_time(mechanism: Mechanism) -> bool:
    """Whether it has feedback and no clock, and so chooses its own frequency."""
    return bool(mechanism.feedback) and not has_clock(mechanism)


def has_constant_torque(mechanism: Mechanism) -> bool:
    """Whether a motor gives a torque or feedback, and no motor's command changes with time."""
    pushed = mechanism.feedback or any(m.offset and not m.prescribed for m in mechanism.motors)
    return bool(pushed) and not has_clock(mechanism)


def require_clock(mechanism: Mechanism) -> None:
    """Refuse a mechanism to whose motors a frequency means nothing."""
    if has_constant_torque(mechanism):
        raise InputError(
            "the motors give only a constant torque, which has no frequency, or feedback: `drive` "
            "finds that motion, and anything else needs a motor with an amplitude"
        )
    if not has_clock(mechanism):
        raise InputError(
            "the mechanism has no motor that moves: add a [[motor]] with a torque or an angle, "
            "or give a torque"
        )


class Powered(Force):
    """Motors against losses. The motors keep a clock, so a gait under them is a driven one."""

    autonomous: ClassVar[Any] = False

    @abc.abstractmethod
    def powered(self, model: Model, scalars: Scalars, state: State, phase: Array) -> PoweredRate:
        """The rate, the torques and the powers, where the periodic part is at `state`."""

    def rate(self, model: Model, scalars: Scalars, state: State, phase: Array) -> State:
        rate = self.powered(model, scalars, state, phase).rate
        return model.drifted(rate, -1 / scalars["period"])

    def powers(self, model: Model, scalars: Scalars, state: State, phase: Array) -> Array:
        found = self.powered(model, scalars, state, phase)
        return jnp.stack([found.input_power, found.lost_power])


class OwnMotors(Powered):
    """The mechanism's motors and losses. A cycle of this `period` lasts `periods` of the motors."""

    elementary: ClassVar[Any] = True

    @staticmethod
    def clock(scalars: Scalars, phase: Any) -> tuple[Any, Any]:
        """The motors' angle at a `phase` of the cycle, and their frequency."""
        return 2 * np.pi * scalars["periods"] * phase, scalars["periods"] / scalars["period"]

    def powered(self, model: Model, scalars: Scalars, state: State, phase: Array) -> PoweredRate:
        whole = model.drifted(state, phase)
        return powered_field(model.mechanism, whole, *self.clock(scalars, phase))

    def invariants(self, model: Model, scalars: Scalars, state: State, phase: Array) -> Array:
        whole = model.drifted(state, phase)
        return motor_errors(model.mechanism, whole, *self.clock(scalars, phase))


def motor_field(model: Model) -> GaitField:
    """The field by which a gait under the mechanism's own motors is run and judged."""
    return GaitField(model, OwnMotors(), SCALARS)


def state_units(model: Model, frequency: Any) -> Any:
    """The size of each state that counts as one at this `frequency`, on a new last axis."""
    xp = namespace(frequency, model.scale, model.frequency)
    ratio = xp.asarray(2 * np.pi * frequency / model.frequency)[..., None]
    return model.scale * xp.where(is_velocity(model.mechanism), ratio, 1.0)


def solved_states(mechanism: Mechanism) -> list[int]:
    """The places of the states that no motor prescribes."""
    given = prescribed_states(mechanism)
    return [place for place in range(len(mechanism.state_names)) if place not in given]


def solved_grid(mechanism: Mechanism, grid: Grid) -> Grid:
    """A `grid` for all states, as one for those that no motor prescribes."""
    signs = grid.signs
    return Grid(grid.size, signs and tuple(signs[place] for place in solved_states(mechanism)))


def whole_grid(mechanism: Mechanism, grid: Grid) -> Grid:
    """The inverse of `solved_grid`."""
    return Grid(grid.size, grid.signs and mechanism.mirror_signs)


class MotorProblem(GaitProblem):
    """A cycle under the mechanism's own motors, whose clock fixes its phase.

    The motion of a prescribed joint is given, so the nodes hold only the other states, which are
    `solved`. Velocities are measured against the driving frequency, so a gait that only speeds up
    with its motors stays the same point.
    """

    reads_curve: ClassVar[bool] = False

    @functools.cached_property
    def solved(self) -> list[int]:
        """The places in the mechanism's state of those that the nodes hold."""
        return solved_states(self.model.mechanism)

    @property
    def dimension(self) -> int:
        return len(self.solved)

    @property
    def coordinates(self) -> int:
        return sum(place < self.model.mechanism.joints for place in self.solved)

    @property
    def positions(self) -> int:
        return self.coordinates if self.model.mechanism.second_order else 0

    def scale_at(self, named: Scalars) -> Any:
        return state_units(self.model, named["periods"] / self.period(named))

    def _completed(self, named: Scalars, solved: Any, phase: Any) -> list[Any]:
        """Every scaled state at a `phase`, from the `solved` ones along the first axis."""
        model, states = self.model_at(named), dict(zip(self.solved, solved, strict=True))
        clock = OwnMotors.clock({**named, "period": self.period(named)}, phase)
        origin, scale = model.origin(0.0), self.scale_at(named)
        for place, (motor, order) in prescribed_states(model.mechanism).items():
            states[place] = (command(motor, *clock)[order] - origin[place]) / scale[..., place]
        return [states[place] for place in sorted(states)]

    def completed(self, nodes: Any, named: Scalars, span: float = 1.0) -> Any:
        """`nodes` over this `span` of a cycle, with the prescribed states put back in."""
        if nodes.shape[-1] == len(self.model.scale):
            return nodes
        xp, phases = namespace(nodes, self, named), np.arange(nodes.shape[-2]) / nodes.shape[-2]
        states = self._completed(named, xp.moveaxis(nodes, -1, 0), span * phases)
        return xp.stack(xp.broadcast_arrays(*states), axis=-1)

    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        whole: Any = self._completed(self.named(scalars), state, phase)
        rate = super().field(scalars, whole, phase)
        return jnp.stack([rate[place] for place in self.solved])

    def invariants(self, scalars: Array, state: Array, phase: Array) -> Array:
        whole: Any = self._completed(self.named(scalars), state, phase)
        errors, mechanism = super().invariants(scalars, whole, phase), self.model.mechanism
        # The errors of the prescribed states themselves are zero, whatever the nodes.
        joints = prescribed_joints(mechanism)
        given = [True] * len(joints) + [joint in mechanism.free_joints for joint in joints]
        if mechanism.massless:
            given[len(joints) :] = ~np.isin(np.arange(len(whole)), self.solved)[mechanism.joints :]
        return jnp.delete(errors, np.flatnonzero(given))

    def states(self, nodes: Any, named: Scalars) -> Any:
        whole = self.completed(self.grid.unfold(nodes), named)
        return self.model.origin(0.0) + self.scale_at(named) * whole

    def _scaled(self, states: Any, named: Scalars) -> Any:
        return super()._scaled(states, named)[:, self.solved]

    def metric(self, shape: float = 1.0, **scalars: float) -> np.ndarray:
        # If every joint is prescribed, only the velocities tell two gaits apart.
        nodes, own = self.split(super().metric(shape, **scalars))
        return self.join(np.where(nodes > 0, nodes, shape**2 / (8 * len(nodes))), own)

    def cycle(self, point: Any) -> Cycle:
        return with_drift(super().cycle(point), self.model.drift)

    def point(self, cycle: Cycle, **scalars: Any) -> Any:
        return super().point(periodic_part(cycle), **scalars)

    def doubled(self, point: np.ndarray) -> tuple[Any, np.ndarray]:
        fixed = {**self.fixed, "periods": 2 * self.fixed["periods"]}
        model = self.model.with_drift(2 * self.model.drift)
        return dataclasses.replace(self, fixed=fixed, model=model), super().doubled(point)[1]

    @property
    def autonomous(self) -> bool:
        return isinstance(self.conditions[-1], FirstHarmonic)

    def placed(self, cycle: Cycle, **scalars: Any) -> tuple[Any, Any]:
        """This problem, and the `point` of a `cycle`.

        Feedback with no clock chooses its own frequency. Then the last row gives way to one that
        starts time at a crest of the first motor's joint.
        """
        mechanism, n = self.model.mechanism, self.model.mechanism.joints
        if keeps_own_time(mechanism):
            weights = np.eye(n)[mechanism.motors[0].joint - 1] / self.model.scale[:n]
            rows = *self.conditions[:-1], FirstHarmonic(weights)
            self, cycle = dataclasses.replace(self, conditions=rows), align_phase(cycle, weights)[0]
        return self, self.point(cycle, **scalars)

    def at(self, mechanism: Mechanism, frequency: Any) -> "MotorProblem":
        """The square problem of a `mechanism` whose last equation holds this `frequency`.

        An `autonomous` one holds its phase instead.
        """
        held = Pin(UNKNOWNS, np.int64(UNKNOWNS.index("log_period")), self.log_period(frequency))
        rows = self.conditions if self.autonomous else (self.conditions[0], held)
        return self.with_mechanism(mechanism, conditions=rows)

    def frequency(self, points: Any) -> Any:
        """The motors' frequency at `points`."""
        return self.fixed["periods"] / self.period(self.named(self.split(points)[1]))

    def log_period(self, frequency: Any) -> Any:
        """The scalar `log_period` at this `frequency` of the motors."""
        return namespace(frequency).log(self.fixed["periods"] * self.model.frequency / frequency)


def motor_problem(model: Model, grid: Grid, periods: int = 1) -> MotorProblem:
    """The problem whose solutions are curves in the frequency."""
    row = Pin(UNKNOWNS, np.int64(UNKNOWNS.index("blend")), np.float64(0.0))
    fixed = {"periods": np.float64(periods)}
    return MotorProblem(
        model, Fourier(solved_grid(model.mechanism, grid)), (row,), UNKNOWNS, fixed, OwnMotors()
    )


def has_mirror(model: Model, cycle: Cycle, periods: int) -> bool:
    """Whether the field has half-wave symmetry around a `cycle` of so many `periods`."""
    field = motor_field(model.with_drift(drift_of(cycle)))
    return keeps_symmetry(field, np.array([cycle.period, periods]), cycle)


def motor_orbit(model: Model, cycle: Cycle, periods: int, slack: float = 0.0) -> Orbit:
    """`cycle` as a point of its problem: on half a period if it has that symmetry to `slack`."""
    model, grid = model.with_drift(drift_of(cycle)), cycle_grid(model, periodic_part(cycle), slack)
    if not has_mirror(model, cycle, periods):
        grid = Grid(grid.samples)
    problem = motor_problem(model, grid, periods)
    return Orbit(problem, problem.point(cycle), problem.axis("log_period"))


@kernel
def _jacobian(mechanism: Mechanism, state: State, frequency: Any) -> Array:
    return jax.jacfwd(lambda z: powered_field(mechanism, z, 0.0, frequency).rate)(state)


def model_for(mechanism: Mechanism, frequencies: np.ndarray) -> Model:
    """The scales in which gaits at these `frequencies` are solved and judged, and the solver."""
    lowest = np.float64(frequencies.min())
    model = scales_of(mechanism, float(np.sqrt(lowest * frequencies.max())))
    # A state in general motion, since dry friction is stiff only while it sticks.
    state = model.origin(0.0) + 0.3 * model.scale * np.sin(1.0 + np.arange(len(model.scale)))
    with builds.job(small=True):
        stiff = is_stiff(np.asarray(_jacobian(model.mechanism, state, lowest)), 1 / lowest)
    # A drift of zero, and not None, lets gaits with and without one share their programs.
    return dataclasses.replace(model, stiff=stiff).with_drift(0 * model.scale)
