"""One weight's fitted course under a term, to draw it and to say which way it goes."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hcbids.evaluation.design.nuisance import Columns, design_of
from hcbids.evaluation.design.terms import Factor, Term

_POINTS = 25


@dataclass(frozen=True)
class Course:
    """The fitted `values` of one group at the `places` on the axis, and the observations that are its `members`."""

    name: str
    places: np.ndarray
    values: np.ndarray
    members: np.ndarray


@dataclass(frozen=True)
class TermFit:
    """The `courses` along one factor, the `axis`. Each observation has a place on it, and an `adjusted` weight."""

    axis: Factor
    places: np.ndarray
    adjusted: np.ndarray
    courses: list[Course]


def fit_term(term: Term, values: Columns, nuisance: Columns, weights: np.ndarray) -> TermFit:
    """Fit the term with its lower-order terms, and take out the other covariates.

    The axis is its first number, or else its last category. Any other number is shown one SD below and above its mean.
    """
    own = np.c_[np.ones(weights.size), term.with_lower_columns(values)]
    lower = set(map(str, term.lower_terms()))
    others = design_of({name: column for name, column in nuisance.items() if name not in lower}, weights.size)
    # A covariate may repeat a lower-order term, which must stay in the picture.
    main_effects = own[:, : own.shape[1] - term.columns(values).shape[1]]
    others = others - main_effects @ np.linalg.lstsq(main_effects, others)[0]
    known = np.isfinite(weights)
    slopes = np.linalg.lstsq(np.c_[own, others][known], weights[known], rcond=1e-8)[0]
    axis, *rest = [*term.numbers, *reversed(term.categories)]
    places = axis.coded(values[axis.name]) if axis.levels else values[axis.name]
    courses = []
    for sides in product(*(_sides(factor, values[factor.name]) for factor in rest)):
        members = np.all([known, *(marks for *_, marks in sides)], axis=0)
        if not members.any():
            continue
        grid = (
            np.arange(len(axis.levels))
            if axis.levels
            else np.linspace(places[members].min(), places[members].max(), _POINTS)
        )
        at = {factor.name: np.full(grid.size, value) for factor, (_, value, _) in zip(rest, sides, strict=True)}
        at[axis.name] = np.array(axis.levels) if axis.levels else grid
        fitted = np.c_[np.ones(grid.size), term.with_lower_columns(at)] @ slopes[: own.shape[1]]
        courses.append(Course(", ".join(name for name, *_ in sides), grid, fitted, members))
    return TermFit(axis, places, weights - others @ slopes[own.shape[1] :], courses)


def _sides(factor: Factor, values: np.ndarray) -> list[tuple[str, object, np.ndarray]]:
    """List each group's name, the value at which it is fitted, and marks on its observations."""
    if factor.levels:
        return [
            (level if level[:1].isalpha() else f"{factor.name} {level}", level, values == level)
            for level in factor.levels
        ]
    return [
        (f"low {factor.name}", factor.mean - factor.spread, values < factor.mean),
        (f"high {factor.name}", factor.mean + factor.spread, values >= factor.mean),
    ]
