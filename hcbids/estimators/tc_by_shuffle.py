"""Joint counts from byte shuffles: the kernel of `tc` for AVX2, which cannot count a vector's bits.

Edges that share a stem, all regions but the last two, are taken together. Only the volumes that are near in the
stem matter. For each other region, four of those make the four bits of a byte. The bits of two last but one regions
choose one of 256 tables, and one shuffle of it gives their counts with 32 last regions, in half a byte each.
"""

import math
from typing import NamedTuple

import numpy as np

from hcbids.connectome.edge_scans import next_prefix
from hcbids.estimators.blocks import Fill
from hcbids.estimators.long_products import log_product, put_aside, safe_factors
from hcbids.estimators.neighbourhoods import Neighbourhoods
from hcbids.runtime.jit import helper, kernel
from hcbids.runtime.simd import (
    HAS_POPCOUNT,
    HAS_SHUFFLE,
    LANES,
    aligned_bytes,
    convert,
    lanes_of,
    load,
    load_over,
    shuffle,
    splat,
    splat_over,
    store,
    store_lanes,
    weigh_pairs,
    where,
)

_TILE, _SHARING, _ROWS = 32, 8, 256
_BYTES = lanes_of(_TILE)
# The counts of three groups of four members fit half a byte.
_ROUND, _GROUPS_IN_A_BYTE = 12, 63
_FEWEST_EDGES_OF_A_STEM = 200
_COMMON_BITS = np.array([[(a & b).bit_count() for a in range(16)] for b in range(16)], np.uint8)
_PAIRED_BITS = (16 * _COMMON_BITS[:, None] + _COMMON_BITS).ravel()


class _Tables(NamedTuple):
    """The look-up tables of the kernel.

    Every run of edges ends with the last region, so the padding of a row of regions goes in front.
    """

    near: Neighbourhoods
    rank: np.ndarray  # this and the next two: volumes x regions; a further volume is near none
    start: np.ndarray
    sizes: np.ndarray
    marginals: np.ndarray
    common_bits: np.ndarray


class _Scratch(NamedTuple):
    members: np.ndarray
    bits: np.ndarray  # tiles x groups of four members x 32 regions
    choices: np.ndarray  # the same, as the offset of the table of each two regions
    counts: np.ndarray  # rows x tiles x 32 regions, for each volume of a batch
    mantissas: np.ndarray
    exponents: np.ndarray


def is_faster(volumes: int, regions: int, order: int) -> bool:
    """Say whether this kernel can run here, and would beat the one that counts bits."""
    edges_of_a_stem = math.comb(regions, 2) / math.comb(order, 2)
    return HAS_SHUFFLE and not HAS_POPCOUNT and volumes < 2**16 and edges_of_a_stem >= _FEWEST_EDGES_OF_A_STEM


def filler(near: Neighbourhoods, marginals: np.ndarray) -> Fill:
    """Lay the neighbourhoods out as small integers, and return the function that writes `tc` from them."""
    regions, volumes = near.rank.shape
    front, kind = -regions % _TILE, np.int8 if volumes < 256 else np.int16
    # AVX2 compares only signed numbers. Shifted so, a rank below the start wraps around to more than any size.
    shift = np.iinfo(kind).min
    rank, start, sizes = (
        np.pad(field.T, ((0, 1), (front, 0)), constant_values=volumes).astype(kind, order="C")
        for field in (near.rank, near.start + shift, near.sizes + shift)
    )
    tables = _Tables(near, rank, start, sizes, np.pad(marginals, (front, 0)), _PAIRED_BITS)
    return lambda edge, out: _fill(tables, edge, out)


