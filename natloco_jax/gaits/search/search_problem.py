"""The periodic problem that the search and the sweep solve, and what is read off its points.

Its unknowns are the nodes and five scalars, and its rows fix the phase, define the amplitude and
the mean speed, and hold one scalar. That leaves a curve of solutions: a backbone if the speed is
held, and a family of gaits if the thrust is held at zero.
"""

import dataclasses
from typing import Any

import numpy as np

from ..._runtime.arrays import as_real, namespace
from ...mechanics.fields import reverse_state
from ...mechanics.model import Model
from ...orbits.cycle import Cycle
from ...orbits.orbit import Orbit
from ...orbits.representations import Fourier
from ...orbits.spectral import RESOLUTIONS
from ..gait_problem import FirstHarmonic, GaitProblem, MeanSpeed, Pin, cycle_grid, grid_for
from ..identity import mode_weights
from ..symmetries import align_phase, reverse_cycle

UNKNOWNS = ("log_period", "damping", "thrust", "amplitude", "asinh_speed")
LOG_PERIOD, DAMPING, THRUST, AMPLITUDE, ASINH_SPEED = range(-len(UNKNOWNS), 0)


def pin(name: str, value: Any) -> Pin:
    """The row that holds the scalar `name` at `value`, which may be traced."""
    return Pin(UNKNOWNS, np.int64(UNKNOWNS.index(name)), as_real(value)[()])


def search_problem(model: Model, mode: int, pinned: str, value: Any) -> GaitProblem:
    """The problem whose solutions form a curve when the scalar `pinned` is held at `value`."""
    rows = (FirstHarmonic(mode_weights(model, mode)), MeanSpeed(), pin(pinned, value))
    return GaitProblem(model, Fourier(grid_for(model.mechanism, RESOLUTIONS[0])), rows, UNKNOWNS)


def repinned(problem: GaitProblem, name: str, value: float) -> GaitProblem:
    """The same search problem with the scalar `name` held at `value` instead."""
    return dataclasses.replace(problem, conditions=(*problem.conditions[:2], pin(name, value)))


def exchange_at(problem: GaitProblem, points: Any) -> Any:
    """The exchange at each point: the thrust's power, relative to the energy of the motion.

    Unlike the thrust, it stays finite and nonzero as the swing shrinks.
    """
    speed = namespace(points).sinh(points[..., ASINH_SPEED])
    return points[..., THRUST] * speed / (speed**2 + points**2 @ problem.metric(shape=1.0))


def joint_angles(problem: GaitProblem, points: np.ndarray) -> np.ndarray:
    """The joints' radians from rest over a whole period, with shape (..., samples, joints)."""
    return problem.grid.unfold(problem.split(points)[0])[..., : problem.coordinates]


def orbit_of(model: Model, cycle: Cycle, mode: int, speed: float, slack: float = 0.0) -> Orbit:
    """A gait as a point of the search problem: forward in speed, and in the search's phase.

    It covers half a period if it has half-wave symmetry, to within `slack` times its range.
    """
    cycle = reverse_cycle(model.mechanism, cycle) if speed < 0 else cycle
    cycle, amplitude = align_phase(cycle, mode_weights(model, mode))
    problem = search_problem(model, mode, "thrust", 0.0).with_grid(cycle_grid(model, cycle, slack))
    point = problem.point(cycle, amplitude=amplitude, asinh_speed=model.asinh_speed(abs(speed)))
    return Orbit(problem, point)


def departures(problem: GaitProblem, points: Any, speeds: Any) -> tuple[Any, Any]:
    """The nodes, from rest and in the user's units, and the periods of `points` at signed `speeds`.

    A negative speed gets the time reversal of its point. It also runs inside a compiled program.
    """
    model, (nodes, scalars) = problem.model, problem.split(points)
    if problem.by_shooting:
        nodes = np.array([problem.samples(point) for point in points])
    speeds = speeds[..., None, None]
    nodes = nodes * model.scale + abs(speeds) * (np.arange(len(model.scale)) == problem.coordinates)
    backward = reverse_state(model.mechanism, problem.sample_grid.reversed(nodes))
    periods = problem.period(problem.named(scalars))
    return namespace(nodes).where(speeds < 0, backward, nodes), periods


def features(orbit: Orbit) -> np.ndarray:
    """Numbers that tell gaits apart, whatever their scales, phase, resolution and handedness.

    The last is the size of the even harmonics, which a symmetric gait lacks. An `orbit` with
    several points has a row for each.
    """
    problem, model = orbit.problem, orbit.problem.model
    shape, n = joint_angles(problem, orbit.point), problem.coordinates
    mean = shape.mean(axis=-2)
    even = (shape + np.roll(shape, shape.shape[-2] // 2, axis=-2)) / 2
    asymmetry = np.sqrt((even**2).sum(axis=-1).mean(axis=-1)) * model.mechanism.mirrored
    mean = np.abs(mean) if model.mechanism.mirrored else mean + model.modes.rest / model.scale[:n]
    period = np.log(problem.period(problem.named(problem.split(orbit.point)[1])))
    parts = period[..., None], mean, shape.std(axis=-2), asymmetry[..., None]
    return np.concatenate(parts, axis=-1)


def separation(first: Orbit, second: Orbit) -> float:
    """The largest difference in `features`, which is zero between two forms of one gait."""
    return float(np.abs(features(first) - features(second)).max())
