"""Every p-value and interval, in every design, on cohorts whose target means nothing.

null_matrix.py [--linear | --stated | --discoveries] [COHORTS [ROW ...]] prints a summary, and writes the rows' cells
into docs/null-matrix.tsv. Rows count from 1. --linear counts only the tests of all edges, means and triples, --stated
only those of lists and seeds, and --discoveries only the FDR and clusters. Each takes a fifth of the time, or less.
"""

import re
import sys
from collections import ChainMap
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from null_commands import command_values
from null_designs import (
    CLUSTER_THRESHOLD,
    DESIGNS,
    ON_NETWORKS,
    ONE_COHORT,
    REGIONS,
    Design,
    draw_outcomes,
    draw_people,
    with_target,
)
from null_stated import stated_values
from null_tasks import TASKS, task_analysis
from null_terms import TERMS, term_analysis
from null_values import Values, intervals_of, redrawing
from rates import analyse_quietly, over_seeds
from scipy import stats

from hcbids.evaluation.significance import ALPHA
from hcbids.group.questions import Clusters, HigherOrder, Prediction, SingleEdges

TABLE = Path(__file__).parents[1] / "docs/null-matrix.tsv"
# The paper's test, which is written so that it can be compared, and says in its name that it does not hold.
LIBERAL = "comparisons p_plain_liberal"
# What an interval must hold. Where no truth is known, it must hold the mean of its score over all the cohorts.
_CHANCE = {"roc_auc": 0.5, "ranked_rightly": 0.5, "r": 0, "effect_held_out": 0, "effect_size": 0}
_LINEAR = re.compile("edges|regions|networks|clusters|interactions|verdict (dependence|interaction)")
_DISCOVERIES = re.compile("clusters|.* q_fdr")
_COHORTS, _FEWEST_WRITTEN, _SAME_PEOPLE = 200, 100, 20


def _analysis(seed: int, design: Design, scans: list[np.ndarray], table: pd.DataFrame) -> Any:
    named = [pd.DataFrame(series, columns=REGIONS) for series in scans]
    if design.target == "none":
        return analyse_quietly(named, table, **design.keywords, random_seed=seed)
    return redrawing(
        lambda draw: analyse_quietly(named, with_target(design, table, draw), **design.keywords, random_seed=seed), seed
    )


def analysis_values(seed: int, design: Design) -> Values:
    scans, table = draw_people(design, seed)
    result = _analysis(seed, design, scans, table)
    if design.target == "none":
        return dict(_values_of_one_cohort(result, design))
    values = dict(_values_of(result, design))
    if design.is_outcome:
        fresh = draw_outcomes(design, table, np.random.default_rng([seed, 3]), 400)
        pairwise, higher = (_on_new_outcomes(result, name, table, fresh) for name in result.scores["estimator"])
        truths = {f"scores pairwise {name}": pairwise[name] for name in ("r2", "mae")}
        truths |= {f"scores higher {name}": higher[name] for name in ("r2", "mae")}
        truths["comparisons difference"] = higher["r2"] - pairwise["r2"]
        values |= {column: (*values[column], truth) for column, truth in truths.items()}
    return values


def _on_new_outcomes(result: Any, estimator: str, table: pd.DataFrame, fresh: np.ndarray) -> pd.Series:
    """Return the true scores of this cohort's fitted models: those that they reach if the outcome is drawn again."""
    predictions = result.predictions.query("estimator == @estimator")
    keys = [name for name in ("participant_id", "session_id") if name in predictions]
    scans = table.assign(participant_id="sub-" + table["participant_id"].astype(str), scan=range(len(table)))
    scans["session_id"] = "ses-" + scans["session_id"].astype(str)
    predictions = predictions.merge(scans.drop_duplicates(keys)[[*keys, "scan"]], validate="many_to_one")
    by_split = []
    for _, split in predictions.groupby(["repeat", "fold"]):
        outcomes = fresh[:, split["scan"]]
        left = outcomes - (split["outcome"] - split.get("outcome_residual", split["outcome"])).to_numpy()
        errors = outcomes - split["predicted"].to_numpy()
        if result.settings["CrossValidation"] == "leave-site-out":
            errors = (errors - errors.mean(axis=1, keepdims=True)) * np.sqrt(len(split) / (len(split) - 1))
        variance = left.var(axis=1, ddof=1).mean()
        by_split.append({"r2": 1 - np.mean(errors**2) / variance, "mae": np.abs(errors).mean()})
    return pd.DataFrame(by_split).mean()


def _claims_of_triples(result: Any) -> Iterator[tuple[str, bool]]:
    yield "verdict dependence_found", bool(result.dependence_found)
    yield "verdict interaction_found", bool(result.interaction_found)
    yield "interactions beyond_pairs", bool(result.dependence_found and result.interactions["beyond_pairs"].any())


