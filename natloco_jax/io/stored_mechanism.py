"""A mechanism inside a result file: always its numbers, and never its code."""

from __future__ import annotations

import json
import re
from typing import TYPE_CHECKING, Any, NoReturn

import equinox as eqx
import numpy as np

from ..controllers.law import Law
from ..errors import InputError
from ..mechanics.describe.chain import BODY_ARRAYS, Chain
from ..mechanics.describe.robot import Robot
from ..mechanics.forces.equipped import Equipped, equip
from ..mechanics.forces.losses import JointFriction, PointDrag, ViscousLoss
from ..mechanics.forces.motors import Motor, listed
from ..mechanics.mechanism import Mechanism
from ..walking.walker import Walker
from .files import located
from .mechanism_file import mechanism_from_table, mechanism_text
from .netcdf import Damage, require, stored
from .toml_text import parse_toml

if TYPE_CHECKING:
    import xarray as xr

_ATTRIBUTES = ("mechanism", "robot", "equipment", "code", "tied_joints")


def _viscous(c: float | None = None, **each: float) -> ViscousLoss:
    return ViscousLoss([each[f"c{i + 1}"] for i in range(len(each))] if c is None else c)


_PARTS: dict[str, Any] = {law.kind: law for law in (JointFriction, PointDrag, Law)}
_PARTS |= {"motor": lambda **values: Motor(**listed(values)), ViscousLoss.kind: _viscous}


def _parts_of(mechanism: Mechanism) -> list[dict[str, Any]]:
    """The `kind`, the place and the numbers of each part. One with code has only its kind."""
    parts = []
    for part in mechanism.parts if isinstance(mechanism, Equipped) else ():
        has_code = isinstance(part, Motor) and part.waveform
        own: dict[str, Any] = {"kind": "motor with code" if has_code else part.kind}
        if own["kind"] in _PARTS:
            own |= {key: int(getattr(part, key)) for key in ("joint", "body") if hasattr(part, key)}
            own |= {key: float(value) for key, value in part.values.items()}
            own |= {key: table.tolist() for key, table in getattr(part, "tables", {}).items()}
        parts.append(own)
    return parts


def _has_code(parts: list[dict[str, Any]]) -> bool:
    """Whether some of these `parts` were functions."""
    return any(part["kind"] not in _PARTS for part in parts)


def _read_parts(text: str) -> list[dict[str, Any]]:
    """The parts in their JSON `text`."""
    try:
        return [part | {"kind": str(part["kind"])} for part in json.loads(text)]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise Damage("its equipment is not a list of parts") from None


def _with_parts(mechanism: Mechanism, parts: list[dict[str, Any]]) -> Mechanism:
    """A `mechanism`, equipped with `parts` that have no code."""
    try:
        built = [_PARTS[p["kind"]](**{k: v for k, v in p.items() if k != "kind"}) for p in parts]
    except (TypeError, KeyError):
        raise Damage("a part of its equipment has the wrong keys") from None
    return equip(mechanism, *built) if built else mechanism


def _needs_code(*_: Any, **__: Any) -> NoReturn:
    cause = "this result's mechanism was written in Python, and a file holds no code"
    calls = "load(path, mechanism=...) or verify(path, mechanism=...)"
    raise InputError(f"{cause}: add --mechanism file.py:NAME, or in Python give it to {calls}")


class StoredMechanism(Mechanism):
    """Stands in for a mechanism written in Python, so that its results can be read and drawn."""

    values: dict[str, Any]
    attributes: tuple[tuple[str, str], ...] = eqx.field(static=True)
    # Each of these replaces a property of `Mechanism`, which only a field with a default can.
    state_names: tuple[str, ...] = eqx.field(static=True, default=())
    joints: int = eqx.field(static=True, default=0)
    free_joints: tuple[int, ...] = eqx.field(static=True, default=())
    carrier_names: tuple[str, ...] = eqx.field(static=True, default=())
    mirrored: bool = eqx.field(static=True, default=False)

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.values)

    with_parameters = rest = potential = mass_matrix = _needs_code
    body_velocity = shape_rates = acceleration = outline = _needs_code


def description(mechanism: Mechanism) -> dict[str, str]:
    """The attributes that say what a mechanism is, beside its parameters and its states."""
    if isinstance(mechanism, StoredMechanism):
        return dict(mechanism.attributes)
    bare = getattr(mechanism, "bare", mechanism)
    tied = [str(joint + 1) for joint in range(bare.joints) if joint not in bare.free_joints]
    robot = mechanism_text(bare) if type(bare) in (Robot, Walker) else ""
    kind = "chain" if type(bare) is Chain else "robot" if robot else "python"
    equipment = json.dumps(parts) if (parts := _parts_of(mechanism)) else ""
    texts = kind, robot, equipment, mechanism.code, " ".join(tied)
    return {name: text for name, text in zip(_ATTRIBUTES, texts, strict=True) if text}


