"""Exact solutions along a traced curve, and the search among them for a test's zero or its dip."""

import bisect
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..orbits.branches import Run
from ..orbits.curve import Curve
from ..orbits.orbit import Orbit
from ..orbits.refinement import held_at, refine

Test = Callable[[Orbit], float]

_STALE = 1e-7  # after a longer correction, the tangent needs a Jacobian at the solution itself


class Lost(Exception):
    """A solve failed inside a bracket."""


@dataclasses.dataclass(frozen=True, eq=False)
class ParameterCurve:
    """A traced `curve` of `problem`, whose parameter is the unknown at `index` < 0."""

    problem: Any
    curve: Curve
    index: int

    def metric(self, size: int) -> np.ndarray:
        """The curve's metric, on `size` nodes."""
        nodes, scalars = self.problem.split(self.curve.metric)
        return self.problem.join(np.tile(nodes.sum(axis=0) / size, (size, 1)), scalars)

    def guess(self, arclength: float) -> Orbit:
        """The curve's own point and tangent at an `arclength`."""
        return Orbit(self.problem, *self.curve.at(np.asarray(arclength)))

    def land(self, guess: Orbit, value: float | None = None) -> Orbit | None:
        """The solution abreast of `guess`, or at this `value` of the parameter."""
        run = Run(guess.problem, guess.point, self.metric(guess.size) * guess.tangent)
        (found,) = refine([run if value is None else held_at(guess, self.index, value)])
        if found is None:
            return None
        unit = found.tangent / np.sqrt(found.tangent**2 @ self.metric(found.size))
        return Orbit(found.problem, found.point, unit)


class Bracket:
    """The solutions between two orbits, by fractional index. Each is guessed from the nearest.

    Attributes:
        ends: the indices of those two.
        width: the difference of their parameters.
    """

    def __init__(self, path: ParameterCurve, orbits: list[Orbit], first: int, last: int) -> None:
        self._path, self.ends = path, (float(first), float(last))
        self._known = {float(i): orbits[i] for i in range(first, last + 1)}
        self.width = abs(orbits[last].point[path.index] - orbits[first].point[path.index])

    def guess(self, place: float) -> Orbit:
        """The interpolant of the nearest solutions on each side."""
        if place in self._known:
            return self._known[place]
        places = sorted(self._known)
        low, high = places[(i := bisect.bisect(places, place)) - 1], places[i]
        size = max(self._known[low].size, self._known[high].size)
        left, right = self._known[low].resized(size), self._known[high].resized(size)
        points = np.stack([left.point, right.point])
        curve = Curve(points, np.stack([left.tangent, right.tangent]), self._path.metric(size))
        point = curve.at((place - low) / (high - low) * curve.arclength[1])[0]
        # The chord stays sound beside a branch point, where tangents do not.
        chord = right.point - left.point
        return Orbit(left.problem, point, chord / np.sqrt(chord**2 @ curve.metric + 1e-300))

    def at(self, place: float) -> Orbit:
        """The solution itself. Raises `Lost` if it cannot be found."""
        if place not in self._known:
            guess = self.guess(place)
            if (found := self._path.land(guess)) is None:
                raise Lost
            if found.size == guess.size and np.abs(found.point - guess.point).max() > _STALE:
                found = self._path.land(dataclasses.replace(guess, point=found.point)) or found
            self._known[place] = found
        return self._known[place]

    def zero(self, test: Test) -> tuple[Orbit, float]:
        """The solution nearest to the zero of `test`, by Brent's method, and its place."""
        values: dict[float, float] = {}
        first, last = self.ends

        def value(place: float) -> float:
            # A solve fails if it falls on a branch point itself, which a secant may hit exactly.
            for beside in (place, min(place + 2e-9, last), min(place + 1e-6, last)):
                with contextlib.suppress(Lost):
                    if np.isfinite(found := test(self.at(beside))):
                        return values.setdefault(beside, found)
            raise Lost

        # If a solve fails, the nearest one so far stands, and its miss enters the event's error.
        with contextlib.suppress(Lost):
            if value(first) * value(last) < 0:  # Otherwise the zero is on an end.
                brentq(value, first, last, xtol=1e-8, maxiter=30, disp=False)
        best = min(values, key=lambda place: abs(values[place]))
        return self.at(best), best

    def dip(self, test: Test, tolerance: float, steps: int) -> dict[float, Orbit]:
        """Descend towards the least `test`, and give any solution met at which it is negative."""

        def value(place: float) -> float:
            if not (found := test(self.at(place))) >= 0:
                raise Lost
            return found

        options = {"xatol": tolerance, "maxiter": steps}
        with contextlib.suppress(Lost):
            minimize_scalar(value, bounds=self.ends, method="bounded", options=options)
        return {place: orbit for place, orbit in self._known.items() if test(orbit) < 0}
