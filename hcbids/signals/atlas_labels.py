"""The table that names an atlas's regions."""

import re
from pathlib import Path

import numpy as np

from hcbids.bids.tables import Table, is_missing, is_number, made_unique, read_table
from hcbids.connectome import Regions
from hcbids.errors import HcbidsError, listing, warn

_INDEX_COLUMNS = ("index", "id", "label_id", "roi_id", "value", "number", "no.", "roi_label", "label", "roi", "")
_NAME_COLUMNS = ("name", "label_name", "region_name", "roi_name", "region", "label", "roi", "abbreviation")
_LOBE_COLUMNS = ("lobe", "network", "network_label")


def read_labels(path: Path, image_path: Path, present: list[int]) -> tuple[list[int], Regions]:
    """The labels in ascending order and their regions. `present` are the labels in the image."""
    table = read_table(path, pad_short_rows=True)
    index: int | None
    if is_number(table.rows[0][0]):  # a look-up table: label, name, colours
        index, name, lobe = 0, 1 if len(table.rows[0]) > 1 else None, None
    else:
        table = table.with_header()
        if not table.rows:
            raise HcbidsError(f"{path} has a header but no regions. Add a row for each label.")
        index, name = _first(table, _INDEX_COLUMNS, numeric=True), _first(table, _NAME_COLUMNS, numeric=False)
        name = table.find("name") if name is None else name
        lobe = table.find(*_LOBE_COLUMNS)
    if index is None or name is None:
        raise HcbidsError(
            f"{path} needs a column 'index' with the image's labels and a column 'name'; "
            f"it has {listing(table.header)}. Add or rename them."
        )
    numbers = table.numbers([index])[:, 0]
    rows: dict[int, list[str]] = {}
    for number, row, line in zip(numbers, table.rows, table.lines, strict=True):
        if not np.isfinite(number) or number != int(number) or number < 0:
            raise HcbidsError(f"{path}, line {line}: '{row[index]}' is no label. Write a whole number from 0.")
        if rows.setdefault(int(number), row) != row:
            raise HcbidsError(f"{path}, line {line}: label {int(number)} is listed twice. Keep one row for it.")
    labels = sorted(rows.keys() - {0})
    if unnamed := sorted(set(present) - set(labels)):
        raise HcbidsError(
            f"{image_path} has labels that {path} does not list: {listing(unnamed)}. "
            "Add them, or give the table of this image with --atlas-labels."
        )
    if absent := sorted(set(labels) - set(present)):
        warn(f"{path} lists labels that {image_path} does not have: {listing(absent)}. Their columns are n/a.")
    names = ["" if rows[label][name] == "n/a" else rows[label][name] for label in labels]
    lobes = None if lobe is None else tuple("other" if is_missing(rows[n][lobe]) else rows[n][lobe] for n in labels)
    return labels, Regions(made_unique(path, names, labels), lobes)


def _first(table: Table, names: tuple[str, ...], numeric: bool) -> int | None:
    """'label' holds numbers in some tables and names in others, so the cells decide."""
    for place in (table.find(name) for name in names):
        if place is not None:
            digits = sum(bool(re.fullmatch(r"[\d.,+-]+", cell)) for cell in table.column(place))
            if (2 * digits > len(table.rows)) == numeric:
                return place
    return None
