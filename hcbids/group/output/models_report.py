"""The parts of the report about the models: the evidence, scores, comparisons, confounds and weights."""

from typing import Any

from hcbids.evaluation.analysis import Analysis
from hcbids.evaluation.prediction.confound_checks import ConfoundCheck
from hcbids.evaluation.prediction.results import Comparison, Result
from hcbids.evaluation.significance import ALPHA, p_text
from hcbids.evaluation.verdict.evidence import Evidence
from hcbids.figures import connectome_figures, control_figures, score_figures
from hcbids.figures.page import Block, heading, paragraph, table
from hcbids.figures.score_figures import ScoreRow
from hcbids.group.cohort.change import CHANGE_IN
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.names import result_label
from hcbids.group.output.report_files import ReportFiles
from hcbids.group.output.wording import METRIC_TITLES, target_phrase

_SHOWN_EDGES = 15


def _with_interval(values: dict[str, Any], key: str, sign: str = "") -> str:
    return f"{values[key]:{sign}.3f} ({values[f'{key}_low']:{sign}.2f} to {values[f'{key}_high']:{sign}.2f})"


def evidence_section(evidence: Evidence, files: ReportFiles) -> list[Block]:
    credit = {claim.model: "made of pairs" if claim.from_pairs else p_text(claim.p_holm) for claim in evidence.claims}
    rows = [
        [test.model.title, f"{test.model.score:.3f}", p_text(test.p_holm), credit.get(test.model, "")]
        for test in evidence.against_chance
    ]
    header = [
        "model",
        evidence.against_chance[0].model.goal.metric_name,
        "p against chance",
        "p for beating every control",
    ]
    caption = (
        "Each estimator on all edges, and on the few that are strongest in each training fold. p is Holm-adjusted over "
        "these models."
    )
    blocks = [heading("Evidence"), table(header, rows, caption), files.tables("evidence")]
    if evidence.claims:
        figure = control_figures.models_and_controls(evidence.claims)
        caption = (
            "Each higher-order estimator (red) above its controls, with corrected 95% intervals. Controls beyond the "
            "pairwise rows are run only for an estimator that beats chance and is ahead of those rows."
        )
        blocks.append(files.show("evidence", figure, caption))
    return blocks


def scores_section(cohort: Cohort, results: list[Result], files: ReportFiles) -> list[Block]:
    target, first = cohort.study.target, results[0].summary
    training, *metrics = [metric for metric in METRIC_TITLES if metric in first]
    header = ["estimator", "order", *(METRIC_TITLES[metric] for metric in (training, *metrics))]
    rows = [
        [result.title, result.key["order"], f"{result.summary[training]:.3f}"]
        + [_with_interval(result.summary, metric) for metric in metrics]
        for result in results
    ]
    levels = [
        f"{value:.2f} in {METRIC_TITLES[name[7:]]}"
        for name, value in cohort.study.goal.chance_levels(cohort.study.scored_target).items()
    ]
    caption = (
        f"Means over {len(results[0].splits)} splits, with corrected 95% intervals. Chance is {' and '.join(levels)}."
    )
    if cohort.study.is_repeated:
        caption += " Ranked rightly is the share of a person's pairs of conditions in the right order; chance is 0.50."
    if cohort.target.is_outcome:
        name = cohort.target.name
        if cohort.study.nuisance:
            caption += f" All scores are of {target_phrase(cohort)}."
            name += ", adjusted"
        figure = score_figures.predicted_against_true(results, name)
        figures = [
            files.show(
                "predicted", figure, "Out-of-fold predictions, averaged over the repeats. Dashed: a perfect prediction."
            )
        ]
    else:
        caption += (
            f" The positive class is {cohort.classes[0]}."
            if len(cohort.classes) == 2
            else " F1 and ROC average over classes."
        )
        confusions = score_figures.confusions(results, target, cohort.classes)
        figures = [
            files.show("roc", score_figures.roc_curves(results, target), "ROC curves, averaged over the splits."),
            files.show("confusion", confusions, "Out-of-fold predictions, in percent of each true class."),
        ]
    by_split = score_figures.split_scores(list(map(ScoreRow.of, results)), results[0].goal)
    blocks = [
        heading("Scores"),
        table(header, rows, caption),
        files.tables("scores", "splits", "predictions", "permutations"),
        files.show(
            "splits", by_split, "Each dot is a split; the diamond is their mean, with its corrected 95% interval."
        ),
        *figures,
    ]
    if not results[0].null.size:
        return [*blocks, paragraph("No permutations were run; --permutations 1000 adds that test.", "note")]
    caption = "Scores with a permuted target. The line is the real score."
    return [*blocks, files.show("permutations", score_figures.permutation_nulls(results), caption)]


