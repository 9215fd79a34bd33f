"""Regressors for the mean response to each type of event, whatever its shape (Cole et al. 2019)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hcbids.bids.inputs.events import Events
from hcbids.errors import HcbidsError, counted, warn
from hcbids.runtime import cores

# The haemodynamic response and its undershoot, as long as in SPM and nilearn.
RESPONSE_SECONDS = 32
# In seconds. Short volumes share a bin, so that the regressors do not grow in number with the sampling rate.
_WIDEST_BIN, _RESOLUTION, _SAME_DURATION = 2.2, 0.1, 0.5
_FEWEST_REPEATS = 4
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class TaskDesign:
    """A finite impulse response (FIR) model, whose `matrix` has a row for each volume, censored or not."""

    events: Events
    matrix: np.ndarray
    trial_types: list[str]
    bin_seconds: float

    def basis(self, kept: np.ndarray) -> np.ndarray:
        """Return independent columns that fit the kept volumes as the matrix does.

        The lags of regular blocks depend on each other, and rounding errors would pass for further regressors.
        """
        centred = self.matrix - self.matrix[kept].mean(axis=0)
        with cores.limited(1):
            _, sizes, directions = np.linalg.svd(centred[kept], full_matrices=False)
            return centred @ directions[sizes > _NEGLIGIBLE].T


def describe_design(design: TaskDesign | None, kept: np.ndarray) -> dict[str, Any]:
    """Describe the model for a sidecar. A run that has nothing to regress has no trial types."""
    return {
        "Model": "FIR",
        "ResponseSeconds": RESPONSE_SECONDS,
        "BinSeconds": round(design.bin_seconds, 6) if design else None,
        "TrialTypes": design.trial_types if design else [],
        "NumberOfRegressors": design.basis(kept).shape[1] if design else 0,
    }


def task_design(events: Events, volumes: int, tr: float, start_time: float = 0.0) -> TaskDesign | None:
    """Model the events in a run whose first volume is at `start_time`, or return None if none starts or ends in it."""
    onsets, length = events.onsets - start_time, volumes * tr
    ends = onsets + np.nan_to_num(events.durations)
    # An event that lasts throughout is only the baseline.
    changes = (events.onsets > max(0, start_time) + tr) | (ends < length - 2 * tr)
    inside = (onsets < length) & (ends > -RESPONSE_SECONDS)
    _check_timing(events, inside[changes], ends[changes], length)
    if not (used := changes & inside).any():
        return None
    bin_volumes = max(1, int(_WIDEST_BIN / tr))
    trial_types = sorted(set(events.trial_types[used].tolist()))
    members = [used & (events.trial_types == trial_type) for trial_type in trial_types]
    columns = [_fir_bins(onsets[chosen], events.durations[chosen], volumes, tr, bin_volumes) for chosen in members]
    return TaskDesign(events, np.hstack(columns), trial_types, bin_volumes * tr)


def _check_timing(events: Events, inside: np.ndarray, ends: np.ndarray, length: float) -> None:
    """Refuse times that cannot be seconds of this run, and warn of those that may not be."""
    outside, count = int((~inside).sum()), inside.size
    if 2 * outside > count:
        raise HcbidsError(
            f"{events.path} has {outside} of its {counted(count, 'event')} outside the run, which lasts {length:g} s; "
            f"the onsets go from {events.onsets.min():g} to {events.onsets.max():g}. Write them in seconds from the "
            "first volume, not in milliseconds, and check the run's RepetitionTime."
        )
    if (inside & (ends > length + RESPONSE_SECONDS)).sum() > max(1, count / 2):
        raise HcbidsError(
            f"{events.path} has durations of up to {np.nanmax(events.durations):g}, so most events outlast the run's "
            f"{length:g} s. Write them in seconds, not in milliseconds."
        )
    if outside:
        warn(
            f"{events.path.name} has {outside} of its {count} events outside the run's {length:g} s; they are left out."
        )
    elif count >= _FEWEST_REPEATS and ends.max() < length / 2:
        warn(
            f"The events of {events.path.name} end at {ends.max():g} s, and the run lasts {length:g} s. Check that "
            "they are in seconds, not in volumes or minutes."
        )


def _fir_bins(onsets: np.ndarray, durations: np.ndarray, volumes: int, tr: float, bin_volumes: int) -> np.ndarray:
    """Make a column for each bin of one trial type's response."""
    width = bin_volumes * tr
    known = durations[~np.isnan(durations)]
    durations = np.nan_to_num(durations, nan=float(np.median(known)) if known.size else 0.0)
    longest = float(durations.max())
    is_repeated = onsets.size >= _FEWEST_REPEATS and longest * _FEWEST_REPEATS <= volumes * tr
    if np.ptp(durations) <= _SAME_DURATION and (is_repeated or longest <= width):
        # Bins from the onset also fit adaptation and the transients at a block's ends. A pulse as wide as a bin
        # shares an onset between its two nearest bins.
        span, ends = longest + RESPONSE_SECONDS, onsets + width
    else:
        # Events of unlike lengths have no common course, and a few long ones would lose most of their volumes.
        span, ends = RESPONSE_SECONDS, onsets + durations
    bins = math.ceil(span / width)
    return (
        _fir_regressors(onsets, ends, volumes, tr, bins * bin_volumes).reshape(volumes, bins, bin_volumes).sum(axis=2)
    )


def _fir_regressors(onsets: np.ndarray, ends: np.ndarray, volumes: int, tr: float, delays: int) -> np.ndarray:
    """Return the share of each volume that the events fill, at each delay."""
    from nilearn.glm.first_level import compute_regressor

    oversampling, earliest = max(2, math.ceil(tr / _RESOLUTION)), -(delays + 1) * tr
    # nilearn rounds times up to its fine grid, which this turns into rounding to the nearest.
    onsets, ends = (np.maximum(times - tr / oversampling / 2, earliest) for times in (onsets, ends))
    return compute_regressor(
        (onsets, ends - onsets, np.ones(onsets.size)),
        "fir",
        np.arange(volumes) * tr,
        oversampling=oversampling,
        fir_delays=list(range(delays)),
        min_onset=earliest,
    )[0]
