"""Region series that another tool extracted."""

import functools
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hcbids.bids.files import read_small
from hcbids.bids.tables.reader import (
    Table,
    column_key,
    is_missing,
    is_number,
    made_unique,
    plain_numbers,
    read_table,
    to_number,
)
from hcbids.connectome.series import is_smoother_across
from hcbids.errors import HcbidsError, counted, listing, warn

_ROW_COUNTERS = {
    "",
    "unnamed:_0",
    "index",
    "time",
    "time_s",
    "time_(s)",
    "seconds",
    "volume",
    "frame",
    "timepoint",
    "tr",
}
# As AFNI's 3dROIstats, nilearn's maskers, fMRIPrep's confounds and people's own scripts add them.
_NO_REGION = re.compile(
    r"file|sub_brick|background|(participant|subject|session|run)(_id)?|task|condition|trial_type|remarks?|notes?"
    r"|(global_?signal|white_?matter|csf|csf_wm|(trans|rot)_[xyz])(_derivative1)?(_power2)?|[atcw]_comp_cor_\d+"
    r"|cosine_?\d+|framewise_?displacement|fd|rmsd|(std_)?dvars"
)
_KEPT, _SET, _UNSET = ("keep", "valid", "sample_mask"), ("1", "1.0", "True", "TRUE"), ("0", "0.0", "False", "FALSE")
_FLAGS = re.compile(
    rf"censor(ed)?|scrub(bed)?|excluded?|(motion_|is_|non_steady_state_)?outliers?_?\d*|tmask|{'|'.join(_KEPT)}"
)
_FEWEST_IN_MATRIX, _FEWEST_JUDGED = 4, 20


class _Columns(NamedTuple):
    """A table's numbers. `censored` marks rows, and `gaps` are the places of rows that were left empty."""

    values: np.ndarray
    header: list[str]
    censored: np.ndarray
    gaps: np.ndarray


def _plain_columns(path: Path) -> _Columns | None:
    """Read a table of regions' names over tab-separated numbers, without parting it into cells, if it is just that."""
    header, *lines = read_small(path).decode("latin-1").removesuffix("\n").split("\n")
    width = header.count("\t") + 1
    if len(lines) < 2 or not _names_regions(header):
        return None
    if any(line.count("\t") != width - 1 or "," in line for line in lines):
        return None
    values = plain_numbers("\t".join(lines).replace("\t", ","))
    # A row of whole numbers may be a second header, and a square table a matrix.
    if values is None or not (values[:width] % 1 > 0).any():
        return None
    values = values.reshape(-1, width)
    if width - len(lines) in (0, 1) and _is_mirrored(np.nan_to_num(values[:, -len(lines) :])):
        return None
    return _Columns(values, header.split("\t"), np.zeros(len(lines), bool), np.empty(0, int))


@functools.lru_cache(maxsize=8)
def _names_regions(header: str) -> bool:
    return "\t" in header and all(
        re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", name)
        and not (is_number(name) or is_missing(name) or "_hash-" in name or (key := column_key(name)) in _ROW_COUNTERS)
        and not (_NO_REGION.fullmatch(key) or _FLAGS.fullmatch(key))
        for name in header.split("\t")
    )


def _any_columns(path: Path) -> _Columns:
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
    _refuse_other_layouts(table)
    table, censored = _without_other_columns(table)
    values = table.numbers(range(len(table.rows[0])))
    if table.header and _starts_with_labels(table):
        raise HcbidsError(f"{path}, line {table.lines[0]}, looks like a second header, of label numbers. Remove it.")
    return _Columns(values, table.header, censored, gaps)


