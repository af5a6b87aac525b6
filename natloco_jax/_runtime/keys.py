"""Everything that decides a compiled program, as text. What cannot be said exactly is refused."""

import dataclasses
import enum
import functools
import hashlib
import importlib.metadata
import os
import platform
import sys
import time
import types
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .snapshots import Snapshot

_PACKAGE = __name__.partition(".")[0]
_FOLDER = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "diffrax", "equinox", "lineax", "optimistix")
_STARTED = time.time() - time.thread_time()  # when the imports began, or a little later
_NO_EFFECT = ("cache", "_log_", "logging", "jax_platform")  # in the name of a setting of JAX's
_PROCESSOR = ("model name", "flags", "Features", "CPU implementer", "CPU part")
_PLAIN = (type(None), bool, int, float, str, bytes)


class Unknown(Exception):
    """A program's code cannot be known without tracing it."""


def digest(*parts: Any) -> str:
    """A name for `parts`, whose `repr` must be exact."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


@functools.cache
def _machine() -> list[Any]:
    """The libraries and the processor. A home folder may be shared by machines of several kinds."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    processor = sorted({line for line in lines if line.startswith(_PROCESSOR)})
    device = jax.local_devices()[0]
    return [
        [importlib.metadata.version(name) for name in _LIBRARIES],
        [sys.version, platform.machine(), processor or platform.node()],
        [device.platform, device.device_kind, device.client.platform_version],
    ]


def surroundings() -> list[Any]:
    """What decides how any function is traced and compiled."""
    settings = [
        item
        for item in jax.config.values.items()
        if not any(word in item[0] for word in _NO_EFFECT)
    ]
    variables = [item for item in os.environ.items() if item[0].startswith(("EQX_", "XLA_FLAGS"))]
    return [_machine(), sorted(settings), sorted(variables)]


@functools.cache
def _source_as_imported() -> tuple[list[Path], str]:
    files = sorted(_FOLDER.rglob("*.py"))
    return files, hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def source() -> str:
    """A digest of this package's code, unless what is on disk may not be what was imported."""
    files, text = _source_as_imported()
    if not files or any(_STARTED < file.stat().st_mtime <= time.time() for file in files):
        raise Unknown("the package was edited after this process began")
    return text


def _is_patch(value: Any) -> bool:
    """Whether `value` is a function that is neither this package's nor an installed library's."""
    if type(value) is property:
        value = value.fget
    elif type(value).__module__.startswith("equinox"):  # which wraps each method
        value = getattr(value, "method", None)
    if type(value) is not types.FunctionType:
        return False
    home = (value.__module__ or "").partition(".")[0]
    installed = "-packages" in value.__code__.co_filename or home in sys.stdlib_module_names
    return not installed and home not in (_PACKAGE, *_LIBRARIES)


def constants() -> dict[str, str]:
    """The numbers of this package's imported modules, which a script may have assigned to.

    Raises:
        Unknown: if it has put a function of its own into one of them, or into one of their classes.
    """
    found = {}
    for name, module in sys.modules.copy().items():
        if name.startswith(f"{_PACKAGE}.") and name != __name__:
            for label, value in vars(module).copy().items():
                if type(value) in (bool, int, float):
                    found[f"{name}.{label}"] = repr(value)
                elif isinstance(value, type) and value.__module__ == name:
                    if any(map(_is_patch, list(vars(value).values()))):
                        raise Unknown(f"{name}.{label} is patched")
                elif type(value) is types.FunctionType and _is_patch(value):
                    raise Unknown(f"{name}.{label} is patched")
    return found


def _own_name(thing: Any) -> str:
    """The name of a class or a function at the top of one of this package's modules."""
    module, name = getattr(thing, "__module__", None) or "", getattr(thing, "__qualname__", "")
    named = getattr(sys.modules.get(module), name, None)
    if module.partition(".")[0] != _PACKAGE or not (
        named is thing or getattr(named, "__wrapped__", None) is thing
    ):
        raise Unknown(f"{thing} is not this package's own")
    return f"{module}.{name}"


def describe(value: Any, snapshots: dict[str, Snapshot]) -> Any:
    """`value` as plain data, exactly. The users' functions in it are added to `snapshots`."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind is Snapshot:
        snapshots[value.digest] = value
        return {"snapshot": value.digest}
    if isinstance(value, np.generic):
        return {value.dtype.str: value.tobytes()}
    if isinstance(value, type | types.FunctionType):
        return {"code": _own_name(value)}
    if isinstance(value, enum.Enum):
        return {_own_name(kind): value.name}
    if kind is dict:
        parts = list(value.items())
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    elif isinstance(value, tuple | list):
        parts = list(value)
    else:
        raise Unknown(f"a {kind} has no exact description")
    name = kind.__name__ if kind in (dict, tuple, list) else _own_name(kind)
    return {name: [describe(part, snapshots) for part in parts]}
