"""What `gaits.nc` holds of the search: each backbone, and from version 3 its exchange."""

import dataclasses

import numpy as np
import xarray as xr

from ..gaits.search.backbones import CURVE_COLUMNS, Backbone
from ..gaits.search.census import Census
from .damage import require

_BACKBONE = {
    "mode": int,
    "speed": float,
    "reached": float,
    "complete": bool,
    "ending": str,
    "gaits": int,
}
_STEADY = {"straight": float, "turning": float}
_POINTS = ("backbone", *CURVE_COLUMNS)


def store_census(census: Census, dataset: xr.Dataset) -> None:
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


def read_census(dataset: xr.Dataset) -> Census:
    """The census that `store_census` stored. Before version 3 its backbones have no curves."""
    names = _BACKBONE if "backbone" in dataset.dims else {}
    names = names | {name: float for name in _STEADY if f"backbone_{name}" in dataset}
    require(dataset, {f"backbone_{name}": ["backbone"] for name in names})
    backbones = [
        Backbone(**{k: kind(dataset[f"backbone_{k}"].values[i]) for k, kind in names.items()})
        for i in range(dataset.sizes.get("backbone", 0))
    ]
    if "point" in dataset.dims:
        require(dataset, {f"exchange_{name}": ["point"] for name in _POINTS})
        owners, *columns = (dataset[f"exchange_{name}"].values for name in _POINTS)
        points = np.column_stack(columns).astype(float)
        backbones = [
            dataclasses.replace(b, curve=points[owners == i]) for i, b in enumerate(backbones)
        ]
    notes = tuple(str(dataset.attrs.get("notes", "")).splitlines())
    return Census(tuple(backbones), float(dataset.attrs["max_angle"]), notes)
