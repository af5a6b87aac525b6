"""The first cycle of each backbone.

A linear mode of the springs is continued from a very low speed up to the speed of the search. A
joint with no spring has no such mode, but wheels or water may make it swing about the steady
motion. Failing that, a spring that has no stiffness at rest may have some in a wider swing.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._runtime.arrays import namespace
from ...mechanics.model import Model
from ...mechanics.rest import felt_stiffness, linkage_at
from ...orbits.branches import Run, trace_runs
from ...orbits.orbit import Orbit
from ...tables import grouped
from ..gait_problem import GaitProblem
from ..identity import mode_unit, mode_weights
from .backbones import SMALLEST_SWING, BackboneSearch
from .search_problem import ASINH_SPEED, LOG_PERIOD, search_problem
from .steady import Steady, Swing, scaled_slopes, steady_motion

RAMP_WEIGHTS = {"shape": 1 / SMALLEST_SWING, "log_period": 1.0, "damping": 0.3, "asinh_speed": 0.15}
"""The weights of the arclength on the ramp: the continuation of a small swing up in speed."""

RAMP_FIRST_STEP = 0.05

_SLOW = 0.02  # the scaled speed at which a ramp starts
_AMPLITUDES = (SMALLEST_SWING, 0.01, 0.03, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.6)


def find_starts(searches: Sequence[BackboneSearch]) -> None:
    """Give each search its `start`, or an `explanation` if its mode has no backbone."""
    by_mode = grouped(((s.model, s.mode), s) for s in searches if s.model.sprung and not s.rest)
    ramps = trace_runs(list(map(_ramp, by_mode.values())))
    for own, ramp in zip(by_mode.values(), ramps, strict=True):
        for search in own:
            passages = ramp.orbits_at(ASINH_SPEED, search.model.asinh_speed(search.speed))
            search.start = passages[0] if passages else None
    for own in grouped(((s.model, s.speed, s.rest), s) for s in searches).values():
        if not all(search.start for search in own):
            _start_from_steady_motion(own)


def linear_start(problem: GaitProblem, mode: Any, scaled_speed: Any) -> Any:
    """The linear `mode` as a point of `problem`: a small swing, well under `scaled_speed`."""
    model, xp = problem.model, namespace(problem.model.scale, scaled_speed)
    shape = SMALLEST_SWING * mode_unit(model, mode) * model.modes.shapes[:, mode - 1]
    frequency, angles = model.modes.frequencies[mode - 1], 2 * np.pi * problem.grid.phases[:, None]
    rates = -frequency * np.sin(angles) * shape
    nodes = xp.hstack([np.cos(angles) * shape, -rates @ model.connection.T, rates]) / model.scale
    log_period = xp.log(2 * np.pi * model.frequency / frequency)
    slow = xp.minimum(_SLOW, scaled_speed / 2)
    return problem.join(nodes, [log_period, 0.0, 0.0, SMALLEST_SWING, slow])


def _ramp(searches: list[BackboneSearch]) -> Run:
    """The continuation of a linear mode, at a small amplitude, up through the speeds searched."""
    model, mode, speeds = searches[0].model, searches[0].mode, [s.speed for s in searches]
    problem = search_problem(model, mode, "amplitude", SMALLEST_SWING)
    start = linear_start(problem, mode, model.asinh_speed(min(speeds)))
    top = model.asinh_speed(max(speeds))
    run = Run(problem, start, problem.axis("asinh_speed"), RAMP_WEIGHTS, "asinh_speed", (0.0, top))
    return dataclasses.replace(run, first_step=RAMP_FIRST_STEP, max_points=256)


def _start_from_steady_motion(searches: list[BackboneSearch]) -> None:
    """Share out the swings about the steady motion among the modes of one model at one speed."""
    model, speed, rest = searches[0].model, searches[0].speed, searches[0].rest
    moving = np.flatnonzero(np.abs(model.modes.inertia @ model.modes.shapes).max(axis=0)) + 1
    steady = steady_motion(model, speed, rest)
    swings = steady.swings(len(moving)) if steady else []
    started = {search.mode: search.start for search in searches if search.start}
    for orbit in started.values():  # Its swing is taken.
        periods = np.log([2 * np.pi / swing.frequency for swing in swings])
        swings = [swings[i] for i in np.sort(abs(periods - orbit.point[LOG_PERIOD]).argsort()[1:])]
    shared = _share_out(model, swings, [mode for mode in moving.tolist() if mode not in started])
    origin = model.origin(np.array([speed]))
    for search in searches:
        if search.mode not in moving:
            search.explanation = "only trails the other joints"
        elif rest and not steady:
            search.explanation = "has no steady motion about one of its rests"
        elif not (steady or model.sprung) and np.isfinite(scaled_slopes(model, origin)).all():
            search.explanation = "has no backbone, for want of a steady motion near its rest"
        elif steady and search.mode in shared:
            search.start = _harmonic_guess(search, steady, shared[search.mode], SMALLEST_SWING)
        elif steady and not search.start:
            _start_wider(search, steady, moving.tolist())


def _harmonic_guess(search: BackboneSearch, steady: Steady, swing: Swing, size: float) -> Orbit:
    """A `swing` about the `steady` motion as a guess, in which no joint passes `size` radians."""
    model, n = search.model, search.model.mechanism.joints
    scaled = model.asinh_speed(search.speed)
    problem = search_problem(model, search.mode, "asinh_speed", scaled)
    height = mode_weights(model, search.mode) @ (swing.vector * model.scale)[:n]
    amplitude = size * min(1.0, abs(height) / np.abs(swing.vector[:n]).max())
    turns = np.exp(2j * np.pi * problem.grid.phases[:, None])
    nodes = (steady.state - model.origin(search.speed)) / model.scale
    nodes = nodes + (turns * swing.vector * amplitude / height).real
    log_period, thrust = np.log(2 * np.pi / swing.frequency), swing.damping * np.sinh(scaled)
    scalars = [log_period, swing.damping, thrust, amplitude, scaled]
    return Orbit(problem, problem.join(nodes, scalars))


def _share_out(model: Model, swings: list[Swing], modes: list[int]) -> dict[int, Swing]:
    """Match `swings` to `modes`, preferring a like shape and little artificial damping."""
    if not swings:
        return {}
    n = model.mechanism.joints
    project = (model.modes.inertia @ model.modes.shapes)[:, np.array(modes, int) - 1]
    parts = np.abs([(swing.vector * model.scale)[:n] @ project for swing in swings])
    parts /= parts.max(axis=1, keepdims=True, initial=1e-300)
    ratios = np.array([[abs(swing.damping) / swing.frequency] for swing in swings])
    pairs = zip(*linear_sum_assignment(np.log((1 + ratios) / (parts + 1e-30))), strict=True)
    return {modes[j]: swings[i] for i, j in pairs if parts[i, j] > 1e-6}


def _start_wider(search: BackboneSearch, steady: Steady, modes: list[int]) -> None:
    """Start at the least amplitude at which the springs' mean stiffness gives a swing."""
    model, n = search.model, search.model.mechanism.joints
    shape = mode_unit(model, search.mode) * model.modes.shapes[:, search.mode - 1]
    own = linkage_at(model.mechanism, steady.state[:n])
    response = own.basis @ (own.rates @ own.basis / model.scale[:n, None]).T
    response /= model.scale[n:, None] * model.frequency
    search.explanation = "has no backbone, since no damping makes a small swing of it periodic"
    for amplitude in (size for size in _AMPLITUDES if size < search.max_angle):
        gain = felt_stiffness(model.mechanism, steady.state[:n], amplitude * shape)
        slopes = steady.slopes.copy()
        slopes[n:, :n] -= response @ gain
        swings = steady._replace(slopes=slopes).swings(len(modes)) if gain.any() else []
        if swing := _share_out(model, swings, modes).get(search.mode):
            guess, search.explanation = _harmonic_guess(search, steady, swing, amplitude), ""
            run = Run(guess.problem, guess.point, guess.problem.axis("amplitude"), max_points=1)
            if len((found := trace_runs([run])[0]).curve):
                search.start = Orbit(found.problem, found.curve.points[0])
                return
