"""`walk`: gaits with impacts, from a batch of starts, their curves, and the branches off those."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from .._runtime.arrays import as_real, as_whole, replaced
from .._runtime.batches import meanwhile
from ..bifurcations.axis import BlendAxis, Request, Scope, checked_range
from ..bifurcations.branch_search import BranchSearch
from ..driven.driven_gait import DrivenGait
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
from .gait import Walk, Walks, assessed_walks, direction_of, random_starts
from .passages import SAMPLES, advanced, hybrid_model, passages
from .problem import WalkProblem
from .runs import phases_from

_STARTS, _TRIED = 256, 42  # at each probe, and those nearest to a cycle, which are corrected
_ELSEWHERE = (0.003, 0.01, 0.03, 0.1, 0.2)  # slopes to try if there is no gait at those asked for
_FOLLOWED = 40  # phases of a run, to see how it ends


def _solved(problem: Any, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solutions that are found from `guesses`, each at its own coordinate, and their rows."""
    (found,) = refine_batches([Run(problem, guesses, problem.axis("blend"))])
    rows = np.array([row for orbit in found for row in orbit.rows], int)
    return np.vstack([guesses[:0], *(orbit.point for orbit in found)]), rows


class WalkAxis(BlendAxis):
    """The parameter `name` from `low` to `high`. Legs are exchanged if equal at both ends."""

    def __init__(self, mechanism: Any, name: str, low: float, high: float) -> None:
        super().__init__(mechanism, name, low, high)
        exchange, other = self._first.exchange(), self._last.exchange()
        model = hybrid_model(
            self.mechanism(self.bounds[1] / 2), None if other is None else exchange
        )
        model = dataclasses.replace(model, mechanism=self._first)
        line = self._unit * direction_of(mechanism, name), np.float64(self._stretch)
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
        problem = self.problem
        model = problem.model.at(problem.vector(np.array([coordinate])))
        starts, steps = random_starts(model, _STARTS), model.mechanism.step_of
        nodes, ends = list[np.ndarray](), list[np.ndarray]()
        for number in range(model.count):
            first = steps.index(steps[number]) == number
            nodes.append(starts[:, steps[number]] if first else ends[-1])
            ends.append(advanced(model, number, nodes[-1]))
        guesses, misses = np.stack(nodes, axis=1), np.stack(ends) - np.roll(nodes, -1, axis=0)
        misses = np.linalg.norm(misses, axis=(0, 2)) / np.linalg.norm(guesses, axis=(1, 2))
        best = np.argsort(misses)[: min(np.isfinite(misses).sum(), _TRIED)]
        points = _solved(problem, problem.join(guesses[best], np.full((len(best), 1), coordinate)))[
            0
        ]
        points = points[np.unique(points.round(6), axis=0, return_index=True)[1]]
        pairs = zip(points, self.gaits(problem, points), strict=True)
        return [Orbit(problem, x, problem.axis("blend")) for x, gait in pairs if gait.certified]

    def gaits(self, problem: Any, points: np.ndarray, values: Any = None) -> list[Walk]:
        """The gait at each of `points`, certified. The parameter's exact `values` may be given."""
        nodes, scalars = problem.split(points)
        vectors = problem.vector(scalars)
        if values is not None:
            vectors[:, problem.direction != 0] = values[:, None]
        return assessed_walks(problem.model, nodes, vectors) if len(nodes) else []


class WalkSurvey(BranchSearch):
    """The search along one axis for gaits with impacts."""

    axis: WalkAxis
    starts = f"{_STARTS} starts at each of {{count}} values"

    def _search(self, probes: int) -> None:
        self.max_angle, coordinates = np.inf, self.axis.coordinates(probes)
        self.progress("searching", 0, 1)
        model = self.axis.problem.model
        with meanwhile(lambda: passages(model, 0, 0 * model.scale[None])):  # so that it compiles
            seeds = [seed for coordinate in coordinates for seed in self.axis.seeds(coordinate)]
        for seed in seeds:
            if not self._follow(seed):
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


