"""`drive`: the gaits that motors sustain against losses, at given frequencies or speeds."""

from typing import Any

import numpy as np

from .._runtime.arrays import as_number, as_whole
from ..errors import InputError
from ..gaits.gait import Gait
from ..gaits.search.census import check_max_angle
from ..limits import MAX_STARTS
from ..mechanics.forces.equipped import equip
from ..mechanics.forces.losses import ViscousLoss, is_lossy
from ..mechanics.forces.motors import Motor
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import require_mechanism
from ..progress import Progress, quiet, shows_progress
from .at_frequency.constant_torque import drive_constant
from .at_frequency.drive import STARTS, checked_frequencies, drive_at_frequencies
from .at_speed.drive import motors_at_speeds, torque_at_speeds
from .at_speed.torque import Waveform, drive_of, loss_of
from .driven_gait import DrivenGaits
from .motor_problem import has_constant_torque, require_clock


def equipped_for(
    mechanism: Mechanism, damping: Any, torque: float | None, joint: int, waveform: Waveform | None
) -> Mechanism:
    """`mechanism` with the loss and the motor that `drive` is given, beside its own."""
    if waveform is not None:
        raise InputError("a waveform goes with speeds, and a motor at a frequency gives a sine")
    parts: list[Any] = []
    if damping is not None:
        loss_of(mechanism, damping)
        parts.append(damping if callable(damping) else ViscousLoss(np.squeeze(damping)))
    if torque is not None:
        if any(motor.joint == joint for motor in mechanism.motors):
            raise InputError(
                f"joint {joint} has a motor already: give no torque, or another joint for it"
            )
        parts.append(Motor(joint, torque=torque))
    return equip(mechanism, *parts) if parts else mechanism


@shows_progress
def drive(
    source: Mechanism | Gait,
    speeds: Any = None,
    *,
    frequencies: Any = None,
    damping: Any = None,
    torque: float | None = None,
    joint: int = 1,
    waveform: Waveform | None = None,
    max_angle: float = 2.0,
    starts: int | None = None,
    progress: Progress = quiet,
) -> DrivenGaits:
    """The steady gaits that motors sustain against losses, each certified. It needs no guess.

    At given `frequencies` the speed is the unknown. The mechanism is run from rest and from
    random states, and the gaits that it settles on are followed in frequency, around folds and
    onto side branches. Motors that give only constant torques need no frequency.

    At given `speeds` the frequency is the unknown. The torque A sin(2 pi t / T + phi) and the loss
    are raised together from each natural gait. If A is given, or the mechanism has motors, the
    curves in frequency are searched for those speeds too.

    Args:
        source: a mechanism, or one natural gait to sustain at its own speed.
        speeds: values of `mean_speed`, along the first body. Without these or `frequencies`, those
            that `families` takes.
        frequencies: of the motors, in cycles for each unit of time.
        damping: a loss beside the mechanism's own: one viscous coefficient, one for each velocity,
            or a JAX function `damping(shape, velocity)` that returns the force against each.
            It may have kinks, but no jump.
        torque: A, for a motor beside the mechanism's own. At given speeds, None or too small a
            torque gives the least on the branch of each natural gait. Others may need less.
        joint: the joint of that motor, from 1.
        waveform: at given speeds, a JAX function of period 2 pi in place of the sine. If it
            returns one torque for each joint it drives them all, and `joint` sets time's origin.
        max_angle: a curve is followed until a joint swings this far from rest, in radians.
        starts: how many random states to run from, at up to 16 of the `frequencies`. The default
            is 64, and 0 searches from rest alone.
        progress: called as `progress(stage, done, total)`.

    Returns:
        One row for each gait at each frequency or speed, in the mechanism's units. One that fails
        has a status of its own.

    Example:
        >>> import natloco_jax as nl
        >>> found = nl.drive(nl.two_segment(), frequencies=[2 / 3], damping=0.05, torque=0.3)
        >>> round(found.from_rest(2 / 3).mean_speed, 6)
        -0.019372
    """
    check_max_angle(max_angle)
    if torque is not None and (torque := float(as_number(torque, "the torque"))) < 0:
        raise InputError(f"the torque is {torque:g}: give a positive amplitude, or none")
    if isinstance(source, Gait) and not (speeds is None and frequencies is None):
        raise InputError("a gait has its own speed: give its mechanism to drive it at others")
    mechanism = source.mechanism if isinstance(source, Gait) else source
    require_mechanism(mechanism)
    if frequencies is not None and speeds is not None:
        raise InputError("give frequencies or speeds, and not both: each decides the other")
    if starts is not None and frequencies is None:
        raise InputError("starts go with frequencies: give some, or leave out the starts")
    if frequencies is not None or (mechanism.motors and not isinstance(source, Gait)):
        equipped = equipped_for(mechanism, damping, torque, joint, waveform)
        if has_constant_torque(equipped) and speeds is None:
            return drive_constant(equipped, progress)
        if frequencies is not None:
            starts = STARTS if starts is None else as_whole(starts, "starts", 0, MAX_STARTS)
            asked = checked_frequencies(equipped, frequencies), max_angle, starts
            return drive_at_frequencies(equipped, *asked, progress)
        require_clock(equipped)
        if speeds is None:
            raise InputError("say how fast the motors run: give frequencies, such as 0.5, 1 and 2")
        return motors_at_speeds(equipped, speeds, max_angle, progress)
    if damping is None and not is_lossy(mechanism):
        raise InputError("the mechanism has no loss for a motor to make up: give it a damping")
    if mechanism.massless:
        raise InputError("a robot with no inertia has no natural gait to start a torque from")
    force = drive_of(mechanism, damping, joint, waveform)
    return torque_at_speeds(source, speeds, force, torque, max_angle, progress)
