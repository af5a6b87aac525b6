"""Where the walks start: on the mechanism's own backbones, and then on those of others near it."""

from collections.abc import Iterator

import numpy as np

from ...mechanics.model import model_of
from ...progress import Progress
from .cycles import Surveyor
from .demands import Demands
from .freedom import Freedom
from .walks import Walk, walk_together

CLEARANCES = (0.01, 0.002)
"""The change that a suggested gait is to survive, and the one that will do if none survives it."""

_ROUNDS = (0, 1, 1, 2, 2, 2, 4, 4)  # other mechanisms to start from
_WALKS = 2  # for each mechanism and mode
_SPREAD = np.log(4.0)  # the farthest that a parameter starts from its own value


class Explorer:
    """A search for designs that meet `demands`. `nearest` is the walk that missed by least."""

    def __init__(self, freedom: Freedom, demands: Demands) -> None:
        self.freedom, self.demands, self.box = freedom, demands, freedom.box
        self.surveyor = Surveyor(freedom, abs(demands.speed))
        self.modes = demands.modes(model_of(self.surveyor.base))
        self.nearest: Walk | None = None

    def _changes(self) -> Iterator[list[np.ndarray]]:
        """For each round, those to start from. Each random one is followed by its opposite."""
        random, (low, high) = np.random.default_rng(0), self.box.clip(-_SPREAD, _SPREAD)
        shares = random.uniform(-1, 1, (sum(_ROUNDS) // 2, 1, len(low))) * [[1], [-1]]
        shares = np.sign(shares) * np.abs(shares) ** 0.5
        changes = iter(np.where(shares > 0, shares * high, -shares * low).reshape(-1, len(low)))
        for count in _ROUNDS:
            yield [next(changes) for _ in range(count)] or [0 * low]

    def _walks(self, changes: list[np.ndarray]) -> list[Walk]:
        """From the most promising cycles of these mechanisms."""
        guesses = self.surveyor.starts(changes, self.modes, self.demands.swings)
        cycles = [c for c in self.surveyor.measure(guesses) if c and self.demands.admits(c)]
        walks = [Walk(cycle, self.demands, self.box, CLEARANCES[0]) for cycle in cycles]
        walks.sort(key=lambda walk: walk.outlook)
        return walks[: _WALKS * len(changes) * len(self.modes)]

    def _arrived(self, walks: list[Walk]) -> Iterator[Walk]:
        """The walk to the least change. If another is asked for, those that it beat go on."""
        while True:
            walk_together(walks, self.surveyor)
            first = min(walks, key=lambda walk: walk.size, default=None)
            if first is None or first.best is None:
                return
            yield first
            walks = [walk for walk in walks if not walk.repeats(first)]

    def arrivals(self, progress: Progress) -> Iterator[Walk]:
        """Each walk that meets the demands, for as long as more are asked for."""
        for number, changes in enumerate(self._changes()):
            progress("following the exchange", number, len(_ROUNDS))
            yield from self._arrived(walks := self._walks(changes))
            near = [w for w in walks if w.best is None and w.miss < 5 * CLEARANCES[0]]
            narrow = [Walk(walk.cycle, self.demands, self.box, CLEARANCES[1]) for walk in near]
            yield from self._arrived(narrow)
            met = [walk for walk in (*walks, *narrow, self.nearest) if walk and not walk.best]
            self.nearest = min(met, key=lambda walk: walk.miss, default=None)
        if self.nearest is not None:
            last = Walk(self.nearest.cycle, self.demands, self.box, CLEARANCES[1], stall=0.995)
            yield from self._arrived([last])
            self.nearest = min(self.nearest, last, key=lambda walk: walk.miss)
