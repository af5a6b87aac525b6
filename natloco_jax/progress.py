"""How a long job reports what it is doing."""

import collections
import contextlib
import contextvars
import functools
import inspect
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

Progress = Callable[[str, int, int], None]
"""Called as `progress(stage, done, total)` while a long job runs."""

Function = TypeVar("Function", bound=Callable[..., Any])

_DELAY = 2.0  # seconds for which a call from Python shows no bar
_LINE_EVERY = 30.0  # seconds between the lines in a log or a notebook
_in_job = contextvars.ContextVar("in a job that has a display", default=False)


def quiet(stage: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""


def _draw_bar(latest: Callable[[], tuple[str, int, int]], ended: threading.Event) -> None:
    from rich import console, progress

    columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
    plain: Any = {"auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
    screen = console.Console(stderr=True)
    with progress.Progress(*columns, console=screen, transient=True, **plain) as bar:
        task = bar.add_task(latest()[0], total=None)
        while not ended.wait(0.25):
            text, done, total = latest()
            bar.tasks[0].total = total if total > 1 else None  # A single step pulses.
            bar.update(task, description=text, completed=done, refresh=True)


@contextlib.contextmanager
def progress_bar(stage: str = "starting", command: bool = True) -> Iterator[Progress]:
    """Yield a callback that shows a job's progress on standard error.

    A terminal gets a bar. A notebook, or the log of a `command`, gets a line now and then. A job
    inside another shows nothing.
    """
    stream, began, ended = sys.stderr, time.monotonic(), threading.Event()
    terminal, reports = getattr(stream, "isatty", bool)(), collections.deque([(stage, 0, 1)], 1)
    logged = (command and stream is sys.__stderr__) or "ipykernel" in type(stream).__module__
    if _in_job.get() or not (terminal or logged):
        yield quiet
        return

    def latest() -> tuple[str, int, int]:
        stage, done, total = reports[0]
        count = f" {done:,}/{total:,}" if total > 1 else ""
        return f"{stage}{count}, {time.monotonic() - began:.0f} s", done, total

    def show() -> None:
        if terminal and not ended.wait(0 if command else _DELAY):
            _draw_bar(latest, ended)
        while not ended.wait(_LINE_EVERY):
            print(f"natloco: {latest()[0]}", file=sys.stderr, flush=True)

    (thread := threading.Thread(target=show, daemon=True)).start()
    token = _in_job.set(True)
    try:
        yield lambda *report: reports.append(report)
    finally:
        _in_job.reset(token)
        ended.set()
        thread.join()


def shows_progress(function: Function) -> Function:
    """Give a public function a progress bar, unless its caller passes a `progress` of their own."""
    parameters = inspect.signature(function).parameters
    place = list(parameters).index("progress") if "progress" in parameters else None

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if "progress" in kwargs or (place is not None and len(args) > place):
            return function(*args, **kwargs)
        with progress_bar(function.__name__, command=False) as progress:
            return function(*args, **kwargs, **({} if place is None else {"progress": progress}))

    return cast(Function, call)
