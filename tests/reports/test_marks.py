"""The page's marks, axes and films say what the result says."""

import dataclasses
import itertools
import re

import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax.reports import gaits_view
from tests.support.page import badges, boxes, middle, number, rows, visit


@pytest.fixture(scope="module")
def resonance_page(resonance):
    return nl.report(resonance).html


def circling(resonance):
    """The stable pair of mirror images near the frequency 1.1."""
    own = [gait for gait in resonance if 1.1 < gait.frequency < 1.11 and gait.radius < np.inf]
    first, second = [gait for gait in own if gait.stability.verdict == "stable"]
    return first, second


def test_a_click_gives_the_gait_whose_mark_shows(opened, resonance_page):
    page = opened(resonance_page)
    for quantity in ("speed", "cost_of_transport"):
        chart = f'[data-quantity="{quantity}"]'
        for place in range(page.locator(f"{chart} .mark.stable").count()):
            page.locator(chart).scroll_into_view_if_needed()
            point = middle(boxes(page, f"{chart} .mark.stable")[place])
            page.mouse.click(*point)
            mark, ring = (boxes(page, f"{chart} {part}") for part in (".mark.stable", ".ring"))
            assert "stable" in badges(page)
            np.testing.assert_allclose(middle(ring[0]), middle(mark[place]), atol=3)
    assert place >= 3


def test_a_frequency_lists_its_gaits_with_mirror_images_as_pairs(opened, resonance, resonance_page):
    page, pair = opened(resonance_page, fragment="#at=1.1"), circling(resonance)
    assert page.text_content("#rivals h3") == "7 gaits found at frequency 1.1068"
    listed = rows(page, "#rivals")
    assert len(listed) == 5 and page.locator("#rivals button").count() == 7
    (row,) = [i for i, own in enumerate(listed) if own[1].startswith("stable, circles")]
    share = float(listed[row][3].rstrip("%")) / 100
    assert share == pytest.approx(pair[0].share + pair[1].share, abs=1e-3) and share > 0
    drawn = page.locator('[data-quantity="speed"] .mark')
    for side, gait in enumerate(pair):
        page.locator("#rivals tbody tr").nth(row).locator("button").nth(side).click()
        assert number(page, "turn") == pytest.approx(gait.cell("turn"), rel=1e-6)
        assert page.text_content("#tracks .chosen") == "D2 | D3"
        assert drawn.count() == len(resonance) - np.isfinite(resonance["radius"]).sum() // 2


def test_each_verdict_has_its_own_mark_and_line(opened, three, three_page, monkeypatch):
    def styles(page):
        chart, style = '[data-quantity="period"]', "all => all.map(e => getComputedStyle(e).%s)"
        fills = page.eval_on_selector_all(f"{chart} .mark", style % "fill")
        dashes = page.eval_on_selector_all(f"{chart} .curve", style % "strokeDasharray")
        shapes = {mark.get_attribute("d") for mark in page.locator(f"{chart} .mark").all()[::5]}
        return fills.count("rgb(255, 255, 255)"), set(dashes), shapes

    hollow, dashes, shapes = styles(page := opened(three_page))
    assert hollow == (three.columns["stability"] == "unstable").sum() > 0
    assert len(dashes) == 2 and "none" in dashes
    assert page.inner_text("#curves .legend").split() == ["stable", "unstable"]

    def unjudged(gait):  # as `--no-stability` leaves it
        return dataclasses.replace(gait, stability=None)

    tracks = {family.name: [unjudged(family.at(v)) for v in (1, 10, 40)] for family in three}
    monkeypatch.setattr(gaits_view, "_natural_tracks", lambda _: tracks)
    _, other_dashes, other_shapes = styles(page := opened(nl.report(three).html))
    assert not dashes & other_dashes and not shapes & other_shapes
    assert page.text_content("#curves .legend") == "stability not computed" == badges(page)[2]
    assert "holds 9 of the result's 36 rows" in page.inner_text("#thinned")


