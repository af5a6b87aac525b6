"""The choice of a mechanism's independent velocities, made and checked once, in NumPy."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..forces.motors import Motor, command
from ..mechanism import at_shape
from .tree import Tree

SAMPLES = 256
"""The number of shapes in each look at a function of the shape."""

OfShapes = Callable[[np.ndarray], np.ndarray]

_REGULAR = 1e-2  # below this, a choice of velocities would cost digits
_TURN = 1.1 * np.pi  # a hinge may go all the way round
_STROKE = 4.0  # how far a slider may go, in sizes of the robot
_OR_DRAG = ", or with no inertia let viscous drag resist every free motion"


class Structure(NamedTuple):
    """What is fixed when a mechanism is built, so that its coordinates never jump.

    Attributes:
        rows: the constraints that are kept. The others follow from them at every shape.
        carrier: those of them, at most two, that are solved for the carrier's velocity.
        decided: pairs of a constraint and the joint whose rate it gives, in the order of solving.
        redundant: whether no such choice is regular, so that all of xi and sigma are kept.
        axis: the body axis along which the mechanism travels, 0 for x and 1 for y.
        sign: makes the first carrier velocity point along that axis.
        slides: whether a lone constraint restricts translation, as a knife edge does.
        mirrored: whether mirror symmetry may be assumed.
        massless: whether it has no inertia at all.
    """

    rows: tuple[int, ...] = ()
    carrier: tuple[int, ...] = ()
    decided: tuple[tuple[int, int], ...] = ()
    redundant: bool = False
    axis: int = 0
    sign: int = 1
    slides: bool = True
    mirrored: bool = False
    massless: bool = False


class ShapeRange(NamedTuple):
    """The shapes from `low` to `high`, with the `rest` from which a search among them starts."""

    rest: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def sample(self) -> np.ndarray:
        """The rest, and then shapes at random."""
        shares = np.random.default_rng(0).random((SAMPLES - 1, len(self.rest)))
        return np.vstack([self.rest, self.low + shares * (self.high - self.low)])

    def weakest(self, measure: OfShapes, enough: float = 0.0) -> tuple[float, np.ndarray]:
        """The least of `measure`, and where: a random search that zooms in until it is `enough`."""
        random = np.random.default_rng(0)
        best, width = self.rest, np.maximum(self.high - self.rest, self.rest - self.low)
        for _ in range(24):
            shapes = best + width * random.uniform(-1, 1, (SAMPLES, len(best)))
            shapes = np.vstack([best, shapes[1:]]).clip(self.low, self.high)
            values = measure(shapes)
            best, width = shapes[values.argmin()], width / 2
            if values.min() <= enough or np.ptp(values) <= 1e-14 * values.min():
                break
        return float(values.min()), best


def rank(matrices: np.ndarray) -> int:
    """The highest rank among some `matrices`, whose entries are of order one."""
    return int(np.linalg.matrix_rank(matrices, 1e-9).max()) if matrices.size else 0


def least_singular(matrices: np.ndarray) -> np.ndarray:
    """The least singular value of each of some wide `matrices`."""
    return np.linalg.svd(matrices, compute_uv=False)[..., -1]


def independent_rows(sampled: np.ndarray, part: str) -> tuple[int, ...]:
    """The first rows that imply all others, of a scaled Pfaffian matrix at the `sampled` shapes.

    Raises:
        InputError: if they keep the carrier in its place. Messages call a row a `part`.
    """
    sampled, rows = sampled[1:9], list[int]()
    moves = np.broadcast_to(np.eye(3, sampled.shape[2]), (len(sampled), 3, sampled.shape[2]))
    for row in range(sampled.shape[1]):
        if rank(sampled[:, [*rows, row]]) > len(rows):
            rows.append(row)
            held = [rank(np.hstack([sampled[:, rows], moves[:, :k]])) == len(rows) for k in (2, 3)]
            if held[0]:
                effect = "cannot move" if held[1] else "can only spin, and cannot travel"
                raise InputError(
                    f"{part}{row + 1} locks the mechanism: with the {part.strip()}s before it, the "
                    f"first body {effect}. Remove it, or move it to another body"
                )
    return tuple(rows)


def _choices(sampled: np.ndarray, rows: tuple[int, ...], floor: float) -> Iterator[Structure]:
    """The triangular ways to solve the constraints, those that leave most joints free first."""
    levers = sampled[:, :, 3:]
    touches = np.abs(levers).max(axis=0) > 1e-12
    steady = (levers.min(axis=0) > floor) | (levers.max(axis=0) < -floor)
    for count in range(min(len(rows), 2), -1, -1):
        for carrier in itertools.combinations(rows, count):
            left, decided = [row for row in rows if row not in carrier], list[tuple[int, int]]()
            # The last row to be solved is one whose joint no other row reads.
            while left:
                alone = touches[[*carrier, *left]].sum(axis=0) == 1
                pairs = [(r, int(j)) for r in left for j in np.flatnonzero(steady[r] & alone)]
                if not pairs:
                    break
                decided.insert(0, max(pairs))
                left.remove(decided[0][0])
            if not left:
                slides = count > 1 or np.abs(sampled[0, list(carrier), :2]).sum() > 1e-12
                yield Structure(rows, carrier, tuple(decided), slides=bool(slides))


def is_regular(choice: Structure, pfaffian: OfShapes, shapes: ShapeRange, floor: float) -> bool:
    """Whether a `choice` of velocities holds at all `shapes`. The arguments are `choose`'s."""

    def margin(at: np.ndarray) -> np.ndarray:
        matrix = pfaffian(at)
        columns = [0, 1, 2] if len(choice.carrier) == 2 else [0, 1] if choice.slides else [2]
        parts = [np.abs(matrix[:, row, 3 + joint]) for row, joint in choice.decided]
        if choice.carrier:
            parts.append(least_singular(matrix[:, list(choice.carrier)][:, :, columns]))
        return np.min(parts, axis=0)

    return choice.redundant or not choice.rows or shapes.weakest(margin, floor)[0] > floor


