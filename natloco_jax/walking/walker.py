"""A tree of bodies on two feet, in the vertical plane.

The coordinates q are the joints and then the first body's pitch. In the ground's frame x points
into the ground and y along it, forward. The stance foot rolls, which places the first body.
"""

import itertools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import is_traced, namespace
from .._runtime.kernels import kernel
from .._runtime.unrolling import unrolled
from ..errors import InputError
from ..mechanics import elimination
from ..mechanics.describe.layout import check_values, read_tables
from ..mechanics.describe.robot import Parts, Robot
from ..mechanics.describe.structure import Structure
from ..mechanics.planar import placed
from ..orbits.hybrid import Phase
from .legs import Legs, angle_matrix, legs_of
from .system import HybridMechanism

_HORIZON = 16.0  # in units of the time sqrt(leg / gravity)
_AHEAD = 0.02, 0.25  # shares of the leg and of the last step, by which a foot must lead to land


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
    along, incline = "slope", None

    def __init__(
        self,
        *,
        body: Parts,
        foot: Parts,
        gravity: float,
        slope: float = 0.0,
        friction: float | None = None,
        coupling: Parts = (),
    ) -> None:
        tables = dict(body=body, foot=foot, coupling=coupling, wheel=(), drag=(), motor=())
        ground = {"gravity": gravity, "slope": slope, "friction": friction}
        self.layout, self.values = read_tables(tables, **ground)
        self.structure = self._checked(None)
        self.legs = legs_of(self._tree)

    def _checked(self, current: Structure | None) -> Structure:
        check_values(self.layout, self.values)
        for name in self.values:
            if name.endswith((".coulomb", ".slip", ".added_along")):
                raise InputError(f"{name} is not for a walker, whose joints have only `damping`")
        if not is_traced(self.values) and not self.mass:
            raise InputError("body1.mass is 0, as all are: a walker needs some weight")
        return Structure()

    @property
    def tables(self) -> dict[str, Any]:
        return {kind: parts for kind, parts in super().tables.items() if parts != []}

    @property
    def state_names(self) -> tuple[str, ...]:
        joints = range(1, self.joints + 1)
        return (*(f"delta{j}" for j in joints), "pitch", *(f"sigma{j}" for j in joints), "omega")

    @property
    def mass(self) -> Any:  # type: ignore[override]
        """That of all its bodies."""
        return sum(_each(self, "mass"))

    def _gain(self, forward: Any, down: Any = 0.0) -> Any:
        """The work of gravity as the centre of mass moves along the ground, and towards it."""
        slope, xp = self.values["slope"], namespace(self.values)
        return self.mass * self.values["gravity"] * (forward * xp.sin(slope) + down * xp.cos(slope))

    def _unending(self, number: int, distance: float, early: bool) -> str:
        knee = self._step(number + 1) == self._step(number)
        never = "its swing knee never locks" if knee else "its swing foot never lands ahead"
        fall = f"it falls {'forward' if distance > 0 else 'backward'}" if early else "it stands"
        return f"{never}, and {fall}"

    @property
    def scale(self) -> Any:
        """A radian or a leg's length, and the rate of that in the time sqrt(leg / gravity)."""
        length, rate = _sizes(self)
        units = [length if b in self.layout.sliders else 1.0 for b in range(2, self.joints + 3)]
        return namespace(length, rate).array(units + [unit * rate for unit in units])

    @property
    def step_of(self) -> tuple[int, ...]:  # type: ignore[override]
        """A step has two phases if the leg that swings has a knee: before it locks, and after."""
        return tuple(foot for foot in (0, 1) for _ in range(1 + bool(self.legs.knees[1 - foot])))

    @property
    def rows(self) -> tuple[str, ...]:  # type: ignore[override]
        grip = ("grip", "landing_grip") * ("friction" in self.values)
        return "upright", "push", "impulse", "lift", "limits", *grip

    def outline(self, shape: Array) -> Array:
        frames, lines = self._tree.frames(shape), self._tree.segments(shape)
        for body, (x, y, _, r) in zip(self.layout.feet, _feet(self, [*shape, 0.0]), strict=True):
            top = frames[body - 1][:2]
            turns = jnp.arctan2(y - top[1], x - top[0]) + np.linspace(-0.9, 0.9, 9)
            rim = [placed((x, y, turn), r)[:2] for turn in turns]
            lines += [(top, (x, y)), ((x, y), rim[4]), *itertools.pairwise(rim)]
        return jnp.array(lines, float)

    def _phase(self, number: Any, start: Array) -> Phase:
        (stance, into), (length, rate) = _mode(self, number), _sizes(self)
        behind = -unrolled(_heights, self, stance, start)[2]
        lead = jnp.maximum(_AHEAD[0] * length, _AHEAD[1] * behind)

        def guard(x: Array) -> Array:
            _, height, ahead = unrolled(_heights, self, stance, x)
            bend = (into * (_relaxed(self) - x[: len(into)])).sum()
            return jnp.where(into.any(), bend, jnp.where(ahead > lead, height / length, -1e-3))

        return Phase(
            lambda x: unrolled(_field, self, stance, into, x),
            guard,
            lambda x: _reset(self, number, x),
            jax.lax.stop_gradient(_HORIZON / rate),
            lambda x: unrolled(_heights, self, stance, x)[0] < 0,
        )

    def _start(self, point: Array) -> Array:
        """After landings with the legs 0.04 to 1.24 rad apart, at a wide range of rates."""
        angle, bodies = 0.02 + 0.6 * point[0] ** 2, np.arange(1, self.joints + 2)
        rate, starts = -angle * _sizes(self)[1] * 0.5 * 8 ** point[1], []
        # How the coordinates change as each leg turns. Any other body turns with their mean.
        own = np.array([np.isin(bodies, leg) for leg in self.legs.bodies])
        turns = np.where(own.any(axis=0), own, 0.5) * ~np.isin(bodies, self.layout.sliders)
        turns = np.linalg.solve(angle_matrix(self.layout), turns.T)
        for foot, ahead in enumerate(np.array([[1.0, -1.0], [-1.0, 1.0]])):
            leans = jnp.array([jnp.arctan2(y, x) for x, y in _reaches(self)])
            q = _relaxed(self) + turns @ (angle * ahead - leans)
            u = turns @ (rate * jnp.where(ahead > 0, 2 * point[2] - 0.7, 1.0))
            starts.append(_reset(self, self.step_of.index(foot) - 1, jnp.append(q, u)))
        return jnp.stack(starts)

    def _tallies(self, number: Any, state: Array) -> Array:
        speed = _centre(self, unrolled(_velocities, self, _mode(self, number)[0], state))[1]
        return jnp.stack([speed, (_each(self, "damping", 2) * jnp.split(state, 2)[1] ** 2).sum()])

    def _margins(self, number: Any, state: Array) -> dict[str, Array]:
        (stance, into), shape = _mode(self, number), state[: self.joints]
        down, shear = unrolled(_ground_force, self, stance, into, state) / self.values["gravity"]
        lower, upper = jnp.array(self._tree.limits(), float).T
        centre, foot, _ = unrolled(_heights, self, stance, state)
        found = {"upright": centre / _sizes(self)[0], "push": -down, "clearance": foot}
        found["limits"] = (jnp.fmin(shape - lower, upper - shape) / self.scale[: len(shape)]).min()
        return found | {"grip": self.values.get("friction", 0.0) - jnp.abs(shear / down)}

    def _at_event(self, number: Any, state: Array, after: Array) -> dict[str, Array]:
        old, new, (length, rate) = _mode(self, number)[0], _mode(self, number + 1)[0], _sizes(self)
        jump = unrolled(_velocities, self, new, after) - unrolled(_velocities, self, old, state)
        (down, shear), moving = _centre(self, jump), jnp.roll(after, self.joints + 1)
        rise = jax.jvp(lambda x: unrolled(_heights, self, new, x)[1], (after,), (moving,))[1]
        found = {"impulse": -down / (length * rate), "lift": rise / (length * rate)}
        found["landing_grip"] = self.values.get("friction", 0.0) - jnp.abs(shear / down)
        # A plastic impact takes the kinetic energy of the change in velocity (Carnot's theorem).
        lost = (_inertias(self) * jump**2).sum() / 2
        return {k: jnp.where(old == new, np.inf, v) for k, v in found.items()} | {"lost": lost}

    def _exchange(self) -> np.ndarray | None:
        first, second = self.legs.bodies
        order, angles = np.arange(self.joints + 1), angle_matrix(self.layout)
        if len(first) != len(second):
            return None
        order[np.array(first + second) - 1] = np.array(second + first) - 1
        matrix = np.kron(np.eye(2), np.linalg.solve(angles, angles[order])).round()
        state = self.scale * np.cos(1.0 + np.arange(len(matrix)))
        ours, theirs = _behaviour(self, 0, state), _behaviour(self, 1, matrix @ state)
        return matrix if np.allclose(ours, theirs, 1e-10, 0) else None

    def _seen(self, number: Any, state: Array, distance: Array) -> dict[str, Array]:
        stance, (q, u) = _mode(self, number)[0], jnp.split(state, 2)
        (down, forward), centre = _origin(self, stance, q), _centre(self, _places(self, stance, q))
        found = {"pose": jnp.stack([distance + forward - centre[1], -down, q[-1] - np.pi / 2])}
        found["kinetic_energy"] = _inertias(self) @ _velocities(self, stance, state) ** 2 / 2
        found["potential_energy"] = self.potential(q[:-1]) - self._gain(distance, centre[0])
        return found | {"joints": q[:-1], "joint_rates": u[:-1]}


