"""Finds a run's events file by BIDS inheritance, and reads it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids.inputs.layout import applying_to
from hcbids.bids.inputs.runs import Run, with_sources
from hcbids.bids.names import SCAN, Name
from hcbids.bids.tables.reader import (
    Table,
    category_key,
    column_key,
    is_error,
    is_missing,
    is_number,
    read_table,
    read_text,
)
from hcbids.errors import ExitCode, HcbidsError, collected_warnings, listing, warn

UNNAMED = "unnamed"
# Loggers round, so that an instant may last a millisecond less than nothing.
_ROUNDING_SECONDS = 0.05
_MOST_KINDS = 12
_MOST_SURVEYED = 1000
_KIND_COLUMN = re.compile(r"(trial|event|stim|stimulus|block)_?(type|kind)s?|cond(ition)?s?(_name)?|type|category")


@dataclass(frozen=True, eq=False)
class Events:
    """Each event's onset and duration in seconds, and its trial type. An unknown duration is NaN."""

    path: Path
    onsets: np.ndarray
    durations: np.ndarray
    trial_types: np.ndarray

    @classmethod
    def of(cls, described: Mapping[str, Any], path: Path) -> "Events":
        """Rebuild the events from their `description`."""
        onsets, durations = (np.array(described[key], float) for key in ("Onset", "Duration"))
        return cls(path, onsets, durations, np.array(described["TrialType"], str))

    @property
    def description(self) -> dict[str, list[Any]]:
        """Return what a sidecar holds of events whose durations are known."""
        columns = {"Onset": self.onsets, "Duration": self.durations, "TrialType": self.trial_types}
        return {key: values.tolist() for key, values in columns.items()}

    def take(self, chosen: np.ndarray) -> "Events":
        """Keep the marked events."""
        return Events(self.path, self.onsets[chosen], self.durations[chosen], self.trial_types[chosen])

    def by_type(self) -> dict[str, "Events"]:
        """Sort the events by their trial types, in alphabetical order."""
        return {name: self.take(self.trial_types == name) for name in sorted(set(self.trial_types.tolist()))}


def find_events(run: Run) -> Path | None:
    """Find the nearest events file that applies to a run, in its own dataset or else in one that it came from."""
    found = applying_to(run.name, _folders(run), "events", ".tsv")
    standing = [(path.parent, len(Name.of(path).entities)) for path in found]
    if len(best := [path for path, rank in zip(found, standing, strict=True) if rank == standing[0]]) > 1:
        raise HcbidsError(f"{listing(best)} apply equally to {run.path.name}. Remove or rename all but one.")
    return next(iter(best), None)


def near_events(run: Run) -> str:
    """Say which files came nearest to being a run's events."""
    paths = {path for folder in _folders(run) for path in folder.glob("[!.]*[Ee]vent*")}
    return run.near(run.name.only(SCAN).but("events", ".tsv"), "event", paths)


def has_events(run: Run) -> bool:
    """Say whether a run has an events file that is not empty. This never fails or warns: a faulty one counts."""
    with suppress(HcbidsError, OSError), collected_warnings():
        path = find_events(run)
        return path is not None and read_events(path).onsets.size > 0
    return True


def read_events(path: Path) -> Events:
    """Read an events file, without the rows that have no onset."""
    if path.is_file() and not (path.stat().st_size and read_text(path).strip()):
        return Events(path, np.empty(0), np.empty(0), np.empty(0, str))
    return events_of(read_table(path).with_header())


def events_of_study(root: Path) -> list[Events]:
    """Read the events of all participants, or of an even sample of very many, whoever has been chosen."""
    patterns = [
        f"{folder}[!.]*events.tsv" for folder in ("", "sub-*/", "sub-*/func/", "sub-*/ses-*/", "sub-*/ses-*/func/")
    ]
    paths = [path for dataset in with_sources(root) for pattern in patterns for path in sorted(dataset.glob(pattern))]
    found = []
    for path in paths[:: 1 + len(paths) // _MOST_SURVEYED]:
        with suppress(HcbidsError, OSError), collected_warnings():  # its own run reports a faulty one
            found.append(read_events(path))
    return found


def events_of(table: Table) -> Events:
    """Make events of a table with a header, without the rows that have no onset."""
    path = table.path
    onsets, durations = table.numbers([table.require(name, ExitCode.BAD_DATA) for name in ("onset", "duration")]).T
    if (negative := np.flatnonzero(durations < -_ROUNDING_SECONDS)).size:
        raise HcbidsError(
            f"{table.where(negative[0])}, has a negative duration ({durations[negative[0]]:g}). Write seconds, "
            "0 for an instant, or n/a."
        )
    timed = ~np.isnan(onsets)
    if not timed.all():
        warn(f"{path.name} has no onset in lines {listing(np.array(table.lines)[~timed])}, which are left out.")
    place = table.find("trial_type")
    cells = [""] * len(table.rows) if place is None else table.column(place)
    if errors := [row for row, cell in enumerate(cells) if is_error(cell) and timed[row]]:
        raise HcbidsError(
            f"{table.where(errors[0])}: the trial_type is a spreadsheet's error ({cells[errors[0]]}). Write the type, "
            "or n/a."
        )
    spellings: dict[str, str] = {}
    types = [UNNAMED if is_missing(cell) else spellings.setdefault(category_key(cell), cell) for cell in cells]
    if len(set(types)) == 1 and (other := _column_of_kinds(table, types[0] == UNNAMED)):
        warn(
            f"{path.name} has {'no' if types[0] == UNNAMED else 'only one'} trial_type, so its events are taken as "
            f"one kind. If its column '{other}' has their kinds, rename that to trial_type."
        )
    return Events(path, onsets, np.maximum(durations, 0), np.array(types, str)).take(timed)


def _column_of_kinds(table: Table, takes_any_name: bool) -> str | None:
    """Find a column that is named as one of kinds, or that has a few words which repeat."""
    found = []
    for place, name in enumerate(table.header):
        kinds = {"" if is_missing(cell) else cell for cell in table.column(place)}
        is_named_so = bool(_KIND_COLUMN.fullmatch(column_key(name)))
        has_words = takes_any_name and not all(map(is_number, kinds - {""}))
        if 1 < len(kinds) <= min(_MOST_KINDS, len(table.rows) - 1) and (is_named_so or has_words):
            found.append((not is_named_so, place))
    return table.header[min(found)[1]] if found else None


def _folders(run: Run) -> list[Path]:
    """List the folders whose files may apply to a run, in its own dataset and then in those that it came from."""
    func = run.name.path(Path()).parent
    return run.folders + [dataset / level for dataset in with_sources(run.root)[1:] for level in (func, *func.parents)]
