"""Intervals and tests for scores from splits that share participants.

Splits that happen to agree do not make a score more certain than that of a fixed model on the same people. So no
interval is narrower than so many independent cases allow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from hcbids.evaluation.design.splits import Split
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.prediction.scores import RANKED, bounds_of
from hcbids.evaluation.significance import ALPHA, clopper_pearson


@dataclass(frozen=True)
class Cases:
    """The number of independent cases behind a metric. A person's observations, and relatives, are one case."""

    metric: str
    count: float

    @classmethod
    def of(cls, metric: str, study: Study) -> "Cases":
        """Count the independent cases that a metric rests on in this study."""
        units, sizes = np.unique(study.units).size, study.group_sizes()
        if metric == RANKED:
            return cls(metric, np.unique(study.units[np.bincount(study.people)[study.people] > 1]).size)
        if metric == "balanced_accuracy":
            return cls(metric, min(units, sizes.size**2 / np.sum(1 / sizes)))
        return cls(metric, sizes.min() if metric in ("f1", "roc_auc") else units)

    def interval(self, score: float) -> tuple[float, float]:
        """Return the 95% interval that a fixed model's score would have on so many cases."""
        if self.metric not in ("r", "r2", "train_r2", "mae"):
            return clopper_pearson(score, self.count)
        margin = float(stats.t.ppf(1 - ALPHA / 2, max(1, self.count - 3)) / np.sqrt(max(1, self.count - 3)))
        if self.metric == "r":  # Fisher's z
            low, high = np.tanh(np.arctanh(np.clip(score, -1 + 1e-12, 1 - 1e-12)) + np.array([-margin, margin]))
        elif self.metric == "mae":  # the sizes of errors vary by about their mean
            low, high = score * np.exp([-margin, margin])
        else:  # all splits share the error of the cohort's mean outcome, so none shows it
            low, high = score - 2 * (1 - score) * margin**2, score
        return float(low), float(high)


@dataclass(frozen=True)
class ScoreEstimate:
    """A mean over splits, with a standard error that allows for their shared training sets.

    A score, unlike a difference of scores, also has its `cases`.
    """

    mean: float
    error: float
    degrees: int
    bounds: tuple[float, float]
    cases: Cases | None = None

    @classmethod
    def of(
        cls,
        by_split: Sequence[np.ndarray],
        splits: Sequence[Split],
        bounds: tuple[float, float],
        cases: Cases | None = None,
    ) -> "ScoreEstimate":
        """Average a score over the splits.

        Each split gives its score, followed by any jackknife replicates.
        """
        scored = [values for values in by_split if np.isfinite(values[0])]
        if len(scored) < 2:
            return cls(float(scored[0][0]) if scored else np.nan, np.inf, 1, bounds)
        scores = np.array([values[0] for values in scored])
        tested, trained = (np.mean([getattr(split, part).size for split in splits]) for part in ("test", "train"))
        # Shares move in steps of one participant, so equal ones do not show that they cannot vary.
        least = 1 / (12 * tested**2) if np.isfinite(bounds).all() else 1e-24
        if scored[0].size == 1:  # Nadeau and Bengio (2003)
            variance, degrees = max(scores.var(ddof=1), least) * (1 / scores.size + tested / trained), scores.size - 1
        else:
            # A few sites say little by their spread, so the participants within them are asked. Each pair of
            # participants meets twice, either one in training, which at most doubles the variance.
            variance = 2 * max(np.mean([_jackknife_variance(values[1:]) for values in scored]), least) / scores.size
            degrees = max(1, sum(values.size - 3 for values in scored))
        return cls(float(scores.mean()), float(np.sqrt(variance)), degrees, bounds, cases)

    @classmethod
    def of_one_test_set(cls, values: np.ndarray, metric: str, study: Study) -> "ScoreEstimate":
        """Take the score of a fixed model, which is followed by its jackknife replicates."""
        error = float(np.sqrt(_jackknife_variance(values[1:])))
        return cls(float(values[0]), error, max(1, values.size - 2), bounds_of(metric), Cases.of(metric, study))

    def interval(self) -> tuple[float, float]:
        """Return the 95% t interval, widened to the least that the number of cases allows."""
        margin = float(stats.t.ppf(1 - ALPHA / 2, self.degrees)) * self.error
        low, high = self.mean - margin, self.mean + margin
        if self.cases:
            least_low, least_high = self.cases.interval(self.mean)
            low, high = min(low, least_low), max(high, least_high)
        return max(self.bounds[0], low), min(self.bounds[1], high)

    def p_above(self, level: float) -> float:
        """Return the one-sided p of the t-test that the mean exceeds this level."""
        return float(stats.t.sf(np.nan_to_num((self.mean - level) / self.error), self.degrees))

    def p_not_zero(self) -> float:
        """Return the two-sided p of the t-test against zero."""
        return float(2 * stats.t.sf(abs(self.mean) / self.error, self.degrees))


def _jackknife_variance(replicates: np.ndarray) -> float:
    """Estimate a score's variance from its values with each part left out.

    A replicate is NaN where a class had one member, who then counts as a coin toss in a mean of two.
    """
    finite = replicates[np.isfinite(replicates)]
    return float((finite.size - 1) * finite.var() if finite.size else 0) + (replicates.size - finite.size) / 16


def plain_t_test(first: np.ndarray, second: np.ndarray) -> float:
    """Return the p of the paper's two-sample test, which is liberal: it takes overlapping splits for independent."""
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    if not (np.ptp(first) or np.ptp(second)):
        return np.nan
    moments = [value for scores in (first, second) for value in (scores.mean(), scores.std(ddof=1), scores.size)]
    return float(stats.ttest_ind_from_stats(*moments).pvalue)
