"""Scores of one test set. Class 0 is the positive one."""

from collections.abc import Callable

import numpy as np

RANKED = "ranked_rightly"
# Other scores lie between 0 and 1.
_BOUNDS = {"train_r2": (-np.inf, 1.0), "r2": (-np.inf, 1.0), "r": (-1.0, 1.0), "mae": (0.0, np.inf)}


def bounds_of(metric: str) -> tuple[float, float]:
    """Return the lowest and the highest value that a metric can take."""
    return _BOUNDS.get(metric, (0.0, 1.0))


def confusion(labels: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Count the observations of each true class (rows) and predicted class (columns)."""
    return np.bincount(labels.astype(int) * classes + predicted, minlength=classes**2).reshape(classes, classes)


def balanced_accuracy(labels: np.ndarray, predicted: np.ndarray, classes: int) -> float:
    """Return the mean recall of the classes, or NaN if one is absent, since chance would differ there."""
    counts = confusion(labels, predicted, classes)
    sizes = counts.sum(axis=1)
    return float((counts.diagonal() / sizes).mean()) if sizes.all() else np.nan


def roc_auc(positive: np.ndarray, decisions: np.ndarray) -> float:
    """Return the share of pairs that are ranked rightly; a tie counts a half."""
    others, positives = np.sort(decisions[~positive]), decisions[positive]
    below = np.searchsorted(others, positives, "left") + np.searchsorted(others, positives, "right")
    return float(below.sum() / (2 * positives.size * others.size))


def class_scores(labels: np.ndarray, predicted: np.ndarray, decisions: np.ndarray) -> dict[str, float]:
    """Score predicted classes by accuracy, balanced accuracy, F1 and ROC AUC.

    With more than two classes, F1 and ROC AUC are the means of each class against the rest.
    """
    classes = max(2, decisions.shape[1])
    counts, scored = confusion(labels, predicted, classes), range(decisions.shape[1])
    accuracy = float(np.mean(labels == predicted)) if labels.size else np.nan
    scores = {"accuracy": accuracy, "f1": np.nan, "roc_auc": np.nan}
    if counts.sum(axis=1).all():
        f1 = 2 * counts.diagonal() / (counts.sum(axis=0) + counts.sum(axis=1))
        scores["f1"] = float(f1[scored].mean())
        scores["roc_auc"] = float(np.mean([roc_auc(labels == label, decisions[:, label]) for label in scored]))
    return scores | {"balanced_accuracy": balanced_accuracy(labels, predicted, classes)}


def outcome_scores(outcome: np.ndarray, predicted: np.ndarray, decisions: np.ndarray) -> dict[str, float]:
    """Score predicted numbers by R², correlation and mean absolute error."""
    mae = float(np.abs(outcome - predicted).mean()) if outcome.size else np.nan
    if not (outcome.size and np.ptp(outcome)):
        return {"r2": np.nan, "r": np.nan, "mae": mae}
    r = float(np.corrcoef(outcome, predicted)[0, 1]) if np.ptp(predicted) else 0.0
    return {"r2": float(1 - np.mean((outcome - predicted) ** 2) / outcome.var()), "r": r, "mae": mae}


def ranked_rightly(leads: np.ndarray, target: np.ndarray, people: np.ndarray) -> float:
    """Return the mean over people of the share of their pairs of conditions that are in the right order."""
    first, second = np.nonzero((people[:, None] == people) & (target[:, None] != target))
    owners = np.unique(people[first], return_inverse=True)[1]
    shares = np.bincount(owners, (np.sign(leads[first, second]) + 1) / 2) / np.bincount(owners)
    return float(shares.mean()) if shares.size else np.nan


def jackknifed(
    score: Callable[[np.ndarray], dict[str, float]], size: int, parts: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Score a whole test set, and then the set without each of its parts, if it has any."""
    kept = [np.ones(size, bool), *(parts != part for part in (() if parts is None else np.unique(parts)))]
    rows = list(map(score, kept))
    return {metric: np.array([row[metric] for row in rows]) for metric in rows[0]}
