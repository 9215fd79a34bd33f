"""A user's array or DataFrame as a series, and what is known of a series and its run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from hcbids.connectome.cells import Cells
from hcbids.connectome.columns import is_matrix, positions_of, region_columns
from hcbids.connectome.filled_volumes import blank_volumes
from hcbids.connectome.value import Regions
from hcbids.errors import HcbidsError, counted, listing, warn

_SMOOTHER = 0.3
_WIDE = 4


@dataclass(frozen=True)
class RunFacts:
    """What an estimator may ask for besides the values.

    `kept_volumes` are positions in the run as it was scanned. Without a `seed`, the series gives one.
    """

    repetition_time: float | None
    kept_volumes: np.ndarray
    region_names: tuple[str, ...]
    seed: int | None = None

    def asked(self, needs: Sequence[str], usable: np.ndarray) -> dict[str, Any]:
        """Return the facts that an estimator needs, with the names of only the usable regions."""
        shown = replace(
            self, kept_volumes=self.kept_volumes.copy(), region_names=tuple(compress(self.region_names, usable))
        )
        return {name: getattr(shown, name) for name in needs}


def peak_volumes(series: np.ndarray) -> list[int]:
    """List the volumes at which each region is highest, and then lowest.

    These seed what is random for a run, since the last bits of a denoised series differ between processors.
    """
    return [*series.argmax(axis=0), *series.argmin(axis=0)]


def as_scans(scans: Any) -> list[Any]:
    """Make a list of the scans, and refuse what is one scan or none."""
    is_many = isinstance(scans, Iterable) and not isinstance(scans, str | Mapping) and getattr(scans, "ndim", 3) != 2
    if not (listed := list(scans) if is_many else []):
        raise HcbidsError("Pass a list of scans, each of volumes x regions. For one scan, pass [scan].")
    return listed


@dataclass(frozen=True, eq=False)
class Scan:
    """A series without its censored volumes and the columns that are no regions.

    `is_kept` marks the given rows that are left, and `positions` are their volumes in the run as it was scanned.
    """

    values: np.ndarray
    regions: Regions
    is_kept: np.ndarray
    positions: np.ndarray
    is_named: bool

    def in_order(self, names: tuple[str, ...]) -> "Scan":
        """Put the regions in the order of these names, which must be the same as theirs."""
        if names == self.regions.names:
            return self
        places = {name: place for place, name in enumerate(self.regions.names)}
        return replace(self, values=self.values[:, [places[name] for name in names]], regions=Regions(names))


def as_series(series: Any) -> Scan:
    """Read an array or a DataFrame as a file of the same columns would be read."""
    if isinstance(series, Scan):
        return series
    cells = Cells.of(series)
    with np.errstate(invalid="ignore"):  # infinite values are dealt with below
        columns = region_columns(cells.names, cells.rows, cells.numbers, "the series", cells.time_columns)
    values = columns.values
    names = tuple(cells.names[place] or str(number) for number, place in enumerate(columns.places, 1))
    if len(set(names)) < len(names):
        raise HcbidsError("Some columns of the series share a name. Give each region its own.")
    if (is_infinite := np.isinf(values)).any():
        where = listing(compress(names, is_infinite.any(axis=0)), 4)
        warn(f"The series has infinite values, which are taken as missing, in the regions {where}.")
        values[is_infinite] = np.nan
    # A matrix has rows for the columns that are no regions too.
    if is_matrix(values) or (cells.rows == len(cells.names) and is_matrix(values[columns.places])):
        raise HcbidsError(
            "The series is symmetric or triangular, so it is a connectivity matrix and no time series. Pass the "
            "series that it was computed from, as volumes x regions."
        )
    is_kept = ~_censored(values, columns.censored)
    values = values if is_kept.all() else values[is_kept]
    if _looks_transposed(values) or _has_named_rows(cells):
        warn(
            f"The series is read as {len(values)} volumes x {len(names)} regions, and looks transposed. "
            "If its rows are regions, pass series.T."
        )
    told = [found for found in (columns.positions, positions_of(cells.index_times)) if found is not None]
    positions = max(told, key=lambda found: found[-1], default=np.arange(cells.rows))
    return Scan(values, Regions(names), is_kept, positions[is_kept], any(cells.names))


def _censored(values: np.ndarray, flagged: np.ndarray) -> np.ndarray:
    """Mark the volumes that are flagged, NaN or blank."""
    if (~flagged).sum() < 2:
        raise HcbidsError("The series has fewer than 2 volumes that are not censored. Leave it out.")
    empty = np.isnan(values).all(axis=1) & ~flagged
    if (~flagged & ~empty).sum() < 2:  # then it is the regions that are missing
        return flagged
    if empty.any():
        warn(f"{counted(int(empty.sum()), 'volume')} of the series are NaN throughout, and taken as censored.")
    return flagged | empty | blank_volumes(values, flagged | empty, "The series")


def _has_named_rows(cells: Cells) -> bool:
    """Say whether each row has a name of its own, and the columns only have numbers."""
    index = cells.index
    has_names = index is not None and index.inferred_type == "string" and index.is_unique
    return has_names and all(name.isdecimal() for name in cells.names)


def _looks_transposed(values: np.ndarray) -> bool:
    """Guess whether the rows are regions.

    BOLD is smooth in time. Where neither direction is, only the shape can tell.
    """
    is_wide = values.shape[1] >= max(_WIDE * len(values), 50)
    return is_smoother_across(values) or (is_wide and _smoothness(values)[0] < _SMOOTHER)


def is_smoother_across(values: np.ndarray) -> bool:
    """Say whether neighbouring columns are much more alike than neighbouring rows."""
    down, across = _smoothness(values)
    return bool(across > max(down, 0) + _SMOOTHER)


def _smoothness(values: np.ndarray) -> tuple[float, float]:
    """Return the correlation of neighbours down the rows and across the columns."""
    corner = values[:256, :64]
    corner = corner[:, np.isfinite(corner).all(axis=0)]
    if min(corner.shape) < 10:
        return 0.0, 0.0
    with np.errstate(all="ignore"):
        corner = corner - corner.mean(axis=0) - corner.mean(axis=1, keepdims=True) + corner.mean()
        down, across = (np.mean(oriented[1:] * oriented[:-1]) / np.mean(oriented**2) for oriented in (corner, corner.T))
    return float(down), float(across)


def signal_traits(series: np.ndarray) -> dict[str, float]:
    """Measure marks of acquisition and artefacts, from volumes x regions that are all finite and vary."""
    z = np.ascontiguousarray(((series - series.mean(axis=0)) / series.std(axis=0)).T)
    everywhere = z.mean(axis=0)
    return {
        "autocorrelation": float(np.mean(z[:, 1:] * z[:, :-1])),
        "kurtosis": float(np.mean(np.square(z * z)) - 3),
        # After global signal regression nothing may be left but rounding error.
        "global_skew": float(np.mean(everywhere**3) / everywhere.std() ** 3) if everywhere.std() > 1e-6 else 0.0,
    }
