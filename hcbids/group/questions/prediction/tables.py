"""The tables of scores, splits, predictions, comparisons and confounds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from hcbids.evaluation.prediction.results import Result
from hcbids.group.analysis import Records, ResultTable
from hcbids.group.cohort.observations import condition_columns
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.names import decision_columns
from hcbids.plugin.settings import settings_text

if TYPE_CHECKING:
    from hcbids.group.questions.prediction.question import Prediction


def prediction_tables(prediction: Prediction) -> dict[str, ResultTable]:
    """Make the tables of the scored models."""
    results = prediction.results
    return {
        "scores": ResultTable(
            "Means over splits, with 95% intervals (_low, _high) corrected for overlapping training sets.",
            (result.key | result.summary for result in results),
        ),
        "splits": ResultTable("The scores of each split, and what its inner folds chose.", _splits(prediction)),
        "predictions": ResultTable(
            "Out-of-fold predictions. A higher decision value speaks for the class. Where there are _residual columns, "
            "those were scored: they are what covariates and sites leave of the outcome and of its prediction.",
            _predictions(prediction.cohort, results),
        ),
        "comparisons": ResultTable(
            "Corrected resampled t-tests. p_plain_liberal is the paper's test, which rejects too often.",
            (comparison.record() for comparison in prediction.comparisons),
            ["estimator", "classifier", "baseline", "difference", "p_corrected", "p_holm", "p_plain_liberal"],
        ),
        "confounds": ResultTable(
            "What each confound reaches alone, by a cross-validated linear model.",
            (check.record() for check in prediction.checks),
        ),
        "permutations": ResultTable(
            "The score under each permutation.",
            (result.key | {result.goal.metric: value} for result in results for value in result.null),
        ),
    }


def _each_split(results: list[Result]) -> Iterator[tuple[Result, Any, dict[str, Any]]]:
    for result in results:
        for item in result.splits:
            yield result, item, result.key | {"repeat": item.split.repeat, "fold": item.split.fold}


def _splits(prediction: Prediction) -> Records:
    for result, item, key in _each_split(prediction.results):
        method = prediction.methods_of(result)[item.chosen.variant]
        chosen = {
            "chosen": settings_text(method.parameters),
            f"chosen_{item.chosen.method.kind}": settings_text(item.chosen.method.parameters),
        } | ({"chosen_edges": item.chosen.edge_count} if item.chosen.edge_count else {})
        scores = {metric: values[0] for metric, values in item.scores.items()}
        yield key | {"n_train": item.split.train.size, "n_test": item.split.test.size} | scores | chosen


def _predictions(cohort: Cohort, results: list[Result]) -> Records:
    target = cohort.target
    columns = [] if target.is_outcome else decision_columns(cohort.classes)
    people = [{"participant_id": f"sub-{key.subject}"} for key in cohort.runs]
    conditions = [condition_columns(runs, target.varies_by) for runs in cohort.runs.values()]
    for _, item, key in _each_split(results):
        for place, row in enumerate(item.split.test):
            predicted = item.predicted[place] + item.nuisance_part[place]
            values = {target.role: target.shown(target.values[row]), "predicted": target.shown(predicted)}
            values |= dict(zip(columns, item.decisions[place], strict=False)) | conditions[row]
            if target.is_outcome and cohort.study.nuisance:
                values |= {"outcome_residual": item.truth[place], "predicted_residual": item.predicted[place]}
            yield people[row] | key | values
