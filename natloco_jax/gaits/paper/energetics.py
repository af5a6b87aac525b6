"""The paper's modal and locomotion observables of one cycle, and its energies over time."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array

from ...mechanics.fields import poe_power
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import model_of
from ...mechanics.split import carrier_energy, transverse_energy
from ...mechanics.state import shape_of
from ...orbits.cycle import Cycle
from ...orbits.peaks import extremes_of, peak_phases
from ...tables import Tabular
from ..identity import modal_identity
from ..states import along, check_cycle


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Observables(Tabular):
    """What the paper reports of a cycle, beyond what a `Gait` holds.

    Attributes:
        activity, share: A_j and rho_j for each linear mode.
        energy_range: the least and the greatest E_perp.
        action: J_perp, the loop integral of M_perp sigma over 2 pi.
        mean_poe: Psi_POE, by quadrature along the cycle as it is given.
        phase_timing: for each state, when it peaks, in periods after the first joint does. Of
            equal peaks the earliest counts, and a state that is constant has NaN.
        cycle: the cycle on a finer grid.
        transverse_energy, carrier_energy, poe_power: E_perp, E_car and P_POE at its times.
    """

    activity: np.ndarray
    share: np.ndarray
    energy_range: tuple[float, float]
    action: float
    mean_poe: float
    phase_timing: dict[str, float]
    cycle: Cycle
    transverse_energy: np.ndarray
    carrier_energy: np.ndarray
    poe_power: np.ndarray

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        rows = {f"activity of mode {j}": a for j, a in enumerate(self.activity, 1)}
        rows |= {f"share of mode {j}": share for j, share in enumerate(self.share, 1)}
        rows |= dict(zip(("least E_perp", "greatest E_perp"), self.energy_range, strict=True))
        rows |= {"action": self.action, "mean POE power": self.mean_poe}
        rows |= {f"peak phase of {name}": phase for name, phase in self.phase_timing.items()}
        return "Observables", ["quantity", "value"], [list(row) for row in rows.items()]


def _energies(mechanism: Mechanism, state: Array) -> list[Array]:
    parts = [part(mechanism, state) for part in (transverse_energy, carrier_energy, poe_power)]
    return [*parts, parts[0] - mechanism.potential(shape_of(mechanism, state))]


def cycle_observables(mechanism: Mechanism, cycle: Cycle) -> Observables:
    """Compute a cycle's modal activities, its action, and its energies over time.

    Args:
        mechanism: the mechanism.
        cycle: a cycle of its full state, such as `gait.cycle`.

    Returns:
        The `Observables`, in the mechanism's units.
    """
    model = model_of(mechanism)
    check_cycle(mechanism, cycle)
    fine = cycle.resample(256 * -(-len(cycle.states) // 192))
    stored, carried, power, kinetic = along(_energies, model.mechanism, fine.states)
    identity, peaks = modal_identity(mechanism, fine), list(map(peak_phases, fine.states.T))
    low, high = extremes_of(stored[:, None])
    origin = np.nan_to_num(peaks[0][0])
    lags = [float((np.round(own - origin, 7) % 1.0).min()) for own in peaks]
    return Observables(
        activity=identity.activity,
        share=identity.share,
        energy_range=(low.item(), high.item()),
        action=float(kinetic.mean() * cycle.period / np.pi),
        mean_poe=float(power.mean()),
        phase_timing=dict(zip(mechanism.state_names, lags, strict=True)),
        cycle=fine,
        transverse_energy=stored,
        carrier_energy=carried,
        poe_power=power,
    )