def choose(
    pfaffian: OfShapes, shapes: ShapeRange, rows: tuple[int, ...], floor: float, lean: float = 1.0
) -> Structure:
    """Velocities that are regular at all `shapes`, or else redundant ones.

    Args:
        pfaffian: the constraints' matrix at each shape, with entries of order one.
        shapes: where the choice must hold.
        rows: the independent constraints.
        floor: the least singular value that counts as regular.
        lean: the carrier travels along y if its speed along x is below this share of that.
    """
    sampled = pfaffian(shapes.sample())
    for choice in _choices(sampled, rows, floor):
        if is_regular(choice, pfaffian, shapes, floor):
            if not choice.slides:
                return choice
            held = np.vstack([sampled[0, list(choice.carrier), :3], [0.0, 0.0, 1.0]])
            free = np.cross(held[0], held[1]) if choice.carrier else np.eye(3)[0]
            axis = int(abs(free[0]) < lean * abs(free[1]))
            return choice._replace(axis=axis, sign=-1 if free[axis] < 0 else 1)
    return Structure(rows, redundant=True)


def check_prescribed(rows: np.ndarray, motors: Sequence[Motor], where: str = "") -> None:
    """Refuse a motor that leads a joint whose rate is already decided.

    Args:
        rows: at each of some shapes, the independent constraints and then the prescribed joints'
            rates.
        motors: all of the mechanism's motors.
        where: those shapes, in the words of a message.
    """
    rows = rows / (np.linalg.norm(rows, axis=2, keepdims=True) + 1e-300)
    prescribed = [(number, motor) for number, motor in enumerate(motors, 1) if motor.prescribed]
    for count, (number, motor) in enumerate(prescribed, rows.shape[1] - len(prescribed) + 1):
        if rank(rows[:, :count]) < count:
            raise InputError(
                f"motor{number}.angle fights the wheels{where}: with any motors before it, they "
                f"already decide how joint {motor.joint} moves. Give it a torque instead, "
                + ("or an offset" if where else "or remove a wheel")
            )


