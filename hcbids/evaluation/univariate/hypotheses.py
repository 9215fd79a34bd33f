"""Tests of a stated list of edges, each one- or two-sided, with the family-wise error held over the list.

Rows differ in their sides, and through gaps in their degrees of freedom. So the statistic that is rearranged is the
least p of the plain model, and not the largest t.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.significance import Family, Statistics
from hcbids.evaluation.univariate.intervals import Estimates, Sandwich, estimates_of, tail_p
from hcbids.evaluation.univariate.linear_model import ContrastModel, design_and_contrast
from hcbids.evaluation.univariate.linear_test import LinearTest

_COLUMNS_AT_ONCE = 1024
_FEWEST_IN_CLASS = 3


@dataclass(frozen=True)
class StatedColumns:
    """Observations x the weights of some edges, with gaps, and their test. A sign of 0 makes an edge's two-sided."""

    weights: np.ndarray
    signs: np.ndarray
    test: LinearTest
    share: int = 0


@dataclass(frozen=True)
class Outcomes:
    """The results for some `StatedColumns`. They are NaN where too few observations have an edge, or it is constant."""

    estimates: Estimates
    observations: np.ndarray
    p_fwe: np.ndarray


def outcomes_of(stated: Sequence[StatedColumns], study: Study) -> list[Outcomes]:
    """Test all the columns as one family. Those with the same `share` get an equal share of its error together."""
    fitted = [_fitted(columns, study) for columns in stated]
    scores = [np.nan_to_num(-np.log(estimates.p_plain)) for estimates, _ in fitted]
    nulls = [_null_scores(columns, np.isfinite(own.t)) for columns, (own, _) in zip(stated, fitted, strict=True)]
    shares = sorted({columns.share for columns in stated})
    members = []
    for share in shares:
        places = [place for place, columns in enumerate(stated) if columns.share == share]
        null = np.max([nulls[place] for place in places], axis=0)
        members.append(Statistics(np.concatenate([scores[place] for place in places]), null, least_p_of(stated)))
    family = Family(members)
    return [
        Outcomes(estimates, counts, np.maximum(family.p(shares.index(columns.share), own_scores), estimates.p))
        for columns, (estimates, counts), own_scores in zip(stated, fitted, scores, strict=True)
    ]


def least_p_of(stated: Sequence[StatedColumns]) -> float:
    """Return the smallest p that the rearrangements allow. The mirror image of the data counts only for two sides."""
    return min(columns.test.least_p / (2 if columns.signs.all() else 1) for columns in stated)


def _fitted(columns: StatedColumns, study: Study) -> tuple[Estimates, np.ndarray]:
    """Fit each column to the observations that have it, and count those."""
    results = np.full((len(Estimates._fields), columns.signs.size), np.nan)
    counts = np.zeros(columns.signs.size, int)
    for rows, places in _by_gaps(columns.weights, study):
        counts[places] = rows.size
        model = columns.test if rows.size == study.size else _model_among(rows, study, columns.test)
        if model is None:
            continue
        sandwich = Sandwich(model)
        for part in _parts(places):
            values = columns.weights[np.ix_(rows, part)].astype(float)
            results[:, part] = estimates_of(sandwich, values, columns.signs[part])
    return Estimates(*results), counts


def _by_gaps(weights: np.ndarray, study: Study) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the usable rows of each pattern of gaps, and the columns that have it."""
    is_known = np.isfinite(weights)
    _, first, pattern = np.unique(np.packbits(is_known, axis=0), axis=1, return_index=True, return_inverse=True)
    for number, column in enumerate(first):
        rows = np.flatnonzero(is_known[:, column])
        if study.is_paired:  # one condition alone says nothing
            rows = rows[np.bincount(study.people[rows])[study.people[rows]] > 1]
        yield rows, np.flatnonzero(pattern == number)


def _model_among(rows: np.ndarray, study: Study, whole: ContrastModel) -> ContrastModel | None:
    """Return the model of only these observations, or None if they are too few for it."""
    groups = study.goal.groups(study.target)
    if np.bincount(groups[rows], minlength=groups.max() + 1).min() < _FEWEST_IN_CLASS:
        return None
    model = ContrastModel(*design_and_contrast(study.take(rows), whole.design.slope))
    return model if model.can_be_fitted and model.contrasts == whole.contrasts else None


def _null_scores(columns: StatedColumns, is_tested: np.ndarray) -> np.ndarray:
    """Return -log of the least p under each rearrangement, as kinds x rearrangements. Gaps take the mean here."""
    test = columns.test

    def centred(places: np.ndarray) -> np.ndarray:
        values = columns.weights[:, places].astype(float)
        return np.where(np.isfinite(values), values - (0 if test.is_of_mean else finite_mean(values)), 0)

    partial_r2 = np.zeros(test.null_shape)
    for part in _parts(np.flatnonzero(is_tested & (columns.signs == 0))):
        partial_r2 = test.fit(centred(part), partial_r2)[1]
    least = tail_p(test.t_of(partial_r2), 0, test.contrasts, test.dof)
    for part in _parts(np.flatnonzero(is_tested & (columns.signs != 0))):
        highest = test.null_t(centred(part) * columns.signs[part]).max(axis=2).astype(float)
        least = np.minimum(least, tail_p(highest, 1, 1, test.dof))
    return -np.log(least)


def _parts(places: np.ndarray) -> list[np.ndarray]:
    return [places[start : start + _COLUMNS_AT_ONCE] for start in range(0, places.size, _COLUMNS_AT_ONCE)]
