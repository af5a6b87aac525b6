"""Half-period single shooting and its continuation, for any integrator.

The unknowns of a gait are (state, half period, damping). The rows are the half-wave return, zero
mean surge, and a phase row that starts the cycle where the widest-swinging joint turns round.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .problem import Array, Job
from .symmetry import half_wave_signs, max_multipliers, speed_scale, start_cycle, trivial_directions

# Maps speeds [gaits] and unknowns [gaits, d + 2] to the end state with the integral of the surge
# [gaits, d + 1], and to their derivatives by (state, damping) [gaits, d + 1, d + 1] if it has any.
Flow = Callable[[Array, Array], tuple[Array, Array | None]]

MAX_ITERATIONS = 8
MAX_CORRECTION = 0.2  # A larger relative move may land on another family.
MIN_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Solutions:
    """Gaits and the Jacobians of their last Newton step. A failed gait's unknowns are NaN."""

    speeds: Array
    unknowns: Array
    jacobians: Array

    def __getitem__(self, index: slice | np.ndarray) -> "Solutions":
        return Solutions(self.speeds[index], self.unknowns[index], self.jacobians[index])

    @staticmethod
    def join(*parts: "Solutions") -> "Solutions":
        return Solutions(
            np.concatenate([part.speeds for part in parts]),
            np.concatenate([part.unknowns for part in parts]),
            np.concatenate([part.jacobians for part in parts]),
        )

    @property
    def periods(self) -> Array:
        return 2 * self.unknowns[:, -2]


class Shooting:
    """The shooting problem of one family."""

    def __init__(self, job: Job) -> None:
        self.chain, self.start_speed = job.chain, job.start.mean_speed
        self._speed_scale = speed_scale(job)
        self._signs = half_wave_signs(job.chain)
        cycle = start_cycle(job, np.arange(128) / 128)
        swing = np.abs(cycle).max(axis=0)
        joint = int(swing[: job.chain.joints].argmax())
        self._phase = job.chain.joints + 2 + joint
        half = job.start.period / 2
        self.start_guess = np.array([*cycle[cycle[:, joint].argmax()], half, 0.0])
        self._sizes = np.array([*(1 + swing), half, np.inf])

    def coordinate(self, speeds: Array) -> Array:
        return np.arcsinh(speeds / self._speed_scale)

    def speed(self, coordinates: Array) -> Array:
        return np.sinh(coordinates) * self._speed_scale

    def correct(
        self,
        flow: Flow,
        speeds: Array,
        guesses: Array,
        tolerance: float,
        jacobians: Array | None = None,
    ) -> Solutions:
        """Take Newton steps, at least one for each gait, until a step is below `tolerance`.

        A flow without derivatives takes chord steps with the given `jacobians`.
        """
        unknowns, size = guesses.copy(), guesses.shape[1]
        if jacobians is None:
            jacobians = np.full((len(speeds), size, size), np.nan)
        active = np.flatnonzero(np.isfinite(guesses).all(axis=1))
        for _ in range(MAX_ITERATIONS):
            if not active.size:
                break
            current = unknowns[active]
            end, derivatives = flow(speeds[active], current)
            if derivatives is not None:
                jacobians[active] = self._jacobian(speeds[active], current, end, derivatives)
            returned = self._signs * end[:, :-1] - current[:, :-2]
            residual = np.column_stack([returned, end[:, -1], current[:, self._phase]])
            step = np.linalg.solve(jacobians[active], residual[..., None])[..., 0]
            unknowns[active] -= step
            near = self._norm(unknowns[active] - guesses[active]) < MAX_CORRECTION
            unknowns[active[~near]] = np.nan
            active = active[near & (self._norm(step) > tolerance)]
        unknowns[active] = np.nan
        return Solutions(speeds, unknowns, jacobians)

    def march(
        self, flow: Flow, known: Solutions, speeds: Array, tolerance: float, lanes: int, order: int
    ) -> Solutions:
        """Append gaits at `speeds`, which lead away from `known`, `lanes` at a time.

        The predictor extrapolates through the last `order` + 1 gaits. After a failure a gait is
        inserted half way; when that no longer helps, the family has ended and the march stops.
        """
        parts, recent = [known], known[-order - 1 :]
        while speeds.size and np.isfinite(recent.unknowns).all():
            nodes, targets = self.coordinate(recent.speeds), self.coordinate(speeds[:lanes])
            guesses = _extrapolate(nodes, recent.unknowns, targets)
            block = self.correct(flow, speeds[:lanes], guesses, tolerance)
            solved = int(np.isfinite(block.periods).cumprod().sum())
            if solved:
                parts.append(block[:solved])
                recent, speeds = Solutions.join(recent, parts[-1])[-order - 1 :], speeds[solved:]
            elif abs(targets[0] - nodes[-1]) > MIN_STEP:
                speeds = np.append(self.speed((nodes[-1:] + targets[0]) / 2), speeds)
            else:
                break
        return Solutions.join(*parts)

    def multipliers(self, gaits: Solutions) -> Array:
        size = self.chain.dimension
        half_maps = self._signs[:, None] * (gaits.jacobians[:, :size, :size] + np.eye(size))
        return max_multipliers(self.chain, gaits.speeds, gaits.unknowns[:, :size], half_maps)

    def _norm(self, change: np.ndarray) -> Array:
        return np.abs(change / self._sizes).max(axis=1)

    def _jacobian(self, speeds: Array, unknowns: Array, end: Array, derivatives: Array) -> Array:
        size = self.chain.dimension
        rates = trivial_directions(self.chain)(*end[:, :size].T, speeds, unknowns[:, -1])[:size]
        jacobian = np.zeros((len(speeds), size + 2, size + 2))
        jacobian[:, :-1, :size] = derivatives[:, :, :size]
        jacobian[:, :-1, size] = np.column_stack([*rates, end[:, self.chain.joints]])
        jacobian[:, :-1, -1] = derivatives[:, :, size]
        jacobian[:, :size] *= self._signs[:, None]
        jacobian[:, :size, :size] -= np.eye(size)
        jacobian[:, -1, self._phase] = 1.0
        return jacobian


def _extrapolate(nodes: Array, values: Array, targets: Array) -> Array:
    """The polynomial through the nodes, less any that sit too close to the one after them."""
    keep = np.append(np.abs(np.diff(nodes)) > 1e-3 * abs(targets[0] - nodes[-1]), True)
    nodes, values = nodes[keep], values[keep]
    own = np.eye(len(nodes), dtype=bool)
    factors = (targets[:, None, None] - nodes) / (nodes[:, None] - nodes + own)
    return np.where(own, 1.0, factors).prod(axis=2) @ values
