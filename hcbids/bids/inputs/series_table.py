"""Region series that another tool extracted."""

import functools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hcbids.bids.files import read_small
from hcbids.bids.tables.reader import (
    Table,
    is_missing,
    is_number,
    made_unique,
    plain_numbers,
    read_table,
    to_number,
)
from hcbids.connectome.column_names import Role, roles_of
from hcbids.connectome.columns import is_matrix, region_columns
from hcbids.connectome.series import is_smoother_across
from hcbids.errors import HcbidsError, counted, listing, warn

_TRUTHS = {"true": "1", "false": "0"}
_NETCC_MARK = b"Number of network ROIs"


class _Columns(NamedTuple):
    """A table's regions, with the fields of `RegionColumns`. `gaps` are the places of rows that were left empty."""

    values: np.ndarray
    places: list[int]
    censored: np.ndarray
    positions: np.ndarray | None
    header: list[str]
    gaps: np.ndarray


def read_series_table(path: Path, with_skipped: bool = True) -> tuple[np.ndarray, tuple[str, ...]]:
    """Read volumes x regions, with NaN in censored volumes, and the regions' names.

    `with_skipped` adds a censored volume for each that a column of time skips.
    """
    values, places, censored, positions, header, gaps = _plain_columns(path) or _any_columns(path)
    names = [header[place] for place in places]
    _refuse_matrix(path, values)
    is_unnamed = all(re.fullmatch(r"(?i)([vxt]|var|vol|volume|tr|time|frame|column)?[_ ]?\d*", name) for name in names)
    if (is_unnamed and values.shape[1] > len(values)) or is_smoother_across(values):
        warn(
            f"{path} is read as {len(values)} volumes x {values.shape[1]} regions, and looks transposed. If its rows "
            "are regions, transpose it."
        )
    if with_skipped and positions is not None and positions[-1] >= len(values) + gaps.size:
        gaps = np.repeat(np.arange(1, len(values)), np.diff(positions) - 1)
        warn(f"The count of rows or time in {path.name} skips {counted(gaps.size, 'volume')}, taken as censored.")
    values[censored] = np.nan
    values = np.insert(values, gaps, np.nan, axis=0)
    if len(names) < 2:
        raise HcbidsError(f"{path} has one column. It needs a column per region, separated by tabs.")
    return values, made_unique(path, names, range(1, len(names) + 1))


def _plain_columns(path: Path) -> _Columns | None:
    """Read a table of regions' names over tab-separated numbers, without parting it into cells, if it is just that."""
    header, *lines = read_small(path).decode("latin-1").removesuffix("\n").split("\n")
    width = header.count("\t") + 1
    if len(lines) < 2 or not _has_plain_names(header):
        return None
    if any(line.count("\t") != width - 1 or "," in line for line in lines):
        return None
    numbers = plain_numbers("\t".join(lines).replace("\t", ","))
    # A row of whole numbers may be a second header.
    if numbers is None or not (numbers[:width] % 1 > 0).any():
        return None
    values = numbers.reshape(-1, width)
    names = header.split("\t")
    _refuse_matrix(path, values)
    columns = region_columns(names, len(lines), lambda places: values.take(places, axis=1), path.name)
    return _Columns(*columns, names, np.empty(0, int))


@functools.lru_cache(maxsize=8)
def _has_plain_names(header: str) -> bool:
    return "\t" in header and all(
        re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", name)
        and not (is_number(name) or is_missing(name) or "_hash-" in name)
        for name in header.split("\t")
    )


