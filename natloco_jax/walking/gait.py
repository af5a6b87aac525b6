"""Gaits with impacts, their certificate, and tables of them. Gravity is the motor."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._runtime.kernels import on_host
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.certificate.rows import Certificate, judged
from ..gaits.gait import BaseGait
from ..mechanics.simulation.trajectory import Trajectory
from ..orbits.branches import Run
from ..orbits.floquet.stability import Stability
from ..orbits.hybrid import EventShooting, chained_spectrum
from ..orbits.piecewise import PiecewiseCycle
from ..orbits.refinement import refine
from ..orbits.spectral import Grid
from .passages import SAMPLES, HybridModel, advanced, hybrid_model, measures, passages
from .problem import WalkProblem, WalkStart
from .runs import CAUSES, trajectory

_SHOWN = ("steps", "family", "period", "stride", "mean_speed", "max_multiplier", "stability")
_MORE = ("friction", "scuff", "share", "certified", "status", "work", "cost_of_transport")
_TRIVIAL = np.log(1e-9)  # A plastic impact makes some multipliers zero.
_SETTLED, _PATIENCE = 1e-3, 200  # a distance from the gait, and the steps in which to reach it


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Walk(DrivenGait):
    """A gait with impacts. Its `work` is gravity's, and its `share` is that of its `basin`.

    Attributes:
        slope: of the ground. For a `HybridSystem`, the value of the parameter named `along`.
        durations, step_times: of each phase of its `cycle`, and of each step.
        exchanged: whether its legs are equal, and take each other's names at each landing.
        friction: the coefficient that it needs, in stance and in landing.
        scuff: how far the swing foot dips into the ground.
    """

    along: str
    slope: float
    durations: np.ndarray
    step_times: np.ndarray
    exchanged: bool
    friction: float = np.nan
    scuff: float = np.nan
    at_frequency = True  # so that it is solved from a `warm_start`

    @property
    def steps(self) -> int:
        """How many one cycle has."""
        return self.periods

    def alone(self) -> "Walks":
        return Walks(self.mechanism, (self,), slopes=np.array([self.slope]), along=self.along)

    def cell(self, column: str) -> Any:
        return self.slope if column == self.along else BaseGait.cell(self, column)

    def _posed(self) -> tuple[HybridModel, np.ndarray]:
        """Its model and its nodes."""
        mechanism: Any = self.mechanism
        if not mechanism.hybrid:
            mechanism.rest()  # One from a file that lacks its code says so.
        model = hybrid_model(mechanism, mechanism._exchange() if self.exchanged else None)
        return model, self.require_cycle().states[::SAMPLES] / model.scale

    def unfolded(self) -> np.ndarray:
        """The states of each phase until both legs are back in their places, under fixed names."""
        phases = self.require_cycle().states.reshape(len(self.durations), SAMPLES, -1)
        if not self.exchanged:
            return phases
        model, phases = self._posed()[0], np.vstack([phases] * (1 + self.steps % 2))
        second = (np.arange(len(phases)) // model.count % 2 == 1)[:, None, None]
        return np.where(second, phases @ model.exchange.T, phases)

    def motion(self, samples: int) -> Trajectory:
        """The `unfolded` cycle, as it moves over the ground.

        Args:
            samples: the number of even intervals of time.

        Returns:
            The motion at the ends of those.
        """
        model, states = hybrid_model(self.mechanism), self.unfolded()[:, 0]
        times = np.linspace(0, self.period * len(states) / len(self.durations), samples + 1)
        return trajectory(model, states / model.scale, times, exact=False)

    def warm_start(self) -> WalkStart:
        """Where `solve_driven` starts from."""
        with on_host():
            model = hybrid_model(self.mechanism)
            nodes, place = self.unfolded()[:, 0] / model.scale, model.mechanism._place(self.along)
            problem = WalkProblem(EventShooting(Grid(len(nodes))), model, place)
            (orbit,) = refine([Run(problem, np.append(nodes, 0.0), problem.axis("blend"))])
        if orbit is None:
            raise InputError(f"the gait {self.family} is {self.status}: give a certified one")
        square, share = dataclasses.replace(problem, pinned=True), len(self.durations) / len(nodes)
        return WalkStart(square, orbit.point, orbit.tangent, np.float64(share))  # type: ignore[arg-type]

    def basin(self, starts: int = 2048) -> tuple[np.ndarray, np.ndarray]:
        """Run a batch of random starts, from the range in which `walk` searches for gaits.

        Args:
            starts: how many.

        Returns:
            The first state of each, and whether it settles on this gait within 200 steps, or
            2,000 if it is only just stable. The ground's forces are not checked on the way.
        """
        model, own = self._posed()
        first = model.mechanism._random_starts(starts)[:, 0]
        nodes, settled = first / model.scale, np.zeros(starts, bool)
        steps = _PATIENCE * (10 if 0.95**self.steps < self.cell("max_multiplier") < 1 else 1)
        for number in range(steps * model.mechanism.step_of.count(0)):
            nodes = advanced(model, number, nodes)
            near = own[(number + 1) % model.count :: model.count, None]
            settled |= (np.abs(nodes - near).max(axis=2) < _SETTLED).any(axis=0)
            nodes[settled] = np.nan
        return first, settled

    def reassessed(self) -> "Walk":
        """This gait, certified and measured afresh from the first state of each phase."""
        model, nodes = self._posed()
        (fresh,) = assessed_walks(model, nodes[None], model.mechanism.vector[None])
        pairs = [(self.require_cycle().states, fresh.require_cycle().states)]
        pairs += [(self.cell(k), fresh.cell(k)) for k in ("friction", "scuff", "durations")]
        same = all(np.allclose(*pair, rtol=1e-7, atol=1e-9, equal_nan=True) for pair in pairs)
        return fresh if same else dataclasses.replace(fresh, status="differs:cycle")

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        title = f"Gait {self.family} at {self.along} {self.slope:g}: {self.status}"
        return title, *self._quantities((_SHOWN[0], *_SHOWN[2:5], *_MORE[:3]))


def assessed_walks(model: HybridModel, nodes: np.ndarray, vectors: np.ndarray) -> list[Walk]:
    """Certify and measure the cycle through each block of `nodes`, with its parameters."""
    (count, size, _), mechanism = nodes.shape, model.mechanism
    numbers, every = np.arange(count * size) % size, mechanism._at(vectors.T)
    found = passages(model, numbers, nodes.reshape(count * size, -1), vectors.repeat(size, axis=0))
    found = {name: own.reshape(count, size, *own.shape[1:]) for name, own in found.items()}
    least = {name: column.reshape(count, -1).min(axis=1) for name, column in found.items()}
    rows, misses = ["closure", "crossing", *mechanism.rows], found["after"] - np.roll(nodes, -1, 1)
    with np.errstate(all="ignore"):
        own = measures(every, found) | {"slope": every.values[mechanism.along]}
        misses = np.dstack([misses, found["next"] - found["after"], found["gap"] / found["fall"]])
        least["closure"] = np.abs(misses).max(axis=(1, 2))
        if mechanism.rows:  # It has feet.
            rows.insert(2, "balance")
            least["balance"] = abs(every._gain(own["mean_speed"] * own["period"]) / own["work"] - 1)
            grip = np.fmin(least["grip"], least["landing_grip"])
            own["friction"] = every.values.get("friction", 0.0) - grip
            own["scuff"] = np.fmax(-least["clearance"], 0.0).round(12) + 0.0
    table, spectra = judged(rows, mechanism, least), chained_spectrum(found["jacobian"])
    shared = {"family": "W", "mode": 0, "torque": 0.0, "along": mechanism.along}
    shared |= {"periods": mechanism._step(size), "exchanged": model.count < len(mechanism.step_of)}
    steps, gaits = [*map(mechanism._step, range(size))], []
    for i, (logarithms, errors, _) in enumerate(zip(*spectra, strict=True)):
        gait: dict[str, Any] = shared | {name: float(column[i]) for name, column in own.items()}
        times, checks = found["duration"][i], (table["values"][i], table["tolerances"][i])
        gait |= {"durations": times, "step_times": np.bincount(steps, times)}
        gait["cycle"] = PiecewiseCycle.of(found["samples"][i, ..., :-2], times)
        gait["certificate"] = Certificate.from_arrays(*checks, rows)
        kept = max((logarithms.real > _TRIVIAL).sum(), 1)
        gait["stability"] = Stability(logarithms[:kept], 0.0, float(errors[0]))
        gait["displacement"] = np.array([gait["mean_speed"] * gait["period"], 0.0, 0.0])
        gaits.append(Walk(mechanism=mechanism._at(vectors[i]), status=table["status"][i], **gait))
    return gaits


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Walks(DrivenGaits):
    """The result of `walk`. Index it by place for a gait, or by a column's name.

    Attributes:
        slopes: those that were asked for. They are values of the parameter `along`.
        curves: `branch`, `slope`, the `shortest` and the `longest` step time, and `stable`, along
            each curve that was followed.
    """

    torque: None = None
    parents: None = None
    frequencies: Any = ()
    slopes: np.ndarray = dataclasses.field(kw_only=True)
    along: str = dataclasses.field(kw_only=True)

    @functools.cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The columns of `gaits.csv`."""
        names = (self.along, *_SHOWN, *_MORE)
        return {name: np.array([gait.cell(name) for gait in self]) for name in names}

    @property
    def steadiest(self) -> Any:
        """The certified gait with the least multiplier for each step. There must be one."""
        if not (own := [gait for gait in self if gait.certified]):
            raise InputError(f"there is no certified gait. {self._notes()}".replace("\n", " "))
        return min(own, key=lambda gait: gait.cell("max_multiplier") ** (1 / gait.periods))

    @property
    def failed(self) -> bool:
        """Whether a certificate failed, for a reason other than the ground's or a joint's."""
        return any(g.status.removeprefix("rejected:") not in ("ok", *CAUSES) for g in self)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        measured = [name for name in _MORE[:3] if np.isfinite(self[name]).any()]
        header = [self.along, *_SHOWN, *measured, "status"]
        title = f"{len(self) or 'No'} gait{'s' * (len(self) > 1)} found"
        return title + ", 16 shown" * (len(self) > 16), header, self._rows(header, 16)

    def _notes(self) -> str:
        words = dict.fromkeys(gait.status.removeprefix("rejected:") for gait in self)
        lines = [f"rejected:{word} means that {CAUSES[word]}." for word in words if word in CAUSES]
        return "\n".join([*lines, *self.remarks])
