"""A planar tree of bodies with its wheels, losses and motors, all from numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.arrays import is_traced, namespace, replaced
from ..._runtime.unrolling import unrolled
from ...errors import InputError
from ..forces.losses import JointFriction, PointDrag, is_lossy
from ..forces.motors import Motor, listed
from ..mechanism import Mechanism, Scalar, Shape, check_names, checked_parameters
from ..planar import Twist, placed
from ..rest import nearest_minimum
from .layout import LOSSES, MASSES, Layout, Tables, check_values, read_tables, write_tables
from .reduction import ConstrainedMechanism
from .structure import Structure, structure_of
from .tree import Tree

Parts = Sequence[Mapping[str, Any]]


class Robot(ConstrainedMechanism):
    """Rigid bodies on hinges or sliders, with any wheels, drag and motors.

    Each argument is a list of dictionaries, shaped like the tables of a robot file. Bodies and
    joints count from 1, and joint j is that of body j + 1. A point is [x, y] in its body's frame,
    or a number for [x, 0]. Angles are in radians, and all else in any consistent units.

    Args:
        body: `mass`, `inertia` about its centre of mass `com`, `length`, and `added_mass` as
            [along, across]. After the first: its `parent` and the point `at` which it hangs there
            (the body before, at that one's `length`), turned by `angle`; `joint`, "hinge",
            "clockwise" for a hinge that counts that way, or "slider" along `axis`; the spring
            `k2`, `k4` about `rest`; `damping`, and the dry friction `coulomb`; `armature`; and
            `limits` as [lowest, highest]. If every mass and inertia is zero, drag alone decides
            the motion.
        wheel: its `body`, the point `at` which it stands, the `angle` in which it rolls, `rolling`
            resistance, its dry friction `coulomb`, and `spin_inertia` as a mass. By default, one at
            the first body's origin.
        drag: its `body`, `at` and `angle`; the viscous `along`, `across` and `turning`; the
            quadratic `along2`, `across2` and `turning2`; the dry `coulomb_along` and
            `coulomb_across`; and for scales, `backward` and `coulomb_backward`. Any dry friction
            fades below its part's speed `slip`.
        motor: the arguments of `Motor`.
        coupling: two `joints` i and j, and the `k` of the spring k (delta_i - delta_j)^2 / 2.
        gravity, slope: the ground falls along x by this angle. The heading is then a state.

    Raises:
        InputError: with the key at fault as its first word, such as `body3.parent`.

    Example:
        >>> import natloco_jax as nl
        >>> cart = {"mass": 30, "inertia": 1.2, "com": 0.2, "length": 0.6}
        >>> fork = {"mass": 1, "inertia": 0.01, "com": -0.05}
        >>> wheels = [{"body": 1, "rolling": 12}, {"body": 2, "at": -0.15}]
        >>> car = nl.Robot(body=[cart, fork], wheel=wheels, motor=[{"joint": 1, "angle": 0.5}])
        >>> car.state_names
        ('delta1', 'v', 'sigma1')
    """

    values: dict[str, Any]
    layout: Layout = eqx.field(static=True)
    structure: Structure = eqx.field(static=True)

    def __init__(
        self,
        *,
        body: Parts,
        wheel: Parts | None = None,
        drag: Parts = (),
        motor: Parts = (),
        coupling: Parts = (),
        gravity: Any = None,
        slope: Any = None,
    ) -> None:
        wheel = [{"body": 1}] if wheel is None else wheel
        tables = {"body": body, "wheel": wheel, "drag": drag, "motor": motor, "coupling": coupling}
        self.layout, self.values = read_tables(tables, gravity=gravity, slope=slope)
        if is_traced(self.values):
            raise InputError("build the robot once, and trace it through `with_parameters`")
        self.structure = self._checked(None)

    @property
    def tables(self) -> Tables:
        """The arguments that build this robot, as plain Python data."""
        return write_tables(self.layout, self.values)

    @property
    def incline(self) -> Any:
        return self._weight_energy if "slope" in self.values else None

    def _weight_energy(self, shape: Shape, pose: Array) -> Scalar:
        tree, values = self._tree, self.values
        frames = {f"body{b}": frame for b, frame in enumerate(tree.frames(shape, pose[2]), 1)}
        ahead = {b: pose[0] + placed(own, *tree.spot(b, "com"))[0] for b, own in frames.items()}
        moment = sum(values[f"{body}.mass"] * x for body, x in ahead.items())
        return -values["gravity"] * jnp.sin(values["slope"]) * moment

    @property
    def _tree(self) -> Tree:
        return Tree(self.layout, self.values, self.massless)

    @property
    def joints(self) -> int:
        return len(self.layout.parents)

    @property
    def elementary(self) -> bool:
        return not self._large

    @property
    def parameters(self) -> dict[str, Any]:
        names = (*self.layout.names(), *sorted(self.values))  # and so the higher harmonics
        return {name: self.values[name] for name in names if name in self.values}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """A copy with the named parameters changed.

        Args:
            values: a number for each name. One that the tables left out, such as `body2.rest`,
                becomes a parameter. They may be traced, which keeps the independent velocities.

        Returns:
            The changed robot.
        """
        check_names(values, dict.fromkeys([*self.layout.names(), *self.values]))
        changed = replaced(self, values=self.values | checked_parameters(values))
        return replaced(changed, structure=changed._checked(self.structure))

    def _checked(self, current: Structure | None) -> Structure:
        """Its structure, once it is checked. Traced values keep the `current` one."""
        layout, values = self.layout, self.values
        check_values(layout, values)
        # No number that is present may be able to break the mirror, whatever its value is now.
        own = [name for name in values if not name.startswith("motor")]
        even = not layout.sliders and not any(k.endswith(("_y", ".rest", ".angle")) for k in own)
        if current is not None and is_traced(values):
            return current._replace(mirrored=current.mirrored and even)
        # A spring that buckles rests to one side.
        springs = _springs(self)[0]
        squares = np.linalg.eigvalsh(stiffness_matrix(self, springs))
        buckles = squares.min(initial=0.0) < -1e-14 * squares.max(initial=0.0)
        upright = min(springs, default=0.0) >= 0 and not buckles
        massless = not any(v for name, v in values.items() if name.partition(".")[2] in MASSES)
        if massless and self.incline:
            raise InputError("slope is not for a robot with no weight: remove it, or give masses")
        structure = structure_of(Tree(layout, values, massless), self.motors)
        return structure._replace(mirrored=bool(even and upright), massless=massless)

    @property
    def motors(self) -> tuple[Motor, ...]:
        joints = enumerate(self.layout.motors, 1)
        return tuple(Motor(joint, **listed(_own(self.values, f"motor{i}"))) for i, joint in joints)

    @property
    def losses(self) -> tuple[Any, ...]:
        laws: list[Any] = []
        for joint in range(1, self.joints + 1):
            own = _own(self.values, f"body{joint + 1}")
            laws.append(JointFriction(joint, **{k: own[k] for k in own if k in LOSSES}))
        for number, body in enumerate(self.layout.wheels, 1):
            own = _own(self.values, f"wheel{number}")
            own.pop("spin_inertia", None)
            laws.append(PointDrag(body, along=own.pop("rolling"), **own))
        drags = enumerate(self.layout.drags, 1)
        return (*laws, *(PointDrag(body, **_own(self.values, f"drag{i}")) for i, body in drags))

    @property
    def passive(self) -> Mechanism:
        if not self.layout.motors and not is_lossy(self):
            return self
        kept = {k: v for k, v in self.values.items() if not k.startswith(("drag", "motor"))}
        kept = {k: v for k, v in kept.items() if not k.endswith((".coulomb", ".slip"))}
        zeros = checked_parameters({name: 0.0 for name in kept if name.split(".")[-1] in LOSSES})
        return replaced(self, layout=self.layout._replace(drags=(), motors=()), values=kept | zeros)

    @property
    def joint_limits(self) -> Any:
        limits = self._tree.limits()
        return namespace(limits).array(limits, float).reshape(-1, 2)

    def twists(self, shape: Shape, motion: Array) -> list[Twist]:
        """The velocity of each body in its own frame, under a `motion` (xi, r').

        Args:
            shape: r, in radians for a hinge.
            motion: (xi, r').

        Returns:
            One twist for each body.
        """
        return self._tree._replace(large=self._large).twists(shape, motion)

    def reduced_lagrangian(self, shape: Shape, motion: Array) -> Scalar:
        tree = self._tree._replace(large=self._large)
        parts = (shape, motion) if tree.large else (list(shape), list(motion))
        masses, speeds = map(jnp.hstack, zip(*tree.inertias(*parts), strict=True))
        return (masses * speeds**2).sum() / 2 - _potential(self, shape)

    @property
    def _galilean(self) -> bool:
        directed = (".added_along", ".added_across", ".spin_inertia")
        return not any(name.endswith(directed) for name in self._tree.values)

    def constraints(self, shape: Shape, motion: Array) -> Array:
        contacts = self._tree.contacts(self._tree.twists(list(shape), list(motion)))
        return jnp.array([contact.across for contact in contacts], float)

    def potential(self, shape: Shape) -> Scalar:
        return unrolled(_potential, self, shape)

    def reference(self) -> Shape:
        return jnp.array(self._tree.relaxed(), float)

    def relaxed_shape(self) -> Shape:
        return self.reference()

    def rest(self) -> Shape:
        if self.mirrored or not self.joints:
            return self.reference()
        k2, k4, _ = _springs(self)
        bistable = (k2 < 0) & (k4 > 0)
        well = jnp.sqrt(jnp.where(bistable, -k2, 1.0) / jnp.where(bistable, k4, 1.0))
        alone = self.reference() + jnp.where(bistable, well, 0.0)
        return nearest_minimum(self, alone, self.reference()) if self.layout.couplings else alone

    def shape_scale(self) -> Shape:
        return jnp.array(self._tree.shape_scale(), float)

    def outline(self, shape: Shape) -> Float[Array, "segments 2 2"]:
        return jnp.array(self._tree.segments(shape), float)

    def frames(self, shape: Shape) -> Float[Array, "bodies 3"]:
        return jnp.array(self._tree.frames(shape), float)

    def wheels(self, shape: Shape) -> Float[Array, "wheels 3"]:
        return jnp.array(self._tree.wheels(shape), float).reshape(-1, 3)


def _own(values: Mapping[str, Any], part: str) -> dict[str, Any]:
    """The values of one `part`, by their keys."""
    return {k.partition(".")[2]: v for k, v in values.items() if k.startswith(f"{part}.")}


def _springs(robot: Robot) -> list[Any]:
    """The k2 and the k4 of each joint, and the k of each coupling, as three vectors."""
    joints, couplings = range(2, robot.joints + 2), range(1, len(robot.layout.couplings) + 1)
    names = {"body{}.k2": joints, "body{}.k4": joints, "coupling{}.k": couplings}
    values, xp = robot.values, namespace(robot)
    return [xp.array([values[name.format(i)] for i in names[name]], float) for name in names]


def _potential(robot: Robot, shape: Shape) -> Scalar:
    (k2, k4, coupling), square = _springs(robot), (shape - robot.reference()) ** 2
    return square @ (k2 / 2 + k4 / 4 * square) + coupling / 2 @ (robot.layout.bends @ shape) ** 2


def stiffness_matrix(robot: Robot, springs: Any) -> np.ndarray:
    """That of the joints' own linear `springs` together with a concrete robot's couplings."""
    return np.diag(springs) + robot.layout.bends.T * _springs(robot)[2] @ robot.layout.bends