def test_multipliers_on_either_side_of_one_differ_and_the_ring_shows_on_both(opened, data):
    dataset = nl.load(data / "v2" / "driven-atlas.nc").dataset.isel({"body1.mass": [1]})
    dataset["max_multiplier"].values = np.c_[[0.2, 0.9995, 1.001, 3.0]]
    dataset["stability"].values = np.c_[["stable", "stable", "unstable", "unstable"]]
    page = opened(nl.report(nl.Atlas(dataset)).html, fragment="#colour=largest+multiplier")
    row = """map => [...map.getContext('2d').getImageData(0, map.height / 2, map.width, 1).data]"""
    pixels = np.reshape(page.eval_on_selector("#map canvas", row), (-1, 4))
    below, above = (pixels[round(share * len(pixels))] for share in (0.42, 0.65))
    assert below[2] - below[0] > 50 and above[0] - above[2] > 50  # blue, and orange
    assert re.findall(r"[\d.]+", page.inner_text("#key"))[::2] == ["0.9995", "1.001"]
    strokes = "all => all.map(e => getComputedStyle(e).stroke)"
    assert page.eval_on_selector_all(".ring *", strokes) == ["rgb(255, 255, 255)", "rgb(0, 0, 0)"]


def test_a_phone_shows_a_true_scale_whole_digits_and_the_numbers_by_the_slider(opened, three_page):
    page = opened(three_page, width=390)
    chart = '[data-quantity="period"]'
    assert {"-100", "-10", "0", "10", "100"} <= {
        *page.locator(f"{chart} .across text").all_text_contents()
    }
    assert "mean speed (log scale)" in page.text_content(chart)
    for figure in ("#joints", "#energy", chart, '[data-quantity="growth"]'):
        ((left, _, right, _),) = boxes(page, f"{figure} > svg")
        labels = boxes(page, f"{figure} .tick text:not(:empty)")
        assert all(left <= box[0] and box[2] <= right for box in labels)
        across = sorted(boxes(page, f"{figure} .across text:not(:empty)"))
        assert all(first[2] < second[0] for first, second in itertools.pairwise(across))
    (slider,), (numbers,) = boxes(page, "#slider"), boxes(page, "#numbers")
    assert numbers[3] - slider[1] < 550  # what a small phone's browser leaves


def test_speed_zero_is_zero(opened, two):
    page = opened(nl.report(nl.sweep(two[0].at(0.01), [0.0, 0.01]), at=0).html)
    assert page.text_content("#place") == page.text_content('[data-name="mean_speed"]') == "0"
    assert page.text_content('[data-name="stride"]') == "0"


def test_the_rate_is_shown_and_real_time_is_real(opened, resonance_page):
    """The test hands the page its frames, a quarter of a second apart."""
    page = opened(resonance_page, fragment="#at=0.9")
    page.evaluate("() => { requestAnimationFrame = draw => (window.next = draw, 1) }")
    period = number(page, "period")
    for pace, rate in (("period", period / 2), ("real", 1)):
        page.evaluate("to => setState({pace: to, time: 0})", pace)
        page.evaluate("() => { setState({time: 'play'}); next(1000); next(1250) }")
        assert float(page.text_content(".rate").split()[0]) == pytest.approx(rate, abs=1e-3)
        assert float(page.input_value(".clock")) == pytest.approx(25 * rate / period, abs=0.6)


def test_a_gait_that_circles_says_so_and_its_whole_circle_is_drawn(opened, resonance):
    gait, _ = circling(resonance)
    page = opened(nl.report(gait).html)
    assert f"circles {'anti' * bool(gait.cell('turn') > 0)}clockwise" in badges(page)
    assert page.is_visible("#stage .inset .round")
    visit(page, "#view=path")
    (stage,), (circle,) = boxes(page, "#stage"), boxes(page, "#stage .round circle")
    assert min(np.subtract(circle, stage) * [1, 1, -1, -1]) > 0
    bar = float(re.search(r"h([\d.]+)", page.get_attribute("#stage .rule:not(.floor)", "d"))[1])
    drawn = float(page.get_attribute("#stage .round circle", "r")) / bar
    assert drawn * float(page.text_content("#stage text")) == pytest.approx(gait.radius, rel=1e-2)


def test_each_motor_has_its_own_torque(opened, resonance):
    both = dataclasses.replace(resonance[0], peak_torques=np.array([0.25, 0.75]), torque=0.75)
    page = opened(nl.report(both).html)
    assert (number(page, "torque1"), number(page, "torque2")) == (0.25, 0.75)
    named = [name for name in page.locator("#numbers dt").all_text_contents() if "torque" in name]
    assert named == ["peak torque of motor 1", "peak torque of motor 2"]
