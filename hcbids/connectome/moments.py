"""What pairs and a few chosen triples of regions show beyond their correlations."""

import numpy as np

from hcbids.connectome.normal_scores import standardised, unit_scores
from hcbids.runtime import cores

_TRIPLES_AT_ONCE = 64


def pair_moments(series: np.ndarray, usable: np.ndarray, degree: int, scale: str) -> np.ndarray:
    """Compute the moments of every ordered pair.

    At degree 3 that is the mean of z_a² z_b; at degree 4, the cumulants of z_a³ z_b and then of z_a² z_b².
    """
    z = np.full(series.T.shape, np.nan)
    z[usable] = standardised(series[:, usable], scale)

    def mean_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first @ second.T)[~np.eye(len(z), dtype=bool)] / len(series)

    if degree == 3:
        return mean_of(z**2, z)
    correlations = mean_of(z, z)
    return np.r_[mean_of(z**3, z) - 3 * correlations, mean_of(z**2, z**2) - 1 - 2 * correlations**2]


def pair_moment_count(regions: int, degree: int) -> int:
    """Count the values that `pair_moments` returns."""
    return regions * (regions - 1) * (degree - 2)


def triple_profiles(series: np.ndarray, triples: np.ndarray, ridge: float) -> np.ndarray:
    """Return each triple's partial cumulant, and its first two regions' correlation in each third of the last.

    That correlation is given twice: of the series, and with all other regions partialled out.
    """
    inverse, partial = _partialled(series, ridge)
    profiles = np.empty((len(triples), 7))
    for profile, triple in zip(profiles, triples, strict=True):
        pair = triple[:2]
        residuals = np.vstack([np.linalg.solve(inverse[np.ix_(pair, pair)], partial[pair]), partial[triple[2]]])
        cumulant = partial[triple].prod(axis=0).mean() / partial[triple].std(axis=1).prod()
        profile[:] = [cumulant, *_by_thirds(series[:, triple]), *_by_thirds(residuals.T)]
    return profiles


def _partialled(series: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse of the normal scores' correlation matrix plus a ridge, and its product with those scores."""
    scores = unit_scores(series)
    with cores.libraries_limited(1):  # or the last digits would depend on the number of threads
        inverse = np.linalg.inv(scores @ scores.T + ridge * np.eye(len(scores)))
        return inverse, inverse @ scores


def _by_thirds(series: np.ndarray) -> list[float]:
    thirds = np.array_split(series[np.argsort(series[:, 2], kind="stable"), :2], 3)
    return [
        np.corrcoef(third.T)[0, 1] if len(third) > 2 and np.ptp(third, axis=0).all() else np.nan for third in thirds
    ]


def refitted_cumulants(series: np.ndarray, ridge: float, regions: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """Return the partial cumulants of some triples, each with other ridges on a few regions.

    Each row of `regions` starts with a triple, and `ridges` has the same shape. All other regions keep `ridge`.
    With G the inverse under that ridge, changing it by D on the set S turns the scores u_S into (I + G_SS D)⁻¹ u_S.
    """
    inverse, partial = _partialled(series, ridge)
    size = regions.shape[1]
    cumulants = np.empty(len(regions))
    with cores.libraries_limited(1):
        for start in range(0, len(regions), _TRIPLES_AT_ONCE):
            part = slice(start, start + _TRIPLES_AT_ONCE)
            sets = regions[part]
            transposed = np.eye(size) + (ridges[part, :, None] - ridge) * inverse[sets[:, :, None], sets[:, None]]
            mixing = np.linalg.solve(transposed, np.eye(size, 3)[None]).swapaxes(1, 2)
            refitted = mixing @ partial[sets]
            variances = np.einsum("trv,trv->tr", refitted, refitted) / len(series)
            products = np.einsum("tv,tv,tv->t", *refitted.swapaxes(0, 1)) / len(series)
            cumulants[part] = products / np.sqrt(variances.prod(axis=1))
    return cumulants
