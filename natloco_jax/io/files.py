"""Plain files: read however an editor saved them, and written whole or not at all."""

import contextlib
import json
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

MAX_TEXT_BYTES = 1_000_000
UNDECODED = "\N{REPLACEMENT CHARACTER}"
"""Stands for a byte that the file's encoding does not have."""

_DRAFT = ".natloco-"

PathLike = str | os.PathLike[str]


def decoded(raw: bytes) -> str:
    """The text of `raw` bytes in UTF-8, UTF-16 or UTF-32, with plain line ends."""
    text = raw.decode(json.detect_encoding(raw), errors="replace").rstrip("\0\x1a")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def unreadable(path: PathLike, error: OSError | ValueError) -> InputError:
    """The error for a file that could not be opened."""
    if os.path.isdir(path):
        return InputError(f"{path} is a folder: name a file in it")
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file; check the name and the folder")
    if isinstance(error, BlockingIOError):
        return InputError(f"{path} is locked by a program that is writing it: close it there")
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path} cannot be read ({reason}): check its name and its permissions")


def unwritable(path: PathLike, error: OSError) -> InputError:
    """The error for a file that could not be written. Any earlier one is unchanged."""
    reason = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
    return InputError(f"cannot write {path}: {reason}; choose a writable folder with free space")


def too_new(version: float, newest: int) -> str:
    """A format's `version`, with what to do since it is past the `newest` known."""
    mend = "upgrade it from a newer copy of its source"
    return f"{version}, but this natloco reads up to {newest}: {mend}"


@contextlib.contextmanager
def located(where: PathLike) -> Iterator[None]:
    """Put a file, or a file and a line, before any refusal that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def named_path(folder: Path, name: str) -> Path:
    """The path that a file in `folder` names: as written, or else as Windows would read it."""
    paths = [folder / name, folder / name.strip().replace("\\", "/")]
    return next(filter(os.path.lexists, paths), paths[0])


def read_bytes(path: PathLike, most: int = -1) -> bytes:
    """The content of a file, or at `most` so many of its first bytes."""
    try:
        with open(path, "rb") as file:
            return file.read(most)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def read_text(path: PathLike) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with plain line ends.

    No code page is guessed: its accents become `UNDECODED`, which does no harm in a comment.
    """
    raw = read_bytes(path, MAX_TEXT_BYTES + 1)
    text = decoded(raw)
    if "\0" in text:
        raise InputError(f"{path} is not a text file: give a TOML file, saved as plain text")
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES:,} bytes: shorten it")
    return text


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it onto `path` if the block succeeds.

    Missing folders are made. Several of these in one `with` replace no file until all are written.
    """
    target = Path(os.path.realpath(path))
    if target.name.startswith(_DRAFT):  # An outer call moves it, and reports any failure.
        yield target
        return
    draft = target.with_name(f"{_DRAFT}{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> Path:
    """Write `text` atomically, as UTF-8."""
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8")
    return Path(path)
