"""A linear model of many columns at once, and its largest statistic under rearrangements of the study.

There are two kinds of rearrangement. Permuted residuals (Freedman and Lane 1983) allow for skew, but not for groups
of unlike spread. Flipping the signs of whole units does the reverse. A finding must stand out under both.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import linalg, special

from hcbids.evaluation.design.exchange import least_p, permuted_rows
from hcbids.evaluation.design.goals import Regression
from hcbids.evaluation.design.nuisance import design_of
from hcbids.evaluation.design.study import BETWEEN, WITHIN, Study, person_means
from hcbids.evaluation.features.edge_matrix import Features, finite_mean
from hcbids.evaluation.screening.rough_products import unit_columns
from hcbids.evaluation.univariate.rearrangements import Rearrangements

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Design:
    """The columns of a linear model, and the study that says which observations may be exchanged.

    `columns` is observations x columns of about unit variance. Each site has an intercept besides, and so has each
    person if observations are exchanged `within_people`; a design without `intercepts` has none.

    An outcome that varies by session has a design for each `slope`. That between people first applies `averaging` to
    the data, and its `study` has an observation for each person.
    """

    columns: np.ndarray
    study: Study
    intercepts: bool = True
    within_people: bool = False
    slope: str = ""
    averaging: np.ndarray | None = None


def design_and_contrast(study: Study, slope: str = "") -> tuple[Design, np.ndarray]:
    """Return the model of a study's target and nuisance columns, and the contrast of its target or else its mean."""
    averaging, study = person_means(study) if slope == BETWEEN else (None, study)
    target = np.ones((study.size, 1))
    if study.has_target:
        target = study.goal.columns(study.target)
        target = (target - target.mean(axis=0)) / np.maximum(target.std(axis=0), 1e-300)
    columns = np.hstack([target, design_of(study.nuisance, study.size)])
    within_people = study.is_paired or slope == WITHIN
    design = Design(columns, study, study.has_target, within_people, slope, averaging)
    return design, np.eye(target.shape[1], columns.shape[1])


