"""Float64 arrays that are NumPy on the host and JAX under a transformation.

Host code stays in NumPy because every eager JAX operation compiles a program of its own.
"""

import abc
import copy
import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, dataclass_transform

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError


def require_float64() -> None:
    """Refuse to run if JAX was switched back to float32 after this package was imported."""
    if not jax.enable_x64.value:
        raise InputError(
            "JAX is in float32 mode, which cannot resolve a gait: "
            "call jax.config.update('jax_enable_x64', True), or work inside jax.enable_x64(True)"
        )


def is_traced(tree: Any) -> bool:
    """Whether any leaf of `tree` is being traced by `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is traced, and `numpy` otherwise."""
    plain = all(type(value) is np.ndarray for value in values)  # the usual case, and a quick test
    return np if plain or not is_traced(values) else jnp


def _has_units(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_units, value))
    return any(hasattr(type(value), name) for name in ("unit", "units", "in_units"))


def as_real(value: Any, name: str = "a value") -> Any:
    """`value` as a float64 array. Units and imaginary parts are refused, not dropped."""
    require_float64()
    if _has_units(value):
        raise InputError(f"{name} has units: give plain numbers, all in one consistent system")
    xp = namespace(value)
    try:
        array = xp.asarray(value)
        if array.dtype.kind != "c":
            return array.astype(np.float64) if array.dtype != np.float64 else array
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {value!r:.60}: give real numbers")


def as_whole(value: Any, name: str, low: int, high: int) -> int:
    """A whole number from `low` to `high`, or an `InputError` about `name`."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        raise InputError(f"{name} is {value!r}: give a whole number from {low} to {high:,}")
    return int(value)


def as_number(value: Any, name: str) -> Any:
    """`value` as one float64 number, which must be finite unless it is traced."""
    number = as_real(value, name)
    if number.ndim:
        raise InputError(
            f"{name} is an array of shape {number.shape}: give one number, and use jax.vmap or "
            "an atlas for several"
        )
    if not is_traced(number) and not np.isfinite(number):
        raise InputError(f"{name} is {value}: give a finite number")
    return number


def as_positive(value: Any, name: str, unit: str = "") -> Any:
    """`as_number`, above zero. A message asks for it in this `unit`."""
    if not is_traced(number := as_number(value, name)) and number <= 0:
        raise InputError(f"{name} is {number:g}: give a positive one{unit and ', in '}{unit}")
    return number


def as_list(values: Any, name: str, most: int) -> Any:
    """`values` as a new vector of 1 to `most` numbers, which must be finite unless traced."""
    vector = namespace(values).array(as_real(values, f"the list of {name}"), ndmin=1)
    if vector.ndim != 1 or not 1 <= len(vector) <= most:
        raise InputError(f"give a flat list of 1 to {most:,} {name}, not shape {vector.shape}")
    for value in () if is_traced(vector) else vector[~np.isfinite(vector)]:
        raise InputError(f"one of the {name} is {value}: give finite numbers")
    return vector


def as_pair(value: Any) -> tuple[float, float]:
    """The two numbers of a (low, high), or NaNs if `value` is no such thing."""
    try:
        low, high = map(float, () if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return np.nan, np.nan
    return low, high


def replaced(module: Any, **fields: Any) -> Any:
    """A copy of a frozen `module` with other `fields`, which does not run its constructor."""
    changed = copy.copy(module)
    vars(changed).update(fields)
    return changed


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, eqx.field))
class Record(abc.ABC):  # noqa: B024
    """A frozen dataclass that is a pytree, for use in host loops.

    An Equinox module builds a new pytree at each look-up of a method, which would take a sixth of
    a sweep.
    """

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
