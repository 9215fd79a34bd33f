"""The two kinds of target: classes to tell apart, and a number to predict."""

from dataclasses import dataclass

import numpy as np

UNEQUAL_SHARE = 0.1
_OUTCOME_STRATA = 5


@dataclass(frozen=True)
class Classification:
    """Describe a target of class numbers, which is scored by balanced accuracy."""

    classes: int

    metrics = ("train_accuracy", "accuracy", "balanced_accuracy", "f1", "roc_auc")
    metric, metric_name = "balanced_accuracy", "balanced accuracy"
    # A score that ignores the threshold, and what chance gives it.
    ranking, ranking_chance = "roc_auc", 0.5

    @property
    def chance(self) -> float:
        return 1 / self.classes

    def chance_levels(self, target: np.ndarray) -> dict[str, float]:
        """Return the accuracy of always guessing the largest class, and chance's balanced accuracy."""
        return {"chance_accuracy": np.bincount(target).max() / target.size, "chance_balanced_accuracy": self.chance}

    def groups(self, target: np.ndarray) -> np.ndarray:
        """Return each observation's class."""
        return target

    def strata(self, target: np.ndarray) -> np.ndarray:
        """Return the classes, which folds keep in proportion."""
        return target

    def columns(self, target: np.ndarray) -> np.ndarray:
        """Code the target for a linear model, along a new last axis that starts with the positive class."""
        return np.eye(self.classes)[target, :-1]

    def can_learn(self, target: np.ndarray) -> bool:
        """Say whether every class is present."""
        return bool(np.bincount(target, minlength=self.classes).all())

    can_score = can_learn

    def needs_threshold(self, target: np.ndarray) -> bool:
        """Say whether the classes are so unequal in size that inner folds must set the threshold."""
        sizes = np.bincount(target)
        return bool(np.ptp(sizes) > max(1, UNEQUAL_SHARE * sizes.min()))


@dataclass(frozen=True)
class Regression:
    """Describe a numeric outcome, which is scored by R²."""

    metrics = ("train_r2", "r2", "r", "mae")
    metric, metric_name = "r2", "R²"
    ranking, ranking_chance = "r", 0.0
    chance = 0.0

    def chance_levels(self, target: np.ndarray) -> dict[str, float]:
        """Return the R² and the mean absolute error of the best constant guess."""
        return {"chance_r2": 0.0, "chance_mae": float(np.abs(target - np.median(target)).mean())}

    def groups(self, target: np.ndarray) -> np.ndarray:
        """Return each observation's half of the outcome: 0 for the higher half, and 1 for the lower."""
        is_lower = target <= np.median(target)
        return (target < target.max() if is_lower.all() else is_lower).astype(int)

    def strata(self, target: np.ndarray) -> np.ndarray:
        """Return each observation's fifth of the outcome, which folds keep in proportion."""
        return np.searchsorted(np.sort(target), target) * _OUTCOME_STRATA // target.size

    def columns(self, target: np.ndarray) -> np.ndarray:
        """Give the outcome a last axis of one column, for a linear model."""
        return target[..., None]

    def can_learn(self, target: np.ndarray) -> bool:
        """Accept any training set."""
        return True

    def can_score(self, target: np.ndarray) -> bool:
        """Say whether the outcome varies, as R² needs."""
        return bool(target.size and np.ptp(target))

    def needs_threshold(self, target: np.ndarray) -> bool:
        """Say no, since a predicted number has no threshold."""
        return False


Goal = Classification | Regression
