"""Runs from rest or from random states, each until its state repeats or clearly will not."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime import builds
from ..._runtime.batches import spread
from ..._runtime.kernels import in_blocks, kernel
from ..._runtime.unrolling import most_rows
from ...gaits.forces import GaitField
from ...gaits.states import along
from ...mechanics.forces.powered import mobility, state_from_rest
from ...mechanics.model import Model
from ...mechanics.simulation.simulate import simulate
from ...mechanics.simulation.trajectory import SimulationError
from ...mechanics.state import parts, places, prescribed_states
from ...orbits.branches import Run
from ...orbits.cycle import Cycle, drift_of
from ...orbits.integration import Block, PerEntry, cycle_flow, departure_field, integrate_blocks
from ...orbits.orbit import Orbit
from ...orbits.refinement import refine
from ...orbits.spectral import Grid
from ...progress import Progress, quiet
from ...tables import Columns, joined
from ..driven_gait import DrivenGait, motor_gait
from ..motor_problem import motor_field, motor_orbit, state_units
from .jamming import JAMMED
from .symmetries import Symmetries, symmetries_of

MAX_PERIODS = 2**15
"""The longest run, in periods of the motors."""

MAX_REPEAT = 8
"""The most periods of the motors in one cycle."""

SETTLED = 3e-3
"""How near a run must be to a gait, relative to its size, to have settled on it."""

_NEAR = 1e-4  # the estimated distance from repeating at which a run stops
_ROUGH = 2e-6
_GUESS_SLACK = 1e-2
_WIDEST = np.pi
_START_PERIODS = (1_000, 6_000)  # the least and the most that a random start is given
_WIDTH = 16
_FIRST_ROUND = 24
_PATIENCE = 2**12  # periods, after which a run must converge fast enough to settle in time
_MAX_STEPS = 400_000  # for one round
_MOST_ROWS = 16  # Runs are long, and an unrolled field is ten times as fast as one with a loop.
_SAMPLES = 64
_FINE_SAMPLES = 384


@dataclasses.dataclass
class RunFromRest:
    """How a run from rest stands after so many `elapsed` periods of its motors.

    Attributes:
        longest: the periods after which it is given up.
        periods: after how many of those its state repeats, or 0 if it has not settled.
        distance: an estimate of how far it is from repeating, relative to its size.
        change: how much its state changes over a cycle, in the units of the model.
        mean_speed: over the last half of the run, or so.
        gains: the rounds in a row, up to the last, in which that speed has clearly grown.
        ended: whether it was given up, or could not be integrated.
    """

    frequency: float
    state: np.ndarray
    longest: int = MAX_PERIODS
    elapsed: int = 0
    periods: int = 0
    distance: float = np.inf
    change: float = np.inf
    mean_speed: float = np.nan
    gains: int = 0
    ended: bool = False

    @property
    def runaway(self) -> bool:
        """Whether it keeps gaining speed, as a robot with no drag does."""
        return not self.periods and self.gains >= 3

    @property
    def broken(self) -> bool:
        """Whether it could not be integrated."""
        return not np.isfinite(self.state).all()

    def resume(self) -> None:
        """Count it as not settled, and let it go on for as long as any run may."""
        self.periods, self.distance, self.ended, self.longest = 0, np.inf, False, MAX_PERIODS


@kernel
def _spans(dynamics: GaitField, tolerance: Any, count: Any, blocks: Any, *runs: Array) -> Any:
    """Up to `count` spans of phase in a row: the last states, and the mean speed over them all.

    `runs` are each one's start, scalars and span, in `blocks` as `run_blocks` lays them out.
    """
    model, states, (start, scalars, span) = dynamics.model, dynamics.dimension, runs

    def rates(scalars: Array, y: Array, phase: Array) -> Array:
        speed, shape = model.mechanism.forward_speed(y[:states]), parts(model.mechanism, y).shape
        # No step is accepted where the wheels jam, so such a run ends at once.
        free = mobility(model.mechanism, shape, model.scale, model.frequency) > JAMMED
        speed = jnp.where(free, speed, jnp.nan)
        return jnp.stack([*dynamics.field(scalars, y[:states], phase), speed])

    def block(start: Block, scalars: Block, span: PerEntry) -> dict[str, Array]:
        unit = state_units(model, scalars[1] / scalars[0]).T
        unit = jnp.vstack([unit, unit[model.mechanism.joints]])

        def onward(carry: Any) -> Any:
            done, y, kept, _, steps = carry
            field = departure_field(rates, y, scalars, (done * span) % 1.0, span, unit)
            moved, reached, more = cycle_flow(dynamics, field, jnp.zeros_like(y), tolerance)
            y = y + unit * moved
            kept = jnp.concatenate([kept[1:], y[None, :states]])
            return done + 1, y, kept, reached, steps + more

        def going(carry: Any) -> Array:
            return (carry[0] < count) & carry[3] & (carry[4] < _MAX_STEPS)

        zero, kept = jnp.zeros((), int), jnp.tile(start, (_SAMPLES, 1, 1))
        first = zero, jnp.pad(start, ((0, 1), (0, 0))), kept, jnp.array(True), zero
        done, y, kept, reached, _ = jax.lax.while_loop(going, onward, first)
        found = {"kept": jnp.moveaxis(kept, -1, 0), "mean_speed": y[-1] / (done * span)}
        return found | {"done": jnp.full(len(span), done, float), "reached": reached}

    with most_rows(_MOST_ROWS):
        return in_blocks(block, blocks, start.mT, scalars.mT, span)


@builds.long_runs()
def advance(
    model: Model, runs: Sequence[RunFromRest], tolerance: float, count: int, samples: int = 0
) -> Columns:
    """`count` periods of each of `runs`, or else so many first of the `samples` of its cycle."""
    periods = np.array([(run.periods or 1) if samples else 1 for run in runs], float)
    scalars = np.column_stack([periods / [run.frequency for run in runs], periods])
    entries = np.array([run.state for run in runs]), scalars, np.full(len(runs), 1 / (samples or 1))
    spans = functools.partial(_spans, motor_field(model), np.float64(tolerance), np.int64(count))
    pieces = ([entry[i : i + _WIDTH] for entry in entries] for i in range(0, len(runs), _WIDTH))
    return joined(list(spread(lambda piece: integrate_blocks(spans, _WIDTH, *piece), pieces)))


@np.errstate(all="ignore")
def _distances(symmetries: Symmetries, rest: np.ndarray, unit: np.ndarray, kept: np.ndarray) -> Any:
    """For each run and number of periods, the `distance` and the `change` of the states `kept`.

    The changes fall geometrically, so their sum to come is estimated from their envelope.
    """
    unit, distances = unit[:, None], []
    away = symmetries.difference(kept[:, -MAX_REPEAT:], rest)
    size = np.maximum(np.abs(away / unit).max(axis=(1, 2)), 1e-6)
    for periods in range(1, MAX_REPEAT + 1):
        changes = symmetries.difference(kept[:, periods:], kept[:, :-periods]) / unit
        changes = functools.reduce(np.maximum, np.abs(changes).T)
        gap = len(changes) // 2
        before, after = changes[-2 * gap : -gap].max(axis=0), changes[-gap:].max(axis=0)
        shrinking = 1 - (after / (before + 1e-300)) ** (periods / gap)
        distances.append((changes[-periods:].max(axis=0) / np.fmax(shrinking, 1e-3) / size, after))
    return np.transpose(distances)


def settle(
    model: Model,
    runs: Sequence[RunFromRest],
    accuracy: float = _NEAR,
    progress: Progress = quiet,
    capture: Callable[[RunFromRest, np.ndarray], None] | None = None,
) -> None:
    """Go on with `runs`, in rounds that double, until each repeats to `accuracy` or is given up.

    Random starts are shown to `capture` after each round, with their state three periods earlier.
    It may end one that is closing in on a known gait. Their rounds stay short, and are integrated
    roughly while all are far from settling.
    """
    count, tolerance = _FIRST_ROUND // (4 if capture else 1), max(1e-4 * accuracy, 1e-13)
    symmetries, stage = symmetries_of(model), "random starts" if capture else "running from rest"
    while going := [run for run in runs if not run.ended and run.distance > accuracy]:
        progress(stage, len(runs) - len(going), len(runs))
        rough = min(1e-4 * min(run.distance for run in going), _ROUGH) if capture else 0.0
        found = advance(model, going, max(tolerance, rough), count)
        unit, rest = state_units(model, np.array([r.frequency for r in going])), model.origin(0.0)
        measured, paths = np.full((len(going), 2, MAX_REPEAT), np.inf), found["kept"]
        lengths = found["done"].clip(0, _SAMPLES)
        for length in np.unique(lengths[lengths >= _FIRST_ROUND]).astype(int):
            own = lengths == length
            measured[own] = _distances(symmetries, rest, unit[own], paths[own, -length:])
        ends = paths[:, -1] - symmetries.turning * symmetries.drift(paths[:, -1], rest)
        each = zip(going, ends, paths, found["mean_speed"], found["done"], measured, strict=True)
        for run, state, kept, speed, done, (distances, changes) in each:
            run.state, before = state, run.change
            if run.broken:
                run.ended, run.periods = True, 0
                continue
            run.gains = run.gains + 1 if abs(speed) > 1.15 * abs(run.mean_speed) else 0
            run.elapsed, run.mean_speed = run.elapsed + int(done), float(speed)
            # What repeats after k periods may be on its way to repeating after a divisor of k.
            best = int((distances <= max(accuracy, distances.min())).argmax()) + 1
            divisors = (k for k in range(1, best) if best % k == 0)
            best = next((k for k in divisors if distances[k - 1] < 1e3 * accuracy), best)
            run.distance, run.change = float(distances[best - 1]), float(changes[best - 1])
            run.periods = best if run.distance <= accuracy else run.periods
            stuck = False
            if run.elapsed >= _PATIENCE and done >= 8 * _FIRST_ROUND:
                rate = min(run.change / (before + 1e-300), 1)
                rounds = max(run.longest - run.elapsed, 0) / done
                stuck = not run.distance * rate**rounds < 10 * accuracy
            run.ended = stuck or done < count or run.elapsed >= run.longest
            if capture:
                capture(run, kept[-4])
        count = min(2 * count, 16 * _FIRST_ROUND if capture else MAX_PERIODS // 4)


def runs_from_rest(
    model: Model, frequencies: np.ndarray, longest: int = MAX_PERIODS, progress: Progress = quiet
) -> list[RunFromRest]:
    """A run at each of `frequencies`, until it is close enough to its gait for Newton's method."""
    states = along(state_from_rest, model.mechanism, frequencies)
    runs = [RunFromRest(float(f), z, longest) for f, z in zip(frequencies, states, strict=True)]
    settle(model, runs, progress=progress)
    return runs


