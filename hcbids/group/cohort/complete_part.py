"""The part of a cohort in which no run lacks a region, for a test in which a gap changes all the other weights."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hcbids.evaluation.design.splits import FEWEST_IN_CLASS
from hcbids.group.cohort.observations import Runs, all_runs
from hcbids.group.cohort.value import Cohort

# What is left of the triples with half of the regions.
_LEAST_SHARE = 1 / 8


@dataclass(frozen=True)
class CompletePart:
    """The cohort with only some of its runs, and a mark on some of its regions.

    It `has_gaps` if no complete part was worth having.
    """

    cohort: Cohort
    regions: np.ndarray
    has_gaps: bool = False

    @property
    def n_triples(self) -> int:
        return math.comb(int(self.regions.sum()), 3)


def complete_part(cohort: Cohort) -> CompletePart:
    """Give up the few runs or the few regions, or some of each, whichever keeps most of triples x observations."""
    names = cohort.regions.names
    every = np.ones(len(names), bool)
    if not cohort.coverage.is_patchy or len(names) < 3:
        return CompletePart(cohort, every)
    lacking = Counter(name for run in cohort.all_runs for name in names if name in run.missing_regions)
    patchy = [name for name, _ in lacking.most_common()]
    best = CompletePart(cohort, every, has_gaps=True)
    best_share = _LEAST_SHARE
    for count in range(len(patchy) + 1):
        runs = _runs_with(cohort, frozenset(patchy[count:]))
        share = _share_of_observations(cohort, runs) * math.comb(len(names) - count, 3) / math.comb(len(names), 3)
        if share > best_share:
            best = CompletePart(
                cohort if runs == cohort.runs else cohort.with_runs(runs), ~np.isin(names, patchy[:count])
            )
            best_share = share
    return best


def _runs_with(cohort: Cohort, regions: frozenset[str]) -> Runs:
    """Keep the runs that have these regions, of the people who then still have all their conditions."""
    whole = {key: [run for run in runs if regions.isdisjoint(run.missing_regions)] for key, runs in cohort.runs.items()}
    lost = {key.subject for key, runs in whole.items() if not runs}
    if cohort.change:
        sides = Counter(key.subject for key in cohort.change.sides(all_runs(whole)))
        lost |= {subject for subject, count in sides.items() if count < 2}
    return {key: runs for key, runs in whole.items() if key.subject not in lost}


def _share_of_observations(cohort: Cohort, kept: Runs) -> float:
    """Return the share that is kept of the classes' harmonic mean size, which is what a test's power follows."""
    shares = np.array([len(kept.get(key, ())) / len(runs) for key, runs in cohort.runs.items()])
    if np.bincount(cohort.groups, shares > 0).min() < FEWEST_IN_CLASS:
        return 0.0
    return float(np.sum(1 / np.bincount(cohort.groups)) / np.sum(1 / np.bincount(cohort.groups, shares)))
