"""The paper's closed-form 2SEG rows, in its oriented finite-speed variables."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._runtime.arrays import namespace
from ..._runtime.trigonometry import sincos
from ...errors import InputError
from ...mechanics.describe.chain import Chain
from ...mechanics.fields import opened_field, poe_power
from ...mechanics.mechanism import Mechanism
from ...mechanics.state import sized

_STATE = ("delta", "sigma", "nu", "q_y")


class Coefficients(NamedTuple):
    """The storage and yaw-coupling block at one joint angle, in the paper's symbols."""

    b11: Any
    b12: Any
    rho: Any
    determinant: Any
    effective_inertia: Any
    effective_inertia_slope: Any
    coupling: Any
    g_y: Any


class TwoSegmentChart(eqx.Module):
    """A one-joint chain with the joint at the carrier's centre of mass, in the paper's ratios.

    Mass is in units of the total, length in units of `length`, l = l_1 + l_2, and energy in units
    of the spring's k2, which sets the unit `time`. For the built-in 2SEG all three are 1.

    Build it with `of`.

    Args:
        alpha, beta: the distance from each body's start to its centre of mass, over l.
        mu: the second body's share of the mass.
        j1, j2: each body's inertia about its centre of mass, over the total mass times l^2.
        k2, k4: the spring's coefficients, over its k2.
        length, time: the two units, in those of the chain.
    """

    alpha: Any
    beta: Any
    mu: Any
    j1: Any
    j2: Any
    k2: Any
    k4: Any
    length: Any
    time: Any

    @classmethod
    def of(cls, chain: Chain) -> "TwoSegmentChart":
        """Express a chain in the paper's ratios.

        Args:
            chain: a chain with one joint. The closed forms hold if its first `com` is its `length`.

        Returns:
            The chart.
        """
        mass, length = chain.mass.sum(), abs(chain.com).sum()
        unit = mass * length**2
        (alpha, beta), (j1, j2), k2 = chain.com / length, chain.inertia / unit, chain.k2[0]
        mu, time = chain.mass[1] / mass, (unit / k2) ** 0.5
        return cls(alpha, beta, mu, j1, j2, 1.0, chain.k4[0] / k2, length, time)

    def coefficients(self, delta: Any) -> Coefficients:
        """B_11, B_12, rho, Delta, M_eff, M_eff', r and G_y.

        Args:
            delta: the joint angle, in radians.

        Returns:
            Those dimensionless coefficients, as a named tuple.
        """
        alpha, beta, mu, j1, j2 = self.alpha, self.beta, self.mu, self.j1, self.j2
        sine, cosine = sincos(jnp.asarray(delta, float))
        b22 = j2 + mu * beta**2
        b11 = j1 + b22 + alpha**2 + 2 * mu * alpha * beta * cosine
        b12 = b22 + mu * alpha * beta * cosine
        rho, rho_slope = mu * beta * sine, mu * beta * cosine
        determinant = b11 - rho**2
        determinant_slope = -2 * rho * (alpha + rho_slope)
        numerator = b12**2 + rho**2 * (b11 - 2 * b12)
        numerator_slope = 2 * rho * (rho_slope * (b11 - 2 * b12) - alpha * b12)
        a_y = alpha * j2 + alpha * beta**2 * mu * (1 - mu) - mu * beta * j1 * cosine
        inertia, g_y = b22 - numerator / determinant, alpha + rho_slope
        slope = (numerator * determinant_slope - numerator_slope * determinant) / determinant**2
        return Coefficients(b11, b12, rho, determinant, inertia, slope, a_y / determinant, g_y)

    def rows(self, state: Float[Array, " 4"], h: Any) -> tuple[Array, Array, Array, Array]:
        """Evaluate the equations of motion in the chart's dimensionless variables.

        Args:
            state: (delta, sigma, nu, q_y), with nu = v / mean speed and q_y = v omega.
            h: 1 / |mean speed|.

        Returns:
            (F_sigma, F_nu, F_qy, P_POE): the rates of the last three states, and the POE power.
        """
        delta, sigma, nu, q_y = sized(state, "state", _STATE)
        c, omega = self.coefficients(delta), h * q_y / nu
        reach = c.g_y - self.alpha
        source = c.coupling * (q_y - c.rho * (sigma + omega) ** 2)
        f_sigma = (source - self.k2 * delta - self.k4 * delta**3) / c.effective_inertia

        decay = c.g_y / c.determinant * (nu - 2 * h * c.rho * sigma)
        drive = nu * (c.rho * c.g_y * sigma**2 - (c.b12 - c.rho**2) * f_sigma) / c.determinant
        geometric = (c.b11 * reach + self.alpha * c.rho**2) * (2 * omega * sigma + sigma**2)
        surge = c.rho * (c.b11 - c.b12) * f_sigma + geometric + c.b11 * c.g_y * omega**2
        f_qy = (drive + h**2 * q_y / nu * surge / c.determinant - decay * q_y) / h

        pushed = c.rho * (f_sigma + h * f_qy / nu) + reach * sigma * (sigma + 2 * omega)
        f_nu = h * (pushed + c.g_y * omega**2) / self.denominator(state, h)
        power = sigma * (source + c.effective_inertia_slope * sigma**2 / 2)
        return f_sigma, f_nu, f_qy, power

    def denominator(self, state: Float[Array, " 4"], h: Any) -> Array:
        """Evaluate the divisor of F_nu. The chart ends where it vanishes.

        Args:
            state, h: as for `rows`.

        Returns:
            1 + h^2 rho q_y / nu^2.
        """
        return 1 + h**2 * self.coefficients(state[0]).rho * state[3] / state[2] ** 2

    def to_chart(self, state: Any, mean_speed: Any) -> Any:
        """Change to the oriented variables, which are the same for both directions of travel.

        Args:
            state: z = (delta, v, omega, sigma) along the last axis, in the chain's units.
            mean_speed: in the same units, and not zero.

        Returns:
            The dimensionless Y = (delta, zeta, u, Q), along the last axis.
        """
        delta, v, omega, sigma = namespace(state).moveaxis(state, -1, 0)
        sign = mean_speed / abs(mean_speed)
        zeta, q = sign * sigma * self.time, sign * v * omega * self.time**2 / self.length
        return namespace(state, mean_speed, self).stack([delta, zeta, v / mean_speed, q], axis=-1)

    def from_chart(self, oriented: Any, mean_speed: Any) -> Any:
        """The inverse of `to_chart`.

        Args:
            oriented: Y = (delta, zeta, u, Q), along the last axis.
            mean_speed: in the chain's units, and not zero.

        Returns:
            z = (delta, v, omega, sigma) along the last axis, in the chain's units.
        """
        delta, zeta, u, q = namespace(oriented).moveaxis(oriented, -1, 0)
        omega = q * self.length / (self.time**2 * u * abs(mean_speed))
        entries = [delta, u * mean_speed, omega, mean_speed / abs(mean_speed) * zeta / self.time]
        return namespace(oriented, mean_speed, self).stack(entries, axis=-1)


