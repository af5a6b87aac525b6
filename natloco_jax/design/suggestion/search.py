"""From a cycle to the least change at which it is a stable gait, by the one optimiser.

The unknowns are the change and the log of the cycle's amplitude. The objective is |change|^2 / 2,
whose Hessian is the one with which SLSQP starts, so a few steps do. It starts on the mechanism's
own backbones, and then on other designs'.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.optimize

from ...gaits.family import Families
from ...gaits.gait import Gait
from ...gaits.identity import activities
from ...gaits.search.search_problem import AMPLITUDE
from ...mechanics.model import Model, model_of
from ...progress import Progress
from ..descent import Finished, minimise
from ..trials import Trial
from .cycles import Measured, Surveyor
from .freedom import Freedom

_DRIFT = 0.35  # the part of itself by which a swing may move within the clearance
_WEIGHT = 0.3  # of the amplitude's log against the change, in the length of a step
_REACH = 0.6  # the most by which one step changes that log
_STIFF = 300.0  # the weight of a constraint against the change, in the linearised problem
_GAIN = 0.02  # a step that promises less than this part of the change is not taken
_MAX_TRIALS = 25
_STEPS = 3  # after which the optimiser starts again, since the reserves change with the slopes
CLEARANCES = (0.01, 0.002)
"""The change that a suggested gait is to survive, and the one that will do if none survives it."""

_ROUNDS = (0, 1, 1, 2, 2, 2, 4, 4)  # other mechanisms to start from
_STARTS = 2  # for each mechanism and mode
_SPREAD = np.log(4.0)  # the farthest that a parameter starts from its own value


@dataclasses.dataclass(frozen=True)
class Demands:
    """A stable gait at `speed`, as the arguments of `suggest` describe it.

    Attributes:
        swings: the least and the greatest swing of the widest joint, in radians.
        sector: a mode's number or its label, or None for any.
    """

    speed: float
    swings: tuple[float, float]
    sector: int | str | None
    margin: float

    def modes(self, model: Model) -> list[int]:
        """The modes of `model`, from 1, whose sector will do."""
        named = enumerate(model.modes.labels, 1)
        return [mode for mode, label in named if self.sector in (None, mode, label)]

    def best_of(self, found: Families, any_swing: bool = False) -> Gait | None:
        """The most stable certified gait that is as demanded, or too small if `any_swing`."""
        model = model_of(found.mechanism)
        gaits = [
            gait
            for gait in (family.at(self.speed) for family in found)
            if gait.certified and gait.cell("stability") == "stable"
            if gait.cell("max_multiplier") <= 1 - self.margin and gait.mode in self.modes(model)
            if self.swings[0] * (not any_swing) <= swing_of(gait) <= self.swings[1]
        ]
        return min(gaits, key=lambda gait: gait.cell("max_multiplier"), default=None)

    def admits(self, cycle: Measured) -> bool:
        """Whether a `cycle` is in a sector that will do."""
        mode = activities(cycle.model.modes, cycle.states).argmax() + 1
        return self.sector is None or mode in self.modes(cycle.model)

    def constraints(self, cycle: Measured) -> np.ndarray:
        """Rows of a value and its slopes. The first must be zero, and no other negative.

        A backward gait is a forward one in reverse, so it grows where that one dies out.
        """
        sign, value = np.sign(self.speed), np.eye(len(cycle.growth))[0]
        damped = np.log1p(-self.margin) * value - sign * cycle.multipliers
        lower, upper = np.asarray(cycle.model.mechanism.joint_limits).T[..., None].clip(-1e9, 1e9)
        rows = [cycle.growth, -sign * cycle.trend, *damped.clip(-1e6, 1e6)]
        rows += [cycle.swing - self.swings[0] * value, *(self.swings[1] * value - cycle.swings)]
        lowest, highest = cycle.extremes
        return np.vstack([rows, lowest - lower * value, upper * value - highest])


def along_gait(rows: np.ndarray, clearance: float) -> np.ndarray:
    """The slopes of the `constraints` by the change, as the gait slides along its backbone.

    A slide that would be too long within the `clearance` is cut short. `reserves` forbids it.
    """
    push, trend = rows[0, 1:-1], rows[0, -1]
    steep = max(abs(trend), clearance * float(np.linalg.norm(push)) / _DRIFT, 1e-300)
    return rows[:, 1:-1] - rows[:, -1:] * push / np.copysign(steep, trend)


def reserves(rows: np.ndarray, clearance: float) -> np.ndarray:
    """What each of the `constraints` may lose when the design moves by `clearance`.

    The trend must be steep enough that the gait slides little, and stays clear of a fold.
    """
    needed = clearance * np.linalg.norm(along_gait(rows, clearance), axis=1)
    lost, own = clearance * np.linalg.norm(rows[:2, 1:-1], axis=1)
    fold = np.sqrt(2 * lost * abs(rows[1, -1] - rows[1, 0]))
    needed[:2] = 0.0, max(lost / _DRIFT, fold) + own
    return needed


def swing_of(gait: Gait) -> float:
    """The farthest that a joint gets from rest, in radians."""
    model, n = model_of(gait.mechanism), gait.mechanism.joints
    shapes = gait.require_cycle().resample(1024).states[:, :n]
    return float(np.abs((shapes - model.modes.rest) / model.scale[:n]).max())


@dataclasses.dataclass(eq=False)
class Proposal:
    """A `cycle`, with the demands linearised there and scaled to be distances.

    Attributes:
        place: the change, and the weighted log of the amplitude.
        miss: how far it is from meeting the demands with the `clearance`, as a change.
        size: that of its change if it meets them, and otherwise infinite.
        outlook: the size of the change that its slopes promise, with a penalty for what is unmet.
        ended: whether the slopes promise too little: hardly a smaller change, or to leave more than
            the part `stall` of the `miss`.
    """

    cycle: Measured
    demands: Demands
    box: np.ndarray
    clearance: float
    stall: float = 0.9

    def __post_init__(self) -> None:
        cycle, clearance, change = self.cycle, self.clearance, self.cycle.guess.change
        self.place = np.append(change, _WEIGHT * np.log(cycle.point[AMPLITUDE, 0]))
        self.rows = rows = self.demands.constraints(cycle)
        self.reserves = needed = reserves(rows, clearance)
        self.scales = np.maximum(np.linalg.norm(rows[:, 1:], axis=1), 1e-12)
        self.values, self.slopes = self._scaled(rows)
        self.miss = _unmet(self.values)
        met = abs(self.values[0]) < 0.2 * clearance and (rows[:, 0] >= 0.8 * needed)[1:].all()
        self.size = float(np.linalg.norm(change)) if met else np.inf
        aim, left = self._linear_optimum(change, self.box - change)
        self.outlook = aim + 10 * left
        stuck = left > max(self.stall * self.miss, 0.2 * clearance)
        self.ended = aim > (1 - _GAIN) * self.size - 0.1 * clearance if met else stuck

    def _scaled(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = (rows[:, 0] - self.reserves) / self.scales
        return values.clip(-1e3, 1e3), rows[:, 1:] / self.scales[:, None]

    def _linear_optimum(self, change: np.ndarray, room: np.ndarray) -> tuple[float, float]:
        """The least |`change` + step| within `room` by the slopes, and what that leaves unmet."""
        own, slacks = np.diag(np.append(np.ones(len(change)), 0.05)), len(self.values) - 1
        demanded = np.hstack([_STIFF * self.slopes, -np.eye(slacks + 1)[:, 1:]])
        matrix = np.vstack([np.pad(own, ((0, 0), (0, slacks))), demanded])
        target = -np.concatenate([change, [0.0], _STIFF * self.values])
        bounds = np.column_stack([room, [-_REACH, _REACH], *[[0.0, np.inf]] * slacks])
        step = scipy.optimize.lsq_linear(matrix, target, bounds, "bvls").x[: len(own)]
        return float(np.linalg.norm(change + step[:-1])), _unmet(self.values + self.slopes @ step)

    def shortfall(self) -> float:
        """The further change that the slopes ask for with no bounds. Infinite if none will do."""
        size, left = self._linear_optimum(0 * self.box[0], 0 * self.box + [[-10.0], [10.0]])
        return size if left < 0.1 * self.miss else np.inf

    def trial(self, other: "Proposal") -> Trial:
        """The objective and the constraints of `other`, with this one's scales and reserves."""
        change, (values, slopes) = other.cycle.guess.change, self._scaled(other.rows)
        slopes = np.vstack([np.append(change, 0.0), slopes])
        slopes[:, -1] /= _WEIGHT
        return Trial(other.place, "ok", np.append(change @ change / 2, values), slopes)

    def bears(self, change: np.ndarray) -> bool:
        """Whether it loses little of its reserves by having this `change` instead."""
        rows, error = self.rows, change - self.cycle.guess.change
        losses = -along_gait(rows, self.clearance) @ error
        drift = abs(rows[0, 1:-1] @ error) / np.linalg.norm(rows[0, 1:-1])
        spare = rows[:, 0] - 0.7 * self.reserves
        return bool(drift < 0.15 * self.clearance and (losses <= spare)[1:].all())

    def repeats(self, other: "Proposal") -> bool:
        """Whether both have nearly one cycle."""
        ours, theirs = self.cycle, other.cycle
        near = np.linalg.norm(ours.guess.change - theirs.guess.change) < 0.15
        alike = abs(np.log(ours.swing[0] / theirs.swing[0])) < 0.15
        return bool(near and alike and ours.guess.mode == theirs.guess.mode)


