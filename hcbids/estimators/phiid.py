"""Synergy and redundancy of pairs over time, by integrated information decomposition (Luppi et al. 2022).

x and y are a pair at one volume, and a and b the same a lag later. A Gaussian mutual information is -log(q) / 2 of
the share q of variance that stays unexplained. So the sums of the definition are products of such shares here, and
the least information is the largest share.
"""

import numpy as np

from hcbids.errors import counted, warn
from hcbids.runtime import cores
from hcbids.runtime.jit import helper, kernel

_SINGULAR = 1e-12
_FEWEST_STEPS = 6


def phiid(series: np.ndarray, order: int, atom: str, lag: int, kept_volumes: np.ndarray) -> np.ndarray:
    """Return each pair's synergy or redundancy, from the steps of `lag` volumes that span no censored one."""
    regions = series.shape[1]
    shares = np.full(regions * (regions - 1) // 2, np.nan)
    starts = np.flatnonzero(kept_volumes[lag:] - kept_volumes[:-lag] == lag)
    if starts.size < _FEWEST_STEPS:
        warn(f"phiid has {counted(starts.size, 'step')} between uncensored volumes: all edges are NaN. Lower its lag.")
        return shares
    past, future = _unit_columns(series[starts]), _unit_columns(series[starts + lag])
    # One thread for each product, or the last digits would depend on their number.
    with cores.libraries_limited(1):
        products = cores.map_threads(lambda pair: pair[0].T @ pair[1], [(past, future), (past, past), (future, future)])
    _fill(*products, atom == "synergy", shares)
    weights = -np.log(shares) / 2
    if singular := int(np.isnan(weights).sum()):
        warn(f"phiid is singular, and so NaN, for {counted(singular, 'pair')} of regions. Remove any duplicates.")
    return weights


def _unit_columns(values: np.ndarray) -> np.ndarray:
    values -= values.mean(axis=0)
    with np.errstate(all="ignore"):
        values *= 1 / np.sqrt(np.einsum("vr,vr->r", values, values))
    return values


@kernel
def _fill(lagged: np.ndarray, past: np.ndarray, future: np.ndarray, is_synergy: bool, shares: np.ndarray) -> None:
    edge = 0
    for x in range(len(lagged)):
        for y in range(x + 1, len(lagged)):
            xa, xb, ya, yb = lagged[x, x], lagged[x, y], lagged[y, x], lagged[y, y]
            share = 1 - min(xa**2, xb**2, ya**2, yb**2)
            if is_synergy:
                share *= _rest_of_synergy(past[x, y], future[x, y], xa, xb, ya, yb)
            shares[edge] = share if share > _SINGULAR and np.isfinite(xa + yb) else np.nan
            edge += 1


@helper
def _rest_of_synergy(xy: float, ab: float, xa: float, xb: float, ya: float, yb: float) -> float:
    """Return the share that stands for all terms of the synergy but the redundancy, from the six correlations."""
    if min(1 - xy**2, 1 - ab**2) < _SINGULAR:
        return np.nan
    of_a, of_b = 1 - _explained(xa, ya, xa, ya, xy), 1 - _explained(xb, yb, xb, yb, xy)
    of_x, of_y = 1 - _explained(xa, xb, xa, xb, ab), 1 - _explained(ya, yb, ya, yb, ab)
    whole = (of_a * of_b - (ab - _explained(xa, ya, xb, yb, xy)) ** 2) / (1 - ab**2)
    q_xa, q_xb, q_ya, q_yb = 1 - xa**2, 1 - xb**2, 1 - ya**2, 1 - yb**2
    least = max(q_xa, q_ya) * max(q_xb, q_yb) * max(q_xa, q_xb) * max(q_ya, q_yb)
    return whole * q_xa * q_xb * q_ya * q_yb / (min(of_a, of_b) * min(of_x, of_y) * least)


@helper
def _explained(u1: float, u2: float, v1: float, v2: float, between: float) -> float:
    """Return the part of the correlation of u and v that two regions explain, from their correlations with each."""
    return (u1 * v1 + u2 * v2 - between * (u1 * v2 + u2 * v1)) / (1 - between**2)
