"""Run the experiments into one folder, and write an index page that shows them."""

import ast
import importlib
import time
import traceback
from pathlib import Path

import natloco_jax as nl

from .common import RESULTS, launch, make_folder
from .index import Entry, write_index


def discover() -> dict[str, str]:
    """The docstring of each module that defines `run`, the paper's first. Nothing is imported."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "run" for node in module.body):
            found[path.stem] = ast.get_docstring(module) or path.stem
    return dict(sorted(found.items(), key=lambda item: not item[0].startswith("paper_")))


def _attempt(name: str, description: str, folder: Path, small: bool) -> Entry:
    """Run one experiment. Its failure is recorded, so that the others still run."""
    print(f"\n== {name}: {description.splitlines()[0]}", flush=True)
    start = time.perf_counter()
    try:
        importlib.import_module(f"experiments.{name}").run(folder, small)
    except Exception as error:
        traceback.print_exc()
        return Entry(name, description, f"failed with {type(error).__name__}: {error}", True)
    size = "small" if small else "full"
    return Entry(name, description, f"{time.perf_counter() - start:.0f} s at {size} size")


def command(*names: str, out: Path = RESULTS, small: bool = False) -> int:
    """
    Args:
        names: the experiments to run. By default, all.
        out: the folder for the index page, with a folder inside for each experiment.
        small: run each at a reduced size, as a quick check.
    """
    known = discover()
    for name in names:
        if name not in known:
            raise nl.InputError(f"unknown experiment {name!r}; choose from {', '.join(known)}")
    entries = {
        name: Entry(name, description, "from an earlier run")
        for name, description in known.items()
        if (out / name).is_dir()
    }
    for name in names or known:
        entries[name] = _attempt(name, known[name], make_folder(out / name), small)
        write_index(out, [entries[name] for name in known if name in entries])
    print()
    for name in names or known:
        print(f"{name}: {entries[name].note}")
    print(f"Open {out / 'index.html'}")
    return int(any(entry.failed for entry in entries.values()))


if __name__ == "__main__":
    launch(command, "python -m experiments", __doc__)
