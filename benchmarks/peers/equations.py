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

from .problem import ChainSpec

SPEED, DAMPING = sp.symbols("speed damping")


class Program:
    """Assignments in order. Naming each intermediate keeps the mass solve from swelling."""

    def __init__(self) -> None:
        self._names: dict[sp.Expr, sp.Symbol] = {}

    def let(self, value: sp.Expr) -> sp.Expr:
        value = sp.sympify(value)
        if value.is_Atom:
            return value
        return self._names.setdefault(value, sp.Symbol(f"t{len(self._names)}"))

    def steps(self, outputs: Sequence[sp.Expr]) -> list[tuple[sp.Symbol, sp.Expr]]:
        """The assignments on which `outputs` depend."""
        needed = set().union(*(output.free_symbols for output in outputs))
        kept = []
        for value, name in reversed(self._names.items()):
            if name in needed:
                needed |= value.free_symbols
                kept.append((name, value))
        return kept[::-1]

    def jacobian(
        self, outputs: Sequence[sp.Expr], inputs: Sequence[sp.Symbol]
    ) -> list[list[sp.Expr]]:
        """Differentiate in forward mode, appending only the structurally nonzero terms."""
        rows = {x: [sp.Integer(x == y) for y in inputs] for x in inputs}
        zero = [sp.S.Zero] * len(inputs)
        for name, value in self.steps(outputs):
            active = sorted(value.free_symbols & rows.keys(), key=str)
            partials = [(self.let(value.diff(x)), rows[x]) for x in active]
            rows[name] = [
                self.let(sum(partial * row[k] for partial, row in partials))
                for k in range(len(inputs))
            ]
        return [rows.get(output, zero) for output in outputs]


@dataclass(frozen=True)
class Equations:
    """Expressions in terms of `state`, SPEED, DAMPING and the names in `program`."""

    program: Program
    state: tuple[sp.Symbol, ...]
    rates: tuple[sp.Expr, ...]
    energy: sp.Expr
    recoil: sp.Expr

    def function(
        self, outputs: Sequence[sp.Expr], namespace: str | Mapping[str, Any]
    ) -> Callable[..., list[Any]]:
        """A Python function of (*state, speed, damping), with sin and cos from `namespace`."""
        steps = self.program.steps(outputs)
        return sp.lambdify(
            (*self.state, SPEED, DAMPING),
            list(outputs),
            modules=[namespace],
            cse=lambda expressions: (steps, expressions),
            docstring_limit=0,
        )


@cache
def chain_equations(chain: ChainSpec) -> Equations:
    """Derive the field, with the chain's parameters folded in as constants."""
    joints, program = chain.joints, Program()
    let, bodies = program.let, range(joints + 1)
    state = sp.symbols(f"x:{chain.dimension}")
    delta, sigma = state[:joints], state[joints + 2 :]
    w = list(accumulate(state[joints + 1 :], lambda a, b: let(a + b)))
    w_squared = [let(rate**2) for rate in w]

    lever = np.tril(np.tile((*chain.length, 0.0), (joints + 1, 1)), -1) + np.diag(chain.com)
    b = [_constant(value) for value in np.array(chain.mass) @ lever]
    second = lever.T @ np.diag(chain.mass) @ lever + np.diag(chain.inertia)
    a = [[_constant(value) for value in row] for row in second]

    sin, cos = sp.zeros(joints + 1), sp.eye(joints + 1)  # of phi_j - phi_k
    for j in bodies:
        for k in range(j):
            angle = let(sum(delta[k:j]))
            sin[j, k], cos[j, k] = let(sp.sin(angle)), let(sp.cos(angle))
            sin[k, j], cos[k, j] = -sin[j, k], cos[j, k]

    total = _constant(sum(chain.mass))
    phi_rate = [0, *accumulate(sigma, lambda a, b: let(a + b))]
    recoil = let(sum(b[j] / total * sin[j, 0] * phi_rate[j] for j in bodies))
    v = let(state[joints] + recoil + SPEED)

    potential = _potential(chain, delta)
    joint_torques = (-potential.diff(d) - DAMPING * s for d, s in zip(delta, sigma, strict=True))
    torque = [0, *map(let, joint_torques), 0]
    turning = let(v * w[0])
    mass = [[total, *(let(-b[j] * sin[j, 0]) for j in bodies)]]
    force = [let(sum(b[j] * cos[j, 0] * w_squared[j] for j in bodies))]
    for j in bodies:
        mass.append([mass[0][j + 1], *(let(a[j][k] * cos[j, k]) for k in bodies)])
        whirl = sum(a[j][k] * sin[j, k] * w_squared[k] for k in bodies)
        force.append(let(torque[j] - torque[j + 1] - b[j] * cos[j, 0] * turning - whirl))

    _, *w_rate = _solve_symmetric(program, mass, force)
    sway = let(sum(b[j] / total * cos[j, 0] * (w[j] + phi_rate[j]) for j in bodies))
    offset = let(sum(b[j] / total * sin[j, 0] for j in bodies))
    surge_rate = let(w[0] * sway + w_rate[0] * offset)
    sigma_rate = [let(w_rate[j + 1] - w_rate[j]) for j in range(joints)]
    speeds = sp.Matrix([v, *w])
    energy = let(speeds.dot(sp.Matrix(mass) * speeds) / 2 + potential)
    return Equations(program, state, (*sigma, surge_rate, w_rate[0], *sigma_rate), energy, recoil)


def _constant(value: float) -> sp.Expr:
    """A number that prints with all its digits."""
    return sp.Float(float(value), 17) if value else sp.S.Zero


def _potential(chain: ChainSpec, delta: Sequence[sp.Symbol]) -> sp.Expr:
    springs = sum(
        _constant(k2) * angle**2 / 2 + _constant(k4) * angle**4 / 4
        for k2, k4, angle in zip(chain.k2, chain.k4, delta, strict=True)
    )
    couplings = sum(
        _constant(k) * (delta[i - 1] - delta[j - 1]) ** 2 / 2 for i, j, k in chain.couplings
    )
    return sp.sympify(springs + couplings)


def _solve_symmetric(
    program: Program, matrix: Sequence[Sequence[sp.Expr]], right: Sequence[sp.Expr]
) -> list[sp.Expr]:
    """Unrolled elimination on the upper triangle; a mass matrix needs no pivoting."""
    let, size = program.let, len(right)
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for i in range(size):
        scaled = {k: let(rows[i][k] / rows[i][i]) for k in range(i + 1, size + 1)}
        for j in range(i + 1, size):
            for k in range(j, size + 1):
                rows[j][k] = let(rows[j][k] - rows[i][j] * scaled[k])
        rows[i][i + 1 :] = scaled.values()
    solution = [row[size] for row in rows]
    for i in reversed(range(size)):
        solution[i] = let(solution[i] - sum(rows[i][k] * solution[k] for k in range(i + 1, size)))
    return solution
