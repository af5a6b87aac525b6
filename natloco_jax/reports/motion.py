"""One period of a gait, or a simulated run, as the page plays it."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..mechanics.describe.robot import Robot
from ..mechanics.mechanism import Mechanism
from ..mechanics.simulation.simulate import simulate
from ..mechanics.simulation.trajectory import Trajectory
from ..orbits.cycle import Cycle, periodic_part
from ..orbits.piecewise import PiecewiseCycle
from ..plots.sketch import Poses, Sketch, poses_along, sampled, sketch_of, zigzag
from ..tables import evenly
from .packing import packed_signals, plain

_FEWEST, _MOST = 64, 512  # moments in one period
_PER_WAVE = 12
_RUN = 24  # periods of the motors, in a run that does not settle
_VISIBLE = 0.02  # the least harmonic that counts, as a share of its state's largest


def _steps(motion: Cycle | Trajectory) -> int:
    """Enough of them for the highest harmonic that shows. A run keeps its own."""
    if isinstance(motion, Trajectory):
        return len(motion.times) - 1
    heights = np.abs(np.fft.rfft(periodic_part(motion).states, axis=0))
    floor = np.maximum(_VISIBLE * heights[1:].max(axis=0, initial=0.0), 1e-9 * heights.max())
    highest = np.flatnonzero((heights > floor).any(axis=1)).max(initial=1)
    return int(np.clip(16 * -(-_PER_WAVE * highest // 16), _FEWEST, _MOST))


def _figure(sketch: Sketch) -> tuple[dict[str, Any], np.ndarray]:
    """A drawing whose parts are places in one list of points, and those of them that move.

    The fixed points come first. Parts that meet share a point.
    """
    parts = dict(zip(sketch._fields[:4], sketch[:4], strict=True))
    points = np.hstack([part.reshape(len(part), -1) for part in parts.values()]) / sketch.size
    moves = np.abs(points - points[0]).max(axis=0) > 1e-6
    keys = [own.tobytes() for own in np.vstack([moves, points.round(6) + 0j]).T]
    _, distinct, places = np.unique(np.array(keys, object), return_index=True, return_inverse=True)
    fixed, moving = np.split(points[:, distinct], [(~moves[distinct]).sum()], axis=1)
    figure: dict[str, Any] = {"size": sketch.size, "owners": sketch.owners.tolist()}
    for name, part in parts.items():
        own, places = np.split(places, [part[0].size])
        figure[name] = own.reshape(part.shape[1:]).tolist()
    return figure | {"fixed": [plain((p.real, p.imag)) for p in fixed[0]]}, moving


def played(gait: Any) -> Cycle | Trajectory | None:
    """What the page plays for a gait: its cycle, or the start of a run that does not settle."""
    if gait.status == "not-settled":
        times = np.linspace(0, _RUN / gait.frequency, _RUN * _FEWEST // 2 + 1)
        with contextlib.suppress(InputError):
            return simulate(gait.mechanism, times=times, frequency=gait.frequency)
    if isinstance(gait.cycle, PiecewiseCycle):
        return gait.motion(4 * _FEWEST) if gait.mechanism.hybrid else None
    return gait.cycle


def lane(label: str, mechanism: Mechanism, motion: Cycle | Trajectory) -> dict[str, Any]:
    """One of the motions that `static/beside.js` plays side by side, on one clock and one scale.

    A cycle repeats. A trajectory, whose times must be evenly spaced, is played once.
    """
    robot, (packed,) = motions_of(mechanism, [motion])
    return {"label": label, "robot": robot, "motion": packed}


def overlay(mechanism: Mechanism, match: Any) -> dict[str, Any]:
    """A fitted motion with its recording as dots, as `static/overlay.js` plays it.

    The dots are the recorded points, and the links' ends where the recording has pose and joints.
    """

    def drawn(table: Any) -> Sketch:
        pose, shapes = np.split(table.to_numpy(), [3, 3 + mechanism.joints], axis=1)[:2]
        return sketch_of(mechanism, shapes).placed(pose[:, :2] @ [1, 1j], pose[:, 2])

    model = match.model.iloc[evenly(len(match.model), 2 * _MOST)]
    seen, (figure, points) = model + match.residuals.reindex_like(model), _figure(drawn(model))
    x, y = (seen.filter(regex=rf"(^|\.){axis}$").to_numpy() for axis in "xy")
    dots = np.hstack([x + 1j * y, drawn(seen).segments.reshape(len(x), -1)]) / figure["size"]
    rows = [[plain(row.copy().view(float)) for row in own] for own in (points, dots)]
    timing = {"times": plain(model.index - model.index[0]), "period": 1 / match.frequency}
    return timing | {"title": match.recording.name, "figure": figure, "rows": rows}


def _packed(poses: Poses, moving: np.ndarray, size: float) -> dict[str, Any]:
    """The signals of a motion whose `moving` points are known, with its `stride`."""
    stride = (poses.position[-1] - poses.position[0]) / size
    sway = poses.position / size - np.linspace(0, stride, len(moving))
    plane = np.ascontiguousarray(np.column_stack([sway, moving])).view(float)
    energies = [energy - energy.min() for energy in poses.stores.values()]
    signals = np.column_stack([poses.shapes, *energies, poses.heading, plane])
    moved = plain((stride.real, stride.imag, poses.heading[-1] - poses.heading[0]))
    return packed_signals(np.nan_to_num(signals.T)) | {"stride": moved}


def motions_of(mechanism: Mechanism, motions: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
    """How to draw the mechanism, and the packed signals of each cycle or trajectory in `motions`.

    Those are the joints; then, if the mechanism's code is there, the two energies above their
    least, the heading, and x and y of the first body and of each moving point. Lengths are shares
    of the mechanism's size. The first body's position is measured from a point that crosses the
    motion's `stride` at a constant speed, so that a long stride costs no precision.
    """
    n, bare = mechanism.joints, getattr(mechanism, "bare", mechanism)
    hinged = isinstance(bare, Robot) and not bare.layout.sliders
    label = "Joint angles (rad)" if hinged else "Joint coordinates"
    robot: dict[str, Any] = {"count": n, "label": label}
    samples = [sampled(motion, _steps(motion)) for motion in motions]
    try:
        runs: list[Any] = list(poses_along(mechanism, motions, samples))
        shapes = [run.shapes for run in runs] or [zigzag(mechanism, 0.45)[None]]
        figure, points = _figure(sketch_of(mechanism, np.vstack(shapes)))
    except (InputError, NotImplementedError) as error:
        robot["undrawn"] = f"The mechanism is not drawn: {str(error) or 'it has no outline'}."
        signals = [packed_signals(states[:, :n].T) for _, states in samples]
    else:
        # Only a robot is known to have one mark for each joint, in their order.
        driven = [motor.joint - 1 for motor in mechanism.motors] if figure["centres"] else []
        robot |= {"figure": figure | {"motors": driven}, "stores": runs and [*runs[0].stores]}
        parts = zip(runs, np.split(points, np.cumsum([len(own) for own in shapes])), strict=False)
        signals = [_packed(run, moving, figure["size"]) for run, moving in parts]
    for own, motion, (times, _) in zip(signals, motions, samples, strict=True):
        once = isinstance(motion, Trajectory) and not mechanism.hybrid  # A walker's run repeats.
        own |= {"duration": float(np.ptp(times)), "once": once}
    return robot, signals