def _unmet(values: np.ndarray) -> float:
    """The norm of all of the first constraint, and of what the others lack of zero."""
    return float(np.hypot(values[0], np.linalg.norm(values[1:].clip(max=0.0))))


def improved(start: Proposal, surveyor: Surveyor, rivals: Sequence[Proposal]) -> Proposal:
    """The best candidate that the optimiser meets from `start`.

    It has `ended`, unless it was set aside because it promised no less than one of the `rivals`.
    """
    found, last_step = [start], surveyor.steps + _MAX_TRIALS
    limit = 1.1 * min((rival.size for rival in rivals), default=np.inf)

    def best() -> Proposal:
        return min(found, key=lambda own: (own.size, own.miss))

    def evaluate(origin: Proposal, place: np.ndarray) -> Trial:
        repeated = any(rival.ended and best().repeats(rival) for rival in rivals)
        if best().ended or repeated or best().outlook >= limit or surveyor.steps >= last_step:
            raise Finished
        near = min(found, key=lambda own: float(np.linalg.norm(place - own.place)))
        if np.linalg.norm(place - near.place) < 0.05 * start.clearance:
            raise Finished
        step = (place - near.place) / np.append(np.ones(len(place) - 1), _WEIGHT)
        (cycle,) = surveyor.measure([near.cycle.after(step)])
        if cycle is None or not start.demands.admits(cycle):
            return Trial(place, "the cycle is lost")
        found.append(dataclasses.replace(start, cycle=cycle))
        return origin.trial(found[-1])

    origin = None
    while origin is not found[-1]:
        origin = found[-1]
        amplitudes = origin.place[-1] + _WEIGHT * np.array([-_REACH, _REACH])
        bounds = np.column_stack([start.box, amplitudes])
        trials = functools.partial(evaluate, origin)
        minimise(trials, origin.trial(origin), bounds, _STEPS, equations=1)
    best().ended |= best().outlook < limit
    return best()


