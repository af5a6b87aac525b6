"""The rows of a dense cycle that a series cannot give, from integrations instead."""

import functools

import numpy as np

from ...orbits.floquet.variational import linearised_return
from ...orbits.integration import integrate_blocks
from ...orbits.spectral import Grid
from ...tables import Columns
from ..forces import GaitField
from .returns import inspect_samples


def _newton_step(found: Columns, twist: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """The size of the change to the first state that would close a scaled `miss`, and its slip.

    `found` is the linearised return. The slip along the cycle is what the period would take up.
    """
    basis, image = found["basis"], twist[:, None] * found["image"]
    miss = (twist * miss)[..., None]
    matrix = np.eye(basis.shape[-1]) - basis.mT @ image  # It may be singular, or NaN.
    step = np.linalg.pinv(np.nan_to_num(matrix), rcond=0.0) @ basis.mT @ miss
    slip = found["trivial"][..., :1].mT @ (miss + image @ step)
    return np.maximum(np.abs(basis @ step).max(axis=(1, 2)), np.abs(slip[:, 0, 0]))


def inspect_dense(
    dynamics: GaitField,
    grid: Grid,
    nodes: np.ndarray,
    scalars: np.ndarray,
    span: np.ndarray,
    size: np.ndarray,
) -> Columns:
    """The returns over a signed `span`, and what stands in for the defect and the truncation.

    That is the farthest that any of the `nodes` lies from the integration of the first.
    """
    scale, rest = dynamics.model.scale, dynamics.model.origin(0.0)
    ordered = np.where(span[:, None, None] < 0, grid.reversed(nodes), nodes)
    path = rest + np.concatenate([ordered, nodes[:, :1] * grid.twist], axis=1)
    kernel = functools.partial(inspect_samples, dynamics)
    found = integrate_blocks(kernel, 1, path, scalars, span, size)
    found["truncation"] = (found["astray"] / scale).max(axis=1) / size
    if not dynamics.autonomous:
        return found
    # As a rate, on the scale at which the row's tolerance is that of a return.
    found["rhs_defect"] = 20 * np.pi * found["astray"].max(axis=1) / np.abs(scalars[:, 0])
    kernel = functools.partial(linearised_return, dynamics, np.float64(1e-9))
    sound = np.where(np.isnan(found["state_return"]), np.nan, size)
    linear = integrate_blocks(kernel, 1, path[:, 0], scalars, 0 * span, span, sound)
    step = _newton_step(linear, grid.twist * np.ones(len(scale)), found["miss"] / scale)
    return found | {"error_estimate": step / size + found["truncation"]}
