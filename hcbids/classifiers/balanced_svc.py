"""A linear support vector machine in which every class weighs the same."""

from typing import Any

import numpy as np
from sklearn.svm import LinearSVC


class BalancedLinearSVC(LinearSVC):
    """A LinearSVC in which every class weighs the same.

    liblinear applies `class_weight` only to the one class of each one-against-the-rest fit, so rows are weighted.
    """

    def fit(self, rows: np.ndarray, labels: np.ndarray) -> Any:
        """Fit the model, with each row weighted by the inverse of its class's size."""
        _, classes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        return super().fit(rows, labels, sample_weight=(len(labels) / (sizes.size * sizes))[classes])

    def decision_function(self, rows: np.ndarray) -> np.ndarray:
        """Skip scikit-learn's checks of the rows, which take far longer than this product."""
        decisions = rows @ self.coef_.T + self.intercept_
        return decisions[:, 0] if len(self.classes_) == 2 else decisions

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """Give each row the class that its decision values favour."""
        decisions = self.decision_function(rows)
        return self.classes_[(decisions > 0).astype(int) if decisions.ndim == 1 else decisions.argmax(axis=1)]
