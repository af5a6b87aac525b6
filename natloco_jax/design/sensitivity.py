"""The derivative of every output of a natural or a driven gait by every parameter."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.batches import spread, to_host
from .._runtime.kernels import kernel
from ..driven.at_frequency.drive import settled_gaits
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..driven.solve_driven import (
    DRIVEN_OUTPUTS,
    WALK_OUTPUTS,
    DrivenStart,
    SolvedDrive,
    solve_driven_from,
)
from ..errors import InputError
from ..gaits.family import Families
from ..gaits.gait import Gait
from ..gaits.joint_limits import caveats
from ..gaits.natural import families
from ..gaits.search.census import check_max_angle
from ..gaits.warm_start import Start
from ..limits import MAX_DIFFERENTIATED
from ..mechanics.forces.ideal import check_natural, natural_parameters
from ..mechanics.mechanism import Mechanism, check_names
from ..progress import Progress, quiet, shows_progress
from ..tables import Columnar
from ..walking.gait import Walks
from ..walking.search import walk
from .solve import NEAR_FOLD, OUTPUTS, SolvedGait, solve_from, warm_start
from .space import FREQUENCY

Solved = SolvedGait | SolvedDrive

_NO_SLOPE = ("code", "start", "certificate")
_HEADS: tuple[dict[str, type], ...] = (
    {"family": object, "mode": int, "mean_speed": float},
    {FREQUENCY: float, "family": object, "mean_speed": float},
)
_COLUMNS = {
    "output": object,
    "parameter": object,
    "derivative": float,
    "value": float,
    "elasticity": float,
    "ill_conditioned": bool,
    "status": object,
}


def variables(mechanism: Mechanism, frequency: Any = None) -> dict[str, Any]:
    """What `linearise` differentiates by, in order: the parameters by name, then any frequency."""
    own = dict(sorted(mechanism.parameters.items()))
    return own if frequency is None else own | {FREQUENCY: frequency}


def needed(start: Start | DrivenStart, names: Sequence[str]) -> tuple[str, ...] | None:
    """The `only` for `linearise`. A series has all derivatives cheaply, and shooting has not."""
    return tuple(names) if isinstance(start, DrivenStart) and start.problem.by_shooting else None


def numbers_of(gait: Solved) -> dict[str, Any]:
    """The fields of `gait` that have derivatives."""
    fields = (field.name for field in dataclasses.fields(gait))
    return {name: getattr(gait, name) for name in fields if name not in _NO_SLOPE}


@functools.partial(kernel, static=("stability", "only"))
def linearise(
    mechanism: Mechanism,
    place: Any,
    start: Start | DrivenStart,
    stability: bool,
    only: tuple[str, ...] | None = None,
) -> tuple[Solved, dict[str, Any]]:
    """The gait at a speed or a frequency, and its derivatives by `variables` on a last axis.

    With `only` some names, the others' are left at zero. Each such choice is compiled apart.
    """
    driven = isinstance(start, DrivenStart)
    solve = solve_driven_from if driven else solve_from
    own = variables(mechanism, place if driven else None)
    moving = [name for name in own if only is None or name in only]

    def numbers(values: Any) -> tuple[dict[str, Any], Solved]:
        changed = {name: values[i] for i, name in enumerate(moving)}
        at = changed.pop(FREQUENCY, place) if driven else place
        gait = solve(mechanism.with_parameters(changed), at, start, stability=stability)
        return numbers_of(gait), gait

    slopes, gait = jax.jacfwd(numbers, has_aux=True)(jnp.stack([own[name] for name in moving]))
    if only is not None:
        placed = np.array([[name == other for other in own] for name in moving], float)
        slopes = jax.tree.map(lambda slope: slope @ placed, slopes)
    return gait, slopes


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivities(Columnar):
    """One row for each gait, output and parameter. Index it by a column's name for an array.

    Attributes:
        columns: those of `sensitivities.csv`. `elasticity` is the relative change of the output
            for a relative change of the parameter.
        gaits: the gaits that were differentiated. For driven ones, the columns start with
            `frequency`, and have no `mode`.
    """

    columns: dict[str, np.ndarray]
    gaits: Families | DrivenGaits

    @property
    def _place(self) -> str:
        return "mean_speed" if "mode" in self.columns else next(iter(self.columns))

    @property
    def failed(self) -> bool:
        """Whether the search, a certificate or a derivative failed."""
        answers = ["ok", "not-settled", "past-limit"]
        return self.gaits.failed or not np.isin(self["status"], answers).all()

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        if not len(self["output"]):
            return f"No {'isolated ' * bool(len(self.gaits))}gait to differentiate.", [], []
        table, output = self.to_pandas().dropna(subset="elasticity"), self["output"][0]
        output = "speed" if "speed" in self["output"] else output
        table = table[table["output"] == output]
        table = table.iloc[np.argsort(-np.abs(table["elasticity"].to_numpy()), kind="stable")]
        header = ["family", self._place, "parameter", "derivative", "elasticity"]
        group = FREQUENCY if self._place == FREQUENCY else "family"
        largest = table.groupby(group).head(4).sort_values(group, kind="stable").head(40)
        title = f"{len(self['output'])} derivatives. The largest elasticities of the {output}:"
        return title, header, largest[header].to_numpy().tolist()

    def _notes(self) -> str:
        flagged = self["ill_conditioned"] | (self["status"] != "ok")
        rows = zip(*(self[k][flagged] for k in ("family", self._place, "status")), strict=True)
        word = self._place.removeprefix("mean_")
        lines = [
            f"{family} at {word} {place:g} is near a fold or an onset: its derivatives are "
            "ill-conditioned, and hold only for tiny changes."
            if status == "ok"
            else f"{family or 'The run'} at {word} {place:g} has no derivatives: {status}."
            for family, place, status in dict.fromkeys(rows)
        ]
        if isinstance(self.gaits, DrivenGaits):
            return "\n".join([*lines[:10], self.gaits._notes()]).strip()
        whole = self.gaits.failed or not len(flagged)
        search = [self.gaits._notes()] if whole else caveats(self.gaits.mechanism)
        return "\n".join([*lines[:10], *search])


def checked_choices(
    mechanism: Mechanism,
    parameters: Sequence[str] | None,
    outputs: Sequence[str] | None,
    driven: bool = False,
) -> tuple[list[str], list[str]]:
    """The parameters and outputs asked for, which by default are all."""
    every = [*mechanism.parameters, FREQUENCY] if driven else natural_parameters(mechanism)
    known: tuple[str, ...] = DRIVEN_OUTPUTS if driven else OUTPUTS
    if mechanism.hybrid:
        every, known = list(mechanism.parameters), WALK_OUTPUTS
    names = [parameters] if isinstance(parameters, str) else list(parameters or every)
    wanted = [outputs] if isinstance(outputs, str) else list(outputs or known)
    check_names(names, every if driven else mechanism.parameters)
    check_natural(mechanism, [] if driven else names)
    if not names:
        raise InputError("this mechanism has no parameters: name some in `parameters` to build it")
    for output in wanted:
        if output not in known:
            raise InputError(f"unknown output {output!r}; choose from {', '.join(known)}")
    return list(dict.fromkeys(names)), list(dict.fromkeys(wanted))


def _rows(
    gait: Gait | DrivenGait, place: float, names: list[str], outputs: list[str]
) -> list[tuple[Any, ...]]:
    """The rows of one gait, at the speed or the frequency `place`."""
    driven, status = isinstance(gait, DrivenGait), gait.status
    values = variables(gait.mechanism, place if driven else None)
    if gait.certified:
        start = warm_start(gait)
        arguments = (gait.mechanism, np.float64(place), start)
        stability, only = "max_multiplier" in outputs, needed(start, names)
        solved, slopes = to_host(linearise(*arguments, stability=stability, only=only))
        status = solved.status
    head = (place, gait.family, gait.mean_speed) if driven else (gait.family, gait.mode, place)
    rows = []
    for output in outputs:
        for name in names:
            slope = value = elasticity = np.nan
            if status == "ok":
                by_all = slopes["displacement"][2] if output == "turn" else slopes[output]
                slope, value = by_all[list(values).index(name)], getattr(solved, output)
                # The turn of a straight gait is rounding error, of which no share can be taken.
                zero = abs(value) < 1e-9 if output == "turn" else not value
                elasticity = np.nan if zero else slope * values[name] / value
            near_fold = status == "ok" and solved.separation < NEAR_FOLD
            rows.append((*head, output, name, slope, value, elasticity, near_fold, status))
    return rows


def _check_count(places: Any, word: str) -> None:
    if (count := np.size(places)) > MAX_DIFFERENTIATED:
        raise InputError(
            f"{count:,} {word} are too many to differentiate: give at most {MAX_DIFFERENTIATED:,}"
        )


def _entries(found: Families | DrivenGaits) -> list[tuple[Any, float]]:
    """Each gait that is to have rows, with its speed or its frequency."""
    if isinstance(found, Walks):
        return list(zip(found, found[found.along], strict=True))
    if isinstance(found, DrivenGaits):
        if found.frequencies is None:
            raise InputError("these gaits were driven at given speeds: drive them at frequencies")
        _check_count(found.frequencies, "frequencies")
        return [(gait, gait.frequency) for gait in found]
    _check_count(found.speeds, "speeds")
    return [
        (gait, float(speed))
        for family in found._isolated()
        for gait, speed in zip(family, family.speeds, strict=True)
        if gait.status not in ("absent", "stationary")
    ]


@shows_progress
def sensitivities(
    mechanism: Mechanism | Families | DrivenGaits,
    speeds: Any = None,
    *,
    frequencies: Any = None,
    parameters: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    max_angle: float = 2.0,
    progress: Progress = quiet,
) -> Sensitivities:
    """Differentiate the outputs of every gait by the mechanism's parameters.

    A natural gait keeps its mean speed. A driven one keeps its frequency, which is a parameter too.

    Args:
        mechanism: a mechanism; or the result of `families`, `walk`, or `drive` at frequencies, all
            of whose gaits are then used.
        speeds: with a mechanism, the mean speeds at which to find gaits, in length per time.
        frequencies: instead, those of its motors at which to take the gait from rest, in cycles
            for each unit of time.
        parameters: names among `mechanism.parameters`, or `frequency`. By default, all that can
            change the gait: those of losses, motors and limits change no natural one.
        outputs: names of a solved gait's numbers, such as `stride`. By default, all.
        max_angle: as for `families`, in radians.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The `Sensitivities`, with a row for each gait, output and parameter. Its `derivative` is in
        the output's unit per unit of the parameter, and its `elasticity` is dimensionless.

    Example:
        >>> import natloco_jax as nl
        >>> table = nl.sensitivities(nl.two_segment(), [10], parameters=["body1.inertia"])
        >>> print(table["output"][0], f"{table['derivative'][0]:.3f}")
        period -2.762
    """
    found: Any = mechanism if isinstance(mechanism, Families | DrivenGaits) else None
    robot: Any = mechanism if found is None else found.mechanism
    driven = isinstance(found, DrivenGaits) or frequencies is not None or robot.hybrid
    names, wanted = checked_choices(robot, parameters, outputs, driven)
    alone = found is None and robot.hybrid
    if sum(given is not None for given in (found, speeds, frequencies)) != 1 - alone:
        raise InputError(
            "give a mechanism and speeds or frequencies, a walker alone, or a result alone"
        )
    check_max_angle(max_angle)
    _check_count(*((frequencies, "frequencies") if driven else (speeds, "speeds")))
    if alone:
        found = walk(robot, starts=0, progress=progress)
    elif frequencies is not None:
        found = settled_gaits(robot, frequencies, progress)
    elif speeds is not None:
        found = families(robot, speeds, max_angle=max_angle, stability=False, progress=progress)
    entries = _entries(found)
    rows: list[tuple[Any, ...]] = []
    progress("differentiating", 0, len(entries))
    for done, own in enumerate(spread(lambda entry: _rows(*entry, names, wanted), entries), 1):
        rows += own
        progress("differentiating", done, len(entries))
    columns: dict[str, np.ndarray] = {
        getattr(found, "along", name) if name == FREQUENCY else name: np.array(
            [row[i] for row in rows], kind
        )
        for i, (name, kind) in enumerate((_HEADS[driven] | _COLUMNS).items())
    }
    return Sensitivities(columns, found)
