"""Figures of sensitivities, atlases and optimisations."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ..design.atlases.atlas import WITHOUT_GAIT, Atlas, fates
from ..design.optimisation import Optimum
from ..design.sensitivity import Sensitivities
from .style import INK, MUTED, axes_for, colour, label_of, literal, styled

_BARS = 12
_FREQUENCIES = 5
_COUNTS = ("#f2f2f2", "#b3d7ee", "#4a9bd1", "#D55E00", "#7a2f00")
_FATES = ("#dcdcdc", "#fbe7a1", "#c9e7c4", "#e3d0ec")
_INVALID = "#bdb49a"


def _name_bars(ax: Any, names: Any, **labels: str) -> None:
    """Label horizontal bars that start at zero, from the top down."""
    ax.set(yticks=range(len(names)), yticklabels=list(map(literal, names)), **labels)
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.invert_yaxis()


@styled
def sensitivity_bars(
    result: Sensitivities, outputs: list[str] | None = None, *, axes: Any = None
) -> Any:
    """Draw which parameters matter most: each family's largest elasticity over the speeds.

    Driven gaits have a bar for each of a few frequencies.

    Args:
        result: the result of `sensitivities`.
        outputs: the outputs to draw. By default, up to three of those in `result`.
        axes: one matplotlib axes for each output. By default, those of a new figure.

    Returns:
        The row of axes. A bar is the output's change in percent, for +1% of the parameter.
    """
    table = result.to_pandas().dropna(subset="elasticity")
    known, usual = list(table["output"].unique()), ["period", "joint_ptp", "max_multiplier"]
    if "frequency" in table:
        usual = ["speed" if "speed" in known else "mean_speed", "cost_of_transport", "torque"]
        if table["frequency"].nunique() <= _FREQUENCIES:
            table["family"] += [f" at frequency {value:g}" for value in table["frequency"]]
    usual = [name for name in usual if name in known]
    outputs = outputs or (usual if len(known) > 3 and usual else known[:3])
    columns = max(len(outputs), 1)
    axes = np.ravel(axes_for(axes, 1, columns, (1 + 3.6 * columns, 4.4)))
    if table.empty:
        axes[0].set_title("No gait to differentiate")
        return axes
    height = 0.8 / table["family"].nunique()
    for ax, output in zip(axes, outputs, strict=True):
        own = table[table["output"] == output].sort_values("elasticity", key=abs, ascending=False)
        order = own["parameter"].unique()[:_BARS]
        for number, name in enumerate(table["family"].unique()):
            rows = own[own["family"] == name]
            bars = rows.groupby("parameter")["elasticity"].first().reindex(order)
            label = literal(name) + (" (ill-conditioned)" if rows["ill_conditioned"].any() else "")
            places = np.arange(len(order)) - 0.4 + (number + 0.5) * height
            ax.barh(places, bars, height, color=colour(number), label=label)
        _name_bars(ax, order, xlabel="% change for +1% of the parameter", title=output)
    axes[0].legend(loc="lower right")
    return axes


def _paint(ax: Any, atlas: Atlas, values: np.ndarray, **style: Any) -> Any:
    """`values` over the first two parameters: cells on a plane grid, and otherwise dots."""
    names, layout = atlas.axes[:2], atlas.dataset["status"]
    ax.grid(False)
    for name, axis in zip(names, "xy", strict=False):
        crowded = atlas[name].min() > 0 and np.median(atlas[name]) < 0.25 * atlas[name].max()
        ax.set(**{f"{axis}label": literal(name), f"{axis}scale": "log" if crowded else "linear"})
    places = [atlas.dataset[name].broadcast_like(layout).to_numpy() for name in names]
    if len(names) == 1:
        ax.set_yticks([])
        return ax.scatter(places[0], 0 * places[0], 900, values, marker="|", **style)
    if layout.ndim == 2 and min(layout.shape) > 1:
        order = np.ix_(*(np.argsort(atlas[name]) for name in names))
        x, y, cells = (array[order] for array in (*places, values))
        return ax.pcolormesh(x, y, cells, shading="nearest", rasterized=True, **style)
    size = np.clip(12_000 / values.size, 1, 30)
    return ax.scatter(*places, size, values, linewidths=0, rasterized=True, **style)


def _classes(ax: Any, atlas: Atlas, title: str, classes: dict[str, tuple[Any, str]]) -> None:
    """Colour each architecture by the first class that holds it: a label, a mask and a colour."""
    masks, shades = zip(*classes.values(), strict=True)
    codes = np.select(masks, range(len(masks)))
    _paint(ax, atlas, codes, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(shades) - 0.5)
    patches = [Patch(fc=shades[i], ec=MUTED, label=list(classes)[i]) for i in np.unique(codes)]
    ax.legend(handles=patches, frameon=True, fontsize=8, loc="upper right")
    ax.set_title(title)


def _quantity(ax: Any, atlas: Atlas, values: np.ndarray, like: Any, **style: Any) -> None:
    """Map `values` with a colour bar, over the same range as the axes `like`."""
    drawn = _paint(ax, atlas, values, **style)
    if np.isfinite(values).any():
        ax.figure.colorbar(drawn, ax=ax)
    ax.set(xlim=like.get_xlim(), ylim=like.get_ylim())


def _driven_map(atlas: Atlas, axes: Any) -> Any:
    axes = np.reshape(axes_for(axes, 2, 2, (9.0, 6.6)), (2, 2))
    status, certified = atlas["status"], atlas["certified"]
    circling = certified & (np.abs(atlas["turn"]) > 1e-6)
    classes = {
        "invalid, or no motor moves": (status == "invalid", _INVALID),
        "run or certificate failed": (atlas.failures, INK),
        "no gait found": (status == "none", "white"),
        "does not settle": (status == "not-settled", colour(1)),
        "passes a joint's limit": (status == "past-limit", _COUNTS[4]),
        "not stable": (atlas["stability"] != "stable", MUTED),
        "stable, over several periods": (atlas["periods"] > 1, colour(4)),
        "stable, and circles": (circling, colour(0)),
        "stable, and straight": (certified, colour(2)),
    }
    frequency = atlas.dataset.attrs.get("frequency")
    held = f" at frequency {frequency:g}" if frequency else ""
    _classes(axes[0, 0], atlas, f"Gait from rest{held}", classes)
    for ax, name in zip(axes.flat[1:], ("speed", "cost_of_transport", "torque"), strict=True):
        values = np.where(certified & np.isfinite(atlas[name]), atlas[name], np.nan)
        known = values[np.isfinite(values)]
        scale = "log" if len(known) and 0 < 30 * known.min() < known.max() else "linear"
        ax.set_title(label_of(name).capitalize())
        if len(atlas.axes) == 1:
            order = np.argsort(places := atlas[atlas.axes[0]])
            ax.plot(places[order], values[order], ".-", color=colour(0))
            ax.set(xlabel=literal(atlas.axes[0]), xscale=axes[0, 0].get_xscale(), yscale=scale)
        else:
            _quantity(ax, atlas, values, axes[0, 0], norm=scale)
    return axes


@styled
def atlas_map(atlas: Atlas, *, axes: Any = None) -> Any:
    """Map the number of families, their stability, and each mode's smallest gait.

    Where there is no gait, it shows whether the swings die out or grow.
    For driven gaits it maps how each run from rest ends, and the speed, the cost and the torque,
    in two rows.

    Args:
        atlas: the result of `atlas`, which is drawn over its first two parameters.
        axes: matplotlib axes in two columns: one row, and one more for each mode. By default,
            those of a new figure.

    Returns:
        The axes, of shape (1 + modes, 2). A mode's row has its period and its joint range (rad).
    """
    if atlas.driven:
        return _driven_map(atlas, axes)
    status, modes, settings = atlas["status"], atlas["mode"], atlas.dataset.attrs
    axes = np.reshape(axes_for(axes, 1 + len(modes), 2, (9.0, 3.3 * (1 + len(modes)))), (-1, 2))
    troubles = {"search failed": (status == "failed", INK)}
    troubles["no valid mechanism"] = status == "invalid", _INVALID
    searched = ~np.isin(status, ("failed", "invalid"))
    total = np.where(searched, np.minimum(atlas["found"].sum(axis=-1), 4), -1)
    fate = np.where(total == 0, fates(atlas), "")
    counts = {}
    for count, label in enumerate(("none found", "1", "2", "3", "4 or more")):
        counts[label] = (total == count) & ~np.isin(fate, list(WITHOUT_GAIT)), _COUNTS[count]
    for (word, text), shade in zip(WITHOUT_GAIT.items(), _FATES, strict=True):
        counts[f"none: {text}"] = fate == word, shade
    _classes(axes[0, 0], atlas, f"Families at speed {settings['speed']:g}", counts | troubles)
    others = "only unstable gaits" if settings["stability"] else "not computed"
    verdicts = {
        "none found": (total == 0, _COUNTS[0]),
        "a stable gait": (searched & (atlas["stability"] == "stable").any((-2, -1)), colour(2)),
        "marginal": (searched & (atlas["stability"] == "marginal").any((-2, -1)), MUTED),
        others: (total > 0, colour(4)),
    }
    _classes(axes[0, 1], atlas, "Stability", verdicts | troubles)
    for row, mode in zip(axes[1:], modes, strict=True):
        for ax, name in zip(row, ("period", "joint_ptp"), strict=True):
            values = np.where(atlas["certified"], atlas[name], np.nan)[..., mode - 1, 0]
            _quantity(ax, atlas, values, axes[0, 0])
            ax.set_title(f"Mode {mode}, smallest gait: {name}")
    return axes


@styled
def optimisation_history(optimum: Optimum, *, axes: Any = None) -> Any:
    """Draw the objective at each trial, and how far each free parameter has moved, in percent.

    Args:
        optimum: the result of `optimize`.
        axes: two matplotlib axes. By default, those of a new figure.

    Returns:
        The two axes.
    """
    history = optimum.history
    axes = axes_for(axes, 1, 2, (9.0, max(3.3, 1 + 0.2 * len(optimum.start))))
    left, right = np.ravel(axes)
    trial, values, sound = history["trial"], history["objective"], history["status"] == "ok"
    inside = sound & (history["violation"] <= 1e-7)
    left.plot(trial[sound], values[sound], color=MUTED, linewidth=0.8)
    for rows, label, face in ((inside, "trial", None), (sound & ~inside, "infeasible", "white")):
        if rows.any():
            left.plot(trial[rows], values[rows], "o", color=colour(0), mfc=face, label=label)
    if not sound.all():
        top, place = np.full((~sound).sum(), 0.97), left.get_xaxis_transform()
        left.plot(trial[~sound], top, "x", color=colour(1), transform=place, label="backed off")
    scale = "log" if (values[sound] > 0).all() else "linear"
    left.set(xlabel="trial", ylabel="objective", yscale=scale)
    left.locator_params("x", integer=True)
    left.legend()

    before, after = (np.array(list(own.values())) for own in (optimum.start, optimum.parameters))
    size = np.abs(np.where(before == 0, after, before))
    right.barh(range(len(before)), 100 * (after - before) / np.where(size == 0, 1.0, size))
    _name_bars(right, optimum.start, xlabel="change, %")
    return axes
