"""Which job wrote a file, so that another does not replace it unasked."""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from .atomic import write_text
from .stored_mechanism import description

RECORD = ".natloco.json"
"""In an output folder, the fingerprint of the job behind each file."""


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
    try:
        return dict(json.loads((folder / RECORD).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


def _foreign(folder: Path, files: Sequence[str], digest: str) -> list[str]:
    owners = _owners(folder)
    return [name for name in files if os.path.exists(folder / name) and owners.get(name) != digest]


def claim_folder(
    out: Path | None, name: str, job: Any, files: Sequence[str], force: bool = False
) -> Path:
    """The folder in which `job` may write `files`. Call this before the computation.

    If `out` holds one of them from another job, refuse unless `force`. Without `out`, take the
    first of `results/<name>`, `results/<name>-2`, ... that needs no refusal.
    """
    digest = fingerprint(job)
    if out is None:
        stem = safe_name(name)
        folders = (Path("results", stem + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
        out = next(folder for folder in folders if not _foreign(folder, files, digest))
    if os.path.exists(out) and not out.is_dir():
        raise InputError(f"{out} is a file: give a folder as --out")
    if (foreign := _foreign(out, files, digest)) and not force:
        raise InputError(
            f"{out / foreign[0]} is the result of a different job: "
            "choose another --out, or add --force to replace it"
        )
    write_text(out / RECORD, json.dumps(_owners(out) | dict.fromkeys(files, digest), indent=1))
    return out


def share_owner(path: Path, name: str) -> None:
    """Record the file `name`, which was made from `path` and lies beside it, as the same job's."""
    if path.name in (owners := _owners(path.parent)):
        write_text(path.parent / RECORD, json.dumps(owners | {name: owners[path.name]}, indent=1))
