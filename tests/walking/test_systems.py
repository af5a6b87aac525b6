"""Hybrid systems that are written in Python, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import natloco_jax as nl


@pytest.fixture(scope="module")
def ball():
    """A ball that keeps half its speed and gets a `kick`, and whose landings map two more states.

    Their multipliers are `kick` and `kick` - 2, so one passes +1 just as the other passes -1.
    """

    def phases(p):
        def fall(x):
            return jnp.array([x[1], -1.0, 0.0, 0.0])

        def land(x):
            more = p["kick"] * x[2] - x[2] ** 3, (p["kick"] - 2) * x[3]
            return jnp.array([0.0, p["kick"] - x[1] / 2, *more])

        return [nl.Phase(fall, lambda x: x[0], land, horizon=20)]

    states = {"height": (0, 0), "rate": (0.5, 4), "a": (0, 0), "b": (0, 0)}
    return nl.HybridSystem(phases, states, {"kick": 1.2})


def test_a_bounce_has_its_closed_form(ball):
    (gait,) = nl.walk(ball, depth=0, starts=0)
    assert gait.certified and gait.period == pytest.approx(4.8, rel=1e-10)
    np.testing.assert_allclose(gait.stability.multipliers, [1.2, -0.8, 0.5], atol=1e-9)


def test_a_branch_point_that_falls_on_a_period_doubling_is_found(ball):
    events = {own.kind: own.value for own in nl.follow(ball, range=(0.7, 1.4), depth=0).events}
    assert events == pytest.approx({"branch-point": 1, "period-doubling": 1}, abs=1e-7)


def test_chattering_ends_a_run(ball):
    with pytest.raises(nl.SimulationError, match="chatters") as stop:
        nl.simulate(ball.with_parameters({"kick": 0}), [0, 1, 0, 0], duration=10)
    assert 3.8 < stop.value.time < 4


def test_a_phase_that_never_ends_is_named(ball):
    with pytest.raises(nl.SimulationError, match="phase 1 does not end within its horizon"):
        nl.simulate(ball, [0, 50, 0, 0], duration=200)
