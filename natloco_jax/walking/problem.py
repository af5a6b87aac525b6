"""A hybrid mechanism's gaits as the roots of a problem, along a line through its parameters."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import namespace
from ..driven.solve_driven import DrivenStart, SolvedDrive
from ..errors import InputError
from ..orbits.floquet.analysis import Spectrum
from ..orbits.floquet.eigenvalues import log_multipliers
from ..orbits.hybrid import EventShooting, HybridProblem, chained_spectrum
from ..orbits.implicit import multipliers, solve_near
from ..orbits.piecewise import PiecewiseCycle
from ..orbits.problem import Point
from .passages import HybridModel, measures, passages


class WalkProblem(HybridProblem):
    """The `blend` b adds `direction` times expm1(`stretch` b) / `stretch` to the parameters.

    If it is `pinned`, b is zero, and the problem is square.
    """

    representation: EventShooting
    model: HybridModel
    direction: Any
    stretch: Any = np.float64(1.0)
    pinned: bool = eqx.field(static=True, default=False)
    unknowns: ClassVar[tuple[str, ...]] = ("blend",)

    @property
    def dimension(self) -> int:
        return len(self.model.scale)

    @property
    def elementary(self) -> bool:
        return bool(self.model.mechanism.elementary)

    def vector(self, scalars: Any) -> Any:
        """The parameters at each row of `scalars`."""
        blend = namespace(scalars, self).expm1(self.stretch * scalars) / self.stretch
        return self.model.mechanism.vector + blend * self.direction

    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        return self.model.at(self.vector(scalars)).advance(phase, state)[0]

    def rows(self, nodes: Array, scalars: Array) -> Array:
        return scalars[: self.pinned]

    def _passages(self, point: Point) -> Any:
        nodes, scalars = self.split(point)
        return passages(self.model, np.arange(len(nodes)), nodes, self.vector(scalars))

    def spectrum(self, point: Point) -> Spectrum:
        return chained_spectrum(self._passages(point)["jacobian"][None]).at(0)

    def cycle(self, point: Point) -> PiecewiseCycle:
        """The motion from the nodes of `point`."""
        found = self._passages(point)
        return cycle_of(found["samples"], found["duration"])


def cycle_of(samples: Any, durations: Any) -> PiecewiseCycle:
    """The cycle whose phases have these `samples`, which end with their two tallies."""
    states = samples[..., :-2].reshape(-1, samples.shape[-1] - 2)
    return PiecewiseCycle(states, durations.sum(), durations=durations)


class WalkStart(DrivenStart):
    """A gait with impacts. The target is a mechanism, and a frequency, which is ignored.

    A change of design may make the legs unequal, so they are never exchanged here. The gait's own
    steps are this `share` of the problem's.
    """

    share: Any
    along: ClassVar[str] = ""

    def posed(self, *target: Any) -> Any:
        model = dataclasses.replace(self.problem.model, mechanism=target[0])
        return dataclasses.replace(self.problem, model=model)

    def coordinate(self, place: Any) -> Any:
        raise InputError(
            "a walker's slope is a parameter: use `walk`, or `solve_driven` under vmap"
        )

    def metric(self, point: Point) -> Array:
        """A long and a short step differ by little, so a fifth of the state counts as a radian."""
        return (np.arange(len(point)) < len(point) - 1) * 25 / (point @ point)

    def solved(self, mechanism: Any, stability: bool) -> SolvedDrive:
        """`solve_driven` from here."""
        solution = solve_near(self, mechanism)
        model, nodes = solution.problem.model, solution.problem.split(solution.point)[0]

        def passage(product: Array, own: Any) -> Any:
            jacobian, duration = model.linearised(*own) if stability else model.advance(*own)
            samples = model.samples(*own, duration)
            lost = mechanism.at_event(own[0] % model.count, samples[-1, :-2])["lost"]
            return jacobian @ product if stability else product, (samples, duration, lost)

        product, parts = jax.lax.scan(
            passage, jnp.eye(len(nodes.T)), (np.arange(len(nodes)), nodes)
        )
        found = measures(mechanism, *parts)
        found |= {name: self.share * found[name] for name in ("period", "stride", "work")}
        found |= {
            "frequency": len(nodes) / model.count / parts[1].sum() * len({*mechanism.step_of})
        }
        found |= {"speed": abs(found["mean_speed"]), "joint_swing": found["joint_ptp"] / 2}
        found |= {"displacement": found["stride"] * jnp.eye(3)[0], "cycle": cycle_of(*parts[:2])}
        found |= {"torque": 0.0, "peak_torques": jnp.zeros(0), "phase": jnp.nan}
        if stability:
            found |= multipliers(log_multipliers(product)[0][:-1])
            found["max_multiplier"] **= self.share
        return SolvedDrive(**solution.masked(found), code=solution.code, start=solution.start)
