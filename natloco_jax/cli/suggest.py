"""`natloco suggest`."""

from typing import Any

from ..errors import InputError
from . import options
from .output import DEFAULT, Output, writers_meanwhile

_DESIGNS = ("mechanism.toml", "nearest.toml")
_FILES = (*_DESIGNS, "gaits.csv", "gaits.nc", "gaits.png", "exchange.csv", "report.html")


def _limits(vary: list[str], fix: list[str], bound: list[str]) -> Any:
    """The `vary`, `fixed` and `bounds` of `suggest`."""
    for name, value in (varied := options.entries(*vary)).items():
        if value:
            raise InputError(f"--vary takes only names: for a range, give --bound {name}=LO:HI")
    held = options.entries(*fix).items()
    fixed = {k: options.parse_list(v, f"--fix {k}", "1.5")[0] if v else None for k, v in held}
    return list(varied) or None, fixed, options.parse_ranges(bound, "--bound")


def command(
    mechanism: options.Mechanism,
    /,
    *,
    speed: float,
    factor: float = 2.0,
    vary: list[str] | None = None,
    fix: list[str] | None = None,
    bound: list[str] | None = None,
    min_angle: float | None = None,
    max_angle: float = 2.0,
    sector: str | None = None,
    margin: float = 0.0,
    output: Output = DEFAULT,
) -> int:
    """Find the least change that gives a stable natural gait, and certify it from scratch.

    Writes mechanism.toml with its gaits, as families does, or else nearest.toml.

    Args:
        speed: The mean speed at which a stable gait is wanted.
        factor: The most by which a parameter is multiplied or divided.
        vary: Change only these, such as body2.k2,'*.inertia'.
        fix: Hold these, such as '*.mass', or at NAME=VALUE.
        bound: NAME=LO:HI, in place of the factor. It frees a zero.
        min_angle: The least swing, in radians: 0.2 for a new gait.
        max_angle: The farthest that a joint may swing, in radians.
        sector: The gait's mode: a number from 1, IP (joints in phase) or AP (opposed).
        margin: Keep each Floquet multiplier this far inside the unit circle.
    """
    limits = _limits(vary or [], fix or [], bound or [])

    from ..design.suggestion.freedom import freedom_of
    from ..design.suggestion.least_change import checked_demands, least_change

    freedom = freedom_of(options.source_of(mechanism), factor, *limits)
    demands = checked_demands(freedom, speed, min_angle, max_angle, sector, margin)
    start = freedom.build(freedom.start)
    settings = [start, freedom.names, freedom.low, freedom.high, demands, min_angle]
    with output.job("suggest", mechanism, settings, _FILES) as job:
        with writers_meanwhile(job.figures):
            result = least_change(freedom, demands, min_angle is None, job.progress)
        job.write_mechanism("mechanism.toml" if result.found else "nearest.toml", result.mechanism)
        if result.found:
            job.write_gaits(result.families, {"gaits.png": "families_overview"})
    return job.finish(result, not result.found)
