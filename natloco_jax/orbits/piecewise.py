"""A closed trajectory that jumps between smooth phases, as a walker's does when a foot lands."""

from typing import Any

import equinox as eqx
import numpy as np
from numpy.polynomial import chebyshev

from .._runtime.arrays import as_real, namespace
from ..errors import InputError
from .cycle import Cycle


def interpolation_weights(count: int, places: Any, derivative: int = 0) -> Any:
    """The matrix from `count` Chebyshev points to a derivative at `places` in [-1, 1]."""
    fit = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))
    return chebyshev.chebval(places[..., None], chebyshev.chebder(fit, derivative), tensor=False)


class PiecewiseCycle(Cycle):
    """A `Cycle` whose `states` are equally many Chebyshev points of each phase, joined in a series.

    Both ends of a phase are among them, so the time of a jump has two rows. `at` gives the state
    after the jump. The `durations` of the phases add up to the period.
    """

    durations: Any = eqx.field(converter=as_real, kw_only=True)

    def __check_init__(self) -> None:
        phases, rows = self.durations.size, len(self.states)
        if self.durations.ndim != 1 or not phases or rows % phases or rows < 2 * phases:
            raise InputError(
                f"{rows} states do not fit durations of shape {self.durations.shape}: "
                "give equally many, at least two, for each phase"
            )

    @classmethod
    def of(cls, phases: Any, durations: Any) -> "PiecewiseCycle":
        """The cycle whose `phases` have a block of states each."""
        return cls(phases.reshape(-1, phases.shape[-1]), durations.sum(), durations=durations)

    @property
    def _phases(self) -> Any:
        return self.states.reshape(len(self.durations), -1, self.states.shape[1])

    @property
    def times(self) -> Any:
        before_end = (1 - chebyshev.chebpts2(self._phases.shape[1])) / 2
        return (self.durations.cumsum()[:, None] - self.durations[:, None] * before_end).ravel()

    def at(self, times: Any, derivative: int = 0) -> Any:
        xp, ends = namespace(times, self), self.durations.cumsum()
        times = as_real(times) % self.period
        phase = xp.searchsorted(ends[:-1], times, side="right")
        half = xp.asarray(self.durations)[phase] / 2
        places = 1 + (times - xp.asarray(ends)[phase]) / half
        weights = interpolation_weights(self._phases.shape[1], places, derivative)
        values = xp.einsum("...k,...ks->...s", weights, xp.asarray(self._phases)[phase])
        return values / half[..., None] ** derivative

    def resample(self, samples: int) -> "PiecewiseCycle":
        """The same cycle on about so many `samples`, which the phases share equally."""
        places = chebyshev.chebpts2(max(2, samples // len(self.durations)))
        states = interpolation_weights(self._phases.shape[1], places) @ self._phases
        return self.of(states, self.durations)
