"""Keeps the strongest weights of a stream of blocks. Ties go to the earlier edge."""

from collections.abc import Callable, Iterable

import numpy as np

_FIRST_PIECE = 1 << 16


class Strongest:
    """Hold the `indices` and `weights` of the strongest edges among the blocks seen so far."""

    def __init__(self, count: int, strength: Callable[[np.ndarray], np.ndarray], floor: float = -np.inf) -> None:
        """Keep up to `count` weights whose strength is above `floor`, strongest first."""
        self._count, self._strength, self._floor, self._seen = count, strength, floor, 0
        self.indices, self.weights = np.empty(0, np.int64), np.empty(0, np.float32)

    def add(self, block: np.ndarray) -> None:
        """Take in the next block of weights in edge order."""
        # A small first piece sets a floor that spares the rest from sorting.
        for piece in np.split(block, [] if self._seen else [_FIRST_PIECE]):
            strengths = self._strength(piece)
            places = np.flatnonzero(strengths > self._floor)
            if places.size > self._count:
                places = places[strengths[places] >= np.partition(strengths[places], -self._count)[-self._count]]
            indices = np.concatenate([self.indices, places + self._seen])
            weights = np.concatenate([self.weights, piece[places]])
            best = np.argsort(-self._strength(weights), kind="stable")[: self._count]
            self.indices, self.weights = indices[best], weights[best]
            if best.size == self._count:
                self._floor = self._strength(self.weights)[-1]
            self._seen += piece.size


def keep_strongest(blocks: Iterable[np.ndarray], count: int, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Keep the `count` highest weights, or `count` of each sign, and return their indices and values in edge order."""
    keepers = [Strongest(count, np.asarray)]
    if signed:
        keepers = [Strongest(count, np.asarray, floor=0), Strongest(count, np.negative, floor=0)]
    for block in blocks:
        for keeper in keepers:
            keeper.add(block)
    indices = np.concatenate([keeper.indices for keeper in keepers])
    in_order = np.argsort(indices)
    return indices[in_order], np.concatenate([keeper.weights for keeper in keepers])[in_order]
