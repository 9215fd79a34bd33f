"""Cross-validation splits, which keep a study's units whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hcbids.errors import HcbidsError, UsageError, listing, option, suggestion
from hcbids.evaluation.design.exchange import least_p, permuted_rows
from hcbids.evaluation.design.nuisance import NuisanceModel
from hcbids.evaluation.design.study import Study
from hcbids.plugin import Parameter
from hcbids.plugin.settings import checked, parse_request, request_text

_SCHEMES = {
    "kfold": (Parameter("folds", 5, above=1), Parameter("repeats", 5, above=0)),
    "split": (Parameter("test", 0.5, above=0, below=1), Parameter("repeats", 10, above=1)),
    "leave-site-out": (),
}
INNER_FOLDS = 5
FEWEST_IN_CLASS = 3
_MOST_PARTS = 100


@dataclass(frozen=True)
class Scheme:
    """Name a way to cross-validate, with a value for each of its settings."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def parse(cls, text: str) -> "Scheme":
        """Read a text such as "kfold:folds=10", and fill in the defaults."""
        name, given = parse_request(text)
        name = name.replace("_", "-")
        if name not in _SCHEMES:
            raise UsageError(f"There is no {option('cv')} scheme '{name}'. {suggestion(name, _SCHEMES)}")
        settings = checked(option("cv", name), _SCHEMES[name], {key: "/".join(values) for key, values in given.items()})
        return cls(name, settings)

    def __str__(self) -> str:
        return request_text(self.name, self.settings)

    @property
    def smallest_class(self) -> int:
        """Return the fewest members that give every test set one of each class, and every training set two."""
        if self.name == "split":
            return int(np.ceil(max(1 / self.settings["test"], 2 / (1 - self.settings["test"])) - 1e-9))
        return max(4 if self.settings.get("folds") == 2 else FEWEST_IN_CLASS, self.settings.get("folds", 0))


@dataclass(frozen=True, eq=False)
class Split:
    """A training set and a test set.

    A left-out site has `parts`: for each test observation, the part that the jackknife leaves it out with.
    """

    train: np.ndarray
    test: np.ndarray
    repeat: int = 1
    fold: int = 1
    parts: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Permutation:
    """One dealing of the features to other observations.

    The target, the nuisance columns and the splits stay together, so all that depends on the target holds for every
    permutation as it does for the real run. Only what the nuisance columns leave of the features is dealt out
    (Freedman and Lane 1983).
    """

    number: int
    order: np.ndarray
    nuisance: NuisanceModel

    @classmethod
    def all_of(cls, study: Study, orders: np.ndarray) -> list["Permutation"]:
        """Make a permutation of each row of `orders`, with one regression on the nuisance columns for all."""
        nuisance = NuisanceModel.fit(study.nuisance, np.arange(study.size), study.size)
        return [cls(number, order, nuisance) for number, order in enumerate(orders)]

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Deal the rows out, and leave with each observation the part that its nuisance columns explain."""
        design, dealt = self.nuisance.design, rows[self.order]
        if design.size:
            dealt += (design - design[self.order]) @ (self.nuisance.inverse @ rows)
        return dealt


@dataclass(frozen=True)
class Resampling:
    """What all models of an analysis share. `least_p` is the smallest p that the study's rearrangements allow."""

    splits: list[Split]
    permutations: Sequence[Permutation]
    seed: int
    least_p: float

    @classmethod
    def of(cls, study: Study, scheme: Scheme, permutations: int, seed: int) -> "Resampling":
        """Draw a study's splits and so many permutations from one seed."""
        drawn = Permutation.all_of(study, permuted_rows(study, permutations, seed))
        return cls(make_splits(study, scheme, seed), drawn, seed, least_p(study))


def make_splits(study: Study, scheme: Scheme, seed: int) -> list[Split]:
    """Draw the scheme's training and test sets, stratified by target and site, or leave out each site."""
    random = np.random.default_rng([seed, 0])
    if scheme.name == "leave-site-out":
        return _by_site(study)
    splits = []
    for repeat in range(1, scheme.settings["repeats"] + 1):
        position = _dealing_order(study, random)
        if scheme.name == "kfold":
            folds = scheme.settings["folds"]
            splits += [_split(position % folds == fold, repeat, fold + 1) for fold in range(folds)]
        else:
            share, start = scheme.settings["test"], random.random()
            splits.append(_split(np.floor((position + 1) * share + start) > np.floor(position * share + start), repeat))
    return splits


def inner_splits(study: Study, train: np.ndarray, seed: int) -> list[Split]:
    """Split a training set into folds for tuning. There are none if it has a class of one."""
    inner = study.take(train)
    folds = int(min(INNER_FOLDS, inner.group_sizes().min()))
    if folds < 2:
        return []
    splits = make_splits(inner, Scheme("kfold", {"folds": folds, "repeats": 1}), seed)
    return [Split(train[split.train], train[split.test]) for split in splits]


def jackknife_parts(study: Study) -> np.ndarray:
    """Give each observation the number of the part that the jackknife leaves it out with. Units stay whole."""
    return study.heads()[1] % _MOST_PARTS


def _split(in_test: np.ndarray, repeat: int = 1, fold: int = 1) -> Split:
    return Split(np.flatnonzero(~in_test), np.flatnonzero(in_test), repeat, fold)


def _dealing_order(study: Study, random: np.random.Generator) -> np.ndarray:
    """Order the units by target, then site, then chance, so that dealing them out in turn stratifies by both."""
    first, unit = study.heads()
    site_order = random.permutation(study.sites.max() + 1)
    strata = np.bincount(unit, study.goal.strata(study.target)) / np.bincount(unit)
    order = np.lexsort((random.random(first.size), site_order[study.sites[first]], strata))
    return np.argsort(order)[unit]


def _by_site(study: Study) -> list[Split]:
    first, unit = study.heads()
    sites = study.sites[first][unit]
    if np.unique(sites).size < 2:
        raise UsageError(f"{option('cv', 'leave-site-out')} needs {option('site_column')}, with two sites or more.")
    splits = [_split(sites == site, fold=fold) for fold, site in enumerate(np.unique(sites), 1)]
    splits = [replace(split, parts=jackknife_parts(study.take(split.test))) for split in splits]
    if lacking := [split.fold for split in splits if not study.goal.can_learn(study.target[split.train])]:
        raise HcbidsError(
            f"A class occurs at one site only, so nothing can learn it with that site left out (fold "
            f"{listing(lacking)}). Class and site cannot be told apart here; use {option('classes')} or "
            f"{option('cv', 'kfold')}."
        )
    if sum(study.goal.can_score(study.target[split.test]) for split in splits) < 2:
        raise HcbidsError(
            "Fewer than two sites have every class, or an outcome that varies, so left-out sites cannot be scored. "
            f"Use {option('cv', 'kfold')}."
        )
    return splits
