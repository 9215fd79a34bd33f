"""The term that is tested in place of a label or an outcome: its observations, cells and columns."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from hcbids.bids.tables.participants import SESSION_COLUMNS
from hcbids.bids.tables.reader import category_key, column_key
from hcbids.errors import HcbidsError, UsageError, listing, option, warn
from hcbids.evaluation.design.exchange import least_p
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.univariate.linear_model import ContrastModel, design_and_contrast, slopes_of
from hcbids.group.cohort.exclusions import NOT_ASKED_FOR, Exclusions
from hcbids.group.cohort.observations import Runs, gathered, values_of
from hcbids.group.cohort.target import EVERYONE, Target, choose_classes, require_values
from hcbids.group.cohort.term_notation import Named, empty_cell, fitted_term
from hcbids.group.cohort.variables import Variable, Variables
from hcbids.group.inputs.runs import Run

_MOST_CODES = 10


def choose_term(
    factors: Sequence[Named],
    runs: list[Run],
    variables: Variables,
    classes: Sequence[str],
    exclusions: Exclusions,
    needed: list[Variable],
) -> tuple[Target, Runs]:
    """Read a term's variables, and make the observations of the runs that have them and every `needed` variable.

    The `classes` choose and order the levels of the variable that has them.
    """
    found = {factor.name: variables.find(factor.name) for factor in factors}
    runs = require_values(runs, [*found.values(), *needed], exclusions)
    chosen = _variable_with(classes, found, runs, variables) if classes else None
    if chosen:
        found[chosen.name] = chosen
        keys = set(map(category_key, classes))
        runs = exclusions.without(
            runs, lambda run: None if category_key(chosen.of(run)) in keys else f"{NOT_ASKED_FOR} class"
        )
    entities = _varying_entities(list(found.values()), runs)
    observations = gathered(runs, lambda run: ", ".join(run.name.get(entity) or "" for entity in entities))
    by_name = {name: values_of(variable, observations) for name, variable in found.items()}
    values = {name: np.array(list(own.values())) for name, own in by_name.items()}
    levels = {
        name: _levels(found[name], own, classes if found[name] is chosen else ())
        for name, own in by_name.items()
        if values[name].dtype.kind != "f" and len(set(own.values())) > 1
    }
    term = fitted_term(factors, values, levels)
    if cell := empty_cell(term, values):
        raise HcbidsError(
            f"{term} cannot be tested, since {cell}. Merge categories, or choose some with {option('classes')}."
        )
    cells = [", ".join(own) or EVERYONE for own in product(*(factor.levels for factor in term.categories))]
    numbers = np.zeros(len(observations), int)
    for factor in term.categories:
        numbers = numbers * len(factor.levels) + factor.coded(values[factor.name])
    return Target(str(term), numbers, cells, next(iter(entities), None), term=term, factors=values), observations


def _variable_with(
    classes: Sequence[str], found: dict[str, Variable], runs: list[Run], variables: Variables
) -> Variable:
    """Find the variable that has the first of the classes, and read it as categories."""
    for name in found:
        variable = variables.find(name, "any category") if not _is_number(found[name], runs, classes) else None
        if variable and category_key(classes[0]) in {category_key(str(variable.of(run))) for run in runs}:
            return variable
    raise UsageError(f"None of {listing(found)} has the class '{classes[0]}'. Mend {option('classes')}.")


def _is_number(variable: Variable, runs: list[Run], classes: Sequence[str]) -> bool:
    """Say whether a variable has too many numbers to be codes of classes."""
    values = set(map(variable.of, runs))
    return not isinstance(next(iter(values)), str) and len(values) > max(len(classes), _MOST_CODES)


def _varying_entities(variables: list[Variable], runs: list[Run]) -> list[str]:
    """Name the entities by which some variable differs within a person."""
    people = len(gathered(runs, lambda run: ""))
    varying = [own for own in variables if own.varies_by and len(gathered(runs, own.of)) > people]
    if unclear := [own.name for own in varying if own.varies_by == "run"]:
        raise HcbidsError(
            f"'{unclear[0]}' differs between scans of one participant that nothing tells apart. "
            "Add a column session_id."
        )
    return list(dict.fromkeys(str(own.varies_by) for own in varying))


def _levels(variable: Variable, labels: dict, asked: Sequence[str]) -> list[str]:
    """Order categories as classes are, but sessions as time does, as far as their names tell."""
    levels = choose_classes(variable.source, variable.name, labels, asked)
    return (
        sorted(levels, key=_in_time) if variable.varies_by == "ses" and not asked and _are_visits(variable) else levels
    )


def _are_visits(variable: Variable) -> bool:
    return column_key(variable.name) in ("session", *SESSION_COLUMNS)


def _in_time(label: str) -> tuple[bool, list[tuple[int, str]]]:
    words = re.split(r"(\d+)", label.casefold())
    return not re.match("pre|base|before|bl$", label.casefold()), [
        (int(word), "") if word.isdecimal() else (-1, word) for word in words
    ]


def check_term(study: Study, target: Target) -> None:
    """Refuse a term that the other columns explain, or of which nothing can be exchanged."""
    assert study.term is not None
    models = [ContrastModel(*design_and_contrast(study, slope)) for slope in slopes_of(study)]
    others = [*study.nuisance, *(["each participant's own mean"] if study.is_paired else [])]
    columns = max(model.contrasts for model in models)
    if not columns:
        raise UsageError(
            f"{target.name} follows wholly from the other columns of the model ({listing(others)}), so nothing of it "
            f"is left to test. Leave one out of {option('covariates')} or {option('site_column')}."
        )
    if columns < study.term.shape[1]:
        warn(
            f"The other columns of the model ({listing(others)}) explain part of {target.name}, so only {columns} of "
            f"its {study.term.shape[1]} columns are tested."
        )
    if not (possible := [model.design for model in models if model.can_be_fitted]):
        raise HcbidsError(
            f"The model of {target.name} leaves no degrees of freedom. Add people, or test a simpler term."
        )
    if all(least_p(design.study, design.within_people) >= 1 or np.ptp(study.units) == 0 for design in possible):
        raise UsageError(
            f"{target.name} cannot be tested, since there is nothing to exchange. Only people of one site, and "
            "families of one size, trade places, and those all have the same values of it. Leave out "
            f"{option('family_column')} or {option('site_column')}, if the design allows that."
        )
