"""Which job wrote a file, so that another does not replace it unasked."""

import contextlib
import hashlib
import itertools
import json
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from .files import unwritable, write_text
from .netcdf import stored_job
from .stored_mechanism import description

RECORD = ".natloco.json"
"""In an output folder, the fingerprint of the job behind each file, and each result's robot."""

REPLACE = "choose another --out, or add --force to replace it"

_LOCK = ".natloco.lock"


def _plain(value: Any) -> Any:
    if isinstance(value, Mechanism):
        said, pairs = description(value), getattr(getattr(value, "bare", value), "pairs", ())
        return [value.parameters, pairs, *([] if said == {"mechanism": "chain"} else [said])]
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        small = array.size < 100 or array.dtype.kind != "f"
        return array.tolist() if small else hashlib.sha256(array.tobytes()).hexdigest()
    return str(value) if isinstance(value, os.PathLike) else vars(value)


def fingerprint(job: Any) -> str:
    """A digest of numbers, text, arrays, mechanisms, and containers and dataclasses of them."""
    return hashlib.sha256(json.dumps(job, sort_keys=True, default=_plain).encode()).hexdigest()[:20]


def safe_name(name: str) -> str:
    """A user's name as the name of one file or folder."""
    return re.sub(r"[^\w.-]+", "-", name).strip(".-")[:80] or "job"


def _owners(folder: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / RECORD).read_text()))
    return {}


def _foreign(folder: Path, files: Sequence[str], digest: str) -> list[str]:
    owners = _owners(folder)
    return [name for name in files if os.path.exists(folder / name) and owners.get(name) != digest]


def _record(folder: Path, owners: Mapping[str, str | None]) -> None:
    write_text(folder / RECORD, json.dumps(_owners(folder) | dict(owners), indent=1))


def _edition(path: Path) -> tuple[int, ...] | None:
    """Numbers that change whenever the file is written. None if there is no file."""
    status = path.stat() if os.path.exists(path) else None
    return None if status is None else (status.st_ino, status.st_mtime_ns, status.st_size)


def lock_folder(folder: Path, wait: bool = True) -> Any:
    """Keep other jobs out of `folder`, until the returned context or this process ends.

    If another job holds it, say so and `wait`, or else return None at once.
    """
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file: give a folder as --out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / _LOCK)
        with contextlib.suppress(filelock.Timeout):
            return lock.acquire(blocking=False)
        if wait:
            logging.getLogger("natloco_jax").warning("Waiting for the job that runs in %s", folder)
        return lock.acquire() if wait else None
    except OSError as error:
        raise unwritable(folder, error) from error


@contextlib.contextmanager
def writing(folder: Path, files: Sequence[str], digest: str) -> Iterator[None]:
    """Record the `files` that the block writes into a locked `folder` as the job `digest`'s.

    Another job's file stays that job's until it is replaced. While the block runs it is nobody's,
    so after a kill neither job overwrites it unasked. If the block succeeds, those that it did not
    replace are out of date and are removed, with the pictures that were made from a replaced one.
    """
    earlier = _owners(folder)
    foreign = {name: _edition(folder / name) for name in _foreign(folder, files, digest)}
    _record(folder, {name: None if name in foreign else digest for name in files})
    try:
        yield
        stale = [name for name in foreign if _edition(folder / name) == foreign[name]]
        for result in (name for name in foreign if name.endswith(".nc") and earlier.get(name)):
            own = [n for n in os.listdir(folder) if earlier.get(n) == earlier[result]]
            pictures = (n for n in own if n.startswith(Path(result).stem) or n == "report.html")
            stale += [name for name in pictures if name not in files]
        for name in stale:
            try:
                (folder / name).unlink(missing_ok=True)
            except OSError as error:
                raise unwritable(folder / name, error) from error
    finally:
        kept = {name for name in foreign if _edition(folder / name) == foreign[name]}
        if foreign:
            _record(folder, {n: earlier.get(n) if n in kept else digest for n in foreign})


def _free_folder(name: str, files: Sequence[str], digest: str, held: contextlib.ExitStack) -> Path:
    """The first of `results/<name>`, `results/<name>-2`, ... that no other job has or is using."""
    for number in itertools.count(1):
        folder = Path("results", safe_name(name) + (f"-{number}" if number > 1 else ""))
        if not _foreign(folder, files, digest) and (lock := lock_folder(folder, wait=False)):
            held.enter_context(lock)
            if not _foreign(folder, files, digest):  # Another job may have ended just now.
                break
            held.close()
    return folder


@contextlib.contextmanager
def claim_folder(
    out: Path | None, name: str, job: Any, files: Sequence[str], force: bool = False
) -> Iterator[Path]:
    """Yield the folder in which the block may compute `job` and write `files`, and hold it so long.

    If a job is running in `out`, wait for it. If `out` then holds one of the files from another
    job, refuse unless `force`. Without `out`, take a free one under `results`.
    """
    digest = fingerprint(job)
    with contextlib.ExitStack() as held:
        if out is None:
            out = _free_folder(name, files, digest, held)
        else:
            held.enter_context(lock_folder(out))
        if (foreign := _foreign(out, files, digest)) and not force:
            raise InputError(f"{out / foreign[0]} is the result of a different job: {REPLACE}")
        with writing(out, files, digest):
            yield out


def robot_of(result: Path, named: str = "") -> str:
    """How a command named the robot of a saved `result`, or "". If it is `named`, record that."""
    key = f"robot of {stored_job(result)}"
    if named:
        _record(result.parent, {key: named})
    return str(_owners(result.parent).get(key, ""))


def has_sibling(result: Path, name: str) -> bool:
    """Whether the job that wrote a `result` also wrote a file of this `name` beside it."""
    owners = _owners(result.parent)
    return result.with_name(name).is_file() and owners.get(name) == owners.get(result.name)


def share_owner(result: Path, *made: Path) -> None:
    """Record the files `made` from a `result`, if they lie beside it, as the same job's."""
    beside = [path.name for path in made if path.parent == result.parent]
    if beside and (owner := _owners(result.parent).get(result.name)):
        _record(result.parent, dict.fromkeys(beside, owner))
