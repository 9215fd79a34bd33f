"""All that the tests of stated edges have found, as the sentences and the report need it."""

import functools
from dataclasses import dataclass

from hcbids.group.analysis import Analysis
from hcbids.group.cohort.value import Cohort
from hcbids.group.questions.hypotheses.first_study import FirstStudy
from hcbids.group.questions.hypotheses.rows import Hypothesis


@dataclass(frozen=True)
class Answer:
    """The rows of a list with its `first` study, or those of the `seeds`, which are places among the regions.

    `confounds` go with the target too, and `least_p` is the smallest that the rearrangements allow.
    """

    analysis: Analysis
    rows: list[Hypothesis]
    first: FirstStudy | None
    seeds: list[int]
    confounds: list[str]
    least_p: float

    @property
    def cohort(self) -> Cohort:
        return self.analysis.cohort

    @functools.cached_property
    def tested(self) -> list[Hypothesis]:
        return [row for row in self.rows if row.statistics]

    @functools.cached_property
    def significant(self) -> list[Hypothesis]:
        """List the significant rows, the strongest first."""
        return sorted((row for row in self.rows if row.is_significant), key=lambda row: -abs(row.statistics["t"]))

    @property
    def one_sided(self) -> list[Hypothesis]:
        return [row for row in self.tested if row.edge.sign]

    @property
    def is_confirmation(self) -> bool:
        """Say whether every row had a sign to confirm, which did not come from these very people."""
        return len(self.one_sided) == len(self.tested) and not (self.first and self.first.shared)

    @property
    def seed_names(self) -> list[str]:
        return [self.cohort.regions.names[seed] for seed in self.seeds]
