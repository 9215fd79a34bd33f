"""Makes the cohort from the candidate runs and their variables."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hcbids.bids.names import capitalised
from hcbids.bids.tables.participants import SESSION_COLUMNS
from hcbids.bids.tables.reader import column_key
from hcbids.errors import HcbidsError, UsageError, listing, option, summarised, warn
from hcbids.evaluation.design.splits import FEWEST_IN_CLASS, Scheme
from hcbids.evaluation.design.study import Study
from hcbids.group.cohort import quality
from hcbids.group.cohort.change import Change, ChangeVariables
from hcbids.group.cohort.conditions import conditions_of, in_conditions, tell_of_unlike_blocks
from hcbids.group.cohort.covariates import (
    columns_of_covariate,
    covariate,
    describe_nuisance,
    other_confounds,
    session_confound,
)
from hcbids.group.cohort.coverage import choose_regions, means_have_gaps, with_common_members
from hcbids.group.cohort.exclusions import Exclusions, with_usual_regions
from hcbids.group.cohort.families import find_units, unused_family_column
from hcbids.group.cohort.observations import Runs, all_runs, averaging
from hcbids.group.cohort.pooling import DIFFERENCES, in_order_of_use, is_worth_telling
from hcbids.group.cohort.stimuli import without_stimulus
from hcbids.group.cohort.target import CohortRequest, Target, choose_target
from hcbids.group.cohort.term_notation import factors_in, fitted_term, is_plain
from hcbids.group.cohort.tested_term import check_term, choose_term
from hcbids.group.cohort.value import Cohort
from hcbids.group.cohort.variables import Reading, Variables
from hcbids.group.inputs.runs import Candidates
from hcbids.plugin.settings import Method


def make_cohort(
    candidates: Candidates[Any],
    methods: Sequence[Method],
    variables: Variables,
    request: CohortRequest,
    scheme: Scheme | None,
) -> Cohort:
    """Leave out the runs that cannot be analysed, gather the rest into observations, and choose the regions.

    The classes must be large enough for the `scheme`, if models are cross-validated.
    """
    exclusions = Exclusions(dict(candidates.absent))
    variables = replace(variables, has_conditions=bool(conditions_of(candidates.runs)))
    usable, regions = with_usual_regions(in_conditions(candidates.runs, request, exclusions), exclusions)
    poor = quality.poor_runs(usable, variables, request.max_mean_fd, request.min_volumes)
    usable = exclusions.without(usable, poor.get, "has no run of enough quality")
    change = Change.find(request.change_between, usable) if request.change_between else None
    if change:
        usable = change.complete(usable, exclusions)
        variables = ChangeVariables.of(variables, change, usable)
    written = [factors_in(text, variables) for text in request.covariates]
    readings = _nuisance_readings([own[0].name for own in written if is_plain(own)], request, variables)
    products = [own for own in written if not is_plain(own)]
    of_products = list(dict.fromkeys(factor.name for own in products for factor in own))
    _refuse_the_target(of_products, request)
    needed = [*(variables.find(name, reading) for name, reading in readings.items()), *map(variables.find, of_products)]
    if request.term:
        factors = factors_in(request.term, variables)
        target, runs = choose_term(factors, usable, variables, request.classes, exclusions, needed)
    else:
        target, runs = choose_target(usable, variables, request, exclusions, needed)
    exclusions.tell()
    smallest_class = np.bincount(Study.of(target.values).goal.groups(target.values)).min()
    if regions.members:
        runs = with_common_members(runs, smallest_class)
        regions = all_runs(runs)[0].regions if all_runs(runs)[0].view.left_out else regions
    if request.regress_stimulus:
        runs = without_stimulus(runs, regions)
    tell_of_unlike_blocks(all_runs(runs), methods)

    nuisance = {
        name: np.array(list(covariate(name, variables, runs, reading).values())) for name, reading in readings.items()
    }
    describe_nuisance(nuisance)
    values = {name: np.array(list(covariate(name, variables, runs).values())) for name in of_products}
    covariate_terms = [fitted_term(own, values) for own in products]
    for term in covariate_terms:
        nuisance[str(term)] = columns_of_covariate(term, values, nuisance)
    for term in target.term.lower_terms() if target.term else ():
        is_variable = len(term.factors) == 1 and not term.factors[0].knots
        nuisance[str(term)] = target.factors[str(term)] if is_variable else term.columns(target.factors)
    sites = nuisance[request.site_column] if request.site_column else np.zeros(len(runs))
    units, twins = find_units(runs, variables, request.family_column)
    people = np.unique([observation.subject for observation in runs], return_inverse=True)[1]
    study = Study(target.values, nuisance, np.unique(sites, return_inverse=True)[1], units, people)
    if target.term:
        study = replace(study, term=target.term.columns(target.factors))
        check_term(study, target)
    elif target.name:
        _check_sizes(study, target, scheme, exclusions)
        _check_outcome_is_left(study, target.name)
    scans = change.sides(all_runs(runs)) if change else runs
    _tell_of_runs(
        scans,
        candidates.failures,
        [*map(column_key, [target.name, *target.factors]), *([change.entity] if change else [])],
    )
    confounds = {}
    if target.name:
        in_model = [*nuisance, *of_products, *target.factors]
        confounds = other_confounds(variables, runs, request.target_column, in_model)
        if not {"session", *SESSION_COLUMNS} & set(map(column_key, target.factors)):
            confounds = session_confound(runs, target) | confounds
    coverage = choose_regions(list(scans.values()), regions, methods, smallest_class)
    if means_have_gaps(runs, smallest_class):
        coverage = replace(coverage, leaking=tuple(method.full_name for method in methods), unlike_means=True)
    if any(run.regions.names != regions.names for run in all_runs(runs)):
        warn("Some runs have other regions, or have them in another order, so all connectomes are estimated again.")
        coverage = replace(coverage, recomputed=tuple(method.full_name for method in methods))
    return Cohort(
        request=request,
        runs=in_order_of_use(runs, study),
        target=target,
        study=study,
        confounds=confounds | {name: {name: values} for name, values in nuisance.items()},
        atlas=candidates.atlas,
        all_regions=regions,
        coverage=coverage,
        exclusions=exclusions,
        twins=twins,
        unused_family_column=None if request.family_column else unused_family_column(runs, variables),
        quality=quality.describe_quality(variables, runs),
        demographics=quality.demographics(variables, runs, request.site_column),
        change=change,
        covariate_terms=covariate_terms,
    )


def _nuisance_readings(names: Sequence[str], request: CohortRequest, variables: Variables) -> dict[str, Reading]:
    readings: dict[str, Reading] = dict.fromkeys(names, "value")
    if request.site_column:
        readings[request.site_column] = "category"
    _refuse_the_target(readings, request)
    return {term: reading for name, reading in readings.items() for term in variables.terms(name, reading)}


def _refuse_the_target(covariates: Iterable[str], request: CohortRequest) -> None:
    for name in [name for name in covariates if name and column_key(name) == column_key(request.target_column)]:
        role = "outcome" if request.outcome_column else "label"
        raise UsageError(
            f"'{name}' is the {role}, so it cannot be regressed out too. Leave it out of the other options, or test "
            f"a product with it by {option('term')}."
        )


def _check_outcome_is_left(study: Study, name: str) -> None:
    if study.scored_target.std() <= 1e-7 * study.target.std():
        raise UsageError(
            f"'{name}' follows wholly from {listing(study.nuisance)}, so nothing of it is left to predict once that is "
            "regressed out. Leave that out of the options, or choose another outcome."
        )


def _check_sizes(study: Study, target: Target, scheme: Scheme | None, exclusions: Exclusions) -> None:
    sizes = study.group_sizes(len(target.classes))
    fewest = scheme.smallest_class if scheme else FEWEST_IN_CLASS
    if sizes.min() >= fewest:
        return
    found = listing(f"{name} ({size})" for name, size in zip(target.classes, sizes, strict=True))
    reasons = Counter(reason.partition(": ")[0] for reason in exclusions.participants.values())
    left_out = f" Left out: {'; '.join(f'{count} ({reason})' for reason, count in reasons.items())}." if reasons else ""
    remedies = {
        f"use {sizes.min()} folds, as in {option('cv', f'kfold:folds={sizes.min()}')}": sizes.min() >= FEWEST_IN_CLASS,
        f"name only the larger classes in {option('classes')}": len(sizes) > 2 and np.sort(sizes)[-2] >= fewest,
        "bring back those who were left out": bool(reasons),
    }
    remedy = ", or ".join(text for text, helps in remedies.items() if helps) or "add participants"
    raise HcbidsError(
        f"{option('cv', str(scheme)) if scheme else 'A test'} needs {fewest} unrelated participants with "
        f"distinct scans in {'each half of the outcome' if target.is_outcome else 'every class'}, and there are: "
        f"{found}.{left_out} {capitalised(remedy)}."
    )


def _tell_of_runs(runs: Runs, failures: Mapping[str, str], compared: Sequence[str]) -> None:
    """Repeat the participant level's doubts, which nobody reads in hundreds of reports, and say what is pooled."""
    every = all_runs(runs)
    for sentence in averaging(runs):
        warn(sentence)
    for name, (value_of, plural, remedy) in DIFFERENCES.items():
        if is_worth_telling(name, runs) and name not in compared:
            warn(f"Runs of several {plural} are pooled ({listing(sorted(set(map(value_of, every))))}). {remedy}")
    partly = [(f"sub-{run.subject}", failures[run.subject]) for run in every if run.subject in failures]
    for line in summarised(partly, "participant"):
        warn(f"Some work failed or was excluded, and the finished runs are used: {line}")
    quality.tell_of_short_runs(every)
    for line in summarised(
        [(f"sub-{run.subject}", text) for run in every for text in (*run.series_warnings, *run.view_warnings)],
        "participant",
    ):
        warn(line)
