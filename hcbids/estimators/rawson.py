"""Algorithm 1 of Rawson's paper, exactly, without its loop over all tuples of volumes.

With c the joint count of a tuple, N times the weight is sum c log c - log N sum c - sum_k sum c log p_k.
All but the first term are sums over single volumes. For the first, the tuples of an edge's leading
regions become a list of steps, each of which adds a volume to a set, removes one, and says how many
tuples have the resulting set. Replaying the list gives the counts of 16 last regions at once.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from hcbids.edge_scans import next_prefix
from hcbids.edges import Edges
from hcbids.estimators import costs
from hcbids.estimators.blocks import in_blocks
from hcbids.estimators.neighbourhoods import Neighbourhoods, find_neighbourhoods
from hcbids.estimators.simd import (
    HAS_PERMUTE,
    LANES,
    all_true,
    convert,
    gather,
    load,
    multiply_add,
    padded,
    permute,
    splat,
    store,
    store_lanes,
    where,
)
from hcbids.jit import helper, kernel

_WINDOWS_AT_ONCE = 4
_BUFFERED_STEPS = 4096
# Counts under 32 look c log c up in registers, as a float32 multiple of 1/16 plus a small remainder.
# Within these two bounds the multiples add up without rounding: 32 * 256 * (31 log 31) < 2**20.
_SMALL_COUNT, _SMALL_TUPLES, _EXACT_STEPS = 32, 256, 32


class _Windows(NamedTuple):
    """Each region's distinct neighbourhoods, as windows x regions, and how many volumes have each."""

    start: np.ndarray
    stop: np.ndarray
    repeats: np.ndarray
    count: np.ndarray


class _Tables(NamedTuple):
    ascending: np.ndarray  # regions x volumes
    rank: np.ndarray  # this and the next two: volumes x regions
    sizes: np.ndarray
    log_shares: np.ndarray  # the sum of log p_k over the neighbourhoods that hold the volume
    c_log_c: np.ndarray
    c_log_c_parts: np.ndarray


class _Steps(NamedTuple):
    added: np.ndarray
    removed: np.ndarray
    tuples: np.ndarray
    quick_tuples: np.ndarray  # as float32; negative where a count or the number of tuples may be large


def rawson(series: np.ndarray, order: int, eps: float, scale: str) -> Iterator[np.ndarray]:
    volumes, regions = series.shape
    near = find_neighbourhoods(series, eps, scale)
    windows, tables = _distinct_windows(near), _tables(near)
    yield from in_blocks(
        lambda edge, out: _fill(tables, windows, edge, out),
        Edges(regions, order, repeats=True),
        costs.rawson(volumes, order, eps, scale),
    )


def _distinct_windows(near: Neighbourhoods) -> _Windows:
    regions, volumes = near.rank.shape
    start, stop = (np.take_along_axis(bound, near.ascending, axis=1) for bound in (near.start, near.stop))
    changes = (np.diff(start, prepend=-1) != 0) | (np.diff(stop, prepend=-1) != 0)
    places = (np.cumsum(changes, axis=1) - 1, np.arange(regions)[:, None])
    starts, stops = np.zeros((2, volumes + _WINDOWS_AT_ONCE, regions), np.int32)
    repeats = np.zeros(starts.shape)
    starts[places], stops[places] = start, stop
    np.add.at(repeats, places, 1)
    return _Windows(padded(starts), padded(stops), padded(repeats), padded(changes.sum(axis=1)))


def _tables(near: Neighbourhoods) -> _Tables:
    volumes = near.rank.shape[1]
    sorted_logs = np.log(np.take_along_axis(near.sizes, near.ascending, axis=1) / volumes)
    running = np.pad(np.cumsum(sorted_logs, axis=1), ((0, 0), (1, 0)))
    log_shares = np.take_along_axis(running, near.stop, 1) - np.take_along_axis(running, near.start, 1)
    counts = np.arange(max(2 * volumes + 1, _SMALL_COUNT))
    c_log_c = xlogy(counts, counts)
    coarse = np.round(c_log_c[:_SMALL_COUNT] * 16) / 16
    parts = np.concatenate([coarse, c_log_c[:_SMALL_COUNT] - coarse]).astype(np.float32)
    sizes = near.sizes.T.astype(float)
    return _Tables(near.ascending, padded(near.rank.T), padded(sizes), padded(log_shares.T), c_log_c, parts)


