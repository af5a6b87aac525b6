"""AUTO-07p: an atlas by collocation on half a period, with one run of AUTO for each backbone.

Tuning, beyond that of `backbones` and `auto`:

- One executable serves every architecture, and reads the coefficients that vary. It forks for each
  run once AUTO has read its constants, which is many times quicker than starting a process.
- The search has a coarse mesh and a loose tolerance. Each gait is then solved on a fine mesh, from
  the interpolated cycle: in one step at its amplitude, and in one with no damping.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from . import auto_program
from .auto_program import Executable, missing, version
from .auto_source import Source, damped_field
from .backbones import AtlasJob, Backbones, Gaits
from .problem import Array

__all__ = ["Settings", "missing", "prepare", "version"]

# A run is its joint, its coefficients, the amplitude of each step or 0 for no damping, its half
# period and its cycle. A record is the run, the step, the cycle, the half period and the damping,
# and AUTO's condensed Jacobian.
_TEMPLATE = """\
module atlas
  use iso_c_binding
  implicit none
  integer, parameter :: n = {size}, surge = {surge}, varied = {varied}
  double precision, parameter :: flip(n) = [{signs}]
  integer :: written = 0, number, joint, steps, nodes
  double precision, allocatable :: runs(:, :), run(:)
  type(c_ptr), bind(c, name="__support_MOD_p0v") :: p0_address
  type(c_ptr), bind(c, name="__support_MOD_p1v") :: p1_address
  interface
    integer(c_int) function fork() bind(c)
      import
    end function
    integer(c_int) function wait_for(status) bind(c, name="wait")
      import
      integer(c_int) :: status
    end function
  end interface
end module

subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  use atlas
  implicit double precision (a-h, o-z)
  integer :: ndim, icp(*), ijac
  double precision :: u(n), par(*), f(n), dfdu(n, n), dfdp(n, *)
{field}
  if (ijac /= 0) then
{jacobian}
  end if
end subroutine

subroutine stpnt(ndim, u, par, t)
  use atlas
  integer :: ndim, first, status
  double precision :: u(n), par(*), t, header(3)
  if (.not. allocated(runs)) then
    open(20, file="path.bin", access="stream", status="old")
    read(20) header
    steps = nint(header(2)); nodes = nint(header(3))
    allocate(runs(2 + varied + steps + n * (nodes + 1), nint(header(1))))
    read(20) runs
    close(20)
    do number = 1, size(runs, 2)
      if (fork() == 0) exit
      first = wait_for(status)
    end do
    if (number > size(runs, 2)) stop
    run = runs(:, number)
    joint = nint(run(1)) + 1
    open(21, file="gaits.bin", access="stream", position="append")
  end if
  par(1:3) = [0d0, run(2 + varied + steps), 0d0]
  first = 2 + varied + steps + n * nint(t * nodes)
  u = run(first + 1:first + n)
end subroutine

subroutine bcnd(ndim, par, icp, nbc, u0, u1, fb, ijac, dbc)
  use atlas
  integer :: ndim, icp(*), nbc, ijac, i
  double precision :: par(*), u0(n), u1(n), fb(n + 1), dbc(n + 1, *), amplitude
  amplitude = run(1 + varied + max(1, min(steps, nint(par(1)))))
  fb(1:n) = flip * u1 - u0
  fb(surge) = u0(surge + 1 + joint)
  fb(n + 1) = merge(u0(joint) - amplitude, par(3), amplitude > 0)
  if (ijac == 0) return
  dbc(:, 1:2 * n + 3) = 0
  do i = 1, n
    if (i == surge) cycle
    dbc(i, i) = -1
    dbc(i, n + i) = flip(i)
  end do
  dbc(surge, surge + 1 + joint) = 1
  dbc(n + 1, merge(joint, 2 * n + 3, amplitude > 0)) = 1
end subroutine

subroutine icnd(ndim, par, icp, nint, u, uold, udot, upold, fi, ijac, dint)
  use atlas
  integer :: ndim, icp(*), nint, ijac
  double precision :: par(*), u(n), uold(n), udot(n), upold(n), fi(1), dint(1, *)
  fi(1) = u(surge)
  if (ijac == 0) return
  dint(1, 1:n + 3) = 0
  dint(1, surge) = 1