def random_runs(model: Model, rested: Sequence[RunFromRest], count: int) -> list[list[RunFromRest]]:
    """For each of these runs from rest, so many new ones at its frequency, at seeded random states.

    Each start has a size of its own, up to `_WIDEST` radians and that many for each radian of the
    motors. Joints start within their limits, and prescribed ones on their motion.
    """
    mechanism, random = model.mechanism, np.random.default_rng(0)
    sizes = _WIDEST * (np.arange(count) + 1)[:, None] / max(count, 1)
    pushes = sizes * random.uniform(-1, 1, (count, len(model.scale)))
    pushes[:, list(prescribed_states(mechanism))] = 0.0
    runs = []
    for run in rested:
        states = along(state_from_rest, mechanism, np.array([run.frequency]))
        states = states + pushes * state_units(model, run.frequency)
        shape = places(mechanism).shape
        states[:, shape] = states[:, shape].clip(*np.transpose(mechanism.joint_limits))
        longest = int(np.clip(4 * run.elapsed * bool(run.periods), *_START_PERIODS))
        runs.append([RunFromRest(run.frequency, state, longest) for state in states])
    return runs


def last_cycle(
    model: Model, run: RunFromRest, symmetries: Symmetries | None = None, samples: int = _SAMPLES
) -> Cycle:
    """One more cycle of a run that has settled. `samples` is a multiple of the default."""
    ends = range(_SAMPLES, samples + 1, _SAMPLES)
    parts = [advance(model, [run], 1e-13, end, samples)["kept"][0] for end in ends]
    states = np.vstack([run.state, *parts])
    drift = (symmetries or symmetries_of(model)).drift(states[-1], states[0])
    drift[np.abs(drift) < 1e-9 * np.ptp(states, axis=0)] = 0.0
    return Cycle(states[:-1], (run.periods or 1) / run.frequency, drift if drift.any() else None)


