"""Walk from several cycles at once to the least change at which one of them is a stable gait.

Each step solves the linearised problem within a trust region. The sum of squares that is minimised
has a known Hessian, so a few steps do. `Descent` would take many more, and one start at a time.
"""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from .cycles import Measured, Surveyor
from .demands import Demands, along_gait, reserves

_STIFF = 300.0  # the weight of a constraint against the change
_RADIUS, _WIDEST, _NARROWEST = 0.25, 0.5, 0.004
_GAIN = 0.02  # a step that promises less than this part of the change is not taken
_MAX_STEPS = 25
_FAR = 10.0


class Walk:
    """One start, and where it has got to.

    Attributes:
        cycle: the last that was accepted.
        best: that of the least change which meets the demands with the `clearance`, if any has.
        miss: how far `cycle` is from meeting them, as a change.
        stall: it gives up when the slopes promise to leave more than this part of its `miss`.
        outlook: the size of the change that its slopes promise, with a penalty for what is unmet.
    """

    def __init__(
        self,
        cycle: Measured,
        demands: Demands,
        box: np.ndarray,
        clearance: float,
        stall: float = 0.9,
    ) -> None:
        self.demands, self.box, self.clearance, self.stall = demands, box, clearance, stall
        self.best: Measured | None = None
        self.radius, self.steps, self.last = _RADIUS, 0, np.zeros(box.shape[1] + 1)
        self._stand(cycle)
        self._plan()

    @property
    def size(self) -> float:
        """That of the best change so far."""
        return np.inf if self.best is None else float(np.linalg.norm(self.best.guess.change))

    def _stand(self, cycle: Measured) -> None:
        """Linearise at `cycle`, with each constraint scaled to be a distance."""
        rows = self.demands.constraints(cycle)
        self.cycle, self.reserves = cycle, reserves(rows, self.clearance)
        self.scales = np.maximum(np.linalg.norm(rows[:, 1:], axis=1), 1e-12)
        self.values = (rows[:, 0] - self.reserves) / self.scales
        self.slopes = rows[:, 1:] / self.scales[:, None]
        self.miss = _length(self.values)
        met = abs(self.values[0]) < 0.2 * self.clearance and (rows[:, 0] >= 0.8 * self.reserves)[1:]
        if np.all(met) and np.linalg.norm(cycle.guess.change) < self.size:
            self.best = cycle

    def _step(self, radius: float, bounded: bool = True) -> np.ndarray:
        """To the least change that meets the linearised constraints, or comes nearest to that.

        If it is not `bounded`, it is the shortest step that does so.
        """
        change = self.cycle.guess.change
        near = np.flatnonzero(self.values < 2 * radius * np.abs(self.slopes).sum(axis=1))
        near = np.union1d(near, [0])
        slacks = np.eye(len(near))[:, 1:]
        own = np.diag(np.append(np.ones(len(change)), 0.05))
        matrix = np.block(
            [[own, np.zeros((len(own), len(near) - 1))], [_STIFF * self.slopes[near], -slacks]]
        )
        target = -np.concatenate([change * bounded, [0.0], _STIFF * self.values[near].clip(-1e3)])
        room = self.box - change if bounded else np.outer([-radius, radius], np.ones(len(change)))
        low, high = room.clip(-radius, radius)
        along = min(2 * radius, 0.6)
        low = np.concatenate([np.minimum(low, high - 1e-12), [-along], np.zeros(len(near) - 1)])
        high = np.concatenate([high, [along], np.full(len(near) - 1, np.inf)])
        return scipy.optimize.lsq_linear(matrix, target, (low, high), "bvls").x[: len(own)]

    def shortfall(self) -> float:
        """The further change that the slopes ask for with no bounds. Infinite if none will do."""
        step = self._step(_FAR, bounded=False)
        met = _length(self.values + self.slopes @ step) < 0.1 * self.miss
        return float(np.linalg.norm(step[:-1])) if met else np.inf

    def _plan(self) -> None:
        change, whole = self.cycle.guess.change, self._step(_FAR)
        left = _length(self.values + self.slopes @ whole)
        aim = float(np.linalg.norm(change + whole[:-1]))
        self.outlook = aim + 10 * left
        self.step = whole if np.abs(whole).max() <= self.radius else self._step(self.radius)
        arrived = self.best is not None and aim > (1 - _GAIN) * self.size - 0.1 * self.clearance
        stuck = self.best is None and left > max(self.stall * self.miss, 0.2 * self.clearance)
        self.ended = arrived or stuck or self.radius < _NARROWEST or self.steps >= _MAX_STEPS

    def advance(self, found: Measured | None) -> None:
        """Take the cycle that was `found` after `step`, if the slopes foretold it well."""
        self.steps += 1
        error, length = np.inf, float(np.linalg.norm(self.step))
        if found is not None and self.demands.admits(found):
            values = (self.demands.constraints(found)[:, 0] - self.reserves) / self.scales
            foretold = self.values + self.slopes @ self.step
            error = (_length(values) - _length(foretold)) / (length + 1e-300)
        longest = min(self.radius, np.abs(self.step).max())
        if found is None or error > 0.4:
            self.radius = longest / 2.5
        else:
            zigzag = self.step @ self.last < -0.3 * length * np.linalg.norm(self.last)
            grown = min(self.radius * (1.6 if error < 0.1 else 1.0), _WIDEST)
            self.radius, self.last = longest / 2 if zigzag else grown, self.step
            self._stand(found)
        self._plan()

    def bears(self, change: np.ndarray) -> bool:
        """Whether the best design loses little of its reserves by having this `change` instead."""
        assert self.best is not None
        rows, error = self.demands.constraints(self.best), change - self.best.guess.change
        losses = -along_gait(rows, self.clearance) @ error
        drift = abs(rows[0, 1:-1] @ error) / np.linalg.norm(rows[0, 1:-1])
        spare = rows[:, 0] - 0.7 * reserves(rows, self.clearance)
        return bool(drift < 0.15 * self.clearance and (losses <= spare)[1:].all())

    def repeats(self, other: "Walk") -> bool:
        """Whether both have come to nearly one cycle."""
        ours, theirs = self.cycle, other.cycle
        return bool(
            ours.guess.mode == theirs.guess.mode
            and abs(np.log(ours.swing[0] / theirs.swing[0])) < 0.15
            and np.linalg.norm(ours.guess.change - theirs.guess.change) < 0.15
        )


def _length(values: np.ndarray) -> float:
    """Of what is unmet: all of the first constraint, and what the others lack of zero."""
    return float(np.hypot(values[0], np.linalg.norm(values[1:].clip(-1e3, 0.0))))


def walk_together(walks: Sequence[Walk], surveyor: Surveyor) -> None:
    """Step all `walks` as one batch, until each has ended or can no longer beat the best."""
    going = list(walks)
    while True:
        least = min((walk.size for walk in walks), default=np.inf)
        going = [w for w in going if not w.ended and (w.outlook < 1.1 * least or w.size == least)]
        going.sort(key=lambda walk: walk.outlook)
        going = [w for i, w in enumerate(going) if not any(map(w.repeats, going[:i]))]
        if not going:
            return
        guesses = [walk.cycle.after(walk.step) for walk in going]
        for walk, found in zip(going, surveyor.measure(guesses), strict=True):
            walk.advance(found)
