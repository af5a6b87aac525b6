"""A simulation of a hybrid mechanism, which ends as soon as its model no longer holds."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._runtime.arrays import is_traced
from ..errors import InputError
from ..gaits.states import along
from ..mechanics.simulation.stepping import Fault
from ..mechanics.simulation.trajectory import SimulationError, Trajectory
from ..orbits.piecewise import interpolation_weights
from .passages import SAMPLES, WATCHED, HybridModel, hybrid_model, inspected, passages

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


def phases_from(model: HybridModel, node: np.ndarray) -> Iterator[tuple[np.ndarray, float, str]]:
    """The node of each phase of a run, the time for which it holds, and why if it is the last."""
    mechanism, durations = model.mechanism, []
    for number in itertools.count():
        found = {name: own[0] for name, own in passages(model, number, node[None]).items()}
        # An event's margin is one number, which holds at the end of its phase.
        faults = [(WATCHED[-found[k].size :][found[k].ravel() < -1e-8], k) for k in mechanism.rows]
        share, row = min(((when[0], k) for when, k in faults if len(when)), default=(1.0, ""))
        durations.append(found["duration"])
        cause = CAUSES.get(row, "")
        if np.isnan(found["next"]).any():
            early = durations[-1] < 0.999 * found["horizon"]
            fate = mechanism._unending(number, found["samples"][-1, -2], early)
            cause = f"{cause}, and otherwise {fate}" if row == "grip" else fate
        elif number >= model.count and sum(durations[-model.count :]) < found["horizon"] / 256:
            cause = "it chatters: its events come ever faster"
        yield node, share * durations[-1], cause
        if cause:
            return
        node = found["after"]


def _seen(mechanism: Any, row: Any) -> Any:
    return mechanism._seen(row[-1].astype(int), row[:-3], row[-3])


def trajectory(model: HybridModel, nodes: np.ndarray, times: np.ndarray, exact: bool) -> Trajectory:
    """The motion through the phases that start at `nodes`, from the first of `times`.

    If it is `exact`, each sample is integrated from its node. Otherwise it is interpolated.
    """
    found = passages(model, np.arange(len(nodes)), nodes)
    starts, samples = times[0] + found["duration"].cumsum() - found["duration"], found["samples"]
    numbers = np.searchsorted(starts[1:], times, side="right")
    spans = times - starts[numbers]
    if exact:
        table = inspected(model, numbers, nodes[numbers], spans, None)["samples"][:, -1].copy()
    else:
        shares = 2 * spans / found["duration"][numbers] - 1
        table = np.einsum("tk,tks->ts", interpolation_weights(SAMPLES, shares), samples[numbers])
    tallies = samples[:-1, -1, -2:] + np.outer(found["lost"][:-1], [0, 1])
    table[:, -2:] += np.vstack([[0, 0], tallies.cumsum(axis=0)])[numbers]
    own = along(_seen, model.mechanism, np.column_stack([table, numbers]))
    own |= dict.fromkeys(("transverse_energy", "carrier_energy", "poe_power"), np.nan * times)
    own |= {"work": 0 * times, "losses": table[:, -1], "motor_torques": table[:, :0]}
    return Trajectory(times, table[:, :-2], fault=Fault.NONE, **own)


def hybrid_run(mechanism: Any, state: Any, times: Any, *inputs: Any) -> Trajectory:
    """`simulate`, from a `state` in the first phase. It takes no `inputs`."""
    if state is None or is_traced((mechanism, state, times)) or times[0] > times[-1] or any(inputs):
        raise InputError(
            "a run with impacts goes forward in time from a state, such as a gait's "
            "`cycle.states[0]`, with no torque or frequency, and is not traced"
        )
    model, nodes, now = hybrid_model(mechanism), [], times[0]
    for node, span, cause in phases_from(model, state / model.scale):
        nodes.append(node)
        now += np.nan_to_num(span)
        if now >= times[-1]:
            return trajectory(model, np.array(nodes), times, exact=True)
        error = SimulationError(reason := f"the simulation stops at time {now:.7g}: {cause}")
    path = trajectory(model, np.array(nodes), times[times <= now], exact=True)
    error.time, error.reason = float(now), reason
    error.trajectory = dataclasses.replace(path, fault=Fault.FALLEN)
    raise error
