"""Trigonometric interpolation on uniform nodes, with or without half-wave symmetry."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._runtime.arrays import namespace

RESOLUTIONS = (32, 96, 192, 384)
"""Nodes in half a period. Each resolution is a compilation, so there are few of them."""

DENSE = 3072
"""Samples in one period of a cycle that no short series resolves, as under a law with a kink."""


def interpolation_matrix(samples: int, phases: Any, order: int = 0) -> Any:
    """The matrix from `samples` uniform values over one period to the interpolant at `phases`.

    Phases are in periods. `order` differentiates, and -1 integrates all but the mean.
    """
    xp = namespace(phases)
    k = np.arange(samples // 2 + 1)
    weight = np.where((k == 0) | (2 * k == samples), 1.0, 2.0) / samples + 0j
    if order:
        weight[0] = 0
        weight[1:] *= (2j * np.pi * k[1:]) ** order
    synthesis = xp.exp(2j * np.pi * ((xp.asarray(phases)[..., None] * k) % 1.0))
    if samples >= DENSE:
        return xp.fft.fft(synthesis * weight, samples).real
    analysis = np.exp(-2j * np.pi * (np.outer(k, np.arange(samples)) % samples) / samples)
    return ((synthesis * weight) @ analysis).real


def _resampled(whole: Any, samples: int, order: int) -> Any:
    """A derivative of the interpolant of a `whole` period, along its last axis but one, by FFT."""
    xp, given = namespace(whole), whole.shape[-2]
    band = min(given, samples) // 2
    factors = np.ones((band + 1, 1), complex)
    if order:
        factors[0] = 0
        factors[1:] = (2j * np.pi * np.arange(1, band + 1)[:, None]) ** order
    if samples != given and 2 * band == min(given, samples):
        factors[band] *= 0.5 if samples > given else 2.0
    spectrum = xp.fft.rfft(whole, axis=-2)[..., : band + 1, :] * factors
    return xp.fft.irfft(spectrum, samples, axis=-2) * samples / given


@functools.cache
def _last_harmonics(samples: int) -> np.ndarray:
    top = samples // 2
    angles = 2 * np.pi * np.outer(np.arange(top - 3, top + 1), np.arange(samples)) / samples
    return np.concatenate([np.cos(angles), np.sin(angles)])


@dataclasses.dataclass(frozen=True)
class Grid:
    """`size` uniform nodes on a cycle.

    With `signs`, they cover half a period, and the second half is the first times those signs.
    Node arrays have the shape (..., nodes, states).
    """

    size: int
    signs: tuple[int, ...] | None = None

    @property
    def samples(self) -> int:
        """The number of nodes in a whole period."""
        return self.size * (1 if self.signs is None else 2)

    @property
    def dense(self) -> bool:
        """Whether there are so many nodes that a cycle on them is judged sample by sample."""
        return self.samples >= DENSE

    @property
    def span(self) -> float:
        """The part of a period that the nodes cover."""
        return self.size / self.samples

    @property
    def phases(self) -> np.ndarray:
        """The phase of each node, in periods."""
        return np.arange(self.size) / self.samples

    @property
    def twist(self) -> Any:
        """The factor between the state at phase 0 and at phase `span`."""
        return 1.0 if self.signs is None else np.array(self.signs, float)

    @property
    def standard_sizes(self) -> list[int]:
        """The numbers of nodes that `RESOLUTIONS` give a grid of this symmetry, fewest first."""
        return [round(2 * half * self.span) for half in RESOLUTIONS]

    def resized(self, size: int) -> "Grid":
        """The same symmetry on another number of nodes."""
        return Grid(size, self.signs)

    def unfold(self, nodes: Any) -> Any:
        """The nodes of the whole period."""
        if self.signs is None:
            return nodes
        return namespace(nodes).concatenate([nodes, nodes * self.twist], axis=-2)

    def fold(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix on whole-period samples, as one matrix on the nodes for each state."""
        if self.signs is None:
            return matrix[None]
        return matrix[:, : self.size] + self.twist[:, None, None] * matrix[:, self.size :]

    @functools.lru_cache(maxsize=256)  # noqa: B019  (a grid is a few numbers)
    def operator(self, size: int | None = None, order: int = 0) -> np.ndarray:
        """For each state, the matrix from the nodes to a derivative by phase on `size` nodes.

        Without symmetry all states share one matrix, and the first axis has length 1.
        """
        target = self.resized(size or self.size)
        return self.fold(_resampled(np.eye(self.samples), target.samples, order)[: target.size])

    def refinement(self, order: int = 0) -> np.ndarray:
        """`operator` for these places: the nodes, the end of their span, and the midpoints."""
        fine = self.operator(2 * self.size, order)
        end = fine[:, :1] * np.reshape(self.twist, (-1, 1, 1))
        return np.concatenate([fine[:, ::2], end, fine[:, 1::2]], axis=1)

    def projection(self) -> np.ndarray:
        """From values at the places of `refinement` to nodes, without the harmonics they lack."""
        down = self.resized(2 * self.size).operator(self.size)
        return np.concatenate([down[..., ::2], 0 * down[..., :1], down[..., 1::2]], axis=-1)

    def resample(self, nodes: Any, size: int | None = None, order: int = 0) -> Any:
        """The interpolant of `nodes`, or its derivative by phase, on `size` nodes."""
        if size == self.size and not order:
            return nodes
        target = self.resized(size or self.size)
        if self.dense or target.dense:
            return _resampled(self.unfold(nodes), target.samples, order)[..., : target.size, :]
        return apply(self.operator(size, order), nodes)

    def reversed(self, nodes: Any) -> Any:
        """The nodes of the same cycle run backward in time."""
        xp = namespace(nodes)
        return xp.concatenate([nodes[..., :1, :], nodes[..., :0:-1, :] * self.twist], axis=-2)

    def truncation(self, nodes: Any) -> Any:
        """An estimate of the truncation error: the last four harmonics, over the oscillation."""
        xp = namespace(nodes)
        whole = self.unfold(nodes)
        swing = whole - whole.mean(axis=-2, keepdims=True)
        last = xp.abs(_last_harmonics(self.samples) @ swing).max(axis=(-2, -1)) * 2 / self.samples
        return last / (xp.abs(swing).max(axis=(-2, -1)) + 1e-300)

    def decay(self, nodes: np.ndarray) -> np.ndarray:
        """The factor by which harmonics fall over their upper half: 2**p, if they go as k**-p."""
        heights = np.abs(np.fft.rfft(self.unfold(nodes), axis=-2)).max(axis=-1)
        top, width = self.samples // 2, max(self.samples // 16, 4)
        middle = heights[..., max(top // 2 - width, 0) + 1 : top // 2 + 1]
        return middle.max(axis=-1, initial=0.0) / (heights[..., -width:].max(axis=-1) + 1e-300)


def apply(operator: np.ndarray, nodes: Any) -> Any:
    """Apply one matrix for each state, from `Grid.operator`, along the node axis."""
    if len(operator) == 1:
        return operator[0] @ nodes
    columns = nodes.reshape(-1, *nodes.shape[-2:]).T
    return (operator @ columns).T.reshape(*nodes.shape[:-2], operator.shape[1], len(operator))


def each_state(operator: np.ndarray, signals: Any) -> Any:
    """`apply`, for signals of the shape (state, nodes, batch)."""
    return np.broadcast_to(operator, (len(signals), *operator.shape[1:])) @ signals


def centred(grid: Grid, signals: Any) -> tuple[Any, Any]:
    """The mean of each of such signals over the whole period, and its oscillation about that."""
    mean = signals.mean(axis=1, keepdims=True)
    if grid.signs is not None:
        mean *= (grid.twist > 0)[:, None, None]
    return mean, signals - mean


def _is_dense(samples: np.ndarray) -> bool:
    """Whether the `samples` of one period are `DENSE`, or more that no standard grid holds."""
    if len(samples) <= DENSE:
        return len(samples) == DENSE
    heights = np.abs(np.fft.rfft(samples, axis=0))
    return bool(heights[RESOLUTIONS[-1] :].max() > 1e-13 * heights[1:].max())


def grid_of(
    departures: np.ndarray, signs: tuple[int, ...] | None, slack: float = 0.0, dense: bool = False
) -> Grid:
    """The coarsest standard grid that holds the scaled `departures` from rest over one period.

    It covers half a period if they obey `signs`, to round-off or `slack` of their range. If it
    may be `dense`, samples of that kind are their own grid.
    """
    half = next((half for half in RESOLUTIONS if 2 * half >= len(departures)), RESOLUTIONS[-1])
    if dense and _is_dense(departures):
        half = len(departures) // 2
        if len(departures) % 2:
            return Grid(len(departures))
    if signs is not None:
        grid, nodes = Grid(half, signs), Grid(len(departures)).resample(departures, 2 * half)
        allowed = slack * np.ptp(nodes, axis=0).max() + 1e-13 * np.abs(nodes).max()
        if np.abs(grid.unfold(nodes[:half]) - nodes).max() <= allowed:
            return grid
    return Grid(2 * half)
