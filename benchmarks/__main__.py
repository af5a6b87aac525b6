"""Run the suite: `python -m benchmarks [--tiny] [--only WORD] [--against NAME]`."""

import dataclasses
import itertools
import sys
from pathlib import Path

import cyclopts

from . import report, suite
from .commands import commands, run_command
from .workloads import ONE_CORE, OURS, PEERS, RELEASE, workloads


def main(
    *,
    out: Path = Path("results/benchmarks"),
    tiny: bool = False,
    only: list[str] | None = None,
    against: list[str] | None = None,
) -> None:
    """Time natloco_jax and its peers in one run, and check their answers.

    Args:
        out: the folder for the table, the plot and the JSON.
        tiny: run at a tiny size, which checks the suite and measures nothing of note.
        only: run only the workload of this name, or else those whose name holds this word.
        against: of the other contenders, run only this one, such as `release` or `heyoka`.
    """
    names = [job.name for jobs in (commands(tiny), workloads(tiny)) for job in jobs]
    others = [RELEASE, ONE_CORE, *PEERS]
    unknown = [(w, names) for w in only or () if not any(w in name for name in names)]
    for word, known in unknown + [(w, others) for w in against or () if w not in others]:
        print(f"nothing matches {word!r}; there are {', '.join(known)}", file=sys.stderr)
        sys.exit(2)

    def wanted(name: str) -> bool:
        return not only or any(word == name if word in names else word in name for word in only)

    def among(contenders: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in contenders if not against or name in (OURS, *against))

    whole = [c._replace(contenders=among(c.contenders)) for c in commands(tiny) if wanted(c.name)]
    chosen = [
        dataclasses.replace(workload, contenders=among(workload.contenders))
        for workload in workloads(tiny)
        if wanted(workload.name)
    ]
    out.mkdir(parents=True, exist_ok=True)
    rows = []
    for row in itertools.chain(
        *map(run_command, whole), suite.run_workloads(chosen, cold=not tiny)
    ):
        print(f"measured {row['workload']}: {row['contender']}", file=sys.stderr, flush=True)
        rows.append(row)
        # After each row, so that an interrupt loses nothing.
        text = report.write(rows, out, judged=not tiny)
    print(text)
    sys.exit(0 if all(row.get("correct", True) for row in rows) else 1)


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
