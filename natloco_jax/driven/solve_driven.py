"""`solve_driven`: a driven gait as a differentiable function, at a frequency or at a speed."""

from dataclasses import replace
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import as_number, as_real
from .._runtime.batches import to_host
from .._runtime.derivatives import same_form, transformable
from .._runtime.kernels import kernel_per, on_host
from ..errors import InputError
from ..gaits.certificate.traced import Solved, certificate_of
from ..gaits.gait_problem import GaitProblem
from ..gaits.observables import observe_one
from ..gaits.warm_start import start_near
from ..mechanics.mechanism import Mechanism
from ..orbits import implicit
from ..orbits.corrector import Correction, correct
from ..orbits.cycle import periodic_part
from ..orbits.floquet.analysis import differentiable_multipliers
from ..orbits.implicit import Solution, WarmStart
from ..orbits.problem import Point
from ..orbits.spectral import Grid
from .at_speed.torque import TORQUE, Relation, TorqueProblem, driven_orbit, loss_of
from .driven_gait import DrivenGait
from .effort import effort
from .motor_problem import model_for, motor_field, motor_problem, require_clock, whole_grid

DRIVEN_OUTPUTS = (
    *("mean_speed", "speed", "stride", "turn", "work", "cost_of_transport", "torque"),
    *("joint_ptp", "max_multiplier"),
)
"""The numbers of a `SolvedDrive` that sensitivities and study files can name."""
WALK_OUTPUTS = ("period", *(name for name in DRIVEN_OUTPUTS if name not in ("turn", "torque")))
_PHASE_STEP = 1e-3
_JUMP = 0.1  # the largest correction, in radians and log period, that stays on one response


class SolvedDrive(Solved):
    """What `solve_driven` returns: a pytree. Unless `ok`, its numbers are NaN with zero slopes.

    The numbers mean what they do in a `DrivenGait`. Those below mean what they do in a
    `SolvedGait`. Only a gait at a given frequency has multipliers and can start another solve.

    Attributes:
        joint_swing: the farthest that a joint gets from rest, in radians.
        multipliers, max_multiplier: None unless `stability` was asked for.
        separation: an estimate of the distance to the next solution, which is zero at a fold.
        error: the larger of the last Newton correction and the last harmonics.
        code: the place of `status` among `ok`, `lost` and `unresolved`.
    """

    frequency: Array
    speed: Array
    torque: Array
    peak_torques: Array
    phase: Array
    work: Array
    cost_of_transport: Array

    @property
    def turn(self) -> Array:
        """The change of heading over one cycle, in radians."""
        return self.displacement[..., 2]


def measured(problem: Any, point: Array) -> dict[str, Any]:
    """The numbers of a `SolvedDrive` that are read off the cycle at `point`."""
    mechanism = problem.model.mechanism
    grid = whole_grid(mechanism, problem.sample_grid)
    mass: Any = 1.0 if mechanism.massless else mechanism.mass_matrix(mechanism.rest())[0, 0]
    model = replace(problem.model, mass=mass)
    cycle = periodic_part(problem.cycle(point))
    named = problem.named(problem.split(point)[1]) | {"period": cycle.period}
    nodes = cycle.states[: grid.size] - model.origin(0.0)
    seen = observe_one(model, grid, nodes, cycle.period, 1)
    names = ("period", "stride", "joint_ptp", "joint_swing", "displacement", "cycle")
    return {name: seen[name] for name in names} | effort(model, problem.force, grid, nodes, named)


class DrivenStart(WarmStart):
    """A gait of a mechanism's own motors. The target is a mechanism and a frequency.

    The last equation holds the period, or the phase if the problem is `autonomous`.
    """

    along: ClassVar[str] = "log_period"

    def posed(self, *target: Any) -> GaitProblem:
        return self.problem.at(*target)

    def metric(self, point: Point) -> Array:
        """The motion counts relative to its size, if that is small."""
        shape = self.problem.metric()
        return shape / jnp.clip(point**2 @ shape, 1e-12, 1.0) + self.problem.axis("log_period")

    def coordinate(self, place: Any) -> Any:
        return self.problem.log_period(jnp.where((place > 0) & (place < np.inf), place, jnp.nan))

    def place(self, coordinate: Any) -> Any:
        return self.problem.fixed["periods"] / self.problem.period({"log_period": coordinate})


