"""The Gaussian-copula measures, each a sum of total correlation and dual total correlation."""

from typing import NamedTuple

import numpy as np

# Below this share of unexplained variance a region counts as a function of the others.
SINGULAR = 1e-8


class Blend(NamedTuple):
    """Define a measure by its multiples of total correlation and of dual total correlation."""

    total: int
    dual: int

    def bias(self, volumes: int, order: int) -> float:
        """Return the measure's bias at this many volumes, or NaN where they are too few."""
        from scipy.special import digamma

        def of_total(size: int) -> float:
            return 0.5 * np.sum(digamma((volumes - 1) / 2) - digamma((volumes - np.arange(1, size + 1)) / 2))

        if volumes <= order:
            return np.nan
        of_dual = (order - 1) * of_total(order) - order * of_total(order - 1)
        return float(self.total * of_total(order) + self.dual * of_dual)


FAMILY = {"tc-gaussian": Blend(1, 0), "dtc": Blend(0, 1), "oinfo": Blend(1, -1), "sinfo": Blend(1, 1)}
