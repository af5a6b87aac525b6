"""Solve for the zeros of the exchange along traced backbones: the cycles that need no thrust."""

import dataclasses

import numpy as np
from scipy.interpolate import CubicSpline

from ...orbits.branches import Run, TracedCurve, trace_runs
from .backbones import WEIGHTS, Search
from .round_off import is_neutral
from .search_problem import THRUST, exchange_at

_NEUTRAL = 1e-13
_REFINEMENTS = 3
_MAX_RETRACES = 24  # for one backbone
_UNSETTLED = "has a change of sign in its exchange that could not be resolved"


def _suspects(branch: TracedCurve) -> tuple[dict[int, float], set[int]] | None:
    """The steps over which the exchange changes sign, each with the arclength of its zero, and the
    steps whose dip towards zero may hide a pair. None if there is no exchange at all.

    Only the values are interpolated: selection is too weak for the tangents to give their slopes.
    """
    values, knots = exchange_at(branch.problem, branch.curve.points), branch.curve.arclength
    if np.abs(values).max() < _NEUTRAL:
        return None
    spline = CubicSpline(knots, values)
    fine = np.linspace(knots[:-1], knots[1:], 65, axis=1)
    between = spline(fine)
    zeros = {}
    for step in np.flatnonzero((values[:-1] < 0) != (values[1:] < 0)):
        signs = between[step] < 0
        i = min(int(np.argmax(signs != signs[0])) or 64, 64)
        low, high = between[step, i - 1 : i + 1]
        zeros[int(step)] = fine[step, i - 1] + (fine[step, i] - fine[step, i - 1]) * low / (
            low - high
        )
    lowest = (between * np.sign(values[:-1, None])).min(axis=1)
    ends = np.abs(np.stack([values[:-1], values[1:]]))
    dips = (lowest < 0.05 * ends.max(axis=0)) & (lowest < 0.999 * ends.min(axis=0))
    return zeros, set(np.flatnonzero(dips).tolist()) - set(zeros)


def _to_zero(run: Run, landed: TracedCurve) -> Run:
    problem = landed.problem
    guess = run.problem.resample(run.start, problem.grid.size)
    guess = landed.curve.points[0].copy() if len(landed.curve) else guess
    guess[THRUST] = 0.0
    return Run(problem, guess, problem.axis("thrust"), WEIGHTS, max_points=1)


def settle(stretches: list[tuple[Search, TracedCurve]], depth: int = 0) -> None:
    """Solve for each zero on each stretch, and retrace doubtful steps more finely."""
    attempts, doubtful = [], set()
    for number, (search, branch) in enumerate(stretches):
        if len(branch.curve) < 2:
            continue
        if depth == 0 and branch is search.stretches[0] and is_neutral(branch):
            search.neutral = True
            search.doubt = "exchanges nothing that can be resolved, so no gait is isolated on it"
        if search.neutral or (suspects := _suspects(branch)) is None:
            continue
        if depth < _REFINEMENTS:
            doubtful |= {(number, step) for step in suspects[1]}
        for step, zero in suspects[0].items():
            guess, tangent = branch.curve.at(zero)
            run = Run(branch.problem, guess, branch.curve.metric * tangent, WEIGHTS, max_points=1)
            attempts.append((number, step, run.coarsened()))

    # First onto the backbone, which is well conditioned, and only then along it to the zero.
    landed = trace_runs([run for *_, run in attempts])
    solved = trace_runs([_to_zero(run, on) for (*_, run), on in zip(attempts, landed, strict=True)])
    for (number, interval, run), root in zip(attempts, solved, strict=True):
        search, branch = stretches[number]
        width = np.diff(branch.curve.arclength)[interval]
        guess = run.problem.resample(run.start, root.problem.grid.size)
        moved = np.sqrt((root.curve.points - guess) ** 2 @ root.curve.metric)
        if len(moved) and moved[0] < 0.25 * width + 1e-4:
            search.add(root.problem, root.curve.points[0])
        elif depth < _REFINEMENTS:
            doubtful.add((number, interval))
        elif run.problem.swing(run.start) <= search.max_angle:
            search.doubt = _UNSETTLED

    searches, runs = [], []
    for number, interval in sorted(doubtful):
        search, branch = stretches[number]
        search.retraces += 1
        if search.retraces > _MAX_RETRACES:
            search.doubt = _UNSETTLED
            continue
        curve, step = branch.curve, np.diff(branch.curve.arclength)[interval] / 5
        direction = curve.metric * curve.tangents[interval]
        run = search.run(branch.problem, curve.points[interval], direction)
        searches.append(search)
        run = dataclasses.replace(run.coarsened(), max_points=7, may_retry=False)
        runs.append(dataclasses.replace(run, first_step=step, largest_step=step))
    if runs:
        settle(list(zip(searches, trace_runs(runs), strict=True)), depth + 1)
