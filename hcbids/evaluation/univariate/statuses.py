"""Tells the significant triples that interact from those that something simpler explains.

The constants were chosen on cohorts of other seeds than those of the benchmarks, which measure the result.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hcbids.connectome.edges import Edges
from hcbids.evaluation.univariate.sources import FOLDS, Effects, fit_sources

INTERACTION, SHADOW, PAIRS, SOURCE = "interaction", "shadow", "pairs", "source"
# A moment or triple leaks a share of its t into triples that hold two of its regions, and less into those with one.
_SHADOW_SHARE, _FAR_PAIR_SHARE = 1 / 3, 1 / 2
# Ranks bend a source's pattern, so no fit is exact. Where there are sources, a triple must clear a threshold that is
# this much higher, and this share of the most that they could add to it.
THRESHOLD_WITH_SOURCES, _MISFIT = 1.2, 0.15
# Ranks also leave less of a source in the pair moments than in the triple.
_TRIPLE_PER_PAIR = 1.5


def inflation_of(t: np.ndarray, threshold: float, dof: int) -> float:
    """Return how much more the triples below the threshold spread than chance makes them, within limits.

    That is all that shows of a source too faint to be fitted, which would still lift a few triples over the threshold.
    """
    spread = np.mean(np.square(bulk), dtype=float) if (bulk := t[np.abs(t) < threshold]).size else np.inf
    return float(np.clip(np.sqrt(spread * max(1, dof - 2) / dof), 1, THRESHOLD_WITH_SOURCES))


def statuses_of(
    members: np.ndarray, by_contrast: Sequence[Effects], threshold: float, inflation: float
) -> tuple[list[str], bool]:
    """Give each significant triple its status, and say whether any shared source was found.

    `members` has the triples' regions, the strongest triple first. `threshold` is the least significant size of t.
    """
    edges = Edges(len(by_contrast[0].pairs), 3)
    pair_t = _size([effects.pairs / effects.pair_errors for effects in by_contrast]) * (1 - np.eye(edges.regions))
    far_pair_t = np.maximum(pair_t.max(axis=0), pair_t.max(axis=1))
    sources: dict[int, list[np.ndarray]] = {}
    named: dict[tuple[int, int], float] = {}
    statuses = []
    for triple in members:
        place, fold, pairs = edges.index(triple), int(triple.sum()) % FOLDS, list(combinations(triple.tolist(), 2))
        t = float(_size([effects.triples[place] / effects.errors[place] for effects in by_contrast]))
        if (stronger := max(named.get(pair, 0) for pair in pairs)) and t - _SHADOW_SHARE * stronger < threshold:
            statuses.append(SHADOW)
        elif max(pair_t[np.ix_(triple, triple)].max(), _FAR_PAIR_SHARE * far_pair_t[triple].max()) > t:
            statuses.append(PAIRS)
        else:
            if fold not in sources:
                sources[fold] = [fit_sources(effects, fold) for effects in by_contrast]
            beyond = [_t_beyond_sources(triple, place, *fit) for fit in zip(by_contrast, sources[fold], strict=True)]
            statuses.append(INTERACTION if _size(beyond) >= threshold and t >= inflation * threshold else SOURCE)
        if statuses[-1] == INTERACTION:
            named = dict.fromkeys(pairs, t) | named
    return statuses, any(loadings.size for fits in sources.values() for loadings in fits)


def _size(by_contrast: Sequence[np.ndarray | float]) -> np.ndarray:
    """Combine the t of each contrast into the root of F."""
    return np.sqrt(np.mean(np.square(np.array(by_contrast)), axis=0))


def _t_beyond_sources(triple: np.ndarray, place: int, effects: Effects, loadings: np.ndarray) -> float:
    effect, held = effects.triples[place], loadings[:, triple]
    shared = np.sign(effect) * held.prod(axis=1).sum() + _MISFIT * np.linalg.norm(held, axis=0).prod()
    explained = max(0, shared, np.sign(effect) * _local_source(triple, effects))
    return max(0, abs(effect) - explained) / effects.errors[place] / (THRESHOLD_WITH_SOURCES if loadings.size else 1)


def _local_source(triple: np.ndarray, effects: Effects) -> float:
    """Return what a source would add to a triple, judged by the triple's own pairs, or 0 where they show none.

    A source also adds v_a² v_b to each pair moment, which an interaction does not. So this sees even one that no
    fourth region shares.
    """
    own, is_pair = np.ix_(triple, triple), ~np.eye(3, dtype=bool)
    product = float(np.cbrt(((effects.pairs[own] * is_pair).sum(axis=0) / 2).prod()))
    return _TRIPLE_PER_PAIR * product if abs(product) > effects.pair_errors[own][is_pair].mean() else 0.0
