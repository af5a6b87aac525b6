"""Gaits with impacts: their step times, a phase portrait with its jumps, and a basin."""

from typing import Any

import numpy as np

from ..walking.gait import Walks
from ..walking.legs import angle_matrix
from .curves import LINES, draw_by_stability
from .style import INK, MUTED, axes_for, colour, key, literal, styled


def _plane(mechanism: Any) -> tuple[np.ndarray, list[str]]:
    """The matrix from states to the two numbers that are drawn, and their names."""
    names = mechanism.state_names
    if hasattr(mechanism, "legs"):
        angle = angle_matrix(mechanism.layout)[mechanism.legs.bodies[0][-1] - 1]
        return np.kron(np.eye(2), angle).T, ["angle of the first leg (rad)", "its rate"]
    pair = [0, len(names) // 2]
    return np.eye(len(names))[:, pair], [literal(names[i]) for i in pair]


@styled
def walk_overview(result: Walks, *, axes: Any = None) -> Any:
    """Draw the step time against the slope, and the phase portrait and the basin of one gait.

    That is the stable gait with the largest basin, or else the one that is nearest to stable.

    Args:
        result: the result of `walk`.
        axes: three matplotlib axes. By default, those of a new figure.

    Returns:
        The three axes.
    """
    diagram, portrait, basin = axes = np.ravel(axes_for(axes, 1, 3, (11.5, 3.8)))
    curves, gaits = result.curves, list[Any](result)
    for branch in np.unique(curves.get("branch", ())):
        own = curves["branch"] == branch
        slopes, times, stable = (curves[name][own] for name in ("slope", "step_time", "stable"))
        words = np.where(stable[1:] * stable[:-1], "stable", "unstable")
        draw_by_stability(diagram, slopes, times, words, color=colour(int(branch) - 1))
    for gait in gaits if len(gaits) < 100 else ():
        times = (
            gait.durations.reshape(gait.steps, -1).sum(axis=1)
            if gait.exchanged
            else [gait.period / gait.steps]
        )
        diagram.plot([gait.slope] * len(times), times, "o" if gait.certified else "x", color=INK)
    diagram.legend(handles=[key(word, linestyle=LINES[word]) for word in ("stable", "unstable")])
    diagram.set(
        xlabel=literal(result.along), ylabel="step time", title="" if gaits else "No gait found"
    )
    if not any(gait.certified for gait in gaits):
        return axes
    measured = [gait for gait in gaits if gait.share >= 0]
    gait = max(measured, key=lambda own: own.share, default=result.steadiest)
    (plane, labels), where = (
        _plane(result.mechanism),
        f"at {literal(result.along)} {gait.slope:.4g}",
    )
    phases = gait.unfolded() @ plane
    portrait.plot(*np.vstack([*phases, phases[0, :1]]).T, ":", color=MUTED, label="jumps")
    portrait.plot(*phases.T, color=colour(0))
    portrait.set(xlabel=labels[0], ylabel=labels[1], title=f"{gait.family} {where}")
    portrait.legend()
    basin.set_visible(bool(measured) and gait.mechanism.hybrid)
    if basin.get_visible():
        starts, settled = gait.basin()
        for rows, shade, label in ((~settled, "#cccccc", "others"), (settled, colour(2), "settle")):
            basin.plot(*(starts[rows] @ plane).T, ".", color=shade, label=label)
        basin.plot(*phases[0, 0], "*", color=INK, ms=8, label="the gait")
        basin.set(
            xlabel=labels[0],
            ylabel=labels[1],
            title=f"{settled.mean():.1%} of the starts settle on it",
        )
        basin.legend()
    return axes
