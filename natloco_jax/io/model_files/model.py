"""URDF, xacro and MJCF files as the tables of a robot. MuJoCo reads them."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...limits import MAX_PARTS
from ...mechanics.describe.layout import Tables
from ...mechanics.forces.losses import SLIP
from ...mechanics.planar import rotated
from ..files import located
from .base import FreeBase, free_base
from .scene import HINGE, SLIDE, TILT, Scene, check_joint, read_scene
from .wheels import KnifeEdge, Wheels, knife_edge, on_ground, steering_groups

_NOISE = 1e-13  # what MuJoCo's rotations leave of a zero, relative to the numbers beside it
_ADDITIVE = ("k2", "k4", "damping", "coulomb", "armature")  # of joints that move as one

Groups = list[list[int]]


@dataclass
class _Link:
    """One of our bodies, with its frame in the pose that the file draws.

    Attributes:
        number: counted from 1.
        origin: (x, y) in the world.
        heading: in the world.
        joint: the keys of its table that describe its joint.
        lumps: the mass, the place in this frame and the yaw inertia of each part of it.
    """

    number: int
    origin: np.ndarray
    heading: float
    joint: dict[str, Any] = field(default_factory=dict)
    lumps: list[tuple[float, np.ndarray, float]] = field(default_factory=list)

    def direction(self, vector: np.ndarray) -> np.ndarray:
        """A `vector` of the world, in this frame."""
        return _denoised(rotated(vector[0], vector[1], -self.heading), np.abs(vector).max())

    def point(self, place: np.ndarray) -> np.ndarray:
        """A `place` in the world, in this frame."""
        return _denoised(self.direction(place[:2] - self.origin), np.abs(place).max())

    def table(self) -> dict[str, Any]:
        """The body's table, with its lumps merged."""
        mass = sum(m for m, _, _ in self.lumps)
        centre = sum((m * at for m, at, _ in self.lumps), np.zeros(2)) / (mass or 1)
        centre = _denoised(centre, max((np.abs(at).max() for _, at, _ in self.lumps), default=0))
        inertia = sum(own + m * ((at - centre) ** 2).sum() for m, at, own in self.lumps)
        return {"mass": float(mass), "inertia": float(inertia), "com": centre} | self.joint


def _denoised(values: Any, scale: float = 1.0) -> Any:
    """Exact zeros keep the mirror symmetry of a robot that has one."""
    return np.where(np.abs(values) <= _NOISE * scale, 0.0, values)


def _wrapped(angle: float, period: float = 2 * np.pi) -> float:
    return float(_denoised(angle - period * round(angle / period)))


def _heading(scene: Scene, body: int) -> float:
    """The direction of a body's x axis, seen from above, or of its z axis if x is upright."""
    axes = scene.data.xmat[body].reshape(3, 3)
    x, y, _ = axes[:, 0 if np.hypot(*axes[:2, 0]) > TILT else 2]
    return float(np.arctan2(y, x))


def _hung(scene: Scene, joint: int, parent: _Link, number: int) -> _Link:
    """The body on a hinge or a slider, whose coordinate is MuJoCo's own."""
    model, data, body = scene.model, scene.data, scene.model.jnt_bodyid[joint]
    slides, axis = model.jnt_type[joint] == SLIDE, data.xaxis[joint]
    origin = (data.xpos[body] if slides else data.xanchor[joint])[:2]
    link = _Link(number, origin, _heading(scene, body))
    address, dof = model.jnt_qposadr[joint], model.jnt_dofadr[joint]
    drawn, angle = model.qpos0[address], link.heading - parent.heading
    table: dict[str, Any] = {"parent": parent.number}
    if slides:
        axis = axis[:2] / np.hypot(*axis[:2])
        table |= {"joint": "slider", "axis": link.direction(axis)}
        origin = origin - drawn * axis
    else:
        table |= {"joint": "clockwise"} if axis[2] < 0 else {}
        angle -= np.sign(axis[2]) * drawn
    table |= {"at": parent.point(origin), "angle": _wrapped(angle)}
    table |= {"k2": model.jnt_stiffness[joint], "k4": model.jnt_stiffnesspoly[joint, 1]}
    table["rest"] = model.qpos_spring[address] if scene.springy(joint) else drawn
    table |= {"damping": model.dof_damping[dof], "armature": model.dof_armature[dof]}
    table["coulomb"] = model.dof_frictionloss[dof]
    link.joint = table | ({"limits": model.jnt_range[joint]} if model.jnt_limited[joint] else {})
    return link


