"""Robots as tables: those of the gallery, and random trees."""

import tomllib

import numpy as np

from natloco_jax.io.mechanism_file import GALLERY

NAMES = sorted(GALLERY.keys() - {"compass"})  # A walker has tests of its own.


def tables_of(name):
    tables = tomllib.loads(GALLERY[name].read_text("utf-8"))
    del tables["version"]
    return tables


def random_tree(seed, bodies=4):
    """A tree with every kind of part, and with wheels anywhere."""
    random = np.random.default_rng(seed)

    def draw(*keys, low=0.1, high=1.0):
        return {key: random.uniform(low, high) for key in keys}

    def pair(key, low=-0.5):
        return {key: random.uniform(low, 0.5, 2).tolist()}

    def place(body):
        return {"body": int(body)} | pair("at") | draw("angle", low=-1)

    body = [draw("mass", "inertia") | pair("com") | pair("added_mass", 0) for _ in range(bodies)]
    for number, part in enumerate(body[1:], 2):
        part |= {"parent": int(random.integers(1, number))} | pair("at")
        part |= draw("k2", "k4", "rest", "angle") | draw("damping", "armature", low=0, high=0.1)
        if random.random() < 0.3:
            part |= {"joint": "slider"} | pair("axis")
    stands = random.permutation(bodies)[: random.integers(1, bodies + 1)] + 1
    joints = (random.permutation(bodies - 1) + 1).tolist()
    return {
        "body": body,
        "wheel": [place(b) | draw("rolling", "spin_inertia") for b in stands],
        "drag": [place(bodies) | draw("along", "across", "turning", "along2", "turning2")],
        "motor": [
            {"joint": joints[0]} | draw("angle", "phase", "offset", high=0.4),
            {"joint": joints[1]} | draw("torque", "phase", "offset"),
        ],
        "coupling": [{"joints": joints[:2]} | draw("k")],
    }


def dry_tree():
    """A tree with every key of dry friction and scales."""
    tables = random_tree(2)
    tables["body"][1] |= {"coulomb": 0.3, "slip": 0.5}
    tables["wheel"][0] |= {"coulomb": 0.2, "slip": 0.4}
    scales = {"backward": 2, "coulomb_along": 0.1, "coulomb_backward": 0.7, "coulomb_across": 0.4}
    own = tables["drag"][0] | scales | {"slip": 0.3}
    # They face opposite ways, so that one of them always slides backward.
    return tables | {"drag": [own, own | {"angle": own["angle"] + np.pi}]}


TANDEM = {
    "body": [
        {"mass": 2, "inertia": 0.1, "com": 0.1, "length": 0.4},
        {"mass": 0.3, "inertia": 0.02, "com": 0.05, "length": 0.3, "damping": 0.02},
        {"mass": 0.3, "inertia": 0.01, "com": 0.1, "k2": 0.5, "damping": 0.01},
    ],
    "wheel": [{"body": 3, "at": 0.1}, {"body": 3, "at": 0.3}, {"body": 1, "at": [0.1, 0.6]}],
    "motor": [{"joint": 1, "torque": 0.1, "offset": 0.8}],
}
"""A robot with two wheels on its last body, for which no choice of velocities is regular."""
