"""A search for natural gaits: its families, and the exchange whose zeros they are."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from ..errors import InputError
from ..gaits.family import NO_FAILURE, Families, Family, by_mode, members
from ..tables import evenly
from .style import INK, axes_for, colour, colour_bar, key, label_of, literal, plain_tick, styled

_MOST_POINTS = 4000
_MOST_MARKERS = 120
_ACROSS = 3


def _values(family: Family, name: str) -> np.ndarray:
    if name == "max_multiplier":  # The modulus may overflow.
        level = (family["stability"] == "marginal") & (family.amplitude is not None)
        return np.where(level, 0.0, family._columns["log_multipliers"][:, 0].real)
    return np.abs(family[name])


def _mark(axes: Any, x: Any, y: Any, status: Any, stability: Any, ink: str, dots: bool) -> None:
    """A cross for each gait that is refused, and if wanted a dot for each other one."""
    good, unstable = status == "ok", stability == "unstable"
    for shown, face in ((good & ~unstable, ink), (good & unstable, "white")) * dots:
        axes.plot(x[shown], y[shown], "o", color=ink, mfc=face, ms=3.5)
    refused = ~good & (status != "stationary")
    axes.plot(x[refused], y[refused], "x", color=ink)


def _draw_speeds(axes: Any, families: list[Family], name: str, ink: str) -> None:
    """A line for one family, or thin ones for the amplitudes of a mode, under one label."""
    label = " to ".join(dict.fromkeys(literal(own.name) for own in (families[0], families[-1])))
    for family in families:
        entries = np.argsort(family.speeds)[evenly(len(family.speeds), _MOST_POINTS)]
        speeds, values = family.speeds[entries], _values(family, name)[entries]
        line = np.array([speeds, np.where(family["certified"][entries], values, np.nan)])
        # The two directions of travel are not joined: there is no gait at rest.
        line = np.insert(line, np.searchsorted(speeds, 0.0), np.nan, axis=1)
        width = None if family.amplitude is None else 0.6
        axes.plot(*line, color=ink, lw=width, label=label if family is families[0] else None)
        verdicts = family["status"][entries], family["stability"][entries]
        _mark(axes, speeds, values, *verdicts, ink, len(entries) <= _MOST_MARKERS)


def _draw_amplitudes(axes: Any, held: dict[int, list[Family]], name: str) -> None:
    """A line through the amplitudes of each mode, at each of a few speeds."""
    lines = []
    for mode, own in held.items():
        speeds = own[0].speeds
        entries = np.flatnonzero(np.any([np.isfinite(f["period"]) for f in own], axis=0))
        entries = entries[(speeds[entries] >= 0) | ~np.isin(-speeds[entries], speeds)]
        entries = entries[np.argsort(speeds[entries])][evenly(len(entries), max(6 // len(held), 2))]
        lines += [(f"mode {mode}, speed {speeds[entry]:g}", own, entry) for entry in entries]
    for number, (label, own, entry) in enumerate(lines):
        own = [family for family in own if np.isfinite(family["period"][entry])]
        x, y = np.array([(family.amplitude, _values(family, name)[entry]) for family in own]).T
        status, stability = (np.array([f[k][entry] for f in own]) for k in ("status", "stability"))
        sound = np.isin(status, NO_FAILURE)
        axes.plot(x[sound], y[sound], color=colour(number), label=label)
        _mark(axes, x, y, status, stability, colour(number), True)
    values = np.concatenate([line.get_ydata() for line in axes.lines] or [[]])
    if len(values) and np.ptp(values) < 1e-6 * np.abs(values).max():  # Round-off is no trend.
        axes.set_ylim(sorted(values[0] * np.array([0.9, 1.1])))


def _logarithmic(axes: Any, axis: str, linear_up_to: float | None) -> None:
    """Give the `x` or `y` axis a logarithmic scale, which may be linear about zero."""
    linear = {"linthresh": 10 ** np.ceil(np.log10(linear_up_to))} if linear_up_to else {}
    getattr(axes, f"set_{axis}scale")("symlog" if linear else "log", **linear)
    getattr(axes, f"{axis}axis").set_major_formatter(plain_tick)
    axes.minorticks_off()
    axes.autoscale_view()


def _scale(axes: Any, speeds: np.ndarray, signed: bool) -> None:
    """Go logarithmic on an axis whose values crowd its low end."""
    sizes = np.abs(speeds[speeds != 0])
    if len(sizes) and sizes.max() > 8 * np.quantile(sizes, 0.4):
        _logarithmic(axes, "x", None if speeds.min() > 0 else max(sizes.min(), 1e-5 * sizes.max()))
    values = np.concatenate([[], *(line.get_ydata() for line in axes.lines)])
    values = np.abs(values[np.abs(values) > 0])
    if len(values) and values.max() > 50 * values.min():
        _logarithmic(axes, "y", max(values.min(), 1e-7 * values.max()) if signed else None)


def _legend(families: list[Family], axes: Any) -> None:
    handles = axes.get_legend_handles_labels()[0]
    if any(len(f) <= _MOST_MARKERS and (f["stability"] == "unstable").any() for f in families):
        handles.append(key("unstable", ls="", marker="o", mfc="white", ms=3.5))
    if any(f.failures and np.isfinite(f["period"][~f["certified"]]).any() for f in families):
        handles.append(key("not certified", ls="", marker="x", ms=3.5))
    columns = 7 if all(len(handle.get_label()) < 15 for handle in handles) else 4
    axes.figure.legend(
        handles=handles, loc="outside upper center", ncols=min(len(handles), columns)
    )


@styled
def families_overview(result: Families | Family, axes: Any = None) -> Any:
    """Draw period, stride, joint range (rad) and stability against mean speed.

    Without stability, the last panel shows the POE residual. Hollow markers are unstable gaits.
    If every family is one amplitude of a mode that has them all, they go against amplitude.

    Args:
        result: the result of `families` or `sweep`.
        axes: four matplotlib axes. By default, those of a new figure.

    Returns:
        The four axes.

    Example:
        >>> import natloco_jax as nl
        >>> axes = nl.plots.families_overview(nl.families(nl.two_segment(), [1, 10]))
        >>> nl.plots.save_figure(axes, "overview.png").exists()
        True
    """
    families, axes = list(members(result)), axes_for(axes, 2, 2, (9, 6))
    panels = np.ravel(axes)
    if not families:
        for panel in panels:
            panel.set_axis_off()
        text = "\n".join(textwrap.fill(line, 80) for line in repr(result).splitlines())
        panels[0].figure.text(0.5, 0.5, text, ha="center", va="center", size=12, parse_math=False)
        return axes
    judged = any((family["stability"] != "").any() for family in families)
    names = ("period", "stride", "joint_ptp", "max_multiplier" if judged else "poe_residual")
    held, isolated = by_mode(families), [[f] for f in families if f.amplitude is None]
    by_amplitude = len(families) > 1 and not isolated
    for panel, name in zip(panels, names, strict=True):
        if by_amplitude:
            _draw_amplitudes(panel, held, name)
        else:
            for number, group in enumerate([*isolated, *held.values()]):
                _draw_speeds(panel, group, name, colour(number))
        _scale(panel, np.zeros(0) if by_amplitude else result.speeds, name == "max_multiplier")
        panel.set(xlabel="amplitude (rad)" if by_amplitude else "mean speed", ylabel=label_of(name))
    if judged:
        panels[-1].axhline(0.0, color=INK, lw=0.6, zorder=1)
    _legend(families, panels[0])
    return axes


def _zeros(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Where the line through some points crosses zero."""
    steps = np.flatnonzero(y[:-1] * y[1:] < 0)
    return x[steps] - y[steps] * np.diff(x)[steps] / np.diff(y)[steps]


