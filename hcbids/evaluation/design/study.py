"""The one description of a study, which everything that fits or tests is given."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from hcbids.evaluation.design.goals import Classification, Goal, Regression
from hcbids.evaluation.design.nuisance import Columns, design_of, without_nuisance


@dataclass(frozen=True)
class Study:
    """The target of each observation, and how the observations are related.

    An observation is a person, or a person in one condition. Every array has an entry for each.

    `target` holds class numbers or, as floats, an outcome. `nuisance` is regressed out. Folds keep each of the
    `units` whole, and each of the `people` lies within one unit.

    Where a `term` is tested, it has that term's columns, and the classes are the cells of the term's categories.
    """

    target: np.ndarray
    nuisance: Columns
    sites: np.ndarray
    units: np.ndarray
    people: np.ndarray
    term: np.ndarray | None = None

    @classmethod
    def of(cls, target: np.ndarray) -> "Study":
        """Make a study of unrelated people from one site."""
        return cls(target, {}, np.zeros(target.size, int), np.arange(target.size), np.arange(target.size))

    @property
    def size(self) -> int:
        return self.target.size

    @property
    def has_target(self) -> bool:
        """Say whether the observations differ in their target. One cohort without a label is a single class."""
        return self.term is not None or bool(np.ptp(self.target))

    @functools.cached_property
    def goal(self) -> Goal:
        return Regression() if self.target.dtype.kind == "f" else Classification(int(self.target.max()) + 1)

    @property
    def scored_target(self) -> np.ndarray:
        """Return the classes, or what the nuisance columns leave of the outcome."""
        return without_nuisance(self.target, self.nuisance) if isinstance(self.goal, Regression) else self.target

    @functools.cached_property
    def is_repeated(self) -> bool:
        return np.unique(self.people).size < self.size

    @functools.cached_property
    def is_paired(self) -> bool:
        """Say whether everyone is seen in several classes, so that each is compared with themselves."""
        if self.term is not None:  # people may lack a session
            return np.unique(np.c_[self.people, self.target], axis=0).shape[0] > np.unique(self.people).size
        return isinstance(self.goal, Classification) and int(np.unique(self.people, return_counts=True)[1].min()) > 1

    def take(self, rows: np.ndarray) -> "Study":
        """Keep the observations at these positions."""
        nuisance = {name: values[rows] for name, values in self.nuisance.items()}
        term = None if self.term is None else self.term[rows]
        return Study(self.target[rows], nuisance, self.sites[rows], self.units[rows], self.people[rows], term)

    def heads(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first observation of each unit, and each observation's place in that list."""
        _, first, unit = np.unique(self.units, return_index=True, return_inverse=True)
        return first, unit

    def group_sizes(self, groups: int = 2) -> np.ndarray:
        """Count the units that hold each class, or each half of the outcome."""
        pairs = np.unique(np.c_[self.goal.groups(self.target), self.units], axis=0)
        return np.bincount(pairs[:, 0], minlength=groups)


BETWEEN, WITHIN = "between", "within"


def person_means(study: Study) -> tuple[np.ndarray, Study]:
    """Return the matrix that averages each person's observations, and the study of those averages."""
    _, first, person = np.unique(study.people, return_index=True, return_inverse=True)
    members = person == np.arange(first.size)[:, None]
    averaging = members / members.sum(axis=1, keepdims=True)
    nuisance = {
        str(place): column for place, column in enumerate((averaging @ design_of(study.nuisance, study.size)).T)
    }
    means = replace(study.take(first), nuisance=nuisance)
    if study.term is None:
        return averaging, replace(means, target=averaging @ study.target)
    return averaging, replace(means, term=averaging @ study.term)
