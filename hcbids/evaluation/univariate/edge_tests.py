"""Where the target shows: tests of every edge, and of the sums over regions and networks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hcbids.connectome.edges import blocks_of
from hcbids.connectome.strongest import Strongest
from hcbids.errors import counted, option, warn
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import Features, Tile, finite_mean
from hcbids.evaluation.significance import ALPHA, Family, Statistics, are_too_few
from hcbids.evaluation.univariate.edge_sums import BRAIN, NETWORKS, REGIONS, Pools
from hcbids.evaluation.univariate.false_discovery import SAMPLED_COLUMNS, Discoveries, Tail
from hcbids.evaluation.univariate.linear_model import design_and_contrast, slopes_of
from hcbids.evaluation.univariate.linear_test import LinearTest
from hcbids.runtime.machine import require_memory
from hcbids.runtime.workers import in_order

FEWEST_LISTED, MOST_LISTED = 100, 10_000


@dataclass(frozen=True)
class EdgePass:
    """One pass over one method's features. `means` are by scope and measure, and `tested` is by test."""

    features: Features
    pools: Pools
    means: dict[str, dict[str, np.ndarray]]
    tested: list[Statistics]


@dataclass(frozen=True)
class Findings:
    """The statistics of some tests, with an entry for each."""

    t: np.ndarray
    effect_size: np.ndarray
    p_fwe: np.ndarray
    q_fdr: np.ndarray

    def record(self, place: int | np.integer) -> dict[str, float]:
        """Return one test's statistics as the cells of a table."""
        return {"t": self.t[place], "effect_size": self.effect_size[place], "p_fwe": self.p_fwe[place]}


@dataclass(frozen=True)
class EdgeFindings:
    """The tests of one method's edges.

    `members` and `listed` are of the strongest edges, and `weights` is observations x those edges. `significant` counts
    those that pass the family-wise error, and `discoveries` those that pass the false discovery rate. The last three
    have an entry for each region.
    """

    members: np.ndarray
    listed: Findings
    weights: np.ndarray
    significant: int
    discoveries: int
    significant_by_region: np.ndarray
    largest_by_region: np.ndarray
    p_by_region: np.ndarray


@dataclass(frozen=True)
class EdgeTests:
    """The means of one method, and their tests and those of its edges for one slope.

    `edges` is None, and `sums` empty, where nothing was tested.
    """

    pools: Pools
    means: dict[str, dict[str, np.ndarray]]
    edges: EdgeFindings | None
    sums: dict[str, dict[str, Findings]]
    slope: str = ""

    def survivors(self, scope: str) -> int:
        """Count the significant means of one scope."""
        return sum(int((found.p_fwe < ALPHA).sum()) for found in self.sums.get(scope, {}).values())

    @property
    def shows_anything(self) -> bool:
        return bool(self.edges and self.edges.significant) or any(map(self.survivors, self.sums))


def linear_tests_of(study: Study, permutations: int, seed: int, n_methods: int) -> list[LinearTest]:
    """Prepare the tests that all edges share: one, or one for each slope, or none if they are off or impossible."""
    if not permutations:
        return []
    require_memory(
        48 * permutations * study.size * (1 + len(study.nuisance)),
        f"Testing edges with {permutations:,} permutations",
        f"Lower {option('edge_permutations')}.",
    )
    designs = [design_and_contrast(study, slope) for slope in slopes_of(study)]
    tests = [LinearTest(*design, n_permutations=permutations, seed=seed) for design in designs]
    tests = [test for test in tests if test.can_be_fitted]
    if not tests:
        warn("Edges are not tested: the covariates and sites leave nothing of the target, or no degrees of freedom.")
    elif are_too_few(permutations, n_methods * len(tests)):
        warn(
            f"{permutations} edge permutations are too few to show anything for {counted(n_methods, 'estimator')}. "
            f"Raise {option('edge_permutations')}."
        )
    return tests


