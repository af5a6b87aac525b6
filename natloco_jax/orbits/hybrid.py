"""Periodic orbits of a hybrid system, which flows until a guard falls to zero and is then reset.

There is one node for each phase: the state at its start. The corrector, the continuation and the
implicit derivative take such a problem as they take a smooth one.
"""

import abc
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.kernels import as_one_loop
from .floquet.analysis import Spectrum
from .floquet.eigenvalues import log_multipliers
from .integration import sampled_flow, worst_error
from .problem import PeriodicProblem
from .representations import MultipleShooting, Nodes

_FEWEST_STEPS = 64  # in a phase's `horizon`, since a guard is only read at the ends of steps
_MOST_STEPS = 2048
_JACOBIAN_ERROR = 1e-10


class Phase(NamedTuple):
    """One smooth part of a hybrid system's motion, and the event that ends it.

    Args:
        field: x' = field(x), written with `jax.numpy`.
        guard: the phase ends when guard(x) falls from above zero to zero.
        reset: the state then jumps to reset(x).
        horizon: the phase fails if it lasts longer. The guard is read at least 64 times in it.
        fallen: it also fails, and at once, where fallen(x) is true.
    """

    field: Callable[[Array], Array]
    guard: Callable[[Array], Array]
    reset: Callable[[Array], Array]
    horizon: Any
    fallen: Callable[[Array], Any] = lambda _: False


def finish(phase: Phase, start: Array, tolerance: Any) -> tuple[Array, Array]:
    """The duration, and the state after the reset, which is NaN if the guard is not crossed."""
    from ..ode.integrate import Accuracy, first_crossing

    step = phase.horizon / _FEWEST_STEPS
    accuracy = Accuracy(tolerance, 0.0, worst_error, step / 16, 1e-9 * step, _MOST_STEPS, step)
    span, guard = (0.0, phase.horizon), lambda _, x: phase.guard(x)
    stops = [lambda _, x: jnp.asarray(phase.fallen(x))]
    end = first_crossing(lambda _, x: phase.field(x), start, span, accuracy, guard, *stops)
    return end.time, phase.reset(end.state) + jnp.where(end.crossed[0], 0.0, jnp.nan)


def chebyshev_flow(field: Any, start: Array, duration: Array, count: int, tolerance: Any) -> Array:
    """The states at `count` Chebyshev points of the `duration`, which include both ends."""

    def rate(s: Array, x: Array) -> Array:  # The time is duration (1 - cos(pi s)) / 2.
        return field(x) * duration * np.pi / 2 * jnp.sin(np.pi * s)

    return jnp.vstack([start, sampled_flow(rate, start, tolerance, count - 1)[0]])


class EventShooting(MultipleShooting):
    """Each phase carries its node to the next. The Jacobian of that includes the saltation."""

    native: bool = eqx.field(static=True, default=False)

    def local(self, field: Any, nodes: Nodes) -> Nodes:
        def carried(nodes: Nodes) -> Nodes:
            return jax.lax.map(lambda own: field(*own), (nodes, np.arange(len(nodes))))

        return as_one_loop(carried, nodes) if self.native else carried(nodes)

    def held(self, elementary: bool) -> Any:
        return replace(self, native=elementary)

    def slopes(self, local: Any, count: int) -> tuple[Array, Array]:
        if self.native:
            return as_one_loop(lambda: self.held(False).slopes(local, count))
        return super().slopes(local, count)


def chained_spectrum(jacobians: np.ndarray) -> Spectrum:
    """That of each cycle whose phases have these `jacobians`: (cycles, phases, state, state).

    A shift along the flow does not move the next event, so its multiplier is zero, and is left out.
    """
    monodromy = functools.reduce(np.matmul, jacobians.swapaxes(0, 1)[::-1])
    sound = np.where(np.isfinite(monodromy).all(axis=(1, 2)), 0.0, np.nan)[:, None]
    # Several zero multipliers may share an eigenvector, and their condition then overflows.
    logs, condition = np.errstate(over="ignore")(log_multipliers)(np.nan_to_num(monodromy))
    return Spectrum(logs[:, :-1] + sound, _JACOBIAN_ERROR * condition[:, :-1] + sound, sound[:, 0])


class HybridProblem(PeriodicProblem):
    """A problem whose `representation` is `EventShooting`, on a grid with a node for each phase.

    Its `field(scalars, node, number)` is a map: the node that follows the phase of that number.
    The guards fix the durations and the origin of time, so those need no scalar and no row.
    """

    @abc.abstractmethod
    def passages(self, point: Any) -> Any:
        """A table with a row for each phase of the cycle at `point`, with its `jacobian`."""

    @property
    def autonomous(self) -> bool:
        return False

    def may_kink(self, scalars: int) -> bool:
        return False

    def truncation(self, points: Any) -> Any:
        return np.zeros(points.shape[:-1])

    def finer(self, max_unknowns: int) -> int:
        return 0

    def doubled(self, point: np.ndarray) -> tuple[Self, np.ndarray]:
        return self, point
