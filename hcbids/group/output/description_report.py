"""The part of the report that shows one cohort's mean connectomes."""

import numpy as np

from hcbids.evaluation.description import Description, MeanConnectome
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.evaluation.univariate.edge_sums import NETWORKS
from hcbids.figures import brain_figures, connectome_figures, place_figures
from hcbids.figures.page import Block, heading, links, paragraph
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.description_tables import as_connectome, mean_path
from hcbids.group.output.findings import advice_on_coordinates, edge_row, pool_rows, table_of
from hcbids.group.output.names import plugin_label
from hcbids.group.output.report_files import ReportFiles


def connectomes_section(cohort: Cohort, description: Description, files: ReportFiles) -> list[Block]:
    means = description.connectomes
    edges = [
        edge_row(cohort, mean.title, members, values)
        for mean in means
        for members, values in zip(mean.members, mean.weights.T, strict=True)
    ]
    pools = []
    for mean in means:
        for scope, by_measure in mean.places.means.items():
            known = np.flatnonzero(np.isfinite(by_measure["mean"]).any(axis=0)).tolist()
            pools += pool_rows(cohort, mean.title, mean.places, scope, "mean", dict.fromkeys(known, ()))
    written = [(mean.title, f"group/{mean_path(files.paths, mean).name}") for mean in means]
    return [
        heading("Mean connectomes"),
        paragraph("These describe the cohort, and none is a test. No covariate is removed.", "note"),
        advice_on_coordinates(cohort),
        table_of(cohort, "edges", ["estimator", "regions"], [], edges, "Each estimator's strongest edges."),
        table_of(
            cohort,
            "means",
            ["estimator", "kind", "name", "measure"],
            [],
            pools,
            "The means of the brain, regions and networks.",
        ),
        files.tables("edges", "networks", "summaries", "regionmeans", "networkmeans"),
        links("Files for hcbids.load:", written),
        *(block for mean in means for block in _figures(cohort, mean, files.of(stat=plugin_label(mean.title)))),
    ]


def _figures(cohort: Cohort, mean: MeanConnectome, files: ReportFiles) -> list[Block]:
    connectome = as_connectome(cohort, mean)
    draw = brain_figures.edges_on_brain if cohort.regions.centroids else connectome_figures.graphs
    strongest = draw([connectome._strongest(connectome_figures.DRAWN_FINDINGS)])
    blocks = [
        heading(mean.title, 3),
        paragraph("This is its mean before its group-level stage." if mean.variant.has_stage else "", "note"),
        files.show("means", connectome_figures.matrices([connectome]), "The mean connectome."),
        files.show("edges", strongest, "Its strongest edges: red if positive, blue if negative, thicker if stronger."),
    ]
    if by_network := mean.places.means.get(NETWORKS):
        means, members = finite_mean(by_network["mean"]), mean.places.pools.combinations
        figure = place_figures.network_means(means, members, cohort.networks.names, "mean weight")
        blocks.append(files.show("networks", figure, "The mean weight of the edges that hold both networks."))
    return blocks
