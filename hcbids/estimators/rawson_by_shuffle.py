"""Replays the steps of Algorithm 1 with the byte shuffles of AVX2, which also beat the look-ups of AVX-512.

The lanes are the windows of all regions end to end, so none runs empty, and those in a region's tails, whose counts
stay low, lie together. Counts are bytes. Each byte of c log c, in fixed point, is found by a shuffle, for two steps at
once, in a pass for every range of 16 counts that a batch of steps reaches.
"""

from typing import Any, NamedTuple

import numpy as np

from hcbids.estimators.rawson_tables import BYTE_COUNT, ROW, Steps, Tables, Windows
from hcbids.runtime.jit import helper, kernel
from hcbids.runtime.simd import (
    HAS_SHUFFLE,
    LANES,
    aligned_bytes,
    aligned_zeros,
    convert,
    interleaved,
    lanes_of,
    largest,
    load,
    load_over,
    maximum,
    multiply_add,
    shuffle,
    splat,
    splat_over,
    store,
    weigh_pairs,
)

# So that bytes times tuples fit 15 bits for a pair of steps, and 16 for a batch.
_STEP_TUPLES, _BATCH_TUPLES = 64, 256
_LARGEST_TILES_BYTES = 100e6
_BYTES = lanes_of(32)


class Tiles(NamedTuple):
    """Hold which volumes lie in each of the regions' distinct windows, a byte for each."""

    inside: np.ndarray  # tiles x volumes (and nobody) x windows: 1 where the window holds the volume
    repeats: np.ndarray
    first: np.ndarray  # each region's first window, and the end of the last


class Schedule(NamedTuple):
    offsets: np.ndarray  # for each step: the added and the removed volume in a tile, and its counts in the batch
    tuples: np.ndarray  # of the steps that have any, two to an element
    bounds: np.ndarray  # where each batch starts in `offsets` and in `tuples`


