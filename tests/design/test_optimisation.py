"""The optimiser, on the 2SEG. Asking for stability lets every test share one compiled kernel."""

import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import natloco_jax as nl
from natloco_jax.cli import run


def test_a_target_is_met_with_fixed_parameters_and_an_active_constraint(two):
    optimum = nl.optimize(
        lambda mechanism, gait: (gait.period - 0.8) ** 2,
        two.mechanism,
        two[0].at(10),
        {"body1.inertia": (0.5, 1.0), "body2.k4": (2.0, 20.0)},
        fixed={"body2.k2": 1.1},
        constraints=lambda mechanism, gait: gait.joint_ptp - 2.1,
        stability=True,
    )
    (gait,) = optimum.gaits
    assert optimum.ending == "converged" and not optimum.failed
    assert gait.period == pytest.approx(0.8, abs=1e-5) and gait.joint_ptp > 2.1 - 1e-5
    moved = {k for k, v in optimum.mechanism.parameters.items() if v != two.mechanism.parameters[k]}
    assert moved == {"body1.inertia", "body2.k4", "body2.k2"}


def test_it_backs_off_where_the_family_ends(two):
    """Lowering epsilon leads to the onset, whose place is known in closed form."""
    optimum = nl.optimize(
        lambda mechanism, gait: mechanism.mass[0],
        nl.two_segment,
        two[0].at(10),
        {"epsilon": (0.5, 0.7)},
        stability=True,
        max_steps=12,
    )
    onset = np.roots([2.504 + 1, 2.504 - 1, -2.504]).max()
    assert 0 < optimum.parameters["epsilon"] - onset < 1e-3
    assert "IP-1 at speed 10 ends" in optimum.history["status"]
    assert optimum.certified


def test_a_bound_holds_and_an_impossible_constraint_is_reported(two):
    optimum = nl.optimize(
        lambda mechanism, gait: gait.period,
        two.mechanism,
        two[0].at(10),
        {"body2.k4": (9.0, 11.0)},
        constraints=lambda mechanism, gait: 0.1 - gait.period,
        stability=True,
        max_steps=10,
    )
    assert optimum.parameters["body2.k4"] == pytest.approx(11.0) and optimum.failed
    assert "constraints are not met" in repr(optimum)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": {}}, "no parameter is free"),
        ({"bounds": {"body2.k4": (1, 2)}}, "outside its bounds"),
        ({"bounds": {"body2.k4": (20, 1)}}, "low < high"),
        ({"bounds": {"k4": (1, 20)}}, "unknown parameter"),
        ({"fixed": {"body2.k4": 3.0}}, "both varied and fixed"),
        ({"gaits": []}, "gaits to track"),
        ({"objective": lambda m, g: g.displacement}, "return a number"),
        ({"objective": lambda m, g: jnp.log(-g.period)}, "not finite"),
    ],
)
def test_bad_arguments_are_refused(two, change, words):
    arguments = {"objective": lambda m, g: g.period, "mechanism": two.mechanism, "stability": True}
    arguments |= {"gaits": two[0].at(10), "bounds": {"body2.k4": (1, 20)}}
    with pytest.raises(nl.InputError, match=words):
        nl.optimize(**arguments | change)


def test_the_command_writes_a_mechanism_that_has_the_gait(data, tmp_path):
    assert run(["optimize", str(data / "v1" / "optimize.toml"), "--out", str(tmp_path)]) == 0
    gait = nl.families(nl.load_mechanism(tmp_path / "mechanism.toml"), [10])[0][0]
    assert gait.period == pytest.approx(0.6, abs=1e-5) and gait.stability.max_multiplier < 0.98
    assert nl.load(tmp_path)[0].at(10).period == pytest.approx(gait.period, rel=1e-9)
    history = pandas.read_csv(tmp_path / "history.csv")
    assert history["epsilon"][0] == 0.681 and (tmp_path / "history.png").exists()
