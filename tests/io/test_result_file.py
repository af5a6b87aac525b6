"""gaits.nc: what is saved comes back, and what is damaged or edited is found out."""

import dataclasses
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import natloco_jax as nl
from natloco_jax.orbits.spectral import Grid


@pytest.fixture
def saved(two, tmp_path):
    return nl.save(two, tmp_path / "gaits.nc")


def edit(path, name, where, change):
    with h5py.File(path, "r+") as file:
        file[name][where] = change(file[name][where])


def assert_same_family(loaded, family):
    assert (loaded.name, loaded.mode) == (family.name, family.mode)
    assert loaded._columns.keys() == family._columns.keys()
    for name, column in family._columns.items():
        np.testing.assert_array_equal(loaded._columns[name], column, name, strict=True)
    for new, old in zip(loaded, family, strict=True):
        assert repr(new) == repr(old) and (new.cycle is None) == (old.cycle is None)
        if old.cycle is not None:
            np.testing.assert_array_equal(new.cycle.states, old.cycle.states)
            assert new.cycle.period == old.cycle.period and new.certificate == old.certificate


def test_a_result_comes_back_whole(three, tmp_path):
    nl.save(three, tmp_path)
    loaded = nl.load(tmp_path)
    assert (loaded.census, loaded.settings) == (three.census, three.settings)
    assert loaded.mechanism.parameters == three.mechanism.parameters
    assert loaded.mechanism.pairs == three.mechanism.pairs
    for pair in zip(loaded, three, strict=True):
        assert_same_family(*pair)
    pd.testing.assert_frame_equal(loaded.to_pandas(), three.to_pandas())


def test_one_family_and_no_family_come_back(two, tmp_path):
    named = dataclasses.replace(two[0], name="<Gaël> $x$ =1")
    assert_same_family(nl.load(nl.save(named, tmp_path / "one.nc")), named)
    none = dataclasses.replace(two, families=())
    assert repr(nl.load(nl.save(none, tmp_path / "none.nc"))) == repr(none)
    assert nl.verify(tmp_path / "none.nc")


def test_cycles_without_symmetry_come_back(two, tmp_path):
    family = two[0]
    whole = [
        c._replace(grid=Grid(c.grid.samples), nodes=c.grid.unfold(c.nodes)) for c in family._cycles
    ]
    bent = dataclasses.replace(family, _cycles=whole, _rest=family._rest + 0.3)
    assert_same_family(nl.load(nl.save(bent, tmp_path / "bent.nc")), bent)


def test_a_cycle_can_be_read_as_the_manual_says(saved, two):
    with xr.open_dataset(saved) as dataset:
        gait = dataset.sel(family="IP-1", speed=-10.0).load()
    rows = gait.cycle.values[int(gait.cycle_first) :][: int(gait.cycle_rows)]
    assert gait.cycle_half and gait.status == "ok" and gait.natloco_version == nl.__version__
    states = np.concatenate([rows, rows * gait.mirror_sign.values]) + gait.rest.values
    np.testing.assert_array_equal(states, two[0].at(-10).cycle.states)


def test_the_order_of_the_certificate_rows_does_not_matter(saved, two, tmp_path):
    shuffled = xr.load_dataset(saved).isel(check=slice(None, None, -1))
    shuffled.drop_encoding().to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    assert_same_family(nl.load(tmp_path / "other.nc")[0], two[0])


def test_a_version_one_file_opens(data, reference):
    loaded = nl.load(data / "v1" / "gaits.nc")
    (row,) = [r for r in reference if r["mechanism"] == "2seg" and r["mean_speed"] == 10]
    assert list(loaded["IP-1"]["status"]) == ["ok", "stationary", "ok"]
    assert loaded.settings == {"method": "auto", "max_angle": 2.0, "stability": True}
    gait = loaded["IP-1"].at(10)
    assert gait.cycle.period == pytest.approx(row["period"], rel=1e-8)
    assert gait.stability.max_multiplier == pytest.approx(row["max_multiplier"], abs=1e-7)
    assert gait.certificate["poe"].passed and nl.verify(data / "v1" / "gaits.nc")


def test_a_python_mechanism_keeps_its_numbers_and_is_given_its_code(two, tmp_path):
    class Mine(nl.Chain):
        pass

    own = {f.name: getattr(two.mechanism, f.name) for f in dataclasses.fields(nl.Chain)}
    path = nl.save(dataclasses.replace(two, mechanism=Mine(**own)), tmp_path / "mine.nc")
    bare = nl.load(path)
    assert bare.mechanism.parameters == two.mechanism.parameters
    assert_same_family(bare[0], two[0])
    with pytest.raises(nl.InputError, match=r"mechanism=\.\.\."):
        nl.verify(path)
    given = nl.load(path, mechanism=Mine(**own | {"k2": [5.0]})).mechanism
    assert isinstance(given, Mine) and given.parameters == two.mechanism.parameters
    with pytest.raises(nl.InputError, match="another mechanism"):
        nl.load(path, mechanism=nl.three_segment())


def test_only_the_same_job_replaces_a_file(saved, two, three):
    nl.save(nl.load(saved), saved)
    with pytest.raises(nl.InputError, match="force=True"):
        nl.save(three, saved)
    assert nl.load(saved).names == two.names
    assert nl.load(nl.save(three, saved, force=True)).names == three.names


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
def test_a_full_disk_leaves_the_earlier_file(saved, three):
    resource = pytest.importorskip("resource")
    before, limits = saved.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(nl.InputError, match=r"gaits\.nc: File too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
        try:
            nl.save(three, saved, force=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


def test_newer_foreign_and_damaged_files_are_refused(saved, two):
    whole = saved.read_bytes()
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 4
    at = whole.index(two[0]._cycles[0].nodes[0].tobytes())
    cases = [(saved.read_bytes(), "upgrade"), (b"family,mode\n", "not a natloco result")]
    cases += [(whole[:size], "truncated") for size in (0, 5, 100, len(whole) // 2, -1)]
    cases += [(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], "damaged")]
    for content, message in cases:
        saved.write_bytes(content)
        with pytest.raises(nl.InputError, match=message):
            nl.load(saved)


def test_honest_files_verify(three, tmp_path):
    verification = nl.verify(nl.save(three, tmp_path))
    assert verification and "36 of 36" in repr(verification)


@pytest.mark.parametrize(
    ("name", "change", "verdict"),
    [
        ("period", lambda x: x * (1 + 1e-6), "rejected:"),
        ("period", lambda x: -x, "rejected:domain"),
        ("period", lambda x: np.nan, "rejected:domain"),
        ("stride", lambda x: x * 1.00001, "differs:stride"),
        ("max_multiplier", lambda x: x / 2, "differs:max_multiplier"),
        ("multiplier_log_modulus", lambda x: x - 1e-3, "differs:multipliers"),
        ("cycle_first", lambda x: -1, "no-cycle"),
    ],
)
def test_an_edited_gait_is_singled_out(saved, two, name, change, verdict):
    edit(saved, name, (0, 2), change)
    ((family, speed, word),) = nl.verify(saved).faults
    assert (family, speed) == ("IP-1", two.speeds[2]) and word.startswith(verdict)


def test_an_edited_mass_fails_every_gait(saved, two):
    edit(saved, "parameter_value", 0, lambda mass: mass * 1.0001)
    assert len(nl.verify(saved).faults) == len(two.speeds)
    edit(saved, "parameter_value", 0, lambda mass: -mass)
    with pytest.raises(nl.InputError, match=r"gaits\.nc: body1.mass .* positive"):
        nl.load(saved)