@helper
def _batch(volumes: int) -> int:
    """Choose how many volumes to take at a time, so that their bits stay in the cache."""
    return min(safe_factors(volumes), 1 + 2400 // volumes)


@helper
def _find_members(near: Neighbourhoods, edge: np.ndarray, volume: int, width: int, members: np.ndarray) -> int:
    """List the offsets of the volumes that are near `volume` in the stem, and return the number of their groups."""
    volumes = near.rank.shape[1]
    low, high = (near.start[edge[0], volume], near.stop[edge[0], volume]) if edge.size > 2 else (0, volumes)
    size = high - low
    for place in range(np.uint64(size)):
        members[place] = near.ascending[edge[0], np.uint64(low) + place]
    for level in range(1, edge.size - 2):
        region, kept = edge[level], np.uint64(0)
        first, span = near.start[region, volume], near.stop[region, volume] - near.start[region, volume]
        for place in range(np.uint64(size)):
            members[kept] = member = members[place]
            kept += np.uint64(np.uint32(near.rank[region, member] - first) < span)
        size = np.int64(kept)
    filled = -(-size // _ROUND) * _ROUND
    for place in range(np.uint64(size), np.uint64(size + _ROUND)):
        members[place] = volumes
    for place in range(np.uint64(filled)):
        members[place] *= width
    return filled // 4


@helper
def _set_bits(tables: _Tables, volume: int, groups: int, first_tile: int, base: int, scratch: _Scratch) -> None:
    width = tables.rank.shape[1]
    for tile in range(first_tile, width // _TILE):
        start = load_over(tables.start, volume * width + tile * _TILE, _BYTES)
        size = load_over(tables.sizes, volume * width + tile * _TILE, _BYTES)
        place, none = (tile * scratch.bits.shape[1] + base) * _TILE, size & 0
        for group in range(np.uint64(groups)):
            bits = none
            for bit in range(4):
                member = scratch.members[np.uint64(4) * group + np.uint64(bit)]
                rank = load_over(tables.rank, np.int64(member) + tile * _TILE, _BYTES)
                bits = bits | where(rank - start < size, none + (1 << bit), 0)
            narrow = convert(bits, np.uint8)
            store(scratch.bits, place, narrow)
            store(scratch.choices, place // 2, weigh_pairs(narrow, splat(np.uint16(0x1001))) << 4)
            place += _TILE


@helper
def _added(sums: tuple, table: np.ndarray, choices: np.ndarray, place: int, bits: tuple) -> tuple:
    """Add up the counts that wrapped sums hold.

    `sums` are of whole bytes, which wrap around, and of their upper halves.
    """
    both = shuffle(table, np.int64(choices[np.uint64(place)]), bits[0])
    both = both + shuffle(table, np.int64(choices[np.uint64(place + LANES)]), bits[1])
    both = both + shuffle(table, np.int64(choices[np.uint64(place + 2 * LANES)]), bits[2])
    return sums[0] + both, sums[1] + (both >> 4)


@helper
def _keep(counts: np.ndarray, place: int, sums: tuple, adds: bool) -> None:
    first, second = convert(sums[0] - (sums[1] << 4), np.uint16), convert(sums[1], np.uint16)
    store(counts, place, first + load_over(counts, place, _BYTES) if adds else first)
    store(counts, place + _TILE, second + load_over(counts, place + _TILE, _BYTES) if adds else second)


@helper
def _count(table: np.ndarray, scratch: _Scratch, rows: int, columns: int, groups: int, to: int, adds: bool) -> None:
    """Count the common neighbours of eight last but one regions with a tile of last ones.

    `rows` and `columns` are offsets of their bits.
    """
    none, place = splat_over(np.uint8(0), _BYTES), rows // 2
    a = b = c = d = (none, none)
    for group_start in range(columns, columns + groups * _TILE, 3 * _TILE):
        bits = (
            load_over(scratch.bits, group_start, _BYTES),
            load_over(scratch.bits, group_start + _TILE, _BYTES),
            load_over(scratch.bits, group_start + 2 * _TILE, _BYTES),
        )
        a, b = _added(a, table, scratch.choices, place, bits), _added(b, table, scratch.choices, place + 1, bits)
        c, d = _added(c, table, scratch.choices, place + 2, bits), _added(d, table, scratch.choices, place + 3, bits)
        place += 3 * LANES
    _keep(scratch.counts, to, a, adds)
    _keep(scratch.counts, to + 2 * _TILE, b, adds)
    _keep(scratch.counts, to + 4 * _TILE, c, adds)
    _keep(scratch.counts, to + 6 * _TILE, d, adds)


@helper
def _multiply(scratch: _Scratch, volumes: int, place: int, width: int) -> None:
    for row in range(_SHARING):
        at_row = place + row * width
        left, right = load(scratch.mantissas, at_row), load(scratch.mantissas, at_row + LANES)
        for volume in range(volumes):
            counts = (volume * _SHARING + row) * _TILE
            left = left * convert(convert(load(scratch.counts, counts), np.int32), np.float32)
            right = right * convert(convert(load(scratch.counts, counts + LANES), np.int32), np.float32)
        put_aside(left, at_row, scratch.mantissas, scratch.exponents)
        put_aside(right, at_row + LANES, scratch.mantissas, scratch.exponents)


@kernel
def _multiply_counts(tables: _Tables, edge: np.ndarray, top: int, bottom: int, scratch: _Scratch) -> None:
    """Multiply up the counts of the edges that share the stem of `edge`.

    Their last but one regions run from `top` up to `bottom`, and their last ones are all that follow.
    """
    volumes, width = tables.rank.shape[0] - 1, tables.rank.shape[1]
    batch, stride = _batch(volumes), scratch.bits.shape[1]
    bases = np.zeros(batch + 1, np.int64)
    scratch.mantissas[: (bottom - top + _SHARING) * width] = 1
    scratch.exponents[: (bottom - top + _SHARING) * width] = 0
    for first in range(0, volumes, batch):
        count = min(batch, volumes - first)
        for slot in range(count):
            groups = _find_members(tables.near, edge, first + slot, width, scratch.members)
            _set_bits(tables, first + slot, groups, top // _TILE, bases[slot], scratch)
            bases[slot + 1] = bases[slot] + groups
        for tile in range(top // _TILE, width // _TILE):
            for row in range(top, min(bottom, (tile + 1) * _TILE), _SHARING):
                for slot in range(count):
                    for base in range(bases[slot], bases[slot + 1], _GROUPS_IN_A_BYTE):
                        rows, columns = (
                            (row // _TILE * stride + base) * _TILE + row % _TILE,
                            (tile * stride + base) * _TILE,
                        )
                        groups, to = min(_GROUPS_IN_A_BYTE, bases[slot + 1] - base), slot * _SHARING * _TILE
                        _count(tables.common_bits, scratch, rows, columns, groups, to, base > bases[slot])
                _multiply(scratch, count, (row - top) * width + tile * _TILE, width)


@kernel
def _fill(tables: _Tables, edge: np.ndarray, out: np.ndarray) -> None:
    (regions, volumes), width = tables.near.rank.shape, tables.rank.shape[1]
    front, batch, marginals = width - regions, _batch(volumes), tables.marginals
    shape = (width // _TILE, batch * (volumes + _ROUND) // 4, _TILE)
    scratch = _Scratch(
        np.empty(volumes + _ROUND, np.uint32),
        aligned_bytes(shape[0] * shape[1] * _TILE).reshape(shape),
        aligned_bytes(shape[0] * shape[1] * _TILE).view(np.uint16),
        aligned_bytes(2 * batch * _SHARING * _TILE).view(np.uint16),
        aligned_bytes(4 * (_ROWS + _SHARING) * width).view(np.float32),
        aligned_bytes(4 * (_ROWS + _SHARING) * width).view(np.int32),
    )
    done = 0
    while done < out.size:
        row, top = front + edge[-2], (front + edge[-2]) // _SHARING * _SHARING
        bottom, reached = row + 1, done + regions - edge[-1]
        while reached < out.size and bottom < min(width - 1, top + _ROWS):
            bottom, reached = bottom + 1, reached + width - bottom - 1
        _multiply_counts(tables, edge, top, bottom, scratch)
        constant = math.log(volumes)
        for place in range(edge.size - 2):
            constant += marginals[front + edge[place]]
        for inner_row in range(row, bottom):
            start = front + edge[-1]
            stop = min(width, start + out.size - done)
            for lane in range(start // LANES * LANES, stop, LANES):
                logs = log_product(scratch.mantissas, scratch.exponents, (inner_row - top) * width + lane)
                weights = convert(
                    logs / volumes - load(marginals, lane) - (constant + marginals[inner_row]), np.float32
                )
                store_lanes(out, done - start + lane, weights, start - lane, stop - lane)
            done += stop - start
            next_prefix(edge, regions, 1)
