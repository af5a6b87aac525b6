"""`natloco follow`."""

from typing import Any

import natloco_jax as nl

from . import options
from .output import DEFAULT, Output

_FILES = ("gaits.csv", "events.csv", "diagram.png")


def command(
    mechanism: options.Mechanism,
    /,
    *,
    parameter: str = "speed",
    range: options.Numbers = None,
    speed: float | None = None,
    frequency: float | None = None,
    probes: int = 5,
    depth: int = 2,
    max_angle: options.MaxAngle = 2.0,
    output: Output = DEFAULT,
) -> int:
    """Follow the gaits as one parameter changes, and locate their bifurcations.

    Writes gaits.csv, events.csv and diagram.png.

    Args:
        parameter: A name such as body1.inertia, or speed, or frequency.
        range: LO:HI. By default, from half to twice the mechanism's own value.
        speed: The mean speed, unless that is the parameter. By default, a typical one.
        frequency: Follow the driven gaits, with the motors at this frequency.
        probes: At how many values to search for gaits.
        depth: How many times in a row to take a side branch.
    """
    bounds = None if range is None else options.parse_range(range)
    asked: Any = options.mechanism_of(mechanism), parameter, bounds, speed
    search: Any = {"probes": probes, "depth": depth, "max_angle": max_angle}
    settings = [*asked, search, *[frequency] * (frequency is not None)]
    with output.job("follow", mechanism, settings, _FILES) as job:
        diagram = nl.follow(*asked, frequency=frequency, **search, progress=job.progress)
        job.write({"gaits.csv": diagram.columns, "events.csv": diagram.event_columns})
        job.draw("diagram.png", "bifurcation_diagram", diagram)
    return job.finish(diagram, diagram.failed)
