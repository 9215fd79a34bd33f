"""The core-seconds and the disk that a group run will take. benchmarks/forecast.py checks these figures."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hcbids.connectome.budget import FILE_SECONDS, TABLE_CELL_SECONDS, slowness
from hcbids.errors import HcbidsError
from hcbids.evaluation.analysis import Settings
from hcbids.evaluation.design.nuisance import design_of
from hcbids.evaluation.features.estimators import EstimatorRow, Variant
from hcbids.evaluation.features.measures import Estimate, Measurements
from hcbids.evaluation.prediction.fitting import ModelSpec
from hcbids.evaluation.prediction.models import edge_choices
from hcbids.evaluation.screening.rough_products import uses_bytes
from hcbids.evaluation.univariate.interactions import measures_to_compute
from hcbids.evaluation.verdict.controls import Control
from hcbids.group.cohort.observations import all_runs
from hcbids.group.cohort.value import Cohort
from hcbids.group.options import fit_seconds, split_count
from hcbids.runtime import cores
from hcbids.runtime.workers import WORTH_PROCESSES_SECONDS

_START, _REPORT, _REPORT_OF_A_MODEL, _FILES_BYTES = 2.2, 2.2, 1.2, 3e6
# For each weight: one pass over the files with its light work, and fitting a stage.
_PASS, _STAGE = 7e-9, 3.2e-7
# For a multiplication in float32, and for looking at one product.
_PRODUCT, _LOOK = 2.4e-11, 8e-10


@dataclass(frozen=True)
class Forecast:
    """The costs of the parts of one analysis, each as core-seconds and bytes."""

    cohort: Cohort
    measurements: Measurements
    settings: Settings

    def of_rows(self, rows: Sequence[EstimatorRow], has_report: bool) -> np.ndarray:
        cells = sum(run.volumes * len(run.regions.names) for run in all_runs(self.cohort.runs))
        report = has_report * (_REPORT + (_REPORT_OF_A_MODEL * len(rows) if self.cohort.target.name else 0))
        cost = np.array([_START + report + TABLE_CELL_SECONDS * cells, 0])
        for row in rows:
            cost += sum(self._of_variant(variant, len(row.variants)) for variant in row.variants)
            cost[0] += self._fitting(len(row.variants), scored=True) if self.cohort.target.name else 0
        return cost

    def of_interactions(self, rows: Sequence[EstimatorRow]) -> np.ndarray:
        complete = self.cohort.coverage.complete
        seconds, size = self.measurements.on_regions(complete).cost(measures_to_compute(rows, complete))
        return np.array([_with_workers(seconds) + self._testing(math.comb(complete.sum(), 3)), size])

    def of_controls(self, controls: Sequence[Control]) -> np.ndarray:
        seconds, size = self.measurements.cost([measure for control in controls for measure in control.measures])
        seconds = _with_workers(seconds)
        for control in controls:
            seconds += self._fitting(len(control.measures), scored=False)
            for measure in control.measures:
                edges = measure.edges(len(self.cohort.regions.names)).count
                seconds += self._preparing(edges, len(control.measures), bool(measure.staged), scored=False)
        return np.array([seconds, size])

    def _of_variant(self, variant: Variant, variants: int) -> np.ndarray:
        cohort, regions = self.cohort, len(self.cohort.all_regions.names)
        edges, runs = variant.edges(regions).count, len(all_runs(cohort.runs))
        reading = runs * (FILE_SECONDS + (TABLE_CELL_SECONDS * regions**2 if variant.order == 2 else 0))
        size = _FILES_BYTES + 4 * edges * max(1, len(self.settings.grids) * (len(cohort.classes) - 1))
        # One pass explains the final model, or takes the cohort's means.
        cost = np.array([reading + self._passing(edges), size])
        if cohort.target.name:
            cost[0] += self._preparing(edges, variants, variant.has_stage, scored=True) + self._testing(edges)
        else:
            cost[0] += self._passing(edges)
        with suppress(HcbidsError):  # its plugin is gone
            if retest := cohort.retest:
                cost += self.measurements.of_runs(retest.runs).cost([Estimate(variant.method(), self.settings.seed)])
                cost[0] += 4 * _PASS * edges * retest.runs.size
        return cost

    def _passing(self, edges: int) -> float:
        return _PASS * edges * len(all_runs(self.cohort.runs))

    def _screening(self, edges: int, vectors: float) -> float:
        count = self.cohort.study.size
        return edges * vectors * slowness() * (_LOOK + count * _PRODUCT / (4 if uses_bytes(count) else 1))

    def _testing(self, edges: int) -> float:
        contrasts = max(1, len(self.cohort.classes) - 1)
        vectors = self.settings.edge_permutations * contrasts * (2 if self.cohort.target.name else 1)
        return 2 * self._passing(edges) + self._screening(edges, vectors)

    def _preparing(self, edges: int, variants: int, has_stage: bool, scored: bool) -> float:
        """Estimate the time for a variant's Gram matrix and its selections of edges, or for its stage."""
        study, settings, splits = self.cohort.study, self.settings, split_count(self.settings.scheme)
        sets = splits * (1 + max(self._inner_folds(spec, variants) for spec in self._specs(scored)))
        vectors = sets * (3 + design_of(study.nuisance, study.size).shape[1])
        gram = edges * study.size**2 * _PRODUCT * slowness()
        # Under permutations, no edge is screened out.
        dealt = vectors * settings.permutations if scored and settings.edge_counts else 0
        selecting = self._screening(edges, 2 * vectors) + edges * dealt * (
            4 * _LOOK + study.size * _PRODUCT * slowness()
        )
        return 2 * self._passing(edges) + gram + selecting + (_STAGE * edges * study.size * splits if has_stage else 0)

    def _fitting(self, variants: int, scored: bool) -> float:
        """Estimate the time for all the models of one estimator. A ridge's further penalties are free."""
        seconds, count = 0.0, self.cohort.study.size
        for spec in self._specs(scored):
            grid = 1 if spec.grid[0].kind == "regressor" else len(spec.grid)
            fits = 1 + self._inner_folds(spec, variants) * variants * grid * max(1, len(spec.edge_counts))
            rounds = 1 + (self.settings.permutations if spec.scored else 0)
            seconds += fits * rounds * fit_seconds(count, max(spec.edge_counts, default=count))
        return _with_workers(split_count(self.settings.scheme) * seconds)

    def _specs(self, scored: bool) -> list[ModelSpec]:
        own = self.settings.edge_counts
        return [
            ModelSpec(grid, counts, scored and counts == own)
            for grid in self.settings.grids
            for counts in edge_choices(own)
        ]

    def _inner_folds(self, spec: ModelSpec, variants: int) -> int:
        study = self.cohort.study
        return len(spec.inner_splits(variants, study, np.arange(study.size), 0))


def _with_workers(seconds: float) -> float:
    """Add the start of worker processes. Short work gets them only on a slow day, so it counts a part of that."""
    workers = cores.allowed() if cores.allowed() > 1 else 0
    return seconds + _START * workers * min(1, seconds / WORTH_PROCESSES_SECONDS) ** 2
