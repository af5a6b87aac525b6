"""Continue many solution curves at once, each to its end, adding nodes where they are needed.

Every continuation and every plain solve of one problem runs on one compiled program for each
resolution: they differ only in which scalar is held. Where the field has kinks, a series that
stalls is allowed corners, and one that stalls again gives way to shooting.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._runtime.batches import by_structure, pad_batch
from .continuation import BUFFER, Limits, Steps, Stop, Trace, trace
from .curve import Curve
from .orbit import Orbit
from .representations import Fourier
from .spectral import RESOLUTIONS

_TRUNCATION = 3e-4  # the truncation at which a trace is refined
_LAST_TRUNCATION = 1e-2  # and at which it gives up, when it cannot be refined
_CORNER = 0.15  # of the largest step: a shorter one may turn a corner
_MAX_UNKNOWNS = 2000
_MAX_POINTS = 1280
_LINGERING_STEPS = 24


@dataclass(frozen=True)
class Run:
    """A curve to follow from `start` along `direction`, while the scalar `along` is in `bounds`.

    `weights` go to the problem's `metric`. A run also ends at the other `Limits`. Unless it
    `may_shoot`, it keeps its representation whatever the field. A curve with `corners` may turn
    sharply in a short step. Unless it `may_linger`, it ends on a `BARRIER` after many ever slower
    orbits that stand nearly still for half of their period: a curve can wind for ever as it closes
    in on a saddle. Past the coarsest grid, nodes are added at a truncation of `fine_truncation`.

    A step can land on a neighbouring curve, and then stall or circle there. If the run `may_retry`,
    it is then traced again with shorter steps.
    """

    problem: Any
    start: np.ndarray
    direction: np.ndarray
    weights: dict[str, float] = field(default_factory=dict)
    along: str | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    max_angle: float = np.inf
    first_step: float = 0.02
    largest_step: float = 0.15
    tolerance: float = 1e-8
    max_points: int = _MAX_POINTS
    may_shoot: bool = True
    corners: bool = False
    may_linger: bool = True
    fine_truncation: float = _TRUNCATION
    may_retry: bool = False

    @property
    def smooth(self) -> bool:
        """Whether no kink has made it allow corners, or turn to shooting."""
        return not (self.corners or self.problem.by_shooting)

    def resized(self, size: int) -> "Run":
        """The same run on another number of nodes."""
        old, new = self.problem, self.problem.resized(size)
        if new is old:
            return self
        nodes, scalars = new.split(old.resample(self.direction, size))
        direction = new.join(nodes * old.grid.size / size, scalars)
        start = old.resample(self.start, size)
        return replace(self, problem=new, start=start, direction=direction)

    def shooting(self) -> "Run":
        """The same run by dense shooting."""
        problem = self.problem.shooting()
        start = self.problem.sampled(self.start, problem.grid.size)
        return replace(self.resized(problem.grid.size), problem=problem, start=start)

    def coarsened(self, truncation: float = _TRUNCATION / 2) -> "Run":
        """The same run on the fewest nodes that resolve its start. To trace, a series will do."""
        if self.problem.by_shooting and truncation >= _TRUNCATION / 2:
            series = self.problem.using(Fourier(self.problem.grid))
            return replace(self, problem=series, corners=True)
        return self.resized(self.problem.coarsest(self.start, truncation))

    def both_ways(self) -> list["Run"]:
        """The run against its `direction`, and the run along it, each on the fewest nodes."""
        run = self.coarsened()
        return [replace(run, direction=-run.direction), run]

    def arguments(self, points: int, max_truncation: float = np.inf) -> tuple[Any, ...]:
        """Those with which `trace` starts the run, or corrects each row of its `start`."""
        problem, real, starts = self.problem, np.float64, np.atleast_2d(self.start)
        sizes = self.first_step, 1e-5 * self.largest_step, self.largest_step, self.tolerance
        corner = _CORNER * self.largest_step * self.corners
        weights = self.weights or dict.fromkeys(problem.unknowns, 1.0)
        counts = np.int64(points), np.int64(len(starts))
        steps = Steps._make([problem.metric(**weights), *map(real, (*sizes, corner)), *counts])
        watched = len(starts) == 1 and "amplitude" in problem.unknowns
        side = np.sign(starts[0, problem.index("amplitude")]) if watched else 0.0
        index = np.int64(problem.index(self.along) if self.along else -1)
        limits = Limits(index, *map(real, (*self.bounds, self.max_angle, side, max_truncation)))
        return problem, pad_batch(starts, BUFFER), self.direction, steps, limits


@dataclass(frozen=True)
class TracedCurve:
    """A traced curve, the problem whose points it holds, and why it ends."""

    problem: Any
    curve: Curve
    stop: Stop

    def orbits_at(self, index: int, value: float) -> list[Orbit]:
        """Guesses at each place, in order, where the unknown at `index` has this `value`."""
        return [Orbit(self.problem, *self.curve.at(s)) for s in self.curve.crossings(index, value)]


class _Tracer:
    """A run in progress: what is traced so far, and the rest of it as a new run.

    Past a resonance the `next` part may be traced on fewer nodes than the curve is kept on.
    """

    def __init__(self, run: Run) -> None:
        self.run = self.next = run
        self.points = self.tangents = np.zeros((0, len(run.start)))
        self.stop: Stop | None = None

    @property
    def refinable(self) -> bool:
        return self.run.problem.finer(_MAX_UNKNOWNS) > 0

    @property
    def curve(self) -> Curve:
        return Curve(self.points, self.tangents, self.run.problem.metric(**self.run.weights))

    def arguments(self) -> tuple[Any, ...]:
        room = self.run.max_points - max(len(self.points) - 1, 0)
        refinable = self.refinable or self.next is not self.run
        fine = self.next.problem.grid.samples > 2 * RESOLUTIONS[0]
        truncation = self.run.fine_truncation if fine else _TRUNCATION
        return self.next.arguments(room, truncation if refinable else _LAST_TRUNCATION)

    def _before_kink(self, found: Any) -> int | None:
        """How many of the points `found` to keep, if a kink may have stopped the run."""
        problem, points = self.run.problem, found.points[: int(found.count)]
        stuck = int(found.end) in (Stop.STALLED, Stop.NO_START)
        if not (stuck and self.run.may_shoot and problem.series_may_kink):
            return None
        away = np.sqrt((points - points[-1:]) ** 2 @ problem.metric(**self.run.weights))
        return int(np.count_nonzero(away > _CORNER * self.run.largest_step / 3))

    def extend(self, found: Any) -> None:
        """Add the points `found` for `arguments`, and stop or prepare the next part."""
        stop, size = Stop(int(found.end)), self.run.problem.grid.size
        if self.next is not self.run:
            own = (self.next.problem.resample(rows, size) for rows in found[:2])
            found = Trace(*own, *found[2:])
            if stop in (Stop.UNRESOLVED, Stop.STALLED, Stop.NO_START):  # All its nodes may do.
                count = found.count - (stop is Stop.UNRESOLVED)
                found = found._replace(count=count, end=Stop.TOO_LONG, step=self.run.first_step)
        self._extend(found)
        self.next = self.run
        if stop is Stop.TOO_LONG and self.stop is None and self.run.smooth:
            self.next = self.run.coarsened(_TRUNCATION / 100)

    def _extend(self, found: Any) -> None:
        run, stop, kept = self.run, Stop(int(found.end)), self._before_kink(found)
        refine = stop is Stop.UNRESOLVED and self.refinable
        count = int(found.count) - refine if kept is None else kept
        if count > 0:  # The first point is the last one of before, corrected again.
            self.points = np.concatenate([self.points[:-1], found.points[:count]])
            self.tangents = np.concatenate([self.tangents[:-1], found.tangents[:count]])
            onward, step = self.curve.metric * self.tangents[-1], float(found.step)
            run = replace(run, start=self.points[-1], direction=onward, first_step=step)
        # Collocation has a corner wherever a node meets a kink, though the motion has none.
        if refine or (kept is not None and (run.corners or stop is Stop.NO_START)):
            problem = run.problem
            run = run.resized(problem.finer(_MAX_UNKNOWNS)) if refine else run.shooting()
            self.points = problem.resample(self.points, run.problem.grid.size)
            self.tangents = problem.resample(self.tangents, run.problem.grid.size)
        self.run = run
        if not run.may_linger and self._cut_lingering():
            self.stop = Stop.BARRIER
        elif kept is not None:
            self.run = replace(run, first_step=_CORNER * run.largest_step / 2, corners=True)
        elif stop is Stop.NO_START and len(self.points):
            self.stop = Stop.STALLED
        elif stop is Stop.TOO_LONG and self._close_loop():
            self.stop = Stop.CLOSED
        elif stop is not Stop.TOO_LONG:
            self.stop = None if refine else stop
        elif len(self.points) >= run.max_points or (run.may_retry and self._circles()):
            self.stop = stop

    def _cut_lingering(self) -> bool:
        """End the curve after many ever slower orbits that nearly stop at their widest swing."""
        problem = self.run.problem
        if len(self.points) < _LINGERING_STEPS or not problem.coordinates:
            return False
        shape = problem.grid.unfold(problem.split(self.points)[0])[..., : problem.coordinates]
        widest = np.ptp(shape, axis=1).argmax(axis=1)
        shape = np.take_along_axis(shape, widest[:, None, None], axis=2)[..., 0]
        heights = (shape - shape.min(axis=1, keepdims=True)) / np.ptp(shape, axis=1, keepdims=True)
        shares = (np.abs(2 * heights - 1) > 0.9).mean(axis=1)
        lingering = np.flatnonzero(shares > 0.45)  # A cosine has 0.29.
        periods = self.points[lingering, problem.index("log_period")]
        last = lingering[periods == np.maximum.accumulate(periods)][_LINGERING_STEPS - 1 :]
        if len(last):
            self.points, self.tangents = self.points[: last[0] + 1], self.tangents[: last[0] + 1]
        return bool(len(last))

    def _passage(self, point: int, before: int) -> int | None:
        """The first step, `before` some point, in which the curve passes through that `point`."""
        curve, sought = self.curve, self.points[point]
        ahead = (self.points[:before] - sought) @ (curve.metric * self.tangents[point])
        for i in np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0)):
            near = curve.at(np.linspace(curve.arclength[i], curve.arclength[i + 1], 257))[0]
            if ((near - sought) ** 2 @ curve.metric).min() < 1e-3**2:
                return int(i)
        return None

    def _close_loop(self) -> bool:
        """If the curve has come back to its start, end it there."""
        if (i := self._passage(0, len(self.points))) is not None:
            self.points = np.concatenate([self.points[: i + 1], self.points[:1]])
            self.tangents = np.concatenate([self.tangents[: i + 1], self.tangents[:1]])
        return i is not None

    def _circles(self) -> bool:
        """Whether the curve's last points all lie on an earlier part of it."""
        last = range(len(self.points) - 1, 8, -8)[:4]
        return len(last) == 4 and all(self._passage(i, i - 8) is not None for i in last)

    @property
    def jumped(self) -> bool:
        """Whether it stalled or circled, as it would after a jump to a neighbouring curve."""
        circles = self.stop is Stop.TOO_LONG and len(self.points) < self.run.max_points
        return self.run.may_retry and self.run.smooth and (circles or self.stop is Stop.STALLED)


