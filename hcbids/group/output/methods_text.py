"""A methods paragraph and its references, from the settings that were really used."""

from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version

import numpy as np

from hcbids import __version__
from hcbids.errors import HcbidsError, counted, spelled_out
from hcbids.evaluation.analysis import Analysis
from hcbids.evaluation.description import Description
from hcbids.evaluation.design.splits import INNER_FOLDS
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.estimators import EstimatorRow
from hcbids.evaluation.prediction.models import FEW_EDGES
from hcbids.evaluation.univariate.interactions import Interactions
from hcbids.evaluation.verdict.evidence import Evidence
from hcbids.figures.references import NILEARN, TASK_REGRESSION, with_dois
from hcbids.group.cohort.coverage import MOST_MISSING_PARTICIPANTS
from hcbids.group.cohort.target import CohortRequest
from hcbids.group.cohort.value import Cohort
from hcbids.group.inputs.stored_runs import StoredRun, stored_among
from hcbids.group.output import reliability_output
from hcbids.plugin.settings import grid_text
from hcbids.signals.methods_text import signal_sentences

_SCIKIT_LEARN = "Pedregosa F et al. (2011). Journal of Machine Learning Research 12:2825-2830 (scikit-learn)."
_CORRECTED_TEST = "Nadeau C, Bengio Y (2003). Machine Learning 52:239-281 (corrected resampled t-test)."
_HOLM = "Holm S (1979). Scandinavian Journal of Statistics 6:65-70 (multiple tests)."
_FREEDMAN_LANE = "Freedman D, Lane D (1983). Journal of Business & Economic Statistics 1:292-298 (permutations)."
_SLOPES = (
    "The slope between participants was fitted to their means, and that within participants with an intercept for "
    "each and permutations within them; both share each family's error."
)
_HAUFE = "Haufe S et al. (2014). NeuroImage 87:96-110 (patterns of linear models)."


def methods_paragraph(request: CohortRequest, cohort: Cohort, analysis: Analysis | Description) -> str:
    runs, form = stored_among(cohort.all_runs), None
    with suppress(HcbidsError):
        form = runs[0].source.sidecar.get("AtlasForm")
    sentences = [
        *signal_sentences([run.output for run in runs], form),
        *_connectomes(runs, analysis.rows),
        *_selection(request, cohort, int(np.count_nonzero(analysis.filled))),
    ]
    if isinstance(analysis, Analysis):
        sentences += [
            *_prediction(request, cohort, analysis),
            *_tests(cohort, analysis, _exchanges(request, cohort.study)),
        ]
    else:
        sentences += _description(request, cohort, analysis)
    return " ".join([*sentences, *reliability_output.methods_sentences(cohort)])


def _description(request: CohortRequest, cohort: Cohort, description: Description) -> list[str]:
    averaged = f"hcbids {__version__} averaged the connectomes of {counted(cohort.participants, 'participant')}."
    beyond = f", at the means of {spelled_out(list(cohort.study.nuisance))}," if cohort.study.nuisance else ""
    how = (
        f"by comparing the cohort's mean with zero{beyond} under {description.settings.edge_permutations:,} sign flips "
        f"of whole {'families' if request.family_column else 'participants'} (seed {description.settings.seed}), with "
        "the family-wise error held by the largest statistic"
    )
    return [averaged, *_interactions(description.interactions, how)]


def references(cohort: Cohort, analysis: Analysis | Description) -> list[str]:
    connectomes = stored_among(cohort.all_runs)[0].connectomes
    sidecars = [connectomes[row.variants[0]].sidecar for row in analysis.rows]
    cited = [
        sidecars[0]["AtlasCitation"],
        sidecars[0]["Denoising"] and NILEARN,
        *([TASK_REGRESSION, NILEARN] if sidecars[0].get("TaskRegression") else []),
        *(sidecar["Citation"] for sidecar in sidecars),
        *(grid[0].plugin.citation for grid in analysis.settings.grids),
        *(reliability_output.CITATIONS if analysis.reliability else ()),
    ]
    if isinstance(analysis, Analysis):
        cited += [_SCIKIT_LEARN, _CORRECTED_TEST, _HOLM, _HAUFE, _FREEDMAN_LANE if analysis.significant_edges else None]
    return with_dois(cited)


