"""The sets that differ most between two classes, and how much of that holds in people whom the search did not see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse import csr_array

from hcbids.evaluation.design.nuisance import design_of, without_nuisance
from hcbids.evaluation.design.splits import Split, jackknife_parts
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.significance import ALPHA
from hcbids.runtime.console import progress
from hcbids.sets.beam import Effort, Found, best_sets
from hcbids.sets.neighbours import Scans


def effort_for(scans: int, regions: int) -> Effort:
    """Choose the width of the beam. A small study can afford a wider one."""
    beam = min(128, max(32, 250_000 // (scans * regions)))
    return Effort(beam, climbers=beam // 6, restarts=1)


@dataclass(frozen=True)
class Effect:
    """The effect of one search, as Cohen's d.

    It is positive where the first class is higher. The set is the one that was found on everyone.
    """

    found: Found
    in_sample: float
    held_out: float
    low: float
    high: float


@dataclass(frozen=True)
class Contrast:
    """A study of two classes, with its scans.

    `owners` has the observation of each scan.
    """

    scans: Scans
    owners: np.ndarray
    study: Study

    def effects(self, orders: range, splits: Sequence[Split], seed: int, title: str = "") -> list[Effect]:
        """Search everyone for each order's sets, and repeat that in each split for a held-out effect."""
        everyone = np.arange(self.study.size)
        whole = self._search(everyone, orders, seed)
        unseen = {best[:2]: np.full((splits[-1].repeat, self.study.size), np.nan) for best in whole}
        for split in progress(splits, title, len(splits)):
            for in_fold in self._search(split.train, orders, seed):
                values = self._adjusted(in_fold.members, split.train)
                # Each fold finds another set, so their weights are put on one scale before they are pooled.
                if in_fold[:2] in unseen:
                    unseen[in_fold[:2]][split.repeat - 1, split.test] = values[split.test] / values[split.train].std()
        return [
            Effect(
                best,
                float(cohens_d(self._adjusted(best.members, everyone), self.study.target)),
                *self._pooled(unseen[best[:2]]),
            )
            for best in whole
        ]

    def _averaging(self, rows: np.ndarray) -> tuple[Scans, csr_array]:
        chosen = np.flatnonzero(np.isin(self.owners, rows))
        places = np.searchsorted(rows, self.owners[chosen])
        shares = 1 / np.bincount(places)[places]
        return self.scans.take(chosen), csr_array((shares, (places, np.arange(chosen.size))))

    def _design(self, train: np.ndarray) -> np.ndarray:
        return np.c_[np.ones(self.study.size), design_of(self.study.nuisance, self.study.size, train)]

    def _search(self, train: np.ndarray, orders: range, seed: int) -> list[Found]:
        (scans, averaging), design = self._averaging(train), self._design(train)[train]
        inverse, labels = np.linalg.pinv(design, rtol=1e-10), self.study.target[train]

        def objective(weights: np.ndarray) -> np.ndarray:
            values = averaging @ weights
            if self.study.nuisance:
                values -= design @ (inverse @ values)
            return cohens_d(values, labels)

        return best_sets(scans, objective, orders, effort_for(self.owners.size, scans.regions), seed)

    def _adjusted(self, members: np.ndarray, train: np.ndarray) -> np.ndarray:
        """Return everyone's weights, less what the mean and the nuisance columns explain in the training set."""
        (scans, averaging), design = self._averaging(np.arange(self.study.size)), self._design(train)
        values = averaging @ scans.weights(members)
        return values - design @ np.linalg.pinv(design[train], rtol=1e-10) @ values[train]

    def _held_out_d(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Compute d once the nuisance columns are regressed out of these held-out values too.

        Training cannot remove the mean of a site that it never saw, which would pass for an effect where sites have
        unlike shares of the classes.
        """
        study = self.study.take(np.flatnonzero(rows))
        return cohens_d(without_nuisance(values[rows], study.nuisance), study.target)

    def _pooled(self, unseen: np.ndarray) -> tuple[float, float, float]:
        """Return the mean d of the repeats, and its interval from leaving units out in turn."""

        def mean_d(kept: np.ndarray) -> float:
            tested = [(repeat, kept & np.isfinite(repeat)) for repeat in unseen]
            return float(finite_mean(np.array([self._held_out_d(values, rows) for values, rows in tested])))

        parts = jackknife_parts(self.study)
        mean, replicates = mean_d(parts >= 0), np.array([mean_d(parts != part) for part in np.unique(parts)])
        # Each pair of people meets twice, either one in training, which at most doubles the variance.
        error = np.sqrt(2 * (replicates.size - 1) * replicates.var())
        margin = float(stats.t.ppf(1 - ALPHA / 2, replicates.size - 1) * error)
        return mean, mean - margin, mean + margin


def cohens_d(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Divide the difference of the class means by the root mean of their variances, along the first axis."""
    members = np.array([labels == 0, labels == 1], float)
    sizes = members.sum(axis=1).reshape(2, *[1] * (values.ndim - 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        means = members @ values / sizes
        variances = (members @ np.square(values) - sizes * np.square(means)) / (sizes - 1)
        return (means[0] - means[1]) / np.sqrt(variances.mean(axis=0))