def comparisons_section(comparisons: list[Comparison], files: ReportFiles) -> list[Block]:
    if not comparisons:
        return []
    rows = []
    for item in comparisons:
        record = item.record()
        difference = _with_interval(record, "difference", "+")
        rows.append([item.result.title, item.baseline.estimator, difference, p_text(item.p_holm)])
    header = ["estimator", "against", "difference", "p"]
    caption = "p is from a two-sided corrected t-test, and is Holm-adjusted over these rows."
    return [
        heading("Comparisons"),
        table(header, rows, caption),
        files.tables("comparisons"),
        files.show(
            "comparisons",
            score_figures.differences(comparisons),
            "Differences with corrected 95% intervals, not adjusted.",
        ),
    ]


def confounds_section(checks: list[ConfoundCheck], files: ReportFiles) -> list[Block]:
    rows = [
        [
            check.name,
            _with_interval(check.record(), check.goal.metric),
            *("yes" if flag else "no" for flag in (check.predicts, check.removed)),
        ]
        for check in checks
    ]
    caption = "What each reaches without any connectivity; red where that is above chance, Holm-adjusted."
    return [
        heading("Confound checks"),
        table(
            [
                "confound",
                f"{checks[0].goal.metric_name} alone",
                "predicts the target",
                "regressed out",
            ],
            rows,
        ),
        files.tables("confounds"),
        files.show("confounds", score_figures.confound_scores(checks), caption),
    ]


def drivers_section(cohort: Cohort, analysis: Analysis, files: ReportFiles) -> list[Block]:
    blocks = [
        heading("What the models use"),
        paragraph(
            "From the model fitted on everyone. A weight says what the model uses, and the pattern how the edge varies "
            "with the decision. Stability is how often two disjoint halves of the cohort both rank it among their "
            "strongest. None of them is a test.",
            "note",
        ),
        files.tables("weights", "regions"),
    ]
    for result in analysis.results:
        blocks += [
            heading(result.title, 3),
            *_drivers_of(cohort, analysis, result, files.of(**result_label(result))),
        ]
    return blocks


def _drivers_of(cohort: Cohort, analysis: Analysis, result: Result, files: ReportFiles) -> list[Block]:
    assert result.explanation
    classes, regions = cohort.classes, cohort.networks.as_lobes(cohort.regions)
    blocks = []
    if result.summary["p_chance_holm"] >= ALPHA:
        blocks.append(paragraph("This model is not shown to beat chance, so what follows may be noise.", "warning"))
    unit = "mean weight" if result.is_pairwise else "sum over the edges that hold both"
    figure = connectome_figures.class_matrices(
        result.explanation.class_matrices,
        classes,
        regions,
        analysis.variants_of(result)[0].signed or cohort.change is not None,
        CHANGE_IN + unit if cohort.change else unit,
        any(found.shows_anything for found in analysis.places_of(result)),
    )
    blocks.append(
        files.show(
            "means",
            figure,
            "Means, before any covariate is removed. Differences are drawn, untested, only if something survived "
            "a test.",
        )
    )
    for place, drivers in enumerate(result.explanation.drivers):
        members, weights = drivers.members[:_SHOWN_EDGES], drivers.weights[:_SHOWN_EDGES]
        meaning = f"A positive weight speaks for {classes[place]}."
        rows = [
            [*(regions.names[region] for region in edge), f"{weight:+.3g}", f"{pattern:+.3g}", f"{stability:.0%}"]
            for edge, weight, pattern, stability in zip(
                members, weights, drivers.patterns, drivers.stability, strict=False
            )
        ]
        header = [*(f"region {n + 1}" for n in range(members.shape[1])), "weight", "pattern", "stability"]
        blocks.append(table(header, rows, f"The largest weights. {meaning}", folded=True))
    return blocks
