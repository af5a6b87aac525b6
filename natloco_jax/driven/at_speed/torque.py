"""The torque and the loss that sustain a gait at a given speed, and the problem that they pose."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.arrays import as_real, is_traced, namespace
from ..._runtime.kernels import on_host
from ..._runtime.snapshots import record
from ...errors import InputError
from ...gaits.forces import GaitField, Scalars
from ...gaits.gait import Gait
from ...gaits.gait_problem import Candidate, FirstHarmonic, GaitProblem, MeanSpeed, Row, cycle_grid
from ...gaits.symmetries import align_phase, keeps_symmetry
from ...mechanics.forces.losses import Loss, LossFunction, ViscousLoss, resistance
from ...mechanics.forces.motors import Motor
from ...mechanics.forces.powered import PoweredRate, motion_under
from ...mechanics.mechanism import Mechanism, State
from ...mechanics.model import Model, model_of
from ...mechanics.state import motion_of, velocity_of
from ...orbits.cycle import Cycle
from ...orbits.orbit import Orbit
from ...orbits.representations import Fourier
from ...orbits.spectral import Grid
from ..driven_gait import DrivenGait
from ..motor_problem import Powered

Waveform = Callable[[Array], Array]
"""`waveform(angle)`, of period 2 pi: the torque for unit amplitude, on one joint or on each."""
UNKNOWNS = ("log_period", "amplitude", "asinh_speed", "level", "torque", "sine", "cosine")
LOG_PERIOD, AMPLITUDE, ASINH_SPEED, LEVEL, TORQUE, SINE, COSINE = range(-len(UNKNOWNS), 0)

_LEAST_UNIT = 1e-3
"""Of the spring's torque. In a smaller unit of torque, round-off would stop the corrector."""

Relation = tuple[Mapping[str, Any], Any]
"""A weight for some scalars, and the value of their weighted sum."""


class Drive(Powered):
    """`motors` whose common amplitude A and phase phi are unknowns, against an added `loss`.

    They take the place of the mechanism's own motors. The scalars `sine` and `cosine` are
    A (cos phi, sin phi) in the fixed `unit`. All losses are scaled by `level` / `full`, so that a
    continuation can raise them from nothing. Those last three scalars default to 1.

    Attributes:
        joints: one for the joint whose crest is the origin of time, and zero for each other.
    """

    loss: Loss
    motors: tuple[Motor, ...]
    joints: Any

    @property
    def sinusoidal(self) -> bool:
        """Whether the torque is a sine on one joint."""
        return self.motors[0].waveform is None

    @property
    def elementary(self) -> bool:
        return isinstance(self.loss, ViscousLoss) and self.sinusoidal

    def powered(self, model: Model, scalars: Scalars, state: State, phase: Array) -> PoweredRate:
        sine, cosine, mechanism = scalars["sine"], scalars["cosine"], model.mechanism
        size, lead = scalars.get("unit", 1.0) * jnp.hypot(sine, cosine), jnp.arctan2(cosine, sine)
        motors = tuple(own.with_values({"torque": size, "phase": lead}) for own in self.motors)
        share = scalars.get("level", 1.0) / scalars.get("full", 1.0)
        whole = resistance(mechanism, *motion_of(mechanism, state), self.loss)
        against = [share * force for force in whole]
        return motion_under(mechanism, motors, against, state, 2 * np.pi * phase, 0.0)

    def field_of(self, model: Model) -> GaitField:
        """The field by which a gait under this drive is judged."""
        return GaitField(model, self, ("period", "sine", "cosine"))

    def spring_torque(self, model: Model, amplitude: float) -> float:
        """About what the driven joint's spring gives at this `amplitude`."""
        swing = self.joints * model.scale[: len(self.joints)]
        return amplitude * model.frequency**2 * (self.joints @ model.modes.inertia @ swing)

    def aligned(self, model: Model, cycle: Cycle) -> tuple[Cycle, float]:
        """`cycle` from a crest of the driven joint, and that crest's height."""
        return align_phase(cycle, self.joints / model.scale[: len(self.joints)])

    def problem(self, model: Model, cycle: Cycle, torque: float) -> "TorqueProblem":
        """That of gaits like `cycle`, whose `full` level is this `torque` in its `unit`."""
        grid, amplitude = cycle_grid(model, cycle), self.aligned(model, cycle)[1]
        if not keeps_symmetry(self.field_of(model), np.ones(3), cycle):
            grid = Grid(grid.samples)
        unit = np.float64(max(torque, _LEAST_UNIT * self.spring_torque(model, amplitude)))
        gauge = FirstHarmonic(self.joints / model.scale[: len(self.joints)])
        rows, fixed = (gauge, MeanSpeed(), TorqueSize()), {"unit": unit, "full": torque / unit}
        return TorqueProblem(model, Fourier(grid), rows, UNKNOWNS, fixed, self)

    def gait(self, model: Model, parent: Gait | None, speed: float, **more: Any) -> DrivenGait:
        """The row that grows from a `parent`, if there is one, with only the numbers in `more`."""
        family, mode = (parent.family, parent.mode) if parent else ("D", 1)
        own: Any = {"status": "", "family": family, "mode": mode, "parent": parent} | more
        return DrivenGait(mechanism=model.mechanism, mean_speed=speed, _force=self, **own)


