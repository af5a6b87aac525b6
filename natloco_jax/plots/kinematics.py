"""A mechanism drawn to scale: with its parts named, or on the path of a simulated run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..mechanics.describe.chain import Chain
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import require_mechanism
from ..mechanics.simulation.trajectory import Trajectory
from .sketch import draw_sketch, sketch_of, trace, zigzag
from .style import INK, MUTED, axes_for, colour, one_axes, styled

_MOST_POSES = 6


def _label(ax: Axes, place: complex, text: str) -> None:
    ax.text(place.real, place.imag, text, ha="center", va="center", size=10)
    ax.update_datalim([(place.real, place.imag)])


def _clear_label(ax: Axes, taken: list[complex], near: complex, gap: float, text: str) -> None:
    """A label at the `gap` from a point, on the side that is farthest from all that is `taken`."""
    places = near + gap * np.exp(2j * np.pi * np.arange(16) / 16)
    best = places[np.abs(places[:, None] - taken).min(axis=1).argmax()]
    taken += [best - 0.4 * gap, best, best + 0.4 * gap]
    _label(ax, best, text)


def _angle(ax: Axes, centre: complex, ends: Any, radius: float, text: str) -> list[complex]:
    """Draw an arc between two headings, with a dashed line along the first. Return their points."""
    arc = centre + radius * np.exp(1j * np.linspace(ends[0], ends[1], 30))
    line = np.linspace(centre, centre + 1.35 * (arc[0] - centre), 10)
    trace(ax, line, "--", color=MUTED, lw=1)
    trace(ax, arc, color=INK, lw=1)
    _label(ax, place := centre + 1.35 * radius * np.exp(1j * np.mean(ends)), text)
    return [*arc, *line, place]


def _arrow(ax: Axes, start: complex, end: complex, **style: Any) -> None:
    points = (end.real, end.imag), (start.real, start.imag)
    ax.annotate("", *points, arrowprops={"arrowstyle": "->", "color": INK} | style)
    ax.update_datalim(points)


@styled
def kinematic_diagram(
    chain: Mechanism,
    shape: Any = None,
    *,
    heading: float = 0.45,
    axes: Axes | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a mechanism to scale, with its wheels, centres of mass, joints and angles named.

    Args:
        chain: a chain, a robot or any other mechanism.
        shape: its joint angles, in radians. By default, a zigzag.
        heading: the angle of the first body from the x axis, in radians.
        axes: the matplotlib axes to draw on. By default, those of a new figure.
        ax: the older spelling of `axes`.

    Returns:
        The axes.
    """
    require_mechanism(chain)
    bends = zigzag(chain, 0.75) if shape is None else np.ravel(shape).astype(float)
    if len(bends) != chain.joints:
        raise InputError(f"give {chain.joints} joint angles, not {len(bends)}")
    ax = one_axes(axes, ax, (4.6, 3.6))
    _diagram(ax, chain, bends, heading)
    ax.set(aspect="equal", xmargin=0.12, ymargin=0.12)
    ax.set_axis_off()
    return ax


def _diagram(ax: Axes, mechanism: Mechanism, shape: np.ndarray, heading: float) -> None:
    """A chain is drawn as in the paper, which also marks its angles and its knife edge."""
    sketch = sketch_of(mechanism, shape[None]).placed(0.0, heading)
    draw_sketch(ax, sketch, 0, coloured=True)
    ends, unit = np.vstack([sketch.segments[0], sketch.wheels[0]]), sketch.size / 10
    taken = list(np.linspace(ends[:, 0], ends[:, 1], 20).ravel())
    forward = unit * np.exp(1j * heading)
    driven, angles = {m.joint for m in mechanism.motors}, heading + np.append(0, np.cumsum(shape))
    if paper := isinstance(mechanism, Chain):
        taken += _angle(ax, 0j, (0.0, heading), 1.7 * unit, r"$\theta$")
        _arrow(ax, (1j - 0.2) * forward, (0.1j - 1.2) * forward, connectionstyle="arc3,rad=0.45")
        _label(ax, 1.15 * (1j - 1) * forward, r"$\omega$")
        _label(ax, (0.4 - 1.1j) * unit, "knife edge at $(x, y)$: $v_y = 0$")
    # Only a robot says where its joints and its centres of mass are.
    for joint, place in enumerate(sketch.joints[0] if sketch.centres.size else (), 1):
        if joint in driven:
            trace(ax, place, "o", mfc="none", mec=INK, ms=13, mew=1, zorder=5)
        name = f"$\\delta_{{{joint}}}$" if mechanism.joints > 1 else r"$\delta$"
        if paper:
            taken += _angle(ax, place, angles[joint - 1 : joint + 1], 1.2 * unit, name)
        else:
            _clear_label(ax, taken, place, unit, name)
    centres = (sketch.centres[0] / unit).round(6) * unit
    for place in dict.fromkeys(centres):
        trace(ax, place, "o", color=INK, ms=3.5, zorder=6)
        bodies = np.flatnonzero(centres == place) + 1
        names = [f"{symbol}_{{{body}}}" for body in bodies for symbol in ("mI" if paper else "m")]
        _clear_label(ax, taken, place, (0.5 + 0.5 * len(names)) * unit, f"${', '.join(names)}$")
    # The arrow runs beside the first body: for a chain at its knife edge, or else clear of all.
    aside = 0.7j if paper else 1j * ((np.array(taken) / forward).imag.max() + 0.8)
    _arrow(ax, (aside + 0.4) * forward, (aside + 2) * forward)
    _label(ax, (aside + 2.5) * forward, "$v$")


