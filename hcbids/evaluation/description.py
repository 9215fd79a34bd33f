"""One cohort without a target: its mean connectomes, their reliability, and the triples that interact in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hcbids.connectome.strongest import Strongest
from hcbids.evaluation.analysis import (
    EdgeTestResult,
    Sample,
    Settings,
    interactions_of,
    obstacle_to_interactions,
    reliability_of_row,
)
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.features.estimators import EstimatorRow, Variant, titled_variants
from hcbids.evaluation.features.measures import Measurements
from hcbids.evaluation.prediction.confound_checks import BINS, MotionDependence, correlation_counts
from hcbids.evaluation.reliability import Reliability
from hcbids.evaluation.univariate.edge_sums import Pools
from hcbids.evaluation.univariate.interactions import Interactions
from hcbids.evaluation.univariate.places import FEWEST_LISTED, Places, linear_tests_of, pass_over_edges


@dataclass(frozen=True)
class MeanConnectome(EdgeTestResult):
    """One variant's mean over the observations. Its `places` hold means, and no tests.

    `members` are its strongest edges, and `weights` is observations x those edges.
    """

    mean: np.ndarray
    members: np.ndarray
    weights: np.ndarray
    motion: MotionDependence | None


@dataclass(frozen=True)
class Description:
    """All that was found. `filled` counts each observation's missing edges."""

    rows: Sequence[EstimatorRow]
    settings: Settings
    connectomes: list[MeanConnectome]
    filled: np.ndarray
    interactions: Interactions
    reliability: list[Reliability]

    @property
    def motion(self) -> dict[str, MotionDependence]:
        return {mean.title: mean.motion for mean in self.connectomes if mean.motion}


def describe(
    sample: Sample, rows: Sequence[EstimatorRow], measurements: Measurements, settings: Settings
) -> Description:
    """Average every estimator over the cohort, measure its reliability, and test the triples against zero."""
    connectomes, reliability, filled = [], [], np.zeros(sample.study.size, int)
    for row in rows:
        features = [measurements.of_variant(variant) for variant in row.variants]
        for (title, variant), of_variant in zip(titled_variants([row]), features, strict=True):
            connectomes.append(_mean_connectome(title, variant, of_variant, sample))
            filled = np.maximum(filled, of_variant.filled)
        reliability += reliability_of_row(row, features, sample, measurements, settings.seed)
    permutations = 0 if obstacle_to_interactions(sample, rows, settings) else settings.edge_permutations
    tests = linear_tests_of(sample.study, permutations, settings.seed, 1)
    interactions = interactions_of(sample, rows, measurements, settings, tests)
    return Description(rows, settings, connectomes, filled, interactions, reliability)


def _mean_connectome(title: str, variant: Variant, features: Features, sample: Sample) -> MeanConnectome:
    edges, is_signed = features.kept_edges, variant.signed or any(features.baselines)
    mean, counts = np.empty(edges.count, np.float32), np.zeros(BINS.size - 1, int)
    for part, centred, means in features.tiles():
        # An edge that nobody has is filled with zeros.
        mean[part] = np.where((means == 0) & ~centred.any(axis=0), np.nan, means)
        counts += 0 if sample.motion is None else correlation_counts(centred, sample.motion)
    strongest = Strongest(FEWEST_LISTED, np.abs if is_signed else np.asarray)
    strongest.add(mean)
    members = edges.at(strongest.indices)
    pools = Pools(edges, sample.networks, variant.signed)
    means_by_pool = Places(pools, pass_over_edges(features, pools, []).means, None, {})
    motion = None if sample.motion is None else MotionDependence(counts, sample.study.size)
    return MeanConnectome(title, variant, means_by_pool, mean, members, features.at(members), motion)
