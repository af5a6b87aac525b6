"""Mechanism files: a chain in version 1, any robot in version 2, and more kinds in 3."""

import itertools
import os
import re
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from ..mechanics.describe.chain import BODY_ARRAYS, BUILT_IN, Chain, two_segment
from ..mechanics.describe.layout import NUMBERS, PAIRS, Tables, keys_of
from ..mechanics.describe.robot import Robot
from ..mechanics.forces.equipped import Equipped
from ..mechanics.mechanism import Mechanism
from ..walking.walker import Walker
from .files import PathLike, located, named_path, read_text, write_text
from .toml_text import Table, read_toml

VERSION = 3
_SINCE_THREE = re.compile(r"\.(coulomb\w*|slip|backward|phase2|max_\w+)$|^gravity")

GALLERY = {path.stem: path for path in sorted(Path(__file__).with_name("gallery").glob("*.toml"))}
"""The file of each built-in robot."""

_PART = re.compile(rf"\b({'|'.join(NUMBERS)})(\d+)(?:\.(\w+))?")
_LINKS = {"parent": int, "body": int, "joint": int, "joints": list[int]}
_GROUND = ("gravity", "slope", "friction")
_MODELS = (".urdf", ".xacro", ".xml", ".mjcf")
_AS_ROBOT = "or write version = 2 at the top, for a robot that needs no spring"


def load_mechanism(source: PathLike) -> Robot:
    """Read a mechanism from a file, or take a built-in one.

    No Python file is ever run, though xacro evaluates the expressions in a xacro file. For a model
    file, the logger `natloco_jax` prints what was taken, assumed and left out.

    Args:
        source: the path of a TOML, URDF, xacro or MJCF file, or a built-in name: `2seg`, `3seg`,
            `twistcar`, `rotor-twistcar`, `trailer`, `sleigh`, `snake`, `swimmer` or `compass`.

    Returns:
        The `Chain` or `Robot`, in the file's own units, which may be any consistent ones.

    Example:
        >>> import natloco_jax as nl
        >>> nl.load_mechanism("2seg").joints
        1
        >>> path = nl.save_mechanism(nl.two_segment(k4=5.0), "robot.toml")
        >>> float(nl.load_mechanism(path).parameters["body2.k4"])
        5.0
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"give a built-in name or a file's path, not {type(source).__name__}")
    if isinstance(source, str) and source.lower() in BUILT_IN:
        return BUILT_IN[source.lower()]()
    if isinstance(source, str) and source.lower() in GALLERY and not os.path.isfile(source):
        source = GALLERY[source.lower()]
    if re.search(r"\.py(:\w*)?$", os.fspath(source), re.IGNORECASE):
        cause = f"{os.fspath(source)!r} is Python code, which is run only from the command line"
        mend = "name it there as file.py:NAME, after --mechanism for a study or a result"
        raise InputError(f"{cause}: {mend}. In Python, import it")
    if not os.path.lexists(source):
        near = f" (did you mean {source}.toml?)" if os.path.isfile(f"{source}.toml") else ""
        cause = f"{os.fspath(source)!r} is neither a file nor a built-in mechanism{near}"
        raise InputError(f"{cause}: give a TOML file, or one of {', '.join([*BUILT_IN, *GALLERY])}")
    # A pipe can be read only once, so only a regular file is told by its content.
    tagged = Path(source).suffix.lower() in _MODELS
    if tagged or (os.path.isfile(source) and read_text(source).lstrip().startswith("<")):
        tables = _model_tables(Path(source))
        with located(Path(source)):
            return Robot(**tables)
    return mechanism_from_table(read_toml(source), Path(source).parent)


def _is_chain(top: Table, bodies: list[Table]) -> bool:
    """Whether a file is of version 1, or has no version and says only what a chain can."""
    keys = [key for key in top if key not in ("version", "body", "coupling")]
    for body in bodies:
        keys += [key for key in body if key not in BODY_ARRAYS]
        keys += ["a point as com"] * isinstance(body.get("com"), list)
    if keys and top.get("version") == 1:
        raise top.error("version", f"is 1, but {keys[0]} belongs to a robot: write version = 2")
    return not keys and top.get("version", 1) == 1


def _two_segment(top: Table) -> Chain:
    """The short form of the paper's 2SEG."""
    if {*top} - {"version", "two_segment"}:
        raise top.error("two_segment", "is a whole mechanism: remove it, or the other tables")
    short = top.table("two_segment").check(epsilon=float, gamma=float, k2=float, k4=float)
    with located(short.where()):
        return two_segment(**short)


def _chain_arrays(bodies: list[Table], couplings: list[Table]) -> dict[str, Any]:
    """The arguments of `Chain`."""
    if "length" in bodies[-1]:
        raise bodies[-1].error("length", "leads to no joint: remove it, or add the next [[body]]")
    if springs := [key for key in ("k2", "k4") if key in bodies[0]]:
        raise bodies[0].error(springs[0], "has no joint to act on: move it to the next body")
    if unsprung := [body for body in bodies[1:] if "k2" not in body]:
        raise unsprung[0].error("k2", f"is missing: add a line k2 = ..., {_AS_ROBOT}")
    arrays = {key: [body[key] for body in bodies] for key in ("mass", "inertia", "com")}
    arrays["length"] = [body["length"] for body in bodies[:-1]]
    arrays |= {key: [body.get(key, 0.0) for body in bodies[1:]] for key in ("k2", "k4")}
    arrays["coupling"] = [coupling["k"] for coupling in couplings]
    return arrays | {"pairs": [coupling["joints"] for coupling in couplings]}


