"""The joints by which the robot of a MuJoCo model moves in the plane."""

import re
from typing import NamedTuple

import numpy as np

from .scene import BOX, FREE, HINGE, SLIDE, TILT, Scene

_LIGHT = 1e-3  # the share of the robot's mass below which a link is a dummy
_UNEVEN = 1e-2  # the share of the robot's mass that a link between the base's slides may have
_GROUND = re.compile(r"(?i)(world|ground|floor|earth|map|odom)(_?(link|frame|plane))*")


class FreeBase(NamedTuple):
    """The robot's first `body`, its `joints` to the world, and what those add to it.

    Slides move the hinge's `anchor`. So their armature, and any carriage that slides and does not
    turn, is a point `mass` there, and their damping is a `sliding` drag there. The hinge's armature
    is an `inertia`, and its damping a `turning` drag.
    """

    body: int
    joints: list[int]
    anchor: np.ndarray
    mass: float = 0.0
    inertia: float = 0.0
    sliding: float = 0.0
    turning: float = 0.0


def _mass(scene: Scene, body: int) -> float:
    """The mass of a `body` and all that hangs on it."""
    return float(scene.model.body_mass[scene.subtree(body)].sum())


def _next_moving(scene: Scene, body: int) -> list[int]:
    """The bodies whose joints hang on a `body`, or on one that is welded to it."""
    hangs = scene.model.body_weldid[scene.model.body_parentid] == scene.model.body_weldid[body]
    return [other for other in scene.subtree(body)[1:] if scene.joints(other) and hangs[other]]


def _only(scene: Scene, roots: list[int]) -> int:
    """The one body of `roots`, which move against the world."""
    if not roots:
        scene.notes.refuse("no body", "can move: give the first body a mass and a free joint")
        scene.notes.check()
    if len(roots) > 1:
        mend = "keep one robot, with every part on one free body that has a mass"
        fault = "each move against the world, as several robots would"
        scene.notes.refuse(scene.names("body", roots), f"{fault}: {mend}")
    return roots[0]


def _planar_joints(scene: Scene, top: int) -> tuple[int, list[int]] | None:
    """The body that two slides and a hinge set free, from `top` outward, and those joints."""
    model, data, body, joints = scene.model, scene.data, top, list(scene.joints(top))
    while (model.jnt_type[joints] == SLIDE).all() and len(below := _next_moving(scene, body)) == 1:
        body, joints = below[0], [*joints, *scene.joints(below[0])]
    slides, hinges = ([j for j in joints if model.jnt_type[j] == kind] for kind in (SLIDE, HINGE))
    planar = (len(slides), len(hinges)) == (2, 1) and abs(data.xaxis[hinges[0], 2]) > TILT
    return (body, joints) if planar and abs(np.cross(*data.xaxis[slides])[2]) >= TILT else None


def _not_free(scene: Scene, top: int) -> FreeBase:
    """Refuse a base, and return a stand-in with which the rest of the file can be checked."""
    mend = "a free (in a URDF, floating) joint, or two horizontal slides and a hinge about z"
    fault = "is not free in the horizontal plane"
    scene.notes.refuse(scene.name("body", top), f"{fault}: give the first body {mend}")
    return FreeBase(top, list(scene.joints(top)), scene.data.xpos[top])


def _planar(scene: Scene, top: int) -> FreeBase:
    """A base of two slides and a hinge, on one body or on several in a row."""
    model, data, notes = scene.model, scene.data, scene.notes
    if not (found := _planar_joints(scene, top)):
        return _not_free(scene, top)
    body, joints = found
    slides, hinges = ([j for j in joints if model.jnt_type[j] == kind] for kind in (SLIDE, HINGE))
    carriages = sorted({*scene.subtree(top)} - {*scene.subtree(body)})
    if model.body_mass[carriages].any() and scene.in_fluid:
        fault = "slides through the fluid and does not turn, which is not supported"
        mend = "put the base's slides and its hinge on one body"
        notes.refuse(scene.name("body", top), f"{fault}: {mend}")
    dofs, turn = model.jnt_dofadr[slides], model.jnt_dofadr[hinges[0]]
    moved = (np.intersect1d(carriages, scene.subtree(model.jnt_bodyid[j])) for j in slides)
    masses = model.dof_armature[dofs] + [model.body_mass[m.astype(int)].sum() for m in moved]
    damping, slack = model.dof_damping[dofs], _UNEVEN * _mass(scene, body)
    square = abs(data.xaxis[slides[0]] @ data.xaxis[slides[1]]) < 1e-9 and hinges[0] == joints[-1]
    for key, pair, most in (("armature or carried mass", masses, slack), ("damping", damping, 0)):
        part = f"the base's {key} on {scene.names('joint', slides)}"
        if (uneven := np.ptp(pair) if square else pair.max()) > most:
            mend = "make it equal, on slides at right angles that come before the hinge"
            notes.refuse(part, f"depends on the direction in the world: {mend}")
        elif uneven:
            notes.assume(part, f"is the mean, {pair.mean():g}, in every direction")
    own = masses.mean(), model.dof_armature[turn], damping[0], model.dof_damping[turn]
    return FreeBase(body, joints, data.xanchor[hinges[0]], *own)


