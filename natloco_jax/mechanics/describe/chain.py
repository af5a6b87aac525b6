"""The paper's robots: serial chains on one knife edge, with a spring at each joint.

A `Chain` is a `Robot` that is built from arrays. It keeps only its equations of motion in closed
form, which need half of the multiplications of those that autodiff derives for a tree.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from ..._runtime.arrays import as_number, as_real, is_traced
from ..._runtime.unrolling import unrolled
from ...errors import InputError
from ...limits import MAX_BODIES
from .. import elimination
from ..mechanism import Mechanism, Shape, Velocity, check_names
from .layout import Layout, checked_pair
from .robot import Robot, stiffness_matrix
from .structure import Structure

BODY_ARRAYS = ("mass", "inertia", "com", "length", "k2", "k4")
"""The arguments of `Chain` that hold its bodies' numbers."""


@functools.cache
def _slots(joints: int, couplings: int) -> dict[str, tuple[str, int]]:
    """For each parameter's name, the array of a chain that holds it, and its index there."""
    slots: dict[str, tuple[str, int]] = {}
    for body in range(joints + 1):
        own = [("mass", body), ("inertia", body), ("com", body)]
        own += [("length", body)] if body < joints else []
        own += [("k2", body - 1), ("k4", body - 1)] if body else []
        slots |= {f"body{body + 1}.{field}": (field, index) for field, index in own}
    return slots | {f"coupling{i + 1}.k": ("coupling", i) for i in range(couplings)}


def _layout(chain: "Chain") -> Layout:
    return Layout(tuple(range(1, chain.joints + 1)), (), (1,), (), (), chain.pairs)


class Chain(Robot):
    """A lossless serial chain whose first body starts at a knife edge.

    That body moves forward at v and turns at omega. Links point forward at zero angle, and joint
    angles are relative. Any consistent units will do. `Robot(**chain.tables)` takes further parts.

    Args:
        mass: of each body.
        inertia: of each body, about its centre of mass.
        com: for each body, from its start to its centre of mass.
        length: for each body but the last, from its start to the next joint.
        k2, k4: for each joint, the spring k2 delta^2 / 2 + k4 delta^4 / 4. `k4` defaults to zero.
        coupling, pairs: each stiffness k adds k (delta_i - delta_j)^2 / 2 for its pair (i, j) of
            joints, which count from 1.

    Example:
        >>> import natloco_jax as nl
        >>> chain = nl.Chain(mass=[2, 1], inertia=[1, 0.1], com=[0.5, 0.3], length=[0.5], k2=[1])
        >>> chain.state_names
        ('delta1', 'v', 'omega', 'sigma1')
    """

    mass: Float[Array, " bodies"]
    inertia: Float[Array, " bodies"]
    com: Float[Array, " bodies"]
    length: Float[Array, " joints"]
    k2: Float[Array, " joints"]
    k4: Float[Array, " joints"]
    coupling: Float[Array, " couplings"]
    pairs: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    # The arrays above are the pytree's leaves, and a robot's own fields follow from them.
    incline: ClassVar[Any] = None
    values: ClassVar[Any] = property(lambda self: self.parameters)  # type: ignore[misc]
    layout: ClassVar[Any] = property(_layout)  # type: ignore[misc]
    structure: ClassVar[Any] = Structure(rows=(0,), carrier=(0,), mirrored=True)  # type: ignore[misc]
    losses, _large = (), False

    # For these velocities the plain definitions hold, and they are quicker to trace.
    forward_speed, gyration_radius = Mechanism.forward_speed, Mechanism.gyration_radius
    pivots, shape_scale = Mechanism.pivots, Mechanism.shape_scale

    def __init__(
        self,
        *,
        mass: Any,
        inertia: Any,
        com: Any,
        length: Any,
        k2: Any,
        k4: Any = None,
        coupling: Any = (),
        pairs: Sequence[Sequence[int]] = (),
    ) -> None:
        self.mass, self.inertia = as_real(mass, "mass"), as_real(inertia, "inertia")
        self.com, self.length = as_real(com, "com"), as_real(length, "length")
        self.k2, self.coupling = as_real(k2, "k2"), as_real(coupling, "coupling")
        self.k4 = as_real(np.zeros(self.k2.shape) if k4 is None else k4, "k4")
        self.pairs = tuple(tuple(map(int, pair)) for pair in pairs)
        _check_sizes(self)
        if not is_traced(vars(self)):
            _check_values(self)

    @property
    def joints(self) -> int:
        return self.k2.shape[-1]

    @property
    def parameters(self) -> dict[str, Any]:
        slots = _slots(self.joints, len(self.pairs))
        return {name: getattr(self, field)[..., i] for name, (field, i) in slots.items()}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        check_names(values, slots := _slots(self.joints, len(self.pairs)))
        changed: dict[str, Any] = {}
        for name, value in values.items():
            field, index = slots[name]
            changed.setdefault(field, list(getattr(self, field)))[index] = as_number(value, name)
        return dataclasses.replace(self, **changed)

    def mass_matrix(self, shape: Shape) -> Float[Array, "velocity velocity"]:
        return unrolled(_mass_matrix, self, shape)

    def body_velocity(self, shape: Shape, velocity: Velocity) -> Float[Array, " 3"]:
        return jnp.stack([velocity[0], jnp.zeros_like(velocity[0]), velocity[1]])

    def acceleration(
        self, shape: Shape, velocity: Velocity, force: Velocity | None = None
    ) -> Velocity:
        return unrolled(_acceleration, self, shape, velocity, force)

    def outline(self, shape: Shape) -> Float[Array, "segments 2 2"]:
        angles = jnp.concatenate([jnp.zeros(1), jnp.cumsum(shape)])
        lengths = jnp.append(self.length, 2 * self.com[-1])
        steps = lengths[:, None] * jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=1)
        ends = jnp.cumsum(steps, axis=0)
        return jnp.stack([ends - steps, ends], axis=1)


