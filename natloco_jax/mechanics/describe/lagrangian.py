"""A mechanism from Python code: a Lagrangian with constraints, or the bodies that give those."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.arrays import as_number, as_real, as_whole, is_traced
from ..._runtime.snapshots import constant_snapshot
from ..._runtime.unrolling import unrolled
from ...errors import InputError
from ...limits import MAX_BODIES
from ..fields import turned
from ..mechanism import Mechanism, Scalar, Shape, check_names, checked_parameters
from ..planar import moving, rotated
from ..rest import nearest_minimum
from .reduction import ConstrainedMechanism
from .structure import Structure
from .validation import made_regular, validated

OfMotion = Callable[[Array, Array, dict[str, Any]], Any]
"""A function of the configuration q = (x, y, theta, r), of q', and of the parameters."""

OfShape = Callable[[Array, dict[str, Any]], Any]
"""A function of the shape and of the parameters."""


class ReducedMechanism(ConstrainedMechanism):
    """A mechanism on SE(2) x shape, from snapshots of the `functions` of `from_lagrangian`.

    Its `guess` and its `scale` are that call's `rest` and `shape_scale`.
    """

    values: dict[str, Any]
    guess: tuple[float, ...] = eqx.field(static=True)
    scale: tuple[float, ...] = eqx.field(static=True)
    shape_range: float = eqx.field(static=True)
    functions: tuple[Any, ...] = eqx.field(static=True)
    structure: Structure = eqx.field(static=True)

    @property
    def joints(self) -> int:
        return len(self.guess)

    @property
    def code(self) -> str:
        return repr((self.functions, self.guess, self.scale, self.shape_range))

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.values)

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        check_names(values, self.values)
        changed = dataclasses.replace(self, values=self.values | checked_parameters(values))
        return changed if is_traced(changed) else made_regular(changed, self.structure)

    def shape_scale(self) -> Shape:
        return jnp.array(self.scale)

    def reference(self) -> Shape:
        return jnp.array(self.guess)

    def lagrangian(self, q: Array, rate: Array) -> Scalar:
        """L at any configuration q = (x, y, theta, r)."""
        return jnp.asarray(self.functions[0](q, rate, self.values), float).reshape(())

    def slip_speeds(self, q: Array, rate: Array) -> Array:
        """The `constraints` at any configuration."""
        return jnp.asarray(self.functions[1](q, rate, self.values), float).ravel()

    def reduced_lagrangian(self, shape: Shape, motion: Array) -> Scalar:
        return self.lagrangian(jnp.append(jnp.zeros(3), shape), motion)

    def constraints(self, shape: Shape, motion: Array) -> Array:
        return self.slip_speeds(jnp.append(jnp.zeros(3), shape), motion)

    def _potential(self, shape: Shape) -> Scalar:
        return -self.reduced_lagrangian(shape, jnp.zeros(3 + self.joints))

    def potential(self, shape: Shape) -> Scalar:
        return unrolled(type(self)._potential, self, shape)

    def rest(self) -> Shape:
        guess = self.reference()
        return nearest_minimum(self, guess, guess) if self.joints else guess

    def outline(self, shape: Shape) -> Float[Array, "segments 2 2"]:
        if self.functions[2] is not None:
            return jnp.asarray(self.functions[2](shape, self.values), float)
        ahead = jnp.eye(2)[self.structure.axis] * self.gyration_radius(shape)
        return jnp.stack([0 * ahead, ahead])[None]


class Assembly(ReducedMechanism):
    """A mechanism whose `functions` are those of `from_bodies`."""

    def _bodies(self, shape: Shape) -> list["Body"]:
        return self.functions[0](shape, self.values)

    def _potential(self, shape: Shape) -> Scalar:
        return jnp.asarray(self.functions[1](shape, self.values), float).reshape(())

    def wheels(self, shape: Shape) -> Float[Array, "wheels 3"]:
        return jnp.array(self.functions[2](shape, self.values), float).reshape(-1, 3)

    def frames(self, shape: Shape) -> Float[Array, "bodies 3"]:
        return jnp.array([body[2:5] for body in self._bodies(shape)], float)

    def lagrangian(self, q: Array, rate: Array) -> Scalar:
        inertias = [(*body[:2], *body[6:]) for body in self._bodies(q[3:])]
        mass, inertia, along, across = jnp.array(inertias, float).T
        angle, x, y, spin = moving(self.frames, q[3:], turned(rate, -q[2]))
        sideways, forward = rotated(y, x, angle)
        twice = mass * (x**2 + y**2) + inertia * spin**2 + along * forward**2 + across * sideways**2
        return twice.sum() / 2 - self._potential(q[3:])

    def slip_speeds(self, q: Array, rate: Array) -> Array:
        angle, x, y, _ = moving(self.wheels, q[3:], turned(rate, -q[2]))
        return rotated(y, x, angle)[0]

    def outline(self, shape: Shape) -> Float[Array, "segments 2 2"]:
        segments = []
        for body in self._bodies(shape):
            # A body with no mass has no radius of gyration, and is drawn as a rotor.
            gyration = jnp.sqrt(body.inertia / jnp.where(body.mass > 0, body.mass, jnp.inf))
            reach = gyration if body.reach is None else body.reach
            half = reach * jnp.array([jnp.cos(body.angle), jnp.sin(body.angle)])
            segments.append(jnp.array([body.x, body.y]) + jnp.stack([-half, half]))
        return jnp.stack(segments)


