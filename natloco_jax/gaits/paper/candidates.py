"""Solve or continue an opened cycle, with any side conditions and discretisation."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime.batches import to_host
from ..._runtime.kernels import kernel
from ...errors import InputError
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import model_of
from ...orbits.branches import Run, TracedCurve
from ...orbits.continuation import Stop
from ...orbits.cycle import Cycle
from ...orbits.integration import across
from ...orbits.refinement import TRUNCATION, refine
from ...orbits.representations import REPRESENTATIONS, Fourier
from ...tables import Columnar, Tabular
from ..gait import Gait
from ..gait_problem import GaitProblem, MeanSpeed, Pin, Row, current, cycle_grid
from ..natural import certify
from ..search.guesses import nearest_gait
from ..states import check_cycle, check_positive
from ..symmetries import reverse_cycle
from . import charts
from .charts import POSITION, Gauge, Speed, Target, corrected, guesses_at, tangent_gauge

_MARGIN = 0.05

_UNKNOWNS = ("log_period", "damping", "thrust", "asinh_speed", POSITION)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CycleSolution(Tabular):
    """A candidate cycle, with the checks of its representation.

    Attributes:
        mechanism: the design that it belongs to, which a homotopy has changed.
        cycle: None if the solve did not converge.
        position: lambda.
        representation_residual: R_ms or R_BVP, the norm of the discrete equations in scaled states.
        rhs_defect: R_rhs, the largest |z' - f_int(z)| of the curve that the method draws, in the
            user's units. Any artificial force counts towards it in full.
        interior_rhs_defect: the same, without the first and the last 5% of the period.
        damping, thrust: the artificial forces, in natural units. A natural gait needs neither.
    """

    mechanism: Mechanism
    method: str
    cycle: Cycle | None = None
    position: float = np.nan
    mean_speed: float = np.nan
    period: float = np.nan
    representation_residual: float = np.nan
    rhs_defect: float = np.nan
    interior_rhs_defect: float = np.nan
    damping: float = np.nan
    thrust: float = np.nan

    @property
    def status(self) -> str:
        """`converged` or `no-convergence`."""
        return "no-convergence" if self.cycle is None else "converged"

    def require_cycle(self) -> Cycle:
        """The cycle, or an error that says why there is none."""
        if self.cycle is None:
            raise InputError("the solve did not converge: start closer, or use continue_cycle")
        return self.cycle

    def certify(self, mode: int | None = None) -> Gait:
        """Check whether the cycle is a natural gait, as `certify` does.

        Args:
            mode: the linear mode, from 1, that should dominate it. By default, its most active one.

        Returns:
            A `Gait`, with its certificate.
        """
        return certify(self.mechanism, self.require_cycle(), mode)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        names = [] if self.cycle is None else [f.name for f in dataclasses.fields(self)][4:]
        body = [[name, getattr(self, name)] for name in names]
        return f"Candidate by {self.method}: {self.status}", ["quantity", "value"], body


def _scalars(problem: GaitProblem, named: dict[str, Any]) -> dict[str, Any]:
    speed, period = problem.model.speed_at(named["asinh_speed"]), problem.period(named)
    return {"position": named[POSITION], "mean_speed": speed, "period": period}


@kernel
def _numbers(problem: GaitProblem, point: Array) -> dict[str, Array]:
    """Those of a `CycleSolution`."""
    nodes, scalars = problem.split(point)
    named, field = problem.named(scalars), problem.field_at(scalars)
    natural = problem.field_at(scalars * ~np.isin(problem.unknowns, ("damping", "thrust")))
    forcing = across(lambda x: field(x, jnp.zeros(())) - natural(x, jnp.zeros(())), nodes.T).T
    defects, period = problem.representation.rhs_defects(field, nodes), problem.period(named)

    def largest(rates: Array, margin: float) -> Array:
        whole = jnp.tile(abs(rates) * problem.model.scale, (round(1 / problem.grid.span), 1))
        cut = int(margin * len(whole))
        return whole[cut : len(whole) - cut].max() / period

    return _scalars(problem, named) | {
        "damping": named["damping"],
        "thrust": named["thrust"],
        "representation_residual": problem.representation.residual(field, nodes),
        "rhs_defect": largest(defects, 0.0) + largest(forcing, 0.0),
        "interior_rhs_defect": largest(defects, _MARGIN) + largest(forcing, _MARGIN),
    }


class Route(NamedTuple):
    """What turns the guesses of a solve into solutions."""

    mechanism: Mechanism
    towards: Mechanism | None
    method: str
    accuracy: float

    def solution(self, guess: Run) -> CycleSolution:
        """`guess`, corrected in full and measured."""
        (found,) = refine([guess], self.accuracy)
        if found is None:
            return CycleSolution(self.mechanism, self.method)
        problem, position = found.problem, found.point[found.problem.index(POSITION)]
        model = to_host(problem.model_at({POSITION: position}))
        design = self.mechanism
        if self.towards is not None and abs(position) >= 1e-13:
            design = self.towards if abs(position - 1) < 1e-13 else model.mechanism
        # Without its rows and its homotopy, every chart's problem shares one kernel.
        bare = dataclasses.replace(problem, model=model, conditions=(), direction=None)
        numbers = jax.tree.map(float, _numbers(bare, found.point))
        return CycleSolution(design, self.method, problem.cycle(found.point), **numbers)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Continuation(Columnar):
    """The steps of a continuation. Index it for a `CycleSolution`, which is refined on demand.

    If lambda reached 1, or came back to 0 round a fold, the last step lies exactly there.
    """

    _route: Route
    _branch: TracedCurve

    @functools.cached_property
    def _steps(self) -> list[Run]:
        problem, curve = self._branch.problem, self._branch.curve
        normals = [problem.axis(POSITION), *(curve.metric * curve.tangents[1:])]
        steps = [Run(problem, *pair) for pair in zip(curve.points, normals, strict=False)]
        if self._branch.stop is Stop.RANGE:
            last = guesses_at(self._branch, float(self.arrived))[-1:]
            steps[-1:] = [corrected(guess) or guess for guess in last]
        return steps

    @property
    def ending(self) -> str:
        """`arrives` at lambda = 1, `returns` to lambda = 0, or why it stopped between them."""
        return charts.ending(self._branch)

    @property
    def arrived(self) -> bool:
        """Whether lambda reached 1."""
        return self.ending == "arrives"

    @property
    def folds(self) -> np.ndarray:
        """Lambda at each fold, interpolated between the steps."""
        curve, index = self._branch.curve, self._branch.problem.index(POSITION)
        positions = np.array([curve.at(s)[0][index] for s in curve.folds(index)])
        return positions[(positions >= 0) & (positions <= 1)]

    @functools.cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """`position`, `mean_speed`, `period` and `thrust` at each step, before refinement."""
        problem = self._branch.problem
        scalars = [problem.split(step.start)[1] for step in self._steps]
        named = problem.named(np.reshape(scalars, (-1, len(problem.unknowns))))
        return _scalars(problem, named) | {"thrust": named["thrust"]}

    def at(self, position: float) -> CycleSolution:
        """The solution where lambda first is `position`.

        Args:
            position: the continuation parameter lambda, from 0 to 1.

        Returns:
            The `CycleSolution`, corrected and refined there.
        """
        if position == 0 and len(self):
            return self[0]
        if not (0 <= position <= 1 and (guesses := guesses_at(self._branch, position))):
            raise InputError(f"the continuation never has lambda = {position:g}: it {self.ending}")
        return self._route.solution(guesses[0])

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[CycleSolution]:
        return map(self._route.solution, self._steps)

    def __getitem__(self, step: int) -> CycleSolution:
        if not len(self):
            raise InputError(f"the continuation has no step: it {self.ending}")
        return self._route.solution(self._steps[step])

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        body = self._rows(list(self.columns), 15)
        title = f"Continuation by {self._route.method}: {len(self)} steps, and it {self.ending}"
        return title, list(self.columns), body

    def _notes(self) -> str:
        return "\n".join(f"A fold near position {position:.6g}." for position in self.folds)


def _start(route: Route, guess: Cycle, rows: Sequence[Row], gauge: Gauge | None) -> Run:
    """The problem that `rows` and a `gauge` pose, with `guess` as its point at lambda = 0."""
    mechanism, towards, method, _ = route
    model = model_of(mechanism)
    check_cycle(mechanism, guess)
    if method not in REPRESENTATIONS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(REPRESENTATIONS)}")
    if len(rows) not in (1, 2) or not all(isinstance(row, Row) for row in rows):
        raise InputError("give one row, such as Speed(10), or two to set an artificial thrust free")
    gauge = tangent_gauge(mechanism, guess) if gauge is None else gauge
    if not isinstance(gauge, Gauge) or len(gauge.weights) != len(model.scale):
        raise InputError("give a gauge of this mechanism, such as modal_gauge(mechanism, 1)")
    guess = gauge.align(mechanism, guess)
    own = [row.bound(mechanism, guess) if isinstance(row, Target) else row for row in rows]
    if len(own) == 1:
        own.append(Pin(("thrust",), np.int64(0), np.float64(0.0)))
    direction = None
    if towards is not None:
        ends = (model.mechanism, model_of(towards).mechanism)
        if len({(jax.tree.structure(end), *end.parameters) for end in ends}) > 1:
            raise InputError(
                "a homotopy joins two designs of one mechanism: make the second with_parameters"
            )
        direction = jax.tree.map(lambda first, last: last - first, *ends)
    representation = REPRESENTATIONS[method](cycle_grid(model, guess, charts.GUESS_SLACK))
    conditions = tuple(current(row, model, guess, _UNKNOWNS) for row in (gauge, MeanSpeed(), *own))
    problem = GaitProblem(model, representation, conditions, _UNKNOWNS, direction=direction)
    start = charts.start_at(problem, problem.point(guess))
    if method == "fourier" or corrected(start):
        return start
    # Segments converge from a narrower range of guesses than collocation, which brings them closer.
    spectral = start.problem.using(Fourier(start.problem.grid))
    closer = corrected(dataclasses.replace(start, problem=spectral)) or start
    return dataclasses.replace(start, start=closer.start)


def solve_cycle(
    mechanism: Mechanism,
    guess: Cycle,
    *rows: Row,
    gauge: Gauge | None = None,
    method: str = "fourier",
    accuracy: float = TRUNCATION,
) -> CycleSolution:
    """Correct a guess at a cycle by Newton's method, under side conditions of your choice.

    Args:
        mechanism: the mechanism.
        guess: a cycle of its full state. With one row it may be rough, such as one period of a
            simulation: it is then followed in amplitude to the nearest gait.
        *rows: side conditions. One, such as `Speed(10)`, selects a cycle of the unforced mechanism.
            With two, an artificial thrust and damping are set free: a natural cycle needs neither.
        gauge: the phase condition. By default, the tangent gauge of `guess`.
        method: `fourier`, `multiple-shooting` or `hermite-simpson`.
        accuracy: nodes are added until the last harmonics are this small beside the oscillation.

    Returns:
        A `CycleSolution`, whose `status` reports a failure. It is a candidate until its `certify`
        says otherwise.

    Example:
        >>> import natloco_jax as nl
        >>> gait = nl.families(nl.two_segment(), [1, 10])["IP-1"].at(10)
        >>> faster = nl.gaits.solve_cycle(gait.mechanism, gait.cycle, nl.gaits.Speed(11))
        >>> faster.status, round(faster.mean_speed, 6)
        ('converged', 11.0)
    """
    if any(isinstance(row, Target) and row.to is not None for row in rows):
        raise InputError("a row with `to` moves its target: give it to continue_cycle")
    route = Route(mechanism, None, method, check_positive("accuracy", accuracy))
    found = route.solution(_start(route, guess, rows, gauge))
    if len(rows) > 1 or (found.cycle is not None and _is_near(mechanism, found.cycle, guess)):
        return found
    row = rows[0].bound(mechanism, guess) if isinstance(rows[0], Target) else rows[0]
    speed = float(row.value if isinstance(row, Speed) else Speed().of(mechanism, guess))
    if (gait := nearest_gait(model_of(mechanism), guess, speed)) is None:
        return found
    closer = gait.problem.cycle(gait.point)
    closer = reverse_cycle(mechanism, closer) if speed < 0 else closer
    again = route.solution(_start(route, closer, [row], gauge or tangent_gauge(mechanism, guess)))
    return found if again.cycle is None else again


def _is_near(mechanism: Mechanism, cycle: Cycle, guess: Cycle) -> bool:
    """Whether `cycle` swings about as widely as `guess`. Straight motion solves any problem too."""
    own, sought = (np.ptp(c.states[:, : mechanism.joints], axis=0).max() for c in (cycle, guess))
    return bool(0.7 * sought < own < 1.4 * sought)


def continue_cycle(
    mechanism: Mechanism,
    guess: Cycle,
    *rows: Row,
    towards: Mechanism | None = None,
    gauge: Gauge | None = None,
    method: str = "fourier",
    accuracy: float = TRUNCATION,
    step: float = 0.15,
) -> Continuation:
    """Follow a cycle by pseudo-arclength continuation, around folds, as lambda goes from 0 to 1.

    Args:
        mechanism: the design at lambda = 0.
        guess: a cycle of its full state, close to the solution at lambda = 0.
        *rows: as for `solve_cycle`. A row such as `Speed(to=40)` moves with lambda.
        towards: for a homotopy in the mechanism's parameters, the design at lambda = 1.
        gauge, method, accuracy: as for `solve_cycle`.
        step: the longest step, roughly in radians of joint motion.

    Returns:
        The `Continuation`: its steps, its folds, and why it ends.
    """
    if towards is None and all(isinstance(row, Target) and row.to is None for row in rows):
        raise InputError("nothing moves: give a row such as Speed(to=40), or a design `towards`")
    route = Route(mechanism, towards, method, check_positive("accuracy", accuracy))
    start = _start(route, guess, rows, gauge)
    return Continuation(route, charts.continued(start, check_positive("step", step)))
