"""What motors are told: a stroke with its limits and its path, and a controller with its runs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..controllers.design import NOMINAL, OPEN, TRIALS
from ..design.strokes.best import Stroke
from ..gaits.states import along
from ..mechanics.describe.structure import Structure
from ..mechanics.planar import Twist, carried
from ..mechanics.split import kinematic_connection
from .sketch import draw_sketch, poses_of, trace
from .style import INK, MUTED, axes_for, colour, new_axes, styled

_PERIODS = 4
_SHOWN = {NOMINAL: "the model", TRIALS.start: "a wrong robot", OPEN: "the same, in open loop"}


def _signals(axes: Any, stroke: Stroke) -> None:
    """The joints, and the motors' rates and torques, each in its joint's colour with its limits."""
    for ax, (name, signals) in zip(axes, stroke.limited.items(), strict=True):
        for joint, values, ends in signals:
            ax.plot(stroke.cycle.times, values, color=colour(joint), label=f"joint {joint + 1}")
            ax.plot([0, stroke.cycle.period], [ends, ends], "--", color=colour(joint), lw=1)
        ax.set(xlabel="time", ylabel=name)
    axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)


def _connection(mechanism: Any, shape: Any) -> Any:
    """The velocity of the bodies' mean frame, which sways little, for each joint's rate."""

    def frame(at: Any) -> Any:
        return jnp.append(mechanism.outline(at).mean((0, 1)), mechanism.frames(at)[:, 2].mean())

    moved = carried(Twist(*-kinematic_connection(mechanism, shape)), *frame(shape)[:2])
    moved = Twist(*(jnp.stack(moved) + jax.jacfwd(frame)(shape)))
    return jnp.stack(carried(moved, angle=frame(shape)[2]))


def _heights(axes: Any, stroke: Stroke) -> None:
    """The connection as arrows on its curvature, whose integral in a stroke is about its step."""
    joints = stroke.signals["joints"]
    sides = joints.min(axis=0) + np.linspace(-0.3, 1.3, 60)[:, None] * np.ptp(joints, axis=0)
    grid = np.array(np.meshgrid(*sides.T))
    a, b = along(_connection, stroke.mechanism, grid.reshape(2, -1).T).T.reshape(2, 3, 60, 60)
    curl = np.gradient(b, sides[:, 0], axis=2) - np.gradient(a, sides[:, 1], axis=1)
    curl[:2] += a[1] * b[2] - b[1] * a[2], b[0] * a[2] - a[0] * b[2]
    for i, (ax, name) in enumerate(zip(axes, ("forward", "sideways", "turning"), strict=True)):
        top = np.nanpercentile(abs(curl[i]), 90)  # A singular shape must not set the scale.
        ax.figure.colorbar(ax.pcolormesh(*grid, curl[i], cmap="RdBu_r", vmin=-top, vmax=top))
        ax.streamplot(*sides.T, a[i], b[i], 0.4, 0.5, INK)
        ax.plot(*joints.T, joints[0, 0], joints[0, 1], "o", color=INK, lw=2)
        ax.set(title=f"connection and curvature: {name}", xlabel="joint 1", ylabel="joint 2")


@styled
def stroke_overview(stroke: Any) -> Any:
    """Draw a stroke: joints, rates and torques with their limits, its shapes, path and power.

    If two joints alone decide the motion, as for a swimmer with no inertia or a wheeled snake, one
    more row shows the connection and its curvature (the height functions) under the stroke.

    Args:
        stroke: the result of `stroke`.

    Returns:
        The axes of a new figure, in rows of three.
    """
    mechanism, joints = stroke.mechanism, stroke.signals["joints"]
    wheels = getattr(getattr(mechanism, "bare", mechanism), "structure", Structure()).rows
    axes = new_axes(2 + (mechanism.joints == 2 and (mechanism.massless or len(wheels) == 3)), 3)
    _signals(axes[0], stroke)
    (shapes, ground, costs), motion = axes[1], poses_of(stroke.gait, _PERIODS)
    shapes.plot(*np.hstack([joints, stroke.signals["rates"]]).T[:2], color=INK)
    shapes.set(xlabel="joint 1", ylabel="joint 2" if mechanism.joints > 1 else "its rate")
    trace(ground, motion.position, color=MUTED, lw=1)
    sketch = motion.sketch(mechanism)
    for moment, alpha in ((0, 0.3), (-1, 1.0)):
        draw_sketch(ground, sketch, moment, 0.6, alpha)
    ground.set(title=f"{_PERIODS} periods over the ground", aspect="equal", adjustable="datalim")
    for name in ("power", "power_without_credit"):
        costs.plot("speed", name, "o-", data=stroke.front)
    costs.set(xlabel="speed", xlim=(0, 1.1 * stroke.speed), ylim=(0, 1.1 * costs.dataLim.y1))
    costs.legend()
    if len(axes) > 2:
        _heights(axes[2], stroke)
    return axes


@styled
def control_overview(control: Any, *, axes: Any = None) -> Any:
    """Draw the speed, torque and phase error of a controller's runs from rest.

    Args:
        control: the result of `control`.
        axes: three to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    axes = np.ravel(axes_for(axes, 1, 3, (12, 3.8)))
    runs, speed = control.runs, control.task.speed
    memory = control.loop.split(runs["point"])[1]
    signals = {
        "mean speed": runs["speed"],
        "root mean square torque": runs["torque"].max(axis=-1),
        "phase error (rad)": np.arctan2(memory[..., 3], memory[..., 2]),
    }
    for ax, (name, values) in zip(axes, signals.items(), strict=True):
        ax.plot(control.times, values[TRIALS].T, color=MUTED, lw=0.4, alpha=0.5)
        for i, (run, label) in enumerate(_SHOWN.items()):
            ax.plot(control.times, values[run], color=colour(2 * i % 3), zorder=5 - i, label=label)
        ax.set(xlabel="time from rest", ylabel=name, xlim=(0, None))
    axes[0].axhspan(0.98 * speed, 1.02 * speed, color=colour(5), alpha=0.3, lw=0)
    axes[0].legend(title="trials are grey")
    return axes
