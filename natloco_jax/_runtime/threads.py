"""Threads for compiled work, so that Ctrl-C stops a call at once.

Python handles a signal only on the main thread, and not while XLA compiles or runs there. So that
thread waits, and others work. A compiled program cannot be stopped: an abandoned task runs its
current one to the end and starts no other. After Ctrl-C the interpreter exits without it.

Only one thread traces at a time. JAX expands a custom derivative once, inside a trace that it
caches for all threads, and fails if two of them get there together. Tracing holds the interpreter
anyway, so taking turns costs nothing.
"""

import atexit
import contextlib
import contextvars
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

import jax

Out = TypeVar("Out")

_POLL = 0.2  # seconds between looks for a signal, which does not end a wait on every system
_LAST_WAIT = 0.5  # seconds at the exit after Ctrl-C, for abandoned tasks

_tracing, _thread = threading.Lock(), threading.local()
_interrupted = threading.Event()
_abandoned: weakref.WeakSet[Future[Any]] = weakref.WeakSet()
# The running task, and those that started it.
_within = contextvars.ContextVar[tuple[Future[Any], ...]]("tasks", default=())


@atexit.register
def _leave_abandoned_tasks() -> None:
    """A thread that comes back from XLA while the interpreter shuts down aborts the process."""
    running = wait(list(_abandoned), _LAST_WAIT if _interrupted.is_set() else None).not_done
    uncaught = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    if running and uncaught and not hasattr(sys, "ps1"):  # So end as Python is about to.
        sys.stdout.flush()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)


def stop_if_abandoned() -> None:
    """Raise `KeyboardInterrupt` in a task whose result is no longer wanted."""
    if any(task in _abandoned for task in _within.get()):
        raise KeyboardInterrupt


def start(function: Callable[..., Out], *args: Any) -> Future[Out]:
    """`function(*args)` on a new thread, with the caller's context variables and JAX's precision.

    The interpreter would wait at its exit for a thread of a `ThreadPoolExecutor`.
    """
    task, precise = Future[Out](), jax.enable_x64(jax.enable_x64.value)(function)

    def run() -> None:
        _within.set((*_within.get(), task))
        try:
            task.set_result(precise(*args))
        except BaseException as error:
            task.set_exception(error)

    threading.Thread(None, contextvars.copy_context().run, "natloco", [run], daemon=True).start()
    return task


@contextlib.contextmanager
def owning(tasks: list[Future[Out]]) -> Iterator[list[Future[Out]]]:
    """Abandon those that are among `tasks`, and unfinished, when the body ends."""
    try:
        yield tasks
    finally:
        _abandoned.update(task for task in tasks if not task.done())


def first_done(*tasks: Future[Out]) -> Future[Out]:
    """Wait until one of `tasks` is finished, and return the first that is."""
    try:
        with turn(False):
            while not (done := wait(tasks, _POLL, FIRST_COMPLETED).done):
                stop_if_abandoned()
    except KeyboardInterrupt:
        if threading.current_thread() is threading.main_thread():
            _interrupted.set()
        raise
    return next(task for task in tasks if task in done)


def interruptibly(function: Callable[..., Out], *args: Any) -> Out:
    """`function(*args)`, for native code that may take long."""
    if threading.current_thread() is not threading.main_thread():
        stop_if_abandoned()
        return function(*args)
    with owning([start(function, *args)]) as tasks:
        return first_done(*tasks).result()


@contextlib.contextmanager
def turn(wanted: bool) -> Iterator[None]:
    """Hold the turn to trace, or give it up, as a trace must while it waits for other threads."""

    def hold(holds: bool) -> None:
        if holds != getattr(_thread, "holds", False):
            (_tracing.acquire if holds else _tracing.release)()
            _thread.holds = holds

    before = getattr(_thread, "holds", False)
    hold(wanted)
    try:
        yield
    finally:
        hold(before)


in_turn = turn(True)
"""A decorator: the function waits for its turn to trace."""
