"""A motor on a joint."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._runtime.arrays import as_number, as_real, is_traced, namespace, replaced
from ..._runtime.snapshots import record
from ..._runtime.trigonometry import sincos
from ...errors import InputError
from ...limits import MAX_HARMONICS


class Motor(eqx.Module):
    """Gives a joint the torque, or prescribes its angle, as offset + A sin(2 pi f t + phase).

    All motors of a mechanism share the frequency f of the job. On a slider, a torque is a force and
    an angle is a length. With lists, harmonic k adds A[k] sin(2 pi k f t + phase[k]), from k = 1.
    A `Feedback` law adds to its torque.

    Args:
        joint: counted from 1.
        torque: the amplitude A of a torque, or a list of them. Or `{"table": values}`, with the
            values at even times over one period, of which the last repeats the first.
        angle: the same, in radians, of a motion that the joint is made to follow.
        phase: in radians: one for all harmonics, or one for each.
        offset: a constant torque or angle.
        waveform: a JAX function of period 2 pi, in place of the sine.
        max_rate, max_torque: the largest size of the joint's rate and of the torque. `stroke`
            keeps within them, and they change no motion.

    Attributes:
        prescribed: whether it was given an `angle`.
        amplitude: A: a number for a sine, and otherwise a vector.

    Example:
        >>> import natloco_jax as nl
        >>> nl.Motor(joint=1, angle=0.5).prescribed
        True
    """

    joint: int = eqx.field(static=True)
    prescribed: bool = eqx.field(static=True)
    amplitude: Any
    phase: Any
    offset: Any
    waveform: Any
    limits: dict[str, Any]
    kind: ClassVar[str] = "motor"

    def __init__(
        self,
        joint: int,
        torque: Any = None,
        angle: Any = None,
        phase: Any = 0.0,
        offset: Any = 0.0,
        *,
        waveform: Callable[..., Any] | None = None,
        max_rate: Any = None,
        max_torque: Any = None,
    ) -> None:
        self.waveform = waveform
        if (torque is None) == (angle is None):
            raise InputError("a motor takes either a `torque` or an `angle`: give exactly one")
        if isinstance(joint, bool) or not isinstance(joint, int | np.integer):
            raise InputError(f"a motor's joint is {joint!r}: give a whole number, counted from 1")
        self.joint, self.prescribed = int(joint), torque is None
        given = angle if self.prescribed else torque
        self.amplitude, self.phase, self.offset = series(given, phase, offset, "a motor's command")
        if waveform is not None and self.amplitude.ndim:
            raise InputError("a waveform takes the place of one sine: give it one amplitude")
        limits = {"max_rate": max_rate, "max_torque": max_torque}
        self.limits = {key: as_number(v, key) for key, v in limits.items() if v is not None}
        for key, value in self.limits.items():
            if not is_traced(value) and value <= 0:
                raise InputError(f"{key} is {value:g} on joint {joint}: give a positive limit")

    @property
    def led(self) -> bool:
        """Another name for `prescribed`."""
        return self.prescribed

    @property
    def values(self) -> dict[str, Any]:
        """Its numbers, under the names of its arguments. Harmonic 2 has `angle2` and `phase2`."""
        kind = "angle" if self.prescribed else "torque"
        command = {kind: self.amplitude, "phase": self.phase, "offset": self.offset}
        return numbered(command | dict(sorted(self.limits.items())))

    def with_values(self, values: Mapping[str, Any], name: str = "") -> Self:
        """A copy with some `values` changed, and the same waveform.

        Args:
            values: a number for each key to change.
            name: not used, since messages name a motor by its joint.

        Returns:
            The changed motor.
        """
        plain = Motor(self.joint, **listed({**self.values, **values}))
        return replaced(plain, waveform=self.waveform)

    def fitted(self, mechanism: Any) -> Self:
        """This motor with its waveform checked and recorded, so that compiled programs can take it.

        Args:
            mechanism: the one that it drives.

        Returns:
            The motor to use.
        """
        waveform = self.waveform and record(self.waveform, "the waveform", 0.0)
        if waveform and (shape := np.shape(jax.eval_shape(waveform.__call__, 0.0))):
            raise InputError(f"the waveform returns shape {shape}: return one number")
        return replaced(self, waveform=waveform)


def _from_table(table: Any, name: str) -> tuple[Any, Any, Any]:
    """The amplitudes, the phases and the mean of the curve through the values of a `table`."""
    values = as_real(table, name)
    if values.ndim != 1 or len(values) < 4 or abs(values[-1] - values[0]) > 1e-6 * np.ptp(values):
        raise InputError(f"{name} as a table needs 4 values or more, and to end on its first")
    mean, *waves = np.fft.rfft(values[:-1])[: len(values) // 2] / (len(values) - 1)
    sizes = 2 * np.abs(waves[:MAX_HARMONICS])
    count = np.flatnonzero(sizes > 1e-9 * sizes.max()).max(initial=0) + 1
    return sizes[:count], np.angle(waves[:count]) + np.pi / 2, mean.real


def series(given: Any, phase: Any, offset: Any, name: str) -> tuple[Any, Any, Any]:
    """A command's checked amplitude, phase and offset. Only a lone sine has no vectors."""
    phase, offset = as_real(phase, f"the phase of {name}"), as_number(offset, f"{name}'s offset")
    if isinstance(given, Mapping):
        if list(given) != ["table"] or np.any(phase):
            raise InputError(f"{name} as a table takes only the key `table`, and no phase")
        given, phase, mean = _from_table(given["table"], name)
        offset = offset + mean
    size = as_real(given, name)
    if size.ndim > 1 or not 1 <= size.size <= MAX_HARMONICS or phase.shape not in ((), size.shape):
        raise InputError(
            f"{name} has {size.size} amplitudes and {phase.size} phases: give flat lists of the "
            f"same length, from 1 to {MAX_HARMONICS}"
        )
    if not is_traced((size, phase)) and not np.isfinite(size + phase).all():
        raise InputError(f"{name} is {given}, with the phase {phase}: give finite numbers")
    xp = namespace(size, phase)
    return size.squeeze(), xp.broadcast_to(phase, size.shape).squeeze(), offset


