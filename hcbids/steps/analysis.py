"""Evaluates every estimator of one setting, on the same participants and the same splits."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hcbids.errors import HcbidsError, counted, listing, warn
from hcbids.evaluation.confound_checks import TOGETHER, Check, check_confounds
from hcbids.evaluation.explanation import LinearModel, explain
from hcbids.evaluation.features import Features
from hcbids.evaluation.fitting import Problem
from hcbids.evaluation.results import Comparison, Result, compare, summarise
from hcbids.evaluation.spaces import Space, StagedSpace
from hcbids.evaluation.splits import INNER_FOLDS, Scheme, make_splits, permuted_labels
from hcbids.evaluation.validation import Trial, cross_validate
from hcbids.evaluation.verdict import pairwise_caveat, verdict
from hcbids.memory import require_memory
from hcbids.methods import Method, resolve
from hcbids.options import GroupOptions
from hcbids.steps.cohort import Cohort
from hcbids.steps.collection import Entry, Variant, grid_text
from hcbids.steps.covariates import is_site

log = logging.getLogger(__name__)

# The features, a fold's adjusted copy, and what a solver such as liblinear makes of that.
_RAW_COPIES = 5
_STAGE_COPIES = 4
_REMEDIES = {
    "n_volumes": "Estimates depend on it in ways that regression cannot undo: equalise it with --max-volumes.",
    "task": "Choose one with --task-id.",
    "space": "Choose one with --space.",
}


@dataclass
class Analysis:
    setting: str
    options: GroupOptions
    scheme: Scheme
    cohort: Cohort
    entries: list[Entry]
    grids: list[list[Method]]
    results: list[Result] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    filled: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    verdict: str = ""
    caveat: str = ""


def evaluate(analysis: Analysis, keep_model: Callable[[Result, Variant, LinearModel], None]) -> None:
    """Fill in the results. Models are large, so each is handed on as soon as it is made."""
    cohort, options = analysis.cohort, analysis.options
    problem = Problem(cohort.sample, cohort.nuisance, options.seed)
    splits = make_splits(cohort.sample, analysis.scheme, options.seed)
    permuted = permuted_labels(cohort.sample, options.permutations, options.seed)
    for entry in analysis.entries:
        if len(entry.variants) > 1:
            log.info("Inner folds choose among %s.", listing(entry.variants))
        features = [cohort.features(variant) for variant in entry.variants]
        variants = [_space(analysis, entry, *pair) for pair in zip(entry.variants, features, strict=True)]
        _note_filled(analysis, entry, features)
        by_classifier = cross_validate(Trial(variants, analysis.grids, problem, permuted), splits, entry.title)
        spaces = [variant.fitted_on(np.arange(len(cohort.subjects))) for variant in variants]
        for grid, by_split in zip(analysis.grids, by_classifier, strict=True):
            result = Result(*_naming(analysis, entry, grid), by_split)
            result.explanation, model = explain(features, spaces, grid, problem, by_split)
            if model:
                keep_model(result, entry.variants[model.variant], model)
            else:
                warn(f"The classifier {grid[0].name} is not linear, so it has no weights and no saved model.")
            analysis.results.append(result)
    summarise(analysis.results, cohort.sample.labels)
    analysis.comparisons = compare(analysis.results)
    analysis.checks = check_confounds(cohort.confounds, cohort.nuisance, cohort.sample.labels, splits)
    _warn_of_confounds(analysis.checks)
    analysis.verdict = verdict(analysis.results, analysis.comparisons, analysis.checks)
    analysis.caveat = pairwise_caveat(analysis.results, analysis.comparisons)


def _naming(analysis: Analysis, entry: Entry, grid: list[Method]) -> tuple[str, str, str, dict[str, object]]:
    name, parameters = grid[0].name, grid_text([method.parameters for method in grid])
    classifier = f"{name}:{parameters}" if sum(own[0].name == name for own in analysis.grids) > 1 else name
    title = entry.title + (f" with {classifier}" if len(analysis.grids) > 1 else "")
    key = {"estimator": entry.key["estimator"], "classifier": name} | entry.key | {"classifier_parameters": parameters}
    return title, entry.title, classifier, key


def _space(analysis: Analysis, entry: Entry, variant: Variant, features: Features) -> Space | StagedSpace:
    edges, sidecar = features.kept_edges, variant.sidecar
    if not edges.count:
        raise HcbidsError(
            f"Only {counted(edges.regions, 'region')} are covered in most participants, too few for {variant}."
        )
    size = 8 * len(features.runs) * edges.count * len(entry.variants)
    for grid in analysis.grids:
        if not grid[0].plugin.gram:
            copies = _RAW_COPIES + (INNER_FOLDS if len(grid) * len(entry.variants) > 1 else 0)
            purpose = f"The classifier {grid[0].name}, which takes the raw features of {entry.title},"
            require_memory(copies * size, purpose, "Use linearsvc or logistic, or fewer regions.")
    kinds = {grid[0].plugin.gram for grid in analysis.grids}
    if not sidecar["FittedStage"]:
        return Space.of(features, kinds)
    require_memory(_STAGE_COPIES * size, f"The fitted stage of {entry.title}", "Use fewer regions or participants.")
    method = resolve("estimator", sidecar["Estimator"], sidecar["Parameters"], sidecar["Order"])
    weights = features.matrix(centred=False)
    features.filled = (~np.isfinite(weights)).sum(axis=1)
    return StagedSpace(method, weights, edges, kinds)


def _note_filled(analysis: Analysis, entry: Entry, features: list[Features]) -> None:
    filled = np.max([own.filled for own in features], axis=0)
    subjects = analysis.cohort.subjects
    if empty := [f"sub-{subjects[row]}" for row in np.flatnonzero(filled == features[0].kept_edges.count)]:
        raise HcbidsError(
            f"{entry.title} has no weight at all for {listing(empty)}; their sidecars say why. "
            "Leave out those participants or that estimator."
        )
    affected = {subjects[row]: int(filled[row]) for row in np.flatnonzero(filled)}
    if affected:
        names = listing(f"sub-{subject}" for subject in affected)
        warn(
            f"Missing edges of {counted(len(affected), 'participant')} are filled with means, without labels: {names}."
        )
    for subject, count in affected.items():
        analysis.filled[subject] = max(count, analysis.filled.get(subject, 0))


def _warn_of_confounds(checks: list[Check]) -> None:
    predicting = [check for check in checks if check.predicts]
    for check in [check for check in predicting if check.name != TOGETHER] or predicting:
        subject = "The confounds together predict" if check.name == TOGETHER else f"{check.name} alone predicts"
        remedy = "Consider --site-column." if is_site(check.name) else "Consider --covariates."
        if check.removed:
            remedy = "Its linear effect is removed; a non-linear one stays, and part of any group difference goes."
        warn(f"{subject} the label (balanced accuracy {check.score.mean:.2f}). {_REMEDIES.get(check.name, remedy)}")
