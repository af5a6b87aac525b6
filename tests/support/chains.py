"""Chains for tests: random ones, and the same robot in other units."""

import numpy as np

import natloco_jax as nl


def random_chain(seed, bodies):
    """A chain with no special geometry, whose first and last joints are coupled if it has two."""
    random = np.random.default_rng(seed)
    pairs = [(1, bodies - 1)] if bodies > 2 else []
    return nl.Chain(
        mass=random.uniform(0.2, 3, bodies),
        inertia=random.uniform(0.02, 0.5, bodies),
        com=random.uniform(-0.2, 0.6, bodies),
        length=random.uniform(0.2, 1, bodies - 1),
        k2=random.uniform(0.3, 3, bodies - 1),
        k4=random.uniform(0, 5, bodies - 1),
        coupling=random.uniform(0, 0.5, len(pairs)),
        pairs=pairs,
    )


def in_units(chain, mass, length, time):
    """`chain`, where each old unit is so many new ones."""
    energy = mass * length**2 / time**2
    return nl.Chain(
        mass=chain.mass * mass,
        inertia=chain.inertia * mass * length**2,
        com=chain.com * length,
        length=chain.length * length,
        k2=chain.k2 * energy,
        k4=chain.k4 * energy,
        coupling=chain.coupling * energy,
        pairs=chain.pairs,
    )
