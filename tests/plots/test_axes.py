"""Every figure draws on the `axes` that it is given."""

from types import SimpleNamespace

import matplotlib.pyplot
import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax import gaits, plots

OWN_AXES = {"fit_overview", "stroke_overview"}  # Their rows depend on the result.
FIGURES = sorted(set(plots.__all__) - {"animate", "new_axes", "save_figure"} - OWN_AXES)
SINGLE = ["action_curve", "action_portrait", "energy_exchange", "family_surface"]
SINGLE += ["kinematic_diagram"]


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    matplotlib.pyplot.close("all")


@pytest.fixture
def case(two, data):
    """For a figure's name: its arguments, and blank axes to suit them."""
    robot, family, gait = two.mechanism, two[0], two[0].at(10)
    supports = [gaits.libration(lambda _: 1.0, lambda q: q**2, 1.0)]
    history = {"trial": np.arange(2), "objective": np.ones(2), "violation": np.zeros(2)}
    history["status"] = np.array(["ok", "ok"])
    optimum = nl.Optimum(robot, {"k": 2.0}, {"k": 1.0}, 1.0, True, "converged", two, (), history)
    slope = {"family": "IP-1", "output": "period", "parameter": "k", "elasticity": 0.5}
    slopes = {k: np.array([v]) for k, v in (slope | {"ill_conditioned": False}).items()}
    branch_free = (np.array([1.0, 2.0]), np.array(["stable", "stable"])), (), ()
    diagram = nl.Diagram(robot, "speed", (1.0, 2.0), None, (), (), *branch_free)
    drive = {"certificate": None, "torque": 1.0, "phase": 1.0, "cost_of_transport": 1.0}
    shared = {name: value for name, value in vars(gait).items() if name != "amplitude"}
    driven = nl.DrivenGait(**shared | drive, parent=gait).alone()
    runs = {"speed": np.ones((3, 2)), "torque": np.ones((3, 2, 1)), "point": np.ones((3, 2, 6))}
    loop, task = SimpleNamespace(split=lambda points: (None, points)), SimpleNamespace(speed=1.0)
    control = SimpleNamespace(runs=runs, times=np.arange(2), loop=loop, task=task)
    cases = {
        "action_curve": ((1, 1), supports),
        "action_portrait": ((1, 1), supports),
        "atlas_map": ((2, 2), nl.load_atlas(data / "v1")),
        "bifurcation_diagram": ((2, 1), diagram),
        "choreography": ((4, 1), gait),
        "control_overview": ((1, 3), control),
        "driven_response": ((2, 2), driven),
        "energy_exchange": ((1, 1), gait),
        "exchange_curves": ((1, 1), two),
        "families_overview": ((2, 2), two),
        "family_surface": ((1, 1), family),
        "kinematic_diagram": ((1, 1), robot),
        "loop_overlay": ((1, 3), robot, [gait.cycle]),
        "motion_overview": ((3, 1), robot, nl.simulate(robot, gait.cycle.states[0], [0.0, 0.1])),
        "optimisation_history": ((1, 2), optimum),
        "phase_pairs": ((4, 4), family, family),
        "sensitivity_bars": ((1, 1), nl.Sensitivities(slopes, two)),
        "walk_overview": ((1, 3), nl.load(data / "v1" / "walks.nc")),
    }

    def build(name):
        shape, *arguments = cases[name]
        projection = "3d" if name == "family_surface" else None
        return arguments, plots.new_axes(*shape, subplot_kw={"projection": projection})

    return build


@pytest.mark.parametrize(
    ("name", "word"), [(name, "axes") for name in FIGURES] + [(name, "ax") for name in SINGLE]
)
def test_a_figure_draws_on_the_axes_given_and_returns_them(case, name, word):
    arguments, axes = case(name)
    drawn = getattr(plots, name)(*arguments, **{word: axes})
    assert list(np.ravel(drawn)) == list(np.ravel(axes))
    assert any(own.has_data() for own in np.ravel(axes))


@pytest.mark.parametrize("name", SINGLE)
def test_both_spellings_at_once_are_refused(case, name):
    arguments, axes = case(name)
    with pytest.raises(nl.InputError, match="only one"):
        getattr(plots, name)(*arguments, axes=axes, ax=axes)


@pytest.mark.parametrize("name", FIGURES)
def test_the_wrong_number_of_axes_is_refused(case, name):
    with pytest.raises(nl.InputError, match=r"needs \d+ axes, not 5"):
        getattr(plots, name)(*case(name)[0], axes=plots.new_axes(1, 5))
