"""SciPy's SLSQP on trials that may fail, in coordinates that do not depend on the units."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from .trials import Trial

FEASIBLE = 1e-7
"""How far outside a constraint a trial may lie, as a relative change of the parameters."""

_FIRST_STEP = 0.03
_TOLERANCE = 1e-13
_RESTORING_STEPS = 6
_PATIENCE = 12  # steps without a gain after which the search has converged


class _Stop(Exception):
    """Ends the optimiser, with the reason."""


class Descent:
    """A minimisation from the trial `first`, between the bounds `low` and `high`.

    A parameter with positive bounds moves by its logarithm, and any other by its share of the
    range. A failed trial counts as far worse than the first, so the line search backs off from it.
    """

    def __init__(
        self,
        evaluate: Callable[[np.ndarray], Trial],
        first: Trial,
        low: np.ndarray,
        high: np.ndarray,
    ) -> None:
        self.evaluate, self.first, self.low, self.high = evaluate, first, low, high
        self.trials, self.steps = [first], 0
        self._seen = {np.zeros(len(low)).tobytes(): first}
        self._logarithmic = low > 0
        sizes = np.linalg.norm(self._slopes(first), axis=1)
        self._weights = 1 / np.where(sizes > 0, sizes, 1.0)
        self._weights[0] *= _FIRST_STEP

    def _coordinates(self, parameters: np.ndarray) -> np.ndarray:
        start = self.first.parameters
        with np.errstate(all="ignore"):
            share = (parameters - start) / (self.high - self.low)
            return np.where(self._logarithmic, np.log(parameters / start), share)

    def _slopes(self, trial: Trial) -> np.ndarray:
        return trial.slopes * np.where(self._logarithmic, trial.parameters, self.high - self.low)

    def _trial(self, u: np.ndarray) -> Trial:
        if (key := u.tobytes()) not in self._seen:
            start = self.first.parameters
            moved = np.where(
                self._logarithmic, start * np.exp(u), start + u * (self.high - self.low)
            )
            self._seen[key] = self.evaluate(moved.clip(self.low, self.high))
            self.trials.append(self._seen[key])
        return self._seen[key]

    def _values(self, u: np.ndarray) -> np.ndarray:
        trial = self._trial(u)
        return (trial if trial.status == "ok" else self.first).values * self._weights

    def _penalty(self, u: np.ndarray) -> float:
        return 0.0 if self._trial(u).status == "ok" else 1e3

    def _jacobian(self, u: np.ndarray) -> np.ndarray:
        trial = self._trial(u)
        if trial.status != "ok":
            raise _Stop(f"stopped where {trial.status}")
        return self._slopes(trial) * self._weights[:, None]

    def violation(self, trial: Trial) -> float:
        """How far the worst constraint is from holding, on the scale of `FEASIBLE`."""
        if trial.status != "ok":
            return np.nan
        return float(np.max(-(trial.values * self._weights)[1:], initial=0.0)) + 0.0

    @property
    def best(self) -> Trial:
        """The lowest trial that is feasible, or else the one that is nearest to being so."""
        sound = (trial for trial in self.trials if trial.status == "ok")
        return min(sound, key=lambda t: (max(self.violation(t), FEASIBLE), t.values[0]))

    def run(self, max_steps: int, on_step: Callable[[int], None]) -> str:
        """Minimise, and say how it ended."""
        lowest: list[float] = []

        def stepped(u: np.ndarray) -> None:
            self.steps += 1
            on_step(self.steps)
            if self.violation(self.best) <= FEASIBLE and self.violation(self._trial(u)) <= FEASIBLE:
                lowest.append(self.best.values[0] * self._weights[0])
            if len(lowest) > _PATIENCE and lowest[-_PATIENCE - 1] - lowest[-1] < _TOLERANCE:
                raise _Stop("converged")

        ending = self._slsqp(
            lambda u: self._values(u)[0] + self._penalty(u),
            lambda u: self._jacobian(u)[0].copy(),
            np.zeros(len(self.low)),
            max_steps,
            stepped,
        )
        # SLSQP meets curved constraints only in the limit, so an early end must step back inside.
        last = next(trial for trial in reversed(self.trials) if trial.status == "ok")
        if self.violation(last) > FEASIBLE:
            here = self._coordinates(last.parameters)
            self._seen[here.tobytes()] = last

            def distance(u: np.ndarray) -> float:
                return (u - here) @ (u - here) / 2 + self._penalty(u)

            self._slsqp(distance, lambda u: u - here, here, _RESTORING_STEPS)
        return ending

    def _slsqp(
        self, value: Any, slope: Any, start: np.ndarray, steps: int, stepped: Any = None
    ) -> str:
        constraint = {
            "type": "ineq",
            "fun": lambda u: self._values(u)[1:],
            "jac": lambda u: self._jacobian(u)[1:],
        }
        try:
            result = scipy.optimize.minimize(
                value,
                start,
                jac=slope,
                method="SLSQP",
                bounds=scipy.optimize.Bounds(*map(self._coordinates, (self.low, self.high))),
                constraints=[constraint] if len(self._weights) > 1 else [],
                options={"maxiter": steps, "ftol": _TOLERANCE},
                callback=stepped,
            )
        except _Stop as reason:
            return str(reason)
        if result.status == 9:
            return "reached the limit of steps"
        if failures := [trial.status for trial in self.trials[-3:] if trial.status != "ok"]:
            return f"stopped where {failures[-1]}"
        # Status 8 is a line search that finds no gain above the rounding error.
        return "converged" if result.status in (0, 8) else f"stalled ({result.message.lower()})"
