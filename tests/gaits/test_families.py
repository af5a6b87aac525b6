import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import natloco_jax as nl
from natloco_jax.orbits import branches
from tests.support.chains import in_units
from tests.support.kane import chain_field

TOLERANCES = {"period": 1e-8, "stride": 1e-8, "joint_ptp": 1e-6, "sector_share": 1e-6}


def gaits_of(row, two, three):
    found = {"2seg": two, "3seg": three}[row["mechanism"]]
    family = found[f"{('IP', 'AP')[int(row['mode']) - 1]}-{int(row['rank'])}"]
    return family.at(row["mean_speed"]), family.at(-row["mean_speed"])


def test_census_finds_exactly_the_known_families(two, three):
    assert two.names == ("IP-1",) and three.names == ("IP-1", "IP-2", "AP-1")
    assert two.census.complete and three.census.complete and not three.failed


def test_every_reference_gait_at_both_signs(reference, two, three):
    for row in reference:
        forward, backward = gaits_of(row, two, three)
        assert forward.stability.max_multiplier == pytest.approx(row["max_multiplier"], abs=1e-7)
        for gait, sign in ((forward, 1), (backward, -1)):
            assert gait.certified and gait.mode == row["mode"]
            assert gait.mean_speed == pytest.approx(sign * row["mean_speed"], rel=1e-12)
            for name, tolerance in TOLERANCES.items():
                assert getattr(gait, name) == pytest.approx(row[name], rel=tolerance), (row, name)
            assert gait.nonv_ptp == pytest.approx(row["nonv_ptp"], rel=1e-6)


def test_the_third_familys_range_is_that_of_its_higher_hump(three):
    """Its fastest rate has two humps of nearly the same height."""
    kane = chain_field(three.mechanism)

    def rate(_, z):
        return [*z[4:], *np.delete(kane(z[:2], np.insert(z[2:], 1, 0.0), [0, 0]), 1)]

    gait = three["IP-2"].at(1.0)
    span, options = (0, gait.period), {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}
    path = solve_ivp(rate, span, gait.cycle.states[0], events=lambda t, z: rate(t, z)[5], **options)
    np.testing.assert_allclose(path.y[:, -1], gait.cycle.states[0], atol=1e-7)
    higher = path.y_events[0][:, 5].max()
    assert gait.nonv_ptp == pytest.approx(2 * higher, rel=1e-8)


