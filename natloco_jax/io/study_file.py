"""Study files: an atlas or an optimisation, as TOML."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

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
from ..mechanics.mechanism import check_names
from .files import PathLike, located, named_path
from .mechanism_file import GALLERY, load_mechanism
from .toml_text import Table, read_toml

VERSION = 2
MAX_TRACKED = 200

_AIMS = ("target", "aim", "at_least", "at_most")


def _source(top: Table, folder: Path) -> Source:
    name = top.text("mechanism")
    if (word := name.strip().lower()) in BUILT_IN:
        return two_segment if word == "2seg" else load_mechanism(word)
    path = named_path(folder, name)
    with located(top.where("mechanism")):
        return load_mechanism(path if path.is_file() else GALLERY.get(word, path))


def _fixed(
    outer: Table, heading: str, known: Collection[str], prefix: str = ""
) -> dict[str, float]:
    """The values under a `heading`. TOML reads `body1.mass = 6` as a table within a table."""
    values: dict[str, float] = {}
    for name, table in outer.entries(heading):
        (key,) = table
        if isinstance(table.value(key), dict) and not prefix:
            own = _fixed(table, key, known, f"{name.strip()}.")
        else:
            name = spelled(prefix + name.strip(), known)
            name = name if name in known else spelled(name.replace("-", "_"), known)
            own = {name: table.number(key)}
        if own.keys() & values.keys():
            raise table.error(key, "is given twice, in two spellings: remove one")
        values |= own
    return values


def _whole(table: Table, key: str, low: int, high: int, *default: int) -> int:
    value = table.integer(key, *default)
    if not low <= value <= high:
        raise table.error(key, f"is {value}: give a whole number from {low} to {high:,}")
    return value


def _choice(table: Table, key: str, choices: tuple[str, ...], *default: str) -> str:
    word = table.text(key, *default).strip().lower()
    if word not in choices:
        raise table.error(key, f"is {word!r:.60}: choose from {', '.join(choices)}")
    return word


def _names(table: Table, key: str, space: Space, *default: list[str]) -> list[str]:
    known = [*space.values, FREQUENCY]
    return [spelled(name, known) for name in table.texts(key, *default)]


def _ranges(
    top: Table, space: Space, frequencies: Sequence[float], *keys: str
) -> dict[str, tuple[Table, float, float]]:
    """Each varied parameter, with its table and its range. A driven study has `frequencies`."""
    ranges, values = {}, space.values | dict(zip([FREQUENCY], frequencies, strict=False))
    for table in top.tables("vary"):
        table.allow("parameter", "min", "max", "factor", *keys)
        for name in _names(table, "parameter", space):
            with located(table.where("parameter")):
                space.check([name], driven=bool(frequencies))
                check_natural(space.build({}), [] if frequencies else [name])
            if name in ranges:
                raise table.error("parameter", f"names {name} a second time: remove one")
            ranges[name] = (table, *_ends(table, name, float(values[name])))
    if not ranges:
        raise InputError(f"{top.file} varies nothing: add a [[vary]] with parameter, min and max")
    return ranges


def _ends(table: Table, name: str, value: float) -> tuple[float, float]:
    if "factor" not in table:
        low, high = table.number("min"), table.number("max")
        if low >= high:
            raise table.error("max", f"is {high:g}: give more than min, which is {low:g}")
        return low, high
    factor = table.number("factor")
    if "min" in table or "max" in table or not value:
        raise table.error("factor", f"scales {name} = {value:g}: give only min and max instead")
    if not 1 < factor <= 1e12:
        raise table.error("factor", f"is {factor:g}: give a number over 1, and up to 1e12")
    return min(value / factor, value * factor), max(value / factor, value * factor)


def _atlas(top: Table, space: Space, max_angle: float) -> plan.Plan:
    own = top.table("atlas")
    own.allow("speed", "frequency", "samples", "seed", "stability", "chunk")
    swept = any(FREQUENCY in _names(table, "parameter", space, []) for table in top.tables("vary"))
    driven = "frequency" in own or (swept and FREQUENCY not in space.values)
    driven |= space.build({}).hybrid
    speed = own.number("speed", None) if driven else own.number("speed")
    frequency, grid = own.number("frequency", None), "samples" not in own
    ranges = _ranges(top, space, [frequency or 0.0] * driven, "count", "scale")
    if len(ranges) > plan.MAX_AXES:
        raise InputError(
            f"{top.file} varies {len(ranges)} parameters: the limit is {plan.MAX_AXES}"
        )
    ends, logarithmic = {}, {}
    for name, (table, low, high) in ranges.items():
        logarithmic[name] = _choice(table, "scale", ("linear", "log"), "linear") == "log"
        if logarithmic[name] and low <= 0:
            raise table.error("scale", f"is log, but {name} goes down to {low:g}: raise min")
        if not grid and "count" in table:
            raise table.error("count", "makes a grid: remove it, or remove atlas.samples")
        ends[name] = np.log([low, high]) if logarithmic[name] else np.array([low, high])
    if grid:
        if "seed" in own:
            raise own.error("seed", "is for a random sample: add samples, or remove it")
        counts = {k: _whole(t, "count", 2, plan.MAX_ARCHITECTURES) for k, (t, *_) in ranges.items()}
        with located(top.tables("vary")[-1].where("count")):
            plan.check_size(math.prod(counts.values()))
        axes = {name: np.linspace(ends[name][0], ends[name][1], n) for name, n in counts.items()}
    else:
        samples = _whole(own, "samples", 1, plan.MAX_ARCHITECTURES)
        axes = plan.sampled(ends, samples, _whole(own, "seed", 0, 2**53, 0))
    axes = {name: np.exp(axis) if logarithmic[name] else axis for name, axis in axes.items()}
    stability = own.boolean("stability", True)
    chunk = _whole(own, "chunk", 1, plan.MAX_CHUNK, plan.CHUNK)
    with located(own.where("frequency" if driven else "speed")):
        return plan.Plan(space, axes, grid, speed, max_angle, stability, chunk, frequency)


def _subject(table: Table, space: Space) -> tuple[str, list[float]]:
    """The family of a goal, with its speeds or its frequencies."""
    if space.build({}).hybrid:  # Its steadiest gait, whose frequency is not held.
        table.allow("output", "by", *_AIMS, "weight")
        return FROM_REST, [1.0]
    if "frequency" in table:
        if natural := [key for key in ("family", "speed") if key in table]:
            mend = "remove it, for a frequency means the gait from rest"
            raise table.error(natural[0], f"is for a natural gait: {mend}")
        frequencies = table.numbers("frequency")
        with located(table.where("frequency")):
            return FROM_REST, checked_frequencies(space.build({}), frequencies).tolist()
    family, speeds = table.text("family").strip().upper(), table.numbers("speed")
    if not speeds or 0 in speeds:
        raise table.error("speed", "must list speeds that are not zero")
    if family == FROM_REST:
        raise table.error("family", "is empty: name one, such as IP-1")
    return family, speeds


def _goal(table: Table, space: Space) -> Goal:
    table.allow("family", "speed", "frequency", "output", "by", *_AIMS, "weight")
    family, speeds = _subject(table, space)
    driven = family == FROM_REST
    if not any(key in table for key in ("output", "by", "weight", *_AIMS)):
        return Goal(family, tuple(speeds))
    known = DRIVEN_OUTPUTS if driven else OUTPUTS
    output = _choice(table, "output", WALK_OUTPUTS if space.build({}).hybrid else known)
    by = _names(table, "by", space, [])
    with located(table.where("by")):
        check_names(by, [*space.build({}).parameters, *[FREQUENCY] * driven])
        check_natural(space.build({}), [] if driven else by)
    if not any(key in table for key in _AIMS):
        raise table.error("output", f"has no aim: add one of {', '.join(_AIMS)}")
    if "target" in table and "aim" in table:
        raise table.error("aim", "contradicts target: remove one")
    aims = ("minimize", "maximize", "minimise", "maximise")
    sense = (1 if _choice(table, "aim", aims).startswith("min") else -1) if "aim" in table else 0
    target, low, high = (table.number(key, None) for key in ("target", "at_least", "at_most"))
    if low is not None and high is not None and low >= high:
        raise table.error("at_most", f"is {high:g}: give more than at_least, or use target")
    if (weight := table.number("weight", 1.0)) <= 0:
        raise table.error("weight", f"is {weight:g}: give a positive number")
    return Goal(family, tuple(speeds), output, tuple(by), target, sense, low, high, weight)


def _optimisation(top: Table, space: Space, max_angle: float) -> OptimisationStudy:
    own = top.table("optimize")
    own.allow("max_steps")
    bounds, goals = {}, [_goal(table, space) for table in top.tables("goal")]
    frequencies = [f for goal in goals if goal.family == FROM_REST for f in goal.speeds]
    for table in top.tables("goal") if frequencies else ():
        if "speed" in table:
            raise table.error("speed", "is for a natural gait, and other goals have a frequency")
    for name, (table, low, high) in _ranges(top, space, frequencies).items():
        bounds[name] = (low, high)
        with located(table.where("min")):
            checked_bounds(space, {name: (low, high)}, frequencies)
    if not any(goal.output for goal in goals):
        raise InputError(
            f"{top.file} has no aim: add a [[goal]] with family, speed, output, target"
        )
    steps = _whole(own, "max_steps", 1, MAX_STEPS, 100)
    study = OptimisationStudy(space, bounds, goals, steps, max_angle)
    if len(study.tracked) > MAX_TRACKED:
        raise InputError(
            f"{top.file} tracks {len(study.tracked)} gaits: the limit is {MAX_TRACKED}"
        )
    return study


def read_study(path: PathLike, mechanism: Source | None = None) -> plan.Plan | OptimisationStudy:
    """The study in a TOML file, checked. A `mechanism` stands in for the file's own."""
    top = read_toml(path)
    top.check_version(VERSION)
    if "body" in top or "two_segment" in top or "model" in top:
        raise InputError(f'{path} is a mechanism: name it in a study file, as mechanism = "..."')
    top.allow("version", "mechanism", "max_angle", "fixed", "vary", "atlas", "optimize", "goal")
    if ("atlas" in top) == ("goal" in top or "optimize" in top):
        raise InputError(f"{path} needs either an [atlas] table or [[goal]] tables, and not both")
    source = _source(top, Path(path).parent) if mechanism is None else mechanism
    with located(top.where("mechanism")):
        known = Space(source).values
    space = Space(source, _fixed(top, "fixed", known))
    with located(top.where("fixed")):
        space.check([])
        space.build({})
    max_angle = top.number("max_angle", 2.0)
    with located(top.where("max_angle")):
        check_max_angle(max_angle)
    return (_atlas if "atlas" in top else _optimisation)(top, space, max_angle)
