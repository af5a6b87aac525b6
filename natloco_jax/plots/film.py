"""A film of a gait: the mechanism on its path, beside the energy that it passes back and forth."""

import itertools
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.family import members
from ..gaits.gait import BaseGait
from ..io.files import PathLike, atomic_path
from ..progress import Progress, quiet, shows_progress
from .sketch import SAMPLES, Poses, draw_sketch, poses_of, trace
from .style import MUTED, colour, literal, styled

MAX_PERIODS = 20

_FRAMES = 32  # in one period
_RATE = 25
_SIZE = (8.0, 2.8)
_VIEW = (0.02, 0.04, 0.58, 0.84)
_ASPECT = _SIZE[0] * _VIEW[2] / (_SIZE[1] * _VIEW[3])


def choose_gait(result: Any, family: str | None, speed: float | None) -> BaseGait:
    """The certified gait nearest to `speed`, by default of the first family, or the steadiest.

    Without a speed, it is the forward gait whose stride is nearest to the mechanism's length.
    """
    tables = [result] if isinstance(result, DrivenGaits) else members(result)
    filmed = {name: own for own in tables for name in own["family"][own["certified"].astype(bool)]}
    if not filmed:
        raise InputError("this result has no certified gait to film: try other speeds")
    family = family or (result.steadiest.family if result.mechanism.hybrid else None)
    named = [name for name in filmed if family is None or name.lower() == family.lower()]
    if not named:
        raise InputError(f"no certified family is {family!r}; choose from {', '.join(filmed)}")
    name, chosen = named[0], filmed[named[0]]
    entries = np.flatnonzero(chosen["certified"] & (chosen["family"] == name))
    speeds = chosen["mean_speed"][entries]
    if speed is None:
        length = poses_of(chosen[entries[0]], 1).sketch(result.mechanism).size
        strides = np.maximum(chosen["stride"][entries], 1e-9 * length)
        distance = np.abs(np.log(strides / length)) + 100 * (speeds < 0)
    elif np.isfinite(speed):
        distance = np.abs(speeds - speed)
    else:
        raise InputError(f"the speed is {speed}: give a finite number")
    return chosen[entries[distance.argmin()]]


def _box(points: np.ndarray) -> tuple[complex, float]:
    """The centre and the width of the view that holds `points`."""
    x, y = points.real, points.imag
    centre = complex(x.max() + x.min(), y.max() + y.min()) / 2
    return centre, 1.12 * max(np.ptp(x), _ASPECT * np.ptp(y))


def _ground(axes: Any, gait: Any, motion: Poses, moments: range) -> Iterator[None]:
    """Draw the view at each of the `moments` in turn. The camera follows a path that is long."""
    # Turn the picture so that the net motion runs along it, forward to the right.
    net, walks = motion.position[SAMPLES], gait.mechanism.hybrid
    level = -gait.slope if walks else -np.angle(net if net.real >= 0 else -net)
    path = motion.position * np.exp(1j * level)
    sketch = motion.sketch(gait.mechanism).placed(0.0, level)
    points, length = np.column_stack([path, sketch.segments.reshape(len(path), -1)]), sketch.size
    camera = np.zeros_like(path)
    if _box(points)[1] > 5 * length:
        camera = np.interp(motion.times, motion.times[::SAMPLES], path[::SAMPLES])
    centre, width = _box(points - camera[:, None])
    width = max(width, 3.5 * length) if camera.any() else width
    pitch, sides = width / 12, width * np.array([-0.5, 0.5])
    lattice = pitch * (np.arange(-7, 8) + 1j * np.arange(-5, 6)[:, None]).ravel()
    for now in moments:
        eye = camera[now] + centre
        axes.set(xlim=eye.real + sides, ylim=eye.imag + sides / _ASPECT)
        trace(axes, lattice + pitch * np.round(eye / pitch), "+", color="#cccccc", ms=4, mew=0.8)
        trace(axes, path[: now + 1], color=MUTED, lw=1.2)
        if walks:
            trace(axes, (eye.real + 2 * sides) * np.exp(1j * level), color=MUTED, lw=2)
        draw_sketch(axes, sketch, now)
        yield


