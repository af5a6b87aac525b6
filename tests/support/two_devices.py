"""Run on two devices: each way to shard gives the right numbers, with no collective."""

import re
import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import natloco_jax as nl

family = nl.load(sys.argv[1])[0]
robot, near, rows = family.mechanism, family.at(10), PartitionSpec("devices")
speeds = np.array([1.0, 10.0, 40.0, -1.0])
periods = [family.at(speed).period for speed in speeds]


def sharded(kind, function, values):
    mesh = jax.make_mesh((2,), ("devices",), (kind or AxisType.Auto,))
    values = jax.device_put(values, NamedSharding(mesh, rows))
    if kind is None:
        function = jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows)
    with jax.set_mesh(mesh):
        compiled = jax.jit(function).lower(values).compile()
    found = compiled(values)
    assert not re.findall(r" (?:all-[\w-]+|collective-\w+|reduce-scatter)\(", compiled.as_text())
    assert not found.sharding.is_fully_replicated
    return np.asarray(found)


def period(speed):
    return nl.solve(robot, speed, near=near).period


def slope(time):
    """That of the joint's angle after one period, by the time."""
    start = near.cycle.states[0]
    return jax.grad(lambda t: nl.simulate(robot, start, t * np.arange(2)).joints[1, 0])(time)


times = near.period * np.array([0.25, 0.6])
for kind in (None, AxisType.Explicit):
    np.testing.assert_allclose(sharded(kind, jax.vmap(period), speeds), periods, rtol=1e-7)
    found = sharded(kind, jax.vmap(slope), times)
    np.testing.assert_allclose(found, near.cycle.at(times, 1)[:, 0], rtol=1e-6)
found = sharded(AxisType.Auto, lambda own: nl.solve_family(robot, own, near=near).period, speeds)
np.testing.assert_allclose(found, periods, rtol=1e-7)

driven = nl.load(sys.argv[2])


def driven_speed(frequency):
    return nl.solve_driven(driven.mechanism, near=driven[0], frequency=frequency).speed


found = sharded(None, jax.vmap(driven_speed), driven["frequency"][[0, -1]])
np.testing.assert_allclose(found, driven["speed"][[0, -1]], rtol=1e-7)
