"""Certification of many finished cycles, in blocks of lanes. It knows nothing of their route."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..batching import pad_lanes, spread, to_host
from ..mechanics.model import Model
from ..orbits.spectral import Grid
from .certificate import ROWS, limits_for, statuses
from .inspection import inspect_nodes, inspect_return
from .stability import divergences, multipliers_by_segments, multipliers_of_block

Columns = dict[str, np.ndarray]

WIDTH = 128
"""Lanes in a block of a sweep. A single cycle is checked in a block of one."""

_PACE_SPAN = 0.7  # lanes farther apart than this do not try to share a Jacobian
# Selection weakens in proportion to a low speed, so a Jacobian serves a limited ratio of paces.
_RATIO_BELOW, _RATIO = 1.8, 5.0
_OBSERVED = (
    "mean_speed",
    "period",
    "stride",
    "joint_ptp",
    "nonv_ptp",
    "joint_swing",
    "sector_share",
    "displacement_x",
    "displacement_y",
    "turn",
)


class Cycles(NamedTuple):
    """Cycles on one grid. `nodes` are departures from the rest state, one block for each lane.

    `lanes` are their places in a family.
    """

    lanes: np.ndarray
    grid: Grid
    nodes: np.ndarray
    period: np.ndarray


def blank_columns(states: int, count: int, method: str = "auto") -> Columns:
    """The columns of `count` lanes that have no cycle, for a mechanism with so many `states`."""
    columns = {
        name: np.full(count, np.nan) for name in (*_OBSERVED, "trivial_error", "multiplier_error")
    }
    columns |= {name: np.full((count, len(ROWS)), np.nan) for name in ("values", "tolerances")}
    columns["log_multipliers"] = np.full((count, max(states - 2, 1)), np.nan, complex)
    if method != "auto":
        own = "exchange_residual" if method == "exchange-return" else "representation_residual"
        columns[own] = np.full(count, np.nan)
    return columns | {"status": np.full(count, "absent", dtype=object)}


def _neighbourhoods(paces: np.ndarray, width: int) -> Iterator[np.ndarray]:
    """Runs of lanes that are close in speed."""
    order = np.argsort(paces)
    ordered, first = paces[order], 0
    while first < len(order):
        reach = min(ordered[first] + _PACE_SPAN, _RATIO * ordered[first])
        last = np.searchsorted(ordered, reach, side="right")
        last = max(min(last, first + width), first + 1)
        yield order[first:last]
        first = last


def _inspect(model: Model, mode: int, cycles: Cycles, rows: np.ndarray, width: int) -> Columns:
    """The spectral rows of some lanes, in halves if one Jacobian does not fit them all."""
    speeds = np.abs(cycles.nodes[rows, :, model.mechanism.joints].mean(axis=1))
    middle = min(len(rows) // 2, np.count_nonzero(speeds[1:] <= _RATIO_BELOW * speeds[0]))
    padded, picks = pad_lanes(rows, width), np.array([middle, 0, len(rows) - 1])
    arguments = (cycles.nodes[padded], cycles.period[padded], np.int64(mode), picks)
    found = to_host(inspect_nodes(model, cycles.grid, *arguments))
    if found["shared"][0] or len(rows) == 1:
        return {name: column[: len(rows)] for name, column in found.items()}
    return _joined([_inspect(model, mode, cycles, half, width) for half in np.array_split(rows, 2)])


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _returns(model: Model, grid: Grid, lanes: Columns, width: int) -> Columns:
    """The return rows of some lanes. If one lane stalls the block, the others get their own."""
    count, rest = len(lanes["start"]), model.origin(0.0)
    start, duration, size = (
        pad_lanes(lanes[name], width) for name in ("start", "duration", "size")
    )
    target = rest + (start - rest) * grid.twist
    found = to_host(inspect_return(model, start.T, target.T, duration, size))
    reached, _ = found.pop("reached"), found.pop("steps")
    if reached or count == 1:
        return {
            name: column[:count] * (1.0 if reached else np.nan) for name, column in found.items()
        }
    halves = np.array_split(np.arange(count), 2)
    return _joined([_returns(model, grid, _take(lanes, half), width) for half in halves])


def _take(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def _spectral_rows(model: Model, mode: int, groups: Sequence[Cycles], width: int) -> Columns:
    """One entry for each cycle, in the order of increasing speed within each group."""

    def tasks() -> Iterator[tuple[int, np.ndarray]]:
        for number, cycles in enumerate(groups):
            speeds = cycles.nodes[:, :, model.mechanism.joints].mean(axis=1)
            for rows in _neighbourhoods(model.pace(np.abs(speeds)), width):
                yield number, rows

    def run(task: tuple[int, np.ndarray]) -> Columns:
        number, rows = task
        cycles = groups[number]
        return _inspect(model, mode, cycles, rows, width) | {
            "group": np.full(len(rows), number),
            "row": rows,
            "lane": cycles.lanes[rows],
            "start": cycles.nodes[rows, 0] + model.origin(0.0),
        }

    return _joined(list(spread(run, tasks())))


def assess(
    model: Model,
    mode: int,
    groups: Sequence[Cycles],
    columns: Columns,
    *,
    stability: bool,
    width: int = WIDTH,
    tick: Any = None,
) -> None:
    """Certify `groups` as gaits of `mode`, and write each lane into `columns`.

    The groups' grids share one symmetry. `tick(count)` is called as lanes are finished.
    """
    groups = [cycles for cycles in groups if len(cycles.lanes)]
    if not groups:
        return
    grid = groups[0].grid
    found = _spectral_rows(model, mode, groups, width)
    # Integrate in the direction of time in which phase volume shrinks.
    found["duration"] = np.where(found["expanding"], -grid.span, grid.span) * found["period"]

    def finish(rows: np.ndarray) -> int:
        lanes = _take(found, rows)
        with np.errstate(all="ignore"):
            lanes |= _returns(model, grid, lanes, width)
            _write_certificates(model, grid, lanes, columns)
            if stability:
                _write_stability(model, groups, lanes, columns, width)
        return len(rows)

    order = np.argsort(np.abs(found["mean_speed"]))[::-1]
    for done in spread(finish, np.array_split(order, -(-len(order) // width))):
        if tick:
            tick(done)


def _write_certificates(model: Model, grid: Grid, lanes: Columns, columns: Columns) -> None:
    rows = lanes | {
        "oscillation": lanes["joint_ptp"] / 2 / model.scale[: model.mechanism.joints].max(),
        "displacement": np.hypot(lanes["stride"], model.length * lanes["turn"]),
        "domain": np.where(lanes["period"] > 0, lanes["domain"], 0.0),
    }
    # A defect over half a period is met twice in a whole one.
    rows |= {name: lanes[name] / grid.span for name in ROWS if name.endswith("_return")}
    limits = limits_for(model, lanes)
    values = np.stack([rows[name] for name in ROWS], axis=1)
    tolerances = np.stack(np.broadcast_arrays(*(limits[name] for name in ROWS)), axis=1)
    written = {name: lanes[name] for name in _OBSERVED}
    written |= {"values": values, "tolerances": tolerances, "status": statuses(values, tolerances)}
    for name, column in written.items():
        columns[name][lanes["lane"]] = column


def _write_stability(
    model: Model, groups: Sequence[Cycles], lanes: Columns, columns: Columns, width: int
) -> None:
    duration, size = lanes["duration"], lanes["size"]
    nodes = [
        groups[group].nodes[row] for group, row in zip(lanes["group"], lanes["row"], strict=True)
    ]
    growth = divergences(model, nodes, width) * duration
    found = multipliers_of_block(
        model, groups[0].grid, lanes["start"], duration, growth, size, width
    )
    for i in np.flatnonzero(~found.pop("resolved")):
        found["log_multipliers"][i] = multipliers_by_segments(
            model, groups[lanes["group"][i]].grid, nodes[i], duration[i], growth[i], size[i], width
        )
    for name, column in found.items():
        columns[name][lanes["lane"]] = column
