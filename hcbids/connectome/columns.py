"""Tells a series' regions from its other columns, by the same rules for files, DataFrames and arrays."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from hcbids.connectome.column_names import KEEPING_FLAGS, Role, name_key, roles_of
from hcbids.errors import HcbidsError, counted, listing, warn

# Gives the columns at these places as floats, and raises HcbidsError where a cell is no number.
Reader = Callable[[Sequence[int]], np.ndarray]

_FEWEST_IN_MATRIX = 4
_FEWEST_IN_RAMP = 5
_FEWEST_JUDGED = 20
# A counter that spans more than this many times its rows counts something else than volumes.
_WIDEST_SPAN = 10


class RegionColumns(NamedTuple):
    """The regions' values, and the `places` of their columns.

    `censored` marks rows, and `positions` are the rows' volumes from 0, if a column tells them.
    """

    values: np.ndarray
    places: list[int]
    censored: np.ndarray
    positions: np.ndarray | None


def region_columns(
    names: Sequence[str], rows: int, read: Reader, source: str, times: Collection[int] = ()
) -> RegionColumns:
    """Read the regions of a series, and what its other columns say about the volumes.

    A column without a name has an empty one. `times` are the places of columns that are known to hold time.
    """
    roles = [Role.TIME if place in times else role for place, role in enumerate(roles_of(tuple(names)))]
    flags = _flags(roles, read)
    counters = _counters(names, roles, read, source)
    others = [place for place, role in enumerate(roles) if role is Role.OTHER or place in flags]
    places = sorted(set(range(len(names))) - {*others, *counters})
    if not places:
        raise HcbidsError(f"No column of {source} is named as a region ({listing(names, 4)}). Rename any that is one.")
    values = read(places)
    censored = np.zeros(rows, bool)
    for place, is_set in flags.items():
        key = name_key(names[place])
        # Where tools differ in what 1 means, most volumes are the kept ones.
        censored |= is_set != (key in KEEPING_FLAGS or (key in ("censor", "tmask") and 2 * is_set.sum() > rows))
    if censored.any():
        columns = listing(names[place] for place in flags)
        warn(f"The column {columns} of {source} censors {counted(int(censored.sum()), 'volume')}.")
    if others:
        warn(f"These columns of {source} are not taken as regions: {listing(names[place] for place in others)}.")
    if parcels := [names[place] for place in places if roles[place] is Role.TISSUE_PARCEL]:
        warn(
            f"Some columns of {source} are an atlas's parcels of white matter or fluid ({listing(parcels, 4)}), and "
            "are taken as regions. Remove any that are none."
        )
    _warn_of_odd_columns(source, values, [names[place] for place in places])
    # A row number may have been given after volumes were dropped, so the counter with the most gaps knows best.
    known = [found for counts in counters.values() if (found := positions_of(counts)) is not None]
    return RegionColumns(values, places, censored, max(known, key=lambda found: found[-1], default=None))


def positions_of(times: np.ndarray, tolerance: float = 0.25) -> np.ndarray | None:
    """Count each row's volume from 0, if the times rise by whole multiples of their usual step."""
    steps = np.diff(times)
    if not (steps.size and np.isfinite(steps).all() and (steps > 0).all()):
        return None
    multiples = steps / np.median(steps[steps < 1.5 * steps.min()])
    whole = np.round(multiples)
    if np.abs(multiples - whole).max() > tolerance or whole.sum() > _WIDEST_SPAN * times.size:
        return None
    return np.r_[0, np.cumsum(whole)].astype(int) if 3 * (whole == 1).sum() >= whole.size else None


