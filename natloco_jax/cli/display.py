"""Progress on standard error, and results on standard output."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a `progress(stage, done, total)` callback, which is silent unless on a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done, total: None
        return
    from rich import console, progress

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    task = bar.add_task("starting", total=None, count="")

    def update(stage: str, done: int, total: int) -> None:
        # A stage of one step pulses, and a full bar would stop the clock.
        counted = total > 1
        bar.tasks[0].total = total * (1 + 1e-9) if counted else None
        count = f"{done:,}/{total:,}" if counted else ""
        bar.update(task, description=stage, completed=done, count=count)

    with bar:
        yield update


def report(result: Any, *written: Path) -> None:
    """Print a result's table, if there is one, and name the files that were written."""
    if result is not None:
        print(result)
    if written:
        print("Wrote", ", ".join(map(str, written)))
