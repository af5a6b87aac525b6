"""Any mechanism as lines, in given shapes or along a gait. A point is a complex number."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array
from scipy.integrate import cumulative_simpson

from ..gaits.gait import BaseGait
from ..gaits.states import along
from ..mechanics.describe.robot import Robot
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import model_of
from ..mechanics.split import carrier_energy, transverse_energy
from ..mechanics.state import motion_of
from .style import INK, MUTED, colour

_RAIL = -1
_WHEEL, _ROTOR = 0.075, 0.17  # half of their lengths, as shares of the mechanism's size

SAMPLES = 640
"""Moments in one period."""


class Sketch(NamedTuple):
    """A mechanism at several moments, along the first axis of each of the first four arrays.

    Attributes:
        segments, wheels: the two ends of each.
        centres: of mass, where they are known.
        owners: the body of each segment, from 0, or -1 for one that stretches, as a slider's rail.
        size: the greatest distance across it.
    """

    segments: np.ndarray
    wheels: np.ndarray
    joints: np.ndarray
    centres: np.ndarray
    owners: np.ndarray
    size: float

    def placed(self, position: Any, heading: Any) -> "Sketch":
        """Turned by a `heading` and moved to a `position`: one for all moments, or for each."""
        parts = ((position + np.exp(1j * heading) * part.T).T for part in self[:4])
        return self._replace(**dict(zip(self._fields, parts, strict=False)))


def _geometry(mechanism: Mechanism, shape: Array) -> tuple[Array, ...]:
    return mechanism.outline(shape), mechanism.frames(shape), mechanism.wheels(shape)


def _owners(segments: np.ndarray, origins: np.ndarray, axes: np.ndarray, size: float) -> np.ndarray:
    """The first body with which each segment moves, over some moments."""
    local = (segments[..., None] - origins[:, None, None]) * axes[:, None, None].conj()
    rigid = np.abs(local - local[0]).max(axis=(0, 2)) < 1e-9 * size
    # Of a mechanism that knows only its first body, all that moves is drawn as a second.
    return np.where(rigid.any(axis=1), rigid.argmax(axis=1), _RAIL if axes.shape[1] > 1 else 1)


def sketch_of(mechanism: Mechanism, shapes: np.ndarray) -> Sketch:
    """The mechanism in each of `shapes`, in the first body's frame."""
    # Two more shapes, in which every joint differs, show which body each segment belongs to.
    nearby = shapes[0] + 1e-2 * np.outer([0, 1], np.sqrt(2 + np.arange(mechanism.joints)))
    every = np.vstack([nearby, shapes])
    outline, frames, stands = along(_geometry, mechanism, every)
    segments, origins, contacts = (part[..., :2] @ [1, 1j] for part in (outline, frames, stands))
    axes, rolling = np.exp(1j * frames[..., 2]), np.exp(1j * stands[..., 2])
    points = np.concatenate([segments[0].ravel(), contacts[0], [0]])
    size = float(np.abs(points[:, None] - points).max()) or 1.0
    owners = _owners(segments[:2], origins[:2], axes[:2], size)

    bare, ends = getattr(mechanism, "bare", mechanism), size * np.array([-1, 1])
    joints, centres = segments[:, owners > 0, 0], origins[:, :0]
    if isinstance(bare, Robot):
        own, bodies = bare.parameters, range(1, mechanism.joints + 2)
        offsets = [complex(own[f"body{b}.com"], own.get(f"body{b}.com_y", 0)) for b in bodies]
        joints, centres = origins[:, 1:], origins + axes * offsets
    # A body with no extent, such as a rotor, is drawn as a bar through its origin.
    long = np.abs(segments[0, :, 1] - segments[0, :, 0]) > 1e-9 * size
    bars = np.setdiff1d(np.arange(axes.shape[1]), owners[long])
    added = origins[:, bars, None] + _ROTOR * ends * axes[:, bars, None]
    segments, owners = np.concatenate([segments, added], axis=1), np.append(owners, bars)
    wheels = contacts[..., None] + _WHEEL * ends * rolling[..., None]
    return Sketch(segments[2:], wheels[2:], joints[2:], centres[2:], owners, size)


def _apart(segments: np.ndarray) -> np.ndarray:
    """The points of one line that draws all `segments`, with a gap after each."""
    return np.column_stack([segments, np.full(len(segments), complex(np.nan, np.nan))]).ravel()


