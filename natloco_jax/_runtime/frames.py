"""Room for Python's frames, for deep work such as tracing and importing.

CPython keeps frames in chunks of 16 kB, which it maps on a call and unmaps on the return. A call at
a chunk's end so takes hundreds of times as long. One very large frame gets a chunk of twice its
size, and the calls below it fit into the other half.
"""

from collections.abc import Callable
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def with_room(function: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> _Result:
    """`function(*args, **kwargs)`."""
    return function(*args, **kwargs)


with_room.__code__ = with_room.__code__.replace(co_stacksize=1 << 16)
