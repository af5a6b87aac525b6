"""The page in a browser, beside the result that it was made from."""

import dataclasses
import json
import re

import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax.reports import motion
from tests.support.page import badges, boxes, middle, number, rows, visit


def drawn_angles(page):
    """The angle between each body and the next, as they are on the screen."""
    paths = "paths => paths.map(path => path.getAttribute('d'))"
    bodies = page.eval_on_selector_all("#stage .now path:not(.wheel)", paths)
    ends = np.array([d[1:].replace("L", ",").split(",") for d in bodies], float)
    along = (ends[:, 2:] - ends[:, :2]) @ [1, -1j]
    return np.angle(along[1:] / along[:-1])


def test_the_keyboard_reaches_each_gait_and_its_numbers(opened, three, three_page):
    page = opened(three_page)
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    for _ in three:
        page.keyboard.press("ArrowRight")
        family = three[page.text_content("#tracks .chosen")]
        for key in ("Tab", "End", "ArrowLeft", "Shift+Tab"):
            page.keyboard.press(key)
        gait = family.at(40)
        for name in ("mean_speed", "period", "stride", "joint_ptp", "max_multiplier"):
            assert number(page, name) == pytest.approx(gait.cell(name), rel=1e-6)
        assert gait.stability.verdict in badges(page)
        page.locator(".clock").fill("30")
        np.testing.assert_allclose(
            drawn_angles(page), gait.cycle.at(0.3 * gait.period)[:2], 0, 1e-2
        )
        page.focus("#tracks input:checked")

    assert not page.is_visible("#certificate table")
    page.click("#certificate summary")
    page.click("#multipliers summary")
    assert page.is_visible("#certificate table") and page.is_visible("#multipliers table")
    shown = {row: float(value) for row, value, *_ in rows(page, "#certificate")}
    expected = {row: check.value for row, check in gait.certificate.rows.items()}
    assert shown == pytest.approx(expected, rel=6e-3, abs=0)
    logarithms = [float(row[1]) for row in rows(page, "#multipliers")]
    np.testing.assert_allclose(logarithms, gait.stability.log_multipliers.real, rtol=1e-6)


def test_a_click_on_a_curve_picks_its_gait(opened, three, three_page):
    page, ring, places = opened(three_page), '[data-quantity="period"] .ring', []
    page.locator(ring).scroll_into_view_if_needed()
    for family, speed in (("IP-2", 10), ("IP-2", 40), ("AP-1", 1)):
        visit(page, f"#family={family}&at={speed}")
        places.append(np.array(middle(*boxes(page, ring))))
    page.mouse.click(*(0.6 * places[0] + 0.4 * places[1]))
    assert page.text_content("#tracks .chosen") == "IP-2"
    assert number(page, "period") == pytest.approx(three["IP-2"].at(10).period, rel=1e-6)


def test_it_plays_unless_motion_is_reduced_and_fits_a_phone(browser, opened, two):
    html, frames = nl.report(two).html, "new Promise(done => setTimeout(done, 200))"
    calm = opened(html, width=340)
    before = drawn_angles(calm)
    calm.evaluate(frames)
    assert drawn_angles(calm) == before and calm.text_content(".play") == "Play"
    calm.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    calm.select_option("#view", "path")
    assert calm.evaluate("document.documentElement.scrollWidth") <= 340
    lively = opened(html, motion="no-preference")
    if browser.browser_type.name == "firefox":  # There, motion is reduced on every page.
        lively.click(".play")
    lively.wait_for_function("() => document.querySelector('.clock').value > 5")
    lively.click(".play")
    assert drawn_angles(lively) != before


def test_names_stay_text_also_in_a_notebook(opened, two):
    name = "</script><!--<img src=x onerror=alert(1)>\"'$data &amp;"
    family = dataclasses.replace(two[0], name=name)
    page = opened(nl.report(family, title=name)._repr_html_()).frames[1]
    assert page.text_content("h1") == page.text_content("#tracks label") == name
    assert name in page.text_content("#headline") and page.locator("img").count() == 0


