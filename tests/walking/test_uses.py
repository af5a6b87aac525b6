"""A walker's gait in the calls and the commands that take any gait."""

import jax
import numpy as np
import pandas
import pytest

import natloco_jax as nl
from natloco_jax.cli import run
from tests.support.walker import FreeBodies


def test_the_period_doubles_at_the_reference_slope(compass, few_starts):
    (event,) = nl.follow(compass, range=(0.07, 0.08), depth=0).events
    assert event.kind == "period-doubling" and event.value == pytest.approx(0.0766356, abs=1e-7)


def test_a_run_keeps_to_the_gait_and_balances_its_energy(steady):
    first = steady.cycle.states[0]
    path = nl.simulate(steady.mechanism, first, [0, 0.1, 0.1 + 2 * steady.period])
    np.testing.assert_allclose(path.states[1:], [steady.cycle.at(0.1)] * 2, atol=1e-8)
    assert np.ptp(path.pose[1:, 0]) == pytest.approx(2 * steady.stride, rel=1e-8)
    assert path.losses[-1] == pytest.approx(2 * steady.work, rel=1e-8)


def test_starts_in_the_basin_lead_free_bodies_to_the_gait(steady):
    starts, settled = steady.basin(256)
    assert 0 < settled.mean() < 0.2
    last = FreeBodies(**steady.mechanism.tables).steps(starts[settled][0], 12)[-1]
    assert last.time == pytest.approx(steady.period, rel=2e-3)


def test_a_design_derivative_equals_finite_differences(compass, steady, few_starts):
    def changed(step):
        coms = dict.fromkeys(("body1.com", "body2.com"), 0.25 + step)
        return compass.with_parameters(coms | {"slope": 0.0525 + step / 10})

    def outputs(step):
        solved = nl.solve_driven(changed(step), near=steady)
        return solved.period, solved.stride

    ends = [nl.walk(changed(step), starts=0).steadiest for step in (1e-5, -1e-5)]
    expected = np.subtract(*([gait.period, gait.stride] for gait in ends)) / 2e-5
    np.testing.assert_allclose(jax.jvp(outputs, (0.0,), (1.0,))[1], expected, rtol=1e-6)


def test_a_stored_result_of_the_first_version_opens_whole(data):
    stored = nl.load(data / "v1" / "walks.nc")
    np.testing.assert_allclose(stored["period"], [0.4792618902, 0.5773537775], rtol=1e-9)
    assert stored.mechanism.parameters == nl.load_mechanism(data / "walkers/rocker.toml").parameters
    assert stored.steadiest.stability.verdict == "stable" and len(stored.curves["slope"]) > 10
    assert nl.verify(data / "v1" / "walks.nc")


def test_the_command_writes_what_verify_confirms(data, tmp_path, few_starts):
    assert run(["walk", str(data / "walkers" / "rocker.toml"), "--out", str(tmp_path)]) == 0
    table = pandas.read_csv(tmp_path / "gaits.csv")
    np.testing.assert_allclose(table["period"], [0.4792618902, 0.5773537775], rtol=1e-9)
    assert table["certified"].all() and table["share"].notna().tolist() == [False, True]
    assert (tmp_path / "gaits.png").exists() and (tmp_path / "report.html").exists()
    assert run(["verify", str(tmp_path)]) == 0
