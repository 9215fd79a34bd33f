"""The one way from a study and its measures to results.

The command line, `hcbids.analyse` and the benchmarks all call `run_analysis`, or without a target
`description.describe`.
"""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hcbids.errors import HcbidsError, counted, listing, warn
from hcbids.evaluation.design.nuisance import Columns
from hcbids.evaluation.design.splits import Resampling, Scheme
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.features.estimators import EstimatorRow, Variant, titled_variants, variants_in
from hcbids.evaluation.features.measures import FirstRuns, Measurements
from hcbids.evaluation.prediction.confound_checks import ConfoundCheck, MotionDependence, check_confounds
from hcbids.evaluation.prediction.models import SharedFolds, Source
from hcbids.evaluation.prediction.results import Comparison, Result, compare, summarised
from hcbids.evaluation.reliability import Reliability, Retest, reliability_of
from hcbids.evaluation.univariate.edge_sums import Pools
from hcbids.evaluation.univariate.interactions import Interactions, find_interactions
from hcbids.evaluation.univariate.linear_test import LinearTest
from hcbids.evaluation.univariate.places import EdgePass, Places, linear_tests_of, locate, pass_over_edges
from hcbids.evaluation.verdict.controls import fit_needed_controls
from hcbids.evaluation.verdict.evidence import Evidence, Verdict, judge, weigh
from hcbids.plugin.settings import Method

log = logging.getLogger(__name__)

DEFAULT_EDGE_PERMUTATIONS = 1000


@dataclass(frozen=True)
class Settings:
    """How to fit and test. `grids` has each classifier's or regressor's candidates."""

    scheme: Scheme
    grids: Sequence[Sequence[Method]]
    edge_counts: tuple[int, ...]
    permutations: int
    edge_permutations: int
    seed: int

    @property
    def learner_kind(self) -> str:
        return self.grids[0][0].kind


@dataclass(frozen=True)
class Sample:
    """The study, with what else is known of its observations and regions.

    `names` stand for the observations in messages. `networks` has each region's network as a number, and
    `complete` marks the regions among which interactions are tested.
    Models are given at most `most_runs` runs of an observation. A sample `is_confounded` if no claim can rest on it.
    """

    study: Study
    names: list[str]
    confounds: Mapping[str, Columns]
    motion: np.ndarray | None
    networks: np.ndarray | None
    complete: np.ndarray
    most_runs: int | None = None
    is_confounded: bool = False
    retest: Retest | None = None


@dataclass(frozen=True)
class EdgeTestResult:
    """Where one variant of an estimator shows the target."""

    title: str
    variant: Variant
    places: Places

    @property
    def key(self) -> dict[str, object]:
        return EstimatorRow([self.variant]).key

    @property
    def full_title(self) -> str:
        return f"{self.title} {self.places.slope} people" if self.places.slope else self.title


@dataclass(frozen=True)
class Analysis:
    """All that was found. `results` are the scored models, and `filled` counts each observation's missing edges.

    `least_edge_p` is the smallest p that the rearrangements of the tests of edges allow.
    """

    rows: Sequence[EstimatorRow]
    settings: Settings
    results: list[Result]
    comparisons: list[Comparison]
    evidence: Evidence
    checks: list[ConfoundCheck]
    edge_tests: list[EdgeTestResult]
    filled: np.ndarray
    verdict: Verdict
    least_edge_p: float
    interactions: Interactions
    reliability: list[Reliability]

    @property
    def significant_edges(self) -> dict[str, int]:
        """Count them by estimator. The result is empty where edges were not tested."""
        counts = Counter[str]()
        for test in self.edge_tests:
            if test.places.edges:
                counts[test.full_title] += test.places.edges.significant
        return dict(counts)

    @property
    def motion(self) -> dict[str, MotionDependence]:
        explained = {result.estimator: result.explanation for result in self.results if result.explanation}
        return {title: explanation.motion for title, explanation in explained.items() if explanation.motion}

    def variants_of(self, result: Result) -> Sequence[Variant]:
        return next(row.variants for row in self.rows if row.title == result.estimator)

    def places_of(self, result: Result) -> list[Places]:
        """Return the tests of the variant that this result's final model chose, by slope."""
        assert result.explanation
        variant = self.variants_of(result)[result.explanation.variant]
        return [test.places for test in self.edge_tests if test.variant is variant]


