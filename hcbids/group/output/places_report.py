"""The part of the report that says where the target shows. Only what survives a test is drawn."""

import numpy as np

from hcbids.evaluation.analysis import Analysis, EdgeTestResult
from hcbids.evaluation.design.study import WITHIN
from hcbids.evaluation.significance import ALPHA
from hcbids.evaluation.univariate.edge_sums import BRAIN, NETWORKS
from hcbids.evaluation.univariate.places import MOST_LISTED, EdgeFindings, Places
from hcbids.figures import brain_figures, connectome_figures, place_figures
from hcbids.figures.explorer import Finding
from hcbids.figures.page import Block, heading, paragraph
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.findings import (
    STATISTICS,
    advice_on_coordinates,
    edge_row,
    is_signed,
    pool_rows,
    reading,
    statistic_cells,
    table_of,
)
from hcbids.group.output.names import plugin_label
from hcbids.group.output.report_files import ReportFiles
from hcbids.group.output.wording import places_text


def places_section(cohort: Cohort, analysis: Analysis, files: ReportFiles) -> list[Block]:
    if not analysis.significant_edges:
        return [paragraph("Edges were not tested, so nothing here says where the target shows.", "note")]
    tests = analysis.edge_tests
    blocks = [heading("Where it shows"), paragraph(places_text(cohort, analysis))]
    if any(test.places.shows_anything for test in tests):
        blocks += [paragraph(reading(cohort), "note"), advice_on_coordinates(cohort)]
    blocks += [
        _edge_table(cohort, tests),
        _table_of_means(cohort, tests),
        files.tables("edges", "regions", "networks", "summaries", "regionmeans", "networkmeans"),
    ]
    for test in tests:
        blocks.append(heading(test.full_title, 3))
        if test.places.shows_anything:
            own = files.of(stat=plugin_label(test.title) + ("Within" if test.places.slope == WITHIN else ""))
            blocks += [*_edges(cohort, tests, test.places.edges, own), *_sums(cohort, test.places, own)]
        else:
            blocks.append(
                paragraph("No edge, region or combination of networks survives the test, nor does the whole brain.")
            )
    return blocks


def _strongest_first(rows: list[tuple[float, Finding]]) -> list[Finding]:
    return [row for _, row in sorted(rows, key=lambda pair: -abs(pair[0]))]


def _edge_table(cohort: Cohort, tests: list[EdgeTestResult]) -> Block:
    rows, total = [], 0
    for test in tests:
        if found := test.places.edges:
            total += found.significant
            for place, members in enumerate(found.members[: found.significant]):
                cells = statistic_cells(cohort, record := found.listed.record(place))
                rows.append((record["t"], edge_row(cohort, test.full_title, members, found.weights[:, place], cells)))
    which = "Every significant edge" if len(rows) == total else f"Each estimator's {MOST_LISTED:,} strongest edges"
    return table_of(cohort, "edges", ["estimator", "regions"], STATISTICS, _strongest_first(rows), f"{which}.")


def _table_of_means(cohort: Cohort, tests: list[EdgeTestResult]) -> Block:
    rows: list[tuple[float, Finding]] = []
    for test in tests:
        for scope, by_measure in test.places.sums.items():
            for measure, found in by_measure.items():
                survivors = np.flatnonzero(found.p_fwe < ALPHA)
                cells = {int(place): statistic_cells(cohort, found.record(place)) for place in survivors}
                made = pool_rows(cohort, test.full_title, test.places, scope, measure, cells)
                rows += zip(found.t[survivors], made, strict=True)
    caption = "Every significant mean of the whole brain, of a region's edges, and of the edges among some networks."
    return table_of(
        cohort, "means", ["estimator", "kind", "name", "measure"], STATISTICS, _strongest_first(rows), caption
    )


def _edges(cohort: Cohort, tests: list[EdgeTestResult], found: EdgeFindings | None, files: ReportFiles) -> list[Block]:
    if not (found and found.significant):
        return [paragraph("No single edge survives the test.")]
    regions, count = cohort.regions, min(connectome_figures.DRAWN_FINDINGS, found.significant)
    members, t = found.members[:count], found.listed.t[:count]
    if regions.centroids:
        figure = brain_figures.findings_on_brain(regions, members, t, found.significant_by_region)
    else:
        tested = [test.places.edges for test in tests if test.places.edges]
        on_ring = np.concatenate(
            [edges.members[: min(connectome_figures.DRAWN_FINDINGS, edges.significant)].ravel() for edges in tested]
        )
        figure = connectome_figures.findings_on_ring(
            cohort.networks.as_lobes(regions), members, t, on_ring, f"The strongest significant edges ({t.size})"
        )
    if is_signed(cohort):
        connectome_figures.add_sign_legend(figure, t)
    shown = "All" if count == found.significant else f"The strongest {count} of {found.significant:,}"
    caption = f"{shown} significant edges, thicker if stronger." + (
        " Circles are hyperedges." if members.shape[1] > 2 else ""
    )
    return [files.show("edges", figure, caption)]


def _sums(cohort: Cohort, found_places: Places, files: ReportFiles) -> list[Block]:
    blocks = []
    # A plot of all observations would mix the slopes between and within people.
    if found_places.survivors(BRAIN) and not found_places.slope:
        figure = place_figures.brain_means(
            found_places.means[BRAIN], found_places.sums[BRAIN], cohort.study, cohort.classes, cohort.target.name
        )
        blocks.append(
            files.show(
                "summaries", figure, "Each observation's mean over the whole brain, before any covariate is removed."
            )
        )
    if found_places.survivors(NETWORKS):
        figure = place_figures.network_matrices(
            found_places.sums[NETWORKS], found_places.pools.combinations, cohort.networks.names, is_signed(cohort)
        )
        cell = (
            "The mean weight between two networks"
            if found_places.pools.edges.order == 2
            else "The strongest combination of networks that holds both"
        )
        blocks.append(files.show("networks", figure, f"{cell}, where it survives the test; grey where none does."))
    return blocks
