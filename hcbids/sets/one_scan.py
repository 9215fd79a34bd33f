"""`hcbids.search`."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from hcbids.connectome.estimation import usable_regions
from hcbids.connectome.gaussian_family import FAMILY
from hcbids.connectome.series import as_series
from hcbids.errors import UsageError, called_with, listing, warn
from hcbids.sets.beam import Effort, best_sets
from hcbids.sets.neighbours import Scans
from hcbids.sets.requests import check_orders, check_time, family_name

EFFORT = Effort(beam=64, climbers=16, restarts=8)


def search(
    series: Any,
    estimator: str = "oinfo",
    orders: int | tuple[int, int] = (3, 15),
    *,
    seed: int = 0,
    allow_large: bool = False,
) -> pd.DataFrame:
    """Search one scan for its sets of regions with the highest and the lowest weight.

    Parameters
    ----------
    series : array or DataFrame
        Volumes x regions.
    estimator : {"oinfo", "sinfo", "tc-gaussian", "dtc"}, default "oinfo"
        The measure that gives a set its weight.
    orders : int or (int, int), default (3, 15)
        One size of set, or the lowest and the highest.
    seed : int, default 0
        Seeds the random starts of the search.
    allow_large : bool, default False
        Lifts the limit on estimated time.

    Returns
    -------
    DataFrame
        Two rows for each `order`. `sign` is 1 for the highest `weight` that was found and -1 for the lowest, and
        `regions` is a tuple of names.

    Examples
    --------
    >>> import numpy as np, hcbids
    >>> series = np.random.default_rng(0).normal(size=(200, 8))
    >>> series[:, :4] += series[:, [0]]
    >>> hcbids.search(series, "oinfo", orders=4)["regions"][0]
    ('1', '2', '3', '4')
    """
    name, wanted = family_name(estimator), _as_range(orders)
    scan = as_series(series)
    values = scan.values
    regions = scan.regions
    usable = usable_regions(values)
    if not usable.all():
        warn(f"Regions with missing or constant data are left out: {listing(np.array(regions.names)[~usable])}.")
    names = regions.take(np.flatnonzero(usable)).names
    check_orders(name, wanted, len(names), len(values))
    with called_with(["estimator", "orders", "seed", "allow_large"]):
        check_time(EFFORT.core_seconds(1, len(names), wanted), allow_large)
    scans = Scans.of([values[:, usable]], FAMILY[name])
    rows = [
        (order, sign, scans.weights(members)[0], tuple(names[place] for place in members))
        for order, sign, members in best_sets(scans, lambda weights: weights[0], wanted, EFFORT, seed)
    ]
    if len(rows) < 2 * len(wanted):
        warn("At some orders every set that was tried is singular. Remove duplicate regions, or lower the orders.")
    return pd.DataFrame(rows, columns=["order", "sign", "weight", "regions"])


def _as_range(orders: Any) -> range:
    if isinstance(orders, range) and orders.step == 1:
        return orders
    ends = np.ravel(orders).tolist()
    if len(ends) not in (1, 2) or not all(isinstance(end, Integral) for end in ends):
        raise UsageError(
            f"orders must be one whole number, or the lowest and the highest as in (3, 15), not {orders!r}."
        )
    return range(ends[0], ends[-1] + 1)
