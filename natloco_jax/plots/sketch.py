"""Any mechanism as lines, in given shapes or along a gait. A point is a complex number."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array
from scipy.integrate import cumulative_simpson

from ..errors import InputError
from ..gaits.states import along
from ..mechanics.describe.robot import Robot
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import model_of
from ..mechanics.simulation.trajectory import Trajectory
from ..mechanics.split import carrier_energy, transverse_energy
from ..mechanics.state import motion_of
from ..orbits.cycle import Cycle, drift_of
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
    outline, frames, stands = along(_geometry, mechanism, np.vstack([nearby, shapes]))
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


def zigzag(mechanism: Mechanism, bend: float) -> np.ndarray:
    """A shape to show: a `bend` to alternate sides from any relaxed one, within the limits."""
    scale, relaxed = np.asarray(mechanism.shape_scale()), np.zeros(mechanism.joints)
    with contextlib.suppress(InputError):
        relaxed = np.asarray(mechanism.relaxed_shape())
    bends = bend * scale * (-1.0) ** np.arange(mechanism.joints) * (np.abs(relaxed) <= 0.5 * scale)
    return np.clip(relaxed + bends, *np.asarray(mechanism.joint_limits).T)


def trace(axes: Any, points: Any, *marker: str, **style: Any) -> None:
    """`axes.plot` for complex `points`. Each column of them is a line."""
    axes.plot(np.real(points), np.imag(points), *marker, **style)


def draw_sketch(
    axes: Any, sketch: Sketch, now: int, width: float = 1, alpha: float = 1, coloured: bool = False
) -> None:
    """Draw the mechanism at the moment `now`.

    Args:
        width: a factor on all lines and marks.
        coloured: give each body a colour of its own, and not only the first.
    """
    pen = functools.partial(trace, axes, alpha=alpha)
    groups = sketch.owners if coloured else np.minimum(sketch.owners, 1)
    for body in np.unique(groups):
        shade, thick = (MUTED, 1.5) if body == _RAIL else (colour(body), 5 if body else 7)
        ends = sketch.segments[now, groups == body].T
        pen(ends, color=shade, lw=thick * width, solid_capstyle="round")
    pen(sketch.wheels[now].T, color=INK, lw=2.5 * width, solid_capstyle="butt")
    dot = (7 if coloured else 4) * width
    pen(sketch.joints[now], "o", color=INK, mfc="white", ms=dot, mew=0.8 * width)


class Poses(NamedTuple):
    """A motion, with one entry for each moment.

    `stores` are the two parts of the energy, by name: that of the joints' oscillation and that of
    propulsion, or the potential and the kinetic where there is no oscillation about a rest.
    """

    times: np.ndarray
    shapes: np.ndarray
    position: np.ndarray
    heading: np.ndarray
    stores: dict[str, np.ndarray]

    def sketch(self, mechanism: Mechanism) -> Sketch:
        """The `mechanism` in each of these poses."""
        return sketch_of(mechanism, self.shapes).placed(self.position, self.heading)


def _split(mechanism: Mechanism, state: Array) -> tuple[Array, ...]:
    stores = transverse_energy(mechanism, state), carrier_energy(mechanism, state)
    return mechanism.body_velocity(*motion_of(mechanism, state)), *stores


def _whole(mechanism: Mechanism, state: Array) -> tuple[Array, ...]:
    shape, velocity = motion_of(mechanism, state)
    stored = mechanism.potential(shape)
    return mechanism.body_velocity(shape, velocity), stored, mechanism.energy(state) - stored


def travelled(velocity: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The position and the heading, from the first body's `velocity` at moments a `step` apart."""
    heading = cumulative_simpson(velocity[:, 2], dx=step, initial=0)
    rate = np.exp(1j * heading) * (velocity[:, :2] @ [1, 1j])
    # Before version 1.17, SciPy drops the imaginary part of a complex integrand.
    x, y = cumulative_simpson([rate.real, rate.imag], dx=step, initial=0)
    return x + 1j * y, heading


def sampled(motion: Cycle | Trajectory, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and states of a run, or of a cycle in so many `steps` with no harmonic cut off."""
    if isinstance(motion, Trajectory):
        return np.asarray(motion.times), np.asarray(motion.states)
    skip = len(motion.states) // steps + 1
    states = np.asarray(motion.resample(steps * skip).states)[::skip]
    closed = np.vstack([states, states[:1] + drift_of(motion)])
    return np.linspace(0, float(motion.period), steps + 1), closed


def poses_along(mechanism: Mechanism, motions: Any, samples: Any) -> Iterator[Poses]:
    """The poses of some `motions`, at the evenly spaced `samples` of each. A walker's are runs."""
    if mechanism.hybrid:  # Its velocities jump, so they are not integrated again.
        for run in motions:
            stores = {"potential": run.potential_energy, "kinetic": run.kinetic_energy}
            yield Poses(run.times, run.joints, run.pose[:, :2] @ [1, 1j], run.pose[:, 2], stores)
    elif samples:
        split = not (mechanism.massless or mechanism.incline) and model_of(mechanism).sprung
        names = ("oscillator", "propulsion") if split else ("potential", "kinetic")
        every = along(_split if split else _whole, mechanism, np.vstack([s for _, s in samples]))
        parts = (np.split(own, np.cumsum([len(times) for times, _ in samples])) for own in every)
        for (times, states), velocity, *energies in zip(samples, *parts, strict=False):
            pose, shapes = travelled(velocity, times[1] - times[0]), states[:, : mechanism.joints]
            yield Poses(times, shapes, *pose, dict(zip(names, energies, strict=True)))


def poses_of(gait: Any, periods: int) -> Poses:
    """The stored cycle, repeated. It is not simulated, since an unstable gait would leave it.

    A walker is seen from the side, on the real axis, and its period has both legs' steps.
    """
    walks = gait.mechanism.hybrid
    motion = gait.motion(SAMPLES) if walks else gait.require_cycle()
    (once,) = poses_along(gait.mechanism, [motion], [sampled(motion, SAMPLES)])
    laps, now = np.divmod(np.arange(periods * SAMPLES + 1), SAMPLES)
    # Each period starts where the last one ended, and is turned as far as that one had turned.
    turns = np.arange(periods + 1) * (0.0 if walks else once.heading[-1])
    starts = np.append(0, np.cumsum(np.exp(1j * turns) * (once.position[-1] - once.position[0])))
    position = starts[laps] + np.exp(1j * turns[laps]) * once.position[now]
    times, heading = laps * once.times[-1] + once.times[now], turns[laps] + once.heading[now]
    stores = {name: energy[now] for name, energy in once.stores.items()}
    return Poses(times, once.shapes[now], position, heading, stores)
