"""The hoi package's measures as hcbids estimators. JAX is imported only when one runs."""

import math
from functools import partial

import numpy as np

import hcbids

_MEASURES = {
    "tc": ("TC", "total correlation"),
    "dtc": ("DTC", "dual total correlation"),
    "oinfo": ("Oinfo", "O-information"),
    "sinfo": ("Sinfo", "S-information"),
}
_PARAMETERS = (
    hcbids.Parameter("method", "knn", "how entropies are estimated", choices=("knn", "kernel", "binning", "gc")),
    hcbids.Parameter("k", 3, "neighbours, for knn", above=0),
    hcbids.Parameter("bins", 3, "equally filled bins for each region, for binning", above=1),
)
_CITATION = "Neri M et al. (2024). Journal of Open Source Software 9:7360 (HOI)."


def _compute(metric: str, series: np.ndarray, order: int, method: str, k: int, bins: int) -> np.ndarray:
    from hoi import metrics

    if method == "binning":
        borders = np.quantile(series, np.arange(1, bins) / bins, axis=0)
        values = (series > borders[:, None]).sum(axis=0)
    else:
        # Distances mix the regions' units, and hoi cuts off knn entropies below zero.
        values = (series - series.mean(axis=0)) / series.std(axis=0)
    if method == "knn" and k >= len(series):
        raise ValueError(f"k={k} needs more than {len(series)} volumes")
    options = {"k": k} if method == "knn" else {}
    bits = getattr(metrics, metric)(values, verbose=False).fit(order, order, method=method, **options)
    return np.where(np.isfinite(bits), bits * math.log(2), np.nan).ravel()


def _cost(volumes: int, order: int, method: str, **_: int) -> float:
    """Rough core-seconds for an edge."""
    return order * {"gc": 5e-6, "binning": 4e-7 * volumes}.get(method, 5e-8 * volumes**2)


@hcbids.hookimpl
def hcbids_estimators() -> list[hcbids.Estimator]:
    return [
        hcbids.Estimator(
            f"hoi-{name}",
            partial(_compute, metric),
            f"{description} from the hoi package",
            order=3,
            orders=(3 if name == "oinfo" else 2, None),
            parameters=_PARAMETERS,
            signed=name == "oinfo",
            cost=_cost,
            citation=_CITATION,
        )
        for name, (metric, description) in _MEASURES.items()
    ]
