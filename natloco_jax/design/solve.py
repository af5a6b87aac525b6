"""A gait, or a whole family, as a differentiable function of its mechanism and its speed."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime import builds
from .._runtime.arrays import as_real, as_whole, is_traced
from .._runtime.batches import spread, to_host
from .._runtime.derivatives import same_form, transformable
from .._runtime.kernels import kernel_per
from .._runtime.mapping import entrywise, level_of
from ..driven.driven_gait import DrivenGait
from ..driven.solve_driven import DrivenStart, SolvedDrive, driven_start, solve_driven_from
from ..errors import InputError
from ..gaits.certificate.traced import Solved, certificate_of
from ..gaits.forces import GaitField
from ..gaits.gait import Gait
from ..gaits.observables import observe_one
from ..gaits.warm_start import Start, start_near, start_of
from ..mechanics.fields import reverse_state
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import Model
from ..mechanics.rest import linear_modes
from ..mechanics.split import carrier_energy, transverse_energy
from ..orbits.floquet.analysis import differentiable_multipliers
from ..orbits.implicit import MAX_STEPS, multipliers, solve_near
from ..orbits.integration import across
from ..orbits.interpolation import solve_anchors
from ..orbits.spectral import Grid
from ..tables import Tabular

_ENERGY = ("energy", "carrier_energy", "transverse_energy")
OUTPUTS = ("period", "stride", "joint_ptp", "nonv_ptp", "sector_share", *_ENERGY, "max_multiplier")
"""The numbers of a `SolvedGait` that sensitivities and study files can name."""

NEAR_FOLD = 0.1
"""The `separation` under which derivatives are called ill-conditioned."""
_NARROWEST = 1e-6  # span of the anchors


class SolvedGait(Solved, Tabular):
    """What `solve` returns: a pytree. Where it is not `ok`, its numbers are NaN, with zero slopes.

    Attributes:
        period, stride, joint_ptp, nonv_ptp, sector_share: as in `gaits.csv`.
        amplitudes: half the peak-to-peak range of each joint.
        joint_swing: the farthest that a joint gets from rest, in radians.
        displacement: Delta g = (x, y, turn) over one period.
        energy, carrier_energy, transverse_energy: E, and the means of its two parts.
        multipliers, max_multiplier: the nontrivial Floquet multipliers, the largest first, and the
            largest modulus. None unless `stability` was asked for.
        separation: an estimate of the distance to the next solution, in radians of joint motion and
            log period. It falls to zero where the family ends. It carries no derivative.
        error: the larger of the last Newton correction and the last harmonics.
        code: the place of `status` among `ok`, `lost` and `unresolved`.
        certificate: each row's `value`, `tolerance` and `passed`, if `solve_family` was to certify.
    """

    nonv_ptp: Array
    sector_share: Array
    amplitudes: Array
    energy: Array
    carrier_energy: Array
    transverse_energy: Array

    @property
    def ill_conditioned(self) -> Array:
        """Whether a fold or an onset is so near that derivatives hold only for tiny changes."""
        return self.separation < NEAR_FOLD

    __repr__ = Tabular.__repr__

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        names = [name for name in ("mean_speed", *OUTPUTS) if getattr(self, name) is not None]
        if is_traced(self) or not np.issubdtype(np.asarray(self.code).dtype, np.integer):
            return "Solved gait (traced, or a derivative)", [], []
        if np.ndim(self.code) == 0:
            body = [[name, float(getattr(self, name))] for name in names]
            return f"Solved gait: {self.status}", ["quantity", "value"], body
        columns = [np.ravel(getattr(self, name))[:15].tolist() for name in (*names[:4], "status")]
        title = f"{np.size(self.code)} solved gaits, {np.sum(self.status == 'ok')} of them ok"
        return title, [*names[:4], "status"], [list(row) for row in zip(*columns, strict=True)]

    def _notes(self) -> str:
        if is_traced(self) or not np.any(np.asarray(self.separation) < NEAR_FOLD):
            return ""
        return "Near a fold or an onset: the derivatives are ill-conditioned."


def _measure(model: Model, grid: Grid, nodes: Array, period: Array, mode: Any) -> dict[str, Any]:
    """The fields of a `SolvedGait` that are read off `nodes`, the departures from rest."""
    states = (nodes + model.origin(0.0)).T
    carrier = across(lambda z: carrier_energy(model.mechanism, z), states).mean()
    stored = across(lambda z: transverse_energy(model.mechanism, z), states).mean()
    energies = dict(zip(_ENERGY, (carrier + stored, carrier, stored), strict=True))
    return observe_one(model, grid, nodes, period, mode) | energies


@kernel_per("stability", "certify")
def solve_from(
    mechanism: Mechanism, speed: Any, start: Start, stability: bool, certify: bool = False
) -> SolvedGait:
    """`solve`, as a pure function of arrays."""
    solution = solve_near(start, mechanism, speed)
    problem, grid = solution.problem, start.problem.grid
    model, (nodes, scalars) = problem.model, problem.split(solution.point)
    if model.sprung:
        model = dataclasses.replace(model, modes=linear_modes(model.mechanism))
    named = problem.named(scalars)
    nodes = problem.states(nodes, named)[: grid.size] - model.origin(0.0)
    period = problem.period(named)
    # A backward gait is the forward one, run backward in time.
    nodes = jnp.where(speed < 0, reverse_state(mechanism, grid.reversed(nodes)), nodes)

    found = _measure(model, grid, nodes, period, start.mode)
    if stability:
        cycle = GaitField(problem.model), grid, nodes + model.origin(0.0), period[None]
        found |= multipliers(differentiable_multipliers(*cycle, solution.ok))
    found = solution.masked(found)
    if certify:
        own = start.mode, grid, nodes, period[None], solution.ok
        found["certificate"] = certificate_of(GaitField(model), *own)
    return SolvedGait(**found, code=solution.code, start=solution.start)


def solve(
    mechanism: Mechanism,
    speed: Any,
    *,
    near: Gait | SolvedGait,
    stability: bool = False,
    samples: int | None = None,
    max_steps: int = MAX_STEPS,
) -> SolvedGait:
    """Solve for one gait, as a differentiable function of the mechanism and the speed.

    Derivatives come from the implicit function theorem. It works under `jit`, `vmap`, `grad`,
    `jacfwd` and `hessian`, in any nesting, and never raises for a gait that fails.

    Args:
        mechanism: the design, whose parameters may be traced.
        speed: one mean forward speed of either sign, in length per time. It may be traced.
        near: a gait from `families`, an earlier result, or under `vmap` an entry of `stack`, of a
            mechanism with the same structure. It may be far away: its family is followed.
        stability: whether to compute the Floquet multipliers.
        samples: the number of samples in a period. By default, as many as resolve `near`.
        max_steps: the steps to try on the way from `near`, after which the gait counts as lost.

    Returns:
        A `SolvedGait`, in the mechanism's units. It is not certified: pass its `cycle` to `certify`
        for that.

    Example:
        >>> import jax
        >>> import natloco_jax as nl
        >>> gait = nl.families(nl.two_segment(), [1, 10])["IP-1"].at(10)
        >>> slope = jax.grad(lambda robot: nl.solve(robot, 10.0, near=gait).period)(gait.mechanism)
        >>> round(float(slope.parameters["body1.inertia"]), 3)
        -2.762
    """
    start = start_near(warm_start(near, driven=False), mechanism, samples, max_steps)
    speed = as_real(speed)
    if shape := speed.shape:
        raise InputError(f"speed has the shape {shape}: give one, or use solve_family or vmap")
    with builds.job(small=True):
        return transformable(solve_from, mechanism, speed, start, stability=bool(stability))


def warm_start(near: Any, driven: bool = True) -> Any:
    """Where a solve goes on from: a gait, which may be `driven`, or an earlier result for one."""
    start = start_of(near) if isinstance(near, Gait) else getattr(near, "start", near)
    if driven and isinstance(near, DrivenGait) and near.at_frequency:
        start = driven_start(near)
    if isinstance(start, Start | DrivenStart if driven else Start):
        return start
    raise InputError(
        f"near is a {type(near).__name__}, which is no start for a family: give one gait, such as "
        "families(...)['IP-1'].at(10)" + driven * ", or one of a robot's own motors at a frequency"
    )


def solve_at(mechanism: Mechanism, place: Any, start: Any, **settings: Any) -> Any:
    """The natural gait at the speed `place`, or the driven one at that frequency, from `start`."""
    solver = solve_from if isinstance(start, Start) else solve_driven_from
    return solver(mechanism, place, start, **settings)


def _starts(anchors: int, mechanism: Mechanism, places: Array, start: Any) -> Any:
    coordinates = start.coordinate(places)
    low, high = jnp.nanmin(coordinates), jnp.nanmax(coordinates)
    span = jnp.array([low, jnp.maximum(high, low + _NARROWEST)])
    return solve_anchors(start, mechanism, span, anchors).starts(coordinates)


@kernel_per("anchors", "stability", "certify")
def _family(
    mechanism: Mechanism, places: Array, start: Any, anchors: int, stability: bool, certify: bool
) -> Any:
    given = jax.lax.stop_gradient((mechanism, places, start))
    mapped = jax.tree.map(lambda leaf: leaf is given[1], given)
    starts = entrywise(functools.partial(_starts, anchors), level_of(mapped, given))(*given)

    def one(place: Array, coordinate: Array, fields: Any) -> Any:
        problem = start.posed(given[0], start.place(coordinate))
        fields["error"] = jnp.maximum(fields["error"], abs(problem.residual(fields["point"])).max())
        near = dataclasses.replace(start, problem=problem, exact=np.True_, **fields)
        return transformable(solve_at, mechanism, place, near, stability=stability, certify=certify)

    return jax.vmap(one)(places, *starts)


def solve_family(
    mechanism: Mechanism,
    values: Any,
    *,
    near: Any,
    stability: bool = False,
    certify: bool = False,
    samples: int | None = None,
    anchors: int | None = None,
    max_steps: int = MAX_STEPS,
) -> SolvedGait | SolvedDrive:
    """Solve one family at many speeds or frequencies, as a pure function with fixed shapes.

    The gait `near` is followed to `mechanism`, and then along its family through a few anchors.
    Each gait is interpolated from those, and corrected by Newton's method unless both the series
    and the gait's own residual show that it is exact already. It works under `jit`, `vmap`, `grad`
    and `shard_map`, and never raises for a gait that fails.

    Args:
        mechanism: the design, whose parameters may be traced.
        values: mean speeds of either sign if `near` is a natural gait, and the motors' frequencies
            if it is a driven one. They may be traced, and need no order.
        near: one gait, an earlier result for one, or under `vmap` an entry of `stack`.
        stability: whether to compute the Floquet multipliers.
        certify: whether to give each gait its `certificate`, and say if it is `certified`.
        samples, max_steps: as for `solve`.
        anchors: how many gaits to interpolate between. Too few cost time, and no accuracy. By
            default, three times the square root of the number of `values`, and at most 65.

    Returns:
        What `solve` or `solve_driven` returns, with a leading axis for the `values`. Those beyond
        a fold are `lost`, as all are if the design has no gait at the value nearest to `near`.

    Example:
        >>> import natloco_jax as nl
        >>> gait = nl.families(nl.two_segment(), [1, 10])["IP-1"].at(10)
        >>> nl.solve_family(gait.mechanism, [1.0, 10.0, 0.0], near=gait).status.tolist()
        ['ok', 'ok', 'lost']
    """
    start = start_near(warm_start(near), mechanism, samples, max_steps)
    values = as_real(values, "the list of values")
    if values.ndim != 1 or not len(values):
        raise InputError(f"values has the shape {values.shape}: give a flat list, with one or more")
    anchors = min(int(3 * len(values) ** 0.5), 65) if anchors is None else anchors
    count = as_whole(anchors, "anchors", 3, 1000)
    arguments = mechanism, values, start, count, bool(stability), bool(certify)
    if is_traced(arguments):
        return _family(*arguments)
    (found,) = spread(lambda own: to_host(_family(*own)), [arguments])  # on one thread of BLAS
    return found


def stack(gaits: Sequence[Any]) -> Any:
    """Gaits of several families as one pytree, for `jax.vmap` to give each as a `near`.

    Args:
        gaits: natural gaits of one kind of mechanism, or driven gaits at frequencies.

    Returns:
        Their starts along a leading axis, all on as many samples as the finest has.
    """
    starts = [warm_start(gait) for gait in gaits]
    grids = [start.problem.grid for start in starts]
    if not starts:
        raise InputError("give at least one gait to stack")
    grid = max(grids, key=lambda grid: grid.samples)
    grid = grid if len({own.signs for own in grids}) == 1 else Grid(grid.samples)
    starts = [start.with_grid(grid) for start in starts]
    if not all(same_form(start, starts[0]) for start in starts):
        raise InputError(
            "these gaits do not stack: they must all be natural or all driven, of mechanisms that "
            "differ only in their parameters, and all smooth or all through a kink"
        )
    return jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
