"""The rimless wheel on a slope, whose gait, multiplier and step time have closed forms."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

from natloco_jax import InputError
from natloco_jax.orbits.branches import Run, trace_runs
from natloco_jax.orbits.hybrid import EventShooting, HybridProblem, Phase, chebyshev_flow, finish
from natloco_jax.orbits.implicit import at_root
from natloco_jax.orbits.piecewise import PiecewiseCycle
from natloco_jax.orbits.refinement import held_at, refine
from natloco_jax.orbits.spectral import Grid

HALF = np.pi / 8  # of the angle between two spokes


class Wheel(HybridProblem):
    """The state is the angle of the stance spoke from the vertical, and its rate."""

    representation: EventShooting
    slope: Any = None
    unknowns = ("slope",)
    dimension = 2

    def phase(self, scalars):
        def land(x):
            return jnp.stack([x[0] - 2 * HALF, x[1] * np.cos(2 * HALF)])

        def fall(x):
            return jnp.stack([x[1], jnp.sin(x[0])])

        return Phase(fall, lambda x: scalars[0] + HALF - x[0], land, 20.0)

    def field(self, scalars, state, phase):
        return finish(self.phase(scalars), state, 1e-13)[1]

    @jax.jit
    def passages(self, point):
        phase, start = self.phase(point[2:]), point[:2]
        duration = finish(phase, start, 1e-13)[0]
        samples = chebyshev_flow(phase.field, start, duration, 24, 1e-13)
        return {"duration": duration[None], "samples": samples[None]}

    def rows(self, nodes, scalars):
        return jnp.zeros(0) if self.slope is None else scalars - self.slope


def rate_after_landing(slope):
    return np.sqrt(4 * np.sin(HALF) * np.sin(slope)) / np.tan(2 * HALF)


def test_the_core_follows_solves_and_differentiates_a_rimless_wheel():
    wheel = Wheel(EventShooting(Grid(1)))
    guesses = [-0.2, 0.8, 0.2], [-0.2, 0.01, 0.2]  # The second rolls back, and never lands.
    runs = [Run(wheel, np.array(x), wheel.axis("slope"), {}, "slope", (0, 0.35)) for x in guesses]
    branch, fallen = trace_runs(runs)
    assert (branch.stop.word, fallen.stop.word) == ("range", "no-start")
    _, rates, slopes = branch.curve.points.T
    np.testing.assert_allclose(rates, rate_after_landing(slopes), rtol=1e-9)

    (gait,) = refine([held_at(branch.orbits_at(-1, 0.3)[0], -1, 0.3)])
    rate, found = rate_after_landing(0.3), wheel.passages(gait.point)
    cycle = PiecewiseCycle.of(found["samples"], found["duration"])

    def speed(angle):
        return np.sqrt(rate**2 + 2 * np.cos(0.3 - HALF) - 2 * np.cos(angle))

    period = quad(lambda angle: 1 / speed(angle), 0.3 - HALF, 0.3 + HALF)[0]
    assert cycle.period == pytest.approx(period, rel=1e-11)
    times = period * np.array([0.37, 1 - 1e-10, 1 + 1e-10])
    angles, rates = cycle.at(times).T
    np.testing.assert_allclose(angles[1:], [0.3 + HALF, 0.3 - HALF], atol=1e-9)
    np.testing.assert_allclose([rates, cycle.at(times, 1)[:, 0]], [speed(angles)] * 2, atol=1e-9)

    @jax.jit
    def derivatives(point):
        def root(slope):
            return at_root(Wheel(wheel.representation, slope), point)[1]

        return wheel.linearisation(point).slopes[..., 0], jax.jacfwd(root)(0.3)

    monodromy, gradient = derivatives(gait.point)
    multipliers = np.sort(np.linalg.eigvals(monodromy))
    np.testing.assert_allclose(multipliers, [0, np.cos(2 * HALF) ** 2], atol=1e-11)
    assert gradient == pytest.approx(rate / np.tan(0.3) / 2, rel=1e-10)


def test_a_cycle_of_two_phases_jumps_and_repeats():
    """It rises as t^2 for one unit of time, jumps to 5, and falls as -t for two."""
    states = np.array([[0, 0.25, 1, 5, 4, 3]]).T
    cycle = PiecewiseCycle(states, 3.0, durations=[1.0, 2.0]).resample(14)
    assert cycle.times[[0, 6, 7, 13]] == pytest.approx([0, 1, 1, 3])
    times = np.array([0.3, 1.0, 2.5, 3.3])
    assert cycle.at(times)[:, 0] == pytest.approx([0.09, 5, 3.5, 0.09])
    assert jax.jit(lambda t: cycle.at(t, 1))(times)[:, 0] == pytest.approx([0.6, -1, -1, 0.6])
    with pytest.raises(InputError, match="equally many"):
        PiecewiseCycle(states[1:], 3.0, durations=[1.0, 2.0])
