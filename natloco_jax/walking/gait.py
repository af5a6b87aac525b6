"""Gaits with impacts, their certificate, and tables of them. Gravity is the motor."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._runtime.batches import to_host
from .._runtime.kernels import on_host
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..driven.motor_problem import OwnMotors
from ..errors import InputError
from ..gaits.certificate.rows import HYBRID_ROWS, Certificate, judged
from ..gaits.gait import BaseGait
from ..gaits.states import along
from ..mechanics.simulation.trajectory import Trajectory
from ..orbits.corrector import correct
from ..orbits.floquet.stability import Stability
from ..orbits.hybrid import EventShooting, chained_spectrum
from ..orbits.spectral import Grid
from .passages import SAMPLES, HybridModel, advanced, hybrid_model, measures, passages
from .problem import WalkProblem, WalkStart, cycle_of
from .runs import CAUSES, hybrid_run

_SHOWN = ("steps", "family", "period", "stride", "mean_speed", "max_multiplier", "stability")
_MORE = ("friction", "scuff", "share", "certified", "status", "work", "cost_of_transport")
_TRIVIAL = np.log(1e-9)  # A plastic impact makes some multipliers zero.
_SETTLED, _PATIENCE = 1e-3, 200  # a distance from the gait, and the steps in which to reach it


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Walk(DrivenGait):
    """A gait with impacts. Its `work` is gravity's, and its `share` is that of its `basin`.

    Attributes:
        slope: of the ground. For a `HybridSystem`, the value of the parameter named `along`.
        durations: of each phase of its `cycle`.
        exchanged: whether its legs are equal, and take each other's names at each landing.
        friction: the coefficient that it needs, in stance and in landing.
        scuff: how far the swing foot dips into the ground.
    """

    along: str
    slope: float
    durations: np.ndarray
    exchanged: bool
    friction: float
    scuff: float
    _force: Any = dataclasses.field(default_factory=OwnMotors)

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
        model = hybrid_model(mechanism, mechanism.exchange() if self.exchanged else None)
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
        """A run through the `unfolded` cycle, with so many even intervals."""
        phases = self.unfolded()
        times = np.linspace(0, self.period * len(phases) / len(self.durations), samples + 1)
        return hybrid_run(self.mechanism, phases[0, 0], times, checked=False)

    def warm_start(self) -> WalkStart:
        """Where `solve_driven` starts from."""
        with on_host():
            model = hybrid_model(self.mechanism)
            nodes = self.unfolded()[:, 0] / model.scale
            point: Any = np.append(nodes, 0.0)
            posed = EventShooting(Grid(len(nodes))), model, direction_of(self.mechanism)
            tangent = to_host(correct(problem := WalkProblem(*posed, pinned=True), point).tangent)
            return WalkStart(problem, point, tangent, np.float64(len(self.durations) / len(nodes)))

    def basin(self, starts: int = 2048) -> tuple[np.ndarray, np.ndarray]:
        """Run a batch of random starts, from the range in which `walk` searches for gaits.

        Args:
            starts: how many.

        Returns:
            The first state of each, and whether it settles on this gait within 200 steps. The
            ground's forces are not checked on the way.
        """
        model, own = self._posed()
        first = random_starts(model, starts)[:, 0]
        nodes, settled = first, np.zeros(starts, bool)
        for number in range(_PATIENCE * model.mechanism.step_of.count(0)):
            nodes = advanced(model, number, nodes)
            near = own[(number + 1) % model.count :: model.count, None]
            settled |= (np.abs(nodes - near).max(axis=2) < _SETTLED).any(axis=0)
            nodes[settled] = np.nan
        return first * model.scale, settled

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        title = f"Gait {self.family} at {self.slope:g}: {self.status}"
        return title, *self._quantities((_SHOWN[0], *_SHOWN[2:5], *_MORE[:3]))

    def _notes(self) -> str:
        return ""


def direction_of(mechanism: Any, name: str = "") -> np.ndarray:
    """The unit vector of a parameter, which by default is the slope."""
    return (np.array(sorted(mechanism.values)) == (name or mechanism.along)) * 1.0


def _start(mechanism: Any, point: Any) -> Any:
    return mechanism.start(point)


def random_starts(model: HybridModel, count: int) -> np.ndarray:
    """So many rows of a node for the start of each step. They are the same in each call."""
    points = np.random.default_rng(0).random((count, len(model.scale)))
    return along(_start, model.mechanism, points) / model.scale


def assessed_walks(model: HybridModel, nodes: np.ndarray, vectors: np.ndarray) -> list[Walk]:
    """Certify and measure the cycle through each block of `nodes`, with its parameters."""
    (count, size, _), mechanism = nodes.shape, model.mechanism
    numbers, every = np.tile(np.arange(size), count), mechanism.at(vectors.T)
    found = passages(model, numbers, nodes.reshape(count * size, -1), vectors.repeat(size, axis=0))
    found = {name: own.reshape(count, size, *own.shape[1:]) for name, own in found.items()}
    with np.errstate(all="ignore"):
        own = measures(every, found["samples"], found["duration"], found["lost"])
    least = {name: column.reshape(count, -1).min(axis=1) for name, column in found.items()}
    misses = found["after"] / model.scale - np.roll(nodes, -1, axis=1)[:, :, None]
    least["closure"] = np.fmax(np.abs(misses).max(axis=(1, 2, 3)), found["event"].max(axis=1))
    if walker := "clearance" in least:
        least["balance"] = abs(every.gain(own["stride"]) / own["work"] - 1)
    rows = [row for row in HYBRID_ROWS if row in least]
    table, spectra = judged(rows, mechanism, least), chained_spectrum(found["jacobian"])
    blank = np.full(count, np.nan)
    own["friction"] = found["friction"].max(axis=1) if walker else blank
    own["scuff"] = np.fmax(-least["clearance"], 0.0) if walker else blank
    exchanged, gaits = model.count < len(mechanism.step_of), []
    steps = size * len({*mechanism.step_of}) // len(mechanism.step_of)
    own["slope"], own["frequency"] = every.values[mechanism.along], steps / own["period"]
    for i, (logarithms, errors, _) in enumerate(zip(*spectra, strict=True)):
        gait: dict[str, Any] = {name: float(column[i]) for name, column in own.items()}
        gait |= dict(
            family="W",
            mode=0,
            status=table["status"][i],
            periods=steps,
            along=mechanism.along,
            torque=0.0,
        )
        gait |= dict(exchanged=bool(exchanged), durations=found["duration"][i])
        gait["cycle"] = cycle_of(found["samples"][i], found["duration"][i])
        gait["certificate"] = Certificate.from_arrays(
            table["values"][i], table["tolerances"][i], rows
        )
        kept = max((logarithms.real > _TRIVIAL).sum(), 1)
        gait["stability"] = Stability(logarithms[:kept], 0.0, float(errors[0]))
        gait["displacement"] = np.array([gait["mean_speed"] * gait["period"], 0.0, 0.0])
        gaits.append(Walk(mechanism=mechanism.at(vectors[i]), **gait))
    return gaits


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Walks(DrivenGaits):
    """The result of `walk`. Index it by place for a gait, or by a column's name.

    Attributes:
        slopes: those that were asked for. They are values of the parameter `along`.
        curves: `branch`, `slope`, `step_time` and `stable` along each curve that was followed.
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
            raise InputError(f"there is no certified gait. {' '.join(self.remarks)}")
        return min(own, key=lambda gait: gait.cell("max_multiplier") ** (1 / gait.periods))

    @property
    def failed(self) -> bool:
        """Whether a certificate failed, for a reason other than the ground's or a joint's."""
        return any(g.status.removeprefix("rejected:") not in ("ok", *CAUSES) for g in self)

    def reassessed(self) -> list[Any]:
        """Each gait, certified and measured afresh from the first state of each phase."""
        gaits = []
        for gait in self:
            assert isinstance(gait, Walk) and gait.cycle
            model, nodes = gait._posed()
            (fresh,) = assessed_walks(model, nodes[None], model.mechanism.vector[None])
            ours, theirs = (
                np.hstack([g.friction, g.scuff, g.durations, g.require_cycle().states.ravel()])
                for g in (gait, fresh)
            )
            same = not fresh.certified or np.allclose(ours, theirs, 1e-7, 1e-9, equal_nan=True)
            gaits.append(fresh if same else dataclasses.replace(fresh, status="differs:cycle"))
        return gaits

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        header = [
            self.along,
            *_SHOWN,
            *(n for n in _MORE[:3] if np.isfinite(self[n]).any()),
            "status",
        ]
        title = f"{len(self) or 'No'} gait{'s' * (len(self) > 1)} found"
        return title + ", 16 shown" * (len(self) > 16), header, self._rows(header, 16)

    def _notes(self) -> str:
        words = dict.fromkeys(gait.status.removeprefix("rejected:") for gait in self)
        lines = [f"rejected:{word} means that {CAUSES[word]}." for word in words if word in CAUSES]
        return "\n".join([*lines, *self.remarks])
