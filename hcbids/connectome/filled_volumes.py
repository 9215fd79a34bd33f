"""Finds, from a series alone, the volumes that an earlier tool censored and then blanked, flattened or filled.

Such a volume is the same function of its neighbours in every region at once, which a measured one is not.
"""

import numpy as np

from hcbids.errors import counted, warn

_FEWEST_REGIONS, _MOST_REGIONS, _FEWEST_VOLUMES = 3, 32, 10
# As shares of a region's usual value: what rounding leaves of zero, and the gap that measured volumes would fill.
_ZERO, _GAP = 0.02, 0.3
_CHANCE, _INDEPENDENT_REGIONS = 0.01, 6
_FLAT, _FEWEST_FOR_FLAT = 0.25, 10
# Where a cubic spline filled a volume, the spline through all volumes has no jump in its third derivative.
_SPLINE_JUMP = np.convolve([1, -4, 6, -4, 1], (np.sqrt(3) - 2) ** np.abs(np.arange(-5, 6)))
_FILTERS = {"repeated": np.array([0, -1, 1.0]), "linear": np.array([1, -2, 1.0]), "spline": _SPLINE_JUMP}


def blank_volumes(values: np.ndarray, known: np.ndarray, source: str) -> np.ndarray:
    """Mark the volumes that are zero or flat, beyond those that are `known` to be censored.

    It warns of these, and of volumes that look filled in. Those are kept, since whoever filled them meant that.
    """
    sample, blank = _sample_of(values, known), np.zeros_like(known)
    if sample.shape[1] < _FEWEST_REGIONS:
        return blank
    blank = _vanishing(sample, known) | _identical(sample, known)
    deviations = sample - sample[~known & ~blank].mean(axis=0)
    blank |= _vanishing(deviations, known | blank)
    if blank.any():
        count = counted(int(blank.sum()), "volume")
        warn(f"{source} is zero or flat in every region in {count}, as after censoring. They are censored here too.")
    known = known | blank
    deviations[known] = np.nan
    filled = np.any([_vanishing(_filtered(deviations, weights), known) for weights in _FILTERS.values()], axis=0)
    doubts = {"repeated or interpolated": int(filled.sum()), "nearly flat": _nearly_flat(deviations[~known][1:-1])}
    for kind, number in doubts.items():
        if number:
            warn(
                f"{source} is {kind} in every region in {counted(number, 'volume')}, as after censoring. They count as "
                "data, and can look like an interaction. To censor them, set them to n/a or NaN."
            )
    return blank


def _sample_of(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Choose some regions that are whole and have many values. Those with few can agree by chance."""
    whole = np.flatnonzero(np.isfinite(values[~known]).all(axis=0))
    sample = values[:, whole[:: max(1, whole.size // _MOST_REGIONS)]]
    return sample[:, np.count_nonzero(np.diff(np.sort(sample[~known], axis=0), axis=0), axis=0) >= _FEWEST_VOLUMES]


def _identical(sample: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Mark one set of equal volumes that lie apart, which is what zeros become when a series is standardised."""
    _, kinds, counts = np.unique(sample.sum(axis=1), return_inverse=True, return_counts=True)
    marks = (kinds == counts.argmax()) & ~known
    is_alone = counts.size > 1 and marks.sum() > max(2, 2 * np.sort(counts)[-2])
    return marks & (
        is_alone and np.ptp(np.flatnonzero(marks)) >= marks.sum() and not np.ptp(sample[marks], axis=0).any()
    )


def _filtered(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Convolve each region with the weights. Volumes too near an end get NaN."""
    reach, filtered = weights.size // 2, np.full(values.shape, np.nan)
    if len(values) > weights.size:
        windows = np.lib.stride_tricks.sliding_window_view(values, weights.size, axis=0)
        filtered[reach:-reach] = windows @ weights[::-1]
    return filtered


def _vanishing(residuals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Mark the volumes whose residual is zero in every region, unless chance or coarse values could do that."""
    judged, marks = ~known & np.isfinite(residuals).all(axis=1), np.zeros_like(known)
    if judged.sum() < _FEWEST_VOLUMES:
        return marks
    sizes = np.abs(residuals[judged])
    sizes /= np.maximum(np.sort(sizes, axis=0)[3 * len(sizes) // 4], 1e-300)
    largest = sizes.max(axis=1)
    found = largest < _ZERO
    if not found.any() or (~found).sum() < _FEWEST_VOLUMES // 2:
        return marks
    shares = np.maximum((sizes[~found] < _ZERO).mean(axis=0), _ZERO)
    by_chance = found.size * np.median(shares) ** min(shares.size, _INDEPENDENT_REGIONS)
    marks[judged] = found & (by_chance < _CHANCE * found.sum()) & ((largest[~found] < _GAP).sum() < found.sum())
    return marks


def _nearly_flat(deviations: np.ndarray) -> int:
    """Count the volumes that stand apart by how little all regions deviate, as when a filter followed.

    A filter may also pin a run's first and last volume, so those are not given.
    """
    if deviations.shape[1] < _FEWEST_FOR_FLAT:
        return 0
    sizes = np.sqrt(np.mean(np.square(deviations / np.maximum(deviations.std(axis=0), 1e-300)), axis=1))
    sizes /= np.median(sizes) or np.inf
    flat, between = (sizes < _FLAT).sum(), ((sizes >= _FLAT) & (sizes < 2 * _FLAT)).sum()
    return int(flat) if max(1, 2 * between) < flat < sizes.size else 0
