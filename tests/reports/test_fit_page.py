"""The page of a fit."""

import numpy as np
import pandas
import pytest

import natloco_jax as nl
from natloco_jax.design.fitting.result import Match
from natloco_jax.design.fitting.shooting import Unknowns


def page_of(*columns):
    times = np.linspace(0, 2, 41)
    model = pandas.DataFrame({"x": times, "y": 0.0, "heading": 0.0, "joint1": 0.0}, times)
    left = (0 * model).assign(y=np.where(times > 1.5, np.nan, 0.1))[list(columns)]
    ones = pandas.Series(1.0, left.columns)
    match = Match(nl.Recording({"time": times, "x": times}), 1.0, model, left, ones, ones)
    axes = Unknowns(nl.load_mechanism("twistcar"), ("body1.mass",), [30.0], np.zeros(1), None)
    return nl.report(nl.Fit([match], True, axes, np.zeros(1), np.eye(1) / 100)).html


def test_a_joint_that_was_not_recorded_has_no_dots_beyond_it(opened):
    pages = (page_of("x", "y", "heading", *more) for more in ([], ["joint1"]))
    few, every = (opened(p, fragment="#overlay1=10").locator(".recorded *").count() for p in pages)
    assert 0 < few < every


def test_the_dots_move_with_the_robot_and_keep_their_distance(opened):
    html, places = page_of("x", "y", "heading", "joint1"), []
    for percent in (10, 60):
        page = opened(html, fragment=f"#overlay1={percent}")
        dot, joint = (page.locator(f"#beside {own}").first for own in (".recorded *", ".joint"))
        places.append([[float(c.get_attribute(k)) for k in ("cx", "cy")] for c in (dot, joint)])
    (dot, joint), (later, _) = np.array(places)
    pixels = (later - dot)[0]  # in one unit of length
    assert (joint - dot) / pixels == pytest.approx([0.6, 0.1], abs=0.03)
    assert "body1.mass" in page.text_content("#summary")
    assert opened(html, fragment="#overlay1=90").locator(".recorded *").count() == 0
