"""`file.py:NAME`: the only way in which a command runs a user's Python code."""

import contextlib
import functools
import re
import runpy
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..io.files import read_bytes

if TYPE_CHECKING:
    from ..design.space import Source

_MODULE = "__natloco_user__"


def split_name(argument: str) -> tuple[Path, str] | None:
    """The file and the name in `file.py:NAME`, or None. A drive's colon is part of the file."""
    found = re.fullmatch(r"(.+\.py)(?::([^:/\\]*))?", argument, re.IGNORECASE)
    return (Path(found[1]), found[2] or "") if found else None


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn any failure of the code in `path` into one line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        said = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(path):
            lines, said = [error.lineno], error.msg
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        where = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{where}: {kind}{' '.join(said.split()):.400}") from None


def _run(path: Path) -> dict[str, Any]:
    """The names that a file defines. It can import its neighbours, and is not `__main__`."""
    read_bytes(path, 0)  # A file that cannot be opened is refused as any other is.
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        # With no module left to import them from, its classes go to a cluster's workers whole.
        with _blaming(path):
            return runpy.run_path(str(path), run_name=_MODULE)
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)


def python_source(path: Path, name: str) -> "Source":
    """The mechanism, or the function that builds one, that the file at `path` calls `name`."""
    from ..mechanics.mechanism import Mechanism

    if not name:
        raise InputError(f"say which mechanism in {path} to take: write {path}:NAME")
    names = _run(path)
    if name not in names:
        own = {key for key, value in names.items() if getattr(value, "__module__", "") == _MODULE}
        known = [key for key, value in names.items() if isinstance(value, Mechanism) or key in own]
        mend = f"choose from {', '.join(known)}" if known else "define a mechanism there"
        raise InputError(f"{path} defines no {name!r}: {mend}")
    found = names[name]
    if isinstance(found, Mechanism):
        return found

    @functools.wraps(found, updated=())
    def build(**keywords: Any) -> Mechanism:
        with _blaming(path):
            built = found(**keywords) if callable(found) else found
        if not isinstance(built, Mechanism):
            mend = "name a mechanism, or a function that returns one"
            raise InputError(f"{path}:{name} gives a {type(built).__name__}: {mend}")
        return built

    return build if callable(found) else build()