class Explorer:
    """A search for designs that meet `demands`. `nearest` is the one that missed by least."""

    def __init__(self, freedom: Freedom, demands: Demands) -> None:
        self.freedom, self.demands, self.box = freedom, demands, freedom.box
        self.surveyor = Surveyor(freedom, abs(demands.speed))
        self.modes = demands.modes(model_of(self.surveyor.base))
        self.nearest: Proposal | None = None

    def _changes(self) -> Iterator[list[np.ndarray]]:
        """For each round, those to start from. Each random one is followed by its opposite."""
        random, (low, high) = np.random.default_rng(0), self.box.clip(-_SPREAD, _SPREAD)
        shares = random.uniform(-1, 1, (sum(_ROUNDS) // 2, 1, len(low))) * [[1], [-1]]
        shares = np.sign(shares) * np.abs(shares) ** 0.5
        changes = iter(np.where(shares > 0, shares * high, -shares * low).reshape(-1, len(low)))
        for count in _ROUNDS:
            yield [next(changes) for _ in range(count)] or [0 * low]

    def _starts(self, changes: list[np.ndarray]) -> list[Proposal]:
        """The most promising cycles of these mechanisms."""
        guesses = self.surveyor.starts(changes, self.modes, self.demands.swings)
        cycles = [c for c in self.surveyor.measure(guesses) if c and self.demands.admits(c)]
        starts = [Proposal(cycle, self.demands, self.box, CLEARANCES[0]) for cycle in cycles]
        starts.sort(key=lambda start: start.outlook)
        return starts[: _STARTS * len(changes) * len(self.modes)]

    def _arrived(self, pool: list[Proposal]) -> Iterator[Proposal]:
        """Improve the `pool` in place, and yield its least change. If asked again, the next."""
        while pool:
            first = min(pool, key=lambda own: own.size)
            going = [own for own in pool if not own.ended and own.outlook < 1.1 * first.size]
            if going:
                pool.remove(start := min(going, key=lambda own: own.outlook))
                pool.append(improved(start, self.surveyor, pool))
            elif first.size < np.inf:
                yield first
                pool[:] = [own for own in pool if not own.repeats(first)]
            else:
                self.nearest = min([*pool, self.nearest or first], key=lambda own: own.miss)
                return

    def arrivals(self, progress: Progress) -> Iterator[Proposal]:
        """Each candidate that meets the demands, for as long as more are asked for."""
        narrow = self.demands, self.box, CLEARANCES[1]
        for number, changes in enumerate(self._changes()):
            progress("following the exchange", number, len(_ROUNDS))
            yield from self._arrived(pool := self._starts(changes))
            near = [own for own in pool if own.miss < 5 * CLEARANCES[0]]
            yield from self._arrived([Proposal(own.cycle, *narrow) for own in near])
        if self.nearest is not None:
            yield from self._arrived([Proposal(self.nearest.cycle, *narrow, stall=0.995)])
