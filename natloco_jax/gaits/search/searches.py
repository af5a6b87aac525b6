"""Search backbones: follow each from a first cycle to its end, and find the gaits on it.

Those are the zeros of its exchange: the cycles that need no thrust. On a *neutral* backbone, such
as a balanced rotor's, every cycle is one, and they are listed by amplitude.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import namespace
from ...orbits.branches import Run, TracedCurve, join, trace_runs
from ...orbits.orbit import Orbit
from .backbones import WEIGHTS, BackboneSearch
from .family_curves import FamilyCurve, continue_in_speed
from .search_problem import AMPLITUDE, LOG_PERIOD, THRUST, exchange_at, joint_angles, repinned
from .starts import find_starts

DIVISION, RETRACED_POINTS, DEEPEST = 5, 7, 3
"""A doubtful step is traced again in steps so many times shorter, at most `DEEPEST` times over."""

_MOST_RETRACES = 24  # for one backbone
_SAMPLES = np.linspace(0.0, 1.0, 33)  # within one step
_UNRESOLVED = "has a change of sign in its exchange that could not be resolved"

AMPLITUDES = (0.05, 0.1, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
"""The first harmonics, in radians of a mode's widest joint, at which its gaits are listed."""

ROUND_OFF = 1e-13
"""An exchange under this is no more than round-off."""

_SMALLER = (0.025, 0.01, 0.005, 0.0025, 0.0015)  # listed too, until there are `_FEWEST`
_FEWEST = 4
_POLISHED = 8  # the most points that are corrected once more


def search_backbones(searches: Iterable[BackboneSearch]) -> list[BackboneSearch]:
    """Carry out `searches` together, each from its smallest swing, and return them."""
    searches = list(searches)
    find_starts(searches)
    finish(_traced([(own, _widening(own, own.start)) for own in searches if own.start]))
    return searches


def search_through(guesses: Sequence[tuple[BackboneSearch, Orbit]]) -> list[BackboneSearch]:
    """Carry out each search in both directions from a guess at one of its cycles.

    With its amplitude held and the thrust free, a cycle is found from far away. With the thrust
    held at zero it is not, since the exchange selects the amplitude only weakly.
    """
    searches = [search for search, _ in guesses]
    traced = trace_runs([run for guess in guesses for run in _widening(*guess).both_ways()])
    for search, narrowing in zip(searches, traced[::2], strict=True):
        search.small_end = narrowing.stop
    finish(list(zip(searches, map(join, traced[::2], traced[1::2]), strict=True)))
    return searches


def _widening(search: BackboneSearch, start: Orbit) -> Run:
    """The continuation from `start` towards larger amplitudes, at the speed of `search`."""
    problem = repinned(start.problem, "asinh_speed", search.model.asinh_speed(search.speed))
    return search.run(problem, start.point, problem.axis("amplitude"))


def _traced(runs: list[tuple[BackboneSearch, Run]]) -> list[tuple[BackboneSearch, TracedCurve]]:
    return list(zip((own for own, _ in runs), trace_runs([run for _, run in runs]), strict=True))


def finish(traced: list[tuple[BackboneSearch, TracedCurve]]) -> None:
    """Follow each backbone from its first arc to its end, and solve for the gaits on it."""
    arcs = []
    while traced:
        arcs += traced
        traced = _traced([(search, run) for search, arc in traced if (run := search.extend(arc))])
    solve_zeros(arcs)


class Brackets(NamedTuple):
    """What the exchange does within each step of a continuation.

    Attributes:
        crosses: whether it changes sign.
        arclength: where it then first reaches zero.
        radius: how far from there the solved gait may lie, and still be that zero.
        dips: whether it keeps its sign, but comes so near to zero that it may hide two zeros.
    """

    crosses: Any
    arclength: Any
    radius: Any
    dips: Any