def mechanism_dataset(mechanism: Mechanism) -> xr.Dataset:
    """The variables and attributes that describe `mechanism`."""
    import xarray as xr  # A job needs only `description` before its search.

    parameters, bare = mechanism.parameters, getattr(mechanism, "bare", mechanism)
    names = {"parameter": np.array(list(parameters), str), "state": list(mechanism.state_names)}
    dataset = xr.Dataset(coords=names, attrs={**description(mechanism), "joints": mechanism.joints})
    dataset["parameter_value"] = "parameter", np.array(list(parameters.values()), float)
    if type(bare) is Chain and bare.pairs:
        dataset["coupling_joints"] = ("coupling", "end"), np.array(bare.pairs)
    return dataset


def _chain(dataset: xr.Dataset, values: dict[str, Any]) -> Chain:
    """The chain whose parameters are among `values`, where those of each array lie in order."""

    def array(part: str, key: str) -> list[float]:
        return [v for name, v in values.items() if re.fullmatch(rf"{part}\d+\.{key}", name)]

    arrays = {key: array("body", key) for key in BODY_ARRAYS}
    pairs = dataset["coupling_joints"].values.tolist() if "coupling_joints" in dataset else []
    if len({len(arrays[key]) + (key in ("length", "k2", "k4")) for key in arrays}) > 1:
        raise Damage("its parameters are not those of a chain")
    return Chain(**arrays, coupling=array("coupling", "k"), pairs=pairs)


def _at(mechanism: Mechanism, values: dict[str, Any]) -> Mechanism:
    own = mechanism.parameters
    changed = {name: value for name, value in values.items() if own.get(name) != value}
    return mechanism.with_parameters(changed) if changed else mechanism


def _rebuilt(dataset: xr.Dataset, values: dict[str, Any], parts: Any, file: str) -> Mechanism:
    """A chain or a robot with its equipment, from the file alone."""
    if dataset.attrs["mechanism"] == "chain":
        with located(file):
            bare: Robot = _chain(dataset, values)
    else:
        require(dataset, {}, ["robot"])
        bare = mechanism_from_table(parse_toml(str(dataset.attrs["robot"]), f"the robot in {file}"))
    own = {name: values[name] for name in bare.layout.names() if name in values}
    with located(file):
        return _at(_with_parts(_at(bare, own), parts), values)


def mechanism_from(dataset: xr.Dataset, file: str, code: Mechanism | None = None) -> Mechanism:
    """The mechanism that `dataset` describes: `code`, if given, at the stored parameters."""
    names = tuple(map(str, stored(dataset, "state", "state")))
    keys, numbers = (stored(dataset, n, "parameter") for n in ("parameter", "parameter_value"))
    values = {str(name): float(value) for name, value in zip(keys, numbers, strict=True)}
    require(dataset, {}, ["mechanism", "joints"])
    said = {name: str(dataset.attrs[name]) for name in _ATTRIBUTES if name in dataset.attrs}
    parts = _read_parts(said.get("equipment", "[]"))
    if code is None and said["mechanism"] in ("chain", "robot") and not _has_code(parts):
        rebuilt = _rebuilt(dataset, values, parts, file)
        if rebuilt.state_names != names:
            raise Damage(f"its states are not those of its {said['mechanism']}")
        return rebuilt
    if code is None:
        n, tied = int(dataset.attrs["joints"]), said.get("tied_joints", "").split()
        free = tuple(joint for joint in range(n) if str(joint + 1) not in tied)
        carriers = names[n : len(names) - len(free)]
        return StoredMechanism(values, tuple(said.items()), names, n, free, carriers)
    # A job may have added motors and ready laws of loss to the mechanism that it was given.
    added = parts[len(_parts_of(code)) :]
    if isinstance(code, Mechanism) and code.state_names == names and not _has_code(added):
        code = _with_parts(code, added)
        if code.parameters.keys() == values.keys():
            return _at(code, values)
    more = ", with its loss functions and any of its motors" if _has_code(parts) else ""
    wanted = f"the states {', '.join(names)} and the parameters {', '.join(values) or 'none'}{more}"
    raise InputError(f"{file} is of another mechanism: give the one with {wanted}")
