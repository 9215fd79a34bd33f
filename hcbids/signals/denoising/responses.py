"""The haemodynamic response to each of many events, at the times of a run's volumes."""

import functools

import numpy as np

# As in nilearn: its fine grid has this many steps in a volume, and starts so long before the first.
_OVERSAMPLING, _LEAD_SECONDS = 50, 24


def responses(onsets: np.ndarray, durations: np.ndarray, volumes: int, tr: float, shape: int = 0) -> np.ndarray:
    """Return volumes x events, as nilearn's `compute_regressor` would give them one by one.

    The `shape` is SPM's response (0), its derivative in time (1) or that in dispersion (2). The response to a block
    is the difference of two responses to a step, which spares a convolution for each event.
    """
    steps = round((volumes * tr + _LEAD_SECONDS) / tr * _OVERSAMPLING)
    grid = np.linspace(-_LEAD_SECONDS, volumes * tr, steps + 1)
    starts = np.minimum(np.searchsorted(grid, onsets), steps)
    stops = np.maximum(np.minimum(np.searchsorted(grid, onsets + durations), steps), starts + 1)
    to_step = _step_responses(tr)[shape]
    places = np.interp(np.arange(volumes) * tr, grid, np.arange(grid.size))[:, None]
    lags = np.arange(-1, to_step.size - 1)
    return np.interp(places - starts, lags, to_step) - np.interp(places - stops, lags, to_step)


def impulse_responses(times: np.ndarray, volumes: int, tr: float) -> np.ndarray:
    """Return the summed response to instants, on the scale of events of one second."""
    return responses(times, np.zeros(times.size), volumes, tr).sum(axis=1) * _OVERSAMPLING / tr


@functools.cache
def _step_responses(tr: float) -> list[np.ndarray]:
    from nilearn.glm.first_level import spm_dispersion_derivative, spm_hrf, spm_time_derivative

    kernels = (spm_hrf, spm_time_derivative, spm_dispersion_derivative)
    return [np.r_[0, np.cumsum(kernel(tr, _OVERSAMPLING))] for kernel in kernels]


def trial_amplitudes(regressors: np.ndarray, trial_types: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return trials x regions by least squares separate (Mumford et al. 2012), from the trials' `regressors`.

    Each trial's model has that trial, the others of each type, and a constant. All those models span the same sums
    of types and one more column, so one fit of the sums serves them all.
    """
    kinds = np.unique(trial_types, return_inverse=True)[1]
    shared = np.c_[regressors @ np.eye(kinds.max() + 1)[kinds], np.ones(len(regressors))]
    inverse = np.linalg.pinv(shared)
    fitted = inverse @ regressors
    own = regressors - shared @ fitted
    squares = np.square(own).sum(axis=0)
    # The only trial of its type has nothing of its own.
    is_distinct = squares > 1e-12 * np.square(regressors).sum(axis=0)
    gains = np.divide(1 - fitted[kinds, np.arange(kinds.size)], squares, out=np.zeros(kinds.size), where=is_distinct)
    return (inverse[kinds] + gains[:, None] * own.T) @ series
