"""Whether a significant triple remains once non-linear pairs and stronger triples are allowed for.

The ridge of the partial cumulant steadies it, and lets those leak in. So each significant triple is weighed again
without the ridge on the regions that could leak, and must stay significant with the same sign.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np
from scipy import stats

from hcbids.evaluation.features.measures import Measurements, RefittedTriples
from hcbids.evaluation.significance import ALPHA
from hcbids.evaluation.univariate.linear_test import LinearTest

# No ridge, but for what keeps a matrix invertible; and one that leaves a region out.
NO_RIDGE, _LEFT_OUT = 1e-6, 1e9
# Each region without a ridge costs power, and series that are filtered have few independent volumes.
_VOLUMES_PER_REGION = 15


def affordable_regions(volumes: int) -> int:
    """Count the regions that can do without a ridge in runs of this length. A triple and a fourth region always can."""
    return max(4, volumes // _VOLUMES_PER_REGION)


def beyond_pairs(
    members: np.ndarray,
    effects: np.ndarray,
    pair_t: np.ndarray,
    measurements: Measurements,
    test: LinearTest,
    *,
    volumes: int,
    ridge: float,
    threshold: float,
) -> np.ndarray:
    """Mark the significant triples that remain.

    `members` is triples x 3, the strongest first, and `effects` is contrasts x triples. `pair_t` has, for each region,
    the largest t of a third moment of a pair that holds it.
    """
    size = min(pair_t.size, affordable_regions(volumes))

    def refitted_t(chosen: np.ndarray, ridges_of: list[dict[int, float]]) -> np.ndarray:
        regions = np.repeat(members[chosen, :1], size, axis=1)
        ridges = np.full(regions.shape, ridge)
        for row, (triple, of_others) in enumerate(zip(members[chosen].tolist(), ridges_of, strict=True)):
            own = list((dict.fromkeys(triple, NO_RIDGE) | of_others).items())[:size]
            regions[row, : len(own)], ridges[row, : len(own)] = zip(*own, strict=True)
        refitted, errors = test.effects_of(measurements.of_measure(RefittedTriples(regions, ridges, ridge)))
        direction = effects[:, chosen] / np.linalg.norm(effects[:, chosen], axis=0)
        return (refitted * direction).sum(axis=0) / errors / np.sqrt(test.contrasts)

    everything = dict.fromkeys(range(size), NO_RIDGE) if size == pair_t.size else {}
    neighbours = stronger_neighbours(members, np.ones(len(members), bool))
    # Where nothing is there to leak, the first test has held the error over all triples, and the second need hold
    # it only over the significant ones.
    may_leak = (pair_t[members] >= threshold).any(axis=1) | [bool(own or everything) for own in neighbours]
    among_significant = np.sqrt(stats.f.isf(ALPHA / len(members), test.contrasts, test.dof))
    thresholds = np.where(may_leak, threshold, min(threshold, among_significant))
    t = refitted_t(np.arange(len(members)), [everything | dict.fromkeys(own, NO_RIDGE) for own in neighbours])
    remains = t >= thresholds
    # To regress out a region that follows the product of two others passes that product on. So a triple that shares
    # those two must also hold without that region.
    neighbours = stronger_neighbours(members, remains)
    if (chosen := np.flatnonzero(remains & [bool(own) for own in neighbours])).size:
        t = refitted_t(chosen, [everything | dict.fromkeys(neighbours[place], _LEFT_OUT) for place in chosen])
        remains[chosen] = t >= threshold
    return remains


def stronger_neighbours(members: np.ndarray, counts: np.ndarray) -> list[list[int]]:
    """List the third regions of the earlier triples that share two regions with each, of those whose mark `counts`."""
    thirds: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    neighbours = []
    for rank, triple in enumerate(members.tolist()):
        pairs = list(combinations(triple, 2))
        earlier = sorted(entry for pair in pairs for entry in thirds[pair])
        neighbours.append(list(dict.fromkeys(region for _, region in earlier)))
        for pair in pairs if counts[rank] else []:
            thirds[pair].append((rank, sum(triple) - sum(pair)))
    return neighbours
