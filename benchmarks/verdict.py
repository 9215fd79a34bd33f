"""How often the verdict credits higher order, where it must not and where it must: verdict.py [COHORTS [CASE ...]]

With HCBIDS_TEST_DATA, real series with shuffled labels are tried too.
"""

import sys

import numpy as np
import scenarios
from rates import analyse_quietly, over_seeds, rate_text
from real_series import DATA, series_of

_ALL = ("pearson", "tc", "cumulant", "oinfo")
# A title, its scenario and its estimators.
_CASES = [
    *((own.__name__, own.__name__, _ALL) for own in scenarios.SHORT_OF_HIGHER_ORDER),
    ("spikes-order-4", "spikes", ("pearson", "cumulant:order=4")),
    ("dips-raw-cumulant", "dips", ("pearson", "cumulant:scale=sd")),
    *([("real-shuffled", "real", _ALL)] if DATA.is_dir() else []),
    *((f"{kind}-triangles", kind, ("pearson", "triangles")) for kind in ("pairs", "smoothness", "spikes")),
    ("parity", "parity", ("pearson", "tc")),
    ("product", "product", _ALL),
]


def analyse(seed: int, scenario: str, estimators: tuple[str, ...]) -> tuple[bool, bool]:
    if scenario == "real":
        real = series_of("ageing")
        cohort = [real[place] for place in np.random.default_rng(seed).permutation(len(real))[:100]]
        labels = np.arange(100) % 2
    else:
        cohort, labels = scenarios.cohort(getattr(scenarios, scenario), seed)
    settings = {"label_column": "group", "edge_permutations": 0, "random_seed": seed}
    result = analyse_quietly(cohort, {"group": labels}, estimators=estimators, **settings)
    return result.groups_differ, result.higher_order_credited


if __name__ == "__main__":
    for title, *settings in _CASES:
        if title in sys.argv[2:] or not sys.argv[2:]:
            differ, credited = zip(
                *over_seeds(analyse, int(sys.argv[1]) if sys.argv[1:] else 100, *settings), strict=True
            )
            print(f"{title}: groups differ in {sum(differ)}; credit in {rate_text(credited)}", flush=True)