def _path(ax: Axes, mechanism: Mechanism, trajectory: Trajectory) -> None:
    """The path of the first body's origin, with earlier poses paler than the last."""
    pose, shapes = np.asarray(trajectory.pose), np.asarray(trajectory.joints)
    points, size = pose[:, :2] @ [1, 1j], sketch_of(mechanism, shapes[:1]).size
    span = max(np.ptp(points.real), np.ptp(points.imag))
    gap, shown = max(1.3 * size, span / _MOST_POSES), [len(points) - 1]
    for _ in range(_MOST_POSES - 1):  # Add the latest earlier pose that is clear of all, if any.
        clear = np.abs(points[: shown[0], None] - points[shown]).min(axis=1) > gap
        shown = [*np.flatnonzero(clear)[-1:], *shown]
    sketch = sketch_of(mechanism, shapes[shown]).placed(points[shown], pose[shown, 2])
    trace(ax, points, color=MUTED, lw=1)
    trace(ax, points[0], "x", color=INK, label="start", zorder=5)
    width = float(np.clip(3 * size / (size + span), 0.35, 1))
    for moment in range(len(shown)):
        draw_sketch(ax, sketch, moment, width, alpha=1 if moment == len(shown) - 1 else 0.35)
    ax.set(xlabel="$x$", ylabel="$y$", aspect="equal", adjustable="datalim")
    ax.margins(0.1)


@styled
def motion_overview(mechanism: Mechanism, trajectory: Trajectory, *, axes: Any = None) -> Any:
    """Draw a run: its path with the mechanism on it, its joints, and its energy balance.

    Args:
        mechanism: the one that was simulated.
        trajectory: what `simulate` returned, for one run.
        axes: three matplotlib axes. By default, those of a new figure.

    Returns:
        The three axes. Joints are in radians for a hinge, and all else in the mechanism's units.
    """
    require_mechanism(mechanism)
    size = np.shape(trajectory.states) if isinstance(trajectory, Trajectory) else ()
    if len(size) != 2 or not size[0] or size[1] != len(mechanism.state_names):
        raise InputError("give one trajectory with samples, as `simulate` gives for this mechanism")
    axes = axes_for(axes, 3, 1, (6.4, 7.4), height_ratios=(1.5, 1, 1))
    ground, joints, energies = np.ravel(axes)
    _path(ground, mechanism, trajectory)
    times, energy = trajectory.times, trajectory.energy
    for joint, angles in enumerate(np.asarray(trajectory.joints).T):
        joints.plot(times, angles, color=colour(joint), lw=1, label=f"joint {joint + 1}")
    curves = {"kinetic": trajectory.kinetic_energy, "potential": trajectory.potential_energy}
    curves |= {"work": trajectory.work, "losses": trajectory.losses}
    for number, (name, curve) in enumerate(curves.items()):
        energies.plot(times, curve, color=colour(number), lw=1, label=name)
    defect = np.abs(energy - energy[0] - trajectory.work + trajectory.losses).max()
    joints.set(xlabel="time", ylabel="joint", xmargin=0)
    energies.set(xlabel=f"time; the energy balances to {defect:.0e}", ylabel="energy", xmargin=0)
    for ax in (ground, joints, energies):
        if ax.lines:
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderaxespad=0)
    return axes
