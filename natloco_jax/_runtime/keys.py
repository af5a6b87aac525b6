"""Everything that decides a compiled program, as text. What cannot be said exactly is refused."""

import contextlib
import copyreg
import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import platform
import re
import sys
import time
import types
import weakref
from pathlib import Path
from typing import Any

import jax

from .snapshots import Snapshot

_PACKAGE = __name__.partition(".")[0]
_FOLDER = Path(__file__).parents[1]
_STANDARD = os.path.dirname(os.__file__)
_LIBRARIES = (
    *("jax", "jaxlib", "numpy", "scipy"),
    *("diffrax", "equinox", "jaxtyping", "lineax", "optimistix"),
)
_STARTED = time.time() - time.thread_time()  # when the imports began, or a little later
_NO_EFFECT = re.compile("cache|_log_|logging|jax_platform")  # in the name of a setting of JAX's
_PROCESSOR = ("model name", "flags", "Features", "CPU implementer", "CPU part")
_CONTEXT = type(jax.make_user_context())
_PLAIN = {type(None), bool, int, float, complex, str, bytes}
_met: weakref.WeakValueDictionary[str, Snapshot] = weakref.WeakValueDictionary()


class Unknown(Exception):
    """A program depends on code that cannot be read."""


def key_of(*values: Any) -> str:
    """The name of the program that `values` decide."""
    text = repr((source(), _surroundings(), Fingerprint(values).parts))
    return "program-" + hashlib.sha256(text.encode()).hexdigest()[:40]


def met_snapshot(digest: str) -> Snapshot:
    """The user's function of this `digest`, if it still exists and has been in a key."""
    return _met[digest]


@functools.cache
def _machine() -> list[Any]:
    """The libraries and the processor. A home folder may be shared by machines of several kinds."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if os.access(info, os.R_OK) else []
    processor = sorted({line for line in lines if line.startswith(_PROCESSOR)})
    device = jax.local_devices()[0]
    return [
        [importlib.metadata.version(name) for name in _LIBRARIES],
        [sys.version, platform.machine(), processor or platform.node()],
        [device.platform, device.device_kind, device.client.platform_version],
    ]


def _surroundings() -> list[Any]:
    """What decides how any function is traced and compiled."""
    settings = [item for item in jax.config.values.items() if not _NO_EFFECT.search(item[0])]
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


@functools.cache
def _names_in(code: types.CodeType) -> list[str]:
    """The globals and attributes that `code` names, also in its inner functions."""
    inner = (part for part in code.co_consts if isinstance(part, types.CodeType))
    return sorted({*code.co_names, *(name for part in inner for name in _names_in(part))})


def _is_own(module: str) -> bool:
    """Whether `module` is this package's, as opposed to a library's whose version is in the key."""
    top = module.partition(".")[0]
    if top == _PACKAGE or top in _LIBRARIES:
        return top == _PACKAGE
    file = getattr(sys.modules.get(top), "__file__", None) or _STANDARD
    if top not in sys.stdlib_module_names or not file.startswith(_STANDARD):
        raise Unknown(f"code from {module} may compute anything")
    return False


def _globals_of(function: types.FunctionType) -> list[Any]:
    """The global values that a function of this package names, also as `module.name`."""
    names, found = _names_in(function.__code__), []
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, types.ModuleType):
            found.append(value)
        elif value.__name__.startswith(f"{_PACKAGE}."):
            found += [vars(value)[name] for name in names if name in vars(value)]
    if function.__globals__["__package__"] == __package__:  # Its variables are locks and caches.
        return [value for value in found if type(value) in (int, float, types.FunctionType)]
    return found


class Fingerprint:
    """`value` and all that it can reach, as the plain data `parts`.

    The package's functions and classes are followed to the values that they read now, so that what
    a script has assigned there counts too. A library's are known by name and closure, and what a
    function imports when it runs is known by its source.

    Raises:
        Unknown: at any other code.
        TypeError: at an object that does not tell its state.
    """

    def __init__(self, value: Any) -> None:
        self._numbers: dict[Any, int] = {}
        self._code: list[Any] = []
        self.parts = [self._data(value)]
        self.parts += (self._data(_contents(code)) for code in self._code)  # which grows

    def _data(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind in (tuple, list):
            return kind(map(self._data, value))
        if kind is dict:
            return {"dict": self._data(list(value.items()))}
        if kind in (set, frozenset):
            return {"set": sorted(map(repr, self._data(list(value))))}
        if kind is Snapshot:
            _met[value.digest] = value
            return {"snapshot": value.digest}
        if isinstance(value, type | types.FunctionType):
            if self._numbers.setdefault(value, len(self._code)) == len(self._code):
                self._code.append(value)
            return {"code": self._numbers[value]}
        return {"object": self._data([kind, _state(value)])}


def _contents(code: Any) -> list[Any]:
    """The name of a class or a function, and the values that it holds or reads."""
    if isinstance(code, type):
        members = list(vars(code).items()) if _is_own(code.__module__) else []
        members = [m for m in members if callable(m[1]) or not m[0].startswith(("__", "_abc_"))]
        return [code.__module__, code.__qualname__, code.__bases__, members]
    module = code.__globals__["__name__"]
    name = [module, code.__code__.co_qualname, code.__code__.co_firstlineno]
    if module.startswith(f"{__package__}.") and hasattr(code, "__wrapped__"):  # as a kernel
        return [name, code.__wrapped__]
    own = not module.startswith("namedtuple_") and _is_own(module)
    cells = [cell.cell_contents for cell in code.__closure__ or ()]
    return [name, cells, code.__defaults__, code.__kwdefaults__, own and _globals_of(code)]


def _state(value: Any) -> Any:
    """What an object holds: its fields, the function that it wraps, or what `pickle` is told."""
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, property | functools.cached_property):
        return value.fget if isinstance(value, property) else value.func
    if isinstance(value, _CONTEXT):
        return value.value
    if isinstance(value, contextlib.ContextDecorator):  # which starts anew for each call
        return [part for name, part in vars(value).items() if name != "gen"]
    if hasattr(value, "__wrapped__") and not isinstance(value, functools.partial):
        return [value.__wrapped__, [part for part in vars(value).values() if callable(part)]]
    reduce = copyreg.dispatch_table.get(type(value))
    state = reduce(value) if reduce else value.__reduce_ex__(4)
    # A compiled function tells only its name.
    return [state, _is_own(getattr(value, "__module__", "numpy"))] if type(state) is str else state
