"""Gaits with their stability, against a parameter, a driving frequency or a mean speed."""

import contextlib
import itertools
from typing import Any

import numpy as np

from ..bifurcations.diagram import Branch, Diagram
from ..driven.driven_gait import DrivenGaits
from ..driven.effort import linear_frequencies
from ..errors import InputError
from ..gaits.natural import families
from .style import INK, MUTED, axes_for, colour, key, label_of, literal, styled

LINES = {"": ":", "marginal": ":", "stable": "-", "unstable": (0, (3, 2))}
"""The line of each verdict. A step between two verdicts takes the later one's."""

_EVENTS = ("onset", "fold", "branch-point", "period-doubling", "torus", "energy-fold")
_MARKERS = dict(zip(_EVENTS, "os^vDP", strict=True))
_OVER_FREQUENCY = ("speed", "cost_of_transport", "torque")
_OVER_SPEED: tuple[str, ...] = ("torque", "cost_of_transport", "period", "phase")


def draw_by_stability(axes: Any, x: Any, y: Any, words: Any, **options: Any) -> None:
    """A curve whose line style shows the stability `words` of its steps."""
    first = 0
    for word, run in itertools.groupby(words):
        last = first + len(list(run))
        axes.plot(x[first : last + 1], y[first : last + 1], linestyle=LINES[word], **options)
        first = last


def _legend(axes: Any, keys: list[Any]) -> None:
    """Beside the `axes`: the `keys`, and once each label whose line has a point."""
    lines = axes.get_legend_handles_labels()[0]
    drawn = {line.get_label(): line for line in lines if len(line.get_xdata())}
    axes.legend(handles=[*keys, *drawn.values()], loc="upper left", bbox_to_anchor=(1.01, 1.0))


def _draw_branch(axes: Any, diagram: Diagram, branch: Branch, quantity: str) -> None:
    """The branch through its events, so that the line changes style exactly at them."""
    heights = np.array([getattr(gait, quantity) for gait in branch.gaits])
    verdicts = [gait.cell("stability") for gait in branch.gaits]
    stops = list(zip(itertools.count(0.0), branch.values, heights, verdicts, strict=False))
    for event in diagram.events:
        doubled = quantity == "period" and event.kind == "period-doubling"
        height = getattr(event, quantity) * (2 if doubled and event.branch != branch.number else 1)
        for number, place in ((event.branch, event.place), *event.joins):
            if number == branch.number:
                stops.append((place, event.value, height, ""))
    _, x, y, words = zip(*sorted(stops), strict=True)
    steps = [max(pair, key=list(LINES).index) for pair in itertools.pairwise(words)]
    draw_by_stability(axes, x, y, steps, color=colour(branch.number - 1))
    refused = [not gait.certified for gait in branch.gaits]
    axes.plot(branch.values[refused], heights[refused], "x", color=INK, label="not certified")


@styled
def bifurcation_diagram(diagram: Diagram, axes: Any = None) -> Any:
    """Draw joint range (rad) and period against the parameter, with stability and special points.

    For driven gaits it draws the speed and the joint range.

    Args:
        diagram: the result of `follow`.
        axes: two matplotlib axes. By default, those of a new figure.

    Returns:
        The two axes.
    """
    axes = np.ravel(axes_for(axes, 2, 1, (7.5, 6.0), sharex=True))
    values, words = diagram.steady
    draw_by_stability(axes[0], values, 0 * values, words[:-1], color=MUTED)
    quantities = ("speed", "joint_ptp") if diagram.driven else ("joint_ptp", "period")
    for own, quantity in zip(axes, quantities, strict=True):
        for branch in diagram.branches:
            _draw_branch(own, diagram, branch, quantity)
        for event in diagram.events:
            mark = event.value, getattr(event, quantity), _MARKERS[event.kind]
            own.plot(*mark, color=INK, mfc="white", ms=5.5, label=event.kind)
        own.set_ylabel(label_of(quantity))
    scale = "log" if 0 < 30 * diagram.range[0] < diagram.range[1] else "linear"
    axes[1].set(xlabel=literal(diagram.parameter), xscale=scale)
    absent = "No gait found" if diagram.complete else "Nothing found"
    gaits = "Driven gaits" if diagram.driven else "Natural gaits"
    title = f"{gaits if diagram.branches else absent} {diagram.held}".rstrip()
    axes[0].set_title(title + ("" if diagram.complete else " (incomplete search)"))
    seen = {*diagram["stability"], *words} - {""}
    keys = [key(branch.name, colour(branch.number - 1)) for branch in diagram.branches]
    keys += [] if diagram.driven else [key("steady motion", MUTED)]
    _legend(axes[0], keys + [key(word, ls=LINES[word]) for word in LINES if word in seen])
    return axes


@styled
def driven_response(result: DrivenGaits, axes: Any = None, *, natural: bool = True) -> Any:
    """Draw driven gaits against what was given: the motors' frequency, or the mean speed.

    Against the frequency it shows speed, cost of transport and peak torque, with unstable parts
    dashed. Against the speed it shows torque, cost of transport, period and the torque's phase.

    Args:
        result: the result of `drive`.
        axes: three matplotlib axes, or four against the speed. By default, those of a new figure.
        natural: against the frequency, whether to search for the lossless mechanism's natural
            families and linear frequencies, and draw them too. A natural gait leaves every joint
            free, so none is drawn where a motor prescribes an angle.

    Returns:
        The axes, in a flat array.
    """
    if result.frequencies is None:
        names, axes = _OVER_SPEED, np.ravel(axes_for(axes, 2, 2, (8.5, 6.0), sharex=True))
        _over_speed(result, axes)
    else:
        names, axes = _OVER_FREQUENCY, np.ravel(axes_for(axes, 3, 1, (7.5, 7.0), sharex=True))
        _over_frequency(result, axes, natural)
    panels, certified = dict(zip(names, axes, strict=True)), result["certified"].astype(bool)
    for name, panel in panels.items():
        panel.set_ylabel(label_of(name))
    costs = result["cost_of_transport"][certified & np.isfinite(result["cost_of_transport"])]
    if len(costs) and costs.max() > 10 * costs.min() > 0:
        panels["cost_of_transport"].set_yscale("log")
    if (peak := result["torque"][certified].max(initial=0.0)) > 0:
        panels["torque"].set_ylim(0, 1.1 * peak)  # A given torque varies only by round-off.
    return axes