end subroutine

subroutine pvls(ndim, mesh, par)
  use atlas
  integer :: ndim
  double precision :: mesh(n, 0:*), par(*)
  double precision, pointer :: p0(:, :), p1(:, :)
  if (nint(par(1)) <= written) return
  written = written + 1
  call c_f_pointer(p0_address, p0, [n, n])
  call c_f_pointer(p1_address, p1, [n, n])
  write(21) dble(number - 1), dble(written - 1), mesh(:, 0:nodes), par(2:3)
  write(21) transpose(p0), transpose(p1)
end subroutine

subroutine fopt
end subroutine
"""


@dataclass(frozen=True)
class Settings:
    """The step in amplitude, and AUTO's constants for the search and for a gait."""

    spacing: float
    search: auto_program.Settings
    gait: auto_program.Settings


def prepare(job: AtlasJob, workers: int, settings: Settings) -> Callable[[], Gaits]:
    program = _Program(Backbones(job, settings.spacing), settings)
    return lambda: program.backbones.in_parts(program.search, workers)


class _Program(Executable):
    def __init__(self, backbones: Backbones, settings: Settings) -> None:
        self.backbones, self.settings, chain = backbones, settings, backbones.chain
        field, jacobian = damped_field(backbones.equations)
        own = [f"{name} = run({i})" for i, name in enumerate(backbones.equations.varied, 2)]
        text = _TEMPLATE.format(
            size=chain.dimension,
            surge=chain.joints + 1,
            varied=len(own),
            signs=", ".join(f"{sign:.0f}d0" for sign in backbones.signs),
            field="\n".join(
                [f"speed = {backbones.job.speed:.17f}d0", "damping = par(3)", *own, *field]
            ),
            jacobian="\n".join(jacobian),
        )
        super().__init__(Source(text, chain.dimension, 1, further=1))

    def _runs(
        self,
        rows: np.ndarray,
        joint: int,
        path: Array,
        half: Array,
        cycles: Array,
        settings: auto_program.Settings,
    ) -> tuple[Array, Array]:
        """For each run and step: the cycle, half period and damping, and the condensed Jacobian."""
        (count, samples, size), steps = cycles.shape, path.shape[1]
        parts = [np.full(count, joint), self.backbones.values[rows], path, half]
        runs = np.column_stack([*parts, cycles.reshape(count, samples * size)])
        table = np.full((count, steps, samples * size + 2 + 2 * size**2), np.nan)
        if count:
            written = self.launch(np.append([count, steps, samples - 1], runs), steps, settings)
            records = written.reshape(-1, 2 + table.shape[2])
            table[*records[:, :2].astype(int).T] = records[:, 2:]
        return table[..., : -2 * size**2], table[..., -2 * size**2 :].reshape(
            count, steps, 2, size, size
        )

    def search(self, rows: np.ndarray, mode: int) -> Gaits:
        backbones, coarse, fine = self.backbones, self.settings.search, self.settings.gait
        joint, half, phasors = backbones.linear(rows, mode)
        turns, size = np.exp(2j * np.pi * coarse.phases)[:, None], backbones.chain.dimension
        cycles = backbones.amplitudes[0] * (phasors[:, None] * turns).real
        path = np.tile(backbones.amplitudes, (len(rows), 1))
        lanes, amplitudes, near = backbones.zeros(
            self._runs(rows, joint, path, half, cycles, coarse)[0]
        )
        cycles = near[:, :-2].reshape(len(near), len(coarse.phases), size)
        cycles = CubicSpline(coarse.phases, np.eye(len(coarse.phases)))(fine.phases) @ cycles
        path = np.column_stack([amplitudes, 0 * amplitudes])
        found, condensed = self._runs(rows[lanes], joint, path, near[:, -2], cycles, fine)
        maps = -np.linalg.solve(condensed[:, 1, 1], condensed[:, 1, 0]).astype(float)
        return backbones.gaits(rows[lanes], found[:, 1, -2], found[:, 1, :size], maps)
