"""Rough seconds per edge on one AVX-512 core, for refusing hopeless work and for sizing chunks."""

import math

from hcbids.errors import has_option, option
from hcbids.runtime.machine import require_memory, vector_bits


def gaussian(volumes: int, order: int) -> float:
    return 5e-10 * order


def total_correlation(volumes: int, order: int, **_: object) -> float:
    remedy = f"Use fewer, with {option('max_volumes')}." if has_option("max_volumes") else "Use fewer."
    # Said here, before any work is announced: the bit sets of even one vector of regions may not fit.
    require_memory(4 * volumes**2, f"tc on {volumes:,} volumes", remedy)
    return 3.5e-11 * volumes * (math.ceil(volumes / 32) + 2) * (1 + order / 10)


def rawson(volumes: int, order: int, eps: float, scale: str) -> float:
    # The share of volumes near one another, were they normal. Raw units tell nothing, so take a half.
    near = math.erf(eps / 2) if scale == "sd" else 0.5
    members = max(volumes * near, 1.0)
    prefix_sets = (0.75 * volumes) ** (order - 2) * 1.5 * max(members * near ** (order - 3), 1.0)
    # Small counts are looked up in registers, and the kernel that shuffles takes larger ones.
    small = 64 if vector_bits() >= 256 and order > 2 else 24
    per_count = 1e-10 if volumes * near ** (order - 1) < small else 4e-10
    return 2e-8 + per_count * prefix_sets * 0.8 * volumes


def cumulant(volumes: int, order: int, **_: object) -> float:
    return 3e-11 * volumes


def triangles(volumes: int, order: int) -> float:
    return 1.6e-10 * volumes