def _rows(speeds: list[Any], shapes: np.ndarray) -> np.ndarray:
    """Some `speeds` for each unit motion, as a matrix at each of the `shapes`."""
    matrices = np.zeros((len(shapes), len(speeds), 3 + shapes.shape[1]))
    for i, speed in enumerate(speeds):
        matrices[:, i] = speed
    return matrices


def structure_of(tree: Tree, motors: Sequence[Motor]) -> Structure:
    """Velocities that are regular at every shape of a concrete `tree`.

    Raises:
        InputError: if its wheels lock it or fight a motor, or if it starts at a singular shape.
    """
    with np.errstate(all="ignore"):
        size = tree.size()
    if not 0 < size < np.inf:
        mend = "raise them" + _OR_DRAG * tree.massless
        raise InputError(f"body1.mass and body1.inertia leave the robot no inertia: {mend}")
    rest, scale = np.array(tree.relaxed(), float), np.array(tree.shape_scale(), float)
    motions = np.diag(np.append([1.0, 1.0], np.append(1.0, scale) / size))
    slides = np.isin(np.arange(len(rest)) + 2, tree.layout.sliders)
    reach = np.where(slides, _STROKE * size, _TURN)
    start = rest.copy()
    for motor in motors:
        if motor.prescribed:
            start[motor.joint - 1] = command(motor, 0.0, 0.0)[0]
    lower, upper = np.array(tree.limits(), float).reshape(-1, 2).T
    middle = rest.clip(lower, upper)
    shapes = ShapeRange(middle, np.fmax(lower, middle - reach), np.fmin(upper, middle + reach))

    def pfaffian(at: np.ndarray) -> np.ndarray:
        contacts = tree.contacts(tree.twists(at.T[:, :, None], motions))
        return _rows([contact.across for contact in contacts], at)

    sampled = pfaffian(shapes.sample())
    rows = independent_rows(sampled, "wheel")
    first = pfaffian(start[None])[:, list(rows)]
    if rank(first) < len(rows):
        wheel = next(row for i, row in enumerate(rows) if rank(first[:, : i + 1]) <= i)
        raise InputError(
            f"wheel{wheel + 1} repeats the wheels before it {at_shape(start)}, where the robot "
            "starts, so it is singular there: move it, or start bent with a `rest` or an `offset`"
        )
    prescribed = np.eye(len(motions))[[motor.joint + 2 for motor in motors if motor.prescribed]]
    for held, where in ((sampled[1:9, list(rows)], ""), (first, f" {at_shape(start)}")):
        driven = np.broadcast_to(prescribed, (len(held), *prescribed.shape))
        check_prescribed(np.hstack([held, driven]), motors, where)
    held = np.vstack([first[0], prescribed]) if tree.massless else first[0]
    _check_inertia(tree, start, motions, held)
    return choose(pfaffian, shapes, rows, _REGULAR, lean=1e-6)


def _check_inertia(tree: Tree, start: np.ndarray, motions: np.ndarray, held: np.ndarray) -> None:
    """Refuse a robot that can move at its `start` with no kinetic energy, or massless no drag."""
    terms = tree.inertias(start, motions)
    moving = _rows([speed for mass, speed in terms if mass > 0], start[None])[0]
    _, values, vectors = np.linalg.svd(np.vstack([moving, held, 0 * motions]))
    if values[-1] < 1e-9 * values[0]:
        body = int(np.abs(vectors[-1, 2:]).argmax()) + 1
        key = "mass" if body in tree.layout.sliders else "inertia"
        raise InputError(
            f"body{body}.{key} leaves a motion with no kinetic energy {at_shape(start)}: give the "
            "body a positive mass and inertia" + _OR_DRAG * tree.massless
        )
