"""One chunk of an atlas of driven gaits, by the runs and the certificate that `drive` uses."""

from typing import Any

import numpy as np

from ...driven.at_frequency.drive import settled_gaits
from ...driven.driven_gait import DrivenGait
from ...driven.motor_problem import has_clock
from ...progress import quiet
from ...tables import grouped
from ...walking.search import walks_at
from ..space import FREQUENCY
from .plan import DRIVEN_MEASURES, SETTLED, Plan


def _steadiest(walker: Any) -> list[DrivenGait]:
    """Its most stable certified gait at its own slope, or a row that has none."""
    found = walks_at(walker, walker.values[walker.along][None], 3, quiet)
    none = DrivenGait(mechanism=walker, family="", mode=0, status="none", mean_speed=np.nan)
    return [found.steadiest if found["certified"].any() else none]


def settled_chunk(plan: Plan, number: int) -> dict[str, np.ndarray]:
    """The gait from rest of each member of a chunk. Those of one mechanism are run together."""
    members = plan.members(number)
    blank = ("invalid", *[np.nan] * len(DRIVEN_MEASURES), "", False)
    rows = np.array([blank] * len(members), SETTLED)
    values = {i: [*({FREQUENCY: plan.frequency or 0} | plan.values(i)).values()] for i in members}
    alike = grouped((tuple(design), (index, float(f))) for index, (f, *design) in values.items())
    for frequencies in map(dict, alike.values()):
        robot = plan.architecture(min(frequencies))
        if robot is None or not (robot.hybrid or has_clock(robot)):
            continue
        distinct = sorted(set(frequencies.values()))
        found = _steadiest(robot) if robot.hybrid else settled_gaits(robot, distinct)
        gaits = dict(zip(distinct, found, strict=True))
        for index, frequency in frequencies.items():
            gait, row = gaits[frequency], rows[index - members.start]
            for name in SETTLED.names or ():
                row[name] = np.nan if name == "periods" and gait.cycle is None else gait.cell(name)
    return {"gaits": rows}
