"""Arguments that several commands share."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import natloco_jax as nl

from ..errors import InputError
from ..limits import MAX_FREQUENCIES, MAX_SPEEDS
from .user_code import python_source, split_name

if TYPE_CHECKING:
    import numpy as np

    from ..design.space import Source

Flag = Annotated[bool, Parameter(show_default=False)]
Numbers = Annotated[str | None, Parameter(allow_leading_hyphen=True)]
"""Text that the command parses, which may start with a minus sign."""

_MECHANISM = (
    "A TOML, URDF, xacro or MJCF file; file.py:NAME; or a built-in name: 2seg, 3seg, twistcar, "
    "rotor-twistcar, trailer, sleigh, snake, swimmer, compass."
)
_RESULT_CODE = "file.py:NAME, if the result's mechanism was written in Python."
_STUDY_MECHANISM = "A mechanism, such as file.py:NAME, to stand in for the study's."
_SPEEDS = "Mean speeds: a list such as 0.1,1,10, or a grid FROM:TO:COUNT such as -25:25:29."
_FREQUENCIES = "Of the motors, in cycles for each unit of time: 0.5,1,2 or FROM:TO:COUNT."
_MAX_ANGLE = "The search along a mode stops when a joint swings this far, in radians."

Mechanism = Annotated[str, Parameter(help=_MECHANISM)]
ResultCode = Annotated[str | None, Parameter(help=_RESULT_CODE)]
StudyMechanism = Annotated[str | None, Parameter(help=_STUDY_MECHANISM)]
Result = Annotated[Path, Parameter(help="A saved gaits.nc, or the folder that holds it.")]
Speeds = Annotated[Numbers, Parameter(help=_SPEEDS)]
Frequencies = Annotated[Numbers, Parameter(help=_FREQUENCIES)]
MaxAngle = Annotated[float, Parameter(help=_MAX_ANGLE)]
Force = Annotated[Flag, Parameter(help="Replace the result of a different job in --out.")]


def _numbers(text: str, option: str, form: str, count: int | None = None) -> list[float]:
    """The numbers of a list with commas, or a `count` of them between colons, as in `form`."""
    problem = f"{option} is {text[:60]!r}: give {form}"
    parts = text.split(":") if count else text.strip(" []").removesuffix(",").split(",")
    try:
        numbers = [float(part.replace("\N{MINUS SIGN}", "-")) for part in parts]
    except ValueError:
        raise InputError(problem) from None
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{problem}, with finite numbers")
    if count and (len(numbers) != count or not math.isfinite(numbers[1] - numbers[0])):
        raise InputError(problem)
    return numbers


def parse_list(text: str, option: str, example: str) -> list[float]:
    """The numbers of a list such as the `example`."""
    return _numbers(text, option, f"a list such as {example}")


def parse_range(text: str, option: str = "--range") -> tuple[float, float]:
    """The ends of `LO:HI`."""
    low, high = _numbers(text, option, "LO:HI, such as 0.1:2", 2)
    return low, high


def parse_speeds(text: str | None, option: str = "--speeds", most: int = 0) -> "np.ndarray | None":
    """The numbers of `0.1,1,10` or `-25:25:29`, or None. A command may take at `most` so many."""
    import numpy as np

    if text is None:
        return None
    most = most or (MAX_SPEEDS if option == "--speeds" else MAX_FREQUENCIES)
    grid = "-25:25:29" if option == "--speeds" else "0.5:2:31"
    form = f"a list such as 0.1,1,10, or FROM:TO:COUNT such as {grid}"
    if ":" not in text:
        return np.array(_numbers(text, option, form))
    low, high, count = _numbers(text, option, form, 3)
    fewest = 1 if low == high else 2
    if not count.is_integer() or not fewest <= count <= most:
        mend = f"in FROM:TO:COUNT, give a whole count from {fewest} to {most:,}"
        raise InputError(f"{option} {text} asks for {count:.10g} {option[2:]}: {mend}")
    speeds = np.linspace(low, high, int(count))
    # Rounding must not turn the grid's zero, which is stationary, into a crawl at 1e-16.
    speeds[1:-1][np.abs(speeds[1:-1]) < 1e-15 * abs(high - low)] = 0.0
    return speeds


def source_of(argument: str) -> "Source":
    """What a MECHANISM argument names: a mechanism, or a function whose keywords a study varies."""
    if code := split_name(argument):
        return python_source(*code)
    return nl.two_segment if argument.lower() == "2seg" else nl.load_mechanism(argument)


def mechanism_of(argument: str) -> "nl.Mechanism":
    """The mechanism of a MECHANISM argument. Python code is run only here, where it is named."""
    source = source_of(argument)
    return source if isinstance(source, nl.Mechanism) else source()


def names(text: str | None) -> list[str]:
    """The entries of a list with commas."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def entries(*texts: str) -> dict[str, str]:
    """Each name in lists such as `a,b=1`, with what follows its `=`."""
    parts = (part.partition("=") for part in names(",".join(texts)))
    return {name.strip(): value for name, _, value in parts}


def parse_ranges(texts: Sequence[str], option: str) -> dict[str, tuple[float, float]]:
    """The ends of each `NAME=LO:HI` in some lists."""
    return {name: parse_range(ends, f"{option} {name}") for name, ends in entries(*texts).items()}


def code_of(argument: str | None) -> "nl.Mechanism | None":
    """The mechanism that --mechanism gives to a saved result, if any."""
    return None if argument is None else mechanism_of(argument)
