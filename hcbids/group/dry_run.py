"""Who a group run would use, and what it would cost."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from hcbids.connectome.budget import FILE_SECONDS, TABLE_CELL_SECONDS, duration_text
from hcbids.errors import counted
from hcbids.evaluation.features.estimators import methods_in, with_plugin
from hcbids.evaluation.features.measures import MethodMeasure
from hcbids.group.analysis import Analysis, Cost, Question
from hcbids.group.cohort.value import Cohort
from hcbids.plugin.settings import Method
from hcbids.runtime.machine import size_text

log = logging.getLogger(__name__)


# To start and to draw a report; and what a process needs for its libraries, its kernels and its blocks of edges.
_FIXED = Cost(5, memory=900e6)


def dry_run(analysis: Analysis, questions: Sequence[type[Question]]) -> None:
    """List who would be used, and add up what the questions that apply would cost."""
    _tell_of_runs(analysis.cohort)
    by_condition = defaultdict(list, {"": [_FIXED, *map(partial(_reading, analysis), methods_in(analysis.estimators))]})
    for question in questions:
        for cost in question.costs(analysis) if question.applies(analysis) else []:
            by_condition[cost.condition].append(cost)
    memory = sum(cost.memory for cost in by_condition[""])
    memory += max((cost.memory for costs in by_condition.values() for cost in costs if cost.condition), default=0)
    titles = "; ".join(grid.title for grid in analysis.estimators)
    log.info("Evaluating %s would take about %s.", titles, _cost_text(by_condition.pop("")))
    for condition, costs in by_condition.items():
        log.info("If %s, further controls would take another %s.", condition, _cost_text(costs))
    log.info(
        "These times are rough, and may be off several times over. Tables and the report add a few MB. No process "
        "would need over %s of memory.",
        size_text(memory),
    )
    log.info("This was a dry run: nothing was written.")


def _reading(analysis: Analysis, method: Method) -> Cost:
    """Foresee getting one method's connectomes. Those of pairs stay in memory."""
    if not analysis.measurements.is_stored(method):
        is_whole = analysis.is_exploratory or method.plugin.stage
        return Cost(*analysis.measurements.cost([MethodMeasure(with_plugin(method))] if is_whole else []))
    runs = len(analysis.cohort.all_runs)
    cells = runs * len(analysis.cohort.all_regions.names) ** 2 if method.order == 2 else 0
    return Cost(FILE_SECONDS * runs + TABLE_CELL_SECONDS * cells, memory=4 * cells)


def _cost_text(costs: Sequence[Cost]) -> str:
    disk = sum(cost.disk for cost in costs)
    return duration_text(sum(cost.core_seconds for cost in costs)) + (f" and write {size_text(disk)}" if disk else "")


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
