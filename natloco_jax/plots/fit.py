"""Recordings over the fitted motion, with what is left."""

from typing import Any

import numpy as np

from .style import INK, colour, literal, new_axes, styled


@styled
def fit_overview(fit: Any) -> Any:
    """Draw each recording as dots over the fitted motion, with its residuals.

    Args:
        fit: the result of `fit`.

    Returns:
        The axes of a new figure. Each recording has a row of three: its tracks over the ground, its
        angles, and each column's residuals within five times their noise.
    """
    axes = new_axes(len(fit.matches), 3, (13, 0.4 + 3.6 * len(fit.matches)), squeeze=False)
    for row, (run, _, model, residuals, noise, _) in enumerate(fit.matches):
        (ground, angles, left), points = axes[row], ["", *(f"{name}." for name in run.markers)]
        for table, style in ((model, {"lw": 0.8}), (model + residuals, {"marker": ".", "ls": ""})):
            for i, point in enumerate(points):
                ground.plot(table[f"{point}x"], table[f"{point}y"], c=colour(i), ms=2, **style)
            for i, name in enumerate(shown := model.filter(regex=r"^(heading|joint\d+)$").columns):
                angles.plot(table[name], c=colour(i), ms=2, **style)
            for ax in (ground, angles):  # An outlier sets no scale.
                ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim(), xlabel="time")
        levels = -np.arange(len(noise))
        left.plot((residuals / noise).clip(-5, 5) / 12 + levels, ".", c=INK, ms=1)
        left.set_yticks(levels, [f"{literal(name)} ± {size:.2g}" for name, size in noise.items()])
        left.set(xlabel="time", title="residuals")
        ground.set(xlabel="$x$", ylabel="$y$", title=literal(run.name))
        angles.legend(shown, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0)
    return axes