class LinearTest:
    """The test of a contrast, as contrasts x the design's columns, ready to be fitted to any data.

    `nuisance` and `tested` have orthonormal columns. `kinds` are the permutations and the flips, or for a design
    without intercepts the flips alone, since permutations keep a mean. `least_p` is the smallest p that they allow.
    """

    def __init__(self, design: Design, contrast: np.ndarray, *, n_permutations: int, seed: int) -> None:
        study = design.study
        self.design = design
        interest, others = _partitioned(design.columns, np.atleast_2d(contrast))
        intercepts = _intercepts(design)
        covariates = _basis(_without(intercepts, others))
        self.nuisance = np.hstack([intercepts, covariates])
        residuals = _without(self.nuisance, interest)
        self.tested = _basis(residuals)
        if self.contrasts == 1:
            self.tested *= np.sign(residuals[:, 0] @ self.tested)
        first, unit = study.heads()
        signs = np.random.default_rng([seed, 2]).choice([-1.0, 1.0], (n_permutations, first.size))[:, unit, None]
        # Flipping every sign changes nothing, and units that add nothing to the contrast do not count.
        telling = np.unique(study.units[np.abs(self.tested).sum(axis=1) > _ROUNDING]).size
        self.least_p = min(1.0, 0.5 ** min(1000, telling - 1))
        if not design.intercepts:
            self.kinds = [Rearrangements.of(_orthonormal(_without(self.nuisance, signs * self.tested)), 1, 0)]
            return
        orders = permuted_rows(study, n_permutations, seed, design.within_people)
        permuted = np.hstack([self.tested, covariates]).astype(np.float32)[orders]
        permutations = Rearrangements.of(permuted, self.contrasts, 1 / max(1, min(self.dof, first.size)))
        flipped = _flipped(self.nuisance, self.tested, signs)
        # Flips leave a column's spread where it is, and all of it may lie where the refitted vector is largest.
        variance = np.bincount(unit).max() * np.square(flipped[..., self.contrasts :]).max(initial=0)
        self.kinds = [permutations, Rearrangements.of(flipped, self.contrasts, variance)]
        self.least_p = min(1.0, max(self.least_p, least_p(study, design.within_people)))

    @property
    def null_shape(self) -> tuple[int, int]:
        """Return the number of kinds of rearrangement, and the number of each."""
        return len(self.kinds), len(self.kinds[0].vectors)

    @property
    def is_of_mean(self) -> bool:
        """Say whether the mean is tested. It must then not be taken out of the columns, or filled into their gaps."""
        return not self.design.intercepts

    @property
    def contrasts(self) -> int:
        """Count the tested columns. There are none where the nuisance columns explain the whole target."""
        return self.tested.shape[1]

    @property
    def dof(self) -> int:
        return len(self.tested) - self.nuisance.shape[1] - self.contrasts

    def run(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's t, or the root of its F, and the largest under each rearrangement of each kind."""
        t, partial_r2 = self.fit(centred, np.zeros(self.null_shape))
        return t, self.t_of(partial_r2)

    def fit(self, centred: np.ndarray, floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's t, and the largest partial R² among these columns and the `floors` of earlier ones."""
        width = centred.shape[1]
        if not (self.contrasts and self.dof > 0 and width):
            return np.zeros(width), floors
        centred = np.ascontiguousarray(self._averaged(centred), float)
        products = np.hstack([self.tested, self.nuisance]).T @ centred
        residuals = self.nuisance @ products[self.contrasts :]
        np.subtract(centred, residuals, out=residuals)
        unit, factors = unit_columns(residuals, _ROUNDING * np.linalg.norm(products[self.contrasts :], axis=0))
        loadings = products[: self.contrasts] * factors
        signs = np.sign(loadings[0]) if self.contrasts == 1 else 1
        largest = [kind.max_partial_r2(unit, floor) for kind, floor in zip(self.kinds, floors, strict=True)]
        return signs * self.t_of(np.square(loadings).sum(axis=0)), np.array(largest, float)

    def effects_of(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """Return the effects as contrasts x edges, and their standard errors, which are infinite for flat edges."""
        by_block = features.map_tiles(lambda tile: self._effects(tile.centred), self.is_of_mean)
        effects, errors = zip(*chain.from_iterable(by_block), strict=True)
        return np.hstack(effects), np.hstack(errors)

    def _effects(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals = _without(self.nuisance, self._averaged(centred))
        effects, squares = self.tested.T @ residuals, np.einsum("ij,ij->j", residuals, residuals)
        left = np.maximum(squares - np.square(effects).sum(axis=0), 1e-12 * squares)
        return effects, np.sqrt(np.where(squares > 0, left, np.inf) / self.dof)

    def detectable(self, threshold: float, power: float, variances: np.ndarray) -> float:
        """Return a true effect size at which t passes the threshold with at least this probability.

        `variances` are the observations' own. Where a noisy class is small, t varies more than its distribution
        says. The size is in standard deviations of the quietest class, so it holds in those of any.
        """
        study = self.design.study
        variances = variances / variances.mean()
        spread = np.sqrt(max(1, variances @ np.square(self.tested).sum(axis=1) / self.contrasts))
        groups = np.unique(study.goal.groups(study.target), return_inverse=True)[1]
        quietest = np.sqrt((np.bincount(groups, variances) / np.bincount(groups)).min())
        noncentrality = special.ncfdtrinc(self.contrasts, self.dof, 1 - power, (threshold / spread) ** 2)
        return float(self.effect_size(np.sqrt(noncentrality / self.contrasts) * spread / quietest))

    def variances_of(self, values: np.ndarray) -> np.ndarray:
        """Estimate each observation's variance from its residuals in many columns, of which a few may have gaps."""
        model = np.hstack([self.tested, self.nuisance])
        residuals = _without(model, self._averaged(np.where(np.isfinite(values), values, finite_mean(values))))
        squares = np.square(residuals).mean(axis=1)
        left = 1 - np.square(model).sum(axis=1)
        return np.where(left > _ROUNDING, squares / np.maximum(left, _ROUNDING), squares.sum() / self.dof)

    def effect_size(self, t: np.ndarray) -> np.ndarray:
        """Turn t into Cohen's d (of the differences, if paired), Cohen's f for more classes, or a partial r."""
        study = self.design.study
        if isinstance(study.goal, Regression):
            return t / np.sqrt(t**2 + max(1, self.dof))
        if self.is_of_mean:
            return t / np.sqrt(study.size)
        if self.contrasts != 1:
            return t * np.sqrt(self.contrasts / max(1, self.dof))
        length = abs(study.goal.columns(study.target)[:, 0] @ self.tested[:, 0])
        return t / max(length, _ROUNDING) / np.sqrt(2 if study.is_paired else 1)

    def _averaged(self, values: np.ndarray) -> np.ndarray:
        return values if self.design.averaging is None else self.design.averaging @ values

    def t_of(self, partial_r2: np.ndarray) -> np.ndarray:
        """Turn a partial R² into the size of its t."""
        return np.sqrt(partial_r2 / np.maximum(1 - partial_r2, 1e-12) * max(0, self.dof) / max(1, self.contrasts))


def _partitioned(columns: np.ndarray, contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write a model anew as the columns whose weights are the contrasts, and the other columns."""
    weighted = contrast.any(axis=0)
    chosen = columns[:, weighted]
    others = np.hstack([columns[:, ~weighted], chosen @ linalg.null_space(contrast[:, weighted])])
    return chosen @ np.linalg.pinv(contrast[:, weighted]), others


def _intercepts(design: Design) -> np.ndarray:
    """Return a basis of the means that permutations leave as they are: those of sites, and perhaps of people."""
    study = design.study
    if not design.intercepts:
        return np.empty((study.size, 0))
    blocks = [study.sites, *([study.people] if design.within_people else [])]
    return _basis(np.hstack([block[:, None] == np.unique(block) for block in blocks]).astype(float))


def _flipped(nuisance: np.ndarray, tested: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return the model's vectors under each flip of whole units' signs, as flips x observations x vectors.

    Where the spread differs, a column's mean goes with its contrast, and taking it out raises the real t. So the
    flips refit it too; without that, a quarter of such null cohorts had a finding. One vector stands for the means
    of all sites.
    """
    level = _basis(nuisance @ (nuisance.T @ np.linalg.norm(tested, axis=1, keepdims=True)))
    level = _orthonormal(_without(nuisance, signs * level.sum(axis=1, keepdims=True)))
    vectors = _without(nuisance, signs * tested)
    return np.concatenate([_orthonormal(vectors - level @ (level.swapaxes(1, 2) @ vectors)), level], axis=2)


def _orthonormal(stack: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(stack, full_matrices=False)
    return vectors * (sizes[:, None] > _ROUNDING)


def _without(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def _basis(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of columns that had about unit variance before anything was taken out."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-7]
