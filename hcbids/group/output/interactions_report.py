"""The part of the report that names the triples which interact."""

from dataclasses import replace

import numpy as np

from hcbids.evaluation.design.study import WITHIN, person_means
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.significance import p_phrase
from hcbids.evaluation.univariate.interactions import Interactions, Triple
from hcbids.evaluation.univariate.statuses import INTERACTION
from hcbids.figures.interaction_figures import TripleData, interaction_figure
from hcbids.figures.page import Block, heading, paragraph
from hcbids.group.cohort.change import CHANGE_IN
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.findings import STATISTICS, advice_on_coordinates, edge_row, reading, statistic_cells, table_of
from hcbids.group.output.report_files import ReportFiles

_METHOD = (
    "A triple interacts if the correlation of any two of its regions depends on the third. Its weight is the partial "
    "cumulant. A significant triple is not named if it is the shadow of a stronger interaction that shares two "
    "regions, or if pairs or a shared source, such as breathing or head motion, may explain it."
)
_CAPTION = (
    "Where the triple lies; each observation's weight; and the correlation of two of its regions at three levels of "
    "the third, as means with one standard error. A slope is an interaction, and unlike slopes are a "
    "difference in it. No covariate is removed."
)


def interactions_section(cohort: Cohort, found: Interactions, files: ReportFiles) -> list[Block]:
    if found.obstacle:
        return []
    blocks = [
        heading("Interactions"),
        paragraph("" if found.significant else "No triple is significant."),
        paragraph(_METHOD, "note"),
        _table(cohort, found),
        files.tables("interactions", "triples"),
        *([advice_on_coordinates(cohort)] if found.significant else []),
    ]
    regions, prefix = cohort.networks.as_lobes(cohort.regions), CHANGE_IN if cohort.change else ""
    for rank, (triple, views) in enumerate(zip(found.named, np.swapaxes(found.views, 0, 1), strict=False), 1):
        target = cohort.target.name + (f", {triple.slope} people" if triple.slope else "")
        figure = interaction_figure(triple_data(cohort, triple, views), regions, cohort.classes, target, prefix)
        blocks.append(files.of(stat=f"rank{rank}").show("interaction", figure, _CAPTION if rank == 1 else "As above."))
    return blocks


def _table(cohort: Cohort, found: Interactions) -> Block:
    rows = []
    for triple in [*found.named, *(triple for triple in found.triples if triple.status not in (None, INTERACTION))]:
        status = f"{triple.status} ({triple.slope} people)" if triple.slope else str(triple.status)
        rows.append(edge_row(cohort, status, triple.members, triple.weights, statistic_cells(cohort, vars(triple))))
    caption = f"The significant triples, with the interactions first. {reading(cohort)}"
    return table_of(cohort, "triples", ["status", "regions"], STATISTICS, rows, caption)


def triple_data(cohort: Cohort, triple: Triple, views: np.ndarray) -> TripleData:
    """Gather what is drawn. For a slope, that is people's means, or each observation less its person's mean."""
    study, names = cohort.study, " + ".join(cohort.regions.names[region] for region in triple.members)
    if triple.slope:
        averaging, means = person_means(study)
        mean_views = np.array([finite_mean(views[shares > 0]) for shares in averaging])
        person = averaging.argmax(axis=0)
        if triple.slope == WITHIN:
            study, views = replace(study, target=study.target - means.target[person]), views - mean_views[person]
        else:
            study, views = means, mean_views
    return TripleData(
        triple.members, f"{names}: t = {triple.t:.1f}, family-wise {p_phrase(triple.p_fwe)}", study, views
    )
