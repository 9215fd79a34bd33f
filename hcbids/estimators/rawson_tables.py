"""What the kernels of Algorithm 1 look things up in."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from hcbids.estimators.neighbourhoods import Neighbourhoods
from hcbids.runtime.simd import LANES, padded

WINDOWS_AT_ONCE = 4
ROW = WINDOWS_AT_ONCE * LANES
SMALL_COUNT, BYTE_COUNT = 32, 128


class Windows(NamedTuple):
    """Each region's distinct neighbourhoods, as windows x regions, and how many volumes have each."""

    start: np.ndarray
    stop: np.ndarray
    repeats: np.ndarray
    distinct: np.ndarray


class Tables(NamedTuple):
    """Hold what Algorithm 1 needs of single regions, and c log c in the form that each kernel reads."""

    ascending: np.ndarray  # regions x volumes
    rank: np.ndarray  # this and the next two: volumes x regions
    sizes: np.ndarray
    log_shares: np.ndarray  # the sum of log p_k over the neighbourhoods that hold the volume
    c_log_c: np.ndarray
    c_log_c_parts: np.ndarray  # of small counts: float32 multiples of 1/16, then the remainders
    c_log_c_bytes: np.ndarray  # in units: the lowest byte of each count, then the next, ...
    unit: float


class Steps(NamedTuple):
    """List the steps that each add a volume to a set and remove one, with the tuples that have the result."""

    added: np.ndarray
    removed: np.ndarray
    tuples: np.ndarray


def distinct_windows(near: Neighbourhoods) -> Windows:
    """Merge each region's equal neighbourhoods, and count the volumes that share each."""
    regions, volumes = near.rank.shape
    start, stop = (np.take_along_axis(bound, near.ascending, axis=1) for bound in (near.start, near.stop))
    changes = (np.diff(start, prepend=-1) != 0) | (np.diff(stop, prepend=-1) != 0)
    places = (np.cumsum(changes, axis=1) - 1, np.arange(regions)[:, None])
    starts, stops = np.zeros((2, volumes + WINDOWS_AT_ONCE, regions), np.int32)
    repeats = np.zeros(starts.shape)
    starts[places], stops[places] = start, stop
    np.add.at(repeats, places, 1)
    return Windows(padded(starts), padded(stops), padded(repeats), padded(changes.sum(axis=1)))


def tables_of(near: Neighbourhoods) -> Tables:
    """Work out the sums over single regions and the values of c log c, padded to whole vectors."""
    volumes = near.rank.shape[1]
    sorted_logs = np.log(np.take_along_axis(near.sizes, near.ascending, axis=1) / volumes)
    running = np.pad(np.cumsum(sorted_logs, axis=1), ((0, 0), (1, 0)))
    log_shares = np.take_along_axis(running, near.stop, 1) - np.take_along_axis(running, near.start, 1)
    counts = np.arange(max(2 * volumes + 1, BYTE_COUNT))
    c_log_c = xlogy(counts, counts)
    coarse = np.round(c_log_c[:SMALL_COUNT] * 16) / 16
    parts = np.concatenate([coarse, c_log_c[:SMALL_COUNT] - coarse]).astype(np.float32)
    sizes = near.sizes.T.astype(float)
    reached = np.minimum(c_log_c[:BYTE_COUNT], c_log_c[volumes])
    unit = reached[-1] / (2**32 - 1)
    planes = np.round(reached / unit).astype("<u4").view(np.uint8).reshape(-1, 4).T.copy()
    return Tables(
        near.ascending, padded(near.rank.T), padded(sizes), padded(log_shares.T), c_log_c, parts, planes, unit
    )