def _traced(runs: Sequence[Run]) -> list[_Tracer]:
    tracers = [_Tracer(run) for run in runs]
    while going := [tracer for tracer in tracers if tracer.stop is None]:
        found = by_structure(trace, [tracer.arguments() for tracer in going])
        for tracer, result in zip(going, found, strict=True):
            tracer.extend(result)
    return tracers


def trace_runs(runs: Sequence[Run]) -> list[TracedCurve]:
    """Trace every run to its end. A run that fails ends early, and says why."""
    tracers = _traced(runs)
    jumped = [i for i, tracer in enumerate(tracers) if tracer.jumped]
    shorter = [replace(runs[i], largest_step=runs[i].largest_step / 3) for i in jumped]
    for i, again in zip(jumped, _traced(shorter), strict=True):
        if again.stop not in (Stop.STALLED, Stop.TOO_LONG):
            tracers[i] = again
    return [TracedCurve(own.run.problem, own.curve, Stop(own.stop or 0)) for own in tracers]


def join(down: TracedCurve, up: TracedCurve) -> TracedCurve:
    """Two runs from one point in opposite directions, as one curve that ends as `up`."""
    if up.stop is Stop.CLOSED or len(down.curve) < 2:
        return up
    finer = max(down, up, key=lambda branch: (branch.problem.by_shooting, branch.problem.grid.size))
    size, skip = finer.problem.grid.size, min(1, len(up.curve))
    back = down.problem.resample(np.stack([down.curve.points, -down.curve.tangents]), size)
    on = up.problem.resample(np.stack([up.curve.points, up.curve.tangents]), size)
    points, tangents = np.concatenate([back[:, skip:][:, ::-1], on], axis=1)
    return TracedCurve(finer.problem, Curve(points, tangents, finer.curve.metric), up.stop)
