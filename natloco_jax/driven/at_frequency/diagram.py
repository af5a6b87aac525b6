"""The search for a diagram of driven gaits, along the frequency or any other parameter."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...bifurcations.axis import BlendAxis, Request, Stretched, checked_range
from ...bifurcations.branch_search import TRUNCATION, BranchSearch
from ...errors import InputError
from ...gaits.gait_problem import Candidate, Row
from ...gaits.joint_limits import cycle_room
from ...mechanics.mechanism import Mechanism, check_names
from ...mechanics.model import Model, scales_of
from ...orbits.cycle import Cycle, drift_of
from ...orbits.orbit import Orbit
from ...orbits.representations import Fourier
from ...orbits.spectral import Grid
from ..certify import assessed
from ..driven_gait import DrivenGait, solved_gait
from ..effort import orbit_effort
from ..motor_problem import (
    MotorProblem,
    has_clock,
    has_mirror,
    keeps_own_time,
    model_for,
    motor_orbit,
    solved_grid,
)
from .constant_torque import steady_gait
from .drive import checked_frequencies
from .from_rest import polished, runs_from_rest
from .symmetries import symmetries_of


class _Timetable(Row):
    """The frequency is `first` plus `rise` times the stretched blend."""

    first: Any
    rise: Any

    def __call__(self, candidate: Candidate) -> Array:
        blend, stretch, periods = (candidate.scalars[k] for k in ("blend", "stretch", "periods"))
        frequency = self.first + self.rise * jnp.expm1(stretch * blend) / stretch
        return jnp.log(frequency * candidate.period / periods)


class _AlongAxis(Stretched, MotorProblem):
    """The motors' problem, in which the blend moves the mechanism or the frequency."""


class MotorAxis(BlendAxis):
    """The parameter `name` over `ends` at a `frequency`, or with None the frequency itself."""

    def __init__(
        self, mechanism: Mechanism, name: str, ends: tuple[float, float], frequency: float | None
    ) -> None:
        super().__init__(mechanism, name if frequency else "", *ends)
        self.ends, self.frequency = ends, frequency
        self._model = self.model(sum(self.bounds) / 2).with_mechanism(self._first)

    def frequency_at(self, coordinate: float) -> float:
        """That of the motors at a `coordinate`."""
        return self.frequency or float(self.value(coordinate))

    def model(self, coordinate: float) -> Model:
        """The scales in which the gaits at a `coordinate` are run and judged."""
        return model_for(self.mechanism(coordinate), np.array(self.frequency or self.ends))

    def features(self, orbit: Orbit) -> np.ndarray:
        problem = orbit.problem
        nodes = problem.grid.unfold(problem.split(orbit.point)[0])
        # The clock fixes the phase, but an image is mirrored and some half periods later.
        periods = int(problem.fixed["periods"])
        harmonics = np.fft.rfft(nodes, axis=0)[: 2 * periods + 1] / len(nodes)
        sizes = np.abs(harmonics[[0, 1, periods, 2 * periods]]).ravel()
        lag = harmonics[periods] ** 2 / (np.abs(harmonics[periods]) + 1e-300)
        scale = np.clip(np.abs(nodes).max(), 1e-12, 1.0)
        return np.concatenate([sizes / scale, lag.real / scale, lag.imag / scale, [periods]])

    def symmetric(self, orbit: Orbit) -> bool:
        """Whether the field has half-wave symmetry over the whole range, around `orbit`."""
        cycle, periods = orbit.problem.cycle(orbit.point), orbit.problem.fixed["periods"]
        models = map(self._model.with_mechanism, (self._first, self._last))
        return all(has_mirror(model, cycle, periods) for model in models)

    def start(self, orbit: Orbit, coordinate: float) -> Orbit:
        """A gait at a `coordinate`, as a point of the problem whose solutions are curves."""
        own, cycle = orbit.problem, orbit.problem.cycle(orbit.point)
        grid = own.grid if own.grid.signs and self.symmetric(orbit) else Grid(own.grid.samples)
        first, rise = (self.frequency, 0.0) if self.frequency else (self._low, self._unit)
        rows = (_Timetable(np.float64(first), np.float64(rise)),)
        fixed = own.fixed | {"stretch": np.float64(self._stretch)}
        model, series = self._model.with_drift(drift_of(cycle)), Fourier(grid)
        problem = _AlongAxis(model, series, rows, own.unknowns, fixed, own.force, self._direction)
        return Orbit(*problem.placed(cycle, blend=coordinate), problem.axis("blend"))


