"""Gauges, charts and representations, each on a real solve of the 3SEG."""

import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax import gaits, mechanics

CHAIN = nl.three_segment()


@pytest.fixture(scope="module")
def slow(three):
    return gaits.modal_gauge(CHAIN, 1).align(CHAIN, three["IP-1"].at(1.0).cycle)


@pytest.fixture(scope="module")
def fast(three):
    return gaits.modal_gauge(CHAIN, 1).align(CHAIN, three["IP-1"].at(10.0).cycle)


def spoiled(cycle):
    return nl.Cycle(cycle.states * 1.002, cycle.period * 1.001)


def assert_is(solution, cycle):
    assert solution.period == pytest.approx(float(cycle.period), rel=1e-9)
    assert solution.certify().certified


@pytest.mark.parametrize("method", ["fourier", "multiple-shooting"])
def test_every_representation_gives_the_gait(three, method):
    for speed in (1.0, 10.0, -40.0, 160.0):
        gait = three["IP-1"].at(speed)
        solved = gaits.solve_cycle(CHAIN, spoiled(gait.cycle), gaits.Speed(speed), method=method)
        assert_is(solved, gait.cycle)
        assert solved.representation_residual < 1e-11
        assert 0 < solved.interior_rhs_defect <= solved.rhs_defect < 1e-5


def test_rhs_defect_sees_the_truncation_that_the_residual_does_not(three):
    gait = three["IP-2"].at(1.0)
    coarse = gaits.solve_cycle(CHAIN, gait.cycle, gaits.Speed(1.0), accuracy=1e-2)
    assert len(coarse.cycle.states) < len(gait.cycle.states)
    assert coarse.representation_residual < 1e-11
    assert coarse.rhs_defect == pytest.approx(coarse.certify().certificate["rhs_defect"].value, 0.2)
    assert not coarse.certify().certified


def test_each_gauge_solves_its_own_equation(fast):
    seed, modes = spoiled(fast), mechanics.linear_modes(CHAIN)
    y = [0, 1, 4, 5]

    def start(gauge):
        solved = gaits.solve_cycle(CHAIN, seed, gaits.Speed(10.0), gauge=gauge)
        assert_is(solved, fast)
        return solved.cycle.states[0]

    position, momentum = modes.coordinates(start(gaits.modal_gauge(CHAIN, 1)))
    assert abs(momentum[0]) < 1e-12 and position[0] > 0

    point, rate = (seed.at(0.3 * seed.period, order) for order in (0, 1))
    miss = start(gaits.seed_gauge(CHAIN, seed, 0.3)) - point
    assert abs(miss[y] @ rate[y]) < 1e-11 < np.abs(miss[y]).max() < 0.02

    moved = nl.Cycle(seed.at(seed.times + 0.3 * seed.period), seed.period)
    miss = start(gaits.tangent_gauge(CHAIN, moved)) - point
    assert abs(miss[y] @ (rate[y] / np.repeat([1.0, modes.frequencies[0]], 2) ** 2)) < 1e-11

    point = seed.at(0.15 * seed.period)
    found = start(gaits.blended_gauge(CHAIN, seed, 1, 0.15, weight=0.25))
    lag = float(modes.coordinates(found - point)[1][0])
    floor = float(modes.frequencies[0] / np.abs(modes.shapes[:, 0]).max())
    assert 0.25 * (found[2] / point[2] - 1) == pytest.approx(-0.75 * lag / floor, rel=1e-6)


CHARTS = {
    "mean speed": lambda first, last: gaits.Speed(to=10.0),
    "secant": lambda first, last: gaits.secant(CHAIN, first, last),
    "activity": lambda first, last: gaits.secant(CHAIN, first, last, gaits.Activity()),
    "modal": lambda first, last: gaits.secant(CHAIN, first, last, gaits.ModalActivity(mode=1)),
    "branch": lambda first, last: gaits.BranchTangent.through(CHAIN, first, last, to=1.0),
}


@pytest.mark.parametrize("chart", CHARTS)
def test_chart_carries_one_gait_to_another(slow, fast, chart):
    row = CHARTS[chart](slow, fast)
    path = gaits.continue_cycle(CHAIN, slow, row, gauge=gaits.modal_gauge(CHAIN, 1))
    assert path.arrived and len(path.folds) == 0
    assert_is(path[0], slow)
    assert_is(path[-1], fast)
    ends = row.of(CHAIN, slow), row.of(CHAIN, fast)
    assert row.of(CHAIN, path.at(0.5).cycle) == pytest.approx(np.mean(ends), rel=1e-9)


