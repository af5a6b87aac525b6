"""Natural gaits where a joint has no stiffness at rest, or a wheel decides it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import natloco_jax as nl
from natloco_jax.gaits.search.steady import steady_motion
from natloco_jax.mechanics.model import model_of
from natloco_jax.mechanics.split import admissible_basis
from tests.support.multipliers import world_dynamics
from tests.support.robots import tables_of


def towing():
    """The 2SEG with a spring that is only cubic, and a light trailer on a free hitch."""
    p = nl.two_segment().parameters
    first, second = ({k[6:]: v for k, v in p.items() if k[4] == body} for body in "12")
    trailer = {"parent": 1, "at": -0.4, "mass": 0.02, "inertia": 0.001, "com": -0.2}
    wheels = [{"body": 1}, {"body": 3, "at": -0.3}]
    return nl.Robot(body=[first, second | {"k2": 0}, trailer], wheel=wheels)


def test_a_gait_with_a_trailer_and_no_linear_spring_obeys_lagranges_equations():
    robot = towing()
    found = nl.families(robot, [2], max_angle=1.2, stability=False)
    gait = found["IP-1"].at(2)
    assert gait.certified and found.census.complete and robot.carriers == 1
    shape, velocity = np.split(gait.cycle.states[0], [2])
    start = np.concatenate([np.zeros(3), shape, admissible_basis(robot, shape) @ velocity])
    dynamics = world_dynamics(robot.tables)

    def field(time, y):
        return np.append(y[5:], dynamics(y[:5], y[5:], time, 1.0)[0])

    end = solve_ivp(field, (0, gait.period), start, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(end, np.append(gait.displacement, start[3:]), atol=1e-7)


def test_wheels_give_a_free_fork_its_stiffness_and_its_damping():
    car = nl.Robot(**tables_of("twistcar")).passive
    model, dynamics, speed = model_of(car), world_dynamics(car.tables), 3.0

    def fork(angle, rate):
        """Its acceleration, with the yaw rate at which its wheel, 0.15 behind, does not slip."""
        yaw = (speed * angle + 0.15 * rate) / (0.6 - 0.15)
        return dynamics(np.array([0, 0, 0, angle]), np.array([speed, 0, yaw, rate]), 0, 1)[0][3]

    stiffness, damping = -fork(1e-7, 0) / 1e-7, -fork(0, 1e-7) / 1e-7
    (swing,) = steady_motion(model, speed).swings(1)
    assert swing.frequency * model.frequency == pytest.approx(np.sqrt(stiffness), rel=1e-6)
    assert swing.damping * model.frequency == pytest.approx(-damping, rel=1e-6)


def test_a_bent_snake_rolls_round_the_circle_that_touches_its_links():
    model = model_of(nl.Robot(**tables_of("snake")))
    np.testing.assert_allclose(model.modes.rest, [-0.9, -0.9])
    steady = steady_motion(model, 1.0)
    assert steady.turning == pytest.approx(-np.tan(0.45) / 0.15) and steady.growth > 0


def test_a_negative_coupling_buckles_into_a_stable_rest():
    body = {"mass": 1, "inertia": 0.1, "com": 0.2, "length": 0.4}
    sprung = body | {"k2": 1, "k4": 4}
    robot = nl.Robot(body=[body, sprung, sprung], coupling=[{"joints": [1, 2], "k": -1}])
    model = model_of(robot)
    # With the joints opposed, the stiffness of each is 1 - 2.
    np.testing.assert_allclose(np.sort(model.modes.rest), [-0.5, 0.5])
    assert model.sprung and not robot.mirrored


def test_a_chain_may_have_only_a_cubic_spring():
    assert not model_of(nl.two_segment(k2=0)).sprung
    with pytest.raises(nl.InputError, match="no stable rest"):
        nl.two_segment(k2=0, k4=0)