def from_lagrangian(
    lagrangian: OfMotion,
    constraints: OfMotion,
    *,
    joints: int,
    parameters: Mapping[str, float] | None = None,
    rest: Sequence[float] | None = None,
    shape_scale: Sequence[float] | None = None,
    shape_range: float = 2.0,
    outline: OfShape | None = None,
) -> Mechanism:
    """A mechanism on SE(2) x shape, checked, with everything else derived by autodiff.

    Args:
        lagrangian: `L(q, rate, p)`, kinetic minus potential energy, written with `jax.numpy`.
            q is (x, y, theta) and then the shape, and p is the dictionary of parameters.
        constraints: `c(q, rate, p)`, a list of any number of slip velocities that are held at zero.
        joints: the number of shape coordinates.
        parameters: the named numbers that can be followed, differentiated and optimised.
        rest: a shape from which to look for the potential's minimum, and the reference
            shape if there is none. Zero by default.
        shape_scale: the size of each shape coordinate that counts as a radian: give one for a
            sliding joint.
        shape_range: how far from rest, in radians, the model is checked for singularities.
        outline: `outline(shape, p)`, line segments in the carrier's frame that draw it.

    Returns:
        The mechanism, in whatever consistent units its functions use.

    Raises:
        InputError: if the model is not invariant under SE(2), or is singular within `shape_range`.

    Example:
        >>> import jax.numpy as jnp
        >>> import natloco_jax as nl
        >>> def lagrangian(q, rate, p):
        ...     return rate @ rate / 2
        >>> def slip(q, rate, p):
        ...     return [rate[1] * jnp.cos(q[2]) - rate[0] * jnp.sin(q[2])]
        >>> nl.from_lagrangian(lagrangian, slip, joints=0).state_names
        ('v', 'omega')
    """
    draft = _draft(ReducedMechanism, joints, parameters, rest, shape_scale, shape_range)
    q, values = np.zeros(3 + joints), draft.values
    energy = constant_snapshot(lagrangian, "the Lagrangian", q, q, values)
    slips = constant_snapshot(constraints, "a constraint", q, q, values)
    drawing = outline and constant_snapshot(outline, "the outline", q[3:], values)
    return validated(dataclasses.replace(draft, functions=(energy, slips, drawing)))


def _draft(kind: type, joints: int, parameters: Any, rest: Any, scale: Any, reach: Any) -> Any:
    """A mechanism of this `kind` with its checked numbers, and as yet no functions."""
    as_whole(joints, "joints", 0, MAX_BODIES - 1)
    guess = _per_joint("rest", rest, joints, 0.0)
    scale = _per_joint("shape_scale", scale, joints, 1.0)
    if min((*scale, as_number(reach, "shape_range"))) <= 0:
        raise InputError("shape_scale and shape_range must be positive")
    if is_traced(values := checked_parameters(parameters or {})):
        raise InputError("build the mechanism once, and trace it through `with_parameters`")
    return kind(values, guess, scale, float(reach), (), Structure())


def _per_joint(name: str, values: Any, joints: int, default: float) -> tuple[float, ...]:
    numbers = np.full(joints, default) if values is None else np.atleast_1d(as_real(values, name))
    if numbers.shape != (joints,) or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be {joints} finite numbers, one for each joint")
    return tuple(numbers.tolist())


class Body(NamedTuple):
    """A rigid body, as `from_bodies` takes it.

    Args:
        mass: its mass.
        inertia: about its centre of mass, in mass times length squared.
        x: of its centre of mass, along the carrier's frame.
        y: of that centre, across the carrier's frame.
        angle: from the carrier's axis to its own, in radians.
        reach: the length drawn to either side of the centre. The radius of gyration by default.
        added_along: a fluid's extra mass at the centre, for motion along the body.
        added_across: the same, for motion across it.
    """

    mass: Any
    inertia: Any
    x: Any = 0.0
    y: Any = 0.0
    angle: Any = 0.0
    reach: Any = None
    added_along: Any = 0.0
    added_across: Any = 0.0


def from_bodies(
    bodies: OfShape,
    potential: OfShape,
    knife_edges: OfShape,
    *,
    joints: int,
    parameters: Mapping[str, float] | None = None,
    rest: Sequence[float] | None = None,
    shape_scale: Sequence[float] | None = None,
    shape_range: float = 2.0,
) -> Mechanism:
    """A mechanism from functions of the shape and the parameters, in the carrier's frame.

    Args:
        bodies: `bodies(shape, p)`, a list of `Body`.
        potential: `potential(shape, p)`, the springs' energy.
        knife_edges: `knife_edges(shape, p)`, the (x, y, angle) of each contact that cannot slip
            sideways. There may be any number, or none.
        joints: the number of shape coordinates.
        parameters: the named numbers p, which can be followed, differentiated and optimised.
        rest: a shape from which to look for the potential's minimum, and the reference shape if
            there is none. Zero by default.
        shape_scale: the size of each shape coordinate that counts as a radian: give one for a
            sliding joint.
        shape_range: how far from rest, in radians, the model is checked for singularities.

    Returns:
        The mechanism, in whatever consistent units its functions use.

    Example:
        >>> import natloco_jax as nl
        >>> def bodies(shape, p):
        ...     return [nl.Body(1.0, 0.05, x=0.2), nl.Body(0.2, 0.02, x=0.2, angle=shape[0])]
        >>> def spring(shape, p):
        ...     return 0.3 * shape[0] ** 2
        >>> nl.from_bodies(bodies, spring, lambda shape, p: [(0, 0, 0)], joints=1).state_names
        ('delta1', 'v', 'omega', 'sigma1')
    """
    draft = _draft(Assembly, joints, parameters, rest, shape_scale, shape_range)
    given = {"bodies": bodies, "the potential": potential, "knife_edges": knife_edges}
    taken = (constant_snapshot(given[what], what, np.zeros(joints), draft.values) for what in given)
    return validated(dataclasses.replace(draft, functions=tuple(taken)))
