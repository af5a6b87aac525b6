"""The Fortran equations file and the constants file that pose gaits to AUTO-07p.

PAR(1) counts steps. For a natural gait PAR(2) is the half period, and PAR(3) the damping. The
program reads the start cycle, and the speed or frequency of each step, from `path.bin`, so one
executable serves every family of a mechanism. It appends a record for each step to `gaits.bin`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from .driven_equations import PHASE, PULSATION, driven_equations
from .equations import DAMPING, Equations, chain_equations
from .problem import Array, ChainSpec, RobotSpec
from .program import Program
from .symmetry import half_wave_signs

_TEMPLATE = """\
module sweep
  use iso_c_binding
  implicit none
  integer, parameter :: n = {size}
  double precision, parameter :: pi = acos(-1d0), flip(n) = [{signs}]
  integer :: written = 0, want_maps, steps, nodes
  double precision :: half_period
  double precision, allocatable :: requests(:), guess(:, :)
  ! AUTO's condensed Jacobian, p0 du(0) + p1 du(1) = 0. Its module files are not installed, so the
  ! two arrays are reached by symbol: a gfortran array descriptor starts with the data's address.
  type(c_ptr), bind(c, name="__support_MOD_p0v") :: p0_address
  type(c_ptr), bind(c, name="__support_MOD_p1v") :: p1_address
end module

subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  use sweep
  implicit double precision (a-h, o-z)
  integer :: ndim, icp(*), ijac
  double precision :: u(n), par(*), f(n), dfdu(n, n), dfdp(n, *)
  request = requests(min(steps, int(par(1) + 0.5d0)))
{field}
  if (ijac /= 0) then
{jacobian}
  end if
end subroutine

subroutine stpnt(ndim, u, par, t)
  use sweep
  integer :: ndim
  double precision :: u(n), par(*), t, header(4)
  if (.not. allocated(requests)) then
    open(20, file="path.bin", access="stream", status="old")
    read(20) header
    want_maps = nint(header(1)); steps = nint(header(2)); nodes = nint(header(3))
    half_period = header(4)
    allocate(requests(0:steps), guess(n, 0:nodes))
    read(20) requests, guess
    close(20)
    open(21, file="gaits.bin", access="stream", status="replace")
  end if
  par(1:3) = [0d0, half_period, 0d0]
  u = guess(:, nint(t * nodes))
end subroutine

subroutine bcnd(ndim, par, icp, nbc, u0, u1, fb, ijac, dbc)
  use sweep
  integer :: ndim, icp(*), nbc, ijac, i
  double precision :: par(*), u0(n), u1(n), fb(n), dbc(n, *)
  if (ijac /= 0) dbc(:, 1:2 * n + 3) = 0
  do i = 1, n
    fb(i) = flip(i) * u1(i) - u0(i)
    if (ijac /= 0) then
      dbc(i, i) = -1
      dbc(i, n + i) = flip(i)
    end if
  end do
end subroutine

subroutine icnd(ndim, par, icp, nint, u, uold, udot, upold, fi, ijac, dint)
  use sweep
  integer :: ndim, icp(*), nint, ijac
  double precision :: par(*), u(n), uold(n), udot(n), upold(n), fi(2), dint(2, *)
{integrals}
end subroutine

subroutine pvls(ndim, mesh, par)
  use sweep
  implicit double precision (a-h, o-z)
  integer :: ndim
  double precision :: mesh(n, 0:*), u(n), par(*)
  double precision, pointer :: p0(:, :), p1(:, :)
  if (nint(par(1)) <= written) return
  written = written + 1
{value}
  write(21) value
  if (want_maps == 0) return
  call c_f_pointer(p0_address, p0, [n, n])
  call c_f_pointer(p1_address, p1, [n, n])
  write(21) mesh(:, 0), transpose(p0), transpose(p1)
end subroutine

subroutine fopt
end subroutine
"""


_INTEGRALS = """\
  fi = [dot_product(u - uold, upold), u({surge})]
  if (ijac == 0) return
  dint(:, 1:n + 3) = 0
  dint(1, 1:n) = upold
  dint(2, {surge}) = 1"""

# The speed repeats after half a period, so its mean over the even nodes converges spectrally.
_MEAN_SPEED = """\
  {pulsation} = 2 * pi * requests(written)
  value = 0
  do k = 0, nodes - 1
    u = mesh(:, k)
{steps}
    value = value + {speed} / nodes
  end do"""


class Source(NamedTuple):
    """An equations file, with its numbers of states, of integral conditions, and of boundary
    conditions beyond one for each state."""

    text: str
    size: int
    integrals: int
    further: int = 0


def chain_source(chain: ChainSpec) -> Source:
    """The field on a unit time interval, with its analytic Jacobian."""
    field, jacobian = damped_field(chain_equations(chain))
    field = ["speed = request", "damping = par(3)", *field]
    integrals = _INTEGRALS.format(surge=chain.joints + 1)
    text = _text(half_wave_signs(chain), field, jacobian, integrals, "value = 2 * par(2)")
    return Source(text, chain.dimension, 2)


def damped_field(equations: Equations) -> tuple[list[str], list[str]]:
    """The lines that set a chain's `f`, and those that then set `dfdu` and `dfdp`."""
    program, state, rates = equations.program, equations.state, equations.rates
    derivatives = program.jacobian(rates, [*state, DAMPING])
    field, jacobian = _field(program, state, rates, derivatives, "par(2)")
    for i, (rate, row) in enumerate(zip(rates, derivatives, strict=True), 1):
        by_damping = f"par(2) * ({_fortran(row[-1])})"
        jacobian.append(f"if (ijac == 2) dfdp({i}, 1:3) = [0d0, {rate}, {by_damping}]")
    return field, jacobian


