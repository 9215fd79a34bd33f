"""The p-value of each single column, and an interval of its effect size.

Each is worked out twice, and the larger p and the wider interval are kept. The plain model is exact for unrelated
people of one spread. The sandwich variance of Bell and McCaffrey (2002), with their degrees of freedom, allows for
families, repeated scans and unlike spread.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hcbids.evaluation.significance import ALPHA
from hcbids.evaluation.univariate.linear_model import ROUNDING, ContrastModel, without

_LEAST_P = 1e-300
# Past this t, scipy inverts the non-central distributions slowly or not at all.
_LARGEST_INVERTED = 20


class Estimates(NamedTuple):
    """The statistics of some columns, which are NaN for one that does not vary. `p_plain` is the plain model's."""

    t: np.ndarray
    effect_size: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p: np.ndarray
    p_plain: np.ndarray


def tail_p(t: np.ndarray, signs: np.ndarray | int, contrasts: int, dof: float) -> np.ndarray:
    """Return the p of t, or of the root of F. It is one-sided towards a sign, and two-sided where that is 0."""
    two_sided = special.fdtrc(contrasts, dof, np.square(t))
    one_sided = np.where(signs * t > 0, two_sided / 2, 1 - two_sided / 2)
    return np.maximum(np.where(signs, one_sided, two_sided), _LEAST_P)


class Sandwich:
    """The variance of a model's contrast, from the residuals of whole units.

    `weights` are the tested vectors, raised in each unit by as much as the fit shrinks that unit's residuals.
    """

    def __init__(self, model: ContrastModel) -> None:
        self.model = model
        self._basis = np.hstack([model.tested, model.nuisance])
        units = model.design.study.heads()[1]
        self._order = np.argsort(units, kind="stable")
        sizes = np.bincount(units)
        self._starts = np.cumsum(sizes) - sizes
        self.weights = np.empty_like(model.tested)
        for size in np.unique(sizes):
            rows = self._order[self._starts[sizes == size, None] + np.arange(size)]
            shares, axes = np.linalg.eigh(np.eye(size) - self._basis[rows] @ self._basis[rows].swapaxes(1, 2))
            factors = (shares > 1e-7) / np.sqrt(np.maximum(shares, 1e-7))
            self.weights[rows] = (axes * factors[:, None]) @ axes.swapaxes(1, 2) @ model.tested[rows]
        self.dof = min(map(self._dof_of, self.weights.T))

    def fit(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's plain t, and its sandwich standard error as a multiple of the plain one."""
        model = self.model
        values = model.averaged(values)
        effects = model.tested.T @ values
        residuals = without(self._basis, values)
        squares = np.square(residuals).sum(axis=0)
        variances = np.where(squares > ROUNDING**2 * np.square(values).sum(axis=0), squares / model.dof, np.nan)
        signs = np.sign(effects[0]) if model.contrasts == 1 else 1
        t = signs * np.sqrt(np.square(effects).mean(axis=0) / variances)
        robust = np.mean([np.square(self._by_unit(own[:, None] * residuals)).sum(axis=0) for own in self.weights.T], 0)
        return t, np.sqrt(np.maximum(robust / variances, ROUNDING))

    def _by_unit(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[self._order], self._starts)

    def _dof_of(self, weights: np.ndarray) -> float:
        """Return Satterthwaite's degrees of freedom, without making the matrix of units x units."""
        own = self._by_unit(np.square(weights))
        fitted = self._by_unit(weights[:, None] * self._basis)
        explained = np.square(fitted).sum(axis=1)
        squares = own @ own - 2 * own @ explained + np.square(fitted.T @ fitted).sum()
        return max(1.0, float(np.sum(own - explained) ** 2 / max(squares, ROUNDING**2)))


def estimates_of(sandwich: Sandwich, values: np.ndarray, signs: np.ndarray) -> Estimates:
    """Fit observations x columns without gaps. The 95% intervals are two-sided, whatever the signs."""
    model = sandwich.model
    t, widening = sandwich.fit(values)
    p_plain = tail_p(t, signs, model.contrasts, model.dof)
    p = np.maximum(p_plain, tail_p(t / widening, signs, model.contrasts, sandwich.dof))
    size = model.effect_size(t)
    ends = [size, *_interval(model, t, 1, model.dof), *_interval(model, t, widening, sandwich.dof)]
    return Estimates(t, size, np.min(ends, axis=0), np.max(ends, axis=0), p, p_plain)


def _interval(model: ContrastModel, t: np.ndarray, widening: np.ndarray | float, dof: float) -> list[np.ndarray]:
    """Return both ends of an effect size. A correlation takes Fisher's z, since the outcome is a sample too."""
    if model.is_correlation:
        reach = np.arcsinh(special.stdtrit(dof, 1 - ALPHA / 2) * widening / np.sqrt(model.dof))
        return [np.tanh(np.arctanh(model.effect_size(t)) + side * reach) for side in (-1, 1)]
    true_t = [_noncentrality(t / widening, model.contrasts, dof, tail) for tail in (1 - ALPHA / 2, ALPHA / 2)]
    return [model.effect_size(widening * end) for end in true_t]


def _noncentrality(t: np.ndarray, contrasts: int, dof: float, tail: float) -> np.ndarray:
    """Return the true t, or root of F, under which this share of results lies below the one that was seen."""
    length = t * np.sqrt(contrasts)
    is_large = ~(np.abs(length) < _LARGEST_INVERTED)
    small = np.where(is_large, 0, t)
    if contrasts == 1:
        exact = special.nctdtrinc(dof, tail, small)
    else:
        is_zero = special.fdtr(contrasts, dof, small**2) <= tail
        exact = np.sqrt(np.where(is_zero, 0, special.ncfdtrinc(contrasts, dof, tail, small**2)))
    # Far out, the errors of the effect and of the spread add up in squares.
    middle, end = (np.sqrt(special.chdtri(dof, share) / dof) for share in (0.5, np.where(t > 0, tail, 1 - tail)))
    far_out = length * middle + np.sign(0.5 - tail) * np.hypot(special.ndtri(tail), length * (end - middle))
    return np.where(is_large, far_out, exact) / np.sqrt(contrasts)
