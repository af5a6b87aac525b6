import jax
import numpy as np
import pytest

import natloco_jax as nl

SPEED = 10.43581096
OUTPUTS = ("period", "torque", "phase", "work", "cost_of_transport", "stride", "joint_ptp")


def test_the_least_torque_and_its_derivatives_match_fresh_ramps(least):
    def outputs(k4, speed):
        solved = nl.solve_driven(
            least.mechanism.with_parameters({"body2.k4": k4}), speed, near=least
        )
        return [getattr(solved, name) for name in OUTPUTS]

    def fresh(k4):
        (gait,) = nl.drive(least.mechanism.with_parameters({"body2.k4": k4}), 8.0, damping=1e-3)
        return np.array([getattr(gait, name) for name in OUTPUTS])

    slopes = jax.jit(lambda speed: jax.jvp(lambda k4: outputs(k4, speed), (6.0,), (1.0,)))
    values, derivatives = slopes(8.0)
    np.testing.assert_allclose(values, fresh(6.0), rtol=1e-7)
    differences = (fresh(6.01) - fresh(5.99)) / 0.02
    np.testing.assert_allclose(derivatives, differences, rtol=1e-4, atol=1e-6)
    # No driven gait goes backward at this speed.
    values, derivatives = slopes(-10.0)
    assert np.isnan(values).all()
    assert not np.any(derivatives)


def test_optimize_lowers_the_cost_of_transport(thesis):
    def cost(mechanism, natural):
        return nl.solve_driven(mechanism, SPEED, near=thesis[0]).cost_of_transport

    best = nl.optimize(cost, nl.two_segment(), thesis[0].parent, {"body2.k4": (3.0, 20.0)})
    fresh = nl.drive(best.mechanism, SPEED, damping=1e-3, torque=thesis[0].torque)[0]
    assert best.history["objective"][0] == pytest.approx(thesis[0].cost_of_transport, rel=1e-9)
    assert fresh.certified
    assert fresh.cost_of_transport == pytest.approx(best.objective, rel=1e-8)
    assert fresh.cost_of_transport < 0.9 * thesis[0].cost_of_transport


def test_what_cannot_be_followed_is_refused(thesis, least):
    with pytest.raises(nl.InputError, match="another structure"):
        nl.solve_driven(nl.three_segment(), SPEED, near=thesis[0])
    with pytest.raises(nl.InputError, match="two responses meet"):
        nl.solve_driven(nl.two_segment(), SPEED, near=least, torque=0.1)
    with pytest.raises(nl.InputError, match="one driven gait"):
        nl.solve_driven(nl.two_segment(), SPEED, near=least.parent)
