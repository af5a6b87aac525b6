"""From a closed support to a candidate gait, before any continuation.

`lift_support` opens it, `mobility_screen` ranks the result, and the support-carrier chart closes it
in least squares, as one start and a period.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import least_squares

from ..._runtime.kernels import kernel
from ...mechanics.fields import opened_field
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model, model_of
from ...mechanics.split import carrier_velocity, lift_state, transverse_energy
from ...mechanics.state import checks_sizes
from ...orbits.corrector import correct
from ...orbits.cycle import Cycle
from ...orbits.integration import sampled_flow
from ...orbits.problem import PeriodicProblem
from ...orbits.representations import Fourier, Nodes, Representation
from ...orbits.spectral import Grid
from ...tables import Tabular
from ..certificate.rows import TOLERANCE
from ..natural import certify
from ..states import along, check_cycle, check_number, check_positive, transverse_part
from .charts import Gauge, modal_gauge

_SAMPLES = 128

_PATH_SAMPLES = 192
_ROWS = ("support_return", "carrier_return", "speed", "modal", "poe")


@checks_sizes
def carrier_field(
    mechanism: Mechanism, transverse: Float[Array, " y"], carrier: Float[Array, " carriers"]
) -> Float[Array, " carriers"]:
    """f_c: q_c' over the transverse state y. Forces at the joints do not enter it.

    Args:
        mechanism: the mechanism.
        transverse: y = (r, sigma), the joint angles in radians and their rates.
        carrier: q_c, as `carrier_velocity` gives it.

    Returns:
        The time derivative of q_c.
    """
    state = lift_state(mechanism, transverse, carrier)
    rate = opened_field(mechanism, state)
    return jax.jvp(lambda z: carrier_velocity(mechanism, z), (state,), (rate,))[1]


class _Response(PeriodicProblem):
    """The periodic q_c over a prescribed support. Its one scalar cancels the net acceleration."""

    model: Model
    support: Cycle
    speed: Any
    representation: Representation

    @property
    def dimension(self) -> int:
        return self.model.mechanism.carriers

    @property
    def unit(self) -> Array:
        return self.model.scale[self.model.mechanism.joints :][: self.dimension]

    def field(self, scalars: Array, state: Array, phase: Array) -> Array:
        y = self.support.states[jnp.round(phase * _SAMPLES).astype(int)]
        rate = carrier_field(self.model.mechanism, y, self.unit * state)
        return rate * self.support.period / self.unit - scalars[0] * np.eye(self.dimension)[0]

    def rows(self, nodes: Nodes, scalars: Array) -> Array:
        mechanism, both = self.model.mechanism, jnp.hstack([self.support.states, self.unit * nodes])
        states = jax.vmap(_lifted, (None, 0))(mechanism, both)
        return (jax.vmap(mechanism.forward_speed)(states).mean()[None] - self.speed) / self.unit[0]


def _lifted(mechanism: Mechanism, both: Array) -> Array:
    return lift_state(mechanism, both[: 2 * mechanism.joints], both[2 * mechanism.joints :])


def lift_support(mechanism: Mechanism, support: Cycle, speed: float = 0.0) -> Cycle:
    """z = (r, q_c - A_dyn sigma, sigma) over the transverse cycle `support`: a candidate.

    At the mean `speed` zero the channel stays closed, with q_c = 0. At any other, q_c is the
    periodic response of `carrier_field` to the support, with its net forward acceleration taken
    out. If there is no such response, q_c is that of straight motion.

    Args:
        mechanism: the mechanism.
        support: a cycle of y = (r, sigma), such as the `cycle` of a `Support`.
        speed: the mean forward speed, in length per time.

    Returns:
        A cycle of the full state, with the same period: a guess for `solve_cycle`.
    """
    model = model_of(mechanism)
    check_cycle(mechanism, support, transverse=True)
    support = Cycle(transverse_part(mechanism, support.states), support.period)
    speed = check_number("the speed", speed)
    samples = max(len(support.states), _SAMPLES)
    drift = np.tile(speed * np.eye(mechanism.carriers)[0], (_SAMPLES, 1))
    if speed:
        problem = _Response(model, support.resample(_SAMPLES), speed, Fourier(Grid(_SAMPLES)))
        found = correct(problem, problem.join(drift / problem.unit, np.zeros(1)))
        if found.converged:
            drift = problem.split(np.asarray(found.point))[0] * problem.unit
    both = [support.resample(samples).states, Grid(_SAMPLES).resample(drift, samples)]
    return Cycle(along(_lifted, mechanism, np.hstack(both)), support.period)


@dataclasses.dataclass(frozen=True, repr=False)
class Mobility(Tabular):
    """B = (b_supp, b_id, b_lift, b_POE, b_mob), each from 0 for hopeless to 1 for perfect."""

    support: float
    identity: float
    lift: float
    poe: float
    mobile: float

    @property
    def score(self) -> float:
        """The product of the five."""
        return float(np.prod(dataclasses.astuple(self)))

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        body = [[name, value] for name, value in dataclasses.asdict(self).items()]
        return f"Mobility score {self.score:.4g}", ["component", "value"], body


def mobility_screen(
    mechanism: Mechanism, cycle: Cycle, mode: int, *, scale: float = 0.1
) -> Mobility:
    """Score an opened candidate of `mode`. A high score invites a solve, and certifies nothing.

    Each score is exp(-R / s) for a row R of the certificate. For the returns of the support and the
    carrier, and for the exchange, s is `scale` times the size of the oscillation or of its energy.
    For the identity it is the edge of the sector. `mobile` is 1 if the pose moves, and else 0.

    Args:
        mechanism: the mechanism.
        cycle: a cycle of its full state, such as a lifted support.
        mode: the linear mode, from 1 for the slowest.
        scale: the relative residual at which a score falls to 1/e.

    Returns:
        The `Mobility`: five scores from 0 to 1, and their product.
    """
    check_cycle(mechanism, cycle)
    check_positive("scale", scale)
    rows = certify(mechanism, cycle, mode).certificate
    assert rows is not None

    def score(row: str, tolerances: float = scale / TOLERANCE) -> float:
        value, tolerance, _ = rows[row]
        usable = np.isfinite(value) and tolerance > 0
        return float(np.exp(-value / (tolerances * tolerance))) if usable else 0.0

    closing = score("support_return"), score("sector_identity", 1.0), score("carrier_return")
    return Mobility(*closing, poe=score("poe"), mobile=float(rows["displacement"].passed))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SupportCarrier(Tabular):
    """The scaled rows of R_cand, from one integration over the period.

    Attributes:
        support_return, carrier_return: the change of y and of q_c.
        speed: the miss of the mean speed.
        modal: P_j at the start.
        poe: the change of E_perp, relative to the energy stored at the start.
        cycle: the integrated motion, which closes only if the rows vanish.
    """

    support_return: np.ndarray
    carrier_return: np.ndarray
    speed: float
    modal: float
    poe: float
    cycle: Cycle

    @property
    def norm(self) -> float:
        """The norm of all the rows."""
        return float(np.linalg.norm(np.hstack([getattr(self, row) for row in _ROWS])))

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        body = [[row, float(np.linalg.norm(getattr(self, row)))] for row in _ROWS]
        return f"Support-carrier residual: {self.norm:.3g}", ["row", "norm"], body


@kernel
def _shoot(model: Model, gauge: Gauge, speed: Array, unknowns: Array) -> tuple[Array, Array, Array]:
    """The rows, their Jacobian, and the states in time order, from scaled z_0 and log T."""
    mechanism, n, straight = model.mechanism, model.mechanism.joints, model.origin(speed)
    # Time runs in the direction in which straight motion contracts.
    growth = jnp.trace(jax.jacfwd(functools.partial(opened_field, mechanism))(straight))
    sense = jnp.where(growth > 0, -1.0, 1.0)

    def split(z: Array) -> Array:
        """(y, q_c), scaled."""
        x = z.at[n:-n].set(carrier_velocity(mechanism, z)) / model.scale
        return jnp.concatenate([x[:n], x[-n:], x[n:-n]])

    def rows(x: Array) -> tuple[Array, tuple[Array, Array]]:
        start, period = straight + model.scale * x[:-1], sense * jnp.exp(x[-1]) / model.frequency

        def rate(_: Array, moved: Array) -> Array:
            z = start + model.scale * moved[:-1]
            lead = (mechanism.forward_speed(z) - speed) / model.speed
            return jnp.append(opened_field(mechanism, z) * period / model.scale, lead)

        path, reached, _ = sampled_flow(rate, jnp.zeros(len(x)), 1e-14, _PATH_SAMPLES)
        moved = jnp.where(reached, path[-1], jnp.nan)
        states = jnp.vstack([start, start + model.scale * path[:-1, :-1]])
        end = start + model.scale * moved[:-1]
        before, after = (transverse_energy(mechanism, z) for z in (start, end))
        poe = (after - before) / (before - mechanism.potential(model.modes.rest))
        returns = sense * (split(end) - split(start))
        found = jnp.append(returns, jnp.stack([moved[-1], gauge.value(start), sense * poe]))
        return found, (found, jnp.where(sense > 0, states, Grid(_PATH_SAMPLES).reversed(states)))

    jacobian, (found, states) = jax.jacfwd(rows, has_aux=True)(unknowns)
    return found, jacobian, states


def _rows(mechanism: Mechanism, guess: Cycle, speed: Any, mode: int, solve: bool) -> SupportCarrier:
    """The rows at the unknowns of `guess`, or with `solve` at their least squares from there."""
    model, n = model_of(mechanism), mechanism.joints
    check_cycle(mechanism, guess)
    gauge, speed = modal_gauge(mechanism, mode), check_number("the speed", speed)
    scaled = (gauge.align(mechanism, guess).states[0] - model.origin(speed)) / model.scale
    unknowns = np.append(scaled, np.log(guess.period * model.frequency))

    @functools.lru_cache(1)
    def integrated(*x: float) -> list[np.ndarray]:
        return [np.array(part) for part in _shoot(model, gauge, speed, np.array(x))]

    if solve and np.isfinite(integrated(*unknowns)[0]).all():
        limits = {"xtol": 1e-13, "ftol": 1e-13, "gtol": None, "max_nfev": 400}
        residual, jacobian = (lambda x: integrated(*x)[0]), (lambda x: integrated(*x)[1])
        unknowns = least_squares(residual, unknowns, jacobian, **limits).x
    rows, _, states = integrated(*unknowns)
    lead, modal, poe = rows[-3:].tolist()
    cycle = Cycle(states, np.exp(unknowns[-1]) / model.frequency)
    return SupportCarrier(rows[: 2 * n], rows[2 * n : -3], lead, modal, poe, cycle)


def support_carrier_residual(
    mechanism: Mechanism, cycle: Cycle, speed: float, mode: int
) -> SupportCarrier:
    """Evaluate R_cand: how far one integration over a period is from closing as a gait.

    Args:
        mechanism: the mechanism.
        cycle: a cycle of its full state. Only its period and its point in the modal gauge are used.
        speed: the mean speed wanted, in length per time.
        mode: the linear mode of that gauge, from 1.

    Returns:
        The `SupportCarrier`, with each scaled residual.
    """
    return _rows(mechanism, cycle, speed, mode, solve=False)


def solve_support_carrier(
    mechanism: Mechanism, guess: Cycle, speed: float, mode: int
) -> SupportCarrier:
    """Minimise R_cand over the first state and the period: single shooting, in least squares.

    Args:
        mechanism: the mechanism.
        guess: a cycle of its full state, such as a lifted support.
        speed: the mean speed wanted, in length per time.
        mode: the linear mode, from 1, whose modal gauge fixes the phase.

    Returns:
        The `SupportCarrier`. A minimum need not be a zero: read its `norm`, and certify its
        `cycle`.
    """
    return _rows(mechanism, guess, speed, mode, solve=True)
