"""Results that print as tables, in a terminal and in a notebook."""

import abc
import html
from typing import Any


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.7g}"
    return "".join(c if c.isprintable() else " " for c in str(cell))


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
        cells = [[_text(cell) for cell in row] for row in ([header, *body] if body else [])]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([_text(title), *lines, *self._notes().splitlines()])

    def _repr_html_(self) -> str:
        title, header, body = self._table()

        def line(tag: str, row: list[Any]) -> str:
            return (
                "<tr>" + "".join(f"<{tag}>{html.escape(_text(c))}</{tag}>" for c in row) + "</tr>"
            )

        rows = line("th", header) + "".join(line("td", row) for row in body) if body else ""
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes().splitlines())
        return f"<p><b>{html.escape(title)}</b></p><table>{rows}</table>{notes}"
