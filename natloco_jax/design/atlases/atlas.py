"""The families of many architectures, counted and described."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas
import xarray as xr

from ...driven.driven_gait import NO_FAILURE
from ...gaits.joint_limits import caveats
from ...tables import Tabular, joined
from .plan import DRIVEN_MEASURES, MEASURES, Plan
from .search import PARTS, Chunk

_MEANINGS = {
    "status": "ok; none, if the backbones have no gait; failed, if a search or a certificate "
    "did not finish, as on a barrier; invalid, if the values make no mechanism with a stable rest",
    "count": "the number of families in the sector of each mode, or -1 if that is not known",
    "found": "the number of certified gaits in each sector, also where the search failed",
    "tendency": "of a swing along each mode's backbone: dies-out, grows, neutral, or mixed if that "
    "depends on its size; empty if it is not known",
}
_DRIVEN_MEANINGS = {
    "status": "that of the gait from rest, as in `drive`; invalid, if the values make no mechanism "
    "with a motor that moves",
    "speed": "over the ground, of the gait from rest",
    "mean_speed": "along the first body, of that gait or late in a run that does not settle",
}
WITHOUT_GAIT = {
    "dies-out": "every swing dies out",
    "grows": "a swing grows",
    "neutral": "a swing keeps its size",
    "mixed": "it depends on the swing",
}
"""What an architecture with no gait does instead, for each of its `fates`."""

_FROM_REST = ("status", *DRIVEN_MEASURES, "stability", "certified")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Atlas(Tabular):
    """The result of `atlas`. Index it by the name of a variable or a parameter for an array.

    Attributes:
        dataset: what `atlas.nc` holds. Its leading dimensions are the parameters of a grid, or
            `sample`. On those lies `status`; with `mode` too, `count`, `found` and `tendency`; and
            with `rank` too, from the smallest gait up, the gaits' numbers, `stability` and
            `certified`.
            An atlas of driven gaits has one gait, that from rest, and neither `mode` nor `rank`.
    """

    dataset: xr.Dataset

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.dataset.variables:
            known = ", ".join(map(str, self.dataset.variables))
            raise KeyError(f"no variable {name!r}; choose from {known}")
        return self.dataset[name].to_numpy()

    @property
    def axes(self) -> list[str]:
        """The parameters that were varied."""
        return self.dataset.attrs["axes"].split()

    @property
    def driven(self) -> bool:
        """Whether its gaits are those from rest, under the mechanism's motors."""
        return "speed" not in self.dataset.attrs

    @property
    def failures(self) -> np.ndarray:
        """For each architecture, whether its search, its run or its certificate failed."""
        return ~np.isin(self["status"], (*NO_FAILURE, "none", "invalid"))

    @property
    def failed(self) -> bool:
        """Whether the search of some architecture failed."""
        return bool(self.failures.any())

    def to_pandas(self) -> pandas.DataFrame:
        """One row for each gait, and one with no rank for each sector that has none."""
        if self.driven:
            table = self.dataset[list(_FROM_REST)].to_dataframe(self.dataset["status"].dims)
            return table.reset_index()[[*self.axes, *_FROM_REST]]
        names = ["status", "count", *MEASURES, "stability", "certified", "tendency"]
        order = [*self.dataset["status"].dims, "mode", "rank"]
        table = self.dataset[names].to_dataframe(order).reset_index()
        table = table[table["period"].notna() | (table["rank"] == 1)].reset_index(drop=True)
        table["rank"] = table["rank"].astype("Int64").where(table["period"].notna())
        return table[[*self.axes, "mode", "rank", *names]]

    def _best(self) -> tuple[str, list[str], list[list[Any]]]:
        table, frequency = self.to_pandas(), self.dataset.attrs.get("frequency")
        title = "The steadiest gaits" if "walks" in self.dataset.attrs else "Gaits from rest"
        title += f" of {len(table):,} architectures over {', '.join(self.axes)}"
        title += "" if frequency is None else f", at frequency {frequency:g}"
        table = table[table["certified"] & np.isfinite(table["cost_of_transport"])]
        header = [*self.axes, "speed", "cost_of_transport", "torque"]
        ranks = {"fastest": -table["speed"], "cheapest": table["cost_of_transport"]}
        body = [[word, *table.loc[r.idxmin(), header]] for word, r in ranks.items() if len(r)]
        return title, ["certified", *header], body

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        if self.driven:
            return self._best()
        status, modes = self["status"].ravel(), self["mode"]
        known = np.isin(status, ("ok", "none"))
        counts = self["count"].reshape(len(status), -1)[known]
        stable = (self["stability"] == "stable").reshape(len(status), -1).any(axis=1)[known]
        body = []
        for kind in np.unique(counts, axis=0):
            same = (counts == kind).all(axis=1)
            judged = stable[same].sum() if self.dataset.attrs["stability"] else ""
            body.append([*kind, same.sum(), judged])
        header = [*(f"families on mode {m}" for m in modes), "architectures", "with a stable gait"]
        title = (
            f"Atlas of {len(status):,} architectures over {', '.join(self.axes)}, "
            f"at speed {self.dataset.attrs['speed']:g}"
        )
        return title, header, body

    def _notes(self) -> str:
        if self.driven:
            counts = zip(*np.unique(self["status"], return_counts=True), strict=True)
            said = "\nEach was run from rest. Other gaits, which `drive` may find, were not sought."
            said *= "walks" not in self.dataset.attrs
            return f"Statuses: {', '.join(f'{count:,} {word}' for word, count in counts)}.{said}"
        failed, invalid = ((self["status"] == word).sum() for word in ("failed", "invalid"))
        angle = self.dataset.attrs["max_angle"]
        lines = [f"Searched each mode's oscillations to their end, or to a swing of {angle:g} rad."]
        words = fates(self)[self["status"] == "none"]
        tally = {text: np.count_nonzero(words == word) for word, text in WITHOUT_GAIT.items()}
        if told := [f"{text} in {count:,}" for text, count in tally.items() if count]:
            lines.append(f"Of the {len(words):,} with no gait, {', and '.join(told)}.")
        if failed:
            lines.append(
                f"The search failed on {failed:,}, or stopped on a barrier: "
                "their counts are not known."
            )
        if invalid:
            lines.append(f"{invalid:,} sets of values make no valid mechanism with a stable rest.")
        return "\n".join([*lines, *self.dataset.attrs.get("notes", "").splitlines()])


