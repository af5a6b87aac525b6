"""Special points on a curve of cycles: found by a change of sign, and located by Brent's method.

Multipliers that move along the unit circle, as an undamped mode's do, leave it where two meet.
Their modulus has no change of sign to find, so those points are located by bisection.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..orbits.floquet.analysis import Spectrum
from ..orbits.orbit import Orbit
from ..orbits.refinement import TOLERANCE
from .bracket import Bracket, Lost, ParameterCurve

_BISECTIONS = 24
_ISOLATING = 10  # bisections, after which a bracket holds one special point
_HALVINGS = 5  # of a step in which the multipliers move too far
_FAR = 0.4
_REPEATED = 1e-6  # multipliers whose angles are closer are held together by a symmetry
_REAL = 1e-7  # a multiplier whose angle has a smaller sine is real
_FLAT = 1e-7  # a curve whose tangent has less of the parameter is neither rising nor falling

NEAR = 2
"""The steps within which a multiplier's passage through +1 belongs to a fold."""


class Passage(NamedTuple):
    """Where multipliers leave the unit disc.

    Attributes:
        place, error: as for a special point.
        through: the multiplier there, 1 or -1, or 0 if it is complex.
        leavers: how many leave together.
        collision: whether as many go inward, so that they came from on the circle.
    """

    orbit: Orbit
    place: float
    error: float
    through: float
    leavers: int
    collision: bool = False


def _bisected(bracket: Bracket, k: int) -> Iterator[tuple[float, float]]:
    """Ever closer places with the k-th largest multiplier not outside the circle, and outside."""
    inner, outer = sorted(bracket.ends, key=lambda end: bracket.at(end).spectrum.sides[k])
    for _ in range(_BISECTIONS):
        yield inner, outer
        for part in (0.5, 0.25):  # A solve fails if it falls on a branch point.
            with contextlib.suppress(Lost):
                outside = bracket.at(middle := inner + part * (outer - inner)).spectrum.sides[k] > 0
                inner, outer = (inner, middle) if outside else (middle, outer)
                break
        else:
            return


def _discriminant(spectrum: Spectrum, k: int, angle: float) -> float:
    """Half the difference of the two logarithms that meet at `angle`, squared. It is smooth."""
    if spectrum.sides[k] > 0:
        return spectrum.logarithms[k].real ** 2
    around = (spectrum.logarithms.imag[spectrum.neutral] - angle) % (2 * np.pi)
    return -((np.pi - np.ptp(around) / 2) ** 2) if len(around) else 0.0


def _growth(spectrum: Spectrum, k: int) -> float:
    """The k-th largest log modulus, passing over the multipliers that stay on the circle."""
    return next(iter(spectrum.logarithms.real[k:][~spectrum.neutral[k:]]), 0.0)


def leaving(bracket: Bracket, k: int) -> Passage | None:
    """Where the k-th largest multiplier gets outside the circle, while others may lie on it.

    None if its growth only drifts out of the noise. The point is interpolated in a short bracket,
    because Newton's method is singular at a branch point.
    """
    brackets = _bisected(bracket, k)
    *_, (inner, outer) = itertools.islice(brackets, _ISOLATING)
    before, after = (bracket.at(place).spectrum for place in (inner, outer))
    inward, outward = (int((after.sides == s).sum() - (before.sides == s).sum()) for s in (-1, 1))
    logarithm, noise = after.logarithms[k], 3 * after.errors[k]
    if inward == 0 and logarithm.real < 2 * noise:
        return None

    def test(place: float) -> float:
        own = bracket.at(place).spectrum
        if inward > 0:
            return _discriminant(own, k, logarithm.imag)
        return _growth(own, k) if inward else own.logarithms[k].real

    def zero(inner: float, outer: float) -> float:
        return inner + (outer - inner) * np.clip(test(inner) / (test(inner) - test(outer)), 0, 1)

    place, miss = zero(inner, outer), abs(outer - inner)
    for closer in brackets:
        place, miss = zero(*closer), abs(zero(*closer) - place)
        if miss < 1e-9:
            break
    through = np.sign(np.cos(logarithm.imag)) if abs(np.sin(logarithm.imag)) <= noise else 0
    return Passage(bracket.guess(place), place, miss * bracket.width, through, outward, inward > 0)


def _halved(path: ParameterCurve, left: Orbit, right: Orbit, times: int) -> Iterator[Orbit]:
    """The orbits after `left` up to `right`, so close that no multiplier moves far between."""
    logarithms = np.array([left.spectrum.logarithms, right.spectrum.logarithms])
    positions = np.sort(np.cos(logarithms.imag) / np.cosh(logarithms.real.clip(-50, 50)))
    if times and np.ptp(positions, axis=0).max() > _FAR:
        with contextlib.suppress(Lost):
            middle = Bracket(path, [left, right], 0, 1).at(0.5)
            yield from _halved(path, left, middle, times - 1)
            yield from _halved(path, middle, right, times - 1)
            return
    yield right


