"""Who a group run would use, and what it would cost."""

import logging
from collections.abc import Sequence

import numpy as np

from hcbids.connectome.budget import duration_text
from hcbids.errors import HcbidsError, counted
from hcbids.evaluation.analysis import Settings, obstacle_to_interactions
from hcbids.evaluation.features.estimators import EstimatorRow
from hcbids.evaluation.features.measures import Measurements
from hcbids.evaluation.verdict.controls import controls_of
from hcbids.group.cohort.value import Cohort
from hcbids.group.forecast import Forecast
from hcbids.runtime.machine import size_text

log = logging.getLogger(__name__)


def rehearse(
    cohort: Cohort, rows: Sequence[EstimatorRow], measurements: Measurements, settings: Settings, has_report: bool
) -> None:
    _tell_of_runs(cohort)
    forecast, titles = Forecast(cohort, measurements, settings), "; ".join(row.title for row in rows)
    cost = forecast.of_rows(rows, has_report)
    if not obstacle_to_interactions(cohort.sample(), rows, settings):
        cost, titles = cost + forecast.of_interactions(rows), f"{titles} and testing interactions"
    log.info("Evaluating %s would take about %s.", titles, _cost_text(cost))
    for row in rows:
        if cohort.target.name and row.order > 2 and not row.is_from_pairs:
            _tell_of_controls(row, rows, forecast)
    log.info("This was a dry run: nothing was written.")


def _tell_of_runs(cohort: Cohort) -> None:
    for (observation, runs), value in zip(cohort.runs.items(), cohort.study.target, strict=True):
        target = f"{value:g}" if cohort.target.is_outcome else cohort.classes[value]
        log.info(
            "Would use %s%s: %s.", observation, f" ({target})" * bool(cohort.target.name), counted(len(runs), "run")
        )
    for subject, reason in sorted(cohort.exclusions.participants.items()):
        log.info("Would skip sub-%s, who %s.", subject, reason)
    for subject in sorted(cohort.exclusions.runs.keys() - cohort.exclusions.participants.keys()):
        for run, reason in cohort.exclusions.runs[subject].items():
            log.info("Would skip the run %s: %s.", run, reason)


def _tell_of_controls(row: EstimatorRow, rows: Sequence[EstimatorRow], forecast: Forecast) -> None:
    try:
        controls = controls_of(row, rows, forecast.settings.seed)
    except HcbidsError as error:
        log.warning("The controls of %s could not be run: %s", row.title, error)
        return
    first, lazy = ([control for control in controls if control.lazy == is_lazy] for is_lazy in (False, True))
    last = f" If it beats those, the last would take another {_cost_text(forecast.of_controls(lazy))}." if lazy else ""
    log.info(
        "If %s leads, its controls would take another %s.%s", row.title, _cost_text(forecast.of_controls(first)), last
    )


def _cost_text(cost: np.ndarray) -> str:
    seconds, size = cost
    return duration_text(seconds) + (f" and {size_text(size)}" if size else "")
