"""Stated edges and seeds: their statistics, their lists, and the check of the first study."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import one, read, save_table, sidecar, write_cohort
from nilearn.connectome import ConnectivityMeasure
from numpy.testing import assert_allclose
from rates import analyse_quietly
from scipy import stats

import hcbids

NAMES = [f"{network}_{number}" for network in ("Vis", "Motor", "Default") for number in (1, 2)]
PAIRS = pd.DataFrame({"region_1": ["Vis_1", "Motor_1", "Vis_2"], "region_2": ["Vis_2", "Default_2", "Motor_2"]})


def study(seed, people=40):
    """In patients, Vis_1 and Vis_2 go together more, and Motor_1 and Default_2 less."""
    random = np.random.default_rng(seed)
    group = np.resize(["patient", "control"], people)
    table = pd.DataFrame(
        {"group": group, "age": random.uniform(20, 60, people), "site": random.choice(["A", "B"], people)}
    )
    scans = random.normal(size=(people, 80, 6))
    scans[:, :, 1] += 0.4 * (group == "patient")[:, None] * scans[:, :, 0]
    scans[:, :, 5] += 0.4 * (group == "control")[:, None] * scans[:, :, 2]
    return [pd.DataFrame(series, columns=NAMES) for series in scans], table


def stated(edges, seed=1, **keywords):
    return analyse_quietly(*study(seed), **{"label_column": "group", "test_edges": edges} | keywords)


@pytest.fixture(scope="module")
def discovery():
    return analyse_quietly(*study(0), estimators="pearson", label_column="group", cv="kfold:repeats=1")


def with_edge(scans, table, first="Vis_1", second="Vis_2"):
    return table.assign(edge=[scan[first].corr(scan[second]) for scan in scans])


@pytest.mark.parametrize(
    ("keywords", "formula", "term"),
    [
        (
            {"label_column": "group", "covariates": "age", "site_column": "site"},
            "group + age + site",
            "group[T.patient]",
        ),
        ({"outcome_column": "age", "covariates": "group"}, "age + group", "age"),
        ({"covariates": "age"}, "center(age)", "Intercept"),
    ],
)
def test_t_is_that_of_statsmodels_among_those_who_have_the_edge(keywords, formula, term):
    scans, table = study(1)
    scans[3]["Vis_2"] = np.nan
    rows = analyse_quietly(scans, table, estimators="pearson", test_edges=PAIRS, **keywords).hypotheses
    assert rows["n"].tolist() == [39, 40, 39]
    for row in rows.itertuples():
        fit = smf.ols(f"edge ~ {formula}", with_edge(scans, table, row.region_1, row.region_2).dropna()).fit()
        assert row.t == pytest.approx(fit.tvalues[term], rel=1e-4)
        assert fit.pvalues[term] * 0.999 <= row.p <= row.p_fwe
        assert row.effect_size_low < row.effect_size < row.effect_size_high


def test_conditions_changes_and_three_classes_get_their_own_tests():
    scans, table = study(1, 60)
    table = with_edge(scans, table).assign(participant_id=np.arange(60) // 2, session_id=np.arange(60) % 2)
    keywords = {"estimators": "pearson", "test_edges": PAIRS[:1]}
    paired = stats.ttest_rel(table["edge"][::2], table["edge"][1::2])
    within = analyse_quietly(scans, table, label_column="group", **keywords).hypotheses.iloc[0]
    change = analyse_quietly(scans, table, change_between=(1, 0), **keywords).hypotheses.iloc[0]
    assert_allclose([within["t"], change["t"]], paired.statistic, rtol=1e-4)
    assert_allclose(
        within[["p", "effect_size_low"]].astype(float), change[["p", "effect_size_low"]].astype(float), rtol=1e-3
    )

    three = pd.DataFrame({"group": np.resize(list("abc"), 60)})
    result = analyse_quietly(
        scans, three, label_column="group", estimators="pearson", test_edges=PAIRS[:1].assign(sign=1)
    )
    f = stats.f_oneway(*(table["edge"][start::3] for start in range(3))).statistic
    assert result.hypotheses["t"][0] ** 2 == pytest.approx(f, rel=1e-4)
    assert result.hypotheses["expected_sign"].isna().all() and "signs are not used" in result.verdict


def test_an_outcome_that_varies_by_session_has_a_row_for_each_slope():
    scans, table = study(1, 60)
    table = with_edge(scans, table).assign(participant_id=np.arange(60) // 3, session_id=np.arange(60) % 3)
    rows = analyse_quietly(scans, table, outcome_column="age", estimators="pearson", test_edges=PAIRS[:1]).hypotheses
    between = smf.ols("edge ~ age", table.groupby("participant_id")[["edge", "age"]].mean()).fit()
    within = smf.ols("edge ~ age + C(participant_id)", table).fit()
    assert rows["slope"].tolist() == ["between", "within"]
    assert_allclose(rows["t"], [between.tvalues["age"], within.tvalues["age"]], rtol=1e-4)


def test_a_sign_halves_p_and_the_wrong_sign_earns_nothing():
    both, right, wrong = (
        stated(PAIRS.assign(sign=signs), estimators="pearson").hypotheses for signs in (0, [1, -1, 1], [-1, 1, 1])
    )
    assert_allclose(right["p"][:2], both["p"][:2] / 2)
    assert (right["p_fwe"][:2] < 0.01).all() and (wrong["p_fwe"][:2] > 0.99).all()
    assert_allclose(right["effect_size_low"], both["effect_size_low"])


def test_the_family_wise_p_of_independent_edges_is_sidaks():
    scans, table = study(2, 120)
    table["group"] = np.random.default_rng(0).permutation(table["group"])
    keywords = {"estimators": "pearson", "label_column": "group", "edge_permutations": 4000}
    for sign in (0, 1):
        edges = pd.DataFrame({"region_1": NAMES[:4], "region_2": NAMES[4], "sign": sign})
        rows = analyse_quietly(scans, table, test_edges=edges, **keywords).hypotheses
        assert_allclose(rows["p_fwe"], 1 - (1 - rows["p"]) ** 4, atol=0.03)


def test_weights_are_those_of_the_whole_atlas():
    scans, table = study(1)
    rows = stated(PAIRS[:1], estimators=["partial", "tangent"]).hypotheses
    whole = ConnectivityMeasure(kind="partial correlation", standardize=False).fit_transform(
        [scan.to_numpy() for scan in scans]
    )
    assert rows["t"][0] == pytest.approx(stats.ttest_ind(whole[::2, 0, 1], whole[1::2, 0, 1]).statistic, rel=1e-4)
    edges = analyse_quietly(scans, table, estimators="tangent", label_column="group", cv="kfold:repeats=1").edges
    assert rows["t"][1] == pytest.approx(
        edges.query("region_1 == 'Vis_1' and region_2 == 'Vis_2'")["t"].item(), rel=1e-4
    )


def test_findings_are_confirmed_in_a_second_cohort_and_in_no_shuffled_one(discovery):
    result = stated(discovery.edges)
    rows = result.hypotheses.set_index("region_1")
    assert rows["expected_sign"].to_dict() == {"Vis_1": 1, "Motor_1": -1} and set(rows["estimator"]) == {"pearson"}
    assert rows["first_effect_size"].tolist() == discovery.edges["effect_size"][:2].tolist()
    assert result.verdict.startswith("Of 2 stated edges, 2 were confirmed") and not result.warnings
    assert result.scores.empty and result.groups_differ is None and result.dependence_found is None
    assert "Vis_1" in repr(result) and "Vis_1" in result._repr_html_() and len(result.plot_edges().axes) == 1
    scans, table = study(1)
    shuffled = table.assign(group=np.repeat(["patient", "control"], 20))
    null = analyse_quietly(scans, shuffled, label_column="group", test_edges=discovery.edges)
    assert null.verdict.startswith("Of 2 stated edges, none was confirmed")


def test_signs_follow_the_order_of_the_classes(discovery):
    result = stated(discovery.edges, classes=["control", "patient"])
    rows = result.hypotheses.set_index("region_1")
    assert rows["expected_sign"].to_dict() == {"Vis_1": -1, "Motor_1": 1} and rows.loc["Vis_1", "first_effect_size"] < 0
    assert "2 were confirmed" in result.verdict and "signs were turned" in result.verdict and not result.warnings
    scans, table = study(1)
    renamed = table.replace("patient", "ill")
    result = analyse_quietly(
        scans, renamed, label_column="group", classes=["control", "ill"], test_edges=discovery.edges
    )
    assert "2 were confirmed" in result.verdict and "another contrast (patient against control)" in result.warnings[0]


@pytest.mark.parametrize(
    ("keywords", "doubt"),
    [
        ({"seed": 0}, "same scans or people (40 of these 40 participants)"),
        ({"max_volumes": 60}, "another view: MaxVolumes is not set there and 60 here"),
        ({"label_column": None, "outcome_column": "age"}, "than this one (the slope on age)"),
    ],
)
def test_another_kind_of_first_study_is_told_of(discovery, keywords, doubt):
    result = stated(discovery.edges, **keywords)
    assert doubt in result.verdict and doubt in result.warnings[0]
    assert ("confirmed" in result.verdict) == ("seed" not in keywords)


def test_a_row_that_cannot_be_tested_stays_with_its_reason():
    rows = [
        ["Vis_2", "vis 1", None, None],
        ["Vis_1", "Vis_2", "Motor_1", None],
        ["Vis_1", "Default_2", None, "pearson"],
        ["Vis_1", "Vis_1", None, "pearson"],
        ["Vis_1", "Vis_2", None, "pearsn"],
        ["Vis_1", "Vis_2", "Motor_1", "pearson"],
        ["Vis_1", "Vis_2", "Motor_1", "partial-cumulant"],
    ]
    edges = pd.DataFrame(rows, columns=["region_1", "region_2", "region_3", "estimator"])
    result = stated(edges, label_column=None, rois="1-4")
    found = result.hypotheses
    # The second row is for both estimators of its order, of which one repeats the last row.
    assert found["estimator"].tolist() == [
        "pearson",
        "tc",
        "partial-cumulant",
        "pearson",
        "pearson",
        "pearsn",
        "pearson",
    ]
    reasons = [
        None,
        "has no sign",
        None,
        "not among those of rois",
        "twice",
        "Did you mean 'pearson'",
        "order must be 2",
    ]
    for reason, row in zip(reasons, found.itertuples(), strict=True):
        assert (reason in row.reason and np.isnan(row.t)) if reason else (pd.isna(row.reason) and np.isfinite(row.t))
    assert "5 more rows could not be tested" in result.verdict and result.dependence_found is False


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"test_edges": [("Vis_1", "Defualt_2")]},
            "row 0: 'Defualt_2' is not among the regions. The nearest names are Default_2",
        ),
        ({"test_edges": [("Vis", "Motor")]}, "It is a network: add networks=True"),
        ({"test_edges": PAIRS, "networks": True}, "It is a region: leave out networks"),
        ({"test_edges": PAIRS.assign(sign="sideways")}, "'sideways' is no sign"),
        ({"test_edges": PAIRS.assign(p_fwe=0.5)}, "no significant row"),
        ({"test_edges": PAIRS, "estimators": "tc"}, "No estimator of order 2"),
        ({"test_edges": PAIRS, "seed_regions": "Vis_1"}, "not both"),
        ({"test_edges": PAIRS, "edge_permutations": 0}, "needs the tests of edges"),
        ({"seed_regions": "Vis_1", "rois": "2-6"}, "Choose another seed"),
    ],
)
def test_what_cannot_be_followed_is_refused(keywords, message):
    with pytest.raises(hcbids.HcbidsError, match=message):
        analyse_quietly(*study(1), label_column="group", **keywords)


def test_numbered_regions_of_another_atlas_are_refused():
    scans, table = study(0)
    first = analyse_quietly([scan.to_numpy() for scan in scans], table, estimators="pearson", label_column="group")
    wider = np.random.default_rng(0).normal(size=(40, 80, 7))
    with pytest.raises(hcbids.HcbidsError, match=r"6 regions there and 7 here \(only here: 7\)"):
        analyse_quietly(wider, table, label_column="group", test_edges=first.edges)
    assert len(analyse_quietly(wider, table, label_column="group", test_edges=first.edges.to_dict()).hypotheses) == 2


def test_seeds_get_every_edge_that_holds_one_and_two_get_their_modulator():
    scans, table = study(1)
    for scan in scans[::2]:
        scan["Default_1"] += 0.6 * scan["Vis_1"] * scan["Motor_2"]
    result = analyse_quietly(scans, table, label_column="group", seed_regions=["vis_1", "Motor_2"])
    rows = result.hypotheses
    assert rows["estimator"].value_counts().to_dict() == {"pearson": 9, "tc": 16, "partial-cumulant": 16}
    assert rows.filter(like="region_").isin(["Vis_1", "Motor_2"]).any(axis=1).all()
    top = rows.query("estimator == 'partial-cumulant'").iloc[0]
    assert top.filter(like="region_").tolist() == ["Vis_1", "Motor_2", "Default_1"] and top["t"] > 0
    assert result.dependence_found and "beyond its pairs was not tested" in result.verdict


def test_motion_that_goes_with_the_groups_is_named_unless_it_is_regressed_out():
    scans, table = study(1)
    table["mean_fd"] = np.random.default_rng(0).uniform(0.1, 0.2, 40) + 0.05 * (table["group"] == "patient")
    keywords = {"label_column": "group", "estimators": "pearson", "test_edges": PAIRS}
    assert "Beware that mean_fd also goes with group" in analyse_quietly(scans, table, **keywords).verdict
    assert "Beware" not in analyse_quietly(scans, table, covariates="mean_fd", **keywords).verdict


def test_three_against_three_are_enough_since_nothing_is_cross_validated():
    result = analyse_quietly(*study(1, 6), label_column="group", test_edges=PAIRS)
    assert len(result.hypotheses) == 3 and "No such finding is possible" in result.verdict


LABEL = ["group", "--label-column", "group"]


@pytest.fixture
def studies(run, tmp_path):
    """Two cohorts with their participant levels, the second under another atlas's label, and the first's edges.tsv."""
    for name, seed in (("first", 0), ("second", 1)):
        scans, table = study(seed)
        write_cohort(tmp_path / name, [scan.to_numpy() for scan in scans], **table)
        for path in (tmp_path / "second").rglob("*atlas-Toy*"):
            path.rename(path.with_name(path.name.replace("Toy", "Same")))
        run(tmp_path / name, tmp_path / f"{name}-out", "participant", "--estimator", "pearson")
    first, second = ((tmp_path / name, tmp_path / f"{name}-out") for name in ("first", "second"))
    run(*first, *LABEL, "--cv", "kfold:repeats=1")
    return first, second, one(first[1], "*_edges.tsv")


def test_the_command_confirms_under_another_label_and_reports_it(run_with_reports, run, studies):
    _, second, edges = studies
    assert "nothing was written" in run(*second, *LABEL, "--test-edges", edges, "--dry-run").out
    said = run_with_reports(*second, *LABEL, "--test-edges", edges)
    assert "2 were confirmed" in said.out and not said.err
    expected = stated(PAIRS[:2], estimators="pearson").hypotheses["t"]
    assert_allclose(sorted(read(second[1], "*_hypotheses.tsv")["t"]), sorted(expected), rtol=1e-5)
    assert sidecar(second[1], "*_hypotheses.json")["Hypotheses"]["Significant"] == 2
    assert len(hcbids.load_analysis(second[1]).hypotheses) == 2 and not list(second[1].rglob("*_scores.tsv"))
    page = (second[1] / "group.html").read_text()
    assert one(second[1], "*_forest.png").name in page and "one-sided, towards the stated signs" in page
    assert "cross-valid" not in page


def test_the_same_people_are_recognised_also_where_an_earlier_release_wrote_the_file(run, studies, tmp_path):
    first, second, edges = studies
    described = json.loads(edges.with_suffix(".json").read_text())
    del described["Series"]
    edges.with_suffix(".json").write_text(json.dumps(described))
    assert "same scans or people (40 of" in run(*first, *LABEL, "--test-edges", edges).out
    said = run(*second, *LABEL, "--test-edges", edges, "--max-volumes", 70).out
    assert "no record of its scans" in said and "desc-none, and here desc-noneVols70" in said
    # Without any sidecar, the order of the classes is still in the columns.
    alone = shutil.copy(edges, tmp_path / "edges.tsv")
    assert "2 were confirmed" in run(*second, *LABEL, "--classes", "control", "patient", "--test-edges", alone).out


def test_another_denoising_is_told_of_with_its_values(run, studies):
    _, second, edges = studies
    described = json.loads(edges.with_suffix(".json").read_text())
    described["Series"]["Desc"] = "gsr"
    edges.with_suffix(".json").write_text(json.dumps(described))
    assert 'another denoising: desc is "gsr" there and "none" here' in run(*second, *LABEL, "--test-edges", edges).err


def test_predict_takes_the_same_regions_under_another_label(tool, studies):
    first, second, _ = studies
    said = tool(
        "predict", one(first[1], "*_model.npz"), second[1], "--participants-file", second[0] / "participants.tsv"
    )
    assert "atlas-Same is taken for the model's atlas-Toy" in said.err
    assert read(second[1], "*_validation.tsv")["balanced_accuracy"].item() > 0.9


def test_a_list_is_tested_in_the_view_that_has_its_regions(run, data, out, tmp_path):
    scans, table = study(1)
    write_cohort(data, [scan.to_numpy() for scan in scans], **table)
    labels = save_table(tmp_path / "labels.tsv", pd.DataFrame({"index": range(1, 7), "name": NAMES}))
    for view in ([], ["--networks"]):
        run(data, out, "participant", "--estimator", "pearson", "--atlas-labels", labels, *view)
    (tmp_path / "list.csv").write_text("region_1,region_2\nVis,Motor\n")
    assert "desc-none is not analysed" in run(data, out, *LABEL, "--test-edges", tmp_path / "list.csv").err
    assert "Networks" in one(out, "*_hypotheses.tsv").name
