"""Writes that lose nothing: atomic files, tables and the record of jobs."""

import contextlib
import csv
import errno
import logging
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import natloco_jax as nl
from natloco_jax.io.csv_file import write_csv
from natloco_jax.io.files import atomic_path, write_text
from natloco_jax.io.ownership import claim_folder, fingerprint, share_owner


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, ""), nl.InputError)],
)
def test_a_failed_write_leaves_every_earlier_file(tmp_path, fault, raised):
    first, second = (write_text(tmp_path / name, "old") for name in "ab")
    with pytest.raises(raised), atomic_path(first) as one, atomic_path(second) as two:
        one.write_text("new")
        two.write_text("ne")
        raise fault
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_a_write_keeps_links_and_permissions(tmp_path):
    real, link = write_text(tmp_path / "real", "old"), tmp_path / "link"
    real.chmod(0o600)
    link.symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == 0o600


@given(st.lists(st.floats(allow_nan=False)))
def test_numbers_keep_every_digit(tmp_path_factory, numbers):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    header, *rows = write_csv(path, {"a": np.array(numbers), "b": numbers}).read_text().split()
    assert header == "a,b"
    assert [[float(cell) for cell in row.split(",")] for row in rows] == [[x, x] for x in numbers]


def test_names_stay_text(tmp_path):
    names = ["=1+1", " @SUM(A1)", 'a,"b"\nc', "IP-1"]
    columns = {"-x": names, "ok": np.array([True, False] * 2), "v": [-1.0, np.nan, None, -2]}
    with write_csv(tmp_path / "t.csv", columns).open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'-x", "ok", "v"],
            ["'=1+1", "true", "-1.0"],
            ["' @SUM(A1)", "false", ""],
            ['a,"b"\nc', "true", ""],
            ["IP-1", "false", "-2"],
        ]


def test_a_fingerprint_sees_every_number():
    speeds = np.linspace(0, 1, 5000)
    other = np.where(np.arange(5000) == 2500, np.nextafter(speeds, 2), speeds)
    jobs = [[nl.two_segment(), speeds], [nl.two_segment(), other], [nl.two_segment(k4=9), speeds]]
    assert len(set(map(fingerprint, jobs))) == 3
    assert fingerprint(jobs[0]) == fingerprint([nl.two_segment(), speeds.copy()])


def finish(out, job, files=("a",), force=False):
    """Run a job that writes its own name into each file."""
    with claim_folder(out, "../my bot", job, files, force) as folder:
        return [write_text(folder / name, job) for name in files]


def refused(out, job, files=("a",)):
    try:
        with claim_folder(out, "", job, files):
            return False
    except nl.InputError as error:
        return "--force" in str(error)


def test_a_folder_is_kept_for_its_job(tmp_path):
    assert not refused(tmp_path, "never finished")
    finish(tmp_path, "one")
    finish(tmp_path, "other", ["b"])
    assert refused(tmp_path, "other") and not refused(tmp_path, "one")
    finish(tmp_path, "other", force=True)
    assert refused(tmp_path, "one") and not refused(tmp_path, "other")


def test_the_default_folder_never_needs_a_refusal(tmp_path):
    with contextlib.chdir(tmp_path):
        files = [finish(None, job)[0] for job in ("one", "two", "one", "two")]
    assert files == [Path("results/my-bot/a"), Path("results/my-bot-2/a")] * 2


def test_jobs_at_once_take_a_folder_each(tmp_path):
    together = threading.Barrier(4)

    def job(name):
        together.wait(60)
        with claim_folder(None, "bot", name, ["a"]) as folder:
            together.wait(60)
            write_text(folder / "a", name)

    with contextlib.chdir(tmp_path), ThreadPoolExecutor(4) as pool:
        list(pool.map(job, "wxyz"))
    assert sorted(path.read_text() for path in tmp_path.glob("results/*/a")) == list("wxyz")


def test_a_job_waits_for_one_in_the_same_folder_and_is_then_refused(tmp_path, monkeypatch):
    waits = threading.Event()
    monkeypatch.setattr(logging.getLogger("natloco_jax"), "warning", lambda *_: waits.set())
    with ThreadPoolExecutor(1) as pool:
        with claim_folder(tmp_path, "", "one", ["a"]):
            second = pool.submit(finish, tmp_path, "two")
            assert waits.wait(60)
            write_text(tmp_path / "a", "one")
        with pytest.raises(nl.InputError, match="--force"):
            second.result()
    assert (tmp_path / "a").read_text() == "one"


@pytest.mark.parametrize("written", ["", "a"])
def test_a_forced_job_that_fails_owns_only_what_it_wrote(written, tmp_path):
    finish(out := tmp_path / "out", "one", "ab")
    with pytest.raises(KeyboardInterrupt), claim_folder(out, "", "two", "ab", force=True):
        for name in written:
            write_text(out / name, "two")
        killed = shutil.copytree(out, tmp_path / "killed")
        raise KeyboardInterrupt
    assert (out / "b").read_text() == "one" and refused(out, "two", "b")
    assert refused(out, "one", "ab") == bool(written) != refused(out, "two", "a")
    assert refused(killed, "one") and refused(killed, "two")


def test_a_forced_job_removes_the_earlier_results_pictures_and_nothing_else(tmp_path):
    result, *_ = finish(tmp_path, "one", ["gaits.nc", "gaits.png", "mechanism.toml"])
    share_owner(result, *(write_text(tmp_path / n, "") for n in ("gaits.pdf", "report.html")))
    write_text(tmp_path / "gaits.txt", "my notes")
    with claim_folder(tmp_path, "", "two", ["gaits.nc", "gaits.png"], force=True):
        write_text(result, "two")
    left = {path.name for path in tmp_path.glob("[!.]*")}
    assert left == {"gaits.nc", "gaits.txt", "mechanism.toml"}
