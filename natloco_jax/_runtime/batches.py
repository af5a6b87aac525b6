"""Run independent pieces of work on every core, or on every device."""

import contextlib
import contextvars
import functools
import queue
import threading
from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from operator import itemgetter
from typing import Any, TypeVar

import jax
import loky
import numpy as np
import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls, so that it is seen)
import threadpoolctl

from ..errors import InputError
from . import kernels
from .arrays import require_float64
from .threads import first_done, owning, start, stop_if_abandoned

Item = TypeVar("Item")
Out = TypeVar("Out")

_FIRST_IN_FLIGHT = 4
DEVICE_WIDTH = 128
"""The most entries in one call of a program in which each takes its own steps."""

_worker = threading.local()
_lockstep = contextvars.ContextVar[Any]("calls", default=None)

# Listed now: doing so later can deadlock with another thread that is loading a library.
_LIBRARIES = threadpoolctl.ThreadpoolController()
# Only the thread that set a limit can lift it, so one thread keeps the stack of them all.
_keeper, _limits = ThreadPoolExecutor(1, "natloco-blas"), list[Any]()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread until the last caller leaves. The setting is the whole process's."""
    _keeper.submit(lambda: _limits.append(_LIBRARIES.limit(limits=1).__enter__())).result()
    try:
        yield
    finally:
        with contextlib.suppress(RuntimeError):  # The interpreter may be shutting down.
            _keeper.submit(lambda: _limits.pop().__exit__(None, None, None)).result()


@functools.cache
def _seats() -> list[Any]:
    """The device of each worker that runs at once, or None where there is no choice."""
    # Two for each core or device, so that one has a kernel running while the other is in Python.
    # The count of cores respects the process's affinity and a container's quota.
    devices, cores = jax.local_devices(), 0 if side_by_side() else loky.cpu_count()
    own = devices if len(devices) > 1 else [None]
    return [own[i % len(own)] for i in range(2 * max(len(devices), cores))]


def spread(
    function: Callable[[Item], Out], items: Iterable[Item], *, ordered: bool = True
) -> Iterator[Out]:
    """Yield `function(item)` in order, computed by worker threads that each own a device.

    That is the caller's `jax.default_device`, if it has one.
    Only a few items are in flight at once, so memory does not grow with their number. BLAS is held
    to one thread meanwhile: the matrices are small, and its threads would fight the workers.

    If not `ordered`, each result comes as it is finished. The items in flight then start few and
    grow by one with each result: started all at once on busy cores, all would finish late.
    """
    require_float64()
    if hasattr(_worker, "device"):
        yield from map(function, items)
        return
    free, most = queue.SimpleQueue[Any](), 2 * len(_seats())
    for device in _seats():
        free.put(jax.default_device.value or device)

    def work(item: Item) -> Out:
        _worker.device = free.get()
        try:
            stop_if_abandoned()
            with jax.default_device(_worker.device):
                return function(item)
        finally:
            free.put(_worker.device)

    def take() -> Out:
        pending.remove(task := first_done(*(pending[:1] if ordered else pending)))
        return task.result()

    room = most if ordered else _FIRST_IN_FLIGHT
    with one_blas_thread(), owning(list[Future[Out]]()) as pending:
        for item in items:
            pending.append(start(work, item))
            if len(pending) > room:
                yield take()
                room = min(room + 1, most)
        while pending:
            yield take()


@contextlib.contextmanager
def meanwhile(*functions: Callable[[], Any]) -> Iterator[None]:
    """Run `functions` on other threads while the body runs, as to compile programs early.

    A worker of `spread` leaves them out, since the other cores have work already.
    """
    with owning([start(call) for call in functions if not hasattr(_worker, "device")]) as tasks:
        try:
            yield
        except InputError:  # The process may exit next, and crashes if a thread is importing.
            list(map(first_done, tasks))
            raise
        for task in tasks:
            first_done(task).result()


def to_host(tree: Any) -> Any:
    """`tree` with NumPy leaves."""
    return jax.tree.map(np.asarray, tree)


def side_by_side() -> bool:
    """Whether entries run at once, as on an accelerator. A CPU is faster with one after another."""
    return jax.default_backend() != "cpu"


