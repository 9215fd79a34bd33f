"""Skewed signals that many regions share, as they show in the effects of triples.

A source with loadings v adds v_a v_b v_c to the triple (a, b, c). Breaths and head movements are such sources.
"""

from dataclasses import dataclass

import numpy as np

from hcbids.connectome.edges import Edges
from hcbids.runtime.jit import kernel

# A triple's fold is the sum of its regions' numbers modulo this, which parts most triples that share two regions.
FOLDS = 7
_MOST_SOURCES = 6
_STEPS, _SWEEPS, _SWEEP_STEPS = 25, 3, 4
_DAMPING = 1.0
# Squared t that is explained, for each region. A source that is fitted to noise explains about 2.7.
_LEAST_FITTED, _LEAST_HELD_OUT = 4, 2
# Ranks leave less of a source in the pair moments than in the triple.
TRIPLE_PER_PAIR = 1.5


@dataclass(frozen=True)
class Effects:
    """One contrast's effects on all triples, and on the pair moments mean(u_a² u_b) as regions x regions."""

    triples: np.ndarray
    errors: np.ndarray
    pairs: np.ndarray
    pair_errors: np.ndarray


def fit_sources(effects: Effects, fold: int) -> np.ndarray:
    """Fit sources to all triples but those of one fold, and return their loadings as sources x regions.

    The fold's own triples choose the number of sources, which is zero unless these predict them. The one triple that
    is predicted best has no say, so that no single interaction can be taken for a source.
    """
    regions, unit = len(effects.pairs), np.median(effects.errors[np.isfinite(effects.errors)])
    is_fitted = _outside_fold(regions, fold, effects.triples.size)
    held_out, left = np.flatnonzero(~is_fitted), effects.triples / unit
    chosen, best_gain, sources = np.empty((0, regions)), _LEAST_HELD_OUT * regions, list[np.ndarray]()
    weights = np.square(unit / effects.errors[held_out])
    before = weights * np.square(left[held_out])
    while len(sources) < _MOST_SOURCES and 0 < held_out.size < left.size:
        pairs_left = effects.pairs / unit - sum(np.outer(np.square(source), source) for source in sources)
        fits = [_refined(left, is_fitted, start, _STEPS) for start in _starts(left, is_fitted, pairs_left)]
        source = max(fits, key=lambda loadings: _gain(left, is_fitted, loadings))
        if sources and _gain(left, is_fitted, source) < _LEAST_FITTED * regions:
            break
        sources.append(source)
        _subtract(left, source)
        for place in list(range(len(sources))) * (_SWEEPS if len(sources) > 1 else 0):
            _subtract(left, -sources[place])
            sources[place] = _refined(left, is_fitted, sources[place], _SWEEP_STEPS)
            _subtract(left, sources[place])
        gains = before - weights * np.square(left[held_out])
        gain = (gains.sum() - gains.max()) * left.size / held_out.size
        loadings = np.array(sources) * np.cbrt(unit)
        if gain > best_gain and _are_possible(loadings, effects):
            chosen = loadings
            best_gain = gain
    return chosen


def _are_possible(loadings: np.ndarray, effects: Effects) -> bool:
    """Say whether these sources would leave every pair moment within the largest moment that is seen.

    Several products that share two regions look like a source in the triples, but one of a vast moment in that pair.
    """
    is_pair = ~np.eye(len(effects.pairs), dtype=bool)
    seen = max(np.abs(effects.triples).max(), np.abs(effects.pairs[is_pair]).max())
    return bool(np.abs(np.square(loadings).T @ loadings)[is_pair].max() <= TRIPLE_PER_PAIR * seen)


def _starts(left: np.ndarray, is_fitted: np.ndarray, pairs_left: np.ndarray) -> list[np.ndarray]:
    """Guess loadings from the neighbours of the strongest triple, and from the pair moments."""
    regions = len(pairs_left)
    strongest = Edges(regions, 3).at([int(np.abs(left * is_fitted).argmax())])[0]
    neighbours = _sums(left, is_fitted, np.isin(np.arange(regions), strongest).astype(float))[0]
    starts = []
    for guess in (neighbours, np.linalg.svd(pairs_left * (1 - np.eye(regions)))[2][0]):
        products, squares = _sums(left, is_fitted, guess)
        starts.append(guess * np.cbrt(guess @ products / max(np.square(guess) @ squares, 1e-300)))
    return starts


def _refined(left: np.ndarray, is_fitted: np.ndarray, loadings: np.ndarray, steps: int) -> np.ndarray:
    """Improve one source by damped alternating least squares."""
    for _ in range(steps):
        products, squares = _sums(left, is_fitted, loadings)
        loadings = (loadings + products / (squares + _DAMPING)) / 2
    return loadings


def _gain(left: np.ndarray, is_fitted: np.ndarray, loadings: np.ndarray) -> float:
    """Return how much a source lowers the sum of squares. Each triple is met once for each of its regions."""
    products, squares = _sums(left, is_fitted, loadings)
    return float(2 * loadings @ products - np.square(loadings) @ squares) / 3


@kernel
def _outside_fold(regions: int, fold: int, count: int) -> np.ndarray:
    marks, place = np.empty(count, np.bool_), 0
    for a in range(regions):
        for b in range(a + 1, regions):
            for c in range(b + 1, regions):
                marks[place] = (a + b + c) % FOLDS != fold
                place += 1
    return marks


@kernel
def _sums(left: np.ndarray, is_fitted: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum over each region's fitted triples: the effect times the other two loadings, and their squared product."""
    regions, place = loadings.size, 0
    products, squares = np.zeros(regions), np.zeros(regions)
    for a in range(regions):
        for b in range(a + 1, regions):
            pair, product, square = loadings[a] * loadings[b], 0.0, 0.0
            for c in range(b + 1, regions):
                if is_fitted[place]:
                    product += left[place] * loadings[c]
                    square += loadings[c] ** 2
                    products[c] += left[place] * pair
                    squares[c] += pair**2
                place += 1
            products[a] += product * loadings[b]
            products[b] += product * loadings[a]
            squares[a] += square * loadings[b] ** 2
            squares[b] += square * loadings[a] ** 2
    return products, squares


@kernel
def _subtract(left: np.ndarray, loadings: np.ndarray) -> None:
    regions, place = loadings.size, 0
    for a in range(regions):
        for b in range(a + 1, regions):
            for c in range(b + 1, regions):
                left[place] -= loadings[a] * loadings[b] * loadings[c]
                place += 1
