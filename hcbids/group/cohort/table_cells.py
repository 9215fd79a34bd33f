"""The cells of the table of `hcbids.analyse`, whatever their type."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
import pandas as pd

from hcbids.connectome.cells import as_text

_LARGEST_EXACT = 2**53


def is_single_value(cell: object) -> bool:
    """Say whether a cell could be one real number or one category."""
    is_many = isinstance(cell, Iterable) and not isinstance(cell, str | bytes) and getattr(cell, "ndim", 1) > 0
    return not (is_many or isinstance(cell, complex | np.complexfloating))


def cell_text(value: object) -> str:
    """Write a value as it would stand in a file, so that both are read by the same rules."""
    if not is_single_value(value):  # it may be a whole scan, and is refused if its column is used
        return f"[{type(value).__name__}]"
    if value is np.ma.masked or pd.isna(value) is True:
        return "n/a"
    value = float(value) if isinstance(value, Fraction) else value
    # One missing cell turns a column of ids or sessions into floats.
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < _LARGEST_EXACT:
        return str(int(value))
    return as_text(value).strip()


def column_texts(column: pd.Series | pd.Index) -> list[str]:
    """Write each cell of a column. A float32 keeps its own digits, so that 0.2 stays 0.2."""
    return list(map(cell_text, column.array))


def durations(column: pd.Series) -> pd.Series | None:
    """Return a column of durations as it is, one of dates as the time since the earliest, and any other as None."""
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith("timedelta"):
        return pd.to_timedelta(column)
    if kind.startswith("date"):
        dates = pd.to_datetime(column, utc=True)
        return dates - dates.min()
    return None
