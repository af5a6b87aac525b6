"""The folder in which compiled programs are kept. It may cost a job time, but never its result.

An entry is code that will run, so only the user may write there. Each is written whole under
another name and then renamed, so processes can share the folder. Each holds a checksum.
"""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
from pathlib import Path

import platformdirs

MAX_BYTES = 1_000_000_000
"""Beyond this, the entries that were used longest ago are deleted."""

_VARIABLES = ("NATLOCO_CACHE_DIR", "NATLOCO_TRACE_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR")
_SUFFIX = ".natloco"
_GROUP_WRITES, _ANYONE_WRITES = 0o020, 0o002


def _private(status: os.stat_result) -> bool:
    if os.name != "posix":  # The user's own folders are private by their access lists.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (_GROUP_WRITES | _ANYONE_WRITES)


@functools.cache
def _refuse(path: Path) -> None:
    logging.getLogger("natloco_jax").warning(
        "natloco keeps no compiled programs in %s, because others can write there: "
        "set NATLOCO_CACHE_DIR to a folder of your own",
        path,
    )


def folder() -> Path | None:
    """The folder, or None if the cache is switched off, cannot be made or is not private."""
    given = next((os.environ[name] for name in _VARIABLES if name in os.environ), None)
    if given is None or "://" in given:  # JAX's own cache may be in a bucket.
        given = platformdirs.user_cache_dir("natloco", appauthor=False)
    if not given:
        return None
    parent = Path(os.path.expanduser(given))
    own = parent / "programs"
    try:
        parent.mkdir(0o700, parents=True, exist_ok=True)
        if os.name == "posix" and parent.stat().st_mode & _ANYONE_WRITES:
            _refuse(parent)
            return None
        own.mkdir(0o700, exist_ok=True)
        if _private(own.stat()):
            return own
        _refuse(own)
    except OSError:
        pass
    return None


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """What is kept under `key`, if it is whole and the user's own."""
    if place := folder():
        path = place / (key + _SUFFIX)
        with contextlib.suppress(OSError), path.open("rb") as file:
            checksum, content = file.read(32), file.read()
            if _private(os.fstat(file.fileno())) and checksum == _checksum(key, content):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return content
    return None


def write(key: str, content: bytes) -> None:
    """Keep `content` under `key`, if the disk allows it."""
    if not (place := folder()):
        return
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", place)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(key, content) + content)
            os.replace(draft, place / (key + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(place)


def _trim(place: Path) -> None:
    entries = []
    for entry in os.scandir(place):
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            if entry.name.endswith(_SUFFIX):
                entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    room = MAX_BYTES
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            Path(path).unlink(missing_ok=True)