def _wheel(edge: KnifeEdge, link: _Link, before: list[dict[str, Any]]) -> dict[str, Any]:
    """A wheel's table. Wheels that share an axle but for rounding are put exactly on it."""
    x, y = link.direction(edge.axle)
    at, angle = link.point(edge.centre), _wrapped(np.arctan2(-x, y), np.pi)
    angle = angle if abs(angle) > TILT else 0.0
    for other in before:
        if other["body"] == link.number and abs(_wrapped(angle - other["angle"], np.pi)) <= TILT:
            angle = other["angle"]
            ahead, gap = np.array(rotated(1.0, 0.0, angle)), at - other["at"]
            if abs(gap @ ahead) <= TILT * np.hypot(*gap):
                at = at - gap @ ahead * ahead
                break
    return {"body": link.number, "at": at, "angle": angle} | edge.table


def _steer(scene: Scene, group: list[int], parent: _Link, wheels: Wheels) -> None:
    """Move the kingpins of a `group`, with all they carry, to the middle of their axle.

    The `parent` gets the mass that this takes away, so the car keeps its inertia straight ahead.
    """
    model, data = scene.model, scene.data
    carried = {joint: scene.subtree(model.jnt_bodyid[joint]) for joint in group}
    own = {j: [w for w in wheels if model.jnt_bodyid[w] in carried[j]] for j in group}
    middle = data.xanchor[[joint for joint in group if own[joint]]].mean(axis=0)
    for joint, bodies in carried.items():
        shift = middle - data.xanchor[joint]
        for mass, at in zip(model.body_mass[bodies], data.xipos[bodies], strict=True):
            parent.lumps += [(mass, parent.point(at), 0), (-mass, parent.point(at + shift), 0)]
        data.xanchor[joint], data.xipos[bodies] = middle, data.xipos[bodies] + shift
        wheels |= {w: wheels[w]._replace(centre=wheels[w].centre + shift) for w in own[joint]}
    remark = "steer as one joint at the middle of their axle, as in a car's bicycle model"
    scene.notes.assume(scene.names("joint", group), remark)


def _join(scene: Scene, link: _Link, first: int, joint: int) -> None:
    """Add the spring, losses and limits of a `joint` to the `link` of its group's `first`."""
    table, other = link.joint, _hung(scene, joint, link, 0).joint
    sign = np.sign(scene.data.xaxis[first, 2] * scene.data.xaxis[joint, 2])
    start, own_start = scene.model.qpos0[scene.model.jnt_qposadr[[first, joint]]]
    if other["k2"] and table["k2"] + other["k2"]:
        share = other["k2"] / (table["k2"] + other["k2"])
        table["rest"] += share * (start + sign * (other["rest"] - own_start) - table["rest"])
    table |= {key: table[key] + other[key] for key in _ADDITIVE}
    if "limits" in other:
        limits = np.sort(start + sign * (other["limits"] - own_start))
        table["limits"] = limits.clip(*table.get("limits", limits))


