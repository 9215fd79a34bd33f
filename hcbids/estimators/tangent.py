"""Tangent-space connectivity: a covariance per run, then a reference fitted on training participants."""

import functools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hcbids.connectome.edges import Edges
from hcbids.errors import warn
from hcbids.estimators.pairwise import shrunk_covariance
from hcbids.runtime import cores

_FIRST_STEP, _MAX_STEPS = 0.7, 50
_BATCH = 16


def covariance(series: np.ndarray, order: int, scale: str) -> np.ndarray:
    """Return the upper triangle of the Ledoit-Wolf covariance, with its diagonal."""
    return Edges(series.shape[1], order, repeats=True).flat(shrunk_covariance(series, scale))


def fit(weights: np.ndarray) -> dict[str, np.ndarray]:
    """Find the geometric mean: a guess, a cheap step, and a descent unless that step was within the tolerance."""
    edges = _edges_of(weights)
    whitening = of_eigenvalues(lambda values: values**-0.5, _first_guess(edges, weights))
    gradient, log_scale = _rough_gradient(edges, weights, whitening)
    whitening = _moved(whitening, gradient, _FIRST_STEP)
    if np.linalg.norm(gradient) < _tolerance(edges.regions) and np.isfinite(log_scale):
        whitening *= math.exp(-log_scale / 2)
    else:
        whitening = _descend(edges, weights, whitening)
    return {"whitening": of_eigenvalues(np.sqrt, whitening.T @ whitening)}


def _moved(whitening: np.ndarray, gradient: np.ndarray, step: float) -> np.ndarray:
    # Moving the whitening, not the mean, keeps successive gradients in one frame.
    return of_eigenvalues(np.exp, -step / 2 * gradient) @ whitening


