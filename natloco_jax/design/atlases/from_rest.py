"""One chunk of an atlas of driven gaits, by the runs and the certificate that `drive` uses."""

import numpy as np

from ...driven.at_frequency.drive import settled_gaits
from ...driven.motor_problem import has_clock
from ...tables import grouped
from ...walking.search import steadiest_walk
from ..space import FREQUENCY
from .plan import DRIVEN_MEASURES, SETTLED, Plan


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
        found = [steadiest_walk(robot)] if robot.hybrid else settled_gaits(robot, distinct)
        gaits = dict(zip(distinct, found, strict=True))
        for index, frequency in frequencies.items():
            gait, row = gaits[frequency], rows[index - members.start]
            for name in SETTLED.names or ():
                row[name] = np.nan if name == "periods" and gait.cycle is None else gait.cell(name)
    return {"gaits": rows}
