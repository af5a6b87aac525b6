"""Cycles as loops in phase planes, as the surface that they sweep out, and over time or action."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from ..errors import InputError
from ..gaits.family import Family
from ..gaits.gait import BaseGait, Gait
from ..gaits.paper.energetics import cycle_observables
from ..gaits.paper.quadrature import ScalarSupport
from ..gaits.paper.supports import Support
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import model_of
from ..orbits.cycle import Cycle, drift_of
from ..tables import evenly
from .sketch import poses_of, sampled
from .style import INK, axes_for, colour, colour_bar, key, literal, one_axes, plain_tick, styled

_DASHES = ("-", "--", "-.", ":")
_PHASES = 96


def _label(mechanism: Mechanism, index: int) -> str:
    """A state's symbol. The forward speed is drawn about its mean."""
    name = mechanism.state_names[index]
    if index == mechanism.joints:
        return r"$v - \bar v$"
    if greek := re.fullmatch(r"(delta|sigma|omega)(\d*)", name):
        number = f"_{{{greek[2]}}}" if greek[2] and mechanism.joints > 1 else ""
        return f"$\\{greek[1]}{number}$"
    return literal(name)


def _closed(mechanism: Mechanism, cycle: Cycle) -> np.ndarray:
    """Enough states to draw, with the first repeated and the mean taken from v."""
    _, states = sampled(cycle, max(len(cycle.states), 256))
    states[:, mechanism.joints] -= states[:-1, mechanism.joints].mean()
    return states


def _spread(family: Family, count: int) -> list[Gait]:
    """Up to `count` certified gaits of `family`, evenly spread in the asinh of speed."""
    rows = np.flatnonzero(family["certified"])
    if not len(rows) or count < 1:
        raise InputError(f"{family.name} has no certified gait to draw, or the count is under 1")
    asinh_speeds = model_of(family.mechanism).asinh_speed(family["mean_speed"][rows])
    targets = np.linspace(asinh_speeds.min(), asinh_speeds.max(), count)
    picks = dict.fromkeys(int(rows[np.abs(asinh_speeds - target).argmin()]) for target in targets)
    return [family[row] for row in picks]


@styled
def loop_overlay(
    mechanism: Mechanism,
    cycles: Sequence[Cycle],
    references: Sequence[Cycle] = (),
    *,
    planes: Sequence[tuple[str, str]] | None = None,
    axes: Any = None,
) -> Any:
    """Draw cycles as loops in phase planes, coloured by their mean speed.

    Args:
        mechanism: the mechanism, which names the states.
        cycles: cycles of its full state, such as `gait.cycle`.
        references: more cycles, drawn dashed on top for comparison.
        planes: pairs of state names. By default, the paper's three.
        axes: one matplotlib axes for each plane. By default, those of a new figure.

    Returns:
        The axes. The forward speed is drawn about its mean.
    """
    names, n = mechanism.state_names, mechanism.joints
    planes = planes or [(names[0], names[n + 1]), (names[0], names[n]), (names[n + 1], names[-1])]
    if not cycles or not {name for plane in planes for name in plane} <= set(names):
        raise InputError(f"give at least one cycle, and planes among {', '.join(names)}")
    axes = axes_for(axes, 1, len(planes), (0.9 + 3 * len(planes), 3))
    speeds = [cycle.states[:, n].mean() for cycle in cycles]
    shade = colour_bar(axes, min(speeds), max(speeds), r"mean speed $\bar v$")
    styles = [{"color": shade(speed), "lw": 2.0} for speed in speeds]
    styles += [{"color": INK, "lw": 0.6, "ls": (0, (5, 4))}] * len(references)
    loops = [_closed(mechanism, cycle) for cycle in (*cycles, *references)]
    for ax, plane in zip(np.ravel(axes), planes, strict=True):
        i, j = map(names.index, plane)
        for states, style in zip(loops, styles, strict=True):
            ax.plot(states[:, i], states[:, j], **style)
        ax.set(xlabel=_label(mechanism, i), ylabel=_label(mechanism, j))
    return axes


