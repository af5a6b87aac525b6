"""A robot's tables, split into a fixed layout and named numbers, and put together again."""

import difflib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import as_number, as_real, is_traced
from ...errors import InputError
from ...limits import MAX_PARTS
from ..forces.losses import SLIDING
from ..forces.motors import check_joints, listed, numbered, series

Tables = dict[str, list[dict[str, Any]]]

_JOINT = "at at_y angle axis axis_y k2 k4 rest damping coulomb slip armature lower upper"
_DRAG = ("along", "backward", "across", "turning", "along2", "across2", "turning2", *SLIDING)
NUMBERS = {
    "body": f"mass inertia com com_y length added_along added_across {_JOINT}".split(),
    "wheel": ["at", "at_y", "angle", "rolling", "coulomb", "slip", "spin_inertia"],
    "drag": ["at", "at_y", "angle", *_DRAG, "slip"],
    "motor": ["torque", "angle", "phase", "offset", "max_rate", "max_torque"],
    "coupling": ["k"],
    "foot": ["at", "at_y", "radius"],
}
"""The numbers that each kind of part may have."""

LOSSES = ("damping", "rolling", "coulomb", "slip", *_DRAG)
MASSES = ("mass", "inertia", "added_along", "added_across", "armature", "spin_inertia")
PAIRS = {key: (key, f"{key}_y") for key in ("com", "at", "axis")}
PAIRS |= {"added_mass": ("added_along", "added_across"), "limits": ("lower", "upper")}
_KEY_OF = {name: key for key, names in PAIRS.items() for name in names}
_LINKS = {"body": ("parent", "joint"), "wheel": ("body",), "drag": ("body",)}
_LINKS |= {"motor": ("joint",), "coupling": ("joints",), "foot": ("body",)}
_REQUIRED = {"body": ("mass", "inertia", "com"), "coupling": ("joints", "k")}
_ZERO = {"body": ("k2", "k4", "damping"), "wheel": ("rolling",), "coupling": ()}
_ZERO |= {"drag": ("along", "across", "turning"), "motor": ("phase", "offset"), "foot": ("radius",)}


class Layout(NamedTuple):
    """How a robot's parts are joined. Bodies and joints count from 1.

    Attributes:
        parents: of each body but the first.
        sliders: the bodies that slide.
        wheels: the body of each wheel.
        drags: the body of each drag.
        motors: the joint of each motor.
        couplings: the two joints of each coupling.
        clockwise: the bodies on a hinge whose angle counts clockwise.
        feet: the body of each foot.
    """

    parents: tuple[int, ...]
    sliders: tuple[int, ...]
    wheels: tuple[int, ...]
    drags: tuple[int, ...]
    motors: tuple[int, ...]
    couplings: tuple[tuple[int, ...], ...]
    clockwise: tuple[int, ...] = ()
    feet: tuple[int, ...] = ()

    @property
    def bends(self) -> np.ndarray:
        """For each coupling, the row that takes the shape to the difference of its two joints."""
        first, second = np.array(self.couplings, int).reshape(-1, 2).T - 1
        return np.eye(len(self.parents))[first] - np.eye(len(self.parents))[second]

    def ancestors(self, body: int) -> list[int]:
        """The parent of a `body`, and so on to the first body, or until one comes round again."""
        line: list[int] = []
        while body != 1 and (body := self.parents[body - 2]) not in line:
            line.append(body)
        return line

    def parts(self) -> dict[str, list[dict[str, Any]]]:
        """The tables, without their numbers."""
        bodies: list[dict[str, Any]] = [{}]
        for body, parent in enumerate(self.parents, 2):
            bodies.append({} if parent == body - 1 else {"parent": parent})
            bodies[-1] |= {"joint": "slider"} if body in self.sliders else {}
            bodies[-1] |= {"joint": "clockwise"} if body in self.clockwise else {}
        return {
            "body": bodies,
            "wheel": [{"body": body} for body in self.wheels],
            "drag": [{"body": body} for body in self.drags],
            "motor": [{"joint": joint} for joint in self.motors],
            "coupling": [{"joints": list(pair)} for pair in self.couplings],
        } | ({"foot": [{"body": body} for body in self.feet]} if self.feet else {})

    def names(self) -> list[str]:
        """Every parameter that a robot of this layout may have, in order."""
        return [
            f"{kind}{number}.{key}"
            for kind, parts in self.parts().items()
            for number in range(1, len(parts) + 1)
            for key in NUMBERS[kind]
            if kind != "body" or number > 1 or key not in _JOINT.split()
            if not key.startswith("axis") or number in self.sliders
        ]


