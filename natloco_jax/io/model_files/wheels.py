"""The wheels of a MuJoCo model, each as a knife edge, and the joints that steer them.

A car's steered wheels are joined on one joint, as in the bicycle model. Two knife edges that steer
apart, beside a fixed axle, lock a car unless their angles keep Ackermann's condition. The linkage
that keeps it is a loop, which a URDF file cannot hold.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from .scene import BOX, CAPSULE, CYLINDER, ELLIPSOID, FREE, HINGE, MESH, PLANE, SPHERE, TILT, Scene

_ROUND = 1e-3  # the relative error of a wheel's balance and roundness that passes as rounding
_BALANCED = 0.02  # how far off its axis a wheel's centre of mass may be, in radii
_FLYWHEEL = re.compile(r"(?i)fly_?wheel|reaction|momentum|gyro")


class KnifeEdge(NamedTuple):
    """A wheel on a `joint`, with its `centre` and horizontal `axle` in the world's frame.

    Its `table` has the inertia of its spin and its losses, which act on the speed of that centre.
    `yaw_inertia` is what its mean over a turn adds to that of its bodies as drawn. A mesh's
    `radius` is `rough`.
    """

    joint: int
    centre: np.ndarray
    axle: np.ndarray
    radius: float
    table: dict[str, float]
    yaw_inertia: float
    rough: bool


Wheels = dict[int, KnifeEdge]
"""Knife edges by their joints."""


def _off_axis(scene: Scene, joint: int, points: np.ndarray) -> np.ndarray:
    """The distance of some `points` from a joint's axis."""
    arms = points - scene.data.xanchor[joint]
    return np.linalg.norm(np.cross(arms, scene.data.xaxis[joint]), axis=-1)


def _radius(scene: Scene, joint: int, geom: int) -> float:
    """The radius of a `geom` that is round about a joint's axis, or zero."""
    kind, size = scene.model.geom_type[geom], scene.model.geom_size[geom]
    cosines = np.abs(scene.data.xaxis[joint] @ scene.data.geom_xmat[geom].reshape(3, 3))
    along, radius = cosines > np.cos(TILT), 0.0
    if kind == SPHERE or (kind in (CAPSULE, CYLINDER) and along[2]):
        radius = size[0]
    elif kind == ELLIPSOID and along.any() and np.ptp(size[~along]) <= _ROUND * size[~along][0]:
        radius = size[~along].mean()
    centre = scene.data.geom_xpos[geom]
    slack = _ROUND * radius + TILT * np.linalg.norm(centre - scene.data.xanchor[joint])
    return float(radius) if _off_axis(scene, joint, centre) <= slack else 0.0


def _extremes(scene: Scene, geom: int) -> np.ndarray:
    """Some outermost points of a `geom`, in the world's frame."""
    model, kind = scene.model, scene.model.geom_type[geom]
    centre, half = model.geom_aabb[geom].reshape(2, 3)
    points = centre + np.vstack([np.diag(half), -np.diag(half)])
    if kind == BOX:
        points = half * np.array(list(itertools.product((-1, 1), repeat=3)))
    elif kind == MESH:
        mesh = model.geom_dataid[geom]
        points = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
    return scene.data.geom_xpos[geom] + points @ scene.data.geom_xmat[geom].reshape(3, 3).T


def _inertia(scene: Scene, joint: int, bodies: list[int]) -> tuple[float, np.ndarray, np.ndarray]:
    """The mass of a wheel's `bodies`, its centre, and their inertia tensor about that."""
    masses, places = scene.model.body_mass[bodies], scene.data.xipos[bodies]
    centre = masses @ places / masses.sum() if masses.any() else scene.data.xanchor[joint]
    moment = (places - centre).T * masses @ (places - centre)
    tensor = sum(scene.inertia(body) for body in bodies) + np.trace(moment) * np.eye(3) - moment
    return masses.sum(), centre, tensor


