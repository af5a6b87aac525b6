"""A gait as a periodic boundary-value problem: its nodes, scalars and side conditions."""

import abc
import dataclasses
import functools
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.arrays import namespace
from .._runtime.snapshots import record
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model
from ..orbits.cycle import Cycle
from ..orbits.integration import across
from ..orbits.linearisation import Linearisation
from ..orbits.problem import PeriodicProblem
from ..orbits.representations import Nodes, Representation
from ..orbits.spectral import Grid, apply, grid_of
from .forces import Force, Forced, Scalars, Unfolding, anchoring


@dataclasses.dataclass(frozen=True)
class Candidate:
    """What a row sees: an iterate of a solve, in the user's units.

    Attributes:
        model: the scales and linear modes, with the mechanism of this iterate.
        states: the opened states at uniform times over the whole period.
        period: of the iterate.
        scalars: the problem's scalars, by name.
    """

    model: Model
    states: Float[Array, "samples state"]
    period: Array
    scalars: Scalars

    @functools.cached_property
    def mean_speed(self) -> Array:
        """The mean of v."""
        return jnp.mean(across(self.model.mechanism.forward_speed, self.states.T))


class Row(eqx.Module):
    """A side condition on a cycle: a gauge, a target, or a chart."""

    @abc.abstractmethod
    def __call__(self, candidate: Candidate) -> Array:
        """One scaled residual, or a vector of them."""


class _Edition(Row):
    """A user's `row`, with a `digest` of what it computes now, so that an edit compiles afresh."""

    row: Any
    digest: str = eqx.field(static=True)

    def __call__(self, candidate: Candidate) -> Array:
        return self.row(candidate)


def current(row: Row, model: Model, cycle: Cycle, scalars: tuple[str, ...]) -> Row:
    """`row`, for a compiled program to take. It is tried on `cycle`, with the named `scalars`."""
    if type(row).__module__.partition(".")[0] == __name__.partition(".")[0]:
        return row

    def value(row: Row, *parts: Any) -> Array:
        return row(Candidate(*parts))

    examples = cycle.states, cycle.period, dict.fromkeys(scalars, 0.0)
    taken = record(jax.tree_util.Partial(value, row, model), type(row).__name__, *examples)
    return _Edition(row, taken.snapshot.digest)


