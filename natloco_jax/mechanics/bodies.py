"""A mechanism from rigid bodies, knife edges and a potential."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .lagrangian import from_lagrangian
from .mechanism import Mechanism
from .pose import compose

OfShape = Callable[[Array, dict[str, Any]], Any]


class Body(NamedTuple):
    """A rigid body: its mass, its inertia about its centre of mass, and where that centre is.

    `x`, `y` and `angle` are in the carrier's frame. `reach` is drawn to either side of the centre,
    and is the radius of gyration by default.
    """

    mass: Any
    inertia: Any
    x: Any = 0.0
    y: Any = 0.0
    angle: Any = 0.0
    reach: Any = None


def _moving(place: Callable[[Array], Sequence[Any]], q: Array, rate: Array) -> tuple[Array, Array]:
    """The world pose, and its rate, of the frame at `place(shape)` on the carrier."""
    return jax.jvp(lambda q: compose(q[:3], jnp.array(place(q[3:]), float)), (q,), (rate,))


@dataclasses.dataclass(frozen=True)
class _Assembly:
    """The user's functions. Equal assemblies share their compiled programs."""

    bodies: OfShape
    potential: OfShape
    knife_edges: OfShape


class _Lagrangian(_Assembly):
    def __call__(self, q: Array, rate: Array, p: dict[str, Any]) -> Any:
        kinetic = 0.0
        for i, body in enumerate(self.bodies(q[3:], p)):
            _, (x, y, spin) = _moving(lambda r, i=i: self.bodies(r, p)[i][2:5], q, rate)  # type: ignore[misc]
            kinetic += (body.mass * (x**2 + y**2) + body.inertia * spin**2) / 2
        return kinetic - self.potential(q[3:], p)


class _Slips(_Assembly):
    def __call__(self, q: Array, rate: Array, p: dict[str, Any]) -> list[Array]:
        slips = []
        for i in range(len(self.knife_edges(q[3:], p))):
            pose, (x, y, _) = _moving(lambda r, i=i: self.knife_edges(r, p)[i], q, rate)  # type: ignore[misc]
            slips.append(y * jnp.cos(pose[2]) - x * jnp.sin(pose[2]))
        return slips


class _Outline(_Assembly):
    def __call__(self, shape: Array, p: dict[str, Any]) -> Array:
        segments = []
        for body in self.bodies(shape, p):
            reach = jnp.sqrt(body.inertia / body.mass) if body.reach is None else body.reach
            half = reach * jnp.array([jnp.cos(body.angle), jnp.sin(body.angle)])
            segments.append(jnp.array([body.x, body.y]) + jnp.stack([-half, half]))
        return jnp.stack(segments)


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
        knife_edges: `knife_edges(shape, p)`, the (x, y, angle) of each of up to two contacts that
            cannot slip sideways.

    The other arguments are those of `from_lagrangian`.
    """
    parts = (bodies, potential, knife_edges)
    return from_lagrangian(
        _Lagrangian(*parts),
        _Slips(*parts),
        joints=joints,
        parameters=parameters,
        rest=rest,
        shape_scale=shape_scale,
        shape_range=shape_range,
        outline=_Outline(*parts),
    )
