"""`walk`: gaits with impacts, from a batch of starts, their curves, and the branches off those."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from .._runtime.arrays import as_list, as_whole, replaced
from .._runtime.batches import meanwhile
from ..bifurcations.axis import BlendAxis, Request, Scope, checked_range
from ..bifurcations.branch_search import BranchSearch
from ..errors import InputError
from ..limits import MAX_FREQUENCIES, MAX_STARTS
from ..mechanics.mechanism import check_names
from ..mechanics.model import require_mechanism
from ..orbits.branches import Run
from ..orbits.hybrid import EventShooting
from ..orbits.orbit import Orbit
from ..orbits.refinement import refine_batches
from ..orbits.spectral import Grid
from ..progress import Progress, quiet, shows_progress
from ..tables import evenly
from .gait import Walk, Walks, assessed_walks
from .passages import SAMPLES, advanced, hybrid_model, inspected
from .problem import WalkProblem
from .runs import phases_from

_STARTS, _TRIED = 512, 70  # at each probe, and those nearest to a cycle, which are corrected
_ELSEWHERE = (0.003, 0.01, 0.03, 0.1, 0.2)  # slopes to try if there is no gait at those asked for
_FOLLOWED = 40  # phases of a run, to see how it ends


def _solved(problem: Any, nodes: np.ndarray, coordinates: Any) -> tuple[np.ndarray, np.ndarray]:
    """The solutions that are found from rows of `nodes`, each at its coordinate, and those rows."""
    guesses = np.column_stack([nodes, np.broadcast_to(coordinates, len(nodes))])
    (found,) = refine_batches([Run(problem, guesses, problem.axis("blend"))])
    rows = np.array([row for orbit in found for row in orbit.rows], int)
    return np.vstack([guesses[:0], *(orbit.point for orbit in found)]), rows


class WalkAxis(BlendAxis):
    """The parameter `name` from `low` to `high`. Legs are exchanged if equal at both ends."""

    def __init__(self, mechanism: Any, name: str, low: float, high: float) -> None:
        super().__init__(mechanism, name, low, high)
        exchange = None if self._last._exchange() is None else self._first._exchange()
        model = hybrid_model(self.mechanism(self.bounds[1] / 2), exchange).at(self._first.vector)
        line = mechanism._place(name), np.float64(self._unit), np.float64(self._stretch)
        self.problem = WalkProblem(EventShooting(Grid(int(model.count))), model, *line)

    @property
    def weights(self) -> dict[str, float]:
        return {"shape": 2.0, "blend": super().weights["blend"]}

    def features(self, orbit: Orbit) -> np.ndarray:
        nodes = orbit.problem.split(orbit.point)[0]
        ends = np.stack([nodes.min(axis=0), nodes.max(axis=0)]) / np.abs(nodes).max()
        return np.append(ends, len(nodes))

    def seeds(self, coordinate: float) -> list[Orbit]:
        """The gaits to which Newton's method leads from the starts that most nearly repeat."""
        problem, steps = self.problem, self._first.step_of
        model = problem.model.at(problem.vector(np.array([coordinate])))
        starts = model.mechanism._random_starts(_STARTS) / model.scale
        nodes, ends = list[np.ndarray](), list[np.ndarray]()
        for number, step in enumerate(steps[: model.count]):
            nodes.append(starts[:, step] if steps.index(step) == number else ends[-1])
            ends.append(advanced(model, number, nodes[-1]))
        guesses, misses = np.hstack(nodes), np.hstack(np.roll(nodes, -1, axis=0) - ends)
        misses = np.linalg.norm(misses, axis=1) / np.linalg.norm(guesses, axis=1)
        best = np.argsort(misses)[: min(np.isfinite(misses).sum(), _TRIED)]
        points = _solved(problem, guesses[best], coordinate)[0]
        points = points[np.unique(points.round(6), axis=0, return_index=True)[1]]
        # One that only wants more friction is kept, since it shows how much.
        kept = [gait.certified or "grip" in gait.status for gait in self.gaits(problem, points)]
        return [Orbit(problem, x, problem.axis("blend")) for x in itertools.compress(points, kept)]

    def gaits(self, problem: Any, points: np.ndarray, values: Any = None) -> list[Walk]:
        """The gait at each of `points`, certified. The parameter's exact `values` may be given."""
        nodes, scalars = problem.split(points)
        vectors = problem.vector(scalars)
        if values is not None:
            vectors[:, problem.place] = values
        return assessed_walks(problem.model, nodes, vectors) if len(nodes) else []


