"""Fits one model on one training set. Inner folds choose its parameters and, for unequal groups, its threshold."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcbids.errors import HcbidsError
from hcbids.evaluation.design.goals import Regression
from hcbids.evaluation.design.nuisance import Adjustment, NuisanceModel
from hcbids.evaluation.design.splits import Permutation, Split, inner_splits
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.prediction.learners import Fitted, FittedClassifier, TrainingSet, predicted_by
from hcbids.evaluation.prediction.scorers import scorer_for
from hcbids.evaluation.prediction.spaces import Space
from hcbids.plugin.settings import Method


@dataclass(frozen=True)
class ModelSpec:
    """How a model is made: a learner's candidates, and how many edges it may select (none: it gets all).

    Only a `scored` model, which is a row of the scores, is permuted and explained.
    """

    grid: Sequence[Method]
    edge_counts: tuple[int, ...] = ()
    scored: bool = True

    @property
    def gram(self) -> bool:
        return self.grid[0].plugin.gram

    def inner_splits(self, variants: int, study: Study, train: np.ndarray, seed: int) -> list[Split]:
        """Return the inner folds, or none where there is nothing to choose and the groups are about equal."""
        tunes = variants * len(self.grid) * max(1, len(self.edge_counts)) > 1
        splits = inner_splits(study, train, seed) if tunes or study.goal.needs_threshold(study.target[train]) else []
        if tunes and not splits:
            raise HcbidsError("A training set has a class of one, too few for tuning. Give each parameter one value.")
        return splits


class Candidate(NamedTuple):
    """Name one choice open to tuning: a variant's position, a learner's settings and a number of edges."""

    variant: int
    method: Method
    edge_count: int | None


@dataclass(frozen=True)
class Task:
    """What is to be learnt on one split, whatever the features.

    `target` has an entry for every observation. Of an outcome it is what the nuisance columns leave: they are taken
    out of the features, so no model could know their part. `target_effects` are their effects on the outcome.
    """

    split: Split
    nuisance: NuisanceModel
    target: np.ndarray
    target_effects: np.ndarray

    @classmethod
    def of(cls, study: Study, split: Split) -> "Task":
        """Fit the nuisance model on the split's training set, and take its part out of an outcome."""
        nuisance = NuisanceModel.fit(study.nuisance, split.train, study.size)
        if not isinstance(study.goal, Regression):
            return cls(split, nuisance, study.target, np.zeros(nuisance.design.shape[1]))
        effects = nuisance.effects_on(study.target)
        return cls(split, nuisance, study.target - nuisance.design @ effects, effects)


@dataclass(frozen=True)
class Fold:
    """The adjusted rows of one split, and the positions of their edges if those were selected."""

    task: Task
    adjustment: Adjustment
    training_set: TrainingSet
    test: np.ndarray
    places: np.ndarray | None

    @classmethod
    def of(cls, space: Space, candidate: Candidate, task: Task, permutation: Permutation | None = None) -> "Fold":
        """Select, permute and adjust the rows that one candidate gets on one split."""
        places, rows, split = None, space.rows(candidate.method.plugin.gram), task.split
        if candidate.edge_count:
            assert space.selected
            places, rows = space.selected.take(split.train, permutation, candidate.edge_count)
        rows = permutation.apply(rows) if permutation else rows
        adjustment, train = Adjustment.fit(rows, task.nuisance)
        return cls(task, adjustment, TrainingSet(train), adjustment.apply(rows, split.test), places)

    @property
    def train(self) -> np.ndarray:
        return self.training_set.rows

    @property
    def train_target(self) -> np.ndarray:
        return self.task.target[self.task.split.train]

    @property
    def truth(self) -> np.ndarray:
        return self.task.target[self.task.split.test]


class Tuner:
    """The fitter of one kind of model on one split. It holds the rows of one fold at a time."""

    def __init__(self, spaces: Sequence[Space], spec: ModelSpec, study: Study, seed: int, split: Split) -> None:
        self._spaces, self._seed, self._scorer = spaces, seed, scorer_for(study.goal)
        choices = itertools.product(range(len(spaces)), spec.grid, spec.edge_counts or [None])
        self._candidates = [Candidate(*choice) for choice in choices]
        self._task = Task.of(study, split)
        inner = spec.inner_splits(len(spaces), study, split.train, seed)
        # Inner folds that keep families whole can leave a training set without some class.
        self._inner = [Task.of(study, fold) for fold in inner if study.goal.can_learn(study.target[fold.train])]
        self._is_unequal = study.goal.needs_threshold(study.target[split.train])

    def fit(self, permutation: Permutation | None = None) -> tuple[Candidate, Fold, Fitted]:
        """Tune and fit the model, on the features as they are or as a permutation deals them out."""
        candidate, midpoint = self._choose(permutation)
        fold = Fold.of(self._spaces[candidate.variant], candidate, self._task, permutation)
        fitted = self._fitted(candidate, fold)
        if midpoint is not None and isinstance(fitted, FittedClassifier):
            fitted.threshold = midpoint + fitted.intercepts(fold.train)
        return candidate, fold, fitted

    def _fitted(self, candidate: Candidate, fold: Fold) -> Fitted:
        return self._scorer.learner(candidate.method, self._seed, fold.training_set, fold.train_target)

    def _choose(self, permutation: Permutation | None) -> tuple[Candidate, np.ndarray | None]:
        """Pick the candidate with the best inner score, or the first of equals, and return it with its threshold."""
        if not self._inner:
            return self._candidates[0], None
        by_fold = [self._held_out(task, permutation) for task in self._inner]
        truths = [task.target[task.split.test] for task in self._inner]
        judged = [self._judged(held_out, truths) for held_out in zip(*by_fold, strict=True)]
        scores = np.nan_to_num([score for score, _ in judged])
        best = int(np.argmax(np.isclose(scores, scores.max(), rtol=1e-11, atol=0)))
        return self._candidates[best], judged[best][1]

    def _held_out(self, task: Task, permutation: Permutation | None) -> list[np.ndarray]:
        """Return each candidate's held-out predictions or, where the threshold is still to be set, its decisions."""
        held_out, fold, made_for = [], None, None
        for candidate in self._candidates:
            if fold is None or made_for != (candidate.variant, candidate.edge_count):
                fold = None  # frees the last one's rows first
                fold = Fold.of(self._spaces[candidate.variant], candidate, task, permutation)
                made_for = candidate.variant, candidate.edge_count
            model = self._fitted(candidate, fold)
            if self._is_unequal and isinstance(model, FittedClassifier):
                # With many features, training decisions are far more extreme than new ones, so intercepts mislead.
                held_out.append(model.decide(fold.test) - model.intercepts(fold.test))
            else:
                held_out.append(model.predict(fold.test))
        return held_out

    def _judged(self, held_out: Sequence[np.ndarray], truths: list[np.ndarray]) -> tuple[float, np.ndarray | None]:
        midpoint = None
        if self._is_unequal:
            midpoint = _midpoint(np.vstack(held_out), np.concatenate(truths))
            held_out = [predicted_by(decisions - midpoint) for decisions in held_out]
        scores = list(map(self._scorer.tuning_score, truths, held_out))
        return float(finite_mean(np.array(scores))), midpoint


def _midpoint(decisions: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the point midway between the classes' mean decisions."""
    return np.mean([decisions[truth == label].mean(axis=0) for label in np.unique(truth)], axis=0)
