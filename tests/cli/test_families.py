"""`natloco families`, and the commands that read its result."""

import csv
import shutil

import h5py
import numpy as np
import pytest
from PIL import Image

import natloco_jax as nl
from natloco_jax.cli import run
from natloco_jax.cli.options import parse_speeds

HEADER = (
    "family,mode,mean_speed,period,stride,joint_ptp,nonv_ptp,sector_share,max_multiplier,"
    "poe_residual,return_residual,certified,status"
)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_the_main_job(tmp_path, capsys, reference):
    assert run(["families", "2seg", "--speeds", "-10:10:3"]) == 0
    printed, folder = capsys.readouterr(), tmp_path / "results" / "2seg"
    assert "IP-1" in printed.out and "results/2seg/gaits.csv" in printed.out and not printed.err
    backward, still, forward = rows(folder / "gaits.csv")
    (expected,) = [r for r in reference if r["mechanism"] == "2seg" and r["mean_speed"] == 10]
    for row in (backward, forward):
        assert float(row["period"]) == pytest.approx(expected["period"], rel=1e-8)
        assert (row["certified"], row["status"]) == ("true", "ok")
    assert (still["certified"], still["status"]) == ("false", "stationary")
    assert float(forward["period"]) == nl.load(folder)[0].at(10).period
    with Image.open(folder / "gaits.png") as figure:
        assert np.asarray(figure).std() > 10


def test_no_gait_is_an_answer(tmp_path, capsys, data):
    assert run(["families", str(data / "no-gait.toml"), "--out", "."]) == 0
    (header,) = (tmp_path / "gaits.csv").read_text().splitlines()
    assert header.startswith(HEADER) and "No gait" in capsys.readouterr().out


def test_a_failed_speed_spoils_no_other(tmp_path):
    flags = ["--no-figures", "--no-stability", "--out", "."]
    assert run(["families", "2seg", "--speeds", "1,1e9", *flags]) == 1
    good, bad = rows("gaits.csv")
    assert (good["status"], good["max_multiplier"], bad["certified"]) == ("ok", "", "false")
    assert not (tmp_path / "gaits.png").exists()


def test_another_job_is_refused_before_it_computes(two, tmp_path, monkeypatch, capsys):
    calls = []

    def families(*_, progress, **settings):
        progress("searching", 0, 1)
        return calls.append(settings) or two

    monkeypatch.setattr(nl, "families", families)
    job = ["families", "2seg", "--no-figures", "--out", "."]
    other = [*job, "--method", "fourier", "--max-angle", "1.5"]
    assert [run(job), run(job), run(other)] == [0, 0, 2]
    assert len(calls) == 2 and "--force" in capsys.readouterr().err
    (tmp_path / "gaits.png").write_text("of the earlier job")
    assert run([*other, "--force"]) == 0 and not (tmp_path / "gaits.png").exists()
    assert (calls[-1]["method"], calls[-1]["max_angle"]) == ("fourier", 1.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("families missing.toml", "missing.toml"),
        ("families 4seg", "2seg, 3seg"),
        ("families", "MECHANISM"),
        ("families 2seg --method newton", "exchange-return"),
        ("families 3seg --method exchange-return", "joint"),
        ("families 2seg --speeds 1;2", "0.1,1,10"),
        ("families 2seg --speeds nan", "finite"),
        ("families 2seg --speeds 0:1", "FROM:TO:COUNT"),
        ("families 2seg --speeds 0:1:0.1", "whole count"),
        ("families 2seg --speeds 0:1:1e12", "2,000,000"),
        ("drive twistcar --frequencies 1:2:1e12", "to 20,000"),
        ("drive twistcar --frequencies 1:2:20001", "to 20,000"),
        ("sensitivity twistcar --frequencies 1:2:30000", "from 2 to 2,000"),
        ("sensitivity 2seg --speeds 1:2:1e12", "from 2 to 2,000"),
        ("families 2seg --max-angle -1", "radians"),
        ("families 2seg --sped 1", "--speeds"),
        ("verify missing.nc", "no such file"),
        ("famlies", "families"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, capsys, line, message):
    assert run(line.split()) == 2
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said and not list(tmp_path.iterdir())


def test_speeds():
    assert parse_speeds("-0.5, 1e1,").tolist() == [-0.5, 10]
    np.testing.assert_allclose(parse_speeds("-25:25:29"), np.arange(-14, 15) * 25 / 14, 1e-14)
    assert parse_speeds("-0.1:0.2:4")[1] == 0


def test_a_saved_result_is_verified_drawn_and_filmed(data, tmp_path, capsys, monkeypatch):
    shutil.copy(data / "v1" / "gaits.nc", tmp_path)
    monkeypatch.setenv("PATH", "")
    assert run(["verify", "."]) == run(["plot", "gaits.nc", "--format", "pdf"]) == 0
    assert run(["animate", "gaits.nc", "--speed", "-0.9", "--periods", "1", "--out", "f"]) == 0
    assert (tmp_path / "gaits.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "f" / "gaits_IP-1_at_-1.gif").read_bytes().startswith(b"GIF")
    with h5py.File("gaits.nc", "r+") as file:
        file["period"][0, 0] *= 1.001
    assert run(["verify", "gaits.nc"]) == 1 and "NOT verified" in capsys.readouterr().out
