"""The tables and models under OUT_DIR/group."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hcbids import __version__
from hcbids.bids import files, tsv
from hcbids.bids.cache import arrays_bytes
from hcbids.bids.names import Name, alphanumeric, digest
from hcbids.evaluation.explanation import LinearModel
from hcbids.evaluation.results import Result
from hcbids.methods import settings_text
from hcbids.registry import name_key
from hcbids.steps.analysis import Analysis
from hcbids.steps.collection import Variant

Records = Iterator[dict[str, Any]]

STATE_PREFIX = "stage_"
# A model applies only to connectomes that agree with its own in all of these.
MODEL_SETTINGS = (
    "Estimator",
    "Parameters",
    "Order",
    "TopK",
    "Denoising",
    "Rois",
    "MaxVolumes",
    "Nodes",
    "NodeCoordinates",
)

_DESCRIPTIONS = {
    "scores": "Means over splits, with 95% intervals (_low, _high) corrected for overlapping training sets.",
    "splits": "The scores of each split, and what its inner folds chose.",
    "predictions": "Out-of-fold predictions. A higher decision value speaks for the class.",
    "comparisons": "Corrected resampled t-tests. p_plain_liberal is the paper's test, which rejects too often.",
    "confounds": "What each confound reaches alone, by logistic regression on the same splits.",
    "weights": (
        "The final model's strongest edges. stability is the share of splits that also list the edge, with its sign."
    ),
    "regions": "Sums over all the edges that hold each region.",
    "cohort": "Who was included, and why the others were not.",
    "permutations": "The balanced accuracy under each permutation of the labels.",
}
# So that a table without rows still says what it would hold.
_ALWAYS = {
    "comparisons": ["estimator", "classifier", "baseline", "difference", "p_corrected", "p_holm", "p_plain_liberal"],
    "weights": ["estimator", "classifier", "class", "rank", "weight", "pattern", "stability"],
}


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


def write_model(analysis: Analysis, result: Result, variant: Variant, model: LinearModel) -> None:
    source = analysis.cohort.outputs(variant)[0][0].sidecar
    sidecar = {
        "Description": "A linear model fitted on all participants, for `hcbids-tools predict`.",
        "Setting": analysis.setting,
        "LabelColumn": analysis.options.label_column,
        "Classes": analysis.cohort.classes,
        "Classifier": result.key["classifier"],
        "ClassifierParameters": model.parameters,
        "Covariates": model.encoding,
        "DroppedNodes": analysis.cohort.dropped_regions,
        "Software": f"hcbids {__version__}",
        **{key: source[key] for key in ("PluginVersion", "FittedStage", *MODEL_SETTINGS)},
    }
    with files.with_sidecar(path_of(analysis, "model", ".npz", **result_label(result)), sidecar) as file:
        file.write(arrays_bytes(model.arrays | {STATE_PREFIX + key: value for key, value in model.state.items()}))


def write_tables(analysis: Analysis) -> None:
    tables = {
        "cohort": cohort_records(analysis),
        "splits": _splits(analysis),
        "predictions": _predictions(analysis),
        "comparisons": (comparison.record() for comparison in analysis.comparisons),
        "confounds": (check.record() for check in analysis.checks),
        "weights": _weights(analysis),
        "regions": _regions(analysis),
        "permutations": (own.key | {"balanced_accuracy": value} for own in analysis.results for value in own.null),
        "scores": (result.key | result.summary for result in analysis.results),
    }
    sidecar = describe(analysis) | {"Verdict": analysis.verdict, "Warnings": analysis.warnings}
    sidecar |= {"DroppedNodes": analysis.cohort.dropped_regions, "Software": f"hcbids {__version__}"}
    for suffix, lazy in tables.items():
        records = list(lazy)
        header = list(dict.fromkeys(key for record in records for key in record)) or _ALWAYS.get(suffix)
        if header:
            tsv.write_records(
                path_of(analysis, suffix, ".tsv"), header, records, {"Description": _DESCRIPTIONS[suffix]} | sidecar
            )


def cohort_records(analysis: Analysis) -> Records:
    cohort = analysis.cohort
    twins = {
        subject: " ".join(f"sub-{own}" for own in group if own != subject)
        for group in cohort.twins
        for subject in group
    }
    for subject, label in zip(cohort.subjects, cohort.sample.labels, strict=True):
        yield {
            "participant_id": f"sub-{subject}",
            "included": True,
            "label": cohort.classes[label],
            "runs": len(cohort.acquisitions[subject]),
            "filled_edges": analysis.filled.get(subject, 0),
            "identical_to": twins.get(subject),
            "reason": None,
        }
    for subject, reason in sorted(cohort.left_out.items()):
        yield {"participant_id": f"sub-{subject}", "included": False, "reason": reason}


def decision_columns(classes: list[str]) -> list[str]:
    return ["decision"] if len(classes) == 2 else [f"decision_{name}" for name in classes]


def _each_split(analysis: Analysis) -> Iterator[tuple[Result, Any, dict[str, Any]]]:
    for result in analysis.results:
        for item in result.splits:
            yield result, item, result.key | {"repeat": item.split.repeat, "fold": item.split.fold}


def _splits(analysis: Analysis) -> Records:
    variants = {entry.title: entry.variants for entry in analysis.entries}
    for result, item, key in _each_split(analysis):
        variant = variants[result.estimator][item.variant]
        chosen = {
            "chosen": settings_text(variant.sidecar["Parameters"]),
            "chosen_classifier": settings_text(item.parameters),
        }
        yield key | {"n_train": item.split.train.size, "n_test": item.split.test.size} | item.scores | chosen


def _predictions(analysis: Analysis) -> Records:
    cohort, columns = analysis.cohort, decision_columns(analysis.cohort.classes)
    for _, item, key in _each_split(analysis):
        for row, predicted, decisions in zip(item.split.test, item.predicted, item.decisions, strict=True):
            labels = {"label": cohort.classes[cohort.sample.labels[row]], "predicted": cohort.classes[predicted]}
            yield (
                {"participant_id": f"sub-{cohort.subjects[row]}"}
                | key
                | labels
                | dict(zip(columns, decisions, strict=True))
            )


def _each_decision(analysis: Analysis) -> Iterator[tuple[dict[str, Any], Any]]:
    for result in analysis.results:
        for name, drivers in zip(
            analysis.cohort.classes, result.explanation.drivers if result.explanation else [], strict=False
        ):
            yield result.key | {"class": name}, drivers


def _weights(analysis: Analysis) -> Records:
    names = analysis.cohort.regions.names
    for key, drivers in _each_decision(analysis):
        for place, members in enumerate(drivers.members):
            values = {
                "weight": drivers.weights[place],
                "pattern": drivers.patterns[place],
                "stability": drivers.stability[place],
            }
            yield key | {"rank": place + 1} | values | {f"region_{n}": names[own] for n, own in enumerate(members, 1)}


def _regions(analysis: Analysis) -> Records:
    for key, drivers in _each_decision(analysis):
        for place, name in enumerate(analysis.cohort.regions.names):
            yield key | {"region": name} | {column: sums[place] for column, sums in drivers.region_sums.items()}
