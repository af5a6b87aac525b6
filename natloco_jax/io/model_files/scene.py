"""A URDF or MJCF file as MuJoCo compiles it, with the forces that a robot cannot have refused."""

import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..files import decoded, read_bytes
from .notes import Notes
from .urdf import Urdf, read_urdf

FREE, BALL, SLIDE, HINGE = range(4)
"""MuJoCo's kinds of joint."""

PLANE, _, SPHERE, CAPSULE, ELLIPSOID, CYLINDER, BOX, MESH = range(8)
"""MuJoCo's kinds of geom."""

TILT = 2e-3
"""An axis within this angle of its direction is taken as rounded, as where a file has 3.14."""

_OLDEST = (4, 2)
_JOINT_EQUALITY = 2


class Scene(NamedTuple):
    """MuJoCo's `model`, and its `data` in the pose that the file draws, where each joint is `ref`.

    Places are in the world's frame, and bodies and joints go by MuJoCo's numbers. `urdf` is empty
    for an MJCF file.
    """

    model: Any
    data: Any
    urdf: Urdf
    notes: Notes

    def name(self, kind: str, index: int) -> str:
        """How a message calls a body, joint, geom, tendon, equality or actuator."""
        if name := getattr(self.model, kind)(index).name:
            return f"{'link' if kind == 'body' and self.urdf.text else kind} {name!r}"
        if kind in ("joint", "geom"):
            owners = self.model.jnt_bodyid if kind == "joint" else self.model.geom_bodyid
            return f"a {kind} of {self.name('body', owners[index])}"
        return f"unnamed {kind} {index + (kind != 'body')}"

    def names(self, kind: str, indices: list[int]) -> str:
        """The same for several."""
        return " and ".join(self.name(kind, index) for index in indices)

    def children(self, body: int) -> list[int]:
        """The bodies that hang directly on a `body`."""
        return [i for i in range(1, self.model.nbody) if self.model.body_parentid[i] == body]

    def joints(self, body: int) -> range:
        """The joints between a `body` and its parent, from the parent outward."""
        first = self.model.body_jntadr[body]
        return range(first, first + self.model.body_jntnum[body])

    def subtree(self, body: int) -> list[int]:
        """A `body` and all that hangs on it, each after its parent."""
        found = [body]
        for other in range(body + 1, self.model.nbody):
            if self.model.body_parentid[other] in found:
                found.append(other)
        return found

    def geoms(self, bodies: list[int]) -> list[int]:
        """The shapes of some `bodies`."""
        return np.flatnonzero(np.isin(self.model.geom_bodyid, bodies)).tolist()

    def joint_equalities(self) -> list[int]:
        """The constraints that tie a joint to another, as a URDF's `mimic` does."""
        return np.flatnonzero(self.model.eq_type == _JOINT_EQUALITY).tolist()

    def springy(self, joint: int) -> bool:
        """Whether a `joint` has a spring."""
        return bool(self.model.jnt_stiffness[joint] or self.model.jnt_stiffnesspoly[joint].any())

    def axes(self, body: int) -> np.ndarray:
        """The principal axes of a `body`, as columns."""
        return self.data.ximat[body].reshape(3, 3)

    def inertia(self, body: int) -> np.ndarray:
        """The inertia tensor of a `body` about its centre of mass."""
        return self.axes(body) * self.model.body_inertia[body] @ self.axes(body).T

    @property
    def in_fluid(self) -> bool:
        """Whether the medium resists any motion."""
        return bool(self.model.opt.density > 0 or self.model.opt.viscosity > 0)


def _urdf(path: Path, notes: Notes) -> Urdf:
    """What a URDF file holds, or nothing for an MJCF file. The first element tells them apart."""
    text = decoded(read_bytes(path))
    # MuJoCo and ROS allow comments and blank lines that a strict parser does not.
    text = re.sub(r"(?s)<!--.*?-->|<\?xml.*?\?>", lambda found: "\n" * found[0].count("\n"), text)
    first = re.search(r"<(\w+)", text)
    if not first:
        raise InputError("it holds no XML: give a URDF, xacro or MJCF file")
    if first[1] == "sdf":
        raise InputError("it is an SDF file, which is not read: give a URDF, xacro or MJCF file")
    return read_urdf(text, path, notes) if first[1].lower() == "robot" else Urdf()


