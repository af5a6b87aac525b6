"""A family of natural gaits, and all those of a mechanism."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..limits import MAX_SPEED_RATIO
from ..mechanics.mechanism import Mechanism
from ..orbits.cycle import Cycle, Cycles
from ..orbits.floquet.stability import largest_modulus, verdicts
from ..tables import Columnar, Columns, grouped, joined
from .certificate.judge import blank_columns, method_columns
from .certificate.rows import NATURAL_ROWS
from .gait import NUMBERS, Gait, judged_fields
from .joint_limits import caveats, is_limited
from .search.census import Census, ExchangeCurves, explanation, tendency

NO_FAILURE = ("ok", "stationary", "absent")
"""The statuses that are answers. Any other means that a solve or a certificate failed."""

_HELD = ("amplitude", "trivial_multipliers")  # the further columns of a family by amplitude


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Family(Columnar):
    """One family at each speed. Index it for a `Gait`, or by a column's name for an array.

    Attributes:
        name: such as `IP-1`: the mode's label, and the rank on that mode from the smallest.
        speeds: the speeds requested.
        amplitude: if its mode has a gait at every amplitude, the one that it holds: the first
            harmonic of that mode, in radians of its widest joint. The name is then like `IP@0.5`.
    """

    mechanism: Mechanism
    name: str
    mode: int
    speeds: np.ndarray
    _rest: np.ndarray
    _cycles: Sequence[Cycles]
    _columns: Columns
    amplitude: float | None = None

    def __len__(self) -> int:
        return len(self.speeds)

    def __iter__(self) -> Iterator[Gait]:
        return map(self._gait, range(len(self)))

    def __getitem__(self, key: int | str) -> Any:
        if isinstance(key, str):
            return super().__getitem__(key)
        return self._gait(range(len(self))[key])

    def at(self, speed: float) -> Gait:
        """The gait at one of the requested speeds.

        Args:
            speed: a mean speed that was asked for. For any other, use `sweep`.

        Returns:
            The `Gait`, whose `status` says whether it is certified.
        """
        nearest = int(np.abs(self.speeds - speed).argmin())
        if not np.isclose(self.speeds[nearest], speed, rtol=1e-9, atol=0):
            raise InputError(
                f"{self.name} was not solved at speed {speed:g}; the nearest is "
                f"{self.speeds[nearest]:.10g}"
            )
        return self._gait(nearest)

    @functools.cached_property
    def columns(self) -> Columns:
        """The columns of `gaits.csv`, one entry for each speed."""
        own, logarithms = self._columns, self._columns["log_multipliers"]
        rows = dict(zip(NATURAL_ROWS, own["values"].T, strict=True))
        extra: tuple[str, ...] = ("exchange_residual", "representation_residual")
        if self.amplitude is not None:
            own, extra = own | {"amplitude": np.full(len(self), self.amplitude)}, extra + _HELD
        as_asked = np.isnan(own["mean_speed"]) | (self.speeds == 0)  # and not its round-off
        return {
            "family": np.full(len(self), self.name, dtype=object),
            "mode": own.get("sector", np.full(len(self), self.mode)),
            "mean_speed": np.where(as_asked, self.speeds, own["mean_speed"]),
            **{name: own[name] for name in NUMBERS[1:]},
            "max_multiplier": largest_modulus(logarithms),
            "poe_residual": rows["poe"],
            "return_residual": rows["state_return"],
            "certified": own["status"] == "ok",
            "status": own["status"],
            "stability": verdicts(logarithms, own["multiplier_error"]),
            "multiplier_error": own["multiplier_error"],
            "error_estimate": rows["error_estimate"],
            "turn": own["turn"],
            **{name: own[name] for name in extra if name in own},
        }

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """For each speed, its group of cycles and its row there, or -1 if it has no cycle."""
        places = np.full((len(self), 2), -1)
        for number, cycles in enumerate(self._cycles):
            places[cycles.entries, 0] = number
            places[cycles.entries, 1] = np.arange(len(cycles.entries))
        return places

    def _gait(self, index: int) -> Gait:
        (number, row), cycle = self._places[index], None
        if number >= 0:
            cycles = self._cycles[number]
            cycle = Cycle(cycles.grid.unfold(cycles.nodes[row]) + self._rest, cycles.period[row])
        found = judged_fields(NATURAL_ROWS, self._columns, index, cycle)
        found |= {name: self[name][index].item() for name in ("mean_speed", "mode")}
        return Gait(mechanism=self.mechanism, family=self.name, amplitude=self.amplitude, **found)

    @property
    def failures(self) -> int:
        """The number of speeds at which a solve or a certificate failed."""
        return int((~np.isin(self._columns["status"], NO_FAILURE)).sum())

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        header = ["mean_speed", "period", "stride", "joint_ptp", "stability", "status"]
        body = self._rows(header, 15)
        part = f", {len(body)} shown" if len(body) < len(self) else ""
        return f"Family {self.name} on mode {self.mode}: {len(self)} speeds{part}", header, body

    def _sector_changes(self) -> Iterator[str]:
        """A sentence for each speed at which the dominant mode changes."""
        rows = np.flatnonzero(self["certified"])
        speeds, first = np.unique(np.abs(self.speeds[rows]), return_index=True)
        modes = self["mode"][rows[first]]
        for i in np.flatnonzero(np.diff(modes, prepend=self.mode)):
            where = f"between speeds {speeds[i - 1]:g} and" if i else "by speed"
            change = f"passes into the sector of mode {modes[i]} {where} {speeds[i]:g}"
            yield f"{self.name}: {change}, and is certified there."

    def _summary(self) -> list[Any]:
        ok = self["certified"]

        def span(name: str) -> str:
            ends = np.sort(self[name][ok])[[0, -1]] if ok.any() else ()
            return " to ".join(dict.fromkeys(f"{end:.5g}" for end in ends))

        worst = f"{self['poe_residual'][ok].max():.1e}" if ok.any() else ""
        judged = self["stability"][ok]
        stable = f"{(judged == 'stable').sum()}" if (judged != "").any() else ""
        counts = f"{ok.sum()}/{len(self)}"
        return [self.name, self.mode, counts, span("mean_speed"), span("period"), worst, stable]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Families(Columnar):
    """Every family of a mechanism. Index it by a family's name or place.

    Attributes:
        census: what was searched.
        settings: the job's `method`, `max_angle` and `stability`.
    """

    mechanism: Mechanism
    speeds: np.ndarray
    families: tuple[Family, ...]
    census: Census
    settings: dict[str, Any]

    def __len__(self) -> int:
        return len(self.families)

    def __iter__(self) -> Iterator[Family]:
        return iter(self.families)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, key: int | str) -> Family:
        if not isinstance(key, str):
            return self.families[key]
        if key not in self.names:
            raise KeyError(f"no family {key!r}; there is {', '.join(self.names) or 'none'}")
        return self.families[self.names.index(key)]

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each family."""
        return tuple(family.name for family in self)

    @functools.cached_property
    def exchange(self) -> ExchangeCurves:
        """How fast each swing would grow or die out, for each mode and each speed searched."""
        return ExchangeCurves(self.census.backbones)

    @property
    def explanation(self) -> str:
        """What the mechanism does instead, if no gait was found. Otherwise it is empty."""
        census = self.census
        return "" if self.families else explanation(census.backbones, self.speeds, census.max_angle)

    @property
    def failed(self) -> bool:
        """Whether a solve or a certificate failed, or an unfinished search found nothing."""
        return any(f.failures for f in self) or not (self.families or self.census.complete)

    @property
    def columns(self) -> Columns:
        """The columns of `gaits.csv`: one entry for each family and speed."""
        if self.families:
            blank = dict.fromkeys(_HELD * bool(by_mode(self)), np.full(len(self.speeds), np.nan))
            return joined([f.columns | blank | f.columns for f in self])
        own = blank_columns(None, 0) | method_columns(self.settings["method"], 0)
        return Family(self.mechanism, "", 0, np.zeros(0), np.zeros(0), (), own).columns

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        header = ["family", "mode", "certified", "mean speed", "period", "max POE", "stable"]
        modes = list(map(str, by_mode(self)))  # All the amplitudes of one mode count as one family.
        count = len(modes) + len(self._isolated())
        title = f"{count} {'family' if count == 1 else 'families'} of natural gaits"
        if modes:
            which = f"Modes {' and '.join(modes)} have" if modes[1:] else f"Mode {modes[0]} has"
            title += f". {which} a gait at every amplitude."
        elif not self.census.complete and not self.families:
            title = "The search is incomplete, and found nothing."
        elif not self.families:
            title = "No gait at these speeds" if self._elsewhere() else "No gait"
            title += ", along the modes that were searched." if self.census.backbones else "."
        return title, header, [family._summary() for family in self]

    def _isolated(self) -> "Families":
        """The same without the families by amplitude, from which no solve can start."""
        return dataclasses.replace(self, families=tuple(f for f in self if f.amplitude is None))

    def _elsewhere(self) -> list[float]:
        """The speeds at which the search met gaits."""
        every = self.census.backbones
        met = (b for b in every if b.gaits or (b.complete and tendency(b.curve) == "neutral"))
        return sorted({backbone.speed for backbone in met})

    def _notes(self) -> str:
        lines = [self.explanation] * bool(self.explanation)
        if not self.families and (others := self._elsewhere()):
            beyond = ", or beyond the joints' limits" * is_limited(self.mechanism)
            lines.append(f"Gaits exist at other speeds, such as {others[0]:.3g}{beyond}.")
        for number, own in enumerate(by_mode(self).values()):
            lines += _amplitude_notes(own, introduce=not number)
        for family in self._isolated():
            lines += family._sector_changes()
            status, why = family["status"], family._columns["absence"]
            why = np.where(status == "absent", why, "")
            for word, cause in dict.fromkeys(zip(status, why, strict=True)):
                speeds = family.speeds[(status == word) & (why == cause)]
                where = f"{len(speeds)} speeds from {speeds.min():g} to {speeds.max():g}"
                where = where if len(speeds) > 1 else f"speed {speeds[0]:g}"
                meaning = _MEANING.get(cause or word, "")
                lines += [f"{family.name}: {word} at {where}{meaning}."] * (word != "ok")
        return "\n".join([*lines, str(self.census), *caveats(self.mechanism)])