def tiles_of(tables: Tables, windows: Windows, order: int) -> Tiles:
    """Make the tiles, or none where the look-up kernel is the better one or they would take too much memory."""
    regions, volumes = tables.ascending.shape
    is_used = HAS_SHUFFLE and order > 2 and regions * volumes**2 <= _LARGEST_TILES_BYTES
    distinct = windows.distinct[:regions] * is_used
    region, window = np.nonzero(np.arange(volumes) < distinct[:, None])
    inside = aligned_zeros((-(-region.size // ROW), volumes + 1, ROW), np.int8)
    for tile, start in zip(inside, range(0, region.size, ROW), strict=True):
        places = window[start : start + ROW], region[start : start + ROW]
        ranks = tables.rank[:, places[1]]
        tile[:volumes, : ranks.shape[1]] = (windows.start[places] <= ranks) & (ranks < windows.stop[places])
    # `interleaved` takes eight bytes from each half of a vector, so the windows are stored the other way round.
    eights = inside.reshape(-1, 2, 2, 8)
    eights[:] = eights.swapaxes(1, 2)
    return Tiles(inside, windows.repeats[window, region], np.r_[0, np.cumsum(distinct)])


@helper
def can_replay(tables: Tables, steps: Steps, used: int) -> bool:
    """Say whether the shuffle kernel can be used.

    The counts must fit bytes, and splitting steps with many tuples may at most double them.
    """
    nobody, size, most, tuples = tables.rank.shape[0], 0, 0, 0.0
    for step in range(used):
        size += int(steps.added[step] != nobody) - int(steps.removed[step] != nobody)
        most, tuples = max(most, size), tuples + steps.tuples[step]
    return most < BYTE_COUNT and tuples <= _STEP_TUPLES * used


@kernel
def _schedule(steps: Steps, used: int) -> Schedule:
    """Lay out the steps that are to be replayed.

    A step without tuples is overwritten by the next, and so never looked up. One with too many is split.
    """
    offsets, tuples = np.empty((2 * used, 3), np.int64), np.zeros(4 * used + 2, np.int8)
    bounds = np.zeros((2 * used + 2, 2), np.int64)
    batches = held = kept = step = 0
    for given in range(used):
        plus, minus, left = steps.added[given] * ROW, steps.removed[given] * ROW, int(steps.tuples[given])
        for _ in range(max(1, -(-left // _STEP_TUPLES))):
            times = min(left, _STEP_TUPLES)
            if held + times > _BATCH_TUPLES:
                batches, held, kept = batches + 1, 0, kept + kept % 2
                bounds[batches, 0], bounds[batches, 1] = step, kept // 2
            offsets[step, 0], offsets[step, 1], offsets[step, 2] = plus, minus, (kept - 2 * bounds[batches, 1]) * ROW
            tuples[kept] = times
            step, held, kept, left = step + 1, held + times, kept + (times > 0), left - times
            plus = minus = 0
    bounds[batches + 1, 0], bounds[batches + 1, 1] = step, (kept + 1) // 2
    return Schedule(offsets, tuples.view(np.int16), bounds[: batches + 2])


@helper
def _total(table: np.ndarray, counts: np.ndarray, lane: int, half: int, tuples: np.ndarray, most: int) -> Any:
    """Sum c log c over a batch, in units, for half of the 32 windows from `lane` on."""
    a = b = c = d = splat(np.int16(0))
    for low in range(0, most + 1, 16):
        for pair in range(np.uint64(tuples.size)):
            place, times = 2 * ROW * np.int64(pair) + lane, splat(tuples[pair])
            both = interleaved(load_over(counts, place, _BYTES), load_over(counts, place + ROW, _BYTES))[half]
            if most >= 16:
                both = (both ^ low) + 0x70  # counts outside the range reach 128
            a = a + weigh_pairs(shuffle(table, low, both), times)
            b = b + weigh_pairs(shuffle(table, BYTE_COUNT + low, both), times)
            c = c + weigh_pairs(shuffle(table, 2 * BYTE_COUNT + low, both), times)
            d = d + weigh_pairs(shuffle(table, 3 * BYTE_COUNT + low, both), times)
    lower = convert(a, np.int32) + (convert(b, np.int32) << 8)
    upper = convert(c, np.int32) + (convert(d, np.int32) << 8)
    return multiply_add(convert(upper, np.float64), 65536.0, convert(lower, np.float64))


@helper
def _replay_tile(
    table: np.ndarray, inside: np.ndarray, schedule: Schedule, counts: np.ndarray, totals: np.ndarray
) -> None:
    offsets, tuples, bounds = schedule
    a = b = none = splat_over(np.int8(0), _BYTES)
    for batch in range(len(bounds) - 1):
        most_a = most_b = none
        for step in range(np.uint64(bounds[batch, 0]), np.uint64(bounds[batch + 1, 0])):
            plus, minus, place = offsets[step, 0], offsets[step, 1], offsets[step, 2]
            a = a + (load_over(inside, plus, _BYTES) - load_over(inside, minus, _BYTES))
            b = b + (load_over(inside, plus + 32, _BYTES) - load_over(inside, minus + 32, _BYTES))
            store(counts, place, a)
            store(counts, place + 32, b)
            most_a, most_b = maximum(most_a, a), maximum(most_b, b)
        times = tuples[bounds[batch, 1] : bounds[batch + 1, 1]]
        for lane, most in ((0, largest(most_a)), (32, largest(most_b))):
            store(totals, lane, load(totals, lane) + _total(table, counts, lane, 0, times, most))
            store(totals, lane + LANES, load(totals, lane + LANES) + _total(table, counts, lane, 1, times, most))


@kernel
def replay(tables: Tables, tiles: Tiles, start: int, stop: int, steps: Steps, used: int, sums: np.ndarray) -> None:
    """Add sum c log c over the steps and over the windows of the regions from `start` up to `stop`."""
    schedule, totals = _schedule(steps, used), np.zeros(tiles.first[stop] + ROW)
    counts = aligned_bytes((_BATCH_TUPLES + 1) * ROW).view(np.int8)
    for tile in range(tiles.first[start] // ROW, -(-tiles.first[stop] // ROW)):
        _replay_tile(tables.c_log_c_bytes, tiles.inside[tile], schedule, counts, totals[tile * ROW :])
    for region in range(start, stop):
        total = 0.0
        for window in range(np.uint64(tiles.first[region]), np.uint64(tiles.first[region + 1])):
            total += totals[window] * tiles.repeats[window]
        sums[region] += total * tables.unit
