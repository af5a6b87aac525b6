"""`natloco sensitivity`."""

from typing import Any

import natloco_jax as nl

from ..limits import MAX_DIFFERENTIATED
from . import options
from .output import DEFAULT, Output

_FILES = ("sensitivities.csv", "sensitivities.png")


def command(
    mechanism: options.Mechanism,
    /,
    *,
    speeds: options.Speeds = None,
    frequencies: options.Frequencies = None,
    parameters: str | None = None,
    outputs: str | None = None,
    max_angle: options.MaxAngle = 2.0,
    output: Output = DEFAULT,
) -> int:
    """Differentiate each gait's outputs by each parameter.

    At --speeds the gaits are the natural ones, and at --frequencies the driven one from rest.
    A walker takes neither: its gaits are those at its slope.

    Args:
        parameters: A list such as body1.inertia,body2.k4. By default, all.
        outputs: A list such as period,stride; the first is printed. By default, all.
    """
    values = options.parse_speeds(speeds, "--speeds", MAX_DIFFERENTIATED)
    rates = options.parse_speeds(frequencies, "--frequencies", MAX_DIFFERENTIATED)
    robot = options.mechanism_of(mechanism)
    if (values is None) != (driven := rates is not None or robot.hybrid):
        mend = "add --speeds, such as --speeds 1,10, for natural gaits, or else --frequencies"
        raise nl.InputError(f"say where to differentiate: {mend} for driven ones")

    from ..design.sensitivity import checked_choices
    from ..design.space import FREQUENCY, spelled

    chosen = [spelled(name, [*robot.parameters, FREQUENCY]) for name in options.names(parameters)]
    names, wanted = checked_choices(robot, chosen, options.names((outputs or "").lower()), driven)
    asked: Any = {"parameters": names, "outputs": wanted, "max_angle": max_angle}
    settings = [robot, values, names, wanted, max_angle, *[rates] * driven]
    with output.job("sensitivity", mechanism, settings, _FILES) as job:
        result = nl.sensitivities(robot, values, frequencies=rates, **asked, progress=job.progress)
        job.write({"sensitivities.csv": result.columns})
        job.draw("sensitivities.png", "sensitivity_bars", result)
    return job.finish(result, result.failed)
