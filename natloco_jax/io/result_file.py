"""Saving and loading gaits."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.family import Families, Family
from ..mechanics.mechanism import Mechanism
from ..walking.gait import Walks
from . import driven_format, gaits_format, walks_format
from .csv_file import write_csv
from .files import PathLike
from .netcdf import kind_of, read_dataset, refusing_damage, stored_job, write_dataset
from .ownership import fingerprint
from .stored_mechanism import mechanism_from

Result = Families | Family | DrivenGaits
_VERSIONS = {own.KIND: own.VERSION for own in (gaits_format, driven_format, walks_format)}


def result_path(path: PathLike) -> Path:
    """`path`, or for a folder its `gaits.nc`, or else its `atlas.nc`."""
    inside = [Path(path, "gaits.nc"), Path(path, "atlas.nc")]
    return next(filter(os.path.exists, inside), inside[0]) if os.path.isdir(path) else Path(path)


def result_job(result: Any) -> str:
    """The fingerprint of what was asked for, to get some gaits or an atlas."""
    if not isinstance(result, Result):
        return str(result.dataset.attrs.get("job"))
    if isinstance(result, DrivenGaits):
        rows = [[f"{x:.9e}" for x in result[name]] for name in ("mean_speed", "period", "work")]
        return fingerprint([result.mechanism, result.torque, rows])
    asked = result.settings if isinstance(result, Families) else result.name
    return fingerprint([result.mechanism, result.speeds, asked])


def save(result: Result | DrivenGait, path: PathLike, *, force: bool = False) -> Path:
    """Write gaits to a file, atomically.

    Args:
        result: what `families`, `sweep`, `drive` or `walk` returned, or one `DrivenGait`.
        path: a NetCDF file for the whole result, a `.csv` file for only its table, or an existing
            folder for its `gaits.nc`.
        force: replace any file. Otherwise a NetCDF file is replaced only by the same job
            (mechanism, speeds and settings), and a table never.

    Returns:
        The path written.

    Example:
        >>> import natloco_jax as nl
        >>> nl.save(nl.families(nl.two_segment(), [1, 10]), "gaits.nc").name
        'gaits.nc'
    """
    result = result.alone() if isinstance(result, DrivenGait) else result
    if not isinstance(result, Result):
        given = type(result).__name__
        raise InputError(f"save takes the result of families(), sweep() or drive(), not {given}")
    path, job = Path(path, "gaits.nc") if os.path.isdir(path) else Path(path), result_job(result)
    if os.path.exists(path) and not force and stored_job(path) != job:
        mend = "choose another name, or pass force=True to replace it"
        raise InputError(f"{path} may hold the result of a different job: {mend}")
    if path.suffix.lower() == ".csv":
        return write_csv(path, result.columns)
    if isinstance(result, Walks):
        kind, dataset, cycles = walks_format.KIND, walks_format.encode_walks(result), list[Any]()
    elif isinstance(result, DrivenGaits):
        kind, dataset, cycles = driven_format.KIND, driven_format.encode_driven(result), []
    else:
        kind, (dataset, cycles) = gaits_format.KIND, gaits_format.encode(result)
    return write_dataset(dataset.assign_attrs(job=job), path, kind, _VERSIONS[kind], cycles)


def read(
    path: PathLike, mechanism: Mechanism | None, damping: Any = None, waveform: Any = None
) -> tuple[Result, xr.Dataset]:
    """The gaits in a file, and the dataset that they were made from."""
    path = result_path(path)
    dataset = read_dataset(path, _VERSIONS)
    with refusing_damage(path):
        own = mechanism_from(dataset, str(path), mechanism)
        if dataset.attrs["kind"] == walks_format.KIND:
            return walks_format.decode_walks(dataset, own), dataset
        if dataset.attrs["kind"] == driven_format.KIND:
            return driven_format.decode_driven(dataset, own, damping, waveform), dataset
        return gaits_format.decode(dataset, own), dataset


def load(
    path: PathLike, mechanism: Mechanism | None = None, *, damping: Any = None, waveform: Any = None
) -> Any:
    """Read a saved result. A file holds numbers and no code, so any code is given again.

    Args:
        path: a `gaits.nc` or an `atlas.nc`, or the folder that a command wrote.
        mechanism: for a mechanism written in Python, that mechanism. It is given the stored
            parameters. Without it the numbers and cycles can be read, but not computed with.
        damping, waveform: likewise, those arguments of `drive` if they were functions.

    Returns:
        The `Families`, `Family`, `DrivenGaits` or `Atlas` that was saved.

    Example:
        >>> import natloco_jax as nl
        >>> path = nl.save(nl.families(nl.two_segment(), [1, 10]), "gaits.nc")
        >>> nl.load(path)["IP-1"].at(10).certified
        True
    """
    if kind_of(result_path(path)) == "atlas":
        from .atlas_file import load_atlas

        return load_atlas(result_path(path))
    return read(path, mechanism, damping, waveform)[0]
