"""`atlas.nc`, and the chunks from which an unfinished atlas resumes."""

import contextlib
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ..design.atlases.atlas import Atlas
from ..design.atlases.plan import GAIT, MEASURES, SETTLED
from ..design.atlases.search import PARTS, Chunk
from ..errors import InputError
from .files import PathLike, atomic_path
from .netcdf import read_dataset, refusing_damage, require, stored_job, write_dataset
from .ownership import REPLACE, lock_folder, writing

KIND, VERSION = "atlas", 4
NAME = "atlas.nc"

_CHUNK_NAME = re.compile(r"[0-9a-f]{20}-\d+\.npz")


def _with_speed(old: xr.Dataset) -> xr.Dataset:
    """Before version 4, driven gaits had only the speed along the first body, and its cost."""
    frequency = old.attrs["frequency"] if "frequency" in old.attrs else old["frequency"]
    speed = old["stride"] * frequency / old["periods"]
    with np.errstate(all="ignore"):
        cost = old["cost_of_transport"] * abs(old["mean_speed"]) / speed
    return old.assign(speed=speed, cost_of_transport=cost.fillna(old["cost_of_transport"]))


def load_atlas(path: PathLike) -> Atlas:
    """Read a saved atlas.

    Args:
        path: an `atlas.nc`, or the folder that holds it.

    Returns:
        The `Atlas`.
    """
    path = Path(path, NAME) if os.path.isdir(path) else Path(path)
    dataset = read_dataset(path, {KIND: VERSION})
    with refusing_damage(path):
        driven = "mode" not in dataset.dims and Atlas(dataset).driven
        require(dataset, {}, ["axes"] if driven else ["axes", "speed", "max_angle", "stability"])
        axes, grid = Atlas(dataset).axes, "sample" not in dataset.dims
        leading, version = axes if grid else ["sample"], dataset.attrs["format_version"]
        layout = {name: [name if grid else "sample"] for name in axes}
        if driven:
            dataset = _with_speed(dataset) if version < 4 else dataset
            layout |= dict.fromkeys(SETTLED.names or (), leading)
        else:
            if version < 3 and "tendency" not in dataset and "count" in dataset:
                dataset["tendency"] = dataset["count"].dims, np.full(dataset["count"].shape, "")
            layout |= {"mode": ["mode"], "rank": ["rank"], "status": leading}
            layout |= {name: [*leading, "mode"] for name in ("count", "found", "tendency")}
            layout |= {n: [*leading, "mode", "rank"] for n in (*MEASURES, "stability", "certified")}
        require(dataset, layout)
    words = ("status", "stability", *["tendency"] * (not driven))
    return Atlas(dataset.assign({name: dataset[name].astype(str) for name in words}))


class AtlasFolder:
    """The output folder of the atlas whose fingerprint is `job`.

    It refuses a folder that holds the chunks or the result of another, unless `force`. Those chunks
    stay until the first new one is saved, and that `atlas.nc` until the new one is complete.

    Attributes:
        files: what this atlas replaces: its result, and the table and the map of another study.
    """

    def __init__(self, folder: PathLike, job: str, force: bool = False) -> None:
        self.job, self.result, self.chunks = job, Path(folder, NAME), Path(folder, "chunks")
        saved = [path for path in self.chunks.glob("*.npz") if _CHUNK_NAME.fullmatch(path.name)]
        self._foreign = [path for path in saved if not path.name.startswith(job)]
        stored = stored_job(self.result) if self.result.exists() else job
        # A damaged result names no job, but its own chunks can remake it.
        changed = self._foreign or (not saved if stored is None else stored != job)
        if changed and not force:
            other = self.chunks if self._foreign else self.result
            raise InputError(f"{other} belongs to a different study: {REPLACE}")
        self.files = [NAME, "atlas.csv", "atlas.png"] if changed else [NAME]

    def _path(self, number: int) -> Path:
        return self.chunks / f"{self.job}-{number:06d}.npz"

    def read(self, number: int) -> Chunk | None:
        """A saved chunk, or None if it is missing, damaged, misnamed or of an older format."""
        try:
            with self._path(number).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                chunk = dict(saved)
        except (OSError, ValueError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile):
            return None
        if chunk.pop("name", None) != self._path(number).stem or "gaits" not in chunk:
            return None
        natural = chunk["gaits"].dtype == GAIT and chunk.keys() >= {*PARTS}
        return chunk if natural or chunk["gaits"].dtype == SETTLED else None

    def write(self, number: int, chunk: Chunk) -> None:
        """Save a finished chunk atomically. It holds its name, so no other can pass for it."""
        with atomic_path(path := self._path(number)) as draft:
            np.savez(draft, name=path.stem, **chunk)  # type: ignore[arg-type]
        while self._foreign:
            self._foreign.pop().unlink(missing_ok=True)

    def finish(self, atlas: Atlas) -> None:
        """Write the whole `atlas` atomically."""
        write_dataset(atlas.dataset, self.result, KIND, VERSION)


@contextlib.contextmanager
def atlas_folder(out: PathLike, job: str, force: bool) -> Iterator[AtlasFolder]:
    """Hold the folder `out` while the block computes the atlas `job`. Other jobs wait for it."""
    with lock_folder(Path(out)):
        folder = AtlasFolder(out, job, force)
        with writing(Path(out), folder.files, job):
            yield folder
