"""Checks of a user's Lagrangian and constraints: their form, their symmetries, their regularity."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._runtime import builds
from ..._runtime.arrays import as_real
from ..._runtime.batches import to_host
from ..._runtime.kernels import kernel
from ...errors import InputError
from ..fields import opened_field, turned
from ..mechanism import at_shape
from ..rest import springs_at
from ..state import motion_of
from .structure import ShapeRange, Structure, choose, independent_rows, is_regular, least_singular

ReducedMechanism = Any  # Its module imports this one.

_RANK_LOST = 1e-5


def _check_finite(what: str, values: Any, shape: np.ndarray) -> None:
    """Refuse `values`, which are `what` at a `shape`, unless all are finite."""
    if not all(np.isfinite(value).all() for value in values):
        raise InputError(
            f"{what} is not finite {at_shape(shape)}: look for a root, a logarithm, a norm or a "
            "quotient whose argument is zero or negative there, also at zero velocity"
        )


@builds.job(small=True)
def validated(draft: ReducedMechanism) -> ReducedMechanism:
    """The `draft` with its structure, unless its functions make no mechanism."""
    try:
        jax.eval_shape(lambda r: (draft.potential(r), draft.pfaffian(r)), np.array(draft.guess))
    except (TypeError, ValueError) as error:
        raise InputError(
            "the model returns the wrong shape (an energy is one number, and so is each slip and "
            f"each entry of a body or a knife edge): {str(error).splitlines()[0]}"
        ) from error
    _check_symmetry(draft)
    regular = made_regular(draft, None)
    mirrored = _is_mirrored(regular, np.asarray(_at_rest(draft)[0]))
    return dataclasses.replace(regular, structure=regular.structure._replace(mirrored=mirrored))


@kernel
def _at_rest(blank: ReducedMechanism) -> tuple[Any, ...]:
    """The rest shape, and there the gyration radius, the constraints, inertia and springs."""
    shape = blank.rest()
    matrices = blank.pfaffian(shape), blank.mass_matrix(shape)
    return shape, blank.gyration_radius(shape), *matrices, springs_at(blank, shape)


@kernel
def _matrices(blank: ReducedMechanism, shapes: Array) -> tuple[Array, Array]:
    """The inertia and the constraints' matrix at each shape."""
    return jax.vmap(lambda shape: (blank.mass_matrix(shape), blank.pfaffian(shape)))(shapes)