def pen(
    axes: Any, sketch: Sketch, *, coloured: bool = False, width: float = 1.0, alpha: float = 1.0
) -> Callable[[int, complex], list[Any]]:
    """Add lines to `axes`. Return `move(moment, eye)`, which sets them and gives them in order.

    Args:
        coloured: give each body a colour of its own, and not only the first.
        width: a factor on all lines and marks.
    """

    def line(points: np.ndarray, *marker: str, **style: Any) -> tuple[Any, np.ndarray]:
        return axes.plot([], [], *marker, alpha=alpha, **style)[0], points

    groups, lines = sketch.owners if coloured else np.minimum(sketch.owners, 1), []
    for body in np.unique(groups):
        shade, thick = (MUTED, 1.5) if body == _RAIL else (colour(body), 5 if body else 7)
        own = sketch.segments[:, groups == body]
        lines.append(line(own, color=shade, lw=thick * width, solid_capstyle="round"))
    lines.append(line(sketch.wheels, color=INK, lw=2.5 * width, solid_capstyle="butt"))
    dot = (7 if coloured else 4) * width
    lines.append(line(sketch.joints, "o", color=INK, mfc="white", ms=dot, mew=0.8 * width))

    def move(moment: int, eye: complex) -> list[Any]:
        for artist, points in lines:
            where = (_apart(points[moment]) if points.ndim == 3 else points[moment]) - eye
            artist.set_data(where.real, where.imag)
        return [artist for artist, _ in lines]

    return move


class Poses(NamedTuple):
    """One entry for each moment. A point of the plane is the complex number x + iy.

    `stores` are the two parts of the energy, by name: that of the joints' oscillation and that of
    propulsion, or the potential and the kinetic where there is no oscillation about a rest.
    A walker is seen from the side, and has its ground's `slope`.
    """

    times: np.ndarray
    position: np.ndarray
    heading: np.ndarray
    sketch: Sketch
    stores: dict[str, np.ndarray]
    slope: float | None = None


def _split(mechanism: Mechanism, state: Array) -> tuple[Array, ...]:
    stores = transverse_energy(mechanism, state), carrier_energy(mechanism, state)
    return mechanism.body_velocity(*motion_of(mechanism, state)), *stores


def _whole(mechanism: Mechanism, state: Array) -> tuple[Array, ...]:
    shape, velocity = motion_of(mechanism, state)
    stored = mechanism.potential(shape)
    return mechanism.body_velocity(shape, velocity), stored, mechanism.energy(state) - stored


def measured(mechanism: Mechanism, states: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The first body's velocity in its own frame, and the two `stores`, at any number of states."""
    split = not mechanism.massless and model_of(mechanism).sprung
    velocity, *energies = along(_split if split else _whole, mechanism, states)
    names = ("oscillator", "propulsion") if split else ("potential", "kinetic")
    return velocity, dict(zip(names, energies, strict=True))


def travelled(velocity: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The position and the heading, from the first body's `velocity` at moments a `step` apart."""
    heading = cumulative_simpson(velocity[:, 2], dx=step, initial=0)
    rate = np.exp(1j * heading) * (velocity[:, :2] @ [1, 1j])
    # Before version 1.17, SciPy drops the imaginary part of a complex integrand.
    x, y = cumulative_simpson([rate.real, rate.imag], dx=step, initial=0)
    return x + 1j * y, heading


def stepped(runs: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The poses and the two `stores` along some `runs` of a walker, whose velocities jump."""
    stores = {
        k: np.hstack([getattr(run, f"{k}_energy") for run in runs])
        for k in ("potential", "kinetic")
    }
    return np.vstack([run.pose for run in runs]), stores


def _walking_poses(gait: Any, periods: int) -> Poses:
    """A period has both legs' steps. The ground is the real axis."""
    run, (laps, now) = gait.motion(SAMPLES), np.divmod(np.arange(periods * SAMPLES + 1), SAMPLES)
    (x, y, heading), stores = run.pose[now].T, {k: v[now] for k, v in stepped([run])[1].items()}
    position = x + laps * (run.pose[-1, 0] - x[0]) + 1j * y
    sketch = sketch_of(gait.mechanism, run.joints[now]).placed(position, heading)
    return Poses(
        laps * run.times[-1] + run.times[now], position, heading, sketch, stores, gait.slope
    )


def poses_of(gait: BaseGait, periods: int) -> Poses:
    """The stored cycle, repeated. It is not simulated, since an unstable gait would leave it."""
    if gait.mechanism.hybrid:
        return _walking_poses(gait, periods)
    mechanism, cycle = gait.mechanism, gait.require_cycle()
    states, step = np.asarray(cycle.resample(SAMPLES).states), float(cycle.period) / SAMPLES
    steps = np.arange(periods * SAMPLES + 1)
    velocity, stores = measured(mechanism, states)
    position, heading = travelled(velocity[steps % SAMPLES], step)
    sketch = sketch_of(mechanism, states[steps % SAMPLES, : mechanism.joints])
    stores = {name: energy[steps % SAMPLES] for name, energy in stores.items()}
    return Poses(steps * step, position, heading, sketch.placed(position, heading), stores)