def fitted_width(count: int, widest: int) -> int:
    """The width of an accelerator's batch for `count` entries: `widest`, a quarter or a 16th of it.

    Each width is a program to compile, so there are only those three.
    """
    return min((w for w in (widest // 16, widest // 4) if w >= count), default=widest)


def note_batch(useful: int, width: int) -> None:
    """Tell JAX's monitoring that an accelerator runs `width` entries, `useful` of them needed."""
    jax.monitoring.record_event("/natloco_jax/batch", useful=useful, width=width)


def shared_call(kernel: Callable[..., Out], *entry: Any) -> Out:
    """`kernel(*entry)` on the host. Within `in_lockstep`, it waits to be one of a batch."""
    if _lockstep.get() is None:
        return to_host(kernel(*entry))
    _lockstep.get().put((kernel, entry, answer := Future[Out]()))
    return first_done(answer).result()


def in_lockstep(search: Callable[[Item], Out], starts: Sequence[Item]) -> list[Out]:
    """`search(start)` for each, where a library keeps the loop round `shared_call`s of one kernel.

    On an accelerator each step of all the searches is one batch. A CPU gains nothing by waiting.
    """
    if not side_by_side():
        return list(spread(search, starts))
    asked, going = queue.SimpleQueue[Any](), len(starts)
    within = contextvars.copy_context()
    within.run(_lockstep.set, asked)
    with owning([within.run(start, search, own) for own in starts]) as tasks:
        for task in tasks:
            task.add_done_callback(lambda _: asked.put(None))
        while going := len(calls := [call for _ in range(going) if (call := asked.get())]):
            (kernel, *_), entries, answers = zip(*calls, strict=True)
            for answer, found in zip(answers, by_structure(kernel, entries), strict=True):
                answer.set_result(found)
    return [task.result() for task in tasks]


def pad_batch(values: np.ndarray, width: int) -> np.ndarray:
    """`values` with its last entry repeated, to `width` entries along the first axis."""
    return values[np.minimum(np.arange(width), len(values) - 1)]


def block_shape(width: int, block: int) -> tuple[int, int]:
    """How many blocks a batch of `width` entries makes, and the entries in each."""
    block = width if side_by_side() else min(block, width)
    return width // block, block


def run_blocks(
    kernel: Callable[..., dict[str, Any]], entries: Sequence[np.ndarray], width: int, block: int
) -> dict[str, np.ndarray]:
    """`kernel(blocks, *arrays)` on up to `width` entries, laid out for `kernels.in_blocks`.

    A CPU takes them `block` at a time, which keeps its work in the cache. Any other device takes
    them at once. A result that the kernel gives for a whole block is repeated for its entries.
    """
    count = len(entries[0])
    note_batch(count, wide := fitted_width(count, width))
    width = wide if side_by_side() else width
    block = block_shape(width, block)[1]
    arrays = [pad_batch(array, width).reshape(-1, block, *array.shape[1:]) for array in entries]
    found = to_host(kernel(np.int64(-(-count // block)), *arrays))
    each = jax.tree.map(lambda out: out[:, None].repeat(block, 1) if out.ndim == 1 else out, found)
    return {name: out.reshape(width, *out.shape[2:])[:count] for name, out in each.items()}


def by_structure(kernel: Callable[..., Any], entries: Sequence[tuple[Any, ...]]) -> list[Any]:
    """`kernel(*entry)` for each of `entries`, whose first arguments may differ in structure.

    An accelerator takes those of one structure in `vmap` batches. A CPU takes one at a time, since
    there a dense factorisation gains nothing from a batch, and a batch waits for its slowest entry.
    """
    groups = defaultdict(list)
    for index, entry in enumerate(entries):
        groups[jax.tree.structure(entry[0])].append(index)
    most = DEVICE_WIDTH
    pieces = [own[i : i + most] for own in groups.values() for i in range(0, len(own), most)]
    for piece in pieces:
        note_batch(len(piece), fitted_width(len(piece), most))
    if not side_by_side():
        return list(spread(lambda entry: to_host(kernel(*entry)), entries))

    def run(piece: list[int]) -> dict[int, Any]:
        padded = (entries[i] for i in pad_batch(np.array(piece), fitted_width(len(piece), most)))
        found = to_host(kernels.vmapped(kernel)(*jax.tree.map(lambda *x: np.stack(x), *padded)))
        return {index: jax.tree.map(itemgetter(row), found) for row, index in enumerate(piece)}

    results = ChainMap(*spread(run, pieces))
    return [results[index] for index in range(len(entries))]
