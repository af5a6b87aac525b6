"""Versions 1 to 3 of `gaits.nc`, as docs/files.md describes it. Its names never change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..gaits.certificate.judge import blank_columns
from ..gaits.certificate.rows import NATURAL_ROWS
from ..gaits.family import Families, Family, members
from ..gaits.search.backbones import CURVE_COLUMNS, Backbone
from ..gaits.search.census import Census
from ..mechanics.mechanism import Mechanism
from ..orbits.cycle import Cycles
from ..orbits.spectral import Grid
from .netcdf import Damage, require, stored
from .stored_mechanism import mechanism_dataset

KIND = "gaits"
VERSION = 3

_REQUIRED = {
    "status": "ok, or why the gait is not certified",
    "mean_speed": "mean forward speed, recomputed from the cycle",
    "period": "minimal period",
    "stride": "distance between the contact point's positions one period apart",
    "displacement_x": "forward displacement over a period",
    "displacement_y": "sideways displacement over a period",
    "turn": "change of heading over a period",
    "joint_ptp": "largest peak-to-peak range of a joint",
    "joint_swing": "largest departure of a joint from rest",
    "nonv_ptp": "largest peak-to-peak range of a state other than v",
    "sector_share": "the parent mode's share of activity",
}
_OPTIONAL = {
    "multiplier_error": "estimated error in the logarithm of the largest multiplier",
    "trivial_error": "defect of the two deflated trivial multipliers",
    "exchange_residual": "scaled norm of the exchange return",
    "representation_residual": "residual of the method's own equations",
    "absence": "where the family ends, if the gait is absent",
}
DERIVED = {
    "certified": "whether the status is ok",
    "max_multiplier": "largest nontrivial Floquet modulus",
    "poe_residual": "mean POE power, from an independent integration",
    "return_residual": "return defect of the state, from an independent integration",
}
"""Stored for those who read the file with other software, and recomputed on loading."""

_KINDS = {"status": object, "absence": object, "sector": int}  # The other columns are real.
_GAIT = ("family", "speed")
_BACKBONE = dict(mode=int, speed=float, reached=float, complete=bool, ending=str, gaits=int)
_STEADY = {"straight": float, "turning": float}
_POINTS = ("backbone", *CURVE_COLUMNS)


def _store_census(census: Census, dataset: xr.Dataset) -> None:
    """Add `census` to `dataset`."""
    backbones = census.backbones
    if census.notes:
        dataset.attrs["notes"] = "\n".join(census.notes)
    for name, kind in (_BACKBONE | _STEADY).items() if backbones else ():
        dataset[f"backbone_{name}"] = "backbone", [kind(getattr(b, name)) for b in backbones]
    owners = np.repeat(np.arange(len(backbones)), [len(b.curve) for b in backbones])
    if len(owners):
        columns = owners, *np.concatenate([b.curve for b in backbones]).T
        for name, column in zip(_POINTS, columns, strict=True):
            dataset[f"exchange_{name}"] = "point", column


def _read_census(dataset: xr.Dataset) -> Census:
    """The census that `_store_census` stored. Before version 3 its backbones have no curves."""
    kinds = _BACKBONE | {name: float for name in _STEADY if f"backbone_{name}" in dataset}
    points, backbones = np.zeros((0, len(_POINTS))), []
    if "point" in dataset.dims:
        points = np.column_stack([stored(dataset, f"exchange_{n}", "point") for n in _POINTS])
    for i in range(dataset.sizes.get("backbone", 0)):
        own: Any = {n: kinds[n](stored(dataset, f"backbone_{n}", "backbone")[i]) for n in kinds}
        backbones.append(Backbone(**own, curve=points[points[:, 0] == i, 1:]))
    notes = tuple(str(dataset.attrs.get("notes", "")).splitlines())
    return Census(tuple(backbones), float(dataset.attrs["max_angle"]), notes)


def _store_gaits(families: Sequence[Family], dataset: xr.Dataset) -> list[np.ndarray]:
    """Add the numbers of each gait to `dataset`, and return the blocks of their cycles."""

    def store(name: str, values: Any, meaning: str, *more: str) -> None:
        dataset[name] = (*_GAIT, *more), values, {"long_name": meaning}

    def stacked(name: str) -> np.ndarray:
        return np.stack([f[name] if name in DERIVED else f._columns[name] for f in families])

    dataset["mode"] = "family", [family.mode for family in families]
    if any(family.amplitude is not None for family in families):
        amplitudes = np.array([family.amplitude for family in families], float)
        blank = np.full(dataset.sizes["speed"], np.nan)
        counts = [family._columns.get("trivial_multipliers", blank) for family in families]
        dataset["amplitude"] = "family", amplitudes, {"long_name": "held, if there is every one"}
        store("trivial_multipliers", counts, "how many are left out")
    for name, meaning in (_REQUIRED | _OPTIONAL | DERIVED).items():
        if name in DERIVED or name in families[0]._columns:
            store(name, stacked(name), meaning)
    sectors, logarithms = [family["mode"] for family in families], stacked("log_multipliers")
    store("sector", sectors, "the mode in whose sector the gait is certified")
    store("certificate_value", stacked("values"), "each row of the certificate", "check")
    store("certificate_tolerance", stacked("tolerances"), "the limit of each row", "check")
    store("multiplier_log_modulus", logarithms.real, "the largest first", "multiplier")
    store("multiplier_angle", logarithms.imag, "in radians", "multiplier")
    return _store_cycles(families, dataset)


def _store_cycles(families: Sequence[Family], dataset: xr.Dataset) -> list[np.ndarray]:
    """Add each cycle's place to `dataset`, and return the rows of them all in blocks."""
    shape = (len(families), dataset.sizes["speed"])
    first, rows, half = np.full(shape, -1), np.zeros(shape, np.int32), np.zeros(shape, bool)
    blocks, used = [np.zeros((0, dataset.sizes["state"]))], 0
    for number, family in enumerate(families):
        for cycles in family._cycles:
            at, grid = (number, cycles.entries), cycles.grid
            first[at] = used + grid.size * np.arange(len(cycles.entries))
            rows[at], half[at] = grid.size, grid.signs is not None
            if grid.signs is not None:
                dataset["mirror_sign"] = "state", np.array(grid.signs, np.int8)
            blocks.append(cycles.nodes.reshape(-1, dataset.sizes["state"]))
            used += len(blocks[-1])
    dataset["rest"] = "state", families[0]._rest
    dataset["cycle_first"] = _GAIT, first, {"long_name": "first row of the cycle, or -1"}
    dataset["cycle_rows"] = _GAIT, rows, {"long_name": "number of rows of the cycle"}
    dataset["cycle_half"] = _GAIT, half, {"long_name": "whether they cover half a period"}
    return blocks


