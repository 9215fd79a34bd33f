"""The weights of every set that is one region away from a given one, in many scans at once.

With P the inverse of a set's correlation matrix, w a region's slopes on the set and v its unexplained variance,
adding that region changes TC by -1/2 log v, and DTC by 1/2 sum_i log(1 + w_i^2 / (v P_ii)). Adding or removing a
member updates P, w and v by rank one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hcbids.connectome.gaussian_family import SINGULAR, Blend
from hcbids.connectome.normal_scores import unit_scores
from hcbids.runtime.jit import helper, kernel


@dataclass(frozen=True)
class Scans:
    """The correlation matrices of scans, of which only the `chosen` ones are scored."""

    correlations: np.ndarray
    volumes: np.ndarray
    measure: Blend
    chosen: np.ndarray

    @classmethod
    def of(cls, series: Sequence[np.ndarray], measure: Blend) -> "Scans":
        """Correlate the normal scores of each series, and choose all the scans."""
        # Not BLAS, whose last digits depend on the number of threads.
        correlations = np.array([np.einsum("av,bv->ab", scores, scores) for scores in map(unit_scores, series)])
        return cls(correlations, np.array(list(map(len, series))), measure, np.arange(len(series)))

    @property
    def regions(self) -> int:
        return self.correlations.shape[1]

    def take(self, chosen: np.ndarray) -> "Scans":
        """Choose the scans at these positions, without copying their matrices."""
        return replace(self, chosen=chosen)

    def neighbours(self, sets: np.ndarray, swap: bool) -> np.ndarray:
        """Compute the weight of every set that one added or swapped region makes.

        The result is scans x sets x the member that leaves (one entry, unless `swap`) x the region that joins. It is
        NaN where that region cannot join.
        """
        order = sets.shape[1] + (not swap)
        lengths, places = np.unique(self.volumes[self.chosen], return_inverse=True)
        biases = np.array([self.measure.bias(length, order) for length in lengths])[places]
        bases, factors = _neighbours(self.correlations, self.chosen, np.ascontiguousarray(sets), swap, self.measure)
        np.log(factors, out=factors)
        factors += (bases - 2 * biases[:, None, None])[..., None]
        return np.multiply(factors, 0.5, out=factors)

    def weights(self, members: np.ndarray) -> np.ndarray:
        """Compute one set's weight in each scan."""
        return self.neighbours(members[None, :-1], swap=False)[:, 0, 0, members[-1]]


@helper
def _regress(
    correlation: np.ndarray, members: np.ndarray, slopes: np.ndarray, variances: np.ndarray, precision: np.ndarray
) -> float:
    """Fill the three arrays for this set, and return its log determinant."""
    variances[:], log_determinant = 1, 0.0
    for size, added in enumerate(members):
        inverse = 1 / variances[added] if variances[added] >= SINGULAR else np.nan
        log_determinant -= np.log(inverse)
        newest, added_row = slopes[size], correlation[added]
        for region in range(added_row.size):
            newest[region] = added_row[region]
        for place in range(size):
            share, row = slopes[place, added], correlation[members[place]]
            for region in range(added_row.size):
                newest[region] -= share * row[region]
            for other in range(size):
                precision[place, other] += share * slopes[other, added] * inverse
            precision[place, size] = precision[size, place] = -share * inverse
        precision[size, size] = inverse
        for region in range(added_row.size):
            variances[region] -= newest[region] ** 2 * inverse
            newest[region] *= inverse
        for place in range(size):
            share, row = slopes[place, added], slopes[place]
            for region in range(added_row.size):
                row[region] -= share * newest[region]
    return log_determinant


@helper
def _join(
    state: tuple, log_determinant: float, leaving: int, measure: Blend, spare: np.ndarray, out: np.ndarray
) -> float:
    """Score each region as the next member of a set.

    Twice a weight is the result plus the logarithm of its entry in `out`. No member leaves if `leaving` is -1.
    """
    slopes, variances, precision = state
    gone, left, inverses = slopes[leaving], spare[0], spare[1]
    inverse = 1 / precision[leaving, leaving] if leaving >= 0 else 0.0
    log_determinant -= np.log(inverse) if leaving >= 0 else 0.0
    for region in range(out.size):
        variance = variances[region] + gone[region] ** 2 * inverse
        left[region] = variance if variance >= SINGULAR else np.nan
        inverses[region], out[region] = 1 / left[region], 1.0
    diagonals = 1.0
    for place in range(len(precision) if measure.dual else 0):
        if place != leaving:
            share, row = precision[place, leaving] * inverse, slopes[place]
            diagonal = precision[place, place] - share * precision[place, leaving]
            diagonals, scale = diagonals * diagonal, 1 / diagonal
            for region in range(out.size):
                out[region] *= 1 + (row[region] - share * gone[region]) ** 2 * scale * inverses[region]
    for region in range(out.size):
        dual = out[region] if measure.dual >= 0 else 1 / out[region]
        out[region] = dual * inverses[region] if measure.total else dual
    return (measure.dual - measure.total) * log_determinant + measure.dual * np.log(diagonals)


@kernel
def _neighbours(
    correlations: np.ndarray, chosen: np.ndarray, sets: np.ndarray, swap: bool, measure: Blend
) -> tuple[np.ndarray, np.ndarray]:
    (count, size), regions = sets.shape, correlations.shape[1]
    bases = np.empty((chosen.size, count, size if swap else 1))
    factors, spare = np.empty((*bases.shape, regions)), np.empty((2, regions))
    state = slopes, variances, precision = np.empty((size, regions)), np.empty(regions), np.empty((size, size))
    for row, scan in enumerate(chosen):
        for number in range(count):
            log_determinant = _regress(correlations[scan], sets[number], slopes, variances, precision)
            for place in range(bases.shape[2]):
                out, leaving = factors[row, number, place], place if swap else -1
                bases[row, number, place] = _join(state, log_determinant, leaving, measure, spare, out)
                for member in range(size):
                    if member != leaving:
                        out[sets[number, member]] = np.nan
    return bases, factors
