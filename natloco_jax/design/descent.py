"""The one optimiser, SciPy's SLSQP, on trials that may fail."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from .space import Coordinates
from .trials import Trial

FEASIBLE = 1e-7
"""How far outside a constraint a trial may lie, as a relative change of the parameters."""

_FIRST_STEP = 0.03
_TOLERANCE = 1e-13
_RESTORING_STEPS = 6
_PATIENCE = 12  # steps without a gain after which the first search ends
_LATER_PATIENCE = 2
_MOVED = 1e-6  # the relative change of a parameter that shows a search to have stopped short

_CONVERGED, _LIMIT = "converged", "reached the limit of steps"

Evaluate = Callable[[np.ndarray], Trial]


class Finished(Exception):
    """Raised by a function that `minimise` calls, to end it with a reason."""


def minimise(
    evaluate: Evaluate,
    first: Trial,
    bounds: Any,
    steps: int,
    stepped: Callable[[], None] = lambda: None,
    equations: int = 0,
    tolerance: float = _TOLERANCE,
) -> str:
    """Run SLSQP from the trial `first`, within the (low, high) `bounds`, and say how it ended.

    It lowers a trial's first value, holds the next so many `equations` at zero, and keeps the rest
    from being negative. A failed trial counts as far worse, so the line search backs off from it.
    """
    seen = {first.parameters.tobytes(): first}

    def trial(u: np.ndarray) -> Trial:
        if (key := u.tobytes()) not in seen:
            seen[key] = evaluate(u.copy())
        return seen[key]

    def values(u: np.ndarray) -> np.ndarray:
        failed = trial(u).status != "ok"
        return np.append(first.values[0] + 1e3, first.values[1:]) if failed else trial(u).values

    def slopes(u: np.ndarray) -> np.ndarray:
        if trial(u).status != "ok":
            raise Finished(f"stopped where {trial(u).status}")
        return trial(u).slopes.copy()

    def constraint(kind: str, rows: np.ndarray) -> dict[str, Any]:
        return {"type": kind, "fun": lambda u: values(u)[rows], "jac": lambda u: slopes(u)[rows]}

    parts = zip(("eq", "ineq"), np.split(np.arange(1, len(first.values)), [equations]), strict=True)
    try:
        result = scipy.optimize.minimize(
            lambda u: values(u)[0],
            first.parameters,
            jac=lambda u: slopes(u)[0],
            method="SLSQP",
            bounds=scipy.optimize.Bounds(*bounds),
            constraints=[constraint(kind, rows) for kind, rows in parts if len(rows)],
            options={"maxiter": steps, "ftol": tolerance},
            callback=lambda u: stepped(),
        )
    except Finished as reason:
        return str(reason)
    # Status 8 is a line search that finds no gain above the rounding error.
    endings = {0: _CONVERGED, 8: _CONVERGED, 9: _LIMIT}
    return endings.get(result.status, f"stalled ({result.message.lower()})")


class _Frame:
    """Coordinates about the trial `origin`, and weights that give each function a unit slope there.

    A parameter moves by its logarithm where its `unit` is zero.
    """

    def __init__(self, origin: Trial, unit: np.ndarray, low: Any, high: Any) -> None:
        self.origin, self.axes = origin, Coordinates(origin.parameters, unit, low, high)
        slopes = np.linalg.norm(origin.slopes * self.axes.rates(origin.parameters), axis=1)
        self.weights = 1 / np.where(slopes > 0, slopes, 1.0)
        self.weights[0] *= _FIRST_STEP

    def scaled(self, trial: Trial) -> Trial:
        """The `trial` in these coordinates and weights."""
        if trial.status != "ok":
            return trial
        slopes = trial.slopes * self.axes.rates(trial.parameters) * self.weights[:, None]
        return Trial(self.axes.change(trial.parameters), "ok", trial.values * self.weights, slopes)

    def violation(self, trial: Trial) -> float:
        return float(np.max(-(trial.values * self.weights)[1:], initial=0.0)) + 0.0


class Descent:
    """A minimisation from the trial `first`, between the bounds `low` and `high`.

    SLSQP also stops where its coordinates no longer suit the problem. So it starts again from the
    best trial, in relative and in absolute coordinates by turns, until that gains nothing.
    """

    def __init__(self, evaluate: Evaluate, first: Trial, low: np.ndarray, high: np.ndarray) -> None:
        self.evaluate, self.low, self.high = evaluate, low, high
        self.trials, self.best, self.steps = [first], first, 0
        # The size of a parameter that may be zero, near zero. Wide bounds do not enlarge it.
        start = np.abs(first.parameters)
        self._least = np.where(low > 0, 0, np.minimum(np.where(start > 0, start, 1), 1))
        self._first_frame = self._relative(first)

    def _size(self, trial: Trial, least: Any) -> np.ndarray:
        return np.minimum(np.maximum(np.abs(trial.parameters), least), self.high - self.low)

    def _relative(self, trial: Trial) -> _Frame:
        unit = np.where(self.low > 0, 0.0, self._size(trial, self._least))
        return _Frame(trial, unit, self.low, self.high)

    def _absolute(self, trial: Trial) -> _Frame:
        return _Frame(trial, self._size(trial, 1.0), self.low, self.high)

    def violation(self, trial: Trial) -> float:
        """How far the worst constraint is from holding, on the scale of `FEASIBLE`."""
        return self._relative(trial).violation(trial) if trial.status == "ok" else np.nan

    def _rank(self, trial: Trial) -> tuple[float, float]:
        """Least for the lowest feasible trial, or else for the one that is nearest to being so."""
        feasible = self.violation(trial) <= FEASIBLE
        return 0.0 if feasible else self._first_frame.violation(trial), trial.values[0]

    def _gained(self, before: Trial) -> bool:
        """Whether the best trial is better than `before`, and elsewhere, by more than rounding."""
        old, new = np.array(self._rank(before)), np.array(self._rank(self.best))
        moved = np.abs(self.best.parameters - before.parameters)
        far = moved > _MOVED * self._size(before, _MOVED * self._least)
        return bool(far.any() and (old - new > 10 * _TOLERANCE * np.abs(old)).any())

    def run(self, max_steps: int, on_step: Callable[[int], None]) -> str:
        """Minimise, and say how it ended."""
        self._max_steps, self._on_step = max_steps, on_step
        ending = self._search(self._first_frame, _PATIENCE)
        for frame in itertools.cycle((self._absolute, self._relative)):
            if ending == _LIMIT or ending.startswith("stopped"):
                break
            before, earlier = self.best, ending
            ending = self._search(frame(before), _LATER_PATIENCE)
            if not self._gained(before):
                ending = earlier if ending.startswith("stalled") else ending
                break
        if self.violation(self.best) <= FEASIBLE:
            return ending
        unmet = "found no point that meets the constraints"
        return f"{ending}, and {unmet}" if ending.startswith((_LIMIT, "stopped")) else unmet

    def _search(self, frame: _Frame, patience: int) -> str:
        """One run of SLSQP from the origin of `frame`."""
        if self.steps >= self._max_steps:
            return _LIMIT
        own, bounds = [frame.origin], frame.axes.box
        lowest: list[float] = []

        def tried(u: np.ndarray) -> Trial:
            self.trials.append(trial := self.evaluate(frame.axes.values(u)))
            own.append(trial)
            if trial.status == "ok":
                self.best = min(self.best, trial, key=self._rank)
            return frame.scaled(trial)

        def stepped() -> None:
            self.steps += 1
            self._on_step(self.steps)
            if self.violation(own[-1]) <= FEASIBLE:
                lowest.append(self.best.values[0] * frame.weights[0])
            if len(lowest) > patience and lowest[-patience - 1] - lowest[-1] < _TOLERANCE:
                raise Finished(_CONVERGED)

        first = frame.scaled(frame.origin)
        ending = minimise(tried, first, bounds, self._max_steps - self.steps, stepped)
        if ending != _LIMIT and (failures := [t.status for t in own[-3:] if t.status != "ok"]):
            ending = f"stopped where {failures[-1]}"
        # SLSQP meets curved constraints only in the limit, so an early end must step back inside.
        last = next(trial for trial in reversed(own) if trial.status == "ok")
        if self.violation(last) > FEASIBLE:
            here = _nearness(frame.scaled(last), frame.axes.change(last.parameters))
            minimise(lambda u: _nearness(tried(u), here.parameters), here, bounds, _RESTORING_STEPS)
        return ending


def _nearness(trial: Trial, centre: np.ndarray) -> Trial:
    """`trial`, with half its squared distance from `centre` as the objective."""
    if trial.status == "ok":
        away = trial.slopes[0] = trial.parameters - centre
        trial.values[0] = away @ away / 2
    return trial