def linear_values(seed: int, design: Design) -> Values:
    """Analyse a cohort with the least work on models, and return the values that do not depend on them."""
    extras = [extra for extra in design.extras.split() if extra not in ("permutations", "selection")]
    light = design._replace(scheme=design.scheme and "kfold:folds=2,repeats=1", extras=" ".join(extras))
    return {column: value for column, value in analysis_values(seed, light).items() if _LINEAR.match(column)}


def discovery_values(seed: int, design: Design) -> Values:
    """Analyse a cohort for its edges and clusters alone."""
    with (
        mock.patch("hcbids.group.library.QUESTIONS", [SingleEdges, Clusters]),
        mock.patch.object(HigherOrder, "applies", return_value=False),
        mock.patch.object(Prediction, "applies", return_value=False),
    ):
        if design in TERMS:
            result = term_analysis(seed, design, cluster_threshold=CLUSTER_THRESHOLD)
        else:
            result = _analysis(seed, design, *draw_people(design, seed))
    return {column: value for column, value in _values_of_edges(result) if _DISCOVERIES.match(column)}


def _values_of_edges(result: Any) -> Iterator[tuple[str, float]]:
    """Yield the least p and q of each family. Where nothing differs, the FDR is the rate of any discovery."""
    families = {"edges": result.edges} | {f"networks {scope}": rows for scope, rows in result.networks.groupby("scope")}
    for title, rows in families.items():
        yield f"{title} p_fwe", rows["p_fwe"].min()
        yield f"{title} q_fdr", rows["q_fdr"].min()
    yield "clusters p_fwe", min(result.clusters["p_fwe"], default=1.0)


def term_values(seed: int, design: Design) -> Values:
    result = term_analysis(seed, design, cluster_threshold=CLUSTER_THRESHOLD)
    values = dict(_values_of_edges(result)) | dict(_claims_of_triples(result))
    values["verdict term_found"] = result.settings["TermFound"]
    values["regions p_fwe"] = result.regions.filter(regex="^p_fwe(_within)?$").min(axis=None)
    values["interactions p_fwe"] = result.interactions["p_fwe"].min()
    listed = pd.DataFrame({"region_1": REGIONS[:4], "region_2": REGIONS[4:8]})
    stated = term_analysis(seed, design, test_edges=listed).hypotheses.dropna(subset="t")
    values["hypotheses two-sided p_fwe"] = stated["p_fwe"].min()
    values["hypotheses two-sided first p"] = stated["p"].iloc[0]
    return values | intervals_of("hypotheses two-sided first", stated.iloc[0])


def _values_of_one_cohort(result: Any, design: Design) -> Iterator[tuple[str, Any]]:
    """Yield the test of interactions, and reliability, which is measured in the same way with a target."""
    yield from _claims_of_triples(result)
    yield "interactions p_fwe", result.interactions["p_fwe"].min()
    for title, (_, row) in zip(("pairwise", "higher"), result.reliability.iterrows(), strict=False):
        yield from intervals_of(f"reliability {title}", row).items()
        if design.has("strangers"):
            yield f"reliability {title} is_reliable", bool(row["icc_low"] > 0)
        if title == "higher":
            yield "reliability exceeds_surrogates", bool(row["exceeds_surrogates"])


def _values_of(result: Any, design: Design) -> Iterator[tuple[str, Any]]:
    """Yield each p, each interval and each claim. Of a p that is adjusted over a family, that is the least."""
    yield "verdict groups_differ", result.groups_differ
    yield from _claims_of_triples(result)
    yield "verdict higher_order_credited", result.higher_order_credited
    yield from _values_of_edges(result)
    evidence = result.evidence
    confounds = result.confounds.set_index("confound")
    models, controls = evidence.query("role != 'control'"), evidence.query("role == 'control'")
    single = {
        "scores pairwise": result.scores.iloc[0],
        "scores higher": result.scores.iloc[1],
        "comparisons": result.comparisons.iloc[0],
        "confounds": confounds.loc["mean_fd"],
        "evidence model": models.iloc[-1],
        "evidence control": controls.iloc[0],
    }
    for title, row in single.items():
        yield from intervals_of(title, row).items()
        for name in ("p", "p_permutation", "p_corrected_t", "p_corrected", "p_plain_liberal"):
            yield f"{title} {name}", row.get(name, np.nan)
    # Sites, covariates and runs do predict the target here, and sites and covariates change the series.
    is_harmless = not any(map(design.has, ("sites", "covariate", "runs")))
    families = {
        "scores p_chance_holm": result.scores,
        "comparisons p_holm": result.comparisons,
        "confounds p_holm": confounds if is_harmless else confounds.loc[["mean_fd"]],
        "evidence p_holm": models,
        "evidence p_credit_holm": models,
        "regions p_fwe": result.regions,
        "interactions p_fwe": result.interactions,
    }
    for title, rows in families.items():
        yield title, np.nan if rows.empty else rows.filter(regex=f"^{title.split()[-1]}(_within)?$").min(axis=None)