def test_measures_are_the_papers(fast):
    others = np.delete(fast.states, 2, axis=1)
    assert gaits.Activity().of(CHAIN, fast) == pytest.approx((others**2).sum(1).mean() ** 0.5)
    activity = gaits.modal_identity(CHAIN, fast).activity[1]
    assert gaits.ModalActivity(mode=2).of(CHAIN, fast) == pytest.approx(activity)


def test_poe_row_selects_the_gait_among_forced_cycles(fast):
    forced = gaits.solve_cycle(CHAIN, fast, gaits.Speed(10.0), gaits.Exchange(5e-6))
    assert gaits.cycle_observables(CHAIN, forced.cycle).mean_poe == pytest.approx(5e-6, rel=1e-7)
    judged = forced.certify()
    assert judged.status == "rejected:rhs_defect" and forced.representation_residual < 1e-11
    assert forced.rhs_defect == pytest.approx(judged.certificate["rhs_defect"].value, rel=0.05)
    path = gaits.continue_cycle(CHAIN, forced.cycle, gaits.Speed(), gaits.Exchange(to=0.0))
    assert_is(path[-1], fast)
    assert abs(path[-1].thrust) < 1e-8 * abs(forced.thrust)


def test_homotopy_arrives_at_its_design_or_passes_the_fold(three, fast):
    lighter = CHAIN.with_parameters({"body1.inertia": 0.415})
    arrival = gaits.continue_cycle(CHAIN, fast, gaits.Speed(), towards=lighter)[-1]
    assert arrival.mechanism is lighter and arrival.certify().certified
    assert not nl.certify(CHAIN, arrival.cycle).certified

    heavier = CHAIN.with_parameters({"body1.inertia": 0.44})
    path = gaits.continue_cycle(CHAIN, fast, gaits.Speed(), towards=heavier, accuracy=1e-4)
    assert path.ending == "returns"
    assert 0.418642 + path.folds * (0.44 - 0.418642) == pytest.approx([0.4310861], abs=2e-6)
    assert path[-1].period == pytest.approx(three["IP-2"].at(10.0).period, rel=1e-6)
    with pytest.raises(nl.InputError, match=r"never has lambda = 0\.9"):
        path.at(0.9)


def test_failure_is_a_status(fast):
    hopeless = nl.Cycle(fast.states * [9, -20, 1, 900, 3, 1], 40 * fast.period)
    solved = gaits.solve_cycle(CHAIN, hopeless, gaits.Speed(10.0))
    assert solved.cycle is None and "no-convergence" in repr(solved)
    with pytest.raises(nl.InputError, match="did not converge"):
        solved.certify()
    path = gaits.continue_cycle(CHAIN, hopeless, gaits.Speed(to=20.0))
    assert len(path) == 0 and not path.arrived and "does not converge" in repr(path)


def test_bad_requests_are_refused(fast):
    row, still = gaits.Speed(10.0), nl.Cycle(np.ones((8, 6)), 1.0)
    calls = {
        "choose from fourier": lambda: gaits.solve_cycle(CHAIN, fast, row, method="auto"),
        "give one row": lambda: gaits.solve_cycle(CHAIN, fast, 10.0),
        "continue_cycle": lambda: gaits.solve_cycle(CHAIN, fast, gaits.Speed(to=3.0)),
        "nothing moves": lambda: gaits.continue_cycle(CHAIN, fast, row),
        "finite number": lambda: gaits.solve_cycle(CHAIN, fast, gaits.Speed(np.nan)),
        "no mode 5": lambda: gaits.solve_cycle(CHAIN, fast, gaits.ModalActivity(0.1, mode=5)),
        "does not move": lambda: gaits.solve_cycle(CHAIN, still, row),
        "has 6 states": lambda: gaits.solve_cycle(nl.two_segment(), fast, row),
        "one mechanism": lambda: gaits.continue_cycle(CHAIN, fast, row, towards=nl.two_segment()),
        "no direction": lambda: gaits.BranchTangent.through(CHAIN, fast, fast),
    }
    for words, call in calls.items():
        with pytest.raises(nl.InputError, match=words):
            call()
