"""Experiments side by side in worker processes. Much of each is compilation, on one core."""

import contextlib
import importlib
import io
import multiprocessing
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from .index import Entry

Task = tuple[str, str, Path, bool]


def _attempt(name: str, description: str, folder: Path, small: bool) -> tuple[Entry, str]:
    """One experiment's entry and output. Its failure is recorded, so that the others still run."""
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()) as output:
        print(f"\n== {name}: {description.splitlines()[0]}")
        try:
            importlib.import_module(f"experiments.{name}").run(folder, small)
        except Exception as error:
            traceback.print_exc(file=output)
            note, failed = f"failed with {type(error).__name__}: {error}", True
        else:
            size = "small" if small else "full"
            note, failed = f"{time.perf_counter() - start:.0f} s at {size} size", False
    return Entry(name, description, note, failed), output.getvalue()


def attempt_all(tasks: Sequence[Task], jobs: int) -> Iterator[tuple[Entry, str]]:
    """Each task's entry and output, as it ends. The workers share what they compile."""
    if jobs <= 1 or len(tasks) == 1:
        yield from (_attempt(*task) for task in tasks)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        # The longest come last in the list, so they start first.
        futures = [pool.submit(_attempt, *task) for task in reversed(tasks)]
        try:
            yield from (future.result() for future in as_completed(futures))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
