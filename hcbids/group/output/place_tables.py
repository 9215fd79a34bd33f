"""The tables of edges, regions and networks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hcbids.evaluation.analysis import EdgeTestResult
from hcbids.evaluation.design.study import WITHIN
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.univariate.edge_sums import BRAIN, NETWORKS, REGIONS
from hcbids.evaluation.univariate.places import FEWEST_LISTED, MOST_LISTED, Places
from hcbids.group.cohort.networks import Networks
from hcbids.group.cohort.observations import condition_columns
from hcbids.group.cohort.value import Cohort

Records = Iterator[dict[str, Any]]

DESCRIPTIONS = {
    "edges": (
        f"Each estimator's significant edges up to {MOST_LISTED:,}, and at least its {FEWEST_LISTED} strongest. "
        "p_fwe holds the family-wise error over all edges of all estimators. A mean_ column is a class's mean weight, "
        "before any covariate is removed."
    ),
    "summaries": "Each observation's mean weight over all edges, and over the positive and the negative ones.",
    "regionmeans": "The same means over the edges that hold each region.",
    "networkmeans": "The same means over the edges of each combination of networks.",
    "networks": "Tests of those means. Each scope is one family, over all estimators and measures.",
}


def place_tables(cohort: Cohort, tests: Sequence[EdgeTestResult]) -> dict[str, Records]:
    return {"edges": _edges(cohort, tests), **mean_tables(cohort, tests), "networks": _tests(cohort, tests)}


def mean_tables(cohort: Cohort, tests: Sequence[EdgeTestResult]) -> dict[str, Records]:
    # The means are the same under both slopes.
    described = list({test.variant: test for test in tests}.values())
    return {
        "summaries": _summaries(cohort, described),
        "regionmeans": _means(cohort, described, REGIONS),
        "networkmeans": _means(cohort, described, NETWORKS),
    }


def pool_names(cohort: Cohort, places: Places, scope: str) -> list[str]:
    if scope == NETWORKS:
        names = cohort.networks.names
        return [" + ".join(names[network] for network in combination) for combination in places.pools.combinations]
    return list(cohort.regions.names) if scope == REGIONS else ["whole brain"]


def region_columns(networks: Networks, by_slope: Sequence[Places], region: int) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for places in by_slope:
        if found := places.edges:
            ending = "_within" if places.slope == WITHIN else ""
            columns |= {
                f"max_abs_t{ending}": found.largest_by_region[region],
                f"p_fwe{ending}": found.p_by_region[region],
                f"significant_edges{ending}": found.significant_by_region[region],
            }
    known = {"network": networks.of_regions, "full_name": networks.full_names}
    return columns | {name: values[region] for name, values in known.items() if values}


def slope_column(slope: str) -> dict[str, str]:
    return {"slope": slope} if slope else {}


def member_columns(cohort: Cohort, members: np.ndarray, width: int) -> dict[str, str | None]:
    return {f"region_{n + 1}": cohort.regions.names[members[n]] if n < members.size else None for n in range(width)}


def class_means(cohort: Cohort, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Average observations x columns within each class, or each half of the outcome."""
    return {
        name: finite_mean(weights[cohort.groups == place].astype(float)).astype(np.float32)
        for place, name in enumerate(cohort.classes)
    }


def _edges(cohort: Cohort, tests: Sequence[EdgeTestResult]) -> Records:
    records, width = list[dict[str, Any]](), max(test.variant.order for test in tests)
    for test in tests:
        if not (found := test.places.edges):
            continue
        means = {} if cohort.target.is_outcome else class_means(cohort, found.weights)
        for place, members in enumerate(found.members):
            record = test.key | member_columns(cohort, members, width) | found.listed.record(place)
            record |= {"significant_edges": found.significant} | slope_column(test.places.slope)
            records.append(record | {f"mean_{name}": values[place] for name, values in means.items()})
    return iter(sorted(records, key=lambda record: -abs(record["t"])))


def observation_columns(cohort: Cohort) -> list[dict[str, Any]]:
    target = cohort.target
    return [
        {
            "participant_id": f"sub-{key.subject}",
            **condition_columns(runs, target.varies_by),
            **target.column(value),
        }
        for (key, runs), value in zip(cohort.runs.items(), target.values, strict=True)
    ]


def _summaries(cohort: Cohort, tests: Sequence[EdgeTestResult]) -> Records:
    for test in tests:
        for row, who in enumerate(observation_columns(cohort)):
            yield (
                who
                | test.key
                | {measure: np.float32(values[row, 0]) for measure, values in test.places.means[BRAIN].items()}
            )


def _means(cohort: Cohort, tests: Sequence[EdgeTestResult], scope: str) -> Records:
    observations = observation_columns(cohort)
    for test in tests:
        leading = {*observations[0], *test.key, "measure"}
        names = [f"{name} ({scope})" if name in leading else name for name in pool_names(cohort, test.places, scope)]
        for measure, values in test.places.means.get(scope, {}).items():
            for who, row in zip(observations, values.astype(np.float32), strict=True):
                yield who | test.key | {"measure": measure} | dict(zip(names, row, strict=True))


def _tests(cohort: Cohort, tests: Sequence[EdgeTestResult]) -> Records:
    for test in tests:
        for scope, by_measure in test.places.sums.items():
            names = pool_names(cohort, test.places, scope)
            for measure, found in by_measure.items():
                for place in np.flatnonzero(np.isfinite(test.places.means[scope][measure]).any(axis=0)):
                    where = {"scope": scope, "name": names[place], "measure": measure}
                    yield test.key | where | found.record(place) | slope_column(test.places.slope)
