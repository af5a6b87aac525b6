"""A whole family in one traceable call, against the host's search and the reference table."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax.gaits.certificate.traced import certificate_of
from natloco_jax.gaits.forces import GaitField
from natloco_jax.gaits.warm_start import start_of
from natloco_jax.mechanics.model import model_of
from natloco_jax.orbits.implicit import carry
from natloco_jax.orbits.spectral import Grid
from tests.support.cuda import cuda_calls


def test_a_family_is_the_sweeps_and_is_certified(two):
    near, speeds = two[0].at(10), np.append(np.linspace(-20, 25, 91), [np.nan, 1.0])
    found = nl.solve_family(two.mechanism, speeds, near=near, stability=True, certify=True)
    sound = np.isfinite(speeds) & (speeds != 0)
    assert found.status.tolist() == np.where(sound, "ok", "lost").tolist()
    assert found.certified.tolist() == sound.tolist()
    swept = nl.sweep(near, speeds[sound], method="fourier")
    for name in ("period", "stride", "joint_ptp", "max_multiplier"):
        np.testing.assert_allclose(getattr(found, name)[sound], swept[name], rtol=1e-7)
    assert found.error[sound].max() < 1e-7
    row, expected = found.certificate["state_return"], two[0].at(1).certificate["state_return"]
    assert row.tolerance[-1] == pytest.approx(expected.tolerance, rel=1e-6)


def test_the_traced_certificate_refuses_a_wrong_period(two):
    model, gait = model_of(two.mechanism), two[0].at(10)
    grid, states = Grid(len(gait.cycle.states)), gait.cycle.states

    @jax.jit
    def passed(period):
        rows = certificate_of(GaitField(model), 1, grid, states, period[None], jnp.array(True))
        return rows["state_return"].passed

    assert passed(gait.period) and not passed(1.00001 * gait.period)


def test_stacked_families_under_vmap_and_grad(three):
    speeds, names = np.array([9.0, 10.0, 11.0]), ("IP-1", "AP-1")
    inertia = three.mechanism.parameters["body1.inertia"]

    def periods(value, near):
        design = three.mechanism.with_parameters({"body1.inertia": value})
        return nl.solve_family(design, speeds, near=near).period

    def total(value, near):
        found = periods(value, near)
        return jnp.where(jnp.isfinite(found), found, 0.0) @ np.array([0.0, 1.0, 0.0]), found

    both = jax.vmap(jax.grad(total, has_aux=True), (None, 0))
    step, stacked = 1e-6, nl.stack([three[name].at(10) for name in names])
    values = np.array([inertia, inertia + step, inertia - step, 0.45])
    slopes, found = jax.jit(jax.vmap(both, (0, None)))(values, stacked)
    expected = [three[name].at(10).period for name in names]
    np.testing.assert_allclose(found[0, :, 1], expected, rtol=1e-8)
    np.testing.assert_allclose(slopes[0], (found[1] - found[2])[:, 1] / (2 * step), rtol=1e-4)
    # That design is past the fold of the in-phase family.
    assert np.isnan(found[3, 0]).all() and slopes[3, 0] == 0
    assert np.isfinite(found[3, 1]).all()


def test_a_walk_gives_up_soon_at_a_fold_and_keeps_to_its_budget(three):
    start = start_of(three["IP-1"].at(10))

    def arrives(inertia, steps):
        design = three.mechanism.with_parameters({"body1.inertia": inertia})
        return nl.solve(design, 10.0, near=start, max_steps=steps).ok

    assert arrives(0.43108, 400) and not arrives(0.43108, 2)
    calls = []

    class Counted(type(start)):
        def miss(self, found, guess, tangent):
            jax.debug.callback(lambda: calls.append(1))
            return super().miss(found, guess, tangent)

    counted = Counted(start.problem, start.point, start.tangent, start.mode)
    lost = three.mechanism.with_parameters({"body1.inertia": 0.45})
    assert not jax.jit(carry)(counted, lost, 10.0)[1]
    assert len(calls) <= 20


@pytest.fixture(scope="module")
def driven():
    return nl.drive(nl.load_mechanism("twistcar"), frequencies=[0.8, 1.0, 1.3], starts=0)


def test_a_driven_family_is_what_drive_finds(driven):
    robot, frequencies = driven.mechanism, driven.frequencies
    near, values = driven.from_rest(1.0), np.append(frequencies, -1.0)
    found = nl.solve_family(robot, values, near=near, stability=True, certify=True)
    assert found.certified.tolist() == [True, True, True, False]
    for name in ("speed", "cost_of_transport", "max_multiplier"):
        expected = [driven.from_rest(frequency).cell(name) for frequency in frequencies]
        np.testing.assert_allclose(getattr(found, name)[:3], expected, rtol=1e-7)

    def on_device(robot, frequency):
        one = nl.solve_driven(robot, near=near, frequency=frequency, stability=True)
        return one.max_multiplier, nl.simulate(robot, duration=1.0, frequency=frequency).pose

    assert "cusolver_getrf_ffi" in cuda_calls(on_device, (robot, 1.1))


def test_a_family_with_its_multipliers_and_certificate_stays_on_a_gpu(two):
    def family(mechanism, speeds):
        found = nl.solve_family(mechanism, speeds, near=two[0].at(10), stability=True, certify=True)
        return found.max_multiplier, found.certified

    assert not any("geev" in name for name in cuda_calls(family, (two.mechanism, np.ones(3))))


def test_float64_as_a_context_beside_a_float32_network(two):
    near, weight = two[0].at(10), np.float32(5.0)

    def period(weight):
        with jax.enable_x64(True):
            return nl.solve(two.mechanism, 2 * weight, near=near).period.astype(np.float32)

    jax.config.update("jax_enable_x64", False)
    try:
        value, slope = jax.value_and_grad(period)(weight)
        with jax.enable_x64(True):
            swept = nl.sweep(near, [9.999, 10.0, 10.001], stability=False)["period"]
    finally:
        jax.config.update("jax_enable_x64", True)
    assert slope.dtype == np.float32
    assert (value, slope) == pytest.approx((swept[1], (swept[2] - swept[0]) / 1e-3), rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"values": [[1.0]]}, "flat list"),
        ({"values": []}, "flat list"),
        ({"anchors": 2}, "anchors is 2"),
        ({"max_steps": 0}, "max_steps is 0"),
        ({"near": 3}, "no start for a family"),
        ({"mechanism": nl.three_segment()}, "another kind of mechanism"),
    ],
)
def test_bad_arguments_are_refused(two, change, words):
    with pytest.raises(nl.InputError, match=words):
        nl.solve_family(**{"mechanism": two.mechanism, "values": [1], "near": two[0][0]} | change)


def test_unlike_gaits_do_not_stack(two, three):
    with pytest.raises(nl.InputError, match="do not stack"):
        nl.stack([two[0].at(10), three["AP-1"].at(10)])


def test_every_traceable_call_shards_with_no_collective(two, driven, tmp_path):
    files = tmp_path / "two.nc", tmp_path / "driven.nc"
    nl.save(two, files[0])
    nl.save(driven, files[1])
    script = Path(__file__).parents[1] / "support" / "two_devices.py"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run([sys.executable, script, *files], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-3000:]
