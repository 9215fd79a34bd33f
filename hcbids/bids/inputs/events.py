"""Finds a run's events file by BIDS inheritance, and reads it."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hcbids.bids.inputs.layout import applying_to
from hcbids.bids.inputs.runs import Run, with_sources
from hcbids.bids.names import SCAN, Name
from hcbids.bids.tables.reader import category_key, is_error, is_missing, read_table, read_text
from hcbids.errors import ExitCode, HcbidsError, collected_warnings, listing, warn

UNNAMED = "unnamed"


@dataclass(frozen=True)
class Events:
    """Each event's onset and duration in seconds, and its trial type. An unknown duration is NaN."""

    path: Path
    onsets: np.ndarray
    durations: np.ndarray
    trial_types: np.ndarray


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


def find_raw_image(run: Run) -> Path | None:
    """Find the scan as it was acquired, from whose first volume the events of a raw dataset count."""
    images = applying_to(run.name, _folders(run), "bold", ".nii", ".nii.gz")
    return next((path for path in images if path != run.path and path.name.startswith("sub-")), None)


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
    table = read_table(path).with_header()
    onsets, durations = table.numbers([table.require(name, ExitCode.BAD_DATA) for name in ("onset", "duration")]).T
    if (negative := np.flatnonzero(durations < 0)).size:
        raise HcbidsError(
            f"{path}, line {table.lines[negative[0]]}, has a negative duration. Write seconds, 0 for an instant, "
            "or n/a."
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
    return Events(path, onsets[timed], durations[timed], np.array(types, str)[timed])


def _folders(run: Run) -> list[Path]:
    """List the folders whose files may apply to a run, in its own dataset and then in those that it came from."""
    func = run.name.path(Path()).parent
    return run.folders + [dataset / level for dataset in with_sources(run.root)[1:] for level in (func, *func.parents)]
