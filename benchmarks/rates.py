"""Rates over many seeded cohorts."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any
from unittest import mock

from scipy.stats import binomtest

import hcbids
from hcbids.group.questions import Dependence
from hcbids.runtime import cores
from hcbids.runtime.workers import run_jobs


def analyse_quietly(scans: Any, table: Any, **keywords: Any) -> Any:
    """Call `hcbids.analyse`, whose warnings stay in the result."""
    with warnings.catch_warnings(action="ignore", category=hcbids.HcbidsWarning):
        return hcbids.analyse(scans, table, **keywords)


def over_seeds(analyse: Callable[..., Any], cohorts: int, *settings: object) -> list[Any]:
    """Call `analyse(seed, *settings)` for each seed, on all cores, and return the results in the seeds' order."""
    results = dict(run_jobs(analyse, [(seed, *settings) for seed in range(cohorts)], cores.allowed()))
    return [results[seed] for seed in range(cohorts)]


def rate_text(flags: Iterable[bool]) -> str:
    """Count the flags that are set, and give the exact 95% interval of their share."""
    values = list(flags)
    low, high = binomtest(int(sum(values)), len(values)).proportion_ci()
    return f"{sum(values)} of {len(values)} ({low:.1%} to {high:.1%})"


def analyse_triples(scans: Any, table: Any, **keywords: Any) -> Any:
    """Call `hcbids.analyse` with the test of triples as its only question. That test depends on no other."""
    with mock.patch("hcbids.group.library.QUESTIONS", [Dependence]):
        label = "group" if table else None
        return analyse_quietly(scans, table, estimators="partial-cumulant", label_column=label, **keywords)