def driven_source(robot: RobotSpec) -> Source:
    """The same for a driven robot. AUTO's fields have no time, so the last state is the phase.

    Newton's method never moves that state, so the derivatives by it are left at zero.
    """
    equations = driven_equations(robot)
    program, state, rates = equations.program, (*equations.state, PHASE), equations.rates
    field, jacobian = _field(program, state, rates, program.jacobian(rates, state[:-1]), "half")
    field = [f"{PULSATION} = 2 * pi * request", "half = 0.5d0 / request", *field, "f(n) = pi"]
    jacobian += ["dfdu(n, :) = 0", "dfdu(:, n) = 0", "if (ijac == 2) dfdp(:, 1) = 0"]
    steps = "\n".join(_assignments(state, program.steps([equations.speed])))
    value = _MEAN_SPEED.format(pulsation=PULSATION, steps=steps, speed=equations.speed)
    return Source(_text([*equations.signs, 0.0], field, jacobian, "", value), len(state), 0)


def _assignments(
    state: Sequence[sp.Symbol], steps: Sequence[tuple[sp.Symbol, sp.Expr]]
) -> list[str]:
    lines = [f"{x} = u({i})" for i, x in enumerate(state, 1)]
    return lines + [f"{name} = {_fortran(value)}" for name, value in steps]


def _field(
    program: Program,
    state: Sequence[sp.Symbol],
    rates: Sequence[sp.Expr],
    derivatives: Sequence[Sequence[sp.Expr]],
    duration: str,
) -> tuple[list[str], list[str]]:
    """The lines that set `f`, and those that then set `dfdu`."""
    field_steps = program.steps(rates)
    shared = {name for name, _ in field_steps}
    jacobian_steps = program.steps([entry for row in derivatives for entry in row])
    field = _assignments(state, field_steps)
    jacobian = _assignments((), [step for step in jacobian_steps if step[0] not in shared])
    for i, (rate, row) in enumerate(zip(rates, derivatives, strict=True), 1):
        field.append(f"f({i}) = {duration} * {rate}")
        jacobian += [
            f"dfdu({i}, {k}) = {duration} * ({_fortran(entry)})"
            for k, entry in enumerate(row[: len(rates)], 1)
        ]
    return field, jacobian


def _text(
    signs: Array | list[float], field: list[str], jacobian: list[str], integrals: str, value: str
) -> str:
    return _TEMPLATE.format(
        size=len(signs),
        signs=", ".join(f"{sign:.0f}d0" for sign in signs),
        field="\n".join(field),
        jacobian="\n".join(jacobian),
        integrals=integrals,
        value=value,
    )


def constants_file(
    source: Source, steps: int, intervals: int, points: int, tolerance: float, chord: bool
) -> str:
    """Unit steps in PAR(1) on a fixed mesh, with no detection and the least output."""
    size, free = source.size, list(range(1, source.integrals + source.further + 2))
    weightless = ", ".join(f"{i}: 0.0" for i in range(1, size + 1))
    return (
        f"NDIM={size}, IPS=4, IRS=0, ILP=0, ISP=0, ISW=1, JAC=1, NPAR=3\n"
        f"ICP={free}, NBC={size + source.further}, NINT={source.integrals}\n"
        f"NTST={intervals}, NCOL={points}, IAD=0\n"
        f"NMX={steps + 1}, NPR={steps + 2}, IID=0, IPLT=0, MXBF=0\n"
        f"ITMX=8, ITNW=12, NWTN={1 if chord else 12}\n"
        f"EPSL={tolerance:e}, EPSU={tolerance:e}, EPSS=1e-4\n"
        "DS=1.0, DSMIN=0.5, DSMAX=2.0, IADS=0\n"
        "THL={1: 1.0, 2: 0.0, 3: 0.0}\n"
        f"THU={{{weightless}}}\n"
    )


def _fortran(value: sp.Expr) -> str:
    return str(sp.fcode(value, source_format="free", standard=2003))
