"""How often an effect of the size that a null result calls detectable is significant: detectable.py [COHORTS]"""

import sys
from collections.abc import Callable

import artefacts
import numpy as np
import scenarios
from rates import analyse_triples, over_seeds, rate_text
from scipy import stats

import hcbids

_TRIPLE = scenarios.TRIPLES[0]
_REGIONS = 20
# For each study: its patients and controls, the patients' volumes, and whether everyone breathes and moves.
_STUDIES = {
    "20 + 20": (20, 20, 200, False),
    "50 + 50": (50, 50, 200, False),
    "15 short scans + 85": (15, 85, 60, False),
    "50 + 50 with breaths and motion": (50, 50, 200, True),
}


def draw(study: str, weight: float, seed: int, times: int = 1) -> tuple[list[np.ndarray], dict[str, list[str]]]:
    """Draw a cohort, or one `times` as large, whose patients have one product of this weight."""
    patients, controls, volumes, moves = _STUDIES[study]
    random = np.random.default_rng(seed)
    alter: Callable[..., np.ndarray] = artefacts.breaths_and_motion(np.random.default_rng(0), _REGIONS)
    groups = ["patient"] * patients * times + ["control"] * controls * times
    scans = []
    for group in groups:
        series = scenarios.resting(random, _REGIONS, volumes if group == "patient" else 200)
        series = scenarios.with_products(random, series, weight, group == "patient", [_TRIPLE])
        scans.append(alter(stats.zscore(series), True) if moves else series)
    return scans, {"group": groups}


def true_size(study: str, weight: float) -> float:
    """Measure the product's d, in pooled standard deviations, in a cohort 30 times as large."""
    scans, table = draw(study, weight, 10**6, 30)
    weights = np.array([hcbids.estimate(series, "partial-cumulant").weight(*_TRIPLE) for series in scans])
    patients, controls = np.split(weights, [table["group"].count("patient")])
    return float(stats.ttest_ind(patients, controls).statistic * np.sqrt(1 / patients.size + 1 / controls.size))


def stated_size(seed: int, study: str) -> float:
    return analyse_triples(*draw(study, 0, seed), random_seed=seed).settings["DetectableEffectSize"]


def is_significant(seed: int, study: str, weight: float) -> bool:
    triples = analyse_triples(*draw(study, weight, seed), random_seed=seed).interactions.dropna(subset="status")
    return _TRIPLE in map(tuple, triples.filter(like="region_").astype(int).to_numpy() - 1)


if __name__ == "__main__":
    for study in _STUDIES:
        size = float(np.mean(over_seeds(stated_size, 10, study)))
        weight = 0.1
        for _ in range(3):
            weight *= size / true_size(study, weight)
        found = over_seeds(is_significant, int(sys.argv[1]) if sys.argv[1:] else 100, study, weight)
        print(f"{study}, d = {size:.2f}: significant in {rate_text(found)}", flush=True)
