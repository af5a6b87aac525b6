"""AUTO-07p: orthogonal collocation, on a generated Fortran file linked against AUTO's objects.

Tuning, and the reason for each choice:

- A boundary value problem (IPS=4) over half a period: half the mesh of a periodic orbit (IPS=2).
- The continuation parameter counts steps and alone has weight in the arclength, and a table gives
  each step's speed. So every step lands on a request, and none is spent locating user points.
- The predictor is AUTO's secant, which needs even steps. Backward speeds are mirrored, and run as
  legs of their own rather than interleaved with the forward ones.
- Analytic Jacobian, parameters folded in, -O3 -march=native. AUTO's objects are used as installed.
- NCOL=5: with 4 the time is the same, and with 6 or 7 the condensation costs more than it saves.
- A uniform, fixed mesh (IAD=0), since the gaits have no fast phases.
- NTST, the Newton tolerance and chord steps (NWTN=1) are chosen for each job by trial runs: the
  cheapest that give the period to 1e-10 against a tight run. The trials stand for an expert's
  experience and count in neither time. `Prepared.settings` reports their outcome.
- No detection of special points and no diagnostics; results leave in binary through PVLS.
- Multipliers come from AUTO's condensed Jacobian, as its own do. That is the Jacobian of the last
  Newton step, so they rule out chord steps and need a tolerance of 1e-8.
- One single-threaded process for each leg, longest first: a mesh of ten intervals leaves OpenMP
  too little to share.
"""

import os
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from time import perf_counter
from weakref import finalize

import numpy as np

from .auto_source import constants_file, equations_file
from .problem import Answer, Array, ChainSpec, Family, Job, Prepared
from .symmetry import (
    forward_speeds,
    in_request_order,
    max_multipliers,
    speed_scale,
    start_cycle,
    trivial_directions,
)

INSTALL_FOLDERS = ("/usr/lib/auto-07p", "/usr/local/lib/auto-07p", "/opt/auto/07p", "~/auto/07p")
FLAGS = ("-O3", "-march=native", "-ffree-line-length-none")
MESHES = (*range(3, 16), *range(16, 32, 2), *range(32, 64, 4), 64, 80)
TOLERANCES = (1e-7, 1e-8, 3e-9, 1e-9)
MULTIPLIER_TOLERANCE = 1e-8
PERIOD_ERROR = 1e-10
MAX_TRIAL_SPEEDS = 1500
# In asinh(speed / scale). Wider gaps between requests get extra steps; a failed leg tries the next.
MAX_STEPS = (0.1, 0.03, 0.01)


@dataclass(frozen=True)
class Settings:
    """NTST, NCOL, EPSL = EPSU, and NWTN = 1. Whatever is None is found by trial runs."""

    intervals: int | None = None
    points: int = 5
    tolerance: float | None = None
    chord: bool = False


DEFAULT = Settings()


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


def sweep(jobs: Sequence[Job], *, multipliers: bool, workers: int) -> Answer:
    return prepare(jobs, multipliers=multipliers, workers=workers).run()


