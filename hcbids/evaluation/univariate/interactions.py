"""The test of interactions: which triples differ beyond their pairs, and how large an effect would have been found."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.features.measures import Measurements, MethodMeasure, PartialPairMoments, TripleProfiles
from hcbids.evaluation.significance import Family
from hcbids.evaluation.univariate.edge_tests import EdgeFindings, edge_findings, edge_statistics
from hcbids.evaluation.univariate.linear_test import LinearTest
from hcbids.evaluation.univariate.sources import Effects
from hcbids.evaluation.univariate.statuses import INTERACTION, THRESHOLD_WITH_SOURCES, inflation_of, statuses_of
from hcbids.plugin.settings import resolve

POWER = 0.8
_MOST_SHOWN = 5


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
    `profiles` is observations x the first few interactions x the values of `TripleProfiles`.
    """

    obstacle: str = ""
    triples: list[Triple] = field(default_factory=list)
    significant: int = 0
    detectable: dict[str, float] = field(default_factory=dict)
    profiles: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))

    @property
    def named(self) -> list[Triple]:
        return [triple for triple in self.triples if triple.status == INTERACTION]

    @property
    def found(self) -> bool | None:
        return None if self.obstacle else bool(self.named)


def partial_cumulant() -> MethodMeasure:
    """Return the measure that is tested."""
    return MethodMeasure(resolve("estimator", "partial-cumulant", {}))


def find_interactions(
    features: Features, measurements: Measurements, regions: np.ndarray, tests: Sequence[LinearTest]
) -> Interactions:
    """Test the partial cumulant of every triple of these `regions`, and find why each significant one is."""
    statistics = edge_statistics(features, tests)
    family, triples, significant, detectable = Family(statistics), list[Triple](), 0, {}
    for member, test in enumerate(tests):
        if not np.isfinite(threshold := family.threshold(member)):
            continue
        found = edge_findings(features, statistics[member].t, family, member, test)
        inflation = inflation_of(statistics[member].t, threshold, test.dof)
        statuses, has_sources = _statuses(found, features, measurements, test, threshold, inflation)
        for place, members in enumerate(found.members):
            status = statuses[place] if place < len(statuses) else None
            record = found.listed.record(place)
            triples.append(
                Triple(
                    regions[members], **record, status=status, slope=test.design.slope, weights=found.weights[:, place]
                )
            )
        significant += found.significant
        detectable[test.design.slope] = test.detectable(
            threshold * (THRESHOLD_WITH_SOURCES if has_sources else inflation), POWER
        )
    if not detectable:
        return Interactions("there are too few rearrangements for any triple to be significant")
    result = Interactions("", sorted(triples, key=lambda triple: -abs(triple.t)), significant, detectable)
    if not (shown := [np.searchsorted(regions, triple.members) for triple in result.named[:_MOST_SHOWN]]):
        return result
    profiles = measurements.of_measure(TripleProfiles(np.array(shown).tolist(), _ridge())).matrix(centred=False)
    return replace(result, profiles=profiles.reshape(len(profiles), len(shown), -1))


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