class WalkSurvey(BranchSearch):
    """The search along one axis for gaits with impacts."""

    axis: WalkAxis
    starts = f"{_STARTS} starts at each of {{count}} values"

    def _search(self, probes: int) -> None:
        self.max_angle, model = np.inf, (problem := self.axis.problem).model
        self.progress("searching", 0, 1)
        idle = np.full((int(model.count), problem.dimension), np.nan)  # to compile side by side
        inspect, guess = (model, 0, idle[:1], np.zeros(1), None), idle.reshape(1, -1)
        with meanwhile(lambda: _solved(problem, guess, 0.0), lambda: inspected(*inspect)):
            seeds = [seed for at in self.axis.coordinates(probes) for seed in self.axis.seeds(at)]
        for seed in itertools.filterfalse(self._follow, seeds):
            self._missing(seed, "a gait could not be continued")
        self._branch_off()

    def certified(self, orbits: list[Orbit], sign: float) -> list[Walk]:
        return self.axis.gaits(orbits[0].problem, np.array([orbit.point for orbit in orbits]))

    def measured(self, coordinate: float, cycle: Any) -> tuple[float, float, float]:
        problem = self.axis.problem.resized(len(cycle.durations))
        point = np.append(cycle.states[::SAMPLES] / problem.model.scale, coordinate)
        (gait,) = self.axis.gaits(problem, point[None])
        return gait.joint_ptp, gait.mean_speed, gait.speed


def walk_request(mechanism: Any, parameter: str, bounds: Any, *held: Any) -> Request:
    """The request for a diagram of gaits with impacts. By default it is against the slope."""
    if any(value is not None for value in held):
        raise InputError("gravity decides a walker's speed and frequency: give neither")
    parameter = mechanism.along if parameter == "speed" else parameter
    check_names([parameter], mechanism.parameters)
    ends = checked_range(bounds, parameter, float(mechanism.parameters[parameter]))
    return Request(mechanism, parameter, ends, [(WalkAxis(mechanism, parameter, *ends), 1.0)])


def walks_at(mechanism: Any, values: np.ndarray, depth: int, progress: Progress) -> Walks:
    """The gaits at these sorted `values`, and their curves. A family ends where its curve folds."""
    name, gaits, curves, families = mechanism.along, list[Any](), [], 1
    low, high = values[0] - 0.75 * abs(values[0]), values[-1] + 1e-3 * (abs(values[-1]) or 1.0)
    axis = WalkAxis(mechanism.with_parameters({name: np.median(values)}), name, low, high)
    survey, asked = WalkSurvey(axis, Scope(3, depth, 2.0), progress), map(axis._coordinate, values)
    said = [f"At {name} {axis.value(at):.6g}, {why}." for at, why in survey.gaps]
    coordinates = np.array([*asked])
    for branch, segment in enumerate([own for own in survey.segments if own.orbits], 1):
        progress("certifying", branch - 1, len(survey.segments))
        problem, curve, (first, last) = segment.path.problem, segment.path.curve, segment.span
        numbers, places = curve.all_crossings(-1, coordinates)
        numbers, places = (own[(first <= places) & (places <= last)] for own in (numbers, places))
        points, rows = _solved(problem, curve.at(places)[0][:, :-1], coordinates[numbers])
        lost = values[np.delete(numbers, rows)]
        said += [f"At {name} {value:g}, a gait did not converge." for value in lost]
        own, folds = axis.gaits(problem, points, values[numbers[rows]]), curve.folds(-1)
        for gait, part in zip(own, np.searchsorted(folds, places[rows]), strict=True):
            gaits.append(replaced(gait, family=f"W{families + part}"))
        families += len(folds) + 1
        for gait in survey.certified(segment.orbits, 1.0):
            times, stable = gait.step_times, gait.cell("stability") == "stable"
            curves.append((branch, gait.slope, min(times), max(times), stable))
    gaits.sort(key=lambda gait: (gait.slope, gait.steps, gait.period))
    said.append(f"Searched from {_STARTS} starts at 4 values, and side branches to depth {depth}.")
    names = "branch", "slope", "shortest", "longest", "stable"
    table = dict(zip(names, np.reshape(curves, (-1, 5)).T, strict=True))
    return Walks(mechanism, (*gaits,), curves=table, remarks=(*said,), slopes=values, along=name)


