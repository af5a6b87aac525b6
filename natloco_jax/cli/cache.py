"""The caches of traced and compiled programs, which may cost a job time but never its result."""

import contextlib
import os
import re
import warnings
from pathlib import Path
from typing import Any

import platformdirs

_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)"


def use_compilation_cache() -> None:
    """Keep compiled programs between runs. Call this before JAX is imported."""
    folder = os.environ.setdefault(
        "JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("natloco", appauthor=False)
    )
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("NATLOCO_TRACE_CACHE_DIR", folder and os.path.join(folder, "traces"))
    show = warnings.showwarning

    def mend(message: Any, *where: Any, **more: Any) -> None:
        trouble = re.match(_TROUBLE, str(message))
        if not trouble:
            return show(message, *where, **more)
        # JAX never replaces an entry, so one that an interrupt cut short would stay for ever.
        # The warning names only the program, so all of that program's entries go.
        if trouble[1] == "reading" and folder:
            with contextlib.suppress(OSError):
                for entry in list(Path(folder).glob(f"{trouble[2]}-*-cache")):
                    entry.unlink(missing_ok=True)

    warnings.filterwarnings("always", _TROUBLE)
    warnings.showwarning = mend