def numbered(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as single numbers: the entries of a vector `angle` become `angle`, `angle2`, ..."""
    lists = {key: value if np.ndim(value) else [value] for key, value in values.items()}
    return {f"{key}{k + 1 if k else ''}": v for key in lists for k, v in enumerate(lists[key])}


def listed(values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `numbered`."""
    lists: dict[str, list[Any]] = {key: [] for key in values if not key[-1].isdigit()}
    for key in sorted(values, key=lambda key: (len(key), key)):
        lists[key.rstrip("0123456789")].append(values[key])
    return {key: own if len(own) > 1 else own[0] for key, own in lists.items()}


def command(motor: Motor, angle: Any, frequency: Any) -> tuple[Any, Any, Any]:
    """A motor's torque or angle at `angle` = 2 pi f t, and its first two derivatives by time."""
    xp, w = namespace(motor, angle, frequency), 2 * np.pi * frequency
    if np.ndim(motor.amplitude):
        orders = np.arange(1.0, len(motor.amplitude) + 1)
        angles = xp.asarray(angle, float)[..., None] * orders + motor.phase
        wave, slope = sincos(angles) if xp is jnp else (np.sin(angles), np.cos(angles))
        terms = wave, slope * orders, -wave * orders**2
        wave, slope, bend = ((motor.amplitude * term).sum(axis=-1) for term in terms)
        return motor.offset + wave, w * slope, w * w * bend
    angle = xp.asarray(angle + motor.phase, float)
    if motor.waveform is None:
        wave, slope = sincos(angle) if xp is jnp else (np.sin(angle), np.cos(angle))
        bend = -wave
    else:
        form, one = jnp.vectorize(lambda angle: 1.0 * motor.waveform(angle)), jnp.ones_like(angle)
        if not motor.prescribed:  # A torque needs no derivative, and its waveform may have none.
            return motor.offset + motor.amplitude * form(angle), np.nan, np.nan
        (wave, slope), (_, bend) = jax.jvp(lambda a: jax.jvp(form, (a,), (one,)), (angle,), (one,))
    size = motor.amplitude
    return motor.offset + size * wave, w * size * slope, w * w * size * bend


def check_joints(joints: list[int], count: int) -> None:
    """Refuse motors on these `joints`, unless each has its own among the `count` that there are."""
    for number, joint in enumerate(joints, 1):
        if not 1 <= joint <= count:
            mend = f"joints count from 1 to {count}" if count else "add a body, for there is none"
            raise InputError(f"motor{number}.joint is {joint}, which is no joint: {mend}")
        if (first := joints.index(joint) + 1) < number:
            raise InputError(
                f"motor{number}.joint is {joint}, which motor{first} drives already: "
                "keep one motor on each joint"
            )