def is_matrix(values: np.ndarray) -> bool:
    """Say whether the values are a connectivity matrix, or a stack of them, with any labels above or before."""
    rows, width = values.shape
    if width == rows + 1:
        values = values[:, 1:]
        width = rows
    if width < _FEWEST_IN_MATRIX or rows < width or rows % width > 2:
        return False
    square = np.nan_to_num(values[rows % width :][:width])
    above, below = (side[np.triu_indices(width, 1)] for side in (square, square.T))
    # The first rows of a long series may be mirrored by chance, if its values are few.
    if rows > width + 2 and 2 * np.unique(above).size <= above.size + 2:
        return False
    if sorted([np.count_nonzero(above), np.count_nonzero(below)]) == [0, above.size]:
        return True
    # Signals that vary little around one high mean are close to each other too.
    is_alike = np.allclose(above, below, 1e-3, 1e-6) and np.abs(above - below).max() <= 0.1 * above.std() + 1e-12
    return bool(is_alike and above.any())


def _numbers(read: Reader, place: int) -> np.ndarray:
    """Read one column, or nothing if it holds text."""
    try:
        return read([place])[:, 0]
    except HcbidsError:
        return np.empty(0)


def _flags(roles: Sequence[Role], read: Reader) -> dict[int, np.ndarray]:
    """Find the columns that mark volumes, and where each is set."""
    named = {place: _numbers(read, place) for place, role in enumerate(roles) if role is Role.MAYBE_FLAG}
    return {
        place: cells == 1
        for place, cells in named.items()
        if cells.size and np.isin(np.nan_to_num(cells), (0, 1)).all()
    }


def _counters(names: Sequence[str], roles: Sequence[Role], read: Reader, source: str) -> dict[int, np.ndarray]:
    """Find the columns that count rows or time, and their values."""
    counters = {}
    last = max((n for n, role in enumerate(roles) if role is Role.REGION or not names[n]), default=0)
    for place, role in enumerate(roles):
        is_named = role in (Role.ROW_NUMBER, Role.TIME)
        if not (is_named or place == 0 or (role is Role.MAYBE_TIME and names[place])):
            continue
        counts = _without_holes(_numbers(read, place))
        is_corner = place == 0 and any(names) and name_key(names[0]) in ("", "tr")
        only_rises = counts.size > 1 and (np.diff(counts) > 0).all()
        # Where the regions rise evenly too, that tells nothing about this column.
        stands_out = role is not Role.OTHER and _is_ramp(counts) and not _is_ramp(_numbers(read, last))
        if not (is_named or (is_corner and only_rises) or stands_out):
            continue
        counters[place] = counts
        if role is Role.ROW_NUMBER or (is_corner and not names[0]):
            continue
        column = f"The column {names[place]}" if names[place] else "The first column"
        doubt = " It does not rise throughout; the rows are used in the order given." * any(np.diff(counts) < 0)
        doubt += " Some of its cells are no numbers, so it cannot show skipped volumes." * (not counts.size)
        warn(f"{column} of {source} is taken as time and not as a region.{doubt}")
    return counters


def _without_holes(counts: np.ndarray) -> np.ndarray:
    """Fill in a counter, since a volume that was blanked has often lost its time too."""
    known = np.flatnonzero(np.isfinite(counts))
    if not max(counts.size / 2, 1) < known.size < counts.size:
        return counts
    rows = np.arange(counts.size)
    trend = rows * np.median(np.diff(counts[known]) / np.diff(known))
    return trend + np.interp(rows, known, (counts - trend)[known])


def _is_ramp(counts: np.ndarray) -> bool:
    return counts.size >= _FEWEST_IN_RAMP and positions_of(counts, 0.01) is not None


def _warn_of_odd_columns(source: str, values: np.ndarray, names: list[str]) -> None:
    """Warn of columns that count, or that hold only whole numbers, among others that are measured."""
    steps = np.diff(values, axis=0)
    is_whole = (values == np.round(values)).all(axis=0)
    is_odd = (steps != 0).any(axis=0) & ((steps >= 0).all(axis=0) | is_whole)
    if len(values) >= _FEWEST_JUDGED and is_odd.any() and not is_whole.all():
        columns = listing(names[place] or place + 1 for place in np.flatnonzero(is_odd))
        warn(
            f"Some columns of {source} look like counters or flags ({columns}), and are taken as regions. "
            "Remove any that are none."
        )
