"""`natloco walk`."""

import natloco_jax as nl

from . import options
from .output import DEFAULT, Output

_FILES = ("gaits.csv", "gaits.nc", "gaits.png", "report.html")


def command(
    mechanism: options.Mechanism,
    /,
    *,
    slopes: options.Numbers = None,
    depth: int = 3,
    starts: int = 2048,
    output: Output = DEFAULT,
) -> int:
    """Find the gaits of a walker on a slope, stable and unstable, with no guess.

    Writes gaits.csv, gaits.nc, gaits.png and report.html. mean_speed is along the ground.

    Args:
        slopes: In radians: 0.02,0.05 or FROM:TO:COUNT. By default, the file's.
        depth: How many times in a row to follow a period doubling, or another side branch.
        starts: Random states from which to measure the basins of stable gaits, or 0 for none.
    """
    asked = options.parse_speeds(slopes, "--slopes")

    from ..walking.search import checked_slopes

    robot = options.mechanism_of(mechanism)
    settings = [robot, checked_slopes(robot, asked, depth, starts), depth, starts]
    with output.job("walk", mechanism, settings, _FILES) as job:
        job.answer(
            result := nl.walk(robot, asked, depth=depth, starts=starts, progress=job.progress)
        )
        job.write_gaits(result, {"gaits.png": "walk_overview"})
    return job.finish(result, result.failed)