def _sorted_joints(scene: Scene, base: FreeBase) -> tuple[Wheels, list[int], Groups]:
    """The wheels by their joints, those that roll, and the other joints in sets that move as one.

    Raises:
        InputError: with all that is refused in the file.
    """
    joints = [joint for body in scene.subtree(base.body)[1:] for joint in scene.joints(body)]
    for joint in base.joints + joints:
        check_joint(scene, joint)
    level = (scene.model.jnt_type == HINGE) & (np.abs(scene.data.xaxis[:, 2]) <= TILT)
    wheels = {j: wheel for j in joints if level[j] and (wheel := knife_edge(scene, j))}
    rolling = [wheel.joint for wheel in on_ground(scene, base.body, list(wheels.values()))]
    joints = [joint for joint in joints if not level[joint]]
    groups = steering_groups(scene, joints, {joint: wheels[joint] for joint in rolling})
    groups += [[joint] for joint in joints if not any(joint in group for group in groups)]
    _check_counts(scene, body=len(groups) + 1, wheel=len(rolling))
    return wheels, rolling, groups


def _check_counts(scene: Scene, **counts: int) -> None:
    for kind, count in counts.items():
        if count > (most := MAX_PARTS[kind]):
            mend = f"and a robot has at most {most}: merge or remove some bodies"
            scene.notes.refuse("it", f"makes {count} [[{kind}]] tables, {mend}")
    scene.notes.check()


def _tables(scene: Scene) -> Tables:
    model, data, base = scene.model, scene.data, free_base(scene)
    edges, rolling, groups = _sorted_joints(scene, base)
    first = _Link(1, data.xpos[base.body, :2], _heading(scene, base.body))
    anchor = first.point(base.anchor)
    first.lumps.append((base.mass, anchor, base.inertia))
    drag = {"along": base.sliding, "across": base.sliding, "turning": base.turning}
    drags: list[Any] = [{"body": 1, "at": anchor} | drag] if any(drag.values()) else []
    group_of = {joint: group for group in groups for joint in group}
    link_of, on_joint = {model.body_parentid[base.body]: first}, dict[int, _Link]()
    wheels: list[dict[str, Any]] = []
    for body in scene.subtree(base.body):
        link = link_of[model.body_parentid[body]]
        for joint in scene.joints(body) if body != base.body else ():
            if joint in edges:
                link.lumps.append((0.0, np.zeros(2), edges[joint].yaw_inertia))
                wheels += [_wheel(edges[joint], link, wheels)] if joint in rolling else []
            elif (leader := group_of[joint][0]) != joint:
                _join(scene, link := on_joint[leader], leader, joint)
            else:
                if len(group_of[joint]) > 1:
                    _steer(scene, group_of[joint], link, edges)
                link = on_joint[joint] = _hung(scene, joint, link, len(on_joint) + 2)
        link_of[body], at = link, link.point(data.xipos[body])
        link.lumps.append((model.body_mass[body], at, scene.inertia(body)[2, 2]))
        for drag in box_drags(scene, body, link.heading):
            angle = _wrapped(drag.get("angle", 0.0))
            drags.append({"body": link.number, "at": at} | drag | {"angle": angle})
    _check_counts(scene, drag=len(drags))
    bodies = [link.table() for link in (first, *on_joint.values())]
    tables = {"body": bodies, "wheel": wheels, "drag": drags}
    _describe(scene, tables, base, [group_of[j] for j in on_joint], [edges[j] for j in rolling])
    return tables


def _describe(
    scene: Scene, tables: Tables, base: FreeBase, joints: Groups, edges: list[KnifeEdge]
) -> None:
    """Say which part of the file each of the robot's numbered parts is."""
    notes, (first, *bodies), wheels = scene.notes, tables["body"], tables["wheel"]
    notes.taken.append(f"body 1: {scene.name('body', base.body)}, mass {first['mass']:g}")
    for number, (group, body) in enumerate(zip(joints, bodies, strict=True), 1):
        name = scene.names("joint", group)
        keys = [key for key in ("mass", "rest", *_ADDITIVE) if body[key]]
        values = [f"{key} {body[key]:g}" for key in keys]
        values += ["limits {:g} to {:g}".format(*body["limits"])] if "limits" in body else []
        notes.taken.append(", ".join([f"joint {number} and body {number + 1}: {name}", *values]))
    for number, (edge, wheel) in enumerate(zip(edges, wheels, strict=True), 1):
        name, body = scene.name("joint", edge.joint), wheel["body"]
        notes.taken.append(f"wheel {number}: {name}, on body {body}, radius {edge.radius:g}")
        notes.assume("each wheel", "is a knife edge that rolls without slip")
        for other in wheels[:number]:
            x, y = wheel["at"] - other["at"]
            gap = rotated(x, y, -wheel["angle"])[0]
            if (other["body"], other["angle"]) == (body, wheel["angle"]) and abs(gap) > 1e-9:
                notes.assume(f"body {body}", "cannot turn, since it has two axles and none skids")
    if any(part["coulomb"] for part in (*bodies, *wheels)):
        notes.assume("dry friction", f"never sticks: it fades below the speed {SLIP:g}")
    if tables["drag"]:
        notes.taken.append(f"drags: {len(tables['drag'])}, from the fluid or the base's damping")
    notes.omit("contact", "with the ground acts only at wheels: give a skid as a [[drag]]")


