"""`natloco simulate`."""

import math
import sys

import natloco_jax as nl

from ..limits import MAX_SPEEDS
from . import options
from .output import DEFAULT, Output

_FILES = ("motion.csv", "motion.png")
_PER_PERIOD, _FEWEST, _MOST = 64, 500, 200_000  # intervals between samples, by default


def _enough_samples(robot: "nl.Mechanism", duration: float, frequency: float | None) -> int:
    """Enough to draw each period of the motors, or else of the slowest spring."""
    from ..mechanics.model import scales_of

    if robot.hybrid:
        return 4 * _FEWEST + 1
    periods = duration * (frequency or float(scales_of(robot).frequency) / (2 * math.pi))
    return 1 + math.ceil(min(max(_FEWEST, _PER_PERIOD * periods), _MOST))


def command(
    mechanism: options.Mechanism,
    /,
    *,
    duration: float,
    frequency: float | None = None,
    state: options.Numbers = None,
    samples: int | None = None,
    output: Output = DEFAULT,
) -> int:
    """Run a mechanism with its losses and motors, from rest or from a state.

    Writes motion.csv and motion.png. A run that has to stop writes its samples so far.

    Args:
        duration: How long to run, in the mechanism's own units.
        frequency: Of the motors, in cycles for each unit of time.
        state: The first state, as a list such as 0.3,1,0,0. By default, rest, or a walker's gait.
            It has the joints, the first body's velocities, and the free joints' rates.
        samples: The number of rows. By default, enough to draw each period.
    """
    if not 0 < duration < math.inf:
        raise nl.InputError(f"--duration is {duration:g}: give a positive, finite time")
    if samples is not None and not 2 <= samples <= MAX_SPEEDS:
        raise nl.InputError(f"--samples is {samples}: give a whole number from 2 to {MAX_SPEEDS:,}")
    start = None if state is None else options.parse_list(state, "--state", "0.3,1,0,0")

    import numpy as np

    from ..mechanics.simulation.simulate import needs_frequency

    robot = options.mechanism_of(mechanism)
    if needs_frequency(robot) and frequency is None:
        raise nl.InputError("the motors need a frequency: add --frequency, such as --frequency 1")
    if start is None and robot.hybrid:
        start = nl.walk(robot, starts=0).steadiest.cycle.states[0].tolist()
    samples = samples or _enough_samples(robot, duration, frequency)
    settings = [robot, duration, frequency, start, samples]
    with output.job("simulate", mechanism, settings, _FILES) as job:
        times, stop = np.linspace(0, duration, samples), ""
        try:
            path = nl.simulate(robot, start, times, frequency=frequency, progress=job.progress)
        except nl.SimulationError as error:
            path, stop = error.trajectory, error.reason
        names = robot.state_names[robot.joints :] if robot.hybrid else robot.carrier_names
        carrier = zip(names, path.states.T[robot.joints :], strict=False)
        more = {name: column for name, column in carrier if name not in path.columns}
        job.write({"motion.csv": path.columns | more})
        if len(path.times) and (robot.joints or not robot.hybrid):
            job.draw("motion.png", "motion_overview", robot, path)
    status = job.finish(path, bool(stop))
    if stop:
        print("natloco:", stop, file=sys.stderr)
    return status
