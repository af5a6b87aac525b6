"""What every command does round its computation: claim a folder, show progress, write, report."""

import contextlib
import dataclasses
import functools
import importlib
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cyclopts import Parameter

import natloco_jax as nl

from ..io.files import atomic_path, write_text
from ..progress import Progress, progress_bar
from . import options
from .user_code import split_name


def report(result: Any, *written: Path) -> None:
    """Print a result's table with the terms that it uses, and name the files that were written."""
    from ..terms import terms_in

    if result is not None:
        print(text := str(result), *(f"  {line}" for line in terms_in(text)), sep="\n", flush=True)
    if written:
        print("Wrote", ", ".join(map(str, written)))


def writers_meanwhile(figures: bool) -> contextlib.AbstractContextManager[Any]:
    """Import the libraries that save and draw while a block computes.

    They are not used yet: xarray would then import Dask's arrays, which SciPy looks for in
    `sys.modules` without waiting for an import to finish.
    """
    from .._runtime.batches import meanwhile

    drawing = ["matplotlib.figure", "matplotlib.backends.backend_agg"]

    def load() -> None:
        # Any fault comes up again where the library is used, with the job's result in hand.
        with contextlib.suppress(Exception):
            for name in ["xarray", "h5netcdf", "h5py", *drawing * figures]:
                importlib.import_module(name)

    return meanwhile(load)


def claimed_folder(
    out: Path | None, command: str, source: Any, settings: Any, files: Sequence[str], force: bool
) -> contextlib.AbstractContextManager[Path]:
    """Hold the folder for `files` while a block runs, or refuse it. See `Output.job`."""
    from ..io.ownership import claim_folder

    code = split_name(str(source))
    stem = f"{code[0].stem}-{code[1]}" if code else Path(source).stem
    name = stem + ("" if command == "families" else f"-{command}")

    def waiting() -> None:
        print(f"natloco: waiting for the job that is running in {out}", file=sys.stderr, flush=True)

    return claim_folder(out, name, [command, settings], files, force, waiting)


@dataclasses.dataclass
class CommandJob:
    """A running command, which writes into its `folder` and lists what it has `written`.

    Attributes:
        claim: gives that folder, and holds it from the first call on.
        title: the heading of its page.
        robot: its mechanism as a command line gives it, with any flags that equip it.
    """

    claim: Callable[[], Path]
    title: str
    robot: str
    figures: bool
    progress: Progress
    written: list[Path] = dataclasses.field(default_factory=list)
    display: Any = None
    answered: bool = False

    @property
    def folder(self) -> Path:
        return self.claim()

    def answer(self, result: Any) -> None:
        """Print the `result` now, so that nobody waits for its files and figures to read it."""
        self.display.close()
        report(result)
        self.answered, self.progress = True, self.display.enter_context(progress_bar("writing"))

    def write(self, files: Mapping[str, Any]) -> None:
        """Write text, gaits or columns under each name. No file is replaced until all are ready."""
        from ..io.csv_file import write_csv

        self.progress("writing", 0, 1)
        with contextlib.ExitStack() as drafts:
            for name, content in files.items():
                draft = drafts.enter_context(atomic_path(self.folder / name))
                if isinstance(content, nl.Families | nl.DrivenGaits):
                    nl.save(files[name], draft, force=True)
                else:
                    (write_text if isinstance(content, str) else write_csv)(draft, content)
        self.written += [self.folder / name for name in files]

    def draw(self, name: str, plot: str, *arguments: Any) -> None:
        """Save what the function `plot` of `plots` draws, if figures are wanted."""
        if self.figures:
            self.progress("drawing", 0, 1)
            axes = getattr(nl.plots, plot)(*arguments)
            self.written.append(nl.plots.save_figure(axes, self.folder / name))

    def write_mechanism(self, name: str, mechanism: Any, note: str = "") -> None:
        """Write a changed mechanism, which is then the job's robot. One with code has no file."""
        from ..io.mechanism_file import mechanism_text

        if type(mechanism) in (nl.Chain, nl.Robot, nl.Walker):
            self.write({name: note + mechanism_text(mechanism)})
            self.robot = shlex.quote(str(self.folder / name))

    def write_gaits(self, result: Any, plots: Any, shown: Any = None) -> None:
        """Write gaits, with `plots` by their files and a page.

        Both show the gaits, or a larger result that is to be `shown`.
        """
        self.write({"gaits.csv": result, "gaits.nc": result})
        if isinstance(result, nl.Families):
            self.write({"exchange.csv": result.exchange.columns})
        self.picture(self.folder / "gaits.nc", shown or result, plots)

    def picture(self, saved: Path, shown: Any, plots: Any, force: bool = True) -> None:
        """Record the robot of a `saved` result, and draw its `plots` and its page."""
        from .._runtime.batches import meanwhile
        from ..io.ownership import robot_of

        robot = robot_of(saved, self.robot)
        if self.figures:
            page_of, pages = nl.report, []  # It is imported here, and not on the other thread.
            with meanwhile(lambda: pages.append(page_of(shown, title=self.title, robot=robot))):
                for name, plot in plots.items():
                    self.draw(name, plot, shown)
            self.written.append(pages[0].save(self.folder, force=force))

    def finish(self, result: Any, failed: bool) -> int:
        """Print the `result`, the files and what to try next, and return the exit status."""
        from ..reports.advice import next_steps

        report(None if self.answered else result, *self.written)
        for purpose, command in next_steps(result, self.robot).items():
            print(f"{purpose}:\n  {command}")
        return int(failed)


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Output:
    """The flags of every command that computes.

    Attributes:
        no_figures: Draw nothing.
        out: The output folder. By default, one under results/.
    """

    no_figures: options.Flag = False
    out: Path | None = None
    force: options.Force = False

    @contextlib.contextmanager
    def job(
        self, command: str, source: Any, settings: Any, files: Sequence[str]
    ) -> Iterator[CommandJob]:
        """Show progress, and claim a folder at its first report: bad input then leaves none.

        With `force`, any of the `files` that an earlier job left and this one did not replace is
        removed at the end.

        Args:
            source: the MECHANISM or STUDY argument, which names the default folder.
            settings: all that decides the result, such as `[mechanism, speeds, damping]`.
            files: the names of all that the job may write.
        """
        claimed = claimed_folder(self.out, command, source, settings, files, self.force)
        with contextlib.ExitStack() as held, contextlib.ExitStack() as shown:
            claim = functools.cache(lambda: held.enter_context(claimed))
            bar = shown.enter_context(progress_bar())

            def progress(stage: str, done: int, total: int) -> None:
                claim()
                bar(stage, done, total)

            names = Path(source).name.removesuffix(".toml"), shlex.quote(str(source))
            yield CommandJob(claim, *names, not self.no_figures, progress, display=shown)


DEFAULT = Output()