def _any_columns(path: Path) -> _Columns:
    if _NETCC_MARK in read_small(path)[:200]:
        raise HcbidsError(
            f"{path} holds AFNI's .netcc connectivity matrices, and no time series. Run 3dNetCorr with -ts_out, turn "
            "its .netts file with 1dtranspose so that each row is a volume, and give that as *_timeseries.1D."
        )
    table = read_table(path)
    first_line = table.lines[0]
    if _has_header(table):
        table = table.with_header()
    if table.header and table.rows and all(set(cell) == {"-"} for cell in table.rows[0]):
        warn(
            f"{path}, line {table.lines[0]}, has only dashes, and is taken as no volume. Write n/a for a censored one."
        )
        table = replace(table, rows=table.rows[1:], lines=table.lines[1:])
    if len(table.rows) < 2:
        raise HcbidsError(f"{path} has fewer than 2 volumes. It needs a row per volume and a column per region.")
    # pandas writes a volume of NaN so. An empty row after each full one, or at the end, is only layout.
    empty = [line for line in table.empty_lines if first_line < line < table.lines[-1]]
    gaps = np.searchsorted(table.lines, empty if len(empty) < len(table.rows) - 1 else [])
    names = table.header or [""] * len(table.rows[0])
    roles = roles_of(tuple(names))
    # A matrix may have names beside it, infinity on its diagonal, and rows for columns that are no regions.
    if abs(len(names) - len(table.rows)) <= 2:
        cells = [[to_number(cell) if is_number(cell) else 0 for cell in row] for row in table.rows]
        _refuse_matrix(path, np.array(cells))
    if roles[0] not in (Role.OTHER, Role.TIME):
        _refuse_named_rows(table)

    def read(places: Sequence[int]) -> np.ndarray:
        if len(places) > 1 or roles[places[0]] is not Role.MAYBE_FLAG:
            return table.numbers(places)
        rows = [[_TRUTHS.get(cell.casefold(), cell)] for cell in table.column(places[0])]
        return Table(path, [names[places[0]]], rows, table.lines).numbers([0])

    columns = region_columns(names, len(table.rows), read, path.name)
    if table.header and _whole_numbers([table.rows[0][place] for place in columns.places]):
        _refuse_matrix(path, columns.values)
        if _starts_with_labels(replace(table, rows=[[row[place] for place in columns.places] for row in table.rows])):
            raise HcbidsError(
                f"{path}, line {table.lines[0]}, looks like a second header, of label numbers. Remove it."
            )
    return _Columns(*columns, names, gaps)


def _refuse_matrix(path: Path, values: np.ndarray) -> None:
    if is_matrix(values):
        raise HcbidsError(
            f"{path} is symmetric or triangular, so it is a connectivity matrix and no time series. Give "
            "the series that it was computed from, with a row for each volume."
        )


def _refuse_named_rows(table: Table) -> None:
    """Refuse a table with a row for each region under its name."""
    first = table.column(0)
    if len(set(first)) < len(first) or any(is_number(cell) or is_missing(cell) for cell in first):
        return
    raise HcbidsError(
        f"The first column of {table.path} holds names ({listing(first, 3)}). If its rows are regions, transpose "
        "it; if they are volumes, remove that column."
    )


def _has_header(table: Table) -> bool:
    first = [cell for cell in table.rows[0] if not is_missing(cell)]
    numeric = [cell for cell in first if is_number(cell)]
    if len(numeric) < len(first):
        # Mostly fractions is a row of data with a faulty cell, which must be refused, not dropped.
        return 2 * sum(not cell.isdigit() for cell in numeric) < len(first)
    if not _starts_with_labels(table):
        return False
    if _whole_numbers(first) not in (list(range(len(first))), list(range(1, len(first) + 1))):
        warn(
            f"{table.path} starts with distinct whole numbers, taken as region labels. If they are data, add a header."
        )
    return True


def _starts_with_labels(table: Table) -> bool:
    """Say whether the first row is distinct whole numbers that stand out from the other rows."""
    labels = _whole_numbers(table.rows[0])
    if len(set(labels)) < max(3, len(labels), len(table.rows[0]) - 1) or min(labels) < 0:
        return labels in ([0, 1], [1, 2]) and not table.header
    is_counting = labels[0] <= 1 and labels == list(range(labels[0], labels[0] + len(labels)))
    return (
        is_counting or (len(labels) >= 8 and labels == sorted(labels)) or not any(map(_whole_numbers, table.rows[1:]))
    )


def _whole_numbers(cells: list[str]) -> list[int]:
    """Return all the cells as integers, or nothing if any is not one."""
    values = []
    for cell in cells:
        if is_number(cell) and (value := to_number(cell)).is_integer():
            values.append(int(value))
        elif not is_missing(cell):
            return []
    return values
