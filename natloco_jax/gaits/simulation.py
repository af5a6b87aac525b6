"""Plain simulation of a mechanism, with its pose and its energies."""

import dataclasses
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..batching import pad_lanes, to_host
from ..errors import InputError
from ..limits import MAX_SPEEDS
from ..mechanics.fields import opened_field, poe_power
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model, model_of
from ..mechanics.pose import pose_rate
from ..mechanics.split import carrier_energy, transverse_energy
from ..tables import Tabular
from ..turns import in_turn

Torque = Callable[[Array, Array], Any]

_CHUNK = 64
_MAX_STEPS = 20_000_000


@dataclasses.dataclass(frozen=True, repr=False)
class Trajectory(Tabular):
    """A motion, with one row of each array for each of the `times`.

    Attributes:
        states: z = (r, eta, sigma).
        pose: (x, y, theta) of the carrier.
        transverse_energy, carrier_energy: E_perp and E_car.
        poe_power: the power that passes from propulsion to the oscillator, without any torque's.
    """

    times: np.ndarray
    states: np.ndarray
    pose: np.ndarray
    transverse_energy: np.ndarray
    carrier_energy: np.ndarray
    poe_power: np.ndarray

    @property
    def energy(self) -> np.ndarray:
        """The total energy, which only a torque changes."""
        return self.transverse_energy + self.carrier_energy

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        columns = (self.times, *self.pose.T, self.transverse_energy, self.carrier_energy)
        shown = np.unique(np.linspace(0, len(self.times) - 1, 7).round().astype(int))
        header = ["time", "x", "y", "theta", "transverse_energy", "carrier_energy"]
        body = [[column[i] for column in columns] for i in shown]
        return f"Trajectory of {len(self.times)} samples", header, body


@eqx.filter_jit
@in_turn
def _advance(
    model: Model, torque: Torque | None, start: Array, begin: Array, times: Array, tolerance: Array
) -> tuple[tuple[Array, ...], Array]:
    mechanism, size = model.mechanism, len(model.scale)
    unit = jnp.append(model.scale, jnp.stack([model.length, model.length, 1.0]))

    def field(t: Any, y: Array, _: None) -> Array:
        state, pose = jnp.split(y * unit, [size])
        inputs = (
            None
            if torque is None
            else jnp.asarray(torque(t, state), float).reshape(mechanism.joints)
        )
        return (
            jnp.append(opened_field(mechanism, state, inputs), pose_rate(mechanism, pose, state))
            / unit
        )

    # Each sample ends a solve of its own, since dense output is of lower order than the steps.
    def leg(carry: tuple[Array, Array], end: Array) -> tuple[Any, Any]:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Dopri8(),
            carry[0],
            end,
            None,
            carry[1],
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
            adjoint=diffrax.ForwardMode(),
            max_steps=_MAX_STEPS,
            throw=False,
        )
        y = solution.ys[0]
        return (end, y), (y * unit, solution.result == diffrax.RESULTS.successful)

    _, (path, reached) = jax.lax.scan(leg, (begin, start / unit), times)
    measures = (transverse_energy, carrier_energy, poe_power)
    return (path, *(jax.vmap(f, (None, 0))(mechanism, path[:, :size]) for f in measures)), reached


def simulate(
    mechanism: Mechanism,
    state: Any,
    times: Any,
    *,
    pose: Any = (0.0, 0.0, 0.0),
    torque: Torque | None = None,
    tolerance: float = 1e-11,
) -> Trajectory:
    """Integrate from `state` and `pose` at the first of `times`, and sample at all of them.

    Args:
        state: z, in the order of `mechanism.state_names`, such as `gait.cycle.states[0]`.
        times: increasing, or decreasing to run backward.
        torque: `torque(time, state)`, the joint torque inputs, written with `jax.numpy`.
        tolerance: for each step, relative to the mechanism's natural scales.
    """
    model = model_of(mechanism)
    state, times, pose = (np.array(value, float, ndmin=1) for value in (state, times, pose))
    names = mechanism.state_names
    if state.shape != (len(names),) or pose.shape != (3,) or not np.isfinite([*state, *pose]).all():
        raise InputError(
            f"give finite numbers: ({', '.join(names)}) as state and (x, y, theta) as pose"
        )
    gaps = np.diff(times.ravel())
    ordered = np.isfinite(times).all() and (np.all(gaps > 0) or np.all(gaps < 0))
    if times.ndim != 1 or not 2 <= len(times) <= MAX_SPEEDS or not ordered:
        raise InputError(
            f"times must be 2 to {MAX_SPEEDS:,} numbers in order, such as np.linspace(0, 10, 500)"
        )
    if not 1e-15 <= tolerance < 1:
        raise InputError(f"the tolerance is {tolerance:g}: give one from 1e-15 to 1")

    parts, last = [], np.append(state, pose)
    for first in range(0, len(times), _CHUNK):
        some, begin = times[first : first + _CHUNK], np.asarray(times[max(first - 1, 0)])
        arguments: Any = (last, begin, pad_lanes(some, _CHUNK), np.asarray(tolerance, float))
        part, reached = to_host(_advance(model, torque, *arguments))
        if not reached.all():
            time = some[min(reached.argmin(), len(some) - 1)]
            raise InputError(
                f"the motion cannot be integrated up to time {time:g}: it is singular or too stiff"
            )
        parts.append([column[: len(some)] for column in part])
        last = part[0][-1]
    path, *measures = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Trajectory(times, path[:, : len(state)], path[:, len(state) :], *measures)
