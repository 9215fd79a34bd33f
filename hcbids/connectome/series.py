"""A user's array or DataFrame as a series, and what is known of a series and its run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from hcbids.connectome.value import Regions
from hcbids.errors import HcbidsError, counted, warn

_SMOOTHER = 0.3
_WIDE = 4


@dataclass(frozen=True)
class RunFacts:
    """What an estimator may ask for besides the values.

    `kept_volumes` are positions in the run as it was scanned. Without a `seed`, the series gives one.
    """

    repetition_time: float | None
    kept_volumes: np.ndarray
    region_names: tuple[str, ...]
    seed: int | None = None

    def asked(self, needs: Sequence[str], usable: np.ndarray) -> dict[str, Any]:
        """Return the facts that an estimator needs, with the names of only the usable regions."""
        shown = replace(
            self, kept_volumes=self.kept_volumes.copy(), region_names=tuple(compress(self.region_names, usable))
        )
        return {name: getattr(shown, name) for name in needs}


def peak_volumes(series: np.ndarray) -> list[int]:
    """List the volumes at which each region is highest, and then lowest.

    These seed what is random for a run, since the last bits of a denoised series differ between processors.
    """
    return [*series.argmax(axis=0), *series.argmin(axis=0)]


def as_scans(scans: Any) -> list[Any]:
    """Make a list of the scans, and refuse what is one scan or none."""
    is_many = isinstance(scans, Iterable) and not isinstance(scans, str | Mapping) and getattr(scans, "ndim", 3) != 2
    if not (listed := list(scans) if is_many else []):
        raise HcbidsError("Pass a list of scans, each of volumes x regions. For one scan, pass [scan].")
    return listed


def as_series(series: Any) -> tuple[np.ndarray, Regions, np.ndarray]:
    """Return the values without their rows of NaN, the regions, and the positions of the rows that are left."""
    try:
        values = np.asarray(
            np.ma.filled(series.astype(float), np.nan) if np.ma.isMA(series) else series, dtype=np.float64
        )
    except (TypeError, ValueError) as error:
        raise HcbidsError(f"The series must hold only numbers ({error}). Drop the other columns.") from None
    if values.ndim != 2 or len(values) < 2:
        raise HcbidsError(f"The series has shape {values.shape}. Pass volumes x regions, with 2 volumes or more.")
    names = tuple(map(str, getattr(series, "columns", range(1, values.shape[1] + 1))))
    if len(set(names)) < len(names):
        raise HcbidsError("Some columns of the series share a name. Give each region its own.")
    kept = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not 2 <= kept.size < len(values):
        kept = np.arange(len(values))
    else:
        warn(f"{counted(len(values) - kept.size, 'volume')} of the series are NaN throughout, and taken as censored.")
        values = values[kept]
    if _looks_transposed(values):
        warn(
            f"The series is read as {len(values)} volumes x {len(names)} regions, and looks transposed. "
            "If its rows are regions, pass series.T."
        )
    return values, Regions(names), kept


def _looks_transposed(values: np.ndarray) -> bool:
    """Guess whether the rows are regions.

    BOLD is smooth in time. Where neither direction is, only the shape can tell.
    """
    is_wide = values.shape[1] >= max(_WIDE * len(values), 50)
    return is_smoother_across(values) or (is_wide and _smoothness(values)[0] < _SMOOTHER)


def is_smoother_across(values: np.ndarray) -> bool:
    """Say whether neighbouring columns are much more alike than neighbouring rows."""
    down, across = _smoothness(values)
    return bool(across > max(down, 0) + _SMOOTHER)


def _smoothness(values: np.ndarray) -> tuple[float, float]:
    """Return the correlation of neighbours down the rows and across the columns."""
    corner = values[:64, :64]
    corner = corner[:, np.isfinite(corner).all(axis=0)]
    if min(corner.shape) < 10:
        return 0.0, 0.0
    with np.errstate(all="ignore"):
        corner = corner - corner.mean(axis=0) - corner.mean(axis=1, keepdims=True) + corner.mean()
        down, across = (np.mean(oriented[1:] * oriented[:-1]) / np.mean(oriented**2) for oriented in (corner, corner.T))
    return float(down), float(across)


def signal_traits(series: np.ndarray) -> dict[str, float]:
    """Measure marks of acquisition and artefacts, from volumes x regions that are all finite and vary."""
    z = np.ascontiguousarray(((series - series.mean(axis=0)) / series.std(axis=0)).T)
    everywhere = z.mean(axis=0)
    return {
        "autocorrelation": float(np.mean(z[:, 1:] * z[:, :-1])),
        "kurtosis": float(np.mean(np.square(z * z)) - 3),
        # After global signal regression nothing may be left but rounding error.
        "global_skew": float(np.mean(everywhere**3) / everywhere.std() ** 3) if everywhere.std() > 1e-6 else 0.0,
    }
