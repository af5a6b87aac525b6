"""The search of one backbone: its state while it runs, and the record that a result keeps."""

import dataclasses
import functools

import numpy as np

from ...mechanics.mechanism import at_shape
from ...mechanics.model import Model
from ...orbits.branches import Run, TracedCurve
from ...orbits.continuation import Stop
from ...orbits.orbit import Orbit
from ..gait_problem import GaitProblem
from .search_problem import AMPLITUDE, DAMPING, LOG_PERIOD, joint_angles, separation
from .steady import Rest, scaled_slopes, spring_forces, steady_motion

SMALLEST_SWING = 1e-3
"""The amplitude, in radians, at which a backbone starts. A smaller gait is not found."""

CURVE_COLUMNS = ("joint_swing", "period", "growth")
_NO_CURVE = np.zeros((0, len(CURVE_COLUMNS)))

WEIGHTS, FIRST_STEP = {"shape": 1.0, "log_period": 1.0}, 0.01
"""The weights of the arclength along a backbone, and the length of the first step."""

_MOST_ARCS = 6
_TURNS = "closes in on a steady turn, and lingers there for most of its period"
ENDINGS = {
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
"""Why a curve ends, as words that follow "it"."""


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
    curve: np.ndarray = dataclasses.field(default_factory=_NO_CURVE.copy, repr=False, compare=False)
    turning: float = dataclasses.field(default=0.0, compare=False)


def _points(arc: TracedCurve) -> np.ndarray:
    """For each point: the swing, the period, and the artificial damping for each unit of time."""
    problem, points = arc.problem, arc.curve.points
    rate, n, nodes = problem.model.frequency, problem.coordinates, problem.split(points)[0]
    fine = problem.grid.resample(nodes, 8 * problem.grid.size)[..., :n]
    period, action = np.exp(points[:, LOG_PERIOD]) / rate, points[:, DAMPING] * rate
    return np.column_stack([np.abs(fine).max(axis=(1, 2)), period, action])


def growth_curve(arcs: list[TracedCurve], linear: float) -> np.ndarray:
    """The swing, the period and the growth rate at each point of a backbone's `arcs`.

    Without the artificial damping, the action of the swing would grow at the rate at which the
    damping now removes it, and action is proportional to frequency times swing squared. That
    estimate is scaled to the exact `linear` rate at the first point. Its sign and zeros are exact.
    """
    swing, period, action = np.concatenate([_points(arc) for arc in arcs]).T
    stiffening = np.zeros(len(swing))
    if len(swing) > 1:
        wider, faster = np.gradient(np.log(swing + 1e-300)), -np.gradient(np.log(period))
        stiffening = np.clip(faster * wider / (wider**2 + 1e-6), -1.0, 1.0)
    growth = action / (2 + stiffening)
    if linear * growth[0] > 0:
        growth *= linear / growth[0]
    return np.column_stack([swing, period, growth])


@dataclasses.dataclass(eq=False)
class BackboneSearch:
    """The backbone of `mode` (from 1) at a positive `speed`, which `search_backbones` fills in.

    It swings about the model's own rest, or else about the shape `rest`. `dataclasses.replace`
    gives a search that has not begun.

    Attributes:
        start: its first cycle, if it starts from a small swing.
        arcs: the pieces of it that were traced, in order.
        gaits: those found on it, the smallest first.
        stop, small_end: why the continuation stopped at its wide end, and at the other.
        neutral: whether its exchange is too small to tell from round-off.
        by_amplitude: whether that holds at every speed, so that each of its cycles is a gait.
        doubt: if gaits may have been missed, the reason.
        explanation: if it counts as complete although it was not followed to an end, the reason.
        retraces: how many of its steps were traced again in shorter ones.
    """

    model: Model
    mode: int
    speed: float
    max_angle: float
    rest: Rest = None

    def __post_init__(self) -> None:
        self.start: Orbit | None = None
        self.arcs: list[TracedCurve] = []
        self.gaits: list[Orbit] = []
        self.stop, self.small_end = Stop.NO_START, Stop.VANISHED
        self.neutral = self.by_amplitude = False
        self.doubt, self.explanation, self.retraces = "", "", 0

    def run(self, problem: GaitProblem, start: np.ndarray, direction: np.ndarray) -> Run:
        """The continuation of this backbone from the point `start`, along `direction`."""
        run = Run(problem, start, direction, WEIGHTS, max_angle=self.max_angle)
        return dataclasses.replace(run, first_step=FIRST_STEP, may_linger=False, may_retry=True)

    def extend(self, arc: TracedCurve) -> Run | None:
        """Record a traced arc, and return the continuation of the next if the backbone goes on."""
        curve, self.stop = arc.curve, arc.stop
        if len(curve):
            self.arcs.append(arc)
        if arc.stop is not Stop.VANISHED:
            return None
        # At the tip of a resonance the first harmonic changes sign while the motion goes on.
        tips = curve.crossings(AMPLITUDE, 0.0)
        tip = curve.at(tips[-1])[0] if len(tips) else curve.points[-1]
        widest = max(np.ptp(joint_angles(a.problem, a.curve.points), 1).max() for a in self.arcs)
        if np.ptp(joint_angles(arc.problem, tip), 0).max() < 0.02 * widest:
            # Rest solves the equations at any period, so an early fall onto it is a failure.
            self.stop = Stop.VANISHED if widest / 2 > 20 * SMALLEST_SWING else Stop.STALLED
            return None
        self.stop = Stop.TOO_LONG
        onward = self.run(arc.problem, curve.points[-1], curve.metric * curve.tangents[-1])
        return onward if len(self.arcs) < _MOST_ARCS else None

    def add(self, gait: Orbit) -> None:
        """Record a gait, unless it is known or lies outside the swings that are searched."""
        known = any(separation(other, gait) < 1e-5 for other in self.gaits)
        if not known and SMALLEST_SWING / 2 < gait.problem.swing(gait.point) <= self.max_angle:
            self.gaits = sorted([*self.gaits, gait], key=lambda g: g.problem.swing(g.point))

    @property
    def reached(self) -> float:
        """The largest joint swing that was searched."""
        swings = [float(arc.problem.swing(arc.curve.points).max()) for arc in self.arcs]
        return min(max(swings, default=0.0), self.max_angle)

    def _last_states(self) -> np.ndarray:
        return self.arcs[-1].problem.cycle(self.arcs[-1].curve.points[-1]).states

    @functools.cached_property
    def blocked(self) -> bool:
        """Whether it ends on a barrier of the springs, beyond which wider swings may lie.

        The springs exert no force where such a cycle is slowest. In a steady turn they do.
        """
        if self.stop is not Stop.BARRIER or not self.arcs:
            return False
        model, n = self.model, self.model.mechanism.joints
        shapes = (self._last_states()[:, :n] - model.modes.rest) / model.scale[:n]
        moves = sum(abs(np.roll(shapes, way * len(shapes) // 12, 0) - shapes) for way in (-1, 1))
        forces = np.abs(spring_forces(model, shapes)).max(axis=1)
        return not forces[np.max(moves, axis=1).argmin()] > 0.5 * forces.max()

    @property
    def complete(self) -> bool:
        """Whether it was followed to both ends, with no gait in doubt."""
        ended = self.stop.complete and self.small_end.complete and not self.blocked
        return not self.doubt and (ended or bool(self.explanation))

    @property
    def ending(self) -> str:
        """Why it ends, as words that follow "it"."""
        stop = self.stop if self.small_end.complete else self.small_end
        words = _TURNS if stop is Stop.BARRIER and not self.blocked else ENDINGS[stop]
        return self.doubt or self.explanation or self._not_finite() or words

    def _not_finite(self) -> str:
        """If the continuation failed and the field just ahead is not finite, words that say so."""
        if self.stop.complete or self.stop is Stop.TOO_LONG:
            return ""
        straight = self.model.origin(self.speed)
        small = SMALLEST_SWING * np.diag(self.model.scale)
        motion = np.vstack([0 * straight, small, -small])
        motion = self._last_states() - straight if self.arcs else motion
        ahead = straight + np.vstack([motion * factor for factor in (1.0, 1.01, 1.1, 1.3)])
        bad = ahead[~np.isfinite(scaled_slopes(self.model, ahead)).all(axis=(1, 2))]
        words = "meets a field, or a derivative of it, that is not finite"
        return f"{words} {at_shape(bad[0, : self.model.mechanism.joints])}" if len(bad) else ""

    @functools.cached_property
    def _growth(self) -> tuple[float, np.ndarray, float]:
        """The `straight`, the `curve` and the `turning` of its `Backbone`."""
        steady, rate = steady_motion(self.model, self.speed, self.rest), float(self.model.frequency)
        linear, curve = np.nan, _NO_CURVE
        if steady and self.start and self.arcs:
            log_period, damping = self.arcs[0].curve.points[0, [LOG_PERIOD, DAMPING]]
            linear = steady.swing_growth(2 * np.pi / np.exp(log_period), damping) * rate
        if self.arcs:
            curve = np.where([False, False, self.neutral], 0.0, growth_curve(self.arcs, linear))
        return (steady.growth * rate, curve, steady.turning) if steady else (np.nan, curve, 0.0)

    def report(self) -> Backbone:
        """The record of this search, once it has finished."""
        outcome = self.reached, self.complete, self.ending, len(self.gaits)
        return Backbone(self.mode, self.speed, *outcome, *self._growth)