@kernel
def _fill(tables: _Tables, windows: _Windows, edge: np.ndarray, out: np.ndarray) -> None:
    regions, volumes = tables.ascending.shape
    capacity = _BUFFERED_STEPS + 3 * volumes
    steps = _Steps(
        np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty(capacity), np.empty(capacity, np.float32)
    )
    sums = np.empty(tables.rank.shape[1])
    memory = np.zeros((volumes + 2) * _WINDOWS_AT_ONCE * LANES, np.int32)
    inside = memory[-memory.ctypes.data % 64 // 4 :]
    done = 0
    while done < out.size:
        start, stop = edge[-1], min(regions, edge[-1] + out.size - done)
        first_lane = start // LANES * LANES
        _start_with_marginal_terms(tables, edge, first_lane, stop, sums)
        _add_joint_term(tables, windows, edge, first_lane, stop, steps, inside, sums)
        for lane in range(first_lane, stop, LANES):
            weights = convert(load(sums, lane) / volumes, np.float32)
            store_lanes(out, done - start + lane, weights, start - lane, stop - lane)
        done += stop - start
        next_prefix(edge, regions, 0)


@kernel
def _start_with_marginal_terms(
    tables: _Tables, edge: np.ndarray, first_lane: int, stop: int, sums: np.ndarray
) -> None:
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
    tables: _Tables,
    windows: _Windows,
    edge: np.ndarray,
    first_lane: int,
    stop: int,
    steps: _Steps,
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
        elif window[level] == windows.count[edge[level]]:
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
            for lane in range(first_lane, stop, LANES):
                _replay(tables, windows, lane, steps, used, inside, sums)
            used = held_count = 0


@helper
def _slide(
    rank: np.ndarray,
    windows: _Windows,
    region: int,
    members: np.ndarray,
    outer_tuples: float,
    steps: _Steps,
    used: int,
    held: np.ndarray,
    held_count: int,
) -> tuple[int, int]:
    """Append the steps that take the set from `held` through each window of `region` over `members`."""
    nobody = rank.shape[0]
    added, removed, tuples, quick_tuples = steps
    low = high = held_low = held_high = 0
    for window in range(windows.count[region]):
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
            tuples[used] = quick_tuples[used] = 0
            used += 1
        total = tuples[used - 1] + outer_tuples * windows.repeats[window, region]
        tuples[used - 1] = total
        quick_tuples[used - 1] = total if high - low < _SMALL_COUNT and total <= _SMALL_TUPLES else -1
        held_low, held_high, held_count = low, high, 0
    for place in range(held_low, held_high):
        held[place - held_low] = members[place]
    return used, held_count + held_high - held_low


@helper
def _widened(coarse: Any, fine: Any) -> Any:
    return convert(coarse, np.float64) + convert(fine, np.float64)


@kernel
def _replay(
    tables: _Tables, windows: _Windows, lane: int, steps: _Steps, used: int, inside: np.ndarray, sums: np.ndarray
) -> None:
    """Add sum c log c over the steps and over the windows of the 16 regions from `lane` on."""
    rank, c_log_c, parts = tables.rank, tables.c_log_c, tables.c_log_c_parts
    added, removed, tuples, quick_tuples = steps
    volumes, width = rank.shape
    row = _WINDOWS_AT_ONCE * LANES
    coarse_low, coarse_high = load(parts, 0), load(parts, LANES)
    fine_low, fine_high = load(parts, 2 * LANES), load(parts, 3 * LANES)
    one, total, most_windows = splat(np.int32(1)), load(sums, lane), 0
    for region in range(lane, lane + LANES):
        most_windows = max(most_windows, windows.count[region])
    for window in range(0, most_windows, _WINDOWS_AT_ONCE):
        for slot in range(_WINDOWS_AT_ONCE):
            low = load(windows.start, (window + slot) * width + lane)
            high = load(windows.stop, (window + slot) * width + lane)
            for volume in range(volumes):
                ranks = load(rank, volume * width + lane)
                store(inside, volume * row + slot * LANES, where((ranks >= low) & (ranks < high), one, 0))
        a = b = c = d = splat(np.int32(0))
        sum_a = sum_b = sum_c = sum_d = splat(0.0)
        for first in range(0, used, _EXACT_STEPS):
            coarse_a = coarse_b = coarse_c = coarse_d = fine_a = fine_b = fine_c = fine_d = splat(np.float32(0))
            for step in range(np.uint64(first), np.uint64(min(used, first + _EXACT_STEPS))):
                plus, minus, times = added[step] * row, removed[step] * row, quick_tuples[step]
                a = a + load(inside, plus) - load(inside, minus)
                b = b + load(inside, plus + LANES) - load(inside, minus + LANES)
                c = c + load(inside, plus + 2 * LANES) - load(inside, minus + 2 * LANES)
                d = d + load(inside, plus + 3 * LANES) - load(inside, minus + 3 * LANES)
                if times < 0 and tuples[step] <= _SMALL_TUPLES and all_true((a | b | c | d) < _SMALL_COUNT):
                    times = np.float32(tuples[step])
                if HAS_PERMUTE and times >= 0:
                    coarse_a = multiply_add(permute(coarse_low, coarse_high, a), times, coarse_a)
                    coarse_b = multiply_add(permute(coarse_low, coarse_high, b), times, coarse_b)
                    coarse_c = multiply_add(permute(coarse_low, coarse_high, c), times, coarse_c)
                    coarse_d = multiply_add(permute(coarse_low, coarse_high, d), times, coarse_d)
                    fine_a = multiply_add(permute(fine_low, fine_high, a), times, fine_a)
                    fine_b = multiply_add(permute(fine_low, fine_high, b), times, fine_b)
                    fine_c = multiply_add(permute(fine_low, fine_high, c), times, fine_c)
                    fine_d = multiply_add(permute(fine_low, fine_high, d), times, fine_d)
                elif times != 0:
                    sum_a = multiply_add(gather(c_log_c, a), tuples[step], sum_a)
                    sum_b = multiply_add(gather(c_log_c, b), tuples[step], sum_b)
                    sum_c = multiply_add(gather(c_log_c, c), tuples[step], sum_c)
                    sum_d = multiply_add(gather(c_log_c, d), tuples[step], sum_d)
            sum_a, sum_b = sum_a + _widened(coarse_a, fine_a), sum_b + _widened(coarse_b, fine_b)
            sum_c, sum_d = sum_c + _widened(coarse_c, fine_c), sum_d + _widened(coarse_d, fine_d)
        for slot, of_window in enumerate((sum_a, sum_b, sum_c, sum_d)):
            total = multiply_add(of_window, load(windows.repeats, (window + slot) * width + lane), total)
    store(sums, lane, total)