def _fate(mechanism: Any) -> str:
    """What becomes of the start that goes on for longest."""
    model, lasts = hybrid_model(mechanism), np.zeros(_STARTS)
    nodes = first = mechanism._random_starts(_STARTS)[:, 0] / model.scale
    for number in range(_FOLLOWED):
        lasts += np.isfinite(nodes := advanced(model, number, nodes)).all(axis=1)
    runs = (itertools.islice(phases_from(model, first[i]), _FOLLOWED) for i in lasts.argsort()[-8:])
    *before, (_, _, cause) = max(map(list, runs), key=len)
    step = 1 + mechanism._step(len(before))
    return f"in step {step}, {cause}" if cause else f"it goes on for {step} steps or more"


def checked_slopes(mechanism: Any, slopes: Any, depth: int, starts: int) -> np.ndarray:
    """The distinct slopes that `walk` is asked for, in order. It checks the other arguments too."""
    require_mechanism(mechanism)
    as_whole(depth, "depth", 0, 6), as_whole(starts, "starts", 0, MAX_STARTS)
    if not mechanism.hybrid:
        raise InputError("this mechanism has no feet: add two [[foot]] tables, and `gravity`")
    slopes = mechanism.values[mechanism.along] if slopes is None else slopes
    values = np.unique(as_list(slopes, "slopes", MAX_FREQUENCIES))
    for end in values[[0, -1]]:
        mechanism.with_parameters({mechanism.along: end})
    return values


@shows_progress
def walk(
    mechanism: Any,
    slopes: Any = None,
    *,
    depth: int = 3,
    starts: int = 2048,
    progress: Progress = quiet,
) -> Walks:
    """Find the periodic gaits of a walker, or of any hybrid system, with no guess.

    Newton's method runs from a batch of starts. Each gait is followed through all the slopes, and
    down to a quarter of the least, and so are the branches that leave it, as at a period doubling.

    Args:
        mechanism: a `Walker`, or a `HybridSystem`.
        slopes: in radians. For a system, values of its first parameter. By default, its own.
        depth: how many times in a row to switch onto a side branch: 3 reaches cycles of 8 steps.
        starts: random states from which to measure the basins of up to 4 stable gaits, or 0.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The stable and the unstable gaits that were found at each slope, certified. Where there is
        none, its `remarks` say how the walker falls.

    Example:
        >>> import natloco_jax as nl
        >>> gaits = nl.walk(nl.load_mechanism("compass"), starts=0)
        >>> gaits["period"].round(4).tolist(), gaits["stability"].tolist()
        ([0.5818, 0.7345], ['unstable', 'stable'])
    """
    values, name = checked_slopes(mechanism, slopes, depth, starts), mechanism.along
    found = walks_at(mechanism, values, depth, progress)
    gaits = list[Any](found)
    stable = [i for i, g in enumerate(gaits) if g.certified and g.stability.verdict == "stable"]
    for i in np.array(stable, int)[evenly(len(stable), 4 * bool(starts))]:
        gaits[i] = replaced(gaits[i], share=float(gaits[i].basin(starts)[1].mean()))
    bare = np.setdiff1d(values, [gait.slope for gait in gaits])
    said = [
        f"No gait was found at {name} {value:g}. Of {_STARTS} starts, the one that lasts "
        f"longest ends so: {_fate(mechanism.with_parameters({name: value}))}."
        for value in bare[evenly(len(bare), 3)]
    ]
    if not gaits and mechanism.rows:
        wide, tried = WalkAxis(mechanism, name, 1e-3, 0.3), str(_ELSEWHERE)[1:-1]
        others = ", ".join(str(s) for s in _ELSEWHERE if wide.seeds(wide._coordinate(s)))
        said.append(f"Of the slopes {tried}, a gait was found at {others or 'none'}.")
    return dataclasses.replace(found, gaits=tuple(gaits), remarks=(*said, *found.remarks))
