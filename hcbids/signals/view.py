"""The view: which regions and rows of a run are analysed. Whatever reads a series gets it through this."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hcbids.bids.names import alphanumeric, capitalised, digest
from hcbids.connectome import Regions
from hcbids.connectome.estimation import usable_regions, warn_of_unusable
from hcbids.connectome.series import RunFacts
from hcbids.errors import UsageError, counted, in_python, listing, option, suggestion, warn
from hcbids.signals.atlases.networks import networks_of
from hcbids.signals.conditions import BASELINE, TRIALS, VOLUMES, Timeline, matched, rows_by_condition

_HIGHEST_REGION = 1_000_000
_NUMBERS = re.compile(r"[\d\s.-]*")


class Cut(NamedTuple):
    """What a view makes of one series. `missing_members` are the regions without data that belong to its networks."""

    values: np.ndarray
    regions: Regions
    usable: np.ndarray
    missing_members: tuple[str, ...]

    @property
    def missing_regions(self) -> tuple[str, ...]:
        return self.regions.take(np.flatnonzero(~self.usable)).names


@dataclass(frozen=True)
class View:
    """The regions and the number of leading volumes. Whichever is not given keeps all.

    Regions are chosen as `rois`, counted from 1, and by the `names` of regions or networks. With `networks`, each
    network's chosen regions are standardised and averaged, but for those that are `left_out`.

    A view `by_condition` has `parts` in each run. Each is the view of one `condition`, with that run's `rows` of it:
    volumes, or trials.

    Methods that take `whole` and `atlas` take the regions of the whole series, and their atlas's name. Only a
    condition's trials need the `timeline`.
    """

    rois: tuple[int, ...] = ()
    max_volumes: int | None = None
    names: tuple[str, ...] = ()
    networks: bool = False
    left_out: tuple[str, ...] = ()
    by_condition: str | None = None
    condition: str = ""
    rows: tuple[int, ...] = ()

    @classmethod
    def parse(
        cls,
        rois: Sequence[str] | None,
        max_volumes: int | None,
        networks: bool = False,
        by_condition: str | None = None,
    ) -> "View":
        """Make the view that the options ask for."""
        parts = [part.strip() for part in ",".join(rois or []).split(",")]
        chosen: set[int] = set()
        for part in " ".join(filter(_NUMBERS.fullmatch, parts)).split():
            found = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
            if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= _HIGHEST_REGION:
                raise UsageError(
                    f"Cannot read '{part}' in {option('rois')}. Count from 1, as in 1-61 or 1-10,15,20-30."
                )
            chosen.update(range(int(found[1]), int(found[2] or found[1]) + 1))
        names = {unicodedata.normalize("NFC", part) for part in parts if not _NUMBERS.fullmatch(part)}
        return cls(tuple(sorted(chosen)), max_volumes, tuple(sorted(names)), networks, by_condition=by_condition)

    @classmethod
    def of(cls, sidecar: dict[str, Any]) -> "View":
        """Return the view that a sidecar's `description` is of."""
        view = cls.parse(sidecar["Rois"] and [sidecar["Rois"]], sidecar["MaxVolumes"], sidecar.get("Networks", False))
        return replace(
            view,
            left_out=tuple(sidecar.get("MembersLeftOut", ())),
            by_condition=sidecar.get("ByCondition"),
            condition=sidecar.get("Condition", ""),
            rows=tuple(sidecar.get("ConditionRows", ())),
        )

    def within(self, other: "View") -> "View":
        """Take from another view the regions or the volumes, where this one leaves them open."""
        regions = self if self.rois_text else other
        max_volumes = self.max_volumes or other.max_volumes
        by_condition = self.by_condition or other.by_condition
        return View(regions.rois, max_volumes, regions.names, self.networks, by_condition=by_condition)

    @property
    def of_all_runs(self) -> "View":
        """Return it without what belongs to one run's condition."""
        return replace(self, condition="", rows=())

    def parts(self, timeline: Timeline) -> list["View"]:
        """Return a view for each of a run's conditions, or only itself if it is not by condition.

        The trial types get equally many rows. The baseline gets no more than they, and does not shorten them.
        """
        if not self.by_condition:
            return [self]
        rows = rows_by_condition(timeline, self.by_condition)
        types = [name for name in rows if name != BASELINE] or [BASELINE]
        chosen = matched(rows, rows, timeline, self.by_condition) | matched(rows, types, timeline, self.by_condition)
        return [replace(self, condition=name, rows=tuple(own.tolist())) for name, own in chosen.items()]

    @property
    def rois_text(self) -> str | None:
        stretches = np.split(self.rois, np.flatnonzero(np.diff(self.rois) > 1) + 1) if self.rois else []
        ranges = [f"{stretch[0]}-{stretch[-1]}" if stretch.size > 1 else str(stretch[0]) for stretch in stretches]
        return ",".join([*ranges, *self.names]) or None

    @property
    def label(self) -> str:
        """Return what it adds to the desc- entity of a file's name."""
        rois = self.rois_text or ""
        regions = f"X{digest(rois, 8)}" if "," in rois or self.names else rois.replace("-", "to")
        parts = {f"Rois{regions}": rois, f"Vols{self.max_volumes}": self.max_volumes, "Networks": self.networks}
        parts[f"By{capitalised(self.by_condition or '')}"] = self.by_condition
        return "".join(part for part, is_used in parts.items() if is_used) + self.condition_label

    @property
    def condition_label(self) -> str:
        """Return the end of its label. Names that differ only in marks, or past the first letters, stay apart."""
        plain = alphanumeric(self.condition, 20)
        return capitalised(plain) + ("" if plain == self.condition else f"X{digest(self.condition, 6)}")

    @property
    def description(self) -> dict[str, Any]:
        """Return what sidecars say of it, which is also what fingerprints and the cache know it by."""
        later = {"Networks": self.networks, "MembersLeftOut": self.left_out, "ByCondition": self.by_condition}
        later |= {"Condition": self.condition, "ConditionRows": self.rows}
        return {"Rois": self.rois_text, "MaxVolumes": self.max_volumes} | {key: on for key, on in later.items() if on}

    def regions(self, whole: Regions, atlas: str) -> Regions:
        """Return the regions, or the networks, that are analysed."""
        if not self.networks:
            return whole.take(self._columns(whole, atlas))
        members = self._members(whole, atlas)
        names = tuple(members)
        return Regions(names, lobes=names, members=tuple(whole.take(columns) for columns in members.values()))

    def volumes(self, volumes: int) -> int:
        """Count the rows that it keeps of so many."""
        return self._rows(volumes).size

    def apply(self, series: np.ndarray, whole: Regions, atlas: str, timeline: Timeline | None = None) -> np.ndarray:
        """Return the rows x regions that are analysed. A network's mean is of its regions that have data."""
        series = self._of_rows(series, timeline)
        if not self.networks:
            return series[:, self._columns(whole, atlas)]
        usable = usable_regions(series)
        members = self._members(whole, atlas)
        means = np.full((len(series), len(members)), np.nan)
        for place, columns in enumerate(members.values()):
            if (values := series[:, columns[usable[columns]]]).size:
                means[:, place] = ((values - values.mean(axis=0)) / values.std(axis=0)).mean(axis=1)
        return means

    def cut(self, series: np.ndarray, whole: Regions, atlas: str, timeline: Timeline | None = None) -> Cut:
        """Apply it to a series for the first time, and warn of whatever that series lacks."""
        values = self.apply(series, whole, atlas, timeline)
        if self.max_volumes and len(values) < self.max_volumes:
            where = "" if in_python() else "at the group level, "
            what = "condition" if self.condition else "run"
            warn(
                f"The {what} has only {len(values)} {self.by_condition or VOLUMES}, "
                f"fewer than {option('max_volumes', self.max_volumes)}; "
                f"{where}{option('min_volumes', self.max_volumes)} leaves it out."
            )
        missing = self._missing_members(self._of_rows(series, timeline), whole, atlas) if self.networks else ()
        cut = Cut(values, self.regions(whole, atlas), usable_regions(values), missing)
        warn_of_unusable(cut.regions, cut.usable)
        return cut

    def facts(self, facts: RunFacts, region_names: Sequence[str]) -> RunFacts:
        """Return what is known of the analysed rows, and of these regions."""
        rows = self._rows(facts.kept_volumes.size)
        kept_volumes = np.arange(rows.size) if self.by_condition == TRIALS else facts.kept_volumes[rows]
        return replace(facts, kept_volumes=kept_volumes, region_names=tuple(region_names))

    def _rows(self, volumes: int) -> np.ndarray:
        return (np.array(self.rows) if self.rows else np.arange(volumes))[: self.max_volumes]

    def _of_rows(self, series: np.ndarray, timeline: Timeline | None) -> np.ndarray:
        if self.by_condition == TRIALS:
            assert timeline
            series = timeline.amplitudes(series)
        return series[self._rows(len(series))]

    def _columns(self, whole: Regions, atlas: str) -> np.ndarray:
        count = len(whole.names)
        if self.rois and self.rois[-1] > count:
            raise UsageError(f"{option('rois')} goes up to {self.rois[-1]}, but there are {count} regions. Lower it.")
        is_chosen = np.isin(np.arange(1, count + 1), self.rois) if self.rois_text else np.ones(count, bool)
        for name in self.names:
            is_chosen |= _named(name, whole, atlas)
        return np.flatnonzero(is_chosen)

    def _members(self, whole: Regions, atlas: str) -> dict[str, np.ndarray]:
        """Return the columns of each network that has any."""
        networks = networks_of(whole, atlas)
        if len(networks.assigned) < 2:
            raise UsageError(_lack_of_networks())
        columns = self._columns(whole, atlas)
        columns = columns[~np.isin(np.array(whole.names)[columns], self.left_out)]
        of_columns = np.array(networks.of_regions)[columns]
        members = {name: columns[of_columns == name] for name in networks.assigned if name in of_columns}
        if len(members) < 2:
            raise UsageError(
                f"Means of networks need two networks or more, and {option('rois')} leaves {listing(members)}."
            )
        return members

    def _missing_members(self, series: np.ndarray, whole: Regions, atlas: str) -> tuple[str, ...]:
        """Name the networks' regions that have no data, and warn of them and of the regions that have no network."""
        members = np.concatenate(list(replace(self, left_out=())._members(whole, atlas).values()))
        if count := self._columns(whole, atlas).size - members.size:
            warn(f"The networks' means leave out {counted(count, 'region')} without a network.")
        missing = whole.take(members[~usable_regions(series)[members]]).names
        if lacking := [name for name in missing if name not in self.left_out]:
            warn(f"The networks' means lack {counted(len(lacking), 'region')} without data: {listing(lacking)}.")
        return missing


def _named(name: str, whole: Regions, atlas: str) -> np.ndarray:
    """Mark the region of this name or, failing that, the regions of that network or lobe. Case counts only in doubt."""
    for spelling in (str, str.casefold):
        for labels in _labellings(whole, atlas):
            marks = np.array([spelling(unicodedata.normalize("NFC", label)) == spelling(name) for label in labels])
            if marks.any():
                return marks
    known = [label for labels in reversed(list(_labellings(whole, atlas))) for label in labels]
    raise UsageError(f"'{name}' in {option('rois')} is no region and no network. {suggestion(name, known)}")


def _labellings(whole: Regions, atlas: str) -> Iterator[Sequence[str]]:
    yield whole.names
    yield networks_of(whole, atlas).of_regions  # only now, since they may have to be fetched
    yield whole.lobes or ()


def _lack_of_networks() -> str:
    if in_python():
        return "These regions' names tell no networks. Give networks a list with each region's network."
    return (
        "--networks needs each region's network, and this atlas tells of fewer than two. Run the participant level "
        "with --atlas-labels and a table that has the columns index, name and network."
    )
