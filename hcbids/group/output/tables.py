"""The tables under OUT_DIR/group."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hcbids import __version__
from hcbids.bids import files
from hcbids.bids.tables import tsv
from hcbids.evaluation.analysis import Analysis
from hcbids.evaluation.description import Description
from hcbids.evaluation.prediction.confound_checks import MotionDependence
from hcbids.evaluation.prediction.results import Result
from hcbids.evaluation.verdict.controls import stands_for
from hcbids.group.cohort.observations import condition_columns
from hcbids.group.cohort.value import Cohort
from hcbids.group.output import interaction_tables, place_tables, reliability_output
from hcbids.group.output.names import AnalysisFiles, decision_columns
from hcbids.group.output.place_tables import Records, region_columns
from hcbids.group.output.wording import edge_caveat, verdict_text
from hcbids.plugin.settings import settings_text

DESCRIPTIONS = {
    "scores": "Means over splits, with 95% intervals (_low, _high) corrected for overlapping training sets.",
    "splits": "The scores of each split, and what its inner folds chose.",
    "predictions": (
        "Out-of-fold predictions. A higher decision value speaks for the class. Where there are _residual columns, "
        "those were scored: they are what covariates and sites leave of the outcome and of its prediction."
    ),
    "comparisons": "Corrected resampled t-tests. p_plain_liberal is the paper's test, which rejects too often.",
    "evidence": (
        "Every model behind the verdict, and under control_of each higher-order model's controls. p is against "
        "chance for a model, and for a control that of the model beating it."
    ),
    "confounds": "What each confound reaches alone, by a cross-validated linear model.",
    "weights": (
        "The final model's strongest edges. stability is the share of ten splits into disjoint halves in which both "
        "halves rank the edge among their strongest, with its sign."
    ),
    "motion": "The median size of the edges' correlations with mean framewise displacement, and what chance gives.",
    "regions": (
        "Of all the edges that hold each region: sums of the model's weights, and the largest |t| (max_abs_t) with "
        "its p."
    ),
    "cohort": "Who was included, and why the others were not.",
    **place_tables.DESCRIPTIONS,
    **interaction_tables.DESCRIPTIONS,
    "reliability": reliability_output.DESCRIPTION,
    "permutations": "The score under each permutation.",
}
# So that a table without rows still says what it would hold.
_ALWAYS = {
    "comparisons": ["estimator", "classifier", "baseline", "difference", "p_corrected", "p_holm", "p_plain_liberal"],
    "weights": ["estimator", "classifier", "class", "rank", "weight", "pattern", "stability"],
}


def tables_of(cohort: Cohort, analysis: Analysis) -> dict[str, bytes]:
    """Make the content of each table, by its suffix. The scores come last, so their file marks a finished analysis."""
    tables: dict[str, Iterable[Mapping[str, Any]]] = {
        "cohort": cohort_table(cohort, analysis.filled),
        "splits": _splits(analysis),
        "predictions": _predictions(cohort, analysis),
        "comparisons": (comparison.record() for comparison in analysis.comparisons),
        "evidence": _evidence(analysis),
        "confounds": (check.record() for check in analysis.checks),
        "motion": _motion(analysis),
        "weights": _weights(cohort, analysis),
        "regions": _regions(cohort, analysis),
        "permutations": (
            result.key | {result.goal.metric: value} for result in analysis.results for value in result.null
        ),
        **place_tables.place_tables(cohort, analysis.edge_tests),
        **interaction_tables.interaction_tables(cohort, analysis.interactions),
        "reliability": reliability_output.reliability_table(analysis.reliability),
        "scores": (result.key | result.summary for result in analysis.results),
    }
    return contents_of(tables)


def contents_of(tables: Mapping[str, Iterable[Mapping[str, Any]]]) -> dict[str, bytes]:
    contents = {}
    for suffix, lazy in tables.items():
        records = list(lazy)
        if header := list(dict.fromkeys(key for record in records for key in record)) or _ALWAYS.get(suffix):
            contents[suffix] = tsv.records_bytes(header, records)
    return contents


def summary_of(cohort: Cohort, analysis: Analysis, warnings: list[str]) -> dict[str, Any]:
    """Return what every table's sidecar says of the results."""
    return {
        **common_summary(cohort, analysis, verdict_text(cohort, analysis), warnings),
        "GroupsDiffer": analysis.verdict.groups_differ,
        "HigherOrderCredited": analysis.verdict.higher_order_credited,
        "SignificantEdges": analysis.significant_edges,
        "EdgeCaveat": edge_caveat(cohort, analysis),
    }


