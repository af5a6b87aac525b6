"""`natloco plot`."""

from typing import Annotated, Literal

from cyclopts import Parameter

from . import options
from .display import report


def command(
    result: options.Result,
    /,
    *,
    format: Annotated[Literal["png", "pdf", "svg"], Parameter(help="The kind of file.")] = "png",
    out: options.PictureOut = None,
    force: options.Force = False,
) -> None:
    """Draw a saved result again."""
    import natloco_jax as nl

    from ..io.result_file import job_of, result_path
    from ..plots.style import save_figure

    path = result_path(result)
    loaded, name = nl.load(path), f"{path.stem}.{format}"
    folder = options.picture_folder(out, path, job_of(loaded), [name], force)
    report(loaded, save_figure(nl.plots.families_overview(loaded), folder / name))
