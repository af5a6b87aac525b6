"""The census of some chunks of an atlas: as one batch, and the rest by the general search."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from ..._runtime.batch_axis import over_batch, run_each, take
from ..._runtime.derivatives import form_of
from ..._runtime.kernels import kernel_per
from ...errors import InputError
from ...gaits.batch.certify import certify_batch
from ...gaits.batch.search import Zeros, search_batch
from ...gaits.certificate.judge import Judge
from ...gaits.forces import GaitField
from ...gaits.identity import sector_of
from ...gaits.joint_limits import room
from ...gaits.search.backbones import BackboneSearch, growth_curve
from ...gaits.search.census import tendency
from ...gaits.search.search_problem import departures
from ...gaits.search.searches import search_backbones
from ...limits import MAX_SPEED_RATIO
from ...mechanics.describe.chain import Chain, two_segment
from ...mechanics.model import Model, build_model, model_of
from ...mechanics.split import is_free
from ...orbits.branches import Run
from ...orbits.cycle import Cycles
from ...orbits.floquet.stability import largest_modulus, verdicts
from ...orbits.orbit import Orbit
from ...orbits.refinement import TRUNCATION, refine
from ...tables import Columns, grouped
from ..space import Space
from .from_rest import settled_chunk
from .plan import GAIT, MEASURES, Plan

_WORTH_COMPILING = 16
Chunk = dict[str, np.ndarray]
"""The `PARTS` of a chunk. For driven gaits it is only `gaits`, with a row for each architecture."""

PARTS = ("valid", "complete", "tendency", "gaits")
"""An entry for each architecture, two for each of its modes, and a table."""


def _model_with(base: Any, values: dict[str, Any]) -> tuple[Model, Any]:
    return build_model(Space(two_segment if base is None else base).build(values))


@kernel_per("wide")
def models_of(entries: Any, count: Any, wide: bool) -> tuple[Model, Any]:
    """The model of each of the `_designs`, and whether it has a stable rest."""
    return over_batch(_model_with, wide, count, entries)


def _designs(plan: Plan, members: np.ndarray) -> Iterator[tuple[np.ndarray, Any, dict[str, Any]]]:
    """Rows of `members` with one structure: their mechanisms as a stack, and values to give those.

    A chain is built inside the program, since to do it in Python takes a fifth of its search. None
    stands for `two_segment`.
    """
    space, values, rows = plan.space, plan.values(members), np.arange(len(members))
    base = space.build({})
    if space.source is two_segment and {*values, *space.fixed} <= space.keywords.keys():
        yield rows, None, values | {k: np.full(len(rows), float(v)) for k, v in space.fixed.items()}
    elif type(base) is Chain and not values.keys() & space.keywords.keys():
        yield rows, jax.tree.map(lambda leaf: np.tile(leaf, (len(rows), 1)), base), values
    else:
        built = enumerate(map(plan.architecture, members))
        valid = {row: own for row, own in built if own is not None and own.joints == base.joints}
        for alike in grouped((form_of(own), row) for row, own in valid.items()).values():
            if len(alike) >= min(_WORTH_COMPILING, len(rows) / 2) and is_free(valid[alike[0]]):
                yield rows[alike], jax.tree.map(lambda *x: np.stack(x), *map(valid.get, alike)), {}


def _is_ordinary(model: Model) -> bool:
    """Whether a series resolves its gaits, and nothing but their energy is conserved."""
    smooth = not GaitField(model).may_kink(1)
    return smooth and (model.mechanism.mirrored or not model_of(model.mechanism).anchored)


def searchable(model: Model, speed: float) -> Any:
    """Whether a model, or each of a stack, has linear modes and has this `speed` in its range."""
    finite = np.isfinite(model.modes.frequencies).all(axis=-1)
    return finite & (speed <= MAX_SPEED_RATIO * model.speed)


def stacked_models(plan: Plan, members: np.ndarray) -> Iterator[tuple[np.ndarray, Model]]:
    """Rows of `members` that share a structure, and their models.

    Only those are given that have a smooth field, free and sprung joints, and a speed in range.
    """
    for rows, *designs in _designs(plan, members):
        models, stable = run_each(models_of, *designs)
        sound = stable & searchable(models, abs(plan.speed or 0.0))
        if isinstance(chains := models.mechanism, Chain):
            sound &= (np.minimum(chains.mass, chains.inertia) > 0).all(axis=1)
        if sound.any() and _is_ordinary(take(models, sound.argmax())):
            yield take((rows, models), sound)


def _resolved(seeds: Sequence[Orbit]) -> list[Orbit]:
    """Each seed, on as many nodes as resolve it. Most already are."""
    rough = [seed for seed in seeds if seed.problem.truncation(seed.point) > TRUNCATION]
    runs = [Run(seed.problem, seed.point, seed.problem.axis("thrust")) for seed in rough]
    finer = dict(zip(rough, refine(runs, solved=True), strict=True))
    return [finer.get(seed) or seed for seed in seeds]


def _rows(architectures: Any, modes: Any, columns: Columns) -> np.ndarray:
    """The table of gaits with these `columns` of a `Judge`."""
    rows = np.zeros(len(columns["status"]), GAIT)
    rows["architecture"], rows["mode"] = architectures, modes
    rows["certified"], rows["max_multiplier"] = columns["status"] == "ok", np.nan
    if (logarithms := columns.get("log_multipliers")) is not None:
        rows["max_multiplier"] = largest_modulus(logarithms)
        rows["stability"] = verdicts(logarithms, columns["multiplier_error"])
    for name in columns.keys() & MEASURES:
        rows[name] = columns[name]
    return rows


def _certified(plan: Plan, index: int, parent: int, seed: Orbit) -> np.ndarray:
    """The row of a gait, or none if it swings past a limit or the largest angle."""
    problem = seed.problem
    mode = int(sector_of(problem.model.modes, problem.cycle(seed.point).states, parent))
    nodes, period = departures(problem, seed.point[None], np.array([plan.speed]))
    if room(problem.model.mechanism, problem.grid, nodes, problem.model.modes.rest)[0] < 0:
        return np.zeros(0, GAIT)
    cycles = Cycles(np.zeros(1, int), problem.grid, nodes, period)
    columns = Judge(GaitField(problem.model), 1, plan.stability, width=1).assess(mode, [cycles])
    return _rows(index, mode, columns)[~(columns["joint_swing"] > plan.max_angle)]


def _tendency(plan: Plan, search: BackboneSearch) -> str:
    """What a free swing does within the largest angle, at the atlas's sign of the speed."""
    if not search.arcs:
        return ""
    curve = growth_curve(search.arcs, 0.0) * [1, 1, np.sign(plan.speed or 1.0)]
    word = tendency(curve[curve[:, 0] <= max(plan.max_angle, curve[0, 0])])
    return word if search.complete or word in ("mixed", "neutral") else ""


