"""Covariates to regress out, and confounds to check."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from hcbids.bids.names import alphanumeric
from hcbids.bids.tables.reader import column_key
from hcbids.errors import HcbidsError, collected_warnings, counted, listing, warn
from hcbids.evaluation.design.nuisance import Columns, design_of
from hcbids.evaluation.design.terms import Term
from hcbids.group.cohort.column_names import confound_kind, held_by
from hcbids.group.cohort.observations import Observation, Runs, values_of
from hcbids.group.cohort.pooling import DIFFERENCES, kinds_in, run_confounds
from hcbids.group.cohort.target import Target
from hcbids.group.cohort.term_notation import empty_cell
from hcbids.group.cohort.variables import TRAITS, Reading, Variables, absent

log = logging.getLogger(__name__)


def covariate(name: str, variables: Variables, runs: Runs, reading: Reading = "value") -> dict[Observation, Any]:
    """Return each observation's value of a column, and refuse a trait that no run came with."""
    variable = variables.find(name, reading)
    values = values_of(variable, runs)
    if runs and not values and not variable.table:
        raise absent(variable)
    return values


def describe_nuisance(nuisance: dict[str, np.ndarray]) -> None:
    """Tell the user how each column was taken, since codes such as 1, 2, 3 look like numbers."""
    for name, values in nuisance.items():
        levels, is_number = np.unique(values), values.dtype.kind == "f"
        if not is_number and 2 * levels.size > values.size:
            raise HcbidsError(
                f"'{name}' has {levels.size} categories for {values.size} participants ({listing(levels, 4)}), "
                "so regressing it out would leave nothing. Merge categories, or leave it out. If it is a quantity, "
                "give it Units in its JSON dictionary."
            )
        if levels.size == 1:
            warn(f"'{name}' is {levels[0]} for everyone, so regressing it out has no effect.")
        log.info("Regressing out %s, as %s.", name, "a number" if is_number else f"categories ({listing(levels)})")


def columns_of_covariate(term: Term, values: Columns, earlier: Columns) -> np.ndarray:
    """Return the columns of a product or spline with its lower-order terms, and tell the user of its faults."""
    columns = term.with_lower_columns(values)
    size = len(columns)
    own = term.columns(values).shape[1]
    before = np.c_[np.ones(size), design_of(earlier, size), columns[:, :-own]]
    if cell := empty_cell(term, values):
        warn(f"The covariate {term} has an empty cell: {cell}. The others are regressed out.")
    elif np.linalg.matrix_rank(np.c_[before, columns]) == np.linalg.matrix_rank(before):
        warn(f"The other covariates already explain {term}, so it adds nothing.")
    log.info("Regressing out %s, as %s.", term, counted(columns.shape[1], "column"))
    return columns


def other_confounds(variables: Variables, runs: Runs, target: str, covariates: Sequence[str]) -> dict[str, Columns]:
    """Gather what is checked although nobody asked to regress it out."""
    confounds = dict[str, Columns]()
    keys = set(map(column_key, [target, *covariates]))
    # age_months beside the outcome age is that outcome again.
    own_kind = held_by(target) if held_by(target) in ("age", "sex") else None
    listed = [name for name in variables.columns if confound_kind(name) not in (None, own_kind)]
    for name in [name for name in dict.fromkeys([*TRAITS, *listed]) if column_key(name) not in keys]:
        try:
            with collected_warnings():  # of values that nobody asked to use
                terms = {term: covariate(term, variables, runs) for term in variables.terms(name)}
        except HcbidsError as error:
            if column_key(name) in map(column_key, variables.columns):
                warn(f"'{name}' is not checked as a confound: {error}")
            continue
        if all(2 * len(values) > len(runs) for values in terms.values()):
            confounds[name] = {term: _filled(values, runs) for term, values in terms.items()}
    for name, (value_of, *_) in DIFFERENCES.items():
        if len(set(kinds := kinds_in(runs, value_of))) > 1 and name not in keys:
            confounds[name] = {name: np.array(kinds)}
    return confounds | run_confounds(runs) | _gaps(runs)


def session_confound(runs: Runs, target: Target) -> dict[str, Columns]:
    """Make a confound of the sessions, if observations differ in them and they are not named after the classes."""
    sessions = kinds_in(runs, lambda run: run.name.get("ses") or "none")
    if target.varies_by != "ses":
        # Sessions that are named by their dates tell nothing.
        return {"session": {"session": np.array(sessions)}} if 1 < len(set(sessions)) <= len(runs) / 2 else {}
    names = [
        [alphanumeric(str(text)).casefold() for text in (session, target.shown(value))]
        for session, value in zip(sessions, target.values, strict=True)
    ]
    if not target.is_outcome and all(session in label or label in session for session, label in names):
        return {}
    return {"session": {"session": np.array(sessions)}}


def _filled(values: dict[Observation, Any], runs: Runs) -> np.ndarray:
    known = list(values.values())
    stand_in = "n/a" if isinstance(known[0], str) else float(np.median(np.array(known)))
    return np.array([values.get(observation, stand_in) for observation in runs])


def _gaps(runs: Runs) -> dict[str, Columns]:
    """Make a confound of which regions are missing, and how many."""
    missing = [
        {name for run in its_runs for name in run.missing_regions | run.missing_members} for its_runs in runs.values()
    ]
    varying = sorted(set.union(*missing) - set.intersection(*missing))
    columns = {f"lacks {name}": np.array([name in lacked for lacked in missing], float) for name in varying}
    return (
        {"missing_regions": columns | {"regions lacking": np.array(list(map(len, missing)), float)}} if varying else {}
    )
