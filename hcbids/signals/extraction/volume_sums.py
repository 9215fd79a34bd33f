"""The compiled step of extraction."""

import numpy as np

from hcbids.runtime.jit import kernel


@kernel
def add_volume(
    volume: np.ndarray,
    slope: float,
    intercept: float,
    voxels: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
    has_data: np.ndarray,
    has_gaps: np.ndarray,
    shown: np.ndarray,
    shown_sum: np.ndarray,
) -> None:
    """Add each finite voxel to the sum of its region (`places` count from 1), and note what it held."""
    for number in range(voxels.size):
        value = volume[voxels[number]] * slope + intercept
        if np.isfinite(value):
            sums[np.uint16(places[number] - 1)] += value
            has_data[number] |= value != 0
        else:
            has_gaps[number] = True
    for number in range(shown.size):
        shown_sum[number] += volume[shown[number]]