def task_values(seed: int, design: Design) -> Values:
    result = task_analysis(seed, design)
    values = dict(_values_of_one_cohort(result, design) if design.target == "none" else _values_of(result, design))
    return values | (
        {"verdict shared_time_course": result.settings["SharedTimeCourse"]} if design.relation == "rest" else {}
    )


def measure(design: Design, cohorts: int) -> list[Values]:
    """Analyse the cohorts of one row. The search and `predict` take several targets for each folder of people."""
    if design in TASKS or design in TERMS:
        return over_seeds(task_values if design in TASKS else term_values, cohorts, design)
    parts = [over_seeds(values_of, cohorts, design) for values_of in (analysis_values, stated_values)]
    if design.target != "none" and not design.has("networks"):
        by_folder = over_seeds(command_values, -(-cohorts // _SAME_PEOPLE), design, _SAME_PEOPLE)
        parts.append([values for folder in by_folder for values in with_model_truths(folder)])
    return [dict(ChainMap(*reversed(of_cohort))) for of_cohort in zip(*parts, strict=False)]


def with_model_truths(folder: list[Values]) -> list[Values]:
    """Add the true scores of a folder's one saved model, which are its means over the targets."""
    columns = [f"predict {name}" for name in ("accuracy", "f1", "r2", "mae") if f"predict {name}" in folder[0]]
    truths = {column: np.mean([values[column][0] for values in folder]) for column in columns}
    return [values | {column: (*values[column], truth) for column, truth in truths.items()} for values in folder]


def cells_of(design: Design, cohorts: list[Values]) -> pd.DataFrame:
    """Count each column's errors: a claim, a p of 0.05 or less, or an interval that misses."""
    chance = _CHANCE | {"balanced_accuracy": 1 / 3 if design.target == "three" else 1 / 2}
    cells = []
    for column, values in pd.DataFrame(cohorts).dropna(axis=1, how="all").items():
        given = np.array(values.dropna().tolist())
        if given.ndim == 2:
            score, low, high, *known = given.T
            truth = known[0] if known else chance.get(column.split()[-1], np.nanmean(score))
            if column.split()[0] in ("evidence", "confounds") and column.endswith(" r2"):
                truth = np.minimum(high, 0)  # their predictions are not written, so only its sign is known
            errs = (truth < low - 1e-9) | (truth > high + 1e-9)
        else:
            errs = given if given.dtype == bool else given <= ALPHA
        low, high = stats.binomtest(int(errs.sum()), errs.size).proportion_ci()
        cells.append([str(design), column, int(errs.sum()), errs.size, round(low, 3), round(high, 3)])
    return pd.DataFrame(cells, columns=["design", "column", "errors", "cohorts", "rate_low", "rate_high"])


def excessive(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the cells whose errors exceed 5% by more than chance allows among this many cells."""
    held = cells[cells["column"] != LIBERAL]
    return held[stats.binom.sf(held["errors"] - 1, held["cohorts"], ALPHA) < ALPHA / len(held)]


def summary(cells: pd.DataFrame) -> str:
    columns = cells.assign(rate=cells["errors"] / cells["cohorts"]).groupby("column")["rate"]
    rates = columns.agg(rows="size", mean="mean", highest="max").round(3)
    return f"{rates.to_string()}\n{len(cells):,} cells, of which these err too often:\n{excessive(cells).to_string()}"


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdecimal()]
    parts = {"--linear": linear_values, "--stated": stated_values, "--discoveries": discovery_values}
    only = parts.get(sys.argv[1] if sys.argv[1:] else "")
    cohorts = numbers[0] if numbers else _COHORTS
    rows = [*DESIGNS, *ONE_COHORT, *ON_NETWORKS, *TASKS, *TERMS]
    asked = [rows[row - 1] for row in numbers[1:]] or rows
    if only is discovery_values:
        asked = [design for design in asked if design.target != "none" and design not in TASKS]
    elif only:
        asked = [design for design in asked if design not in [*TASKS, *TERMS]]
    counted = []
    for design in asked:
        values = over_seeds(only, cohorts, design) if only else measure(design, cohorts)
        counted.append(cells_of(design, values))
        if cohorts >= _FEWEST_WRITTEN:
            table = pd.concat([pd.read_csv(TABLE, sep="\t"), counted[-1]])
            table = table.groupby(["design", "column"], sort=False, as_index=False).last()
            table.sort_values("design", key=lambda names: pd.factorize(names)[0], kind="stable").to_csv(
                TABLE, sep="\t", index=False
            )
    print(summary(cells := pd.concat(counted)))
    sys.exit(not excessive(cells).empty)