def _command(table: Table, folder: Path | None) -> dict[str, Any]:
    """A motor's command that is a table of lists, or that names a file of samples."""
    if folder and isinstance(table.get("table"), str):
        from .recording_file import motor_table

        file = named_path(folder, table.check("table")["table"])
        return {"table": motor_table(file, f"motor{table.place[1]}")}
    return {name: table.typed(name, list[float]) for name in table}


def _part(kind: str, table: Table, folder: Path | None) -> Table:
    """One part, with each value converted to the type that its key takes."""
    for key in ("version", "model", "wheel", *_GROUND):
        if key in table:
            raise table.error(key, "is under a heading: move it to the top of the file")
    for key, value in table.check(*keys_of(kind)).items():
        command = kind == "motor" and key in ("angle", "torque", "phase")
        listed = (command or key in PAIRS) and isinstance(value, list)
        if (kind, key) == ("body", "joint"):
            table[key] = table.typed(key, str).strip().lower()
        elif command and isinstance(value, dict):
            table[key] = _command(table.table(key), folder)
        else:
            table[key] = table.typed(key, list[float] if listed else _LINKS.get(key, float))
    return table


def _model_tables(path: Path) -> Tables:
    from .model_files.model import tables_from_model

    return tables_from_model(path)


def _named_model(top: Table, folder: Path) -> Tables:
    path = named_path(folder, top.typed("model", str))
    if not path.is_file():
        mend = "give its path from this file's folder"
        raise top.error("model", f"names {str(path)!r}, which is no file: {mend}")
    with located(top.where("model")):
        return _model_tables(path)


def mechanism_from_table(top: Table, folder: Path | None = None) -> Robot:
    """The chain or the robot in a file's top table. Without its `folder`, it may name no model."""
    top.check_version(VERSION)
    top.check("version", *NUMBERS, *_GROUND, "two_segment", *(["model"] if folder else []))
    if "two_segment" in top:
        return _two_segment(top)
    own = {kind: [_part(kind, table, folder) for table in top.tables(kind)] for kind in NUMBERS}
    model = _named_model(top, folder) if folder and "model" in top else {}
    if not model and not own["body"]:
        mend = "give each under a heading [[body]], with its mass, inertia and com"
        raise InputError(f'{top.file} has no body: {mend}, or name a model = "robot.urdf"')
    tables = {kind: [*model.get(kind, []), *map(dict, parts)] for kind, parts in own.items()}
    # The file's bodies amend the model's in order, and any further ones are new.
    pairs = itertools.zip_longest(model.get("body", []), own["body"], fillvalue=dict[str, Any]())
    tables["body"] = [base | part for base, part in pairs]
    if not model and "wheel" not in top:
        del tables["wheel"]
    arrays = _chain_arrays(own["body"], own["coupling"]) if _is_chain(top, own["body"]) else None
    ground = {key: top.typed(key, float) for key in _GROUND if key in top}
    feet = tables.pop("foot")
    for key in ("wheel", "drag", "motor") if feet else ground.keys() & {"friction"}:
        if not feet or tables.pop(key, []):
            robot = "a robot with feet" if feet else "a robot without feet"
            raise top.error(key, f"is not for {robot}: remove it")
    try:
        if feet:
            return Walker(**tables, **{"gravity": None} | ground, foot=feet)  # type: ignore[arg-type]
        return Chain(**arrays) if arrays and not ground else Robot(**tables, **ground)
    except InputError as error:
        where = top.where("model")
        if named := _PART.search(str(error)):
            kind = named[1]
            number = int(named[2]) - (0 if kind == "body" else len(model.get(kind, [])))
            if 1 <= number <= len(own[kind]):
                where = top.where(kind, number, named[3] or "")
        other = f", {_AS_ROBOT}" if "stable rest" in str(error) else ""
        raise InputError(f"{where}: {error}{other}") from None


def _tables_text(tables: Tables) -> str:
    """A robot's `tables` as TOML, at full precision."""
    blocks = ["wheel = []\n"] if tables.get("wheel") == [] else []
    blocks += [f"{key} = {tables.pop(key)}\n" for key in _GROUND if key in tables]
    for kind, parts in tables.items():
        for part in parts:
            lines = (
                f"{key} = {value}\n" if isinstance(value, list) else tomli_w.dumps({key: value})
                for key, value in part.items()
            )
            blocks.append(f"[[{kind}]]\n{''.join(lines)}")
    return "\n".join(blocks)


def mechanism_text(mechanism: Mechanism) -> str:
    """The mechanism file of a chain or a robot, at full precision, in the oldest version."""
    if isinstance(mechanism, Chain):  # Version 1 has no wheel table, and names every spring.
        first, *links = (tables := mechanism.tables)["body"]
        links = [link | {key: link.get(key, 0.0) for key in ("k2", "k4")} for link in links]
        parts = {"body": [first, *links], "coupling": tables["coupling"]}
        return f"version = 1\n\n{_tables_text(parts)}"
    if isinstance(mechanism, Robot):
        new = mechanism.massless or any(map(_SINCE_THREE.search, mechanism.parameters))
        return f"version = {3 if new else 2}\n\n{_tables_text(mechanism.tables)}"
    if isinstance(mechanism, Equipped):
        mend = "give the losses and motors as a `Robot`'s tables, or write it without them"
        raise InputError(f"a mechanism file cannot hold what `equip` added: {mend}")
    raise InputError("a mechanism file holds no Python code: keep that, with its `parameters`")


def save_mechanism(mechanism: Mechanism, path: PathLike) -> Path:
    """Write a chain or a robot as a TOML file, which `load_mechanism` reads back exactly.

    Args:
        mechanism: a `Chain` or a `Robot`. One from Python code or from `equip` has no such file.
        path: the file to write or replace.

    Returns:
        The path written.
    """
    return write_text(path, mechanism_text(mechanism))
