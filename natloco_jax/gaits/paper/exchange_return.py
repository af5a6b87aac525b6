"""The paper's exchange return: the first return to a section, and R_ex = 0 solved on it.

The returns of all speeds are lanes of one integration, each over an estimate of its own return
time. A last linear step lands on the section, and the next pass takes the time so found.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.kernels import as_one_loop, in_blocks, kernel
from ...orbits.integration import Block, Lanes, across, integrate_blocks, sampled_flow
from ...tables import Columns
from .two_segment_chart import TwoSegmentChart

TOLERANCE = 1e-10
"""tau_ex: the residual gate, on the scaled norm of R_ex."""

_INTEGRATION = 2e-15
_ROUGH, _ROUGH_SAMPLES = 1e-10, 8  # for the Jacobian, and the steps that come near
_NUDGE = 1e-7
_NEAR = 1e-3  # After a step this short, its Jacobian serves for the rest.
_ROUND_OFF = 1e-14
_LANDING = 1e-8  # The linear step errs by the square of this angle.
_MAX_PASSES = 8
_MARGIN = 1e-3
_WIDTH, _BLOCK = 128, 32


class ExchangeReturn(NamedTuple):
    """Solved returns, one in each row.

    Attributes:
        section: Y_0 = (0, zeta_0, u_0, Q_0).
        period: the return time, tau, in the user's unit.
        residual: R_ex = (I_POE, C_u, C_Q, S), unscaled.
        scaled_residual: the norm of W R_ex.
        domain_gate, section_gate, residual_gate: the paper's three acceptance conditions.
        path: Y at uniform oriented times over the return.
    """

    section: np.ndarray
    period: np.ndarray
    residual: np.ndarray
    scaled_residual: np.ndarray
    domain_gate: np.ndarray
    section_gate: np.ndarray
    residual_gate: np.ndarray
    path: np.ndarray

    @property
    def accepted(self) -> Any:
        """Whether all three gates pass."""
        return self.domain_gate & self.section_gate & self.residual_gate


def _oriented_flow(chart: TwoSegmentChart, y: Array, h: Array, sign: Array) -> Array:
    """The derivative of (Y, I_POE, I_u) by oriented time, which contracts at either sign."""
    physical = jnp.stack([y[0], sign * y[1], sign * y[2], sign * y[3]])
    f_sigma, f_nu, f_qy, power = chart.rows(physical, h)
    return jnp.stack([y[1], f_sigma, f_nu, f_qy, sign * power, y[2]])


@functools.partial(kernel, static=("samples",))
def _returns(
    chart: TwoSegmentChart,
    samples: int,
    used: Any,
    tolerance: Any,
    blocks: Any,
    section: Float[Array, "blocks lanes 4"],
    unit: Float[Array, "blocks lanes 4"],
    speed: Float[Array, "blocks lanes"],
    time: Float[Array, "blocks lanes"],
) -> dict[str, Array]:
    """The return from each `section` point that comes near `time`, through `used` of `samples`."""

    def one(section: Block, unit: Block, speed: Lanes, time: Lanes) -> dict[str, Array]:
        h, sign = chart.length / (chart.time * jnp.abs(speed)), jnp.sign(speed)
        field = functools.partial(_oriented_flow, chart)
        inertia = chart.coefficients(0.0).effective_inertia
        start = jnp.pad(section, ((0, 2), (0, 0)))
        unit = jnp.vstack([unit, 1 + inertia * unit[1] ** 2, 1 + time])
        # Powers of two, so that scaling rounds nothing.
        unit = jnp.ldexp(1.0, jnp.frexp(unit)[1] - 1)

        def rate(_: Any, scaled: Block) -> Block:
            return across(field, scaled * unit, h, sign) * (time / unit)

        def integrate(scaled: Block) -> Any:
            return sampled_flow(rate, scaled, tolerance, samples, used)

        path, reached, _ = as_one_loop(integrate, start / unit)
        past = path[used - 1] * unit
        late = past[0] / past[1]
        end = past - late * across(field, past, h, sign)
        jump = inertia * (end[1] ** 2 - start[1] ** 2) / 2
        rows = [end[4], end[2] - start[2], end[3] - start[3], end[5] / (time - late) - 1]
        sizes = [jnp.maximum(jnp.abs(end[4]), jnp.abs(jump)), start[2], start[3], 0 * time]
        path = jnp.concatenate([section[None], (path * unit)[:-1, :4]])

        def margins(y: Array, h: Array, sign: Array) -> Array:
            c = chart.coefficients(y[0])
            regular = chart.denominator([y[0], sign * y[1], sign * y[2], sign * y[3]], h)  # type: ignore[arg-type]
            least = jnp.minimum(y[2], regular) - _MARGIN
            return jnp.minimum(least, jnp.minimum(c.determinant, c.effective_inertia))

        lanes = jnp.broadcast_arrays(h, sign, path[:, 0])[:2]
        return {
            "residual": jnp.stack(rows).T,
            "weights": jnp.maximum(1.0, jnp.abs(jnp.stack(sizes))).T,
            "time": time - late,
            "overshoot": past[0],
            "margin": across(margins, path.swapaxes(0, 1), *lanes).min(axis=0),
            "path": jnp.moveaxis(path, -1, 0),
            "reached": reached,
        }

    return in_blocks(one, blocks, section.mT, unit.mT, speed, time)


class _Solve:
    """Gauss-Newton steps in (log zeta_0, log u_0, Q_0) and the return time, for many speeds."""

    def __init__(self, chart: TwoSegmentChart, samples: int, *lanes: np.ndarray) -> None:
        self.chart, self.samples = chart, samples
        self.speeds, seeds, self.sizes, self.time = lanes
        self.unknowns = np.column_stack([np.log(seeds[:, 1:3]), seeds[:, 3]])
        self.inverse, self.delay = np.zeros((len(seeds), 3, 4)), np.zeros((len(seeds), 3))

    def returns(self, lanes: np.ndarray, nudges: Any = 0.0, rough: bool = False) -> Columns:
        """One pass over `lanes`."""
        x = self.unknowns[lanes] + nudges
        section = np.column_stack([np.zeros(len(x)), np.exp(x[:, :2]), x[:, 2]])
        used, tolerance = (_ROUGH_SAMPLES, _ROUGH) if rough else (self.samples, _INTEGRATION)
        run = functools.partial(
            _returns, self.chart, self.samples, np.int64(used), np.float64(tolerance)
        )
        own = section, 1 + self.sizes[lanes], self.speeds[lanes], self.time[lanes]
        return integrate_blocks(run, _WIDTH, *own, block=_BLOCK) | {"section": section}

    def linearise(self, lanes: np.ndarray) -> Columns:
        """A rough pass, with its Jacobian. Nudged copies share a lane's steps and errors."""
        steps = _NUDGE * np.ones((len(lanes), 3))
        steps[:, 2] *= 1 + self.sizes[lanes, 3]
        nudges = np.eye(4, 3, -1) * steps[:, None]
        found = self.returns(lanes.repeat(4), nudges.reshape(-1, 3), rough=True)
        values = np.column_stack([found["residual"], found["time"]]).reshape(-1, 4, 5)
        slopes = np.nan_to_num(
            (values[:, 1:] - values[:, :1]) / steps[..., None], posinf=0, neginf=0
        )
        weights = np.nan_to_num(found["weights"][::4, None], nan=1.0)
        self.inverse[lanes] = np.linalg.pinv((slopes[..., :4] / weights).mT) / weights
        self.delay[lanes] = slopes[..., 4]
        return {name: found[name][::4] for name in ("residual", "time")}

    def step(self, lanes: np.ndarray, residual: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Move `lanes` on from what a pass found. Returns the relative size of each move."""
        change = np.einsum("lij,lj->li", self.inverse[lanes], residual)
        before = self.time[lanes]
        self.unknowns[lanes] -= change
        self.time[lanes] = time - (self.delay[lanes] * change).sum(axis=1)
        change[:, 2] /= 1 + self.sizes[lanes, 3]
        return np.maximum(np.abs(change).max(axis=1), np.abs(self.time[lanes] / before - 1))


def solve_returns(
    chart: TwoSegmentChart,
    speeds: np.ndarray,
    seeds: np.ndarray,
    sizes: np.ndarray,
    periods: np.ndarray,
    samples: int,
) -> ExchangeReturn:
    """Solve R_ex = 0 at each of `speeds`, of which neighbours should be alike.

    `seeds` are estimates of the section points, `sizes` of the largest |Y|, and `periods` of the
    return times.
    """
    solve, count = _Solve(chart, samples, speeds, seeds, sizes, periods / chart.time), len(speeds)
    with np.errstate(all="ignore"):
        lanes = np.arange(count)
        for _ in range(_MAX_PASSES):
            if len(lanes):
                lanes = lanes[solve.step(lanes, **solve.linearise(lanes)) > _NEAR]

        # Each lane keeps its best pass, so every gate is that of the point which is reported.
        lanes, norms, best = np.arange(count), np.full(count, np.inf), Columns()
        for _ in range(_MAX_PASSES):
            if not len(lanes):
                break
            found = solve.returns(lanes)
            norm = np.linalg.norm(found["residual"] / found["weights"], axis=1)
            better, gaining = norm < norms[lanes], (norm > _ROUND_OFF) & (norm < norms[lanes] / 2)
            for name, column in found.items():
                best.setdefault(name, column.copy())[lanes[better]] = column[better]
            norms[lanes[better]] = norm[better]
            lanes = lanes[gaining]
            solve.step(lanes, found["residual"][gaining], found["time"][gaining])

    # It is the first return if the angle changes its sign just once on the way.
    angle = best["path"][:, 1:, 0]
    first = (angle[:, 0] > 0) & (np.count_nonzero(np.diff(angle > 0), axis=1) == 1)
    return ExchangeReturn(
        best["section"],
        best["time"] * chart.time,
        best["residual"],
        np.where(np.isfinite(norms), norms, np.nan),
        best["margin"] > 0,
        first & (np.abs(best["overshoot"]) < _LANDING),
        norms <= TOLERANCE,
        best["path"],
    )
