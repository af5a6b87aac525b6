"""Mechanisms written the way a user would write their own."""

from typing import Any

import jax.numpy as jnp

import natloco_jax as nl

Parameters = dict[str, Any]


def _rear_edge(shape: Any, p: Parameters) -> list[tuple[float, float, float]]:
    return [(0.0, 0.0, 0.0)]


def _link(mass: Any, inertia: Any, x: Any, y: Any, angle: Any, com: Any) -> nl.Body:
    """A link that starts at (x, y) and has its centre of mass `com` further on."""
    return nl.Body(mass, inertia, x + com * jnp.cos(angle), y + com * jnp.sin(angle), angle, com)


def _spring(angle: Any, k2: Any, k4: Any) -> Any:
    return k2 * angle**2 / 2 + k4 * angle**4 / 4


def _sleigh_lagrangian(q: Any, rate: Any, p: Parameters) -> Any:
    x = rate[0] - p["com"] * jnp.sin(q[2]) * rate[2]
    y = rate[1] + p["com"] * jnp.cos(q[2]) * rate[2]
    return (p["mass"] * (x**2 + y**2) + p["inertia"] * rate[2] ** 2) / 2


def _no_side_slip(q: Any, rate: Any, p: Parameters) -> list[Any]:
    return [rate[1] * jnp.cos(q[2]) - rate[0] * jnp.sin(q[2])]


def sleigh() -> nl.Mechanism:
    """The bare Chaplygin sleigh, from its Lagrangian. It has no joint."""
    parameters = {"mass": 2.0, "inertia": 0.3, "com": 0.4}
    return nl.from_lagrangian(_sleigh_lagrangian, _no_side_slip, joints=0, parameters=parameters)


def _three_bodies(shape: Any, p: Parameters) -> list[nl.Body]:
    x = p["l1"] + p["L2"] * jnp.cos(shape[0])
    return [
        _link(p["m1"], p["I1"], 0.0, 0.0, 0.0, p["l1"]),
        _link(p["m2"], p["I2"], p["l1"], 0.0, shape[0], p["L2"] / 2),
        _link(p["m3"], p["I3"], x, p["L2"] * jnp.sin(shape[0]), shape[0] + shape[1], p["L3"] / 2),
    ]


def _three_springs(shape: Any, p: Parameters) -> Any:
    own = _spring(shape[0], p["k21"], p["k41"]) + _spring(shape[1], p["k22"], p["k42"])
    return own + p["k12"] * (shape[0] - shape[1]) ** 2 / 2


def three_segment() -> nl.Mechanism:
    """The 3SEG, in the paper's own parameters."""
    parameters = {"m1": 6.0, "m2": 0.394571, "m3": 0.276554}
    parameters |= {"I1": 0.418642, "I2": 0.0060807, "I3": 0.000314296}
    parameters |= {"l1": 0.28, "L2": 0.150076, "L3": 0.105188, "k12": 0.00118731}
    parameters |= {"k21": 0.652435, "k22": 0.300805, "k41": 5.258424, "k42": 0.449143}
    return nl.from_bodies(
        _three_bodies, _three_springs, _rear_edge, joints=2, parameters=parameters
    )


def _two_bodies(shape: Any, p: Parameters) -> list[nl.Body]:
    return [
        _link(p["m1"], p["I1"], 0.0, 0.0, 0.0, p["c1"]),
        _link(p["m2"], p["I2"], p["l1"], 0.0, shape[0], p["c2"]),
    ]


def _bent_spring(shape: Any, p: Parameters) -> Any:
    return _spring(shape[0] - p["bend"], p["k2"], p["k4"])


def lopsided() -> nl.Mechanism:
    """The 2SEG with a spring that rests at a bend, so that its gait turns."""
    parameters = {"m1": 0.681, "I1": 0.790816387464, "c1": 0.681, "l1": 0.681}
    parameters |= {"m2": 0.319, "I2": 0.081284244536, "c2": 0.319}
    parameters |= {"k2": 1.0, "k4": 10.0, "bend": 0.3}
    return nl.from_bodies(_two_bodies, _bent_spring, _rear_edge, joints=1, parameters=parameters)


def _straight_spring(shape: Any, p: Parameters) -> Any:
    return _spring(shape[0], p["k2"], p["k4"])


def _racer_edges(shape: Any, p: Parameters) -> list[tuple[Any, Any, Any]]:
    x, y = p["l1"] + p["l2"] * jnp.cos(shape[0]), p["l2"] * jnp.sin(shape[0])
    return [(0.0, 0.0, 0.0), (x, y, shape[0])]


def roller_racer() -> nl.Mechanism:
    """A sprung roller racer. A second knife edge trails the joint, which leaves one velocity."""
    parameters = {"m1": 3.0, "I1": 0.25, "c1": 0.3, "l1": 0.7}
    parameters |= {"m2": 0.5, "I2": 0.02, "c2": -0.1, "l2": -0.2, "k2": 1.0, "k4": 2.0}
    return nl.from_bodies(
        _two_bodies, _straight_spring, _racer_edges, joints=1, parameters=parameters
    )


def _tailed_bodies(shape: Any, p: Parameters) -> list[nl.Body]:
    return [
        _link(p["m1"], p["I1"], 0.0, 0.0, 0.0, p["l1"]),
        _link(p["m2"], p["I2"], p["l1"], p["width"], shape[0], p["c2"]),
        _link(p["m2"], p["I2"], p["l1"], -p["width"], shape[1], p["c2"]),
    ]


def _tail_springs(shape: Any, p: Parameters) -> Any:
    return _spring(shape[0], p["k_left"], p["k4"]) + _spring(shape[1], p["k_right"], p["k4"])


def two_tails() -> nl.Mechanism:
    """A carrier with two tails side by side, on springs of different stiffness."""
    parameters = {"m1": 0.681, "I1": 0.79, "l1": 0.681, "width": 0.2}
    parameters |= {"m2": 0.16, "I2": 0.04, "c2": 0.319, "k_left": 0.5, "k_right": 1.2, "k4": 5.0}
    return nl.from_bodies(
        _tailed_bodies, _tail_springs, _rear_edge, joints=2, parameters=parameters
    )
