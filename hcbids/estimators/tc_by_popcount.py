"""Joint counts from neighbourhoods held as bit sets: the kernel of `tc` where a vector's bits are counted at once.

A vector's lanes are 16 choices of an edge's last region. Four prefixes share each load, and
32 each stretch of bit sets while it is in the cache.
"""

import math

import numpy as np

from hcbids.connectome.edge_scans import take_run
from hcbids.estimators.blocks import Fill
from hcbids.estimators.long_products import log_product, put_aside, safe_factors
from hcbids.estimators.neighbourhoods import Neighbourhoods
from hcbids.runtime.jit import helper, kernel
from hcbids.runtime.machine import require_memory
from hcbids.runtime.simd import LANES, aligned_zeros, convert, load, padded, popcount, splat, store_lanes

_PREFIXES = 32


def filler(near: Neighbourhoods, marginals: np.ndarray) -> Fill:
    """Pack the neighbourhoods into bit sets, and return the function that writes `tc` from them."""
    regions, volumes = near.rank.shape
    words, tiles = -(-volumes // 32), -(-regions // LANES)
    require_memory(8 * tiles * LANES * volumes * words, f"tc on {volumes:,} volumes", "Use fewer volumes.")
    by_region = np.zeros((tiles * LANES, volumes * words), np.int32)
    _set_bits(near.ascending, near.start, near.stop, by_region)
    by_tile = aligned_zeros((tiles, volumes, words, LANES), np.int32)
    by_tile[:] = by_region.reshape(tiles, LANES, volumes, words).transpose(0, 2, 3, 1)
    marginals = padded(marginals)
    return lambda edge, out: _fill(by_region, by_tile, marginals, regions, edge, out)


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
def _multiply_counts(
    by_tile: np.ndarray,
    tile: int,
    volumes: range,
    prefixes: np.ndarray,
    slot: int,
    mantissas: np.ndarray,
    exponents: np.ndarray,
) -> None:
    """Multiply the joint counts of these volumes into the products of four prefixes from `slot` on."""
    words = by_tile.shape[2]
    a, b = load(mantissas, slot * LANES), load(mantissas, (slot + 1) * LANES)
    c, d = load(mantissas, (slot + 2) * LANES), load(mantissas, (slot + 3) * LANES)
    offset = (tile * by_tile.shape[1] + volumes.start) * words * LANES
    place, row, one = np.uint64(volumes.start * words), np.uint64(slot), np.uint64(1)
    for _ in volumes:
        count_a = count_b = count_c = count_d = splat(np.int32(0))
        for _ in range(words):
            near = load(by_tile, offset)
            count_a = count_a + popcount(near & prefixes[row, place])
            count_b = count_b + popcount(near & prefixes[row + one, place])
            count_c = count_c + popcount(near & prefixes[row + np.uint64(2), place])
            count_d = count_d + popcount(near & prefixes[row + np.uint64(3), place])
            offset += LANES
            place += one
        a, b = a * convert(count_a, np.float32), b * convert(count_b, np.float32)
        c, d = c * convert(count_c, np.float32), d * convert(count_d, np.float32)
    put_aside(a, slot * LANES, mantissas, exponents)
    put_aside(b, (slot + 1) * LANES, mantissas, exponents)
    put_aside(c, (slot + 2) * LANES, mantissas, exponents)
    put_aside(d, (slot + 3) * LANES, mantissas, exponents)


@helper
def _intersect(by_region: np.ndarray, edge: np.ndarray, joint: np.ndarray) -> None:
    """Find the volumes that are near in all regions of the edge but its last."""
    one, other = by_region[edge[0]], by_region[edge[-2]]
    for word in range(joint.size):
        joint[word] = one[word] & other[word]
    for place in range(1, edge.size - 2):
        other = by_region[edge[place]]
        for word in range(joint.size):
            joint[word] &= other[word]


@kernel
def _fill(
    by_region: np.ndarray, by_tile: np.ndarray, marginals: np.ndarray, regions: int, edge: np.ndarray, out: np.ndarray
) -> None:
    volumes = by_tile.shape[1]
    factors = safe_factors(volumes)
    prefixes, constants = np.empty((_PREFIXES, by_region.shape[1]), np.int32), np.zeros(_PREFIXES)
    mantissas, exponents = np.empty(_PREFIXES * LANES, np.float32), np.empty(_PREFIXES * LANES, np.int32)
    starts, stops, origins = np.zeros((3, _PREFIXES), np.int64)
    done = 0
    while done < out.size:
        starts[:], stops[:] = regions, 0
        for slot in range(_PREFIXES):
            if done == out.size:
                break
            _intersect(by_region, edge, prefixes[slot])
            constants[slot] = math.log(volumes)
            for place in range(edge.size - 1):
                constants[slot] += marginals[edge[place]]
            starts[slot], stops[slot], origins[slot] = take_run(edge, regions, done, out.size)
            done += stops[slot] - starts[slot]
        for lane in range(starts.min() // LANES * LANES, stops.max(), LANES):
            mantissas[:], exponents[:] = 1, 0
            for first in range(0, volumes, factors):
                some = range(first, min(volumes, first + factors))
                for slot in range(0, _PREFIXES, 4):
                    if min(starts[slot], starts[slot + 1], starts[slot + 2], starts[slot + 3]) < lane + LANES:
                        _multiply_counts(by_tile, lane // LANES, some, prefixes, slot, mantissas, exponents)
            for slot in range(_PREFIXES):
                if starts[slot] < lane + LANES:
                    logs = log_product(mantissas, exponents, slot * LANES)
                    weights = convert(logs / volumes - load(marginals, lane) - constants[slot], np.float32)
                    store_lanes(out, origins[slot] + lane, weights, starts[slot] - lane, stops[slot] - lane)
