"""Mechanisms whose motion is a sequence of phases, and one that is written in Python."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NoReturn, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.arrays import as_pair, namespace, replaced
from .._runtime.snapshots import Snapshot, constant_snapshot
from ..errors import InputError
from ..gaits.states import along
from ..mechanics.mechanism import Mechanism, check_names, checked_parameters
from ..orbits.hybrid import Phase
from .runs import hybrid_run


def _has_impacts(*_: Any, **__: Any) -> NoReturn:
    """Only a mechanism with no impacts has this."""
    raise InputError("this mechanism has impacts, so find its gaits with `walk`")


class HybridMechanism(Mechanism):
    """A mechanism that goes through its phases in a fixed order. Their numbers may be traced.

    A subclass has its parameters in `values`, and these.

    Attributes:
        along: the parameter against which `walk` lists its gaits.
        scale: the natural size of each state.
        step_of: for each phase, the step that it belongs to, from 0.
        rows: the margins that must not fall below zero.
    """

    hybrid: ClassVar[bool] = True
    values: dict[str, Any]
    step_of: ClassVar[Any]
    rows: ClassVar[Any] = ()
    rest = mass_matrix = body_velocity = acceleration = _has_impacts
    mass: ClassVar[Any] = np.nan
    _run = hybrid_run
    joint_limits = Mechanism.joint_limits  # The certificate holds a walker's, and not its curves.

    @abc.abstractmethod
    def _phase(self, number: Any, start: Array) -> Phase:
        """The phase of this `number`, which begins at the state `start`."""

    @abc.abstractmethod
    def _start(self, point: Array) -> Array:
        """A state at the start of each step, for a `point` of the unit cube of the state's size."""

    @abc.abstractmethod
    def _tallies(self, number: Any, state: Array) -> Array:
        """The speed along the ground, and the power that is lost."""

    def _margins(self, number: Any, state: Array) -> dict[str, Array]:
        """Numbers whose least over a cycle is judged or reported."""
        return {}

    def _at_event(self, number: Any, state: Array, after: Array) -> dict[str, Array]:
        """The same for the jump from `state` to the one `after`, with the energy `lost` in it."""
        return {"lost": jnp.array(np.nan)}

    def _seen(self, number: Any, state: Array, distance: Array) -> dict[str, Any]:
        """The fields of a `Trajectory`, once it has gone this `distance`."""
        found = {"pose": distance * jnp.eye(3)[0], "joints": state[:0], "joint_rates": state[:0]}
        return found | dict.fromkeys(("kinetic_energy", "potential_energy"), jnp.nan)

    def _unending(self, number: int, distance: float, early: bool) -> str:
        """Why a phase has no event. It went a `distance` until its horizon, or ended `early`."""
        why = "fails before its event" if early else "does not end within its horizon"
        return f"phase {number % len(self.step_of) + 1} {why}"

    def _levelled(self, state: Array, scale: Array) -> Array:
        """`state`, moved to the level of anything that is conserved."""
        return state

    def _exchange(self) -> np.ndarray | None:
        """The matrix that relabels its two legs, if they are equal."""
        return None

    def _step(self, number: int) -> int:
        """The step that a phase belongs to, where both count on from 0 through any cycles."""
        laps, phase = divmod(number, len(self.step_of))
        return int(laps * (self.step_of[-1] + 1) + self.step_of[phase])

    def _random_starts(self, count: int) -> np.ndarray:
        """So many results of `_start`, which are the same in each call."""
        points = np.random.default_rng(0).random((count, len(self.state_names)))
        return along(type(self)._start, self, points)

    def _place(self, name: str) -> Any:
        """That of a parameter in the `vector`."""
        return np.int64(sorted(self.values).index(name))

    @property
    def vector(self) -> np.ndarray:
        """The parameters, in the order of their names."""
        return namespace(self.values).array([value for _, value in sorted(self.values.items())])

    def _at(self, vector: Any) -> Self:
        """A copy with the parameters in `vector`, which are not checked."""
        return replaced(self, values={k: vector[i, ...] for i, k in enumerate(sorted(self.values))})


