"""Run the suite: `python -m benchmarks [--tiny] [--only WORD] [--out DIR]`."""

import itertools
import sys
from pathlib import Path

import cyclopts

from . import report, suite
from .workloads import workloads


def main(
    *, out: Path = Path("results/benchmarks"), tiny: bool = False, only: list[str] | None = None
) -> None:
    """Time natloco_jax and its peers in one run, and check their answers.

    Args:
        out: the folder for the table, the plot and the JSON.
        tiny: run at a tiny size, which checks the suite and measures nothing of note.
        only: run only the workloads whose name holds this word. `natloco` picks the commands.
    """

    def wanted(name: str) -> bool:
        return not only or any(word in name for word in only)

    chosen = [workload for workload in workloads(tiny) if wanted(workload.name)]
    if not chosen and not wanted("natloco"):
        names = ", ".join(workload.name for workload in workloads(tiny))
        print(f"no workload matches {only}; there are {names}, and natloco", file=sys.stderr)
        sys.exit(2)
    out.mkdir(parents=True, exist_ok=True)
    commands = suite.run_commands("2seg" if tiny else "3seg") if wanted("natloco") else ()
    rows = []
    for row in itertools.chain(commands, suite.run_workloads(chosen, cold=not tiny)):
        print(f"measured {row['workload']}: {row['contender']}", file=sys.stderr, flush=True)
        rows.append(row)
        # After each row, so that an interrupt loses nothing.
        text = report.write(rows, out, judged=not tiny)
    print(text)
    sys.exit(0 if all(row.get("correct", True) for row in rows) else 1)


if __name__ == "__main__":
    cyclopts.run(main)
