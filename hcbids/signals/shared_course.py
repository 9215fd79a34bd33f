"""The time course that people share when they all follow one film or story."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hcbids.connectome.estimation import usable_regions


def standardised_with_gaps(series: np.ndarray) -> np.ndarray:
    """Give each region mean 0 and variance 1, and NaN throughout if it is missing or constant."""
    values = np.where(usable_regions(series), series, np.nan)
    return (values - values.mean(axis=0)) / values.std(axis=0)


@dataclass(frozen=True, eq=False)
class SharedCourse:
    """The `sums` and `counts` of people's standardised runs of one stimulus, as the scan's volumes x regions.

    `digest` stands for those runs in a fingerprint.
    """

    sums: np.ndarray
    counts: np.ndarray
    digest: str

    @classmethod
    def of(cls, runs: Iterable[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int], digest: str) -> "SharedCourse":
        """Add up series, each with the volumes that its rows are."""
        sums = np.zeros(shape)
        counts = np.zeros(shape, np.int32)
        for series, positions in runs:
            values = standardised_with_gaps(series)
            sums[positions] += np.nan_to_num(values)
            counts[positions] += np.isfinite(values)
        return cls(sums, counts, digest)

    def of_others(self, standardised: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the mean of the other people's runs at one run's rows. It is 0 where nobody else has a value."""
        return (self.sums[positions] - standardised) / np.maximum(self.counts[positions] - 1, 1)

    def taken_from(self, series: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Standardise one of the runs, and subtract the others' mean."""
        values = standardised_with_gaps(series)
        return values - self.of_others(values, positions)
