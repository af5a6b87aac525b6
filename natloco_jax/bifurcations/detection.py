"""Special points on a curve of cycles: found by a change of sign, and located by Brent's method."""

import bisect
import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

from ..orbits.curve import Curve
from .path import TOLERANCE, Path, Station

_REAL = 1e-7  # a multiplier whose angle has a smaller sine is real
_FLAT = 1e-7  # a curve whose tangent has less of the parameter is neither rising nor falling
_STALE = 1e-7  # after a longer correction, the tangent needs a Jacobian at the solution itself
_NEAR = 2  # steps within which a multiplier's passage through +1 belongs to a fold


class Special(NamedTuple):
    """A special point.

    Attributes:
        kind: `fold`, `branch-point`, `period-doubling`, `torus`, or `energy-fold`, where a
            multiplier passes +1 because a conserved quantity turns back.
        place: its position among the stations searched, as a fractional index.
        error: an estimate of the error in its parameter.
        flip: whether the critical multiplier is -1 over the span of the grid.
    """

    kind: str
    station: Station
    place: float
    error: float
    flip: bool = False


class _Lost(Exception):
    """A solve failed inside a bracket."""


def sign_changes(values: np.ndarray, noise: np.ndarray | float) -> Iterator[tuple[int, int]]:
    """Each pair of indices between which `values` change sign, skipping those within `noise`."""
    decided = np.flatnonzero(np.abs(values) > noise).tolist()
    return ((i, j) for i, j in itertools.pairwise(decided) if values[i] * values[j] < 0)


def _between(path: Path, left: Station, right: Station, part: float) -> Station:
    size = max(left.size, right.size)
    left, right = left.resized(size), right.resized(size)
    points, tangents = np.stack([left.point, right.point]), np.stack([left.tangent, right.tangent])
    curve = Curve(points, tangents, path.metric(size))
    guess = curve.at(part * curve.arclength[1])[0]
    # The chord stays sound beside a branch point, where tangents do not.
    chord = points[1] - points[0]
    return Station(left.problem, guess, chord / np.sqrt(chord**2 @ curve.metric + 1e-300))


class _Bracket:
    """The solutions between two stations, by fractional index. Each is guessed from the nearest."""

    def __init__(self, path: Path, stations: Sequence[Station], first: int, last: int) -> None:
        self._path = path
        self.known = {float(i): stations[i] for i in range(first, last + 1)}

    def at(self, place: float) -> Station:
        if place not in self.known:
            places = sorted(self.known)
            left, right = places[(i := bisect.bisect(places, place)) - 1], places[i]
            part = (place - left) / (right - left)
            guess = _between(self._path, self.known[left], self.known[right], part)
            if (found := self._path.land(guess)) is None:
                raise _Lost
            if found.size == guess.size and np.abs(found.point - guess.point).max() > _STALE:
                found = self._path.land(dataclasses.replace(guess, point=found.point)) or found
            self.known[place] = found
        return self.known[place]


def _locate(
    path: Path, stations: Sequence[Station], ends: tuple[int, int], test: Callable[[Station], float]
) -> tuple[Station, float]:
    """The station nearest the zero of `test` between two `ends`, and its place."""
    bracket = _Bracket(path, stations, *ends)
    values: dict[float, float] = {}

    def value(place: float) -> float:
        if not np.isfinite(found := test(bracket.at(place))):
            raise _Lost
        return values.setdefault(place, found)

    with contextlib.suppress(_Lost, ValueError):  # A zero on an end may leave no change of sign.
        brentq(value, *map(float, ends), xtol=1e-8, maxiter=30, disp=False)
    best = min(values, key=lambda place: abs(values[place]))
    return bracket.at(best), best


def _flip_test(station: Station) -> float:
    """det(I + H), scaled to lie within 1. It changes sign when a multiplier passes -1."""
    logarithms = station.spectrum.logarithms
    weights = expit(logarithms.real)
    return float(np.prod(1 - weights + weights * np.exp(1j * logarithms.imag)).real)


