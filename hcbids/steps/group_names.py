"""What identifies a group analysis, and the names of its files and columns."""

from pathlib import Path
from typing import Any

from hcbids.bids.names import Name, alphanumeric, digest
from hcbids.evaluation.results import Result
from hcbids.methods import settings_text
from hcbids.registry import name_key
from hcbids.steps.analysis import Analysis


def describe(analysis: Analysis) -> dict[str, Any]:
    options = analysis.options
    return {
        "LabelColumn": options.label_column,
        "Classes": analysis.cohort.classes,
        "Estimators": [list(map(str, entry.variants)) for entry in analysis.entries],
        "Classifiers": [[f"{own.name}:{settings_text(own.parameters)}" for own in grid] for grid in analysis.grids],
        "CrossValidation": str(analysis.scheme),
        "SiteColumn": options.site_column,
        "Covariates": options.covariates,
        "Permutations": options.permutations,
        "RandomSeed": options.seed,
        "Selection": options.selection.labels | {"space": options.selection.space},
        "ParticipantsFile": options.participants_file and str(options.participants_file.resolve()),
    }


def stem_of(analysis: Analysis) -> Name:
    """`id` is a hash of all the settings, so that no analysis overwrites another."""
    label = alphanumeric(analysis.options.label_column) or "column"
    return Name.of(analysis.setting).but(
        label=label, cv=name_key(analysis.scheme.name), id=digest(describe(analysis), 8)
    )


def path_of(analysis: Analysis, suffix: str, extension: str, **entities: str) -> Path:
    return analysis.options.out_dir / "group" / str(stem_of(analysis).but(suffix, extension, **entities))


def result_label(result: Result) -> dict[str, str]:
    stat, classifier = (
        name_key(text.partition(":")[0]) + (f"X{digest(text, 6)}" if ":" in text else "")
        for text in (result.estimator, result.classifier)
    )
    return {"classifier": classifier, "stat": stat}


def decision_columns(classes: list[str]) -> list[str]:
    return ["decision"] if len(classes) == 2 else [f"decision_{name}" for name in classes]
