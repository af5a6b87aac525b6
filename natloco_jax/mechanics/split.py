"""The Schur split of a mechanism into its carrier and its transverse oscillator."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._runtime.arrays import is_traced
from ..errors import InputError
from . import elimination
from .forces.losses import SLIDING, JointFriction, resistance
from .mechanism import Mechanism, Scalar, Shape, State, at_shape
from .state import checks_sizes, parts, shape_of, velocity_of


def is_free(mechanism: Mechanism) -> bool:
    """Whether its velocities are those of a free carrier, and the rate of every joint."""
    return mechanism.second_order and not mechanism.redundant


def check_free(mechanism: Mechanism) -> None:
    """Refuse a mechanism whose wheels leave it no closed oscillator, whatever its springs."""
    if not is_free(mechanism):
        decided = sorted(set(range(mechanism.joints)) - set(mechanism.free_joints))
        which = f"how joint {decided[0] + 1} moves" if decided else "how the joints move"
        raise InputError(
            f"the closed oscillator needs free joints, but the wheels decide {which}: "
            "`families`, `simulate` and `drive` at a frequency take it as it is"
        )


@checks_sizes
def admissible_basis(mechanism: Mechanism, shape: Shape) -> Float[Array, "full velocity"]:
    """N_adm = [[B, -A_kin], [0, I]], which maps (eta, sigma) to (xi, sigma).

    Args:
        mechanism: any mechanism.
        shape: r, in radians for a hinge.

    Returns:
        A matrix with 3 + joints rows, and a column for each independent velocity.
    """
    return jax.vmap(mechanism.generalised_force, (None, 0))(shape, jnp.eye(3 + mechanism.joints))


@checks_sizes
def kinematic_connection(mechanism: Mechanism, shape: Shape) -> Float[Array, "3 joints"]:
    """A_kin: with no inertia, the joints' rates move the carrier at xi = -A_kin sigma.

    The wheels alone decide it, if there are any. For a swimmer it is the motion at which the
    viscous drag has no net force or moment. Quadratic drag is left out, as in a slow stroke.

    Args:
        mechanism: any mechanism.
        shape: r, in radians for a hinge.

    Returns:
        A 3 x joints matrix, in lengths or radians for each radian.

    Raises:
        InputError: if a swimmer has dry friction or scales, or too little viscous drag.
    """
    shape, m = jnp.asarray(shape, float), mechanism.carriers
    basis = admissible_basis(mechanism, shape)[:3]
    still = jnp.zeros(basis.shape[1])
    drags = [law for law in mechanism.losses if not isinstance(law, JointFriction)]
    if mechanism.redundant:
        slips = jax.jacfwd(lambda nu: mechanism.slips(jnp.append(shape, nu)))(still)
        return basis[:, :m] @ jnp.linalg.pinv(slips[:, :m]) @ slips[:, m:]
    if not mechanism.second_order and basis.shape[1] == mechanism.joints:
        return -basis @ jnp.linalg.inv(admissible_basis(mechanism, shape)[3:])
    if (m < 3 and not mechanism.massless) or not mechanism.second_order or not drags:
        return -basis[:, m:]
    for key in (k for law in drags for k in law.values if k in ("backward", "coulomb", *SLIDING)):
        raise InputError(
            f"a drag with {key} is not linear in the speed, so no connection gives this robot's "
            "motion: use `drive` or `simulate`"
        )
    drag = jax.jacfwd(lambda nu: jnp.stack(resistance(mechanism, shape, nu)[:m]))(still)
    if not is_traced(drag) and jnp.linalg.matrix_rank(drag[:, :m]) < m:
        raise InputError(
            f"some motion of the whole swimmer meets no viscous drag {at_shape(shape)}, so it has "
            "no connection: give its drags `along`, `across` and `turning`"
        )
    return basis[:, :m] @ jnp.linalg.solve(drag[:, :m], drag[:, m:]) - basis[:, m:]


@checks_sizes
def dynamic_connection(mechanism: Mechanism, shape: Shape) -> Float[Array, "carriers joints"]:
    """A_dyn = M_GG^-1 M_GS: with the channel closed, eta = -A_dyn sigma.

    Args:
        mechanism: any mechanism.
        shape: r, in radians for a hinge.

    Returns:
        A carriers x joints matrix, in lengths or radians for each radian.
    """
    m = mechanism.carriers
    mass = mechanism.mass_matrix(shape)
    rows = elimination.lower_rows(mass[:m, :m])
    return jnp.stack(elimination.solve(rows, list(mass[:m, m:])))


@checks_sizes
def kinodynamic_connection(mechanism: Mechanism, shape: Shape) -> Float[Array, "3 joints"]:
    """A_kd = A_kin + B A_dyn: with the channel closed, xi = -A_kd sigma. No drag counts here.

    Args:
        mechanism: any mechanism.
        shape: r, in radians for a hinge.

    Returns:
        A 3 x joints matrix, in lengths or radians for each radian.
    """
    basis, m = admissible_basis(mechanism, shape)[:3], mechanism.carriers
    return basis[:, :m] @ dynamic_connection(mechanism, shape) - basis[:, m:]


@checks_sizes
def transverse_inertia(mechanism: Mechanism, shape: Shape) -> Float[Array, "joints joints"]:
    """M_perp = M_SS - M_SG M_GG^-1 M_GS.

    Args:
        mechanism: any mechanism.
        shape: r, in radians for a hinge.

    Returns:
        A joints x joints matrix, in mass times length squared for hinges.
    """
    m = mechanism.carriers
    lower = elimination.eliminate(elimination.lower_rows(mechanism.mass_matrix(shape)), m)
    own = range(m, len(lower))
    return elimination.from_rows([[lower[max(i, j)][min(i, j)] for j in own] for i in own])


@checks_sizes
def carrier_velocity(mechanism: Mechanism, state: State) -> Float[Array, " carriers"]:
    """q_c = eta + A_dyn sigma, which is zero when the propulsive channel is closed.

    Args:
        mechanism: any mechanism.
        state: z = (r, eta, sigma), in the order of `state_names`.

    Returns:
        One speed or yaw rate for each of `carrier_names`.
    """
    (shape, velocity, _), m = parts(mechanism, state), mechanism.carriers
    return velocity[:m] + dynamic_connection(mechanism, shape) @ velocity[m:]


@checks_sizes
def transverse_energy(mechanism: Mechanism, state: State) -> Scalar:
    """E_perp = sigma . M_perp sigma / 2 + U(r), the energy stored in the oscillator.

    Args:
        mechanism: any mechanism.
        state: z = (r, eta, sigma), in the order of `state_names`.

    Returns:
        An energy, in the mechanism's units.
    """
    shape, rates = shape_of(mechanism, state), velocity_of(mechanism, state)[mechanism.carriers :]
    return rates @ transverse_inertia(mechanism, shape) @ rates / 2 + mechanism.potential(shape)


@checks_sizes
def carrier_energy(mechanism: Mechanism, state: State) -> Scalar:
    """E_car = q_c . M_GG q_c / 2, the energy stored in propulsion.

    Args:
        mechanism: any mechanism.
        state: z = (r, eta, sigma), in the order of `state_names`.

    Returns:
        An energy, in the mechanism's units.
    """
    m = mechanism.carriers
    drift = carrier_velocity(mechanism, state)
    return drift @ mechanism.mass_matrix(shape_of(mechanism, state))[:m, :m] @ drift / 2


@checks_sizes
def total_energy(mechanism: Mechanism, state: State) -> Scalar:
    """E = nu . M_int nu / 2 + U(r), which equals E_car + E_perp and is conserved.

    Args:
        mechanism: any mechanism.
        state: z = (r, eta, sigma), in the order of `state_names`.

    Returns:
        An energy, in the mechanism's units.
    """
    return mechanism.energy(state)


def momenta(mechanism: Mechanism, state: State) -> Array:
    """M_int nu: the momentum that is conjugate to each independent velocity."""
    return mechanism.mass_matrix(shape_of(mechanism, state)) @ velocity_of(mechanism, state)


@checks_sizes
def lift_state(mechanism: Mechanism, transverse: Array, carrier: Array | float = 0.0) -> State:
    """The opened state over y = (r, sigma) whose carrier velocity q_c is `carrier`.

    Args:
        mechanism: any mechanism.
        transverse: y = (r, sigma).
        carrier: q_c, as speeds and yaw rates.

    Returns:
        z, in the order of `state_names`.
    """
    shape, rates = jnp.split(jnp.asarray(transverse, float), 2)
    return jnp.concatenate([shape, carrier - dynamic_connection(mechanism, shape) @ rates, rates])
