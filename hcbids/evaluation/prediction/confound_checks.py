"""How well things other than connectivity predict the label, and how edges follow head motion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hcbids.evaluation.design.exchange import least_p
from hcbids.evaluation.design.goals import Goal
from hcbids.evaluation.design.nuisance import Columns, design_of
from hcbids.evaluation.design.splits import Scheme, Split, make_splits
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.prediction.score_estimate import Cases, ScoreEstimate
from hcbids.evaluation.prediction.scorers import scorer_for
from hcbids.evaluation.prediction.scores import bounds_of, jackknifed
from hcbids.evaluation.significance import ALPHA, holm

TOGETHER = "all together"


@dataclass(frozen=True)
class ConfoundCheck:
    """What one confound reaches alone. `p_holm` is adjusted over all the checks."""

    name: str
    score: ScoreEstimate
    goal: Goal
    removed: bool
    p: float
    p_holm: float

    @property
    def predicts(self) -> bool:
        return self.p_holm < ALPHA

    def record(self) -> dict[str, object]:
        """Return the check as a row of the table of confounds."""
        low, high = self.score.interval()
        return {
            "confound": self.name,
            self.goal.metric: self.score.mean,
            f"{self.goal.metric}_low": low,
            f"{self.goal.metric}_high": high,
            "p_corrected_t": self.p,
            "predicts_label": self.predicts,
            "regressed_out": self.removed,
            "p_holm": self.p_holm,
        }


def check_confounds(confounds: Mapping[str, Columns], study: Study, scheme: Scheme, seed: int) -> list[ConfoundCheck]:
    """Cross-validate a linear model of the target on each confound, and on all of them together.

    A confound is one column, or several that belong together.
    """
    # Folds that are stratified by site all repeat its chance imbalance, which would then seem certain.
    sites = study.sites if scheme.name == "leave-site-out" else np.zeros_like(study.sites)
    sets, splits = dict(confounds), make_splits(replace(study, sites=sites), scheme, seed)
    if len(sets) > 1:
        sets[TOGETHER] = {name: values for columns in confounds.values() for name, values in columns.items()}
    goal = study.goal
    limits = bounds_of(goal.metric), Cases.of(goal.metric, study)
    scores = [
        ScoreEstimate.of([_score(columns, study, split) for split in splits], splits, *limits)
        for columns in sets.values()
    ]
    # A confound may be the site itself, so its rearrangements do not keep to sites.
    least = least_p(replace(study, sites=np.zeros_like(study.sites)))
    p_values = [max(least, score.p_above(goal.chance)) for score in scores]
    return [
        ConfoundCheck(name, score, goal, columns.keys() <= study.nuisance.keys(), p, float(p_holm))
        for (name, columns), score, p, p_holm in zip(sets.items(), scores, p_values, holm(p_values), strict=True)
    ]


def _score(columns: Columns, study: Study, split: Split) -> np.ndarray:
    design = design_of(columns, study.size, split.train)
    scorer = scorer_for(study.goal)
    predicted = scorer.simple_predictions(design[split.train], study.target[split.train], design[split.test])
    truth = study.target[split.test]
    return jackknifed(lambda kept: {"": scorer.score(truth[kept], predicted[kept])}, truth.size, split.parts)[""]


BINS = np.linspace(-1, 1, 401)
# The median size of a standard normal value.
_MEDIAN_SIZE = 0.6745


@dataclass(frozen=True)
class MotionDependence:
    """The histogram, over BINS, of the edges' correlations with motion."""

    counts: np.ndarray
    observations: int

    @property
    def median_size(self) -> float:
        negative, positive = np.split(self.counts, 2)
        running = np.r_[0, np.cumsum(positive + negative[::-1])]
        return float(np.interp(running[-1] / 2, running, BINS[BINS.size // 2 :]))

    @property
    def median_size_by_chance(self) -> float:
        return float(_MEDIAN_SIZE / np.sqrt(self.observations - 1))


def correlation_counts(centred: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Count the correlations with motion in each bin, for one block of observations x edges."""
    unit = (motion - motion.mean()) / (motion.std() * np.sqrt(motion.size))
    lengths = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    correlations = (unit @ centred)[lengths > 0] / lengths[lengths > 0]
    return np.histogram(np.clip(correlations, -1, 1), BINS.size - 1, (-1, 1))[0]
