"""The runner, its index page, and the experiments' own arithmetic."""

import sys
import types

import numpy as np
import pytest

import natloco_jax as nl
from experiments import __main__ as runner
from experiments.common import write_table
from experiments.loop_distance import loop_distances
from experiments.paper_6_design_controls import BASELINE, design


def test_discovery_finds_experiments_and_not_their_helpers():
    found = runner.discover()
    assert next(iter(found)) == "paper_1_supports"
    assert not {"common", "index", "mechanisms", "__main__"} & set(found)


def test_one_failure_spoils_neither_the_rest_nor_the_page(tmp_path, monkeypatch):
    def good(out, small):
        write_table(out / "table.csv", [{"name": "a<b", "third": 1 / 3, "small": small}])
        (out / "figure.png").touch()

    def bad(out, small):
        raise ValueError("no <luck>")

    for run in (bad, good):
        monkeypatch.setitem(
            sys.modules, f"experiments.{run.__name__}", types.SimpleNamespace(run=run)
        )
    monkeypatch.setattr(runner, "discover", lambda: {"bad": "Bad.", "good": "Good.\n\nMore."})
    assert runner.command(out=tmp_path, small=True, jobs=1) == 1
    page = (tmp_path / "index.html").read_text()
    for text in ("no &lt;luck&gt;", "<td>a&lt;b</td><td>0.333333</td>", 'src="good/figure.png"'):
        assert text in page
    assert f"{1 / 3},True" in (tmp_path / "good" / "table.csv").read_text()
    assert runner.command("good", out=tmp_path) == 0
    with pytest.raises(nl.InputError, match="choose from bad, good"):
        runner.command("ugly", out=tmp_path)


def test_loop_distances_ignore_phase_and_see_size():
    def ellipse(size, start):
        angles = 2 * np.pi * np.arange(32) / 32 + start
        return nl.Cycle(size * np.stack([np.cos(angles), 50 * np.sin(angles)], axis=1), 1.0)

    assert max(loop_distances(ellipse(1, 0), ellipse(1, 1.2345))) < 1e-12
    assert loop_distances(ellipse(1, 0), ellipse(1.01, 4.0)) == pytest.approx((0.01, 0.01))


def test_ingredients_lead_from_the_baseline_to_the_papers_architecture():
    assert design((0, 0, 0)).parameters == BASELINE.parameters
    assert design((1, 1, 1)).parameters == nl.three_segment().parameters
    changed = {k for k, v in design((0, 1, 0)).parameters.items() if v != BASELINE.parameters[k]}
    assert changed == {"body1.mass", "body1.inertia"}
