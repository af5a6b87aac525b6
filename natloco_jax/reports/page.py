"""One HTML file that holds a result, its scripts and its style, and needs no network."""

import dataclasses
import html
import importlib.util
import math
import os
import string
from pathlib import Path
from typing import Any

from .. import __version__
from ..controllers.design import Control
from ..design.atlases.atlas import Atlas
from ..design.fitting.result import Fit
from ..design.strokes.best import Stroke
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.family import Families, Family
from ..gaits.gait import Gait
from ..io.files import PathLike, read_bytes, write_text
from ..tables import cell_text
from .advice import next_steps
from .atlas_view import atlas_view
from .gaits_view import control_view, fit_view, gaits_view, stroke_view
from .packing import as_json, summary_of

NAME = "report.html"

_MARK = b'<meta name="generator" content="natloco '
_VIEWS: dict[type, Any] = {Atlas: atlas_view, Fit: fit_view}
_MORE: dict[type, Any] = {Stroke: stroke_view, Control: control_view}  # beside their gait
_TITLES = {"natural": "Natural gaits", "driven": "Driven gaits", "walks": "Gaits"}
_STATIC = Path(__file__).with_name("static")
# Only `main.js` does anything as it is read, so it comes last.
_SCRIPTS = [*sorted({path.name for path in _STATIC.glob("*.js")} - {"main.js"}), "main.js"]


def _static(name: str) -> str:
    return (_STATIC / name).read_text("utf-8")


def _d3() -> str:
    """D3 under its licence, from the package that ships it. Importing that would start pyplot."""
    spec = importlib.util.find_spec("mpld3")
    if spec is None or spec.origin is None:
        raise InputError("the page needs the package mpld3: pip install 'mpld3<0.6'")
    script = Path(spec.origin).with_name("js").joinpath("d3.v5.min.js").read_text("utf-8")
    return f"/* D3 (d3js.org) is under this licence:\n\n{_static('D3-LICENSE.txt')}*/\n{script}"


@dataclasses.dataclass(frozen=True, repr=False)
class Page:
    """A page that explores a result. As the value of a notebook's cell, it shows itself.

    Attributes:
        html: the whole page.
    """

    html: str

    def save(self, path: PathLike, *, force: bool = False) -> Path:
        """Write the page, atomically.

        Args:
            path: a file, or an existing folder for its `report.html`.
            force: replace any file. Otherwise only an earlier page is replaced.

        Returns:
            The path written.
        """
        path = Path(path, NAME) if os.path.isdir(path) else Path(path)
        if not force and os.path.isfile(path) and _MARK not in read_bytes(path, 1024):
            mend = "choose another place, or replace it with --force (in Python, force=True)"
            raise InputError(f"{path} is not a page that natloco wrote: {mend}")
        return write_text(path, self.html)

    def __repr__(self) -> str:
        return f"<Page of {len(self.html) / 1e6:.1f} MB: save it, or show it in a notebook>"

    def _repr_html_(self) -> str:
        look = 'title="natloco report" style="width:100%;height:860px;border:0"'
        content = f'sandbox="allow-scripts" srcdoc="{html.escape(self.html)}"'
        return f"<div><iframe {look} {content}></iframe></div>"


def _opening(view: dict[str, Any], family: str | None, at: float | None) -> dict[str, Any]:
    """The gait that the page opens on, as its address would give it."""
    names = [track["name"] for track in view.get("tracks", ())]
    if family not in (None, *names):
        raise InputError(f"there is no family {family!r}; there is {', '.join(names) or 'none'}")
    if at is not None and not (names and math.isfinite(at)):
        raise InputError(f"no gait is at {at}: give a finite number, and a result that has gaits")
    return {"family": family, "at": None if at is None else float(at)}


def report(
    result: Any,
    *,
    title: str | None = None,
    robot: str = "",
    family: str | None = None,
    at: float | None = None,
) -> Page:
    """Make a page that plays each gait of a result, or maps an atlas. It works offline.

    Args:
        result: what `families`, `sweep`, `drive`, `stroke`, `control`, `fit`, `atlas` or `load`
            returned, or a gait.
        title: the page's heading.
        robot: the mechanism's file or built-in name. The page shows it, and uses it in the
            commands that it suggests.
        family, at: open on the gait of this family that is nearest to this mean speed, or to this
            frequency if the gaits are at given frequencies.

    Returns:
        The `Page`. Its numbers are the result's, and a large result is thinned to under 3 MB.

    Example:
        >>> import natloco_jax as nl
        >>> nl.report(nl.families(nl.two_segment(), [1, 10])).save("report.html").name
        'report.html'
    """
    shown: Any = result.alone() if isinstance(result, DrivenGait) else result
    result = shown.gait.alone() if (more := _MORE.get(type(shown))) else shown
    if not isinstance(result, Families | Family | Gait | DrivenGaits | Atlas | Fit):
        wanted = "gaits or an atlas, as from families(), drive(), atlas() or load()"
        raise InputError(f"report takes {wanted}, not {type(result).__name__}")
    view = _VIEWS.get(type(result), gaits_view)(result)
    view |= {"summary": summary_of(shown), "steps": next_steps(result, robot or "ROBOT")}
    view |= {"source": robot, "opening": _opening(view, family, at)}
    page = string.Template(_static("page.html")).substitute(
        version=__version__,
        title=html.escape(cell_text(title or _TITLES.get(view["kind"], view["kind"].title()))),
        summary=shown._repr_html_(),
        style=_static("page.css"),
        data=as_json(view | more(shown) if more else view),
        library=_d3(),
        script="\n".join(map(_static, _SCRIPTS)),
    )
    return Page(page.encode(errors="replace").decode())
