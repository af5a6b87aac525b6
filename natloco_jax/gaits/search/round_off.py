"""Whether a backbone's exchange is none at all, or only weak."""

import numpy as np

from ...orbits.branches import Run, TracedCurve, trace_runs
from ..gait_problem import GaitProblem
from .search_problem import LOG_PERIOD, exchange_at

_ROUND_OFF = 1e-13
_POLISHED = 8  # the most points that are corrected once more


def _resolved(problem: GaitProblem, points: np.ndarray, slack: float = 0.0) -> np.ndarray:
    """The exchange at each point, in units of what round-off, truncation and `slack` can make."""
    nodes = problem.grid.unfold(problem.split(points)[0])[..., : problem.coordinates]
    offset = np.abs(nodes).max(axis=(1, 2)) / (np.ptp(nodes, axis=1).max(axis=1) + 1e-300)
    rate = np.maximum(2 * np.pi / np.exp(points[:, LOG_PERIOD]), 1.0)
    noise = _ROUND_OFF * np.maximum(offset, 1.0) + 1e-2 * problem.tail(points) + slack
    return np.abs(exchange_at(problem, points)) / (rate * noise)


def exchanges(branch: TracedCurve) -> bool:
    """Whether most of a stretch of backbone has an exchange that is more than round-off."""
    return bool(np.median(_resolved(branch.problem, branch.curve.points)) > 1)


def is_neutral(branch: TracedCurve) -> bool:
    """Whether a stretch of backbone exchanges nothing at any of its points.

    A trace corrects its points to 1e-8, so those with the most exchange are corrected once more.
    """
    problem, curve = branch.problem, branch.curve
    if _resolved(problem, curve.points, 1e-8).max() > 1:
        return False
    sizes = _resolved(problem, curve.points)
    worst = [i for i in np.argsort(-sizes)[:_POLISHED] if sizes[i] > 1]
    runs = [
        Run(problem, curve.points[i], curve.metric * curve.tangents[i], max_points=1) for i in worst
    ]
    return not any(
        _resolved(again.problem, again.curve.points).max(initial=0.0) > 1
        for again in trace_runs(runs)
    )
