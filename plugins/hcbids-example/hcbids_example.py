"""A pairwise estimator, an order-3 estimator and a classifier."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

import hcbids


def spearman(series: np.ndarray, order: int) -> np.ndarray:
    from scipy.stats import rankdata  # slow imports wait until they are needed

    matrix = np.corrcoef(rankdata(series, axis=0), rowvar=False)
    return matrix[np.triu_indices_from(matrix, 1)]


def coskewness(series: np.ndarray, order: int, clip: float) -> Iterator[np.ndarray]:
    """Yields a block for each pair of leading regions, so memory stays small."""
    scores = np.clip((series - series.mean(axis=0)) / series.std(axis=0), -clip, clip)
    for first, second in combinations(range(series.shape[1] - 1), 2):
        yield (scores[:, first] * scores[:, second]) @ scores[:, second + 1 :] / len(series)


def ridge(seed: int, alpha: float) -> Any:
    from sklearn.linear_model import RidgeClassifier

    return RidgeClassifier(alpha=alpha, class_weight="balanced")


@hcbids.hookimpl
def hcbids_estimators() -> list[hcbids.Estimator]:
    clip = hcbids.Parameter("clip", 4.0, "z-scores are limited to this size", above=0)
    return [
        hcbids.Estimator("spearman", spearman, "Spearman rank correlation", signed=True, diagonal=1.0),
        hcbids.Estimator("coskewness", coskewness, "mean product of z-scores", order=3, parameters=[clip], signed=True),
    ]


@hcbids.hookimpl
def hcbids_classifiers() -> list[hcbids.Classifier]:
    alpha = hcbids.Parameter("alpha", 1.0, "strength of the L2 penalty", above=0)
    return [hcbids.Classifier("ridge", ridge, "ridge classifier", parameters=[alpha], gram=True)]
