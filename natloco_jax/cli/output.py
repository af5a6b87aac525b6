"""What every command does round its computation: claim a folder, show progress, write, report."""

import contextlib
import dataclasses
import functools
import importlib
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cyclopts import Parameter

import natloco_jax as nl

from ..io.files import atomic_path, write_text
from ..progress import progress_bar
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
    return claim_folder(out, name, [command, settings], files, force)


class CommandJob(contextlib.ExitStack):
    """A running command, which shows its progress and lists the files that it has `written`.

    As a context, it holds its folder and its progress bar until the block ends.

    Args:
        claim: the context that gives that folder and holds it.
        title: the heading of its page.
        robot: its mechanism as a command line gives it, with any flags that equip it.
    """

    def __init__(self, claim: Any, title: str, robot: str, figures: bool) -> None:
        super().__init__()
        self._claim, self.title, self.robot, self.figures = claim, title, robot, figures
        self.written: list[Path] = []
        self._display, self._answered = self.enter_context(contextlib.ExitStack()), False
        self._bar = self._display.enter_context(progress_bar())

    @functools.cached_property
    def folder(self) -> Path:
        """Where it writes, which is claimed at the first use."""
        return self.enter_context(self._claim)

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show a report. The first one claims the folder, so that bad input leaves none."""
        _ = self.folder
        self._bar(stage, done, total)

    def answer(self, result: Any) -> None:
        """Print the `result` now, so that nobody waits for its files and figures to read it."""
        self._display.close()
        report(result)
        self._answered, self._bar = True, self._display.enter_context(progress_bar("writing"))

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

        report(None if self._answered else result, *self.written)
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

    def job(self, command: str, source: Any, settings: Any, files: Sequence[str]) -> CommandJob:
        """Start a job, for a `with` statement.

        With `force`, any of the `files` that an earlier job left and this one did not replace is
        removed at the end.

        Args:
            source: the MECHANISM or STUDY argument, which names the default folder.
            settings: all that decides the result, such as `[mechanism, speeds, damping]`.
            files: the names of all that the job may write.
        """
        claimed = claimed_folder(self.out, command, source, settings, files, self.force)
        title, robot = Path(source).name.removesuffix(".toml"), shlex.quote(str(source))
        return CommandJob(claimed, title, robot, not self.no_figures)


DEFAULT = Output()