def polished(model: Model, run: RunFromRest, symmetries: Symmetries) -> Orbit | None:
    """A gait near the last cycle of `run`, by Newton's method: its own, if it has settled."""
    # A long cycle needs as many samples in each period of the motors as a short one.
    cycle = last_cycle(model, run, symmetries, _SAMPLES * (3 if run.periods > 2 else 1))
    if not np.isfinite(cycle.states).all():
        return None
    cycle = Cycle(cycle.states, cycle.period, symmetries.turning * drift_of(cycle))
    guess = motor_orbit(model, cycle, run.periods or 1, _GUESS_SLACK)
    # If half a period fails, the same guess is tried with no symmetry imposed.
    half, grid = guess.problem, guess.problem.grid
    for problem in (half, half.with_grid(Grid(grid.samples))) if grid.signs else (half,):
        point = guess.point if problem is half else problem.point(half.cycle(guess.point))
        (found,) = refine([Run(problem, point, problem.axis("log_period"))])
        if found and (not run.periods or symmetries.distance(found, run.state) < SETTLED):
            return found
    return None


def unsolved(model: Model, run: RunFromRest) -> tuple[DrivenGait, str]:
    """The row of a run that reached no solved gait, and a sentence on what it did instead."""
    if run.periods:
        # A neutral direction, such as the angle of a rotor with no spring, defeats Newton's method.
        run.ended = False
        settle(model, [run], 1e-10)
    if run.periods:
        cycle = last_cycle(model, run, samples=_FINE_SAMPLES)
        own: Any = {"cycle": cycle, "periods": run.periods, "from_rest": True, "family": "D0"}
        return motor_gait(model, run.frequency, **own), ""
    if not run.broken:
        said = f"does not settle in {run.elapsed:,} periods, and its mean speed is then"
        said += f" {run.mean_speed:.6g}" + (", and still growing" if run.runaway else "")
        return motor_gait(model, run.frequency, "not-settled", mean_speed=run.mean_speed), said
    said = "cannot be integrated"
    try:
        end = (2 * run.elapsed + 64) / run.frequency
        simulate(model.mechanism, times=[0.0, end], frequency=run.frequency)
    except SimulationError as error:
        said = f"fails: {str(error).rpartition('. The error')[0]}"
    return motor_gait(model, run.frequency, "run-fails"), said