def loss_of(mechanism: Mechanism, damping: Any) -> Loss:
    """The loss that a user means by one coefficient, one for each velocity, or a function."""
    if callable(damping):
        return LossFunction(damping).fitted(mechanism)
    names = velocity_of(mechanism, mechanism.state_names)
    if damping is None:
        return ViscousLoss(np.zeros(len(names)))
    values, each = as_real(damping, "the damping"), f"one for each of {', '.join(names)}"
    if values.shape not in ((), (1,), (len(names),)):
        raise InputError(f"the damping has {values.size} coefficients: give one, or {each}")
    if not is_traced(values) and not (np.all(values >= 0) and 0 < values.sum() < np.inf):
        raise InputError(
            f"the damping is {', '.join(f'{c:g}' for c in values.ravel())}: give finite "
            "coefficients, none negative and one at least positive"
        )
    return ViscousLoss(values * np.ones(len(names)))


def drive_of(mechanism: Mechanism, damping: Any, joint: Any, waveform: Waveform | None) -> Drive:
    """The force that a user asks for, checked."""
    n = mechanism.joints
    if not isinstance(joint, int | np.integer) or not 1 <= joint <= n:
        choices = f"joints count from 1 to {n}" if n else "mechanism has none to drive"
        raise InputError(f"there is no joint {joint!r}: the {choices}")
    waveforms: dict[int, Any] = {int(joint): waveform}
    if waveform is not None:
        if not callable(waveform):
            raise InputError("the waveform must be a function of the angle, such as jax.numpy.sin")
        whole = record(waveform, "the waveform", 0.0)
        shape = jax.eval_shape(lambda angle: jnp.asarray(whole(angle)), 1.0).shape
        if shape not in ((), (n,)):
            raise InputError(f"the waveform returns shape {shape}: return one torque, or {n}")
        if shape:
            waveforms = {j + 1: lambda angle, j=j: waveform(angle)[j] for j in range(n)}
    motors = (Motor(j, 1.0, waveform=own).fitted(mechanism) for j, own in waveforms.items())
    return Drive(loss_of(mechanism, damping), tuple(motors), np.eye(n)[joint - 1])


class TorqueSize(Row):
    """The scalar `torque` is the amplitude A."""

    def __call__(self, candidate: Candidate) -> Array:
        scalars = candidate.scalars
        return jnp.hypot(scalars["sine"], scalars["cosine"]) - scalars["torque"]


class Relations(Row):
    """Linear relations between the scalars. They are traced, so every choice shares one kernel."""

    weights: Any
    values: Any

    def __call__(self, candidate: Candidate) -> Array:
        scalars = jnp.stack([candidate.scalars[name] for name in UNKNOWNS])
        return (self.weights * scalars).sum(axis=1) - self.values


class TorqueProblem(GaitProblem):
    """A cycle under a `Drive`, whose time starts at a crest of the driven joint.

    Input work replaces the artificial damping as what makes the equations regular.
    """

    def holding(self, *relations: Relation, **values: Any) -> Self:
        """This problem with the named scalars held, and then `relations`. Two leave a curve."""
        relations = (*(({name: 1.0}, value) for name, value in values.items()), *relations)
        weights = [[own.get(name, 0.0) for name in UNKNOWNS] for own, _ in relations]
        row = Relations(as_real(weights), as_real([value for _, value in relations]))
        return dataclasses.replace(self, conditions=(*self.conditions[:3], row))

    def guess(self, cycle: Cycle, size: float, phase: float, **scalars: Any) -> np.ndarray:
        """The point of a `cycle` under a torque of this `size`, in the `unit`, and this `phase`."""
        parts = {"sine": size * np.cos(phase), "cosine": size * np.sin(phase)}
        return self.point(cycle, torque=size, **parts, **scalars)

    def numbers(self, point: Any) -> dict[str, Any]:
        """The mean `speed`, the `torque` and its `phase` at a `point`, in the user's units."""
        phase = namespace(point).arctan2(point[COSINE], point[SINE]) % (2 * np.pi)
        speed, torque = self.model.speed_at(point[ASINH_SPEED]), point[TORQUE] * self.fixed["unit"]
        return {"speed": speed, "torque": torque, "phase": phase}

    def turning(self, point: np.ndarray) -> np.ndarray:
        """The direction in which the torque's phase turns, as it goes on doing at a resonance."""
        return point[SINE] * self.axis("cosine") - point[COSINE] * self.axis("sine")

    def response(self, parent: Gait | None, point: np.ndarray, name: str = "") -> DrivenGait:
        """A solution as a gait that is yet to be judged."""
        own = {key: float(value) for key, value in self.numbers(point).items()}
        assert isinstance(self.force, Drive)
        return self.force.gait(self.model, parent, cycle=self.cycle(point), response=name, **own)


def driven_orbit(gait: DrivenGait) -> Orbit:
    """`gait` as a solution of the driven problem, also when the caller is being traced."""
    if not isinstance(gait, DrivenGait):
        raise InputError(
            f"expected one driven gait, such as drive(...)[0], not {type(gait).__name__}"
        )
    cycle, drive = gait.require_cycle(), gait.require_force()
    if not isinstance(drive, Drive):
        raise InputError(
            "this gait is driven by its mechanism's motors: drive that at other frequencies"
        )
    with on_host():
        model = model_of(gait.mechanism)
        problem = drive.problem(model, cycle, gait.torque).suited_to(cycle)
        amplitude, full = drive.aligned(model, cycle)[1], problem.fixed["full"]
    scalars = {"amplitude": amplitude, "asinh_speed": model.asinh_speed(gait.mean_speed)}
    return Orbit(problem, problem.guess(cycle, full, gait.phase, level=full, **scalars))
