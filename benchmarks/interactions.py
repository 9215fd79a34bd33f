"""How often an interaction is named, where there is none and where some were planted: interactions.py [KIND ...]

It also plants one of the size that a null result calls detectable. Real series need HCBIDS_TEST_DATA.
"""

import sys
import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scenarios
from interaction_cohorts import WITH, WITHOUT, Cohort, simulated
from rates import analyse_quietly, over_seeds, rate_text

import hcbids

# The test does not depend on the models, so they get the least work that still brings it about.
_QUICK = {"estimators": "oinfo", "cv": "kfold:folds=2,repeats=1", "label_column": "group"}
# People, regions and cohorts.
_SIZES = [(100, 20, 100), (800, 20, 20)]


class Named(NamedTuple):
    """The counts of one cohort's triples: planted and named, named beside those, and significant."""

    planted: int
    others: int
    significant: int


def analysed(cohort: Cohort, seed: int) -> Any:
    return analyse_quietly(*cohort, **_QUICK, random_seed=seed)


def interactions_among(triples: pd.DataFrame) -> list[tuple[int, ...]]:
    """List the triples whose status is interaction, with their regions counted from 0."""
    found = triples[triples["status"] == "interaction"].filter(like="region_").astype(int) - 1
    return list(map(tuple, found.to_numpy()))


def named(seed: int, kind: str, people: int, regions: int) -> Named:
    seed += zlib.crc32(kind.encode()) // 3  # kinds that shared their noise would share their false findings
    triples = analysed((WITH | WITHOUT)[kind](seed, people, regions), seed).interactions
    found = interactions_among(triples)
    planted = sum(triple in scenarios.TRIPLES for triple in found) if kind in WITH else 0
    return Named(planted, len(found) - planted, int(triples["status"].notna().sum()))


def one_product(weight: float, random: np.random.Generator, regions: int, patient: bool) -> np.ndarray:
    return scenarios.with_products(random, scenarios.resting(random, regions), weight, patient, scenarios.TRIPLES[:1])


def true_size(weight: float) -> float:
    """Measure the d of a product of this weight, in 4,000 people."""
    scans = scenarios.cohort(lambda *drawn: one_product(weight, *drawn), 10**6, 20, (2000, 2000))[0]
    weights = np.array([hcbids.estimate(series, "partial-cumulant").weight(*scenarios.TRIPLES[0]) for series in scans])
    patients, controls = np.split(weights, 2)
    return float((patients.mean() - controls.mean()) / np.sqrt((patients.var() + controls.var()) / 2))


def detectable_weight(people: int) -> tuple[float, float]:
    """Return the size that null results call detectable, and the weight of a product of that size."""
    nulls = [analysed(simulated(scenarios.same, seed, people, 20), seed) for seed in range(10)]
    size, weight = float(np.mean([result.settings["DetectableEffectSize"] for result in nulls])), 0.1
    for _ in range(3):
        weight *= size / true_size(weight)
    return size, weight


def finds_product(seed: int, weight: float, people: int) -> bool:
    triples = analysed(simulated(lambda *drawn: one_product(weight, *drawn), seed, people, 20), seed).interactions
    return scenarios.TRIPLES[0] in interactions_among(triples)


def report(kind: str, people: int, regions: int, cohorts: int) -> None:
    planted, others, significant = np.transpose(over_seeds(named, cohorts, kind, people, regions))
    found = f"an interaction in {rate_text(planted + others > 0)}; a significant triple in {np.sum(significant > 0)}"
    if kind in WITH:
        found += f"; all three planted in {rate_text(planted == 3)}, and {others.mean():.2f} others"
    print(f"{kind}, {people} people, {regions} regions: {found}", flush=True)


if __name__ == "__main__":
    for kind in sys.argv[1:] or [*WITHOUT, *WITH]:
        if kind.startswith("abide_product"):
            report(kind, 100, 200, 20)
            continue
        for sizes in _SIZES if kind in WITHOUT or kind == "product_and_pairs" else _SIZES[:1]:
            report(kind, *sizes)
        if kind == "real_breaths_and_motion":
            report(kind, 200, 100, 20)
    for people in [] if sys.argv[1:] else [40, 100]:
        size, weight = detectable_weight(people)
        print(f"{people} people, d = {size:.2f}: named in {rate_text(over_seeds(finds_product, 200, weight, people))}")
