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
    """Draw a saved gaits.nc or atlas.nc again."""
    import natloco_jax as nl

    from ..io.result_file import job_of, result_path
    from ..plots.style import save_figure

    path = result_path(result)
    loaded, name = nl.load(path), f"{path.stem}.{format}"
    gaits = isinstance(loaded, nl.Families | nl.Family)
    job = job_of(loaded) if gaits else loaded.dataset.attrs.get("job")
    folder = options.picture_folder(out, path, job, [name], force)
    axes = nl.plots.families_overview(loaded) if gaits else nl.plots.atlas_map(loaded)
    report(loaded, save_figure(axes, folder / name))
