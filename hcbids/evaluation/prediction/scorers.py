"""How a model is fitted and scored, for classes and for an outcome."""

from dataclasses import dataclass

import numpy as np

from hcbids.evaluation.design.goals import Classification, Goal
from hcbids.evaluation.prediction.learners import FittedClassifier, FittedRegressor
from hcbids.evaluation.prediction.scores import (
    RANKED,
    balanced_accuracy,
    class_scores,
    jackknifed,
    outcome_scores,
    ranked_rightly,
)


@dataclass(frozen=True)
class ClassScorer:
    classes: int

    learner = FittedClassifier
    scores = staticmethod(class_scores)

    def score(self, truth: np.ndarray, predicted: np.ndarray) -> float:
        """Return the balanced accuracy."""
        return balanced_accuracy(truth, predicted, self.classes)

    tuning_score = score

    def training_score(self, truth: np.ndarray, predicted: np.ndarray) -> float:
        """Return the plain accuracy."""
        return float(np.mean(truth == predicted))

    def leads(self, truth: np.ndarray, decisions: np.ndarray) -> np.ndarray:
        """Return, for each pair of observations, how far their decisions differ in the way that their targets do."""
        for_class = np.hstack([decisions, -decisions])[:, truth] if self.classes == 2 else decisions[:, truth]
        return np.diag(for_class)[:, None] + np.diag(for_class) - for_class - for_class.T

    def simple_predictions(self, train: np.ndarray, target: np.ndarray, test: np.ndarray) -> np.ndarray:
        """Predict by a ridge regression of each class against the rest, in which every class weighs the same."""
        weights = target.size / (self.classes * np.bincount(target)[target])
        return _ridge_predictions(train, np.eye(self.classes)[target], weights, test).round(12).argmax(axis=1)


@dataclass(frozen=True)
class OutcomeScorer:
    learner = FittedRegressor
    scores = staticmethod(outcome_scores)

    def score(self, truth: np.ndarray, predicted: np.ndarray) -> float:
        """Return R², or NaN where the outcome does not vary."""
        return float(1 - np.mean((truth - predicted) ** 2) / truth.var()) if truth.size and np.ptp(truth) else np.nan

    training_score = score

    def tuning_score(self, truth: np.ndarray, predicted: np.ndarray) -> float:
        """Return the negative mean squared error, since inner folds may be too small for R²."""
        errors = truth - predicted
        return float(-errors @ errors / errors.size)

    def leads(self, truth: np.ndarray, decisions: np.ndarray) -> np.ndarray:
        return np.sign(truth[:, None] - truth) * (decisions - decisions.T)

    def simple_predictions(self, train: np.ndarray, target: np.ndarray, test: np.ndarray) -> np.ndarray:
        """Predict the test rows by a ridge regression with a penalty of 1."""
        return _ridge_predictions(train, target, np.ones(target.size), test)


def _ridge_predictions(train: np.ndarray, target: np.ndarray, weights: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Solve for a few columns directly. scikit-learn's checks of its input would take half of a small analysis."""
    mean, level = np.average(train, 0, weights), np.average(target, 0, weights)
    weighted = (train - mean).T * weights
    return (test - mean) @ np.linalg.solve(weighted @ (train - mean) + np.eye(mean.size), weighted @ target) + level


def held_out_scores(
    scorer: ClassScorer | OutcomeScorer,
    truth: np.ndarray,
    predicted: np.ndarray,
    decisions: np.ndarray,
    people: np.ndarray | None,
    parts: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """Score a test set, and then the set without each of its `parts`. `people` are given where they repeat."""

    def score(kept: np.ndarray) -> dict[str, float]:
        scores = scorer.scores(truth[kept], predicted[kept], decisions[kept])
        if people is not None:
            scores[RANKED] = ranked_rightly(scorer.leads(truth[kept], decisions[kept]), truth[kept], people[kept])
        return scores

    return jackknifed(score, truth.size, parts)


def scorer_for(goal: Goal) -> ClassScorer | OutcomeScorer:
    """Choose the learner and the scores that suit classes or an outcome."""
    return ClassScorer(goal.classes) if isinstance(goal, Classification) else OutcomeScorer()
