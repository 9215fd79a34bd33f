"""The mean weight of violating triangles (after Santoro et al. 2023).

A vector's lanes are 16 choices of a triple's last region. One sweep over the volumes finds the mean and spread of
the triples' products. A second takes only the volumes where the first two regions share a sign, and works out the
pairs' weights as it goes, so nothing is held for each volume but the series.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hcbids.connectome.edge_scans import take_run
from hcbids.connectome.edges import Edges
from hcbids.connectome.normal_scores import standardised
from hcbids.estimators.blocks import in_blocks, triangles_cost
from hcbids.runtime import cores
from hcbids.runtime.jit import helper, kernel
from hcbids.runtime.simd import LANES, absolute, aligned_zeros, load, multiply_add, root, splat, store_lanes, where

# A product with less variance is constant but for rounding, and has no weight.
_CONSTANT = 1e-5


class _Tables(NamedTuple):
    """The z-scores, with the volumes padded to an even number. A pair's weight is |product * scale + shift|."""

    by_region: np.ndarray
    by_tile: np.ndarray
    scale: np.ndarray
    shift: np.ndarray
    volumes: int


def triangles(series: np.ndarray, order: int) -> Iterator[np.ndarray]:
    """Yield each triple's mean weight as a violating triangle."""
    scores = standardised(series, "sd")
    regions, volumes = scores.shape
    with cores.libraries_limited(1):
        means, squares = scores @ scores.T / volumes, np.square(scores) @ np.square(scores).T / volumes
    variances = squares - np.square(means)
    scale = 1 / np.sqrt(np.where(variances > _CONSTANT, variances, np.inf))
    # Every run of edges ends with the last region, so the padding goes in front.
    padding, even = -regions % LANES, np.pad(scores, ((0, 0), (0, volumes % 2))).astype(np.float32)
    by_tile = aligned_zeros((-(-regions // LANES), even.shape[1], LANES), np.float32)
    by_tile[:] = np.pad(even, ((padding, 0), (0, 0))).reshape(len(by_tile), LANES, -1).swapaxes(1, 2)
    scales, shifts = (np.pad(pairs, ((0, 0), (padding, 0))).astype(np.float32) for pairs in (scale, -means * scale))
    tables = _Tables(even, by_tile, scales, shifts, volumes)
    yield from in_blocks(
        lambda edge, out: _fill(tables, edge, out), Edges(regions, order), triangles_cost(volumes, order)
    )


@kernel
def _fill(tables: _Tables, edge: np.ndarray, out: np.ndarray) -> None:
    regions, volumes = tables.by_region.shape
    padding = len(tables.by_tile) * LANES - regions
    products, agreeing, terms = (
        np.empty(volumes, np.float32),
        np.empty(volumes, np.int64),
        np.empty((volumes, 4), np.float32),
    )
    done = 0
    while done < out.size:
        a, b = edge[0], edge[1]
        start, stop, origin = take_run(edge, regions, done, out.size)
        count = 0
        for volume in range(volumes):
            first, second = tables.by_region[a, volume], tables.by_region[b, volume]
            products[volume] = product = first * second
            weight = abs(product * tables.scale[a, b + padding] + tables.shift[a, b + padding])
            agreeing[count] = volume * LANES
            terms[count, 0], terms[count, 1], terms[count, 2], terms[count, 3] = first, second, product, weight
            count += product > 0
        for tile in range((start + padding) // LANES, (stop + padding - 1) // LANES + 1):
            weights, lane = _violations(tables, a, b, tile, products, agreeing, terms, count), tile * LANES - padding
            store_lanes(out, origin + lane, weights, start - lane, stop - lane)
        done += stop - start


@helper
def _scale_and_shift(tables: _Tables, tile: int, products: np.ndarray) -> tuple[Any, Any]:
    """Return what z-scores the products of one pair with each region of a tile."""
    zero, origin = splat(np.float32(0)), tile * products.size * LANES
    # Two sums of each kind, so that an addition need not wait for the one before.
    even = odd = even_squares = odd_squares = zero
    for volume in range(0, products.size, 2):
        one = load(tables.by_tile, origin + volume * LANES) * products[np.uint64(volume)]
        other = load(tables.by_tile, origin + (volume + 1) * LANES) * products[np.uint64(volume + 1)]
        even, even_squares = even + one, multiply_add(one, one, even_squares)
        odd, odd_squares = odd + other, multiply_add(other, other, odd_squares)
    mean = (even + odd) / tables.volumes
    variance = (even_squares + odd_squares) / tables.volumes - mean * mean
    scale = where(variance > _CONSTANT, (zero + 1) / root(variance), 0)
    return scale, zero - mean * scale


@helper
def _violations(
    tables: _Tables,
    a: int,
    b: int,
    tile: int,
    products: np.ndarray,
    agreeing: np.ndarray,
    terms: np.ndarray,
    count: int,
) -> Any:
    scale, shift = _scale_and_shift(tables, tile, products)
    of_a, of_b = a * tables.scale.shape[1] + tile * LANES, b * tables.scale.shape[1] + tile * LANES
    a_scale, a_shift = load(tables.scale, of_a), load(tables.shift, of_a)
    b_scale, b_shift = load(tables.scale, of_b), load(tables.shift, of_b)
    total, origin = splat(np.float32(0)), tile * products.size * LANES
    for place in range(np.uint64(count)):
        last = load(tables.by_tile, origin + agreeing[place])
        with_a = last * terms[place, 0]
        weight = absolute(multiply_add(last * terms[place, 2], scale, shift))
        exceeds = weight > terms[place, 3]
        exceeds = exceeds | (weight > absolute(multiply_add(with_a, a_scale, a_shift)))
        exceeds = exceeds | (weight > absolute(multiply_add(last * terms[place, 1], b_scale, b_shift)))
        total = where(exceeds & (with_a > 0), total + weight, total)
    return total / tables.volumes
