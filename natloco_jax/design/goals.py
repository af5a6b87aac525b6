"""Goals, as a study file states them, turned into an objective and constraints."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._runtime.derivatives import transformable
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.family import Families
from ..gaits.gait import Gait
from ..gaits.natural import families
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import model_of
from ..progress import Progress, quiet, shows_progress
from ..walking.gait import Walks
from .optimisation import Optimum, first_design, optimize
from .sensitivity import Solved, gaits_to_study, solve_with, variables
from .space import FREQUENCY, Space

FROM_REST = ""
"""The family of a goal about a driven gait: the one on which a run from rest settles."""


@dataclasses.dataclass(frozen=True)
class Goal:
    """What is wanted of `output` of `family`, at each of `speeds`. With no output, that it exists.

    If the family is `FROM_REST`, the `speeds` are those of the motors: frequencies.

    Attributes:
        by: parameters. If given, the goal is about the output's elasticity by each of them.
        target: adds `weight` times the squared miss, relative to the target unless that is zero.
        sense: +1 adds `weight` times the output, and -1 subtracts it.
        at_least, at_most: constraints.
    """

    family: str
    speeds: tuple[float, ...]
    output: str | None = None
    by: tuple[str, ...] = ()
    target: float | None = None
    sense: int = 0
    at_least: float | None = None
    at_most: float | None = None
    weight: float = 1.0

    def measure(self, mechanism: Mechanism, speed: float, gait: Solved) -> Array:
        """The output, or its elasticities."""
        output = str(self.output)
        if not self.by:
            return getattr(gait, output)
        place, stability = getattr(gait, FREQUENCY, speed), output == "max_multiplier"
        own = variables(mechanism, place, gait.start)

        def stretched(factors: Array) -> Array:
            changes = {name: own[name] * factors[i] for i, name in enumerate(self.by)}
            arguments = changes, mechanism, jnp.asarray(place, float), gait.start
            return getattr(transformable(solve_with, *arguments, stability=stability), output)

        return jax.jacfwd(stretched)(jnp.ones(len(self.by))) / getattr(gait, output)


@dataclasses.dataclass(frozen=True)
class OptimisationStudy:
    """An optimisation whose families are named as they are on the first architecture of `space`."""

    space: Space
    bounds: Mapping[str, tuple[float, float]]
    goals: Sequence[Goal]
    max_steps: int = 100
    max_angle: float = 2.0

    @property
    def driven(self) -> bool:
        """Whether its goals are about driven gaits."""
        return self.goals[0].family == FROM_REST

    @property
    def tracked(self) -> list[tuple[str, float]]:
        """The family, and the speed or the frequency, of each gait that is followed."""
        return list(dict.fromkeys((goal.family, v) for goal in self.goals for v in goal.speeds))

    def _measures(self, goal: Goal, mechanism: Mechanism, gaits: Sequence[Solved]) -> list[Array]:
        """Those of one `goal`, at each of its speeds."""
        solved = dict(zip(self.tracked, gaits, strict=True))
        return [goal.measure(mechanism, speed, solved[goal.family, speed]) for speed in goal.speeds]

    def objective(self, mechanism: Mechanism, *gaits: Solved) -> Any:
        """The sum of the goals' terms.

        Args:
            mechanism: the design of a trial.
            *gaits: its solved gait for each entry of `tracked`.

        Returns:
            The number to minimise.
        """
        total = jnp.zeros(())
        for goal in (goal for goal in self.goals if goal.sense or goal.target is not None):
            values, aim = jnp.array(self._measures(goal, mechanism, gaits)), goal.target
            terms = goal.sense * values if aim is None else ((values - aim) / (aim or 1.0)) ** 2
            total += goal.weight * terms.sum()
        return total

    def constraints(self, mechanism: Mechanism, *gaits: Solved) -> list[Array]:
        """The room left to each limit.

        Args:
            mechanism, *gaits: as for `objective`.

        Returns:
            For each limit, numbers that must not be negative, in the unit of its output.
        """
        return [
            sign * (value - limit)
            for goal in self.goals
            if (goal.at_least, goal.at_most) != (None, None)
            for value in self._measures(goal, mechanism, gaits)
            for sign, limit in ((1, goal.at_least), (-1, goal.at_most))
            if limit is not None
        ]

    def before(self, progress: Progress = quiet) -> Families | DrivenGaits:
        """Search the first design, at the goals' speeds or frequencies.

        Args:
            progress: called as `progress(stage, done, total)`.

        Returns:
            Its `Families`, or its driven gaits from rest.
        """
        places = np.unique([place for _, place in self.tracked])
        settings = {"max_angle": self.max_angle, "progress": progress}
        return gaits_to_study(self.space.build({}), places, self.driven, **settings)

    def _gaits(self, progress: Progress) -> list[Any]:
        """The gaits to track, of the first design or else of a suggested one."""
        before = self.before(progress)
        if isinstance(before, Walks):
            return [before.steadiest]
        if isinstance(before, DrivenGaits):
            return [_from_rest(before, frequency) for _, frequency in self.tracked]
        settings: dict[str, Any] = {"max_angle": self.max_angle, "progress": progress}
        for family, speed in self.tracked:
            sector = family.rpartition("-")[0]
            there = any(name.startswith(f"{sector}-") for name in _present(before, speed))
            if sector in model_of(before.mechanism).modes.labels and not there:
                first: Any = first_design(self.space, speed, self.bounds, sector=sector, **settings)
                after = families(first.mechanism, before.speeds, **settings)
                keys = [(first.gait.family if f == family else f, v) for f, v in self.tracked]
                own = first.gait.family, speed
                return [first if key == own else _gait(after, *key, True) for key in keys]
        return [_gait(before, *key) for key in self.tracked]

    @shows_progress
    def run(self, progress: Progress = quiet) -> Optimum:
        """Find the gaits, and optimise. If a goal's sector has none, `suggest` finds one.

        Args:
            progress: called as `progress(stage, done, total)`.

        Returns:
            The `Optimum`.
        """
        return optimize(
            self.objective,
            self.space.source,
            self._gaits(progress),
            self.bounds,
            fixed=self.space.fixed,
            constraints=self.constraints,
            stability=any(goal.output == "max_multiplier" for goal in self.goals),
            max_steps=self.max_steps,
            max_angle=self.max_angle,
            progress=progress,
        )


def _from_rest(found: DrivenGaits, frequency: float) -> DrivenGait:
    if not (gait := found.from_rest(frequency)).certified:
        raise InputError(
            f"a goal names frequency {frequency:g}, where the gait from rest is {gait.status}: "
            "start from another frequency or mechanism"
        )
    return gait


def _present(found: Families, speed: float) -> list[str]:
    return [own.name for own in found if own.at(speed).certified]


def _gait(found: Families, family: str, speed: float, suggested: bool = False) -> Gait:
    if family not in (there := _present(found, speed)):
        mechanism = "design suggested for another goal" if suggested else "mechanism"
        raise InputError(
            f"a goal names {family} at speed {speed:g}, where the {mechanism} has "
            f"{', '.join(there) or 'no gait'}: name a family that exists at the start"
        )
    return found[family].at(speed)
