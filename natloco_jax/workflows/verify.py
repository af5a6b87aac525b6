"""`verify`: a saved result, read and certified afresh."""

import os
from typing import Any

from ..driven.certify import verify_driven
from ..driven.driven_gait import DrivenGait, DrivenGaits
from ..errors import InputError
from ..gaits.certificate.verification import Verification, verify_natural
from ..gaits.family import Families, Family, members
from ..io.files import PathLike
from ..io.gaits_format import DERIVED
from ..io.netcdf import refusing_damage, stored
from ..io.result_file import read
from ..mechanics.mechanism import Mechanism
from ..progress import Progress, quiet, shows_progress
from ..walking.gait import Walk


@shows_progress
def verify(
    source: PathLike | Families | Family | DrivenGaits,
    mechanism: Mechanism | None = None,
    *,
    damping: Any = None,
    waveform: Any = None,
    progress: Progress = quiet,
) -> Verification:
    """Certify every stored cycle afresh, with no solve, and compare the stored numbers.

    Args:
        source: a saved file or its folder, or a result in memory, natural or driven.
        mechanism, damping, waveform: for a file, any code that it needs, as for `load`.
        progress: called as `progress(stage, done, total)`.

    Returns:
        A `Verification`, which is true if every gait is confirmed, and lists its `faults` if not.

    Example:
        >>> import natloco_jax as nl
        >>> path = nl.save(nl.families(nl.two_segment(), [1, 10]), "gaits.nc")
        >>> nl.verify(path).faults
        []
    """
    result, dataset = source, None
    if isinstance(source, str | os.PathLike):
        result, dataset = read(source, mechanism, damping, waveform)
    result = result.alone() if isinstance(result, DrivenGait) else result
    if isinstance(result, DrivenGaits):
        return verify_driven(result, [g.reassessed() for g in result if isinstance(g, Walk)])
    if not isinstance(result, Families | Family):
        raise InputError(f"verify takes a file or a result with gaits, not {type(result).__name__}")
    count = len(members(result))
    with refusing_damage(str(source)):
        tables = {n: stored(dataset, n, "family", "speed") for n in DERIVED if dataset and count}
    derived = [{name: table[number] for name, table in tables.items()} for number in range(count)]
    return verify_natural(result, derived, progress)
