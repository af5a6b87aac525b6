"""What every experiment shares: its command line, and its tables."""

import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import cyclopts
import pandas

import natloco_jax as nl

RESULTS = Path("results")
Run = Callable[[Path, bool], None]


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write one CSV line for each row, at full precision, and show the table."""
    table = pandas.DataFrame(list(rows), dtype=object)
    table.to_csv(path, index=False)
    shown = table.map(cell_text).to_string(index=False, max_rows=30, max_colwidth=48)
    print(f"\n{path}\n{shown}", flush=True)


def cell_text(cell: Any) -> str:
    """A table's cell, rounded for reading."""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.6g}"
    return "" if cell is None else str(cell)


def make_folder(path: Path) -> Path:
    """Create the folder `path`, or say why that cannot be done."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise nl.InputError(
            f"cannot write to {path}: {error.strerror}; give another --out"
        ) from None
    return path


def launch(command: Callable[..., int | None], name: str, description: str) -> None:
    """Run `command` on the process's arguments, and exit: with status 2 if they are bad."""
    app = cyclopts.App(name=name, help=description, version_flags=(), result_action="return_value")
    app.default(command)
    try:
        status = app(exit_on_error=False, print_error=False)
    except (cyclopts.CycloptsError, nl.InputError) as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2
    sys.exit(status)


def main(run: Run) -> None:
    """The command line of the experiment whose function is `run`."""
    module = sys.modules[run.__module__]
    name = Path(module.__file__ or "experiment").stem

    def command(*, out: Path = RESULTS / name, small: bool = False) -> None:
        """
        Args:
            out: the folder for the figures and tables.
            small: run at a reduced size, as a quick check.
        """
        run(make_folder(out), small)

    launch(command, f"python -m experiments.{name}", module.__doc__ or "")
