"""A film of a gait: the mechanism on its path, beside the energy that it passes back and forth."""

import itertools
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.family import members
from ..gaits.gait import BaseGait
from ..io.files import PathLike, atomic_path
from ..progress import Progress, quiet, shows_progress
from .sketch import SAMPLES, Poses, pen, poses_of
from .style import MUTED, PALETTE, literal, styled

MAX_PERIODS = 20

_FRAMES = 32  # in one period
_RATE = 25
_SIZE = (8.0, 2.8)
_VIEW = (0.02, 0.04, 0.58, 0.84)
_ASPECT = _SIZE[0] * _VIEW[2] / (_SIZE[1] * _VIEW[3])
_CARRIER, _OSCILLATOR = PALETTE[:2]

Update = Callable[[int], Sequence[Any]]


def choose_gait(result: Any, family: str | None, speed: float | None) -> BaseGait:
    """The certified gait nearest to `speed`, of the first family by default.

    Without a speed, it is the forward gait whose stride is nearest to the mechanism's length.
    """
    tables = [result] if isinstance(result, DrivenGaits) else members(result)
    filmed = {
        str(name).lower(): (name, own)
        for own in tables
        for name in own["family"][own["certified"].astype(bool)]
    }
    if not filmed:
        raise InputError("this result has no certified gait to film: try other speeds")
    if family is not None and family.lower() not in filmed:
        names = ", ".join(name for name, _ in filmed.values())
        raise InputError(f"there is no certified family {family!r}; choose from {names}")
    name, chosen = filmed[next(iter(filmed)) if family is None else family.lower()]
    entries = np.flatnonzero(chosen["certified"] & (chosen["family"] == name))
    speeds = chosen["mean_speed"][entries]
    if speed is None:
        length = poses_of(chosen[entries[0]], 1).sketch.size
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


def _ground(axes: Any, motion: Poses) -> Update:
    """The view from above. The camera stands still if the path is short, and otherwise follows."""
    axes.set_axis_off()
    # Turn the picture so that the net motion runs along it, forward to the right.
    net = motion.position[SAMPLES]
    level = -np.angle(net if net.real >= 0 else -net) if motion.slope is None else -motion.slope
    path, sketch = motion.position * np.exp(1j * level), motion.sketch.placed(0.0, level)
    points, length = np.column_stack([path, sketch.segments.reshape(len(path), -1)]), sketch.size
    camera = np.zeros_like(path)
    if _box(points)[1] > 5 * length:
        camera = np.interp(motion.times, motion.times[::SAMPLES], path[::SAMPLES])
    centre, width = _box(points - camera[:, None])
    width = max(width, 3.5 * length) if camera.any() else width
    half = complex(width, width / _ASPECT) / 2
    axes.set(xlim=(-half.real, half.real), ylim=(-half.imag, half.imag))
    pitch = width / 12
    lattice = pitch * (np.arange(-7, 8) + 1j * np.arange(-5, 6)[:, None]).ravel()

    (dots,) = axes.plot([], [], "+", color="#cccccc", ms=4, mew=0.8)
    (trail,) = axes.plot([], [], color=MUTED, lw=1.2)
    (floor,), move = (
        axes.plot([], [], color=MUTED, lw=2 * (motion.slope is not None)),
        pen(axes, sketch),
    )

    def update(now: int) -> Sequence[Any]:
        eye = camera[now] + centre
        shown = {dots: lattice + pitch * np.round(eye / pitch), trail: path[: now + 1]}
        shown[floor] = (eye.real + width * np.array([-1, 1])) * np.exp(1j * level)
        for line, where in shown.items():
            line.set_data((where - eye).real, (where - eye).imag)
        return [*shown, *move(now, eye)]

    return update


def _energies(axes: Any, motion: Poses) -> Update:
    """Each store of energy over one period, above its own least."""
    times, marks = motion.times[: SAMPLES + 1], {}
    for (name, energy), shade in zip(motion.stores.items(), (_OSCILLATOR, _CARRIER), strict=True):
        above = energy[: SAMPLES + 1] - energy.min()
        axes.plot(times, above, color=shade, label=name)
        marks[axes.plot([], [], "o", color=shade, ms=7, clip_on=False)[0]] = above
    axes.set(xlim=(0, times[-1]), xlabel="time", ylabel="energy above its least")
    axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%.3g"))
    axes.locator_params(nbins=4)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, handlelength=1.2)

    def update(now: int) -> Sequence[Any]:
        for mark, above in marks.items():
            mark.set_data([times[now % SAMPLES]], [above[now % SAMPLES]])
        return list(marks)

    return update


def _frames(gait: BaseGait, periods: int, dpi: int, progress: Progress) -> Iterator[Image.Image]:
    motion = poses_of(gait, periods)
    figure = Figure(_SIZE, dpi, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    name = "speed" if isinstance(gait, DrivenGait) else "mean_speed"
    speed = f"{name.replace('_', ' ')} {gait.cell(name):.4g}"
    title = f"{gait.family} at {speed}, period {gait.period:.4g}"
    figure.text(_VIEW[0] + _VIEW[2] / 2, 0.92, literal(title), ha="center", size=10)
    updates = (
        _ground(figure.add_axes(_VIEW), motion),
        _energies(figure.add_axes((0.7, 0.17, 0.28, 0.69)), motion),
    )
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame in range(periods * _FRAMES):
        progress("filming", frame, periods * _FRAMES)
        canvas.restore_region(background)
        for update in updates:
            for artist in update(frame * SAMPLES // _FRAMES):
                figure.draw_artist(artist)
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
