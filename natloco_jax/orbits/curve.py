"""A computed curve of solutions: interpolation along it, its crossings and its folds."""

import dataclasses
import functools
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from .._runtime.arrays import namespace


def cubic(left: Any, right: Any, first: Any, last: Any, s: Any) -> tuple[Any, Any]:
    """The value and slope at `s` of the cubic on [0, 1] with these ends, and these slopes there."""
    chord = right - left
    first, last = first - chord, last - chord
    value = left + s * chord + s * (1 - s) * ((1 - s) * first - s * last)
    return value, chord + (1 - s) * (1 - 3 * s) * first - s * (2 - 3 * s) * last


@dataclasses.dataclass(frozen=True)
class Curve:
    """Points and unit tangents in order, joined by cubics in arclength under `metric`.

    `arclength` and `at` also work inside a compiled program.
    """

    points: np.ndarray
    tangents: np.ndarray
    metric: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    @functools.cached_property
    def arclength(self) -> np.ndarray:
        """The distance of each point from the first."""
        xp = namespace(self.points)
        chords = xp.sqrt(xp.diff(self.points, axis=0) ** 2 @ self.metric)
        bends = xp.diff(self.tangents, axis=0) ** 2 @ self.metric
        return xp.append(0.0, xp.cumsum(xp.maximum(chords * (1 + bends / 24), 1e-14)))

    def at(self, arclength: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The points and tangents at any `arclength`."""
        knots, xp = self.arclength, namespace(self.points)
        left = xp.clip(xp.searchsorted(knots, arclength) - 1, 0, len(self) - 2)
        width = (knots[left + 1] - knots[left])[..., None]
        s = (arclength - knots[left])[..., None] / width
        first, last = width * self.tangents[left], width * self.tangents[left + 1]
        points, slopes = cubic(self.points[left], self.points[left + 1], first, last, s)
        return points, slopes / width

    def spline(self, index: int) -> CubicHermiteSpline:
        """One unknown as a function of arclength."""
        values, slopes = self.points[:, index], self.tangents[:, index]
        return CubicHermiteSpline(self.arclength, values, slopes, extrapolate=False)

    def crossings(self, index: int, value: float) -> np.ndarray:
        """Each arclength at which the unknown at `index` equals `value`."""
        if len(self) < 2:
            return np.zeros(0)
        found = np.sort(self.spline(index).solve(value))
        found = found[np.isfinite(found)]
        return found[np.diff(found, prepend=-np.inf) > 1e-9]

    def all_crossings(self, index: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`crossings` for many `values` at once: each one's number, and its arclength."""
        spline, turns = self.spline(index), self.spline(index).derivative().roots()
        knots = np.union1d(self.arclength, turns[np.isfinite(turns)])
        above = spline(knots)[:, None] > values
        steps, numbers = np.nonzero(above[:-1] != above[1:])
        low, high = knots[steps], knots[steps + 1]
        for _ in range(36):
            middle = (low + high) / 2
            same = (spline(middle) > values[numbers]) == above[steps, numbers]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return numbers, (low + high) / 2

    def folds(self, index: int) -> np.ndarray:
        """Each arclength at which the unknown at `index` turns back."""
        slopes = self.tangents[:, index]
        if len(self) < 2 or np.all(slopes > 0) or np.all(slopes < 0):
            return np.zeros(0)
        turns = self.spline(index).derivative().roots()
        brackets = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
        middles = (self.arclength[brackets] + self.arclength[brackets + 1]) / 2
        return np.array([turns[np.nanargmin(np.abs(turns - middle))] for middle in middles])
