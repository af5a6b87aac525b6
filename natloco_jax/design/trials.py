"""An objective of gaits, evaluated with its gradient while the gaits are tracked."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.batches import spread, to_host
from .._runtime.derivatives import same_form
from .._runtime.kernels import kernel
from ..driven.driven_gait import DrivenGait
from ..errors import InputError
from ..gaits.gait import Gait
from ..gaits.joint_limits import cycle_room
from ..mechanics.mechanism import Mechanism
from .sensitivity import Solved, numbers_of, variables, with_slopes
from .solve import warm_start
from .space import FREQUENCY, Space

Objective = Callable[..., Any]
"""`objective(mechanism, *gaits)`, with a solved gait for each one that is tracked."""

_CLEARANCE = 0.02  # the least separation: any nearer a fold, a fresh search may miss the gait
_TRUNCATION = 1e-8
_MAX_UNKNOWNS = 1300


class Trial(NamedTuple):
    """One architecture. `values` are the objective and then the constraints, if `status` is ok."""

    parameters: np.ndarray
    status: str
    values: np.ndarray = np.full(1, np.nan)
    slopes: np.ndarray = np.zeros((0, 0))
    mechanism: Any = None
    gaits: Sequence[Any] = ()


def described(gait: Gait | DrivenGait, frequency: float | None = None) -> str:
    """A gait's family, with its speed or its frequency."""
    if isinstance(gait, DrivenGait):
        return f"{gait.family} at frequency {frequency or gait.frequency:g}"
    return f"{gait.family} at speed {gait.mean_speed:g}"


def _following(mechanism: Mechanism, place: Any, gait: Solved, slopes: Any) -> Solved:
    """`gait`, whose numbers follow a traced `mechanism` and `place` along their `slopes`."""
    own = jnp.array([*variables(mechanism, place, gait.start).values()])
    change = own - jax.lax.stop_gradient(own)
    numbers = jax.tree.map(lambda value, slope: value + slope @ change, numbers_of(gait), slopes)
    return dataclasses.replace(gait, **numbers)


@dataclasses.dataclass(eq=False)
class Tracker:
    """Evaluates trials. Each gait is solved by its own call of one kernel, on any free core.

    The objective is compiled apart, and is differentiated along the gaits' own derivatives, so the
    time to compile does not grow with the number of gaits.
    """

    space: Space
    names: Sequence[str]
    functions: Sequence[Objective]
    gaits: Sequence[Any]
    stability: bool
    max_angle: float

    def __post_init__(self) -> None:
        self.driven = isinstance(self.gaits[0], DrivenGait)
        self.starts = list(map(warm_start, self.gaits))
        self._chain = kernel(self._values_and_slopes)

    def places(self, parameters: Any) -> list[Any]:
        """The speed or the frequency of each gait at these `parameters`."""
        free = dict(zip(self.names, parameters, strict=True))
        if self.driven:
            return [free.get(FREQUENCY, gait.frequency) for gait in self.gaits]
        return [gait.mean_speed for gait in self.gaits]

    def _values_and_slopes(self, parameters: Any, solved: list[tuple[Solved, Any]]) -> Any:
        def values(parameters: Any) -> Any:
            mechanism = self.space.build(dict(zip(self.names, parameters, strict=True)))
            entries = zip(self.places(parameters), solved, strict=True)
            gaits = [_following(mechanism, place, *found) for place, found in entries]
            objective, *constraints = (function(mechanism, *gaits) for function in self.functions)
            if shape := jnp.shape(objective):
                raise InputError(f"the objective has the shape {shape}: return a number")
            leaves = jax.tree.leaves([objective, constraints])
            return (jnp.concatenate([jnp.ravel(jnp.asarray(leaf, float)) for leaf in leaves]),) * 2

        return jax.jacfwd(values, has_aux=True)(parameters)[::-1]

    def _solve(self, mechanism: Mechanism, place: float, start: Any) -> tuple[Solved, Any]:
        # A function's keyword may move any parameter.
        names = tuple(self.names) if isinstance(self.space.source, Mechanism) else None
        found = with_slopes(mechanism, place, start, self.stability, names)
        # Not `refine`: the solve that is to be repeated is the differentiated one.
        coarse = found[0].status == "unresolved" or found[0].error > _TRUNCATION
        if coarse and (size := start.problem.finer(_MAX_UNKNOWNS)):
            return self._solve(mechanism, place, found[0].start.resized(size))
        return found

    def __call__(self, parameters: np.ndarray) -> Trial:
        """Continue every gait to `parameters` from the last trial that was sound."""
        try:
            mechanism = self.space.build(dict(zip(self.names, parameters, strict=True)))
        except InputError as error:
            return Trial(parameters, str(error))
        if self.driven and not same_form(mechanism, self.gaits[0].mechanism):
            return Trial(parameters, "the mechanism has another structure than that of its gaits")
        entries = list(zip(self.places(parameters), self.starts, strict=True))
        solved = list(spread(lambda entry: self._solve(mechanism, *entry), entries))
        for gait, (place, _), (found, _) in zip(self.gaits, entries, solved, strict=True):
            faults = {
                "ends": found.status == "lost",
                "needs more harmonics than are allowed": not found.ok,
                "is at a fold or an onset": found.separation < _CLEARANCE,
                "swings past the largest angle": found.joint_swing > self.max_angle,
                "passes a joint's limit": found.ok and cycle_room(mechanism, found.cycle) < 0,
            }
            if fault := next((text for text, holds in faults.items() if holds), None):
                return Trial(parameters, f"{described(gait, place)} {fault}")
        values, slopes = to_host(self._chain(parameters, solved))
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            return Trial(parameters, "the objective, a constraint or a slope is not finite")
        self.starts = [found.start for found, _ in solved]
        return Trial(parameters, "ok", values, slopes, mechanism, [found for found, _ in solved])