@styled
def phase_pairs(lower: Family, upper: Family, *, count: int = 10, axes: Any = None) -> Any:
    """Draw two families in the plane of each pair of states. Darker loops are faster.

    Args:
        lower, upper: the families to draw under and over the diagonal, which names the states.
        count: the most gaits to draw of each.
        axes: a square array of matplotlib axes, with a row for each state. By default, those of a
            new figure.

    Returns:
        The square of axes.
    """
    mechanism, size = lower.mechanism, len(lower.mechanism.state_names)
    axes = np.reshape(axes_for(axes, size, size, (1.65 * size, 1.5 * size + 0.4)), (size, size))
    keys = []
    for family, where, shade in ((lower, "lower", colour(1)), (upper, "upper", colour(0))):
        gaits = _spread(family, count)
        fastest = max(abs(gait.mean_speed) for gait in gaits)
        for gait in gaits:
            states = _closed(mechanism, gait.require_cycle()).T
            alpha = 0.3 + 0.7 * (abs(gait.mean_speed) / fastest) ** 0.5
            for pair in itertools.combinations(range(size), 2):
                x, y = pair if where == "lower" else pair[::-1]
                axes[y, x].plot(states[x], states[y], color=shade, lw=0.8, alpha=alpha)
        keys.append(key(f"{literal(family.name)} ({where} triangle; darker is faster)", shade))
    names = [_label(mechanism, index) for index in range(size)]
    for (row, column), ax in np.ndenumerate(axes):
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=8, pad=1)
        ax.xaxis.set_major_formatter(plain_tick)
        ax.set(xlabel=names[column] * (row == size - 1), ylabel=names[row] * (column == 0))
        if row == column:
            ax.set_axis_off()
            ax.text(0.5, 0.5, names[row], ha="center", va="center", size=15, transform=ax.transAxes)
    axes[0, 0].figure.legend(handles=keys, loc="outside upper center", ncols=2)
    return axes


@styled
def family_surface(
    family: Family,
    state: str | None = None,
    *,
    count: int = 48,
    view: tuple[float, float] = (22.0, -32.0),
    axes: Any = None,
    ax: Any = None,
) -> Any:
    """Draw the surface that a family's cycles sweep out, in one state, the speed v and E_perp.

    Colour shows the oscillator's energy E_perp, and dark lines are single cycles. The speed axis is
    linear near zero and logarithmic far from it.

    Args:
        family: one family, solved at many speeds.
        state: a state's name. By default, the second carrier velocity: a chain's yaw rate.
        count: the most cycles to draw.
        view: the elevation and the azimuth, in degrees.
        axes: the 3-D matplotlib axes to draw on. By default, those of a new figure.
        ax: the older spelling of `axes`.

    Returns:
        The axes.
    """
    mechanism, names = family.mechanism, family.mechanism.state_names
    state = names[mechanism.joints + 1] if state is None else state
    if state not in names or state == names[mechanism.joints]:
        others = ", ".join(name for name in names if name != names[mechanism.joints])
        raise InputError(f"cannot draw the state {state!r} against the speed; choose from {others}")
    index, rings = names.index(state), []
    for gait in _spread(family, count):
        seen = cycle_observables(mechanism, gait.require_cycle())
        rows = np.linspace(0, len(seen.poe_power), _PHASES + 1).round().astype(int)
        plane = seen.cycle.states[:, [index, mechanism.joints]].T
        rings.append(np.vstack([plane, seen.transverse_energy]).take(rows, axis=1, mode="wrap"))
    x, speed, z = np.stack(rings, axis=1)
    model = model_of(mechanism)
    y = model.asinh_speed(speed)
    ax = one_axes(axes, ax, (4.6, 4.0), subplot_kw={"projection": "3d"})
    if ax.figure.get_constrained_layout():  # It does not see a 3-D axes' labels.
        ax.figure.get_layout_engine().set(w_pad=0.25)
    if len(rings) > 1:
        colours = ScalarMappable(cmap="viridis").to_rgba(z, alpha=0.8)
        options = {"rstride": 1, "cstride": 1, "linewidth": 0, "shade": False, "rasterized": True}
        ax.plot_surface(x, y, z, facecolors=colours, **options)
    for ring in evenly(len(rings), 7):
        ax.plot(x[ring], y[ring], z[ring], color=INK, lw=0.5, alpha=0.6, zorder=3)
    ax.set(xlabel=_label(mechanism, index), ylabel="$v$", zlabel=r"$E_\perp$")
    ax.set_title(literal(family.name), y=0.98)
    ax.locator_params(nbins=3)
    decades = 10.0 ** np.arange(np.ceil(np.log10(model.speed)), 9)
    ticks = np.concatenate([-decades[::-1], [0.0], decades])
    ticks = ticks[(ticks >= speed.min()) & (ticks <= speed.max())]
    ticks = ticks if len(ticks) > 2 else model.speed_at(np.linspace(y.min(), y.max(), 3))
    ax.set_yticks(model.asinh_speed(ticks), [plain_tick(float(f"{tick:.3g}")) for tick in ticks])
    ax.tick_params(pad=1, labelsize=8)
    ax.tick_params("z", pad=4)
    ax.zaxis.labelpad = 7
    ax.view_init(*view)
    ax.set_box_aspect(None, zoom=0.8)
    return ax


