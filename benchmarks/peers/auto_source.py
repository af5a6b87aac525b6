"""The Fortran equations file and the constants file that pose a chain's gaits to AUTO-07p.

PAR(1) counts steps, PAR(2) is the half period, and PAR(3) the damping. The program reads the speed
of each step and the start cycle from `path.bin`, so one executable serves every family of a chain.
It appends a record for each step to `gaits.bin`.
"""

import sympy as sp

from .equations import DAMPING, chain_equations
from .problem import ChainSpec

_TEMPLATE = """\
module sweep
  use iso_c_binding
  implicit none
  integer, parameter :: n = {size}, surge = {surge}
  integer :: written = 0, want_maps, steps, nodes
  double precision :: half_period
  double precision, allocatable :: speeds(:), guess(:, :)
  ! AUTO's condensed Jacobian, p0 du(0) + p1 du(1) = 0. Its module files are not installed, so the
  ! two arrays are reached by symbol: a gfortran array descriptor starts with the data's address.
  type(c_ptr), bind(c, name="__support_MOD_p0v") :: p0_address
  type(c_ptr), bind(c, name="__support_MOD_p1v") :: p1_address
end module

subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  use sweep
  implicit double precision (t, x)
  integer :: ndim, icp(*), ijac
  double precision :: u(n), par(*), f(n), dfdu(n, n), dfdp(n, *), speed, damping
  speed = speeds(min(steps, int(par(1) + 0.5d0)))
  damping = par(3)
{field}
  if (ijac /= 0) then
{jacobian}
  end if
end subroutine

subroutine stpnt(ndim, u, par, t)
  use sweep
  integer :: ndim
  double precision :: u(n), par(*), t, header(4)
  if (.not. allocated(speeds)) then
    open(20, file="path.bin", access="stream", status="old")
    read(20) header
    want_maps = nint(header(1)); steps = nint(header(2)); nodes = nint(header(3))
    half_period = header(4)
    allocate(speeds(0:steps), guess(n, 0:nodes))
    read(20) speeds, guess
    close(20)
    open(21, file="gaits.bin", access="stream", status="replace")
  end if
  par(1:3) = [0d0, half_period, 0d0]
  u = guess(:, nint(t * nodes))
end subroutine

subroutine bcnd(ndim, par, icp, nbc, u0, u1, fb, ijac, dbc)
  use sweep
  integer :: ndim, icp(*), nbc, ijac, i
  double precision :: par(*), u0(n), u1(n), fb(n), dbc(n, *), flip
  if (ijac /= 0) dbc(:, 1:2 * n + 3) = 0
  do i = 1, n
    flip = merge(1d0, -1d0, i == surge)
    fb(i) = flip * u1(i) - u0(i)
    if (ijac /= 0) then
      dbc(i, i) = -1
      dbc(i, n + i) = flip
    end if
  end do
end subroutine

subroutine icnd(ndim, par, icp, nint, u, uold, udot, upold, fi, ijac, dint)
  use sweep
  integer :: ndim, icp(*), nint, ijac
  double precision :: par(*), u(n), uold(n), udot(n), upold(n), fi(2), dint(2, *)
  fi = [dot_product(u - uold, upold), u(surge)]
  if (ijac == 0) return
  dint(:, 1:n + 3) = 0
  dint(1, 1:n) = upold
  dint(2, surge) = 1
end subroutine

subroutine pvls(ndim, u, par)
  use sweep
  integer :: ndim
  double precision :: u(n), par(*)
  double precision, pointer :: p0(:, :), p1(:, :)
  if (nint(par(1)) <= written) return
  written = written + 1
  write(21) 2 * par(2)
  if (want_maps == 0) return
  call c_f_pointer(p0_address, p0, [n, n])
  call c_f_pointer(p1_address, p1, [n, n])
  write(21) u, transpose(p0), transpose(p1)
end subroutine

subroutine fopt
end subroutine
"""


def equations_file(chain: ChainSpec) -> str:
    """The field on a unit time interval, with its analytic Jacobian."""
    equations, size = chain_equations(chain), chain.dimension
    program, rates = equations.program, equations.rates
    derivatives = program.jacobian(rates, [*equations.state, DAMPING])
    field_steps = program.steps(rates)
    shared = {name for name, _ in field_steps}
    jacobian_steps = program.steps([entry for row in derivatives for entry in row])

    field = [f"{x} = u({i})" for i, x in enumerate(equations.state, 1)]
    field += [f"{name} = {_fortran(value)}" for name, value in field_steps]
    jacobian = [f"{x} = {_fortran(value)}" for x, value in jacobian_steps if x not in shared]
    for i, (rate, row) in enumerate(zip(rates, derivatives, strict=True), 1):
        field.append(f"f({i}) = par(2) * {rate}")
        scaled = [f"par(2) * ({_fortran(entry)})" for entry in row]
        jacobian += [f"dfdu({i}, {k}) = {entry}" for k, entry in enumerate(scaled[:size], 1)]
        jacobian.append(f"if (ijac == 2) dfdp({i}, 1:3) = [0d0, {rate}, {scaled[size]}]")
    return _TEMPLATE.format(
        size=size, surge=chain.joints + 1, field="\n".join(field), jacobian="\n".join(jacobian)
    )


def constants_file(
    chain: ChainSpec, steps: int, intervals: int, points: int, tolerance: float, chord: bool
) -> str:
    """Unit steps in PAR(1) on a fixed mesh, with no detection and the least output."""
    size = chain.dimension
    weightless = ", ".join(f"{i}: 0.0" for i in range(1, size + 1))
    return (
        f"NDIM={size}, IPS=4, IRS=0, ILP=0, ISP=0, ISW=1, JAC=1, NPAR=3\n"
        f"ICP=[1, 2, 3], NBC={size}, NINT=2\n"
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