def common_summary(cohort: Cohort, found: Analysis | Description, verdict: str, warnings: list[str]) -> dict[str, Any]:
    return {
        "Verdict": verdict,
        "Warnings": warnings,
        "GroupsDiffer": None,
        "HigherOrderCredited": None,
        "InteractionFound": found.interactions.found,
        "DetectableEffectSize": max(found.interactions.detectable.values(), default=None),
        "EdgePermutations": found.settings.edge_permutations,
        "DroppedNodes": cohort.dropped_regions,
        "Software": f"hcbids {__version__}",
    }


def write_tables(
    paths: AnalysisFiles,
    tables: dict[str, bytes],
    sidecar: dict[str, Any],
    descriptions: Mapping[str, str] = DESCRIPTIONS,
) -> None:
    # The same analysis of other data may have had a table that this one has not.
    for suffix in DESCRIPTIONS.keys() - tables.keys():
        files.remove(paths.path(suffix, ".tsv"))
        files.remove(paths.path(suffix, ".json"))
    for suffix, content in tables.items():
        with files.with_sidecar(paths.path(suffix, ".tsv"), {"Description": descriptions[suffix]} | sidecar) as file:
            file.write(content)


def _evidence(analysis: Analysis) -> Records:
    evidence = analysis.evidence
    claims = {claim.model: claim for claim in evidence.claims}

    def row(model: Result, role: str, p: float) -> dict[str, Any]:
        low, high = model.estimate().interval()
        edges = "/".join(map(str, model.spec.edge_counts)) or "all"
        metric = model.goal.metric
        scores = {metric: model.score, f"{metric}_low": low, f"{metric}_high": high}
        scores[model.goal.ranking] = model.estimate(model.goal.ranking).mean
        rest = dict.fromkeys(["p_holm", "p_credit_holm", "control_of", "lead", "stands_for", "note"])
        key = {name: value for name, value in model.key.items() if name not in rest}
        return {"model": model.title, "role": role} | key | {"edges": edges} | scores | {"p": p} | rest

    for test in evidence.against_chance:
        record = row(test.model, "pairwise" if test.model.is_pairwise else "higher-order", test.p) | {
            "p_holm": test.p_holm
        }
        if claim := claims.get(test.model):
            notes = ["a function of pairwise correlations"] if claim.from_pairs else claim.obstacles
            record |= {"p_credit_holm": claim.p_holm, "note": " ".join(notes)}
        yield record
    for claim in evidence.claims:
        for comparison in claim.comparisons:
            about = {
                "control_of": claim.model.title,
                "lead": comparison.lead.mean,
                "stands_for": stands_for(comparison.control),
            }
            yield row(comparison.control, "control", comparison.p) | about


