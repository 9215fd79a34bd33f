"""What identifies a group analysis, and the names of its files and columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hcbids.bids import files
from hcbids.bids.inputs.index import Selection
from hcbids.bids.names import PARCELLATION, Name, alphanumeric, digest
from hcbids.evaluation.design.study import WITHIN
from hcbids.evaluation.features.estimators import EstimatorGrid
from hcbids.evaluation.prediction.results import Result
from hcbids.figures.page import Block, Link, links, picture
from hcbids.group.analysis import DEFAULT_EDGE_PERMUTATIONS, Settings
from hcbids.group.cohort.conditions import conditions_of
from hcbids.group.cohort.value import Cohort
from hcbids.plugin.registry import name_key
from hcbids.plugin.settings import settings_text

_WITHIN_AN_ANALYSIS = ("stat", "classifier", "regressor", "seed")


@dataclass(frozen=True)
class AnalysisFiles:
    """Where the files of one analysis lie. `entities` go into the names of its figures.

    While they are being written, they lie in `draft_dir`, which stands in for `out_dir`.
    """

    out_dir: Path
    setting: str
    stem: Name
    entities: dict[str, str] = field(default_factory=dict)
    draft_dir: Path | None = None

    @classmethod
    def of(cls, out_dir: Path, setting: str, description: dict[str, Any]) -> "AnalysisFiles":
        """Name an analysis, with a hash of its whole description so that none overwrites another."""
        target = description.get("Term") or description.get("OutcomeColumn") or description["LabelColumn"]
        conditions = description.get("Conditions", ())
        stem = Name.of(setting).but(
            label=target and (alphanumeric(target) or "column"),
            trialtype=(alphanumeric(conditions[0], 20) or None) if len(conditions) == 1 else None,
            analysis=alphanumeric(description.get("AnalysisName", "")) or None,
            cv=name_key(description.get("CrossValidation", "").partition(":")[0]) or None,
            id=digest(description, 8),
        )
        return cls(out_dir, setting, stem)

    @property
    def root(self) -> Path:
        """Return the folder that holds its group/ just now."""
        return self.draft_dir or self.out_dir

    @property
    def last_sidecar(self) -> Path:
        """Return the sidecar that marks it finished."""
        return self.path("scores" if self.stem.get("cv") else "cohort", ".json")

    def path(self, suffix: str, extension: str, **entities: str) -> Path:
        """Return where one of its files lies."""
        return self.root / "group" / str(self.stem.but(suffix, extension, **entities))

    def matching(self, pattern: str) -> list[Path]:
        """List those of its files that fit a pattern within group/."""
        found = sorted((self.root / "group").glob(pattern))
        return [path for path in found if Name.of(path).without(_WITHIN_AN_ANALYSIS).entities == self.stem.entities]

    def about(self, **entities: str) -> "AnalysisFiles":
        """Return the same files, with these entities in the names of figures."""
        return replace(self, entities=entities)

    def show(self, suffix: str, figure: Any, caption: str) -> Block:
        """Save a figure, and return the block that shows it."""
        path = self.path(suffix, ".png", **self.entities)
        return picture(figure, path.parent / "figures" / path.name, self.root, caption, "pdf")

    def tables(self, *suffixes: str) -> Block:
        """Link to those of these tables that were written."""
        written = [(suffix, path) for suffix in suffixes if (path := self.path(suffix, ".tsv")).exists()]
        return links("Tables:", [(f"{suffix}.tsv", f"group/{path.name}") for suffix, path in written])

    def participant(self, subject: str, remark: str = "") -> Link:
        """Link to a participant's report, if there is one."""
        page = f"sub-{subject}.html"
        return f"sub-{subject}{remark}", page if (self.out_dir / page).exists() else None


def describe_analysis(
    name: str | None, cohort: Cohort, estimators: Sequence[EstimatorGrid], settings: Settings
) -> dict[str, Any]:
    """List the settings of an analysis, as its sidecars hold them."""
    request = cohort.request
    term = cohort.target.term
    later = {
        "AnalysisName": name,
        "OutcomeColumn": request.outcome_column,
        "FamilyColumn": request.family_column,
        "ChangeBetween": list(request.change_between),
        "Conditions": conditions_of(cohort.all_runs),
        "StimulusRegressed": request.regress_stimulus,
        "Term": term and str(term),
        "TermLevels": term and {factor.name: factor.levels for factor in term.categories},
        "TermColumns": cohort.study.term is not None and cohort.study.term.shape[1],
        "ClusterThreshold": settings.cluster_threshold,
        "MaxMeanFD": request.max_mean_fd,
        "MinVolumes": request.min_volumes,
        "EdgePermutations": settings.edge_permutations != DEFAULT_EDGE_PERMUTATIONS and str(settings.edge_permutations),
        "SelectEdges": settings.edge_counts,
        **(settings.statement.description if settings.statement else {}),
    }
    of_models = {}
    if settings.grids:
        learners = [[f"{method.name}:{settings_text(method.parameters)}" for method in grid] for grid in settings.grids]
        of_models = {f"{settings.learner_kind.capitalize()}s": learners, "CrossValidation": str(settings.scheme)}
    return _those_in_use(later) | {
        "LabelColumn": request.label_column,
        "Classes": cohort.classes if request.label_column else None,
        "Estimators": [[method.full_name for method in grid.methods] for grid in estimators],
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


def describe_series(cohort: Cohort) -> dict[str, Any]:
    """Say which series were analysed, so that a second study can tell whether its own are alike, or the same."""
    run = cohort.all_runs[0]
    regions = run.atlas_regions
    return {
        "Series": {
            "Atlas": run.name.only(PARCELLATION).stem,
            "Nodes": regions.names,
            "NodeCoordinates": regions.centroids,
            "View": replace(run.view.of_all_runs, left_out=()).description,
            "Conditions": conditions_of(cohort.all_runs),
            "StimulusRegressed": cohort.request.regress_stimulus,
            "Desc": run.series_desc,
            "Denoising": run.denoising,
            "TaskRegressed": run.is_task_regressed,
            "Digests": sorted({run.digest for run in cohort.all_runs}),
        }
    }


def _those_in_use(later: dict[str, Any]) -> dict[str, Any]:
    """Keep a setting that came after 0.1.0 only where it is used, so that earlier analyses keep their names."""
    return {key: value for key, value in later.items() if value}


def plugin_label(title: str) -> str:
    """Make a label for file names of a plugin's title."""
    return name_key(title.partition(":")[0]) + (f"X{digest(title, 6)}" if ":" in title else "")


def slope_label(title: str, slope: str) -> str:
    """Make the label of a method's tests, which tells the slope within people from the other."""
    return plugin_label(title) + ("Within" if slope == WITHIN else "")


def result_label(result: Result) -> dict[str, str]:
    """Return the entities that name a model's files."""
    return {result.spec.grid[0].kind: plugin_label(result.classifier), "stat": plugin_label(result.estimator)}


def decision_columns(classes: list[str]) -> list[str]:
    """Name the columns of a classifier's decisions."""
    return ["decision"] if len(classes) == 2 else [f"decision_{name}" for name in classes]


def last_sidecars(out_dir: Path) -> list[Path]:
    """List the sidecar that each finished analysis wrote last: that of its scores, or of its cohort if it has none."""
    of_cohorts = [path for path in (out_dir / "group").glob("[!.]*_cohort.json") if not Name.of(path).get("cv")]
    return sorted([*(out_dir / "group").glob("[!.]*_scores.json"), *of_cohorts])
