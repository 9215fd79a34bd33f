"""Scores a saved model's predictions, where the new cohort's table has the label or the outcome."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hcbids import __version__
from hcbids.bids import files
from hcbids.bids.tables import tsv
from hcbids.bids.tables.reader import category_key
from hcbids.errors import HcbidsError, UsageError, counted, listing, spelled_out, warn
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.prediction.new_cohort import PERMUTATIONS, score_predictions
from hcbids.evaluation.significance import p_phrase
from hcbids.group.cohort.change import Change, confounding_change, confounding_sentence
from hcbids.group.cohort.families import find_units
from hcbids.group.cohort.observations import Observation, Runs, values_of
from hcbids.group.cohort.pooling import in_order_of_use, most_runs_for_models
from hcbids.group.cohort.variables import Variables

log = logging.getLogger(__name__)

_FEWEST = 2


def validate(
    model: dict[str, Any],
    model_path: Path,
    variables: Variables,
    runs: Runs,
    change: Change | None,
    nuisance: dict[str, np.ndarray],
    decide: Callable[[Runs, int | None], np.ndarray],
    predictions_path: Path,
) -> None:
    """Write the scores beside the predictions, or say why there are none.

    `decide` gives the decisions for some observations, from at most so many runs of each.
    """
    column = model.get("OutcomeColumn") or model["LabelColumn"]
    try:
        truth = _truth(model, column, variables, runs)
        study = _study(model, truth, variables, runs, nuisance)
    except HcbidsError as error:
        say = log.info if isinstance(error, UsageError) and model["Covariates"] else warn
        say(f"The predictions are not scored: {error}")
        return
    scored = in_order_of_use({key: runs[key] for key in truth}, study)
    if most_runs := most_runs_for_models(scored, change.baselines(scored) if change else [], study):
        warn(
            f"The classes differ in their numbers of runs, so the scores use only {counted(most_runs, 'run')} of each."
        )
    record, goal = score_predictions(study, decide(scored, most_runs)), study.goal
    metric = goal.metric
    beyond = f" beyond {spelled_out(list(nuisance))}" if nuisance and not model["Classes"] else ""
    sentence = (
        f"For {column}{beyond} in {counted(study.size, 'observation')}, the {goal.metric_name} is "
        f"{record[metric]:.3f} (95% interval {record[f'{metric}_low']:.2f} to {record[f'{metric}_high']:.2f}; chance "
        f"{goal.chance:.2f}; {p_phrase(record['p_permutation'])})."
    )
    sidecar = {
        "Description": (
            "A saved model's scores on another cohort. Intervals come from the jackknife over its people, and are "
            f"widened for shares to the exact binomial ones. p is from {PERMUTATIONS:,} permutations."
        ),
        **describe_source(model_path),
        "Verdict": sentence,
        "Software": f"hcbids {__version__}",
    }
    path = validation_path(predictions_path)
    tsv.write_records(path, list(record), [record], sidecar)
    log.info("%s Wrote %s.", sentence, path)


def validation_path(predictions_path: Path) -> Path:
    """Return where the scores of these predictions go."""
    return predictions_path.parent / f"{predictions_path.stem.removesuffix('_applied')}_validation.tsv"


def describe_source(model_path: Path) -> dict[str, str]:
    """Return the sidecar fields that tell which model was applied, even once another has its name."""
    return {"Model": model_path.name, "ModelChecksum": files.checksum(model_path.with_suffix(".npz"))}


def _truth(model: dict[str, Any], column: str, variables: Variables, runs: Runs) -> dict[Observation, Any]:
    """Return the outcome or the class number of each observation that can be scored."""
    classes = model["Classes"]
    variable = variables.find_target(column, "any category" if classes else "value")
    values = values_of(variable, runs)
    known = [run for key in values for run in runs[key]]
    if classes and model.get("VariesBy") and (change := confounding_change(known, variable, model["VariesBy"])):
        raise HcbidsError(confounding_sentence(column, change))
    if classes:
        places = {category_key(name): place for place, name in enumerate(classes)}
        if unknown := {value for value in values.values() if category_key(value) not in places}:
            warn(f"The model knows only {listing(classes)}, so those with {listing(sorted(unknown))} are not scored.")
        values = {key: places[category_key(value)] for key, value in values.items() if value not in unknown}
    elif any(isinstance(value, str) for value in values.values()):
        raise HcbidsError(f"'{column}' must hold numbers, as it did for the model.")
    trained_on = set(model.get("SeriesDigests", ()))
    if seen := {key.subject for key in values if any(run.digest in trained_on for run in runs[key])}:
        warn(f"The model was fitted on scans of {counted(len(seen), 'participant')} here, who are not scored.")
    return {key: value for key, value in values.items() if key.subject not in seen}


def _study(
    model: dict[str, Any],
    truth: dict[Observation, Any],
    variables: Variables,
    runs: Runs,
    nuisance: dict[str, np.ndarray],
) -> Study:
    """Return the study of the observations that can be scored."""
    classes, values = model["Classes"], list(truth.values())
    sizes = [values.count(place) for place in range(len(classes))] if classes else [len(set(values)) // 2]
    if min(sizes) < _FEWEST:
        wanted = f"{_FEWEST} in each of {listing(classes)}" if classes else f"{2 * _FEWEST} distinct values"
        raise HcbidsError(f"that needs at least {wanted}, among people who are new to the model.")
    rows = np.flatnonzero([key in truth for key in runs])
    family, site = model.get("FamilyColumn"), model.get("SiteColumn")
    has_families = family and variables.table and variables.table.has(family)
    units = find_units({key: runs[key] for key in truth}, variables, family if has_families else None)[0]
    people = np.unique([key.subject for key in truth], return_inverse=True)[1]
    columns = {name: column[rows] for name, column in nuisance.items()}
    study = Study(np.array(values, int if classes else float), columns, np.zeros(rows.size, int), units, people)
    return replace(study, sites=np.unique(columns[site], return_inverse=True)[1]) if site in columns else study
