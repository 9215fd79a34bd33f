"""A beam of greedy growth, whose best sets and a few random ones then swap regions while that helps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcbids.connectome.edges import Edges
from hcbids.runtime import cores
from hcbids.sets.neighbours import Scans

Objective = Callable[[np.ndarray], np.ndarray]

SIGNS = (1, -1)
_CHUNK_VALUES = 200_000
_FEWEST_PAIRS, _PAIR_SCANS = 500, 50_000
_GAIN = 1e-10


class Effort(NamedTuple):
    """Set how many sets grow at each order, how many of those swap regions, and how many start at random."""

    beam: int
    climbers: int
    restarts: int

    def core_seconds(self, scans: int, regions: int, orders: range) -> float:
        """Estimate the time of a search for both signs at all these orders."""

        def of_set(order: int, leaving: int) -> float:
            return regions * (4e-10 * order * (order + 2 * leaving) + 1.5e-8 * leaving) + 3e-7

        growth = sum(self.beam * of_set(order, 1) for order in range(2, orders.stop))
        swaps = sum((2 * self.climbers + order * self.restarts) * of_set(order, order) for order in orders)
        return len(SIGNS) * scans * (growth + swaps + _pair_count(scans, regions) * of_set(2, 1))


class Found(NamedTuple):
    """Hold the best set of one order, for the highest (sign 1) or the lowest (-1) objective."""

    order: int
    sign: int
    members: np.ndarray


def _pair_count(scans: int, regions: int) -> int:
    return min(Edges(regions, 2).count, max(_FEWEST_PAIRS, _PAIR_SCANS // scans))


def best_sets(scans: Scans, objective: Objective, orders: range, effort: Effort, seed: int) -> list[Found]:
    """Find the sets with the highest and the lowest objective at each order.

    `objective` turns scans x candidates into a score for each. An order at which all are singular is left out.
    """
    with cores.libraries_limited(1):
        found = [best for sign in SIGNS for best in _Search(scans, objective, sign).run(orders, effort, seed)]
    return sorted(found, key=lambda candidate: candidate.order)


@dataclass(frozen=True)
class _Search:
    scans: Scans
    objective: Objective
    sign: int

    def run(self, orders: range, effort: Effort, seed: int) -> Iterator[Found]:
        random, regions = np.random.default_rng(seed), self.scans.regions
        if orders.start == 2:
            yield from (Found(2, self.sign, pair) for pair in self._grown(np.arange(regions)[:, None], 1))
        pairs = Edges(regions, 2)
        beam = pairs.at(random.choice(pairs.count, _pair_count(self.scans.chosen.size, regions), replace=False))
        for order in range(3, orders.stop):
            if not len(beam := self._grown(beam, effort.beam)):
                return
            restarts = np.argsort(random.random((effort.restarts, regions)), axis=1)[:, :order]
            if order in orders:
                climbed = self._climbed(np.vstack([beam[: effort.climbers], restarts]))
                yield Found(order, self.sign, climbed[0])
                beam = _distinct(np.vstack([climbed, beam]))

    def _scores(self, sets: np.ndarray, swap: bool) -> np.ndarray:
        def of(chunk: np.ndarray) -> np.ndarray:
            weights = self.scans.neighbours(chunk, swap)
            scores = self.sign * self.objective(weights.reshape(len(weights), -1))
            return np.where(np.isfinite(scores), scores, -np.inf).reshape(weights.shape[1:])

        step = max(1, _CHUNK_VALUES // (self.scans.chosen.size * self.scans.regions * (sets.shape[1] if swap else 1)))
        return np.concatenate(cores.map_threads(of, np.split(sets, range(step, len(sets), step))))

    def _grown(self, sets: np.ndarray, count: int) -> np.ndarray:
        scores = self._scores(sets, swap=False).ravel()
        # A set can be reached from each of its subsets.
        most = min(scores.size, count * (sets.shape[1] + 1))
        best = np.argpartition(-scores, most - 1)[:most]
        best = best[np.lexsort((best, -scores[best]))]
        parents, joining = np.divmod(best[np.isfinite(scores[best])], self.scans.regions)
        return _distinct(np.column_stack([sets[parents], joining]))[:count]

    def _climbed(self, sets: np.ndarray) -> np.ndarray:
        """Return the local optima that these sets reach, the best first."""
        sets, reached, active = sets.copy(), np.full(len(sets), -np.inf), np.arange(len(sets))
        while active.size:
            scores = self._scores(sets[active], swap=True).reshape(active.size, -1)
            best = scores.max(axis=1)
            leaving, joining = np.divmod(scores.argmax(axis=1), self.scans.regions)
            moves = (best > reached[active] + _GAIN) & (sets[active, leaving] != joining)
            reached[active] = np.maximum(best, reached[active])
            active = active[moves]
            sets[active, leaving[moves]] = joining[moves]
        return _distinct(sets[np.argsort(-reached, kind="stable")])


def _distinct(sets: np.ndarray) -> np.ndarray:
    sets = np.sort(sets, axis=1)
    firsts = {members.tobytes(): place for place, members in reversed(list(enumerate(sets)))}
    return sets[sorted(firsts.values())]
