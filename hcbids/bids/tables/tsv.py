"""Writes tables in which text stays text."""

import csv
import functools
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from hcbids.bids.files import with_sidecar
from hcbids.bids.tables.reader import is_number, plain_numbers


def cell_text(value: object) -> str:
    """Spell a value as BIDS does, and escape text that a spreadsheet would take for a formula."""
    if isinstance(value, str):
        text = " ".join(value.split())
        starts_formula = text.startswith(("=", "+", "-", "@")) and not is_number(text)
        return f"'{text}" if starts_formula else text or "n/a"
    if value is None or (isinstance(value, float | np.floating) and not math.isfinite(value)):
        return "n/a"
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def table_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """Encode a header and rows as tab-separated UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(cell_text, header))
    writer.writerows(map(cell_text, row) for row in rows)
    return text.getvalue().encode()


def matrix_bytes(header: Sequence[str], values: np.ndarray, row_names: Sequence[str] = ()) -> bytes:
    """Write a matrix as a table, with enough digits to be read back exactly."""
    # A JSON array differs only in its punctuation, and orjson writes numbers ten times as fast as Python.
    array = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = [line[2:].replace(b",", b"\t") for line in array.split(b"]")[: len(values)]]
    lines = [line.replace(b"null", b"n/a") if b"n" in line else line for line in lines]
    if row_names:
        lines = [name + b"\t" + line for name, line in zip(_cells(tuple(row_names)), lines, strict=True)]
    return b"\n".join([b"\t".join(_cells(tuple(header))), *lines, b""])


@functools.lru_cache(maxsize=4)
def _cells(names: tuple[str, ...]) -> list[bytes]:
    return table_bytes(names[:1], zip(names[1:], strict=True)).splitlines()


def read_matrix(path: Path, columns: range) -> np.ndarray:
    """Read numeric columns of a table that hcbids wrote."""
    if not (lines := path.read_text(encoding="utf-8").split("\n")[1:-1]):
        return np.empty((0, len(columns)))
    values = plain_numbers("\t".join(line.split("\t", columns.start)[-1] for line in lines).replace("\t", ","))
    if values is not None and all(line.count("\t") == columns.stop - 1 for line in lines):
        return values.reshape(len(lines), -1)
    lines = [line.replace("n/a", "nan") for line in lines]
    return np.loadtxt(lines, delimiter="\t", usecols=columns, comments=None, ndmin=2)


def records_bytes(header: Sequence[str], records: Iterable[Mapping[str, Any]]) -> bytes:
    """Encode a row for each record, with n/a for the keys that it lacks."""
    return table_bytes(header, ([record.get(key) for key in header] for record in records))


def write_records(
    path: Path, header: Sequence[str], records: Iterable[Mapping[str, Any]], sidecar: dict[str, Any]
) -> None:
    """Write a row for each record, and then the table's sidecar."""
    with with_sidecar(path, dict(sidecar)) as file:
        file.write(records_bytes(header, records))
