"""The steady gaits of a mechanism under its own motors, at each driving frequency."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._runtime.arrays import as_real
from .._runtime.batches import meanwhile
from ..errors import InputError
from ..gaits.certificate.judge import first_programs
from ..limits import MAX_FREQUENCIES
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model
from ..mechanics.simulation import simulate
from ..mechanics.trajectory import SimulationError
from ..orbits.branches import Run
from ..orbits.orbit import Orbit
from ..orbits.refinement import refine
from ..orbits.spectral import Grid
from ..progress import Progress
from ..tables import Columns, joined
from .certify import assessed
from .driven_gait import DrivenGait, DrivenGaits
from .from_rest import RunFromRest, last_cycle, runs_from_rest, settle
from .motor_problem import DRIVEN_WIDTH, OwnMotors, model_for, motor_field, motor_orbit
from .response_curves import Crossing, ResponseSearch, distance

_BELOW, _ABOVE = 1.5, 3.0  # curves go on so far past the frequencies asked for, and may come back
_SETTLED = 3e-3  # how near a run must be to a gait, relative to its size, to have settled on it
_GUESS_SLACK = 1e-2
_FINE_SAMPLES = 384


def checked_frequencies(mechanism: Mechanism, frequencies: Any) -> np.ndarray:
    """`frequencies` as a vector, for a `mechanism` that has a motor to run at them."""
    values = np.array(as_real(frequencies, "the list of frequencies"), ndmin=1)
    if values.ndim != 1 or not 1 <= len(values) <= MAX_FREQUENCIES:
        raise InputError(
            f"give a flat list of 1 to {MAX_FREQUENCIES:,} frequencies, not shape {values.shape}"
        )
    for value in values[~((values > 0) & np.isfinite(values))]:
        raise InputError(
            f"a frequency is {value:g}: give positive ones, in cycles for each unit of time"
        )
    if not any(motor.amplitude for motor in mechanism.motors):
        raise InputError(
            "the mechanism has no motor that moves: add a [[motor]] with a torque or an angle, "
            "or give a torque"
        )
    return values


def _start_of(orbit: Orbit, run: RunFromRest) -> float:
    """How far the state of `run` is from `orbit`, in the sense of `distance`."""
    problem = orbit.problem
    nodes, scalars = problem.split(orbit.point)
    state = (run.state - problem.model.origin(0.0)) / problem.scale_at(problem.named(scalars))
    end = Orbit(problem, problem.join(np.tile(state, (len(nodes), 1)), scalars))
    return distance(orbit, end) if problem.fixed["periods"] == run.periods else np.inf


def polished(model: Model, run: RunFromRest) -> Orbit | None:
    """A gait near the last cycle of `run`, by Newton's method: its own, if it has settled."""
    guess = motor_orbit(model, last_cycle(model, run), run.periods or 1, _GUESS_SLACK)
    for start in (guess, *([_whole(guess)] if guess.problem.grid.signs else [])):
        (found,) = refine([Run(start.problem, start.point, start.tangent)])
        if found is not None and (not run.periods or _start_of(found, run) < _SETTLED):
            return found
    return None


def _whole(orbit: Orbit) -> Orbit:
    problem = orbit.problem.with_grid(Grid(orbit.problem.grid.samples))
    return Orbit(
        problem, problem.point(orbit.problem.cycle(orbit.point)), problem.axis("log_period")
    )


class FrequencySearch:
    """The curves through the gaits that `runs` settle on, and the gaits at each frequency.

    Attributes:
        rows: at each frequency, the number of each curve that passes it, with the gait there.
        settled: among those, the gait that each run settles on.
    """

    def __init__(self, model: Model, runs: list[RunFromRest], max_angle: float) -> None:
        self.model, self.runs = model, runs
        self._frequencies = own = np.array([run.frequency for run in runs])
        self.response = ResponseSearch(own.min() / _BELOW, own.max() * _ABOVE, max_angle)
        self.rows: list[list[tuple[int, Crossing]]] = [[] for _ in runs]
        self.settled: dict[int, Orbit] = {}

    def _nearest(self, lane: int) -> Orbit | None:
        near = [
            (_start_of(c.orbit, self.runs[lane]), c.orbit) for _, c in self.rows[lane] if c.orbit
        ]
        gap, orbit = min(near, key=lambda pair: pair[0], default=(np.inf, None))
        return orbit if gap < _SETTLED else None

    def _follow(self, orbit: Orbit) -> None:
        known = len(self.response.curves)
        if not self.response.holds(orbit):
            self.response.add(orbit)
        for branch, curve in enumerate(self.response.curves[known:], known + 1):
            for new in curve.solved(self._frequencies):
                others = (c.orbit for _, c in self.rows[new.lane] if c.orbit)
                if new.orbit is None or all(distance(new.orbit, old) > 1e-7 for old in others):
                    self.rows[new.lane].append((branch, new))

    def match(self, lanes: Iterable[int], progress: Progress) -> None:
        """Find the gait of each of these runs, and follow it if it lies on no known curve."""
        # Fast gaits need the fewest harmonics, so they make the best start.
        for done, lane in enumerate(sorted(lanes, reverse=True)):
            progress("following", done, len(self.runs))
            run = self.runs[lane]
            self.settled.pop(lane, None)
            found = self._nearest(lane) if run.periods else None
            # A run that does not settle may still wander about an unstable gait.
            wanted = (
                not found if run.periods else not (self.rows[lane] or run.broken or run.runaway)
            )
            if wanted and (start := polished(self.model, run)):
                self._follow(start)
                if run.periods and not (found := self._nearest(lane)):
                    self.rows[lane].append((0, Crossing(lane, 0.0, found := start)))
            if found:
                self.settled[lane] = found

    def outline(self) -> Columns:
        """The columns that draw each curve."""
        parts = []
        for branch, curve in enumerate(self.response.curves, 1):
            own = curve.outline([c for row in self.rows for number, c in row if number == branch])
            parts.append(own | {"branch": np.full(len(own["stable"]), branch)})
        return joined(parts) if parts else {}


