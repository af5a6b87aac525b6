"""`natloco atlas` and `optimize`: the commands that run a study file."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import natloco_jax as nl

from . import options
from .output import DEFAULT, CommandJob, Output

_FILES = ("mechanism.toml", "gaits.nc", "gaits.csv", "history.csv", "history.png", "parameters.csv")


def _load(study: Path, mechanism: str | None) -> Any:
    return nl.load_study(study, None if mechanism is None else options.source_of(mechanism))


def atlas(
    study: Path,
    /,
    *,
    mechanism: options.StudyMechanism = None,
    scheduler: str | None = None,
    output: Output = DEFAULT,
) -> int:
    """Count and describe the gaits over many designs. Run it again to resume.

    Writes atlas.csv, atlas.nc, atlas.png and report.html.

    Args:
        study: A TOML study file with an [atlas] table.
        scheduler: Run on the Dask scheduler at this address.
    """
    from ..io.ownership import safe_name, share_owner
    from ..io.toml_text import read_toml
    from ..workflows.run_atlas import AtlasStudy

    if not isinstance(loaded := _load(study, mechanism), AtlasStudy):
        raise nl.InputError(f"{study} has goals and no [atlas] table: run natloco optimize on it")
    # An atlas claims its folder itself, since it resumes from what is there.
    folder = output.out or Path("results", safe_name(study.stem))
    robot, saved = mechanism or read_toml(study)["mechanism"], folder / "atlas.nc"
    with CommandJob(nullcontext(folder), study.stem, robot, not output.no_figures) as job:
        result = loaded.run(folder, scheduler=scheduler, force=output.force, progress=job.progress)
        job.written.append(saved)
        table = result.to_pandas()
        if not result.driven:
            table["rank"] = table["rank"].astype(object).where(table["rank"].notna(), None)
        job.write({"atlas.csv": table})
        job.picture(saved, result, {"atlas.png": "atlas_map"}, output.force)
    share_owner(*job.written)
    return job.finish(result, result.failed)


def optimize(
    study: Path, /, *, mechanism: options.StudyMechanism = None, output: Output = DEFAULT
) -> int:
    """Improve a design by gradient, and certify the result from scratch.

    Args:
        study: A TOML study file with [[goal]] tables.
    """
    from ..design.goals import OptimisationStudy

    if not isinstance(loaded := _load(study, mechanism), OptimisationStudy):
        raise nl.InputError(f"{study} has an [atlas] table and no goals: run natloco atlas on it")
    start = loaded.space.build({})
    settings = [start, loaded.bounds, loaded.goals, loaded.max_steps, loaded.max_angle]
    with output.job("optimize", study, settings, _FILES) as job:
        result = loaded.run(job.progress)
        # A mechanism file has no key for the frequency, which is an argument of each job.
        rates = ",".join(map(str, getattr(result.families, "frequencies", ())))
        note = f"# Optimised for: natloco drive mechanism.toml --frequencies {rates}\n"
        job.write_mechanism("mechanism.toml", result.mechanism, note * bool(rates))
        values = {"before": result.start.values(), "after": result.parameters.values()}
        job.write({"parameters.csv": {"parameter": result.parameters} | values})
        job.write({"gaits.nc": result.families, "gaits.csv": result.families})
        job.write({"history.csv": result.history})
        job.draw("history.png", "optimisation_history", result)
    return job.finish(result, result.failed)
