"""What a fit found, how sure that is, and the speeds that it predicts."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas
import scipy

from ..._runtime import builds
from ...driven.at_frequency.drive import checked_frequencies
from ...driven.at_frequency.from_rest import RunFromRest, runs_from_rest
from ...driven.motor_problem import model_for
from ...mechanics.mechanism import Mechanism
from ...mechanics.simulation.simulate import simulate
from ...tables import Columnar, Columns
from .recording import Recording, column_units
from .shooting import Iterate, Segments, Unknowns

LEAST_NOISE = 1e-5  # relative to the robot's size: what is under this may be the integration's
_UNTOLD = 0.7  # a standard error of a factor of two
_SIGNIFICANT = 4.5  # standard deviations of a correlation
_LONGEST = 4000  # periods, in which a run from rest is to settle
_NEARBY = 0.02, 0.2  # the range of steps in the parameters' coordinates, for the slope of a speed


def noise_of(misfit: np.ndarray) -> np.ndarray:
    """The standard deviation along the last axis, by medians. It is infinite with no data."""
    sizes = [np.abs(own[np.isfinite(own)]) for own in np.vstack([*misfit]).T]
    return np.array([max(1.4826 * np.median(s), LEAST_NOISE) if len(s) else np.inf for s in sizes])


def _persistence(scaled: pandas.Series) -> float:
    """How many residuals in a row count as one. It is one unless they are clearly correlated."""
    own = np.append(scaled.dropna().clip(-3, 3), 0.0)
    correlation = scipy.signal.correlate(own, own)[len(own) :] / max(own @ own, len(own))
    if correlation[0] < _SIGNIFICANT / np.sqrt(len(own)):
        return 1.0
    return 1 + 2 * correlation[: np.argmax(correlation <= 0)].sum()


def _speed(robot: Mechanism, run: RunFromRest) -> float:
    """Over the ground, in one more cycle. No gait is solved or certified, which would take long."""
    times = [0.0, run.periods / run.frequency]
    path = simulate(robot, run.state, times, frequency=run.frequency, tolerance=1e-8, stiff=False)
    return np.hypot(*path.pose[-1, :2]) / times[-1]


class Match(NamedTuple):
    """A recording beside the fitted motion, in tables of pandas.

    Attributes:
        frequency: of the motors, as given or as fitted.
        model: the pose, the joints and the markers, by the recorded times and some in its gaps.
        residuals: at those times, each recorded column minus the model's.
        noise: the standard deviation of each column's residuals, without outliers.
        persistence: for each, how many residuals in a row count as one. Noise gives one.
    """

    recording: Recording
    frequency: float
    model: Any
    residuals: Any
    noise: Any
    persistence: Any


def match_of(axes: Unknowns, data: Segments, found: Iterate, run: Recording, rows: Any) -> Match:
    """That of a `run`, whose segments are these `rows` of the `data`."""
    units = pandas.Series(column_units(axes, run, data.markers.shape[1]))
    times = run.columns["time"][0] + np.append(0, np.trim_zeros(data.steps[rows].ravel())).cumsum()
    tables = (np.vstack(part[rows])[: len(times)] for part in (found.columns, found.misfit))
    model, left = (units * pandas.DataFrame(own, times, units.index) for own in tables)
    noise = (units * noise_of(found.misfit[rows])).loc[lambda own: own < np.inf]
    rate = run.frequency or (data.rate * found.nodes[:-1, len(axes.unit) + 1])[rows][0]
    left = left[noise.index]
    return Match(run, float(rate), model, left, noise, (left / noise).apply(_persistence))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Columnar):
    """The parameters that fit some recordings best. Its `columns` are `fit.csv`.

    Attributes:
        matches: for each recording, its `frequency`, `model`, `residuals` and `noise`.
        converged: whether the last step was short beside the standard errors.
    """

    matches: list[Match]
    converged: bool
    _axes: Unknowns
    _node: np.ndarray
    _scatter: np.ndarray

    @property
    def values(self) -> dict[str, float]:
        """The fitted value of each parameter."""
        return {name: float(value) for name, value in self._axes.parameters(self._node).items()}

    @property
    def mechanism(self) -> Mechanism:
        """The mechanism with those values."""
        return self._axes.mechanism.with_parameters(self.values)

    @property
    def widening(self) -> float:
        """By which the errors are multiplied. It is one unless a residual is more than noise."""
        return float(max(own.persistence.max() for own in self.matches)) ** 0.5

    def _principal(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard errors of independent combinations of the coordinates, and those as rows."""
        _, spreads, directions = np.linalg.svd(self._scatter)
        return self.widening * spreads, directions

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each value. It is infinite if the data cannot tell that value."""
        sizes = np.where(self._axes.sizes > 0, self._axes.sizes, [*self.values.values()])
        errors = self.widening * sizes * np.linalg.norm(self._scatter, axis=0)
        found = dict(zip(self.values, errors.tolist(), strict=True))
        return found | {name: np.inf for own in self.untold for name in own}

    @property
    def untold(self) -> list[dict[str, float]]:
        """The changes that the data cannot tell, each as the shares by which values move in it."""
        spreads, directions = self._principal()
        shares = (own / own[abs(own).argmax()] for own in directions[spreads > _UNTOLD])
        named = (zip(self.values, own.round(2).tolist(), strict=True) for own in shares)
        return [{name: share for name, share in own if abs(share) > 0.1} for own in named]

    @property
    def columns(self) -> Columns:
        """Each `parameter`, with its `value` and its standard `error`."""
        lists = dict(parameter=self.values, value=self.values.values(), error=self.errors.values())
        return {name: np.array([*own]) for name, own in lists.items()}

    @builds.job(small=True)
    def predict(self, frequencies: Any = None) -> pandas.DataFrame:
        """The speed of the gait that a run from rest settles on, with the fit's uncertainty.

        Args:
            frequencies: of the motors. By default, from half to twice those that were recorded.

        Returns:
            A table by rising `frequency`, of the `speed` over the ground and its standard `error`.
            They are NaN where that run does not settle. Record next where the error is the
            largest share of the speed.
        """
        recorded = [own.frequency for own in self.matches]
        usual = np.geomspace(min(recorded) / 2, 2 * max(recorded), 7)
        frequencies = usual if frequencies is None else frequencies
        rates = np.unique(checked_frequencies(self.mechanism, frequencies))

        def speeds(step: Any) -> np.ndarray:
            robot = self._axes.mechanism.with_parameters(self._axes.parameters(self._node + step))
            runs = runs_from_rest(model_for(robot, rates), rates, _LONGEST)
            return np.array([_speed(robot, own) if own.periods else np.nan for own in runs])

        (spreads, directions), speed = self._principal(), speeds(0.0)
        steps = spreads.clip(*_NEARBY)
        slopes = (np.array([*map(speeds, steps[:, None] * directions)]) - speed).T / steps
        errors = np.linalg.norm(slopes * spreads, axis=1)
        return pandas.DataFrame({"frequency": rates, "speed": speed, "error": errors})

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        rows = [[name, self.values[name], f"{error:.2g}"] for name, error in self.errors.items()]
        verdict = "" if self.converged else ": NOT converged, so try more starts or better values"
        return f"Fitted values, with standard errors{verdict}", list(self.columns), rows

    def _notes(self) -> str:
        lines = []
        for own in self.untold:
            together = f" apart: they may change together, by shares of {[*own.values()]}"
            lines.append(f"The data cannot tell {', '.join(own)}{together * (len(own) > 1)}.")
        for run, frequency, _, _, noise, persistence in self.matches:
            left = ", ".join(f"{name} {size:.2g}" for name, size in noise.items())
            lines.append(f"{run.name}, at frequency {frequency:.6g}, leaves residuals of {left}.")
            if wrong := ", ".join(noise.index[persistence > 1]):
                lines.append(f"  That is more than noise in {wrong}.")
        verdict = (
            "The model is wrong or lacks a parameter, or the recording was smoothed. The errors "
            f"are widened {self.widening:.2g} times, and do not cover what the model lacks."
        )
        return "\n".join([*lines, verdict if self.widening > 1 else "They look like noise."])