def encode(result: Families | Family) -> tuple[xr.Dataset, list[np.ndarray]]:
    """The dataset of `result`, and apart from it the blocks of its variable `cycle`."""
    families = members(result)
    names = np.array([family.name for family in families], str)
    dataset = mechanism_dataset(result.mechanism)
    dataset = dataset.assign_coords(family=names, speed=result.speeds, check=list(NATURAL_ROWS))
    if isinstance(result, Families):
        dataset.attrs |= {name: result.settings[name] for name in ("method", "max_angle")}
        dataset.attrs["stability"] = int(result.settings["stability"])
        _store_census(result.census, dataset)
    return dataset, _store_gaits(families, dataset) if families else []


def _cycles(dataset: xr.Dataset, number: int) -> tuple[Cycles, ...]:
    """One family's cycles by grid. Rows that lie together are not copied."""
    names = ("cycle_first", "cycle_rows", "cycle_half", "period")
    first, rows, half, period = (stored(dataset, name, *_GAIT)[number] for name in names)
    table, present = stored(dataset, "cycle", "sample", "state"), first >= 0
    if np.any(present & ((rows < 1) | (first + rows > len(table)))):
        raise Damage("a cycle lies outside the table of cycles")
    order = np.flatnonzero(present)[np.argsort(first[present])]
    apart = np.diff(first[order]) != rows[order][:-1]
    apart |= np.diff([rows[order], half[order]]).any(axis=0)
    groups = []
    for entries in np.split(order, np.flatnonzero(apart) + 1) if len(order) else ():
        start, size, mirrored = (int(column[entries[0]]) for column in (first, rows, half))
        signs = tuple(stored(dataset, "mirror_sign", "state").tolist()) if mirrored else None
        nodes = table[start : start + size * len(entries)].reshape(len(entries), size, -1)
        groups.append(Cycles(entries, Grid(size, signs), nodes, period[entries]))
    return tuple(groups)


def _family(dataset: xr.Dataset, mechanism: Mechanism, speeds: np.ndarray, number: int) -> Family:
    """The family with this `number`. Its columns that a file may lack stay blank."""

    def own(name: str, *more: str) -> np.ndarray:
        return stored(dataset, name, *_GAIT, *more)[number]

    columns = blank_columns(None, len(speeds))
    for name in (*_REQUIRED, *(name for name in (*_OPTIONAL, "sector") if name in dataset)):
        columns[name] = own(name).astype(_KINDS.get(name, float), copy=False)
    columns |= {f"{n}s": own(f"certificate_{n}", "check") for n in ("value", "tolerance")}
    columns["log_multipliers"] = own("multiplier_log_modulus", "multiplier") + 0j
    columns["log_multipliers"].imag = own("multiplier_angle", "multiplier")
    name, mode = (stored(dataset, name, "family")[number] for name in ("family", "mode"))
    for used in {mode, *columns.get("sector", ())}:
        if not 1 <= used <= mechanism.joints:
            raise Damage(f"the mechanism has no mode {used}")
    held = stored(dataset, "amplitude", "family")[number] if "amplitude" in dataset else np.nan
    if (amplitude := None if np.isnan(held) else float(held)) is not None:
        columns["trivial_multipliers"] = own("trivial_multipliers").astype(float)
    rest, cycles = stored(dataset, "rest", "state"), _cycles(dataset, number)
    return Family(mechanism, str(name), int(mode), speeds, rest, cycles, columns, amplitude)


def decode(dataset: xr.Dataset, mechanism: Mechanism) -> Families | Family:
    """The result that `encode` stored. A `Family` saved alone has no settings and no census."""
    require(dataset, {name: [name] for name in (*_GAIT, "check")})
    speeds = np.array(dataset["speed"].values, float)
    dataset = dataset.reindex(check=list(NATURAL_ROWS), copy=False)
    families = tuple(_family(dataset, mechanism, speeds, i) for i in range(dataset.sizes["family"]))
    if families and "method" not in dataset.attrs:
        return families[0]
    require(dataset, {}, ["method", "max_angle", "stability"])
    kinds = {"method": str, "max_angle": float, "stability": bool}
    settings = {name: kind(dataset.attrs[name]) for name, kind in kinds.items()}
    return Families(mechanism, speeds, families, _read_census(dataset), settings)
