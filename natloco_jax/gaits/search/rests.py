"""The other stable rests of a mechanism whose springs have several."""

import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jaxtyping import Array

from ...mechanics.equilibrium import springs_at
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model
from ..states import along

_RAYS, _RADII = 32, 8
_DESCENTS = 24
_MOST = 7


def _springs(mechanism: Mechanism, shape: Array) -> Array:
    force, stiffness = springs_at(mechanism, shape)
    return jnp.concatenate([mechanism.potential(shape)[None], force, stiffness.ravel()])


def spring_forces(model: Model, shapes: np.ndarray) -> np.ndarray:
    """The gradient of the potential at each of `shapes`, which are radians from rest."""
    n = model.mechanism.joints
    return along(_springs, model.mechanism, model.modes.rest + shapes * model.scale[:n])[
        :, 1 : n + 1
    ]


def other_rests(model: Model, max_angle: float) -> list[tuple[float, ...]]:
    """The stable shapes within `max_angle` of the model's rest, the nearest first.

    They are sought downhill from seeded shapes at which the springs push away from that rest.
    """
    n, random = model.mechanism.joints, np.random.default_rng(0)
    rays = np.vstack([np.eye(n), -np.eye(n), random.normal(size=(_RAYS, n))])[: max(_RAYS, 2 * n)]
    radii = max_angle * random.uniform(0.1, 1, (len(rays), _RADII, 1)) ** 2
    shapes = (rays[:, None] / np.abs(rays).max(axis=1)[:, None, None] * radii).reshape(-1, n)
    forces = spring_forces(model, shapes)
    size = np.abs(np.nan_to_num(forces)).max() + 1e-300
    outward = shapes[(forces * shapes).sum(axis=1) < -1e-9 * size]

    def springs(shape: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        (row,) = along(
            _springs, model.mechanism, (model.modes.rest + shape * model.scale[:n])[None]
        )
        return row[0] / size, row[1 : n + 1] / size, row[n + 1 :].reshape(n, n) / size

    rests = [np.zeros(n)]
    for start in random.permutation(outward)[:_DESCENTS]:
        bounds = [(-max_angle, max_angle)] * n
        shape = scipy.optimize.minimize(lambda x: springs(x)[:2], start, jac=True, bounds=bounds).x
        if np.abs(shape).max() >= max_angle:
            continue
        shape = scipy.optimize.root(lambda x: springs(x)[1:], shape, jac=True, tol=1e-14).x
        # The gaits about a rest's mirror image are mirror images too.
        images = [shape, -shape] if model.mechanism.mirrored else [shape]
        new = all(np.abs(image - rest).max() > 1e-3 for rest in rests for image in images)
        _, force, stiffness = springs(shape)
        least = np.linalg.eigvalsh(np.nan_to_num(stiffness))[0]
        if new and np.abs(shape).max() < max_angle and np.abs(force).max() < 1e-9 * least:
            rests.append(shape)
    rests.sort(key=lambda shape: (round(float(shape @ shape), 6), *shape))
    return [tuple((model.modes.rest + r * model.scale[:n]).tolist()) for r in rests[1 : _MOST + 1]]