def read_series_table(path: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """Read volumes x regions, with NaN in censored volumes, and the regions' names."""
    values, header, censored, gaps = _plain_columns(path) or _any_columns(path)
    names = header or [""] * values.shape[1]
    steps = np.diff(values[:, 0])
    is_named_counter = header and column_key(names[0]) in _ROW_COUNTERS
    if (steps > 0).all() and (is_named_counter or (steps.size > 3 and np.allclose(steps, steps[0], rtol=0.01, atol=0))):
        if not header or column_key(names[0]) not in ("", "unnamed:_0", "index"):
            warn(f"The first column of {path} only rises, so it is taken as time and not as a region.")
        values, names = values[:, 1:], names[1:]
    is_unnamed = all(re.fullmatch(r"(?i)([vxt]|var|vol|volume|tr|time|frame|column)?[_ ]?\d*", name) for name in names)
    if (is_unnamed and values.shape[1] > len(values)) or is_smoother_across(values):
        warn(
            f"{path} is read as {len(values)} volumes x {values.shape[1]} regions, and looks transposed. If its rows "
            "are regions, transpose it."
        )
    _warn_of_odd_columns(path, values, names)
    values[censored] = np.nan
    values = np.insert(values, gaps, np.nan, axis=0)
    if len(names) < 2:
        raise HcbidsError(f"{path} has one column. It needs a column per region, separated by tabs.")
    return values, made_unique(path, names, range(1, len(names) + 1))


def _refuse_other_layouts(table: Table) -> None:
    """Refuse a connectivity matrix, and a table with a row for each region under its name."""
    count, first = len(table.rows), table.column(0)

    def corner(size: int) -> np.ndarray:
        return np.array(
            [[to_number(cell) if is_number(cell) else 0 for cell in row[-count:][:size]] for row in table.rows[:size]]
        )

    # A small corner clears nearly every series, and spares reading all its cells one by one.
    may_be_matrix = count >= _FEWEST_IN_MATRIX and len(table.rows[0]) - count in (0, 1) and _is_mirrored(corner(8))
    if may_be_matrix and _is_mirrored(square := corner(count)) and square[~np.eye(count, dtype=bool)].any():
        raise HcbidsError(
            f"{table.path} is symmetric or triangular, so it is a connectivity matrix and no time series. Give "
            "the series that it was computed from, with a row for each volume."
        )
    is_known = table.header and _NO_REGION.fullmatch(column_key(table.header[0]))
    if not is_known and len(set(first)) == count and not any(is_number(cell) or is_missing(cell) for cell in first):
        raise HcbidsError(
            f"The first column of {table.path} holds names ({listing(first, 3)}). If its rows are regions, transpose "
            "it; if they are volumes, remove that column."
        )


def _is_mirrored(square: np.ndarray) -> bool:
    """Say whether the two triangles are alike, or one is full and the other empty."""
    above, below = (side[np.triu_indices(len(square), 1)] for side in (square, square.T))
    is_half = sorted([np.count_nonzero(above), np.count_nonzero(below)]) == [0, above.size]
    return is_half or np.allclose(above, below, 1e-3, 1e-6)


def _without_other_columns(table: Table) -> tuple[Table, np.ndarray]:
    """Drop the columns that are known to be no regions, and return the volumes that they mark as censored."""
    keys, censored = list(map(column_key, table.header)), np.zeros(len(table.rows), bool)
    flags = [place for place, key in enumerate(keys) if _FLAGS.fullmatch(key) and _is_flag(table.column(place))]
    for place in flags:
        is_set = np.isin(table.column(place), _SET)
        # Where tools differ in what 1 means, most volumes are the kept ones.
        means_kept = keys[place] in _KEPT or (keys[place] in ("censor", "tmask") and 2 * is_set.sum() > is_set.size)
        censored |= is_set != means_kept
    if censored.any():
        columns = listing(table.header[place] for place in flags)
        warn(f"The column {columns} of {table.path.name} censors {counted(int(censored.sum()), 'volume')}.")
    # A first column that counts the rows is judged by its values.
    others = [
        place for place, key in enumerate(keys) if _NO_REGION.fullmatch(key) or (place and key in _ROW_COUNTERS - {""})
    ]
    if not (dropped := sorted({*flags, *others})):
        return table, censored
    warn(f"These columns of {table.path.name} are not taken as regions: {listing(table.header[n] for n in dropped)}.")
    kept = [place for place in range(len(keys)) if place not in dropped]
    if not kept:
        raise HcbidsError(f"{table.path} has no column of a region. Give a table with one for each region.")
    rows = [[row[place] for place in kept] for row in table.rows]
    return Table(table.path, [table.header[place] for place in kept], rows, table.lines), censored


def _is_flag(cells: list[str]) -> bool:
    return all(cell in _SET or cell in _UNSET or is_missing(cell) for cell in cells)


def _warn_of_odd_columns(path: Path, values: np.ndarray, names: list[str]) -> None:
    """Warn of columns that count, or that hold only whole numbers, among others that are measured."""
    steps, is_whole = np.diff(values, axis=0), (values == np.round(values)).all(axis=0)
    is_odd = (steps != 0).any(axis=0) & ((steps >= 0).all(axis=0) | is_whole)
    if len(values) >= _FEWEST_JUDGED and is_odd.any() and not is_whole.all():
        columns = listing(names[place] or place + 1 for place in np.flatnonzero(is_odd))
        warn(
            f"Some columns of {path.name} look like counters or flags ({columns}), and are taken as regions. "
            "Remove any that are none."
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
