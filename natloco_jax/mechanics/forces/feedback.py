"""A feedback law with states of its own, which become states of the mechanism."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np

from ..._runtime.arrays import replaced
from ..._runtime.snapshots import record
from ...errors import InputError
from ..mechanism import Mechanism, State, checked_parameters
from ..state import motion_of


def sensed(mechanism: Mechanism, state: State) -> tuple[Any, Any, Any]:
    """What a robot measures: the joints, their rates, and the first body's velocity."""
    shape, velocity = motion_of(mechanism, state)
    return shape, mechanism.shape_rates(shape, velocity), mechanism.body_velocity(shape, velocity)


class Feedback(eqx.Module):
    """A law for all the torque motors of a mechanism, with states of its own. `equip` adds it.

    The closed loop is a mechanism like any other. If no motor has an amplitude it keeps no clock,
    and its gait has a frequency of its own.

    Args:
        function: `function(angle, joints, rates, velocity, states, p)`, written with `jax.numpy`.
            It is given the motors' 2 pi f t, every joint's angle and rate, and the first body's
            (forward, sideways, turning) velocity. It returns a list with a torque to add to each
            motor's, and a list with the rate of each of the `states`.
        states: by name, the value of each at rest. Scale them to be of order one.
        parameters: the named numbers p, which the mechanism calls `feedback1.NAME`.

    Example:
        >>> import natloco_jax as nl
        >>> def damper(angle, joints, rates, velocity, states, p):
        ...     return [-p["gain"] * states[0]], [10 * (rates[0] - states[0])]
        >>> law = nl.Feedback(damper, {"filtered": 0}, {"gain": 0.1})
        >>> nl.equip(nl.two_segment(), nl.Motor(1, torque=0.2), law).state_names[-1]
        'filtered'
    """

    function: Any
    values: dict[str, Any]
    states: tuple[tuple[str, float], ...] = eqx.field(static=True)
    kind: ClassVar[str] = "feedback"

    def __init__(self, function: Any, states: Any = None, parameters: Any = None) -> None:
        self.function, self.values = function, checked_parameters(parameters or {})
        self.states = tuple((k, float(v)) for k, v in checked_parameters(states or {}).items())

    def __call__(self, *signals: Any) -> tuple[Any, Any]:
        return self.function(*signals, self.values)

    def fitted(self, mechanism: Mechanism) -> Self:
        """This law, with its function checked and recorded.

        Args:
            mechanism: the one that it acts on, with its motors.

        Returns:
            The law to use.
        """
        if not mechanism.motors or any(motor.prescribed for motor in mechanism.motors):
            raise InputError("feedback gives torques: first give each motor a `torque`, even 0")
        if mechanism.feedback or mechanism.massless or mechanism.incline:
            raise InputError("a mechanism takes one feedback law, if it has inertia and no slope")
        if self.function is None:
            return self
        n, sizes = mechanism.joints, [(len(mechanism.motors),), (len(self.states),)]
        signals = 0.0, *map(np.zeros, (n, n, 3, len(self.states)))
        law = replaced(self, function=record(self.function, "the feedback", *signals, self.values))
        found = jax.tree.map(lambda x: np.zeros(x.shape), jax.eval_shape(lambda: law(*signals)))
        if not isinstance(found, tuple | list) or list(map(np.shape, found)) != sizes:
            counts = f"{sizes[0][0]} torques of its motors, and {sizes[1][0]} rates of its states"
            raise InputError(f"the feedback must return two lists: {counts}")
        return law

    def with_values(self, values: Mapping[str, Any], name: str) -> Self:
        """A copy with some `values` changed.

        Args:
            values: a number for each key to change.
            name: what messages call it.

        Returns:
            The changed law.
        """
        return replaced(self, values=self.values | checked_parameters(values))
