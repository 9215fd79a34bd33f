"""Compiled walks over edges in edge order."""

import numpy as np

from hcbids.runtime.jit import helper, kernel


@helper
def next_prefix(edge: np.ndarray, regions: int, gap: int) -> int:
    """Move to the first edge whose leading regions differ, and return the first place that changed."""
    order = edge.size
    place = order - 2
    while place > 0 and edge[place] >= regions - 1 - gap * (order - 1 - place):
        place -= 1
    edge[place] += 1
    for later in range(place + 1, order):
        edge[later] = edge[later - 1] + gap
    return place


@helper
def take_run(edge: np.ndarray, regions: int, done: int, size: int) -> tuple[int, int, int]:
    """Return the range of last regions from `edge` on that fits `size` weights, and where region 0 would be written.

    `edge` moves to the next run.
    """
    start = edge[-1]
    next_prefix(edge, regions, 1)
    return start, min(regions, start + size - done), done - start


@kernel
def mark_within(edge: np.ndarray, gap: int, kept: np.ndarray, marks: np.ndarray) -> None:
    """Mark, from `edge` on, the edges whose regions are all kept."""
    done = 0
    while done < marks.size:
        prefix_kept = True
        for place in range(edge.size - 1):
            prefix_kept &= kept[edge[place]]
        first = edge[-1]
        length = min(kept.size - first, marks.size - done)
        for step in range(length):
            marks[done + step] = prefix_kept & kept[first + step]
        done += length
        next_prefix(edge, kept.size, gap)


@helper
def _add(pairs: np.ndarray, row: int, column: int, weight: float) -> None:
    pairs[row, column] = weight if np.isnan(pairs[row, column]) else pairs[row, column] + weight


@kernel
def add_to_sums(edge: np.ndarray, gap: int, weights: np.ndarray, pairs: np.ndarray, sums: np.ndarray) -> None:
    """Add each weight once to every pair and region of its edge, even where the edge repeats a region."""
    for weight in weights:
        if np.isfinite(weight):
            for low in range(edge.size):
                if low > 0 and edge[low] == edge[low - 1]:
                    continue
                sums[edge[low]] += weight
                for high in range(low + 1, edge.size):
                    if high == low + 1 or edge[high] != edge[high - 1]:
                        _add(pairs, edge[low], edge[high], weight)
        edge[-1] += 1
        if edge[-1] == sums.size:
            next_prefix(edge, sums.size, gap)
