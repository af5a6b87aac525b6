"""The steady gaits of a mechanism under its own motors, at each driving frequency.

Runs find the stable ones, and continuation finds those between.
"""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._runtime import builds
from ..._runtime.arrays import as_list, as_positive
from ..._runtime.batches import meanwhile
from ...gaits.certificate.judge import first_programs
from ...limits import MAX_FREQUENCIES
from ...mechanics.mechanism import Mechanism, at_shape
from ...mechanics.model import Model
from ...mechanics.simulation.simulate import CAUSES
from ...mechanics.simulation.stepping import Fault
from ...orbits.orbit import Orbit
from ...progress import Progress, quiet
from ...tables import Columns, evenly, joined
from ..certify import assessed
from ..driven_gait import DrivenGait, DrivenGaits, motor_gait, solved_gait
from ..motor_problem import DRIVEN_WIDTH, model_for, motor_field, require_clock
from .from_rest import SETTLED, RunFromRest, polished, random_runs, runs_from_rest, settle, unsolved
from .jamming import jammed_shape
from .response_curves import Crossing, ResponseSearch
from .symmetries import period_starts, symmetries_of

_BELOW, _ABOVE = 1.5, 3.0  # curves go on so far past the frequencies asked for, and may come back
_SAME = 1e-7  # the distance within which two solved gaits are one
_CAPTURED = 0.02  # how near the gait from rest, relative to its size, a random start may stop
_MAX_FAILURES = 4  # solves from the random starts of one frequency
STARTS = 64
"""Random starts at a frequency, by default."""

_MOST_STARTED = 16  # frequencies
_FEW_FREQUENCIES = 32  # for which optimising the programs would cost more than it saves

Rows = dict[int, tuple[list[DrivenGait], str]]
"""By the number of a frequency, its gaits, and what the run from rest did if it reached none."""


def _is_unstable(gait: DrivenGait) -> bool:
    return gait.cell("stability") == "unstable"


