"""`natloco families`."""

from typing import Any, Literal

import natloco_jax as nl

from . import options
from .output import DEFAULT, Output, writers_meanwhile

Method = Literal["auto", "exchange-return", "multiple-shooting", "hermite-simpson", "fourier"]

_FILES = ("gaits.csv", "gaits.nc", "gaits.png", "exchange.csv", "exchange.png", "report.html")


def command(
    mechanism: options.Mechanism,
    /,
    *,
    speeds: options.Speeds = None,
    method: Method = "auto",
    max_angle: options.MaxAngle = 2.0,
    no_stability: options.Flag = False,
    output: Output = DEFAULT,
) -> int:
    """Find every family of natural (unpowered, lossless) gaits, and certify each at each speed.

    Writes gaits.csv, gaits.nc, gaits.png and report.html, and the growth of each swing in
    exchange.csv and exchange.png. By default there are 34 speeds, of both signs.

    Args:
        method: How each gait is solved.
        no_stability: Skip the Floquet multipliers.
    """
    asked, robot = options.parse_speeds(speeds), options.mechanism_of(mechanism)
    search: Any = {"method": method, "max_angle": max_angle, "stability": not no_stability}
    settings = [robot, asked, method, max_angle, no_stability]
    with output.job("families", mechanism, settings, _FILES) as job:
        with writers_meanwhile(job.figures):
            result = nl.families(robot, asked, **search, progress=job.progress)
        job.answer(result)
        curves = {"exchange.png": "exchange_curves"} if len(result.exchange) else {}
        job.write_gaits(result, {"gaits.png": "families_overview"} | curves)
    return job.finish(result, result.failed)
