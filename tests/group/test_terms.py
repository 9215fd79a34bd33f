"""Terms of a linear model, against statsmodels and on studies whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import one, read, sidecar, write_cohort
from null_designs import REGIONS, Design
from null_terms import term_study
from numpy.testing import assert_allclose
from rates import analyse_quietly

from hcbids import HcbidsError
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.univariate.linear_model import design_and_contrast
from hcbids.evaluation.univariate.linear_test import LinearTest

QUICK = {"estimators": "pearson", "edge_permutations": 199, "nprocs": 1}
PERSON = " + C(participant_id)"


def study(relation="independent", people=48):
    scans, table = term_study(0, Design("", relation, people, "", "lost" if relation == "within" else ""))
    return scans, table.assign(edge=[scan.corr().iloc[0, 1] for scan in scans])


def first_edge(rows):
    return rows.query("region_1 == @REGIONS[0] and region_2 == @REGIONS[1]")


def spline(table, name):
    return f"cr({name}, knots={table[name].quantile([0.25, 0.5, 0.75]).tolist()})"


def coupled(strengths, seed=0):
    """Six regions, of which the first two correlate by about these strengths."""
    scans = np.random.default_rng(seed).normal(size=(len(strengths), 150, 6))
    strengths = np.asarray(strengths, float)[:, None]
    scans[..., 1] = strengths * scans[..., 0] + np.sqrt(1 - strengths**2) * scans[..., 1]
    return scans


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    ("relation", "term", "keywords", "reduced", "added"),
    [
        ("independent", "group:age", {}, "group + age", "group:age"),
        ("independent", "group:sex", {"site_column": "site"}, "group + sex + site", "group:sex"),
        ("independent", "three:age", {"covariates": "dose"}, "three + age + dose", "three:age"),
        ("independent", "age:dose", {"covariates": "sex:score"}, "age + dose + sex * score", "age:dose"),
        ("independent", "group:sex:age", {}, "(group + sex + age) ** 2", "group:sex:age"),
        ("independent", "spline(age)", {"covariates": "sex"}, "sex", "{age}"),
        ("independent", "group:spline(age)", {}, "group + {age}", "group:{age}"),
        ("independent", "group", {"covariates": "spline(age)"}, "{age}", "group"),
        ("within", "group:session", {}, "C(session_id)" + PERSON, "group:C(session_id)"),
        ("within", "session:age", {}, "C(session_id)" + PERSON, "age:C(session_id)"),
        ("within", "session:state", {}, "C(session_id) + state" + PERSON, "state:C(session_id)"),
    ],
)
def test_t_and_f_equal_those_of_statsmodels(relation, term, keywords, reduced, added):
    scans, table = study(relation)
    found = first_edge(analyse_quietly(scans, table.drop(columns="edge"), term=term, **keywords, **QUICK).edges)
    formulas = (f"edge ~ {formula}".format(age=spline(table, "age")) for formula in (reduced, f"{reduced} + {added}"))
    smaller, full = (smf.ols(formula, table).fit() for formula in formulas)
    assert_allclose(found["t"].item() ** 2, full.compare_f_test(smaller)[0], rtol=2e-3)


def test_a_stated_edge_gets_the_terms_t():
    scans, table = study()
    listed = pd.DataFrame({"region_1": REGIONS[:1], "region_2": REGIONS[1:2]})
    found = analyse_quietly(scans, table, term="group:age", classes=["patient", "control"], test_edges=listed, **QUICK)
    expected = smf.ols("edge ~ group * age", table).fit().tvalues["group[T.patient]:age"]
    assert_allclose(found.hypotheses["t"].item(), expected, rtol=1e-3)


@pytest.mark.parametrize("rising", ["patient", "control"])
def test_the_verdict_says_whose_weight_rises_with_age(rising):
    table = pd.DataFrame({"group": ["patient", "control"] * 20, "age": np.linspace(20, 60, 40)})
    scans = coupled((table["age"] - 20) / 60 * (table["group"] == rising))
    result = analyse_quietly(scans, table, term="group:age", **QUICK)
    assert result.settings["TermFound"] and f"with age for group {rising} than" in result.verdict
    assert result.edges.query("p_fwe < 0.05")[["region_1", "region_2"]].to_numpy().tolist() == [["1", "2"]]


@pytest.mark.parametrize("rising", ["drug", "placebo"])
def test_the_verdict_says_which_arm_changes_more(rising):
    table = pd.DataFrame({"participant_id": np.arange(48) // 2, "session_id": ["pre", "post"] * 24})
    table["arm"] = np.where(table["participant_id"] % 2, "drug", "placebo")
    scans = coupled(0.5 * (table["arm"] == rising) * (table["session_id"] == "post"))
    verdict = analyse_quietly(scans, table, term="arm:session", **QUICK).verdict
    assert f"rises more, or falls less, from session pre to post for arm {rising} than" in verdict


def test_strong_main_effects_are_no_interaction():
    scans, table = study(people=90)
    assert analyse_quietly(scans, table, term="group", covariates="age", **QUICK).settings["TermFound"]
    result = analyse_quietly(scans, table, term="group:age", **QUICK)
    assert not result.settings["TermFound"] and "not shown for any edge" in result.verdict


def test_a_spline_takes_out_a_curve_that_passes_for_a_difference():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"group": ["patient", "control"] * 40})
    table["age"] = np.where(table["group"] == "patient", random.uniform(38, 52, 80), random.uniform(20, 70, 80))
    scans = coupled(0.7 - ((table["age"] - 45) / 25) ** 2)
    keywords = QUICK | {"label_column": "group", "cv": "kfold:repeats=1"}
    straight = analyse_quietly(scans, table, covariates="age", **keywords)
    assert straight.edges["p_fwe"].min() < 0.05 and "spline(age)" in " ".join(straight.warnings)
    curved = analyse_quietly(scans, table, covariates="spline(age)", **keywords)
    assert curved.edges["p_fwe"].min() > 0.05 and not curved.groups_differ


@pytest.mark.parametrize("name", ["age (years)", "a:b", "spline(x)", "dose [mg]", "open('ran', 'w')", "x`y", "1 + 1"])
def test_a_columns_name_and_its_cells_are_only_text(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scans, table = study()
    expected = analyse_quietly(scans, table, term="group:age", classes=["control", "patient"], **QUICK).edges["t"]
    cells = {"control": "open('ran','w')", "patient": "{x} + C(y)"}
    odd = pd.DataFrame({"group": table["group"].map(cells), name: table["age"]})
    found = analyse_quietly(scans, odd, term=f"group:{name}", classes=list(cells.values()), **QUICK).edges["t"]
    assert_allclose(found, expected, rtol=1e-5)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("term", "keywords", "said"),
    [
        ("group:three", {}, "nobody has group"),
        ("group:age", {"covariates": "product"}, "follows wholly from the other columns"),
        ("spline(sex)", {}, "needs a number"),
        ("age:age", {}, "spline(age)"),
        ("group:height", {}, "height"),
        ("group:age", {"label_column": "group"}, "term"),
        ("group:age", {"family_column": "everyone"}, "famil"),
    ],
)
def test_a_term_that_cannot_be_tested_is_refused_with_the_reason(term, keywords, said):
    scans, table = study()
    table = table.assign(product=table["age"] * (table["group"] == "patient"), everyone="one")
    with pytest.raises(HcbidsError) as refusal:
        analyse_quietly(scans, table, term=term, **keywords, **QUICK)
    assert said in str(refusal.value)


def test_the_command_line_draws_each_groups_line(run, run_with_reports, data, out):
    table = pd.DataFrame({"group": ["patient", "control"] * 15, "age": np.linspace(20, 60, 30).round(1)})
    write_cohort(data, list(coupled((table["age"] - 20) / 50 * (table["group"] == "patient"))), **table)
    run(data, out, "participant", "--estimator", "pearson")
    run_with_reports(data, out, "group", "--term", "group:age", "--cluster-threshold", 3)
    assert sidecar(out, "*_edges.json")["TermFound"] and read(out, "*_edges.tsv")["q_fdr"].iloc[0] < 0.05
    assert one(out, "*stat-edges*_term.png") and "The effect of group:age" in (out / "group.html").read_text()


def test_a_small_noisy_group_makes_no_interaction():
    """Flips that do not refit the common slope give 15% here."""
    found = []
    for seed in range(300):
        random = np.random.default_rng(seed)
        is_patient = np.arange(30) < 9
        age = random.uniform(20, 60, 30) + 15 * is_patient
        product = (age * is_patient)[:, None]
        cohort = replace(
            Study.of(is_patient.astype(int)), nuisance={"group": 1.0 * is_patient, "age": age}, term=product
        )
        test = LinearTest(*design_and_contrast(cohort), n_permutations=99, seed=seed)
        weights = random.normal(size=(30, 200)) * (1 + 2 * is_patient[:, None])
        t, largest = test.run(weights - weights.mean(axis=0))
        found.append((largest >= np.abs(t).max()).sum(axis=1).max() < 5)
    assert np.mean(found) <= 0.06


def test_a_saved_model_takes_the_same_spline_out_of_new_people(run, tool, data, out, tmp_path):
    """The decision rests on one edge, which the group raises and age bends far more."""
    for seed, (folder, output) in enumerate([(data, out), (tmp_path / "new", tmp_path / "applied")]):
        ages = np.random.default_rng(seed).uniform(20 + 5 * seed, 70, 60).round(1)
        groups = np.array(["patient", "control"] * 30)
        strengths = 0.5 - ((ages - 45) / 25) ** 2 + 0.35 * (groups == "patient")
        write_cohort(folder, list(coupled(strengths, seed)), group=groups, age=ages)
        run(folder, output, "participant", "--estimator", "pearson")
    run(data, out, "group", "--label-column", "group", "--covariates", "spline(age)", "--cv", "kfold:repeats=1")
    tool("predict", one(out, "*_model.npz"), output, "--participants-file", folder / "participants.tsv")
    decisions = read(output, "*_applied.tsv")["decision"]
    assert abs(np.corrcoef(decisions, (ages - 45) ** 2)[0, 1]) < 0.3
    assert read(output, "*_validation.tsv")["roc_auc"].item() > 0.95
