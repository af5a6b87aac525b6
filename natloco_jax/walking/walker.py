"""A tree of bodies on two feet, in the vertical plane.

The coordinates q are the joints and then the first body's pitch. In the ground's frame x points
into the ground and y along it, forward. The stance foot rolls, which places the first body.
"""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import is_traced, namespace, replaced
from .._runtime.kernels import kernel
from .._runtime.unrolling import unrolled
from ..errors import InputError
from ..mechanics import elimination
from ..mechanics.describe.layout import check_values, read_tables
from ..mechanics.describe.robot import Parts, Robot
from ..mechanics.describe.structure import Structure
from ..mechanics.mechanism import check_names, checked_parameters
from ..mechanics.planar import placed, rotated
from ..orbits.hybrid import Phase
from .legs import Legs, angle_matrix, legs_of
from .system import HybridMechanism

_HORIZON = 16.0  # in units of the time sqrt(leg / gravity)
_AHEAD = 0.02, 0.25  # shares of the leg and of the last step, by which a foot must lead to land
_ARC = np.linspace(-0.9, 0.9, 9)  # the part of a round foot that is drawn


class Walker(HybridMechanism, Robot):
    """Rigid bodies on two feet, which walk down a slope under gravity alone.

    The state is the joints, the `pitch` of the first body from the ground's inward normal, and
    the rates of those. The first foot stands first. A hinge within a leg that has `limits` is a
    knee: it locks at the limit nearer to zero, until its foot next leaves the ground.

    Args:
        body, coupling: as for `Robot`, with no dry friction and no added mass.
        foot: two tables, each with its `body`, and the `radius` of a circle about the point `at`.
        gravity: its acceleration.
        slope: the ground falls forward by this angle, in radians.
        friction: its coefficient on the ground. A gait that needs more is not certified.

    Example:
        >>> import natloco_jax as nl
        >>> leg = {"mass": 10, "inertia": 0.625, "com": 0.25}
        >>> feet = [{"body": 1, "at": 1}, {"body": 2, "at": 1}]
        >>> nl.Walker(body=[leg, leg | {"at": 0}], foot=feet, gravity=9.81).state_names
        ('delta1', 'pitch', 'sigma1', 'omega')
    """

    legs: Legs = eqx.field(static=True)
    along = "slope"

    def __init__(
        self, *, body: Parts, foot: Parts, gravity: float, slope: float = 0.0, friction: float | None = None, coupling: Parts = ()
    ) -> None:
        tables = dict(body=body, foot=foot, coupling=coupling, wheel=(), drag=(), motor=())
        self.layout, values = read_tables(tables)
        whole = {"gravity": gravity, "slope": slope, "friction": friction}
        self.values = values | checked_parameters({k: v for k, v in whole.items() if v is not None})
        self.structure = Structure()
        _check(self)
        self.legs = legs_of(self._tree)

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        check_names(values, dict.fromkeys([*self.layout.names(), *self.values]))
        return _check(replaced(self, values=self.values | checked_parameters(values)))

    @property
    def tables(self) -> dict[str, Any]:
        whole = {name: float(value) for name, value in self.values.items() if "." not in name}
        return whole | {kind: parts for kind, parts in super().tables.items() if parts}

    @property
    def state_names(self) -> tuple[str, ...]:
        joints = range(1, self.joints + 1)
        return (*(f"delta{j}" for j in joints), "pitch", *(f"sigma{j}" for j in joints), "omega")

    @property
    def mass(self) -> Any:  # type: ignore[override]
        """That of all its bodies."""
        return sum(_masses(self))

    def gain(self, distance: Any) -> Any:
        """The energy that gravity gives it over a `distance` along the ground."""
        return self.mass * self.values["gravity"] * np.sin(self.slope) * distance

    def unending(self, number: int, distance: float, cause: str) -> str:
        phase = number % len(self.step_of)
        knee = self.step_of[phase + 1 :][:1] == self.step_of[phase:][:1]
        never = "its swing knee never locks" if knee else "its swing foot never lands ahead"
        fall = f"it falls {'forward' if distance > 0 else 'backward'}" if cause else "it stands"
        return f"{never}, and {fall}"

    @property
    def scale(self) -> Any:
        """A radian or a leg's length, and the rate of that in the time sqrt(leg / gravity)."""
        length, rate = _sizes(self)
        units = [length if b in self.layout.sliders else 1.0 for b in range(2, self.joints + 3)]
        return namespace(length, rate).array(units + [unit * rate for unit in units])

    @property
    def step_of(self) -> tuple[int, ...]:
        """A step has two phases if the leg that swings has a knee: before it locks, and after."""
        return tuple(foot for foot in (0, 1) for _ in range(1 + bool(self.legs.knees[1 - foot])))

    def outline(self, shape: Array) -> Array:
        frames, lines = self._tree.frames(shape), list(self._tree.segments(shape))
        for foot, body in enumerate(self.layout.feet, 1):
            centre = placed(frames[body - 1], *self._tree.spot(f"foot{foot}"))
            down = centre[2] + _directions(self)[foot - 1] - _standing_frames(self)[body - 1][2]
            radius = self.values[f"foot{foot}.radius"]
            arc = [placed((*centre[:2], down + angle), radius)[:2] for angle in _ARC]
            lines += [(frames[body - 1][:2], centre[:2]), (centre[:2], arc[len(arc) // 2])]
            lines += zip(arc, arc[1:], strict=False)
        return jnp.array(lines, float)

    def phase(self, number: Any, start: Array) -> Phase:
        (stance, into, _), (length, rate) = _mode(self, number), _sizes(self)
        behind = -unrolled(_swing_foot, self, stance, start)[1]
        lead = jnp.maximum(_AHEAD[0] * length, _AHEAD[1] * behind)

        def guard(x: Array) -> Array:
            height, ahead = unrolled(_swing_foot, self, stance, x)
            bend = (into * (_stops(self) - x[: len(into)])).sum()
            return jnp.where(into.any(), bend, jnp.where(ahead > lead, height / length, -1e-3))

        def field(x: Array) -> Array:
            return unrolled(_field, self, stance, into, x)

        horizon = jax.lax.stop_gradient(_HORIZON / rate)
        return Phase(field, guard, lambda x: _reset(self, number, x), horizon)

    def start(self, point: Array) -> Array:
        """After landings with the legs 0.06 to 1.2 rad apart, at a wide range of rates."""
        angle, to_joints = 0.03 + 0.57 * point[0], np.linalg.inv(angle_matrix(self.layout))
        rate = -angle * _sizes(self)[1] * 0.5 * 8 ** point[1]
        bodies = range(1, self.joints + 2)
        own = np.array([[b in leg for b in bodies] for leg in self.legs.bodies], float)
        hinged = ~np.isin(bodies, self.layout.sliders)
        shares = to_joints @ (np.where(own.any(axis=0), own, 0.5) * hinged).T
        starts = []
        for foot in (0, 1):
            ahead = np.array([1.0, -1.0]) * (1 - 2 * foot)
            q = _relaxed(self) + shares @ (angle * ahead - jnp.array(_directions(self)))
            rates = rate * jnp.where(ahead > 0, 2 * point[2] - 0.7, 1.0)
            u = to_joints @ (own * hinged).T @ rates
            starts.append(_reset(self, self.step_of.index(foot) - 1, jnp.append(q, u)))
        return jnp.stack(starts)

    def tallies(self, number: Any, state: Array) -> Array:
        speed = unrolled(_centre_rate, self, _mode(self, number)[0], state)[1]
        return jnp.stack([speed, (_damping(self) * jnp.split(state, 2)[1] ** 2).sum()])

    def margins(self, number: Any, state: Array) -> dict[str, Array]:
        (stance, into, _), (q, _), slope = _mode(self, number), jnp.split(state, 2), self.slope
        surge = unrolled(_centre_acceleration, self, stance, into, state) / self.values["gravity"]
        push, shear = jnp.cos(slope) - surge[0], surge[1] - jnp.sin(slope)
        lower, upper = jnp.array(self._tree.limits(), float).T
        return {
            "upright": -unrolled(_centre, self, stance, q)[0] / _sizes(self)[0],
            "push": push,
            "grip": self.values.get("friction", np.inf) - jnp.abs(shear / push),
            "limits": (jnp.fmin(q[:-1] - lower, upper - q[:-1]) / self.scale[: len(lower)]).min(),
            "traction": -jnp.abs(shear / push),
            "clearance": unrolled(_swing_foot, self, stance, state)[0],
        }

    def at_event(self, number: Any, state: Array) -> dict[str, Array]:
        old, new = _mode(self, number)[0], _mode(self, number + 1)[0]
        after, (length, rate) = _reset(self, number, state), _sizes(self)
        kick = unrolled(_centre_rate, self, new, after) - unrolled(_centre_rate, self, old, state)
        push, shear = -kick[0] / (length * rate), kick[1] / (length * rate)
        q, u = jnp.split(after, 2)
        rise = jax.jvp(lambda q: _swing_foot(self, new, jnp.append(q, u)), (q,), (u,))[1][0]
        found = {"impulse": push, "lift": rise / (length * rate)}
        found["landing"] = -jnp.abs(shear / push)
        found["landing_grip"] = self.values.get("friction", np.inf) + found["landing"]
        # A plastic impact takes the kinetic energy of the change in velocity (Carnot's theorem).
        jump = unrolled(_motion, self, new, after) - unrolled(_motion, self, old, state)
        lost = self.reduced_lagrangian(q[:-1], jump) + self.potential(q[:-1])
        return {k: jnp.where(old == new, np.inf, v) for k, v in found.items()} | {"lost": lost}

    @property
    def slope(self) -> Any:
        """The angle by which the ground falls forward."""
        return self.values["slope"]

    def exchange(self) -> np.ndarray | None:
        first, second = self.legs.bodies
        order, angles = np.arange(self.joints + 1), angle_matrix(self.layout)
        if len(first) != len(second) or self.step_of.count(0) != self.step_of.count(1):
            return None
        order[np.array(first + second) - 1] = np.array(second + first) - 1
        matrix = np.kron(np.eye(2), np.linalg.inv(angles) @ angles[order]).round()
        state = self.scale * np.cos(1.0 + np.arange(len(matrix)))
        ours, theirs = _behaviour(self, 0.0, state), _behaviour(self, 1.0, matrix @ state)
        return matrix if np.allclose(ours, theirs, 1e-10, 0) else None

    def seen(self, number: Any, state: Array, distance: Array) -> dict[str, Array]:
        """The fields of a `Trajectory`, once the centre of mass has gone this `distance`."""
        stance, (q, u) = _mode(self, number)[0], jnp.split(state, 2)
        (down, forward), centre = _origin(self, stance, q), _centre(self, stance, q)
        pose = jnp.stack([distance + forward - centre[1], -down, q[-1] - np.pi / 2])
        kinetic = self.reduced_lagrangian(q[:-1], _motion(self, stance, state))
        height = -centre[0] * jnp.cos(self.slope) - distance * jnp.sin(self.slope)
        found = {"kinetic_energy": kinetic + self.potential(q[:-1]), "joint_rates": u[:-1]}
        found["potential_energy"] = self.potential(q[:-1]) + self.mass * self.values["gravity"] * height
        return found | {"pose": pose, "joints": q[:-1]}


def _check(walker: Any) -> Any:
    """The `walker`, unless its numbers make none. Those that are traced are taken on trust."""
    check_values(walker.layout, {k: v for k, v in walker.values.items() if "." in k})
    for name, value in walker.values.items():
        if name.endswith((".coulomb", ".slip", ".added_along")):
            raise InputError(f"{name} is not for a walker, whose joints have only `damping`")
        if name == "gravity" and not is_traced(value) and value <= 0:
            raise InputError(f"gravity is {value:g}: give its size, such as 9.81")
        if name == "slope" and not is_traced(value) and abs(value) >= 1.5:
            raise InputError(f"slope is {value:g}: give it in radians, within 1.5")
    if not is_traced(masses := _masses(walker)) and not any(masses):
        raise InputError("body1.mass is 0, as all are: a walker needs some weight")
    return walker


def _masses(walker: Walker) -> list[Any]:
    return [walker.values[f"body{body}.mass"] for body in range(1, walker.joints + 2)]


def _damping(walker: Walker) -> Array:
    return jnp.array([walker.values.get(f"body{j + 2}.damping", 0.0) for j in _places(walker)])


def _places(walker: Walker) -> range:
    return range(walker.joints + 1)


def _into(walker: Walker) -> np.ndarray:
    """For each leg, the direction among the coordinates in which its knee meets its stop."""
    knees = np.array(walker.legs.knees)[:, None] - 2 == np.array(_places(walker))
    return knees * np.array(walker.legs.stops, float)[:, None]


def _relaxed(walker: Walker) -> Any:
    """The coordinates with no pitch, each knee at its stop, and each other spring relaxed."""
    rows = zip(_into(walker).sum(axis=0), walker._tree.limits(), walker._tree.relaxed(), strict=False)
    shape = [limits[int(into > 0)] if into else rest for into, limits, rest in rows]
    return namespace(shape).array([*shape, 0.0])


_stops = _relaxed


def _standing_frames(walker: Walker) -> list[Any]:
    return walker._tree.frames(_relaxed(walker))


def _reaches(walker: Walker) -> list[tuple[Any, Any]]:
    """From each hip to the centre of its foot, at the `_relaxed` coordinates."""
    frames, feet = _standing_frames(walker), _feet(walker, _relaxed(walker))
    pairs = zip(feet, walker.legs.hips, strict=True)
    return [(x - frames[hip - 1][0], y - frames[hip - 1][1]) for (x, y, *_), hip in pairs]


def _directions(walker: Walker) -> list[Any]:
    return [jnp.arctan2(y, x) for x, y in _reaches(walker)]


def _sizes(walker: Walker) -> tuple[Any, Any]:
    """The length of the first leg, and the rate sqrt(gravity / that)."""
    x, y = _reaches(walker)[0]
    length = (x * x + y * y) ** 0.5 + walker.values["foot1.radius"]
    return length, (walker.values["gravity"] / length) ** 0.5


def _mode(walker: Walker, number: Any) -> tuple[Array, Array, Array]:
    """A phase's stance foot, `_into` for its knee that is free if one is, and whether it is."""
    stances = np.array(walker.step_of)
    first = stances != np.roll(stances, 1)
    row = np.column_stack([stances, _into(walker)[1 - stances] * first[:, None]])
    row = jnp.asarray(row, float)[number % len(stances)]
    return row[0], row[1:], row[1:].any()


def _free(walker: Walker, into: Array) -> Array:
    """One for each coordinate that can move, and zero for a locked knee."""
    return jnp.array([into[j] ** 2 if k else 1.0 for j, k in enumerate(_into(walker).any(axis=0))])


def _frames(walker: Walker, q: Any) -> list[Any]:
    return [placed((0.0, 0.0, q[-1]), *frame) for frame in walker._tree.frames(list(q))]


def _feet(walker: Walker, q: Any) -> list[tuple[Any, ...]]:
    """The centre (x, y) of each foot from the first body's origin, its angle, and its radius."""
    frames, tree, feet = _frames(walker, q), walker._tree, enumerate(walker.layout.feet, 1)
    return [
        (*placed(frames[body - 1], *tree.spot(f"foot{i}")), walker.values[f"foot{i}.radius"])
        for i, body in feet
    ]


def _origin(walker: Walker, stance: Any, q: Array) -> Array:
    """That of the first body, from where the stance foot would touch if it had not turned."""
    first, second = (jnp.stack([x + r, y + r * angle]) for x, y, angle, r in _feet(walker, q))
    return -(1 - stance) * first - stance * second


def _swing_foot(walker: Walker, stance: Any, state: Array) -> Array:
    """Its height, and how far it is ahead of the stance foot."""
    (x1, y1, _, r1), (x2, y2, _, r2) = _feet(walker, jnp.split(state, 2)[0])
    return (1 - 2 * stance) * jnp.stack([x1 + r1 - x2 - r2, y2 - y1])


def _centre(walker: Walker, stance: Any, q: Array) -> Array:
    """Of mass."""
    masses, frames = _masses(walker), enumerate(_frames(walker, q), 1)
    spots = (placed(frame, *walker._tree.spot(f"body{b}", "com"))[:2] for b, frame in frames)
    moment = sum(mass * jnp.stack(spot) for mass, spot in zip(masses, spots, strict=True))
    return _origin(walker, stance, q) + moment / sum(masses)


def _centre_rate(walker: Walker, stance: Any, state: Array) -> Array:
    q, u = jnp.split(state, 2)
    return jax.jvp(lambda q: _centre(walker, stance, q), (q,), (u,))[1]


def _centre_acceleration(walker: Walker, stance: Any, into: Array, state: Array) -> Array:
    rate = _field(walker, stance, into, state)
    return jax.jvp(lambda x: _centre_rate(walker, stance, x), (state,), (rate,))[1]


def _motion(walker: Walker, stance: Any, state: Array) -> Array:
    """The first body's velocity in its own frame, and the joints' rates."""
    q, u = jnp.split(state, 2)
    x, y = jax.jvp(lambda q: _origin(walker, stance, q), (q,), (u,))[1]
    return jnp.stack([*rotated(x, y, -q[-1]), u[-1], *u[:-1]])


def _lagrangian(walker: Walker, stance: Any, state: Array) -> Array:
    q = jnp.split(state, 2)[0]
    down, forward = _centre(walker, stance, q)
    drop = down * jnp.cos(walker.slope) + forward * jnp.sin(walker.slope)
    level = walker.reduced_lagrangian(q[:-1], _motion(walker, stance, state))
    return level + walker.mass * walker.values["gravity"] * drop


def _response(walker: Walker, stance: Any, into: Array, q: Array, load: Array) -> Array:
    """The inverse of the inertia on a `load`, with the locked knees held."""
    free = _free(walker, into)
    inertia = jax.hessian(lambda u: _lagrangian(walker, stance, jnp.append(q, u)))(0 * q)
    held = inertia * free * free[:, None] + np.eye(len(q)) * (1 - free)
    return jnp.stack(elimination.solve(elimination.lower_rows(held), list(free * load)))


def _field(walker: Walker, stance: Any, into: Array, state: Array) -> Array:
    """Lagrange's equations."""
    q, u = jnp.split(state, 2)
    slopes = jax.grad(lambda q: _lagrangian(walker, stance, q))
    force, change = jax.jvp(slopes, (state,), (jnp.append(u, 0 * u),))
    load = force[: len(q)] - change[len(q) :] - _damping(walker) * u
    return jnp.append(u * _free(walker, into), _response(walker, stance, into, q, load))


def _impact(walker: Walker, old: Any, new: Any, into: Array, state: Array) -> Array:
    """The rates after a plastic impact, which keeps the momentum of each motion that is left."""
    q, u = jnp.split(state, 2)
    momentum = jax.grad(walker.reduced_lagrangian, 1)(q[:-1], _motion(walker, old, state))
    (kept,) = jax.vjp(lambda u: _motion(walker, new, jnp.append(q, u)), u)[1](momentum)
    return _response(walker, new, into, q, kept)


def _reset(walker: Walker, number: Any, state: Array) -> Array:
    """The state after the event that ends a phase. Every knee is then at its stop."""
    (old, *_), (new, into, _) = _mode(walker, number), _mode(walker, number + 1)
    (q, u), knees = jnp.split(state, 2), _into(walker).any(axis=0)
    state = jnp.append(q := jnp.where(knees, _stops(walker), q), u)
    u = unrolled(_impact, walker, old, new, into, state)
    if knees.any():  # The trailing knee gives way in the impact, unless its stop holds it.
        u = jnp.where((into * u).sum() > 0, unrolled(_impact, walker, old, new, 0 * u, state), u)
    return jnp.append(q, u)


@kernel
def _behaviour(walker: Walker, stance: Any, state: Array) -> Array:
    """Numbers at one state that agree for the two legs only if they are equal."""
    q, u = jnp.split(state, 2)
    into = (_into(walker)[1] * (1 - stance) + _into(walker)[0] * stance) @ (q - _stops(walker))
    energies = _lagrangian(walker, stance, state), (_damping(walker) * u**2).sum()
    return jnp.stack([*energies, into, *_swing_foot(walker, stance, state)])
