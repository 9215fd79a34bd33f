"""A classifier or regressor plugin, fitted, with decisions in one form whatever it offers."""

from typing import Any

import numpy as np

from hcbids.plugin.settings import Method


class TrainingSet:
    """The rows that models are fitted to. It owns the work that a kind of model can do once for all its fits."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        self._decompositions: dict[type, Any] = {}

    def fit(self, method: Method, seed: int, target: np.ndarray) -> Any:
        """Build a plugin's model, and return it fitted to these rows."""
        with method.blamed():
            model = method.plugin.build(seed, **method.parameters)
            if not hasattr(model, "_fit_decomposed"):
                model.fit(self.rows, target)
                return model
            if type(model) not in self._decompositions:
                self._decompositions[type(model)] = model._decompose(self.rows)
            model._fit_decomposed(self._decompositions[type(model)], target)
            return model


class FittedClassifier:
    """A classifier plugin, fitted to a training set.

    Decisions have a column for each class; with two classes, one column for class 0.

    A `threshold` is taken off the decisions, and then they alone make the predictions.
    """

    def __init__(self, method: Method, seed: int, training_set: TrainingSet, labels: np.ndarray) -> None:
        self._method, self._classes = method, int(labels.max()) + 1
        self.threshold: np.ndarray | None = None
        self._model = training_set.fit(method, seed, labels)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's class number, by the threshold if one is set."""
        if self.threshold is not None:
            return predicted_by(self.decide(rows))
        return self._model_predictions(rows)

    def decide(self, rows: np.ndarray) -> np.ndarray:
        """Return the decision values, less the threshold if one is set."""
        return self._model_decisions(rows) - (0 if self.threshold is None else self.threshold)

    def linear_terms(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the weights and intercepts, if they reproduce the decisions on these rows."""
        weights, intercepts = getattr(self._model, "coef_", None), getattr(self._model, "intercept_", 0.0)
        columns, sign = (1, -1) if self._classes == 2 else (self._classes, 1)
        if weights is None or np.shape(np.atleast_2d(weights)) != (columns, rows.shape[1]):
            return None
        weights, intercepts = sign * np.atleast_2d(weights).T, sign * np.broadcast_to(intercepts, columns)
        intercepts = intercepts - (0 if self.threshold is None else self.threshold)
        return (weights, intercepts) if np.allclose(rows @ weights + intercepts, self.decide(rows), atol=1e-6) else None

    def intercepts(self, rows: np.ndarray) -> np.ndarray | float:
        """Return the intercepts, or zero if the model is not linear."""
        terms = self.linear_terms(rows)
        return terms[1] if terms else 0.0

    def _model_predictions(self, rows: np.ndarray) -> np.ndarray:
        with self._method.blamed():
            predicted = np.asarray(self._model.predict(rows), int)
        if predicted.shape != (len(rows),):
            raise self._method.fault(f"predicted shape {predicted.shape} for {len(rows)} participants")
        return predicted

    def _model_decisions(self, rows: np.ndarray) -> np.ndarray:
        classes = self._classes
        with self._method.blamed():
            if hasattr(self._model, "decision_function"):
                values = np.asarray(self._model.decision_function(rows), float)
                return -values.reshape(len(rows), 1) if classes == 2 else values.reshape(len(rows), classes)
            has_shares = hasattr(self._model, "predict_proba")
            shares = self._model.predict_proba(rows) if has_shares else np.eye(classes)[self._model_predictions(rows)]
            return np.reshape(shares, (len(rows), classes))[:, : 1 if classes == 2 else classes]


class FittedRegressor:
    """A regressor plugin, fitted to a training set. Its decisions are its predictions, as one column."""

    def __init__(self, method: Method, seed: int, training_set: TrainingSet, outcome: np.ndarray) -> None:
        self._method = method
        self._model = training_set.fit(method, seed, outcome)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """Return a finite number for each row, or blame the plugin."""
        with self._method.blamed():
            predicted = np.asarray(self._model.predict(rows), float)
        if predicted.shape != (len(rows),) or not np.isfinite(predicted).all():
            raise self._method.fault(f"did not predict one finite number for each of {len(rows)} participants")
        return predicted

    def decide(self, rows: np.ndarray) -> np.ndarray:
        """Return the predictions as one column."""
        return self.predict(rows)[:, None]

    def linear_terms(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the weights and the intercept, if they reproduce the predictions on these rows."""
        weights, intercept = getattr(self._model, "coef_", None), np.ravel(getattr(self._model, "intercept_", 0.0))
        if weights is None or np.size(weights) != rows.shape[1]:
            return None
        weights = np.reshape(weights, (-1, 1))
        return (weights, intercept) if np.allclose(rows @ weights + intercept, self.decide(rows), atol=1e-6) else None


Fitted = FittedClassifier | FittedRegressor


def predicted_by(decisions: np.ndarray) -> np.ndarray:
    """Turn decision values into class numbers. In a single column, a negative value means class 1."""
    return (decisions[:, 0] < 0).astype(int) if decisions.shape[1] == 1 else decisions.argmax(axis=1)
