"""The census of one chunk of an atlas, by the search and the certificate that `families` uses."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..gaits.certificate.judge import Cycles, assess, blank_columns
from ..gaits.forces import GaitField
from ..gaits.joint_limits import room
from ..gaits.search.backbones import Backbone, Probe, Search, run_searches
from ..gaits.search.exchange import tendency
from ..gaits.search.growth import growth_curve
from ..gaits.search.names import sector_of
from ..gaits.sweep.anchors import departures
from ..limits import MAX_SPEED_RATIO
from ..mechanics.model import Model, model_of
from ..orbits.branches import Run
from ..orbits.floquet.stability import largest_modulus, verdicts
from ..orbits.orbit import Orbit
from ..orbits.refinement import TAIL, refine
from .atlas_from_rest import settled_chunk
from .plan import MEASURES, Plan

Chunk = dict[str, np.ndarray]
"""The `PARTS` of a chunk. For driven gaits it is only `gaits`, with a row for each architecture."""

PARTS = ("valid", "complete", "tendency", "gaits")
"""An entry for each architecture, two for each of its modes, and a table."""

GAIT = np.dtype(
    [
        ("architecture", "<i8"),
        ("mode", "<i8"),
        *((name, "<f8") for name in MEASURES),
        ("stability", "<U8"),
        ("certified", "?"),
    ]
)


def _resolved(seeds: Sequence[Orbit]) -> list[Orbit]:
    """Each seed, on as many nodes as resolve it. Most already are."""
    rough = [seed for seed in seeds if seed.problem.tail(seed.point) > TAIL]
    runs = [Run(seed.problem, seed.point, seed.problem.axis("thrust")) for seed in rough]
    finer = dict(zip(rough, refine(runs, solved=True), strict=True))
    return [finer.get(seed) or seed for seed in seeds]


def _certified(plan: Plan, index: int, parent: int, seed: Orbit) -> tuple[object, ...] | None:
    """The row of a gait, or None if it swings past a limit or the largest angle."""
    problem, mode = seed.problem, sector_of(seed, parent)
    nodes, period = departures(problem, seed.point[None], np.array([plan.speed]))
    if room(problem.model.mechanism, problem.grid, nodes, problem.model.modes.rest)[0] < 0:
        return None
    cycles = Cycles(np.zeros(1, int), problem.grid, nodes, period)
    dynamics = GaitField(problem.model)
    columns = blank_columns(dynamics, 1)
    assess(dynamics, mode, [cycles], columns, stability=plan.stability, width=1)
    if columns["joint_swing"][0] > plan.max_angle:
        return None
    logarithms = columns["log_multipliers"]
    columns["max_multiplier"] = largest_modulus(logarithms)
    verdict = verdicts(logarithms, columns["multiplier_error"])[0]
    measures = (columns[name][0] for name in MEASURES)
    return (index, mode, *measures, verdict, columns["status"][0] == "ok")


def _tendency(plan: Plan, search: Search, backbone: Backbone) -> str:
    """Within the largest angle, and at the atlas's sign of the speed."""
    if not search.stretches:
        return ""
    curve = growth_curve(search.stretches, 0.0)
    curve = curve[curve[:, 0] <= max(plan.max_angle, curve[0, 0])] * [
        1,
        1,
        np.sign(plan.speed or 1.0),
    ]
    word = tendency(dataclasses.replace(backbone, curve=curve))
    return word if backbone.complete or word in ("mixed", "neutral") else ""


def _searchable(model: Model, speed: float) -> bool:
    return bool(
        np.isfinite(model.modes.frequencies).all() and speed <= MAX_SPEED_RATIO * model.speed
    )


def _model(plan: Plan, index: int) -> Model | None:
    """None if the values make no mechanism, or one that can have no natural gait."""
    mechanism = plan.architecture(index)
    try:
        return None if mechanism is None else model_of(mechanism)
    except InputError:
        return None


def survey(plan: Plan, number: int) -> Chunk:
    """Search and certify the chunk with this `number`."""
    if plan.speed is None:
        return settled_chunk(plan, number)
    members, speed = plan.members(number), abs(plan.speed)
    modes = range(1, plan.space.build({}).joints + 1)
    models = {index: model for index in members if (model := _model(plan, index)) is not None}
    lanes = [
        (i, mode) for i, model in models.items() if _searchable(model, speed) for mode in modes
    ]
    searched = run_searches([Probe(models[i], k, [speed]) for i, k in lanes], plan.max_angle)

    complete = np.zeros((len(members), len(modes)), bool)
    words = np.full(complete.shape, "", "<U8")
    owners, seeds = [], []
    for (index, mode), (search,) in zip(lanes, searched, strict=True):
        backbone, own = search.report()
        complete[index - members.start, mode - 1] = backbone.complete
        words[index - members.start, mode - 1] = _tendency(plan, search, backbone)
        owners += [(index, mode)] * len(own)
        seeds += own
    rows = [_certified(plan, *o, seed) for o, seed in zip(owners, _resolved(seeds), strict=True)]
    for (index, mode), row in zip(owners, rows, strict=True):
        if row and row[-1]:
            words[index - members.start, mode - 1] = "mixed"
    return {
        "valid": np.array([index in models for index in members]),
        "complete": complete,
        "tendency": words,
        "gaits": np.array([row for row in rows if row], GAIT),
    }
