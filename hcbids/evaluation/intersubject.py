"""Inter-subject correlation (ISC): how far each region follows the other people's mean, and whether that is chance."""

import numpy as np

from hcbids.evaluation.significance import permutation_p

# So many show any shared course that could matter, and fit in memory.
MOST_TESTED = 64
_FLIPS = 999


def correlations(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Correlate each region of a standardised run with the others' mean. It is NaN where either is missing."""
    others = others - others.mean(axis=0)
    spread = others.std(axis=0)
    return (own * others).mean(axis=0) / np.where(spread > 0, spread, np.nan)


def p_of_sharing(series: np.ndarray, seed: int) -> float:
    """Test people x volumes x regions, with 0 in gaps, for a shared course in any region.

    The statistic is a region's sum of the products of two people. Without a shared course, flipping whole people's
    signs leaves it as likely.
    """
    by_region = series.transpose(2, 0, 1)
    products = by_region @ by_region.swapaxes(1, 2) * (1 - np.eye(len(series), dtype=series.dtype))
    products /= np.maximum(np.linalg.norm(products, axis=(1, 2), keepdims=True), 1e-30)
    signs = np.random.default_rng([seed, 3]).choice(np.array([-1, 1], series.dtype), (_FLIPS + 1, len(series)))
    signs[0] = 1
    largest = np.max([np.einsum("fp,fp->f", signs @ own, signs) for own in products], axis=0)
    return permutation_p(largest[0] * (1 - 1e-5), largest[1:])