def _plain(table: dict[str, Any]) -> dict[str, Any]:
    """A `table` as plain Python data, without the zeros that go without saying."""
    data = {key: np.asarray(value).tolist() for key, value in table.items()}
    return {key: value for key, value in data.items() if value or key in ("mass", "inertia")}


def tables_from_model(path: Path) -> dict[str, list[dict[str, Any]]]:
    """The robot in a URDF, xacro or MJCF file.

    What was taken, assumed and left out is logged as a warning, which Python prints by default.

    Joints count from 1 in MuJoCo's order, without those of the base and of the wheels. Each has
    MuJoCo's own coordinate, in radians for a hinge.

    Args:
        path: the file.

    Returns:
        The tables `body`, `wheel` and `drag` for `Robot`. The last two may be empty.

    Raises:
        InputError: in one line, with the file and every part that is not planar or not supported.
    """
    with located(path):
        tables = _tables(scene := read_scene(Path(path)))
    logging.getLogger("natloco_jax").warning("Read %s\n%s", path, scene.notes)
    return {kind: [_plain(part) for part in parts] for kind, parts in tables.items()}


def box_drags(scene: Scene, body: int, heading: float) -> list[dict[str, float]]:
    """The drags at a body's centre of mass, each with its `angle` from a frame's `heading`.

    The model takes the body for the solid box of the same mass and inertia. Viscosity resists it as
    a sphere of the box's mean side, and density resists its speed along each edge and its turning
    about each. So an upright box gives one drag, and a tilted one up to three.
    """
    mass, moments = scene.model.body_mass[body], scene.model.body_inertia[body]
    if not scene.in_fluid or mass < 1e-15:
        return []
    density, viscosity = max(scene.model.opt.density, 0), max(scene.model.opt.viscosity, 0)
    sides = np.sqrt(6 * np.fmax(moments.sum() - 2 * moments, 1e-15) / mass)
    one, other, axes = np.roll(sides, 1), np.roll(sides, 2), scene.axes(body)
    # An edge meets a share s of a velocity, and passes on the share s of its force: hence s^3.
    level = np.hypot(axes[0], axes[1])
    pushing = density / 2 * one * other * level**3
    turning = density / 64 * sides * (one**4 + other**4) @ np.abs(axes[2]) ** 3
    drags: dict[float, dict[str, float]] = {}  # Edges at right angles share one.
    for edge in np.flatnonzero(level > 1e-6) if density else ():
        direction = np.arctan2(axes[1, edge], axes[0, edge]) - heading
        quarters = round(direction / (np.pi / 2))
        angle, key = direction - quarters * np.pi / 2, "across2" if quarters % 2 else "along2"
        drag = drags.setdefault(round(angle, 12), {"angle": angle})
        drag[key] = drag.get(key, 0.0) + pushing[edge]
    first, *others = drags.values() or [{}]
    stokes = 3 * np.pi * viscosity * sides.mean()
    common = {"along": stokes, "across": stokes, "turning": np.pi * viscosity * sides.mean() ** 3}
    return [first | common | {"turning2": turning}, *others]
