"""Search backbones: start each from its mode, follow it to its end, and solve for its gaits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._runtime.arrays import namespace
from ...orbits.branches import Run, TracedCurve, trace_runs
from ...orbits.orbit import Orbit
from ..gait_problem import GaitProblem
from .backbones import SMALLEST_SWING, Backbone, Probe, Search
from .search_problem import PACE, repinned, search_problem
from .starts import fill_starts
from .zeros import settle

RAMP_WEIGHTS = {"shape": 1 / SMALLEST_SWING, "log_period": 1.0, "damping": 0.3, "pace": 0.15}
"""Of the arclength up through the speeds."""

_SLOW_PACE = 0.02


def linear_start(problem: GaitProblem, mode: Any, pace: Any) -> Any:
    """The point of the closed `mode` at a small amplitude, and at a pace well under `pace`."""
    model, n = problem.model, problem.coordinates
    xp = namespace(model.scale, pace)
    shape, frequency = model.modes.shapes[:, mode - 1], model.modes.frequencies[mode - 1]
    shape = shape * SMALLEST_SWING / xp.abs(shape / model.scale[:n]).max()
    angles = 2 * np.pi * problem.grid.phases[:, None]
    rates = -frequency * np.sin(angles) * shape
    nodes = xp.hstack([np.cos(angles) * shape, -rates @ model.connection.T, rates]) / model.scale
    log_period = xp.log(2 * np.pi * model.frequency / frequency)
    return problem.join(
        nodes, [log_period, 0.0, 0.0, SMALLEST_SWING, xp.minimum(_SLOW_PACE, pace / 2)]
    )


def _linear_run(probe: Probe) -> Run:
    """From the closed mode, at a small amplitude, up through the speeds."""
    problem = search_problem(probe.model, probe.mode, "amplitude", SMALLEST_SWING)
    paces = probe.model.pace(np.asarray(probe.speeds))
    return Run(
        problem,
        linear_start(problem, probe.mode, paces.min()),
        problem.axis("pace"),
        RAMP_WEIGHTS,
        along="pace",
        bounds=(0.0, paces.max()),
        first_step=0.05,
        max_points=256,
    )


def _traced(going: list[tuple[Search, Run]]) -> list[tuple[Search, TracedCurve]]:
    return list(zip([s for s, _ in going], trace_runs([run for _, run in going]), strict=True))


def finish(traced: list[tuple[Search, TracedCurve]]) -> None:
    """Follow each search from its first stretch to its end, and solve for the gaits on it."""
    stretches: list[tuple[Search, TracedCurve]] = []
    while traced:
        stretches += traced
        traced = _traced([(s, run) for s, branch in traced if (run := s.follow(branch))])
    settle(stretches)


def run_searches(probes: Sequence[Probe], max_angle: float) -> list[list[Search]]:
    """The finished search of each probe at each of its speeds."""
    searches = [[Search(probe, speed, max_angle) for speed in probe.speeds] for probe in probes]
    sprung = [
        own for own in searches if own and own[0].probe.model.sprung and not own[0].probe.rest
    ]
    linear = trace_runs([_linear_run(own[0].probe) for own in sprung])
    for own, branch in zip(sprung, linear, strict=True):
        for search in own:
            pace = float(search.probe.model.pace(search.speed))
            problem = repinned(branch.problem, "pace", pace)
            for nearest in branch.orbits_at(PACE, pace)[:1]:
                search.start.orbit = Orbit(problem, nearest.point)
    fill_starts((search.start for own in searches for search in own), SMALLEST_SWING, max_angle)
    going = [
        (search, search.run(first.problem, first.point, first.problem.axis("amplitude")))
        for own in searches
        for search in own
        if (first := search.start.orbit)
    ]
    finish(_traced(going))
    return searches


def search_backbones(
    probes: Sequence[Probe], max_angle: float
) -> list[list[tuple[Backbone, list[Orbit]]]]:
    """For each probe and each of its speeds, the report and the gaits, the smallest first."""
    return [[search.report() for search in own] for own in run_searches(probes, max_angle)]