def _tyre(scene: Scene, joint: int, bodies: list[int]) -> tuple[np.ndarray, float, bool]:
    """The centre and the radius of a wheel, or zero if unknown, and whether that is rough."""
    model, name = scene.model, scene.name("joint", joint)
    geoms = scene.geoms(bodies)
    geoms = [g for g in geoms if model.geom_contype[g] or model.geom_conaffinity[g]] or geoms
    radii = np.array([_radius(scene, joint, geom) for geom in geoms])
    radius = float(radii.max(initial=0.0))
    reach = max((_off_axis(scene, joint, _extremes(scene, g)).max() for g in geoms), default=0.0)
    if radius and reach <= 1.05 * radius:
        centres = scene.data.geom_xpos[geoms][radii >= (1 - _ROUND) * radius]
        if np.ptp(centres @ scene.data.xaxis[joint]) > radius / 2:
            scene.notes.refuse(name, "turns two wheels on a rigid axle: give each its own joint")
        return centres.mean(axis=0), radius, False
    (mass, centre, tensor), axis = _inertia(scene, joint, bodies), scene.data.xaxis[joint]
    centre = centre - np.cross(axis, np.cross(centre - scene.data.xanchor[joint], axis))
    if MESH in model.geom_type[geoms]:
        scene.notes.assume(name, "carries a round wheel, as large as its mesh")
        return centre, reach, True
    if mass and any(model.body(body).name in scene.urdf.meshed for body in bodies):
        scene.notes.assume(name, "carries a mesh, whose radius is a solid disc's of that inertia")
        return centre, float(np.sqrt(max(2 * axis @ tensor @ axis / mass, 0))), True
    return centre, 0.0, True


def knife_edge(scene: Scene, joint: int) -> KnifeEdge | None:
    """The wheel on a hinge with a horizontal axis, or None if the hinge is refused."""
    model, notes, name = scene.model, scene.notes, scene.name("joint", joint)
    bodies, dof = scene.subtree(model.jnt_bodyid[joint]), model.jnt_dofadr[joint]
    if beyond := [other for body in bodies for other in scene.joints(body) if other > joint]:
        carried = scene.name("joint", beyond[0])
        mend = "turn its axis to z, or weld it"
        notes.refuse(name, f"is horizontal, and is no wheel since it carries {carried}: {mend}")
        return None
    centre, radius, rough = _tyre(scene, joint, bodies)
    if not radius:
        geom = "a cylinder or a sphere on that axis as its outermost (collision) geom"
        mend = f"give its body {geom}, turn the axis to z, or weld it"
        notes.refuse(name, f"is horizontal, and carries no wheel of known radius: {mend}")
        return None
    if scene.in_fluid:
        mend = "remove the density and viscosity, and give a [[drag]]"
        notes.refuse(name, f"turns a wheel in a fluid, whose drag on it is not supported: {mend}")
    (_, middle, tensor), axis = _inertia(scene, joint, bodies), scene.data.xaxis[joint]
    slack = TILT * np.linalg.norm(middle - scene.data.xanchor[joint])
    offset = (_off_axis(scene, joint, middle) - slack) / radius
    if offset > _BALANCED:
        notes.refuse(name, "carries an unbalanced wheel: centre its mass on the axis, or weld it")
    spin = axis @ tensor @ axis
    across = (np.trace(tensor) - spin) / 2
    even = across * np.eye(3) + (spin - across) * np.outer(axis, axis)
    uneven = np.abs(tensor - even).max() > TILT * max(spin, across)
    if uneven or offset > _ROUND:
        notes.assume(name, "carries a round and balanced wheel, with its mean inertia over a turn")
    table = {"rolling": model.dof_damping[dof] / radius**2}
    table["coulomb"] = model.dof_frictionloss[dof] / radius
    table["spin_inertia"] = (spin + model.dof_armature[dof]) / radius**2
    axle, yaw = axis[:2] / np.hypot(*axis[:2]), across - tensor[2, 2] if uneven else 0.0
    return KnifeEdge(joint, centre, axle, radius, table, yaw, rough)


def _underside(scene: Scene, bodies: list[int]) -> float:
    """A height at or above the ground, from the shapes of the robot's `bodies` and any floor."""
    level = (scene.model.geom_type == PLANE) & (scene.data.geom_xmat[:, 8] > np.cos(TILT))
    floor = scene.data.geom_xpos[level & (FREE not in scene.model.jnt_type), 2].min(initial=np.inf)
    return min([floor, *(_extremes(scene, geom)[:, 2].min() for geom in scene.geoms(bodies))])


