"""Study files: an atlas or an optimisation, as TOML."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ..design.atlases import plan
from ..design.goals import FROM_REST, Goal, OptimisationStudy
from ..design.optimisation import MAX_STEPS
from ..design.solve import OUTPUTS
from ..design.space import FREQUENCY, Source, Space, checked_bounds, spelled
from ..driven.at_frequency.drive import checked_frequencies
from ..driven.solve_driven import DRIVEN_OUTPUTS, WALK_OUTPUTS
from ..errors import InputError
from ..gaits.search.census import check_max_angle
from ..mechanics.describe.chain import BUILT_IN, two_segment
from ..mechanics.forces.ideal import check_natural
from ..mechanics.mechanism import Mechanism, check_names
from .files import PathLike, located, named_path
from .mechanism_file import GALLERY, load_mechanism
from .toml_text import Table, read_toml

VERSION = 2
MAX_TRACKED = 200

_SENSES = ("minimize", "maximize", "minimise", "maximise")
_AIMS = {"target": float, "aim": _SENSES, "at_least": float, "at_most": float}
_OBJECTIVE = {"output": str, "by": list[str], **_AIMS, "weight": float}


def _source(top: Table, folder: Path) -> Source:
    name = top.typed("mechanism", str)
    if (word := name.strip().lower()) in BUILT_IN:
        return two_segment if word == "2seg" else load_mechanism(word)
    path = named_path(folder, name)
    with located(top.where("mechanism")):
        return load_mechanism(path if path.is_file() else GALLERY.get(word, path))


def _fixed(top: Table, known: Collection[str]) -> dict[str, float]:
    """The values under [fixed], by the `known` names."""
    values = {}
    for given, table in top.entries("fixed"):
        (key,), name = table, spelled(given, known)
        name = name if name in known else spelled(name.replace("-", "_"), known)
        if name in values:
            raise table.error(key, "is given twice, in two spellings: remove one")
        values[name] = table.typed(key, float)
    return values


def _spelled(names: list[str], space: Space) -> list[str]:
    return [spelled(name, [*space.values, FREQUENCY]) for name in names]


def _varied(top: Table, space: Space, **more: Any) -> dict[str, Table]:
    """The [[vary]] table of each varied parameter. It may have `more` keys, of these kinds."""
    varied = {}
    for table in top.tables("vary"):
        table.check(parameter=list[str], min=float, max=float, factor=float, **more)
        for name in _spelled(table["parameter"], space):
            if name in varied:
                raise table.error("parameter", f"names {name} a second time: remove one")
            varied[name] = table
    if not varied:
        raise InputError(f"{top.file} varies nothing: add a [[vary]] with parameter, min and max")
    return varied


def _ends(table: Table, name: str, space: Space, frequencies: list[float]) -> tuple[float, float]:
    """The range of a parameter that may be varied. A driven study has `frequencies`."""
    with located(table.where("parameter")):
        space.check([name], driven=bool(frequencies))
        check_natural(space.build({}), [] if frequencies else [name])
    if "factor" not in table:
        if (low := table["min"]) >= (high := table["max"]):
            raise table.error("max", f"is {high:g}: give more than min, which is {low:g}")
        return low, high
    value = float(frequencies[0] if frequencies and name == FREQUENCY else space.values[name])
    if "min" in table or "max" in table or not value:
        raise table.error("factor", f"scales {name} = {value:g}: give only min and max instead")
    if not 1 < (factor := table["factor"]) <= 1e12:
        raise table.error("factor", f"is {factor:g}: give a number over 1, and up to 1e12")
    return min(value / factor, value * factor), max(value / factor, value * factor)


def _atlas(top: Table, space: Space, max_angle: float) -> plan.Plan:
    sizes, chunks = range(1, plan.MAX_ARCHITECTURES + 1), range(1, plan.MAX_CHUNK + 1)
    kinds = dict(samples=sizes, seed=range(2**53 + 1), stability=bool, chunk=chunks)
    own = top.table("atlas").check(speed=float, frequency=float, **kinds)
    varied = _varied(top, space, count=sizes[1:], scale=("linear", "log"))
    swept = FREQUENCY in varied and FREQUENCY not in space.values
    driven = "frequency" in own or swept or space.build({}).hybrid
    speed, frequency = own.get("speed") if driven else own["speed"], own.get("frequency")
    if (count := len(varied)) > plan.MAX_AXES:
        raise InputError(f"{top.file} varies {count} parameters: the limit is {plan.MAX_AXES}")
    ends, grid = {}, "samples" not in own
    logarithmic = [name for name, table in varied.items() if table.get("scale") == "log"]
    for name, table in varied.items():
        low, high = _ends(table, name, space, [frequency or 0.0] * driven)
        if name in logarithmic and low <= 0:
            raise table.error("scale", f"is log, but {name} goes down to {low:g}: raise min")
        if not grid and "count" in table:
            raise table.error("count", "makes a grid: remove it, or remove atlas.samples")
        ends[name] = np.log([low, high]) if name in logarithmic else np.array([low, high])
    if grid:
        if "seed" in own:
            raise own.error("seed", "is for a random sample: add samples, or remove it")
        counts = {name: table["count"] for name, table in varied.items()}
        with located(top.tables("vary")[-1].where("count")):
            plan.check_size(math.prod(counts.values()))
        axes = {name: np.linspace(ends[name][0], ends[name][1], n) for name, n in counts.items()}
    else:
        axes = plan.sampled(ends, own["samples"], own.get("seed", 0))
    axes |= {name: np.exp(axes[name]) for name in logarithmic}
    stability, chunk = own.get("stability", True), own.get("chunk", plan.CHUNK)
    with located(own.where("frequency" if driven else "speed")):
        return plan.Plan(space, axes, grid, speed, max_angle, stability, chunk, frequency)


def _subject(table: Table, robot: Mechanism) -> tuple[str, list[float]]:
    """The family of a goal, with its speeds or its frequencies."""
    if robot.hybrid:  # Its steadiest gait, whose frequency is not held.
        table.check(*_OBJECTIVE)
        return FROM_REST, [1.0]
    if "frequency" in table:
        if natural := [key for key in ("family", "speed") if key in table]:
            mend = "remove it, for a frequency means the gait from rest"
            raise table.error(natural[0], f"is for a natural gait: {mend}")
        frequencies = table["frequency"]
        with located(table.where("frequency")):
            return FROM_REST, checked_frequencies(robot, frequencies).tolist()
    family, speeds = table["family"].strip().upper(), table["speed"]
    if not speeds or 0 in speeds:
        raise table.error("speed", "must list speeds that are not zero")
    if family == FROM_REST:
        raise table.error("family", "is empty: name one, such as IP-1")
    return family, speeds


def _goal(table: Table, space: Space) -> Goal:
    table.check(family=str, speed=list[float], frequency=list[float], **_OBJECTIVE)
    family, speeds = _subject(table, robot := space.build({}))
    driven = family == FROM_REST
    if table.keys().isdisjoint(_OBJECTIVE):
        return Goal(family, tuple(speeds))
    known = WALK_OUTPUTS if robot.hybrid else DRIVEN_OUTPUTS if driven else OUTPUTS
    output, by = table.typed("output", known), _spelled(table.get("by", []), space)
    with located(table.where("by")):
        check_names(by, [*robot.parameters, *[FREQUENCY] * driven])
        check_natural(robot, [] if driven else by)
    if table.keys().isdisjoint(_AIMS):
        raise table.error("output", f"has no aim: add one of {', '.join(_AIMS)}")
    target, aim, low, high = map(table.get, _AIMS)
    if target is not None and aim:
        raise table.error("aim", "contradicts target: remove one")
    if low is not None and high is not None and low >= high:
        raise table.error("at_most", f"is {high:g}: give more than at_least, or use target")
    if (weight := table.get("weight", 1.0)) <= 0:
        raise table.error("weight", f"is {weight:g}: give a positive number")
    sense = (1 if aim.startswith("min") else -1) if aim else 0
    return Goal(family, tuple(speeds), output, tuple(by), target, sense, low, high, weight)


def _optimisation(top: Table, space: Space, max_angle: float) -> OptimisationStudy:
    own = top.table("optimize").check(max_steps=range(1, MAX_STEPS + 1))
    bounds, goals = {}, [_goal(table, space) for table in top.tables("goal")]
    frequencies = [f for goal in goals if goal.family == FROM_REST for f in goal.speeds]
    for table in top.tables("goal") if frequencies else ():
        if "speed" in table:
            raise table.error("speed", "is for a natural gait, and other goals have a frequency")
    for name, table in _varied(top, space).items():
        bounds[name] = _ends(table, name, space, frequencies)
        with located(table.where("min")):
            checked_bounds(space, {name: bounds[name]}, frequencies)
    if not any(goal.output for goal in goals):
        raise InputError(f"{top.file} has no aim: add [[goal]] with family, speed, output, target")
    study = OptimisationStudy(space, bounds, goals, own.get("max_steps", 100), max_angle)
    if (count := len(study.tracked)) > MAX_TRACKED:
        raise InputError(f"{top.file} tracks {count} gaits: the limit is {MAX_TRACKED}")
    return study


def read_study(path: PathLike, mechanism: Source | None = None) -> plan.Plan | OptimisationStudy:
    """The study in a TOML file, checked. A `mechanism` stands in for the file's own."""
    top = read_toml(path)
    top.check_version(VERSION)
    if "body" in top or "two_segment" in top or "model" in top:
        raise InputError(f'{path} is a mechanism: name it in a study file, as mechanism = "..."')
    top.check("version", "mechanism", "fixed", "vary", "atlas", "optimize", "goal", max_angle=float)
    if ("atlas" in top) == ("goal" in top or "optimize" in top):
        raise InputError(f"{path} needs either an [atlas] table or [[goal]] tables, and not both")
    source = _source(top, Path(path).parent) if mechanism is None else mechanism
    with located(top.where("mechanism")):
        known = Space(source).values
    space = Space(source, _fixed(top, known))
    with located(top.where("fixed")):
        space.check([])
        space.build({})
    max_angle = top.get("max_angle", 2.0)
    with located(top.where("max_angle")):
        check_max_angle(max_angle)
    return (_atlas if "atlas" in top else _optimisation)(top, space, max_angle)