def _is_floor(scene: Scene, link: int) -> bool:
    """Whether a URDF's `link` stands for the ground, by its name or as a slab far too wide."""
    model, data = scene.model, scene.data
    children = scene.children(link)
    others = [other for other in range(1, model.nbody) if other != link and model.body_mass[other]]
    if sum(bool(scene.joints(child)) for child in children) > 1 or not others:
        return False
    span = np.ptp(data.xipos[others], axis=0).max()
    span += model.geom_rbound[scene.geoms(others)].max(initial=0.0)
    boxes = [geom for geom in scene.geoms([link]) if model.geom_type[geom] == BOX]
    slab = any(model.geom_size[geom, :2].min() >= max(1.0, 5 * span) for geom in boxes)
    return slab or bool(_GROUND.fullmatch(model.body(link).name) and (children or boxes))


def _ground(scene: Scene) -> int:
    """The link on which a URDF's robot stands, or 0. A floor loses its mass."""
    model, ground, frames = scene.model, 0, [0]
    for link in range(1, model.nbody):
        welded = not scene.joints(link) and model.body(link).name not in scene.urdf.floating
        if welded and model.body_parentid[link] in frames:
            if _is_floor(scene, link):
                scene.notes.omit(scene.name("body", link), "is the ground")
                model.body_mass[link], model.body_inertia[link] = 0, 0
                model.geom_bodyid[scene.geoms([link])] = 0
                ground = link if _mass(scene, link) else ground
            frames += [link] * bool(model.body_mass[link] <= _LIGHT * _mass(scene, link))
    return ground


def _urdf_base(scene: Scene) -> FreeBase:
    """The base of a URDF's robot, below any floor and any dummy links that only set it free."""
    model, notes, ground = scene.model, scene.notes, _ground(scene)
    roots = [model.body(name).id for name in scene.urdf.floating]
    roots = roots or [link for link in scene.children(ground) if _mass(scene, link)]
    inside = {link for root in roots for link in scene.subtree(root)}
    top = body = _only(scene, roots + [b for b in _next_moving(scene, 0) if b not in inside])
    if scene.joints(top) and _planar_joints(scene, top):
        return _planar(scene, top)
    joints = list(scene.joints(top))
    while len(below := _next_moving(scene, body)) == 1:
        planar = None if joints or scene.urdf.floating else _planar_joints(scene, below[0])
        if planar and not any(map(scene.springy, planar[1])):
            notes.omit(scene.name("body", body), "is the ground, since slides and a hinge follow")
            return _planar(scene, below[0])
        heavy = _mass(scene, body) > (1 + _LIGHT) * _mass(scene, below[0])
        if heavy or any(map(scene.springy, scene.joints(below[0]))):
            break
        notes.omit(scene.name("body", body), "is a dummy, with the joint that follows it")
        body, joints = below[0], [*joints, *scene.joints(below[0])]
    if scene.joints(top) and len(joints) < 3:
        return _not_free(scene, top)
    if not joints and not scene.urdf.floating:
        notes.assume(scene.name("body", body), "is the base, and is free in the plane")
    return FreeBase(body, [], scene.data.xpos[body])


def _mjcf_base(scene: Scene) -> FreeBase:
    model, top = scene.model, _only(scene, _next_moving(scene, 0))
    joint = scene.joints(top)[0]
    if model.jnt_type[joint] != FREE:
        return _planar(scene, top)
    dof = model.jnt_dofadr[joint]  # all six share one armature and one damping
    armature, damping = model.dof_armature[dof], model.dof_damping[dof]
    return FreeBase(top, [joint], scene.data.xpos[top], armature, armature, damping, damping)


def free_base(scene: Scene) -> FreeBase:
    """The base of the one robot in a `scene`, which must be free to go anywhere in the plane."""
    model, base = scene.model, _urdf_base(scene) if scene.urdf.text else _mjcf_base(scene)
    for joint in base.joints:
        name, limited = scene.name("joint", joint), model.jnt_limited[joint]
        if model.dof_frictionloss[model.dof_jntid == joint].any():
            scene.notes.refuse(name, "gives the base frictionloss: give a skid as a [[drag]]")
        if scene.springy(joint) or (limited and not scene.urdf.text):
            tie = "a spring" if scene.springy(joint) else "limits"
            scene.notes.refuse(name, f"ties the base to the world with {tie}: set it free")
        elif limited:  # a URDF's slides must have limits
            scene.notes.omit(f"the limits of {name}", "would bound the base")
    return base
