"""The paper's exchange return: one event-ended return, and R_ex = 0 solved on its section."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._runtime.kernels import kernel
from .two_segment_chart import TwoSegmentChart

TOLERANCE = 1e-10
"""tau_ex: the residual gate, on the scaled norm of R_ex."""

_INTEGRATION = 2e-15
_MAX_STEPS = 20_000
_MARGIN = 1e-3


class ExchangeReturn(NamedTuple):
    """One solved return.

    Attributes:
        section: Y_0 = (0, zeta_0, u_0, Q_0).
        period: the return time, tau, in the user's unit.
        residual: R_ex = (I_POE, C_u, C_Q, S), unscaled.
        scaled_residual: the norm of W R_ex.
        domain_gate, section_gate, residual_gate: the paper's three acceptance conditions.
        path: Y at uniform oriented times over the return.
    """

    section: Float[Array, " 4"]
    period: Array
    residual: Float[Array, " 4"]
    scaled_residual: Array
    domain_gate: Array
    section_gate: Array
    residual_gate: Array
    path: Float[Array, "samples 4"]

    @property
    def accepted(self) -> Any:
        """Whether all three gates pass."""
        return self.domain_gate & self.section_gate & self.residual_gate


class _Slice(NamedTuple):
    """A chart at one signed speed, with an estimate of the period to bound the steps by."""

    chart: TwoSegmentChart
    speed: Array
    period: Array

    @property
    def h(self) -> Array:
        return self.chart.length / (self.chart.time * jnp.abs(self.speed))

    def physical(self, oriented: Array) -> Array:
        """(delta, sigma, nu, q_y)."""
        return oriented[:4] * jnp.append(1.0, jnp.full(3, jnp.sign(self.speed)))


def _oriented_flow(_: Any, y: Array, at: _Slice) -> Array:
    """The derivative of (Y, I_POE, I_u) by oriented time, which contracts at either sign."""
    f_sigma, f_nu, f_qy, power = at.chart.rows(at.physical(y), at.h)
    return jnp.stack([y[1], f_sigma, f_nu, f_qy, jnp.sign(at.speed) * power, y[2]])


def _integrate(at: _Slice, start: Array, end: Any, **options: Any) -> Any:
    import diffrax

    # Only the ends of steps are tested for the event, so no step may span two crossings.
    controller = diffrax.PIDController(rtol=_INTEGRATION, atol=_INTEGRATION, dtmax=at.period / 16)
    if "saveat" in options:
        controller = diffrax.ClipStepSizeController(controller, step_ts=options["saveat"].subs.ts)
    return diffrax.diffeqsolve(
        diffrax.ODETerm(_oriented_flow),
        diffrax.Dopri8(),
        0.0,
        end,
        jax.lax.stop_gradient(at.period) / 256,
        start,
        at,
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),
        max_steps=_MAX_STEPS,
        throw=False,
        **options,
    )


def _section_point(unknowns: Array) -> Array:
    """Y_0(a, b, Q_0), and the two empty accumulators."""
    a, b, q = unknowns
    return jnp.array([0.0, jnp.exp(a), jnp.exp(b), q, 0.0, 0.0])


def _first_return(at: _Slice, start: Array) -> tuple[Array, Array, Array]:
    """The state and the time at the next rising crossing of delta = 0, and whether it came.

    The event ends the integration on the step that crosses. Dense output is of too low an order to
    land on the section, so a last real step is taken with delta as the independent variable.
    """
    import diffrax

    def crossing(t: Array, y: Array, args: Any, **_: Any) -> Array:
        return jnp.where(t > 0, y[0], 1.0)  # Armed, so that it cannot fire at the start.

    solution = _integrate(at, start, 4 * at.period, event=diffrax.Event(crossing, direction=True))
    past = jnp.append(solution.ys[-1], solution.ts[-1])

    def by_angle(_: Any, y: Array, args: Any) -> Array:
        return -past[0] / y[1] * jnp.append(_oriented_flow(None, y[:6], at), 1.0)

    solver, term = diffrax.Dopri8(scan_kind="lax"), diffrax.ODETerm(by_angle)
    landed = solver.step(term, 0.0, 1.0, past, None, (jnp.array(True), 0 * past), False)[0]
    return landed[:6], landed[6], solution.result == diffrax.RESULTS.event_occurred


def _rows(unknowns: Array, at: _Slice) -> tuple[Array, tuple[Array, Array, Array]]:
    """W R_ex, with R_ex, the return time and the section gate."""
    start = _section_point(unknowns)
    end, time, returned = _first_return(at, start)
    residual = jnp.stack([end[4], end[2] - start[2], end[3] - start[3], end[5] / time - 1])
    jump = at.chart.coefficients(0.0).effective_inertia * (end[1] ** 2 - start[1] ** 2) / 2
    sizes = jnp.stack([jnp.maximum(jnp.abs(end[4]), jnp.abs(jump)), start[2], start[3], 1.0])
    gate = returned & (end[1] > 0) & (jnp.abs(end[0]) < 1e-10)
    weights = jax.lax.stop_gradient(jnp.maximum(1.0, jnp.abs(sizes)))
    return jnp.where(returned, residual / weights, jnp.nan), (residual, time, gate)


@jax.custom_jvp
def _scaled_rows(unknowns: Array, at: _Slice) -> Array:
    """W R_ex, differentiable by the unknowns alone."""
    return _rows(unknowns, at)[0]


@_scaled_rows.defjvp
def _scaled_rows_jvp(primals: tuple[Array, _Slice], tangents: Any) -> tuple[Array, Array]:
    """The value and the Jacobian from one integration.

    optimistix linearises, which would integrate again for the tangents. That copy may round
    differently, choose other steps, and so stop at another point past the section than the one
    from which the landing step is linearised.
    """
    unknowns, at = primals
    jacobian, value = jax.jacfwd(lambda x: (_rows(x, at)[0],) * 2, has_aux=True)(unknowns)
    return value, jacobian @ tangents[0]


def _solve(
    chart: TwoSegmentChart, speed: Array, seed: Array, period: Array, samples: int
) -> ExchangeReturn:
    import optimistix as optx

    period = period / chart.time
    at = _Slice(chart, speed, period)
    guess = jnp.stack([jnp.log(seed[1]), jnp.log(seed[2]), seed[3]])
    solver: optx.GaussNewton = optx.GaussNewton(rtol=1e-10, atol=1e-10)
    unknowns = optx.least_squares(_scaled_rows, solver, guess, at, max_steps=12, throw=False).value
    # The solver's success says nothing of the residual, so every gate is evaluated afresh.
    scaled, (residual, time, section_gate) = _rows(unknowns, at)
    start = _section_point(unknowns)
    span = jnp.where(section_gate, time, period)
    times = jnp.arange(samples) / samples * span
    path = _integrate(at, start, span, saveat=diffrax.SaveAt(ts=times)).ys[:, :4]

    def margin(oriented: Array) -> Array:
        c = chart.coefficients(oriented[0])
        regular = chart.denominator(at.physical(oriented), at.h)
        return jnp.stack([c.determinant, c.effective_inertia, oriented[2], regular])

    domain_gate = jnp.all(jax.vmap(margin)(path) > jnp.array([0.0, 0.0, _MARGIN, _MARGIN]))
    norm = jnp.linalg.norm(scaled)
    return ExchangeReturn(
        start[:4],
        time * chart.time,
        residual,
        norm,
        domain_gate,
        section_gate,
        norm <= TOLERANCE,
        path,
    )


@functools.partial(kernel, static=("samples",))
def solve_returns(
    chart: TwoSegmentChart, speeds: Array, seeds: Array, periods: Array, samples: int
) -> ExchangeReturn:
    """Solve R_ex = 0 at each speed, from a section point and a period that are only estimates."""
    return jax.vmap(functools.partial(_solve, chart, samples=samples))(speeds, seeds, periods)
