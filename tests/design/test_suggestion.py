"""Suggestions, on two-body chains, which all share one compiled kernel."""

import re

import jax
import numpy as np
import pandas
import pytest
from scipy.integrate import solve_ivp

import natloco_jax as nl
from natloco_jax.cli import run
from natloco_jax.design.suggestion.cycles import Surveyor
from natloco_jax.design.suggestion.freedom import freedom_of

DIES_OUT = nl.Chain(
    mass=[1.14, 0.887], inertia=[0.0183, 0.000756], com=[0.267, 0.0665], length=[0.371],
    k2=[0.936], k4=[3.18],
)  # fmt: skip
FLAILS = nl.Chain(
    mass=[5.35, 0.416], inertia=[0.304, 0.000886], com=[0.0458, 0.0405], length=[0.139], k2=[0.115]
)


def below_onset(epsilon=0.6, gamma=2.504, k4=10.0):
    return nl.two_segment(epsilon, gamma, k4=k4)


def swing(gait):
    return gait.joint_ptp / 2


@pytest.fixture(scope="module")
def better():
    return nl.suggest(DIES_OUT, 2)


def test_a_free_run_of_the_suggestion_settles_on_its_gait(better):
    assert not len(better.before) and "dies out" in repr(better)
    gait, field = better.gait, jax.jit(lambda z: nl.mechanics.opened_field(better.mechanism, z))
    start = gait.cycle.states[0] * [0.9, 1, 0.9, 0.9]
    ends = solve_ivp(
        lambda t, z: np.asarray(field(z)), (0, 60 * gait.period), start, "DOP853",
        events=lambda t, z: z[3], rtol=1e-8, atol=1e-8,
    ).y_events[0][:, 0]  # fmt: skip
    peaks = np.abs(ends)
    assert (np.diff(peaks[10:]) > 0).all() and peaks[-1] < swing(gait)


def test_changes_are_listed_largest_first_and_within_the_factor(better):
    logs = np.log([after / before for before, after in better.changes.values()])
    assert (np.diff(np.abs(logs)) <= 0).all() and np.abs(logs).max() <= np.log(2)
    assert better.size == pytest.approx(np.linalg.norm(logs))
    new = {name: after for name, (_, after) in better.changes.items()}
    assert better.mechanism.parameters == DIES_OUT.parameters | new


def test_the_gait_survives_its_clearance(better):
    name, (_, value) = next(iter(better.changes.items()))
    errors = value * np.exp([-better.clearance, better.clearance])
    found = nl.atlas(better.mechanism, {name: errors}, speed=2)
    assert better.clearance == 0.01 and (found["stability"][:, 0, 0] == "stable").all()


def test_the_least_change_of_one_keyword_is_just_past_the_onset_in_closed_form():
    found = nl.suggest(below_onset, 10, vary=["epsilon"])
    onset = np.roots([2.504 + 1, 2.504 - 1, -2.504]).max()
    assert list(found.changes) == ["epsilon"] and swing(found.gait) >= 0.2
    assert 1.01 < found.changes["epsilon"][1] / onset < 1.06


def test_slopes_agree_with_finite_differences():
    freedom = freedom_of(below_onset, 2, ["gamma", "body2.k2"], None, None)
    surveyor = Surveyor(freedom, 2.0)
    (cycle,) = surveyor.measure(surveyor.starts([np.zeros(2)], [1], (0.2, 1.5))[2:3])
    step = 1e-4 * np.array([0.6, -1.0, 0.0])
    ahead, behind = surveyor.measure([cycle.after(step), cycle.after(-step)])
    for name in ("growth", "multipliers", "swing"):
        change = (getattr(ahead, name) - getattr(behind, name))[..., 0] / 2
        assert getattr(cycle, name)[..., 1:] @ step == pytest.approx(change, rel=1e-4)


def test_limits_are_kept_and_bounds_free_a_zero():
    bounds = {"body2.k4": (0, 1), "body1.com": (0.04, 0.08)}
    found = nl.suggest(
        FLAILS, 2, factor=3, fixed=["*.mass"], bounds=bounds, min_angle=0.6, max_angle=1.2,
        margin=0.005, sector="IP",
    )  # fmt: skip
    values = found.mechanism.parameters
    assert (found.mechanism.mass == FLAILS.mass).all() and found.gait.certified
    assert all(low <= values[name] <= high for name, (low, high) in bounds.items())
    assert 0.6 <= swing(found.gait) <= 1.2 and found.gait.stability.max_multiplier <= 0.995
    assert freedom_of(FLAILS, 2, None, None, None).zeros == ("body2.k4",)


