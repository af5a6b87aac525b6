"""The atlases that are timed: ours, the same job for a peer, and each peer's settings for it.

The release's process imports this module too, so it uses only public names.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import natloco_jax as nl

from .peers import auto_atlas, heyoka_atlas
from .peers.auto_program import Settings as Mesh
from .peers.backbones import AtlasJob, Gaits
from .peers.problem import ChainSpec
from .workloads import START_SPEED, Workload

_MAX_ANGLE = 2.0
_RANGES = {
    "2SEG": {"epsilon": (0.55, 0.9), "gamma": (0.1, 5.0)},
    "3SEG": {"body1.inertia": (0.39, 0.45), "body2.k2": (0.4, 1.2)},
}
SETTINGS: dict[tuple[str, str], Any] = {
    ("heyoka", "2SEG"): heyoka_atlas.Settings(spacing=0.08, gait_step=1e-7),
    ("heyoka", "3SEG"): heyoka_atlas.Settings(spacing=0.1, gait_step=1e-7),
    ("AUTO-07p", "2SEG"): auto_atlas.Settings(0.15, Mesh(4, 4, 1e-3), Mesh(10, 5, 1e-7)),
    ("AUTO-07p", "3SEG"): auto_atlas.Settings(0.15, Mesh(8, 4, 1e-3), Mesh(30, 5, 1e-7)),
}


def mechanism_of(workload: Workload) -> str:
    """`2SEG` or `3SEG`."""
    return "3SEG" if "3SEG" in workload.name else "2SEG"


def _axes(workload: Workload) -> dict[str, np.ndarray]:
    ranges, side = _RANGES[mechanism_of(workload)], round(workload.size**0.5)
    return {name: np.linspace(*ends, side) for name, ends in ranges.items()}


def _starts_as_it_must(found: nl.Atlas) -> bool:
    """Whether small swings of a 2SEG grow, by their closed form, wherever it has one gait."""
    table = found.to_pandas()
    epsilon, gamma, lone = table["epsilon"], table["gamma"], table["count"] == 1
    grows = (1 - epsilon) * (gamma + epsilon) < gamma * epsilon**2
    return bool(lone.any() and grows[lone].all())


def atlas_run(workload: Workload) -> Callable[[], dict[str, Any]]:
    """A grid over the ranges of the experiments' study, with certificates and multipliers."""
    two = mechanism_of(workload) == "2SEG"
    source = nl.two_segment if two else nl.three_segment()

    def run() -> dict[str, Any]:
        found = nl.atlas(source, _axes(workload), START_SPEED, max_angle=_MAX_ANGLE)
        count, certified = found["status"].size, found["certified"]
        chains = np.nonzero(certified.reshape(count, -1))[0]
        gaits = Gaits(chains, found["period"][certified], found["max_multiplier"][certified])

        def check() -> bool:
            return not found.failed and (not two or _starts_as_it_must(found))

        return {"count": count, "check": check, "gaits": gaits}

    return run


def atlas_job(workload: Workload) -> AtlasJob:
    """The same atlas, in plain numbers."""
    axes, base = _axes(workload), nl.three_segment()
    grid = (dict(zip(axes, own, strict=True)) for own in itertools.product(*axes.values()))
    two = mechanism_of(workload) == "2SEG"
    chains = (nl.two_segment(**own) if two else base.with_parameters(own) for own in grid)
    return AtlasJob(tuple(map(ChainSpec.of, chains)), START_SPEED, _MAX_ANGLE)