def bracket_zeros(knots: Any, values: Any, low: Any, high: Any) -> Brackets:
    """Interpolate `values` at the arclengths `knots`, of which those in [`low`, `high`) are real.

    Each step takes the cubic through its four nearest knots. The tangents are not used, since the
    exchange is too weak for them to give its slope. It also runs inside a compiled program.
    """
    xp, steps = namespace(knots, values), np.arange(len(knots) - 1)
    first = xp.maximum(xp.minimum(steps - 1, high - 4), low)
    x, y = ([a[xp.minimum(first + i, high - 1), None] for i in range(4)] for a in (knots, values))
    for order in range(1, 4):  # Newton's divided differences, as many as there are knots.
        gaps = {i: xp.where(i < high - low, x[i] - x[i - order], np.inf) for i in range(order, 4)}
        y[order:] = [(y[i] - y[i - 1]) / gap for i, gap in gaps.items()]
    before, after, width = values[:-1], values[1:], xp.diff(knots)
    s = knots[:-1, None] + width[:, None] * _SAMPLES
    between = y[0] + (s - x[0]) * (y[1] + (s - x[1]) * (y[2] + (s - x[2]) * y[3]))
    between *= xp.where(before < 0, -1.0, 1.0)[:, None]

    real, changes = (low <= steps) & (high > steps + 1), (before < 0) != (after < 0)
    near, far = between[:, :-1], between[:, 1:]
    falls = (near >= 0) & (far < 0)
    shares = _SAMPLES[:-1] + _SAMPLES[1] * near / xp.where(falls, near - far, 1.0)
    zero = knots[:-1] + width * xp.where(falls, shares, 1.0).min(axis=1)
    lowest, ends = between.min(axis=1), xp.abs(xp.stack([before, after]))
    dips = (lowest < 0.05 * ends.max(axis=0)) & (lowest < 0.999 * ends.min(axis=0))
    return Brackets(real & changes, zero, 0.25 * width + 1e-4, real & dips & ~changes)


def solve_zeros(arcs: list[tuple[BackboneSearch, TracedCurve]], depth: int = 0) -> None:
    """Add the gaits on each arc to its search, and trace doubtful steps again in shorter ones."""
    attempts, doubtful = [], set()
    for number, (search, arc) in enumerate(arcs):
        if len(curve := arc.curve) < 2:
            continue
        if arc is search.arcs[0] and is_neutral(arc):
            search.neutral = True
            search.doubt = "exchanges nothing that can be resolved, so no gait is isolated on it"
        exchange = exchange_at(arc.problem, curve.points)
        if search.neutral or np.abs(exchange).max() < ROUND_OFF:
            continue
        seen = bracket_zeros(curve.arclength, exchange, 0, len(curve))
        doubtful |= {(number, step) for step in np.flatnonzero(seen.dips) if depth < DEEPEST}
        for step in np.flatnonzero(seen.crosses):
            guess, tangent = curve.at(seen.arclength[step])
            run = Run(arc.problem, guess, curve.metric * tangent, WEIGHTS, max_points=1)
            attempts.append((number, step, seen.radius[step], run.coarsened()))

    # Correct each guess onto the backbone, which is well conditioned, and then along it.
    runs = [run for *_, run in attempts]
    roots = trace_runs(list(map(_without_thrust, runs, trace_runs(runs))))
    for (number, step, radius, run), root in zip(attempts, roots, strict=True):
        search, guess = arcs[number][0], run.problem.resample(run.start, root.problem.grid.size)
        if (np.sqrt((root.curve.points - guess) ** 2 @ root.curve.metric) < radius).any():
            search.add(Orbit(root.problem, root.curve.points[0]))
        elif depth < DEEPEST:
            doubtful.add((number, step))
        elif run.problem.swing(run.start) <= search.max_angle:
            search.doubt = _UNRESOLVED

    again = []
    for (search, arc), step in ((arcs[number], step) for number, step in sorted(doubtful)):
        search.retraces += 1
        if search.retraces > _MOST_RETRACES:
            search.doubt = _UNRESOLVED
        else:
            again.append((search, _retrace(search, arc, int(step))))
    if again:
        solve_zeros(_traced(again), depth + 1)


def _without_thrust(run: Run, corrected: TracedCurve) -> Run:
    """The solve for a gait, from the point that `run` was `corrected` to, or else its guess."""
    problem = corrected.problem
    guess = run.problem.resample(run.start, problem.grid.size)
    guess = np.array(corrected.curve.points[0] if len(corrected.curve) else guess)
    guess[THRUST] = 0.0
    return Run(problem, guess, problem.axis("thrust"), WEIGHTS, max_points=1)


def _retrace(search: BackboneSearch, arc: TracedCurve, step: int) -> Run:
    """The continuation over one `step` of `arc`, in shorter steps."""
    curve, length = arc.curve, np.diff(arc.curve.arclength)[step] / DIVISION
    run = search.run(arc.problem, curve.points[step], curve.metric * curve.tangents[step])
    run = dataclasses.replace(run.coarsened(), max_points=RETRACED_POINTS, may_retry=False)
    return dataclasses.replace(run, first_step=length, largest_step=length)


