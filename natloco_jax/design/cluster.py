"""Chunks of an atlas on a Dask cluster. Results return to the client, so no disk is shared."""

import contextlib
import itertools
import secrets
from collections.abc import Iterator, Sequence
from typing import Any

from ..errors import InputError
from .plan import Plan
from .survey import Chunk, survey

_CONNECT_SECONDS = 10
_RETRIES = 2


def _copy(plan: Plan) -> Plan:
    return plan


@contextlib.contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra [cluster]") from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler} ({str(error).splitlines()[0]}): "
            "give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        yield client


def on_cluster(plan: Plan, numbers: Sequence[int], scheduler: Any) -> Iterator[tuple[int, Chunk]]:
    """Yield each chunk with its number as it is finished. Dask repeats those of a lost worker."""
    with _client(scheduler) as client:
        from concurrent.futures import CancelledError

        import distributed

        # As the result of a task, the plan reaches each worker once, and outlives any of them.
        job = f"natloco-{secrets.token_hex(6)}"
        shared = client.submit(_copy, plan, key=job)
        waiting, running = iter(numbers), distributed.as_completed(loop=client.loop)

        def top_up() -> None:
            room = max(64, 4 * sum(client.nthreads().values())) - running.count()
            for number in itertools.islice(waiting, max(room, 0)):
                key = (f"{job}-chunk", number)
                running.add(client.submit(survey, shared, number, key=key, retries=_RETRIES))

        try:
            top_up()
            for future in running:
                yield future.key[1], future.result()
                top_up()
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise InputError(
                f"the cluster failed ({str(error).partition(chr(10))[0][:160]}): mend it and "
                "run the atlas again, which resumes from the chunks that were saved"
            ) from error