def _each(walker: Walker, key: str, first: int = 1) -> Any:
    """A number of so many bodies as there are, from the `first`. Zero where there is none."""
    each = [walker.values.get(f"body{first + j}.{key}", 0.0) for j in range(walker.joints + 1)]
    return namespace(each).array(each)


def _into(walker: Walker) -> Any:
    """For each leg, the direction among the coordinates in which its knee meets its stop."""
    knees = np.array(walker.legs.knees)[:, None] == np.arange(walker.joints + 1) + 2
    return knees * np.array(walker.legs.stops, float)[:, None]


def _relaxed(walker: Walker) -> Any:
    """The coordinates with no pitch, each knee at its stop, and each other spring relaxed."""
    rests = {side: _each(walker, key, 2) for side, key in enumerate(("lower", "rest", "upper"), -1)}
    q = [rests[side][j] for j, side in enumerate(_into(walker).sum(axis=0))]
    return namespace(q).array(q)


def _reaches(walker: Walker) -> list[tuple[Any, Any]]:
    """From each hip to the centre of its foot, at the `_relaxed` coordinates."""
    frames, feet = walker._tree.frames(_relaxed(walker)), _feet(walker, _relaxed(walker))
    pairs = zip(feet, walker.legs.hips, strict=True)
    return [(x - frames[hip - 1][0], y - frames[hip - 1][1]) for (x, y, *_), hip in pairs]