class FrequencySearch:
    """The gaits that `runs` from rest settle on, one run for each frequency, and their curves.

    With no `max_angle` to end them at, no curve is followed.

    Attributes:
        rows: at each frequency, the number of each curve that passes it, with the gait there. The
            number is 0 for a gait that lies on no curve.
        settled: among those, the gait that each run from rest settles on.
        reached: at each frequency that had random starts, how many settled on each gait.
    """

    def __init__(self, model: Model, runs: list[RunFromRest], max_angle: float | None) -> None:
        self.model, self.runs, self.symmetries = model, runs, symmetries_of(model)
        self._frequencies = own = np.array([run.frequency for run in runs])
        span, self._follows = (own.min() / _BELOW, own.max() * _ABOVE), max_angle is not None
        self.response = ResponseSearch(span, max_angle or 0.0, self.symmetries)
        self.rows: list[list[tuple[int, Crossing]]] = [[] for _ in runs]
        self.settled: dict[int, Orbit] = {}
        self.reached: dict[int, Counter[Orbit]] = {}

    def _orbits(self, index: int) -> list[Orbit]:
        return [crossing.orbit for _, crossing in self.rows[index] if crossing.orbit]

    def _known(self, index: int, run: RunFromRest) -> Orbit | None:
        """The gait at the frequency numbered `index` on which `run` has settled, if it is known."""
        gaps = {
            orbit: self.symmetries.distance(orbit, run.state)
            for orbit in self._orbits(index)
            if run.periods and run.periods % orbit.problem.fixed["periods"] == 0
        }
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        return nearest if nearest and gaps[nearest] < SETTLED else None

    def _is_new(self, index: int, orbit: Orbit) -> bool:
        gaps = (self.symmetries.between(orbit, old) for old in self._orbits(index))
        return not self.symmetries.repeats(orbit) and all(gap > _SAME for gap in gaps)

    def _add(self, index: int, orbit: Orbit) -> None:
        """List `orbit`, and the gaits of its curves at every frequency."""
        known = len(self.response.curves)
        if self._follows and not self.response.holds(orbit):
            self.response.add(orbit)
        for branch, curve in enumerate(self.response.curves[known:], known + 1):
            for new in curve.solved(self._frequencies):
                if new.orbit is None or self._is_new(new.number, new.orbit):
                    self.rows[new.number].append((branch, new))
        if self._is_new(index, orbit):
            self.rows[index].append((int(not self._follows), Crossing(index, 0.0, orbit)))

    def match(self, indices: Iterable[int], progress: Progress) -> None:
        """Find the gait of each of these runs from rest, and follow it if it is new."""
        # Fast gaits need the fewest harmonics, so they make the best start.
        for done, index in enumerate(sorted(indices, reverse=True)):
            progress("following", done, len(self.runs))
            run = self.runs[index]
            self.settled.pop(index, None)
            # A run that does not settle may still wander about an unstable gait.
            wanders = self._follows and not (self.rows[index] or run.broken or run.runaway)
            wanted = not self._known(index, run) if run.periods else wanders
            if wanted and (orbit := polished(self.model, run, self.symmetries)):
                self._add(index, orbit)
            if found := self._known(index, run):
                self.settled[index] = found

    def capture(self, run: RunFromRest, earlier: np.ndarray) -> None:
        """Put `run` on the gait from rest, if it is closing in on it from an `earlier` state."""
        orbit = self.settled.get(int(self._frequencies.searchsorted(run.frequency)))
        if orbit is None or (gap := self.symmetries.distance(orbit, run.state, 0.0)) > _CAPTURED:
            return
        if run.distance < 3 * _CAPTURED or 2 * gap < self.symmetries.distance(orbit, earlier, 0.0):
            run.state, run.distance = period_starts(orbit)[0][0], 0.0
            run.periods = int(orbit.problem.fixed["periods"])

    def match_starts(self, index: int, starts: Sequence[RunFromRest]) -> None:
        """Count the gaits that these runs at one frequency settle on, and follow any new one."""
        failed: list[RunFromRest] = []
        for run in starts:
            if not run.periods or self._known(index, run) or len(failed) == _MAX_FAILURES:
                continue
            orbit = polished(self.model, run, self.symmetries)
            # Where a conserved momentum leaves a continuum of gaits, each start has its own.
            gait = orbit and assessed(self.model, [solved_gait(orbit, "")])[0]
            if orbit and gait and gait.cell("stability") != "marginal":
                self._add(index, orbit)
            else:
                failed.append(run)
        self.reached[index] = Counter(filter(None, (self._known(index, run) for run in starts)))

    def lingering(self, index: int, starts: Sequence[RunFromRest]) -> list[RunFromRest]:
        """Those of the matched `starts` that stopped beside an unstable gait, set to go on.

        A slow instability hides behind faster motions that die out, so such a run seems to settle.
        """
        others = [orbit for orbit in self.reached[index] if orbit is not self.settled.get(index)]
        gaits = assessed(self.model, [solved_gait(orbit, "") for orbit in others])
        unstable = list(itertools.compress(others, map(_is_unstable, gaits)))
        runs = [run for run in starts if unstable and self._known(index, run) in unstable]
        for run in runs:
            run.resume()
        return runs

    def outline(self) -> Columns:
        """The columns that draw each curve."""
        parts = []
        for branch, curve in enumerate(self.response.curves, 1):
            own = curve.outline([c for row in self.rows for number, c in row if number == branch])
            parts.append(own | {"branch": np.full(len(own["stable"]), branch)})
        return joined(parts) if parts else {}


def checked_frequencies(mechanism: Mechanism, frequencies: Any) -> np.ndarray:
    """`frequencies` as a vector, for a `mechanism` that has a motor to run at them."""
    values = as_list(frequencies, "frequencies", MAX_FREQUENCIES)
    as_positive(values.min(), "a frequency", "cycles for each unit of time")
    require_clock(mechanism)
    return values


def _judged(search: FrequencySearch, indices: Iterable[int], starts: int) -> Rows:
    """The certified rows of the frequencies with these numbers."""
    model, rows = search.model, {}
    for index in indices:
        run, gaits, said = search.runs[index], [], ""
        for branch, (_, _, orbit) in sorted(search.rows[index], key=lambda r: (r[0], r[1].place)):
            family = f"D{branch}"
            if orbit is None:
                gaits.append(motor_gait(model, run.frequency, "no-convergence", family=family))
                continue
            share = search.reached[index][orbit] / starts if index in search.reached else np.nan
            own: Any = {"from_rest": orbit is search.settled.get(index), "share": share}
            gaits.append(solved_gait(orbit, family, run.frequency, **own))
        if index not in search.settled:
            gait, said = unsolved(model, run)
            gaits.append(gait)
        rows[index] = gaits, said
    judged = (
        dataclasses.replace(gait, share=np.nan) if _is_unstable(gait) else gait
        for gait in assessed(model, [gait for gaits, _ in rows.values() for gait in gaits])
    )
    return {i: ([next(judged) for _ in gaits], said) for i, (gaits, said) in rows.items()}


