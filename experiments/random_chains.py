"""Seeded random chains with rod-like links and plausible values, in SI units."""

import numpy as np

import natloco_jax as nl


def random_chain(bodies: int, seed: int) -> nl.Chain:
    """A carrier of 1 to 8 kg and links of 0.1 to 2 kg, each 0.1 to 0.4 m long.

    A centre of mass lies at 30 to 95% of its link, and an inertia is 0.5 to 3 times a uniform
    rod's, or 1 to 20 times for the carrier. Springs are 0.1 to 3 N m, and half of the chains have
    hardening ones.
    """
    random = np.random.default_rng([bodies, seed])

    def between(low: float, high: float, count: int) -> np.ndarray:
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    joints = bodies - 1
    mass = np.append(between(1, 8, 1), between(0.1, 2, joints))
    length = between(0.1, 0.4, bodies)
    spread = np.append(between(1, 20, 1), between(0.5, 3, joints))
    k2 = between(0.1, 3, joints)
    return nl.Chain(
        mass=mass,
        inertia=spread * mass * length**2 / 12,
        com=length * random.uniform(0.3, 0.95, bodies),
        length=length[:-1],
        k2=k2,
        k4=k2 * between(1, 15, joints) * random.integers(2),
    )
