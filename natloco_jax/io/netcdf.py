"""NetCDF files that say what they hold, and are refused when they are damaged or too new.

A file is called damaged only on evidence from the file. xarray and HDF5 are imported at their first
use, since a job needs this module before its search.
"""

from __future__ import annotations

import contextlib
import errno
import itertools
import numbers
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..errors import InputError
from .files import PathLike, atomic_path, read_bytes, too_new, unreadable

if TYPE_CHECKING:
    import xarray as xr

MAX_RESULT_GB = 64

_CHUNK_ROWS = 4096
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Damage(ValueError):
    """What a file holds breaks its format."""


def require(
    dataset: xr.Dataset, variables: Mapping[str, Iterable[str]], attributes: Iterable[str] = ()
) -> None:
    """Raise `Damage` unless `dataset` has these `variables`, on these dimensions in any order."""
    for name, dimensions in variables.items():
        if name not in dataset.variables:
            raise Damage(f"it has no variable {name}")
        if set(dataset.variables[name].dims) != set(dimensions):
            raise Damage(f"its variable {name} has the wrong dimensions")
    for name in attributes:
        if name not in dataset.attrs:
            raise Damage(f"it has no attribute {name}")


def stored(dataset: xr.Dataset, name: str, *dimensions: str) -> np.ndarray:
    """The values of a variable that `dataset` must have, with its `dimensions` in this order."""
    require(dataset, {name: dimensions})
    return dataset.variables[name].transpose(*dimensions).values


def _read_through(path: PathLike) -> None:
    """Have HDF5 alone read every part of a file, and so check every checksum."""
    import h5py

    with h5py.File(path, "r") as file:
        dict(file.attrs)
        for node in (file[name] for name in file):
            for reference in itertools.chain(*dict(node.attrs).get("DIMENSION_LIST", ())):
                file[reference]
            if isinstance(node, h5py.Dataset) and node.size:
                for part in node.iter_chunks() if node.chunks else [()]:
                    node[part]


def _damaged(path: PathLike, error: Exception) -> InputError:
    cause, mend = " ".join(str(error).split())[:120], "copy it again, or run its job again"
    return InputError(f"{path} is truncated or damaged ({cause}): {mend}")


@contextlib.contextmanager
def refusing_damage(path: PathLike) -> Iterator[None]:
    """Report a failure to decode a file as damage if it is, and let any other failure through."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory: open it lazily, with xarray") from None
    except Damage as error:
        raise _damaged(path, error) from None
    except Exception as error:
        try:
            _read_through(path)
        except (OSError, KeyError, RuntimeError, ValueError) as fault:  # HDF5's kinds of error
            if isinstance(fault, OSError) and fault.errno:  # the system's, such as a lock
                raise unreadable(path, fault) from None
            raise _damaged(path, fault) from None
        error.add_note(f"{path} passes its checksums: suspect the installed libraries, or natloco.")
        raise


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if not (variable.ndim and variable.size):
        return {}
    if variable.dtype.kind in "OU":
        return {"dtype": "S1", "zlib": True, "complevel": 1, "fletcher32": True}
    return {"fletcher32": True}


def _append_cycles(path: Path, blocks: Sequence[np.ndarray]) -> None:
    """Add the variable `cycle` from `blocks` of its rows, which may be too large to join."""
    import h5netcdf

    ends = np.cumsum([len(block) for block in blocks]).tolist()
    with h5netcdf.File(path, "a") as file:
        file.dimensions["sample"] = ends[-1]
        layout = {"chunks": (max(1, min(ends[-1], _CHUNK_ROWS)), blocks[0].shape[1])}
        cycle = file.create_variable("cycle", ("sample", "state"), float, fletcher32=True, **layout)
        cycle.attrs["long_name"] = "state minus rest, at even times"
        for block, end in zip(blocks, ends, strict=True):
            if len(block):
                cycle[end - len(block) : end] = block


def _check_room(path: Path, size: int) -> None:
    """Fail before HDF5 starts, since it does not survive a write that fails half way."""
    if hasattr(os, "posix_fallocate"):
        with path.open("wb") as file:
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
    elif shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, "full")


def write_dataset(
    dataset: xr.Dataset, path: PathLike, kind: str, version: int, cycles: Sequence[np.ndarray] = ()
) -> Path:
    """Write `dataset` and any `cycles` atomically, with checksums, a `kind` and a `version`."""
    marks = {"kind": kind, "format_version": version, "natloco_version": __version__}
    dataset = dataset.drop_encoding().assign_attrs(marks)
    encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
    size = dataset.nbytes + sum(block.nbytes for block in cycles)
    with atomic_path(path) as draft:
        _check_room(draft, int(1.05 * size) + 500_000)
        dataset.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
        if cycles:
            _append_cycles(draft, cycles)
    return Path(path)


@contextlib.contextmanager
def _opened(path: PathLike) -> Iterator[xr.Dataset]:
    """Open a result of any kind, lazily."""
    import xarray as xr

    foreign = InputError(f"{path} is not a natloco result: give a file such as gaits.nc")
    if not _SIGNATURE.startswith(read_bytes(path, len(_SIGNATURE))):
        raise foreign
    # An absolute path is never taken for an address.
    options: Any = {"engine": "h5netcdf", "decode_times": False, "phony_dims": "access"}
    with refusing_damage(path), xr.open_dataset(os.path.abspath(path), **options) as dataset:
        if not {"kind", "format_version"} <= dataset.attrs.keys():
            raise foreign
        if not isinstance(dataset.attrs["format_version"], numbers.Real):
            raise Damage("its format version is no number")
        yield dataset


def kind_of(path: PathLike) -> str:
    """What a result file holds: `gaits`, `driven`, `walks` or `atlas`."""
    with _opened(path) as dataset:
        return str(dataset.attrs["kind"])


def stored_job(path: PathLike) -> str | None:
    """The fingerprint of the job that wrote a result file, or None if it cannot be read."""
    with contextlib.suppress(InputError), _opened(path) as dataset:
        return str(dataset.attrs.get("job", ""))
    return None


def read_dataset(path: PathLike, versions: Mapping[str, int]) -> xr.Dataset:
    """A whole file, with its checksums checked. `versions` has each allowed kind's newest."""
    with _opened(path) as dataset:
        kind, version = str(dataset.attrs["kind"]), dataset.attrs["format_version"]
        if kind not in versions:
            raise InputError(f"{path} holds {kind!r}: give a file of {next(iter(versions))}")
        if version > versions[kind]:
            raise InputError(f"{path} has format version {too_new(version, versions[kind])}")
        if dataset.nbytes > MAX_RESULT_GB * 1e9:
            raise InputError(f"{path} is over the limit of {MAX_RESULT_GB} GB: open it with xarray")
        return dataset.load()
