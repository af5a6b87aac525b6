"""What the page shows of natural or driven gaits, and of the motions beside them."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..controllers.design import Control
from ..design.strokes.best import Stroke
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..driven.solve_driven import WALK_OUTPUTS
from ..errors import InputError
from ..gaits.family import Families, Family, members
from ..gaits.gait import BaseGait, Gait
from ..mechanics.simulation.simulate import simulate
from ..tables import Columns, evenly, grouped
from ..walking.gait import Walk, Walks
from .motion import lane, motions_of, overlay, played
from .packing import BUDGET, as_json, exact, fair_share, parameters_of, plain, summary_of

MOST_GAITS = 400
_MOST_POINTS = 6000  # on all the lines of one kind
_NATURAL = ("mean_speed", "period", "stride", "turn", "joint_ptp", "max_multiplier")
_EFFORT = ("torque", "work", "cost_of_transport")
_DRIVEN = ("frequency", "speed", *_NATURAL, "radius", *_EFFORT, "share", "from_rest", "periods")

Tracks = dict[str, list[Any]]
"""By the name of a family, the gaits that the page's slider passes, in its order."""


def _natural_tracks(result: Families | Family | Gait) -> Tracks:
    if isinstance(result, Gait):
        return {result.family: [result]}
    orders = {family: np.argsort(family.speeds, kind="stable") for family in members(result)}
    return {f.name: [f[i] for i in own[evenly(len(f), MOST_GAITS)]] for f, own in orders.items()}


