"""What single regions and pairs of regions show beyond their correlations."""

import numpy as np

from hcbids.connectome.normal_scores import standardised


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


def triple_view(series: np.ndarray, partial: np.ndarray) -> list[float]:
    """Return a triple's partial cumulant, and the correlation of its first two regions in each third of the last.

    `series` is volumes x three regions, and `partial` has their partial scores as regions x volumes.
    """
    thirds = np.array_split(series[np.argsort(series[:, 2], kind="stable"), :2], 3)
    correlations = [
        np.corrcoef(third.T)[0, 1] if len(third) > 2 and np.ptp(third, axis=0).all() else np.nan for third in thirds
    ]
    return [partial.prod(axis=0).mean(), *correlations]