def _searched(mechanism: Any, values: np.ndarray, depth: int, progress: Progress) -> Walks:
    """The gaits at these `values`, and their curves. A family ends where its curve folds."""
    name, gaits, curves = mechanism.along, list[Any](), []
    low, high = values[0] - 0.75 * abs(values[0]), values[-1] + 1e-3 * (abs(values[-1]) or 1.0)
    axis = WalkAxis(mechanism.with_parameters({name: np.median(values)}), name, low, high)
    survey, coordinates = (
        WalkSurvey(axis, Scope(3, depth, 2.0), progress),
        np.array([*map(axis._coordinate, values)]),
    )
    said, families = [f"At {name} {axis.value(at):.6g}, {why}." for at, why in survey.gaps], 1
    for branch, segment in enumerate([own for own in survey.segments if own.orbits], 1):
        progress("certifying", branch - 1, len(survey.segments))
        problem, curve = segment.path.problem, segment.path.curve
        numbers, places = curve.all_crossings(-1, coordinates)
        inside = (places >= segment.span[0]) & (places <= segment.span[1])
        numbers, places, folds = numbers[inside], places[inside], curve.folds(-1)
        points, rows = _solved(
            problem, np.column_stack([curve.at(places)[0][:, :-1], coordinates[numbers]])
        )
        said += [
            f"At {name} {v:g}, a gait did not converge." for v in values[np.delete(numbers, rows)]
        ]
        names = [f"W{families + part}" for part in np.searchsorted(folds, places[rows])]
        own, families = (
            axis.gaits(problem, points, values[numbers[rows]]),
            families + len(folds) + 1,
        )
        gaits += [replaced(gait, family=family) for gait, family in zip(own, names, strict=True)]
        for gait in survey.certified(segment.orbits, 1.0):
            curves.append(
                (branch, gait.slope, gait.period / gait.steps, gait.cell("stability") == "stable")
            )
    gaits.sort(key=lambda gait: (gait.slope, gait.steps, gait.period))
    said.append(f"Searched from {_STARTS} starts at 4 values, and side branches to depth {depth}.")
    table = dict(
        zip(("branch", "slope", "step_time", "stable"), np.transpose(curves), strict=False)
    )
    return Walks(
        mechanism, tuple(gaits), curves=table, remarks=tuple(said), slopes=values, along=name
    )


def steadiest_walk(mechanism: Any) -> DrivenGait:
    """The most stable certified gait at the mechanism's own slope, or a row that has none."""
    found = _searched(mechanism, checked_slopes(mechanism), 3, quiet)
    none = DrivenGait(mechanism=mechanism, family="", mode=0, status="none", mean_speed=np.nan)
    return found.steadiest if found["certified"].any() else none


def _fate(mechanism: Any) -> str:
    """What becomes of the start that goes on for longest."""
    model = hybrid_model(mechanism)
    nodes = first = random_starts(model, _STARTS)[:, 0]
    lasts = np.zeros(_STARTS)
    for number in range(_FOLLOWED):
        lasts += np.isfinite(nodes := advanced(model, number, nodes)).all(axis=1)
    runs = (itertools.islice(phases_from(model, first[i]), _FOLLOWED) for i in lasts.argsort()[-8:])
    number, *_, cause = max((list(run)[-1] for run in runs), key=lambda end: end[0])
    step = 1 + number * len({*mechanism.step_of}) // len(mechanism.step_of)
    return f"in step {step}, {cause}" if cause else f"it goes on for {step} steps or more"


def checked_slopes(
    mechanism: Any, slopes: Any = None, depth: int = 0, starts: int = 0
) -> np.ndarray:
    """The distinct slopes that `walk` is asked for, in order. It checks the other arguments too."""
    require_mechanism(mechanism)
    as_whole(depth, "depth", 0, 6), as_whole(starts, "starts", 0, MAX_STARTS)
    if not mechanism.hybrid:
        raise InputError("this mechanism has no feet: add two [[foot]] tables, and `gravity`")
    values = np.unique(as_real(mechanism.values[mechanism.along] if slopes is None else slopes))
    if not 0 < len(values) <= MAX_FREQUENCIES:
        raise InputError(f"give from 1 to {MAX_FREQUENCIES:,} slopes")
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
    found = _searched(mechanism, values, depth, progress)
    gaits = list[Any](found)
    stable = np.flatnonzero(
        [starts and g.certified and g.cell("stability") == "stable" for g in gaits]
    )
    for i in stable[evenly(len(stable), 4)]:
        gaits[i] = replaced(gaits[i], share=float(gaits[i].basin(starts)[1].mean()))
    bare = np.setdiff1d(values, [gait.slope for gait in gaits])
    said = [
        f"No gait was found at {name} {value:g}. Of {_STARTS} starts, the one that lasts longest "
        f"ends so: {_fate(mechanism.with_parameters({name: value}))}."
        for value in bare[evenly(len(bare), 3)]
    ]
    if not gaits and mechanism.joints:
        wide = WalkAxis(mechanism, name, _ELSEWHERE[0], _ELSEWHERE[-1])
        others = ", ".join(str(s) for s in _ELSEWHERE if wide.seeds(wide._coordinate(s)))
        said.append(
            f"Of the slopes {str(_ELSEWHERE)[1:-1]}, a gait was found at {others or 'none'}."
        )
    return dataclasses.replace(found, gaits=tuple(gaits), remarks=(*said, *found.remarks))
