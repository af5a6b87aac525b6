"""Which bodies of a tree make its two legs, and where their knees are."""

import itertools
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..mechanics.describe.layout import Layout
from ..mechanics.describe.tree import Tree
from ..mechanics.planar import placed

_LEVEL = 0.9  # of the longest reach from a foot to a hinge: any hinge beyond is a hip


class Legs(NamedTuple):
    """Two legs. Bodies count from 1, and a joint goes by the number of its body.

    Attributes:
        bodies: of each leg, from its foot up.
        hips: the joint at the top of each.
        knees: the joint of each that has a stop, or 0.
        stops: for each knee, 1 if its upper limit is the stop, and -1 for the lower.
    """

    bodies: tuple[tuple[int, ...], ...]
    hips: tuple[int, ...]
    knees: tuple[int, ...]
    stops: tuple[int, ...]


def legs_of(tree: Tree) -> Legs:
    """The way from one foot to the other is cut at the hinges that are farthest from the feet."""
    layout, frames, limits = tree.layout, tree.frames(tree.relaxed()), tree.limits()
    if len(layout.feet) != 2:
        raise InputError(
            f"foot has {len(layout.feet)} tables: a walker has two feet. In Python, a "
            "HybridSystem can have any number"
        )
    lines, legs = [[body, *layout.ancestors(body)] for body in layout.feet], []
    for number, (own, other) in enumerate((lines, lines[::-1]), 1):
        way = [b for b in own if b not in other] + [next(b for b in own if b in other)]
        way += [b for b in other[::-1] if b not in own]
        joints = [a if b in layout.ancestors(a) else b for a, b in itertools.pairwise(way)]
        x, y, _ = placed(frames[own[0] - 1], *tree.spot(f"foot{number}"))
        reach = np.array([np.hypot(frames[j - 1][0] - x, frames[j - 1][1] - y) for j in joints])
        reach = (reach + tree.values[f"foot{number}.radius"]) * ~np.isin(joints, layout.sliders)
        if not reach.any():
            raise InputError(f"foot{number} has no leg: put a hinge between the two feet, above it")
        top = int(np.argmax(reach >= _LEVEL * reach.max()))
        knee, *more = [j for j in joints[:top] if np.isfinite(limits[j - 2]).any()] or [0]
        if more:
            raise InputError(f"body{more[0]}.limits is a second stop in one leg: keep one")
        stop = (1 if sum(limits[knee - 2]) < 0 else -1) if knee else 0
        legs.append((tuple(way[: top + 1]), joints[top], knee, stop))
    return Legs(*zip(*legs, strict=True))


def angle_matrix(layout: Layout) -> np.ndarray:
    """From the joints and the pitch to how far each body has turned, or a slider has slid."""
    count = len(layout.parents) + 1
    matrix = np.zeros((count, count))
    for body in range(1, count + 1):
        line = [body, *layout.ancestors(body)]
        for own in [body] if body in layout.sliders else set(line) - set(layout.sliders):
            matrix[body - 1, own - 2] = -1 if own in layout.clockwise else 1
    return matrix
