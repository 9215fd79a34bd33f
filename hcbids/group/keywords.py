"""Checks of the keywords of `hcbids.analyse`, which match those of the flags."""

import os
import warnings
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from hcbids.bids.inputs.events import Events, events_of, read_events
from hcbids.bids.tables.reader import Table
from hcbids.errors import GIVEN_EDGES, GIVEN_EVENTS, HcbidsWarning, UsageError, collected_warnings, suggestion
from hcbids.group.cohort.scan_keys import keys_of
from hcbids.group.cohort.table_cells import column_texts
from hcbids.group.inputs.edge_list import EdgeList, edge_list_of, read_edge_list, sidecar_in


class UnknownKeyword(UsageError, TypeError):
    """A mistyped keyword, which Python itself would report as a TypeError."""


def refuse_unknown(given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first mistyped keyword, with the nearest real one."""
    for name in given:
        raise UnknownKeyword(f"analyse has no keyword '{name}'. {suggestion(name, known)}")


@contextmanager
def noting_warnings(said: list[str]) -> Iterator[None]:
    """Give each of the block's warnings once when it ends, and add it to `said`."""
    messages: list[str] = []
    try:
        with collected_warnings() as messages:
            yield
    finally:
        for message in messages:
            if message not in said:
                said.append(message)
                warnings.warn(message, HcbidsWarning, stacklevel=4)


def number(keyword: str, value: object, read: Callable[[str], Any]) -> Any:
    """Check a number as its flag would be checked. None stays None."""
    try:
        return None if value is None else read(str(value))
    except ArgumentTypeError as error:
        raise UsageError(f"{keyword}: {error}.") from None


def text(keyword: str, value: object) -> str | None:
    """Check that a keyword is a string or None."""
    if value is not None and not isinstance(value, str):
        raise UsageError(f"{keyword} must be a string, not {type(value).__name__}.")
    return value


def listed(value: Any) -> list[Any]:
    """Take one value for a list of it, and None for an empty list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def plugins(keyword: str, value: Any, kind: type) -> list[Any]:
    """List the names and plugins that a keyword gives, and refuse anything else."""
    for request in (requests := listed(value)):
        if not isinstance(request, str | kind):
            raise UsageError(f"{keyword} takes names and hcbids.{kind.__name__} objects, not {type(request).__name__}.")
    return requests


def edge_list(given: Any) -> EdgeList | None:
    """Read `test_edges`, which is a path, or a DataFrame or whatever makes one."""
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        return read_edge_list(Path(given))
    frame = _frame(GIVEN_EDGES, given)
    if isinstance(frame.columns, pd.RangeIndex):  # rows of regions, as in [("a", "b")]
        frame.columns = [f"region_{place + 1}" for place in frame.columns]
    return edge_list_of(_table(GIVEN_EDGES, frame), sidecar_in(getattr(given, "attrs", {})))


def events_by_scan(given: Any, keys: pd.Index | None, scans: int) -> list[Events | None]:
    """Read `events`: one table for all scans, or a table, a path or None for each, in order or by the scans' keys."""
    if given is None:
        return []
    if isinstance(given, pd.DataFrame | str | os.PathLike) or (isinstance(given, Mapping) and "onset" in given):
        return [_events(given)] * scans
    if (own := keys_of(given)) is not None:
        by_key = dict(zip(own, given.values() if isinstance(given, Mapping) else given, strict=True))
        if keys is not None or not isinstance(own, pd.RangeIndex):
            if lacking := [key for key in (range(scans) if keys is None else keys) if key not in by_key]:
                raise UsageError(f"events has none for the scan {lacking[0]!r}. Give it the scans' keys, or a list.")
            given = [by_key[key] for key in (range(scans) if keys is None else keys)]
    if len(tables := listed(given)) != scans:
        raise UsageError(f"events has {len(tables)} tables for {scans} scans. Give one for each, or None.")
    return list(map(_events, tables))


def _events(given: Any) -> Events | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        return read_events(Path(given))
    frame = _frame(GIVEN_EVENTS, given)
    seconds = {name: column.dt.total_seconds() for name, column in frame.items() if column.dtype.kind == "m"}
    return events_of(_table(GIVEN_EVENTS, frame.assign(**seconds))) if len(frame) else None


def _frame(keyword: str, given: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{keyword} takes a path, a DataFrame or a dict of columns ({error}).") from None


def _table(keyword: str, frame: pd.DataFrame) -> Table:
    """Write a DataFrame's cells as a file would have them, so that both are read by the same rules."""
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    rows = list(map(list, zip(*(column_texts(column) for _, column in frame.items()), strict=True)))
    return Table(Path(keyword), [str(name).strip() for name in frame], rows, list(range(len(rows))))
