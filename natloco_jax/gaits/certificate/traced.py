"""The certificate of one cycle, inside a compiled program."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...errors import InputError
from ...orbits.cycle import Cycle
from ...orbits.implicit import STATUSES
from ...orbits.spectral import Grid
from ..forces import GaitField
from .judge import rows_of
from .measurements import inspect_nodes
from .returns import inspect_return
from .rows import Check, passes, tabulated


class Solved(eqx.Module):
    """What the results of all traceable solves have. `SolvedGait` says what each field means."""

    _: dataclasses.KW_ONLY
    period: Array
    stride: Array
    joint_ptp: Array
    joint_swing: Array
    displacement: Array
    mean_speed: Array
    cycle: Cycle
    code: Array
    multipliers: Any = None
    max_multiplier: Any = None
    separation: Any = None
    error: Any = None
    start: Any = None
    certificate: Any = None

    @property
    def ok(self) -> Array:
        """Whether the gait was reached and resolved."""
        return self.code == 0

    @property
    def status(self: Any) -> Any:
        """`ok`; `lost` if the family ends on the way; `unresolved` if it needs more `samples`."""
        return np.array(STATUSES, dtype=object)[np.asarray(self.code, int)]

    @property
    def certified(self: Any) -> Array:
        """Whether every row of the certificate passes."""
        if self.certificate is None:
            raise InputError("there is no certificate: call solve_family with certify=True")
        return functools.reduce(jnp.logical_and, (row.passed for row in self.certificate.values()))


def alone(program: Any, blocks: Any, *arguments: Any) -> dict[str, Array]:
    """A program of the certificate on one cycle, or on none if `blocks` is zero."""
    found = program(blocks, *(jnp.asarray(argument)[None, None] for argument in arguments))
    return {name: out[(0,) * min(out.ndim, 2)] for name, out in found.items()}


def certificate_of(
    dynamics: GaitField, mode: Any, grid: Grid, nodes: Array, scalars: Array, sound: Array
) -> dict[str, Check]:
    """Each row, for `nodes` that depart from rest. A cycle that is not `sound` fails unseen."""
    if grid.dense:
        raise InputError(
            "this gait meets a kink, so it is certified on the host: leave out certify"
        )
    dynamics, nodes, scalars = jax.lax.stop_gradient((dynamics, nodes, scalars))
    found = measured(dynamics, mode, grid, nodes, scalars[0], 1)
    span = jnp.where(found.get("expanding", False), -grid.span, grid.span)
    program = functools.partial(inspect_return, dynamics)
    found |= alone(program, 1, found["ends"], scalars, span * sound, found["size"])
    return checks(dynamics, found, sound)


def measured(
    dynamics: GaitField, mode: Any, grid: Grid, nodes: Array, period: Array, blocks: Any
) -> dict[str, Array]:
    """What is read off the `nodes`, and the states at the two `ends` of their span."""
    model, picks = dynamics.model, np.zeros(3, int) if dynamics.autonomous else None
    program = functools.partial(inspect_nodes, model, grid, dynamics.autonomous, mode, picks)
    ends = model.origin(0.0) + jnp.stack([nodes[0], nodes[0] * grid.twist])
    return alone(program, blocks, nodes, period) | {"ends": ends}


def checks(dynamics: GaitField, found: Any, sound: Any = True) -> dict[str, Check]:
    """Each row, from what was `found` on the nodes and by `inspect_return`."""
    rows = rows_of(dynamics)
    values, tolerances = tabulated(rows, dynamics.model, found)
    values = jnp.where(sound & found["reached"], values, jnp.nan)
    passed = passes(rows, values, tolerances)
    return dict(zip(rows, map(Check, values, tolerances, passed), strict=True))
