"""Which conditions within runs an analysis uses, and equally many rows for each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hcbids.bids.tables.reader import category_key, column_key
from hcbids.errors import UsageError, collected_warnings, listing, option, suggestion, warn
from hcbids.group.cohort.exclusions import NOT_ASKED_FOR, Exclusions
from hcbids.group.cohort.target import CohortRequest
from hcbids.group.cohort.term_notation import mentions
from hcbids.group.inputs.runs import CONDITION, Run, named_with
from hcbids.plugin.settings import Method
from hcbids.signals.conditions import VOLUMES, matched, rows_by_condition


def conditions_of(runs: Sequence[Run]) -> list[str]:
    """List the runs' conditions, each in its first spelling."""
    names = {category_key(run.view.condition): run.view.condition for run in reversed(runs) if run.view.condition}
    return sorted(names.values())


def compares_conditions(request: CohortRequest, present: Sequence[str]) -> bool:
    """Say whether the label or the change is that between conditions."""
    sides = {category_key(label).removeprefix(f"{CONDITION}-") for label in request.change_between}
    is_change = bool(sides) and sides <= set(map(category_key, present))
    return is_change or is_about_conditions(request)


def is_about_conditions(request: CohortRequest) -> bool:
    """Say whether the label, or a factor of the term, is the condition."""
    return column_key(request.label_column or "") == CONDITION or mentions(request.term or "", CONDITION)


def requests_by_condition(request: CohortRequest, runs: Sequence[Run]) -> list[CohortRequest]:
    """Return a request for each condition in turn, unless there are none or they are compared."""
    present = conditions_of(runs)
    if not present or compares_conditions(request, present):
        return [request]
    return [replace(request, conditions=[name]) for name in _found(request.conditions, present) or present]


def _found(asked: Sequence[str], present: Sequence[str]) -> list[str]:
    by_key = {category_key(name): name for name in present}
    for name in asked:
        if category_key(name) not in by_key:
            raise UsageError(f"No run has enough of the condition '{name}'. {suggestion(name, present)}")
    return [by_key[category_key(name)] for name in asked]


def in_conditions(runs: list[Run], request: CohortRequest, exclusions: Exclusions) -> list[Run]:
    """Keep the conditions that are asked for, each under one spelling, with equally many rows in each scan."""
    if not (present := conditions_of(runs)):
        return runs
    asked = request.conditions
    if is_about_conditions(request):
        are_others = request.term and not set(map(category_key, request.classes)) & set(map(category_key, present))
        asked = asked if are_others else request.classes or asked
    elif compares_conditions(request, present):
        asked = [label.removeprefix(f"{CONDITION}-") for label in request.change_between]
    used = _found(asked, present) or present
    if len(used) > 1 and not compares_conditions(request, present):
        raise UsageError(
            f"The runs have the conditions {listing(used)}. Compare them with {option('label_column', CONDITION)} or "
            f"{option('change_between')}, or choose one, as in "
            f"{option('by_condition', f'{runs[0].view.by_condition}:{used[0]}')}."
        )
    return with_conditions(runs, used, exclusions)


def with_conditions(runs: list[Run], used: Sequence[str], exclusions: Exclusions) -> list[Run]:
    """Keep only these conditions, and match their rows anew, since others no longer limit them."""
    spellings = {category_key(name): name for name in used}
    runs = exclusions.without(
        runs, lambda run: None if category_key(run.view.condition) in spellings else f"{NOT_ASKED_FOR} condition"
    )
    by_scan = defaultdict(list)
    for run in runs:
        by_scan[run.name.without([CONDITION, "desc", "stat", "order"]).stem].append(run)
    kept = []
    for parts in by_scan.values():
        mode = str(parts[0].view.by_condition)
        timeline = parts[0].timeline
        with collected_warnings():  # each run has said them
            rows = matched(rows_by_condition(timeline, mode), [run.view.condition for run in parts], timeline, mode)
        for run in parts:
            view = replace(run.view, rows=tuple(rows[run.view.condition].tolist()))
            own = run if view == run.view else replace(run.under(view), view_warnings=run.view_warnings)
            spelled = replace(view, condition=spellings[category_key(view.condition)])
            kept.append(replace(own, name=named_with(own.name, spelled)))
    return kept


def tell_of_unlike_blocks(runs: Sequence[Run], methods: Sequence[Method]) -> None:
    """Warn where conditions differ in their numbers of blocks, which equal numbers of rows cannot make up for."""
    counts = defaultdict(list)
    for run in runs:
        if run.view.by_condition == VOLUMES:
            counts[run.name.get(CONDITION)].append(len(run.timeline.blocks().get(run.view.condition, ())))
    usual = {name: np.median(own) for name, own in counts.items()}
    if len(set(usual.values())) > 1:
        unsigned = list(dict.fromkeys(method.name for method in methods if not method.plugin.signed))
        blocks = listing(f"{name} {count:g}" if count else f"{name} none" for name, count in usual.items())
        warn(
            f"The conditions have unlike numbers of blocks ({blocks}), so regressing the task out takes more from one. "
            f"{listing([*unsigned, 'the means of positive or negative edges'])} can differ for that alone."
        )
