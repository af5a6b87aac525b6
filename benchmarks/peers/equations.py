"""The knife-edge chain in SymPy, as straight-line code from which each peer's field is printed.

Body j has the angle phi_j to the carrier and the absolute yaw rate w_j. Let r_ij be the lever of
body j on the way to the centre of mass of body i, b_j = sum_i m_i r_ij, and
A_jk = sum_i m_i r_ij r_ik + I_j [j = k]. Kane's equations for the speeds (v, w_0, w_1, ...) are

    m v' - sum_j b_j sin(phi_j) w_j' = sum_j b_j cos(phi_j) w_j^2
    -b_j sin(phi_j) v' + sum_k A_jk cos(phi_j - phi_k) w_k'
        = torque_j - torque_(j+1) - b_j cos(phi_j) v w_0 - sum_k A_jk sin(phi_j - phi_k) w_k^2

Two choices serve every peer:

- In place of v the state holds the surge, v - V - recoil, where V is the mean speed and
  recoil = sum_j b_j sin(phi_j) phi_j' / m. The recoil is a time derivative, so the surge has zero
  mean, and its rate is proportional to the yaw motion. At high speed the amplitude of a gait is
  decided by a tiny drift, which in v itself is buried under round-off and under Newton's
  second-order terms.
- The joints carry an artificial damping. Energy conservation makes one periodicity row redundant;
  the damping is the unknown that squares the system, and it solves to zero.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
import sympy as sp

from .problem import Array, ChainSpec
from .program import Program, constant, solve_symmetric

SPEED, DAMPING = sp.symbols("speed damping")


@dataclass(frozen=True)
class Equations:
    """Expressions in terms of `state`, SPEED, DAMPING, `varied` and the names in `program`."""

    program: Program
    state: tuple[sp.Symbol, ...]
    rates: tuple[sp.Expr, ...]
    energy: sp.Expr
    recoil: sp.Expr
    varied: tuple[sp.Symbol, ...] = ()

    def function(
        self, outputs: Sequence[sp.Expr], namespace: str | Mapping[str, Any]
    ) -> Callable[..., list[Any]]:
        """A Python function of (*state, speed, damping, *varied), on `namespace`'s sin and cos."""
        return self.program.function(
            (*self.state, SPEED, DAMPING, *self.varied), outputs, namespace
        )


def coefficients(chain: ChainSpec) -> Array:
    """All that the field needs of a chain, in one row: m, b, A and the stiffnesses."""
    lever = levers(chain, range(chain.joints + 1), chain.com)
    second = lever.T @ np.diag(chain.mass) @ lever + np.diag(chain.inertia)
    first, pulls = np.array(chain.mass) @ lever, [k for *_, k in chain.couplings]
    return np.concatenate([[sum(chain.mass)], first, second.ravel(), chain.k2, chain.k4, pulls])


@cache
def chain_equations(chain: ChainSpec, varied: tuple[int, ...] = ()) -> Equations:
    """Derive the field. The `coefficients` are folded in, but for those at the places `varied`."""
    joints, program = chain.joints, Program()
    let, bodies = program.let, range(joints + 1)
    state = sp.symbols(f"x:{chain.dimension}")
    delta, sigma = state[:joints], state[joints + 2 :]
    w = list(accumulate(state[joints + 1 :], lambda a, b: let(a + b)))
    w_squared = [let(rate**2) for rate in w]

    symbols = {place: sp.Symbol(f"c{place}") for place in varied}
    numbers = (symbols.get(i, constant(value)) for i, value in enumerate(coefficients(chain)))
    total, b = next(numbers), [next(numbers) for _ in bodies]
    a = [[next(numbers) for _ in bodies] for _ in bodies]

    sin, cos = sp.zeros(joints + 1), sp.eye(joints + 1)  # of phi_j - phi_k
    for j in bodies:
        for k in range(j):
            angle = let(sum(delta[k:j]))
            sin[j, k], cos[j, k] = let(sp.sin(angle)), let(sp.cos(angle))
            sin[k, j], cos[k, j] = -sin[j, k], cos[j, k]

    phi_rate = [0, *accumulate(sigma, lambda a, b: let(a + b))]
    recoil = let(sum(b[j] / total * sin[j, 0] * phi_rate[j] for j in bodies))
    v = let(state[joints] + recoil + SPEED)

    potential = spring_energy(chain, delta, list(numbers))
    joint_torques = (-potential.diff(d) - DAMPING * s for d, s in zip(delta, sigma, strict=True))
    torque = [0, *map(let, joint_torques), 0]
    turning = let(v * w[0])
    mass = [[total, *(let(-b[j] * sin[j, 0]) for j in bodies)]]
    force = [let(sum(b[j] * cos[j, 0] * w_squared[j] for j in bodies))]
    for j in bodies:
        mass.append([mass[0][j + 1], *(let(a[j][k] * cos[j, k]) for k in bodies)])
        whirl = sum(a[j][k] * sin[j, k] * w_squared[k] for k in bodies)
        force.append(let(torque[j] - torque[j + 1] - b[j] * cos[j, 0] * turning - whirl))

    _, *w_rate = solve_symmetric(program, mass, force)
    sway = let(sum(b[j] / total * cos[j, 0] * (w[j] + phi_rate[j]) for j in bodies))
    offset = let(sum(b[j] / total * sin[j, 0] for j in bodies))
    surge_rate = let(w[0] * sway + w_rate[0] * offset)
    sigma_rate = [let(w_rate[j + 1] - w_rate[j]) for j in range(joints)]
    speeds = sp.Matrix([v, *w])
    energy = let(speeds.dot(sp.Matrix(mass) * speeds) / 2 + potential)
    rates = (*sigma, surge_rate, w_rate[0], *sigma_rate)
    return Equations(program, state, rates, energy, recoil, tuple(symbols.values()))


def levers(chain: ChainSpec, bodies: Sequence[int], places: Sequence[float]) -> Array:
    """The lever of each body [points, bodies] on the way to points on the axes of `bodies`."""
    size = chain.joints + 1
    passed = np.tril(np.tile((*chain.length, 0.0), (size, 1)), -1)
    return passed[list(bodies)] + np.eye(size)[list(bodies)] * np.array(places)[:, None]


def spring_energy(
    chain: ChainSpec, delta: Sequence[sp.Symbol], stiffnesses: Sequence[sp.Expr] = ()
) -> sp.Expr:
    """With the chain's own stiffnesses, unless others are given in their order."""
    own = (*chain.k2, *chain.k4, *(k for *_, k in chain.couplings))
    terms = [angle**power / power for power in (2, 4) for angle in delta]
    terms += [(delta[i - 1] - delta[j - 1]) ** 2 / 2 for i, j, _ in chain.couplings]
    pairs = zip(stiffnesses or map(constant, own), terms, strict=True)
    return sp.sympify(sum(k * term for k, term in pairs))
