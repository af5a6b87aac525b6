"""A `gaits.nc` that holds driven gaits, as docs/files.md describes it."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..driven.at_speed.torque import Drive, drive_of
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..driven.motor_problem import OwnMotors
from ..errors import InputError
from ..gaits.certificate.rows import Certificate
from ..gaits.forces import Force
from ..gaits.gait import BaseGait, Gait
from ..mechanics.forces.losses import ViscousLoss
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import scales_of
from ..orbits.cycle import Cycle, drift_of
from ..orbits.floquet.stability import Stability
from .gaits_format import decode, encode
from .netcdf import Damage, require
from .stored_mechanism import mechanism_dataset

KIND = "driven"
VERSION = 2

_PLAIN = (str, int, float, bool)


def _prefixed(dataset: xr.Dataset, prefix: str) -> xr.Dataset:
    named = dataset.rename({n: f"{prefix}{n}" for n in {*dataset.variables, *dataset.dims}})
    named.attrs = {prefix + name: value for name, value in dataset.attrs.items()}
    return named


def _part(dataset: xr.Dataset, prefix: str) -> xr.Dataset:
    """The inverse of `_prefixed`, from a dataset that holds more."""
    own = dataset.drop_vars([n for n in dataset.variables if not str(n).startswith(prefix)])
    own = own.rename({name: str(name)[len(prefix) :] for name in {*own.variables, *own.dims}})
    own.attrs = {k[len(prefix) :]: v for k, v in dataset.attrs.items() if k.startswith(prefix)}
    return own


def _padded(rows: Sequence[Any]) -> np.ndarray:
    """A table of `rows`, filled with NaN after any that is short or None."""
    rows = [() if row is None else row for row in rows]
    width = max(map(len, rows), default=0)
    return np.array([np.append(row, np.full(width - len(row), np.nan)) for row in rows])


def encode_gaits(gaits: Sequence[BaseGait]) -> xr.Dataset:
    """Gaits of one class, along the dimension `gait`."""
    if not gaits:
        return xr.Dataset()
    variables: dict[str, Any] = {}
    for field in dataclasses.fields(gaits[0]):
        values = [getattr(gait, field.name) for gait in gaits]
        if field.type in _PLAIN:
            variables[field.name] = "gait", np.array(values, field.type)
        elif field.type is np.ndarray:
            variables[field.name] = ("gait", f"{field.name}_entry"), _padded(values)
    variables["cycle_rows"] = "gait", [len(g.cycle.states) if g.cycle else 0 for g in gaits]
    if cycles := [gait.cycle.states for gait in gaits if gait.cycle]:
        variables["cycle"] = ("sample", "cycle_state"), np.concatenate(cycles)
        drifts = _padded([gait.cycle and drift_of(gait.cycle) for gait in gaits])
        variables["drift"] = ("gait", "cycle_state"), drifts
        checks = [None if gait.certificate is None else gait.certificate.rows for gait in gaits]
        variables["check"] = "check", list(next(filter(None, checks)))
        for i, name in enumerate(("certificate_value", "certificate_tolerance")):
            rows = [own and [check[i] for check in own.values()] for own in checks]
            variables[name] = ("gait", "check"), _padded(rows)
    if any(judged := [gait.stability for gait in gaits]):
        logarithms = _padded([own and own.log_multipliers for own in judged])
        errors = _padded([own and (own.trivial_error, own.error) for own in judged])
        variables["multiplier_log_modulus"] = ("gait", "multiplier"), logarithms.real
        variables["multiplier_angle"] = ("gait", "multiplier"), logarithms.imag
        variables["trivial_error"], variables["multiplier_error"] = (("gait", e) for e in errors.T)
    return xr.Dataset(variables)


def decode_gaits(dataset: xr.Dataset, kind: type[BaseGait]) -> list[dict[str, Any]]:
    """The attributes of each gait that `encode_gaits` stored."""
    if "gait" not in dataset.dims:
        return []
    fields: dict[str, Any] = {f.name: f.type for f in dataclasses.fields(kind)}
    plain = [name for name, own in fields.items() if own in _PLAIN]
    require(dataset, dict.fromkeys((*plain, "cycle_rows"), ("gait",)))
    stored = {str(name): variable.values for name, variable in dataset.variables.items()}
    ends = np.cumsum(stored["cycle_rows"])
    if stored["cycle_rows"].min() < 0 or ends[-1] != dataset.sizes.get("sample", 0):
        raise Damage("a cycle lies outside the table of cycles")
    gaits = []
    for i, (end, rows) in enumerate(zip(ends, stored["cycle_rows"], strict=True)):
        own = {name: fields[name](stored[name][i]) for name in plain}
        own |= {name: stored[name][i] for name in fields if fields[name] is np.ndarray}
        if rows:
            drift = stored["drift"][i] if "drift" in stored and stored["drift"][i].any() else None
            own["cycle"] = Cycle(stored["cycle"][end - rows : end], own["period"], drift)
            checks = stored["certificate_value"][i], stored["certificate_tolerance"][i]
            own["certificate"] = Certificate.from_arrays(*checks, list(map(str, stored["check"])))
        if "multiplier_error" in stored and np.isfinite(error := stored["multiplier_error"][i]):
            logarithms = stored["multiplier_log_modulus"][i] + 1j * stored["multiplier_angle"][i]
            errors = float(stored["trivial_error"][i]), float(error)
            own["stability"] = Stability(logarithms[~np.isnan(logarithms)], *errors)
        gaits.append(own)
    return gaits


def curves_in(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """The `curves` of a stored result."""
    return {str(name): own.values for name, own in _part(dataset, "curve_").variables.items()}


def encode_driven(result: DrivenGaits) -> xr.Dataset:
    """The dataset of `result`, with the natural gaits that it started from."""
    parts = [mechanism_dataset(result.mechanism), _prefixed(encode_gaits(result.gaits), "driven_")]
    parts.append(_prefixed(encode_gaits([g.parent for g in result if g.parent]), "parent_"))
    if result.parents is not None:
        search, cycles = encode(result.parents)
        if cycles:
            search["cycle"] = ("sample", "state"), np.concatenate(cycles)
        parts.append(_prefixed(search, "natural_"))
    dataset = xr.merge(parts, combine_attrs="no_conflicts")
    torque = np.nan if result.torque is None else result.torque
    dataset.attrs |= {"torque": torque, "remarks": "\n".join(result.remarks)}
    dataset["has_parent"] = "driven_gait", np.array([g.parent is not None for g in result], bool)
    if result.frequencies is not None:
        dataset["frequencies"] = "asked", result.frequencies
    for name, column in result.curves.items():
        dataset[f"curve_{name}"] = "curve_step", column
    if isinstance(force := result.gaits[0]._force if result.gaits else None, Drive):
        dataset.attrs["joint"] = int(force.joints.argmax()) + 1
        dataset.attrs["own_waveform"] = int(not force.sinusoidal)
        if isinstance(force.loss, ViscousLoss):
            values = force.loss.values
            dataset["damping"] = "velocity", [values[f"c{i + 1}"] for i in range(len(values))]
    return dataset


def _from_version_1(dataset: xr.Dataset, mechanism: Mechanism) -> xr.Dataset:
    """Version 1 has no shares of starts, and its cost is for the distance along the first body."""
    cost, work, stride = (dataset[f"driven_{n}"] for n in ("cost_of_transport", "work", "stride"))
    with np.errstate(all="ignore"):
        new = cost * abs(dataset["driven_mean_speed"]) * dataset["driven_period"] / stride
        if np.isinf(cost).any():  # That distance was zero, so the mass cannot be read off the cost.
            with contextlib.suppress(InputError):
                new = new.fillna(work / (scales_of(mechanism, 1.0).mass * stride))
    return dataset.assign(driven_cost_of_transport=new, driven_share=np.nan * work)


def decode_driven(
    dataset: xr.Dataset, mechanism: Mechanism, damping: Any, waveform: Any
) -> DrivenGaits:
    """The result that `encode_driven` stored. `damping` and `waveform` are any code that it had."""
    require(dataset, {"has_parent": ["driven_gait"]}, ["torque", "remarks"])
    if dataset.attrs["format_version"] < 2 and "driven_work" in dataset:
        dataset = _from_version_1(dataset, mechanism)
    force: Force | None = None
    damping = dataset["damping"].values if "damping" in dataset else damping
    frequencies = dataset["frequencies"].values if "frequencies" in dataset else None
    if frequencies is not None:
        force = OwnMotors()
    elif damping is not None and bool(waveform) == dataset.attrs.get("own_waveform"):
        damping = damping if callable(damping) or np.any(damping) else None
        force = drive_of(mechanism, damping, int(dataset.attrs["joint"]), waveform)
    natural = decode_gaits(_part(dataset, "parent_"), Gait)
    driven = decode_gaits(_part(dataset, "driven_"), DrivenGait)
    parents = (Gait(mechanism=mechanism, **own) for own in natural)
    for own, has in zip(driven, dataset["has_parent"].values, strict=True):
        own["parent"] = next(parents) if has else None
    gaits = tuple(DrivenGait(mechanism=mechanism, _force=force, **own) for own in driven)
    search: Any = _part(dataset, "natural_")
    search = decode(search, mechanism) if search.attrs else None
    remarks = tuple(str(dataset.attrs["remarks"]).splitlines())
    torque = None if np.isnan(dataset.attrs["torque"]) else float(dataset.attrs["torque"])
    return DrivenGaits(mechanism, gaits, torque, search, frequencies, curves_in(dataset), remarks)