def pass_over_edges(features: Features, pools: Pools, tests: Sequence[LinearTest]) -> EdgePass:
    """Test every edge, and take each observation's means.

    The mean of the positive edges grows with their noise, so it is taken of each run, before the runs are combined.
    """
    means_by_run = pools.signed and features.owners.size > len(features.runs)
    sums, tested = _pass(features, None if means_by_run else pools, tests)
    if not means_by_run:
        return EdgePass(features, pools, pools.means(sums), tested)
    means = {
        scope: {measure: features.combined(values) for measure, values in by_measure.items()}
        for scope, by_measure in pools.means(_pass(features.by_run(), pools, [])[0]).items()
    }
    return EdgePass(features, pools, means, tested)


def edge_statistics(features: Features, tests: Sequence[LinearTest]) -> list[Statistics]:
    """Return every edge's t, and the null distribution of the largest, for each test."""
    return _pass(features, None, tests)[1]


def _pass(features: Features, pools: Pools | None, tests: Sequence[LinearTest]) -> tuple[np.ndarray, list[Statistics]]:
    sums, t, largest = np.zeros(()), [], np.zeros((len(tests), *(tests[0].null_shape if tests else (0, 0))))
    jobs = [(stretch, pools, tests, largest) for stretch in features.stretches()]
    for stretch_sums, stretch_t, stretch_largest in in_order(_pass_over_stretch, jobs):
        sums = sums + stretch_sums
        t.append(stretch_t)
        # In place, so that a stretch which starts later has fewer edges to refit.
        np.maximum(largest, stretch_largest, out=largest)
    by_test = zip(np.hstack(t), largest, tests, strict=True)
    return sums, [Statistics(values, test.t_of(maxima), test.least_p) for values, maxima, test in by_test]


