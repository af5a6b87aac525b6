"""A hybrid mechanism's gaits as the roots of a problem, along a line through its parameters."""

from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import namespace
from ..driven.solve_driven import DrivenStart, SolvedDrive
from ..errors import InputError
from ..orbits.floquet.eigenvalues import log_multipliers
from ..orbits.hybrid import EventShooting, HybridProblem
from ..orbits.implicit import multipliers, solve_near
from ..orbits.piecewise import PiecewiseCycle
from ..orbits.problem import Point
from .passages import HybridModel, measures, passages


class WalkProblem(HybridProblem):
    """The `blend` b adds `unit` expm1(`stretch` b) / `stretch` to the parameter of this `place`.

    If it is `pinned`, b is zero, and the problem is square.
    """

    representation: EventShooting
    model: HybridModel
    place: Any
    unit: Any = np.float64(1.0)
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
        blend = self.unit * namespace(scalars, self).expm1(self.stretch * scalars) / self.stretch
        vector = self.model.mechanism.vector
        return vector + blend * (self.place == np.arange(len(vector)))

    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        return self.model.at(self.vector(scalars)).advance(phase, state)["next"]

    def rows(self, nodes: Array, scalars: Array) -> Array:
        return scalars[: self.pinned]

    def passages(self, point: Point) -> Any:
        nodes, scalars = self.split(point)
        return passages(self.model, np.arange(len(nodes)), nodes, self.vector(scalars))

    def cycle(self, point: Point) -> PiecewiseCycle:
        """The motion from the nodes of `point`."""
        found = self.passages(point)
        return PiecewiseCycle.of(found["samples"][..., :-2], found["duration"])


class WalkStart(DrivenStart):
    """A gait with impacts. The target is a mechanism, and a frequency, which is ignored.

    A change of design may make the legs unequal, so they are never exchanged here. The gait's own
    steps are this `share` of the problem's.
    """

    share: Any
    along: ClassVar[str] = ""

    def posed(self, *target: Any) -> Any:
        return replace(self.problem, model=replace(self.problem.model, mechanism=target[0]))

    def coordinate(self, place: Any) -> Any:
        raise InputError("a walker has no frequency to sweep: give `walk` a list of slopes")

    def metric(self, point: Point) -> Array:
        """A long and a short step differ by little, so a fifth of the state counts as a radian."""
        return (np.arange(len(point)) < len(point) - 1) * 25 / (point @ point)

    def solved(self, mechanism: Any, stability: bool) -> SolvedDrive:
        """`solve_driven` from here."""
        solution = solve_near(self, mechanism)
        model, nodes = solution.problem.model, solution.problem.split(solution.point)[0]
        replay = jax.jacfwd(model.replay, 1, has_aux=True) if stability else model.replay

        def passage(product: Array, own: Any) -> Any:
            duration = model.advance(*own)["duration"]
            jacobian, found = replay(*own, duration)
            return jacobian @ product if stability else product, found | {"duration": duration}

        numbered = np.arange(len(nodes)), nodes
        monodromy, phases = jax.lax.scan(passage, jnp.eye(len(nodes.T)), numbered)
        found = measures(mechanism, phases)
        found |= {name: self.share * found[name] for name in ("period", "stride", "work")}
        found |= {"speed": abs(found["mean_speed"]), "joint_swing": found["joint_ptp"] / 2}
        found |= {"displacement": found["mean_speed"] * found["period"] * jnp.eye(3)[0]}
        found |= {"torque": 0.0, "peak_torques": jnp.zeros(0), "phase": jnp.nan}
        found["cycle"] = PiecewiseCycle.of(phases["samples"][..., :-2], phases["duration"])
        if stability:
            found |= multipliers(log_multipliers(monodromy)[0][:-1])
            found["max_multiplier"] **= self.share
        return SolvedDrive(**solution.masked(found), code=solution.code, start=solution.start)
