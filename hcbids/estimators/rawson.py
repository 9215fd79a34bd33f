"""Algorithm 1 of Rawson's paper, exactly, without its loop over all tuples of volumes.

With c the joint count of a tuple, N times the weight is sum c log c - log N sum c - sum_k sum c log p_k.
All but the first term are sums over single volumes. For the first, the tuples of an edge's leading
regions become a list of steps, each of which adds a volume to a set, removes one, and says how many
tuples have the resulting set. Replaying the list gives the counts of many last regions at once.
"""

import math
from collections.abc import Iterator

import numpy as np

from hcbids.connectome.edge_scans import next_prefix
from hcbids.connectome.edges import Edges
from hcbids.estimators import rawson_by_lookup, rawson_by_shuffle
from hcbids.estimators.blocks import in_blocks, rawson_cost
from hcbids.estimators.neighbourhoods import find_neighbourhoods
from hcbids.estimators.rawson_by_shuffle import Tiles
from hcbids.estimators.rawson_tables import ROW, Steps, Tables, Windows, distinct_windows, tables_of
from hcbids.runtime.jit import helper, kernel
from hcbids.runtime.simd import LANES, aligned_bytes, convert, load, store, store_lanes

_BUFFERED_STEPS = 4096


def rawson(series: np.ndarray, order: int, eps: float, scale: str) -> Iterator[np.ndarray]:
    """Yield the weights of Algorithm 1, for edges that may repeat a region."""
    volumes, regions = series.shape
    near = find_neighbourhoods(series, eps, scale)
    windows, tables = distinct_windows(near), tables_of(near)
    tiles = rawson_by_shuffle.tiles_of(tables, windows, order)
    yield from in_blocks(
        lambda edge, out: _fill(tables, windows, tiles, edge, out),
        Edges(regions, order, repeats=True),
        rawson_cost(volumes, order, eps, scale),
    )


@kernel
def _fill(tables: Tables, windows: Windows, tiles: Tiles, edge: np.ndarray, out: np.ndarray) -> None:
    regions, volumes = tables.ascending.shape
    capacity = _BUFFERED_STEPS + 3 * volumes + 1
    steps = Steps(np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty(capacity))
    sums = np.empty(tables.rank.shape[1])
    inside = aligned_bytes(4 * (volumes + 1) * ROW).view(np.int32)
    done = 0
    while done < out.size:
        start, stop = edge[-1], min(regions, edge[-1] + out.size - done)
        first_lane = start // LANES * LANES
        _start_with_marginal_terms(tables, edge, first_lane, stop, sums)
        _add_joint_term(tables, windows, tiles, edge, stop, steps, inside, sums)
        for lane in range(first_lane, stop, LANES):
            weights = convert(load(sums, lane) / volumes, np.float32)
            store_lanes(out, done - start + lane, weights, start - lane, stop - lane)
        done += stop - start
        next_prefix(edge, regions, 0)


@kernel
def _start_with_marginal_terms(tables: Tables, edge: np.ndarray, first_lane: int, stop: int, sums: np.ndarray) -> None:
    sizes, log_shares = tables.sizes, tables.log_shares
    volumes, width = sizes.shape
    sums[:] = 0
    for volume in range(volumes):
        tuples, logs = 1.0, math.log(volumes)
        for place in range(edge.size - 1):
            size = sizes[volume, edge[place]]
            logs = logs * size + tuples * log_shares[volume, edge[place]]
            tuples *= size
        for lane in range(first_lane, stop, LANES):
            terms = load(sizes, volume * width + lane) * logs + load(log_shares, volume * width + lane) * tuples
            store(sums, lane, load(sums, lane) - terms)


@kernel
def _add_joint_term(
    tables: Tables,
    windows: Windows,
    tiles: Tiles,
    edge: np.ndarray,
    stop: int,
    steps: Steps,
    inside: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Walk depth first through the windows of all but the last two regions, keeping their common volumes."""
    rank, starts, stops = tables.rank, windows.start, windows.stop
    volumes, depth, sliding = rank.shape[0], edge.size - 2, edge[-2]
    members = np.empty((depth + 1, volumes), np.int32)
    sizes, tuples, window = np.full(depth + 1, volumes), np.ones(depth + 1), np.zeros(depth + 1, np.int64)
    held = np.empty(volumes, np.int32)
    for place in range(volumes):
        members[0, place] = tables.ascending[sliding, place]
    level = used = held_count = 0
    while level >= 0:
        if level == depth:
            used, held_count = _slide(
                rank, windows, sliding, members[level, : sizes[level]], tuples[level], steps, used, held, held_count
            )
            level -= 1
        elif window[level] == windows.distinct[edge[level]]:
            window[level] = 0
            level -= 1
        else:
            region, chosen, size = edge[level], window[level], 0
            low, high = starts[chosen, region], stops[chosen, region]
            for place in range(sizes[level]):
                volume = members[level, place]
                members[level + 1, size] = volume
                size += (low <= rank[volume, region]) & (rank[volume, region] < high)
            window[level] += 1
            if size > 1:  # 0 log 0 and 1 log 1 add nothing
                sizes[level + 1], tuples[level + 1] = size, tuples[level] * windows.repeats[chosen, region]
                level += 1
        if used >= _BUFFERED_STEPS or (level < 0 and used > 0):
            if tiles.inside.size and rawson_by_shuffle.can_replay(tables, steps, used):
                rawson_by_shuffle.replay(tables, tiles, edge[-1], stop, steps, used, sums)
            else:
                for lane in range(edge[-1] // LANES * LANES, stop, LANES):
                    rawson_by_lookup.replay(tables, windows, lane, steps, used, inside, sums)
            used = held_count = 0


@helper
def _slide(
    rank: np.ndarray,
    windows: Windows,
    region: int,
    members: np.ndarray,
    outer_tuples: float,
    steps: Steps,
    used: int,
    held: np.ndarray,
    held_count: int,
) -> tuple[int, int]:
    """Append the steps that take the set from `held` through each window of `region` over `members`."""
    nobody = rank.shape[0]
    added, removed, tuples = steps
    low = high = held_low = held_high = 0
    for window in range(windows.distinct[region]):
        while high < members.size and rank[members[high], region] < windows.stop[window, region]:
            high += 1
        while low < high and rank[members[low], region] < windows.start[window, region]:
            low += 1
        if high - low < 2:
            continue
        first_new = max(low, held_high)
        entering, leaving = high - first_new, held_count + min(low, held_high) - held_low
        for step in range(max(entering, leaving)):
            added[used] = members[first_new + step] if step < entering else nobody
            if step >= leaving:
                removed[used] = nobody
            else:
                removed[used] = held[step] if held_count else members[held_low + step]
            tuples[used] = 0
            used += 1
        tuples[used - 1] += outer_tuples * windows.repeats[window, region]
        held_low, held_high, held_count = low, high, 0
    for place in range(held_low, held_high):
        held[place - held_low] = members[place]
    return used, held_count + held_high - held_low
