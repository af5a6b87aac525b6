"""Find every branch in a range: from Hopf points, by searches, and by branch switching."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..gaits.gait_problem import GaitProblem
from ..gaits.identity import activities
from ..gaits.joint_limits import cycle_room
from ..gaits.natural import certify
from ..gaits.search.backbones import SMALLEST_SWING, BackboneSearch
from ..gaits.search.searches import search_backbones
from ..gaits.symmetries import align_phase
from ..mechanics.model import model_of
from ..orbits.branches import Run
from ..orbits.cycle import Cycle
from ..orbits.orbit import Orbit
from ..orbits.spectral import RESOLUTIONS
from .axis import NaturalAxis
from .branch_search import TRUNCATION, BranchSearch
from .detection import Special
from .onsets import Onset, SteadyMotion


def _start(problem: GaitProblem, cycle: Cycle, normal: str, scalars: dict[str, Any]) -> Orbit:
    """`cycle` in the phase of `problem`, on a grid that holds it, with one scalar to keep."""
    cycle, amplitude = align_phase(cycle, problem.conditions[0].weights)  # type: ignore[attr-defined]
    for half in RESOLUTIONS:
        problem = problem.resized(round(2 * half * problem.grid.span))
        point = problem.point(cycle, **scalars | {"amplitude": amplitude})
        if problem.grid.samples >= len(cycle.states) or problem.truncation(point) < TRUNCATION:
            break
    return Orbit(problem, point, problem.axis(normal))


class Survey(BranchSearch):
    """The search for natural gaits along one axis."""

    axis: NaturalAxis
    starts = "each onset, along each mode at {count} values up to {angle:g} rad"

    def _search(self, probes: int) -> None:
        self.progress("searching", 0, 1)
        self.steady = SteadyMotion(self.axis)
        self.onsets = self.steady.onsets()
        self.doubts += self.steady.doubts
        seeds = list(self._seeds(probes))
        self.progress("following", 0, 1)
        for onset in self.onsets:
            self._leave_onset(onset)
        for seed in seeds:
            past = cycle_room(seed.problem.model.mechanism, seed.problem.cycle(seed.point)) < 0
            if not (past or self._follow(seed)):
                self._missing(seed, "a gait could not be continued")
        self._branch_off()

    def certified(self, orbits: list[Orbit], sign: float) -> list[Any]:
        cycles = ((self.axis.at(orbit), self.cycle(orbit, sign)) for orbit in orbits)
        return [certify(self.axis.mechanism(at), cycle, stability=True) for at, cycle in cycles]

    def _seeds(self, count: int) -> Iterator[Orbit]:
        axis = self.axis
        places = {
            BackboneSearch(model_of(axis.mechanism(at)), mode, axis.speed(at), self.max_angle): at
            for at in axis.coordinates(count)
            for mode in range(1, axis.mechanism(at).joints + 1)
        }
        for backbone in search_backbones(places):
            coordinate, mode = places[backbone], backbone.mode
            if not backbone.complete:
                reached = f"was searched to {backbone.reached:.3g} rad; it {backbone.ending}"
                self.doubts.append((coordinate, f"mode {mode} {reached}"))
            for seed in backbone.gaits:
                problem, cycle = axis.problem(backbone.model, mode), seed.problem.cycle(seed.point)
                yield _start(problem, cycle, axis.scalar, {axis.scalar: coordinate})

    def _leave_onset(self, onset: Onset) -> None:
        model = model_of(self.axis.mechanism(onset.coordinate))
        n, turns = model.mechanism.joints, np.exp(2j * np.pi * np.arange(16) / 16)[:, None]
        widest = np.abs(onset.eigenvector / model.scale)[:n].max()
        motion = (turns * onset.eigenvector).real / widest
        mode = int(activities(model.modes, model.origin(0.0) + motion).argmax()) + 1
        problem = self.axis.problem(model, mode)
        for height in (5 * SMALLEST_SWING, SMALLEST_SWING):
            cycle = Cycle(onset.state + height * motion, onset.period)
            start = _start(problem, cycle, "amplitude", {self.axis.scalar: onset.coordinate})
            if self._follow(start, "onset"):
                return
        self._missing(start, "the gaits of an onset could not be started")

    def _side_start(self, run: Run, special: Special) -> Run:
        problem, scalars = run.problem, run.problem.named(run.problem.split(run.start)[1])
        start = _start(problem, problem.cycle(run.start), "amplitude", scalars)
        if special.kind == "period-doubling":  # The phase is now that of the new first harmonic.
            return Run(start.problem, start.point, start.tangent, run.weights)
        return run.resized(start.size)
