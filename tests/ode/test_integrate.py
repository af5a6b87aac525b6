"""The one call of diffrax, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from natloco_jax._runtime.kernels import as_one_loop, kernel
from natloco_jax.ode.integrate import Accuracy, first_crossing
from natloco_jax.orbits.integration import flow, sampled_flow, worst_error

MASSES = np.array([1e-9, 1e-6, 1e-3, 1.0])
START = np.array([[1.0, 0.5, -0.3, 0.2], [0.0, 1.0, 0.0, 2.0]])


def damped(mass, drag=1.0):
    """A forced pendulum whose drag depends on its angle."""

    def field(s, y):
        force = jnp.sin(6 * s) - 4 * jnp.sin(y[0]) - drag * (2 + jnp.cos(y[0])) * y[1]
        return jnp.stack([y[1], force / mass])

    return field


def radau(mass, start, drag=1.0, times=(1.0,)):
    def field(s, y):
        return y[1], (np.sin(6 * s) - 4 * np.sin(y[0]) - drag * (2 + np.cos(y[0])) * y[1]) / mass

    return solve_ivp(field, (0, 1), start, "Radau", times, rtol=1e-11, atol=1e-12).y


def test_a_stiff_batch_in_a_native_loop_matches_radau():
    def sampled(start):
        return sampled_flow(damped(MASSES), start, 1e-11, 2, stiff=True)

    path, reached, steps = kernel(lambda start: as_one_loop(sampled, start))(START)
    assert reached and steps < 3000  # An explicit solver would need a billion.
    for i, mass in enumerate(MASSES):
        expected = radau(mass, START[:, i], times=(0.5, 1.0))
        np.testing.assert_allclose(path[..., i].T, expected, atol=1e-9, rtol=0)


def test_a_stiff_derivative_matches_finite_differences_and_calls_no_host():
    def end(x):
        return flow(damped(1e-6, x[2]), x[:2], 1e-11, stiff=True)[0]

    def reference(x):
        return radau(1e-6, x[:2], x[2])[:, 0]

    x = np.array([0.5, 1.0, 1.3])
    lowered = jax.jit(jax.jacfwd(end)).lower(x)
    assert "callback" not in lowered.as_text()
    expected = [(reference(x + d) - reference(x - d)) / 2e-4 for d in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(lowered.compile()(x).T, expected, atol=1e-7, rtol=0)


def test_a_crossing_and_its_derivative_match_the_closed_form():
    """x = a cos(t) falls to 0.5, unless it starts below."""

    def crossing(a):
        accuracy = Accuracy(1e-14, 0.0, worst_error, 0.1, 1e-12, 1000)
        start, guard = jnp.stack([a, 0.0]), lambda t, y: y[0] - 0.5
        stop = first_crossing(
            lambda t, y: y[::-1] * np.array([1, -1]), start, (0, 9), accuracy, guard
        )
        return stop.time, (stop.time, stop.crossed)

    a = np.array([0.4, 1.0, 2.0])
    lowered = jax.jit(jax.vmap(jax.jacfwd(crossing, has_aux=True))).lower(a)
    assert "callback" not in lowered.as_text()
    slope, (time, crossed) = lowered.compile()(a)
    assert np.array(crossed).tolist() == [[False, True, True]] and time[0] == 9
    np.testing.assert_allclose(time[1:], np.arccos(0.5 / a[1:]), atol=1e-13)
    np.testing.assert_allclose(slope[1:], 0.5 / a[1:] / np.sqrt(a[1:] ** 2 - 0.25), atol=1e-12)
