"""An equations file linked against AUTO-07p's objects, and its runs."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from weakref import finalize

import numpy as np

from .auto_source import Source, constants_file
from .problem import Array

INSTALL_FOLDERS = ("/usr/lib/auto-07p", "/usr/local/lib/auto-07p", "/opt/auto/07p", "~/auto/07p")
MESHES = (*range(3, 16), *range(16, 32, 2), *range(32, 64, 4), 64, 80)
FLAGS = ("-O3", "-march=native", "-ffree-line-length-none")


@dataclass(frozen=True)
class Settings:
    """NTST, NCOL, EPSL = EPSU, and NWTN = 1. Whatever is None is found by trial runs."""

    intervals: int | None = None
    points: int = 5
    tolerance: float | None = None
    chord: bool = False

    @property
    def phases(self) -> Array:
        """The mesh and the points within it, as fractions of a period."""
        assert self.intervals is not None
        return np.linspace(0, 0.5, self.intervals * self.points + 1)


def missing() -> str | None:
    if _folder() is None:
        return "AUTO-07p's object files were not found: install auto-07p, or set AUTO_DIR"
    return None if shutil.which("gfortran") else "gfortran is not installed"


def version() -> str:
    """The package's version. AUTO's own files record none, so a source build is 'unknown'."""
    if _folder() != Path(INSTALL_FOLDERS[0]) or not shutil.which("dpkg-query"):
        return "unknown"
    query = ["dpkg-query", "--show", "--showformat=${Version}", "auto-07p"]
    return subprocess.run(query, capture_output=True, text=True, check=False).stdout or "unknown"


class Executable:
    """A `source` linked against AUTO, in a folder that lives as long as this."""

    def __init__(self, source: Source) -> None:
        if reason := missing():
            raise RuntimeError(reason)
        self._source, self._folder = source, Path(mkdtemp(prefix="auto-peer-"))
        finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        (self._folder / "chain.f90").write_text(source.text)
        objects = sorted(map(str, Path(_folder() or "").resolve().glob("lib/*.o")))
        _call(["gfortran", *FLAGS, "-c", "chain.f90"], self._folder)
        _call(["gfortran", "-fopenmp", "chain.o", *objects, "-o", "chain"], self._folder)

    def launch(self, numbers: Array, steps: int, settings: Settings) -> Array:
        """What the program writes in so many `steps`, when it is given these `numbers`."""
        assert settings.intervals is not None and settings.tolerance is not None
        mesh = settings.intervals, settings.points
        constants = constants_file(self._source, steps, *mesh, settings.tolerance, settings.chord)
        with TemporaryDirectory(dir=self._folder) as name:
            folder = Path(name)
            numbers.tofile(folder / "path.bin")
            (folder / "fort.2").write_text(constants)
            for unread in ("fort.7", "fort.8", "fort.9"):
                (folder / unread).symlink_to(os.devnull)
            _call([str(self._folder / "chain")], folder)
            return np.fromfile(folder / "gaits.bin")

    def run(
        self, path: Array, period: float, cycle: Array, settings: Settings, maps: bool
    ) -> tuple[Array, Array, Array]:
        """Step along `path`, from the half `cycle` of a gait at its first entry.

        Returns each step's value and, with `maps`, its first state and the derivative of the flow
        over half a period. They are NaN from where AUTO gave up.
        """
        size, steps = self._source.size, len(path) - 1
        header = [maps, steps, len(cycle) - 1, period / 2]
        written = self.launch(np.concatenate([header, path, cycle.ravel()]), steps, settings)
        size *= maps
        records = np.full((steps, 1 + size + 2 * size**2), np.nan)
        records.ravel()[: len(written)] = written
        p0, p1 = records[:, 1 + size :].reshape(steps, 2, size, size).swapaxes(0, 1)
        return records[:, 0], records[:, 1 : 1 + size], -np.linalg.solve(p1, p0)


def _folder() -> Path | None:
    chosen = os.environ.get("AUTO_DIR")
    folders = (Path(name).expanduser() for name in ([chosen] if chosen else INSTALL_FOLDERS))
    return next((folder for folder in folders if (folder / "lib" / "main.o").is_file()), None)


def _call(command: Sequence[str], folder: Path) -> None:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