def with_tongues(path: Path, stations: Sequence[Station]) -> list[Station]:
    """`stations`, with one more inside each flip instability that lies between two of them.

    A pair of multipliers that turns through -1 may leave the unit circle for much less than a step.
    """
    tests = np.array([_flip_test(station) for station in stations])
    found = {float(i): station for i, station in enumerate(stations)}
    for i in range(len(tests) if len(tests) > 1 else 0):
        first, last = max(i - 1, 0), min(i + 1, len(tests) - 1)
        around = tests[first : last + 1] * np.sign(tests[i])
        if not 0 < around.min() == abs(tests[i]) < around.max() / 2:
            continue
        bracket = _Bracket(path, stations, first, last)

        def depth(place: float, bracket: _Bracket = bracket, sign: float = tests[i]) -> float:
            if not (value := _flip_test(bracket.at(place)) * np.sign(sign)) > 0:
                raise _Lost
            return value

        with contextlib.suppress(_Lost):
            options = {"xatol": 1e-5, "maxiter": 12}
            minimize_scalar(depth, bounds=(first, last), method="bounded", options=options)
        found |= {p: s for p, s in bracket.known.items() if _flip_test(s) * tests[i] < 0}
    return [found[place] for place in sorted(found)]


def _crosses_another(first: Station, second: Station) -> bool:
    size = max(first.size, second.size)
    return first.resized(size).orientation() != second.resized(size).orientation()


def _turning_points(path: Path, stations: Sequence[Station]) -> Iterator[Special]:
    def slope(station: Station) -> float:
        return station.tangent[path.index]

    for i, j in sign_changes(np.array([slope(station) for station in stations]), _FLAT):
        station, place = _locate(path, stations, (i, j), slope)
        # The side branch of a pitchfork turns back too, where it meets the main one.
        kind = "branch-point" if _crosses_another(stations[i], stations[j]) else "fold"
        rise = abs(stations[i].point[path.index] - station.point[path.index])
        yield Special(kind, station, place, rise * (slope(station) / slope(stations[i])) ** 2)


def _crossings(path: Path, stations: Sequence[Station], turns: list[Special]) -> Iterator[Special]:
    """Where a multiplier leaves the unit circle. The k-th largest modulus is continuous."""
    growths = np.array([station.spectrum.logarithms.real for station in stations])
    errors = np.array([station.spectrum.errors for station in stations])
    paired = set()
    for k in range(growths.shape[1]):

        def growth(station: Station, k: int = k) -> float:
            return station.spectrum.logarithms[k].real

        for i, j in sign_changes(growths[:, k], 3 * errors[:, k]):
            if any((k, step) in paired for step in range(i, j)):
                continue
            angles = np.array([stations[end].spectrum.logarithms[k].imag for end in (i, j)])
            turning = any(i - _NEAR <= turn.place <= j + _NEAR for turn in turns)
            if turning and np.abs(angles).max() < _REAL:
                continue
            station, place = _locate(path, stations, (i, j), growth)
            angle = station.spectrum.logarithms[k].imag
            run = abs(stations[j].point[path.index] - stations[i].point[path.index])
            miss = max(abs(growth(station)), station.spectrum.errors[k])
            error = miss * run / abs(growths[j, k] - growths[i, k])
            if abs(np.sin(angle)) > _REAL:
                paired.add((k + 1, min(int(place), j - 1)))
                yield Special("torus", station, place, error)
            elif np.cos(angle) < 0:
                whole = station.problem.representation.grid.signs is None
                kind = "period-doubling" if whole else "branch-point"
                yield Special(kind, station, place, error, flip=True)
            elif not turning:
                crossed = station.invariant is None or _crosses_another(stations[i], stations[j])
                yield Special("branch-point" if crossed else "energy-fold", station, place, error)


def special_points(path: Path, stations: Sequence[Station]) -> list[Special]:
    """Every special point between successive `stations` of `path`, in order.

    Two passages of one multiplier between the same two stations cancel: see `with_tongues`.
    """
    if len(stations) < 2:
        return []
    turns = list(_turning_points(path, stations))
    found = [*turns, *_crossings(path, stations, turns)]
    return sorted(
        (special._replace(error=max(special.error, TOLERANCE)) for special in found),
        key=lambda special: special.place,
    )