def _over_speed(result: DrivenGaits, axes: Any) -> None:
    """A dot for each gait, in the colour of the natural family from which it comes."""
    speeds, certified, keys = result["mean_speed"], result["certified"].astype(bool), []
    area, stable = 16 if len(result) < 100 else 4, result["stability"] == "stable"
    for number, family in enumerate(dict.fromkeys(result["family"][certified])):
        own = result["family"] == family
        order = np.flatnonzero(own)[np.argsort(speeds[own])]
        axes[2].plot(speeds[order], result["parent_period"][order], color=MUTED, linewidth=1)
        rows, shade = own & certified, colour(number)
        faces = np.where(stable[rows], shade, "white")
        for panel, name in zip(axes, _OVER_SPEED, strict=True):
            panel.scatter(speeds[rows], result[name][rows], area, faces, ec=shade, zorder=3)
        keys.append(key(f"from {family}", shade, marker="o", ls=""))
    axes[2].set(xlabel="mean speed")
    axes[3].set(xlabel="mean speed", ylim=(0, 2 * np.pi))
    if not keys:
        axes[0].set_title("No driven gait")
        return
    keys.append(key("stable", marker="o", ls=""))
    keys.append(key("unstable or marginal", marker="o", ls="", mfc="white"))
    keys.append(key("period without loss", MUTED, linewidth=1))
    axes[0].figure.legend(handles=keys, loc="outside upper center", ncols=min(len(keys), 5))


def _over_frequency(result: DrivenGaits, axes: Any, natural: bool) -> None:
    """Speed, cost of transport and torque on three `axes`, under what the lossless robot does."""
    curves, keys = result.curves, []
    asked, certified = result["frequency"], result["certified"].astype(bool)
    low, high = np.nanmin(asked, initial=np.inf), np.nanmax(asked, initial=0.0)
    if len(set(asked.tolist())) < 4 and curves:
        low, high = curves["frequency"].min(), curves["frequency"].max()
    for branch in np.unique(curves.get("branch", ())).astype(int):
        own = curves["branch"] == branch
        frequencies = curves["frequency"][own]
        inside = (frequencies > low / 1.1) & (frequencies < 1.1 * high)
        words = np.where(curves["stable"][own], "stable", "unstable")[:-1]
        for panel, name in zip(axes, _OVER_FREQUENCY, strict=True):
            # The curves in a file of version 1 have no speed, and a cost that is not based on it.
            known = inside & ("speed" in curves or name == "torque")
            heights = np.where(known, curves.get(name, curves["torque"])[own], np.nan)
            draw_by_stability(panel, frequencies, heights, words, color=colour(branch - 1))
        keys += [key(f"D{branch}", colour(branch - 1))] * bool(inside.any())
    if not np.all(curves.get("stable", True)):
        keys.append(key("unstable", ls=LINES["unstable"]))
    from_rest = result["from_rest"].astype(bool)
    dots = {"color": INK, "ms": 4 if len(result) < 60 else 1.8, "mew": 0.5}
    for label, rows, face in (("from rest", from_rest, INK), ("other gait", ~from_rest, "white")):
        for panel, name in zip(axes, _OVER_FREQUENCY, strict=True):
            shown = asked[certified & rows], result[name][certified & rows]
            panel.plot(*shown, "o", mfc=face, label=label, **dots)
    # A run that does not settle has no speed, and is marked at the foot of the panel.
    unsettled = asked[result["status"] == "not-settled"]
    foot = {"transform": axes[0].get_xaxis_transform(), "label": "does not settle"}
    axes[0].plot(unsettled, np.full(len(unsettled), 0.03), "x", color=INK, ms=dots["ms"], **foot)
    axes[-1].set_xlabel("driving frequency")
    if natural:
        _draw_lossless(result, axes, low / 1.1, 1.1 * high)
    if low < high:
        axes[0].set(xscale="log" if high > 20 * low else "linear", xlim=(low / 1.03, 1.03 * high))
    _legend(axes[0], keys)


def _draw_lossless(result: DrivenGaits, axes: Any, low: float, high: float) -> None:
    """The linear frequencies and the natural gaits, between the frequencies `low` and `high`."""
    # A result from a file may lack its mechanism's code, and not every one has natural gaits.
    with contextlib.suppress(InputError):
        for frequency in linear_frequencies(result.mechanism):
            for panel in axes if low < frequency < high else ():
                panel.axvline(frequency, color=MUTED, lw=1, ls=":", label="linear frequency")
        if any(motor.prescribed for motor in result.mechanism.motors):
            return
        speeds = np.append(result["mean_speed"], result.curves.get("mean_speed", ()))
        speeds = np.linspace(0, 1.1 * np.nanmax(np.abs(speeds), initial=0.0), 41)[1:]
        for family in families(result.mechanism, speeds, stability=False):
            rates = np.where(family["certified"], 1 / family["period"], np.nan)
            if np.any((low < rates) & (rates < high)):
                curve = rates, family["stride"] * rates
                axes[0].plot(*curve, color=MUTED, lw=3, alpha=0.6, zorder=1, label="natural gaits")
