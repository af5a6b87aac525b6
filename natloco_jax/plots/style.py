"""The look that all figures share, and how they are made and saved."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError
from ..io.files import PathLike, atomic_path

_FILE = Path(__file__).with_name("natloco.mplstyle")
STYLE = matplotlib.rc_params_from_file(_FILE, use_default_template=False)
PALETTE = STYLE["axes.prop_cycle"].by_key()["color"]
INK, MUTED = "#222222", "#999999"

Size = tuple[float, float] | None

_LABELS = {
    "speed": "speed over the ground",
    "joint_ptp": "joint range, peak to peak (rad)",
    "torque": "peak torque",
    "phase": "torque phase (rad)",
    "max_multiplier": "ln of the largest Floquet modulus",
    "poe_residual": "mean power into the joints (POE)",
}


@contextlib.contextmanager
def _style() -> Iterator[None]:
    """Set the style, and put back only its own keys.

    `rc_context` would also undo what a notebook's backend sets as it starts, at the first figure,
    and then no later figure would show.
    """
    with contextlib.ExitStack() as undo, warnings.catch_warnings():
        undo.callback(matplotlib.rcParams.update, {key: matplotlib.rcParams[key] for key in STYLE})
        matplotlib.rcParams.update(STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


styled = _style()
"""Decorates a drawing function with the style, which leaves the user's own settings alone."""


def colour(number: int) -> str:
    """The colour of the series with this number, from 0."""
    return PALETTE[number % len(PALETTE)]


def key(label: str, color: str = INK, **style: Any) -> Line2D:
    """An entry for a legend."""
    return Line2D([], [], label=label, color=color, **style)


def label_of(column: str) -> str:
    """What an axis calls a `column` of `gaits.csv`."""
    return _LABELS.get(column, column.replace("_", " "))


def plain_tick(value: float, _: Any = None) -> str:
    """A tick's label as a plain number, which also spares the parser of mathematics."""
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def colour_bar(axes: Any, low: float, high: float, label: str, norm: type = Normalize) -> Any:
    """Put a scale from `low` to `high` beside some `axes`. Return what colours a value on it."""
    # The bar widens a range of one value, which must not change that value's colour.
    bar, shades = (ScalarMappable(norm(low, high), "viridis") for _ in range(2))
    np.ravel(axes)[0].figure.colorbar(bar, ax=axes, label=label, format="%g").ax.grid(False)
    return shades.to_rgba


def literal(text: Any) -> str:
    """A user's name as a label: never read as mathematics, nor hidden from a legend."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


@styled
def new_axes(rows: int = 1, columns: int = 1, size: Size = None, **options: Any) -> Any:
    """Make a figure in the package's style. With pyplot or a notebook in use, it shows there.

    Args:
        rows, columns: the number of axes down and across.
        size: the width and the height, in inches. By default, to suit the number of axes.
        **options: passed to `Figure.subplots`.

    Returns:
        The axes, as `Figure.subplots` returns them.
    """
    make: Any = Figure
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib.pyplot import figure as make
    figure = make(figsize=size or (1 + 3.6 * columns, 0.6 + 2.7 * rows), layout="constrained")
    return figure.subplots(rows, columns, **options)


def axes_for(axes: Any, rows: int, columns: int, size: Size = None, **options: Any) -> Any:
    """The caller's `axes`, or those of a new figure. Their number is checked."""
    axes = new_axes(rows, columns, size, **options) if axes is None else axes
    if np.size(axes) != rows * columns:
        raise InputError(f"this figure needs {rows * columns} axes, not {np.size(axes)}")
    return axes


def one_axes(axes: Any, ax: Any, size: Size = None, **options: Any) -> Any:
    """`axes_for`, for a figure with a single panel, which takes it as `axes` or as `ax`."""
    if axes is not None and ax is not None:
        raise InputError("`ax` is the older spelling of `axes`: give only one of them")
    return np.ravel(axes_for(ax if axes is None else axes, 1, 1, size, **options))[0]


@styled
def save_figure(drawing: Any, path: PathLike, *also: str) -> Path:
    """Write a figure atomically, and close it.

    Args:
        drawing: the figure, or any of its axes, such as a drawing function returns.
        path: the file. Its suffix sets the format: `.png`, `.pdf`, `.svg`, ...
        *also: more suffixes under which to write it.

    Returns:
        `path`.
    """
    while not hasattr(drawing, "get_figure"):
        drawing = next(iter(drawing.values() if isinstance(drawing, dict) else drawing))
    figure = drawing if isinstance(drawing, Figure) else drawing.figure.figure
    for target in (Path(path), *(Path(path).with_suffix(f".{s.lstrip('.')}") for s in also)):
        if target.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise InputError(f"{target} is no kind of picture: end it in .png, .pdf or .svg")
        with atomic_path(target) as draft:
            figure.savefig(draft)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)
    return Path(path)