def _sizes(walker: Walker) -> tuple[Any, Any]:
    """The length of the first leg, and the rate sqrt(gravity / that)."""
    x, y = _reaches(walker)[0]
    length = (x * x + y * y) ** 0.5 + walker.values["foot1.radius"]
    return length, (walker.values["gravity"] / length) ** 0.5


def _mode(walker: Walker, number: Any) -> tuple[Array, Array]:
    """The stance foot of a phase, from 0, and `_into` for the knee that is free, or zeros."""
    stances = np.array(walker.step_of)
    first = stances != np.roll(stances, 1)
    rows = np.column_stack([stances, _into(walker)[1 - stances] * first[:, None]])
    row = jnp.asarray(rows, float)[number % len(stances)]
    return row[0], row[1:]


def _feet(walker: Walker, q: Any) -> list[tuple[Any, ...]]:
    """The centre (x, y) of each foot from the first body's origin, its angle, and its radius."""
    tree, feet = walker._tree, enumerate(walker.layout.feet, 1)
    frames, radii = tree.frames(q, q[-1]), [walker.values[f"foot{i}.radius"] for i in (1, 2)]
    return [(*placed(frames[b - 1], *tree.spot(f"foot{i}")), radii[i - 1]) for i, b in feet]


def _origin(walker: Walker, stance: Any, q: Array) -> Array:
    """That of the first body, from where the stance foot would touch if it had not turned."""
    first, second = (jnp.stack([x + r, y + r * angle]) for x, y, angle, r in _feet(walker, q))
    return stance * (first - second) - first


def _places(walker: Walker, stance: Any, q: Array) -> Array:
    """Four rows: the x and y of each body's centre of mass, its angle, and the coordinates."""
    tree, origin = walker._tree, jnp.append(_origin(walker, stance, q), 0.0)
    frames = enumerate(tree.frames(q, q[-1]), 1)
    centres = jnp.array([placed(frame, *tree.spot(f"body{b}", "com")) for b, frame in frames])
    return jnp.append((centres + origin).T, q)


def _inertias(walker: Walker) -> Array:
    """That which goes with each of the `_places`."""
    own = (_each(walker, key) for key in ("mass", "mass", "inertia"))
    return jnp.concatenate([*own, _each(walker, "armature", 2)])


