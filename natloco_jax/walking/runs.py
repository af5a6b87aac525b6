"""A simulation of a hybrid mechanism, which ends as soon as its model no longer holds."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._runtime.arrays import is_traced
from ..errors import InputError
from ..gaits.states import along
from ..mechanics.simulation.stepping import Fault
from ..mechanics.simulation.trajectory import SimulationError, Trajectory
from ..orbits.piecewise import PiecewiseCycle
from .passages import WATCHED, HybridModel, hybrid_model, passages

CAUSES = {
    "upright": "its centre of mass reaches the ground",
    "push": "the ground would have to pull on the stance foot",
    "limits": "a joint passes its limits",
    "impulse": "the ground would have to pull on the foot that lands",
    "lift": "the trailing foot does not lift",
    "grip": "a foot slides, for want of friction",
    "landing_grip": "a foot slides as it lands, for want of friction",
}
"""What it means for each margin to fall below zero."""

_PARTS = 8  # of the horizon, in which a phase with no end is looked at


def phases_from(
    model: HybridModel, node: np.ndarray, checked: bool = True
) -> Iterator[tuple[int, Any, float, str]]:
    """Each phase's number, its passage, and the share of it that holds; and why, if it is last."""
    durations: list[float] = []
    for number in itertools.count():
        found = {k: v[0] for k, v in passages(model, number, node[None]).items()}
        durations.append(found["duration"])
        endless = bool(np.isnan(durations[-1]))
        for part in range(1, _PARTS + 1) if endless else [0]:
            if endless:
                found = {
                    k: v[0] for k, v in passages(model, number, node[None], None, _PARTS).items()
                }
                node = found["samples"][-1, :-2] / model.scale
            below = {
                k: np.broadcast_to(found[k] < -1e-8, len(WATCHED))
                for k in CAUSES
                if checked and k in found
            }
            below |= {
                k: v & (WATCHED == 1) & (not endless) for k, v in below.items() if not found[k].ndim
            }
            first, row = min(
                ((v.argmax(), k) for k, v in below.items() if v.any()), default=(-1, "")
            )
            cause = CAUSES.get(row, "")
            if endless and (cause or part == _PARTS):
                cause = model.mechanism.unending(number, found["samples"][-1, -2], cause)
            elif number >= model.count and sum(durations[-model.count :]) < found["horizon"] / 256:
                cause = "it chatters: its events come ever faster"
            yield number, found | {"lost": 0.0} if endless else found, WATCHED[first], cause
            if cause:
                return
        node = found["after"][0] / model.scale


def _seen(mechanism: Any, row: Any) -> Any:
    return mechanism.seen(row[-1].astype(int), row[:-2], row[-2])


def hybrid_run(
    mechanism: Any, state: Any, times: Any, *inputs: Any, checked: bool = True
) -> Trajectory:
    """`simulate`, from a `state` in the first phase. It takes no `inputs`.

    Unless it is `checked`, it goes on where a margin is below zero.
    """
    if state is None or is_traced((mechanism, state, times)) or times[0] > times[-1] or any(inputs):
        raise InputError(
            "a run with impacts goes forward in time from a state, such as a gait's "
            "`cycle.states[0]`, with no torque or frequency, and is not traced"
        )
    model, now, tallies = hybrid_model(mechanism), times[0], np.zeros(len(state) + 2)
    rows, cause = [np.zeros((0, len(tallies) + 1))], ""
    for number, found, share, cause in phases_from(model, state / model.scale, checked):
        span, samples = found["span"], found["samples"] + tallies
        inside = times[(times >= now) & (times < now + share * span)] - now
        piece = PiecewiseCycle(samples, span, durations=[span]).at(inside)
        rows.append(np.column_stack([piece, np.full(len(piece), number)]))
        tallies[-2:], now = samples[-1, -2:] + [0, found["lost"]], now + share * span
        if now > times[-1]:
            cause = ""
            break
    table, blank = np.vstack(rows), np.full(sum(map(len, rows)), np.nan)
    seen = along(_seen, mechanism, np.delete(np.vstack([table, [*state, 0, 0, 0]]), -2, axis=1))
    own = {name: column[:-1] for name, column in seen.items()}
    own |= dict.fromkeys(("transverse_energy", "carrier_energy", "poe_power"), blank)
    own |= {"work": np.zeros(len(table)), "losses": table[:, -2], "motor_torques": table[:, :0]}
    path = Trajectory(times[: len(table)], table[:, :-3], fault=Fault.FALLEN * bool(cause), **own)
    if not cause:
        return path
    error = SimulationError(reason := f"the simulation stops at time {now:.7g}: {cause}")
    error.time, error.reason, error.trajectory = float(now), reason, path
    raise error