def _certified(search: FrequencySearch, starts: int, progress: Progress) -> Rows:
    """The rows of every frequency, once no run from rest lingers by an unstable gait."""
    progress("certifying", 0, 1)
    rows = _judged(search, range(len(search.runs)), starts)
    rested = ((i, gait) for i, (gaits, _) in rows.items() for gait in gaits if gait.from_rest)
    lingering = [index for index, gait in rested if _is_unstable(gait)]
    for index in lingering:
        search.runs[index].periods = 0
    settle(search.model, [search.runs[index] for index in lingering], 1e-11, progress=progress)
    known = [len(row) for row in search.rows]
    search.match(lingering, progress)
    changed = {*lingering, *(i for i, row in enumerate(search.rows) if len(row) > known[i])}
    return rows | _judged(search, changed, starts)


def _run_starts(search: FrequencySearch, starts: int, progress: Progress) -> None:
    """Run random starts at evenly spread frequencies, but not where the robot only gains speed."""
    chosen = [i for i, run in enumerate(search.runs) if starts and not (run.runaway or run.broken)]
    chosen = [chosen[place] for place in evenly(len(chosen), _MOST_STARTED)[::-1]]
    runs = random_runs(search.model, [search.runs[index] for index in chosen], starts)
    every = [run for own in runs for run in own]
    settle(search.model, every, progress=progress, capture=search.capture)
    for done, index in enumerate(chosen):
        progress("following", done, len(chosen))
        search.match_starts(index, runs[done])
        if lingering := search.lingering(index, runs[done]):
            settle(search.model, lingering, 1e-8, progress)
            search.match_starts(index, runs[done])


def _remarks(search: FrequencySearch, rows: Rows) -> list[str]:
    """What each run from rest did that reached no gait."""
    said = {search.runs[index].frequency: rows[index][1] for index in sorted(rows)}
    return [f"At frequency {f:g}, the run from rest {what}." for f, what in said.items() if what]


def _searched(search: FrequencySearch, rows: Rows, starts: int) -> list[str]:
    """Where the search fell short, and then what it covered."""
    lines = [f"Incomplete: at frequency {at:.4g}, {why}." for at, why in search.response.gaps]
    left = {
        search.runs[i].frequency: starts - round(starts * np.nansum([g.share for g in rows[i][0]]))
        for i in sorted(search.reached)
    }
    if short := [f"{count} at frequency {f:.6g}" for f, count in left.items() if count]:
        lines.append(
            f"Random starts that reached no isolated, stable gait in time: {', '.join(short)}."
        )
    (low, high), started = search.response.span, ""
    if left:
        where = "each" if len(left) == len(rows) else f"{len(left)} of them (those with a share)"
        started = f", from {starts} random starts at {where}"
    return [
        *lines,
        f"Searched from rest at each frequency{started}, and along the curves through those gaits "
        f"from frequency {low:.4g} to {high:.4g}, with their side branches.",
    ]


def drive_at_frequencies(
    mechanism: Mechanism, asked: np.ndarray, max_angle: float, starts: int, progress: Progress
) -> DrivenGaits:
    """`drive`, at checked frequencies, for a mechanism that has its motors and losses."""
    (distinct, order), model = np.unique(asked, return_inverse=True), model_for(mechanism, asked)
    if (shape := jammed_shape(model)) is not None:
        failed = tuple(motor_gait(model, float(frequency), "run-fails") for frequency in asked)
        why = f"The stroke stops {at_shape(shape)}: {CAUSES[Fault.JAMMED]}."
        return DrivenGaits(mechanism, failed, None, None, asked, {}, (why,))
    small = len(distinct) <= _FEW_FREQUENCIES and mechanism.joints <= 3 and not model.stiff
    with builds.job(small):
        with meanwhile(*first_programs(motor_field(model), DRIVEN_WIDTH, stability=True)):
            runs = runs_from_rest(model, distinct, progress=progress)
            search = FrequencySearch(model, runs, max_angle)
            search.match(range(len(distinct)), progress)
        _run_starts(search, starts, progress)
        rows, curves = _certified(search, starts, progress), search.outline()
    gaits = tuple(gait for index in order for gait in rows[index][0])
    notes = (*_remarks(search, rows), *_searched(search, rows, starts))
    return DrivenGaits(mechanism, gaits, None, None, asked, curves, notes)


def settled_gaits(
    mechanism: Mechanism, frequencies: Any, progress: Progress = quiet
) -> DrivenGaits:
    """One row for each distinct frequency, rising: the certified gait from rest, or why none."""
    distinct = np.unique(checked_frequencies(mechanism, frequencies))
    model = model_for(mechanism, distinct)
    search = FrequencySearch(model, runs_from_rest(model, distinct, progress=progress), None)
    search.match(range(len(distinct)), quiet)
    rows = _certified(search, 0, quiet)
    ends = tuple(next((g for g in own if g.from_rest), own[-1]) for own, _ in rows.values())
    return DrivenGaits(mechanism, ends, None, None, distinct, {}, tuple(_remarks(search, rows)))