def _connectomes(runs: list[StoredRun], rows: Sequence[EstimatorRow]) -> list[str]:
    sidecar, measures = runs[0].output.sidecar, []
    for row in rows:
        variant = row.variants[0]
        settings = [f"order {row.order}", *filter(None, row.key["parameters"].split(","))]
        if variant.package != "hcbids":
            settings.append(f"{variant.package} {variant.version}")
        measures.append(f"{runs[0].connectomes[variant].sidecar['RelationshipMeasure']} ({', '.join(settings)})")
    regions = f"regions {sidecar['Rois']}" if sidecar["Rois"] else f"all {len(sidecar['Nodes'])} regions"
    fewest, most = (pick(run.volumes for run in runs) for pick in (min, max))
    count = f"{fewest} to {most}" if fewest < most else most
    volumes = f"the first {count}" if most == sidecar["MaxVolumes"] else f"all {count} retained"
    tasks = spelled_out(sorted({run.name.get("task") or "unnamed" for run in runs}))
    return [
        f"From {regions} and {volumes} volumes of each run (task: {tasks}), {sidecar['Software']} estimated: "
        f"{'; '.join(measures)}."
    ]


def _selection(request: CohortRequest, cohort: Cohort, filled: int) -> list[str]:
    sentences = []
    change = cohort.change
    if any(len(runs) > 1 for runs in (change.sides(cohort.all_runs) if change else cohort.runs).values()):
        sentences.append(
            "Each participant's connectomes were averaged over runs and "
            f"sessions{' of one condition' if cohort.study.is_repeated or change else ''}; means of positive or "
            "negative weights, and any group-level stage, were computed for each run first."
        )
    if change:
        sentences.append(
            f"Each participant's observation was the change in their connectome {change}. A numeric covariate that "
            "changed too entered as its mean and its change."
        )
    if cohort.most_runs:
        sentences.append(
            "Since the classes differed in their numbers of runs, the models were given only "
            f"{counted(cohort.most_runs, 'run')} of each observation."
        )
    if request.max_mean_fd:
        sentences.append(f"Runs with a mean framewise displacement above {request.max_mean_fd:g} mm were left out.")
    if request.min_volumes:
        sentences.append(f"Runs with fewer than {request.min_volumes} volumes were left out.")
    if dropped := len(cohort.dropped_regions):
        where = "some runs" if cohort.coverage.recomputed else f"over {MOST_MISSING_PARTICIPANTS:.0%} of participants"
        sentences.append(f"We dropped {counted(dropped, 'region')} missing in {where}.")
    if recomputed := list(cohort.coverage.recomputed):
        sentences.append(f"We estimated {spelled_out(recomputed)} on the remaining regions alone.")
    if filled:
        sentences.append(
            f"Missing edges of {counted(filled, 'participant')} were filled with the edge's mean, without labels."
        )
    return sentences


def _prediction(request: CohortRequest, cohort: Cohort, analysis: Analysis) -> list[str]:
    settings, edge_counts = analysis.settings.scheme.settings, analysis.settings.edge_counts
    classifiers = [
        f"{grid[0].plugin.description or grid[0].name} "
        f"({grid_text([method.parameters for method in grid]) or 'no parameters'})"
        for grid in analysis.settings.grids
    ]
    strata = ("outcome" if request.outcome_column else "class") + (" and site" if request.site_column else "")
    people = counted(cohort.participants, "participant")
    who = f"{cohort.study.size} observations of {people}" if cohort.study.is_repeated else people
    done = (
        f"predicted {request.outcome_column} in {who}"
        if request.outcome_column
        else f"classified {who} ({', '.join(cohort.class_sizes)})"
    )
    scheme = "leave-one-site-out cross-validation"
    if "folds" in settings:
        scheme = (
            f"{counted(settings['repeats'], 'repeat')} of {settings['folds']}-fold cross-validation stratified by "
            f"{strata}"
        )
    elif "test" in settings:
        scheme = f"{settings['repeats']} random splits stratified by {strata}, each testing on {settings['test']:.0%}"
    removed = [*request.covariates, *(["site means"] if request.site_column else [])]
    steps = [
        "centred",
        *([f"residualised for {spelled_out(removed)}"] if removed else []),
        "divided by one overall scale",
    ]
    sentences = [
        f"We {done} by {spelled_out(classifiers)} in "
        f"scikit-learn {version('scikit-learn')} and hcbids {__version__}, using {scheme} "
        f"(seed {analysis.settings.seed}); all estimators shared the same splits.",
        f"Features were {spelled_out(steps)}, using training participants only.",
    ]
    if request.outcome_column and removed:
        sentences.append(
            f"The outcome was residualised likewise, so the scores are of what {spelled_out(removed)} leave of it."
        )
    if request.outcome_column and analysis.settings.scheme.name == "leave-site-out":
        sentences.append("A left-out site's predictions were centred on its mean outcome, which no model could know.")
    if edge_counts:
        counts = " or ".join(map(str, edge_counts))
        sentences.append(f"In each training set, the {counts} edges with the largest F statistic were selected.")
    if any(
        cohort.study.goal.needs_threshold(cohort.study.target[item.split.train]) for item in analysis.results[0].splits
    ):
        sentences.append(
            "Where a training set's classes were unequal, the threshold was put midway between their mean decisions "
            "in inner folds."
        )
    if staged := [row.title for row in analysis.rows if row.variants[0].has_stage]:
        sentences.append(f"The group-level stage of {spelled_out(staged)} was fitted within each training set.")
    choices = [edge_counts, *analysis.settings.grids, *(row.variants for row in analysis.rows)]
    if max(map(len, choices)) > 1:
        sentences.append(
            f"Where several values are given, up to {INNER_FOLDS} inner folds of each training set chose among them."
        )
    together = {
        "a participant's observations": cohort.study.is_repeated,
        "relatives": request.family_column,
        "participants with identical scans": cohort.twins,
    }
    kept = [who for who, applies in together.items() if applies]
    return sentences + ([f"Folds kept {spelled_out(kept)} together."] if kept else [])