def made_regular(mechanism: ReducedMechanism, current: Structure | None) -> ReducedMechanism:
    """The `mechanism` in regular velocities: its `current` ones, if they are.

    Raises:
        InputError: if the constraints lose rank, or the inertia is singular, within `shape_range`.
    """
    blank = dataclasses.replace(mechanism, structure=Structure())
    shape, radius, pfaffian, mass, springs = to_host(_at_rest(blank))
    derivatives = (*springs, pfaffian, mass[:3, :3])
    _check_finite("a derivative of the Lagrangian or a constraint", derivatives, shape)
    if not 0 < radius < np.inf:
        raise InputError(
            f"the inertia is singular {at_shape(shape)}: "
            "the mechanism needs a positive mass and a positive inertia in yaw"
        )
    reach = mechanism.shape_range * np.array(mechanism.scale)
    shapes = ShapeRange(shape, shape - reach, shape + reach)
    unit = np.append([1.0, 1.0], np.append(1.0, mechanism.scale) / radius)
    norms = np.linalg.norm(pfaffian * unit, axis=1, keepdims=True)
    norms = np.where(norms > 0, norms, 1.0)

    def matrices(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inertia, pfaffian = (part * unit for part in to_host(_matrices(blank, at)))
        for what, values in (("a constraint", pfaffian), ("the inertia", inertia)):
            for i in np.flatnonzero(~np.isfinite(values).all(axis=(1, 2))):
                _check_finite(what, values[i], at[i])
        return inertia * unit[:, None] / mass[0, 0], pfaffian / norms

    rows = independent_rows(matrices(shapes.sample())[1], "constraint ")
    if rows:
        least, where = shapes.weakest(lambda at: least_singular(matrices(at)[1][:, list(rows)]))
        if least < _RANK_LOST:
            raise InputError(
                f"the constraints lose rank {at_shape(where)}: they are no longer independent. "
                "Change them, or keep clear of that shape with `shape_range`"
            )

    def with_slips(at: np.ndarray) -> np.ndarray:
        inertia, pfaffian = matrices(at)
        return inertia + pfaffian.swapaxes(1, 2) @ pfaffian

    sizes = np.sqrt(np.abs(np.diag(with_slips(shapes.sample())[0]))) + 1e-150
    least, where = shapes.weakest(
        lambda at: np.linalg.eigvalsh(with_slips(at) / np.outer(sizes, sizes))[:, 0]
    )
    if least < 1e-10:
        raise InputError(
            f"the inertia is singular {at_shape(where)}: some admissible motion has no kinetic "
            "energy. Give each body a mass and an inertia, or keep clear of that shape with "
            "`shape_range`"
        )
    constraints, floor = lambda at: matrices(at)[1], _RANK_LOST if len(rows) <= 2 else 1e-2
    if current and current.rows == rows and is_regular(current, constraints, shapes, floor):
        return mechanism
    return dataclasses.replace(mechanism, structure=choose(constraints, shapes, rows, floor))


@kernel
def _symmetry_terms(mechanism: ReducedMechanism, q: Array, motion: Array) -> tuple[Array, ...]:
    """Of a `motion` in the body's frame: the Lagrangian, the slips and their matrix at `q`.

    Then, at the identity pose, that matrix and the Lagrangian of some multiples of the motion.
    """

    def slips(motion: Array) -> Array:
        return mechanism.slip_speeds(q, turned(motion, q[2]))

    there = mechanism.lagrangian(q, turned(motion, q[2])), slips(motion), jax.jacfwd(slips)(0 * q)
    multiples = jnp.outer(np.array([1.0, 0.0, -1.0, 2.0]), motion)
    energies = jax.vmap(mechanism.reduced_lagrangian, (None, 0))(q[3:], multiples)
    return *there, mechanism.pfaffian(q[3:]), energies


def _check_symmetry(mechanism: ReducedMechanism) -> None:
    """Refuse a model that is not T - U with linear constraints, all invariant under SE(2).

    Each coordinate of the pose is moved on its own, so that the message can name it.
    """
    random, reach = np.random.default_rng(0), min(mechanism.shape_range, 1) / 2
    for coordinate, axis in 8 * [*zip(("x", "y", "theta"), np.eye(3), strict=True)]:
        shape = mechanism.guess + random.uniform(-reach, reach, mechanism.joints) * mechanism.scale
        q = np.append(axis * random.uniform(0.5, 2.0), shape)
        motion, where = random.normal(size=len(q)), at_shape(shape)
        moved, slips, there, here, energies = terms = to_host(_symmetry_terms(mechanism, q, motion))
        _check_finite("the Lagrangian or a constraint", terms, shape)
        (once, still, backward, twice), noise = energies, 1e-10 * np.abs(energies).max()
        if max(abs(once - backward), abs(twice - 4 * once + 3 * still)) > noise:
            raise InputError(
                f"the Lagrangian is not a quadratic kinetic energy minus a potential {where}: "
                "remove the terms that are not quadratic in the velocities"
            )
        if abs(moved - once) > noise:
            raise InputError(
                f"the Lagrangian is not invariant under SE(2): it changes with {coordinate} {where}"
            )
        if np.any(np.abs(slips - there @ motion) > 1e-10 * np.abs(there) @ np.abs(motion)):
            raise InputError(f"the constraints are not linear in the velocities {where}")
        # Rows may be mixed or rescaled with the pose, as long as they allow the same motions.
        mixed = there @ np.linalg.pinv(here) @ here if len(here) else there
        changed = np.abs(there - mixed).sum(axis=1) > 1e-9 * np.abs(there).sum(axis=1)
        for number in np.flatnonzero(changed):
            raise InputError(
                f"constraint {number + 1} is not invariant under SE(2): "
                f"it changes with {coordinate} {where}"
            )


@kernel
def _rates(mechanism: ReducedMechanism, states: Array) -> Array:
    """The field and the body velocity at each state."""

    def one(z: Array) -> Array:
        xi = mechanism.body_velocity(*motion_of(mechanism, z))
        return jnp.append(opened_field(mechanism, z), xi)

    return jax.vmap(one)(states)


def _is_mirrored(mechanism: ReducedMechanism, rest: np.ndarray) -> bool:
    """Whether the mirror symmetry about `rest` holds, also when the parameters move a little.

    A symmetry that some parameter breaks must not be assumed, or following or differentiating by
    that parameter would go wrong.
    """
    random, size = np.random.default_rng(0), len(mechanism.state_names)
    values = mechanism.values.items()
    moved = {k: as_real(v + (abs(v) or 1.0) * random.uniform(1e-3, 2e-3)) for k, v in values}
    signs, still = np.where(np.arange(size) == len(rest), 1.0, -1.0), np.zeros(size - len(rest))
    states = random.uniform(-0.3, 0.3, (16, size)) * np.append(mechanism.scale, still + 1)
    both = np.append(rest, still) + np.vstack([states, states * signs])
    nearby = dataclasses.replace(mechanism, values=moved)
    rates, mirror = np.split(np.asarray(_rates(nearby, both)), 2)
    gap = np.abs(rates * np.append(signs, [1.0, -1.0, -1.0]) - mirror).max(axis=0)
    return bool(np.all(gap <= 1e-11 * np.abs(rates).max(axis=0) + 1e-15 * np.abs(rates).max()))
