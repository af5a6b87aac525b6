"""Chunks of an atlas on a Dask cluster. Results return to the client, so no disk is shared."""

import contextlib
import functools
import hashlib
import itertools
import pickle
import pkgutil
import secrets
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ... import __version__
from ...errors import InputError
from .plan import Plan
from .search import Chunk, survey

_CONNECT_SECONDS = 10
_RETRIES = 2
_MEND = "install the same copy of this package there, restart it, and run the atlas again"


def _edition(package: Path) -> str:
    """The version, and a digest of the source, since edited code keeps its version number."""
    files = [file for file in package.rglob("*.py") if file.stem.isidentifier()]
    texts = sorted((file.name, file.read_bytes().replace(b"\r\n", b"\n")) for file in files)
    digest = hashlib.sha256(b"\0".join(text for _, text in texts))
    return f"{__version__} (source {digest.hexdigest()[:12]})"


EDITION = _edition(Path(__file__).parents[2])
"""Taken at import, so that a worker that outlives an upgrade still reports what it runs."""

_unpickled = functools.lru_cache(1)(pickle.loads)


def _survey(pickled: bytes, number: int) -> Chunk | str:
    try:
        plan = _unpickled(pickled)
    except ImportError as error:
        return f"cannot import the mechanism's code ({error}): install it there"
    return survey(plan, number)[0]


def _task() -> Callable[[bytes, int], Chunk | str]:
    """A function that gives a chunk, or the reason why its worker is unfit.

    Being local, it is sent whole, and so runs on a worker with any version of the package or none.
    """
    module, ours, mend = __name__, EDITION, _MEND

    def task(pickled: bytes, number: int) -> Any:
        try:
            there = pkgutil.resolve_name(f"{module}:")
        except ImportError as error:
            return f"cannot import natloco-jax ({error}): {mend}"
        if (theirs := getattr(there, "EDITION", "of an earlier version")) != ours:
            return f"has natloco-jax {theirs}, and this is {ours}: {mend}"
        return there._survey(pickled, number)

    return task


def _client(scheduler: Any) -> Any:
    """A context that gives a client, and closes it unless it is the caller's own."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    if isinstance(scheduler, distributed.Client):
        return contextlib.nullcontext(scheduler)
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({str(error).splitlines()[0]}): "
            "give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from None


def on_cluster(plan: Plan, numbers: Sequence[int], scheduler: Any) -> Iterator[tuple[int, Chunk]]:
    """Yield each chunk with its number as it is finished. Dask repeats those of a lost worker."""
    with _client(scheduler) as client:
        from concurrent.futures import CancelledError

        import cloudpickle
        import distributed

        try:
            client.run_on_scheduler(pkgutil.resolve_name, "natloco_jax:__version__")
        except ImportError as error:
            raise InputError(
                f"the Dask scheduler cannot import natloco-jax ({error}): {_MEND}"
            ) from None
        # As the result of a task, the plan reaches each worker once, and outlives any of them.
        job, task = f"natloco-{secrets.token_hex(6)}", _task()
        shared = client.submit(bytes, cloudpickle.dumps(plan), key=job)
        waiting, running = iter(numbers), distributed.as_completed(loop=client.loop)

        def top_up() -> None:
            room = max(64, 4 * sum(client.nthreads().values())) - running.count()
            for number in itertools.islice(waiting, max(room, 0)):
                key = (f"{job}-chunk", number)
                running.add(client.submit(task, shared, number, key=key, retries=_RETRIES))

        try:
            top_up()
            for future in running:
                if isinstance(chunk := future.result(), str):
                    where = ", ".join(client.who_has([future]).get(future.key, ()))
                    raise InputError(f"the Dask worker {where} {chunk}")
                yield future.key[1], chunk
                top_up()
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise InputError(
                f"the cluster failed ({str(error).partition(chr(10))[0][:160]}): mend it and "
                "run the atlas again, which resumes from the chunks that were saved"
            ) from error