def on_ground(scene: Scene, base: int, wheels: list[KnifeEdge]) -> list[KnifeEdge]:
    """The `wheels` that roll. Any other is mass alone: its spin has no effect in the plane."""
    model, bodies, rolling = scene.model, scene.subtree(base), []
    masses = model.body_mass[bodies]
    middle = masses @ scene.data.xipos[bodies, 2] / masses.sum() if masses.any() else np.inf
    lowest = min((w.centre[2] - w.radius * (not w.rough) for w in wheels), default=0.0)
    for wheel in wheels:
        name = scene.name("joint", wheel.joint)
        link = model.body(model.jnt_bodyid[wheel.joint]).name
        bottom = wheel.centre[2] - wheel.radius * (1 + wheel.rough)
        level = min(middle, lowest + wheel.radius / 2)
        if len(wheels) == 1:  # several wheels at one height outweigh a carelessly drawn chassis
            level = min(middle - wheel.radius / 2, _underside(scene, bodies) + wheel.radius / 4)
        reasons = {
            "is above the ground": bottom > level,
            "is named as a flywheel": _FLYWHEEL.search(f"{name} {link}"),
            "has no friction": link in scene.urdf.slippery,
        }
        if reason := next(filter(reasons.get, reasons), None):
            scene.notes.assume(name, f"turns a wheel that {reason}: it is mass, and no knife edge")
            continue
        rolling.append(wheel)
        if model.jnt_limited[wheel.joint]:
            scene.notes.refuse(name, "has limits, and a wheel turns freely: make it continuous")
        if scene.springy(wheel.joint):
            scene.notes.refuse(name, "has a spring, and a wheel turns freely: remove its stiffness")
    return rolling


def _carrier(scene: Scene, joint: int) -> int:
    """The joint that moves the frame in which a `joint` is mounted, or -1."""
    dof = scene.model.dof_parentid[scene.model.jnt_dofadr[joint]]
    return int(scene.model.dof_jntid[dof]) if dof >= 0 else -1


def _abreast(scene: Scene, pins: tuple[int, int], wheels: list[KnifeEdge]) -> bool:
    """Whether two kingpins and their `wheels` stand on one axle line, so that none is a caster."""
    first, second = scene.data.xanchor[list(pins), :2]
    ahead, track = wheels[0].axle[::-1] * [1, -1], np.hypot(*(second - first))
    points = [second, *(wheel.centre[:2] for wheel in wheels)]
    parallel = all(abs(wheel.axle @ ahead) <= TILT for wheel in wheels)
    return parallel and all(abs((point - first) @ ahead) <= TILT * track for point in points)


def steering_groups(scene: Scene, joints: list[int], wheels: Wheels) -> list[list[int]]:
    """The sets of `joints` that steer together. Any other constraint between parts is refused."""
    model = scene.model
    carried = {j: [i for i in range(model.njnt) if _carrier(scene, i) == j] for j in joints}
    # A kingpin is an upright hinge that carries nothing but wheels.
    pins = [j for j in joints if model.jnt_type[j] == HINGE and wheels.keys() >= {*carried[j]}]
    ties = [(model.eq_obj1id[i], model.eq_obj2id[i]) for i in scene.joint_equalities()]
    linked, groups = DisjointSet(pins), []
    for pair in itertools.combinations(pins, 2):
        own = [wheels[wheel] for pin in pair for wheel in carried[pin]]
        tied = pair in ties or pair[::-1] in ties
        paired = all(carried[pin] for pin in pair) and _abreast(scene, pair, own)
        if (tied or paired) and _carrier(scene, pair[0]) == _carrier(scene, pair[1]):
            linked.merge(*pair)
    for members in map(sorted, linked.subsets()):
        # Wheels that are tied along the car, and not across it, steer opposite ways.
        if len(steered := [pin for pin in members if carried[pin]]) > 1:
            gap = np.subtract(*scene.data.xanchor[steered[:2], :2])
            axles = [wheels[wheel].axle for pin in steered for wheel in carried[pin]]
            if all(abs(axle @ gap) >= np.cos(TILT) * np.hypot(*gap) for axle in axles):
                groups.append(members)
    for pair in ties:
        if not any({*pair} <= {*members} for members in groups):
            fault = "has a mimic or equality constraint"
            mend = "remove it, since a robot is a tree of independent joints"
            scene.notes.refuse(scene.name("joint", pair[0]), f"{fault}: {mend}")
    return groups