def _exchanges(request: CohortRequest, study: Study) -> str:
    if study.is_paired:
        return " within each participant"
    sites = " within sites" if request.site_column else ""
    return sites + (", between and within families of one size" if request.family_column else "")


def _tests(cohort: Cohort, analysis: Analysis, exchanges: str) -> list[str]:
    against_chance = "a one-sided corrected resampled t-test"
    if analysis.settings.permutations:
        against_chance = (
            f"{analysis.settings.permutations:,} permutations of the "
            f"{'residualised ' if cohort.study.nuisance else ''}features against the target{exchanges}, with "
            "selection, tuning and thresholds redone in each"
        )
    compared = ", and estimators were compared by two-sided corrected resampled t-tests" if analysis.comparisons else ""
    errors = "the variance correction of Nadeau and Bengio"
    if analysis.settings.scheme.name == "leave-site-out":
        errors = "twice the jackknife variance within the left-out sites, and so speak of these sites alone"
    return [
        f"The {cohort.study.goal.metric_name} was tested against chance by {against_chance}{compared}; "
        "p-values were Holm-adjusted. "
        f"The t-tests and 95% intervals use {errors}; no interval is narrower than that of a fixed model on as many "
        "people, which for a share is the exact binomial one. "
        "No p is below what the study's distinct rearrangements allow.",
        f"Each of {counted(len(analysis.checks), 'confound check')} predicted the target without connectivity, with "
        "Holm-adjusted p-values.",
        f"For the verdict, every estimator was fitted on all edges and on the {FEW_EDGES} with the largest F statistic "
        "in each training set; models beyond the scored ones were tested against chance by the t-test.",
        *_controls(analysis.evidence),
        *_places(cohort, analysis, exchanges),
        *_interactions(analysis.interactions, "in the same way, as a family of their own"),
    ]


def _places(cohort: Cohort, analysis: Analysis, exchanges: str) -> list[str]:
    if not analysis.significant_edges:
        return []
    terms = [cohort.target.name, *cohort.study.nuisance, *(["participant"] if cohort.study.is_paired else [])]
    return [
        "Every edge, and the mean weights of the whole brain, of each region and of each combination of networks, "
        f"were fitted by a linear model of {spelled_out(terms)}.",
        *([_SLOPES] if analysis.edge_tests[0].places.slope else []),
        "The family-wise error of each of these four families was held over all estimators by the largest statistic "
        f"under {analysis.settings.edge_permutations:,} Freedman-Lane permutations{exchanges}",
        "and under as many sign flips, which allow for unequal variances; the larger p is reported.",
    ]


def _interactions(interactions: Interactions, how: str) -> list[str]:
    if interactions.obstacle:
        return []
    return [
        f"Interactions were tested {how}, on the partial cumulant of each triple: "
        "the mean product of its regions' normal scores, after multiplying those by the inverse of their correlation "
        "matrix with a ridge of 0.5. A significant triple was named only if no moment of two of its regions had a "
        "larger statistic, and none that holds one of them had twice as large a one; if it stayed significant beyond "
        "shared skewed sources that were fitted to the other triples and to its own pairs, at a threshold raised by "
        "any excess spread of the statistics; and if it stayed significant once a third of the statistic of any "
        "stronger interaction with two of its regions was taken off. The "
        "detectable effect size is that with 80% power at the family-wise threshold, by the non-central F distribution."
    ]


def _controls(evidence: Evidence) -> list[str]:
    claims = [claim for claim in evidence.claims if not claim.from_pairs]
    controls = list(dict.fromkeys(comparison.control.estimator for claim in claims for comparison in claim.comparisons))
    if not controls:
        return []
    sentences = [
        "A higher-order model was credited only if it beat chance and every control on the same splits, by one-sided "
        "corrected t-tests, with the largest of these p-values Holm-adjusted over the higher-order models. The "
        f"controls were: {'; '.join(controls)}."
    ]
    if not any("stands_for" in comparison.control.key for claim in claims for comparison in claim.comparisons):
        return [*sentences, "No further control was run."]
    return [
        *sentences,
        "A surrogate added the same random phases to the normal scores of all regions of a run, and gave each region "
        "its own values back by rank.",
    ]
