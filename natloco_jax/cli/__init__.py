"""The `natloco` command. Cyclopts takes each subcommand's flags and help from its function.

Those modules import JAX, matplotlib and xarray only inside the function, so that help is instant.
A command returns its exit status, or None for 0.
"""

import pkgutil
import sys
from collections.abc import Iterable, Sequence
from typing import NoReturn

import cyclopts

from .. import __version__
from ..errors import InputError
from . import process

COMMANDS = {
    "families": "families:command",
    "follow": "follow:command",
    "sensitivity": "sensitivity:command",
    "atlas": "studies:atlas",
    "suggest": "suggest:command",
    "optimize": "studies:optimize",
    "simulate": "simulate:command",
    "drive": "drive:command",
    "stroke": "drive:stroke",
    "control": "drive:control",
    "fit": "fit:command",
    "walk": "walk:command",
    "verify": "saved:verify",
    "report": "saved:report",
    "plot": "saved:plot",
    "animate": "saved:animate",
}
"""Each command's module in this folder, and its function. Only the one that runs is imported."""


def _app(names: Iterable[str]) -> cyclopts.App:
    app = cyclopts.App(
        name="natloco",
        help="Find, certify and design the gaits of planar robots: natural ones, which need no "
        "motor, and driven ones.\n\n"
        "Start with: natloco families 3seg",
        version=__version__,
        help_format="plaintext",
        default_parameter=cyclopts.Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for number, name in enumerate(names):
        command = pkgutil.resolve_name(f"{__name__}.{COMMANDS[name]}")
        app.command(command, name=name, sort_key=number)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line in this process, and return its exit status."""
    chosen = [name for name in COMMANDS if name in arguments[:1]]
    try:
        return _app(chosen or COMMANDS)(arguments, print_error=False, exit_on_error=False) or 0
    except cyclopts.CycloptsError as error:
        message = f"{error} See {' '.join(['natloco', *chosen])} --help."
    except InputError as error:
        message = str(error)
    print("natloco:", " ".join(message.splitlines()), file=sys.stderr)
    return 2


def main() -> NoReturn:
    """The entry point, which also sets up and ends the process."""
    process.supervise(lambda: run(sys.argv[1:]))