def _descend(edges: Edges, weights: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Find the geometric mean by gradient descent with Barzilai-Borwein steps."""
    gradient, step = _mean_log(edges, weights, whitening), _FIRST_STEP
    # A common factor only shifts the diagonal of every logarithm, so the scale is found at once.
    log_scale = np.trace(gradient) / edges.regions
    whitening = whitening * math.exp(-log_scale / 2)
    gradient -= log_scale * np.eye(edges.regions)
    for _ in range(_MAX_STEPS):
        whitening = _moved(whitening, gradient, step)
        if np.linalg.norm(gradient) < _tolerance(edges.regions):
            return whitening
        previous, gradient = gradient, _mean_log(edges, weights, whitening)
        change = previous - gradient
        step = float(np.clip(step * np.sum(previous * change) / np.sum(change * change), 0.05, 1.0))
    warn(f"The tangent reference did not settle in {_MAX_STEPS} steps; its last value is used.")
    return whitening


def _tolerance(regions: int) -> float:
    """Return the norm of the gradient at which to stop. Up to 20 regions it is nilearn's.

    Steps on large matrices are dear, and there it grows to 0.01 an entry. What is left then shifts all participants
    nearly alike, which no model sees.
    """
    return min(1e-7 * regions**2 * max(1, regions / 20) ** 3, 0.01 * regions)


def _first_guess(edges: Edges, weights: np.ndarray) -> np.ndarray:
    """Return the midpoint of the arithmetic and harmonic means, which for two matrices is their geometric mean."""

    def sums(rows: np.ndarray) -> np.ndarray:
        matrices = _of_trace_one(_matrices(edges, rows))
        return np.array([matrices.sum(axis=0, dtype=float), rough_sum_of_inverses(matrices)])

    total, of_inverses = np.sum(_map_batches(sums, weights), axis=0)
    if np.linalg.eigvalsh(of_inverses)[0] <= 0:
        return total
    root = of_eigenvalues(np.sqrt, total)
    return root @ of_eigenvalues(lambda values: values**-0.5, root @ of_inverses @ root) @ root


def _rough_gradient(edges: Edges, weights: np.ndarray, whitening: np.ndarray) -> tuple[np.ndarray, float]:
    """Approximate the mean logarithm without its trace from inverses alone, and return its exact mean eigenvalue too.

    log x is near 2 - 4 / (x + 1) plus a multiple of x - 1 / x, and at the first guess the mean of the latter is zero.
    """
    root = np.linalg.inv(whitening)
    reference = (root @ root.T).astype(weights.dtype)

    def sums(rows: np.ndarray) -> tuple[np.ndarray, float]:
        matrices = _matrices(edges, rows)
        return rough_sum_of_inverses(_of_trace_one(matrices) + reference), sum_of_log_determinants(matrices)

    inverses, logs = map(sum, zip(*_map_batches(sums, weights), strict=True))
    gradient = -4 * root.T @ inverses @ root / len(weights)
    gradient -= np.trace(gradient) / edges.regions * np.eye(edges.regions)
    return gradient, (logs / len(weights) + 2 * np.linalg.slogdet(whitening)[1]) / edges.regions


def _of_trace_one(matrices: np.ndarray) -> np.ndarray:
    return matrices / np.trace(matrices, axis1=1, axis2=2)[:, None, None]


def transform(weights: np.ndarray, state: Mapping[str, np.ndarray]) -> np.ndarray:
    """Map each row's covariance to the tangent space at the fitted reference. Missing edges stay NaN."""
    edges = _edges_of(weights)
    # As in nilearn's vectors, which then keep the matrices' distances.
    scaling = edges.flat(np.where(np.eye(edges.regions), math.sqrt(0.5), 1.0))
    upper = edges.flat(np.arange(edges.regions**2).reshape(edges.regions, -1))

    def features(rows: np.ndarray) -> np.ndarray:
        logs = whitened_logs(state["whitening"], _matrices(edges, rows)).reshape(len(rows), -1).take(upper, axis=1)
        logs *= scaling
        return np.where(np.isnan(rows), np.nan, logs)

    return np.vstack(_map_batches(features, weights))


def _edges_of(weights: np.ndarray) -> Edges:
    return Edges(math.isqrt(2 * weights.shape[1]), 2, repeats=True)


@functools.lru_cache(maxsize=2)
def _places(edges: Edges) -> np.ndarray:
    return edges.square(np.arange(edges.count))


def _matrices(edges: Edges, rows: np.ndarray) -> np.ndarray:
    """Turn rows of weights into matrices.

    A missing region stands in as uncorrelated and of typical variance, so the matrix stays positive.
    """
    matrices = rows.take(_places(edges), axis=1)
    for place in np.flatnonzero(np.isnan(rows).any(axis=1)):
        variances = np.diag(matrices[place])
        typical = 1 if np.isnan(variances).all() else np.nanmedian(variances)
        np.fill_diagonal(matrices[place], np.where(np.isnan(variances), typical, variances))
        np.nan_to_num(matrices[place], copy=False)
    return matrices


def _mean_log(edges: Edges, weights: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    def summed(rows: np.ndarray) -> np.ndarray:
        return whitened_logs(whitening, _matrices(edges, rows)).sum(axis=0, dtype=float)

    return np.sum(_map_batches(summed, weights), axis=0) / len(weights)


def _map_batches(function: Callable[[np.ndarray], Any], weights: np.ndarray) -> list[Any]:
    """Map a function over batches of matrices.

    Small eigenproblems gain little from threaded BLAS, so the threads take a batch each.
    """
    import scipy.linalg  # noqa: F401  (numba calls its LAPACK, which the limit reaches only once it is loaded)

    with cores.libraries_limited(1):
        return cores.map_threads(function, np.split(weights, range(_BATCH, len(weights), _BATCH)))


# From this size up, float32 saves half of the time. Its eigenvalues are good to about 1e-7 of the largest.
_LARGE, _WIDEST_SPREAD = 64, 1e4


def of_eigenvalues(function: Callable[[np.ndarray], np.ndarray], symmetric: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def whitened_logs(whitening: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    if len(whitening) < _LARGE:
        return _exact_logs(whitening, matrices)
    from hcbids.estimators.float32_lapack import eigh

    narrow, logs = whitening.astype(np.float32), np.empty(matrices.shape, np.float32)
    for matrix, log in zip(matrices, logs, strict=True):
        values, vectors = eigh(narrow @ matrix.astype(np.float32, copy=False) @ narrow.T)
        is_accurate = values[0] > values[-1] / _WIDEST_SPREAD
        log[:] = (vectors * np.log(values)) @ vectors.T if is_accurate else _exact_logs(whitening, matrix)
    return logs


def _exact_logs(whitening: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    whitened = whitening @ matrices @ whitening.T
    # Runs that lack different regions can average to a matrix that is not quite positive.
    return of_eigenvalues(lambda values: np.log(np.maximum(values, 1e-9 * values[..., -1:])), whitened)


def rough_sum_of_inverses(matrices: np.ndarray) -> np.ndarray:
    """Sum the matrices' inverses.

    A small ridge lets singular matrices through.
    """
    ridged = matrices.copy()
    np.einsum("mii->mi", ridged)[:] = np.einsum("mii->mi", matrices) * (1 + 1e-6) + 1e-12
    if matrices.shape[-1] >= _LARGE:
        from hcbids.estimators.float32_lapack import inverse

        with suppress(np.linalg.LinAlgError):
            return sum(map(inverse, ridged.astype(np.float32, copy=False)), np.zeros(matrices.shape[1:]))
    return np.linalg.inv(ridged.astype(float)).sum(axis=0)


def sum_of_log_determinants(matrices: np.ndarray) -> float:
    """Sum the matrices' log determinants, or return NaN unless all are positive definite."""
    try:
        return float(2 * np.log(np.diagonal(np.linalg.cholesky(matrices), axis1=1, axis2=2), dtype=float).sum())
    except np.linalg.LinAlgError:
        return np.nan
