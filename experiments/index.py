"""The page that shows every experiment's figures and tables."""

import csv
import html
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from .common import cell_text

_ROWS = 32
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100%; max-height: 46rem }
h2 { border-top: 1px solid #999; margin-top: 2.5rem; padding-top: 1rem }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px }
th, td { border-bottom: 1px solid #ddd; padding: 0.2rem 0.6rem; text-align: left }
.failed { color: #b3400a; font-weight: bold }
"""


class Entry(NamedTuple):
    """An experiment on the page. `note` says how its run went, and `failed` whether it raised."""

    name: str
    description: str
    note: str
    failed: bool = False


def _link(path: Path, text: str) -> str:
    return f'<a href="{quote(path.as_posix())}">{html.escape(text)}</a>'


def _rounded(cell: str) -> str:
    try:
        return cell if cell.isdigit() else cell_text(float(cell))
    except ValueError:
        return cell


def _table(path: Path) -> str:
    with path.open(newline="", encoding="utf-8") as file:
        reader = csv.reader(file)
        rows = list(itertools.islice(reader, _ROWS + 1))
        more = sum(1 for _ in reader)
    shown = rows[:6] if more else rows
    lines = [
        "<tr>" + "".join(f"<{tag}>{html.escape(_rounded(c))}</{tag}>" for c in row) + "</tr>"
        for tag, row in zip(itertools.chain(["th"], itertools.repeat("td")), shown, strict=False)
    ]
    rest = f"<p>The first 5 of {len(rows) - 1 + more} rows.</p>" if more else ""
    return f'<div class="table"><table>{"".join(lines)}</table></div>{rest}'


def _section(out: Path, entry: Entry) -> str:
    title, *paragraphs = entry.description.strip().split("\n\n")
    parts = [f'<h2 id="{entry.name}">{html.escape(title)}</h2>']
    parts += [f"<p>{html.escape(paragraph)}</p>" for paragraph in paragraphs]
    note = f'<span class="{"failed" if entry.failed else "ok"}">{html.escape(entry.note)}</span>'
    parts.append(f"<p><code>python -m experiments.{entry.name}</code>: {note}</p>")
    for path in sorted((out / entry.name).rglob("*.png")):
        near = path.relative_to(out)
        vector = _link(near.with_suffix(".pdf"), "PDF") if path.with_suffix(".pdf").exists() else ""
        parts.append(f"<h3>{_link(near, path.name)} {vector}</h3>")
        parts.append(f'<img src="{quote(near.as_posix())}" alt="{html.escape(path.stem)}">')
    for path in sorted((out / entry.name).rglob("*.csv")):
        parts.append(f"<h3>{_link(path.relative_to(out), path.name)}</h3>{_table(path)}")
    return "\n".join(parts)


def write_index(out: Path, entries: Sequence[Entry]) -> Path:
    """Write `index.html` in `out`, from the files in each entry's folder."""
    contents = "".join(
        f'<li><a href="#{e.name}">{html.escape(e.description.strip().splitlines()[0])}</a>'
        + (' <span class="failed">failed</span>' if e.failed else "")
        + "</li>"
        for e in entries
    )
    page = out / "index.html"
    page.write_text(
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        f"<title>Natural locomotion: experiments</title><style>{_STYLE}</style>\n"
        f"<h1>Natural locomotion: experiments</h1>\n<ol>{contents}</ol>\n"
        + "\n".join(_section(out, entry) for entry in entries)
        + "\n</html>\n",
        encoding="utf-8",
    )
    return page
