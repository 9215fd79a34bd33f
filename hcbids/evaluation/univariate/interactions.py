"""The test of interactions: which triples differ beyond their pairs, and how large an effect would have been found."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from hcbids.connectome.budget import duration_text
from hcbids.errors import ExitCode, HcbidsError
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.features.estimators import EstimatorRow, Variant, variants_in
from hcbids.evaluation.features.measures import Estimate, Measure, Measurements, PartialPairMoments, TripleViews
from hcbids.evaluation.significance import Family
from hcbids.evaluation.univariate.linear_test import LinearTest
from hcbids.evaluation.univariate.places import EdgeFindings, edge_findings, edge_statistics
from hcbids.evaluation.univariate.sources import Effects
from hcbids.evaluation.univariate.statuses import INTERACTION, THRESHOLD_WITH_SOURCES, inflation_of, statuses_of
from hcbids.plugin.settings import resolve
from hcbids.runtime.machine import size_text

log = logging.getLogger(__name__)

POWER = 0.8
_MOST_VIEWED = 5


@dataclass(frozen=True, eq=False)
class Triple:
    """One of the strongest triples.

    `members` are places among the analysed regions. Only a significant triple has a `status`. `weights` has each
    observation's partial cumulant.
    """

    members: np.ndarray
    t: float
    effect_size: float
    p_fwe: float
    status: str | None
    slope: str
    weights: np.ndarray


@dataclass(frozen=True)
class Interactions:
    """The result of the test of interactions, or the `obstacle` that kept it from being run.

    `triples` are the strongest first. `detectable` has, by slope, the effect size that had 80% power.
    `views` is observations x the first few interactions x the values of `TripleViews`.
    """

    obstacle: str = ""
    triples: list[Triple] = field(default_factory=list)
    significant: int = 0
    detectable: dict[str, float] = field(default_factory=dict)
    views: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))

    @property
    def named(self) -> list[Triple]:
        return [triple for triple in self.triples if triple.status == INTERACTION]

    @property
    def found(self) -> bool | None:
        return None if self.obstacle else bool(self.named)


def partial_cumulant() -> Estimate:
    return Estimate(resolve("estimator", "partial-cumulant", {}))


def measures_to_compute(rows: Sequence[EstimatorRow], complete: np.ndarray) -> list[Measure]:
    """List what the test computes for every run. That is nothing if the analysis has the same connectomes already."""
    return [] if complete.all() and _analysed_variants(rows) else [partial_cumulant()]


def _analysed_variants(rows: Sequence[EstimatorRow]) -> list[Variant]:
    wanted = str(Variant.of(partial_cumulant().method))
    return [variant for variant in variants_in(rows) if str(variant) == wanted and variant.package == "hcbids"]


def find_interactions(
    rows: Sequence[EstimatorRow], measurements: Measurements, complete: np.ndarray, tests: Sequence[LinearTest]
) -> Interactions:
    """Test the partial cumulant of every triple of the `complete` regions, and find why each significant one is."""
    if complete.sum() < 3:
        return Interactions("there are fewer than three regions")
    try:
        if measures := measures_to_compute(rows, complete):
            measurements = measurements.on_regions(complete)
            if (cost := measurements.cost(measures))[1]:
                log.info(
                    "Testing interactions. That needs about %s and %s.", duration_text(cost[0]), size_text(cost[1])
                )
        features = (
            measurements.of_measure(*measures) if measures else measurements.of_variant(*_analysed_variants(rows))
        )
        return _tested(features, measurements, np.flatnonzero(complete), tests)
    except HcbidsError as error:
        if error.exit_code == ExitCode.CANNOT_WRITE:
            raise
        return Interactions(f"their weights could not be computed. {str(error).rstrip('.')}")


def _tested(
    features: Features, measurements: Measurements, regions: np.ndarray, tests: Sequence[LinearTest]
) -> Interactions:
    statistics = edge_statistics(features, tests)
    family, triples, significant, detectable = Family(statistics), list[Triple](), 0, {}
    for member, test in enumerate(tests):
        if not np.isfinite(threshold := family.threshold(member)):
            continue
        found = edge_findings(features, statistics[member].t, family, member, test)
        inflation = inflation_of(statistics[member].t, threshold, test.degrees)
        statuses, has_sources = _statuses(found, features, measurements, test, threshold, inflation)
        for place, members in enumerate(found.members):
            status = statuses[place] if place < len(statuses) else None
            record = found.listed.record(place)
            triples.append(
                Triple(regions[members], **record, status=status, slope=test.slope, weights=found.weights[:, place])
            )
        significant += found.significant
        detectable[test.slope] = test.detectable(
            threshold * (THRESHOLD_WITH_SOURCES if has_sources else inflation), POWER
        )
    if not detectable:
        return Interactions("there are too few rearrangements for any triple to be significant")
    result = Interactions("", sorted(triples, key=lambda triple: -abs(triple.t)), significant, detectable)
    if not (viewed := [np.searchsorted(regions, triple.members) for triple in result.named[:_MOST_VIEWED]]):
        return result
    views = measurements.of_measure(TripleViews(np.array(viewed).tolist(), _ridge())).matrix(centred=False)
    return replace(result, views=views.reshape(len(views), len(viewed), -1))


def _ridge() -> float:
    return float(partial_cumulant().method.parameters["ridge"])


def _statuses(
    found: EdgeFindings,
    features: Features,
    measurements: Measurements,
    test: LinearTest,
    threshold: float,
    inflation: float,
) -> tuple[list[str], bool]:
    if not found.significant:
        return [], False
    count = features.kept_edges.regions
    triples, errors = _effects(features, test)
    pairs, pair_errors = _effects(measurements.of_measure(PartialPairMoments(_ridge())), test)
    by_contrast = [
        Effects(of_triples, errors, of_pairs.reshape(count, count), pair_errors.reshape(count, count))
        for of_triples, of_pairs in zip(triples, pairs, strict=True)
    ]
    return statuses_of(found.members[: found.significant], by_contrast, threshold, inflation)


def _effects(features: Features, test: LinearTest) -> tuple[np.ndarray, np.ndarray]:
    by_block = features.map_tiles(lambda tile: test.effects(tile.centred), test.is_of_mean)
    effects, errors = zip(*chain.from_iterable(by_block), strict=True)
    return np.hstack(effects), np.hstack(errors)