def _signal_to_noise(arc: TracedCurve, error: float = 0.0) -> np.ndarray:
    """The exchange at each point, over what round-off, truncation and a solve's `error` make."""
    problem, points = arc.problem, arc.curve.points
    angles = joint_angles(problem, points)
    offset = np.abs(angles).max(axis=(1, 2)) / (np.ptp(angles, axis=1).max(axis=1) + 1e-300)
    rate = np.maximum(2 * np.pi / np.exp(points[:, LOG_PERIOD]), 1.0)
    noise = ROUND_OFF * np.maximum(offset, 1.0) + 1e-2 * problem.truncation(points) + error
    return np.abs(exchange_at(problem, points)) / (rate * noise)


def is_neutral(arc: TracedCurve) -> bool:
    """Whether the exchange is lost in noise at every point of an arc of a backbone.

    A continuation corrects to 1e-8, so the points with the most exchange are corrected once more.
    """
    if _signal_to_noise(arc, 1e-8).max() > 1:
        return False
    curve, ratios = arc.curve, _signal_to_noise(arc)
    runs = [
        Run(arc.problem, curve.points[i], curve.metric * curve.tangents[i], max_points=1)
        for i in np.argsort(-ratios)[: min(_POLISHED, np.count_nonzero(ratios > 1))]
    ]
    return not any((_signal_to_noise(again) > 1).any() for again in trace_runs(runs))


def confirm_neutral(searches: Sequence[BackboneSearch]) -> None:
    """Mark the neutral `searches` of one backbone `by_amplitude`, if it exchanges at no speed.

    An exchange falls with the speed, so at one low speed a weak one may be lost in round-off.
    """
    neutral = [search for search in searches if search.neutral]
    if not neutral or any(np.median(_signal_to_noise(s.arcs[0])) > 1 for s in searches if s.arcs):
        return
    for search in neutral:
        search.by_amplitude, search.doubt = True, ""
        # The gaits within that range are listed, and beyond it the model need not be regular.
        described = getattr(search.model.mechanism.passive, "description", None)
        if not search.stop.complete and described and search.reached > described.shape_range:
            search.explanation = "leaves the `shape_range` of its model"


def _cycle_at(search: BackboneSearch, amplitude: float) -> Orbit | None:
    """The first cycle of a backbone that has this `amplitude`, if it is within the search."""
    for arc in search.arcs:
        for orbit in arc.orbits_at(AMPLITUDE, amplitude):
            orbit.point[AMPLITUDE] = amplitude
            return orbit if arc.problem.swing(orbit.point) < search.max_angle * (1 - 1e-6) else None
    return None


def _curves(searches: Sequence[BackboneSearch], top: float) -> dict[float, list[FamilyCurve]]:
    """For each amplitude that one mode's backbones reach, the families that pass through them."""
    reached = [a for a in (*AMPLITUDES, *_SMALLER) if any(_cycle_at(s, a) for s in searches)]
    listed = sorted(reached[: max(_FEWEST, len(set(reached) - set(_SMALLER)))])
    curves: dict[float, list[FamilyCurve]] = {amplitude: [] for amplitude in listed}
    for search in searches:
        seeds = [
            (search.mode, seed)
            for amplitude, known in curves.items()
            if (seed := _cycle_at(search, amplitude))
            and not any(curve.distance_to(seed) < 0.02 for curve in known)
        ]
        traced = continue_in_speed(seeds, (0.0, top), search.max_angle, by_amplitude=True)
        for (_, seed), own in zip(seeds, traced, strict=True):
            if own:  # Past a fold it has turned into another mode, or into a resonance.
                curves[seed.point[AMPLITUDE]].append(min(own, key=lambda c: c.distance_to(seed)))
            else:
                search.doubt = "has a gait that could not be continued"
    return curves


def curves_by_amplitude(searches: Sequence[BackboneSearch], top: float) -> dict[str, FamilyCurve]:
    """The families of the `searches` that go by amplitude, up to the scaled speed `top`.

    They have names such as `IP@0.5`. If an amplitude has several separate ranges of speed, they are
    numbered from the second, as `IP@0.5-2`, in the order of `searches`.
    """
    named: dict[str, FamilyCurve] = {}
    for mode in sorted({search.mode for search in searches if search.by_amplitude}):
        own = [search for search in searches if search.by_amplitude and search.mode == mode]
        label = own[0].model.modes.labels[mode - 1]
        for amplitude, curves in _curves(own, top).items():
            for rank, curve in enumerate(curves, 1):
                named[f"{label}@{amplitude:g}" + f"-{rank}" * (rank > 1)] = curve
    return named