def _model(plan: Plan, index: int) -> Model | None:
    """None if the values make no mechanism, or one that can have no natural gait."""
    try:
        return model_of(plan.space.build(plan.values(index)))
    except InputError:
        return None


class _Tally:
    """What is known so far of the architectures with the indices `members`."""

    def __init__(self, plan: Plan, members: np.ndarray) -> None:
        self.plan, self.members, self.speed = plan, members, plan.speed or 0.0
        shape = len(members), plan.space.build({}).joints
        self.valid, self.complete = np.zeros(len(members), bool), np.zeros(shape, bool)
        self.tendency = np.full(shape, "", "<U8")
        self.gaits = [np.zeros(0, GAIT)]

    def together(self, rows: np.ndarray, models: Model) -> None:
        """Search these `rows` as one batch, and note each backbone that leaves nothing in doubt."""
        plan, joints = self.plan, self.complete.shape[1]
        modes, owners = np.divmod(np.arange(joints * len(rows)), len(rows))
        models, rows = take((models, rows), owners)
        settled, grows, zeros = search_batch(models, modes + 1, abs(self.speed), plan.max_angle)
        found = certify_batch(models, modes + 1, self.speed, zeros, plan.stability)
        settled &= _one_gait_each(zeros, found, len(rows))
        words = np.where(grows == (self.speed > 0), "grows", "dies-out")
        if found:
            entries = found["entry"]
            kept = settled[entries] & (found["joint_swing"] <= plan.max_angle)
            words[entries[kept]] = "mixed"
            table = _rows(self.members[rows[entries]], found["mode"], found)
            self.gaits.append(table[kept & found["within"]])
        self.valid[rows], self.complete[rows, modes] = True, settled
        self.tendency[rows, modes] = np.where(settled, words, "")

    def one_by_one(self) -> None:
        """Search each backbone that is not yet complete, as `families` does."""
        plan, speed, rows = self.plan, abs(self.speed), {}
        for row in np.flatnonzero(~self.complete.all(axis=1)):
            model = _model(plan, self.members[row])
            self.valid[row] = model is not None
            if model is not None and searchable(model, speed):
                for mode in np.flatnonzero(~self.complete[row]).tolist():
                    rows[BackboneSearch(model, mode + 1, speed, plan.max_angle)] = row
        owners, seeds = [], []
        for search in search_backbones(rows):
            place = rows[search], search.mode - 1
            self.complete[place], self.tendency[place] = search.complete, _tendency(plan, search)
            owners += [place] * len(search.gaits)
            seeds += search.gaits
        for (row, mode), seed in zip(owners, _resolved(seeds), strict=True):
            self.gaits.append(_certified(plan, self.members[row], mode + 1, seed))
            if self.gaits[-1]["certified"].any():
                self.tendency[row, mode] = "mixed"

    def chunk(self, number: int) -> Chunk:
        """The part of it that is the chunk with this `number`."""
        own, gaits = self.plan.members(number), np.concatenate(self.gaits)
        rows = np.isin(self.members, own)
        parts = (self.valid[rows], self.complete[rows], self.tendency[rows])
        return dict(zip(PARTS, (*parts, gaits[np.isin(gaits["architecture"], own)]), strict=True))


def _one_gait_each(zeros: Zeros, found: Columns, count: int) -> np.ndarray:
    """For so many backbones, whether each of the `zeros` has led to a certified gait of its own."""
    missing = np.bincount(zeros.entries, minlength=count).astype(float)
    if found:
        entries, swings = found["entry"], found["joint_swing"]
        missing -= np.bincount(entries, found["status"] == "ok", count)
        entries, swings = take((entries, swings), np.lexsort((swings, entries)))
        missing[entries[1:][(np.diff(entries) == 0) & (np.diff(swings) < 1e-4)]] = 1
    return missing == 0


def survey(plan: Plan, *numbers: int) -> list[Chunk]:
    """Search and certify the chunks with these `numbers`."""
    if plan.speed is None:
        return [settled_chunk(plan, number) for number in numbers]
    census = _Tally(plan, np.concatenate([plan.members(number) for number in numbers]))
    for rows, models in stacked_models(plan, census.members) if plan.batched else ():
        census.together(rows, models)
    census.one_by_one()
    return [census.chunk(number) for number in numbers]