def _energies(axes: Any, motion: Poses) -> None:
    """Each store of energy over one period, above its own least."""
    times = motion.times[: SAMPLES + 1]
    for (name, energy), shade in zip(motion.stores.items(), (colour(1), colour(0)), strict=True):
        axes.plot(times, energy[: SAMPLES + 1] - energy.min(), color=shade, label=name)
    axes.set(xlim=(0, times[-1]), xlabel="time", ylabel="energy above its least")
    axes.yaxis.set_major_formatter("{x:.3g}")
    axes.locator_params(nbins=4)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, handlelength=1.2)


def _frames(gait: BaseGait, periods: int, dpi: int, progress: Progress) -> Iterator[Image.Image]:
    """What stands still is drawn once, and each frame draws what moves on a copy of it."""
    motion, moments = poses_of(gait, periods), range(0, periods * SAMPLES, SAMPLES // _FRAMES)
    figure = Figure(_SIZE, dpi, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    name = "speed" if isinstance(gait, DrivenGait) else "mean_speed"
    speed = f"{name.replace('_', ' ')} {gait.cell(name):.4g}"
    title = f"{gait.family} at {speed}, period {gait.period:.4g}"
    figure.text(_VIEW[0] + _VIEW[2] / 2, 0.92, literal(title), ha="center", size=10)
    ground, energies = figure.add_axes(_VIEW), figure.add_axes((0.7, 0.17, 0.28, 0.69))
    ground.set_axis_off()
    _energies(energies, motion)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame, _ in enumerate(_ground(ground, gait, motion, moments)):
        progress("filming", frame, len(moments))
        canvas.restore_region(background)
        for curve in energies.lines:  # A dot shows the moment.
            curve.set(ls="", marker="o", ms=7, markevery=[moments[frame] % SAMPLES], clip_on=False)
            figure.draw_artist(curve)
        for line in list(ground.lines):
            figure.draw_artist(line)
            line.remove()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _write_gif(frames: Iterator[Image.Image], path: Path) -> None:
    # With one palette, each frame stores only what has moved.
    first = next(frames)
    palette = first.quantize(128, Image.Quantize.MAXCOVERAGE)
    every = itertools.chain([first], frames)
    start, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in every)
    start.save(path, "GIF", save_all=True, append_images=rest, duration=1000 // _RATE, loop=0)


def _write_mp4(frames: Iterator[Image.Image], path: Path) -> None:
    first = next(frames)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {_RATE} -i -"
    command = ["ffmpeg", "-y", "-v", "error", *source.split(), "-pix_fmt", "yuv420p", str(path)]
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as encoder:
        assert encoder.stdin is not None
        try:
            encoder.stdin.writelines(f.tobytes() for f in itertools.chain([first], frames))
        except BrokenPipeError:
            encoder.wait()
        complaint = encoder.communicate()[1].decode(errors="replace")
    if encoder.returncode:
        raise OSError(f"ffmpeg failed ({complaint[-200:]})")


def film_suffixes() -> tuple[str, ...]:
    """The kinds of film that this machine can write."""
    return (".gif", ".mp4") if shutil.which("ffmpeg") else (".gif",)


@styled
@shows_progress
def animate(
    gait: BaseGait, path: PathLike, *, periods: int = 3, progress: Progress = quiet
) -> Path:
    """Film a gait on its path, beside the energies of its oscillator and its carrier.

    A mechanism with no stable rest, or whose wheels decide a joint, has no such split. Its
    potential and kinetic energy are shown instead.

    Args:
        gait: one natural or driven gait. Its cycle is repeated, so an unstable gait stays on it.
        path: a `.gif` file, or an `.mp4` where ffmpeg is installed.
        periods: how many to film, from 1 to 20.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The path written.
    """
    if not isinstance(gait, BaseGait):
        raise InputError(f"film one gait, such as result[0].at(speed), not {type(gait).__name__}")
    if periods not in range(1, MAX_PERIODS + 1):
        raise InputError(f"periods is {periods}: give a whole number from 1 to {MAX_PERIODS}")
    suffix = Path(path).suffix.lower()
    if suffix not in film_suffixes():
        raise InputError(f"cannot film {path}: end it in .gif, or in .mp4 with ffmpeg installed")
    write, dpi = (_write_gif, 90) if suffix == ".gif" else (_write_mp4, 160)
    with atomic_path(path) as draft:
        write(_frames(gait, int(periods), dpi, progress), draft)
    return Path(path)
