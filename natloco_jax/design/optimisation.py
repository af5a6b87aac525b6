"""Improve an architecture by gradient, and certify the result from scratch."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._runtime.arrays import as_whole
from ..driven.drive import drive
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.family import Families
from ..gaits.gait import Gait
from ..gaits.joint_limits import caveats
from ..gaits.natural import families
from ..gaits.search.census import check_max_angle
from ..mechanics.mechanism import Mechanism
from ..progress import Progress, quiet, shows_progress
from ..tables import Tabular
from ..walking.search import walk
from .descent import FEASIBLE, Descent
from .sensitivity import Solved
from .space import Source, Space, checked_bounds
from .suggestion.least_change import Suggestion, suggest
from .trials import Objective, Tracker, described

MAX_STEPS = 10_000

Tracked = Gait | DrivenGait | Suggestion


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Optimum(Tabular):
    """The best architecture that `optimize` met.

    Attributes:
        parameters, start: the values that were free, at the end and at the start.
        objective: its value at the end.
        feasible: whether the constraints hold there.
        ending: `converged`, if the constraints hold and a fresh start from here gained nothing.
            Otherwise why the search stopped.
        families: a fresh search of `mechanism`, at the speeds of the gaits that were tracked. For
            driven gaits it is the result of `drive` at their frequencies.
        gaits: each tracked gait as that search found it, or None if it did not.
        history: one row for each trial, as columns. A trial is one solve of each gait.
        suggestion: if there was no gait to start from, what led from `start` to the first trial.
    """

    mechanism: Mechanism
    parameters: dict[str, float]
    start: dict[str, float]
    objective: float
    feasible: bool
    ending: str
    families: Families | DrivenGaits
    gaits: tuple[Gait | DrivenGait | None, ...]
    history: dict[str, np.ndarray]
    suggestion: Suggestion | None = None

    @property
    def certified(self) -> bool:
        """Whether the fresh search found and certified every gait that was tracked."""
        return all(gait is not None and gait.certified for gait in self.gaits)

    @property
    def failed(self) -> bool:
        """Whether a constraint or a certificate failed."""
        return not (self.feasible and self.certified)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        status = self.history["status"]
        title = (
            f"The objective went from {self.history['objective'][0]:.7g} to {self.objective:.7g} "
            f"in {len(status)} trials ({(status != 'ok').sum()} backed off): {self.ending}."
        )
        body = [[name, self.start[name], value] for name, value in self.parameters.items()]
        return title, ["parameter", "before", "after"], body

    def _notes(self) -> str:
        lines = [] if self.feasible else ["The constraints are not met: this is the nearest trial."]
        if self.suggestion is not None:
            lines.append(
                "The start lacked the gait, so the first trial is the design that `suggest` found, "
                f"{self.suggestion.size:.3g} away in the parameters' logs."
            )
        for number, gait in enumerate(self.gaits, 1):
            if gait is None:
                lines.append(f"Gait {number} was not found again by a search from scratch.")
                continue
            verdict = f", {gait.stability.verdict}" if gait.stability else ""
            outcome = "certified from scratch" if gait.certified else gait.status
            lines.append(f"{described(gait)}: {_summary(gait)}{verdict}, {outcome}.")
            if type(gait) is DrivenGait:
                lines += gait._notes().splitlines()
                lines += ["A run from rest does not settle on it."] * (not gait.from_rest)
        natural = isinstance(self.families, Families)
        return "\n".join([*lines, *(caveats(self.mechanism) if natural else [])])


def _summary(gait: Gait | DrivenGait) -> str:
    if isinstance(gait, Gait):
        return f"period {gait.period:.7g}"
    names = ("speed", "mean_speed", "turn", "cost_of_transport", "torque")
    return ", ".join(f"{name} {gait.cell(name):.7g}" for name in names)


def _same_states(gait: DrivenGait, solved: Solved) -> bool:
    if gait.cycle is None or not np.isclose(gait.period, solved.period, rtol=1e-9, atol=0):
        return False
    if gait.mechanism.hybrid:
        return bool(np.isclose(gait.stride, solved.stride, rtol=1e-7, atol=0))
    ours, theirs = (own.resample(64 * gait.periods).states for own in (gait.cycle, solved.cycle))
    # A cycle of several periods of the motors may start at any of them.
    gaps = np.abs(ours[::64] - theirs[0])
    return bool((gaps <= 1e-5 * np.abs(ours).max(axis=0) + 1e-12).all(axis=1).any())


def _found_again(fresh: Families | DrivenGaits, speed: float, solved: Solved) -> Any:
    """The gait of the fresh search that is the tracked one, under whatever name it now has."""
    if isinstance(fresh, DrivenGaits):
        return next((gait for gait in fresh if _same_states(gait, solved)), None)
    gaits, sought = (family.at(speed) for family in fresh), [solved.period, solved.joint_ptp]
    return next((g for g in gaits if np.allclose([g.period, g.joint_ptp], sought, 1e-5, 0)), None)


def first_design(space: Space, speed: float, bounds: Any, **settings: Any) -> Suggestion:
    """The least change within `bounds` that has a stable gait. `settings` go to `suggest`."""
    first = suggest(space.source, speed, vary=(), fixed=space.fixed, bounds=bounds, **settings)
    if not first.found:
        raise InputError(
            f"there is no gait to start from at speed {speed:g}, and none was found within the "
            f"bounds. {' '.join(first.remarks)}"
        )
    return first


@shows_progress
def optimize(
    objective: Objective,
    mechanism: Source,
    gaits: float | Tracked | Sequence[Tracked],
    bounds: Mapping[str, tuple[float, float]],
    *,
    fixed: Mapping[str, float] | None = None,
    constraints: Objective | None = None,
    stability: bool = False,
    max_steps: int = 100,
    max_angle: float = 2.0,
    progress: Progress = quiet,
) -> Optimum:
    """Minimise a function of a design and its gaits by gradient, within bounds and constraints.

    Each of `gaits` is followed from trial to trial at its own speed, and reaches the objective as
    the result of `solve`. A trial at which one of them ends, or the objective is NaN, is refused.
    A driven gait keeps its frequency instead, and arrives as the result of `solve_driven`.
    So does a gait of `walk`, whose slope is one of the mechanism's parameters.

    Args:
        objective: a differentiable JAX function `objective(mechanism, *solved)`, which gives one
            number. It may call other solves itself.
        mechanism: where to start, or a function that builds it, such as `two_segment`.
        gaits: one gait or several, from `families` or else from `drive` at frequencies. With no
            gait to start from, give a mean speed: the search then starts at the least change within
            the bounds that has a stable one. It also starts at a result of `suggest` given here.
        bounds: (low, high) for each free parameter, in its own unit. All others keep their values.
            Driven gaits that share a frequency may have `frequency` free.
        fixed: other values at which to hold some parameters.
        constraints: called like the objective, for numbers that must not be negative.
        stability: whether the solved gaits have Floquet multipliers.
        max_steps: the most steps of the optimiser, SLSQP.
        max_angle: the farthest that a joint may get from rest, in radians.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The `Optimum`: the best design met, with its gaits found and certified from scratch.

    Example:
        >>> import natloco_jax as nl
        >>> gait = nl.families(nl.two_segment(), [1, 10])["IP-1"].at(10)
        >>> def miss(robot, solved):
        ...     return (solved.period - 0.7) ** 2
        >>> best = nl.optimize(miss, gait.mechanism, gait, {"body2.k4": (5, 20)}, stability=True)
        >>> best.certified, round(best.gaits[0].period, 3)
        (True, 0.7)
    """
    as_whole(max_steps, "max_steps", 1, MAX_STEPS)
    check_max_angle(max_angle)
    space = Space(mechanism, dict(fixed or {}))
    settings: dict[str, Any] = {"max_angle": max_angle, "progress": progress}
    listed: list[Any] = list(gaits) if isinstance(gaits, Iterable) else [gaits]
    if len(listed) == 1 and isinstance(listed[0], numbers.Real):
        checked_bounds(space, bounds)
        listed = [first_design(space, float(listed[0]), bounds, **settings)]
    suggestion = next((own for own in listed if isinstance(own, Suggestion) and own.changes), None)
    tracked: list[Any] = [own.gait if isinstance(own, Suggestion) else own for own in listed]
    frequencies = [g.frequency for g in tracked if isinstance(g, DrivenGait) and g.at_frequency]
    start, low, high = checked_bounds(space, bounds, frequencies)
    if not tracked or len(tracked) not in (len(frequencies), sum(type(g) is Gait for g in tracked)):
        raise InputError(
            "give the gaits to track, all of one kind: such as [families(...)['IP-1'].at(10)], or "
            "[drive(..., frequencies=[1]).from_rest(1)]. With no gait, give one mean speed"
        )
    suggested = {name: new for name, (_, new) in suggestion.changes.items()} if suggestion else {}
    begin = np.array([suggested.pop(name, old) for name, old in zip(bounds, start, strict=True)])
    for name in np.array(list(bounds))[(begin < low) | (begin > high)]:
        raise InputError(f"the suggestion puts {name} outside its bounds: widen them")
    space = Space(mechanism, {**suggested, **space.fixed})
    progress("compiling", 0, 1)
    functions = [objective] if constraints is None else [objective, constraints]
    tracker = Tracker(space, list(bounds), functions, tracked, stability, max_angle)
    first = tracker(begin)
    if first.status != "ok":
        raise InputError(f"the search cannot start, because {first.status}")
    descent = Descent(tracker, first, low, high)
    ending = descent.run(max_steps, lambda step: progress("optimising", step, max_steps))

    best, trials = descent.best, descent.trials
    places = list(map(float, tracker.places(best.parameters)))
    fresh: Families | DrivenGaits
    if best.mechanism.hybrid:
        fresh = walk(best.mechanism, progress=progress)
    elif frequencies:
        fresh = drive(best.mechanism, frequencies=sorted(set(places)), **settings)
    else:
        # A mean speed is recomputed from the cycle, and so differs from the request by rounding.
        places = [float(f"{speed:.12g}") for speed in places]
        fresh = families(best.mechanism, sorted(set(places)), **settings)
    history = {
        "trial": np.arange(1, len(trials) + 1),
        "objective": np.array([trial.values[0] for trial in trials]),
        "violation": np.array([descent.violation(trial) for trial in trials]),
        "status": np.array([trial.status for trial in trials], object),
    }
    paths = np.array([trial.parameters for trial in trials]).T
    history |= {f"{n}_" if n in history else n: path for n, path in zip(bounds, paths, strict=True)}
    before, after = (dict(zip(bounds, x.tolist(), strict=True)) for x in (start, best.parameters))
    outcome = float(best.values[0]), descent.violation(best) <= FEASIBLE, ending
    again = tuple(_found_again(fresh, *pair) for pair in zip(places, best.gaits, strict=True))
    return Optimum(best.mechanism, after, before, *outcome, fresh, again, history, suggestion)