_MEANING = {
    "absent": ", which the family does not reach",
    "max-angle": ", which the family does not reach within the largest angle",
    "limit": ", where the gait would pass a joint's limit",
    "onset": ", beyond the onset at which the family shrinks into steady motion",
    "fold": ", beyond the fold at which the family meets another and ends",
    "symmetry": ", beyond where the family joins a symmetric one and ends",
    "barrier": ", beyond where the family comes to a standstill on a barrier or in a steady turn",
    "runaway": ", beyond where the family runs away to unbounded energy",
    "chart-ends": ", where v changes sign during the cycle: the method auto carries on",
    "too-fast": f", over {MAX_SPEED_RATIO:,.0f} times the mechanism's natural speed",
    "lost": ", beyond the point where the family could be followed",
}


def members(result: Families | Family) -> Sequence[Family]:
    """The families in either kind of result."""
    return result.families if isinstance(result, Families) else (result,)


def by_mode(families: Iterable[Family]) -> dict[int, list[Family]]:
    """Those `families` that are listed by amplitude, grouped by their mode."""
    return dict(sorted(grouped((f.mode, f) for f in families if f.amplitude is not None).items()))


def _amplitude_notes(own: Sequence[Family], introduce: bool) -> list[str]:
    """Notes on the stability and the missing gaits of one mode's families by amplitude."""
    first, mode = own[0], own[0].mode
    lines = [
        "Such a mode exchanges nothing with propulsion, so its swing keeps any size. "
        f"{first.name} is the gait of amplitude {first.amplitude:g} rad, and so on."
    ] * introduce
    status = np.concatenate([family["status"] for family in own])
    trivial = np.concatenate([family["trivial_multipliers"] for family in own])
    if len(counts := np.unique(trivial[status == "ok"])):
        lines.append(
            f"Mode {mode}: {' or '.join(f'{count:.0f}' for count in counts)} multipliers of 1 "
            "belong to the phase and to what is conserved, and are left out of its stability."
        )
    for word in sorted(set(status) - {"ok"}):
        at = np.abs(np.tile(first.speeds, len(own))[status == word])
        where = f"speeds from {at.min():g} to {at.max():g}" if np.ptp(at) else f"speed {at[0]:g}"
        share = f"{len(at)} of {len(status)} gaits"
        lines.append(f"Mode {mode}: {share} are {word}, at {where}{_MEANING.get(word, '')}.")
    return lines
