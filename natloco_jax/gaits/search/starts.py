"""Backbones that no linear mode leads to: they start at a swing about the steady motion.

Wheels or water may make a joint swing that has no spring. Failing that, a spring that has no
stiffness at rest may have some in a wider swing.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...mechanics.loose import felt_stiffness, linkage_at
from ...mechanics.model import Model
from ...orbits.branches import Run, trace_runs
from ...orbits.orbit import Orbit
from ..conditions import mode_weights
from .search_problem import LOG_PERIOD, search_problem
from .steady import Steady, Swing, scaled_slopes, steady_motion

_RUNGS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.6)


@dataclasses.dataclass
class BackboneStart:
    """Where the backbone of one `mode` of a `model` starts, at one `speed`.

    Attributes:
        rest: the shape that it swings about at a crawl, if that is not the model's rest.
        orbit: its first point, of a problem that holds the pace.
        instead: if the mode has no backbone there, the reason in words. Empty after a failure.
    """

    model: Model
    mode: int
    speed: float
    rest: tuple[float, ...] | None = None
    orbit: Orbit | None = None
    instead: str = ""


def _orbit(start: BackboneStart, steady: Steady, swing: Swing, amplitude: float) -> Orbit:
    """The harmonic guess at a `swing` of some `amplitude`."""
    model, n, pace = start.model, start.model.mechanism.joints, float(start.model.pace(start.speed))
    problem = search_problem(model, start.mode, "pace", pace)
    height = mode_weights(model, start.mode) @ (swing.vector * model.scale)[:n]
    amplitude *= min(1.0, abs(height) / np.abs(swing.vector[:n]).max())
    turns = np.exp(2j * np.pi * problem.grid.phases[:, None])
    nodes = (steady.state - model.origin(start.speed)) / model.scale
    nodes = nodes + (turns * swing.vector * amplitude / height).real
    log_period, thrust = np.log(2 * np.pi / swing.frequency), swing.damping * np.sinh(pace)
    return Orbit(problem, problem.join(nodes, [log_period, swing.damping, thrust, amplitude, pace]))


def _share_out(model: Model, swings: list[Swing], modes: list[int]) -> dict[int, Swing]:
    """For as many `modes` as can have one, a swing that is like it and needs little damping."""
    if not swings:
        return {}
    n = model.mechanism.joints
    project = (model.modes.inertia @ model.modes.shapes)[:, np.array(modes, int) - 1]
    parts = np.abs([(swing.vector * model.scale)[:n] @ project for swing in swings])
    parts /= parts.max(axis=1, keepdims=True, initial=1e-300)
    ratios = np.array([[abs(swing.damping) / swing.frequency] for swing in swings])
    pairs = zip(*linear_sum_assignment(np.log((1 + ratios) / (parts + 1e-30))), strict=True)
    return {modes[j]: swings[i] for i, j in pairs if parts[i, j] > 1e-6}


def _wider_swings(
    start: BackboneStart, steady: Steady, modes: list[int], amplitudes: Sequence[float]
) -> Iterator[Orbit]:
    """Guesses at each of the `amplitudes`, by the stiffness that it would feel in the springs."""
    model, n = start.model, start.model.mechanism.joints
    unit, shape = model.scale[:n], model.modes.shapes[:, start.mode - 1]
    own = linkage_at(model.mechanism, steady.state[:n])
    response = own.basis @ (own.rates @ own.basis / unit[:, None]).T
    response /= model.scale[n:, None] * model.frequency
    for amplitude in amplitudes:
        reach = shape * amplitude / np.abs(shape / unit).max()
        if (gain := felt_stiffness(model.mechanism, steady.state[:n], reach)).any():
            slopes = steady.slopes.copy()
            slopes[n:, :n] -= response @ gain
            swings = steady._replace(slopes=slopes).swings(len(modes))
            if swing := _share_out(model, swings, modes).get(start.mode):
                yield _orbit(start, steady, swing, amplitude)


def _take_first(start: BackboneStart, guesses: Iterator[Orbit]) -> None:
    """Start from the first of the `guesses` that converges."""
    start.instead = "has no backbone, since no damping makes a small swing of it periodic"
    for guess in guesses:
        problem, start.instead = guess.problem, ""
        (found,) = trace_runs([Run(problem, guess.point, problem.axis("amplitude"), max_points=1)])
        if len(found.curve):
            start.orbit = Orbit(found.problem, found.curve.points[0])
            return


def _fill(starts: list[BackboneStart], amplitudes: Sequence[float]) -> None:
    """`fill_starts` for those of one model at one speed."""
    model = starts[0].model
    moving = np.flatnonzero(np.abs(model.modes.inertia @ model.modes.shapes).max(axis=0)) + 1
    steady = steady_motion(model, starts[0].speed, starts[0].rest)
    swings = steady.swings(len(moving)) if steady else []
    led = {start.mode: start.orbit for start in starts if start.orbit}
    for orbit in led.values():
        periods = np.log([2 * np.pi / swing.frequency for swing in swings])
        taken = np.argsort(np.abs(periods - orbit.point[LOG_PERIOD]))[:1]
        swings = [swing for i, swing in enumerate(swings) if i not in taken]
    shared = _share_out(model, swings, [mode for mode in moving.tolist() if mode not in led])
    origin = model.origin(np.array([starts[0].speed]))
    for start in starts:
        if start.mode not in moving:
            start.instead = "only trails the other joints"
        elif start.rest and not steady:
            start.instead = "has no steady motion about one of its rests"
        elif not (steady or model.sprung) and np.isfinite(scaled_slopes(model, origin)).all():
            start.instead = "has no backbone, for want of a steady motion near its rest"
        elif steady and start.mode in shared:
            start.orbit = _orbit(start, steady, shared[start.mode], amplitudes[0])
        elif steady and not start.orbit:
            _take_first(start, _wider_swings(start, steady, moving.tolist(), amplitudes))


def fill_starts(starts: Iterable[BackboneStart], smallest: float, largest: float) -> None:
    """Fill in each of the `starts` that has no orbit, at the least amplitude within these."""
    together = defaultdict(list)
    for start in starts:
        together[start.model, start.speed, start.rest].append(start)
    for group in together.values():
        if not all(start.orbit for start in group):
            _fill(group, [smallest, *(rung for rung in _RUNGS if smallest < rung < largest)])
