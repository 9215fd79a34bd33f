"""The rows of the table of hypotheses: each stated edge with each of its methods, and why some cannot be tested."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hcbids.connectome.edges import Edges
from hcbids.errors import UsageError, counted, option, warn
from hcbids.evaluation.design.study import WITHIN
from hcbids.evaluation.features.estimators import titled_methods
from hcbids.evaluation.significance import ALPHA
from hcbids.evaluation.univariate.linear_model import slopes_of
from hcbids.group.analysis import Analysis
from hcbids.group.cohort.value import Cohort
from hcbids.group.inputs.edge_list import StatedEdge
from hcbids.group.inputs.statement import is_for, why_no_method
from hcbids.group.questions.hypotheses.naming import RegionNames
from hcbids.plugin.settings import Method

_MOST_SEED_EDGES = 1_000_000
STATISTICS = ("t", "effect_size", "effect_size_low", "effect_size_high", "p", "p_fwe")


@dataclass(eq=False)
class Hypothesis:
    """One edge under one method and slope. It has a `reason` where it is not tested, and else gets its `statistics`.

    `members` are places among the analysed regions, and `weights` has each observation's.
    """

    edge: StatedEdge
    title: str
    method: Method | None
    slope: str = ""
    reason: str = ""
    members: tuple[int, ...] = ()
    statistics: dict[str, float] = field(default_factory=dict)
    observations: int = 0
    weights: np.ndarray | None = None

    @property
    def name(self) -> str:
        return " + ".join(self.edge.regions)

    @property
    def full_title(self) -> str:
        return f"{self.title} {self.slope} people" if self.slope else self.title

    @property
    def is_significant(self) -> bool:
        return self.statistics.get("p_fwe", 1) < ALPHA


def listed_rows(edges: Sequence[StatedEdge], analysis: Analysis) -> list[Hypothesis]:
    """Make the rows of a list, in its order. An unknown region is refused."""
    cohort = analysis.cohort
    names = RegionNames(cohort)
    places = {name: place for place, name in enumerate(cohort.regions.names)}
    rows = []
    for typed in edges:
        regions = [names.find(name, typed.where) for name in typed.regions]
        edge = replace(typed, regions=tuple(sorted(regions, key=lambda name: (places.get(name, len(places)), name))))
        methods = [(title, method) for title, method in titled_methods(analysis.estimators) if is_for(edge, method)]
        if not methods:
            rows.append(Hypothesis(edge, edge.estimator, None, edge.slope, why_no_method(edge)))
        members = tuple(places.get(name, -1) for name in edge.regions)
        for title, method in methods:
            reason = why_no_mean(method, cohort) or _why_no_edge(edge, method, cohort)
            for slope, obstacle in _slopes_for(edge, analysis):
                rows.append(Hypothesis(edge, title, method, slope, reason or obstacle, members))
    distinct: dict[object, Hypothesis] = {}
    for row in rows:
        distinct.setdefault((row.edge.regions, row.title, row.slope, row.edge.sign), row)
    if repeats := len(rows) - len(distinct):
        warn(f"The list repeats {counted(repeats, 'edge')}, and each is tested once.")
    return list(distinct.values())


def seed_places(seeds: Sequence[str], cohort: Cohort) -> list[int]:
    """Find the seeds among the analysed regions."""
    names = RegionNames(cohort)
    # Names may be parted by commas, as those of --rois, unless a region's own name has one.
    parts = [part for seed in seeds for part in ([seed] if seed in cohort.all_regions.names else seed.split(","))]
    found = list(dict.fromkeys(names.find(part.strip(), option("seed_regions")) for part in parts if part.strip()))
    if lacking := [name for name in found if name not in cohort.regions.names]:
        raise UsageError(f"{_why_left_out(lacking[0], cohort)} Choose another seed.")
    return [cohort.regions.names.index(name) for name in found]


def seed_rows(seeds: Sequence[int], analysis: Analysis) -> list[Hypothesis]:
    """Make a row for each edge that holds a seed, under each method that can be tested."""
    cohort = analysis.cohort
    names = cohort.regions.names
    titled = titled_methods(analysis.estimators)
    usable = [(title, method) for title, method in titled if not why_no_mean(method, cohort)]
    if not usable:
        raise UsageError(f"{why_no_mean(titled[0][1], cohort)} Choose another with {option('estimators')}.")
    rows = []
    for title, method in usable:
        for members in _holding(seeds, len(names), method).tolist():
            edge = StatedEdge(tuple(names[place] for place in members))
            rows += [Hypothesis(edge, title, method, *own, tuple(members)) for own in _slopes_for(edge, analysis)]
    return rows


def _holding(seeds: Sequence[int], regions: int, method: Method) -> np.ndarray:
    count = math.comb(regions, method.order) - math.comb(regions - len(seeds), method.order)
    if count > _MOST_SEED_EDGES:
        raise UsageError(
            f"These seeds are in {count:,} edges of {method}, and the limit is {_MOST_SEED_EDGES:,}. Name fewer, "
            f"choose other estimators with {option('estimators')}, or test all edges."
        )
    shorter = Edges(regions, method.order - 1, method.plugin.repeats)
    others = shorter.at(np.arange(shorter.count))
    members = np.sort(np.vstack([np.insert(others, 0, seed, axis=1) for seed in seeds]))
    return np.unique(members[(np.diff(members) >= shorter.gap).all(axis=1)], axis=0)


def why_no_mean(method: Method, cohort: Cohort) -> str:
    """Say why one cohort's mean of this method cannot be tested, or nothing if it can."""
    if cohort.target.name or cohort.change or method.plugin.signed:
        return ""
    return (
        f"{method.name} has no sign, and lies above zero by chance alone, so one cohort's mean of it is not tested. "
        "That of partial-cumulant can be."
    )


def _why_no_edge(edge: StatedEdge, method: Method, cohort: Cohort) -> str:
    if lacking := [name for name in edge.regions if name not in cohort.regions.names]:
        return _why_left_out(lacking[0], cohort)
    if len(set(edge.regions)) < len(edge.regions) and not method.plugin.repeats:
        return f"{method.name} has no edge that holds a region twice."
    return ""


def _why_left_out(name: str, cohort: Cohort) -> str:
    if name in cohort.dropped_regions:
        return f"The region {name} was dropped, since too many participants lack it."
    return f"The region {name} is not among those of {option('rois')}."


def _slopes_for(edge: StatedEdge, analysis: Analysis) -> Iterator[tuple[str, str]]:
    """Yield the slopes that a row is about, each with the reason why it cannot be tested, if there is one."""
    slopes = slopes_of(analysis.cohort.study)
    possible = [test.design.slope for test in analysis.linear_tests]
    for slope in [edge.slope] if edge.slope == WITHIN or edge.slope in slopes else slopes:
        yield slope, "" if slope in possible else f"This study can show no slope {slope} people."
