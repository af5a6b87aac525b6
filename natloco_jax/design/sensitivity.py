"""The derivative of every output of a natural or a driven gait by every parameter."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.batches import spread, to_host
from .._runtime.kernels import kernel_per
from ..driven.at_frequency.drive import settled_gaits
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..driven.solve_driven import DRIVEN_OUTPUTS, WALK_OUTPUTS, DrivenStart, SolvedDrive
from ..errors import InputError
from ..gaits.family import Families
from ..gaits.joint_limits import caveats
from ..gaits.natural import families
from ..gaits.search.census import check_max_angle
from ..limits import MAX_DIFFERENTIATED
from ..mechanics.forces.ideal import check_natural, natural_parameters
from ..mechanics.mechanism import Mechanism, check_names
from ..progress import Progress, quiet, shows_progress
from ..tables import Columnar
from ..walking.search import walk
from .solve import NEAR_FOLD, OUTPUTS, SolvedGait, solve_at, warm_start
from .space import FREQUENCY

Solved = SolvedGait | SolvedDrive
Names = Sequence[str] | None

_NO_SLOPE = ("code", "start", "certificate")
_COLUMNS = ("output", "parameter", "derivative", "value", "elasticity", "ill_conditioned", "status")
_TYPES: dict[str, type] = dict.fromkeys(("family", "output", "parameter", "status"), object)
_TYPES |= {"mode": int, "ill_conditioned": bool}


def variables(mechanism: Mechanism, place: Any, start: Any) -> dict[str, Any]:
    """What a gait depends on, in order: the parameters by name, then any frequency `place`."""
    own = dict(sorted(mechanism.parameters.items()))
    return own | {FREQUENCY: place} if isinstance(start, DrivenStart) else own


def solve_with(changes: Any, mechanism: Mechanism, place: Any, start: Any, stability: bool) -> Any:
    """`solve_at`, with other values for some of the `variables`."""
    changes = dict(changes)
    place = changes.pop(FREQUENCY, place) if isinstance(start, DrivenStart) else place
    return solve_at(mechanism.with_parameters(changes), place, start, stability=stability)


def numbers_of(gait: Solved) -> dict[str, Any]:
    """The fields of `gait` that have derivatives."""
    fields = (field.name for field in dataclasses.fields(gait))
    return {name: getattr(gait, name) for name in fields if name not in _NO_SLOPE}


@kernel_per("stability", "only")
def linearise(
    mechanism: Mechanism, place: Any, start: Any, stability: bool, only: Any = None
) -> tuple[Solved, dict[str, Any]]:
    """The gait at a speed or a frequency, and its derivatives by `variables` on a last axis.

    With `only` some names, the others' are left at zero. Each such choice is compiled apart.
    """
    own = variables(mechanism, place, start)
    moving = [name for name in own if only is None or name in only]

    def numbers(values: Any) -> tuple[dict[str, Any], Solved]:
        gait = solve_with(zip(moving, values, strict=True), mechanism, place, start, stability)
        return numbers_of(gait), gait

    slopes, gait = jax.jacfwd(numbers, has_aux=True)(jnp.stack([own[name] for name in moving]))
    if only is not None:
        placed = np.array([[name == other for other in own] for name in moving], float)
        slopes = jax.tree.map(lambda slope: slope @ placed, slopes)
    return gait, slopes


def with_slopes(mechanism: Mechanism, place: float, start: Any, stability: bool, names: Any) -> Any:
    """`linearise` on the host. A series has all derivatives cheaply, and shooting only `names`."""
    only = names if isinstance(start, DrivenStart) and start.problem.by_shooting else None
    return to_host(linearise(mechanism, np.float64(place), start, stability=stability, only=only))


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
    mechanism: Mechanism, parameters: Names, outputs: Names, driven: bool = False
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


def _rows(gait: Any, place: float, names: list[str], outputs: list[str]) -> list[tuple[Any, ...]]:
    """The rows of one gait, at the speed or the frequency `place`."""
    driven, status, rows = isinstance(gait, DrivenGait), gait.status, []
    head = (place, gait.family, gait.mean_speed) if driven else (gait.family, gait.mode, place)
    if gait.certified:
        start, stability = warm_start(gait), "max_multiplier" in outputs
        solved, slopes = with_slopes(gait.mechanism, place, start, stability, tuple(names))
        status, values = solved.status, variables(gait.mechanism, place, start)
    for output, name in itertools.product(outputs, names):
        numbers = np.nan, np.nan, np.nan, False
        if status == "ok":
            by_all = slopes["displacement"][2] if output == "turn" else slopes[output]
            slope, value = by_all[list(values).index(name)], getattr(solved, output)
            # The turn of a straight gait is rounding error, of which no share can be taken.
            zero = abs(value) < 1e-9 if output == "turn" else not value
            elasticity = np.nan if zero else slope * values[name] / value
            numbers = slope, value, elasticity, solved.separation < NEAR_FOLD
        rows.append((*head, output, name, *numbers, status))
    return rows


def gaits_to_study(mechanism: Mechanism, places: Any, driven: bool, **settings: Any) -> Any:
    """A walker's gaits, those from rest at frequencies if `driven`, or else the `families`."""
    if mechanism.hybrid:
        return walk(mechanism, starts=0, progress=settings["progress"])
    if driven:
        return settled_gaits(mechanism, places, settings["progress"])
    return families(mechanism, places, **settings)


@shows_progress
def sensitivities(
    mechanism: Mechanism | Families | DrivenGaits,
    speeds: Any = None,
    *,
    frequencies: Any = None,
    parameters: Names = None,
    outputs: Names = None,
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
    word = "frequencies" if driven else "speeds"
    places = getattr(found, word, frequencies if driven else speeds)
    if places is None and not robot.hybrid:
        raise InputError("these gaits were driven at given speeds: drive them at frequencies")
    if (count := np.size(places)) > MAX_DIFFERENTIATED:
        raise InputError(
            f"{count:,} {word} are too many to differentiate: give at most {MAX_DIFFERENTIATED:,}"
        )
    if found is None:
        settings = {"max_angle": max_angle, "stability": False, "progress": progress}
        found = gaits_to_study(robot, places, driven, **settings)
    if driven:
        along = getattr(found, "along", FREQUENCY)
        head, entries = (along, "family", "mean_speed"), [*zip(found, found[along], strict=True)]
    else:
        head = "family", "mode", "mean_speed"
        pairs = (pair for own in found._isolated() for pair in zip(own, own.speeds, strict=True))
        entries = [pair for pair in pairs if pair[0].status not in ("absent", "stationary")]
    rows: list[tuple[Any, ...]] = []
    progress("differentiating", 0, len(entries))
    for done, own in enumerate(spread(lambda entry: _rows(*entry, names, wanted), entries), 1):
        rows += own
        progress("differentiating", done, len(entries))
    table = np.array(rows, [(name, _TYPES.get(name, float)) for name in (*head, *_COLUMNS)])
    return Sensitivities({name: table[name].copy() for name in (*head, *_COLUMNS)}, found)
