"""Run an atlas, from a call or a study file: here or on a cluster, and resuming if it can."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import __version__
from .._runtime.batches import DEVICE_WIDTH, side_by_side, spread
from .._runtime.builds import job as build_for
from .._runtime.kernels import kernel
from ..design.atlases.atlas import Atlas, assemble
from ..design.atlases.cluster import on_cluster
from ..design.atlases.plan import CHUNK, Plan, checked_axes, sampled
from ..design.atlases.search import Chunk, survey
from ..design.goals import OptimisationStudy
from ..design.space import Source, Space
from ..io.atlas_file import AtlasFolder, atlas_folder
from ..io.files import PathLike
from ..io.ownership import fingerprint
from ..io.stored_mechanism import mechanism_dataset
from ..io.study_file import read_study
from ..mechanics.fields import opened_field
from ..mechanics.mechanism import Mechanism
from ..progress import Progress, quiet, shows_progress

_FEWEST_BATCHES = 8  # so that every core has work to the end


@kernel
def _behaviour(mechanism: Mechanism) -> Array:
    """The field at one arbitrary state, which stands for the package's own code."""
    numbers, n = np.sin(1.0 + np.arange(len(mechanism.state_names))), mechanism.joints
    if mechanism.hybrid:
        return cast(Any, mechanism).phase(0, numbers).field(jnp.asarray(numbers))
    return opened_field(mechanism, jnp.append(mechanism.shape_scale() * numbers[:n], numbers[n:]))


def atlas_job(plan: Plan) -> str:
    """A fingerprint of everything that decides the chunks of `plan`."""
    picks = map(plan.architecture, np.linspace(0, plan.size - 1, 3).astype(int))
    mechanisms = [m for m in (plan.space.build({}), *picks) if m is not None]
    fields = [[f"{x:.9e}" for x in np.asarray(_behaviour(m))] for m in mechanisms]
    settings = [plan.grid, plan.speed, plan.max_angle, plan.stability, int(plan.chunk)]
    settings += [plan.frequency] * plan.driven
    code = [mechanism.code for mechanism in mechanisms if mechanism.code]
    return fingerprint([__version__, list(plan.axes.items()), settings, mechanisms, fields, *code])


def _on_this_machine(plan: Plan, numbers: list[int]) -> Iterator[tuple[int, Chunk]]:
    """Yield each chunk with its number as it is finished. Several make one batch."""
    # On an accelerator, the batch entries that are regrouped should still fill a program.
    most = 8 * DEVICE_WIDTH if side_by_side() else min(DEVICE_WIDTH, plan.size // _FEWEST_BATCHES)
    width = max(most // plan.chunk, 1) if plan.batched else 1
    batches = [numbers[first : first + width] for first in range(0, len(numbers), width)]

    def batch(own: list[int]) -> list[tuple[int, Chunk]]:
        with build_for(small=False if plan.batched else None):
            return list(zip(own, survey(plan, *own), strict=True))

    for finished in spread(batch, batches, ordered=False):
        yield from finished


def _chunks(
    plan: Plan, folder: AtlasFolder | None, scheduler: Any, progress: Progress
) -> list[Chunk]:
    """Every chunk of `plan`: read from the `folder` if it is there, or else surveyed and saved."""
    saved = {number: folder.read(number) for number in range(plan.chunks)} if folder else {}
    chunks = {number: chunk for number, chunk in saved.items() if chunk is not None}
    missing = [number for number in range(plan.chunks) if number not in chunks]
    done = sum(len(plan.members(number)) for number in chunks)
    progress("surveying", done, plan.size)
    here = scheduler is None or not missing
    finished = _on_this_machine(plan, missing) if here else on_cluster(plan, missing, scheduler)
    for number, chunk in finished:
        if folder:
            folder.write(number, chunk)
        chunks[number] = chunk
        done += len(plan.members(number))
        progress("surveying", done, plan.size)
    return [chunks[number] for number in range(plan.chunks)]


@dataclasses.dataclass(frozen=True)
class AtlasStudy:
    """An atlas that is ready to run."""

    plan: Plan

    @shows_progress
    def run(
        self,
        out: PathLike | None = None,
        *,
        scheduler: Any = None,
        force: bool = False,
        progress: Progress = quiet,
    ) -> Atlas:
        """Compute the atlas.

        Args:
            out, scheduler, force, progress: as for `atlas`.

        Returns:
            The `Atlas`.
        """
        plan, job = self.plan, atlas_job(self.plan)
        with contextlib.nullcontext() if out is None else atlas_folder(out, job, force) as folder:
            found = assemble(plan, _chunks(plan, folder, scheduler, progress)).dataset
            base = mechanism_dataset(plan.space.build({})).drop_vars("state")
            result = Atlas(found.merge(base, combine_attrs="no_conflicts").assign_attrs(job=job))
            if folder:
                folder.finish(result)
        return result


def load_study(path: PathLike, mechanism: Source | None = None) -> AtlasStudy | OptimisationStudy:
    """Read and check a study file, which describes an atlas or an optimisation.

    Args:
        path: the TOML file.
        mechanism: a mechanism, or a function that builds one, to stand in for the file's own.

    Returns:
        The study. Its `run()` gives an `Atlas` or an `Optimum`.
    """
    study = read_study(path, mechanism)
    return AtlasStudy(study) if isinstance(study, Plan) else study


@shows_progress
def atlas(
    mechanism: Source,
    axes: Mapping[str, Any],
    speed: float | None = None,
    *,
    frequency: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    fixed: Mapping[str, float] | None = None,
    max_angle: float = 2.0,
    stability: bool = True,
    chunk: int = CHUNK,
    out: PathLike | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: Progress = quiet,
) -> Atlas:
    """Count and describe the gaits at one mean speed, over a grid or a sample of designs.

    With a frequency instead, it describes the driven gait on which each design settles from rest.
    A walker takes neither, and each design has the certified gait of `walk` that is most stable.

    Args:
        mechanism: a mechanism, or a function that builds one, such as `two_segment`.
        axes: each varied parameter's values on the grid, or with `samples` its (low, high).
        speed: the mean forward speed, in length per time.
        frequency: of the motors, in cycles for each unit of time. It may be one of the `axes`.
        samples, seed: draw so many designs uniformly at random, from this seed.
        fixed: other values at which to hold some parameters.
        max_angle: the search along a mode stops when a joint is this many radians from rest.
        stability: whether to compute Floquet multipliers. Driven gaits always have them.
        chunk: the number of designs that are searched and saved together.
        out: a folder for `atlas.nc` and the finished chunks. The same call resumes from it.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`.
        force: replace a different atlas in `out`.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The `Atlas`: for each design and mode, the number of families and their gaits' numbers.
        For driven gaits, each design's status and the numbers of its gait from rest.

    Example:
        >>> import natloco_jax as nl
        >>> found = nl.atlas(nl.two_segment, {"k4": [8.0, 10.0]}, speed=10.0)
        >>> found["count"].tolist()
        [[1], [1]]
    """
    values = checked_axes(axes)
    values = values if samples is None else sampled(values, samples, seed)
    space = Space(mechanism, dict(fixed or {}))
    speed, frequency = (None if given is None else float(given) for given in (speed, frequency))
    settings = (speed, float(max_angle), bool(stability), chunk, frequency)
    study = AtlasStudy(Plan(space, values, samples is None, *settings))
    return study.run(out, scheduler=scheduler, force=force, progress=progress)
