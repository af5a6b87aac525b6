"""Results that print as tables, in a terminal and in a notebook."""

import abc
import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas

Columns = dict[str, np.ndarray]


def cell_text(cell: Any) -> str:
    """A number to seven digits, or anything else as one printable line."""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.7g}"
    text = str(cell)
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def joined(parts: Sequence[Columns]) -> Columns:
    """The rows of several tables with the same columns, in one."""
    if len(parts) == 1:
        return dict(parts[0])
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def grouped(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, list[Any]]:
    """The values of each key among some (key, value) `pairs`, all in the order met."""
    groups: dict[Any, list[Any]] = {}
    for key, value in pairs:
        groups.setdefault(key, []).append(value)
    return groups


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spread places among `count`, with both ends."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


class Tabular(abc.ABC):
    """Gives `repr` and a notebook view to a class that can lay itself out as a table."""

    @abc.abstractmethod
    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        """The title, the header and the rows."""

    def _notes(self) -> str:
        """Lines to show under the table."""
        return ""

    def __repr__(self) -> str:
        title, header, body = self._table()
        cells = [[cell_text(cell) for cell in row] for row in ([header, *body] if body else [])]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([cell_text(title), *lines, *self._notes().splitlines()])

    def _repr_html_(self) -> str:
        title, header, body = self._table()

        def line(tag: str, row: list[Any]) -> str:
            cells = "".join(f"<{tag}>{html.escape(cell_text(cell))}</{tag}>" for cell in row)
            return f"<tr>{cells}</tr>"

        rows = line("th", header) + "".join(line("td", row) for row in body) if body else ""
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes().splitlines())
        return f"<p><b>{html.escape(title)}</b></p><table>{rows}</table>{notes}"


class Columnar(Tabular):
    """A result with `columns` of equal length, which gives one for its name."""

    if TYPE_CHECKING:

        @property
        def columns(self) -> Columns: ...

    def __getitem__(self, name: Any) -> Any:
        if name not in self.columns:
            raise KeyError(f"no column {name!r}; choose from {', '.join(self.columns)}")
        return self.columns[name]

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns, as a table."""
        import pandas

        return pandas.DataFrame(self.columns)

    def _rows(self, header: Sequence[str], most: int) -> list[list[Any]]:
        """Some evenly spread rows of the columns in `header`."""
        columns = [self.columns[name] for name in header]
        return [[column[row] for column in columns] for row in evenly(len(columns[0]), most)]
