"""Find the natural gaits of a mechanism, follow one in speed, and certify any cycle."""

import dataclasses
from typing import Any

import numpy as np

from .._runtime import builds
from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import model_of
from ..orbits.cycle import Cycle
from ..progress import Progress, quiet, shows_progress
from ..tables import grouped
from .certificate.judge import assess_any, by_grid
from .certificate.rows import Certificate, Check
from .family import Families, Family, by_mode
from .forces import GaitField
from .gait import Gait
from .identity import activities, check_mode
from .joint_limits import widest_swing
from .paper.two_segment_chart import check_chain
from .search.census import check_max_angle
from .search.family_curves import FamilyCurve, continue_in_speed
from .search.search_problem import orbit_of
from .search.speeds import checked_speeds, reachable
from .search.survey import find_families
from .sweep import METHODS, SweepRequest, sweep_families
from .symmetries import first_harmonic


def check_method(mechanism: Mechanism, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if method == "exchange-return":
        check_chain(mechanism)


def _is_present(family: Family) -> bool:
    """Whether it has a cycle, or a failure to report."""
    return family.failures > 0 or bool(np.isfinite(family["period"]).any())


def _elsewhere(name: str, family: FamilyCurve, speeds: np.ndarray) -> str:
    """A sentence on a family that is left out, which explains the gap in the names."""
    low, high = family.problem.model.speed_at(np.maximum(family.span, 0.0))
    if ((low <= np.abs(speeds)) & (np.abs(speeds) <= high) & (speeds != 0)).any():
        why = "at these speeds it passes the largest angle or a joint's limit"
        return f"{name} is left out: {why}."
    end = f"to {high:.3g}" if family.endings[1] else f"to {high:.3g} or more"
    return f"{name} is at none of these speeds: it was found from speed {low:.3g} {end}."


@shows_progress
def families(
    mechanism: Mechanism,
    speeds: Any = None,
    *,
    method: str = "auto",
    max_angle: float = 2.0,
    stability: bool = True,
    progress: Progress = quiet,
) -> Families:
    """Find every family of natural gaits, and certify a gait of each at each mean speed.

    A natural gait is a periodic motion of the unforced mechanism that travels. No guess is needed:
    each linear mode is continued in amplitude, and a gait lies wherever the oscillation needs no
    thrust to keep its speed. Seeded free runs look for gaits off those backbones. Each gait met is
    then continued in speed.

    Args:
        mechanism: such as `two_segment()`. Every result is in its units, with angles in radians.
            Its losses and motors are left out, and a gait beyond its joints' limits is absent.
        speeds: mean forward speeds of either sign, in length per time. By default, 34 that suit
            the mechanism's scale.
        method: `auto`, `exchange-return`, `fourier`, `multiple-shooting` or `hermite-simpson`.
        max_angle: the search along a mode stops when a joint is this many radians from rest.
        stability: whether to compute Floquet multipliers.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The `Families`, each with a `Gait` for each speed. A speed that fails gets its own status,
        and never raises. A family that exists at none of the speeds is left out.

    Example:
        >>> import natloco_jax as nl
        >>> found = nl.families(nl.two_segment(), [1, 10])
        >>> found.names
        ('IP-1',)
        >>> gait = found["IP-1"].at(10)
        >>> gait.status, round(gait.period, 4)
        ('ok', 0.6744)
    """
    model = model_of(mechanism)
    speeds = checked_speeds(model, speeds)
    check_method(mechanism, method)
    check_max_angle(max_angle)
    max_angle = widest_swing(model, max_angle)
    progress("searching", 0, 1)
    settings = {"method": method, "max_angle": float(max_angle), "stability": bool(stability)}
    request = SweepRequest(model, speeds, method, stability, max_angle, progress)
    with builds.job(request.small):
        census, curves = find_families(model, reachable(model, speeds), max_angle)
        found = sweep_families(request, curves)
    present = tuple(filter(_is_present, found))
    # One sentence stands for all the amplitudes of a mode, and only if none of them is shown.
    shown = {family.name for family in present} | by_mode(present).keys()
    alike = grouped((name if c.amplitude is None else c.mode, name) for name, c in curves.items())
    absent = [names[0] for subject, names in alike.items() if subject not in shown]
    notes = [_elsewhere(name, curves[name], speeds) for name in absent]
    census = dataclasses.replace(census, notes=(*notes, *census.notes))
    return Families(model.mechanism, speeds, present, census, settings)


@shows_progress
def sweep(
    gait: Gait,
    speeds: Any,
    *,
    method: str = "auto",
    stability: bool = True,
    progress: Progress = quiet,
) -> Family:
    """Continue one gait in mean speed, with no new search. It stops at folds.

    Args:
        gait: a natural gait with a cycle, from `families` or `certify`.
        speeds: mean forward speeds of either sign, in length per time.
        method: as for `families`.
        stability: whether to compute Floquet multipliers.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The `Family` of `gait`, with a certified gait or a status at each speed.

    Example:
        >>> import natloco_jax as nl
        >>> gait = nl.families(nl.two_segment(), [1, 10])["IP-1"].at(10)
        >>> nl.sweep(gait, [5, 20])["status"].tolist()
        ['ok', 'ok']
    """
    model = model_of(gait.mechanism)
    speeds = checked_speeds(model, speeds)
    check_method(gait.mechanism, method)
    seed = orbit_of(model, gait.require_cycle(), gait.mode, gait.mean_speed)
    scaled = model.asinh_speed(np.abs(reachable(model, speeds)))
    span = (scaled[:-1].min(initial=scaled.max()), scaled.max())
    request = SweepRequest(model, speeds, method, stability, progress=progress)
    with builds.job(None if request.small else False):
        (curves,) = continue_in_speed([(gait.mode, seed)], span, np.inf, gait.amplitude is not None)
    if not curves:
        raise InputError(
            f"{gait.family} at speed {gait.mean_speed:g} is not near a gait to start from"
        )
    family = min(curves, key=lambda family: family.distance_to(seed))
    return sweep_families(request, {gait.family: family})[0]


def certify(
    mechanism: Mechanism, cycle: Cycle, mode: int | None = None, *, stability: bool = False
) -> Gait:
    """Check whether any cycle is a natural gait, by an independent integration.

    Args:
        mechanism: the mechanism that is to sustain the cycle.
        cycle: its full states, in the order of `mechanism.state_names`. It is not corrected first.
        mode: the linear mode, from 1, that should dominate it. By default, its most active one.
        stability: whether to compute Floquet multipliers.

    Returns:
        A `Gait`. Its `certificate` holds every row, and its `status` names the first that fails.

    Example:
        >>> import natloco_jax as nl
        >>> gait = nl.families(nl.two_segment(), [1, 10])["IP-1"].at(10)
        >>> nl.certify(gait.mechanism, gait.cycle).certified
        True
        >>> slower = nl.Cycle(gait.cycle.states, 1.01 * gait.period)
        >>> nl.certify(gait.mechanism, slower).certified
        False
    """
    model = model_of(mechanism)
    if cycle.states.shape[1] != len(model.scale):
        raise InputError(
            f"the cycle has {cycle.states.shape[1]} states, but this mechanism has "
            f"{len(model.scale)}: {', '.join(mechanism.state_names)}"
        )
    if mode is None:
        mode = int(activities(model.modes, np.asarray(cycle.states)).argmax()) + 1
    check_mode(mechanism, mode)
    groups = by_grid(GaitField(model), [cycle])
    columns = assess_any(model, mode, groups, stability)
    name, speeds = model.modes.labels[mode - 1], columns["mean_speed"]
    held = first_harmonic(model, mode, cycle) if "trivial_multipliers" in columns else None
    return Family(model.mechanism, name, mode, speeds, model.origin(0.0), groups, columns, held)[0]


def pair_certificate(mechanism: Mechanism, first: Gait, second: Gait) -> Certificate:
    """Check that one mechanism has two gaits of different modes: the paper's C_pair.

    Args:
        mechanism: the design on which both cycles are certified afresh.
        first, second: the two gaits.

    Returns:
        A `Certificate` with the row `different_sectors`, and each gait's rows under `first.` and
        `second.`. Among these, `architecture` is the largest relative difference between the
        parameters of `mechanism` and those that the gait was found with.
    """
    same = first.mode == second.mode
    rows = {"different_sectors": Check(float(same), 0.0, not same)}
    frozen = mechanism.parameters
    for label, gait in (("first", first), ("second", second)):
        own = gait.mechanism.parameters
        gap = np.inf
        if own.keys() == frozen.keys():
            gaps = [abs(own[k] - frozen[k]) / max(abs(own[k]), abs(frozen[k]), 1e-300) for k in own]
            gap = float(np.max(gaps, initial=0.0))
        rows[f"{label}.architecture"] = Check(gap, 1e-14, gap <= 1e-14)
        fresh = certify(mechanism, gait.require_cycle(), gait.mode).certificate
        assert fresh is not None
        rows |= {f"{label}.{row}": check for row, check in fresh.rows.items()}
    return Certificate(rows)
