"""A `gaits.nc` that holds gaits with impacts, as docs/files.md describes it."""

from typing import Any

import numpy as np
import xarray as xr

from ..orbits.piecewise import PiecewiseCycle
from ..walking.gait import Walk, Walks
from ..walking.passages import SAMPLES
from .driven_format import curves_in, decode_gaits, encode_gaits
from .netcdf import Damage, require
from .stored_mechanism import mechanism_dataset

KIND = "walks"
VERSION = 1


def encode_walks(result: Walks) -> xr.Dataset:
    """The dataset of `result`."""
    dataset = mechanism_dataset(result.mechanism).merge(encode_gaits(result.gaits))
    dataset = dataset.assign({f"curve_{k}": ("curve_step", v) for k, v in result.curves.items()})
    dataset["slopes"] = "asked", result.slopes
    return dataset.assign_attrs(along=result.along, remarks="\n".join(result.remarks))


def decode_walks(dataset: xr.Dataset, mechanism: Any) -> Walks:
    """The result that `encode_walks` stored."""
    require(dataset, {"slopes": ["asked"]}, ["along", "remarks"])
    gaits, along = [], str(dataset.attrs["along"])
    for own in decode_gaits(dataset, Walk):
        own |= {name: own[name][~np.isnan(own[name])] for name in ("durations", "step_times")}
        if "cycle" not in own or len(own["cycle"].states) != SAMPLES * len(own["durations"]):
            raise Damage("a cycle does not fit its phases")
        own["cycle"] = PiecewiseCycle.of(own["cycle"].states, own["durations"])
        there = mechanism.with_parameters({along: own["slope"]}) if mechanism.hybrid else mechanism
        gaits.append(Walk(mechanism=there, **own))
    said = tuple(str(dataset.attrs["remarks"]).splitlines())
    asked: Any = dict(slopes=dataset["slopes"].values, along=along)
    return Walks(mechanism, tuple(gaits), curves=curves_in(dataset), remarks=said, **asked)
