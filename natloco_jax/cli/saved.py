"""`natloco verify`, `report`, `plot` and `animate`: the commands that read a saved result."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from cyclopts import Parameter

import natloco_jax as nl

from ..progress import progress_bar
from . import options, output


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Pictures:
    """The flags of every command that pictures a saved result.

    Attributes:
        out: The output folder. By default, the result's.
    """

    mechanism: options.ResultCode = None
    out: Path | None = None
    force: options.Force = False

    def load(self, result: Path) -> tuple[Path, Any]:
        """The file that a RESULT argument names, and what it holds."""
        from ..io.result_file import result_path

        path = result_path(result)
        return path, nl.load(path, options.code_of(self.mechanism))

    @contextlib.contextmanager
    def files(self, path: Path, result: Any, *names: str) -> Iterator[list[Path]]:
        """Where to write pictures of the `result` saved at `path`. Beside it, they are its own."""
        from ..io.ownership import share_owner
        from ..io.result_file import result_job

        if self.out is None or self.out.resolve() == path.parent.resolve():
            yield (files := [path.parent / name for name in names])
            share_owner(path, *files)
        else:
            job = result_job(result)
            with output.claimed_folder(self.out, "picture", path, job, names, self.force) as folder:
                yield [folder / name for name in names]


_DEFAULT = Pictures()


def verify(result: options.Result, /, *, mechanism: options.ResultCode = None) -> int:
    """Certify a saved result afresh, from its stored cycles alone.

    Exits with 1 if a cycle is not a gait of the stored mechanism, or a stored number is wrong.
    """
    with progress_bar() as progress:
        verification = nl.verify(result, options.code_of(mechanism), progress=progress)
    output.report(verification)
    return 0 if verification else 1


def _as_stroke(path: Path, loaded: Any, pictures: Pictures) -> Any:
    """The stroke, with its sine, whose gait is `loaded`. Any other result is given back."""
    from ..design.strokes.best import stroke_of
    from ..io.ownership import has_sibling

    if path.name == "gaits.nc" and has_sibling(path, "stroke.csv"):
        more = pictures.load(path.with_name("sine.nc"))[1] if has_sibling(path, "sine.nc") else ()
        with contextlib.suppress(nl.InputError):  # A mechanism from Python may lack its code.
            gaits = (gait for gait in (*loaded, *more) if gait.certified)
            best, *sine = (stroke_of(own.mechanism, own.cycle, own.speed, own) for own in gaits)
            return dataclasses.replace(best, sine=next(iter(sine), None), remarks=loaded.remarks)
    return loaded


def report(
    result: options.Result,
    /,
    *,
    family: str | None = None,
    at: float | None = None,
    pictures: Pictures = _DEFAULT,
) -> None:
    """Write report.html: a page that plays each saved gait, or maps a saved atlas.

    It is one file, and works offline.

    Args:
        family: Open on a gait of this family.
        at: Open on the gait nearest to this mean speed, or frequency.
    """
    from ..io.ownership import robot_of

    path, loaded = pictures.load(result)
    title = path.resolve().parent.name if path.stem in ("gaits", "atlas") else path.stem
    shown = _as_stroke(path, loaded, pictures)
    page = nl.report(shown, title=title, robot=robot_of(path), family=family, at=at)
    with pictures.files(path, loaded, "report.html") as (file,):
        page.save(file, force=pictures.force)
    output.report(loaded, file)


def plot(
    result: options.Result,
    /,
    *,
    format: Literal["png", "pdf", "svg"] = "png",
    pictures: Pictures = _DEFAULT,
) -> None:
    """Draw a saved gaits.nc or atlas.nc again.

    Args:
        format: The kind of file.
    """
    path, loaded = pictures.load(result)
    plots: Any = {nl.Atlas: nl.plots.atlas_map, nl.DrivenGaits: nl.plots.driven_response}
    plots[nl.Walks] = nl.plots.walk_overview
    with pictures.files(path, loaded, f"{path.stem}.{format}") as (figure,):
        nl.plots.save_figure(plots.get(type(loaded), nl.plots.families_overview)(loaded), figure)
    output.report(loaded, figure)


def animate(
    result: options.Result,
    /,
    *,
    family: str | None = None,
    speed: float | None = None,
    periods: int = 3,
    pictures: Pictures = _DEFAULT,
) -> None:
    """Film a saved gait on its path, beside a plot of where its energy is.

    Writes a GIF, and an MP4 where ffmpeg is installed.

    Args:
        family: Its printed name. By default, the first, or a walker's steadiest.
        speed: Film the certified gait nearest to this mean speed.
        periods: How many to film.
    """
    from ..io.ownership import safe_name
    from ..io.result_file import read, result_path
    from ..plots.film import choose_gait, film_suffixes

    path = result_path(result)
    loaded, _ = read(path, options.code_of(pictures.mechanism))
    gait = choose_gait(loaded, family, speed)
    stem = safe_name(f"{path.stem}_{gait.family}_at_{gait.mean_speed:.6g}")
    names = [stem + suffix for suffix in film_suffixes()]
    with pictures.files(path, loaded, *names) as films, progress_bar() as progress:
        for film in films:
            nl.plots.animate(gait, film, periods=periods, progress=progress)
    output.report(gait, *films)