def _gait(model: Model, frequency: float, status: str = "", **more: Any) -> DrivenGait:
    own: dict[str, Any] = {
        "family": "",
        "mean_speed": np.nan,
        "_force": OwnMotors(),
    } | more
    if "cycle" not in own:
        own["peak_torques"] = np.full(len(model.mechanism.motors), np.nan)
    return DrivenGait(mechanism=model.mechanism, mode=0, status=status, frequency=frequency, **own)


def solved_gait(
    orbit: Orbit, family: str, frequency: float | None = None, **more: Any
) -> DrivenGait:
    """A solution of the motors' problem as a gait that is yet to be judged."""
    problem = orbit.problem
    more |= {"cycle": problem.cycle(orbit.point), "periods": int(problem.fixed["periods"])}
    return _gait(
        problem.model, frequency or float(problem.frequency(orbit.point)), family=family, **more
    )


def unsolved(model: Model, run: RunFromRest) -> tuple[DrivenGait, str]:
    """The row of a run that reached no solved gait, and a sentence on what it did instead."""
    if run.periods:
        # A neutral direction, such as the angle of a rotor with no spring, defeats Newton's method.
        run.ended = False
        settle(model, [run], 1e-10)
    if run.periods:
        cycle = last_cycle(model, run, _FINE_SAMPLES)
        return _gait(
            model, run.frequency, cycle=cycle, periods=run.periods, from_rest=True, family="D0"
        ), ""
    if not run.broken:
        said = f"does not settle in {run.elapsed:,} periods, and its mean speed is then"
        said += f" {run.mean_speed:.6g}" + (", and still growing" if run.runaway else "")
        return _gait(model, run.frequency, "not-settled", mean_speed=run.mean_speed), said
    said = "cannot be integrated"
    try:
        simulate(
            model.mechanism,
            times=[0.0, (2 * run.elapsed + 64) / run.frequency],
            frequency=run.frequency,
        )
    except SimulationError as error:
        said = f"fails: {str(error).rpartition('. The error')[0]}"
    return _gait(model, run.frequency, "run-fails"), said


def _judged(
    search: FrequencySearch, lanes: Iterable[int]
) -> tuple[dict[int, list[DrivenGait]], dict[int, str]]:
    """The certified rows of each of `lanes`, and what each run did that did not settle."""
    model, rows, remarks = search.model, {}, {}
    for lane in lanes:
        run = search.runs[lane]
        rows[lane] = [
            solved_gait(
                orbit, f"D{branch}", run.frequency, from_rest=orbit is search.settled.get(lane)
            )
            if orbit
            else _gait(model, run.frequency, "no-convergence", family=f"D{branch}")
            for branch, (_, _, orbit) in sorted(
                search.rows[lane], key=lambda row: (row[0], row[1].place)
            )
        ]
        if lane not in search.settled:
            gait, remarks[lane] = unsolved(model, run)
            rows[lane].append(gait)
    done = iter(assessed(model, [gait for own in rows.values() for gait in own]))
    return {lane: [next(done) for _ in own] for lane, own in rows.items()}, remarks


def drive_at_frequencies(
    mechanism: Mechanism, frequencies: Any, max_angle: float, progress: Progress
) -> DrivenGaits:
    """`drive`, for a mechanism that has its motors and losses."""
    asked = checked_frequencies(mechanism, frequencies)
    (distinct, order), model = np.unique(asked, return_inverse=True), model_for(mechanism, asked)
    progress("running from rest", 0, 1)
    with meanwhile(*first_programs(motor_field(model), DRIVEN_WIDTH, stability=True)):
        search = FrequencySearch(model, runs_from_rest(model, distinct), max_angle)
        search.match(range(len(distinct)), progress)
    progress("certifying", 0, 1)
    rows, said = _judged(search, range(len(distinct)))
    # A run may only linger by an unstable gait, so it goes on until it has left or surely stays.
    if lingering := [
        lane
        for lane, own in rows.items()
        if any(g.from_rest and g.cell("stability") == "unstable" for g in own)
    ]:
        for lane in lingering:
            search.runs[lane].periods = 0
        settle(model, [search.runs[lane] for lane in lingering], 1e-11)
        known = [len(row) for row in search.rows]
        search.match(lingering, progress)
        changed = {*lingering, *(i for i, row in enumerate(search.rows) if len(row) > known[i])}
        again = _judged(search, changed)
        rows, said = rows | again[0], {k: v for k, v in said.items() if k not in changed} | again[1]
    notes = [
        f"At frequency {distinct[lane]:g}, the run from rest {said[lane]}."
        for lane in sorted(said)
        if said[lane]
    ]
    notes += [f"Incomplete: at frequency {at:.4g}, {why}." for at, why in search.response.gaps]
    low, high = search.response.span
    notes.append(
        "Searched from a run from rest at each frequency, and along the curves through those gaits "
        f"from frequency {low:.4g} to {high:.4g}, with their side branches."
    )
    gaits = tuple(gait for lane in order for gait in rows[lane])
    return DrivenGaits(mechanism, gaits, None, None, asked, search.outline(), tuple(notes))
