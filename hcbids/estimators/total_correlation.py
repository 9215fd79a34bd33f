"""Total correlation from eps-neighbourhoods held as bit sets.

A vector's lanes are 16 choices of an edge's last region. Four prefixes share each load. Joint counts are
multiplied, with the exponent moved aside before it overflows, so an edge takes a single logarithm.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hcbids.edge_scans import next_prefix
from hcbids.edges import Edges
from hcbids.estimators import costs
from hcbids.estimators.blocks import in_blocks
from hcbids.estimators.neighbourhoods import find_neighbourhoods
from hcbids.estimators.simd import (
    LANES,
    aligned_zeros,
    convert,
    load,
    log,
    padded,
    popcount,
    reinterpret,
    splat,
    store_lanes,
)
from hcbids.jit import helper, kernel
from hcbids.memory import require_memory

_PREFIXES = 4
_LOG_2 = math.log(2)


def total_correlation(series: np.ndarray, order: int, eps: float, scale: str) -> Iterator[np.ndarray]:
    volumes, regions = series.shape
    words, tiles = -(-volumes // 32), -(-regions // LANES)
    require_memory(8 * tiles * LANES * volumes * words, f"tc on {volumes:,} volumes", "Use fewer volumes.")
    near = find_neighbourhoods(series, eps, scale)
    by_region = np.zeros((tiles * LANES, volumes * words), np.int32)
    _set_bits(near.ascending, near.start, near.stop, by_region)
    by_tile = aligned_zeros((tiles, volumes, words, LANES), np.int32)
    by_tile[:] = by_region.reshape(tiles, LANES, volumes, words).transpose(0, 2, 3, 1)
    marginals = padded(np.log(near.sizes / volumes).mean(axis=1))
    yield from in_blocks(
        lambda edge, out: _fill(by_region, by_tile, marginals, regions, edge, out),
        Edges(regions, order),
        costs.total_correlation(volumes, order),
    )


@kernel
def _set_bits(ascending: np.ndarray, start: np.ndarray, stop: np.ndarray, bits: np.ndarray) -> None:
    regions, volumes = ascending.shape
    words = bits.shape[1] // volumes
    lowest = np.zeros((volumes + 1, words), np.int32)
    for region in range(regions):
        for place in range(volumes):
            volume = ascending[region, place]
            for word in range(words):
                lowest[place + 1, word] = lowest[place, word]
            lowest[place + 1, volume // 32] |= 1 << (volume % 32)
        for volume in range(volumes):
            low, high = start[region, volume], stop[region, volume]
            for word in range(words):
                bits[region, volume * words + word] = lowest[high, word] ^ lowest[low, word]


@helper
def _rescaled(product: Any, exponent: Any) -> tuple[Any, Any]:
    bits = reinterpret(product, np.int32)
    return reinterpret((bits & 0x007FFFFF) | 0x3F800000, np.float32), exponent + ((bits >> 23) - 127)


@helper
def _log_product(mantissa: Any, exponent: Any) -> Any:
    return convert(exponent, np.float64) * _LOG_2 + convert(log(convert(mantissa, np.float64)), np.float64)


@helper
def _sum_log_counts(by_tile: np.ndarray, tile: int, prefixes: np.ndarray) -> tuple[Any, Any, Any, Any]:
    _, volumes, words, _ = by_tile.shape
    safe_factors = int(126 / math.log2(volumes + 1))
    zero = splat(np.int32(0))
    product_a = product_b = product_c = product_d = splat(np.float32(1))
    exponent_a = exponent_b = exponent_c = exponent_d = zero
    offset, place = tile * volumes * words * LANES, np.uint64(0)
    for first in range(0, volumes, safe_factors):
        for _ in range(min(safe_factors, volumes - first)):
            count_a = count_b = count_c = count_d = zero
            for _ in range(words):
                near = load(by_tile, offset)
                count_a = count_a + popcount(near & prefixes[0, place])
                count_b = count_b + popcount(near & prefixes[1, place])
                count_c = count_c + popcount(near & prefixes[2, place])
                count_d = count_d + popcount(near & prefixes[3, place])
                offset += LANES
                place += np.uint64(1)
            product_a = product_a * convert(count_a, np.float32)
            product_b = product_b * convert(count_b, np.float32)
            product_c = product_c * convert(count_c, np.float32)
            product_d = product_d * convert(count_d, np.float32)
        product_a, exponent_a = _rescaled(product_a, exponent_a)
        product_b, exponent_b = _rescaled(product_b, exponent_b)
        product_c, exponent_c = _rescaled(product_c, exponent_c)
        product_d, exponent_d = _rescaled(product_d, exponent_d)
    return (
        _log_product(product_a, exponent_a),
        _log_product(product_b, exponent_b),
        _log_product(product_c, exponent_c),
        _log_product(product_d, exponent_d),
    )


@kernel
def _fill(
    by_region: np.ndarray,
    by_tile: np.ndarray,
    marginals: np.ndarray,
    regions: int,
    edge: np.ndarray,
    out: np.ndarray,
) -> None:
    volumes = by_tile.shape[1]
    prefixes = np.zeros((_PREFIXES, by_region.shape[1]), np.int32)
    constants = np.zeros(_PREFIXES)
    starts, stops, origins = np.zeros((3, _PREFIXES), np.int64)
    done = 0
    while done < out.size:
        lowest, highest = regions, 0
        for slot in range(_PREFIXES):
            starts[slot] = stops[slot] = 0
            if done == out.size:
                continue
            joint, one, other = prefixes[slot], by_region[edge[0]], by_region[edge[-2]]
            for word in range(joint.size):
                joint[word] = one[word] & other[word]
            for place in range(1, edge.size - 2):
                other = by_region[edge[place]]
                for word in range(joint.size):
                    joint[word] &= other[word]
            constants[slot] = math.log(volumes)
            for place in range(edge.size - 1):
                constants[slot] += marginals[edge[place]]
            starts[slot], origins[slot] = edge[-1], done - edge[-1]
            stops[slot] = min(regions, edge[-1] + out.size - done)
            lowest, highest = min(lowest, starts[slot]), max(highest, stops[slot])
            done += stops[slot] - starts[slot]
            next_prefix(edge, regions, 1)
        for tile in range(lowest // LANES, -(-highest // LANES)):
            sums = _sum_log_counts(by_tile, tile, prefixes)
            first = tile * LANES
            for slot in range(_PREFIXES):
                weights = convert(sums[slot] / volumes - load(marginals, first) - constants[slot], np.float32)
                store_lanes(out, origins[slot] + first, weights, starts[slot] - first, stops[slot] - first)