def _separations(orbit: Orbit) -> np.ndarray:
    """The angles between successive multipliers on the upper half circle, from +1 to -1."""
    angles = np.angle(np.exp(1j * orbit.spectrum.logarithms.imag[orbit.spectrum.neutral]))
    return np.diff([0.0, *np.sort(angles[angles > 0]), np.pi])


def _near_misses(orbits: list[Orbit]) -> Iterator[tuple[int, int, int]]:
    """Each (first, last, n) for which the n-th separation has a minimum between those orbits."""
    separations = [_separations(orbit) for orbit in orbits]
    for _, group in itertools.groupby(range(len(orbits)), lambda i: len(separations[i])):
        run = list(group)
        for n, angles in enumerate(np.transpose([separations[i] for i in run])):
            for i, angle in enumerate(angles):
                first, last = max(i - 1, 0), min(i + 1, len(run) - 1)
                # Two multipliers that meet within a step are no farther apart than they move.
                reach = 2 * np.ptp(angles[max(i - 2, 0) : i + 3])
                if _REPEATED < angle == angles[first : last + 1].min() < reach:
                    yield run[first], run[last], n


def _window(bracket: Bracket, n: int) -> dict[float, Orbit]:
    """An orbit at which the n-th separation has closed and its multipliers have left, if any."""
    count = len(_separations(bracket.at(bracket.ends[0])))

    def squared(orbit: Orbit) -> float:
        return angles[n] ** 2 if len(angles := _separations(orbit)) == count else -1.0

    return {
        place: orbit
        for place, orbit in bracket.dip(squared, 1e-6, 20).items()
        if len(_separations(orbit)) < count and (orbit.spectrum.sides > 0).any()
    }


def with_collisions(path: ParameterCurve, orbits: list[Orbit]) -> list[Orbit]:
    """`orbits`, with one more wherever multipliers leave the circle and return between two."""
    if not any(orbit.spectrum.neutral.any() for orbit in orbits):
        return orbits
    steps = (_halved(path, *ends, _HALVINGS) for ends in itertools.pairwise(orbits))
    orbits = [orbits[0], *itertools.chain.from_iterable(steps)]
    found = {float(i): orbit for i, orbit in enumerate(orbits)}
    for first, last, n in _near_misses(orbits):
        found |= _window(Bracket(path, orbits, first, last), n)
    return [found[place] for place in sorted(found)]


class Special(NamedTuple):
    """A special point.

    Attributes:
        kind: `fold`, `branch-point`, `period-doubling`, `torus`, or `energy-fold`, where a
            multiplier passes +1 because a conserved quantity turns back.
        place: its position among the orbits searched, as a fractional index.
        error: an estimate of the error in its parameter.
        flip: whether the critical multiplier is -1 over the span of the grid.
        multiple: whether several multipliers, or pairs, are critical at once, as under a symmetry.
    """

    kind: str
    orbit: Orbit
    place: float
    error: float
    flip: bool = False
    multiple: bool = False


def sign_changes(values: np.ndarray, noise: np.ndarray | float) -> Iterator[tuple[int, int]]:
    """Each pair of indices between which `values` change sign, skipping those within `noise`."""
    decided = np.flatnonzero(np.abs(values) > noise).tolist()
    return ((i, j) for i, j in itertools.pairwise(decided) if values[i] * values[j] < 0)


def with_tongues(path: ParameterCurve, orbits: list[Orbit]) -> list[Orbit]:
    """`orbits`, with one more inside each narrow instability that lies between two of them.

    A pair of multipliers that turns through -1 may leave the unit circle for much less than a step.
    So may one that moves along the circle, wherever it meets another.
    """
    orbits = with_collisions(path, orbits)
    tests = np.array([orbit.spectrum.characteristic(-1) for orbit in orbits])
    found = {float(i): orbit for i, orbit in enumerate(orbits)}
    for i, sign in enumerate(np.sign(tests)):
        first, last = max(i - 1, 0), min(i + 1, len(tests) - 1)
        around = tests[first : last + 1] * sign

        def depth(orbit: Orbit, sign: float = sign) -> float:
            return orbit.spectrum.characteristic(-1) * sign

        if 0 < around.min() == abs(tests[i]) < around.max() / 2:
            found |= Bracket(path, orbits, first, last).dip(depth, 1e-5, 12)
    return [found[place] for place in sorted(found)]


def _crosses_another(first: Orbit, second: Orbit) -> bool:
    size = max(first.size, second.size)
    return first.resized(size).orientation() != second.resized(size).orientation()


