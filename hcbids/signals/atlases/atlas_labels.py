"""The table that names an atlas's regions."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hcbids.bids.tables.reader import (
    Table,
    column_key,
    is_error,
    is_missing,
    is_number,
    made_unique,
    read_table,
    read_text,
    to_number,
)
from hcbids.connectome import Regions
from hcbids.errors import HcbidsError, listing, warn
from hcbids.signals.atlases.label_lists import from_json, from_lines, from_xml
from hcbids.signals.atlases.networks import NO_NETWORK

_INDEX_COLUMNS = (
    "index",
    "id",
    "label_id",
    "roi_id",
    "value",
    "number",
    "no.",
    "roi_label",
    "label",
    "roi",
    "component",
)
_NAME_COLUMNS = (
    "name",
    "label_name",
    "region_name",
    "regionname",
    "roi_name",
    "region",
    "label",
    "roi",
    "abbreviation",
    "difumo_names",
)
_NETWORK_COLUMNS = ("network", "network_label", "network_name", "yeo_networks7", "netname")
# MNI first, since a table that has both gives voxels in the plain ones.
_AXIS_NAMES = "mni_{},{}_mni,{}.mni,mni.{},{},{}_(mm),{}(mm),{}_mm,{}_coord,coord_{},center_{},centre_{},centroid_{}"
_AXES = (*(tuple(map(form.format, "xyz")) for form in _AXIS_NAMES.split(",")), ("r", "a", "s"))
_FARTHEST_MM = 150
_BACKGROUND = re.compile(
    r"|0|\?+|n/a|bg|none|air|outside|empty|.*(background|unknown|unclassified|unlabel|clear).*", re.IGNORECASE
)


def read_labels(
    source: Path | Table, image_path: Path, present: list[int], in_order: bool = False
) -> tuple[list[int], Regions]:
    """Read the labels in ascending order and their regions. `present` are the labels in the image.

    With `in_order` they are only the places of maps or columns, so the table may count them from 0.
    """
    table = source if isinstance(source, Table) else _label_table(source)
    table, index, name = _with_columns(table if in_order else _without_row_numbers(table, present), present)
    path = table.path
    numbers = _by_line(table, name, image_path, present) if index is None else table.numbers([index])[:, 0]
    rows: dict[int, list[str]] = {}
    for number, row, line in zip(numbers, table.rows, table.lines, strict=True):
        if not np.isfinite(number) or number != int(number) or number < 0:
            raise HcbidsError(f"{path}, line {line}: '{row[index or 0]}' is no label. Write a whole number from 0.")
        if rows.setdefault(int(number), row) != row:
            raise HcbidsError(f"{path}, line {line}: label {int(number)} is listed twice. Keep one row for it.")
    if 0 in rows and _BACKGROUND.fullmatch(rows[0][name]):
        del rows[0]
    if in_order:
        if len(rows) != len(present):
            raise HcbidsError(
                f"{path} names {len(rows)} regions, and {image_path} has {len(present)}. Give that atlas's table."
            )
        rows = dict(zip(present, (rows[label] for label in sorted(rows)), strict=True))
    _check_against_image(path, image_path, rows, name, present)
    labels = sorted(rows.keys() - {0})
    if len(labels) >= 2 * len(present):  # a look-up table for many atlases, such as FreeSurfer's
        labels = present
    elif absent := sorted(set(labels) - set(present)):
        warn(f"{path} lists labels that {image_path} does not have: {listing(absent)}. Their columns are n/a.")
    line_of = dict(zip(map(tuple, table.rows), table.lines, strict=True))
    listed = Table(
        path, table.header, [rows[label] for label in labels], [line_of[tuple(rows[label])] for label in labels]
    )
    return labels, replace(regions_in(listed, name, labels), centroids=_coordinates(listed))


def coordinate_columns(table: Table) -> list[int] | None:
    """Find the indices of the x, y and z columns, under any of their usual names."""
    found = [[place for name in names if (place := table.find(name)) is not None] for names in _AXES]
    return next((columns for columns in found if len(columns) == 3), None)


def _coordinates(table: Table) -> tuple[tuple[float, ...] | None, ...] | None:
    """Read the regions' MNI coordinates. They only place figures, so a fault in them stops nothing."""
    try:
        if (axes := coordinate_columns(table)) is None:
            return None
        centres = table.numbers(axes)
    except HcbidsError as error:
        warn(f"The coordinates are not used: {error}")
        return None
    known = np.isfinite(centres).all(axis=1)
    if (np.abs(centres[known]) > _FARTHEST_MM).any() or (known.sum() > 10 and (centres[known] >= 0).all()):
        warn(f"The coordinates in {table.path} are not those of a brain in mm, and are not used. Convert them to MNI.")
        return None
    placed = zip(centres.tolist(), known, strict=True)
    return tuple(tuple(centre) if is_known else None for centre, is_known in placed) if known.any() else None