def _pass_over_stretch(
    stretch: Features, pools: Pools | None, tests: Sequence[LinearTest], largest: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pools' sums, t as tests x edges, and the `largest` R² so far as tests x kinds x rearrangements."""
    combinations = pools.combinations if pools else np.empty(0)
    sums, t = np.zeros(()), [np.empty((len(tests), 0), np.float32)]

    def work(tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        tile_t, tile_largest = np.empty((len(tests), tile.means.size), np.float32), np.empty_like(largest)
        for place, test in enumerate(tests):
            tile_t[place], tile_largest[place] = test.fit(tile.centred, largest[place])
        if not pools:
            return np.zeros(()), tile_t, tile_largest
        weights = np.add(tile.centred, tile.means, out=np.empty(tile.centred.shape, np.float32))
        return pools.sums(tile.part.start, weights, combinations), tile_t, tile_largest

    for results in stretch.map_tiles(work, about_zero=any(test.is_of_mean for test in tests)):
        for tile_sums, tile_t, tile_largest in results:
            sums, largest = sums + tile_sums, np.maximum(largest, tile_largest)
            t.append(tile_t)
    return sums, np.hstack(t), largest


def family_wise_p_values(passes: Sequence[EdgePass], tests: Sequence[LinearTest]) -> list[list[EdgeTests]]:
    """Give every edge and mean its family-wise p, and return the results as passes x tests.

    Edges, regions, networks and the whole brain are each one family, over all these passes and tests.
    """
    if not tests:
        return [[EdgeTests(edge_pass.pools, edge_pass.means, None, {})] for edge_pass in passes]
    cases = [
        (edge_pass, test, found) for edge_pass in passes for test, found in zip(tests, edge_pass.tested, strict=True)
    ]
    sums = [dict[str, dict[str, Findings]]() for _ in cases]
    for scope in (BRAIN, REGIONS, NETWORKS):
        means = [
            (found, measure, test, _centred(values), np.isfinite(values).any(axis=0))
            for found, (edge_pass, test, _) in zip(sums, cases, strict=True)
            for measure, values in edge_pass.means.get(scope, {}).items()
        ]
        if means:
            findings = _test_means([own[2:] for own in means])
            for (found, measure, *_), own in zip(means, findings, strict=True):
                found.setdefault(scope, {})[measure] = own
    tails = [Tail.of(test, found, _sample_of(edge_pass.features)) for edge_pass, test, found in cases]
    discoveries = Discoveries(tails, [statistics for *_, statistics in cases])
    family, results = Family([statistics for *_, statistics in cases]), []
    for member, (edge_pass, test, statistics) in enumerate(cases):
        edges = edge_findings(edge_pass.features, statistics.t, family, member, test, discoveries)
        results.append(EdgeTests(edge_pass.pools, edge_pass.means, edges, sums[member], test.design.slope))
    return [results[start : start + len(tests)] for start in range(0, len(results), len(tests))]


def _sample_of(features: Features) -> np.ndarray:
    """Return the centred weights of evenly spaced edges."""
    edges = features.kept_edges
    return _centred(features.at(edges.at(_spread_over(edges.count))).astype(float))


def _centred(values: np.ndarray) -> np.ndarray:
    """Take out each column's mean, and leave 0 in its gaps."""
    return np.nan_to_num(values - finite_mean(values))


def _spread_over(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, SAMPLED_COLUMNS).astype(int))


def _test_means(means: Sequence[tuple[LinearTest, np.ndarray, np.ndarray]]) -> list[Findings]:
    """Test one family of centred means, each with marks on its columns that exist."""
    statistics = [Statistics(*test.run(values), test.least_p) for test, values, _ in means]
    family = Family(statistics)
    # A mean that nobody has is no test, and must not count as one.
    existing = [replace(own, t=own.t[marks]) for own, (*_, marks) in zip(statistics, means, strict=True)]
    members = [member for member, own in enumerate(existing) if own.t.size]
    tails = []
    for member in members:
        test, values, marks = means[member]
        tails.append(Tail.of(test, existing[member], values[:, marks][:, _spread_over(int(marks.sum()))]))
    discoveries = Discoveries(tails, [existing[member] for member in members]) if members else None
    findings = []
    for member, ((test, _, marks), own) in enumerate(zip(means, statistics, strict=True)):
        q = discoveries.q(members.index(member), own.t) if discoveries and marks.any() else np.nan
        findings.append(Findings(own.t, test.effect_size(own.t), family.p(member, own.t), np.where(marks, q, np.nan)))
    return findings


def edge_findings(
    features: Features,
    t: np.ndarray,
    family: Family,
    member: int,
    test: LinearTest,
    discoveries: Discoveries | None = None,
) -> EdgeFindings:
    """List the strongest edges of one member of a family, and count those that pass either rule."""
    edges = features.kept_edges
    strongest, done = Strongest(MOST_LISTED, np.abs), 0
    counts, largest, significant = np.zeros(edges.regions, int), np.zeros(edges.regions, np.float32), 0
    for block in blocks_of(t):
        strongest.add(block)
        members, survives = edges.at(np.arange(done, done + block.size)), family.p(member, block) < ALPHA
        for regions, is_new in zip(members.T, np.diff(members, prepend=-1).T > 0, strict=True):
            np.maximum.at(largest, regions, np.abs(block))
            counts += np.bincount(regions[survives & is_new], minlength=edges.regions)
        done, significant = done + block.size, significant + int(survives.sum())
    passing = discoveries.passing[member] if discoveries else 0
    listed = slice(max(FEWEST_LISTED, significant, passing))
    top = strongest.weights[listed]
    q = discoveries.q(member, top) if discoveries else np.full(top.size, np.nan)
    findings = Findings(top, test.effect_size(top), family.p(member, top), q)
    members, by_region = edges.at(strongest.indices[listed]), family.p(member, largest)
    return EdgeFindings(members, findings, features.at(members), significant, passing, counts, largest, by_region)
