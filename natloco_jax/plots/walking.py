"""Gaits with impacts: their step times, a phase portrait with its jumps, and a basin."""

from typing import Any

import numpy as np

from ..orbits.piecewise import interpolation_weights
from ..walking.gait import Walks
from ..walking.legs import angle_matrix
from .curves import LINES, draw_by_stability
from .style import INK, MUTED, axes_for, colour, key, literal, styled


def _plane(mechanism: Any) -> tuple[np.ndarray, dict[str, str]]:
    """The matrix from states to the two numbers that are drawn, and the labels of those."""
    if hasattr(mechanism, "legs"):
        angle = angle_matrix(mechanism.layout)[mechanism.legs.bodies[0][-1] - 1]
        labels = {"xlabel": "angle of the first leg (rad)", "ylabel": "its rate"}
        return np.kron(np.eye(2), angle).T, labels
    names, half = [*map(literal, mechanism.state_names)], (len(mechanism.state_names) + 1) // 2
    return np.eye(len(names))[:, [0, half]], {"xlabel": names[0], "ylabel": names[half]}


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
    curves, gaits, along = result.curves, list[Any](result), literal(result.along)
    for branch in np.unique(curves.get("branch", ())):
        own = {name: column[curves["branch"] == branch] for name, column in curves.items()}
        words = np.where(own["stable"][1:] * own["stable"][:-1], "stable", "unstable")
        times = np.column_stack([own["shortest"], own["longest"]])
        draw_by_stability(diagram, own["slope"], times, words, color=colour(int(branch) - 1))
    for gait in gaits if len(gaits) < 100 else ():
        mark = "o" if gait.certified else "x"
        diagram.plot([gait.slope] * gait.steps, gait.step_times, mark, color=INK, ms=4)
    diagram.legend(handles=[key(word, linestyle=LINES[word]) for word in ("stable", "unstable")])
    diagram.set(xlabel=along, ylabel="step time", title="" if gaits else "No gait found")
    measured = [gait for gait in gaits if gait.share >= 0 and gait.mechanism.hybrid]
    basin.set_visible(bool(measured))
    portrait.set_visible(any(gait.certified for gait in gaits))
    if not portrait.get_visible():
        return axes
    gait = max(measured, key=lambda own: own.share, default=result.steadiest)
    plane, labels = _plane(result.mechanism)
    phases = gait.unfolded() @ plane
    phases = interpolation_weights(phases.shape[1], np.linspace(-1, 1, 200)) @ phases
    portrait.plot(*np.vstack([*phases, phases[0, :1]]).T, ":", color=MUTED, label="jumps")
    portrait.plot(*phases.T, color=colour(0))
    portrait.set(title=f"{gait.family} at {along} {gait.slope:.4g}", **labels)
    portrait.legend()
    if measured:
        starts, settled = gait.basin()
        for rows, shade, label in ((~settled, "#cccccc", "others"), (settled, colour(2), "settle")):
            basin.plot(*(starts[rows] @ plane).T, ".", color=shade, label=label)
        basin.plot(*phases[0, 0], "*", color=INK, ms=8, label="the gait")
        basin.set(title=f"{settled.mean():.1%} of the starts settle on it", **labels)
        basin.legend()
    return axes
