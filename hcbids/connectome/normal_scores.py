"""Series whose values are replaced by the normal quantiles of their ranks, and surrogates made from those."""

import numpy as np
from scipy.special import ndtri

from hcbids.connectome.series import peak_volumes
from hcbids.runtime import cores
from hcbids.runtime.jit import kernel


def standardised(series: np.ndarray, scale: str) -> np.ndarray:
    """Return regions x volumes, each region of mean 0 and variance 1. The scale 'rank' takes normal scores first."""
    if scale == "rank":
        return unit_scores(series) * np.sqrt(len(series))
    return np.ascontiguousarray(((series - series.mean(axis=0)) / series.std(axis=0)).T)


def partial_scores(series: np.ndarray, ridge: float) -> np.ndarray:
    """Return the normal scores, multiplied by the inverse of their correlation matrix plus a ridge.

    The result is regions x volumes, each region of mean 0 and variance 1.
    """
    scores = unit_scores(series)
    regions, volumes = scores.shape
    # One thread, or the last digits would depend on their number.
    with cores.libraries_limited(1):
        # (Z Z' + r I)⁻¹ Z equals Z (Z' Z + r I)⁻¹, so the smaller of the two matrices serves.
        wide = scores if regions <= volumes else scores.T
        solved = np.linalg.solve(wide @ wide.T + ridge * np.eye(len(wide)), wide)
    solved = solved if regions <= volumes else np.ascontiguousarray(solved.T)
    return solved / solved.std(axis=1, keepdims=True)


def unit_scores(series: np.ndarray) -> np.ndarray:
    """Return the normal scores as regions x volumes, each region centred and of length 1."""
    by_region = np.ascontiguousarray(series.T)
    volumes = series.shape[0]
    # Tied values share their mean rank, so ranks come in halves.
    quantiles = ndtri(np.arange(2, 2 * volumes + 1) / (2 * (volumes + 1)))
    return _unit_scores(by_region, np.argsort(by_region, axis=1), quantiles)


@kernel
def _unit_scores(by_region: np.ndarray, ascending: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    regions, volumes = by_region.shape
    scores = np.empty((regions, volumes))
    for region in range(regions):
        values, order, row = by_region[region], ascending[region], scores[region]
        start, total, squares = 0, 0.0, 0.0
        while start < volumes:
            stop = start + 1
            while stop < volumes and values[order[stop]] == values[order[start]]:
                stop += 1
            score = quantiles[start + stop - 1]
            for place in range(start, stop):
                row[order[place]] = score
                total += score
                squares += score * score
            start = stop
        mean = total / volumes
        factor = 1 / np.sqrt(squares - total * mean)
        for volume in range(volumes):
            row[volume] = (row[volume] - mean) * factor
    return scores


def surrogate(series: np.ndarray, seed: int) -> np.ndarray:
    """Make a surrogate of volumes x regions, all finite and varying. The same series and seed give the same one."""
    random = np.random.default_rng([seed, *peak_volumes(series)])
    volumes, spectra = len(series), np.fft.rfft(unit_scores(series))
    turns = np.exp(2j * np.pi * random.random(spectra.shape[1]))
    if volumes % 2 == 0:  # the highest frequency has a sign and no phase
        turns[-1] = random.choice([-1, 1])
    ascending = np.argsort(np.fft.irfft(spectra * turns, volumes).T, axis=0, kind="stable")
    result = np.empty_like(series)
    np.put_along_axis(result, ascending, np.sort(series, axis=0), axis=0)
    return result
