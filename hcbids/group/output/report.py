"""group.html: the answers, and then what they rest on."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hcbids.bids import files
from hcbids.errors import HcbidsError, collected_warnings, counted, spelled_out
from hcbids.evaluation.features.estimators import EstimatorGrid
from hcbids.figures.page import answers, bullets, heading, links, page_bytes, paragraph
from hcbids.figures.references import NILEARN, task_references, with_dois
from hcbids.group.analysis import Analysis
from hcbids.group.cohort.conditions import conditions_of
from hcbids.group.cohort.coverage import MOST_MISSING_PARTICIPANTS
from hcbids.group.cohort.value import Cohort
from hcbids.group.inputs.stored_runs import StoredRun, stored_among
from hcbids.group.output.findings import scene_of
from hcbids.group.output.names import AnalysisFiles
from hcbids.group.output.participants import participants_section, standing_out
from hcbids.signals.methods_text import condition_sentence, signal_sentences

_STIMULUS = (
    "Each run was standardised, and the mean of the other participants' runs of the same stimulus was subtracted, "
    "without regard to any label."
)


def write_group_report(paths: AnalysisFiles, analysis: Analysis, warnings: list[str]) -> None:
    """Write the report twice: as group.html, which shows the latest analysis, and as this one's copy under group/."""
    cohort = analysis.cohort
    with collected_warnings():  # of glyphs that the font lacks
        blocks = [
            answers([card for question in analysis.asked if (card := question.card(paths))]),
            standing_out(cohort, paths),
            bullets(warnings, "warning"),
            scene_of(cohort),
            *(block for question in analysis.asked for block in question.section(paths)),
            *participants_section(cohort, paths),
            heading("Methods"),
            paragraph(methods_paragraph(analysis)),
            bullets(references(analysis), "note"),
            links(f"This analysis's files are group/{paths.stem}_*. See also", [("all analyses", "group/index.html")]),
        ]
    title = f"Connectivity and {cohort.target.name}" if cohort.target.name else "Connectivity in one cohort"
    if len(conditions := conditions_of(cohort.all_runs)) == 1:
        title += f", during {conditions[0]}"
    for path in (paths.root / "group.html", paths.path("report", ".html")):
        files.write_bytes(path, page_bytes(title, blocks, paths.root, path.parent))


def methods_paragraph(analysis: Analysis) -> str:
    """Say what was done, in the order in which it was done."""
    runs = stored_among(analysis.cohort.all_runs)
    form = None
    with suppress(HcbidsError):
        form = runs[0].source.sidecar.get("AtlasForm")
    sentences = [
        *signal_sentences([run.output for run in runs], form),
        _connectomes(runs, analysis.estimators),
        *_selection(analysis.cohort, int(np.count_nonzero(analysis.filled))),
        *(sentence for question in analysis.answers.values() for sentence in question.methods()),
    ]
    return " ".join(sentences)


def references(analysis: Analysis) -> list[str]:
    """List the works that the methods paragraph rests on."""
    runs = stored_among(analysis.cohort.all_runs)
    sidecar = runs[0].output.sidecar
    cited = [
        sidecar["AtlasCitation"],
        sidecar["Denoising"] and NILEARN,
        *task_references(run.output.sidecar | run.view.description for run in runs),
        *(grid.methods[0].plugin.citation for grid in analysis.estimators),
        *(reference for question in analysis.answers.values() for reference in question.references()),
    ]
    return with_dois(cited)


def _connectomes(runs: list[StoredRun], estimators: Sequence[EstimatorGrid]) -> str:
    software = spelled_out(sorted({runs[0].describe(grid.methods[0])["Software"] for grid in estimators}))
    measures = []
    for grid in estimators:
        method = grid.methods[0]
        settings = [f"order {grid.order}", *filter(None, grid.key["parameters"].split(","))]
        if method.package != "hcbids":
            settings.append(f"{method.package} {method.version}")
        measures.append(f"{method.plugin.description or method.name} ({', '.join(settings)})")
    view = runs[0].view
    regions = f"regions {view.rois_text}" if view.rois_text else f"all {len(runs[0].regions.names)} regions"
    if members := runs[0].regions.members:
        chosen = f", chosen from {regions}" if view.rois_text else ""
        averaged = sum(len(own.names) for own in members)
        regions = f"the means of {averaged} standardised regions{chosen} in {len(members)} networks"
    fewest, most = (pick(run.volumes for run in runs) for pick in (min, max))
    count = f"{fewest} to {most}" if fewest < most else most
    volumes = f"the first {count}" if most == view.max_volumes else f"all {count} retained"
    rows = f"{volumes} volumes of each run"
    conditions = []
    if mode := view.by_condition:
        names = conditions_of(runs)
        rows = f"{count} {mode} of {'each condition' if len(names) > 1 else 'that condition'} in each run"
        conditions = [condition_sentence(mode, names, is_matched=len(names) > 1)]
    stimulus = [_STIMULUS] if runs[0].shared_course else []
    tasks = spelled_out(sorted({run.name.get("task") or "unnamed" for run in runs}))
    estimated = f"From {regions} and {rows} (task: {tasks}), {software} estimated: {'; '.join(measures)}."
    return " ".join([*conditions, *stimulus, estimated])


def _selection(cohort: Cohort, filled: int) -> list[str]:
    request = cohort.request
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
    if left_out := cohort.all_runs[0].view.left_out:
        sentences.append(f"Everyone's network means left out {counted(len(left_out), 'region')} that some runs lacked.")
    elif gappy := {run.subject for run in cohort.all_runs if run.missing_members}:
        sentences.append(f"In {counted(len(gappy), 'participant')}, regions without data were left out of the means.")
    for factor in [factor for term in [cohort.target.term, *cohort.covariate_terms] if term for factor in term.factors]:
        if factor.knots:
            knots = spelled_out([f"{knot:.3g}" for knot in factor.knots])
            sentences.append(f"The term {factor} was a natural cubic spline with knots at {knots}.")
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
