"""Continue each mode in amplitude at one mean speed, and find the cycles that need no thrust."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.interpolate import CubicSpline

from ..._runtime.arrays import namespace
from ...mechanics.fields import opened_field
from ...mechanics.mechanism import Mechanism, at_shape
from ...mechanics.model import Model
from ...orbits.branches import Run, TracedCurve, trace_runs
from ...orbits.continuation import Stop
from ...orbits.cycle import Cycle
from ...orbits.orbit import Orbit
from ..gait_problem import GaitProblem
from ..states import along
from .rests import spring_forces
from .round_off import is_neutral
from .search_problem import AMPLITUDE, PACE, THRUST, exchange_at, features, repinned, search_problem
from .starts import BackboneStart, fill_starts

SMALLEST_SWING = 1e-3
"""The amplitude, in radians, at which a backbone starts. A smaller gait is not found."""

CURVE_COLUMNS = ("joint_swing", "period", "growth")

RAMP_WEIGHTS = {"shape": 1 / SMALLEST_SWING, "log_period": 1.0, "damping": 0.3, "pace": 0.15}
"""Of the arclength up through the speeds."""

_SLOW_PACE = 0.02
_WEIGHTS = {"shape": 1.0, "log_period": 1.0}
_NEUTRAL = 1e-13
_REFINEMENTS = 3
_MAX_RETRACES = 24  # for one backbone
_UNSETTLED = "has a change of sign in its exchange that could not be resolved"
_TURNS = "closes in on a steady turn, and lingers there for most of its period"
_ENDINGS = {
    Stop.MAX_ANGLE: "reached the largest angle",
    Stop.VANISHED: "returns to rest",
    Stop.RUNAWAY: "runs away to unbounded energy",
    Stop.BARRIER: "comes to a standstill on a barrier, and was not taken up beyond it",
    Stop.CLOSED: "closes on itself",
    Stop.TOO_LONG: "winds through resonances for too long",
    Stop.NO_START: "could not be started from its linear mode",
    Stop.STALLED: "stalls at a singular point",
    Stop.UNRESOLVED: "needs more harmonics than the search allows",
}


class Probe(NamedTuple):
    """Search the backbone of `mode` (from 1) of `model` at each of the positive `speeds`.

    It swings about the model's own rest, or else about this `rest`.
    """

    model: Model
    mode: int
    speeds: Sequence[float]
    rest: tuple[float, ...] | None = None


@dataclasses.dataclass(frozen=True)
class Backbone:
    """What was searched on one mode at one speed.

    Attributes:
        reached: the largest joint swing on the part that was followed, in radians.
        complete: whether it was followed to its end, with every sign change resolved.
        ending: why it ends, in words.
        gaits: the number of gaits on it.
        straight: the growth rate of the least stable disturbance of steady motion at that speed.
        turning: the yaw rate of that motion, which is zero if it is straight.
        curve: a row for each point: its joint swing, its period and its growth rate.
    """

    mode: int
    speed: float
    reached: float
    complete: bool
    ending: str
    gaits: int
    straight: float = dataclasses.field(default=np.nan, compare=False)
    curve: np.ndarray = dataclasses.field(
        default_factory=lambda: np.zeros((0, len(CURVE_COLUMNS))), repr=False, compare=False
    )
    turning: float = dataclasses.field(default=0.0, compare=False)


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


def _oscillation(problem: GaitProblem, points: np.ndarray) -> np.ndarray:
    """Half the range of the widest joint, which is its swing unless it swings to one side."""
    shape = problem.grid.unfold(problem.split(points)[0])[..., : problem.coordinates]
    return np.ptp(shape, axis=-2).max(axis=-1) / 2


def _is_finite(mechanism: Mechanism, state: Array) -> Array:
    slopes, rates = jax.jacfwd(lambda z: (opened_field(mechanism, z),) * 2, has_aux=True)(state)
    return jnp.isfinite(slopes).all() & jnp.isfinite(rates).all()


class Search:
    """One backbone being searched. `stop` is how its wide end ends, and `narrowest` the other."""

    def __init__(self, probe: Probe, speed: float, max_angle: float) -> None:
        self.probe, self.speed, self.max_angle = probe, speed, max_angle
        self.seeds: list[Orbit] = []
        self.reached, self.stop, self.doubt = 0.0, Stop.NO_START, ""
        self.turns = self.retraces = 0
        self.neutral = False
        self.last: Cycle | None = None
        self.stretches: list[TracedCurve] = []
        self.start = BackboneStart(probe.model, probe.mode, speed, probe.rest)
        self.narrowest = Stop.VANISHED

    @property
    def gaits(self) -> list[Orbit]:
        """Its gaits, the smallest first."""
        return sorted(self.seeds, key=lambda seed: seed.problem.swing(seed.point))

    @property
    def blocked(self) -> bool:
        """Whether it stands still on a barrier of the springs. In a steady turn they are loaded."""
        if self.stop is not Stop.BARRIER or self.last is None:
            return False
        model, n = self.probe.model, self.probe.model.mechanism.joints
        shapes = (self.last.states[:, :n] - model.modes.rest) / model.scale[:n]
        moves = sum(abs(np.roll(shapes, way * len(shapes) // 12, 0) - shapes) for way in (-1, 1))
        forces = np.abs(spring_forces(model, shapes)).max(axis=1)
        return not forces[np.max(moves, axis=1).argmin()] > 0.5 * forces.max()

    def run(self, problem: GaitProblem, start: np.ndarray, direction: np.ndarray) -> Run:
        run = Run(problem, start, direction, _WEIGHTS, max_angle=self.max_angle, first_step=0.01)
        return dataclasses.replace(run, may_linger=False)

    def follow(self, branch: TracedCurve) -> Run | None:
        """Note a traced stretch, and return the next one if the backbone goes on."""
        curve, self.stop = branch.curve, branch.stop
        if len(curve):
            self.stretches.append(branch)
            self.reached = max(self.reached, float(branch.problem.swing(curve.points).max()))
            self.last = branch.problem.cycle(curve.points[-1])
        if branch.stop is not Stop.VANISHED:
            return None
        # At the tip of a resonance the first harmonic changes sign while the motion goes on.
        tips = curve.crossings(AMPLITUDE, 0.0)
        tip = curve.at(tips[-1])[0] if len(tips) else curve.points[-1]
        widest = max(_oscillation(s.problem, s.curve.points).max() for s in self.stretches)
        if _oscillation(branch.problem, tip) < 0.02 * widest:
            # Rest solves the equations at any period. To fall onto it at once is no ending.
            self.stop = Stop.VANISHED if widest > 20 * SMALLEST_SWING else Stop.STALLED
            return None
        self.turns += 1
        self.stop = Stop.TOO_LONG
        onward = self.run(branch.problem, curve.points[-1], curve.metric * curve.tangents[-1])
        return onward if self.turns < 6 else None

    def add(self, problem: GaitProblem, point: np.ndarray) -> None:
        new = Orbit(problem, point)
        known = any(np.abs(features(seed) - features(new)).max() < 1e-5 for seed in self.seeds)
        if not known and SMALLEST_SWING / 2 < problem.swing(point) <= self.max_angle:
            self.seeds.append(new)

    def _not_finite(self) -> str:
        """Words for a backbone that failed because the field, just ahead, is not finite."""
        if self.stop.complete or self.stop is Stop.TOO_LONG:
            return ""
        model = self.probe.model
        straight = model.origin(self.speed)
        motion = SMALLEST_SWING * np.diag(model.scale)
        motion = np.vstack([0 * straight, motion, -motion])
        if self.last is not None:
            motion = self.last.states - straight
        ahead = straight + np.vstack([motion * factor for factor in (1.0, 1.01, 1.1, 1.3)])
        bad = np.flatnonzero(~along(_is_finite, model.mechanism, ahead))
        if not len(bad):
            return ""
        where = at_shape(ahead[bad[0], : model.mechanism.joints])
        return f"meets a field, or a derivative of it, that is not finite {where}"

    def report(self) -> tuple[Backbone, list[Orbit]]:
        # Wider swings lie beyond a barrier, and the backbone does not lead to them.
        stop, blocked = self.stop if self.narrowest.complete else self.narrowest, self.blocked
        complete = stop.complete and not blocked and not self.doubt
        ending = _TURNS if stop is Stop.BARRIER and not blocked else _ENDINGS[stop]
        ending = self.doubt or self._not_finite() or ending
        if self.start.instead:
            complete, ending = True, self.start.instead
        seeds, reached = self.gaits, min(self.reached, self.max_angle)
        return Backbone(self.probe.mode, self.speed, reached, complete, ending, len(seeds)), seeds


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
    return Run(problem, guess, problem.axis("thrust"), _WEIGHTS, max_points=1)


def _settle(stretches: list[tuple[Search, TracedCurve]], depth: int = 0) -> None:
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
            run = Run(branch.problem, guess, branch.curve.metric * tangent, _WEIGHTS, max_points=1)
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
        runs.append(
            dataclasses.replace(run.coarsened(), first_step=step, largest_step=step, max_points=7)
        )
    if runs:
        _settle(list(zip(searches, trace_runs(runs), strict=True)), depth + 1)


def _traced(going: list[tuple[Search, Run]]) -> list[tuple[Search, TracedCurve]]:
    return list(zip([s for s, _ in going], trace_runs([run for _, run in going]), strict=True))


def finish(traced: list[tuple[Search, TracedCurve]]) -> None:
    """Follow each search from its first stretch to its end, and solve for the gaits on it."""
    stretches: list[tuple[Search, TracedCurve]] = []
    while traced:
        stretches += traced
        traced = _traced([(s, run) for s, branch in traced if (run := s.follow(branch))])
    _settle(stretches)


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
            for first in branch.orbits_at(PACE, pace)[:1]:
                search.start.orbit = Orbit(problem, first.point)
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
