"""Numbers and words, in the compact forms that `static/unpack.js` reads."""

import base64
import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..tables import Tabular, cell_text
from ..terms import terms_in

BUDGET = 2_200_000
"""The bytes of a page that its gaits or its architectures may take."""

_LEVELS = 2**16 - 1


def fair_share(sizes: Iterable[int], most: int, total: Callable[..., Any]) -> int:
    """The most that each of some `sizes` may keep, if their `total` is to be at `most` so much."""
    kept = np.minimum(np.arange(1.0, most + 1)[:, None], list(sizes))
    return int((total(kept, axis=1) <= most).sum())


def as_json(value: Any) -> str:
    """JSON that no text inside it can end or comment out, in a script element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def plain(values: Iterable[Any]) -> list[float | None]:
    """Numbers to draw, with None for those that are not finite."""
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values]


def exact(values: Iterable[Any]) -> list[str]:
    """Numbers with all their digits. They are text, since JSON has no infinity and no NaN."""
    return [str(float(value)) for value in values]


def _encoded(array: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(array, kind).tobytes()).decode()


def packed_signals(signals: np.ndarray) -> dict[str, Any]:
    """Rows to draw, each in 16 bits between its own least and greatest value."""
    low, span = signals.min(axis=1), np.ptp(signals, axis=1)
    levels = np.rint((signals - low[:, None]) / np.where(span > 0, span, 1)[:, None] * _LEVELS)
    return {"low": plain(low), "step": plain(span / _LEVELS), "levels": _encoded(levels, "<u2")}


def packed_column(values: np.ndarray, whole: bool = False) -> dict[str, Any]:
    """A column of a table: numbers good to six digits or `whole`, or codes for its words."""
    if values.dtype.kind in "fiu":
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        single = not whole and ((sizes > 1e-37) & (sizes < 1e38)).all()
        return {"bits": 32 if single else 64, "bytes": _encoded(values, "<f4" if single else "<f8")}
    words, codes = np.unique(values.astype(str), return_inverse=True)
    words = np.char.lower(words) if values.dtype == bool else words
    return {"bits": 8, "bytes": _encoded(codes, "u1"), "words": words.tolist()}


def parameters_of(pairs: Iterable[tuple[Any, Any]]) -> dict[str, str]:
    """Each parameter's value, as a terminal shows it."""
    return {str(name): cell_text(float(value)) for name, value in pairs}


def summary_of(result: Tabular) -> dict[str, Any]:
    """All that a command prints of a `result`, with each cell as a terminal shows it."""
    title, header, body = result._table()
    notes = [*result._notes().splitlines(), *terms_in(repr(result))]
    rows = [list(map(cell_text, row)) for row in body]
    return {"title": title, "notes": notes, "header": header, "rows": rows}