def _is_held(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 2 and np.ptp(known) <= 1e-6 * np.abs(known).max()


def _driven_tracks(result: DrivenGaits) -> tuple[Tracks, str]:
    """The tracks, and the quantity that changes along them."""
    at_speeds = result.frequencies is None
    # `frequency_response` holds the torque or the speed, and gives its gaits along their curve.
    response = at_speeds and result.torque is None and result.parents is None
    response = response and len(set(result["family"])) == 1
    response = response and (_is_held(result["torque"]) or _is_held(result["mean_speed"]))
    along = "mean_speed" if at_speeds and not response else "frequency"
    order = np.arange(len(result)) if response else np.argsort(result[along], kind="stable")
    several = at_speeds and not response and len(set(result["response"]) - {""}) > 1
    gaits = [result.gaits[row] for row in order]
    names = [f"{g.family} ({g.response})" if several and g.response else g.family for g in gaits]
    tracks = grouped(zip((name or "no steady gait" for name in names), gaits, strict=True))
    return dict(sorted(tracks.items(), key=lambda item: (len(item[0]), item[0]))), along


def _entry(gait: BaseGait, motion: Any) -> dict[str, Any]:
    """A gait's numbers under their names in `gaits.csv`, its proofs, and its packed `motion`."""
    names, judged = list(_NATURAL), gait.stability
    if isinstance(gait, Walk):
        names = [gait.along, "steps", *WALK_OUTPUTS, "friction", "scuff", "share"]
    elif isinstance(gait, DrivenGait):
        names = [*_DRIVEN, *(f"torque{i + 1}" for i in range(len(gait.peak_torques)))]
    return {
        "status": gait.status,
        "stability": gait.cell("stability"),
        "numbers": dict(zip(names, exact(map(gait.cell, names)), strict=True)),
        "certificate": None if gait.certificate is None else summary_of(gait.certificate),
        "logarithms": judged and [exact((z.real, z.imag)) for z in judged.log_multipliers],
        "error": judged and judged.error,
        "motion": motion,
    }


def _kept(tracks: Tracks, share: int, by_frequency: bool) -> Tracks:
    """A `share` of each track's gaits, and if `by_frequency` all others at their frequencies."""
    kept = {name: [own[i] for i in evenly(len(own), share)] for name, own in tracks.items()}
    if not by_frequency:
        return kept
    held = {gait.frequency for own in kept.values() for gait in own}
    return {name: [gait for gait in own if gait.frequency in held] for name, own in tracks.items()}


def _thinned(curve: Columns, curves: int, *names: str) -> dict[str, Any]:
    """Some columns of a `curve`, at its share of the points of so many `curves`."""
    rows = evenly(len(curve[names[0]]), max(_MOST_POINTS // curves, 16))
    return {name: plain(curve[name][rows]) for name in names}


def _branches(columns: Columns) -> Iterator[dict[str, Any]]:
    """The curves that were followed between the frequencies, by the name of their family."""
    # The curves in a file of version 1 have no speed, and a cost that is not based on it.
    names = ["frequency", "torque", "stable"]
    names += ["speed", "cost_of_transport"] if "speed" in columns else []
    for number in (numbers := np.unique(columns.get("branch", ()))):
        curve = {name: columns[name][columns["branch"] == number] for name in names}
        yield _thinned(curve, len(numbers), *names) | {"name": f"D{number:.0f}"}


def _exchange(curves: list[Columns]) -> Iterator[dict[str, Any]]:
    """The exchange along each backbone."""
    for curve in curves:
        held = {"mode": int(curve["mode"][0]), "speed": plain(curve["mean_speed"][:1])[0]}
        yield _thinned(curve, len(curves), "joint_swing", "growth", "period") | held


def gaits_view(result: Families | Family | Gait | DrivenGaits) -> dict[str, Any]:
    """The page's data, with as many of the gaits as fit."""
    view: dict[str, Any] = {"kind": "natural", "along": "mean_speed", "joined": True}
    if isinstance(result, Walks):
        tracks = dict(sorted(grouped((gait.family, gait) for gait in result).items()))
        view |= {"kind": "walks", "along": result.along}
    elif isinstance(result, DrivenGaits):
        tracks, view["along"] = _driven_tracks(result)
        view |= {"kind": "driven", "joined": result.frequencies is None}
        view["branches"] = list(_branches(result.curves))
    else:
        tracks = _natural_tracks(result)
    most = MOST_GAITS
    while True:
        share = max(fair_share(map(len, tracks.values()), most, np.sum), 2)
        kept = _kept(tracks, share, not view["joined"])
        gaits = [gait for own in kept.values() for gait in own]
        shown = list(map(played, gaits))
        view["robot"], motions = motions_of(result.mechanism, list(filter(None, shown)))
        view["gaits"] = list(map(_entry, gaits, (own and motions.pop(0) for own in shown)))
        if (size := len(as_json(view["gaits"]))) <= BUDGET or share == 2:
            break
        most = int(0.95 * min(most, len(gaits)) * BUDGET / size)

    view["total"] = 1 if isinstance(result, Gait) else len(result.columns["status"])
    view["parameters"] = parameters_of(result.mechanism.parameters.items())
    view["tracks"] = [
        {"name": name, "count": len(own), "amplitude": getattr(own[0], "amplitude", None)}
        for name, own in kept.items()
    ]
    search = result.parents if isinstance(result, DrivenGaits) and not gaits else result
    if isinstance(search, Families):
        view["explanation"] = search.explanation
        view["exchange"] = list(_exchange(search.exchange.curves()))
    return view


def control_view(control: Control) -> dict[str, Any]:
    """The closed and the open loop on one robot with wrong numbers, from the model's gait."""
    gait, lanes = control.gait, []
    for label, loop in control.rivals.items():
        with contextlib.suppress(InputError):  # A loop that passes a limit is left out.
            start, duration = gait.require_cycle().states[0], 16 * gait.period
            lanes.append(lane(label, loop, simulate(loop, start, duration=duration)))
    title = "On a robot with softer springs, more mass and more loss"
    return {"beside": [{"title": title, "lanes": lanes, "period": gait.period}] if lanes else []}


def stroke_view(stroke: Stroke) -> dict[str, Any]:
    """The signals of a stroke with their limits, and its race with the best sine."""
    limited = {
        name: [(joint, plain([*own[::2], own[0]]), plain(ends)) for joint, own, ends in signals]
        for name, signals in stroke.limited.items()
    }
    label = "{}: speed {speed:.4g}, power {power:.4g}".format
    rivals = {"Best stroke": stroke, "Best sine": stroke.sine}.items() if stroke.sine else ()
    lanes = [lane(label(name, **own.numbers), own.mechanism, own.cycle) for name, own in rivals]
    race = {"title": "The best stroke beside the best sine", "lanes": lanes}
    return {"limited": limited, "beside": [race] if lanes else []}


def fit_view(fit: Any) -> dict[str, Any]:
    """The fitted robot in each of its recordings."""
    view = {"kind": "fit", "parameters": parameters_of(fit.mechanism.parameters.items())}
    return view | {"overlays": [overlay(fit.mechanism, match) for match in fit.matches]}
