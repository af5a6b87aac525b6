"""The host's and the differentiable multipliers of a cycle whose multipliers have a closed form."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from natloco_jax._runtime.derivatives import transformable
from natloco_jax.orbits.dynamics import Dynamics
from natloco_jax.orbits.floquet.analysis import differentiable_multipliers, floquet
from natloco_jax.orbits.spectral import DENSE, Grid

GRID = Grid(32)


class Circle(Dynamics):
    """r' = r (a - r^2) and u' = -b r^2 u, beside a slip w that is made to decay.

    In a period of 1, the circle r^2 = a has the multipliers exp(-2 a) and exp(-a b).
    """

    stiff: bool = eqx.field(static=True, default=False)
    stabilised: bool = eqx.field(static=True, default=True)
    dimension = 4

    def field(self, scalars, state, phase):
        (a, b), (x, y, u, w) = scalars, state
        square, spin = x**2 + y**2, 2 * np.pi
        turning = (a - square) * x - spin * y + w, (a - square) * y + spin * x
        return jnp.stack([*turning, -b * square * u, -3.0 * self.stabilised * w])

    def invariants(self, scalars, state, phase):
        return state[3:]


def circle(a):
    angles = 2 * np.pi * GRID.phases
    return a**0.5 * np.stack([np.cos(angles), np.sin(angles), 0 * angles, 0 * angles], axis=1)


def forward_logarithms(dynamics, scalars):
    return differentiable_multipliers(dynamics, GRID, circle(scalars[0]), scalars).real


def logarithms(dynamics, scalars):
    return transformable(forward_logarithms, dynamics, scalars)


def test_the_decay_of_a_slip_is_in_no_multiplier():
    scalars = np.array([[0.5, 8.0], [0.5, 90.0], [0.5, -90.0]])
    found = floquet(Circle(), GRID, np.stack([circle(0.5)] * 3), scalars, np.ones(3), width=4)
    np.testing.assert_allclose(found.logarithms, [[-1, -4], [-1, -45], [45, -1]], atol=1e-6)
    traced = jax.jit(logarithms)
    np.testing.assert_allclose(traced(Circle(), scalars[0]), [-1, -4], atol=1e-8)
    assert traced(Circle(), scalars[1]).tolist() == [pytest.approx(-1), -np.inf]


@pytest.mark.parametrize("b", [8.0, -8.0])
def test_a_dense_cycle_is_integrated_beside_its_disturbances(b):
    def dense(scalars):
        states = GRID.resample(circle(scalars[0]), DENSE)
        return differentiable_multipliers(Circle(), Grid(DENSE), states, scalars).real

    scalars, order = np.array([0.5, b]), int(np.sign(b))
    found = jax.jit(lambda x: jax.jvp(dense, (x,), (jnp.ones(2),)))(scalars)
    expected = np.array([[-1, -b / 2], [-2, -b - 0.5]])[:, ::order]
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_lone_multiplier_out_of_range_has_its_value_and_its_slope():
    both = jax.jit(jax.value_and_grad(lambda x: logarithms(Circle(stabilised=False), x)[0]))
    value, slope = both(np.array([0.5, -90.0]))
    np.testing.assert_allclose([value, *slope], [45, 90, -0.5], rtol=1e-8)


def test_reverse_derivatives_of_second_order():
    hessian = jax.jit(jax.jacrev(jax.grad(lambda x: logarithms(Circle(), x)[1])))
    np.testing.assert_allclose(hessian(np.array([0.5, 8.0])), [[0, -1], [-1, 0]], atol=1e-7)


def test_the_implicit_solver_gives_the_slope_through_the_cycle():
    slope = jax.jit(jax.grad(lambda x: logarithms(Circle(stiff=True), x)[0]))
    np.testing.assert_allclose(slope(np.array([0.5, 1e6])), [-2, 0], atol=1e-7)