@styled
def choreography(gait: BaseGait, *, periods: int = 1, axes: Any = None) -> Any:
    """Draw a gait over time: joint angles (rad), joint rates, and each velocity of the first body.

    Args:
        gait: one natural or driven gait.
        periods: how many to draw.
        axes: two matplotlib axes, and one more for each velocity of the first body: four for a
            chain. By default, those of a new figure.

    Returns:
        The column of axes.

    Example:
        >>> import natloco_jax as nl
        >>> gait = nl.families(nl.two_segment(), [1, 10])["IP-1"].at(10)
        >>> axes = nl.plots.choreography(gait, periods=2)
        >>> len(axes), axes[-1].get_xlabel()
        (4, 'time')
    """
    mechanism, n = gait.mechanism, gait.mechanism.joints
    count, cycle = 2 + mechanism.carriers, gait.require_cycle()
    axes = axes_for(axes, count, 1, (4.4, 0.5 + 1.35 * count), sharex=True)
    once = _closed(mechanism, cycle)[:-1]
    laps, now = np.divmod(np.arange(periods * len(once) + 1), len(once))
    times = (laps + now / len(once)) * gait.period
    states = (once[now] + np.outer(laps, drift_of(cycle))).T
    # The rate of a joint that the wheels decide is no state, so each is the slope of its angle.
    rates = cycle.at(times[: len(once)], 1)[now].T
    panels = [{_label(mechanism, j): states[j] for j in range(n)}]
    panels += [{f"$\\sigma_{{{j + 1 if n > 1 else ''}}}$": rates[j] for j in range(n)}]
    panels += [{_label(mechanism, i): states[i]} for i in range(n, n + mechanism.carriers)]
    for number, (ax, curves) in enumerate(zip(axes, panels, strict=True)):
        for k, (label, curve) in enumerate(curves.items()):
            style = {"color": colour(k) if number < 2 else INK, "ls": _DASHES[k % len(_DASHES)]}
            ax.plot(times, curve, label=label, **style)
        ax.set(ylabel=", ".join(curves), xmargin=0, ymargin=0.25 if len(curves) > 1 else 0.05)
        if len(curves) > 1:
            ax.legend(ncols=len(curves), loc="upper center", borderaxespad=0, borderpad=0)
    axes[0].set_title(f"{literal(gait.family)} at $\\bar v$ = {gait.mean_speed:.4g}")
    axes[-1].set_xlabel("time")
    return axes


@styled
def energy_exchange(gait: BaseGait, *, axes: Axes | None = None, ax: Axes | None = None) -> Axes:
    """Draw the energies of oscillation and of propulsion over one period, each about its mean.

    A mechanism with no stable rest, or whose wheels decide a joint, has no such split. Its
    potential and kinetic energy are drawn instead.

    Args:
        gait: one natural or driven gait. In a natural one, the two curves mirror each other.
        axes: the matplotlib axes to draw on. By default, those of a new figure.
        ax: the older spelling of `axes`.

    Returns:
        The axes.
    """
    ax = one_axes(axes, ax)
    motion = poses_of(gait, 1)
    symbols = {"oscillator": r", $E_\perp$", "propulsion": r", $E_\mathrm{car}$"}
    for k, (name, energy) in enumerate(motion.stores.items()):
        swing, label = energy - energy[:-1].mean(), name + symbols.get(name, "")
        ax.plot(motion.times, swing, _DASHES[k], color=colour(k), label=label)
    ax.set(xlabel="time", ylabel="energy about its mean", xmargin=0, ymargin=0.2)
    ax.set_title(f"{literal(gait.family)} at $\\bar v$ = {gait.mean_speed:.4g}")
    ax.legend(ncols=2, loc="upper center", borderaxespad=0)
    return ax


@styled
def action_portrait(
    supports: Sequence[ScalarSupport], *, axes: Axes | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the phase portrait of a one-joint oscillator: nested loops, coloured by their action.

    Args:
        supports: results of `scalar_support` or `libration`.
        axes: the matplotlib axes to draw on. By default, those of a new figure.
        ax: the older spelling of `axes`.

    Returns:
        The axes: angle in radians across, and its rate up.
    """
    if not supports:
        raise InputError("give at least one support to draw")
    ax = one_axes(axes, ax)
    shade = colour_bar(ax, 0, max(support.action for support in supports), "action $J$")
    for support in supports:
        ax.plot(*sampled(support.cycle, 256)[1].T, color=shade(support.action))
    ax.set(xlabel="angle", ylabel="rate")
    return ax


@styled
def action_curve(
    supports: Sequence[ScalarSupport | Support],
    quantity: str = "period",
    *,
    label: str | None = None,
    axes: Axes | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the period or the energy of free oscillations against their action.

    Args:
        supports: results of `scalar_support`, `libration` or `modal_supports`.
        quantity: `period` or `energy`, in the mechanism's units.
        label: the curve's name in a legend.
        axes: the matplotlib axes to draw on. By default, those of a new figure.
        ax: the older spelling of `axes`.

    Returns:
        The axes.
    """
    labels = {"period": "period $T$", "energy": "energy $E$"}
    if quantity not in labels:
        raise InputError(f"unknown quantity {quantity!r}; choose from {', '.join(labels)}")
    ax = one_axes(axes, ax)
    values = [getattr(support, quantity) for support in supports]
    ax.plot([support.action for support in supports], values, "o-", label=label)
    ax.set(xlabel="action $J$", ylabel=labels[quantity])
    if label:
        ax.legend()
    return ax