def driven_start(gait: DrivenGait) -> DrivenStart:
    """The start at `gait`, with NumPy leaves even when the caller is being traced."""
    if gait.mechanism.hybrid:
        return cast(Any, gait).warm_start()
    if gait.cycle is None:
        raise InputError(
            f"the gait at frequency {gait.frequency:g} is {gait.status}, and no solve can start "
            "from it: give a certified gait"
        )
    if not gait.mechanism.feedback:
        require_clock(gait.mechanism)
    with on_host():
        model = model_for(gait.mechanism, np.array([gait.frequency])).with_drift(gait.cycle.drift)
        # A whole period, since a parameter such as a motor's offset may break the symmetry.
        problem = motor_problem(model, Grid(len(gait.cycle.states)), gait.periods)
        problem = problem.suited_to(gait.cycle).at(model.mechanism, gait.frequency)
        problem, point = problem.placed(gait.cycle)
        return DrivenStart(problem, point, to_host(correct(problem, point).tangent))


@kernel_per("stability", "certify")
def solve_driven_from(
    mechanism: Mechanism, frequency: Any, start: DrivenStart, stability: bool, certify: bool = False
) -> SolvedDrive:
    """`solve_driven` at a frequency, as a pure function of arrays."""
    if mechanism.hybrid:
        return cast(Any, start).solved(mechanism, stability)
    solution = implicit.solve_near(start, mechanism, frequency)
    problem = solution.problem
    frequency = problem.frequency(solution.point) if problem.autonomous else frequency
    found: Any = measured(problem, solution.point) | {"frequency": frequency, "phase": jnp.nan}
    states, grid = periodic_part(found["cycle"]).states, problem.sample_grid
    field = motor_field(problem.model)
    scalars = jnp.stack([found["period"], problem.fixed["periods"]])
    if stability:
        logs = differentiable_multipliers(field, grid, states, scalars, solution.ok)
        if problem.autonomous:  # The multiplier of a shift in time is trivial.
            logs = jnp.delete(logs, abs(logs).argmin()[None], assume_unique_indices=True)
        found |= implicit.multipliers(logs)
    found = solution.masked(found)
    if certify:
        nodes = states - problem.model.origin(0.0)
        found["certificate"] = certificate_of(field, 0, grid, nodes, scalars, solution.ok)
    return SolvedDrive(**found, code=solution.code, start=solution.start)


class _AtTorque(WarmStart):
    """A response at a given speed. The target is a mechanism, a speed, a loss and a torque."""

    def held(self, value: Any) -> Relation:
        """The equation that the target's last `value` sets."""
        return {"torque": 1.0}, value / self.problem.fixed["unit"]

    def posed(self, *target: Any) -> TorqueProblem:
        (mechanism, speed, loss, last), near = target, self.problem
        moved = near.with_mechanism(mechanism, force=replace(near.force, loss=loss))
        held = {"level": near.fixed["full"], "asinh_speed": near.model.asinh_speed(speed)}
        return moved.holding(self.held(last), **held)

    def miss(self, found: Correction, guess: Array, tangent: Array) -> Array:
        change = self.problem.named(self.problem.split(abs(found.point - guess))[1])
        turn = jnp.hypot(change["sine"], change["cosine"]) / found.point[TORQUE]
        return jnp.array([change["log_period"], change["amplitude"], turn / 2]).max() / _JUMP


class _AtPhase(_AtTorque):
    """The same, with the torque's phase in place of its size, which has a fold at its least."""

    def held(self, value: Any) -> Relation:
        return {"sine": -jnp.sin(value), "cosine": jnp.cos(value)}, 0.0


def _vertex(points: Array) -> Array:
    """Where the torque of three `points` at even phases is least, in steps from the middle one."""
    before, middle, after = points[:, TORQUE]
    return (before - after) / (2 * (before - 2 * middle + after))


def _least_torque(start: _AtTorque, *target: Any) -> Solution:
    """The response of least torque, on the parabola through those of three close phases.

    The exact condition has the Jacobian inside it, and takes several times as long to compile.
    """

    def visit(near: _AtTorque, phase: Array) -> tuple[_AtTorque, Any]:
        near, arrived = implicit.carry(near, *target, phase)
        return near, (near.point, arrived)

    def centre(state: tuple[Any, ...]) -> tuple[Any, ...]:
        near, phases, _, _, shift, count = state
        phases = phases + jnp.clip(shift * _PHASE_STEP, -0.3, 0.3)
        near, (points, arrived) = jax.lax.scan(visit, near, phases)
        return near, phases, points, arrived.all(), _vertex(points), count + 1

    def off_centre(state: tuple[Any, ...]) -> Array:
        *_, arrived, shift, count = state
        return (count == 0) | (arrived & (jnp.abs(shift) > 0.1) & (count < 20))

    start = jax.lax.stop_gradient(start)
    phases = start.problem.numbers(start.point)["phase"] + _PHASE_STEP * jnp.arange(-1.0, 2.0)
    state: Any = start, phases, jnp.stack([start.point] * 3), True, 0.0, 0
    _, phases, points, arrived, shift, _ = jax.lax.while_loop(off_centre, centre, state)
    arrived, roots = arrived & (jnp.abs(shift) <= 0.1), (phases, points)
    code = implicit.outcome(arrived, start.problem.truncation(points[1]))
    points = jax.lax.map(lambda x: implicit.at_root(start.posed(*target, x[0]), x[1]), roots)
    shift, (before, middle, after) = _vertex(points), points
    point = middle + shift / 2 * (after - before + shift * (before - 2 * middle + after))
    return Solution(start.posed(*target, phases[1]), point, code, None, {})


