"""The cells of a user's array or DataFrame as floats, whatever their type."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hcbids.connectome.column_names import Role, roles_of
from hcbids.errors import HcbidsError

_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta")


@dataclass(frozen=True)
class Cells:
    """Volumes x columns. `names` are empty where the columns have none, and `index` is a DataFrame's."""

    columns: np.ndarray | list[np.ndarray]
    names: list[str]
    index: pd.Index | None = None

    @classmethod
    def of(cls, series: Any) -> "Cells":
        """Take a DataFrame, a structured or masked array, or whatever numpy makes an array of."""
        index = series.index if isinstance(series, pd.DataFrame) else None
        labels = getattr(series, "columns", None)
        columns: np.ndarray | list[np.ndarray]
        if index is not None and not all(isinstance(own, np.dtype) and own.kind == "f" for own in set(series.dtypes)):
            columns = [column.to_numpy() for _, column in series.items()]
            shape = series.shape
        elif isinstance(series, np.ndarray) and series.dtype.names and series.ndim == 1:
            labels = series.dtype.names
            columns = [_unmasked(series[name]) for name in labels]
            shape = (len(series), len(labels), *max(column.shape[1:] for column in columns))
        else:
            columns = _unmasked(series).T
            shape = columns.shape[::-1]
        if len(shape) != 2 or shape[0] < 2 or not shape[1]:
            # The cells may be the greater fault.
            if len(shape) == 2 and shape[1]:
                cls(columns, [""] * shape[1]).numbers(range(shape[1]))
            raise HcbidsError(f"The series has shape {shape}. Pass volumes x regions, with 2 volumes or more.")
        return cls(columns, [""] * shape[1] if labels is None else list(map(as_text, labels)), index)

    @property
    def rows(self) -> int:
        return len(self.columns[0])

    @property
    def time_columns(self) -> list[int]:
        """List the places of columns of dates or durations, among others of numbers."""
        if isinstance(self.columns, np.ndarray):
            return []
        places = [place for place, column in enumerate(self.columns) if _is_time(column)]
        return places if len(places) < len(self.columns) else []

    @property
    def index_times(self) -> np.ndarray:
        """Return what the index says of each row's time, which may be nothing."""
        if self.index is None:
            return np.empty(0)
        roles = roles_of(tuple(map(str, self.index.names)))
        level = self.index.get_level_values(roles.index(Role.TIME) if Role.TIME in roles else -1).to_numpy()
        return _seconds(level) if _is_time(level) else level.astype(float) if level.dtype.kind in "iuf" else np.empty(0)

    def numbers(self, places: Sequence[int]) -> np.ndarray:
        """Return a copy of these columns as floats, with NaN for what is missing."""
        if isinstance(self.columns, np.ndarray) and self.columns.dtype.kind in "biuf":
            # The layout is kept, since the last bits of a sum depend on it.
            whole = self.columns if len(places) == len(self.columns) else self.columns[list(places)]
            return whole.T.astype(np.float64)
        times = self.time_columns if len(places) == 1 else []
        return np.array([_seconds(self.columns[n]) if n in times else self._floats(n) for n in places]).T

    def _floats(self, place: int) -> np.ndarray:
        column = self.columns[place]
        if column.dtype.kind in "biuf":
            return column.astype(np.float64)
        values = list(map(_float, column))
        if None in values:
            row = values.index(None)
            name = f"'{self.names[place]}'" if self.names[place] else place
            raise HcbidsError(
                f"The series must hold only numbers, and row {row} of column {name} is {str(column[row])[:40]!r}. "
                "Drop the column if it is no region; or give it real numbers, with NaN where there is none."
            )
        return np.array(values, np.float64)


def as_text(label: object) -> str:
    """Write a label as text. HDF5 and MATLAB files give bytes."""
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def _unmasked(series: Any) -> np.ndarray:
    has_masked_rows = isinstance(series, list | tuple) and any(map(np.ma.isMA, series))
    try:
        masked = np.ma.array(series) if has_masked_rows else series
        values = np.asarray(masked)
    except (TypeError, ValueError):
        raise HcbidsError("The rows of the series differ in length. Give each a number for every region.") from None
    if not (np.ma.isMA(masked) and not values.dtype.names and np.ma.is_masked(masked)):
        return values
    return np.where(np.ma.getmaskarray(masked), np.nan if values.dtype.kind in "biufc" else None, values)  # type: ignore[arg-type]


def _float(cell: Any) -> float | None:
    """Convert a real number, in any type or as text. Anything else gives None."""
    if cell is None or cell is pd.NA or cell is np.ma.masked:
        return np.nan
    if isinstance(cell, complex | np.complexfloating):
        return None if cell.imag else float(cell.real)
    # numpy counts a duration among the integers.
    if isinstance(cell, np.timedelta64) or not isinstance(cell, Real | Decimal | np.bool_ | str | bytes):
        return None
    try:
        return float(cell)
    except (ValueError, OverflowError):
        return None


def _is_time(column: np.ndarray) -> bool:
    return column.dtype.kind in "mM" or (column.dtype.kind == "O" and pd.api.types.infer_dtype(column) in _TIMES)


def _seconds(column: np.ndarray) -> np.ndarray:
    times = pd.Series(column)
    is_duration = pd.api.types.infer_dtype(column).startswith("timedelta")
    times = pd.to_timedelta(times) if is_duration else pd.to_datetime(times, utc=True)
    return (times - times.iloc[0]).dt.total_seconds().to_numpy()
