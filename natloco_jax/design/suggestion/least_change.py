"""`suggest`: the least change of a mechanism that gives it a stable natural gait."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._runtime.arrays import as_number
from ...bifurcations.axis import checked_speed
from ...errors import InputError
from ...gaits.family import Families
from ...gaits.gait import Gait
from ...gaits.joint_limits import caveats, widest_swing
from ...gaits.natural import families
from ...gaits.search.census import check_max_angle
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import model_of
from ...progress import Progress, quiet, shows_progress
from ...tables import Tabular
from ..space import Source
from .freedom import Freedom, freedom_of
from .search import Demands, Explorer, Proposal, swing_of

_BACKWARD = (
    "A backward gait is a forward one in reverse, with every multiplier inverted. So whatever "
    "damps a disturbance going forward, as a wheel behind the centre of mass does, feeds it going "
    "backward.\nTry a positive speed, or bounds that let a centre of mass pass behind its wheel."
)
_USEFUL_SWING = 0.2
_MAX_REFUSED = 6
_ROUNDINGS = ((3, 0.02), (3, 0.005), (4, 0.005), (4, 5e-4), (6, 1e-5))  # digits, and least change


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Suggestion(Tabular):
    """The least change that `suggest` met.

    Attributes:
        mechanism: the changed one. If nothing was `found`, the one that came nearest.
        changes: each parameter that changes, with its old and its new value, the largest first.
        size: the root of the sum of the squared logs of those ratios.
        before, families: a search from scratch at the speed, of the start and of `mechanism`.
        gait: the stable gait that it certified, or None.
        clearance: the `size` of a further change that the gait is to survive, to first order.
            It is NaN if there is no gait, or no change.
        effort: the calls of `families` as `searches`; the other `backbones` that were followed;
            and the `steps`, each a solve of one cycle with its derivatives.
        remarks: sentences on the gait, or on how near the search came.
    """

    mechanism: Mechanism
    changes: dict[str, tuple[float, float]]
    size: float
    before: Families
    families: Families
    gait: Gait | None
    clearance: float
    effort: dict[str, int]
    remarks: tuple[str, ...]

    @property
    def found(self) -> bool:
        """Whether `mechanism` has a certified, stable gait that is as asked."""
        return self.gait is not None

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        at = f"at speed {self.families.speeds[0]:g}"
        if not self.found:
            title = f"Found no change that gives such a stable gait {at}."
            title += " This came nearest:" * bool(self.changes)
        elif self.changes:
            title = f"A change of {self.size:.3g} in the parameters' logs gives a stable gait {at}:"
        else:
            title = f"No change is needed: the mechanism has a stable gait {at}."
        body = [[name, *pair, _ratio(*pair)] for name, pair in self.changes.items()]
        return title, ["parameter", "before", "after", "change"], body

    def _notes(self) -> str:
        return "\n".join([*self.remarks, *caveats(self.mechanism)])


def _ratio(before: float, after: float) -> str:
    if np.sign(before) != np.sign(after):
        return f"{after - before:+.3g}"
    return f"{after / before - 1:+.1%}"


def on_start(before: Families) -> list[str]:
    """What the mechanism does with no change."""
    gaits = [
        f"{gait.family} is {gait.cell('stability') if gait.certified else gait.status}"
        + f", with a swing of {swing_of(gait):.3g} rad and a largest "
        f"multiplier of {gait.cell('max_multiplier'):.7g}."
        for gait in (family[0] for family in before)
        if gait.cycle is not None
    ]
    said = " ".join(gaits) or before.explanation
    return [f"As it stands: {said}"] * bool(said)


def on_gait(gait: Gait, clearance: float) -> list[str]:
    """What the gait is, and how far it is from ending."""
    said = (
        f"{gait.family}: period {gait.period:.7g}, joint swing {swing_of(gait):.3g} rad, largest "
        f"multiplier {gait.cell('max_multiplier'):.7g}, stable, certified from scratch."
    )
    robust = f"To first order, it survives an error of {clearance:.1%} in any one value."
    return [said, robust] if clearance > 0 else [said]


def on_failure(explorer: Explorer, refused: int) -> list[str]:
    """How near the search came, and what to try. `families` has `refused` so many designs."""
    freedom, surveyor = explorer.freedom, explorer.surveyor
    lines = ["No mode could be followed to the swings that were asked for."]
    if explorer.nearest is not None:
        lines = _on_nearest(explorer.nearest)
        change = explorer.nearest.cycle.guess.change
        ends = (np.abs(explorer.box - change) < 1e-6).any(axis=0)
        held = ", ".join(np.array(freedom.names)[ends])
        lines += [f"At a bound: {held}. Try a larger factor, or wider bounds."] * bool(held)
    if refused:
        lines.append(f"A search from scratch did not bear out {refused} of the designs proposed.")
    if freedom.zeros:
        lines.append(f"Held at zero, for want of bounds: {', '.join(freedom.zeros)}.")
    if explorer.demands.speed < 0:
        lines.append(_BACKWARD)
    searched = f"{surveyor.steps} steps from {surveyor.backbones} curves of oscillations"
    return [*lines, f"The search is local, and took {searched}: it does not prove there is none."]


def _on_nearest(candidate: Proposal) -> list[str]:
    cycle, sign = candidate.cycle, np.sign(candidate.demands.speed)
    label = cycle.model.modes.labels[cycle.guess.mode - 1]
    growth, largest = sign * cycle.growth[0], (sign * cycle.multipliers[:, 0]).max()
    fate = f"{'grows' if growth > 0 else 'shrinks'} by {100 * abs(np.expm1(growth)):.2g}% a period"
    if abs(candidate.values[0]) < 0.2 * candidate.clearance:
        fate = "is nearly a gait"
    lines = [
        f"There the {label} cycle with a swing of {cycle.swing[0]:.3g} rad {fate}, and its "
        f"largest multiplier is {np.exp(min(largest, 700.0)):.6g}."
    ]
    if sign * cycle.trend[0] > 0:
        lines.append("A wider swing grows faster there, and a stable gait needs the opposite.")
    if (short := candidate.shortfall()) < np.inf:
        lines.append(f"By its slopes, it is still about {short:.2g} short, in the logs.")
    return lines


def checked_demands(
    freedom: Freedom, speed: Any, min_angle: Any, max_angle: Any, sector: Any, margin: Any
) -> Demands:
    """The demands that these arguments of `suggest` make."""
    model = model_of(freedom.build(freedom.start))
    speed, margin = checked_speed(model, speed), float(as_number(margin, "the margin"))
    max_angle = float(as_number(max_angle, "max_angle"))
    check_max_angle(max_angle)
    max_angle = widest_swing(model, max_angle)
    useful = min(_USEFUL_SWING, max_angle / 4)
    least = useful if min_angle is None else float(as_number(min_angle, "min_angle"))
    if isinstance(sector, str):
        sector = int(sector) if sector.strip().isdecimal() else sector.strip().upper()
    demands = Demands(speed, (least, max_angle), sector, margin)
    if not demands.modes(model):
        choices = ", ".join(f"{k} or {label}" for k, label in enumerate(model.modes.labels, 1))
        raise InputError(f"there is no sector {sector!r}: this mechanism has {choices}")
    if not 0 <= margin < 1:
        raise InputError(f"the margin is {margin:g}: give one from 0 to under 1")
    if not 0 <= least < max_angle:
        raise InputError(
            f"the least angle is {least:g}: give one from 0 to under the largest, "
            f"which is {max_angle:g}"
        )
    return demands


def _rounded(candidate: Proposal, freedom: Freedom) -> np.ndarray:
    """The values of a design, to the fewest digits that cost little of its clearance."""
    for digits, least in _ROUNDINGS:
        values = freedom.rounded(candidate.cycle.guess.change, digits, least)
        if candidate.bears(freedom.change(values)):
            break
    return values


def least_change(
    freedom: Freedom, demands: Demands, any_swing: bool = False, progress: Progress = quiet
) -> Suggestion:
    """`suggest`, on checked arguments. With `any_swing`, a gait that is there may be small."""
    explorer, searches = Explorer(freedom, demands), []

    def searched(values: np.ndarray) -> Families:
        mechanism, widest = freedom.build(values), demands.swings[1]
        searches.append(families(mechanism, [demands.speed], max_angle=widest, progress=progress))
        return searches[-1]

    def result(values: np.ndarray, fresh: Families, gait: Any, clearance: float) -> Suggestion:
        change, surveyor = freedom.change(values), explorer.surveyor
        order = [i for i in np.argsort(-np.abs(change), kind="stable") if change[i]]
        changes = {freedom.names[i]: (float(freedom.start[i]), float(values[i])) for i in order}
        remarks = on_gait(gait, clearance) if gait else on_failure(explorer, refused)
        remarks += on_start(before) if changes or not gait else []
        effort = dict(searches=len(searches), backbones=surveyor.backbones, steps=surveyor.steps)
        design = fresh.mechanism, changes, float(np.linalg.norm(change))
        return Suggestion(*design, before, fresh, gait, clearance, effort, tuple(remarks))

    before, refused = searched(freedom.start), 0
    if gait := demands.best_of(before, any_swing):
        return result(freedom.start, before, gait, np.nan)
    for candidate in explorer.arrivals(progress):
        values = _rounded(candidate, freedom)
        if gait := demands.best_of(fresh := searched(values)):
            return result(values, fresh, gait, candidate.clearance)
        if (refused := refused + 1) == _MAX_REFUSED:
            break
    if explorer.nearest is None:
        return result(freedom.start, before, None, np.nan)
    values = freedom.rounded(explorer.nearest.cycle.guess.change, 4, 5e-4)
    # A gait with no clearance to speak of is still better than none.
    return result(values, fresh := searched(values), demands.best_of(fresh), np.nan)


@shows_progress
def suggest(
    mechanism: Source,
    speed: float,
    *,
    factor: float = 2.0,
    vary: Iterable[str] | None = None,
    fixed: Iterable[str] | Mapping[str, float | None] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_angle: float | None = None,
    max_angle: float = 2.0,
    sector: int | str | None = None,
    margin: float = 0.0,
    progress: Progress = quiet,
) -> Suggestion:
    """Find the least change of a mechanism that gives it a stable natural gait at a speed.

    A change is measured by the logs of the parameters, so each keeps its sign and a zero stays
    zero, unless its bounds say otherwise. The search follows the gradient of the exchange from
    several starts, and is local. Its result is rounded, and then certified by `families`.

    Args:
        mechanism: where to start, or a function that builds it, such as `two_segment`.
        speed: one mean forward speed, in length per time.
        factor: the most by which a parameter without bounds is multiplied or divided.
        vary: the only names that may change, beside those with bounds. A `*` stands for any
            letters. By default, a function's keywords, or else every mass, length and spring.
        fixed: names that must not change, or a value at which to hold each.
        bounds: (low, high) for some parameters, in their own units, in place of the factor.
        min_angle: the least swing of the widest joint, in radians. By default a new gait has 0.2,
            or a quarter of a small `max_angle`, and one that is already there may have any.
        max_angle: the farthest that a joint may get from rest, in radians.
        sector: the gait's mode, by its number from 1 or by its label, such as `IP`.
        margin: the largest Floquet multiplier must be at most one minus this.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The `Suggestion`. If nothing was `found`, it says how near the search came.

    Example:
        >>> import natloco_jax as nl
        >>> robot = nl.two_segment(epsilon=0.5, gamma=1, k4=1)
        >>> better = nl.suggest(robot, 2, fixed=["*.mass"])
        >>> better.found, better.gait.stability.verdict, "body1.mass" in better.changes
        (True, 'stable', False)
    """
    freedom = freedom_of(mechanism, factor, vary, fixed, bounds)
    demands = checked_demands(freedom, speed, min_angle, max_angle, sector, margin)
    return least_change(freedom, demands, min_angle is None, progress)
