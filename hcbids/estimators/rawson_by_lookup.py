"""Replays the steps of Algorithm 1 on any processor. AVX-512 looks small counts up in registers."""

from typing import Any

import numpy as np

from hcbids.estimators.rawson_tables import ROW, SMALL_COUNT, WINDOWS_AT_ONCE, Steps, Tables, Windows
from hcbids.runtime.jit import helper, kernel
from hcbids.runtime.simd import (
    HAS_PERMUTE,
    LANES,
    all_true,
    convert,
    gather,
    load,
    multiply_add,
    permute,
    splat,
    store,
    where,
)

# The coarse parts of c log c add up without rounding while a batch has few tuples: 8192 * (31 log 31) < 2**20.
_EXACT_TUPLES, _EXACT_STEPS = 8192, 64

Four = tuple[Any, Any, Any, Any]


@helper
def _stepped(counts: Four, inside: np.ndarray, steps: Steps, step: int) -> Four:
    plus, minus = steps.added[step] * ROW, steps.removed[step] * ROW
    return (
        counts[0] + load(inside, plus) - load(inside, minus),
        counts[1] + load(inside, plus + LANES) - load(inside, minus + LANES),
        counts[2] + load(inside, plus + 2 * LANES) - load(inside, minus + 2 * LANES),
        counts[3] + load(inside, plus + 3 * LANES) - load(inside, minus + 3 * LANES),
    )


@helper
def _add_from_registers(sums: Four, low: Any, high: Any, counts: Four, times: float) -> Four:
    return (
        multiply_add(permute(low, high, counts[0]), times, sums[0]),
        multiply_add(permute(low, high, counts[1]), times, sums[1]),
        multiply_add(permute(low, high, counts[2]), times, sums[2]),
        multiply_add(permute(low, high, counts[3]), times, sums[3]),
    )


@helper
def _add_from_memory(sums: Four, table: np.ndarray, counts: Four, times: float) -> Four:
    return (
        multiply_add(gather(table, counts[0]), times, sums[0]),
        multiply_add(gather(table, counts[1]), times, sums[1]),
        multiply_add(gather(table, counts[2]), times, sums[2]),
        multiply_add(gather(table, counts[3]), times, sums[3]),
    )


@helper
def _most_windows(windows: Windows, lane: int) -> int:
    most = 0
    for region in range(lane, lane + LANES):
        most = max(most, windows.distinct[region])
    return most


@helper
def _mark_inside(rank: np.ndarray, windows: Windows, window: int, lane: int, inside: np.ndarray) -> None:
    """Mark which volumes each window of each region holds."""
    volumes, width = rank.shape
    one = splat(np.int32(1))
    for slot in range(WINDOWS_AT_ONCE):
        low = load(windows.start, (window + slot) * width + lane)
        high = load(windows.stop, (window + slot) * width + lane)
        for volume in range(volumes):
            ranks = load(rank, volume * width + lane)
            store(inside, volume * ROW + slot * LANES, where((ranks >= low) & (ranks < high), one, 0))
        store(inside, volumes * ROW + slot * LANES, one & 0)


@kernel
def replay(
    tables: Tables, windows: Windows, lane: int, steps: Steps, used: int, inside: np.ndarray, sums: np.ndarray
) -> None:
    """Add sum c log c over the steps and over the windows of the 16 regions from `lane` on."""
    parts, width = tables.c_log_c_parts, tables.rank.shape[1]
    coarse_low, coarse_high = load(parts, 0), load(parts, LANES)
    fine_low, fine_high = load(parts, 2 * LANES), load(parts, 3 * LANES)
    none, zero, wide_zero = splat(np.int32(0)), splat(np.float32(0)), splat(0.0)
    for window in range(0, _most_windows(windows, lane), WINDOWS_AT_ONCE):
        _mark_inside(tables.rank, windows, window, lane, inside)
        counts, seen = (none, none, none, none), none
        for first in range(0, used, _EXACT_STEPS):
            batch = range(np.uint64(first), np.uint64(min(used, first + _EXACT_STEPS)))
            found, before = (wide_zero, wide_zero, wide_zero, wide_zero), counts
            # Bet that counts are small if the last batch's were; `seen` gathers their bits.
            is_small = HAS_PERMUTE and all_true(seen < SMALL_COUNT)
            if is_small:
                coarse = fine = (zero, zero, zero, zero)
                seen, tuples = none, 0.0
                for step in batch:
                    counts, times = _stepped(counts, inside, steps, step), steps.tuples[step]
                    seen, tuples = seen | counts[0] | counts[1] | counts[2] | counts[3], tuples + times
                    coarse = _add_from_registers(coarse, coarse_low, coarse_high, counts, times)
                    fine = _add_from_registers(fine, fine_low, fine_high, counts, times)
                is_small = all_true(seen < SMALL_COUNT) and tuples <= _EXACT_TUPLES
                found = _widened(coarse, fine)
            if not is_small:
                found, counts, seen = (wide_zero, wide_zero, wide_zero, wide_zero), before, none
                for step in batch:
                    counts = _stepped(counts, inside, steps, step)
                    seen = seen | counts[0] | counts[1] | counts[2] | counts[3]
                    if steps.tuples[step]:
                        found = _add_from_memory(found, tables.c_log_c, counts, steps.tuples[step])
            total, place = load(sums, lane), window * width + lane
            total = multiply_add(found[0], load(windows.repeats, place), total)
            total = multiply_add(found[1], load(windows.repeats, place + width), total)
            total = multiply_add(found[2], load(windows.repeats, place + 2 * width), total)
            store(sums, lane, multiply_add(found[3], load(windows.repeats, place + 3 * width), total))


@helper
def _widened(coarse: Four, fine: Four) -> Four:
    return (
        convert(coarse[0], np.float64) + convert(fine[0], np.float64),
        convert(coarse[1], np.float64) + convert(fine[1], np.float64),
        convert(coarse[2], np.float64) + convert(fine[2], np.float64),
        convert(coarse[3], np.float64) + convert(fine[3], np.float64),
    )
