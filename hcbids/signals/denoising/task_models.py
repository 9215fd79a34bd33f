"""The three models of a trial type's mean response, and the choice of one for a whole study."""

import math
from collections.abc import Iterable

import numpy as np

from hcbids.bids.inputs.events import Events
from hcbids.signals.denoising.responses import impulse_responses, responses

# From the richest on.
FIR, BASIS, CANONICAL = "FIR", "basis", "canonical"
MODEL_WORDS = {
    FIR: "a finite impulse response model",
    BASIS: "a basis of four responses (SPM's, its two derivatives, and that to each event's start and end)",
    CANONICAL: "SPM's canonical response alone",
}
# The haemodynamic response and its undershoot, as long as in SPM and nilearn.
RESPONSE_SECONDS = 32
# In seconds. Short volumes share a bin, so that the regressors do not grow in number with the sampling rate.
_WIDEST_BIN, _USUAL_TR, _RESOLUTION = 2.2, 2.0, 0.1
_IN_BASIS = 4
# Bins would fit the volumes after one event exactly, and leave those after two as mirror images.
_FEWEST_FOR_BINS = 3
# Rare events that last this long together are a condition, and no mere cue or error.
_CONDITION_SECONDS = 20


def bin_volumes(tr: float) -> int:
    """Count the volumes that share a bin."""
    return max(1, int(_WIDEST_BIN / tr))


def is_rare(events: Events) -> bool:
    """Say whether a trial type has too few events for bins."""
    return events.onsets.size < _FEWEST_FOR_BINS


def regressors_of(events: Events, model: str, volumes: int, tr: float) -> np.ndarray:
    """Return volumes x regressors for the events of one trial type."""
    if model == CANONICAL:
        return responses(events.onsets, events.durations, volumes, tr).sum(axis=1, keepdims=True)
    basis = _basis(events.onsets, events.durations, volumes, tr)
    if model == BASIS or is_rare(events):
        return basis
    usual = min(float(np.sort(events.durations)[(events.durations.size - 1) // 2]), volumes * tr)
    # What unlike lengths add to the common course. These columns are zero where all have one length.
    departures = basis - _basis(events.onsets, np.full(events.onsets.size, usual), volumes, tr)
    return np.hstack([bins_after(events.onsets, usual + RESPONSE_SECONDS, volumes, tr), departures])


def _basis(onsets: np.ndarray, durations: np.ndarray, volumes: int, tr: float) -> np.ndarray:
    """Return the canonical response and its two derivatives, and the response to each event's start and end."""
    sustained = [responses(onsets, durations, volumes, tr, shape).sum(axis=1) for shape in range(3)]
    return np.transpose([*sustained, impulse_responses(np.r_[onsets, onsets + durations], volumes, tr)])


def bins_after(onsets: np.ndarray, seconds: float, volumes: int, tr: float) -> np.ndarray:
    """Make a column for each bin of a finite impulse response. An onset is shared between its two nearest bins."""
    from nilearn.glm.first_level import compute_regressor

    size = bin_volumes(tr)
    bins = math.ceil(seconds / (size * tr))
    oversampling = max(2, math.ceil(tr / _RESOLUTION))
    earliest = -(bins * size + 1) * tr
    # nilearn rounds times up to its fine grid, which this turns into rounding to the nearest.
    starts, ends = (np.maximum(times - tr / oversampling / 2, earliest) for times in (onsets, onsets + size * tr))
    by_volume = compute_regressor(
        (starts, ends - starts, np.ones(onsets.size)),
        "fir",
        np.arange(volumes) * tr,
        oversampling=oversampling,
        fir_delays=list(range(bins * size)),
        min_onset=earliest,
    )[0]
    return by_volume.reshape(volumes, bins, size).sum(axis=2)


def model_for(study: Iterable[Events], confounds: int = 0, band_hz: float = math.inf) -> str:
    """Choose the richest model that takes at most half of what denoising leaves of any run.

    It goes by the events alone, so that every job on a cluster can make the same choice without opening an image.
    """
    models = [FIR, BASIS, CANONICAL]
    poorest = 0
    for events in study:
        ends = events.onsets + np.nan_to_num(events.durations)
        changing = events.take((events.onsets > _USUAL_TR) | (ends < ends.max(initial=0)))
        volumes = (ends.max(initial=0) + RESPONSE_SECONDS) / _USUAL_TR
        room = (volumes * min(1, 2 * _USUAL_TR * band_hz) - confounds) / 2
        fits = [sum(_cost(own, model) for own in changing.by_type().values()) <= room for model in models]
        # A run that can afford none has no say.
        poorest = max(poorest, fits.index(True) if any(fits) else 0)
    return models[poorest]


def _cost(events: Events, model: str) -> float:
    """Count the regressors of one trial type."""
    if model != FIR:
        return _IN_BASIS if model == BASIS else 1
    durations = np.nan_to_num(events.durations)
    if is_rare(events):
        return math.inf if durations.sum() >= _CONDITION_SECONDS else _IN_BASIS
    return (np.median(durations) + RESPONSE_SECONDS) / _USUAL_TR + _IN_BASIS * bool(np.ptp(durations))
