"""Driven cycles, through the one certificate."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..gaits.certificate.judge import Judge, by_grid
from ..gaits.certificate.rows import DRIVEN_ROWS
from ..gaits.certificate.verification import AGREEMENT, Verification
from ..gaits.gait import NUMBERS, judged_fields
from ..gaits.joint_limits import cycle_room
from ..mechanics.model import Model, model_of
from ..orbits.cycle import drift_of, periodic_part
from ..orbits.floquet.stability import without_phase
from ..tables import grouped
from .at_speed.torque import Drive
from .driven_gait import DrivenGait, DrivenGaits
from .effort import efforts
from .motor_problem import DRIVEN_WIDTH, has_clock, model_for, motor_field

_COMPARED = (*NUMBERS, "work", "cost_of_transport", "torque", "frequency")
_ROUND_OFF = 1e-13


def _judged(model: Model, gaits: Sequence[DrivenGait]) -> Iterator[DrivenGait]:
    """`assessed`, for gaits that have a cycle, and one mode, number of periods and drift."""
    force, cycles = gaits[0].require_force(), [periodic_part(g.require_cycle()) for g in gaits]
    if isinstance(force, Drive):
        torques = np.array([gait.torque * np.exp(1j * gait.phase) for gait in gaits])
        dynamics, more = force.field_of(model), [torques.real, torques.imag]
    else:
        model = model.with_drift(drift_of(gaits[0].require_cycle()))
        dynamics, more = motor_field(model), [np.full(len(gaits), float(gaits[0].periods))]
    groups = by_grid(dynamics, cycles, more)
    columns = Judge(dynamics, len(gaits), True, DRIVEN_WIDTH).assess(gaits[0].mode, groups)
    peaks = np.array([[gait.torque] for gait in gaits])
    if not isinstance(force, Drive):
        peaks = np.empty((len(gaits), len(model.mechanism.motors)))
        for group in groups:
            peaks[group.entries] = efforts(model, group)["peak_torques"]
    # A stride that is only round-off is no progress, and no work is small enough for that.
    still = columns["stride"] <= _ROUND_OFF * model.length * columns["joint_swing"] ** 2
    cost = columns["work"] / (model.mass * np.where(still, 1.0, columns["stride"]))
    cost[still] = np.inf
    for entry, gait in enumerate(gaits):
        found = judged_fields(DRIVEN_ROWS, columns, entry, gait.cycle)
        found |= {"work": float(columns["work"][entry]), "cost_of_transport": float(cost[entry])}
        found |= {"torque": float(peaks[entry].max()), "peak_torques": peaks[entry]}
        if not math.isclose(gait.frequency * found["period"], gait.periods, rel_tol=1e-12):
            found["frequency"] = gait.periods / found["period"]
        if "stability" in found and gait.at_frequency and not has_clock(model.mechanism):
            found["stability"] = without_phase(found["stability"])
        if found["status"] == "ok" and cycle_room(model.mechanism, gait.require_cycle()) < -1e-8:
            found["status"] = "past-limit"
        yield dataclasses.replace(gait, loss_reached=1.0, **found)


def assessed(model: Model, gaits: Sequence[DrivenGait]) -> list[DrivenGait]:
    """`gaits`, with each cycle certified and measured afresh. They share their forces."""
    alike = grouped(((g.mode, g.periods, *drift_of(g.cycle)), g) for g in gaits if g.cycle)
    done = dict(
        pair for own in alike.values() for pair in zip(own, _judged(model, own), strict=True)
    )
    return [done.get(gait, gait) for gait in gaits]


def _verdict(stored: DrivenGait, fresh: DrivenGait) -> str:
    if stored.cycle is None:
        return "no-cycle" if stored.certified else ""
    agrees = {
        name: np.isclose(stored.cell(name), fresh.cell(name), AGREEMENT, 0, equal_nan=True)
        for name in _COMPARED
    }
    agrees["cost_of_transport"] |= np.isinf(fresh.cost_of_transport)
    sizes = AGREEMENT * np.array([fresh.stride, fresh.stride, 1.0])
    agrees["displacement"] = np.all(np.abs(stored.displacement - fresh.displacement) <= sizes)
    if stored.stability and fresh.stability:
        gap = (stored.stability.log_multipliers - fresh.stability.log_multipliers)[0].real
        agrees["multipliers"] = abs(gap) <= AGREEMENT + 100 * fresh.stability.error
    agrees |= {"status": stored.status == fresh.status, "certificate": bool(stored.certificate)}
    wrong = (f"differs:{name}" for name, agreed in agrees.items() if not agreed)
    return next(wrong, "ok") if fresh.status in ("ok", "past-limit") else fresh.status


def verify_driven(result: DrivenGaits, fresh: Any = None) -> Verification:
    """Certify every cycle of `result` afresh, unless those are given, and compare its numbers."""
    mechanism, own = result.mechanism, result.frequencies
    if not fresh:
        model = model_of(mechanism) if own is None else model_for(mechanism, own)
        fresh = assessed(model, result.gaits)
    words = np.array([_verdict(*pair) for pair in zip(result, fresh, strict=True)], object)
    names = result["family"]
    verdicts = {str(name): np.where(names == name, words, "") for name in dict.fromkeys(names)}
    return Verification(result["mean_speed"], verdicts)