def regions_in(table: Table, name: int | None, labels: list[int]) -> Regions:
    """Make a region of each row, with its lobe and network where the table has them."""
    names = ["" if name is None or row[name] == "n/a" else row[name] for row in table.rows]
    places = [place for place in (table.find("lobe"), table.find(*_NETWORK_COLUMNS)) if place is not None]
    # Figures group by the first of the two, and sums by the last.
    lobes, networks, *_ = [
        tuple(NO_NETWORK if is_missing(cell) or is_error(cell) else cell for cell in table.column(column))
        for column in places
    ] + [None] * 2
    return Regions(made_unique(table.path, names, labels), lobes, networks=networks)


def name_column(table: Table) -> int | None:
    """Find the index of the column that holds the regions' names."""
    found = _first(table, _NAME_COLUMNS, numeric=False)
    return table.find("name") if found is None else found


def _label_table(path: Path) -> Table:
    text = read_text(path)
    if re.match(r"\s*<(\?xml|atlas)", text):
        return from_xml(path, text)
    if path.suffix == ".json" or re.match(r'\s*[\[{]\s*["{]', text):
        return from_json(path, text)
    if table := from_lines(path, text):
        return table
    table = read_table(path, pad_short_rows=True)
    if table.rows[0] == ["", "0"]:  # as pandas saves a list of names
        return replace(table.with_header(), header=["", "name"])
    return table if any(map(is_number, table.rows[0])) else table.with_header()


def _without_row_numbers(table: Table, present: list[int]) -> Table:
    """Drop the columns that only count the rows from 0, as pandas adds them, where they are not the labels."""
    counting = list(map(str, range(len(table.rows))))
    columns = [[row[place] for row in table.rows] for place in range(len(table.header))]
    counters = [place for place, cells in enumerate(columns) if cells == counting]
    if not (table.rows and counters):
        return table
    keys = list(map(column_key, table.header))
    has_labels = any(
        keys[place] in _INDEX_COLUMNS and {to_number(cell) for cell in cells if is_number(cell)}.issuperset(present)
        for place, cells in enumerate(columns)
        if place not in counters
    )
    name = name_column(table)
    has_background = name is not None and _BACKGROUND.fullmatch(table.rows[0][name])
    could_be_labels = max(present) < len(counting) and (has_background or not has_labels)
    is_unnamed = all(keys[place] in ("", "unnamed:_0") for place in counters)
    if could_be_labels or not (has_labels or is_unnamed):
        return table
    kept = [place for place in range(len(keys)) if place not in counters]
    rows = [[row[place] for place in kept] for row in table.rows]
    return replace(table, header=[table.header[place] for place in kept], rows=rows)


