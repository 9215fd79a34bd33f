"""Region series that another tool extracted."""

from pathlib import Path

import numpy as np

from hcbids.bids.tables import Table, column_key, is_missing, is_number, made_unique, read_table
from hcbids.errors import HcbidsError, warn

_ROW_COUNTERS = {"", "unnamed:_0", "index", "time", "volume", "frame", "timepoint"}


def read_series_table(path: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    table = read_table(path)
    if _has_header(table):
        table = table.with_header()
    if len(table.rows) < 2:
        raise HcbidsError(f"{path} has fewer than 2 volumes. It needs a row per volume and a column per region.")
    values = table.numbers(range(len(table.rows[0])))
    names = table.header or [""] * values.shape[1]
    if table.header and column_key(names[0]) in _ROW_COUNTERS and (np.diff(values[:, 0]) > 0).all():
        values, names = values[:, 1:], names[1:]
    if len(names) < 2:
        raise HcbidsError(f"{path} has one column. It needs a column per region, separated by tabs.")
    return values, made_unique(path, names, range(1, len(names) + 1))


def _has_header(table: Table) -> bool:
    first = [cell for cell in table.rows[0] if not is_missing(cell)]
    numeric = [cell for cell in first if is_number(cell)]
    if len(numeric) < len(first):
        # Mostly fractions is a row of data with a faulty cell, which must be refused, not dropped.
        return 2 * sum(not cell.isdigit() for cell in numeric) < len(first)
    labels = _whole_numbers(first)
    if not labels or len(set(labels)) < len(labels) or min(labels) < 0 or len(labels) < len(table.rows[0]) - 1:
        return False
    if labels[0] <= 1 and labels == list(range(labels[0], labels[0] + len(labels))):
        return True
    if any(_whole_numbers(row) for row in table.rows[1:]) and (len(labels) < 8 or labels != sorted(labels)):
        return False
    warn(f"{table.path} starts with distinct whole numbers, taken as region labels. If they are data, add a header.")
    return True


def _whole_numbers(cells: list[str]) -> list[int]:
    """All the cells as integers, or nothing."""
    values = []
    for cell in cells:
        whole, _, fraction = cell.replace(",", ".").partition(".")
        if whole.removeprefix("-").isdecimal() and not fraction.strip("0"):
            values.append(int(whole))
        elif not is_missing(cell):
            return []
    return values
