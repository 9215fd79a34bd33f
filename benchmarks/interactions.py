"""How often an interaction is named, where there is none and where some were planted: interactions.py [KIND ...]

Real series need HCBIDS_TEST_DATA.
"""

import sys
import zlib
from typing import Any, NamedTuple

import artefacts
import numpy as np
import pandas as pd
import scenarios
from interaction_cohorts import WITH, WITHOUT, Cohort
from rates import analyse_triples, over_seeds, rate_text


class Named(NamedTuple):
    """The counts of one cohort's triples: planted and named, named beside those, significant, and beyond pairs."""

    planted: int
    others: int
    significant: int
    beyond_pairs: int


def analysed(cohort: Cohort, seed: int) -> Any:
    return analyse_triples(*cohort, random_seed=seed)


def interactions_among(triples: pd.DataFrame) -> list[tuple[int, ...]]:
    """List the triples whose status is interaction, with their regions counted from 0."""
    found = triples[triples["status"] == "interaction"].filter(like="region_").astype(int) - 1
    return list(map(tuple, found.to_numpy()))


def named(seed: int, kind: str, people: int, regions: int) -> Named:
    seed += zlib.crc32(kind.encode()) // 3  # kinds that shared their noise would share their false findings
    triples = analysed((WITH | WITHOUT)[kind](seed, people, regions), seed).interactions
    found = interactions_among(triples)
    planted = sum(triple in scenarios.TRIPLES for triple in found) if kind in WITH else 0
    return Named(planted, len(found) - planted, triples["status"].count(), triples["beyond_pairs"].sum())


def report(kind: str, people: int, regions: int, cohorts: int) -> None:
    planted, others, significant, beyond = np.transpose(over_seeds(named, cohorts, kind, people, regions))
    found = f"an interaction in {rate_text(planted + others > 0)}; a significant triple in {np.sum(significant > 0)}"
    found += f"; one beyond pairs in {np.sum(beyond > 0)}"
    if kind in WITH:
        found += f"; all three planted in {rate_text(planted == 3)}, and {others.mean():.2f} others"
    print(f"{kind}, {people} people, {regions} regions: {found}", flush=True)


def sizes_of(kind: str) -> list[tuple[int, int, int]]:
    """List the people, regions and cohorts with which a kind is run."""
    if kind.startswith("abide_product"):
        return [(100, 200, 20)]
    if kind in WITH:
        return [(100, 20, 100), *([(800, 20, 10)] if kind == "product_and_pairs" else [])]
    is_artefact = kind != "deep_breaths" and hasattr(artefacts, kind.removeprefix("real_"))
    many_regions = [(200, 100, 10)] if kind == "real_breaths_and_motion" else []
    return [(100, 20, 60 if is_artefact else 100), (800, 20, 5), *many_regions]


if __name__ == "__main__":
    for kind in sys.argv[1:] or [*WITHOUT, *WITH]:
        for sizes in sizes_of(kind):
            report(kind, *sizes)