def _with_columns(table: Table, present: list[int]) -> tuple[Table, int | None, int]:
    """Find the table's column of labels, if it has one, and that of names."""
    path = table.path
    if not table.rows:
        raise HcbidsError(f"{path} has a header but no regions. Add a row for each label.")
    if table.header:
        index, name = _first(table, _INDEX_COLUMNS, numeric=True), name_column(table)
        index = _column_of_labels(table, present) if index is None else index
    else:
        index, name = _unheaded_columns(table, present)
    if name is None:
        raise HcbidsError(
            f"{path} needs a column 'index' with the image's labels and a column 'name'; "
            f"it has {listing(table.header)}. Add or rename them."
        )
    return table, index, name


def _column_of_labels(table: Table, present: list[int]) -> int | None:
    """Find the labels under a header that is not known: distinct numbers that are mostly in the image.

    A faulty cell is refused later.
    """
    found, likely = {}, {*present, *range(len(table.rows) + 1)}
    for place in range(len(table.header)):
        numbers = [to_number(cell) for cell in table.column(place) if is_number(cell)]
        if len(set(numbers)) == len(numbers) and 2 * len(likely.intersection(numbers)) > len(table.rows):
            found[tuple(np.argsort(numbers))] = place
    if len(found) > 1:
        columns = listing(table.header[place] for place in found.values())
        raise HcbidsError(f"In {table.path}, any of {columns} could hold the labels. Rename the right one to 'index'.")
    return next(iter(found.values()), None)


def _unheaded_columns(table: Table, present: list[int]) -> tuple[int, int | None]:
    """Find the columns of a table without a header.

    A look-up table has a label, a name and colours. AAL's has a code, a name and a label.
    """
    first, width = table.rows[0], len(table.rows[0])
    index = 0 if is_number(first[0]) else width - 1
    wanted = set(map(str, present))
    if width == 3 and not wanted <= set(table.column(0)) and wanted <= set(table.column(2)):
        index = 2
    texts = [place for place in range(width) if not is_number(first[place])]
    return index, (1 if width > 1 else None) if 1 in texts or not texts else texts[0]


def _by_line(table: Table, name: int, image_path: Path, present: list[int]) -> np.ndarray:
    """Work out the labels of a table that has only names."""
    background = [0] if _BACKGROUND.fullmatch(table.rows[0][name]) and len(table.rows) > len(present) else []
    count = len(table.rows) - len(background)
    if count not in (len(present), max(present)):
        raise HcbidsError(
            f"{table.path} has {count} names and no labels, and {image_path} has {len(present)} regions. "
            "Give the table of this atlas, or add a column 'index'."
        )
    if count != max(present):
        warn(f"{table.path} has no labels, so its names are given to those of {image_path} in rising order.")
    return np.array(background + (present if count == len(present) else list(range(1, count + 1))))


def _check_against_image(
    path: Path, image_path: Path, rows: dict[int, list[str]], name: int, present: list[int]
) -> None:
    unnamed = sorted(set(present) - rows.keys())
    if 0 in rows and unnamed and all(label - 1 in rows for label in present):
        raise HcbidsError(
            f"{path} counts its regions from 0 ('{rows[0][name]}'), and {image_path} from 1, with 0 as background. "
            "Add 1 to every index in the table."
        )
    if unnamed:
        raise HcbidsError(
            f"{image_path} has labels that {path} does not list: {listing(unnamed)}. "
            "Give the table of this image with --atlas-labels; if this is it, add them."
        )
    if 0 in rows:
        warn(
            f"{path} calls label 0 '{rows[0][name]}', and 0 is background. "
            "If the table counts from 0, add 1 to every index."
        )


def _first(table: Table, names: tuple[str, ...], numeric: bool) -> int | None:
    """Find the first of these columns whose cells fit. 'label' holds numbers in some tables and names in others."""
    for place in (table.find(name) for name in names):
        if place is not None:
            digits = sum(bool(re.fullmatch(r"[\d.,+-]+", cell)) for cell in table.column(place))
            if (2 * digits > len(table.rows)) == numeric:
                return place
    return None