def _turning_points(path: ParameterCurve, orbits: list[Orbit]) -> Iterator[Special]:
    def slope(orbit: Orbit) -> float:
        return orbit.tangent[path.index]

    for i, j in sign_changes(np.array([slope(orbit) for orbit in orbits]), _FLAT):
        orbit, place = Bracket(path, orbits, i, j).zero(slope)
        # The side branch of a pitchfork turns back too, where it meets the main one.
        kind = "branch-point" if _crosses_another(orbits[i], orbits[j]) else "fold"
        rise = abs(orbits[i].point[path.index] - orbit.point[path.index])
        yield Special(kind, orbit, place, rise * (slope(orbit) / slope(orbits[i])) ** 2)


def _passage(bracket: Bracket, k: int) -> Passage:
    """Where the k-th largest multiplier goes from one side of the unit circle to the other."""

    def growth(orbit: Orbit) -> float:
        return orbit.spectrum.logarithms[k].real

    orbit, place = bracket.zero(growth)
    first, last = map(bracket.at, bracket.ends)
    miss = max(abs(growth(orbit)), orbit.spectrum.errors[k])
    angle = orbit.spectrum.logarithms[k].imag
    real = abs(np.sin(angle)) <= _REAL
    error = miss * bracket.width / abs(growth(last) - growth(first))
    return Passage(orbit, place, error, np.sign(np.cos(angle)) if real else 0, 1 if real else 2)


def _exits(path: ParameterCurve, orbits: list[Orbit], turns: list[Special]) -> Iterator[Special]:
    """Where a multiplier leaves the unit disc. The k-th largest modulus is continuous."""
    sides = np.array([orbit.spectrum.sides for orbit in orbits])
    neutral = np.array([orbit.spectrum.neutral for orbit in orbits])
    paired = set()
    for k in range(sides.shape[1]):
        for i, j in sign_changes(np.where(neutral[:, k], -1, sides[:, k]), 0):
            if any((k, step) in paired for step in range(i, j)):
                continue
            turning = any(i - NEAR <= turn.place <= j + NEAR for turn in turns)
            if neutral[[i, j]].any():
                found = leaving(Bracket(path, orbits, i, j), k)
            else:
                angles = np.array([orbits[end].spectrum.logarithms[k].imag for end in (i, j)])
                of_fold = turning and np.abs(angles).max() < _REAL
                found = None if of_fold else _passage(Bracket(path, orbits, i, j), k)
            if found is None:
                continue
            orbit, place, error, through, count, collision = found
            paired |= {(k + other, min(int(place), j - 1)) for other in range(1, count)}
            problem, multiple = orbit.problem, count > 1
            if through == 0:
                yield Special("torus", orbit, place, error, multiple=count > 2)
            elif through < 0:
                kind = "branch-point" if problem.grid.signs else "period-doubling"
                yield Special(kind, orbit, place, error, flip=True, multiple=multiple)
            elif turning and not collision:
                continue
            elif multiple or _crosses_another(orbits[i], orbits[j]):
                yield Special("branch-point", orbit, place, error, multiple=multiple)
            elif not turning:
                trivial = problem.autonomous and problem.trivial_multipliers(len(problem.unknowns))
                yield Special("energy-fold" if trivial > 1 else "branch-point", orbit, place, error)


def _swaps(path: ParameterCurve, orbits: list[Orbit], turns: list[Special]) -> Iterator[Special]:
    """Where one multiplier passes +1 as another passes -1 the other way, so no modulus crosses."""
    for i, pair in enumerate(itertools.pairwise(orbit.spectrum for orbit in orbits)):
        both = all(pair[0].characteristic(at) * pair[1].characteristic(at) < 0 for at in (1, -1))
        if both and (pair[0].sides * pair[1].sides > 0).all():
            bracket, turning = Bracket(path, orbits, i, i + 1), {int(t.place) for t in turns}
            flip = "branch-point" if orbits[i].problem.grid.signs else "period-doubling"
            for at, kind in [(-1, flip), (1, "branch-point")][: 2 - (i in turning)]:
                found = bracket.zero(lambda own, at=at: own.spectrum.characteristic(at))  # type: ignore[misc]
                yield Special(kind, *found, 1e-8 * bracket.width, flip=at < 0)


def special_points(path: ParameterCurve, orbits: list[Orbit]) -> list[Special]:
    """Every special point between successive `orbits` of `path`, in order.

    Two passages of one multiplier between the same two orbits cancel: see `with_tongues`.
    """
    if len(orbits) < 2:
        return []
    turns = list(_turning_points(path, orbits))
    found = [*turns, *_exits(path, orbits, turns), *_swaps(path, orbits, turns)]
    found.sort(key=lambda special: special.place)
    return [special._replace(error=max(special.error, TOLERANCE)) for special in found]
