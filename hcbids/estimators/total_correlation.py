"""Total correlation from eps-neighbourhoods, by the kernel that suits the processor and the work."""

from collections.abc import Iterator

import numpy as np

from hcbids.connectome.edges import Edges
from hcbids.estimators import tc_by_popcount, tc_by_shuffle
from hcbids.estimators.blocks import in_blocks, tc_cost
from hcbids.estimators.neighbourhoods import find_neighbourhoods


def total_correlation(series: np.ndarray, order: int, eps: float, scale: str) -> Iterator[np.ndarray]:
    """Yield the weights of `tc` in blocks."""
    volumes, regions = series.shape
    near = find_neighbourhoods(series, eps, scale)
    counting = tc_by_shuffle if tc_by_shuffle.is_faster(volumes, regions, order) else tc_by_popcount
    fill = counting.filler(near, np.log(near.sizes / volumes).mean(axis=1))
    yield from in_blocks(fill, Edges(regions, order), tc_cost(volumes, order))
