"""`fit`: the best of several starts with loose ties, which are then drawn tight."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._runtime.arrays import as_whole
from ..._runtime.batch_axis import end_to_end, take
from ..._runtime.batches import by_structure, pad_batch, to_host
from ...errors import InputError
from ...mechanics.describe.layout import LOSSES, MASSES
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import Model, require_mechanism, scales_of
from ...mechanics.simulation.runs import unit_of
from ...progress import Progress, quiet, shows_progress
from .recording import Recording, frequency_of, segments_of
from .result import Fit, match_of, noise_of
from .shooting import BLOCK, Iterate, Segments, Unknowns, improve

_LENGTHS = ("at", "at_y", "com", "com_y")
_SIGNED = (*_LENGTHS, "axis", "axis_y", "angle", "phase", "offset", "rest", "k4")
_PRIOR = 3.0  # the spread of each parameter's coordinate before any data: a factor of 20
_LINEAR = 0.03  # an error in those coordinates, up to which the slopes alone tell all errors
_RIGID = 1e7
_FIRST_NOISE = 0.02
_ROUNDS = 9
# The slack of the ties beside the noise, and the step in standard errors that ends a round.
_LOOSE, _SOFT, _FIRM, _TIGHT = (2.0, 3.0), (0.3, 2.0), (0.03, 2.0), (0.003, 0.2)


def _coordinates(mechanism: Mechanism, names: tuple[str, ...], model: Model) -> Unknowns:
    values, sizes = {name: float(mechanism.parameters.get(name, 0.0)) for name in names}, []
    for name, value in values.items():
        mechanism.with_parameters({name: value or 1.0})  # This refuses an unknown name.
        key = name.rpartition(".")[2]
        if not value and key in (*LOSSES, *MASSES, "k2", "k", "length", "torque"):
            raise InputError(f"{name} is 0, which has no size: give the robot a rough value of it")
        signed = value <= 0 or key in _SIGNED
        sizes.append(signed * max(abs(value), float(model.length) if key in _LENGTHS else 1.0))
    arrays = np.array([*values.values()]), np.array(sizes), unit_of(model)[:-2]
    return Unknowns(mechanism.with_parameters(values), names, *arrays)


class _Shooting:
    """All recordings as one chain of segments, which empty ones pad to whole blocks."""

    def __init__(self, axes: Unknowns, runs: list[Recording], parts: list[Segments]) -> None:
        owner = np.repeat(range(len(parts)), [len(own.rate) for own in parts])
        rows = pad_batch(np.arange(len(owner)), BLOCK * -(-len(owner) // BLOCK))
        self.axes, self.data, self.owner = axes, take(end_to_end(parts), rows), owner[rows]
        self.data.steps[len(owner) :], self.data.seen[len(owner) :] = 0.0, np.nan
        if not (logged := np.isfinite(self.data.commands).any(axis=(1, 2, 3))).any():
            self.data = self.data._replace(commands=None)
        self.joined = (np.diff(self.owner, append=-1) == 0) & (rows < rows[-1])
        self.held, self.size = np.zeros(self.data.guess.shape), len(axes.unit)
        self.held[0, self.size + 2 :] = 1 / _PRIOR
        self.runs = [(run, self.owner == i) for i, run in enumerate(runs)]
        fixed = np.array([bool(own.frequency) for own in runs])[self.owner] | logged
        self.held[:, self.size + 1] = np.where(fixed, _RIGID, 1.0)
        self.rough = np.full((len(parts), self.data.seen.shape[-1]), _FIRST_NOISE)

    def problem(self, noise: np.ndarray, slack: tuple[float, float], bold: bool = False) -> Any:
        """For `improve`. In a radian, ties give by `slack[0]` times the typical `noise`."""
        radians = 2 * np.pi * self.data.rate * self.data.steps.sum(axis=1).clip(1e-300)
        ties, typical = np.full(self.held.shape, _RIGID), np.median(noise[noise < np.inf])
        ties[:, : self.size] = 1 / (slack[0] * typical * np.sqrt(radians[:, None]))
        ties[~self.joined, : self.size + 2] = 0.0
        weights = 1 / noise[self.owner], ties, self.held.copy(), self.data.guess.copy()
        return (self.axes, self.data, *weights), np.float64(slack[1]), np.bool_(bold)

    def starts(self, count: int) -> list[np.ndarray]:
        """Loosely tied nodes, best first, from even phases and from values up to three times off.

        In the first, each recording has the nodes of its own best start. Poor ones are left out.
        """
        random, starts, size = np.random.default_rng(0), [], self.size
        for start, turn in itertools.product(range(count), {0, np.pi * self.data.blind.any()}):
            nodes, spread = self.data.guess.copy(), np.log(3) * bool(start) * (self.axes.sizes == 0)
            nodes[:, size - 1] += turn * self.data.blind
            nodes[:, size] += 2 * np.pi * start / count
            nodes[:, size + 2 :] = random.uniform(-spread, spread)
            starts.append((pad_batch(nodes, len(nodes) + 1), *self.problem(self.rough, _LOOSE)))
        found = [own for own in by_structure(improve, starts) if np.isfinite(own.costs).all()]
        if not found:
            mend = "check the units, and whether `simulate` finds it singular or stiff"
            raise InputError(f"the robot cannot be integrated from the recorded shapes: {mend}")
        found.sort(key=lambda own: own.costs.sum())
        ranked, most = np.array([own.nodes for own in found]), 1.5 * found[0].costs.sum()
        best = np.argmin([np.bincount(self.owner, own.costs) for own in found], axis=0)[self.owner]
        ranked[0, :-1, : size + 2] = ranked[best, range(len(best)), : size + 2]
        return [nodes for nodes, own in zip(ranked, found, strict=True) if own.costs.sum() <= most]

    def tightened(self, nodes: np.ndarray, noise: np.ndarray, ties: Any) -> tuple[Any, ...]:
        """Minus the log of the likelihood, the fit, its nodes and its noise, with tight ties.

        Each round takes the noise that the one before it left. While that is more than noise the
        ties keep some give: a wrong model that is held to one motion bends its values to follow it.
        """
        for done in range(_ROUNDS):
            taken, asked, bold = noise, ties, ties != _SOFT and done < _ROUNDS - 2
            found = to_host(improve(nodes, *self.problem(noise, ties, bold)))
            nodes, noise = found.nodes, np.array([noise_of(found.misfit[k]) for _, k in self.runs])
            matches = [match_of(self.axes, self.data, found, *own) for own in self.runs]
            ties = _TIGHT if done and all(own.persistence.max() == 1 for own in matches) else _FIRM
            if ties == asked and found.converged and np.allclose(noise, taken, 0.05):
                break
        rows = np.linalg.inv(found.root).T
        rows = np.vstack([rows, *(self.strays(found, taken, rows) if asked == _TIGHT else ())])
        misfit = np.log(np.where(np.isnan(self.data.seen), 1.0, taken[self.owner, None])).sum()
        result = Fit(matches, bool(found.converged), self.axes, nodes[0, self.size + 2 :], rows)
        return misfit + found.costs.sum() / 2, result, nodes, noise

    def strays(self, found: Iterate, noise: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
        """More `rows` S, for which S'S is the covariance of the parameters' coordinates.

        In a curved valley the slopes alone would pin some values down too well. So the least
        certain one is held two errors to each side, and a row tells how far the others then stray.
        """
        worst, first = np.argmax(errors := np.linalg.norm(rows, axis=0)), self.size + 2
        line = rows.T @ rows[:, worst] / errors[worst] ** 2 * min(2 * errors[worst], 1.0)
        for step in (line, -line) if errors[worst] > _LINEAR else ():
            aside, aim = found, found.nodes[0, first:] + step
            for bold in (True, True, False):
                (*rest, held, prior), *settings = self.problem(noise, _TIGHT, bold)
                held[0, first + worst], prior[0, first + worst] = 1e3 / errors[worst], aim[worst]
                aside = to_host(improve(aside.nodes, (*rest, held, prior), *settings))
            rise = np.fmax(aside.costs.sum() - found.costs.sum(), 4.0)
            yield (aside.nodes[0, first:] - aim) / np.sqrt(rise)


@shows_progress
def fit(
    mechanism: Mechanism,
    recordings: Recording | Sequence[Recording],
    parameters: str | Sequence[str],
    *,
    starts: int = 4,
    progress: Progress = quiet,
) -> Fit:
    """The values of some parameters at which a mechanism moves as it was recorded to.

    Each recording's first state, its place in the lab, the phase of its motors and the noise in
    each of its columns are found too. Outliers count little.

    Args:
        mechanism: with rough values of those parameters. A mass, spring or loss stays positive.
        recordings: one or several, which share the parameters.
        parameters: their names, such as ["body2.k2", "drag1.across"].
        starts: each has its own phase of the motors, and its own first values.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The values with their standard errors, the fitted mechanism, and the residuals.

    Raises:
        InputError: for an unknown column or parameter, or a recording that is too short.
    """
    require_mechanism(mechanism)
    runs: Any = recordings if isinstance(recordings, list | tuple) else [recordings]
    names = tuple(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters))
    if not (names and runs and all(isinstance(own, Recording) for own in runs)):
        raise InputError("give recordings, as from load_recording(), and the parameters' names")
    progress("trying starts", 0, 1)
    rates = [frequency_of(mechanism, own) for own in runs]
    model = scales_of(mechanism, float(np.mean(rates)))
    axes, slots = _coordinates(mechanism, names, model), max(len(own.markers) for own in runs)
    parts = [segments_of(axes, model.modes.rest, *r, slots) for r in zip(runs, rates, strict=True)]
    search, tried = _Shooting(axes, runs, parts), list[Any]()
    for nodes in (ranked := search.starts(as_whole(starts, "starts", 1, 256))):
        progress("fitting", len(tried), len(ranked))
        tried.append(search.tightened(nodes, search.rough, _SOFT))
        _, best, nodes, noise = min(tried, key=lambda own: own[0])
        if best.converged and best.widening == 1:  # Only noise is left.
            break
    # Values that are poorly known may have a better optimum elsewhere, so try the least known anew.
    errors = np.linalg.norm(best._scatter, axis=0)
    for step in (-1, 1) if best.widening == 1 and errors.max() > _LINEAR else ():
        moved = nodes + step * np.log(3) * np.eye(nodes.shape[1])[errors.argmax() - len(names)]
        tried.append(search.tightened(moved, noise, _FIRM))
    return min(tried, key=lambda own: own[0])[1]
