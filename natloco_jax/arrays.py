"""Float64 arrays that are NumPy on the host and JAX under a transformation.

Host code stays in NumPy because every eager JAX operation compiles a program of its own.
"""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .errors import InputError


def require_float64() -> None:
    """Refuse to run if JAX was switched back to float32 after this package was imported."""
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "JAX is in float32 mode, which cannot resolve a gait: "
            "call jax.config.update('jax_enable_x64', True)"
        )


def is_traced(tree: Any) -> bool:
    """Whether any leaf of `tree` is being traced by `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is traced, and `numpy` otherwise."""
    return jnp if is_traced(values) else np


def as_real(value: Any) -> Any:
    """`value` as a float64 array."""
    require_float64()
    return namespace(value).asarray(value, dtype=np.float64)


class Record(eqx.Module):
    """A pytree with plain methods, for use in host loops.

    Equinox builds a new pytree at each look-up of a method, which would take a sixth of a sweep.
    """

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__
