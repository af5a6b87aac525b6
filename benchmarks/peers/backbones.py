"""The atlas that a peer is asked for, and the parts of its search that both peers share.

Each mode is followed in equal steps of the amplitude at which its widest joint turns round, with
the joints' damping free, and the surge free to drift. Where the damping changes sign, a gait is
solved with none: by conservation of energy its surge then returns too.

That is the least that finds the gaits of the 2SEG's atlas. It has no step control, passes no fold,
does not look between two steps for a pair of gaits, and certifies nothing. So it loses those of the
3SEG that lie beyond a resonance, and its time there is a lower bound. Like ours, it predicts no
architecture from its neighbours.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .equations import chain_equations, coefficients
from .problem import Array, ChainSpec
from .symmetry import half_wave_signs, max_multipliers, trivial_directions

SMALLEST = 1e-3
PERIOD_AGREEMENT = 1e-8
"""Relative, as the certificate's tolerance is."""
MULTIPLIER_AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class AtlasJob:
    """Find the gaits of `chains` of one size, at a forward `speed` and up to `max_angle`."""

    chains: tuple[ChainSpec, ...]
    speed: float
    max_angle: float


class Gaits(NamedTuple):
    """For each gait, the number of its chain, its period and its largest multiplier."""

    chain: np.ndarray
    period: Array
    max_multiplier: Array


class Backbones:
    """The chains of a job as rows of the coefficients that differ between them."""

    def __init__(self, job: AtlasJob, spacing: float) -> None:
        self.job, self.chain = job, job.chains[0]
        table = np.array([coefficients(chain) for chain in job.chains])
        self.varied = tuple(np.flatnonzero(np.ptp(table, axis=0)).tolist())
        self.values, self.signs = table[:, self.varied], half_wave_signs(self.chain)
        self.equations = equations = chain_equations(self.chain, self.varied)
        slopes = equations.program.jacobian(equations.rates, equations.state)
        self._slopes = equations.function([entry for row in slopes for entry in row], "numpy")
        self.field = trivial_directions(self.chain, self.varied)
        self.amplitudes = np.linspace(SMALLEST, job.max_angle, round(job.max_angle / spacing) + 1)

    def linear(self, rows: np.ndarray, mode: int) -> tuple[int, Array, np.ndarray]:
        """The widest joint of a `mode` of straight motion, its half periods, and its phasors."""
        size, zero = self.chain.dimension, np.zeros(len(rows))
        entries = self._slopes(*[zero] * size, self.job.speed, 0.0, *self.values[rows].T)
        slopes = np.stack(np.broadcast_arrays(*entries), axis=1).reshape(-1, size, size)
        rates, shapes = np.linalg.eig(slopes)
        pick = np.arange(len(rows)), np.argsort(rates.imag, axis=1)[:, mode - self.chain.joints]
        shapes = shapes.mT[pick]
        joint = int(np.abs(shapes[:, : self.chain.joints]).mean(axis=0).argmax())
        return joint, np.pi / rates[pick].imag, shapes / shapes[:, joint, None]

    def zeros(self, table: Array) -> tuple[np.ndarray, Array, Array]:
        """The lane, amplitude and row of each zero in a `table` [lanes, amplitudes, unknowns].

        The last unknown is the damping. Rows are interpolated by the cubic through four steps.
        """
        lanes, steps = np.nonzero(table[:, :-1, -1] * table[:, 1:, -1] < 0)
        first = np.clip(steps - 1, 0, len(self.amplitudes) - 4)
        near = table[lanes[:, None], first[:, None] + np.arange(4)]
        cubics = np.linalg.inv(np.vander(np.arange(4.0))) @ near
        low, high = (steps - first).astype(float), steps - first + 1.0
        for _ in range(20):
            middle = (low + high) / 2
            value = (np.vander(middle, 4) * cubics[..., -1]).sum(axis=1)
            same = (value < 0) == (table[lanes, steps, -1] < 0)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        amplitudes = np.interp(first + low, np.arange(len(self.amplitudes)), self.amplitudes)
        return lanes, amplitudes, (np.vander(low, 4)[:, None] @ cubics)[:, 0]

    def gaits(self, rows: np.ndarray, half_periods: Array, states: Array, maps: Array) -> Gaits:
        """Those with these first `states`, and derivatives of the flow over half a period."""
        solved = np.isfinite(half_periods + maps.sum(axis=(1, 2)))
        # A solve may collapse onto straight motion, which returns after any time.
        solved &= np.abs(states[:, : self.chain.joints]).max(axis=1, initial=0.0) >= SMALLEST
        rows, half_periods, states, maps = (a[solved] for a in (rows, half_periods, states, maps))
        own = dict(zip(self.varied, self.values[rows].T, strict=True))
        speeds = np.full(len(rows), self.job.speed)
        return Gaits(rows, 2 * half_periods, max_multipliers(self.chain, speeds, states, maps, own))

    def in_parts(self, search: Callable[[np.ndarray, int], Gaits], workers: int) -> Gaits:
        """`search(rows, mode)` for every mode, with the chains dealt to the `workers`."""
        parts = np.array_split(np.arange(len(self.values)), workers)
        tasks = [(rows, mode) for mode in range(self.chain.joints) for rows in parts if len(rows)]
        with ThreadPoolExecutor(workers) as pool:
            found = list(pool.map(lambda task: search(*task), tasks))
        return Gaits(*map(np.concatenate, zip(*found, strict=True)))


def counterparts(some: Gaits, every: Gaits) -> Gaits:
    """For each of `some`, the gait of its chain among `every` that has the nearest period."""
    gaps = np.abs(some.period[:, None] - every.period)
    nearest = np.where(some.chain[:, None] == every.chain, gaps, np.inf).argmin(axis=1)
    return Gaits(*(part[np.unique(nearest)] for part in every))


def disagreement(first: Gaits, second: Gaits) -> float:
    """The largest relative gap in a period. It is infinite if a gait or a multiplier differs."""
    if len(first.chain) != len(second.chain):
        return np.inf
    one, other = (np.array(own)[:, np.lexsort((own.period, own.chain))] for own in (first, second))
    gaps = np.abs(one[1:] / other[1:] - 1).max(axis=1, initial=0.0)
    same = (one[0] == other[0]).all() and gaps[1] <= MULTIPLIER_AGREEMENT
    return float(gaps[0]) if same else np.inf
