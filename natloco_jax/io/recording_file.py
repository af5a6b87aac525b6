"""Recordings as CSV files, as people and tracking programs write them."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from ..design.fitting.recording import Recording
from ..errors import InputError
from ..gaits.states import check_positive
from .files import PathLike, decoded, unreadable

_SPELLINGS = {"t": "time", "coords": "frame", "theta": "heading", "yaw": "heading"}
_GAPS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_DERIVED = r"(rate|torque)\d+|\w*energy|work|losses|v|lateral|omega|frame|.*\.likelihood|"
_UNITS = {"deg": np.pi / 180, "degrees": np.pi / 180, "°": np.pi / 180, "rad": 1.0, "ms": 1e-3}
_LIKELY = 0.6  # DeepLabCut's own cut-off


def _heading(cell: str, renamed: Mapping[str, str]) -> tuple[str, str]:
    """The name of a column, and the unit that stands after it in brackets."""
    name, unit, *_ = *re.split(r"\s*[(\[](.*)[)\]]$", cell.strip("# ").lower()), ""
    name = re.sub(r"^(joint|motor)[ _]", r"\1", renamed.get(name, _SPELLINGS.get(name, name)))
    name = re.sub(r"^([xy])(?:(\d+)|_\{?([^}]+)\}?)$", r"\2\3.\1", name)
    return re.sub(r"[ _](x|y|likelihood)$", r".\1", name), unit


def _cells(path: PathLike, renamed: Mapping[str, str]) -> tuple[pandas.DataFrame, int]:
    """The rows that are not blank, by their numbers, and the number of the header's."""
    try:
        text = decoded(Path(path).read_bytes()).replace("\N{MINUS SIGN}", "-")
        for separator in "\t;,| ":
            reader = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
            rows = dict(enumerate((dict(enumerate(map(str.strip, row))) for row in reader), 1))
            for number in list(rows)[:100]:
                names = [_heading(cell, renamed)[0] for cell in rows[number].values() if cell]
                if {"time", "frame"} & {*names} and len(names) > 1:
                    cells = pandas.DataFrame(rows.values(), list(rows)).fillna("")
                    return cells[~cells.isin(_GAPS).all(axis=1)], number
    except (OSError, ValueError, csv.Error) as error:
        raise unreadable(path, error) from None  # type: ignore[arg-type]
    mend = "give a CSV file with one, or rename a column by --columns NAME=time"
    raise InputError(f"{path}, row 1: no header has a `time` or a `frame`: {mend}")


def _header(rows: pandas.DataFrame, markers: Any) -> pandas.Series:
    """The last of these `rows`, with the names that DeepLabCut or Tracker puts over its points."""
    header, above = rows.iloc[-1], rows.iloc[:-1].where(rows != "").ffill(axis=1).fillna("")
    points = header.str.match(r"(x|y|likelihood)\b")
    if (header == "x").sum() > 1 or above[-1:].map(str.lower).isin([*markers]).any(axis=None):
        header = header.mask(points, above.iloc[-1:].sum() + " " + header) if len(above) else header
    for _, animals in above[above[0] == "individuals"].iterrows():
        header = header.mask(points & (animals[points].nunique() > 1), animals + " " + header)
    return header


def _numbers(path: PathLike, name: str, cells: pandas.Series) -> np.ndarray:
    dotted = cells if cells.str.contains(".", regex=False).any() else cells.str.replace(",", ".")
    numbers = pandas.to_numeric(dotted, errors="coerce")
    for row, cell in cells[numbers.isna() & ~cells.str.lower().isin(_GAPS)].items():
        mend = f"give a number or nothing, or drop the column by --columns '{name}='"
        raise InputError(f"{path}, row {row}: {name} is {cell!r:.40}: {mend}")
    return np.array(numbers, float)


