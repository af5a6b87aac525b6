"""What belongs to the process and not to the library: its set-up, signals and exit."""

import contextlib
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

from .._runtime.frames import with_room

_GRACE = 3.0  # seconds for a stopped job to tidy up


def _leave(number: int) -> NoReturn:
    """End now, without waiting for worker threads that are inside a compiled program."""
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    with contextlib.suppress(OSError, ValueError):
        show_cursor = "\x1b[?25h" if sys.stderr.isatty() else ""
        print(f"{show_cursor}natloco: interrupted", file=sys.stderr, flush=True)
    os._exit(128 + number)


def supervise(job: Callable[[], int]) -> NoReturn:
    """Run `job`, and exit with its status, or with 130 and no traceback after Ctrl-C."""
    received: list[int] = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        # A library may swallow the exception, as a garbage collector's callback does.
        sys.unraisablehook = lambda _: None
        timer = threading.Timer(_GRACE, _leave, [number])
        timer.daemon = True
        timer.start()
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        if sys.stdout.encoding == "ascii":  # no locale is set: pass file names through
            sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
        else:
            sys.stdout.reconfigure(errors="backslashreplace")
    # Importing and tracing make millions of objects that live on, which need no frequent scans.
    gc.set_threshold(100_000, 20, 100)
    # A thread that starts programs must not wait long for one that imports or traces.
    sys.setswitchinterval(5e-4)
    try:
        status = with_room(job)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    except BaseException:
        # An interrupted import comes out as whatever error its extension module makes of it.
        if not received:
            raise
    if received:
        _leave(received[0])
    gc.freeze()
    sys.exit(status)