def fates(atlas: Atlas) -> np.ndarray:
    """For each architecture, the tendency that prevails among its modes. Empty if not known."""
    order = ["grows", "", "mixed", "neutral"]
    return np.select([(atlas["tendency"] == word).any(-1) for word in order], order, "dies-out")


def _laid_out(plan: Plan, columns: dict[str, np.ndarray], meanings: dict[str, str]) -> xr.Dataset:
    """`columns`, whose first axis is the architecture, on the grid or the samples of `plan`."""
    leading = list(plan.axes) if plan.grid else ["sample"]
    variables = {}
    for name, column in columns.items():
        dimensions = [*leading, *("mode", "rank")[: column.ndim - 1]]
        described = {"description": meanings[name]} if name in meanings else {}
        variables[name] = dimensions, column.reshape(*plan.shape, *column.shape[1:]), described
    coordinates = {name: (name if plan.grid else "sample", v) for name, v in plan.axes.items()}
    return xr.Dataset(variables, coordinates, {"axes": " ".join(plan.axes)})


def assemble(plan: Plan, chunks: Sequence[Chunk]) -> Atlas:
    """The atlas that all the `chunks` of `plan` make, in their order."""
    whole = joined(chunks)
    if plan.driven:
        own = {name: whole["gaits"][name].copy() for name in _FROM_REST}
        held = {} if plan.frequency is None else {"frequency": plan.frequency}
        held |= {"walks": 1} if plan.space.build({}).hybrid else {}
        return Atlas(_laid_out(plan, own, _DRIVEN_MEANINGS).assign_attrs(held))
    valid, complete, tendency, gaits = (whole[name] for name in PARTS)
    gaits = gaits[np.lexsort((gaits["joint_ptp"], gaits["mode"], gaits["architecture"]))]
    sector = np.ravel_multi_index((gaits["architecture"], gaits["mode"] - 1), complete.shape)
    rank = np.arange(len(gaits)) - np.searchsorted(sector, sector)
    found = np.bincount(sector[gaits["certified"]], minlength=complete.size).reshape(complete.shape)
    complete.ravel()[sector[~gaits["certified"]]] = False
    cases = [~valid, ~complete.all(axis=1), found.sum(axis=1) == 0]
    columns = {
        "status": np.select(cases, ["invalid", "failed", "none"], "ok"),
        "count": np.where(complete, found, -1).astype(np.int16),
        "found": found.astype(np.int16),
        "tendency": tendency,
    }
    ranks = int(rank.max(initial=0)) + 1
    blanks = dict.fromkeys(MEASURES, np.nan) | {"stability": "", "certified": False}
    for name, blank in blanks.items():
        columns[name] = np.full((*complete.shape, ranks), blank, gaits.dtype[name])
        columns[name].reshape(-1, ranks)[sector, rank] = gaits[name]

    numbers = {"mode": np.arange(complete.shape[1]) + 1, "rank": np.arange(ranks) + 1}
    dataset = _laid_out(plan, columns, _MEANINGS).assign_coords(numbers)
    dataset.attrs.update(speed=plan.speed, max_angle=plan.max_angle, stability=int(plan.stability))
    if notes := caveats(plan.space.build({})):
        dataset.attrs["notes"] = "\n".join(notes)
    return Atlas(dataset)