def driven_request(mechanism: Mechanism, parameter: str, bounds: Any, frequency: Any) -> Request:
    """The request for driven gaits, or an `InputError`. It solves no gait."""
    if keeps_own_time(mechanism) and frequency is None:
        check_names([parameter], mechanism.parameters)
        ends = checked_range(bounds, parameter, float(mechanism.parameters[parameter]))
        f = float(scales_of(mechanism).frequency) / (2 * np.pi)  # It sets only the scales.
        return Request(mechanism, parameter, ends, [(MotorAxis(mechanism, parameter, ends, f), 1)])
    if frequency is None and bounds is None:
        raise InputError("the frequency has no value of its own: give a range, such as 0.5 to 2")
    if frequency is None:
        ends = checked_range(bounds, parameter, 0.0)
        checked_frequencies(mechanism, ends)
    elif parameter == "frequency" and parameter not in mechanism.parameters:
        raise InputError("the frequency is the parameter: name another, or give no fixed frequency")
    else:
        check_names([parameter], [*mechanism.parameters, "frequency"])
        if np.ndim(frequency):
            raise InputError(f"the frequency is {frequency!r:.60}: give one to follow at")
        ends = checked_range(bounds, parameter, float(mechanism.parameters[parameter]))
        widest = mechanism.with_parameters({parameter: max(ends, key=abs)})
        frequency = float(checked_frequencies(widest, frequency)[0])
    axis = MotorAxis(mechanism, parameter, ends, frequency)
    return Request(mechanism, parameter, ends, [(axis, 1.0)], frequency=frequency)


class MotorSurvey(BranchSearch):
    """The search along one axis for the gaits under the mechanism's own motors."""

    axis: MotorAxis
    starts = "runs from rest at {count} values, along their curves up to {angle:.3g} rad"

    def _search(self, probes: int) -> None:
        self.progress("running from rest", 0, 1)
        # The most symmetric gaits come first, so that the others are met as their side branches.
        seeds = list(self._seeds(probes))
        seeds.sort(key=lambda seed: seed.problem.fixed["periods"] * seed.problem.grid.span)
        # A gait from rest may rightly swing farther than a natural gait is let.
        swings = [1.5 * float(seed.problem.swing(seed.point)) for seed in seeds]
        self.max_angle = max([self.max_angle, *swings])
        for seed in seeds:
            self.progress("following", 0, 1)
            if not self._follow(seed, parent=self._parent(seed)):
                self._missing(seed, "a gait could not be continued")
            self._branch_off()

    def _seeds(self, count: int) -> Iterator[Orbit]:
        axis = self.axis
        coordinates = axis.coordinates(count)
        for group in [[at] for at in coordinates] if axis.frequency else [coordinates]:
            model = axis.model(group[0])
            if keeps_own_time(model.mechanism):
                gait, said = steady_gait(model.mechanism, self.progress)
                if said:
                    self.doubts.append((group[0], f"the run from rest {said}"))
                elif cycle := gait.cycle:
                    yield axis.start(motor_orbit(model, cycle, 1), group[0])
            if not has_clock(model.mechanism):
                continue
            runs = runs_from_rest(model, np.array([axis.frequency_at(at) for at in group]))
            for coordinate, run in zip(group, runs, strict=True):
                orbit = None if run.broken else polished(model, run, symmetries_of(model))
                if run.broken or not run.periods:
                    how = "cannot be integrated" if run.broken else "does not settle"
                    self.doubts.append((coordinate, f"the run from rest {how}"))
                elif orbit is None:
                    why = "the run from rest settles, but Newton's method finds no isolated gait"
                    self.gaps.append((coordinate, why))
                if orbit and cycle_room(model.mechanism, orbit.problem.cycle(orbit.point)) < 0:
                    self.doubts.append((coordinate, "the gait from rest passes a joint's limit"))
                elif orbit:
                    start = axis.start(orbit, coordinate)
                    yield start.resized(start.problem.coarsest(start.point, TRUNCATION))

    def _parent(self, seed: Orbit) -> Grid | None:
        """The grid of the more symmetric gaits from which `seed` may have branched."""
        problem, mechanism = seed.problem, seed.problem.model.mechanism
        if problem.fixed["periods"] % 2 == 0:
            return Grid(seed.size // 2)
        if problem.grid.signs or not self.axis.symmetric(seed):
            return None
        return solved_grid(mechanism, Grid(seed.size // 2, mechanism.mirror_signs))

    def certified(self, orbits: list[Orbit], sign: float) -> list[DrivenGait]:
        axis, gaits = self.axis, []
        for group in [[orbit] for orbit in orbits] if axis.frequency else [orbits]:
            model = axis.model(axis.at(group[0]))
            own = [solved_gait(orbit, "D", axis.frequency) for orbit in group]
            own = [dataclasses.replace(gait, mechanism=model.mechanism) for gait in own]
            gaits += assessed(model, own)
        return gaits

    def ground_speed(self, coordinate: float, cycle: Cycle) -> float:
        periods = round(cycle.period * self.axis.frequency_at(coordinate)) or 1
        orbit = motor_orbit(self.axis.model(coordinate), cycle, periods)
        return float(orbit_effort(orbit)["speed"])
