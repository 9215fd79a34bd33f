"""A run's events, placed on its volumes, with the regressors for their mean response (Cole et al. 2019)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hcbids.bids.inputs.events import Events
from hcbids.bids.names import digest
from hcbids.errors import HcbidsError, counted, listing, warn
from hcbids.runtime import cores
from hcbids.signals.denoising.task_models import FIR, RESPONSE_SECONDS, bin_volumes, bins_after, is_rare, regressors_of

_FEWEST_TO_JUDGE = 4
_NEGLIGIBLE = 1e-6
_EARLIEST_SECONDS, _MEMORY_SECONDS = 16, 12
_MUCH_LEFT = 0.15


@dataclass(frozen=True)
class TaskDesign:
    """One `model` of the `events`, whose onsets count from the first volume.

    `matrix` has a row for each volume, censored or not.
    """

    events: Events
    model: str
    matrix: np.ndarray
    tr: float

    @property
    def trial_types(self) -> list[str]:
        return list(self.events.by_type())

    def basis(self, kept: np.ndarray) -> np.ndarray:
        """Return independent columns that fit the kept volumes as the matrix does.

        The lags of regular blocks depend on each other, and rounding errors would pass for further regressors.
        """
        centred = self.matrix - self.matrix[kept].mean(axis=0)
        with cores.limited(1):
            _, sizes, directions = np.linalg.svd(centred[kept], full_matrices=False)
            return centred @ directions[sizes > _NEGLIGIBLE].T


def describe_design(design: TaskDesign | None, model: str, kept: np.ndarray) -> dict[str, Any]:
    """Describe the study's model for a sidecar. A run that has nothing to regress has no trial types."""
    rare = [name for name, own in design.events.by_type().items() if is_rare(own)] if design and model == FIR else []
    return ({"TypesWithoutBins": rare} if rare else {}) | {
        "Model": model,
        "ResponseSeconds": RESPONSE_SECONDS,
        "BinSeconds": round(bin_volumes(design.tr) * design.tr, 6) if design and model == FIR else None,
        "TrialTypes": design.trial_types if design else [],
        "NumberOfRegressors": design.basis(kept).shape[1] if design else 0,
        "EventsDigest": design and digest(design.events.description),
    }


def task_design(events: Events, model: str, volumes: int, tr: float, start_time: float = 0.0) -> TaskDesign | None:
    """Model the events in a run whose first volume is at `start_time`, or return None if none starts or ends in it."""
    length = volumes * tr
    placed = replace(events, onsets=events.onsets - start_time, durations=_true_durations(events, length))
    ends = placed.onsets + placed.durations
    # An event that lasts throughout is only the baseline.
    changes = (events.onsets > max(0, start_time) + tr) | (ends < length - 2 * tr)
    inside = (placed.onsets < length) & (ends > -RESPONSE_SECONDS)
    _check_timing(events, inside[changes], ends[changes], length)
    if not (used := placed.take(changes & inside)).onsets.size:
        return None
    columns = [regressors_of(own, model, volumes, tr) for own in used.by_type().values()]
    return TaskDesign(used, model, np.hstack(columns), tr)


def _true_durations(events: Events, length: float) -> np.ndarray:
    """Give the median of its type to each duration that is unknown, or that cannot be true.

    That is one, such as a code for no response, which alone would outlast the run or hold several events of its type.
    """
    durations = events.durations.copy()
    for name, own in events.by_type().items():
        known = np.sort(own.durations[~np.isnan(own.durations)])
        usual = float(np.median(known)) if known.size else 0.0
        ends = own.onsets + own.durations
        held = ((own.onsets > own.onsets[:, None]) & (own.onsets < ends[:, None])).sum(axis=1)
        is_far = own.durations > max(RESPONSE_SECONDS, 2 * known[(known.size - 1) // 2] if known.size else 0)
        if (is_false := is_far & ((held >= 2) | (ends > length + RESPONSE_SECONDS))).any():
            usual = float(np.nanmedian(own.durations[~is_false]))
            values = listing(f"{value:g}" for value in np.unique(own.durations[is_false]))
            warn(
                f"{events.path.name} gives {counted(int(is_false.sum()), 'event')} of the type {name} a duration that "
                f"cannot be true ({values}), so the usual {usual:g} s stands in. Write n/a where a duration is unknown."
            )
        durations[events.trial_types == name] = np.where(is_false | np.isnan(own.durations), usual, own.durations)
    return durations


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
    elif count >= _FEWEST_TO_JUDGE and ends.max() < length / 2:
        warn(
            f"The events of {events.path.name} end at {ends.max():g} s, and the run lasts {length:g} s. Check that "
            "they are in seconds, not in volumes or minutes."
        )


def share_left(design: TaskDesign, series: np.ndarray, kept: np.ndarray) -> float:
    """Measure the share of the regressed series' variance that still follows the events, and warn if it is much.

    That is what bins around all starts and ends explain, beyond what they would of noise as smooth as the series.
    """
    volumes, tr, events = len(design.matrix), design.tr, design.events
    series = series[:, np.isfinite(series).all(axis=0) & (np.ptp(series, axis=0) > 0)]
    if not series.size:
        return 0.0
    probe = np.hstack(
        [
            bins_after(events.onsets - _EARLIEST_SECONDS, _EARLIEST_SECONDS + RESPONSE_SECONDS, volumes, tr),
            bins_after(events.onsets + events.durations, RESPONSE_SECONDS, volumes, tr),
        ]
    )
    with cores.limited(1):
        model = np.linalg.qr(np.c_[np.ones(kept.size), design.basis(kept)[kept]])[0]
        vectors, sizes, _ = np.linalg.svd(probe[kept] - model @ (model.T @ probe[kept]), full_matrices=False)
        vectors = vectors[:, sizes > 0.5]  # at least half a bin of one event
        unit = series - model @ (model.T @ series)
        unit /= np.linalg.norm(unit, axis=0)
        seen = np.square(vectors.T @ unit).sum(axis=0).mean()
    autocorrelation, of_probe, of_model = (_lagged_products(own, kept, tr) for own in (unit, vectors, model))
    both_ways = autocorrelation / autocorrelation[0] * np.r_[1, np.full(autocorrelation.size - 1, 2)]
    by_chance = both_ways @ of_probe / max(1, kept.size - both_ways @ of_model)
    share = max(0.0, float((seen - by_chance) / max(1 - by_chance, 0.5)))
    if share > _MUCH_LEFT:
        warn(
            f"About {share:.0%} of the variance still follows the events of {events.path.name} after the task is "
            "regressed out. Check that their onsets count from this run's first volume, and that each kind of event "
            "has its own trial_type."
        )
    return round(share, 3)


def _lagged_products(columns: np.ndarray, kept: np.ndarray, tr: float) -> np.ndarray:
    """Sum the columns' products with themselves, at each lag of up to a few seconds."""
    whole = np.zeros((kept[-1] + 1, columns.shape[1]))
    whole[kept] = columns
    lags = range(min(len(whole), 1 + int(_MEMORY_SECONDS / tr)))
    return np.array([np.sum(whole[lag:] * whole[: len(whole) - lag]) for lag in lags])
