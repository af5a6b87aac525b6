"""heyoka: an atlas by half-period shooting, with one architecture in each lane of a SIMD batch.

Tuning, beyond that of `backbones` and `heyoka_shooting`:

- All backbones of a worker take each step together, so NumPy solves their Newton steps at once.
- A step is predicted by the parabola through the last three, in states divided by the amplitude.
- The search needs only the sign of the damping. So it integrates loosely, stops Newton's method
  early, and has no derivatives by the two states that the amplitude and the phase hold.
- Only a gait gets an accurate integration, and the derivatives for its multipliers.
- Coefficients that do not vary are folded in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from .backbones import AtlasJob, Backbones, Gaits
from .heyoka_batch import BatchIntegrator, missing, version
from .problem import Array

__all__ = ["Settings", "missing", "prepare", "version"]

_DIVERGED = 100.0  # a relative Newton step, after which a lane is given up


@dataclass(frozen=True)
class Settings:
    """The step in amplitude, the integrations' tolerances, and the last Newton steps allowed."""

    spacing: float = 0.15
    search_tolerance: float = 1e-6
    search_step: float = 1e-2
    state_tolerance: float = 1e-13
    multiplier_tolerance: float = 1e-8
    gait_step: float = 1e-6
    compact: bool = False


def prepare(job: AtlasJob, workers: int, settings: Settings) -> Callable[[], Gaits]:
    atlas = _Atlas(Backbones(job, settings.spacing), settings, workers)
    return lambda: atlas.backbones.in_parts(atlas.search, workers)


class _Atlas:
    """The unknowns of a lane are its first state, its half period and its damping."""

    def __init__(self, backbones: Backbones, settings: Settings, workers: int) -> None:
        self.backbones, self.settings, chain = backbones, settings, backbones.chain
        self.size, self.surge = chain.dimension, chain.joints
        hy, equations = import_module("heyoka"), backbones.equations
        *state, lead = hy.make_vars(*map(str, equations.state), "lead")
        numbers = [hy.par[i] for i in range(1 + len(backbones.varied))]
        field = equations.function(equations.rates, {"sin": hy.sin, "cos": hy.cos})
        rates = field(*state, hy.expression(backbones.job.speed), *numbers)
        system = [*zip(state, rates, strict=True), (lead, state[self.surge])]

        def integrator(columns: list[int], tolerance: float) -> tuple[BatchIntegrator, list[int]]:
            by = [state[i] if i < self.size else hy.par[0] for i in columns]
            return BatchIntegrator(system, by, tolerance, settings.compact, workers), columns

        every = np.arange(len(backbones.values))
        self.joints = [backbones.linear(every, mode)[0] for mode in range(chain.joints)]
        self.loose = {
            joint: integrator(self._free(joint, joint, self.size), settings.search_tolerance)
            for joint in set(self.joints)
        }
        self.full = integrator(list(range(self.size)), settings.multiplier_tolerance)
        self.plain = integrator([], settings.state_tolerance)[0]

    def _free(self, joint: int, *held: int) -> list[int]:
        """The unknowns but those `held`, and the rate of the `joint` that turns round."""
        return [i for i in range(self.size + 2) if i not in (*held, self.surge + 2 + joint)]

    def _newton(self, rows: np.ndarray, x: Array, joint: int, gait: bool) -> tuple[Array, Array]:
        """Correct `x`: undamped for a `gait`, or else at its amplitude. Also gives the maps."""
        backbones, size, settings = self.backbones, self.size, self.settings
        integrator, columns = self.full if gait else self.loose[joint]
        free, x = self._free(joint, size + 1 if gait else joint), x.copy()
        # The row of the surge's return gives way to that of its mean.
        kept, signs = [i for i in range(size + 1) if i != self.surge], np.append(backbones.signs, 1)
        unit = np.diag(np.arange(size + 2) < size)[: size + 1] * 1.0
        maps, going = np.full((len(x), size, size), np.nan), np.arange(len(x))
        for _ in range(12):
            going = going[np.isfinite(x[going]).all(axis=1)]
            if not len(going):
                break
            now, values = x[going], backbones.values[rows[going]]
            end, derivatives = integrator.propagate(inputs := np.hstack([now, values]))
            assert derivatives is not None
            if gait:
                end, maps[going] = self.plain.propagate(inputs)[0], derivatives[:, :size]
            rates = backbones.field(*end[:, :size].T, backbones.job.speed, now[:, -1], *values.T)
            jacobian = np.zeros((len(now), size + 1, size + 2))
            jacobian[..., columns] = derivatives
            jacobian[..., size] = np.column_stack([*rates[:size], end[:, self.surge]])
            jacobian = (signs[:, None] * jacobian - unit)[:, kept][..., free]
            step = np.linalg.solve(jacobian, (signs * end - now @ unit.T)[:, kept, None])[..., 0]
            x[going[:, None], free] -= step
            turning = np.pi * np.abs(now[:, joint]) / now[:, size]
            sizes = [
                now[:, size] if i == size else now[:, joint] if i < self.surge else turning
                for i in free
            ]
            error = np.abs(step / np.column_stack(sizes)).max(axis=1)
            x[going[~(error < _DIVERGED)]] = np.nan
            going = going[error > (settings.gait_step if gait else settings.search_step)]
        x[going] = np.nan
        return x, maps

    def search(self, rows: np.ndarray, mode: int) -> Gaits:
        backbones, size, joint = self.backbones, self.size, self.joints[mode]
        _, half, phasors = backbones.linear(rows, mode)
        guess = np.column_stack([(phasors / phasors[:, joint, None]).real, half, 0 * half])
        guess[:, self.surge + 2 + joint] = 0.0
        table: list[Array] = []
        for amplitude in backbones.amplitudes:
            scale = np.append(np.full(size, amplitude), [1.0, 1.0])
            table.append(self._newton(rows, guess * scale, joint, False)[0] / scale)
            weights = ([1], [-1, 2], [1, -3, 3])[min(len(table), 3) - 1]
            guess = np.tensordot(weights, table[-3:], 1)
        lanes, amplitudes, guesses = backbones.zeros(np.stack(table, axis=1))
        guesses[:, :size] *= amplitudes[:, None]
        landed = self._newton(rows[lanes], guesses, joint, False)[0]
        landed[:, -1] = 0.0
        found, maps = self._newton(rows[lanes], landed, joint, True)
        return backbones.gaits(rows[lanes], found[:, size], found[:, :size], maps)
