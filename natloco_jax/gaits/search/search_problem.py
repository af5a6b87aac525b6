"""The one problem that the search and the sweep solve, with one of its scalars held."""

import dataclasses
from typing import Any

import numpy as np

from ..._runtime.arrays import namespace
from ...mechanics.model import Model
from ...orbits.cycle import Cycle
from ...orbits.orbit import Orbit
from ...orbits.representations.fourier import Fourier
from ...orbits.spectral import RESOLUTIONS
from ..conditions import FirstHarmonic, MeanSpeed, Pin, mode_weights
from ..gait_problem import GaitProblem, cycle_grid, grid_for
from ..symmetries import align_phase, reverse_cycle

UNKNOWNS = ("log_period", "damping", "thrust", "amplitude", "pace")
LOG_PERIOD, DAMPING, THRUST, AMPLITUDE, PACE = range(-len(UNKNOWNS), 0)


def pin(name: str, value: float) -> Pin:
    """The row that holds the scalar `name` at `value`."""
    return Pin(UNKNOWNS, np.int64(UNKNOWNS.index(name)), np.float64(value))


def search_problem(model: Model, mode: int, pinned: str, value: float) -> GaitProblem:
    """The problem whose solutions form a curve when the scalar `pinned` is held at `value`."""
    rows = (FirstHarmonic(mode_weights(model, mode)), MeanSpeed(), pin(pinned, value))
    return GaitProblem(model, Fourier(grid_for(model.mechanism, RESOLUTIONS[0])), rows, UNKNOWNS)


def repinned(problem: GaitProblem, name: str, value: float) -> GaitProblem:
    """A search problem with another scalar held."""
    return dataclasses.replace(problem, conditions=(*problem.conditions[:2], pin(name, value)))


def exchange_at(problem: GaitProblem, points: Any) -> Any:
    """The thrust at each point, as a damping ratio, which keeps its size as the motion shrinks."""
    speed = namespace(points).sinh(points[..., PACE])
    return points[..., THRUST] * speed / (speed**2 + points**2 @ problem.metric(shape=1.0))


def orbit_of(model: Model, cycle: Cycle, mode: int, speed: float, slack: float = 0.0) -> Orbit:
    """A gait as a point of the search problem: forward in speed, and in the search's phase.

    It covers half a period if it has that symmetry, to a `slack` of its range.
    """
    cycle = reverse_cycle(model.mechanism, cycle) if speed < 0 else cycle
    cycle, amplitude = align_phase(cycle, mode_weights(model, mode))
    problem = search_problem(model, mode, "thrust", 0.0).with_grid(cycle_grid(model, cycle, slack))
    return Orbit(problem, problem.point(cycle, amplitude=amplitude, pace=model.pace(abs(speed))))


def features(orbit: Orbit) -> np.ndarray:
    """Numbers that tell gaits apart, whatever their scales, phase, resolution and handedness.

    The last is the size of the even harmonics, which a symmetric gait lacks. An `orbit` with
    several points has a row for each.
    """
    problem, model = orbit.problem, orbit.problem.model
    (nodes, scalars), n = problem.split(orbit.point), problem.coordinates
    shape = problem.grid.unfold(nodes)[..., :n]
    mean = shape.mean(axis=-2)
    even = (shape + np.roll(shape, shape.shape[-2] // 2, axis=-2)) / 2
    asymmetry = np.sqrt((even**2).sum(axis=-1).mean(axis=-1)) * model.mechanism.mirrored
    mean = np.abs(mean) if model.mechanism.mirrored else mean + model.modes.rest / model.scale[:n]
    period = np.log(problem.period(problem.named(scalars)))
    return np.concatenate(
        [period[..., None], mean, shape.std(axis=-2), asymmetry[..., None]], axis=-1
    )