def _centre(walker: Walker, places: Array) -> Array:
    """That of mass, from the `_places` or from any of their rates."""
    return (_inertias(walker) * places).reshape(4, -1)[:2].sum(axis=1) / walker.mass


def _velocities(walker: Walker, stance: Any, state: Array) -> Array:
    q, u = jnp.split(state, 2)
    return jax.jvp(lambda q: _places(walker, stance, q), (q,), (u,))[1]


def _heights(walker: Walker, stance: Any, state: Array) -> Array:
    """Those of the centre of mass and of the swing foot, and how far that foot is ahead."""
    (x1, y1, _, r1), (x2, y2, _, r2) = _feet(walker, q := jnp.split(state, 2)[0])
    foot = (1 - 2 * stance) * jnp.stack([x1 + r1 - x2 - r2, y2 - y1])
    return jnp.append(-_centre(walker, _places(walker, stance, q))[0], foot)


def _response(walker: Walker, stance: Any, into: Array, q: Array, push: Array, load: Any) -> Array:
    """The inverse of the inertia on a `push` at the `_places` and a `load` on the coordinates."""
    free = jnp.array([into[j] ** 2 if k else 1.0 for j, k in enumerate(_into(walker).any(axis=0))])
    levers = jax.jacfwd(lambda q: _places(walker, stance, q))(q) * free
    inertia = levers.T @ (_inertias(walker)[:, None] * levers) + np.eye(len(q)) * (1 - free)
    rows = elimination.lower_rows(inertia)
    return jnp.stack(elimination.solve(rows, list(push @ levers + load * free)))


def _field(walker: Walker, stance: Any, into: Array, state: Array) -> Array:
    """D'Alembert's principle. A locked knee has no acceleration."""
    (q, u), slope = jnp.split(state, 2), walker.values["slope"]
    pull = jnp.repeat(jnp.array([jnp.cos(slope), jnp.sin(slope), 0, 0]), len(q))
    coasting = jax.jvp(lambda q: _velocities(walker, stance, jnp.append(q, u)), (q,), (u,))[1]
    push = _inertias(walker) * (walker.values["gravity"] * pull - coasting)
    load = -jax.grad(lambda q: walker.potential(q[:-1]))(q) - _each(walker, "damping", 2) * u
    return jnp.append(u, _response(walker, stance, into, q, push, load))


def _ground_force(walker: Walker, stance: Any, into: Array, state: Array) -> Array:
    """For each unit of mass."""
    rate, slope = _field(walker, stance, into, state), walker.values["slope"]
    surge = jax.jvp(lambda x: _centre(walker, _velocities(walker, stance, x)), (state,), (rate,))[1]
    return surge - walker.values["gravity"] * jnp.stack([jnp.cos(slope), jnp.sin(slope)])


def _impact(walker: Walker, old: Any, new: Any, into: Array, state: Array) -> Array:
    """The rates after a plastic impact, which keeps the momentum of each motion that is left."""
    momenta = _inertias(walker) * _velocities(walker, old, state)
    return _response(walker, new, into, jnp.split(state, 2)[0], momenta, 0.0)


def _reset(walker: Walker, number: Any, state: Array) -> Array:
    """The state after the event that ends a phase. Every knee is then at its stop."""
    (old, _), (new, into) = _mode(walker, number), _mode(walker, number + 1)
    (q, u), knees = jnp.split(state, 2), _into(walker).any(axis=0)
    state = jnp.append(q := jnp.where(knees, _relaxed(walker), q), u)
    u = unrolled(_impact, walker, old, new, into, state)
    if knees.any():  # The trailing knee gives way in the impact, unless its stop holds it.
        u = jnp.where((into * u).sum() > 0, unrolled(_impact, walker, old, new, 0 * u, state), u)
    return jnp.append(q, u)


@kernel
def _behaviour(walker: Walker, stance: Any, state: Array) -> Array:
    """Numbers at one state that agree for the two legs only if they are equal."""
    q, heights = jnp.split(state, 2)[0], _heights(walker, stance, state)
    bend = jnp.asarray(_into(walker))[1 - stance] @ (q - _relaxed(walker))
    energies = _inertias(walker) @ _velocities(walker, stance, state) ** 2, walker.potential(q[:-1])
    tallies = walker._tallies(stance * len(walker.step_of) // 2, state)
    return jnp.stack([*energies, bend, *tallies, *heights])