def test_each_stored_result_opens_with_its_numbers(opened, data):
    for path in sorted(data.glob("v*/*.nc")):
        result = nl.load(path)
        page = opened(nl.report(result).html)
        assert page.text_content("#headline") == repr(result).splitlines()[0]
        if isinstance(result, nl.Atlas):
            assert set(result.axes) < {name for name, *_ in rows(page, "#architecture")}
        else:
            assert np.isclose(result.columns["period"], number(page, "period"), 1e-6).any()
            assert page.is_visible("#stage .now") and page.locator("#energy .curve").count() == 2


def test_an_atlas_gives_an_architectures_numbers_on_a_click_and_by_keyboard(opened, data):
    atlas = nl.load(data / "v2" / "driven-atlas.nc")
    page = opened(nl.report(atlas).html)
    box = page.locator("#map > svg").bounding_box()
    page.mouse.click(box["x"] + 0.6 * box["width"], box["y"] + 0.2 * box["height"])
    for column in (2, 3):
        shown = dict(rows(page, "#architecture"))
        assert float(shown["frequency"]) == atlas["frequency"][column]
        assert float(shown["work"]) == pytest.approx(atlas["work"][column, 1], rel=1e-5)
        page.press("#map", "ArrowRight")
    page.press("#map", "ArrowDown")
    assert dict(rows(page, "#architecture"))["status"] == "invalid"


def test_motions_side_by_side_share_a_clock_and_a_scale(opened, resonance):
    """A cycle, beside a simulated run of the same gait that stops after two periods."""
    gait, robot = resonance[0], resonance.mechanism
    times = np.linspace(0, 2 * gait.period, 129)
    run = nl.simulate(robot, gait.cycle.states[0], times, frequency=gait.frequency)
    lanes = [motion.lane(name, robot, own) for name, own in (("A", gait.cycle), ("B", run))]

    def beside():
        card = json.dumps([{"title": "Two ways", "lanes": lanes}])
        return opened(nl.report(gait).html.replace('{"kind":', f'{{"beside":{card},"kind":', 1))

    page = beside()
    assert page.locator("#beside figcaption").all_text_contents() == ["A", "B"]
    bar = page.get_attribute("#beside .course .rule >> nth=0", "d")
    scale = float(re.search(r"h([\d.]+)", bar)[1]) / float(
        page.text_content("#beside .course text >> nth=0")
    )
    page.locator("#beside .clock").fill("50")
    for trail in page.locator("#beside .course .trail").all():
        points = np.array(trail.get_attribute("d")[1:].replace("L", ",").split(","), float)
        assert np.hypot(*points[-2:] - points[:2]) / scale == pytest.approx(gait.stride, rel=1e-2)
    assert float(page.text_content("#beside .rate").split()[0]) == round(gait.period / 2, 3)
    assert not page.is_visible("#beside .close >> nth=0")
    lanes[1]["motion"]["stride"][0] = 100  # On so long a course it is too small to see.
    page = beside()
    assert page.is_visible("#beside .close .now >> nth=1")


def test_a_stroke_shows_its_limits_and_races_its_sine(opened, resonance):
    def stroke(gait, /, **more):
        wave, robot = np.sin(np.arange(8.0))[:, None], gait.mechanism
        robot = nl.equip(robot.passive, nl.Motor(1, 0.3, max_torque=2))
        signals = {"joints": wave, "rates": wave, "torques": wave, "loss": np.ones(1)}
        return nl.Stroke(robot, gait.cycle, gait.speed, signals, **more)

    slow, *_, fast = sorted(resonance, key=lambda gait: gait.speed)
    page = opened(
        nl.report(stroke(fast, gait=fast, sine=stroke(slow))).html, fragment="#beside1=90"
    )
    (_, low, *_), (_, high, *_) = boxes(page, "#torques .limit")
    ((_, top, _, bottom),) = boxes(page, "#torques .curve")
    assert (bottom - top) / (low - high) == pytest.approx(np.ptp(np.sin([0, 2, 4, 6])) / 4, 0.05)
    assert page.is_visible("#rates .curve") and not page.locator("#rates .limit").count()
    assert (
        page.text_content("#beside figcaption") == f"Best stroke: speed {fast.speed:.4g}, power 1"
    )
    (_, _, ahead, _), (_, _, behind, _) = boxes(page, "#beside .course .trail")
    assert ahead > behind + 50