def _drop_meshes(spec: Any) -> None:
    """Remove the meshes that give no body its mass."""
    from_geoms = int(spec.compiler.inertiafromgeom) == 1
    for geom in spec.geoms:
        given = geom.parent.name == "world" or (geom.parent.explicitinertial and not from_geoms)
        massless = geom.mass == 0 or (np.isnan(geom.mass) and not geom.density)
        if geom.meshname and (given or massless):
            spec.delete(geom)
    needed = {geom.meshname for geom in spec.geoms}
    for mesh in spec.meshes:
        if (mesh.name or Path(mesh.file).stem) not in needed:
            spec.delete(mesh)


def _compiled(mujoco: Any, path: Path, urdf: Urdf, notes: Notes) -> Any:
    if urdf.text:
        model = mujoco.MjSpec.from_string(urdf.text).compile()
        urdf.restore(model)
        return model
    # MuJoCo picks its reader by the suffix, so it gets any other file under a second name.
    alias = {} if path.suffix == ".xml" else {f"{path}.xml": path.read_bytes()}
    name = next(iter(alias), os.fspath(path))
    try:
        return mujoco.MjSpec.from_file(name, include=alias).compile()
    except ValueError:
        _drop_meshes(spec := mujoco.MjSpec.from_file(name, include=alias))
        notes.omit("meshes", "that give no mass are not opened, since one cannot be")
        return spec.compile()


def _switch_off(mujoco: Any, model: Any) -> None:
    """Set to zero what the file's flags disable."""
    flags = mujoco.mjtDisableBit.__members__.items()
    off = {name.removeprefix("mjDSBL_") for name, bit in flags if model.opt.disableflags & int(bit)}
    model.opt.gravity[:] *= "GRAVITY" not in off
    if "SPRING" in off:
        model.jnt_stiffness[:], model.jnt_stiffnesspoly[:] = 0, 0
    if "DAMPER" in off:
        model.dof_damping[:], model.dof_dampingpoly[:] = 0, 0
    if off >= {"SPRING", "DAMPER"}:
        model.opt.density = model.opt.viscosity = 0
    model.jnt_limited[:] *= off.isdisjoint({"LIMIT", "CONSTRAINT"})
    model.dof_frictionloss[:] *= off.isdisjoint({"FRICTIONLOSS", "CONSTRAINT"})


def read_scene(path: Path) -> Scene:
    """Have MuJoCo compile a file, and note the forces in it that a robot cannot have."""
    try:
        import mujoco
    except ImportError:
        raise InputError("MuJoCo reads a model file, and is missing: pip install mujoco") from None
    if tuple(map(int, mujoco.__version__.split(".")[:2])) < _OLDEST:
        raise InputError(f"MuJoCo {mujoco.__version__} is too old: pip install --upgrade mujoco")
    if not os.path.isfile(path):
        what = "is not a file" if os.path.exists(path) else "is missing"
        raise InputError(f"the model file {what}: give the path of a URDF, xacro or MJCF file")
    notes = Notes()
    urdf = _urdf(path, notes)
    # Left alone, MuJoCo prints its warnings and writes a log into the working directory.
    handler, warned = mujoco.get_mju_user_warning(), list[str]()
    mujoco.set_mju_user_warning(warned.append)
    try:
        with warnings.catch_warnings(action="ignore"):
            model = _compiled(mujoco, path, urdf, notes)
    except (ValueError, OSError, mujoco.FatalError) as error:
        said = " ".join("; ".join([str(error).strip(), *warned]).split())
        notes.refuse("MuJoCo", f"cannot read it, so mend what it reports: {said}")
        notes.check()
    finally:
        mujoco.set_mju_user_warning(handler)
    _switch_off(mujoco, model)
    scene = Scene(model, mujoco.MjData(model), urdf, notes)
    mujoco.mj_kinematics(model, scene.data)
    _check_world(scene)
    _check_couplings(scene)
    _check_actuators(mujoco, scene)
    return scene