class GaitProblem(Forced, PeriodicProblem):
    """An opened cycle of a mechanism, in the scaled states of `model`.

    These scalars have a meaning here, and any other name is free for a row or a force to use:

    - `log_period`: the log of the period, in radians of the slowest linear mode;
    - `asinh_speed`: that of the straight motion from which states are measured;
    - `damping`, `thrust`: see `Unfolding`;
    - `blend`: the mechanism is the model's plus `blend` times `direction`.

    Attributes:
        conditions: the rows.
        unknowns: the names of the scalars that are solved for, in their order in a point.
        fixed: the values of other scalars. One that is in neither place is zero.
        direction: a change of every leaf of the mechanism, for a physical homotopy.
    """

    representation: Representation
    conditions: tuple[Row, ...]
    unknowns: tuple[str, ...] = eqx.field(static=True)
    fixed: dict[str, Any] = eqx.field(default_factory=dict)
    force: Force = Unfolding()
    direction: Mechanism | None = None

    @property
    def coordinates(self) -> int:
        return self.model.mechanism.joints

    def named(self, scalars: Any) -> dict[str, Any]:
        """Every scalar, by name."""
        return self.fixed | super().named(scalars)

    def with_mechanism(self, mechanism: Mechanism, **changes: Any) -> Self:
        """This problem for another architecture in the same coordinates, with further `changes`."""
        return dataclasses.replace(self, model=self.model.with_mechanism(mechanism), **changes)

    def model_at(self, named: Scalars) -> Model:
        """The model, with the mechanism that the homotopy has reached."""
        if self.direction is None:
            return self.model
        blend = named.get("blend", 0.0)
        moved = jax.tree.map(lambda a, b: a + blend * b, self.model.mechanism, self.direction)
        return self.model.with_mechanism(moved)

    def period(self, named: Scalars) -> Any:
        """The period, in the user's units."""
        return namespace(named["log_period"]).exp(named["log_period"]) / self.model.frequency

    def scale_at(self, named: Scalars) -> Any:
        """The size of each state that counts as one."""
        return self.model.scale

    def _origin(self, named: Scalars) -> Any:
        return self.model.origin(self.model.speed_at(named.get("asinh_speed", 0.0)))

    def _arguments(self, scalars: Array, state: Array) -> tuple[Model, Scalars, Array]:
        named = self.named(scalars)
        origin, scale = self._origin(named), self.scale_at(named)
        # Entry by entry, so that XLA keeps the nodes as the inner axis.
        z = jnp.stack([origin[i] + scale[i] * state[i] for i in range(len(state))])
        return self.model_at(named), named | {"period": self.period(named)}, z

    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        model, named, z = self._arguments(scalars, state)
        rate = self.force.rate(model, named, z, phase)
        factor = named["period"] / self.scale_at(named)
        return jnp.stack([factor[i] * rate[i] for i in range(len(state))])

    def invariants(self, scalars: Array, state: Array, phase: Array) -> Array:
        return self.force.invariants(*self._arguments(scalars, state), phase)

    def states(self, nodes: Any, named: Scalars) -> Any:
        """The opened states of the whole period, in the user's units."""
        return self._origin(named) + self.scale_at(named) * self.grid.unfold(nodes)

    def rows(self, nodes: Nodes, scalars: Array) -> Float[Array, " rows"]:
        named = self.named(scalars)
        states = self.states(nodes, named)
        candidate = Candidate(self.model_at(named), states, self.period(named), named)
        return jnp.concatenate([jnp.atleast_1d(row(candidate)) for row in self.conditions])

    def residual(self, point: Array) -> Array:
        plain = super().residual(point)
        if not self.model.anchored:
            return plain
        held = apply(anchoring(self.model, self.grid), self.split(point)[0]).ravel()
        return plain + jnp.pad(held, (0, len(plain) - len(held)))

    def linearisation(self, point: Array) -> Linearisation:
        parts = super().linearisation(point)
        if not self.model.anchored:
            return parts
        return parts._replace(coupling=parts.coupling + anchoring(self.model, self.grid))

    def cycle(self, point: Any) -> Cycle:
        """The cycle at a `point`."""
        named = self.named(self.split(point)[1])
        return Cycle(self.states(self.samples(point), named), self.period(named))

    def suited_to(self, cycle: Cycle) -> Self:
        """This problem, by shooting if `cycle` is dense."""
        return self.shooting() if Grid(len(cycle.states)).dense else self

    def point(self, cycle: Cycle, **scalars: Any) -> Any:
        """The point of a `cycle`. Scalars not given are zero, but for its period and speed."""
        grid, model, samples = self.grid, self.model, self.sample_grid.samples
        states = cycle.resample(samples).states[:: samples // grid.samples]
        xp = namespace(cycle, model, scalars)
        own = {"log_period": xp.log(cycle.period * model.frequency)}
        if "asinh_speed" in self.unknowns:
            own["asinh_speed"] = model.asinh_speed(states[:, model.mechanism.joints].mean())
        values = xp.asarray([(own | scalars).get(name, 0.0) for name in self.unknowns])
        return self.join(self._scaled(states, self.named(values))[: grid.size], values)

    def _scaled(self, states: Any, named: Scalars) -> Any:
        return (states - self._origin(named)) / self.scale_at(named)


def grid_for(mechanism: Mechanism, half: int, symmetric: bool = True) -> Grid:
    """A grid with `half` nodes in half a period, which covers only that half if it can."""
    signs = mechanism.mirror_signs if symmetric else None
    return Grid(2 * half) if signs is None else Grid(half, signs)


def cycle_grid(model: Model, cycle: Cycle, slack: float = 0.0, dense: bool = False) -> Grid:
    """`grid_of` a `cycle`: half a period if it has that symmetry."""
    departures = (np.asarray(cycle.states) - model.origin(0.0)) / model.scale
    return grid_of(departures, model.mechanism.mirror_signs, slack, dense)


class FirstHarmonic(Row):
    """The first harmonic of `weights` . (r - rest) is a pure cosine: a phase gauge.

    If the problem has the scalar `amplitude`, a second row makes it that cosine's height.
    Both rows are linear, and they need no reference cycle, so a whole family shares one phase.
    """

    weights: Any

    def __call__(self, candidate: Candidate) -> Array:
        rest = candidate.model.modes.rest
        signal = (candidate.states[:, : len(rest)] - rest) @ self.weights
        angles = 2 * np.pi * np.arange(len(signal)) / len(signal)
        sine, cosine = 2 * np.stack([np.sin(angles), np.cos(angles)]) / len(signal)
        if "amplitude" not in candidate.scalars:
            return (signal @ sine)[None]
        return jnp.stack([signal @ sine, signal @ cosine - candidate.scalars["amplitude"]])


class MeanSpeed(Row):
    """R_vbar: the mean of v is the speed of the scalar `asinh_speed`."""

    def __call__(self, candidate: Candidate) -> Array:
        target = candidate.model.speed_at(candidate.scalars["asinh_speed"])
        return (candidate.mean_speed - target) / candidate.model.speed


class Pin(Row):
    """Holds one of the scalars `names` at `value`. The choice is traced, so it compiles once."""

    names: tuple[str, ...] = eqx.field(static=True)
    choice: Any
    value: Any

    def __call__(self, candidate: Candidate) -> Array:
        return jnp.stack([candidate.scalars[name] for name in self.names])[self.choice] - self.value
