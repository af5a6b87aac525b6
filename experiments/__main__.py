"""Run the experiments into one folder, and write an index page that shows them."""

import ast
import os
from pathlib import Path

import natloco_jax as nl

from .common import RESULTS, launch, make_folder
from .index import Entry, write_index
from .workers import attempt_all


def discover() -> dict[str, str]:
    """The docstring of each module that defines `run`, the paper's first. Nothing is imported."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "run" for node in module.body):
            found[path.stem] = ast.get_docstring(module) or path.stem
    return dict(sorted(found.items(), key=lambda item: not item[0].startswith("paper_")))


def command(*names: str, out: Path = RESULTS, small: bool = False, jobs: int = 0) -> int:
    """
    Args:
        names: the experiments to run. By default, all.
        out: the folder for the index page, with a folder inside for each experiment.
        small: run each at a reduced size, as a quick check.
        jobs: how many to run at once. By default, one for each core, up to four.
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
    tasks = [(name, known[name], make_folder(out / name), small) for name in names or known]
    print(f"Running {', '.join(names or known)}", flush=True)
    for entry, output in attempt_all(tasks, jobs or min(os.cpu_count() or 1, 4)):
        print(output, end="", flush=True)
        entries[entry.name] = entry
        write_index(out, [entries[name] for name in known if name in entries])
    print()
    for name in names or known:
        print(f"{name}: {entries[name].note}")
    print(f"Open {out / 'index.html'}")
    return int(any(entry.failed for entry in entries.values()))


if __name__ == "__main__":
    launch(command, "python -m experiments", __doc__)
