"""What goes into a page, and where it is written."""

import base64
import json
import re
import shutil
from collections import Counter

import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax.cli import run
from natloco_jax.io.stored_mechanism import mechanism_dataset, mechanism_from
from natloco_jax.reports import gaits_view, motion


def data_of(html):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', html)[1])


def signals(packed):
    levels = np.frombuffer(base64.b64decode(packed["levels"]), "<u2")
    return np.c_[packed["low"]] + np.c_[packed["step"]] * levels.reshape(len(packed["low"]), -1)


def test_the_path_and_the_energies_are_the_gaits(three):
    gaits = [family.at(speed) for family in three for speed in (0.1, -160)]
    robot, motions = motion.motions_of(three.mechanism, [gait.cycle for gait in gaits])
    size = robot["figure"]["size"]
    for gait, own in zip(gaits, motions, strict=True):
        moved = np.multiply(own["stride"], [size, size, 1])
        np.testing.assert_allclose(moved, gait.displacement, atol=1e-3 * gait.stride)
        oscillator, carrier = signals(own)[2:4]
        assert np.ptp(oscillator + carrier) < 1e-3 * np.ptp(oscillator)  # the total is conserved


def test_a_large_result_is_thinned(two, monkeypatch):
    assert len(data_of(nl.report(two).html)["gaits"]) == 12
    monkeypatch.setattr(gaits_view, "BUDGET", 20_000)
    view = data_of(nl.report(two).html)
    speeds = [round(float(gait["numbers"]["mean_speed"]), 6) for gait in view["gaits"]]
    assert 2 < len(speeds) < 12 and (speeds[0], speeds[-1]) == (-160, 160)
    assert view["total"] == 12


def test_thinning_keeps_all_the_gaits_of_a_frequency_or_none(resonance, monkeypatch):
    monkeypatch.setattr(gaits_view, "MOST_GAITS", 2)
    kept = Counter(g["numbers"]["frequency"] for g in data_of(nl.report(resonance).html)["gaits"])
    assert kept.items() <= Counter(map(str, resonance["frequency"].tolist())).items()


def test_a_large_atlas_stays_under_three_megabytes(data):
    small = nl.load(data / "v2" / "driven-atlas.nc").dataset
    large = small.isel({"frequency": np.arange(600) % 4, "body1.mass": np.arange(300) % 2})
    html = nl.report(nl.Atlas(large)).html
    assert 1e6 < len(html) < 3e6 and data_of(html)["total"] == 180_000


def test_without_its_code_a_mechanism_shows_its_joints(two):
    stored = mechanism_dataset(two.mechanism).assign_attrs(mechanism="python")
    cycle = two[0].at(10).cycle
    robot, (own,) = motion.motions_of(mechanism_from(stored, "gaits.nc"), [cycle])
    assert "--mechanism" in robot["undrawn"] and "figure" not in robot
    (joint,) = signals(own)
    times = np.linspace(0, cycle.period, len(joint))
    np.testing.assert_allclose(joint, cycle.at(times)[:, 0], atol=1e-4)


def test_the_command_writes_beside_the_result_and_spares_a_users_file(data, tmp_path, capsys):
    shutil.copy(data / "v1" / "gaits.nc", tmp_path)
    page = tmp_path / "report.html"
    page.write_text("my own")
    assert run(["report", str(tmp_path)]) == 2 and page.read_text() == "my own"
    assert "--force" in capsys.readouterr().err
    assert run(["report", str(tmp_path), "--force"]) == run(["report", str(tmp_path)]) == 0
    assert data_of(page.read_text("utf-8"))["gaits"]


def test_a_job_writes_its_page_and_may_run_again_after_one_was_added(two, tmp_path, monkeypatch):
    monkeypatch.setattr(nl, "families", lambda *_, **__: two)
    job, page = ["families", "2seg", "--out", str(tmp_path)], tmp_path / "report.html"
    assert run([*job, "--no-figures"]) == 0 and not page.exists()
    record = tmp_path / ".natloco.json"  # as a version with no page left it
    record.write_text(record.read_text().replace("report.html", "other"))
    assert run(["report", str(tmp_path)]) == run(job) == 0
    assert "<h1>2seg</h1>" in page.read_text("utf-8")
    assert run([*job, "--max-angle", "1", "--force", "--no-figures"]) == 0 and not page.exists()


def test_a_page_that_is_written_again_keeps_its_robot(resonance, tmp_path, monkeypatch):
    monkeypatch.setattr(nl, "drive", lambda *_, **__: resonance)
    robot = "2seg --damping 0.05 --torque 0.3"
    job = ["drive", *robot.split(), "--frequencies", "1", "--no-figures", "--out", str(tmp_path)]
    assert run(job) == run(["report", str(tmp_path)]) == 0
    assert data_of((tmp_path / "report.html").read_text("utf-8"))["source"] == robot
    nl.save(resonance[0], tmp_path, force=True)  # This result is not known to be that robot's.
    assert run(["report", str(tmp_path)]) == 0
    assert data_of((tmp_path / "report.html").read_text("utf-8"))["source"] == ""


@pytest.mark.parametrize(
    ("flags", "message"), [("--family AP-1", "there is IP-1"), ("--at nan", "finite")]
)
def test_no_page_opens_on_a_gait_that_is_not_there(data, tmp_path, capsys, flags, message):
    assert run(["report", str(data / "v1"), "--out", str(tmp_path), *flags.split()]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_page_carries_the_licence_of_d3(data):
    before_d3 = nl.report(nl.load_atlas(data / "v3")).html.partition("d3js.org v5")[0]
    notice = re.search(r"<script>\s*/\*(.*)\*/\s*// https://$", before_d3, re.DOTALL)[1]
    assert "Mike Bostock" in notice and notice.strip().endswith("POSSIBILITY OF SUCH DAMAGE.")


def test_anything_else_is_refused():
    with pytest.raises(nl.InputError, match="not Chain"):
        nl.report(nl.two_segment())
