"""Which triples of regions interact beyond their pairs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hcbids import figures
from hcbids.errors import ExitCode, HcbidsError, counted, in_python, spelled_out
from hcbids.evaluation.design.study import WITHIN, person_means
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.features.estimators import methods_in
from hcbids.evaluation.features.measures import TripleProfiles, announce_cost
from hcbids.evaluation.significance import p_phrase
from hcbids.evaluation.univariate.edge_tests import FEWEST_LISTED, MOST_LISTED
from hcbids.evaluation.univariate.interactions import POWER, Interactions, Triple, find_interactions, partial_cumulant
from hcbids.evaluation.univariate.statuses import INTERACTION
from hcbids.figures.page import Block, answer, heading, paragraph
from hcbids.group.analysis import Analysis, Cost, Question, Records, ResultTable
from hcbids.group.cohort.change import CHANGE_IN
from hcbids.group.cohort.complete_part import CompletePart, complete_part
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.findings import (
    STATISTICS,
    advice_on_coordinates,
    edge_row,
    member_columns,
    observation_columns,
    reading,
    slope_column,
    statistic_cells,
    table_of,
)
from hcbids.group.output.names import AnalysisFiles
from hcbids.group.questions.common import lagged_sentences, testing_cost
from hcbids.plugin.settings import Method

_MOST_NAMED = 3
_METHOD = (
    "A triple interacts if the correlation of any two of its regions depends on the third. Its weight is the partial "
    "cumulant. A significant triple is not named if it is the shadow of a stronger interaction that shares two "
    "regions, or if pairs or a shared source, such as breathing or head motion, may explain it."
)
_RULES = (
    "on the partial cumulant of each triple: "
    "the mean product of its regions' normal scores, after multiplying those by the inverse of their correlation "
    "matrix with a ridge of 0.5. A significant triple was named only if no moment of two of its regions had a "
    "larger statistic, and none that holds one of them had twice as large a one; if it stayed significant beyond "
    "shared skewed sources that were fitted to the other triples and to its own pairs, at a threshold raised by "
    "any excess spread of the statistics; and if it stayed significant once a third of the statistic of any "
    "stronger interaction with two of its regions was taken off. The "
    "detectable effect size is that with 80% power at the family-wise threshold, by the non-central F distribution."
)
_CAPTION = (
    "Where the triple lies; each observation's weight; and the correlation of two of its regions at three levels of "
    "the third, as means with one standard error. A slope is an interaction, and unlike slopes are a "
    "difference in it. No covariate is removed."
)


class Dependence(Question):
    """Do triples interact, beyond their pairs?"""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.part = complete_part(analysis.cohort)
        self.cohort = self.part.cohort
        self.interactions = self._test()

    @classmethod
    def costs(cls, analysis: Analysis) -> list[Cost]:
        if _obstacle(analysis):
            return []
        part = complete_part(analysis.cohort)
        to_compute = [] if _analysed_already(analysis, part) else [partial_cumulant()]
        computing = Cost(*analysis.of_cohort(part.cohort).measurements.on_regions(part.regions).cost(to_compute))
        return [computing, testing_cost(analysis, math.comb(part.regions.sum(), 3))]

    def tables(self) -> dict[str, ResultTable]:
        return {
            "interactions": ResultTable(
                f"The triples whose partial cumulant is significant, up to {MOST_LISTED:,}, and at least the "
                f"{FEWEST_LISTED} strongest. The status of a significant one is interaction; or shadow, of a stronger "
                "interaction that shares two regions; or pairs or source, if a pair or a shared skewed signal may "
                "explain it.",
                _interactions(self.cohort, self.interactions),
            ),
            "triples": ResultTable(
                "For the strongest interactions: each observation's partial cumulant (weight), and the correlation of "
                "region_1 and region_2 in the thirds of the volumes where region_3 is low, middling and high.",
                _profiles(self.cohort, self.interactions),
            ),
        }

    def summary(self) -> dict[str, Any]:
        detectable = max(self.interactions.detectable.values(), default=None)
        summary = {"InteractionFound": self.interactions.found, "DetectableEffectSize": detectable}
        if self.interactions.obstacle:
            return summary | {"TestOfTriples": None}
        tested = {
            "Triples": math.comb(int(self.part.regions.sum()), 3),
            "Regions": int(self.part.regions.sum()),
            "Participants": self.cohort.participants,
            "NodesLeftOut": self.cohort.regions.take(np.flatnonzero(~self.part.regions)).names,
            "RunsLeftOut": self._runs_left_out(),
        }
        return summary | {"TestOfTriples": tested}

    def verdict(self) -> list[str]:
        lagged = [] if self.analysis.has_target else lagged_sentences(self.analysis.estimators)
        return [*_sentences(self.cohort, self.interactions), *self._limits(), *lagged]

    def methods(self) -> list[str]:
        if self.interactions.obstacle:
            return []
        how = "in the same way, as a family of their own"
        if not self.analysis.has_target:
            nuisance = list(self.cohort.study.nuisance)
            beyond = f", at the means of {spelled_out(nuisance)}," if nuisance else ""
            units = "families" if self.cohort.request.family_column else "participants"
            how = (
                f"by comparing the cohort's mean with zero{beyond} under {self.analysis.settings.edge_permutations:,} "
                f"sign flips of whole {units} (seed {self.analysis.settings.seed}), with the family-wise error held by "
                "the largest statistic"
            )
        return [f"Interactions were tested {how}, {_RULES}", *self._limits()]

    def card(self, paths: AnalysisFiles) -> Block:
        cohort = self.cohort
        found = self.interactions
        question = (
            f"Do triples interact{' differently' if cohort.target.name or cohort.change else ''}, beyond their pairs?"
        )
        text, *more = [*_sentences(cohort, found), *self._limits()]
        if found.obstacle:
            return answer(question, "Not tested", text)
        if found.named:
            data, prefix = (
                _triple_data(cohort, found.named[0], found.profiles[:, 0]),
                CHANGE_IN if cohort.change else "",
            )
            figure = figures.interaction_figures.correlations_figure(data, cohort.regions, cohort.classes, prefix)
            shown = paths.show("strongest", figure, "The strongest one, as means with one standard error.")
            return answer(question, f"Yes, {counted(len(found.named), 'triple')}", text, shown, more)
        if found.triples and not found.significant:
            more += [f"The strongest triple has a family-wise {p_phrase(found.triples[0].p_fwe)}."]
        sizes = np.array([triple.effect_size for triple in found.triples[:100]])
        figure = figures.interaction_figures.strongest_triples(
            sizes, max(found.detectable.values()), _effect_symbol(cohort)
        )
        shown = paths.show(
            "strongest", figure, f"The largest effects that were seen. Dashed: the size with {POWER:.0%} power."
        )
        return answer(question, "None found", " ".join([text, *more]), shown)

    def section(self, paths: AnalysisFiles) -> list[Block]:
        cohort = self.cohort
        found = self.interactions
        if found.obstacle:
            return []
        blocks = [
            heading("Interactions"),
            paragraph("" if found.significant else "No triple is significant."),
            paragraph(_METHOD, "note"),
            _table(self.analysis.cohort, cohort, found),
            paths.tables("interactions", "triples"),
            *([advice_on_coordinates(cohort)] if found.significant else []),
        ]
        regions, prefix = cohort.networks.as_lobes(cohort.regions), CHANGE_IN if cohort.change else ""
        for rank, (triple, profiles) in enumerate(zip(found.named, np.swapaxes(found.profiles, 0, 1), strict=False), 1):
            target = cohort.target.name + (f", {triple.slope} people" if triple.slope else "")
            figure = figures.interaction_figures.interaction_figure(
                _triple_data(cohort, triple, profiles), regions, cohort.classes, target, prefix
            )
            blocks.append(
                paths.about(stat=f"rank{rank}").show("interaction", figure, _CAPTION if rank == 1 else "As above.")
            )
        return blocks

    def _runs_left_out(self) -> list[str]:
        tested = set(self.cohort.all_runs)
        return [str(run) for run in self.analysis.cohort.all_runs if run not in tested]

    def _limits(self) -> list[str]:
        """Say which regions and runs the test gave up because of gaps."""
        if self.interactions.obstacle:
            return []
        whole = self.analysis.cohort
        tested = []
        if (regions := int(self.part.regions.sum())) < len(whole.all_regions.names):
            tested.append(f"{regions:,} of the {len(whole.all_regions.names):,} regions")
        if self.cohort.participants < whole.participants:
            tested.append(f"{self.cohort.participants:,} of the {whole.participants:,} participants")
        elif self._runs_left_out():
            tested.append(f"{len(self.cohort.all_runs):,} of the {len(whole.all_runs):,} runs")
        limits = [f"Since some runs lack regions, triples were tested in {' and '.join(tested)}."] if tested else []
        if self.part.has_gaps:
            limits.append("Beware that many runs lack regions, which changes the weights of the other triples.")
        return limits

    def _test(self) -> Interactions:
        analysis = self.analysis.of_cohort(self.cohort)
        complete = self.part.regions
        if obstacle := _obstacle(analysis):
            return Interactions(obstacle)
        if not analysis.linear_tests:
            return Interactions("edges could not be tested")
        if complete.sum() < 3:
            return Interactions("there are fewer than three regions")
        measurements = analysis.measurements.on_regions(complete)
        try:
            if method := _analysed_already(analysis, self.part):
                features = analysis.features(method)
            else:
                announce_cost("Testing interactions. That", measurements, partial_cumulant())
                features = measurements.of_measure(partial_cumulant())
            return find_interactions(features, measurements, np.flatnonzero(complete), analysis.linear_tests)
        except HcbidsError as error:
            if error.exit_code == ExitCode.CANNOT_WRITE:
                raise
            return Interactions(f"their weights could not be computed. {str(error).rstrip('.')}")


def _obstacle(analysis: Analysis) -> str:
    """Say why interactions are not to be tested, or nothing if they are."""
    if analysis.cohort.target.confounded_with:
        return "this design allows no claim"
    if all(grid.order == 2 for grid in analysis.estimators):
        return "no higher-order estimator was analysed"
    return "" if analysis.settings.edge_permutations else "the tests of edges are turned off"


def _analysed_already(analysis: Analysis, part: CompletePart) -> Method | None:
    """Find the analysed method whose connectomes are the very weights to test, if there is one."""
    wanted = partial_cumulant().method.full_name
    same = [
        method for method in methods_in(analysis.estimators) if (method.full_name, method.package) == (wanted, "hcbids")
    ]
    return same[0] if same and part.regions.all() else None


def _interactions(cohort: Cohort, interactions: Interactions) -> Records:
    for triple in interactions.triples:
        found = {"t": triple.t, "effect_size": triple.effect_size, "p_fwe": triple.p_fwe, "status": triple.status}
        yield member_columns(cohort, triple.members, 3) | found | slope_column(triple.slope)


def _profiles(cohort: Cohort, interactions: Interactions) -> Records:
    for triple, profiles in zip(interactions.named, np.swapaxes(interactions.profiles, 0, 1), strict=False):
        for who, values in zip(observation_columns(cohort), profiles, strict=True):
            measured = dict(zip(TripleProfiles.columns, values, strict=True))
            yield who | member_columns(cohort, triple.members, 3) | measured | slope_column(triple.slope)


def _sentences(cohort: Cohort, interactions: Interactions) -> list[str]:
    if interactions.obstacle:
        return [f"Interactions were not tested: {interactions.obstacle}."]
    if interactions.named:
        return [_finding(cohort, interactions.named), *_caveats(cohort)]
    # Rounded up, since a smaller effect has less power.
    sizes = [
        f"{_effect_symbol(cohort)} = {math.ceil(100 * size) / 100:.2f}" + (f" {slope} people" if slope else "")
        for slope, size in interactions.detectable.items()
    ]
    sentences = [f"No interaction was found; one of {' or '.join(sizes)} would have been, with {POWER:.0%} power."]
    if count := interactions.significant:
        sentences.append(
            f"Pairs or shared signals, such as breaths, may explain the {counted(count, 'significant triple')}."
        )
    return sentences


def _effect_symbol(cohort: Cohort) -> str:
    return "r" if cohort.target.is_outcome else "d" if len(cohort.classes) <= 2 else "f"


def _finding(cohort: Cohort, named: list[Triple]) -> str:
    def described(triple: Triple) -> str:
        regions = " + ".join(cohort.regions.names[region] for region in triple.members)
        slope = f" {triple.slope} people" if triple.slope else ""
        return f"{regions} ({_effect_symbol(cohort)} = {triple.effect_size:.2f}{slope})"

    shown = named[:_MOST_NAMED]
    verb, its = ("interacts", "its") if len(named) == 1 else ("interact", "their")
    how = f"differently with {cohort.target.name}" if cohort.target.is_outcome else "differently"
    if not cohort.target.name:
        how = f"differently {cohort.change}" if cohort.change else "in the cohort as a whole"
    more = f"; and {len(named) - len(shown):,} more" if len(named) > len(shown) else ""
    largest = p_phrase(max(triple.p_fwe for triple in named)).replace("=", "=" if len(named) == 1 else "≤")
    return (
        f"{counted(len(named), 'triple')} {verb} {how}, beyond {its} pairs (family-wise {largest}): "
        f"{'; '.join(map(described, shown))}{more}."
    )


def _caveats(cohort: Cohort) -> list[str]:
    caveats = []
    if any(run.has_unregressed_task for run in cohort.all_runs):
        remedy = "--regress-task at the participant level takes it out"
        if in_python():
            remedy = "regress it out of the series first"
        caveats.append(f"Beware that these runs have a task, whose stimulus looks just like an interaction; {remedy}.")
    return caveats


def _table(whole: Cohort, cohort: Cohort, found: Interactions) -> Block:
    is_tested = np.array([observation in cohort.runs for observation in whole.runs])
    rows = []
    for triple in [*found.named, *(triple for triple in found.triples if triple.status not in (None, INTERACTION))]:
        status = f"{triple.status} ({triple.slope} people)" if triple.slope else str(triple.status)
        weights = np.full(is_tested.size, np.nan)
        weights[is_tested] = triple.weights
        rows.append(edge_row(cohort, status, triple.members, weights, statistic_cells(cohort, vars(triple))))
    caption = f"The significant triples, with the interactions first. {reading(cohort)}"
    return table_of(whole, "triples", ["status", "regions"], STATISTICS, rows, caption)


def _triple_data(cohort: Cohort, triple: Triple, profiles: np.ndarray) -> Any:
    """Gather what is drawn. For a slope, that is people's means, or each observation less its person's mean."""
    study, names = cohort.study, " + ".join(cohort.regions.names[region] for region in triple.members)
    if triple.slope:
        averaging, means = person_means(study)
        mean_profiles = np.array([finite_mean(profiles[shares > 0]) for shares in averaging])
        person = averaging.argmax(axis=0)
        if triple.slope == WITHIN:
            study, profiles = (
                replace(study, target=study.target - means.target[person]),
                profiles - mean_profiles[person],
            )
        else:
            study, profiles = means, mean_profiles
    return figures.interaction_figures.TripleData(
        triple.members, f"{names}: t = {triple.t:.1f}, family-wise {p_phrase(triple.p_fwe)}", study, profiles
    )
