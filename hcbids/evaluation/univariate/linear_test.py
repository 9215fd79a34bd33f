"""A linear model of many columns at once, and its largest statistic under rearrangements of the study.

There are two kinds of rearrangement. Permuted residuals (Freedman and Lane 1983) allow for skew, but not for groups
of unlike spread. Flipping the signs of whole units does the reverse. A finding must stand out under both.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hcbids.evaluation.design.exchange import least_p, permuted_rows
from hcbids.evaluation.design.goals import Regression
from hcbids.evaluation.design.nuisance import design_of
from hcbids.evaluation.design.study import BETWEEN, WITHIN, Study, person_means
from hcbids.evaluation.screening.rough_products import unit_columns
from hcbids.evaluation.univariate.largest_shares import Rearrangements

_ROUNDING = 1e-9


@dataclass(frozen=True)
class LinearTest:
    """A linear model of the target, ready to be fitted to any columns.

    `nuisance` and `tested` have orthonormal columns.

    `kinds` are the permutations, unless a mean is tested, and the flips. `least_p` is the smallest p that they allow.

    An outcome that varies by session has two tests, one for each `slope`. That between people first applies
    `averaging` to the columns, and its `study` has an observation for each person.
    """

    nuisance: np.ndarray
    tested: np.ndarray
    kinds: list[Rearrangements]
    study: Study
    least_p: float
    slope: str = ""
    averaging: np.ndarray | None = None

    @classmethod
    def of(cls, study: Study, count: int, seed: int, slope: str = "") -> "LinearTest":
        averaging, study = person_means(study) if slope == BETWEEN else (None, study)
        within_people = study.is_paired or slope == WITHIN
        # Permutations leave the means of sites, and those within people the means of people, as they are.
        blocks = [study.sites, *([study.people] if within_people else [])]
        fixed = _basis(np.hstack([block[:, None] == np.unique(block) for block in blocks]).astype(float))
        columns = design_of(study.nuisance, study.size)
        covariates = _basis(_without(fixed, columns))
        nuisance, target = np.hstack([fixed, covariates]), study.goal.columns(study.target)
        residuals = _without(nuisance, (target - target.mean(axis=0)) / np.maximum(target.std(axis=0), 1e-300))
        tested = _basis(residuals)
        tested *= np.sign(residuals[:, 0] @ tested) if tested.shape[1] == 1 else 1
        permuted = np.hstack([tested, covariates]).astype(np.float32)[permuted_rows(study, count, seed, within_people)]
        flipped = _flipped(study, nuisance, tested, np.random.default_rng([seed, 2]), count)
        contrasts, units = tested.shape[1], np.bincount(study.heads()[1])
        degrees = min(study.size - nuisance.shape[1] - contrasts, units.size)
        trades = Rearrangements.of(permuted, contrasts, 1 / max(1, degrees))
        # A flip refits one vector, which seldom changes the column that leads. Flips leave a column's spread where
        # it is, and all of it may lie where that vector is largest.
        variance = units.max() * np.square(flipped[..., contrasts:]).max(initial=0)
        kinds = [trades, Rearrangements.of(flipped, contrasts, variance, only_leaders=True)]
        # Flipping every sign changes nothing, and units that add nothing to the contrast do not count.
        ways = 2.0 ** min(1000, np.unique(study.units[np.abs(tested).sum(axis=1) > _ROUNDING]).size - 1)
        least = min(1.0, max(least_p(study, within_people), 1 / ways))
        return cls(nuisance, tested, kinds, study, least, slope, averaging)

    @classmethod
    def of_mean(cls, study: Study, count: int, seed: int) -> "LinearTest":
        """Test whether the mean is zero, at the covariates' means. Permutations keep a mean, so signs are flipped."""
        nuisance, tested = _basis(design_of(study.nuisance, study.size)), np.full((study.size, 1), study.size**-0.5)
        vectors = _orthonormal(_without(nuisance, _signs(study, np.random.default_rng([seed, 2]), count) * tested))
        units = study.heads()[0].size
        return cls(nuisance, tested, [Rearrangements.of(vectors, 1, 0)], study, 0.5 ** min(1000, units - 1))

    @property
    def null_shape(self) -> tuple[int, int]:
        """Return the number of kinds of rearrangement, and the number of each."""
        return len(self.kinds), len(self.kinds[0].vectors)

    @property
    def is_of_mean(self) -> bool:
        """Say whether the mean is tested. It must then not be taken out of the columns, or filled into their gaps."""
        return not self.study.has_target

    @property
    def contrasts(self) -> int:
        """Count the tested columns. There are none where the nuisance columns explain the whole target."""
        return self.tested.shape[1]

    @property
    def degrees(self) -> int:
        return self.study.size - self.nuisance.shape[1] - self.contrasts

    def run(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's t, or the root of its F, and the largest under each rearrangement of each kind."""
        t, shares = self.fit(centred, np.zeros(self.null_shape))
        return t, self.t_of(shares)

    def fit(self, centred: np.ndarray, floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's t, and the largest shares among these columns and the `floors` of earlier ones."""
        width = centred.shape[1]
        if not (self.contrasts and self.degrees > 0 and width):
            return np.zeros(width), floors
        centred = np.ascontiguousarray(centred if self.averaging is None else self.averaging @ centred, float)
        products = np.hstack([self.tested, self.nuisance]).T @ centred
        residuals = self.nuisance @ products[self.contrasts :]
        np.subtract(centred, residuals, out=residuals)
        unit, factors = unit_columns(residuals, _ROUNDING * np.linalg.norm(products[self.contrasts :], axis=0))
        loadings = products[: self.contrasts] * factors
        signs = np.sign(loadings[0]) if self.contrasts == 1 else 1
        largest = [kind.largest_shares(unit, floor) for kind, floor in zip(self.kinds, floors, strict=True)]
        return signs * self.t_of(np.square(loadings).sum(axis=0)), np.array(largest, float)

    def effects(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the effects as contrasts x columns, and their standard errors, which are infinite for flat columns."""
        residuals = _without(self.nuisance, centred if self.averaging is None else self.averaging @ centred)
        effects, squares = self.tested.T @ residuals, np.einsum("ij,ij->j", residuals, residuals)
        left = np.maximum(squares - np.square(effects).sum(axis=0), 1e-12 * squares)
        return effects, np.sqrt(np.where(squares > 0, left, np.inf) / self.degrees)

    def detectable(self, threshold: float, power: float) -> float:
        """Return the true effect size at which t passes the threshold with this probability."""
        noncentrality = special.ncfdtrinc(self.contrasts, self.degrees, 1 - power, threshold**2)
        return float(self.effect_size(np.sqrt(noncentrality / self.contrasts)))

    def effect_size(self, t: np.ndarray) -> np.ndarray:
        """Turn t into Cohen's d (of the differences, if paired), Cohen's f for more classes, or a partial r."""
        if isinstance(self.study.goal, Regression):
            return t / np.sqrt(t**2 + max(1, self.degrees))
        if self.is_of_mean:
            return t / np.sqrt(self.study.size)
        if self.contrasts != 1:
            return t * np.sqrt(self.contrasts / max(1, self.degrees))
        length = abs(self.study.goal.columns(self.study.target)[:, 0] @ self.tested[:, 0])
        return t / max(length, _ROUNDING) / np.sqrt(2 if self.study.is_paired else 1)

    def t_of(self, shares: np.ndarray) -> np.ndarray:
        """Turn the share of a column that the target explains into the size of its t."""
        return np.sqrt(shares / np.maximum(1 - shares, 1e-12) * max(0, self.degrees) / max(1, self.contrasts))


def _flipped(
    study: Study, nuisance: np.ndarray, tested: np.ndarray, random: np.random.Generator, count: int
) -> np.ndarray:
    """Draw sign flips of whole units, and return the model's vectors under each, as flips x observations x vectors.

    Where the spread differs, a column's mean goes with its contrast, and taking it out raises the real t. So the
    flips refit it too; without that, a quarter of such null cohorts had a finding. One vector stands for the means
    of all sites.
    """
    signs = _signs(study, random, count)
    level = _basis(nuisance @ (nuisance.T @ np.linalg.norm(tested, axis=1, keepdims=True)))
    level = _orthonormal(_without(nuisance, signs * level.sum(axis=1, keepdims=True)))
    vectors = _without(nuisance, signs * tested)
    return np.concatenate([_orthonormal(vectors - level @ (level.swapaxes(1, 2) @ vectors)), level], axis=2)


def _signs(study: Study, random: np.random.Generator, count: int) -> np.ndarray:
    first, unit = study.heads()
    return random.choice([-1.0, 1.0], (count, first.size))[:, unit, None]


def _orthonormal(stack: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(stack, full_matrices=False)
    return vectors * (sizes[:, None] > _ROUNDING)


def _without(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def _basis(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of columns that had about unit variance before anything was taken out."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-7]
