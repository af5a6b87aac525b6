"""Walkers that fall, and files that make no walker."""

import numpy as np
import pytest

import natloco_jax as nl


def test_a_walker_that_falls_at_every_slope_is_told_how(compass):
    found = nl.walk(compass.with_parameters({"body2.damping": 30}))
    assert not len(found) and not found.failed
    assert "its swing foot never lands ahead, and it falls" in found.remarks[0]
    assert found.remarks[1].endswith("a gait was found at none.")
    with pytest.raises(nl.InputError, match="no certified gait"):
        _ = found.steadiest


@pytest.mark.parametrize(("pitch", "way"), [(-0.1, "forward"), (0.2, "backward")])
def test_a_run_stops_when_the_foot_never_lands(compass, pitch, way):
    with pytest.raises(nl.SimulationError, match=f"never lands ahead, and it falls {way}") as stop:
        nl.simulate(compass, [0, pitch, 0, 0], duration=1000)
    assert 0.3 < stop.value.time < 2 and np.isfinite(stop.value.trajectory.states).all()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("gravity = 9.81", "", "gravity.* is missing"),
        ("gravity = 9.81", "gravity = -9.81", "give a positive number"),
        ("slope = 0.0525", "slope = 3", "in radians"),
        (", {body = 2, at = 1}", "", "two feet"),
        ("{body = 2, at = 1}", "{body = 1, at = 0.5}", "no leg"),
        ("at = 0}", "at = 0, coulomb = 1}", "not for a walker"),
        ("version = 3", "version = 3\nmotor = [{joint = 1, torque = 1}]", "not for a robot with"),
    ],
)
def test_a_bad_file_names_its_cause(data, tmp_path, old, new, cause):
    text = (data / "walkers" / "compass.toml").read_text("utf-8")
    (path := tmp_path / "bad.toml").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(nl.InputError, match=cause):
        nl.load_mechanism(path)