def _absolute(chain: Chain) -> Any:
    """The matrix that takes nu to v and the links' yaw rates, omega + sigma_1 + ... + sigma_j."""
    return scipy.linalg.block_diag(1.0, np.tri(chain.joints + 1))


def _kane(chain: Chain, shape: Shape, speed: Any, yaw: Any) -> tuple[Array, Array]:
    """The mass matrix and the inertial forces, in the `speed` v and the links' `yaw` rates."""
    earlier, length = np.tri(len(yaw), k=-1), jnp.append(chain.length, 0.0)
    # The first and second mass moments of each link about its start, with all that it carries.
    carried = chain.mass @ earlier
    first = chain.mass * chain.com + carried * length
    second = chain.inertia + chain.mass * chain.com**2 + carried * length**2
    levers = earlier * jnp.outer(first, length) + earlier.T * jnp.outer(length, first)
    heading = jnp.cumsum(jnp.array([0.0, *shape]))
    sine, cosine = jnp.sin(heading), jnp.cos(heading)
    # Entry (j, k) has the cosine, or the sine, of the angle from link k to link j.
    along = levers * (jnp.outer(cosine, cosine) + jnp.outer(sine, sine)) + np.eye(len(yaw)) * second
    across = levers * (jnp.outer(sine, cosine) - jnp.outer(cosine, sine))
    sway, reach = -first * sine, first * cosine
    inertia = jnp.vstack([jnp.append(chain.mass.sum(), sway), jnp.column_stack([sway, along])])
    return inertia, jnp.append(reach @ yaw**2, -reach * (speed * yaw[0]) - across @ yaw**2)


def _mass_matrix(chain: Chain, shape: Shape) -> Array:
    inertia, _ = _kane(chain, shape, 0.0, np.zeros(len(shape) + 1))
    return _absolute(chain).T @ inertia @ _absolute(chain)


def _acceleration(chain: Chain, shape: Shape, velocity: Velocity, force: Velocity | None) -> Array:
    shape, velocity, bends = jnp.array(shape), jnp.array(velocity), chain.layout.bends
    inertia, inertial = _kane(chain, shape, velocity[0], jnp.cumsum(velocity[1:]))
    springs = (chain.k2 + chain.k4 * shape**2) * shape + chain.coupling * (bends @ shape) @ bends
    applied = jnp.array(0.0 if force is None else force) - jnp.append(np.zeros(2), springs)
    relative: Any = np.linalg.inv(_absolute(chain))
    rows, forces = elimination.lower_rows(inertia), list(inertial + applied @ relative)
    return relative @ jnp.stack(elimination.solve(rows, forces))