class _OffCentreChart(TwoSegmentChart):
    """The same variables for a joint elsewhere on the carrier, with rows from the general field."""

    chain: Chain

    def rows(self, state: Float[Array, " 4"], h: Any) -> tuple[Array, Array, Array, Array]:
        state, speed = sized(state, "state", _STATE), self.length / (self.time * h)
        z = self.from_chart(state, speed)
        _, rates = jax.jvp(lambda z: self.to_chart(z, speed), (z,), (opened_field(self.chain, z),))
        power = poe_power(self.chain, z) / self.chain.k2[0]
        return rates[1] * self.time, rates[2] * self.time, rates[3] * self.time, power * self.time


def check_chain(mechanism: Mechanism) -> Chain:
    """Refuse a mechanism that the chart does not describe."""
    if not isinstance(mechanism, Chain) or mechanism.joints != 1:
        raise InputError(
            "the method exchange-return is for a chain with one joint only: use the method auto"
        )
    return mechanism


def chart_for(mechanism: Mechanism) -> TwoSegmentChart:
    """The chart of any concrete one-joint chain."""
    chart = TwoSegmentChart.of(chain := check_chain(mechanism))
    if chain.com[0] == chain.length[0]:
        return chart
    return _OffCentreChart(**dataclasses.asdict(chart), chain=chain)