def _solve(start: _AtTorque, target: tuple[Any, ...]) -> SolvedDrive:
    """The response to the `target`, which ends with a torque, or with None for the least."""
    near, least = start.problem, target[-1] is None
    own = near.numbers(start.point)
    last = own["phase" if least else "torque"]
    posed = start.posed(near.model.mechanism, own["speed"], near.force.loss, last)
    start = replace(start, problem=posed)
    solution = _least_torque(start, *target[:-1]) if least else implicit.solve_near(start, *target)
    found, own = measured(solution.problem, solution.point), near.numbers(solution.point)
    found |= {"frequency": 1 / found["period"], "phase": own["phase"]}
    found |= {"torque": own["torque"], "peak_torques": own["torque"][None]}
    return SolvedDrive(**solution.masked(found), code=solution.code)


def solve_driven(
    mechanism: Mechanism,
    speed: Any = None,
    *,
    near: DrivenGait | SolvedDrive,
    frequency: Any = None,
    damping: Any = None,
    torque: Any = None,
    stability: bool = False,
    samples: int | None = None,
    max_steps: int = implicit.MAX_STEPS,
) -> SolvedDrive:
    """The driven gait of `mechanism`, followed from the gait `near`, as a differentiable function.

    It works under `jit`, `vmap` and `grad`, and never raises for a gait that fails. It does not
    certify: call `drive` on the final design for that.

    Args:
        mechanism: `near.mechanism`, with any other parameters. They may be traced.
        speed: the mean speed, if `near` was found at a given speed.
        near: a gait from `drive` or `walk`, or an earlier result at a frequency or of a walker. It
            may be far away, but not round a fold.
        frequency: of the motors, if `near` was found at a given frequency. By default, its own.
        damping, torque: at a given speed, by default those of `near`. If that is a gait of the
            least torque, so is the result, and its derivatives follow the least torque as it moves.
        stability: at a frequency, whether to compute the Floquet multipliers.
        samples: at a frequency, the number of samples in a cycle. By default, those of `near`.
        max_steps: the steps to try on the way from `near`, after which the gait counts as lost.

    Returns:
        The numbers of a `DrivenGait` in the mechanism's units, and `ok`.
    """
    solved = isinstance(getattr(near, "start", near), DrivenStart)
    if solved or (isinstance(near, DrivenGait) and near.at_frequency):
        if not (speed is None and damping is None and torque is None):
            raise InputError(
                "near is a gait of its mechanism's motors: give a frequency, and change its "
                "losses and motors by near.mechanism.with_parameters"
            )
        start = driven_start(near) if isinstance(near, DrivenGait) else getattr(near, "start", near)
        start = start_near(start, mechanism, samples, max_steps)
        if frequency is None:
            frequency = getattr(near, "frequency", None)
            frequency = start.problem.frequency(start.point) if frequency is None else frequency
        target = mechanism, as_number(frequency, "the frequency")
        return transformable(solve_driven_from, *target, start, stability=bool(stability))
    if stability or samples is not None:
        raise InputError("stability and samples go with a gait that was found at a frequency")
    if speed is None or frequency is not None or isinstance(near, SolvedDrive):
        raise InputError("give a speed, or as near one driven gait that was found at a frequency")
    orbit: Any = driven_orbit(near)
    least = near.response == "least"
    start = (_AtPhase if least else _AtTorque)(orbit.problem, orbit.point, 0 * orbit.point)
    start = start_near(start, mechanism, None, max_steps)
    loss = orbit.problem.force.loss if damping is None else loss_of(mechanism, damping)
    if not same_form(loss, orbit.problem.force.loss):
        raise InputError(
            "near has another kind of damping: drive the mechanism with this one first"
        )
    if least and torque is not None:
        raise InputError(
            "near has the least torque, where two responses meet: leave out the torque, or start "
            "from one of the responses to a larger torque"
        )
    torque = None if least else as_real(near.torque if torque is None else torque)
    if as_real(speed).ndim or np.ndim(torque):
        raise InputError("give one speed and one torque: use jax.vmap for several")
    return transformable(_solve, start, (mechanism, as_number(speed, "the speed"), loss, torque))
