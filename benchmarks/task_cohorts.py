"""Made-up blocks, trials and films, to add to resting scans. All have a TR of 2 s."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

TR = 2.0
KINDS = ("faces", "houses")
Random = np.random.Generator


def block_events(random: Random, volumes: int, lengths: Sequence[int] = (20, 20), faces: int = 4) -> pd.DataFrame:
    """Spread eight blocks over a run, in random order. `lengths` are in seconds, for each kind."""
    kinds = random.permutation(np.repeat([0, 1], [faces, 8 - faces]))
    period = int(volumes * TR - 20) // 16 * 2
    durations = np.take(lengths, kinds)
    return pd.DataFrame(
        {"onset": 10 + period * np.arange(8), "duration": durations, "trial_type": np.take(KINDS, kinds)}
    )


def trial_events(random: Random, volumes: int, share_of_faces: float = 0.5) -> pd.DataFrame:
    """Fill a run with trials of one second, 4 to 10 s apart."""
    onsets = np.cumsum(random.uniform(4, 10, volumes))
    onsets = onsets[onsets < volumes * TR - 16]
    kinds = random.permutation(np.arange(onsets.size) >= share_of_faces * onsets.size)
    return pd.DataFrame({"onset": onsets, "duration": 1.0, "trial_type": np.take(KINDS, kinds)})


def responses_to(events: pd.DataFrame, volumes: int, peak: float = 6) -> np.ndarray:
    """Return volumes x events. A `peak` of 6 gives SPM's response."""
    lags = np.arange(volumes)[:, None] * TR - events["onset"].to_numpy()
    steps = [
        stats.gamma.cdf(lag, peak) - stats.gamma.cdf(lag, 16) / 6
        for lag in (lags, lags - events["duration"].to_numpy())
    ]
    return steps[0] - steps[1]


def activated(random: Random, series: np.ndarray, events: pd.DataFrame, size: float = 2) -> np.ndarray:
    """Let a third of the regions answer faces, later than the canonical response and with a burst at each start."""
    faces = events.query("trial_type == 'faces'")
    peak = random.uniform(6, 8)
    response = responses_to(pd.concat([faces, faces.assign(duration=2)]), len(series), peak).sum(axis=1, keepdims=True)
    return series + size * response / response.max() * (np.arange(series.shape[1]) < series.shape[1] / 3)


def during_faces(events: pd.DataFrame, volumes: int) -> np.ndarray:
    """Return how far each volume shows a block of faces, from 0 to 1."""
    return responses_to(events.query("trial_type == 'faces'"), volumes).sum(axis=1).clip(0, 1)


def smooth_noise(random: Random, volumes: int, regions: int) -> np.ndarray:
    """Return standardised noise that has passed through the haemodynamic response, with a component in common."""
    neural = random.normal(size=(volumes + 15, regions)) + 0.5 * random.normal(size=(volumes + 15, 1))
    kernel = stats.gamma.pdf(np.arange(16) * TR, 6) - stats.gamma.pdf(np.arange(16) * TR, 16) / 6
    return stats.zscore(np.apply_along_axis(np.convolve, 0, neural, kernel, "valid"))
