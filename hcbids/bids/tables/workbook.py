"""An .xlsx workbook's table, as the text that saving it with tabs would give."""

import csv
import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hcbids.bids.files import MAX_TEXT_BYTES
from hcbids.errors import HcbidsError, collected_warnings, listing, warn

# What a formula reads as when no spreadsheet has computed it. It is refused only where its column is used.
UNCOMPUTED = "#UNCOMPUTED!"
_NOTES = re.compile(
    r"read.?me|notes?|about|info(rmation)?|instructions?|legend|cover|code.?book|(data.?)?dictionary", re.I
)
_XML_PER_TEXT = 4
_MOST_CELLS = 20_000_000
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")

# The values by row and then by column. Only cells that hold something are there, however far the formatting goes.
Cells = dict[int, dict[int, Any]]


@dataclass(frozen=True)
class _Sheet:
    cells: Cells
    merged: list[tuple[int, int, int, int]]


def workbook_text(path: Path, content: bytes, is_key: Callable[[str], bool]) -> str:
    """Return the first visible sheet that holds the table, as tab-separated text. `is_key` knows its key column."""
    remedy = "Save it as .xlsx, or as tab-separated UTF-8 text."
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _XML_PER_TEXT * MAX_TEXT_BYTES:
                raise ValueError("it unpacks to far more than a table")
        with collected_warnings():  # of styles and extensions, which hold no values
            sheets, formulas = _sheets(content, values=True), _sheets(content, values=False)
    except Exception as error:  # openpyxl has no one kind of error
        raise HcbidsError(f"{path} is an archive or a workbook that cannot be read ({error}). {remedy}") from None
    if not formulas:
        return ""
    title = max(formulas, key=lambda title: _likeness(title, formulas[title].cells, is_key))
    if len(formulas) > 1:
        warn(f"{path} has several sheets ({listing(formulas)}), and only '{title}' is read.")
    sheet = _Sheet(
        _computed(sheets[title].cells if title in sheets else {}, formulas[title].cells), formulas[title].merged
    )
    columns = sorted({column for row in sheet.cells.values() for column in row})
    if len(columns) * len(sheet.cells) > _MOST_CELLS:
        raise HcbidsError(f"{path} spreads over more than {_MOST_CELLS:,} cells. Keep only the table in its sheet.")
    cells, text, done = _unmerged(sheet, columns), io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in sorted(cells.items()):
        text.write("\n" * (number - done - 1))  # so that messages give the sheet's own row numbers
        writer.writerow(row.get(column, "") for column in columns)
        done = number
    return text.getvalue()


def _likeness(title: str, cells: Cells, is_key: Callable[[str], bool]) -> tuple[bool, bool, bool]:
    """Rank a sheet: one with the key in its header, then one that is not named as notes, then one with columns."""
    header = next((row for row in cells.values() if len(row) > 1), {})
    return any(is_key(str(cell)) for cell in header.values()), not _NOTES.fullmatch(title.strip()), bool(header)


def _sheets(content: bytes, values: bool) -> dict[str, _Sheet]:
    """List the visible sheets that hold anything."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    reader, sheets = ExcelReader(io.BytesIO(content), read_only=True, data_only=values), {}
    reader.read()
    members = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    for sheet in [sheet for sheet in reader.wb.worksheets if sheet.sheet_state == "visible"]:
        sheet.reset_dimensions()
        cells = {}
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if row.count(None) < len(row):
                cells[number] = {column: value for column, value in enumerate(row, 1) if value is not None}
        if cells:
            # Read as a stream, openpyxl does not tell the merged cells; read whole, it makes an object of each.
            ranges = _MERGED.findall(reader.archive.read(members[sheet.title]))
            sheets[sheet.title] = _Sheet(cells, [range_boundaries(found.decode()) for found in ranges])
    return sheets


def _unmerged(sheet: _Sheet, columns: list[int]) -> Cells:
    """Give a merged cell's value to the cells that it covers. Of a header that takes several rows, the last is kept."""
    cells = defaultdict(dict, {number: dict(row) for number, row in sheet.cells.items()})
    rows = sorted(cells)
    top_of_header = next((number for number in rows if len(cells[number]) > 1), rows[0])
    header = max([top_of_header, *(bottom for _, top, _, bottom in sheet.merged if top == top_of_header)])
    for left, top, right, bottom in sheet.merged:
        if (value := sheet.cells.get(top, {}).get(left)) is None:
            continue
        # A title or a note is merged across, and stays one cell.
        is_across = top > header and len(sheet.cells[top]) > 1
        covered = [column for column in columns if left <= column <= right] if is_across else [left]
        for number in rows[bisect_left(rows, top) : bisect_right(rows, bottom)]:
            cells[number].update(dict.fromkeys(covered, value))
    header = rows[bisect_right(rows, header) - 1]
    return {number: cells[number] for number in rows if not top_of_header <= number < header}


def _computed(values: Cells, formulas: Cells) -> Cells:
    """Mark the formulas if no spreadsheet has computed them. One may give an empty cell, but hardly all."""
    places = [
        (number, column)
        for number, row in formulas.items()
        for column, cell in row.items()
        if getattr(cell, "t", "") == "array" or (isinstance(cell, str) and cell.startswith("="))
    ]
    if any(column in values.get(number, {}) for number, column in places):
        return values
    marked = defaultdict(dict, {number: dict(row) for number, row in values.items()})
    for number, column in places:
        marked[number][column] = UNCOMPUTED
    return dict(marked)
