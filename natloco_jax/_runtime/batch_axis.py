"""One function for many entries in one compiled program, where each entry takes its own steps."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from . import batches
from .kernels import in_blocks


def over_batch(function: Callable[..., Any], wide: bool, count: Any, entries: Any) -> Any:
    """Inside a program, `function(*entry)` for the first `count` entries: by `vmap` if `wide`."""
    if wide:
        return jax.vmap(function)(*entries)
    leaves, structure = jax.tree.flatten(entries)
    return in_blocks(lambda *own: function(*jax.tree.unflatten(structure, own)), count, *leaves)


def take(entries: Any, rows: Any) -> Any:
    """Some `rows` of every leaf."""
    return jax.tree.map(lambda leaf: leaf[rows], entries)


def end_to_end(parts: list[Any]) -> Any:
    """The entries of several trees of one structure."""
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *own: np.concatenate(own), *parts)


def run_each(
    program: Callable[..., Any], *entries: Any, steps: Callable[[Any], np.ndarray] | None = None
) -> Any:
    """`program(entries, count, wide)` for any entries, `DEVICE_WIDTH` at a time, on the host.

    Every call is started before the first is waited for. `steps(result)` has a column for each loop
    that an entry runs: side by side, the others wait for the longest.
    """
    total, widest = len(jax.tree.leaves(entries)[0]), batches.DEVICE_WIDTH
    started, wide = [], batches.side_by_side()
    for first in range(0, total, widest):
        rows = np.arange(first, min(first + widest, total))
        width = batches.fitted_width(len(rows), widest)
        own = take(entries, batches.pad_batch(rows, width if wide else widest))
        started.append((len(rows), width, program(own, np.int64(len(rows)), wide)))
    parts = [take(batches.to_host(found), slice(count)) for count, _, found in started]
    for (count, width, _), part in zip(started, parts, strict=True):
        taken = steps(part) if steps else np.ones((count, 1), int)
        batches.note_batch(int(taken.sum()), width * int(taken.max(axis=0).sum()))
    return end_to_end(parts)
