"""Classic walkers, runners and hoppers, in units in which mass, leg and gravity are one."""

import jax.numpy as jnp
import numpy as np

import natloco_jax as nl


def simplest_walker(slope=0.009):
    """Garcia, Chatterjee, Ruina and Coleman's: a heavy hip on two legs with tiny feet."""

    def phases(p):
        def field(x):
            theta, phi, rate, swing = x
            fall, weight = jnp.sin(theta - p["slope"]), jnp.cos(theta - p["slope"])
            return jnp.stack([rate, swing, fall, fall + (rate**2 - weight) * jnp.sin(phi)])

        def height(x):  # The foot passes through the ground until it is ahead.
            return jnp.where(x[1] < -0.02, 2 * x[0] - x[1], -1.0)

        def land(x):
            kept = jnp.cos(2 * x[0])
            return jnp.stack([-x[0], -2 * x[0], kept * x[2], (1 - kept) * kept * x[2]])

        return [nl.Phase(field, height, land, 12.0, lambda x: abs(x[0]) > 1)]

    states = {"theta": (0.1, 0.3), "phi": (0.2, 0.6), "rate": (-0.3, -0.1), "swing": (-0.03, 0)}
    return nl.HybridSystem(
        phases, states, {"slope": slope}, speed=lambda x, p: -x[2] * jnp.cos(x[0])
    )


def rimless_wheel(slope=0.08, spokes=8, gravity=9.81):
    """The state is the stance spoke's angle from the ground's normal, and its rate."""

    def phases(p):
        def fall(x):
            return jnp.stack([x[1], p["gravity"] * jnp.sin(x[0] + p["slope"])])

        def land(x):
            return jnp.stack([x[0] - 2 * half, x[1] * np.cos(2 * half)])

        return [nl.Phase(fall, lambda x: half - x[0], land, 10.0, lambda x: x[1] < 0)]

    half = np.pi / spokes
    states = {"angle": (-half, -half), "rate": (0.5, 3)}
    parameters = {"slope": slope, "gravity": gravity}
    return nl.HybridSystem(phases, states, parameters, speed=lambda x, p: x[1] * jnp.cos(x[0]))


def _hopping(swing, landing, touch, parameters, states):
    """A point mass on a sprung leg, from one apex to the next: fall, stance and rise.

    The state is the height, the leg's angle ahead of the vertical, the forward and the upward
    speed, and then anything that `swing`, `landing` and `touch` need.
    """

    def phases(p):
        def flight(x):
            return jnp.array([x[3], swing(x, p)[0], 0.0, -1.0, *swing(x, p)[1:]])

        def turning(x):
            return -(x[2] + x[3] * jnp.tan(x[1])) * jnp.cos(x[1]) ** 2 / x[0]

        def stance(x):
            push = p["k"] * (1 - x[0] / jnp.cos(x[1]))
            rates = [x[3], turning(x), -push * jnp.sin(x[1]), push * jnp.cos(x[1]) - 1]
            return jnp.array([*rates, *0 * x[4:]])

        def height(x):
            return x[0] - jnp.cos(x[1])

        return [
            nl.Phase(flight, height, lambda x: x, 4.0, lambda x: x[0] < 0),
            nl.Phase(
                stance,
                lambda x: -height(x),
                lambda x: touch(x, turning(x)),
                4.0,
                lambda x: x[0] < 0.2,
            ),
            nl.Phase(flight, lambda x: x[3], lambda x: landing(x, p), 4.0),
        ]

    def energy(x, p):
        return x[0] + (x[2] ** 2 + x[3] ** 2) / 2

    return nl.HybridSystem(phases, states, parameters, speed=lambda x, p: x[2], energy=energy)


def runner(energy=1.61, k=10.7, attack=np.pi / 6):
    """The spring-mass runner, whose leg is set at the angle of `attack` at each apex."""
    states = {"height": (0.87, 1), "leg": (attack, attack), "speed": (1, 1.3), "rise": (0, 0)}
    parameters = {"energy": energy, "k": k, "attack": attack}
    return _hopping(
        lambda x, p: [0.0],
        lambda x, p: x.at[1].set(p["attack"]),
        lambda x, _: x,
        parameters,
        states,
    )


def hopper(energy=1.5, k=40.0, swing=5.0):
    """Raff, Rosa and Remy's, whose massless leg swings on a spring in flight."""
    states = {"height": (1.05, 2), "leg": (0, 0), "speed": (0, 0), "rise": (0, 0), "rate": (0, 0)}
    return _hopping(
        lambda x, p: [x[4], -p["swing"] * x[1]],
        lambda x, p: x,
        lambda x, rate: x.at[4].set(rate),
        {"energy": energy, "k": k, "swing": swing},
        states,
    )


def kneed_walker(slope=0.05):
    """Two thighs on a hip, and two shanks on round feet, in SI units."""
    thigh = {"mass": 2.3, "inertia": 0.025, "com": 0.09, "length": 0.35}
    shank = {"mass": 1.0, "inertia": 0.04, "com": [0.17, 0.01], "limits": [-2.5, 0]}
    feet = [{"body": body, "at": [0.26, 0.025], "radius": 0.2} for body in (3, 4)]
    body = [thigh, thigh | {"at": 0}, shank | {"parent": 1}, shank | {"parent": 2}]
    return nl.Walker(body=body, foot=feet, gravity=9.81, slope=slope)