def prepare(
    jobs: Sequence[Job], *, multipliers: bool, workers: int, settings: Settings = DEFAULT
) -> Prepared:
    if reason := missing():
        raise RuntimeError(reason)
    began = perf_counter()
    programs = {chain: _Executable(chain) for chain in {job.chain for job in jobs}}
    setup_seconds = perf_counter() - began
    longest = max(64, -(-sum(len(job.speeds) for job in jobs) // workers))
    tuned = [_tuned(programs[job.chain], job, settings, multipliers, longest) for job in jobs]

    def solve() -> list[Family]:
        legs = [(k, leg) for k, job in enumerate(jobs) for leg in _legs(job, longest)]
        legs.sort(key=lambda task: -len(task[1]) * (tuned[task[0]].intervals or 1))
        with ThreadPoolExecutor(workers) as pool:
            pending = [
                pool.submit(programs[jobs[k].chain].follow, jobs[k], leg, tuned[k], multipliers)
                for k, leg in legs
            ]
        speeds = [forward_speeds(job.speeds) for job in jobs]
        tables = [np.full((2, len(requested)), np.nan) for requested in speeds]
        for (k, leg), future in zip(legs, pending, strict=True):
            tables[k][:, np.searchsorted(speeds[k], leg)] = future.result()
        return [
            in_request_order(job, periods, moduli if multipliers else None)
            for job, (periods, moduli) in zip(jobs, tables, strict=True)
        ]

    return Prepared(solve, setup_seconds, "; ".join(map(str, tuned)))


def _folder() -> Path | None:
    chosen = os.environ.get("AUTO_DIR")
    folders = (Path(name).expanduser() for name in ([chosen] if chosen else INSTALL_FOLDERS))
    return next((folder for folder in folders if (folder / "lib" / "main.o").is_file()), None)


def _signed(job: Job) -> tuple[Array, Array]:
    """The forward requests, and the mirror images of those backward ones that differ from them."""
    forward = forward_speeds(job.speeds[job.speeds > 0])
    return forward, np.setdiff1d(forward_speeds(job.speeds), forward)


def _legs(job: Job, longest: int) -> list[Array]:
    """Runs of speeds that lead away from the start gait, with mirrored requests kept apart."""
    legs = []
    for speeds in _signed(job):
        below = speeds < job.start.mean_speed
        for run in (speeds[below][::-1], speeds[~below]):
            legs += [run[first : first + longest] for first in range(0, len(run), longest)]
    return legs


def _path(job: Job, speeds: Array, max_step: float) -> tuple[Array, np.ndarray]:
    """The speed of every step, and the steps at which `speeds` are reached."""
    scale = speed_scale(job)
    knots = np.arcsinh(np.append(job.start.mean_speed, speeds) / scale)
    counts = np.ceil(np.abs(np.diff(knots)) / max_step).astype(int).clip(min=1)
    reached = counts.cumsum()
    path = scale * np.sinh(np.interp(np.arange(reached[-1] + 1), np.append(0, reached), knots))
    path[reached] = speeds
    return path, reached


def _tuned(
    program: "_Executable", job: Job, settings: Settings, multipliers: bool, longest: int
) -> Settings:
    """The coarsest mesh, and then the cheapest corrector, that agree with a tight run."""
    speeds = forward_speeds(job.speeds)
    if not speeds.size:
        return settings

    def first(trials: list[Settings], tight: Settings, requests: Array, error: float) -> Settings:
        # Cut into legs as the run will be: a later leg starts with long steps, which are harder.
        part = -(-longest * len(requests) // len(max(_signed(job), key=len)))
        legs = sorted(_legs(replace(job, speeds=requests), part), key=len)
        references = [program.follow(job, leg, tight, False)[0] for leg in legs]

        def agrees(trial: Settings, leg: Array, reference: Array) -> bool:
            errors = np.abs(program.follow(job, leg, trial, False)[0] - reference)
            return bool((errors[np.isfinite(reference)] < error).all())

        passing = (t for t in trials if all(map(partial(agrees, t), legs, references)))
        return next(passing, tight)

    tight = replace(settings, tolerance=TOLERANCES[-1], chord=False)
    if settings.intervals is None:
        picks = np.searchsorted(speeds, np.geomspace(speeds[0], speeds[-1], 12)[:-1])
        picks = picks.clip(max=len(speeds) - 1)
        meshes = [replace(tight, intervals=intervals) for intervals in MESHES]
        finest = replace(meshes[-1], points=7)
        tight = first(meshes, finest, np.append(speeds[picks], speeds[-1]), 0.6 * PERIOD_ERROR)
    if settings.tolerance is not None:
        return replace(tight, tolerance=settings.tolerance, chord=settings.chord)
    trials = [
        replace(tight, tolerance=tolerance, chord=chord)
        for chord in (True, False)
        for tolerance in TOLERANCES
        if not multipliers or (tolerance <= MULTIPLIER_TOLERANCE and not chord)
    ]
    dense = max(_signed(job), key=len)
    thinned = dense[:: -(-len(dense) // MAX_TRIAL_SPEEDS)]
    return first(trials, tight, thinned, 0.4 * PERIOD_ERROR)


class _Executable:
    """A chain's equations file linked against AUTO, in a folder that lives as long as this."""

    def __init__(self, chain: ChainSpec) -> None:
        self._folder = Path(mkdtemp(prefix="auto-peer-"))
        finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        (self._folder / "chain.f90").write_text(equations_file(chain))
        objects = sorted(map(str, Path(_folder() or "").resolve().glob("lib/*.o")))
        _call(["gfortran", *FLAGS, "-c", "chain.f90"], self._folder)
        _call(["gfortran", "-fopenmp", "chain.o", *objects, "-o", "chain"], self._folder)
        trivial_directions(chain)

    def follow(self, job: Job, speeds: Array, settings: Settings, multipliers: bool) -> Array:
        """Periods and multipliers along one leg, as two rows; NaN from where AUTO gave up."""
        for max_step in MAX_STEPS:
            table = self._run(job, speeds, settings, multipliers, max_step)
            if np.isfinite(table[0, -1]):
                break
        return table

    def _run(
        self, job: Job, speeds: Array, settings: Settings, multipliers: bool, max_step: float
    ) -> Array:
        assert settings.intervals is not None and settings.tolerance is not None
        size, nodes = job.chain.dimension, settings.intervals * settings.points
        path, reached = _path(job, speeds, max_step)
        steps = len(path) - 1
        header = [multipliers, steps, nodes, job.start.period / 2]
        cycle = start_cycle(job, np.linspace(0, 0.5, nodes + 1))
        constants = constants_file(
            job.chain,
            steps,
            settings.intervals,
            settings.points,
            settings.tolerance,
            settings.chord,
        )
        with TemporaryDirectory(dir=self._folder) as name:
            folder = Path(name)
            np.concatenate([header, path, cycle.ravel()]).tofile(folder / "path.bin")
            (folder / "fort.2").write_text(constants)
            _call([str(self._folder / "chain")], folder)
            written = np.fromfile(folder / "gaits.bin")
        records = np.full((steps, 1 + multipliers * (size + 2 * size**2)), np.nan)
        records.ravel()[: len(written)] = written
        records = records[reached - 1]
        moduli = np.full(len(speeds), np.nan)
        if multipliers:
            p0, p1 = records[:, 1 + size :].reshape(-1, 2, size, size).swapaxes(0, 1)
            states = records[:, 1 : 1 + size]
            moduli = max_multipliers(job.chain, speeds, states, -np.linalg.solve(p1, p0))
        return np.array([records[:, 0], moduli])


def _call(command: Sequence[str], folder: Path) -> None:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