def _whole(value: Any, name: str, bodies: int = 0) -> int:
    """A whole number, which must be that of a body if the number of `bodies` is given."""
    number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    if not number or not np.isfinite(float(value)) or value != int(value):
        raise InputError(f"{name} is {value!r:.40}: give a whole number, counted from 1")
    if bodies and not 1 <= value <= bodies:
        raise InputError(f"{name} is {int(value)}, which is no body: give one from 1 to {bodies}")
    return int(value)


def checked_pair(given: Any, name: str, joints: int) -> tuple[int, ...]:
    """The two joints of a coupling, among so many `joints`."""
    pair = tuple(_whole(joint, name) for joint in given) if np.iterable(given) else ()
    if joints < 2:
        raise InputError(f"{name} needs a mechanism with two joints: remove the coupling")
    if len(pair) != 2 or len({*pair} & {*range(1, joints + 1)}) != 2:
        raise InputError(f"{name} is {given!r:.40}: name two different joints from 1 to {joints}")
    return pair


def keys_of(kind: str) -> list[str]:
    """The keys that a table of this `kind` may have."""
    return [*_LINKS[kind], *dict.fromkeys(_KEY_OF.get(key, key) for key in NUMBERS[kind])]


def _numbers(kind: str, name: str, part: Mapping[str, Any]) -> dict[str, Any]:
    """The numbers of one `part`, under their full names."""
    known = keys_of(kind)
    values: dict[str, Any] = dict.fromkeys(() if name == "body1" else _ZERO[kind], 0.0)
    for key, value in part.items():
        if key not in known:
            close = difflib.get_close_matches(str(key), known, 1)
            mend = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
            raise InputError(f"{name}.{key} is not a key of a {kind}: {mend}")
        if name == "body1" and key not in ("mass", "inertia", "com", "length", "added_mass"):
            raise InputError(
                f"body1.{key} belongs to a joint, and the first body has none: remove it"
            )
        if key in PAIRS:
            pair, point = as_real(value, f"{name}.{key}"), PAIRS[key][0] == key
            if pair.shape != (2,) and not (point and pair.shape == ()):
                form = "[x, y], or a number for [x, 0]" if point else "a list of two numbers"
                raise InputError(f"{name}.{key} is {value!r:.40}: give {form}")
            on_axis = point and pair.ndim and not is_traced(pair) and pair[1] == 0
            values |= zip(PAIRS[key], pair.ravel()[: 1 if on_axis else 2], strict=False)
        elif key not in _LINKS[kind]:
            values[key] = value
    for key in _REQUIRED.get(kind, _LINKS[kind]):
        if key not in part:
            raise InputError(f"{name}.{key} is missing: every {kind} needs it")
    if part.get("joint") == "slider":
        values.setdefault("axis", 1.0)
    for key in {"torque", "angle"} & values.keys() if kind == "motor" else ():
        command = series(values[key], values["phase"], values["offset"], f"{name}.{key}")
        values = numbered(values | dict(zip((key, "phase", "offset"), command, strict=True)))
    return {f"{name}.{k}": as_number(v, f"{name}.{_KEY_OF.get(k, k)}") for k, v in values.items()}


def _layout(tables: Mapping[str, Any]) -> Layout:
    count, links = len(tables["body"]), dict(enumerate(tables["body"][1:], 2))
    for body, part in links.items():
        if (joint := part.get("joint", "hinge")) not in ("hinge", "slider", "clockwise"):
            raise InputError(
                f'body{body}.joint is {joint!r:.40}: give "hinge" or "slider", or "clockwise" for '
                "a hinge that counts that way"
            )
        if joint != "slider" and "axis" in part:
            raise InputError(f'body{body}.axis is for a slider: remove it, or add joint = "slider"')

    def each(kind: str, key: str, check: Any, most: int = 0) -> tuple[Any, ...]:
        parts = enumerate(tables.get(kind, ()), 1)
        return tuple(check(part[key], f"{kind}{number}.{key}", most) for number, part in parts)

    def on(joint: str) -> tuple[int, ...]:
        return tuple(body for body, part in links.items() if part.get("joint") == joint)

    parents = [_whole(p.get("parent", b - 1), f"body{b}.parent", count) for b, p in links.items()]
    wheels, drags, feet = (each(kind, "body", _whole, count) for kind in ("wheel", "drag", "foot"))
    motors = each("motor", "joint", _whole)
    check_joints(list(motors), count - 1)
    pairs = each("coupling", "joints", checked_pair, count - 1)
    joints = tuple(parents), on("slider")
    layout = Layout(*joints, wheels, drags, motors, pairs, on("clockwise"), feet)
    for body, parent in enumerate(parents, 2):
        if parent >= body and body in layout.ancestors(body):
            raise InputError(
                f"body{body}.parent is {parent}, which makes a loop: hang it on a body that leads "
                "to body 1"
            )
    return layout


