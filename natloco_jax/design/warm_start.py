"""Continue a known gait to another mechanism and speed, by homotopy."""

import dataclasses
import weakref
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.kernels import on_host
from ..errors import InputError
from ..gaits.gait import Gait
from ..gaits.gait_problem import GaitProblem
from ..gaits.search.backbones import SMALLEST_SWING
from ..gaits.search.search_problem import AMPLITUDE, PACE, orbit_of, pin, repinned
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model, model_of
from ..orbits.branches import Run, trace_runs
from ..orbits.corrector import Correction
from ..orbits.homotopy import carry
from ..orbits.problem import Point

WEIGHTS = {"shape": 1.0, "log_period": 1.0}

_TAIL = 1e-8
_REACH = 0.08  # the farthest, under WEIGHTS, that a step may land from its prediction


class Start(NamedTuple):
    """A gait as a root. Its `model` supplies the coordinates of every solve that starts from it.

    `weak` is how the cycle moves under an artificial thrust. It reverses across a fold, and so
    tells a gait from the twin that it meets there.
    """

    problem: GaitProblem
    point: Point
    weak: Point
    mode: Any

    @property
    def model(self) -> Model:
        return self.problem.model

    def posed(self, mechanism: Mechanism, pace: Any) -> GaitProblem:
        """The square problem for a gait of `mechanism` at `pace`."""
        return eqx.tree_at(
            lambda problem: (problem.model.mechanism, problem.conditions[-2].value),
            self.problem,
            (mechanism, pace),
        )

    def resized(self, size: int) -> "Start":
        """The same start on another number of nodes."""
        point, weak = (self.problem.resample(x, size) for x in (self.point, self.weak))
        return Start(self.problem.resized(size), point, weak, self.mode)


_starts: "weakref.WeakKeyDictionary[Gait, Start]" = weakref.WeakKeyDictionary()


def start_of(gait: Gait) -> Start:
    """The start at `gait`, with NumPy leaves even when the caller is being traced."""
    if gait not in _starts:
        with on_host():
            _starts[gait] = _new_start(gait)
    return _starts[gait]


def _new_start(gait: Gait) -> Start:
    if gait.amplitude is not None:
        raise InputError(
            f"{gait.family} is one of a mode's gaits at every amplitude, so a change of design "
            "leads to no one gait: give a gait that is isolated"
        )
    orbit = orbit_of(model_of(gait.mechanism), gait.require_cycle(), gait.mode, gait.mean_speed)
    backbone = repinned(orbit.problem, "pace", orbit.point[PACE])
    run = Run(backbone, orbit.point, backbone.axis("thrust"), WEIGHTS, max_points=1)
    (found,) = trace_runs([run.coarsened(_TAIL)])
    if not len(found.curve) or gait.status == "stationary":
        raise InputError(
            f"{gait.family} at speed {gait.mean_speed:g} is {gait.status}, and no solve can start "
            "from it: give a certified gait"
        )
    square = dataclasses.replace(
        found.problem, conditions=(*backbone.conditions, pin("thrust", 0.0))
    )
    return Start(square, found.curve.points[0], found.curve.tangents[0], np.int64(gait.mode))


def carried(start: Start, mechanism: Mechanism, pace: Any) -> tuple[Start, Array, Array]:
    """The gait of `mechanism` at `pace`, whether it was reached, and its last correction.

    If the family ends on the way, this returns `start`. It carries no derivative.
    """
    start, mechanism, pace = jax.lax.stop_gradient((start, mechanism, pace))
    metric = start.problem.metric(**WEIGHTS)

    def miss(found: Correction, guess: Point, weak: Point) -> Array:
        distance, amplitude = jnp.sqrt((found.point - guess) ** 2 @ metric), found.point[AMPLITUDE]
        same = (amplitude > jnp.maximum(2 * distance, SMALLEST_SWING / 2)) & (
            (found.tangent * weak) @ metric > 0
        )
        return jnp.where(same, distance / _REACH, jnp.inf)

    # At zero speed every amplitude is periodic, so there is no gait to go to.
    last = start.posed(mechanism, jnp.where(pace > 0, pace, jnp.nan))
    slope = last.axis("pace") * (pace - start.point[PACE])
    end = carry(start.problem, last, start.point, miss, start.weak, slope)
    found = Start(last, end.point, end.tangent, start.mode)
    return (
        jax.tree.map(lambda a, b: jnp.where(end.arrived, a, b), found, start),
        end.arrived,
        end.error,
    )
