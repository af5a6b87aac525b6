"""What the page shows of an atlas."""

from typing import Any

import numpy as np

from ..design.atlases.atlas import WITHOUT_GAIT, Atlas, fates
from ..tables import evenly
from .packing import BUDGET, as_json, fair_share, packed_column, parameters_of

MOST_ARCHITECTURES = 70_000


def _packed(columns: dict[str, Any]) -> dict[str, Any]:
    """A multiplier keeps all of its digits, since it often lies within 1e-6 of one."""
    return {name: packed_column(own, name == "max_multiplier") for name, own in columns.items()}


def _tables(atlas: Atlas) -> dict[str, Any]:
    """One row for each architecture, and in an atlas of natural gaits one for each gait."""
    dataset, layout = atlas.dataset, atlas.dataset["status"]

    def flat(name: Any) -> np.ndarray:
        own = dataset[name].broadcast_like(layout).transpose(*layout.dims, ...).to_numpy()
        return own.reshape(layout.size, *own.shape[layout.ndim :])

    axes = [{"name": name, "values": packed_column(flat(name))} for name in atlas.axes]
    columns, gaits = {}, {}
    if not atlas.driven:
        # What an architecture does if it has no natural gait. Empty if that is not known.
        instead = np.array([WITHOUT_GAIT.get(fate, "") for fate in fates(atlas).flat], object)
        columns = {"instead": instead, "families": flat("found").sum(axis=1)}
        found = np.nonzero(np.isfinite(flat("period")))
        gaits = {"architecture": found[0], "mode": found[1] + 1, "rank": found[2] + 1}
    for name, variable in dataset.data_vars.items():
        if "rank" in variable.dims:
            gaits[str(name)] = flat(name)[found]
        elif variable.dims == layout.dims:
            columns[str(name)] = flat(name)
        elif name == "tendency" and (variable != "").any():
            columns |= {f"swing of mode {m}": own for m, own in enumerate(flat(name).T, 1)}
    grid = layout.dims == tuple(atlas.axes)
    return {"axes": axes, "grid": grid, "columns": _packed(columns), "found": _packed(gaits)}


def atlas_view(atlas: Atlas) -> dict[str, Any]:
    """The page's data, with as many of the architectures as fit."""
    most, total, sizes = MOST_ARCHITECTURES, atlas["status"].size, atlas.dataset["status"].sizes
    while True:
        side = max(fair_share(sizes.values(), most, np.prod), 1)  # The longest are thinned first.
        shown = Atlas(atlas.dataset.isel({name: evenly(sizes[name], side) for name in sizes}))
        count, tables = shown["status"].size, _tables(shown)
        if (size := len(as_json(tables))) <= BUDGET or count == 1:
            break
        most = int(0.95 * count * BUDGET / size)
    stored = (atlas.dataset.get(name, np.zeros(0)) for name in ("parameter", "parameter_value"))
    parameters = parameters_of(zip(*map(np.asarray, stored), strict=True))
    return tables | {"kind": "atlas", "total": total, "parameters": parameters}
