"""The steady motion under motors that keep no clock: a constant torque, or feedback."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...gaits.states import along
from ...mechanics.forces.powered import powered_field, state_from_rest
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model, scales_of
from ...mechanics.state import parts
from ...orbits.branches import Run
from ...orbits.cycle import Cycle
from ...orbits.orbit import Orbit
from ...orbits.refinement import refine
from ...progress import Progress
from ..certify import assessed
from ..driven_gait import DrivenGait, DrivenGaits, motor_gait, solved_gait
from ..motor_problem import model_for, motor_orbit, state_units
from .from_rest import SETTLED, RunFromRest, advance, last_cycle, unsolved
from .symmetries import FULL_TURN, Symmetries, symmetries_of

_ROUNDS = 2 ** np.arange(5, 14)  # periods in each


def _first_push(mechanism: Mechanism, _: Array) -> Array:
    """The state at rest, and the joints' accelerations there, in radians."""
    state = state_from_rest(mechanism)
    change = parts(mechanism, powered_field(mechanism, state, 0.0, 1.0).rate).velocity
    push = mechanism.shape_rates(parts(mechanism, state).shape, change) / mechanism.shape_scale()
    return jnp.append(state, abs(push).max())


def free_orbit(model: Model, cycle: Cycle) -> Orbit | None:
    """The gait near a `cycle` of motors that keep no clock, with a free period and that phase."""
    guess = motor_orbit(model, cycle, 1)
    problem = guess.problem
    nodes, scalars = problem.split(guess.point)
    drift = (problem.model.drift / model.scale)[problem.solved]
    onward = problem.grid.resample(nodes, order=1) + drift
    return refine([Run(problem, guess.point, problem.join(onward, 0 * scalars))])[0]


def _swing_frequency(model: Model, run: RunFromRest) -> float:
    """How often the first motor's joint swings, or half of the run's frequency if that is rare."""
    joint = advance(model, [run], 1e-9, 64, 16)["kept"][0][:, model.mechanism.motors[0].joint - 1]
    joint = joint - (joint.min() + joint.max()) / 2
    rises = np.flatnonzero((joint[:-1] < 0) & (joint[1:] >= 0))
    gaps = np.diff(rises - joint[rises] / np.diff(joint)[rises])
    return run.frequency * (16 / gaps.mean() if len(gaps) else 0.5)


def steady_gait(mechanism: Mechanism, progress: Progress) -> tuple[DrivenGait, str]:
    """Run from rest, and take the rate of the fastest joint as the frequency, until they agree."""
    *state, push = along(_first_push, mechanism, np.zeros((1, 1)))[0]
    rate = scales_of(mechanism).frequency if mechanism.feedback else np.sqrt(push)
    run = RunFromRest(float(rate / FULL_TURN) or 1.0, np.array(state))
    for done, count in enumerate(_ROUNDS):
        progress("running from rest", done, len(_ROUNDS))
        model = model_for(mechanism, np.array([run.frequency]))
        own = symmetries_of(model)
        symmetries = Symmetries(own.turning | own.cyclic, own.cyclic & False, None)
        found = advance(model, [run], 1e-9, int(count))
        kept = found["kept"][0][-_ROUNDS[0] :]
        run.state, run.mean_speed = kept[-1], float(found["mean_speed"][0])
        if run.broken:
            break
        run.elapsed += int(found["done"][0])
        turns = np.abs(symmetries.turning * (kept[-1] - kept[0])).max() / FULL_TURN
        velocity = parts(mechanism, kept[-1] / state_units(model, run.frequency)).velocity
        if turns > 1 or (mechanism.feedback and abs(velocity).max() >= 1e-7):
            turned = run.frequency * turns / (len(kept) - 1)
            run.frequency = turned if turns > 1 else _swing_frequency(model, run)
            orbit = free_orbit(model, last_cycle(model, run, symmetries))
            if orbit and symmetries.distance(orbit, run.state) < SETTLED:
                return solved_gait(orbit, "D1", from_rest=True), ""
        elif abs(velocity).max() < 1e-7:
            return motor_gait(model, run.frequency, "stationary"), "comes to rest again"
    return unsolved(model, run)


def drive_constant(mechanism: Mechanism, progress: Progress) -> DrivenGaits:
    """`drive`, for a mechanism whose motors give constant torques."""
    gait, said = steady_gait(mechanism, progress)
    own = np.array([gait.frequency])
    gaits = assessed(model_for(mechanism, own), [gait])
    remarks = [f"The run from rest {said}."] if said else []
    remarks.append(
        "A constant torque has no frequency to choose, nor has feedback with no clock: a cycle "
        "lasts for one turn or one swing of a joint. Searched from rest only."
    )
    return DrivenGaits(mechanism, tuple(gaits), None, None, own, {}, tuple(remarks))
