"""The folder in which compiled programs are kept. It may cost a job time, but never its result.

An entry is code that will run, so only the user may write there. Each is written whole under
another name and then renamed, so processes can share the folder. Each holds a checksum.
"""

import contextlib
import functools
import hashlib
import logging
import os
import stat
import tempfile
from pathlib import Path

import platformdirs

MAX_BYTES = 1_000_000_000
"""Beyond this, the entries that were used longest ago are deleted."""

_VARIABLES = ("NATLOCO_CACHE_DIR", "NATLOCO_TRACE_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR")
_SUFFIX = ".natloco"


def _private(status: os.stat_result) -> bool:
    """Outside POSIX, the user's own folders are private by their access lists."""
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return os.name != "posix" or (status.st_uid == os.geteuid() and not shared)


@functools.cache
def _refuse(path: Path) -> None:
    mend = "set NATLOCO_CACHE_DIR to a folder of your own"
    why = f"natloco keeps no compiled programs in {path}, because others can write there: {mend}"
    logging.getLogger("natloco_jax").warning(why)


def folder() -> Path | None:
    """The folder, or None if the cache is switched off, cannot be made or is not private."""
    given = next((os.environ[name] for name in _VARIABLES if name in os.environ), None)
    if given is None or "://" in given:  # JAX's own cache may be in a bucket.
        given = platformdirs.user_cache_dir("natloco", appauthor=False)
    if not given:
        return None
    own = Path(os.path.expanduser(given), "programs")
    with contextlib.suppress(OSError):
        own.parent.mkdir(0o700, parents=True, exist_ok=True)
        exposed = os.name == "posix" and own.parent.stat().st_mode & stat.S_IWOTH
        if not exposed:
            own.mkdir(0o700, exist_ok=True)
            if _private(own.stat()):
                return own
        _refuse(own.parent if exposed else own)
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
    """If another process trims meanwhile this may fail, and then leaves the rest to that one."""
    entries = [(path.stat(), path) for path in place.glob(f"*{_SUFFIX}")]
    room = MAX_BYTES
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        if (room := room - status.st_size) < 0:
            path.unlink(missing_ok=True)
