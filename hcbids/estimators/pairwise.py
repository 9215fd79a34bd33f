"""Pearson and partial correlation."""

import numpy as np

from hcbids.connectome.edges import Edges
from hcbids.errors import warn
from hcbids.runtime import cores


def pearson(series: np.ndarray, order: int) -> np.ndarray:
    """Return the correlation of each pair of regions."""
    return Edges(series.shape[1], order).flat(np.corrcoef(series, rowvar=False))


def shrunk_covariance(series: np.ndarray, scale: str) -> np.ndarray:
    """Return the Ledoit-Wolf covariance, as in nilearn, or NaN where even that is singular."""
    from sklearn.covariance import ledoit_wolf

    # One thread, so that the last digits do not depend on the number of cores.
    with cores.limited(1):
        covariance, _ = ledoit_wolf(series / series.std(axis=0) if scale == "sd" else series)
        spectrum = np.linalg.eigvalsh(covariance)
    if spectrum[0] <= 1e-12 * spectrum[-1]:
        warn(f"The covariance of these {len(series)} volumes is singular: all edges are NaN. Add volumes.")
        return np.full_like(covariance, np.nan)
    return covariance


def partial(series: np.ndarray, order: int, scale: str) -> np.ndarray:
    """Return each pair's correlation given all other regions, with NaN for regions that are duplicates."""
    with cores.limited(1):
        precision = np.linalg.inv(shrunk_covariance(series, scale))
    spread = np.sqrt(np.diag(precision))
    matrix = -precision / np.outer(spread, spread)
    twins = (np.abs(np.corrcoef(series, rowvar=False)) > 1 - 1e-10).sum(axis=0) > 1
    if twins.any():
        warn(
            f"{twins.sum()} regions are duplicates, which makes their partial correlations singular: "
            "their edges are NaN. Remove the duplicates."
        )
        matrix[twins] = matrix[:, twins] = np.nan
    return Edges(series.shape[1], order).flat(matrix)
