"""Continue a known gait to another mechanism and speed, by homotopy."""

import dataclasses
import weakref
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime import builds
from .._runtime.arrays import as_whole, is_traced
from .._runtime.derivatives import same_form
from .._runtime.kernels import on_host
from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model, model_of
from ..orbits.branches import Run, trace_runs
from ..orbits.corrector import Correction
from ..orbits.implicit import WarmStart
from ..orbits.orbit import Orbit
from ..orbits.problem import Point
from .gait import Gait
from .gait_problem import GaitProblem
from .search.backbones import SMALLEST_SWING, WEIGHTS
from .search.search_problem import AMPLITUDE, ASINH_SPEED, orbit_of, pin, repinned

_TRUNCATION = 1e-8


class Start(WarmStart):
    """A natural gait of some `mode`. The target is a mechanism and a mean speed.

    The last equation holds an artificial thrust at zero.
    """

    mode: Any
    tolerance: ClassVar[float] = 1e-9
    along: ClassVar[str] = "asinh_speed"

    @property
    def model(self) -> Model:
        """It supplies the coordinates of every solve from this start."""
        return self.problem.model

    def coordinate(self, place: Any) -> Any:
        # At zero speed every amplitude is periodic, so there is no gait to go to.
        sound = (place != 0) & jnp.isfinite(place)
        return jnp.where(sound, self.model.asinh_speed(jnp.abs(place)), jnp.nan)

    def place(self, coordinate: Any) -> Any:
        return self.model.speed_at(coordinate)

    def posed(self, *target: Any) -> GaitProblem:
        *rows, _, held = self.problem.conditions
        speed = pin("asinh_speed", self.coordinate(target[1]))
        return self.problem.with_mechanism(target[0], conditions=(*rows, speed, held))

    def miss(self, found: Correction, guess: Point, tangent: Point) -> Array:
        distance = jnp.sqrt((found.point - guess) ** 2 @ self.metric(guess))
        # Straight motion solves the problem too, and must not be taken for the gait.
        swings = found.point[AMPLITUDE] > jnp.maximum(2 * distance, SMALLEST_SWING / 2)
        return jnp.where(swings, super().miss(found, guess, tangent), jnp.inf)


def start_on(guess: Any, mode: int) -> Start:
    """The start at a `guess` on a family, whose problem holds the thrust or the amplitude."""
    *rows, held = guess.problem.conditions
    speed = pin("asinh_speed", guess.point[ASINH_SPEED])
    square = dataclasses.replace(guess.problem, conditions=(*rows, speed, held))
    return Start(square, guess.point, 0 * guess.point, np.int64(mode))


def start_near(start: Any, mechanism: Mechanism, samples: Any, max_steps: Any) -> Any:
    """A natural or a driven `start`, with the `samples` and `max_steps` that a user asks for."""
    if np.ndim(start.point) != 1:
        raise InputError("near holds several gaits: give one, and use jax.vmap for several")
    if not same_form(mechanism, start.problem.model.mechanism):
        raise InputError(
            "near is a gait of another kind of mechanism, with another structure: make this one "
            "from near.mechanism by with_parameters, and use jax.vmap for several"
        )
    if samples is not None:
        samples = as_whole(samples, "samples", 8, 2048)
        start = start.resized(int(np.ceil(samples * start.problem.grid.span)))
    start = dataclasses.replace(start, steps=np.int64(as_whole(max_steps, "max_steps", 1, 10**5)))
    return jax.lax.stop_gradient(start) if is_traced(start) else start


_starts: "weakref.WeakKeyDictionary[Gait, Start]" = weakref.WeakKeyDictionary()


def start_of(gait: Gait) -> Start:
    """The start at `gait`, with NumPy leaves even when the caller is being traced."""
    if gait not in _starts:
        with on_host(), builds.job(small=True):
            _starts[gait] = _new_start(gait)
    return _starts[gait]


def _new_start(gait: Gait) -> Start:
    if gait.amplitude is not None:
        raise InputError(
            f"{gait.family} is one of a mode's gaits at every amplitude, so a change of design "
            "leads to no one gait: give a gait that is isolated"
        )
    orbit = orbit_of(model_of(gait.mechanism), gait.require_cycle(), gait.mode, gait.mean_speed)
    backbone = repinned(orbit.problem, "asinh_speed", orbit.point[ASINH_SPEED])
    run = Run(backbone, orbit.point, backbone.axis("thrust"), WEIGHTS, max_points=1)
    (found,) = trace_runs([run.coarsened(_TRUNCATION)])
    if not len(found.curve) or gait.status == "stationary":
        raise InputError(
            f"{gait.family} at speed {gait.mean_speed:g} is {gait.status}, and no solve can start "
            "from it: give a certified gait"
        )
    start = start_on(Orbit(repinned(found.problem, "thrust", 0), found.curve.points[0]), gait.mode)
    return dataclasses.replace(start, tangent=found.curve.tangents[0])
