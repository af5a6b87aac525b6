"""Walkers' gaits, against a table from a separate solver and a simulation of free bodies."""

import numpy as np
import pandas
import pytest

import natloco_jax as nl
from tests.support.walker import FreeBodies

FEET = [{"body": 1, "at": 1}, {"body": 2, "at": 1}]
LEG = {"mass": 10, "inertia": 0.625, "com": 0.25}


def assert_rows(found, data, walker, time=1.0, length=1.0):
    table = pandas.read_csv(data / "walkers.csv").query("walker == @walker")
    assert found["certified"].all() and found["steps"].tolist() == table["steps"].tolist()
    units = {"slope": 1, "period": time, "stride": length, "mean_speed": length / time}
    for name, unit in units.items():
        np.testing.assert_allclose(found[name] / unit, table[name], rtol=1e-9)
    np.testing.assert_allclose(found["max_multiplier"], table["max_multiplier"], rtol=3e-6)
    assert ((found["stability"] == "stable") == (table["max_multiplier"] < 1)).all()


def assert_walks(gait, multiplier=False):
    """Free bodies return to the gait's first state, in its time and after its stride."""
    bodies, first = FreeBodies(**gait.mechanism.tables), gait.cycle.states[0]
    laps = 1 + gait.steps % 2
    steps = bodies.steps(first, laps * gait.steps)
    assert gait.certified
    np.testing.assert_allclose(steps[-1].state, first, atol=1e-8)
    assert sum(step.time for step in steps) == pytest.approx(laps * gait.period, rel=1e-8)
    assert sum(step.distance for step in steps) == pytest.approx(laps * gait.stride, rel=1e-8)
    assert max(step.friction for step in steps) == pytest.approx(gait.friction, rel=2e-3)
    if multiplier:
        changes = 1e-6 * np.eye(len(first))
        ends = [
            [bodies.steps(first + c, len(steps))[-1].state for c in s] for s in (changes, -changes)
        ]
        largest = np.abs(np.linalg.eigvals(np.subtract(*ends) / 2e-6)).max() ** (1 / laps)
        assert gait.stability.max_multiplier == pytest.approx(largest, rel=1e-4)


def test_the_compass_walker_has_the_reference_gaits(walks, data):
    assert_rows(walks, data, "compass")
    assert not walks.failed


def test_its_multipliers_include_the_landing(steady):
    expected = [-0.202216 - 0.543415j, -0.202216 + 0.543415j, 0.131387]
    np.testing.assert_allclose(np.sort_complex(steady.stability.multipliers), expected, atol=1e-6)


def test_round_feet_have_the_reference_gaits(data):
    found = nl.walk(nl.load_mechanism(data / "walkers" / "rocker.toml"), starts=0)
    assert_rows(found, data, "rocker")
    assert_walks(found[1])


@pytest.mark.parametrize(("mass", "length", "time"), [(1e3, 1e3, 1e3), (1e-4, 0.02, 1 / 60)])
def test_units_change_no_gait(data, few_starts, mass, length, time):
    leg = {"mass": 1.75 * mass, "inertia": 0.04 * mass * length**2, "com": 0.18 * length}
    hip = {"at": 0, "damping": 0.001 * mass * length**2 / time}
    feet = [{"body": body, "at": 0.3 * length, "radius": 0.2 * length} for body in (1, 2)]
    ground = {"gravity": 9.81 * length / time**2, "slope": 0.03}
    found = nl.walk(nl.Walker(body=[leg, leg | hip], foot=feet, **ground), starts=0)
    assert_rows(found, data, "rocker", time, length)


def test_a_limp_agrees_with_free_bodies(walks):
    assert_walks(limp := walks[-1])
    assert limp.steps == 2 and np.ptp(limp.durations) > 0.05


def test_a_spring_and_a_damper_at_the_hip(few_starts):
    feet = [{"body": body, "at": 0.9, "radius": 0.1} for body in (1, 2)]
    hip = {"at": 0, "k2": 4, "damping": 0.03}
    found = nl.walk(nl.Walker(body=[LEG, LEG | hip], foot=feet, gravity=9.81, slope=0.04), starts=0)
    assert found["stability"].tolist() == ["unstable", "stable"]
    assert_walks(found[0])
    assert_walks(found[1], multiplier=True)


def test_unequal_legs_take_two_steps():
    other = {"at": 0, "mass": 10.3, "inertia": 0.63, "com": 0.252}
    found = nl.walk(nl.Walker(body=[LEG, other], foot=FEET, gravity=9.81, slope=0.04), starts=0)
    assert set(found["steps"]) == {2} and (found["stability"] == "stable").sum() == 1
    for gait in found:
        assert_walks(gait)


def test_a_very_short_step_is_found():
    leg = {"mass": 1, "inertia": 0.08, "com": 0.537}
    walker = nl.Walker(body=[leg, leg | {"at": 0, "k2": 0.007}], foot=FEET, gravity=1, slope=0.0058)
    short, _ = nl.walk(walker, starts=0)
    assert short.stride < 0.12
    assert_walks(short)


def test_knees_lock_and_give_way(few_starts):
    thigh = {"mass": 0.75, "inertia": 0.0176, "com": 0.217, "length": 0.5}
    shank = {"mass": 0.05, "inertia": 1e-4, "com": 0.125, "limits": [-2.5, 0]}
    feet = [{"body": body, "at": 0.48, "radius": 0.02} for body in (3, 4)]
    body = [thigh, thigh | {"at": 0}, shank | {"parent": 1}, shank | {"parent": 2}]
    walker = nl.Walker(body=body, foot=feet, gravity=9.81, slope=0.06, friction=0.3)
    short, gait = nl.walk(walker, depth=0, starts=0)
    assert gait.steps == 1 and len(gait.durations) == 2 and gait.cycle.states[:, 2].min() < -0.3
    assert_walks(gait, multiplier=True)
    assert short.status == "rejected:landing_grip" and short.friction > 0.3 > gait.friction
    with pytest.raises(nl.SimulationError, match="a foot slides"):
        nl.simulate(walker, short.cycle.states[0], duration=100)
