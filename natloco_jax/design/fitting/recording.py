"""A recorded motion, and its segments with a first guess of their nodes that is read off it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ..._runtime.arrays import as_real
from ...errors import InputError
from ...gaits.states import along, check_positive
from ...mechanics.mechanism import Mechanism
from ...mechanics.planar import placed
from .shooting import ROWS, Segments, Unknowns

_FEWEST_ROWS, _MOST_ROWS = 20, 200_000
_PER_PERIOD = 24  # the fewest rows, counting the empty ones that are put in
_TURN = 2 * np.pi


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Recording:
    """What was measured of one run, in the robot's units and in radians.

    Args:
        columns: a rising `time`, and any of `x`, `y`, `heading`, `joint1`, ..., in which NaN is a
            gap. A marker has `NAME.x` and `NAME.y`. `motor1`, ... is that motor's logged command.
        frequency: of the motors, in cycles for each unit of time. By default it is fitted too.
        markers: the place of each, as {"tail": (body, x, y)} in that body's frame.
        name: what messages call it.
        lines: the numbers that messages give to the header, and to each row after it.

    Raises:
        InputError: if its times do not rise.
    """

    columns: Mapping[str, Any]
    frequency: float | None = None
    markers: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    name: str = "the recording"
    lines: Any = None

    def __post_init__(self) -> None:
        vars(self)["columns"] = columns = {k: as_real(v, k) for k, v in self.columns.items()}
        times = columns.get("time", np.zeros(()))
        if times.ndim != 1 or {own.shape for own in columns.values()} != {times.shape}:
            raise _fault(self, "give a `time`, and columns of the same length")
        for row in np.flatnonzero(~np.isfinite(times)):
            raise _fault(self, "it has no time: give one, or remove the row", row + 1)
        for row in np.flatnonzero(np.diff(times) <= 0) + 1:
            cause = f"the time {times[row]:.10g} follows {times[row - 1]:.10g}"
            raise _fault(self, f"{cause}: times must rise, with one run in a file", row + 1)


def _fault(run: Recording, cause: str, row: Any = 0) -> InputError:
    return InputError(f"{run.name}, row {run.lines[row] if run.lines else row}: {cause}")


def _filled(run: Recording, name: str, times: np.ndarray, turn: float = 0.0) -> np.ndarray:
    """A column at other `times`, or NaN: without outliers, and unwrapped if it has a `turn`."""
    if not (known := np.isfinite(values := run.columns.get(name, np.nan))).any():
        return np.nan * times
    values = np.exp(1j * _TURN * values[known] / turn) if turn else values[known]
    real, imag = scipy.ndimage.median_filter([values.real, values.imag], (1, 5), mode="mirror")
    values = np.unwrap(np.arctan2(imag, real)) * turn / _TURN if turn else real
    return np.interp(times, run.columns["time"][known], values)


def frequency_of(mechanism: Mechanism, run: Recording) -> float:
    """The given frequency, or the strongest in the rates of the commands, angles or positions."""
    measured = [own for key, own in run.columns.items() if not key.startswith(("time", "motor"))]
    count, rows = len(run.columns["time"]), np.isfinite(measured).any(axis=0).sum()
    if rows < _FEWEST_ROWS:
        cause = f"it is too short, with {rows} rows that hold a measurement"
        raise _fault(run, f"{cause}: give at least {_FEWEST_ROWS}", count)
    span = np.ptp(run.columns["time"])
    if run.frequency is not None:
        if (periods := span * check_positive("the frequency", run.frequency)) < 1:
            raise _fault(run, f"it is too short, with {periods:.2g} of a period: give one", count)
        return float(run.frequency)
    times = run.columns["time"][0] + np.linspace(0, span, count)
    driven = tuple(f"joint{motor.joint}" for motor in mechanism.motors)
    for kinds in ("motor", driven, ("joint", "heading"), ""):
        names = [key for key in run.columns if key.startswith(kinds) and key != "time"]
        series = [_filled(run, key, times, _TURN * (key == "heading")) for key in names]
        if series := [np.diff(own) for own in series if np.ptp(own) > 0]:
            rates, power = scipy.signal.periodogram(series, (count - 1) / span, "hann", 64 * count)
            return rates[np.argmax(power.sum(axis=0) * (rates * span > 1))]
    raise _fault(run, "nothing moves in any column")


def column_units(axes: Unknowns, run: Recording, slots: int) -> dict[str, float]:
    """The columns of its segments, with so many `slots` for markers. Any other is refused."""
    robot, markers = axes.mechanism, [*run.markers, *range(slots - len(run.markers))]
    units = dict(zip(("x", "y", "heading"), axes.unit[-3:], strict=True))
    units |= {f"joint{j + 1}": axes.unit[j] for j in range(robot.joints)}
    known = [*units, *(f"motor{i + 1}" for i in range(len(robot.motors))), "time"]
    units |= {f"{name}.{axis}": units["x"] for axis in "xy" for name in markers}
    for name in (name for name in run.columns if name not in [*known, *units]):
        mend = f"use --columns '{name}=NEW' with one of {', '.join(known)}, or with none to drop it"
        if name.endswith((".x", ".y")):
            mend = f"give its place, as --markers {name[:-2]}=BODY:X:Y"
        raise _fault(run, f"the column {name!r} is unknown: {mend}")
    for name in (name for name in run.markers if f"{name}.x" not in run.columns):
        raise _fault(run, f"no column belongs to the marker {name!r}")
    return units


def _frames(mechanism: Mechanism, shape: Any) -> Any:
    return mechanism.frames(shape)


def _pose(run: Recording, times: np.ndarray, points: dict[str, Any], lag: int) -> tuple[Any, bool]:
    """The pose that lays `points` of the robot on their columns, and whether it may face back."""
    seen = np.dot([1, 1j], [[_filled(run, key + axis, times) for axis in "xy"] for key in points])
    own, known = np.array([*points.values()]), np.isfinite(seen[:, 0])
    seen, own = (seen[known], own[known]) if known.any() else (0 * own, own)
    heading = _filled(run, "heading", times, _TURN)
    direction = ((seen - seen.mean(axis=0)) * own.conj()).sum(axis=0)
    if blind := np.isnan(heading[0]) and known.sum() == 1:  # It is taken to face its travel.
        direction = scipy.ndimage.uniform_filter1d(np.gradient(seen[0]), lag)
    heading = np.where(np.isnan(heading), np.unwrap(np.angle(direction)), heading)
    position = (seen - own * np.exp(1j * heading)).mean(axis=0)
    return [position.real, position.imag, heading], blind


def segments_of(axes: Unknowns, rest: Any, run: Recording, rate: float, slots: int) -> Segments:
    """Those of a `run` at the frequency `rate`, for a robot with this shape at `rest`."""
    robot, units, times = axes.mechanism, column_units(axes, run, slots), run.columns["time"]
    # Empty rows fill the gaps, so that every segment is short.
    longest = min(2 * np.median(np.diff(times)), 1 / (_PER_PERIOD * rate))
    rows = np.append(0, np.ceil(np.diff(times) / longest - 1e-3).clip(1).cumsum()).astype(int)
    if rows[-1] > _MOST_ROWS:
        cause = f"with its gaps it takes {rows[-1]:,} steps, and the limit is {_MOST_ROWS:,}"
        raise _fault(run, f"{cause}: check the unit of time, or split it", len(times))
    grid = np.interp(np.arange((rows[-1] // ROWS + 1) * ROWS), rows, times).reshape(-1, ROWS)
    seen, starts = np.full((*grid.shape, len(units)), np.nan), grid[:, 0]
    given = np.transpose([run.columns.get(name, np.nan * times) / units[name] for name in units])
    seen[divmod(rows, ROWS)] = np.where(np.isinf(given), np.nan, given)
    commands = np.full((*grid.shape, len(robot.motors), 4), np.nan)
    for i in range(len(robot.motors)):
        if (known := np.isfinite(log := run.columns.get(f"motor{i + 1}", np.nan))).sum() > 1:
            spline = scipy.interpolate.CubicSpline(times[known], log[known])
            commands[:, :, i] = np.dstack([spline(grid, k) for k in (3, 2, 1, 0)]) / (6, 2, 1, 1)

    nodes, size = np.zeros((len(grid), len(axes.unit) + 2 + len(axes.names))), len(axes.unit)
    for j, angle in enumerate(rest):
        joint = _filled(run, f"joint{j + 1}", starts, _TURN * axes.unit[j])
        nodes[:, j] = np.nan_to_num(joint, nan=angle)
    markers, points = np.zeros((len(grid), slots, 3)), {"": 0j * starts}
    for i, (name, place) in enumerate(run.markers.items()):
        frames = along(_frames, robot, nodes[:, : robot.joints])
        if np.shape(place) not in ((2,), (3,)) or place[0] - 1 not in range(frames.shape[1]):
            mend = f"give a body from 1 to {frames.shape[1]}, and x and y on it"
            raise InputError(f"the marker {name!r} is at {place}: {mend}")
        markers[:, i, : len(place)] = place[0] - 1, *place[1:]
        x, y, _ = placed(frames[:, int(place[0]) - 1].T, *markers[0, i, 1:])
        points[f"{name}."] = x + 1j * y
    pose, blind = _pose(run, starts, points, 1 + int(len(grid) / (rate * np.ptp(times))))
    nodes.T[size - 3 : size + 2] = *pose, _TURN * rate * (starts - starts[0]), np.ones(len(grid))
    nodes[:, :size] /= axes.unit
    steps = np.diff(grid.ravel(), append=times[-1]).reshape(grid.shape)
    return Segments(steps, seen, markers, commands, rate + 0 * starts, blind + 0 * starts, nodes)