class HybridSystem(HybridMechanism):
    """Any system whose cycle is a sequence of smooth phases, such as a runner or a hopper.

    Args:
        phases: `phases(p)` lists each `Phase` of one step, for a dictionary `p` of the parameters.
        states: the name of each state, with the (low, high) within which to search for it at the
            start of the first phase. Every state must repeat, so leave out the distance travelled.
        parameters: numbers by name. `walk` lists the gaits against the first.
        speed: `speed(x, p)` along the ground, from which the stride follows.
        energy: `energy(x, p)` at the start of the first phase, if it is conserved. The gaits then
            have the value of the parameter `energy`, and its multiplier of 1 is left out.

    Example:
        >>> import jax.numpy as jnp
        >>> import natloco_jax as nl
        >>> def bounce(p):
        ...     fall = lambda x: jnp.array([x[1], -1.0])
        ...     kick = lambda x: jnp.array([0.0, p["kick"] - x[1] / 2])
        ...     return [nl.Phase(fall, lambda x: x[0], kick, horizon=20)]
        >>> nl.HybridSystem(bounce, {"height": (0, 0), "rate": (0.5, 4)}, {"kick": 1}).state_names
        ('height', 'rate')
    """

    ranges: tuple[tuple[float, float], ...] = eqx.field(static=True)
    functions: tuple[Snapshot, ...] = eqx.field(static=True)
    step_of: tuple[int, ...] = eqx.field(static=True)  # type: ignore[misc]
    along: str = eqx.field(static=True)
    # This replaces a property of `Mechanism`, which only a field with a default can.
    state_names: tuple[str, ...] = eqx.field(static=True, default=())
    joints, carrier_names, mirrored, potential = 0, (), False, _has_impacts

    def __init__(
        self,
        phases: Callable[[dict[str, Any]], Sequence[Phase]],
        states: Mapping[str, tuple[float, float]],
        parameters: Mapping[str, float],
        *,
        speed: Callable[..., Any] = lambda x, p: 0.0,
        energy: Callable[..., Any] | None = None,
    ) -> None:
        if not parameters or (energy and "energy" not in parameters):
            raise InputError("give at least one parameter, and with `energy` one of that name")
        self.values, self.along = checked_parameters(parameters), next(iter(parameters))
        self.state_names, self.ranges = tuple(states), tuple(map(as_pair, states.values()))
        if len(states) < 2 or not all(-np.inf < low <= high < np.inf for low, high in self.ranges):
            raise InputError("give at least two states, each with a finite (low, high)")

        def every(x: Array, p: Any) -> list[Array]:
            rows = [(f(x), g(x), r(x), horizon, out(x)) for f, g, r, horizon, out in phases(p)]
            field, guard, reset, *more = (jnp.array(c, float) for c in zip(*rows, strict=True))
            if not field.shape == reset.shape == (*guard.shape, len(states)) or guard.ndim != 1:
                raise InputError("a field and a reset return each state, and a guard one number")
            return [field, guard, reset, *more]

        given = {"the phases": every, "the speed": speed, "the energy": energy}
        examples = np.zeros(len(states)), self.values
        self.functions = tuple(constant_snapshot(f, k, *examples) for k, f in given.items() if f)
        self.step_of = (0,) * len(jax.eval_shape(self.functions[0], *examples)[0])

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.values)

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        check_names(values, self.values)
        return replaced(self, values=self.values | checked_parameters(values))

    @property
    def code(self) -> str:
        return "".join(function.digest[:16] for function in self.functions)

    def outline(self, shape: Any) -> NoReturn:
        raise InputError("a HybridSystem has no outline")

    @property
    def scale(self) -> np.ndarray:
        """The largest size of each state in its range, or one."""
        return np.array([max(-low, high) or 1.0 for low, high in self.ranges])

    def _phase(self, number: Any, start: Array) -> Phase:
        def part(place: int) -> Any:
            return lambda x: jnp.asarray(self.functions[0](x, self.values)[place])[number]

        horizon = jax.lax.stop_gradient(part(3)(start))
        return Phase(part(0), part(1), part(2), horizon, lambda x: part(4)(x) > 0)

    def _start(self, point: Array) -> Array:
        low, high = np.transpose(self.ranges)
        return self._levelled(low + point * (high - low), self.scale)[None]

    def _tallies(self, number: Any, state: Array) -> Array:
        return jnp.array([self.functions[1](state, self.values), 0.0])

    def _levelled(self, state: Array, scale: Any) -> Array:
        """A Newton step to the energy that is asked for.

        A cycle that conserves energy can only close if that step is zero. So no row is redundant.
        """
        if len(self.functions) < 3:
            return state
        energy, slope = jax.value_and_grad(self.functions[2])(state, self.values)
        return state + (self.values["energy"] - energy) * slope * scale**2 / (slope**2 @ scale**2)