def test_a_chain_that_is_turned_round_gets_the_same_change_backward(better):
    turned = {k: -v for k, v in DIES_OUT.parameters.items() if k.endswith(("com", "length"))}
    found = nl.suggest(DIES_OUT.with_parameters(turned), -2)
    assert found.gait.mean_speed == pytest.approx(-2) and found.gait.stability.verdict == "stable"
    assert found.size == pytest.approx(better.size, rel=0.05)
    assert all(found.mechanism.parameters[name] < 0 for name in turned)


def test_a_stable_gait_needs_no_change_and_new_values_compile_nothing(better, caplog):
    with jax.log_compiles():
        same = nl.suggest(better.mechanism, 2)
        assert nl.suggest(DIES_OUT.with_parameters({"body1.com": 0.28}), 3, fixed="*.k2").found
    assert same.found and not same.changes and "No change is needed" in repr(same)
    assert "Compiling" not in caplog.text


def test_a_robot_varies_only_what_keeps_its_structure():
    bodies = [
        {"mass": 1, "inertia": 0.1, "com": 0.2, "length": 0.4},
        {"mass": 0.3, "inertia": 0.01, "com": -0.1, "k2": 1, "damping": 0.1},
    ]
    robot = nl.Robot(body=bodies, wheel=[{"body": 1, "at": [0.1, y]} for y in (-0.2, 0.2)])
    names = freedom_of(robot, 2, None, None, None).names
    assert "body2.com" in names and not {"wheel1.at", "body2.damping"} & set(names)
    with pytest.raises(nl.InputError, match=r"wheel1\.at cannot be varied"):
        nl.suggest(robot, 2, vary=["wheel1.at"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"speed": 0}, "not zero"),
        ({"factor": 1}, "over 1"),
        ({"sector": "AP"}, "no sector 'AP'"),
        ({"margin": 1}, "under 1"),
        ({"min_angle": 3}, "least angle"),
        ({"fixed": ["body3.*"]}, "unknown parameter"),
        ({"fixed": ["*"]}, "no parameter is free"),
        ({"vary": 3}, "give names"),
        ({"vary": ["body2.k4"]}, "give it bounds"),
        ({"bounds": {"body2.k2": (1, 2)}}, "outside its bounds"),
        ({"bounds": {"body2.k2": (0.1, 2)}, "fixed": ["*.k2"]}, "bounded and fixed"),
    ],
)
def test_bad_arguments_are_refused(change, words):
    with pytest.raises(nl.InputError, match=words):
        nl.suggest(**{"mechanism": FLAILS, "speed": 2} | change)


def test_the_command_writes_the_mechanism_or_says_how_near_it_came(better, tmp_path, capsys):
    file, out = nl.save_mechanism(DIES_OUT, tmp_path / "mine.toml"), tmp_path / "out"
    line = ["suggest", str(file), "--speed", "2", "--out", str(out), "--no-figures"]
    assert run(line) == 0
    assert nl.load_mechanism(out / "mechanism.toml").parameters == better.mechanism.parameters
    assert pandas.read_csv(out / "gaits.csv")["stability"].tolist() == ["stable"]
    assert run([*line, "--factor", "1.05", "--vary", "body1.com,*.length", "--force"]) == 1
    said = capsys.readouterr().out
    assert "At a bound: body1.com, body1.length" in said
    short = float(re.search(r"about (\S+) short", said)[1])
    assert short == pytest.approx(better.size - np.log(1.05) * 2**0.5, rel=0.6)
    assert [path.name for path in out.glob("[a-z]*")] == ["nearest.toml"]


def test_optimize_starts_from_no_gait(tmp_path):
    def miss(mechanism, gait):
        return (gait.period - 0.7) ** 2

    best = nl.optimize(miss, below_onset, 10, {"epsilon": (0.5, 0.72)}, stability=True)
    assert best.start == {"epsilon": 0.6} and best.suggestion.found and best.certified
    assert best.gaits[0].period == pytest.approx(0.7, abs=1e-5)
    study = tmp_path / "study.toml"
    study.write_text(
        'mechanism = "2seg"\n[fixed]\nepsilon = 0.65\n'
        '[[vary]]\nparameter = "gamma"\nmin = 2\nmax = 6\n'
        '[[goal]]\nfamily = "IP-1"\nspeed = [10, 5]\noutput = "max_multiplier"\ntarget = 0.95\n'
        "[optimize]\nmax_steps = 2\n"
    )
    found = nl.load_study(study).run()
    assert found.certified and len(found.gaits) == 2 and "`suggest` found" in repr(found)
