"""What identifies a group analysis, and the names of its files and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hcbids.bids import files
from hcbids.bids.inputs.index import Selection
from hcbids.bids.names import Name, alphanumeric, digest
from hcbids.evaluation.analysis import DEFAULT_EDGE_PERMUTATIONS, Settings
from hcbids.evaluation.features.estimators import EstimatorRow
from hcbids.evaluation.prediction.results import Result
from hcbids.group.cohort.target import CohortRequest
from hcbids.plugin.registry import name_key
from hcbids.plugin.settings import settings_text


@dataclass(frozen=True)
class AnalysisFiles:
    """Where the files of one analysis lie."""

    out_dir: Path
    stem: Name

    @classmethod
    def of(cls, out_dir: Path, setting: str, description: dict[str, Any]) -> "AnalysisFiles":
        """Name an analysis, with a hash of its whole description so that none overwrites another."""
        target = description.get("OutcomeColumn") or description["LabelColumn"]
        stem = Name.of(setting).but(
            label=target and (alphanumeric(target) or "column"),
            analysis=alphanumeric(description.get("AnalysisName", "")) or None,
            cv=target and name_key(description["CrossValidation"].partition(":")[0]),
            id=digest(description, 8),
        )
        return cls(out_dir, stem)

    def path(self, suffix: str, extension: str, **entities: str) -> Path:
        return self.out_dir / "group" / str(self.stem.but(suffix, extension, **entities))


def describe_analysis(
    name: str | None, request: CohortRequest, classes: list[str], rows: Sequence[EstimatorRow], settings: Settings
) -> dict[str, Any]:
    """List the settings of an analysis, as its sidecars hold them."""
    later = {
        "AnalysisName": name,
        "OutcomeColumn": request.outcome_column,
        "FamilyColumn": request.family_column,
        "ChangeBetween": list(request.change_between),
        "MaxMeanFD": request.max_mean_fd,
        "MinVolumes": request.min_volumes,
        "EdgePermutations": settings.edge_permutations != DEFAULT_EDGE_PERMUTATIONS and str(settings.edge_permutations),
        "SelectEdges": settings.edge_counts,
    }
    of_models = {}
    if request.target_column:
        learners = [[f"{method.name}:{settings_text(method.parameters)}" for method in grid] for grid in settings.grids]
        of_models = {f"{settings.learner_kind.capitalize()}s": learners, "CrossValidation": str(settings.scheme)}
    return _those_in_use(later) | {
        "LabelColumn": request.label_column,
        "Classes": classes if request.label_column else None,
        "Estimators": [list(map(str, row.variants)) for row in rows],
        **of_models,
        "SiteColumn": request.site_column,
        "Covariates": request.covariates,
        "Permutations": settings.permutations,
        "RandomSeed": settings.seed,
    }


def describe_inputs(setting: str, selection: Selection, participants_file: Path | None) -> dict[str, Any]:
    """List the settings that chose an analysis's files."""
    later = {
        "Processing": Name.of(setting).processing,
        "Filter": selection.filter_file and files.read_json(selection.filter_file),
    }
    return _those_in_use(later) | {
        "Selection": selection.labels | {"space": selection.space},
        "ParticipantsFile": participants_file and str(participants_file.resolve()),
    }


def _those_in_use(later: dict[str, Any]) -> dict[str, Any]:
    """Keep a setting that came after 0.1.0 only where it is used, so that earlier analyses keep their names."""
    return {key: value for key, value in later.items() if value}


def plugin_label(title: str) -> str:
    return name_key(title.partition(":")[0]) + (f"X{digest(title, 6)}" if ":" in title else "")


def result_label(result: Result) -> dict[str, str]:
    return {result.spec.grid[0].kind: plugin_label(result.classifier), "stat": plugin_label(result.estimator)}


def decision_columns(classes: list[str]) -> list[str]:
    return ["decision"] if len(classes) == 2 else [f"decision_{name}" for name in classes]


def last_sidecars(out_dir: Path) -> list[Path]:
    """List the sidecar that each finished analysis wrote last: that of its scores, or of its cohort if it has none."""
    of_cohorts = [path for path in (out_dir / "group").glob("[!.]*_cohort.json") if not Name.of(path).get("cv")]
    return sorted([*(out_dir / "group").glob("[!.]*_scores.json"), *of_cohorts])
