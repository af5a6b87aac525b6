"""What can be checked of other devices without one."""

import json
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax._runtime import batches
from natloco_jax._runtime.batches import to_host
from natloco_jax.gaits.certificate.judge import WIDTH
from natloco_jax.gaits.certificate.measurements import inspect_nodes
from natloco_jax.gaits.certificate.returns import inspect_return
from natloco_jax.gaits.forces import GaitField
from natloco_jax.gaits.search.search_problem import orbit_of
from natloco_jax.mechanics.model import model_of
from natloco_jax.orbits.branches import Run
from natloco_jax.orbits.continuation import trace
from natloco_jax.orbits.factorisation import factorise
from natloco_jax.orbits.floquet.variational import linearised_return, mean_divergence

ON_TWO_DEVICES = """
import json, jax, natloco_jax as nl
from natloco_jax._runtime.batches import spread
jax.config.update("jax_num_cpu_devices", 2)
used = set(spread(lambda _: (jax.numpy.ones(500_000).sum() + 0).device.id, range(200)))
with jax.default_device(jax.devices()[1]):
    assert set(spread(lambda _: jax.numpy.ones(5).sum().device.id, range(20))) == {1}
family = nl.families(nl.two_segment(), [0.1, 1, 10, 40, -10], stability=False)[0]
print(json.dumps([len(used), family["period"].tolist(), family["certified"].all().item()]))
"""


@pytest.fixture(scope="module")
def kernels(two):
    """Each kernel of a census, a sweep and an atlas, with arguments."""
    gait, model = two[0].at(10), model_of(two.mechanism)
    orbit, dynamics = orbit_of(model, gait.cycle, 1, 10.0), GaitField(model)
    grid = orbit.problem.grid
    run = Run(
        orbit.problem, orbit.point, orbit.problem.axis("asinh_speed"), {"asinh_speed": 1.0}
    ).arguments(3)
    nodes, ones = np.tile(gait.cycle.states[: grid.size], (4, 64, 1, 1)), np.ones((4, 64))
    start, blocks, period = nodes[:, :, 0], np.int64(4), ones[..., None]
    return {
        "trace": (jax.vmap(trace), jax.tree.map(lambda leaf: np.stack([leaf, leaf]), run)),
        "nodes": (
            lambda model, *rest: inspect_nodes(model, grid, True, *rest),
            (model, np.int64(1), np.array([64, 0, 127]), blocks, nodes, ones),
        ),
        "return": (inspect_return, (dynamics, blocks, nodes[:, :, :2], period, ones, ones)),
        "divergence": (mean_divergence, (dynamics, blocks, nodes, period, ones, ones)),
        "multipliers": (
            linearised_return,
            (dynamics, 1e-9, blocks, start, period, ones, ones, ones),
        ),
    }


def lowered(function, arguments, platform):
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    return jax.export.export(flat, platforms=[platform])(*leaves).mlir_module()


@pytest.mark.parametrize("name", ["trace", "nodes", "return", "divergence", "multipliers"])
def test_kernels_lower_for_cuda_and_never_call_the_host(kernels, name):
    text = lowered(*kernels[name], "cuda")
    assert "stablehlo." in text
    for call in ("callback", "lapack", "stablehlo.send", "stablehlo.outfeed"):
        assert f"@{call}" not in text and f"_{call}(" not in text and f'"{call}' not in text


def test_cuda_factorises_a_batch_at_once_and_a_cpu_lane_by_lane():
    def operands(platform):
        text = lowered(jax.vmap(factorise), (np.ones((5, 7, 7)),), platform)
        return set(re.findall(r"getrf_ffi.*: \(tensor<(\w+)xf64>\)", text))

    assert (operands("cuda"), operands("cpu")) == ({"5x7x7"}, {"7x7"})


def test_a_sweep_returns_to_the_host_once_a_batch_and_not_once_a_gait(two, monkeypatch):
    def returns(count):
        trips = []
        monkeypatch.setattr(batches, "to_host", lambda tree: trips.append(1) or to_host(tree))
        assert nl.sweep(two[0].at(10), np.linspace(9, 11, count))["certified"].all()
        return len(trips)

    assert 0 < returns(50) == returns(WIDTH) < returns(3 * WIDTH) < 40


def test_the_wide_batches_of_an_accelerator_give_the_same_curves(kernels, monkeypatch):
    stacked = kernels["trace"][1]
    good = jax.tree.map(lambda leaf: leaf[0], stacked)
    bad = (good[0], np.nan * good[1], *good[2:])
    (alone,) = batches.by_structure(trace, [good])
    monkeypatch.setattr(batches, "side_by_side", lambda: True)
    monkeypatch.setattr(batches, "DEVICE_WIDTH", 2)
    first, lost, last = batches.by_structure(trace, [good, bad, good])
    assert (alone.count, first.count, lost.count, last.count) == (3, 3, 0, 3)
    np.testing.assert_allclose(first.points[:3], alone.points[:3], atol=1e-9)


def test_two_devices_share_the_work_and_agree_with_one(two):
    run = subprocess.run([sys.executable, "-c", ON_TWO_DEVICES], capture_output=True, check=True)
    used, periods, certified = json.loads(run.stdout)
    assert used == 2 and certified
    expected = [two[0].at(speed).period for speed in (0.1, 1, 10, 40, -10)]
    np.testing.assert_allclose(periods, expected, rtol=1e-11)
