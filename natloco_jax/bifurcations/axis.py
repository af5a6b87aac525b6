"""What a diagram is asked for: its continuation parameter as an axis, and how widely to search."""

import abc
import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.arrays import as_number, as_pair, as_whole
from .._runtime.derivatives import same_form
from ..errors import InputError
from ..gaits.forces import Scalars
from ..gaits.gait_problem import FirstHarmonic, GaitProblem, MeanSpeed, Pin, grid_for
from ..gaits.identity import mode_weights
from ..gaits.search.census import check_max_angle
from ..gaits.search.search_problem import features, search_problem
from ..limits import MAX_SPEED_RATIO
from ..mechanics.forces.ideal import check_natural
from ..mechanics.mechanism import Mechanism, check_names
from ..mechanics.model import Model, model_of
from ..orbits.orbit import Orbit
from ..orbits.representations import Fourier
from ..orbits.spectral import RESOLUTIONS

_UNKNOWNS = ("log_period", "damping", "amplitude", "asinh_speed", "blend")
_WIDEST_RATIO = 1e3
_SPEED_NAMES = ("speed", "mean_speed")
_SLOWEST = 3e-3  # of the natural speed: at rest every amplitude is periodic
_MAX_PROBES = 1000


class Stretched(GaitProblem):
    """A homotopy whose blend grows exponentially, at the rate of the fixed scalar `stretch`."""

    def model_at(self, named: Scalars) -> Model:
        stretch = named["stretch"]
        return super().model_at({"blend": jnp.expm1(stretch * named["blend"]) / stretch})


class Axis(abc.ABC):
    """A range, as an interval `bounds` of the coordinate that is the unknown `scalar`."""

    scalar: str
    bounds: tuple[float, float]

    @abc.abstractmethod
    def value(self, coordinate: Any) -> Any:
        """The parameter, or the size of the speed, at a `coordinate`."""

    @abc.abstractmethod
    def mechanism(self, coordinate: float) -> Mechanism:
        """The mechanism at a `coordinate`."""

    def features(self, orbit: Orbit) -> np.ndarray:
        """Numbers that tell apart two gaits at one coordinate, but not a gait from its images."""
        return features(orbit)

    def at(self, orbit: Orbit) -> float:
        """The coordinate of `orbit`."""
        return orbit.point[orbit.problem.index(self.scalar)]

    @property
    def weights(self) -> dict[str, float]:
        """The metric, in which the range is as long as a swing of two radians."""
        width = max(self.bounds[1] - self.bounds[0], 1e-2)
        return {"shape": 1.0, "log_period": 1.0, self.scalar: 2 / width}

    def coordinates(self, count: int) -> list[float]:
        """Where to search for gaits: `count` even places, with both ends."""
        return np.linspace(*self.bounds, count).tolist()


class SpeedAxis(Axis):
    """Mean speeds from `low` to `high`, both positive. The coordinate is the asinh speed."""

    scalar = "asinh_speed"

    def __init__(self, model: Model, low: float, high: float) -> None:
        self._model = model
        self.bounds = float(model.asinh_speed(low)), float(model.asinh_speed(high))

    def value(self, coordinate: Any) -> Any:
        return self._model.speed_at(coordinate)

    def mechanism(self, coordinate: float) -> Mechanism:
        return self._model.mechanism

    def speed(self, coordinate: float) -> float:
        """The size of the mean speed at a `coordinate`."""
        return float(self.value(coordinate))

    def problem(self, model: Model, mode: int) -> GaitProblem:
        """The problem whose solutions are curves along this axis, in the scales of `model`."""
        return search_problem(model, mode, "thrust", 0.0)


class BlendAxis(Axis):
    """The parameter `name` from `low` to `high`, or with no name a number outside the mechanism.

    Over a positive range the coordinate is a logarithm, so that each decade gets its share.
    """

    scalar = "blend"

    def __init__(self, mechanism: Mechanism, name: str, low: float, high: float) -> None:
        self._low, self._own = low, float(mechanism.parameters.get(name, np.nan))
        self._unit = max(low, high / _WIDEST_RATIO) if low > 0 else max(-low, high)
        self._stretch = 1.0 if low > 0 else 1e-12
        self.bounds = 0.0, self._coordinate(high)
        values = low, (low + high) / 2, high
        ends = [mechanism.with_parameters({name: v}) if name else mechanism for v in values]
        if not all(same_form(ends[0], end) for end in ends):
            raise InputError(
                f"the mechanism's symmetry or its velocities change between {name} = {low:g} and "
                f"{high:g}: follow a narrower range"
            )
        self._first, middle, self._last = jax.tree.map(np.asarray, ends)
        self._direction = jax.tree.map(
            lambda a, b: np.asarray((b - a) * self._unit / (high - low)), self._first, self._last
        )
        blended = jax.tree.leaves(self.mechanism(self._coordinate((low + high) / 2)))
        pairs = zip(blended, jax.tree.leaves(middle), strict=True)
        if not all(np.allclose(a, b, rtol=1e-9, atol=1e-12 * self._unit) for a, b in pairs):
            raise InputError(f"{name} cannot be followed: store it in the mechanism as it is given")

    def _coordinate(self, value: float) -> float:
        return float(np.log1p(self._stretch * (value - self._low) / self._unit) / self._stretch)

    def _blend(self, coordinate: Any) -> Any:
        return np.expm1(self._stretch * coordinate) / self._stretch

    def value(self, coordinate: Any) -> Any:
        return self._low + self._unit * self._blend(coordinate)

    def mechanism(self, coordinate: float) -> Mechanism:
        blend = self._blend(coordinate)
        return jax.tree.map(lambda a, b: np.asarray(a + blend * b), self._first, self._direction)

    def coordinates(self, count: int) -> list[float]:
        inside = self._low < self._own < self.value(self.bounds[1])
        return ([self._coordinate(self._own)] if inside else []) + super().coordinates(count)


