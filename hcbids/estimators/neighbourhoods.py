"""Which volumes are near which, region by region. In sorted order a neighbourhood is a window."""

from typing import NamedTuple

import numpy as np

from hcbids.errors import warn
from hcbids.runtime.jit import kernel

_FEWEST_NEIGHBOURS = 0.25
_LARGEST_SHARE = 0.99


class Neighbourhoods(NamedTuple):
    """The neighbours of each volume in each region.

    Arrays of regions x volumes. Volume s is near those of rank start[s] to stop[s] - 1.
    """

    ascending: np.ndarray
    rank: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return self.stop - self.start


def find_neighbourhoods(series: np.ndarray, eps: float, scale: str) -> Neighbourhoods:
    """Find the volumes within `eps` of each volume, and warn if that is almost none or almost all."""
    spread = series.std(axis=0)
    by_region = np.ascontiguousarray((series / spread if scale == "sd" else series).T)
    ascending = np.argsort(by_region, axis=1).astype(np.int32)
    found = Neighbourhoods(ascending, *_windows(by_region, ascending, eps))
    size = found.sizes.mean()
    workable = 1.0 if scale == "sd" else np.median(spread)
    remedy = f"so the weights say next to nothing. Try eps={workable:.2g} with scale={scale}."
    if size - 1 < _FEWEST_NEIGHBOURS:
        warn(f"eps={eps:g} leaves almost every volume alone in its neighbourhood, {remedy}")
    elif size > _LARGEST_SHARE * len(series):
        warn(f"eps={eps:g} puts almost all volumes in every neighbourhood, {remedy}")
    return found


@kernel
def _windows(by_region: np.ndarray, ascending: np.ndarray, eps: float) -> tuple[np.ndarray, ...]:
    regions, volumes = by_region.shape
    rank, start, stop = np.empty_like(ascending), np.empty_like(ascending), np.empty_like(ascending)
    for region in range(regions):
        values, order = by_region[region], ascending[region]
        low = high = 0
        for place in range(volumes):
            volume = order[place]
            while values[volume] - values[order[low]] >= eps:
                low += 1
            while high < volumes and values[order[high]] - values[volume] < eps:
                high += 1
            rank[region, volume], start[region, volume], stop[region, volume] = place, low, high
    return rank, start, stop
