"""Runs a kernel over all edges, in chunks that are sized by each estimator's rough cost."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hcbids.connectome.edges import BLOCK, Edges
from hcbids.errors import has_option, option
from hcbids.runtime import cores
from hcbids.runtime.machine import require_memory, vector_bits

_CHUNKS_PER_THREAD = 4
_SHORTEST_CHUNK_SECONDS = 2e-4
# Ctrl-C waits for the running chunks.
_LONGEST_CHUNK_SECONDS = 0.5

Fill = Callable[[np.ndarray, np.ndarray], object]


def in_blocks(fill: Fill, edges: Edges, seconds_per_edge: float) -> Iterator[np.ndarray]:
    """Yield all the weights in blocks, which threads fill in chunks.

    `fill(first_edge, out)` writes consecutive weights, each independent of where the chunk starts.
    """
    for start in range(0, edges.count, BLOCK):
        block = np.empty(min(BLOCK, edges.count - start), np.float32)
        even_share = -(-block.size // (_CHUNKS_PER_THREAD * cores.allowed()))
        longest = max(edges.regions, int(_LONGEST_CHUNK_SECONDS / seconds_per_edge))
        size = max(min(even_share, longest), int(_SHORTEST_CHUNK_SECONDS / seconds_per_edge))
        offsets = np.arange(0, block.size, size)
        chunks = zip(edges.at(start + offsets), np.split(block, offsets[1:]), strict=True)
        cores.map_threads(lambda chunk: fill(*chunk), chunks)
        yield block


def gaussian_cost(volumes: int, order: int) -> float:
    """Estimate a Gaussian-copula measure's seconds per edge. Like all costs here, it is for one AVX-512 core."""
    return 5e-10 * order


def tc_cost(volumes: int, order: int, **_: object) -> float:
    """Estimate the seconds per edge of `tc`, and refuse more volumes than memory can hold."""
    remedy = f"Use fewer, with {option('max_volumes')}." if has_option("max_volumes") else "Use fewer."
    # Said here, before any work is announced: the bit sets of even one vector of regions may not fit.
    require_memory(4 * volumes**2, f"tc on {volumes:,} volumes", remedy)
    return 3.5e-11 * volumes * (math.ceil(volumes / 32) + 2) * (1 + order / 10)


def rawson_cost(volumes: int, order: int, eps: float, scale: str) -> float:
    """Estimate the seconds per edge of `tc-rawson`, from the expected size of a neighbourhood."""
    # The share of volumes near one another, were they normal. Raw units tell nothing, so take a half.
    near = math.erf(eps / 2) if scale == "sd" else 0.5
    members = max(volumes * near, 1.0)
    prefix_sets = (0.75 * volumes) ** (order - 2) * 1.5 * max(members * near ** (order - 3), 1.0)
    # Small counts are looked up in registers, and the kernel that shuffles takes larger ones.
    small = 64 if vector_bits() >= 256 and order > 2 else 24
    per_count = 1e-10 if volumes * near ** (order - 1) < small else 4e-10
    return 2e-8 + per_count * prefix_sets * 0.8 * volumes


def cumulant_cost(volumes: int, order: int, **_: object) -> float:
    """Estimate the seconds per edge of `cumulant` and `partial-cumulant`."""
    return 3e-11 * volumes


def triangles_cost(volumes: int, order: int) -> float:
    """Estimate the seconds per edge of `triangles`."""
    return 1.6e-10 * volumes
