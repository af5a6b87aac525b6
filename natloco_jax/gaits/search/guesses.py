"""Rough cycles, from seeded free runs or from a user, as starts for the search of a backbone."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.interpolate import CubicSpline

from ..._runtime import builds
from ..._runtime.kernels import kernel
from ...mechanics.fields import forced_field
from ...mechanics.model import Model
from ...orbits.branches import join, trace_runs
from ...orbits.cycle import Cycle
from ...orbits.integration import Block, PerEntry, across, in_one_loop, sampled_flow
from ...orbits.orbit import Orbit
from ..forces import GaitField
from ..identity import mode_weights
from .backbones import BackboneSearch
from .family_curves import runs_in_speed
from .search_problem import AMPLITUDE, ASINH_SPEED, features, orbit_of, separation
from .searches import search_through

RUNS = 16
"""The number of runs in a batch."""

_SAMPLES = 256
_WATCHED = 8  # periods at the end of a run in which a repeat is sought
_FASTEST = 6  # the most periods of the fastest mode that count as one period of a run
_TOLERANCE = 1e-6
_REPEATS = 0.05  # the largest relative change over a period that counts as a repeat
_STILL = 0.01  # radians: a smaller swing counts as none
_WIDE = 0.3  # radians: narrower swings are near enough to linear to lie on the modes' backbones

_SMOOTHED = 64
_HARMONICS = 20
_SLACK = 0.05  # A rough cycle that is this near to half-wave symmetry is taken to have it.
_SAME = 0.03  # in `features`, between a rough cycle and a backbone


class Recurrence(NamedTuple):
    """The last period of a run, and the relative `change` of its state over that period."""

    cycle: Cycle
    change: float


@kernel
def _sampled(model: Model, start: Block, duration: PerEntry, widest: Any) -> Array:
    """Scaled states at equal times, in the shape (samples, state, runs).

    A run stands still once it is wider than `widest`, or fails.
    """
    n, rest = model.mechanism.joints, model.origin(0.0)

    def rate(x: Array, duration: Array) -> Array:
        z = jnp.stack([rest[i] + model.scale[i] * x[i] for i in range(len(x))])
        field = forced_field(model.mechanism, z, None)
        rates = [field[i] * duration / model.scale[i] for i in range(len(x))]
        going = jnp.isfinite(sum(rates)) & (sum(abs(x[i]) >= widest for i in range(n)) == 0)
        return jnp.stack([jnp.where(going, entry, 0.0) for entry in rates])

    def run(start: Block) -> Any:
        return sampled_flow(lambda _, x: across(rate, x, duration), start, _TOLERANCE, _SAMPLES)

    return in_one_loop(GaitField(model), run, start)[0]


def _starts(model: Model, speeds: np.ndarray, swings: np.ndarray) -> np.ndarray:
    """Scaled states with bent joints: half of them along one mode each, and half along all."""
    random, n = np.random.default_rng(0), model.mechanism.joints
    mix = random.normal(size=(n, RUNS)) / np.arange(1, n + 1)[:, None]
    mix[:, ::2] *= np.arange(n)[:, None] == np.arange(RUNS // 2) % n
    shapes = model.modes.shapes / model.scale[:n, None]
    shapes = shapes / (np.abs(shapes).max(axis=0) + 1e-300) @ mix
    start = np.zeros((len(model.scale), RUNS))
    start[:n] = shapes / (np.abs(shapes).max(axis=0) + 1e-300)
    start[:n] *= random.permutation(np.linspace(swings[0], swings[1], RUNS))
    start[n] = speeds[np.arange(RUNS) * len(speeds) // RUNS] / model.scale[n]
    return start


def _repeat(states: np.ndarray, joints: int) -> tuple[float, float] | None:
    """The least lag, in samples, after which the joints nearly repeat, and their change over it."""
    fine = 8
    shape = CubicSpline(np.arange(len(states)), states[:, :joints])
    shape = shape(np.arange(0, len(states) - 1, 1 / fine))
    half = len(shape) // 2
    late = shape[-half::fine]
    spread = late.var(axis=0).sum()
    if not spread > _STILL**2 / 2:
        return None
    earlier = len(shape) - half - np.arange(half)[:, None] + fine * np.arange(len(late))
    squares = sum((angle[earlier] - own) ** 2 for angle, own in zip(shape.T, late.T, strict=True))
    misfit = np.mean(squares, axis=1) / spread
    before, here, after = misfit[:-2], misfit[1:-1], misfit[2:]
    lags = np.flatnonzero((here < before) & (here <= after))
    shift = (before - after)[lags] / (2 * (before - 2 * here + after)[lags])
    changes = np.sqrt(np.maximum(here[lags] - (before - after)[lags] * shift / 4, 0.0))
    if not len(lags) or changes.min() > _REPEATS:
        return None
    first = np.flatnonzero(changes <= 3 * changes.min() + 2e-3)[0]
    return (lags[first] + 1 + shift[first]) / fine, float(changes[first])


def last_cycle(model: Model, states: np.ndarray, step: float) -> Recurrence | None:
    """The last period of scaled `states`, one time `step` apart, if they nearly repeat."""
    repeat = _repeat(states, model.mechanism.joints) if np.isfinite(states).all() else None
    if repeat is None:
        return None
    (lag, change), phases = repeat, np.linspace(0, 1, 65)
    loop = CubicSpline(np.arange(len(states)), states)(len(states) - 1 + lag * (phases - 1))
    loop = (loop - (phases[:, None] - 0.5) * (loop[-1] - loop[0]))[:-1]
    return Recurrence(Cycle(model.origin(0.0) + loop * model.scale, lag * step), change)


def _run_on(
    model: Model, start: np.ndarray, lasting: np.ndarray, widest: float
) -> tuple[np.ndarray, list[Recurrence | None]]:
    """Run for the times `lasting`, and return the last periods of each run and what they repeat."""
    n, limit = model.mechanism.joints, np.float64(widest)
    early = np.asarray(_sampled(model, start, lasting, limit))
    late = early[_SAMPLES // 2 :]
    with np.errstate(all="ignore"):
        # The ratio of the rates to the angles gives the frequency, however sparse the samples are.
        ratio = late[:, n + 1 :].var(axis=0).max(axis=0) / late[:, :n].var(axis=0).max(axis=0)
        watched = np.nan_to_num(_WATCHED * 2 * np.pi / (model.frequency * np.sqrt(ratio)))
    slowest = _WATCHED * 2 * np.pi / float(model.frequency)
    watched = np.minimum(watched, np.maximum(lasting, slowest)) * (lasting > 0)
    last = np.asarray(_sampled(model, early[-1], watched, limit)).transpose(2, 0, 1)
    return last, list(map(functools.partial(last_cycle, model), last, watched / _SAMPLES))


@builds.long_runs()
def free_runs(
    model: Model, speeds: Any, swings: Any, periods: float, widest: float, further: float = 0.0
) -> list[Recurrence]:
    """What each run nearly repeats after so many `periods` of the slowest mode, the closest first.

    The runs start at `speeds`, with swings between the two given. One that passes `widest` is over.
    If none repeats anything, those that still swing widely go on for so many `further` periods.
    """
    period = 2 * np.pi / float(max(model.frequency, model.modes.frequencies.max() / _FASTEST))
    start = _starts(model, speeds, swings)
    last, found = _run_on(model, start, np.full(RUNS, periods * period), widest)
    swinging = np.ptp(last[:, :, : model.mechanism.joints], axis=1).max(axis=1) > 2 * _WIDE
    if further and swinging.any() and not any(found):
        ends = np.where(swinging, last[:, -1].T, start)
        _, found = _run_on(model, ends, swinging * further * period, widest)
    return sorted(filter(None, found), key=lambda recurrence: recurrence.change)


def rough_orbit(model: Model, cycle: Cycle, speed: float | None = None) -> tuple[int, Orbit]:
    """The mode with most of a rough `cycle`'s first harmonic, and the cycle, smoothed, as a guess.

    The guess is forward, at the cycle's own mean speed unless a `speed` is given.
    """
    n, spectrum = model.mechanism.joints, np.fft.rfft(cycle.states, axis=0)[: _HARMONICS + 1]
    states = np.fft.irfft(spectrum, _SMOOTHED, axis=0) * _SMOOTHED / len(cycle.states)
    own = float(states[:, n].mean())
    speed = own if speed is None else speed
    states[:, n] += speed - own
    heights = [abs(spectrum[1, :n] @ mode_weights(model, mode + 1)) for mode in range(n)]
    mode = int(np.argmax(heights)) + 1
    return mode, orbit_of(model, Cycle(states, cycle.period), mode, speed, _SLACK)


def at_speeds(search: BackboneSearch, speeds: list[float]) -> list[tuple[BackboneSearch, Orbit]]:
    """New searches of the same backbone at other `speeds`, each with a guess at one of its cycles.

    The guesses come from continuing a cycle of middling amplitude in speed.
    """
    arc, scaled = search.arcs[0], search.model.asinh_speed(np.asarray(speeds))
    heights = arc.curve.points[:, AMPLITUDE]
    middle = np.abs(heights - (heights.min() + heights.max()) / 2).argmin()
    start = Orbit(arc.problem, arc.curve.points[middle])
    whole = join(*trace_runs(runs_in_speed(start, scaled, by_amplitude=True, max_points=128)))
    return [
        (dataclasses.replace(search, speed=speed), guess)
        for speed, value in zip(speeds, scaled, strict=True)
        for guess in whole.orbits_at(ASINH_SPEED, value)[:1]
    ]


def lies_on(searches: Sequence[BackboneSearch], guess: Orbit) -> bool:
    """Whether `guess` is on one mode's backbone, given its `searches` at one or more speeds."""
    sought, speed = features(guess), guess.problem.model.speed_at(guess.point[ASINH_SPEED])
    searches = sorted(searches, key=lambda search: search.speed)
    above, nearest = int(np.searchsorted([search.speed for search in searches], speed)), []
    for i in np.clip([above - 1, above], 0, len(searches) - 1):
        arcs = [arc for arc in searches[i].arcs if len(arc.curve) > 1]
        if not arcs:
            return False
        nearest.append(_nearest([features(Orbit(a.problem, a.curve.points)) for a in arcs], sought))
    return bool(np.abs(_nearest([np.array(nearest)], sought) - sought).max() < _SAME)


def _nearest(polylines: list[np.ndarray], sought: np.ndarray) -> np.ndarray:
    """The point nearest to `sought` on any of the `polylines`, whose rows are their corners."""
    first = np.concatenate([corners[:-1] for corners in polylines])
    chords = np.concatenate([np.diff(corners, axis=0) for corners in polylines])
    parts = ((sought - first) * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
    points = first + parts.clip(0, 1)[:, None] * chords
    return points[((points - sought) ** 2).sum(axis=1).argmin()]


def nearest_gait(model: Model, cycle: Cycle, speed: float) -> Orbit | None:
    """The gait on the backbone through a rough `cycle` that is most like it, running forward."""
    mode, guess = rough_orbit(model, cycle, speed)
    search = BackboneSearch(model, mode, abs(speed), 2 * float(guess.problem.swing(guess.point)))
    search_through([(search, guess)])
    return min(search.gaits, key=lambda gait: separation(gait, guess), default=None)
