"""Backbones through cycles that no linear mode led to, such as a free run's or a user's guess."""

from collections.abc import Sequence

import numpy as np

from ...mechanics.model import Model
from ...orbits.branches import Run, join, trace_runs
from ...orbits.cycle import Cycle
from ...orbits.orbit import Orbit
from ..conditions import mode_weights
from .backbones import Probe, Search
from .family_curves import WEIGHTS
from .search_problem import AMPLITUDE, PACE, features, orbit_of, repinned
from .searches import finish

_SAMPLES = 64
_HARMONICS = 20
_SLACK = 0.05  # A rough cycle that is this near to half-wave symmetry is taken to have it.
_SAME = 0.03  # in `features`, between a rough cycle and a backbone


def rough_orbit(model: Model, cycle: Cycle, speed: float | None = None) -> tuple[int, Orbit]:
    """The mode with most of a rough `cycle`'s first harmonic, and the cycle, smoothed, as a guess.

    The guess is forward, at the cycle's own mean speed unless a `speed` is given.
    """
    n, spectrum = model.mechanism.joints, np.fft.rfft(cycle.states, axis=0)[: _HARMONICS + 1]
    states = np.fft.irfft(spectrum, _SAMPLES, axis=0) * _SAMPLES / len(cycle.states)
    own = float(states[:, n].mean())
    speed = own if speed is None else speed
    states[:, n] += speed - own
    heights = [abs(spectrum[1, :n] @ mode_weights(model, mode + 1)) for mode in range(n)]
    mode = int(np.argmax(heights)) + 1
    return mode, orbit_of(model, Cycle(states, cycle.period), mode, speed, _SLACK)


def search_through(guesses: Sequence[tuple[int, Orbit]], max_angle: float) -> list[Search]:
    """Search the backbone through each guess of a mode, both ways, at the guess's own speed.

    With its amplitude held, and the thrust set free, a cycle is found from far away. With the
    thrust held at zero it is not, since the exchange selects the amplitude only weakly.
    """
    searches, runs = [], []
    for mode, guess in guesses:
        model, pace = guess.problem.model, float(guess.point[PACE])
        search = Search(Probe(model, mode, ()), float(model.speed_at(pace)), max_angle)
        problem = repinned(guess.problem, "pace", pace)
        runs += search.run(problem, guess.point, problem.axis("amplitude")).both_ways()
        searches.append(search)
    traced = trace_runs(runs)
    for search, down in zip(searches, traced[::2], strict=True):
        search.narrowest = down.stop
    finish(list(zip(searches, map(join, traced[::2], traced[1::2]), strict=True)))
    return searches


def at_speeds(search: Search, speeds: Sequence[float]) -> list[tuple[int, Orbit]]:
    """Guesses on the backbone of `search` at other `speeds`, from the middle of its amplitudes."""
    branch, model = search.stretches[0], search.probe.model
    heights, paces = branch.curve.points[:, AMPLITUDE], model.pace(np.asarray(speeds))
    start = branch.curve.points[np.abs(heights - (heights.min() + heights.max()) / 2).argmin()]
    problem = repinned(branch.problem, "amplitude", start[AMPLITUDE])
    bounds = min(paces.min(), start[PACE]) - 1e-6, max(paces.max(), start[PACE]) + 1e-6
    run = Run(problem, start, problem.axis("pace"), WEIGHTS, "pace", bounds, max_points=128)
    whole = join(*trace_runs(run.both_ways()))
    return [(search.probe.mode, o) for pace in paces for o in whole.orbits_at(PACE, pace)[:1]]


def _nearest(search: Search, sought: np.ndarray) -> np.ndarray:
    """The `features` on the backbone of `search` that are nearest to those `sought`."""
    places = [
        features(Orbit(s.problem, s.curve.points)) for s in search.stretches if len(s.curve) > 1
    ]
    if not places:
        return np.full(len(sought), np.inf)
    first, last = [own[:-1] for own in places], [own[1:] for own in places]
    return _on_segments(np.concatenate(first), np.concatenate(last), sought)


def _on_segments(first: np.ndarray, last: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """The point nearest to `sought` on the segments from the rows of `first` to those of `last`."""
    chords = last - first
    parts = ((sought - first) * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
    points = first + parts.clip(0, 1)[:, None] * chords
    return points[((points - sought) ** 2).sum(axis=1).argmin()]


def lies_on(line: Sequence[Search], guess: Orbit) -> bool:
    """Whether `guess` is on one mode's backbone, which was searched at the speeds of `line`."""
    sought, speed = features(guess), guess.problem.model.speed_at(guess.point[PACE])
    line = sorted(line, key=lambda search: search.speed)
    above = int(np.searchsorted([search.speed for search in line], speed))
    slower, faster = (
        _nearest(line[np.clip(i, 0, len(line) - 1)], sought) for i in (above - 1, above)
    )
    if not np.isfinite(slower + faster).all():
        return False
    return bool(np.abs(_on_segments(slower[None], faster[None], sought) - sought).max() < _SAME)


def nearest_gait(model: Model, cycle: Cycle, speed: float) -> Orbit | None:
    """The gait at a `speed` that is most like a rough `cycle`, on its backbone. It is forward."""
    mode, guess = rough_orbit(model, cycle, speed)
    (search,) = search_through([(mode, guess)], 2 * float(guess.problem.swing(guess.point)))
    distances = [np.abs(features(seed) - features(guess)).max() for seed in search.seeds]
    return search.seeds[int(np.argmin(distances))] if distances else None
