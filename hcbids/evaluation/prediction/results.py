"""Summaries of cross-validated estimators, and the comparisons between them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hcbids.evaluation.design.goals import Goal
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.prediction.explanation import Explanation
from hcbids.evaluation.prediction.fitting import ModelSpec
from hcbids.evaluation.prediction.score_estimate import Cases, ScoreEstimate, plain_t_test
from hcbids.evaluation.prediction.scores import RANKED, bounds_of
from hcbids.evaluation.prediction.validation import SplitResult
from hcbids.evaluation.significance import holm, permutation_p


@dataclass(frozen=True, eq=False)
class Result:
    """One cross-validated model of one estimator. `key` holds the columns that name it in every table."""

    title: str
    estimator: str
    classifier: str
    key: dict[str, Any]
    study: Study
    spec: ModelSpec
    splits: list[SplitResult]
    least_p: float
    explanation: Explanation | None = None
    summary: dict[str, Any] = field(default_factory=dict)

    @property
    def goal(self) -> Goal:
        return self.study.goal

    @property
    def is_pairwise(self) -> bool:
        return self.key["order"] == 2

    @functools.cached_property
    def score(self) -> float:
        return self.estimate().mean

    @property
    def null(self) -> np.ndarray:
        return finite_mean(np.array([item.null for item in self.splits]))

    def per_split(self) -> np.ndarray:
        """Return the main score of each split."""
        return np.array([item.scores[self.goal.metric][0] for item in self.splits])

    def estimate(self, metric: str | None = None) -> ScoreEstimate:
        """Average a metric, by default the main one, over the splits, with its standard error."""
        metric = metric or self.goal.metric
        by_split, splits = [item.scores[metric] for item in self.splits], [item.split for item in self.splits]
        estimate = ScoreEstimate.of(by_split, splits, bounds_of(metric), Cases.of(metric, self.study))
        if metric != self.goal.metrics[0]:
            return estimate
        # Splits cannot show the error of a training score, so its interval is the whole range.
        return replace(estimate, error=np.inf, bounds=(min(0.0, estimate.mean), 1.0))

    def lead_over(self, other: "Result") -> ScoreEstimate:
        """Estimate by how much the main score exceeds another result's on the same splits."""
        pairs = zip(self.splits, other.splits, strict=True)
        leads = [ours.scores[self.goal.metric] - theirs.scores[self.goal.metric] for ours, theirs in pairs]
        lowest, highest = bounds_of(self.goal.metric)
        return ScoreEstimate.of(leads, [item.split for item in self.splits], (lowest - highest, highest - lowest))

    def p_chance(self) -> float:
        """Test the score against chance: by permutations if it has any, and else by the corrected t-test."""
        return self.p_permutation() if self.null.size else self.p_corrected_t()

    def p_permutation(self) -> float:
        return float(np.maximum(permutation_p(self.score, self.null), self.least_p))

    def p_corrected_t(self) -> float:
        return max(self.estimate().p_above(self.goal.chance), self.least_p)


@dataclass(frozen=True)
class Comparison:
    """Hold a result's lead over a pairwise baseline, with its Holm-adjusted p."""

    result: Result
    baseline: Result
    difference: ScoreEstimate
    p_holm: float

    def record(self) -> dict[str, Any]:
        """Return the lead, its interval and its tests as a row of the table of comparisons."""
        low, high = self.difference.interval()
        return self.result.key | {
            "baseline": self.baseline.key["estimator"],
            "baseline_parameters": self.baseline.key["parameters"],
            "metric": self.result.goal.metric,
            "difference": self.difference.mean,
            "difference_low": low,
            "difference_high": high,
            "t": self.difference.mean / self.difference.error,
            "df": self.difference.degrees,
            "p_corrected": self.difference.p_not_zero(),
            "p_holm": self.p_holm,
            "p_plain_liberal": plain_t_test(self.result.per_split(), self.baseline.per_split()),
        }


def summarised(results: Sequence[Result], study: Study) -> list[Result]:
    """Give each result its row of scores.tsv."""
    p_values = holm([result.p_chance() for result in results])
    return [
        replace(result, summary=_summary(result, study) | {"p_chance_holm": float(p)} | _within_people(result))
        for result, p in zip(results, p_values, strict=True)
    ]


def _summary(result: Result, study: Study) -> dict[str, Any]:
    means = {metric: result.estimate(metric) for metric in study.goal.metrics}
    summary = {"n": study.size} | {metric: estimate.mean for metric, estimate in means.items()}
    summary["p_permutation"] = result.p_permutation()
    summary["p_corrected_t"] = result.p_corrected_t()
    for metric, estimate in means.items():
        summary[f"{metric}_low"], summary[f"{metric}_high"] = estimate.interval()
    return summary | study.goal.chance_levels(study.scored_target)


def _within_people(result: Result) -> dict[str, float]:
    if RANKED not in result.splits[0].scores:
        return {}
    low, high = (estimate := result.estimate(RANKED)).interval()
    return {RANKED: estimate.mean, f"{RANKED}_low": low, f"{RANKED}_high": high}


def compare(results: Sequence[Result]) -> list[Comparison]:
    """Compare each estimator with each pairwise one under the same classifier, every pair once."""
    pairs = [
        (result, baseline)
        for place, result in enumerate(results)
        for other, baseline in enumerate(results)
        if baseline.is_pairwise
        and baseline.classifier == result.classifier
        and (other < place or not result.is_pairwise)
    ]
    differences = [result.lead_over(baseline) for result, baseline in pairs]
    adjusted = holm([difference.p_not_zero() for difference in differences])
    return [Comparison(*pair, lead, float(p)) for pair, lead, p in zip(pairs, differences, adjusted, strict=True)]