def run_analysis(
    sample: Sample, rows: Sequence[EstimatorRow], measurements: Measurements, settings: Settings
) -> Analysis:
    """Score every estimator and its controls on the same splits, test edges and interactions, and reach a verdict."""
    study, seed = sample.study, settings.seed
    resampling = Resampling.of(study, settings.scheme, settings.permutations, seed)
    folds = SharedFolds(study, resampling, settings.grids, settings.edge_counts)
    tests = linear_tests_of(study, settings.edge_permutations, seed, len(variants_in(rows)))
    models, passes, reliability, filled = [], [], [], np.zeros(study.size, int)
    for row in rows:
        in_full = [measurements.of_variant(variant) for variant in row.variants]
        row_models, row_passes, row_filled = _analyse_row(row, in_full, sample, folds, tests)
        reliability += reliability_of_row(row, in_full, sample, measurements, seed)
        models += row_models
        passes += row_passes
        filled = np.maximum(filled, row_filled)
    results = summarised([model for model in models if model.spec.scored], study)
    controls = fit_needed_controls(rows, models, folds, FirstRuns(measurements, sample.most_runs))
    evidence = weigh(models, controls, [row.title for row in rows if row.is_from_pairs])
    checks = check_confounds(sample.confounds, study, settings.scheme, seed)
    edge_tests = _edge_tests(rows, locate(passes, tests))
    verdict = judge(evidence, checks, sample.is_confounded)
    least_edge_p = min((test.least_p for test in tests), default=0.0)
    interactions = interactions_of(sample, rows, measurements, settings, tests)
    of_models = (results, compare(results), evidence, checks)
    return Analysis(rows, settings, *of_models, edge_tests, filled, verdict, least_edge_p, interactions, reliability)


def interactions_of(
    sample: Sample,
    rows: Sequence[EstimatorRow],
    measurements: Measurements,
    settings: Settings,
    tests: list[LinearTest],
) -> Interactions:
    obstacle = obstacle_to_interactions(sample, rows, settings) or ("" if tests else "edges could not be tested")
    return Interactions(obstacle) if obstacle else find_interactions(rows, measurements, sample.complete, tests)


def reliability_of_row(
    row: EstimatorRow, features: list[Features], sample: Sample, measurements: Measurements, seed: int
) -> list[Reliability]:
    return [
        reliability_of(title, variant, of_variant, sample.retest, measurements, seed)
        for (title, variant), of_variant in zip(titled_variants([row]), features, strict=True)
        if sample.retest
    ]


def obstacle_to_interactions(sample: Sample, rows: Sequence[EstimatorRow], settings: Settings) -> str:
    """Say why interactions are not to be tested, or nothing if they are."""
    obstacles = {
        "this design allows no claim": sample.is_confounded,
        "no higher-order estimator was analysed": all(row.order == 2 for row in rows),
        "the tests of edges are turned off": not settings.edge_permutations,
    }
    return next((obstacle for obstacle, applies in obstacles.items() if applies), "")


def _analyse_row(
    row: EstimatorRow, in_full: list[Features], sample: Sample, folds: SharedFolds, tests: list[LinearTest]
) -> tuple[list[Result], list[EdgePass], np.ndarray]:
    """Return its models, a pass over the edges of each variant, and how many edges each observation lacks."""
    if len(row.variants) > 1:
        log.info("Inner folds choose among %s.", listing(row.variants))
    sources = [
        _source(variant, features.first_runs(sample.most_runs), folds.edge_counts)
        for variant, features in zip(row.variants, in_full, strict=True)
    ]
    spaces = folds.spaces(row.title, sources)
    filled = _count_filled(row.title, [source.features for source in sources], sample.names)
    models, whole = folds.fit(row.title, row.key, spaces, scored=True), folds.on_everyone(spaces)
    models = folds.explained(models, whole, sample.motion)
    for learner in [model.spec.grid[0] for model in models if model.explanation and not model.explanation.model]:
        warn(f"The {learner.kind} {learner.name} is not linear, so it has no weights and no saved model.")
    # A stage's features are those that its final model was fitted on.
    tested = [space.features for space in whole if space.features] if row.variants[0].has_stage else in_full
    signed = row.variants[0].signed
    passes = [
        pass_over_edges(features, Pools(features.kept_edges, sample.networks, signed), tests) for features in tested
    ]
    return models, passes, filled


def _source(variant: Variant, features: Features, edge_counts: tuple[int, ...]) -> Source:
    edges = features.kept_edges
    if (most := max(edge_counts, default=0)) >= edges.count:
        warn(f"--select-edges {most} selects nothing for {variant}, which has {edges.count:,} edges.")
    return Source(features, variant.needed_method() if variant.has_stage else None)


def _count_filled(title: str, variants: list[Features], names: list[str]) -> np.ndarray:
    """Count each observation's missing edges, and tell the user of them."""
    filled = np.max([features.filled for features in variants], axis=0)
    if empty := [names[row] for row in np.flatnonzero(filled == variants[0].kept_edges.count)]:
        raise HcbidsError(
            f"{title} has no weight at all for {listing(empty)}; the warnings of their runs say why. "
            "Leave out those participants or that estimator."
        )
    if affected := [names[row] for row in np.flatnonzero(filled)]:
        count = counted(len(affected), "participant")
        warn(f"Missing edges of {count} are filled with means, without labels: {listing(affected)}.")
    return filled


def _edge_tests(rows: Sequence[EstimatorRow], places: list[list[Places]]) -> list[EdgeTestResult]:
    return [
        EdgeTestResult(title, variant, found)
        for (title, variant), by_slope in zip(titled_variants(rows), places, strict=True)
        for found in by_slope
    ]
