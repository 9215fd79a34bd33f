"""The rearrangements of a study that leave it as likely, if its target means nothing."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from hcbids.evaluation.design.goals import Classification
from hcbids.evaluation.design.study import Study

_MOST_RENAMED_CLASSES = 5
# A study with more rearrangements than this has no p-value that they bound.
_PLENTY = 10**300


def permuted_rows(study: Study, count: int, seed: int, within_people: bool = False) -> np.ndarray:
    """Draw permutations of the observations, one in each row.

    Whole units trade places, then people within a unit, then a person's conditions. Only those of one shape and site
    trade. In a paired study, or if asked to stay `within_people`, nothing leaves its person.
    """
    random, rows = np.random.default_rng([seed, 1]), np.tile(np.arange(study.size, dtype=np.int32), (count, 1))
    for level in _levels(study, within_people):
        for block in level:
            order = np.argsort(random.random((count, len(block))), axis=1)
            rows[:, block.ravel()] = np.take_along_axis(rows, block[order].reshape(count, block.size), axis=1)
    return rows


def least_p(study: Study, within_people: bool = False) -> float:
    """Return the smallest p that the distinct rearrangements of the target allow.

    Rearrangements that only rename the classes give the same result as the real target, and so count against it.
    """
    levels = _levels(study, within_people)
    if study.term is not None:
        count = _count_arrangements(np.unique(study.term.round(9), axis=0, return_inverse=True)[1].ravel(), levels)[0]
        return 1 / count if count < _PLENTY else 0.0
    count, form = _count_arrangements(study.target, levels)
    renamings = 1
    if isinstance(study.goal, Classification) and study.goal.classes <= _MOST_RENAMED_CLASSES and count < 10**9:
        orders = itertools.permutations(range(study.goal.classes))
        renamings = sum(_count_arrangements(np.array(order)[study.target], levels)[1] == form for order in orders)
    return renamings / count if count < _PLENTY else 0.0


def _levels(study: Study, within_people: bool) -> list[list[np.ndarray]]:
    """List the blocks of each level, the outermost first. A block has a row of observations for each who may trade."""
    people = np.unique(study.people, return_inverse=True)[1]
    sizes = np.bincount(people)[people]
    in_order = np.lexsort((people, study.sites, sizes))

    def blocks(traders: np.ndarray, within: Callable[[int], Hashable]) -> list[np.ndarray]:
        members, alike = defaultdict(list), defaultdict(list)
        for row in in_order:
            members[traders[row]].append(row)
        for _, rows in sorted(members.items()):
            alike[within(rows[0]), tuple(study.sites[rows]), tuple(sizes[rows])].append(rows)
        return [np.array(rows) for rows in alike.values()]

    conditions = blocks(np.arange(study.size), lambda row: people[row])
    if within_people or study.is_paired:
        return [conditions]
    return [blocks(study.units, lambda row: None), blocks(people, lambda row: study.units[row]), conditions]


def _count_arrangements(target: np.ndarray, levels: list[list[np.ndarray]]) -> tuple[int, list[float]]:
    """Count the distinct arrangements of the target, and return the sorted one that stands for them all."""
    count, form = 1, target.astype(float)
    for block in itertools.chain.from_iterable(reversed(levels)):
        contents = sorted(map(tuple, form[block].tolist()))
        count, form[block] = min(_PLENTY, count * _orders_of(contents)), contents
    return count, form.tolist()


def _orders_of(items: Iterable[Hashable]) -> int:
    repeats = list(Counter(items).values())
    return math.factorial(sum(repeats)) // math.prod(map(math.factorial, repeats))
