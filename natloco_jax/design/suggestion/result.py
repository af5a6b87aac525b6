"""What `suggest` found, or how near it came."""

import dataclasses
from typing import Any

import numpy as np

from ...gaits.family import Families
from ...gaits.gait import Gait
from ...gaits.joint_limits import caveats
from ...mechanics.mechanism import Mechanism
from ...tables import Tabular


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Suggestion(Tabular):
    """The least change that `suggest` met.

    Attributes:
        mechanism: the changed one. If nothing was `found`, the one that came nearest.
        changes: each parameter that changes, with its old and its new value, the largest first.
        size: the root of the sum of the squared logs of those ratios.
        before, families: a search from scratch at the speed, of the start and of `mechanism`.
        gait: the stable gait that it certified, or None.
        clearance: the `size` of a further change that the gait is to survive, to first order.
            It is NaN if there is no gait, or no change.
        effort: the calls of `families` as `searches`; the other `backbones` that were followed;
            and the `steps`, each a solve of one cycle with its derivatives.
        remarks: sentences on the gait, or on how near the search came.
    """

    mechanism: Mechanism
    changes: dict[str, tuple[float, float]]
    size: float
    before: Families
    families: Families
    gait: Gait | None
    clearance: float
    effort: dict[str, int]
    remarks: tuple[str, ...]

    @property
    def found(self) -> bool:
        """Whether `mechanism` has a certified, stable gait that is as asked."""
        return self.gait is not None

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        at = f"at speed {self.families.speeds[0]:g}"
        if not self.found:
            title = f"Found no change that gives such a stable gait {at}."
            title += " This came nearest:" * bool(self.changes)
        elif self.changes:
            title = f"A change of {self.size:.3g} in the parameters' logs gives a stable gait {at}:"
        else:
            title = f"No change is needed: the mechanism has a stable gait {at}."
        body = [[name, *pair, _ratio(*pair)] for name, pair in self.changes.items()]
        return title, ["parameter", "before", "after", "change"], body

    def _notes(self) -> str:
        return "\n".join([*self.remarks, *caveats(self.mechanism)])


def _ratio(before: float, after: float) -> str:
    if np.sign(before) != np.sign(after):
        return f"{after - before:+.3g}"
    return f"{after / before - 1:+.1%}"