def test_dense_sweeps_of_the_papers_families_close_poe(three):
    for name, speeds in (("AP-1", (-126.96, 122.79, 2278)), ("IP-1", (-155.56, 166.11, 1358))):
        family = nl.sweep(three[name].at(-10), np.linspace(*speeds), stability=False)
        assert family["certified"].all() and family["poe_residual"].max() <= 1e-9
        some = [0, 333, len(family) // 2, 1000]
        alone = nl.sweep(three[name].at(10), family.speeds[some], stability=False)
        np.testing.assert_allclose(family["period"][some], alone["period"], rtol=5e-10)


@pytest.mark.parametrize("method", ["fourier", "multiple-shooting", "hermite-simpson"])
def test_every_method_gives_the_same_gaits(method, three):
    for name in ("IP-1", "AP-1"):
        family = nl.sweep(three[name].at(10), [1, 10, -40], method=method, stability=False)
        assert family["certified"].all() and family["representation_residual"].max() < 1e-11
        expected = [three[name].at(speed).period for speed in family.speeds]
        np.testing.assert_allclose(family["period"], expected, rtol=1e-8)


def test_no_gait_names_what_was_searched():
    found = nl.families(nl.two_segment(0.5, 1.0, 1.0, 1.0), [1.0, 10.0])
    assert len(found) == 0 and not found.failed and found.census.complete
    assert "No gait" in repr(found) and "0.001 to 2 rad" in repr(found)
    assert len(found.columns["period"]) == 0


def test_no_gait_at_these_speeds_points_to_the_others():
    found = nl.families(nl.three_segment(), [10.0], max_angle=0.315, stability=False)
    assert len(found) == 0 and "No gait at these speeds" in repr(found)
    assert "Gaits exist at other speeds, such as 31.8" in repr(found)


def test_an_unfinished_search_never_passes_as_no_gait(monkeypatch):
    monkeypatch.setattr(branches, "_MAX_UNKNOWNS", 150)
    monkeypatch.setattr(branches, "_LAST_TRUNCATION", 1e-13)
    found = nl.families(nl.two_segment(0.5, 1.0), [1.0], stability=False)
    assert found.failed and len(found) == 0 and "No gait" not in repr(found)
    assert "was followed to" in repr(found) and "more harmonics" in repr(found)


def test_a_softening_spring_ends_its_backbone_at_the_barrier():
    found = nl.families(nl.two_segment(0.5, 1.0, 1.0, -1.0), [1.0], stability=False)
    assert found.failed and "barrier" in repr(found)
    assert "No gait" not in repr(found) and "to 2 rad" not in repr(found)
    assert [b.reached for b in found.census.backbones] == pytest.approx([1.0] * 7, abs=0.02)


def test_a_backbone_starts_along_its_mode_where_the_guess_is_poor():
    """At its top speed the tangent at the guess points at rest, which solves the equations too."""
    found = nl.families(nl.two_segment(0.6782177, 2.1744617), [3.0], stability=False)
    assert [backbone.reached for backbone in found.census.backbones] == [2.0] * 7


def test_each_speed_has_its_own_status():
    (family,) = found = nl.families(nl.two_segment(), [0.0, 1e9, 10.0, 10.0], stability=False)
    assert list(family["status"]) == ["stationary", "too-fast", "ok", "ok"]
    assert found.failed and family.failures == 1
    with pytest.raises(nl.InputError, match="too-fast"):
        family[1].require_cycle()


def test_max_angle_limits_the_families():
    found = nl.families(nl.three_segment(), [10.0, 160.0], max_angle=1.0, stability=False)
    assert found.names == ("IP-1", "IP-2", "AP-1") and not found.failed
    assert [list(family["status"]) for family in found][1:] == [["absent", "ok"]] * 2
    assert "IP-2: absent at speed 10, which the family does not reach within the" in repr(found)


def test_a_family_that_ends_does_not_blame_the_largest_angle():
    """At speed 10, IP-1 meets IP-2 at an inertia of 0.4310861."""
    chain = nl.three_segment().with_parameters({"body1.inertia": 0.4312})
    found = nl.families(chain, [0.5, 10.0, 100.0], stability=False)
    assert not any(family.at(10).certified for family in found if family.mode == 1)
    assert "beyond the fold" in repr(found) and "largest angle" not in repr(found)


def test_two_gaits_near_their_fold_stay_apart():
    """They meet at an inertia of 0.4310861, with the period 0.66015."""
    near = nl.three_segment().with_parameters({"body1.inertia": 0.43108})
    found = nl.families(near, np.linspace(8, 60, 53), stability=False)
    lower, upper = (family.at(10.0) for family in found if family.mode == 1)
    assert not found.failed
    assert 0.65 < upper.period < 0.66015 < lower.period < 0.67


@pytest.mark.parametrize("units", [(1e3, 1e3, 1.0), (1e-3, 1e-2, 1e-2)])
def test_the_same_robot_in_other_units_has_the_same_gaits(units, three):
    _, length, time = units
    found = nl.families(in_units(three.mechanism, *units), three.speeds * length / time)
    assert found.names == three.names
    factors = {"period": time, "stride": length, "joint_ptp": 1, "max_multiplier": 1}
    for ours, theirs in zip(found, three, strict=True):
        assert ours["certified"].all()
        for name, factor in factors.items():
            np.testing.assert_allclose(ours[name], theirs[name] * factor, rtol=1e-7)


def test_another_architecture_or_number_of_speeds_compiles_nothing(three, caplog):
    other = three.mechanism.with_parameters({"body2.k4": 5.0, "body1.inertia": 0.42})
    nl.families(three.mechanism, np.linspace(-25, 25, 400))  # A long list is interpolated.
    jax.config.update("jax_log_compiles", True)  # Not the context manager: that is for one thread.
    try:
        found = nl.families(other, np.linspace(-30, 30, 300))
    finally:
        jax.config.update("jax_log_compiles", False)
    assert len(found) == 3 and "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"speeds": [1.0, np.nan]}, "one of the speeds is nan"),
        ({"speeds": []}, "flat list"),
        ({"speeds": "fast"}, "give real numbers"),
        ({"method": "newton"}, "choose from auto, exchange-return"),
        ({"method": "exchange-return"}, "one joint only"),
        ({"max_angle": -1.0}, "largest angle"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(nl.InputError, match=message):
        nl.families(nl.three_segment(), **arguments)


def test_results_print_as_tables_and_names_stay_text(three):
    gait = three["AP-1"].at(10)
    assert "0.1880942" in repr(gait) and "state_return" in repr(gait.certificate)
    assert "<td>IP-2</td>" in three._repr_html_() and "&lt;=" in gait.certificate._repr_html_()
    assert three.to_pandas().shape[0] == 36
