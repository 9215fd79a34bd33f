"""Runs one peer in the peers' own environment: peer_runner.py PEER SERIES.npy RESULT.npz"""

import sys
from typing import Any

import numpy as np
from common import warm_seconds


def thoi_tc(series: np.ndarray) -> np.ndarray:
    import torch
    from thoi.measures.gaussian_copula import multi_order_measures

    # Plain tensors: THOI's default collector spends most of its time building a DataFrame.
    def collect(_: Any, measures: Any, *rest: Any) -> Any:
        return measures[..., 0].ravel()

    return multi_order_measures(series, 3, 3, batch_data_collector=collect, batch_aggregation=torch.cat).numpy()


def hoi_tc(series: np.ndarray, method: str) -> np.ndarray:
    from hoi.metrics import TC

    return TC(series, verbose=False).fit(3, 3, method=method).ravel() * np.log(2)


def main(peer: str, source: str, target: str) -> None:
    series, results = np.load(source), []

    def run() -> None:
        results.append(thoi_tc(series) if peer == "thoi" else hoi_tc(series, peer.removeprefix("hoi-")))

    taken = warm_seconds(run, repeats=3)
    np.savez(target, seconds=taken, weights=results[-1])


if __name__ == "__main__":
    main(*sys.argv[1:])