def cohort_table(cohort: Cohort, filled: np.ndarray) -> Records:
    twins = {
        subject: " ".join(f"sub-{twin}" for twin in group if twin != subject)
        for group in cohort.twins
        for subject in group
    }

    def runs_left_out(subject: str) -> dict[str, str]:
        return {
            "runs_left_out": "; ".join(
                f"{name}: {why}" for name, why in cohort.exclusions.runs.get(subject, {}).items()
            )
        }

    for (key, runs), value, filled_edges in zip(cohort.runs.items(), cohort.study.target, filled, strict=True):
        yield {
            "participant_id": f"sub-{key.subject}",
            "included": True,
            **cohort.target.column(value),
            "runs": len(runs),
            "filled_edges": filled_edges,
            "identical_to": twins.get(key.subject),
            "reason": None,
            **condition_columns(runs, cohort.target.varies_by),
            **{name: values.get(key) for name, values in cohort.quality.items()},
            **runs_left_out(key.subject),
        }
    for subject, reason in sorted(cohort.exclusions.participants.items()):
        yield {"participant_id": f"sub-{subject}", "included": False, "reason": reason} | runs_left_out(subject)


def _motion(analysis: Analysis) -> Records:
    for result in analysis.results:
        if motion := result.explanation and result.explanation.motion:
            yield result.key | motion_columns(motion)


def motion_columns(motion: MotionDependence) -> dict[str, float]:
    return {"median_abs_r": motion.median_size, "median_abs_r_by_chance": motion.median_size_by_chance}


def _each_split(analysis: Analysis) -> Iterator[tuple[Result, Any, dict[str, Any]]]:
    for result in analysis.results:
        for item in result.splits:
            yield result, item, result.key | {"repeat": item.split.repeat, "fold": item.split.fold}


def _splits(analysis: Analysis) -> Records:
    for result, item, key in _each_split(analysis):
        variant = analysis.variants_of(result)[item.chosen.variant]
        chosen = {
            "chosen": settings_text(variant.parameters),
            f"chosen_{item.chosen.method.kind}": settings_text(item.chosen.method.parameters),
        } | ({"chosen_edges": item.chosen.edge_count} if item.chosen.edge_count else {})
        scores = {metric: values[0] for metric, values in item.scores.items()}
        yield key | {"n_train": item.split.train.size, "n_test": item.split.test.size} | scores | chosen


def _predictions(cohort: Cohort, analysis: Analysis) -> Records:
    target = cohort.target
    columns = [] if target.is_outcome else decision_columns(cohort.classes)
    people = [{"participant_id": f"sub-{key.subject}"} for key in cohort.runs]
    conditions = [condition_columns(runs, target.varies_by) for runs in cohort.runs.values()]
    for _, item, key in _each_split(analysis):
        for place, row in enumerate(item.split.test):
            predicted = item.predicted[place] + item.nuisance_part[place]
            values = {target.role: target.shown(target.values[row]), "predicted": target.shown(predicted)}
            values |= dict(zip(columns, item.decisions[place], strict=False)) | conditions[row]
            if target.is_outcome and cohort.study.nuisance:
                values |= {"outcome_residual": item.truth[place], "predicted_residual": item.predicted[place]}
            yield people[row] | key | values


def _each_decision(classes: list[str], analysis: Analysis) -> Iterator[tuple[Result, dict[str, Any], Any]]:
    for result in analysis.results:
        for name, drivers in zip(classes, result.explanation.drivers if result.explanation else [], strict=False):
            yield result, result.key | {"class": name}, drivers


def _weights(cohort: Cohort, analysis: Analysis) -> Records:
    names = cohort.regions.names
    for _, key, drivers in _each_decision(cohort.classes, analysis):
        for place, members in enumerate(drivers.members):
            values = {
                "weight": drivers.weights[place],
                "pattern": drivers.patterns[place],
                "stability": drivers.stability[place],
            }
            yield (
                key
                | {"rank": place + 1}
                | values
                | {f"region_{n}": names[region] for n, region in enumerate(members, 1)}
            )


def _regions(cohort: Cohort, analysis: Analysis) -> Records:
    for result, key, drivers in _each_decision(cohort.classes, analysis):
        for place, name in enumerate(cohort.regions.names):
            sums = {column: values[place] for column, values in drivers.region_sums.items()}
            yield key | {"region": name} | sums | region_columns(cohort.networks, analysis.places_of(result), place)