class ParameterAxis(BlendAxis):
    """The parameter `name` from `low` to `high`, at one positive `speed`."""

    def __init__(self, design: Mechanism, name: str, low: float, high: float, speed: float) -> None:
        super().__init__(design, name, low, high)
        rests = [model_of(end).modes.rest for end in (self._first, self._last)]
        self._speed, self._steady = speed, bool(np.abs(rests[1] - rests[0]).max(initial=0) < 1e-13)

    def speed(self, coordinate: float) -> float:
        return self._speed

    def problem(self, model: Model, mode: int) -> GaitProblem:
        speed = Pin(("asinh_speed",), np.int64(0), np.float64(model.asinh_speed(self._speed)))
        rows = FirstHarmonic(mode_weights(model, mode)), MeanSpeed(), speed
        # A half-wave grid mirrors about one rest shape, so it cannot follow a rest that moves.
        series = Fourier(grid_for(self._first, RESOLUTIONS[0], symmetric=self._steady))
        model, fixed = model.with_mechanism(self._first), {"stretch": np.float64(self._stretch)}
        return Stretched(model, series, rows, _UNKNOWNS, fixed, direction=self._direction)


NaturalAxis = SpeedAxis | ParameterAxis
"""Natural gaits are followed at positive speeds. Time reversal gives those at negative ones."""


@dataclasses.dataclass(frozen=True)
class Scope:
    """How widely to search: the arguments of `follow` that have these names."""

    probes: int
    depth: int
    max_angle: float

    def __post_init__(self) -> None:
        check_max_angle(self.max_angle)
        as_whole(self.probes, "probes", 2, _MAX_PROBES)
        if not isinstance(depth := self.depth, int | np.integer) or depth < 0:
            raise InputError(f"depth is {depth!r}: give a whole number, or 0 for no side branches")


class Request(NamedTuple):
    """The diagram that is asked for. Each of its `axes` comes with its sign of travel."""

    mechanism: Mechanism
    parameter: str
    range: tuple[float, float]
    axes: list[tuple[Axis, float]]
    speed: float | None = None
    frequency: float | None = None


def checked_range(bounds: Any, name: str, own: float) -> tuple[float, float]:
    """The ends of a range, which by default runs from half to twice the value `own`."""
    if bounds is None and own == 0:
        raise InputError(f"{name} is zero, which suggests no range: give one")
    bounds = sorted([own / 2, 2 * own]) if bounds is None else bounds
    low, high = as_pair(bounds)
    if np.isnan(low) and np.isnan(high):
        raise InputError(f"the range is {bounds!r}: give two numbers, (low, high)")
    if not (np.isfinite(high - low) and high - low > 1e-9 * max(abs(low), abs(high))):
        raise InputError(
            f"the range is {low:g} to {high:g}: give two different finite numbers, the lower first"
        )
    return low, high


def checked_speed(model: Model, speed: Any) -> float:
    """One mean speed at which natural gaits of `model` can be isolated and solved."""
    speed = float(as_number(speed, "the speed"))
    if not 0 < abs(speed) <= MAX_SPEED_RATIO * model.speed:
        raise InputError(
            f"the speed is {speed:g}: give one that is not zero, where no gait is isolated, and "
            f"within \N{PLUS-MINUS SIGN}{MAX_SPEED_RATIO * model.speed:.3g}"
        )
    return speed


def _speed_axes(model: Model, low: float, high: float) -> list[tuple[Axis, float]]:
    """An axis for the backward part of the range, and one for the forward part."""
    fastest = abs(checked_speed(model, max(low, high, key=abs)))
    slowest = min(_SLOWEST * model.speed, fastest / 10)
    axis = functools.cache(functools.partial(SpeedAxis, model))
    parts = [(-high, -low, -1.0), (low, high, 1.0)]
    parts = [(a if a > 0 else slowest, b, sign) for a, b, sign in parts]
    return [(axis(a, b), sign) for a, b, sign in parts if b > a]


def natural_request(mechanism: Mechanism, parameter: str, bounds: Any, speed: Any) -> Request:
    """The request for natural gaits, or an `InputError`. It solves no gait."""
    model = model_of(mechanism)
    if not mechanism.joints:
        raise InputError("the mechanism has no joint, so it has no gait to follow")
    typical = 10.0 ** np.round(np.log10(3 * model.speed))
    if parameter in _SPEED_NAMES and parameter not in mechanism.parameters:
        if speed is not None:
            raise InputError("the speed is the parameter: name another, or give no fixed speed")
        bounds = checked_range((0.0, 4 * typical) if bounds is None else bounds, parameter, 0.0)
        return Request(mechanism, parameter, bounds, _speed_axes(model, *bounds))
    check_names([parameter], [*mechanism.parameters, "speed"])
    check_natural(mechanism, [parameter])
    low, high = checked_range(bounds, parameter, float(mechanism.parameters[parameter]))
    speed = checked_speed(model, typical if speed is None else speed)
    axis = ParameterAxis(mechanism, parameter, low, high, abs(speed))
    return Request(mechanism, parameter, (low, high), [(axis, np.sign(speed))], speed)
