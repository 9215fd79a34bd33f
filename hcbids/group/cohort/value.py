"""The cohort: who is analysed, with which runs, target, covariates and regions."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hcbids.connectome import Regions
from hcbids.evaluation.design.nuisance import Columns
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.design.terms import Term
from hcbids.group.cohort.change import Change
from hcbids.group.cohort.coverage import Coverage
from hcbids.group.cohort.exclusions import Exclusions
from hcbids.group.cohort.observations import Observation, Runs, all_runs
from hcbids.group.cohort.pooling import most_runs_for_models
from hcbids.group.cohort.target import CohortRequest, Target
from hcbids.group.inputs.runs import Run
from hcbids.signals.atlases.networks import Networks, networks_of


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """The observations that are analysed, and all that is known of them.

    `confounds` holds the study's nuisance columns and whatever else is checked.

    `quality` and `demographics` only describe. With a `change`, each observation is a difference.
    """

    request: CohortRequest
    runs: Runs
    target: Target
    study: Study
    confounds: dict[str, Columns]
    atlas: str
    all_regions: Regions
    coverage: Coverage
    exclusions: Exclusions
    twins: list[list[str]]
    unused_family_column: str | None
    quality: dict[str, dict[Observation, Any]]
    demographics: dict[str, dict[Observation, Any]]
    change: Change | None
    covariate_terms: Sequence[Term] = ()

    @property
    def classes(self) -> list[str]:
        """Name the classes, or the two halves of an outcome."""
        return self.target.classes

    @property
    def class_sizes(self) -> list[str]:
        """Give each class's size in words. A class that is a code gets its column's name, to part it from the size."""
        titles = [
            name if name[:1].isalpha() or self.target.term else f"with {self.target.name} = {name}"
            for name in self.classes
        ]
        return [f"{(self.groups == place).sum()} {title}" for place, title in enumerate(titles)]

    @property
    def groups(self) -> np.ndarray:
        """Return each observation's place in `classes`."""
        return self.study.goal.groups(self.study.target)

    @property
    def observations(self) -> list[Observation]:
        return list(self.runs)

    @property
    def all_runs(self) -> list[Run]:
        return all_runs(self.runs)

    @property
    def participants(self) -> int:
        return len({observation.subject for observation in self.runs})

    @functools.cached_property
    def regions(self) -> Regions:
        return self.all_regions.take(np.flatnonzero(self.coverage.kept))

    @property
    def nodes(self) -> str:
        """Say what the analysed regions are: regions, or networks."""
        return "networks" if self.all_regions.members else "regions"

    @property
    def usual_volumes(self) -> int:
        return int(np.median([run.volumes for run in self.all_runs]))

    @property
    def dropped_regions(self) -> tuple[str, ...]:
        return self.all_regions.take(np.flatnonzero(~self.coverage.kept)).names

    @functools.cached_property
    def networks(self) -> Networks:
        return networks_of(self.regions, self.atlas)

    @property
    def baselines(self) -> list[int]:
        return self.change.baselines(self.runs) if self.change else []

    def with_runs(self, runs: Runs) -> "Cohort":
        """Return the cohort of only these of its observations and runs."""
        rows = np.flatnonzero([observation in runs for observation in self.runs])
        return replace(self, runs=runs, target=self.target.take(rows), study=self.study.take(rows))

    @functools.cached_property
    def most_runs(self) -> int | None:
        return most_runs_for_models(self.runs, self.baselines, self.study)

    @property
    def stated_motion(self) -> np.ndarray:
        """Return each observation's mean framewise displacement, or NaN."""
        stated = [self.quality["mean_fd"].get(observation) for observation in self.runs]
        return np.array([value if isinstance(value, float) else np.nan for value in stated])

    @functools.cached_property
    def motion(self) -> np.ndarray | None:
        """Return each observation's motion if it is known for most, with the median for the others."""
        values = self.stated_motion
        known = values[np.isfinite(values)]
        return np.nan_to_num(values, nan=np.median(known)) if 2 * known.size > values.size and np.ptp(known) else None