@styled
def exchange_curves(result: Families, axes: Any = None) -> Any:
    """Draw the growth rate of each mode's swing against that swing, at each speed searched.

    Above zero a swing grows, and below it dies out. Each dot is a zero, and so a gait.

    Args:
        result: the result of `families`.
        axes: matplotlib axes, one for each mode. By default, those of a new figure.

    Returns:
        The axes, one for each mode.

    Example:
        >>> import natloco_jax as nl
        >>> axes = nl.plots.exchange_curves(nl.families(nl.two_segment(), [1, 10]))
        >>> nl.plots.save_figure(axes, "exchange.png").exists()
        True
    """
    curves = result.exchange.curves() if isinstance(result, Families) else []
    if not curves:
        raise InputError("this result holds no exchange curve: run `families` for one that does")
    modes, speeds = np.unique(result.exchange["mode"]), result.exchange["mean_speed"]
    columns = min(len(modes), _ACROSS) if axes is None else len(modes)
    rows = -(-len(modes) // columns)
    panels = np.ravel(axes_for(axes, rows, columns, (3 + 3.2 * columns, 1.4 + 2.8 * rows)))
    for spare in panels[len(modes) :]:
        spare.remove()
    panels = panels[: len(modes)]
    shade = colour_bar(panels, speeds.min() / 1.01, speeds.max() * 1.5, "mean speed", LogNorm)
    for panel, mode in zip(panels, modes, strict=True):
        drawn = [curve for curve in curves if curve["mode"][0] == mode]
        for curve in drawn:
            points, ink = (curve["joint_swing"], curve["growth"]), shade(curve["mean_speed"][0])
            panel.plot(*points, color=ink, lw=1.2)
            panel.plot(zeros := _zeros(*points), 0 * zeros, "o", c=ink, mec=INK, mew=0.6, zorder=3)
        # Rates span decades, so the scale is linear only as far as the flattest curve goes.
        heights = [np.abs(curve["growth"]).max() for curve in drawn]
        if max(heights) > 100 * min(heights) + 1e-9 / drawn[0]["period"][0]:
            _logarithmic(panel, "y", max(min(heights), 1e-3 * max(heights)))
        panel.axhline(0.0, color=INK, lw=0.8, zorder=1)
        panel.set(title=f"mode {mode}", xlabel="joint swing (rad)")
    panels[0].set_ylabel("growth rate of the swing")
    if axes is None and result.explanation:
        panels[0].figure.suptitle(textwrap.fill(result.explanation, 45 + 40 * columns), size=9)
    return panels
