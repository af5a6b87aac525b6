"""The kinematics and the inertia of a planar tree, entry by entry, in NumPy or in JAX."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..._runtime.arrays import namespace
from ..._runtime.kernels import stored
from ..planar import Twist, carried, placed, rotated
from .layout import Layout

_BODY = ("com", "com_y", "mass", "inertia", "added_along", "added_across")


def _columns(rows: list[Any]) -> Any:
    """An array for each column of `rows`, with zero for what is absent."""
    return list(jnp.array([[0.0 if x is None else x for x in row] for row in rows]).T)


class Tree(NamedTuple):
    """A `layout` with its `values`. A `motion` is (xi, r'), and lists go by body.

    A `large` one is traced, and takes all its bodies at once, so its program stays short.
    """

    layout: Layout
    values: Mapping[str, Any]
    massless: bool = False
    large: bool = False

    def spot(self, part: str, point: str = "at") -> tuple[Any, Any, Any]:
        """The (x, y, angle) of a `part` in its body. What is absent is None."""
        x, y = self.values.get(f"{part}.{point}"), self.values.get(f"{part}.{point}_y")
        return x, y, self.values.get(f"{part}.angle") if point == "at" else None

    def _outward(self) -> Iterator[tuple[int, int, tuple[Any, Any, Any]]]:
        """Each body after its parent, with that parent and the place of its joint there."""
        bodies = range(2, len(self.layout.parents) + 2)
        for body in sorted(bodies, key=lambda body: len(self.layout.ancestors(body))):
            parent, (x, y, angle) = self.layout.parents[body - 2], self.spot(f"body{body}")
            yield body, parent, (self.values[f"body{parent}.length"] if x is None else x, y, angle)

    def _axis(self, body: int) -> tuple[Any, Any]:
        """The unit vector along which a `body` slides, in its own frame."""
        x, y = self.values[f"body{body}.axis"], self.values.get(f"body{body}.axis_y", 0.0)
        size = namespace(x, y).sqrt(x * x + y * y)
        return x / size, y / size

    def _signed(self, body: int, value: Any) -> Any:
        """A `value` of a body's joint, or its rate, counted anticlockwise if it is a hinge."""
        return -value if body in self.layout.clockwise else value

    def frames(self, shape: Any, turn: Any = 0.0) -> list[tuple[Any, Any, Any]]:
        """The (x, y, angle) of each body's frame, in the first one's before it made any `turn`."""
        frames = [(0.0, 0.0, turn)] * (len(self.layout.parents) + 1)
        for body, parent, place in self._outward():
            joint, value = placed(frames[parent - 1], *place), shape[body - 2]
            if body in self.layout.sliders:
                frames[body - 1] = placed(joint, *(value * part for part in self._axis(body)))
            else:
                frames[body - 1] = (joint[0], joint[1], joint[2] + self._signed(body, value))
        return frames

    def twists(self, shape: Any, motion: Any) -> list[Twist]:
        """The velocity of each body, in its own frame."""
        if self.large:
            return list(map(Twist, *self._all_twists(shape, motion)))
        twists = [Twist(motion[0], motion[1], motion[2])] * (len(self.layout.parents) + 1)
        for body, parent, place in self._outward():
            joint = carried(twists[parent - 1], *place)
            value, rate = self._signed(body, shape[body - 2]), self._signed(body, motion[body + 1])
            if body in self.layout.sliders:
                x, y = self._axis(body)
                along, across, turning = carried(joint, value * x, value * y)
                twists[body - 1] = Twist(along + rate * x, across + rate * y, turning)
            else:
                twists[body - 1] = carried(joint._replace(turning=joint[2] + rate), angle=value)
        return twists

    def _all_twists(self, shape: Any, motion: Any) -> Twist:
        """`twists` as three arrays, from sums over ancestors in the first body's frame."""
        layout, bodies = self.layout, range(1, len(shape) + 2)
        lines = np.array([np.isin(bodies, [b, *layout.ancestors(b)]) for b in bodies], float)
        joints = {body: place for body, _, place in self._outward()} | {1: (None,) * 3}
        x, y, angle = _columns([joints[body] for body in bodies])
        hinged = np.array([self._signed(b, 1.0) * (b not in layout.sliders) for b in bodies])
        value, rate = jnp.append(0.0, jnp.asarray(shape)), jnp.asarray(motion)[2:]
        bend, spin = angle + hinged * value, hinged * rate
        heading, turning = stored((lines @ bend, lines @ spin))
        gains = jnp.array(rotated(-y, x, heading - bend)) * (turning - spin)
        if layout.sliders:
            axes = [self._axis(body) if body in layout.sliders else (0.0, 0.0) for body in bodies]
            along, across = rotated(*_columns(axes), heading)  # type: ignore[call-arg]
            gains += rate * jnp.array([along, across])
            gains += turning * value * jnp.array([-across, along])
        ahead, aside = (motion[i] + lines @ gains[i] for i in range(2))
        return carried(Twist(ahead, aside, turning), angle=heading)

    def contacts(self, twists: list[Twist]) -> list[Twist]:
        """The velocity of each wheel, along and across the direction in which it rolls."""
        wheels = enumerate(self.layout.wheels, 1)
        return [carried(twists[body - 1], *self.spot(f"wheel{i}")) for i, body in wheels]

    def inertias(self, shape: Any, motion: Any) -> list[tuple[Any, Any]]:
        """Pairs (m, u) such that the kinetic energy is the sum of m u^2 / 2.

        A `massless` tree gives its `_drags` instead, which then measure its size and regularity.
        """
        twists, terms = self.twists(shape, motion), list[Any]()
        if self.massless:
            return self._drags(twists, motion)
        bodies = range(1, len(twists) + 1)
        own = [[self.values.get(f"body{body}.{key}") for key in _BODY] for body in bodies]
        each: Any = zip(twists, own, strict=True)
        if self.large:
            each = [(self._all_twists(shape, motion), _columns(own))]
        for twist, (x, y, mass, inertia, *added) in each:
            masses = [mass if extra is None else mass + extra for extra in added]
            terms += zip([*masses, inertia], carried(twist, x, y), strict=True)
        spins = {f"body{body}.armature": motion[body + 1] for body in bodies[1:]}
        for wheel, contact in enumerate(self.contacts(twists), 1):
            spins[f"wheel{wheel}.spin_inertia"] = contact.along
        return terms + [(self.values[name], spins[name]) for name in spins if name in self.values]

    def _drags(self, twists: list[Twist], motion: Any) -> list[tuple[Any, Any]]:
        """Pairs (c, u) such that viscous losses take the power that is the sum of c u^2."""
        speeds = {f"body{b}.damping": motion[b + 1] for b in range(2, len(twists) + 1)}
        speeds |= {f"wheel{i}.rolling": own.along for i, own in enumerate(self.contacts(twists), 1)}
        for i, body in enumerate(self.layout.drags, 1):
            own = carried(twists[body - 1], *self.spot(f"drag{i}"))
            speeds |= {f"drag{i}.{axis}": speed for axis, speed in own._asdict().items()}
        return [(self.values[name], speed) for name, speed in speeds.items()]

    def relaxed(self) -> list[Any]:
        """The `rest` of each joint's spring."""
        return [self.values.get(f"body{j + 2}.rest", 0.0) for j in range(len(self.layout.parents))]

    def size(self) -> Any:
        """The radius of gyration about the first body's origin, with every spring relaxed."""
        motions = np.eye(3, 3 + len(self.layout.parents))[[0, 2]].tolist()
        terms = (self.inertias(self.relaxed(), motion) for motion in motions)
        forward, yaw = (sum(m * u * u for m, u in own) for own in terms)
        return namespace(yaw, forward).sqrt(yaw / forward)

    def shape_scale(self) -> list[Any]:
        """One for each hinge, and the robot's size for each slider."""
        size, joints = self.size() if self.layout.sliders else 1.0, len(self.layout.parents)
        return [size if j + 2 in self.layout.sliders else 1.0 for j in range(joints)]

    def limits(self) -> list[tuple[Any, Any]]:
        """The least and the greatest value of each joint."""
        get, bodies = self.values.get, range(2, len(self.layout.parents) + 2)
        return [(get(f"body{b}.lower", -inf), get(f"body{b}.upper", inf)) for b in bodies]

    def wheels(self, shape: Any) -> list[tuple[Any, Any, Any]]:
        """The (x, y, angle) of each wheel."""
        frames, wheels = self.frames(shape), enumerate(self.layout.wheels, 1)
        return [placed(frames[body - 1], *self.spot(f"wheel{i}")) for i, body in wheels]

    def segments(self, shape: Any) -> list[Any]:
        """Lines from each body's joint to its centre of mass, its end, its children and wheels."""
        frames = self.frames(shape)
        ends = [(parent, frames[body - 1]) for body, parent, _ in self._outward()]
        ends += zip(self.layout.wheels, self.wheels(shape), strict=True)
        for body, frame in enumerate(frames, 1):
            x, y, _ = self.spot(f"body{body}", "com")
            ends.append((body, placed(frame, x, y)))
            if body not in self.layout.parents:
                length = self.values.get(f"body{body}.length")
                tip = (2 * x, None if y is None else 2 * y) if length is None else (length, None)
                ends.append((body, placed(frame, *tip)))
        return [(frames[body - 1][:2], end[:2]) for body, end in sorted(ends, key=lambda e: e[0])]