def read_tables(tables: Mapping[str, Any], **ground: Any) -> tuple[Layout, dict[str, Any]]:
    """The layout and the numbers of a robot. A message starts with the key that is at fault."""
    values = {key: as_number(value, key) for key, value in ground.items() if value is not None}
    for kind, parts in tables.items():
        if not isinstance(parts, list | tuple) or not all(isinstance(p, Mapping) for p in parts):
            raise InputError(f"{kind} is {parts!r:.40}: give a list of tables, one for each {kind}")
        if len(parts) > (most := MAX_PARTS[kind]):
            raise InputError(f"{kind}{most + 1} is one too many: a robot has at most {most}")
        for number, part in enumerate(parts, 1):
            values |= _numbers(kind, f"{kind}{number}", part)
    if not tables["body"]:
        raise InputError("body is empty: a robot needs at least one")
    return _layout(tables), values


def check_values(layout: Layout, values: Mapping[str, Any]) -> None:
    """Refuse numbers that make no robot. Those that are traced are taken on trust."""
    known = {name: value for name, value in values.items() if not is_traced(value)}
    for name, value in known.items():
        part, _, key = name.partition(".")
        if name in ("gravity", "friction") and value <= 0:
            raise InputError(f"{name} is {value:g}: give a positive number")
        if name == "slope" and abs(value) >= 1.5:
            raise InputError(f"slope is {value:g}: give it in radians, within 1.5")
        if value < 0 and key in (*LOSSES, *MASSES, "radius"):
            raise InputError(f"{part}.{_KEY_OF.get(key, key)} is {value:g}: it cannot be negative")
        if value == 0 and key == "slip":
            raise InputError(f"{name} is 0: give the small speed below which dry friction fades")
        if key == "lower" and value >= known.get(f"{part}.upper", np.inf):
            raise InputError(f"{part}.limits are out of order: give [lowest, highest]")
        if key == "axis" and value == 0 and not is_traced(y := values.get(f"{name}_y")) and not y:
            raise InputError(f"{name} is zero: give the direction in which it slides")
    if "slope" in values and "gravity" not in values:
        raise InputError("gravity is missing, and a slope or a foot needs it: add gravity = 9.81")
    for body, parent in enumerate(layout.parents, 2):
        if f"body{body}.at" not in values and f"body{parent}.length" not in values:
            raise InputError(
                f"body{parent}.length is missing, and body {body} hangs there: give it, or give "
                f"body{body}.at"
            )
    for number in range(1, len(layout.motors) + 1):
        if (f"motor{number}.torque" in values) == (f"motor{number}.angle" in values):
            raise InputError(
                f"motor{number} takes either a `torque` or an `angle`: give exactly one"
            )


def write_tables(layout: Layout, values: Mapping[str, Any]) -> Tables:
    """The tables that `read_tables` turns into this robot, as plain Python data."""
    tables = layout.parts()
    for kind, parts in tables.items():
        for number, part in enumerate(parts, 1):
            names = {key: f"{kind}{number}.{key}" for key in NUMBERS[kind]}
            names |= {n.partition(".")[2]: n for n in values if n.startswith(f"{kind}{number}.")}
            own = {key: float(values[name]) for key, name in names.items() if name in values}
            for key, value in (listed(own) if kind == "motor" else own).items():
                pair = PAIRS.get(_KEY_OF.get(key, ""))
                if pair and (pair[1] in own or pair[0] not in PAIRS):
                    hung = key.startswith("at") and kind == "body"
                    length = f"body{layout.parents[number - 2]}.length" if hung else ""
                    absent = {"lower": -1e300, "upper": 1e300, "at": float(values.get(length, 0))}
                    part[_KEY_OF[key]] = [own.get(half, absent.get(half, 0.0)) for half in pair]
                elif value or key not in _ZERO[kind]:
                    part[key] = value
    return {k: float(v) for k, v in values.items() if "." not in k} | tables  # type: ignore[return-value]
