"""The tables, mean connectomes and verdict of one cohort without a target."""

from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids import files
from hcbids.bids.derivatives.connectomes import describe_regions, write_weights
from hcbids.connectome import Connectome
from hcbids.errors import counted
from hcbids.evaluation.description import Description, MeanConnectome
from hcbids.evaluation.features.edge_matrix import finite_mean, finite_spread
from hcbids.evaluation.univariate.places import FEWEST_LISTED
from hcbids.group.cohort.value import Cohort
from hcbids.group.inputs.stored_runs import stored_among
from hcbids.group.output import tables
from hcbids.group.output.interaction_tables import interaction_tables
from hcbids.group.output.interaction_wording import interaction_sentences
from hcbids.group.output.names import AnalysisFiles, plugin_label
from hcbids.group.output.place_tables import Records, mean_tables, member_columns, pool_names
from hcbids.group.output.reliability_output import reliability_table
from hcbids.group.output.wording import lagged_sentences

DESCRIPTIONS = tables.DESCRIPTIONS | {
    "edges": f"Each estimator's {FEWEST_LISTED} strongest edges, with their mean and SD over people. This is no test.",
    "networks": "The mean and SD over people of the mean weights of the brain, of regions and of networks.",
}
# What a mean connectome has from the participants' own.
_OF_THE_ESTIMATOR = (
    "Estimator Parameters Order Plugin PluginVersion RelationshipMeasure Citation Directed Weighted ValidDiagonal "
    "RepeatedNodes Signed Diagonal FittedStage TopK Atlas Denoising"
)


def verdict_lines(cohort: Cohort, description: Description) -> list[str]:
    what = f"The change {cohort.change} in" if cohort.change else "One cohort of"
    opening = (
        f"{what} {counted(cohort.participants, 'participant')} is described, and nothing is compared. To compare "
        "groups, add --label-column; to predict a number, add --outcome-column."
    )
    sentences = [*interaction_sentences(cohort, description.interactions), *lagged_sentences(description.rows)]
    return [opening, " ".join(sentences)]


def tables_of(cohort: Cohort, description: Description) -> dict[str, bytes]:
    """Make the content of each table, by its suffix. The cohort comes last, so its file marks a finished analysis."""
    means = description.connectomes
    return tables.contents_of(
        {
            "edges": _edges(cohort, means),
            **mean_tables(cohort, means),
            "networks": _pools(cohort, means),
            "motion": (mean.key | tables.motion_columns(mean.motion) for mean in means if mean.motion),
            **interaction_tables(cohort, description.interactions),
            "reliability": reliability_table(description.reliability),
            "cohort": tables.cohort_table(cohort, description.filled),
        }
    )


def summary_of(cohort: Cohort, description: Description, warnings: list[str]) -> dict[str, Any]:
    return tables.common_summary(cohort, description, "\n".join(verdict_lines(cohort, description)), warnings)


def as_connectome(cohort: Cohort, mean: MeanConnectome) -> Connectome:
    variant, regions = mean.variant, cohort.networks.as_lobes(cohort.regions)
    diagonal = 0.0 if cohort.change else variant.diagonal
    traits = (variant.repeats, variant.signed or bool(cohort.change), diagonal)
    return Connectome(mean.mean, variant.order, variant.name, regions, variant.parameters, None, *traits)


def mean_path(paths: AnalysisFiles, mean: MeanConnectome) -> Path:
    suffix, extension = ("relmat", ".tsv") if mean.variant.order == 2 else ("hyperedges", ".npy")
    return paths.path(suffix, extension, stat=plugin_label(mean.title))


def write_means(paths: AnalysisFiles, cohort: Cohort, description: Description) -> dict[str, str]:
    """Write each mean connectome as a participant's would be, and return the files' names by estimator."""
    names = {}
    for mean in description.connectomes:
        connectome = as_connectome(cohort, mean)
        source = stored_among(cohort.all_runs)[0].connectomes[mean.variant].sidecar
        sidecar = {key: source[key] for key in _OF_THE_ESTIMATOR.split()} | describe_regions(connectome._regions)
        sidecar |= {"Signed": connectome._signed, "Diagonal": connectome._diagonal, "MissingNodes": []}
        what = f"change {cohort.change}" if cohort.change else "connectome"
        sidecar["Description"] = f"The mean {what} of {counted(cohort.participants, 'participant')}."
        with files.with_sidecar(path := mean_path(paths, mean), sidecar) as file:
            write_weights(file, sidecar, [mean.mean])
        names[mean.title] = path.name
    return names


def _moments(values: np.ndarray) -> list[dict[str, np.float32]]:
    values = values.astype(float)
    pairs = zip(finite_mean(values), finite_spread(values), strict=True)
    return [{"mean": np.float32(mean), "sd": np.float32(spread)} for mean, spread in pairs]


def _edges(cohort: Cohort, means: list[MeanConnectome]) -> Records:
    width = max(mean.variant.order for mean in means)
    for mean in means:
        for members, moments in zip(mean.members, _moments(mean.weights), strict=True):
            yield mean.key | member_columns(cohort, members, width) | moments


def _pools(cohort: Cohort, means: list[MeanConnectome]) -> Records:
    for mean in means:
        for scope, by_measure in mean.places.means.items():
            for measure, values in by_measure.items():
                for name, moments in zip(pool_names(cohort, mean.places, scope), _moments(values), strict=True):
                    if np.isfinite(moments["mean"]):
                        yield mean.key | {"scope": scope, "name": name, "measure": measure} | moments