def _check_sizes(chain: Chain) -> None:
    bodies = chain.mass.size
    if not 1 <= bodies <= MAX_BODIES:
        raise InputError(f"a chain has 1 to {MAX_BODIES} bodies, and this one has {bodies}")
    sizes = 3 * [bodies] + 3 * [bodies - 1] + [len(chain.pairs)]
    for field, size in zip((*BODY_ARRAYS, "coupling"), sizes, strict=True):
        if getattr(chain, field).shape != (size,):
            raise InputError(
                f"{field} must be a list of {size} numbers for this chain of {bodies} bodies, "
                f"but its shape is {getattr(chain, field).shape}"
            )
    for number, pair in enumerate(chain.pairs, 1):
        checked_pair(list(pair), f"coupling{number}.joints", bodies - 1)


def _check_values(chain: Chain) -> None:
    for name, value in chain.parameters.items():
        as_number(value, name)
        if name.endswith((".mass", ".inertia")) and value <= 0:
            raise InputError(f"{name} is {value:g}: it must be positive")
    # A spring with no stiffness at rest holds its joint by the cubic term.
    cubic = (chain.k2 == 0) & (chain.k4 > 0)
    values, vectors = np.linalg.eigh(stiffness_matrix(chain, np.where(cubic, chain.k4, chain.k2)))
    if chain.joints and values[0] <= 1e-14 * abs(values[-1]):
        body = int(np.argmax(np.abs(vectors[:, 0]))) + 2
        raise InputError(
            f"the springs give the straight chain no stable rest: raise body{body}.k2"
            + (", or the negative coupling" if np.any(chain.coupling < 0) else "")
        )


def two_segment(epsilon: Any = 0.681, gamma: Any = 2.504, k2: Any = 1.0, k4: Any = 10.0) -> Chain:
    """The dimensionless 2SEG. The paper prints no values: the defaults are from Mortel's thesis.

    The carrier has mass and length `epsilon`, the appendage has the rest of one, and each body's
    inertia is `gamma` times the cube of its share. The joint is at the carrier's centre of mass.

    Args:
        epsilon: the carrier's share of the mass and of the length, between 0 and 1.
        gamma: the factor of each inertia.
        k2: the spring's linear stiffness.
        k4: its cubic stiffness.

    Returns:
        The chain, of unit mass and unit length.

    Example:
        >>> import natloco_jax as nl
        >>> nl.two_segment(k2=2).state_names
        ('delta1', 'v', 'omega', 'sigma1')
    """
    epsilon, gamma = as_number(epsilon, "epsilon"), as_number(gamma, "gamma")
    k2, k4 = as_number(k2, "k2"), as_number(k4, "k4")
    if not is_traced((epsilon, gamma)) and not (0 < epsilon < 1 and gamma > 0):
        raise InputError(
            f"epsilon must lie between 0 and 1 and gamma must be positive, "
            f"but they are {epsilon:g} and {gamma:g}"
        )
    shares = [epsilon, 1 - epsilon]
    inertia = [gamma * share**3 for share in shares]
    return Chain(mass=shares, inertia=inertia, com=shares, length=[epsilon], k2=[k2], k4=[k4])


def three_segment() -> Chain:
    """The 3SEG at the paper's architecture, theta*.

    Returns:
        The chain, in SI units.

    Example:
        >>> import natloco_jax as nl
        >>> nl.three_segment().joints
        2
    """
    return Chain(
        mass=[6.0, 0.394571, 0.276554],
        inertia=[0.418642, 0.0060807, 0.000314296],
        com=[0.28, 0.075038, 0.052594],
        length=[0.28, 0.150076],
        k2=[0.652435, 0.300805],
        k4=[5.258424, 0.449143],
        coupling=[0.00118731],
        pairs=[(1, 2)],
    )


BUILT_IN: dict[str, Callable[[], Chain]] = {"2seg": two_segment, "3seg": three_segment}