def load_recording(
    path: PathLike,
    frequency: float | None = None,
    *,
    markers: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    scale: float | None = None,
    fps: float | None = None,
    degrees: bool = False,
    y_down: bool = False,
) -> Recording:
    """Read a CSV file with `time` and any of `x`, `y`, `heading`, `joint1`, ..., or with markers.

    It takes any usual separator, decimal commas, units in brackets or in a second row, and the
    exports of Tracker and DeepLabCut. An empty cell is a gap, and so is an unlikely point.

    Args:
        path: the file.
        frequency: of the motors, in cycles for each unit of time. By default it is fitted too.
        markers: the place of each, as {"tail": (body, x, y)}. The file's others are left out.
        columns: a new name for some of the file's, as {"angle": "joint1"}. An empty one drops it.
        scale: the length, in the robot's unit, of one unit of the file's positions.
        fps: frames for each unit of time, for a file that has frame numbers and no times.
        degrees: whether the heading and the joints are in degrees, where no unit says so.
        y_down: whether y points down and the heading turns clockwise, as in an image. That is
            taken for granted in a file of DeepLabCut's.

    Returns:
        The recording, for `fit`.

    Raises:
        InputError: with the file, the row and the cause.
    """
    renamed = {old.lower(): new.strip().lower() for old, new in (columns or {}).items()}
    markers = {name.lower(): place for name, place in (markers or {}).items()}
    cells, top = _cells(path, renamed)
    header, rows = _header(cells.loc[:top], markers), cells.loc[top + 1 :]
    if len(rows) and (units := rows.iloc[0].str.strip("[]()")).isin(["s", "ms"]).any():
        header, rows = header + ("(" + units + ")").replace("()", ""), rows.iloc[1:]
    # Remarks are left out, and so is a row with nothing but the name of DeepLabCut's index.
    rows = rows[rows[0].str.match(r"-?\d") | (rows.loc[:, 1:] != "").any(axis=1)]
    for row in rows.index[(rows.loc[:, header[header != ""].index[-1] + 1 :] != "").any(axis=1)]:
        raise InputError(f"{path}, row {row}: it has more cells than the header")
    names, tracked = [_heading(cell, renamed) for cell in header], (header == "coords").any()
    where, series = f"{path}, row {top}", dict[str, Any]()
    for column, (name, unit) in enumerate(names):
        kind, angle = name.rpartition(".")[2], name.startswith(("heading", "joint"))
        factor = _UNITS.get(unit, np.pi / 180 if degrees and angle else 1.0)
        if name == "frame" and "time" not in dict(names):
            if fps is None:
                raise InputError(f"{where}: it has frame numbers and no times: give --fps")
            name, factor = "time", 1 / check_positive("fps", fps)
        elif re.fullmatch(_DERIVED, name) or (
            markers and kind != name and name[:-2] not in markers
        ):
            continue
        elif kind in ("x", "y") and scale is not None:
            factor = check_positive("the scale", scale)
        elif kind in ("x", "y") and (tracked or unit not in ("", "m")):
            raise InputError(f"{where}: {name} is in {unit or 'pixels'}: give --scale, its length")
        if name in series:
            raise InputError(f"{where}: two columns are called {name!r}: rename or remove one")
        factor *= -1 if (y_down or tracked) and kind in ("y", "heading") else 1
        series[name] = own = factor * _numbers(path, name, rows[column])
        if (likely := (f"{name[:-2]}.likelihood", "")) in names:
            own[_numbers(path, likely[0], rows[names.index(likely)]) < _LIKELY] = np.nan
        if angle and not (unit or degrees) and (abs(np.diff(own)) > 1).sum() > 0.3 * len(own):
            mend = f"give --degrees, or name it '{name} (rad)' if it is not"
            raise InputError(f"{where}: {name} leaps from row to row as if in degrees: {mend}")
    return Recording(series, frequency, markers, str(path), [top, *rows.index])


def motor_table(path: PathLike, name: str) -> np.ndarray:
    """The values of one column in a table of commands, such as `stroke.csv`."""
    columns = load_recording(path).columns
    values, steps = columns.get(name, np.nan), np.diff(columns["time"])
    if not (len(steps) and np.isfinite(values).all() and np.allclose(steps, steps.mean(), 0.2, 0)):
        raise InputError(f"{path} needs a column {name!r} with no gap, at evenly spaced times")
    return values
