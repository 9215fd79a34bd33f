"""The null matrix's columns for stated edges and seeds."""

import numpy as np
import pandas as pd
from null_designs import REGIONS, Design, draw_people, with_target
from null_values import Values, intervals_of, redrawing
from rates import analyse_quietly

_EDGES = [(0, 4), (1, 8), (2, 3), (5, 6), (0, 3, 7), (1, 2, 5), (4, 6, 8), (2, 4, 7)]
_EDGES_OF_NETWORKS = [(0, 1), (1, 2), (0, 1, 2)]
_NETWORKS = ["Default", "Motor", "Visual"]


def stated_values(seed: int, design: Design) -> Values:
    """Test a list with signs, the same without them, and two seeds. One cohort's pairs are not zero, so it has none."""
    scans, table = draw_people(design, seed)
    if design.target == "none" and design.has("real"):  # real series have third moments, which random signs cancel
        flips = np.random.default_rng([seed, 6]).choice([-1, 1], design.people)
        scans = [sign * series for sign, series in zip(flips[table["family"]], scans, strict=True)]
    scans = [pd.DataFrame(series, columns=REGIONS) for series in scans]
    of_exploring = ("cv", "permutations", "select_edges", "cluster_threshold")
    keywords = {key: value for key, value in design.keywords.items() if key not in of_exploring}
    if design.target == "none":
        keywords["estimators"] = ["cumulant", "partial-cumulant"]

    def rows_of(**stated: object) -> pd.DataFrame:
        def analyse(draw: int) -> pd.DataFrame:
            people = table if design.target == "none" else with_target(design, table, draw)
            return analyse_quietly(scans, people, **keywords, **stated, random_seed=seed).hypotheses.dropna(subset="t")

        return redrawing(analyse, seed)

    names, edges = (_NETWORKS, _EDGES_OF_NETWORKS) if design.has("networks") else (REGIONS, _EDGES)
    listed = pd.DataFrame([{f"region_{n + 1}": names[place] for n, place in enumerate(edge)} for edge in edges])
    signs = [1, -1, -1, 1, 1, -1, 1, -1][: len(listed)]
    tables = {
        "one-sided": rows_of(test_edges=listed.assign(sign=signs)),
        "two-sided": rows_of(test_edges=listed),
        "seeds": rows_of(seed_regions=names[:2]).sort_values(
            ["order", "region_1", "region_2", "region_3", "estimator"]
        ),
    }
    values: Values = {}
    for kind, rows in tables.items():
        values[f"hypotheses {kind} p_fwe"] = rows["p_fwe"].min()
        # The last row has the highest order and a negative sign. With two slopes, it is of that within people.
        for title, row in (("first", rows.iloc[0]), ("last", rows.iloc[-1])):
            values[f"hypotheses {kind} {title} p"] = row["p"]
            values |= intervals_of(f"hypotheses {kind} {title}", row) if kind != "one-sided" else {}
    return values
