import jax
import jax.numpy as jnp
import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax._runtime.kinks import may_kink
from natloco_jax._runtime.unrolling import most_rows, program, unrolled
from tests.support.robots import TANDEM, random_tree, tables_of

TABLE = np.arange(24.0).reshape(2, 3, 4) - 2

PLAIN = {
    "signs": lambda x, y: jnp.stack(
        [-x - y, -x + y, x - -y, -x * -y, 2 - -x, x - x, -x / -y, -x - 2]
    ),
    "powers": lambda x, y: x**3 * y**-2 + 0 / y + jnp.square(x) + x**0 - y / -1,
    "powers of a scalar": lambda x, y: x[0] ** 2 * y[1] ** -3 + x[1] ** 0,
    "smooth": lambda x, y: jnp.arctan2(x, y) * jnp.exp(x) + jnp.sqrt(y) * jnp.log(y) + jnp.tanh(x),
    "waves": lambda x, y: jnp.sin(40 * x) * jnp.cos(y + jnp.cos(jnp.zeros(3))) + jnp.tan(x),
    "products": lambda x, y: jnp.einsum("j,ijk,lj->jlki", x, TABLE, jnp.stack([x, y])),
    "batches": lambda x, y: jnp.einsum("ijk,ji->jk", TABLE, jnp.stack([x, y], axis=1)),
    "moves": lambda x, y: jnp.pad(jnp.outer(x, y)[::-1, ::2].T.reshape(-1), (1, 2)),
    "sums": lambda x, y: jnp.cumsum(x) * jax.lax.cumsum(y, reverse=True) + jnp.cross(x, y).sum(),
    "second derivatives": lambda x, y: jax.hessian(lambda r: (jnp.sin(r) @ y) ** 2 / r[0])(x),
    "constant": lambda x, y: jnp.eye(2),
    "stop": lambda x, y: jax.grad(lambda r: jnp.maximum(jnp.abs(r) - 0.5, 0) ** 2 @ y)(x),
    "corners": lambda x, y: jnp.sign(x) * jnp.minimum(x, y) + jnp.clip(y, 0.5, 1.0),
    "branch": lambda x, y: jnp.where(x > 0, x, y),
    "equality": lambda x, y: (x == x[0]) * y,
}
WHOLE = {
    "rounding": lambda x, y: (5 * x).astype(int) * y,
    "whole numbers": lambda x, y: jax.lax.div(jnp.arange(3), 2) * x,
    "own derivative": lambda x, y: jax.nn.relu(x) * y,
    "division by zero": lambda x, y: jnp.arctan(1 / (x - x)) * y,
}


@pytest.mark.parametrize("name", [*PLAIN, *WHOLE])
def test_values_and_derivatives_are_those_of_the_function(name):
    function, x, y = (PLAIN | WHOLE)[name], np.array([0.3, -0.7, 1.1]), np.array([0.9, 0.4, 2.5])
    assert (program(function, x, y) is not None) == (name in PLAIN)

    @jax.jit
    def both(x, y):
        routes = (function, lambda x, y: unrolled(function, x, y))
        return [jax.jvp(route, (x, y), (y, x)) for route in routes]

    expected, found = both(x, y)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


def rate(robot, state):
    return nl.mechanics.powered_field(robot, state, 0.3, 1.0).rate


def every_joint():
    tables = random_tree(2)
    for body, joint in zip(tables["body"][1:], ("clockwise", "slider", "hinge"), strict=True):
        body.pop("axis", None)
        body |= {"joint": joint} | ({"axis": [0.3, -0.4]} if joint == "slider" else {})
    return tables | {"wheel": tables["wheel"][:1]}


def swimmer(links, mass=0.3):
    link = {"mass": mass, "inertia": mass / 100, "com": 0.1, "length": 0.2}
    drag = [{"body": body + 1, "at": 0.1, "along": 0.3, "across": 2} for body in range(links)]
    body = [link, *[link | {"k2": 0.1, "damping": 0.01}] * (links - 1)]
    return tables_of("swimmer") | {"body": body, "drag": drag}


@pytest.mark.parametrize("tables", [every_joint(), TANDEM, swimmer(3, mass=0.0)])
def test_the_form_for_many_bodies_has_the_values_and_slopes_of_the_unrolled_one(tables):
    robot = nl.Robot(**tables)
    state, way = np.random.default_rng(0).uniform(-1, 1, (2, len(robot.state_names)))
    both = jax.jit(lambda state: jax.jvp(lambda z: rate(robot, z), (state,), (way,)))
    with most_rows(1):
        assert "while" in both.lower(state).as_text()
        looped = both(state)
    np.testing.assert_allclose(looped, both(state), rtol=1e-10, atol=1e-10)


def test_the_program_of_a_long_swimmer_grows_only_as_its_links_and_has_no_kink():
    short, long = ((nl.Robot(**swimmer(links)), np.zeros(2 * links + 1)) for links in (8, 16))
    lines = [jax.jit(rate).lower(*own).as_text().count("\n") for own in (short, long)]
    assert lines[1] < 2 * lines[0]
    assert not may_kink(rate, *short)