def _check_world(scene: Scene) -> None:
    model, gravity, refuse = scene.model, scene.model.opt.gravity, scene.notes.refuse
    if np.hypot(*gravity[:2]) > 1e-12 * abs(gravity[2]):
        refuse("gravity", f"is {gravity.tolist()}, which is tilted: put it along z, with a slope")
    if model.opt.wind.any():
        refuse("wind", f"is {model.opt.wind.tolist()}, and the fluid must rest: remove it")
    if model.nflex:
        refuse("a flex", "is not supported: build the robot from rigid bodies")
    if model.nplugin and (np.any(model.body_plugin >= 0) or np.any(model.actuator_plugin >= 0)):
        refuse("a plugin", "on a body or an actuator may exert any force: remove it")
    moving = model.body_weldid[model.geom_bodyid] > 0
    for geom in np.flatnonzero(model.geom_fluid[:, 0] * moving).tolist():
        mend = "which is not supported: remove its fluidshape, for the inertia-box model"
        refuse(scene.name("geom", geom), f"has the ellipsoid fluid model, {mend}")


def _check_couplings(scene: Scene) -> None:
    model, notes = scene.model, scene.notes
    forces = ("stiffness", "stiffnesspoly", "damping", "dampingpoly", "frictionloss", "armature")
    for tendon in range(model.ntendon):
        name = scene.name("tendon", tendon)
        if any(np.any(getattr(model, f"tendon_{key}")[tendon]) for key in (*forces, "limited")):
            fault = "has a spring, a loss, armature or limits, which is not supported"
            mend = "remove that, and give a spring between two joints as a [[coupling]]"
            notes.refuse(name, f"{fault}: {mend}")
        else:
            notes.omit(name, "exerts no force of its own")
    for equality in np.flatnonzero(model.eq_type != _JOINT_EQUALITY).tolist():
        fault = "is a constraint that is not supported: remove it, since a robot is a tree"
        notes.refuse(scene.name("equality", equality), fault)


def _check_actuators(mujoco: Any, scene: Scene) -> None:
    model, notes = scene.model, scene.notes
    plain = int(mujoco.mjtGain.mjGAIN_FIXED), int(mujoco.mjtGain.mjGAIN_AFFINE)
    for i, bias in enumerate(model.actuator_biastype):
        name, affine = scene.name("actuator", i), bias == int(mujoco.mjtBias.mjBIAS_AFFINE)
        biased = model.actuator_biasprm[i, :3].any() if affine else bias
        if biased or model.actuator_gaintype[i] not in plain:
            mend = "remove it, and give the joint a [[motor]], or stiffness and damping"
            notes.refuse(name, f"exerts a force at zero control, as a servo does: {mend}")
        own = model.actuator_armature, model.actuator_damping, model.actuator_dampingpoly
        if any(np.any(values[i]) for values in own):
            notes.refuse(name, "has armature or damping: move that to its joint")
        notes.omit(name, "is not read: drive a joint with a [[motor]]")


def check_joint(scene: Scene, joint: int) -> None:
    """Refuse a `joint` that is not planar, or whose forces a robot cannot have."""
    model, kind = scene.model, scene.model.jnt_type[joint]
    dofs, height = model.dof_jntid == joint, abs(scene.data.xaxis[joint, 2])
    how = "vertical" if height > np.cos(TILT) else "tilted"
    tilt = np.degrees(np.arccos(min(height, 1.0)))
    askew = kind == HINGE and TILT < height < np.cos(TILT)
    faults = {
        "is a ball joint, which is not planar: make it a hinge about z": kind == BALL,
        f"is a {how} slider: make it horizontal, or remove it": kind == SLIDE and height > TILT,
        f"is tilted {tilt:.3g} degrees from z: make it vertical, or horizontal for a wheel": askew,
        "has nonlinear damping: give one coefficient": model.dof_dampingpoly[dofs].any(),
        "has a quadratic term in its stiffness: make that zero": model.jnt_stiffnesspoly[joint, 0],
        "has a spring that yields: remove its springyield": model.jnt_plasticadr[joint] >= 0,
    }
    for fault in filter(faults.get, faults):
        scene.notes.refuse(scene.name("joint", joint), fault)
