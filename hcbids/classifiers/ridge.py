"""Ridge regression that decomposes a training set once, for all its penalties and permutations."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh


class Decomposition(NamedTuple):
    """The eigenvalues and eigenvectors of the centred rows' smaller Gram matrix."""

    rows: np.ndarray
    mean: np.ndarray
    values: np.ndarray
    vectors: np.ndarray


def _is_wide(rows: np.ndarray) -> bool:
    return len(rows) < rows.shape[1]


def _smaller_gram(centred: np.ndarray) -> np.ndarray:
    return centred @ centred.T if _is_wide(centred) else centred.T @ centred


class Ridge:
    """The model of scikit-learn's Ridge."""

    def __init__(self, alpha: float) -> None:
        self.alpha = alpha

    def fit(self, rows: np.ndarray, outcome: np.ndarray) -> "Ridge":
        """Find the penalised weights and the unpenalised intercept."""
        return self._fit_decomposed(self._decompose(rows), outcome)

    @staticmethod
    def _decompose(rows: np.ndarray) -> Decomposition:
        """Do the part of a fit that depends on neither the penalty nor the outcome. A `TrainingSet` keeps it."""
        mean = rows.mean(axis=0)
        values, vectors = eigh(_smaller_gram(rows - mean).T, overwrite_a=True, check_finite=False)
        return Decomposition(rows, mean, np.maximum(values, 0), vectors)

    def _fit_decomposed(self, decomposition: Decomposition, outcome: np.ndarray) -> "Ridge":
        rows, mean, values, vectors = decomposition
        level = outcome.mean()
        if _is_wide(rows):
            mixture = vectors @ ((outcome - level) @ vectors / (values + self.alpha))
            self.coef_ = (mixture - mixture.mean()) @ rows
        else:
            self.coef_ = vectors @ ((outcome - level) @ rows @ vectors / (values + self.alpha))
        self.intercept_ = level - mean @ self.coef_
        return self

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """Apply the weights and the intercept to each row."""
        return rows @ self.coef_ + self.intercept_
