"""Edges, regions and networks, from the command line."""

import shutil
import zipfile

import numpy as np
import pytest
import scenarios
from helpers import one, read, sidecar, write_cohort
from scipy import stats

import hcbids
from hcbids.connectome import Regions
from hcbids.signals.atlases import brainnetome
from hcbids.signals.atlases.networks import networks_of

GROUP = ["group", "--label-column", "group", "--cv", "kfold:repeats=1"]


def analyse(run, data, out, scenario, *words):
    cohort, labels = scenarios.cohort(scenario, 0, 24, (20, 20))
    write_cohort(data, cohort, group=np.where(labels, "control", "patient"))
    table = data / "labels.tsv"
    table.write_text(
        "index\tname\tlobe\tnetwork\n" + "".join(f"{n + 1}\tr{n}\tL{n % 2}\tN{n // 6}\n" for n in range(24))
    )
    for path in data.rglob("*_timeseries.tsv"):
        path.write_text(path.read_text().partition("\n")[2])
    run(data, out, "participant", "--atlas-labels", table, "--no-report")
    return run(data, out, *GROUP, *words).out


def test_planted_triples_head_the_tables(run_with_reports, data, out):
    said = analyse(run_with_reports, data, out, scenarios.parity)
    edges, planted = read(out, "*_edges.tsv"), {tuple(f"r{n}" for n in own) for own in scenarios.TRIPLES}
    assert set(edges[:3].filter(like="region_").itertuples(index=False, name=None)) == planted
    assert (edges["p_fwe"] < 0.05).tolist() == [True] * 3 + [False] * 197 and "tc 3." in said
    assert sidecar(out, "*_edges.json")["SignificantEdges"] == {"pearson": 0, "tc": 3}
    weights = np.array(
        [hcbids.load(path).weight(*edges.filter(like="region_").loc[0]) for path in sorted(out.rglob("*.npy"))]
    )
    assert edges["t"][0] == pytest.approx(stats.ttest_ind(weights[:20], weights[20:])[0], rel=1e-5)
    regions = read(out, "*_regions.tsv").query("estimator == 'tc'").nlargest(9, "max_abs_t")
    assert set(regions["region"]) == {name for own in planted for name in own} and set(regions["network"]) == {
        "N0",
        "N1",
        "N2",
        "N3",
    }
    assert read(out, "*_weights.tsv").query("estimator == 'tc'")["stability"][:3].tolist() == [1] * 3
    assert one(out, "*stat-tc*_edges.png") and not list(out.rglob("*stat-pearson*_edges.png"))


def test_noise_has_no_findings_no_figure_of_any_and_no_stable_edges(run_with_reports, run, data, out):
    assert "No single edge is significant" in analyse(run_with_reports, data, out, scenarios.same)
    assert not [path for kind in ("edges", "networks", "summaries") for path in out.rglob(f"*_{kind}.png")]
    assert read(out, "*_weights.tsv").query("rank <= 10")["stability"].mean() < 0.1
    shutil.rmtree(out / "group")
    run(data, out, *GROUP, "--edge-permutations", 0)
    assert not list(out.rglob("*_edges.tsv")) and len(read(out, "*_summaries.tsv")) == 80


def test_an_edge_that_differs_is_not_thereby_higher_order(run_with_reports, data, out):
    assert "not thereby higher-order" in analyse(run_with_reports, data, out, scenarios.squared_pairs)
    assert "not thereby" in sidecar(out, "*_edges.json")["EdgeCaveat"] and one(out, "*stat-tc*_networks.png")
    assert "N0 + N0 + N1" in set(read(out, "*_networks.tsv").query("p_fwe < 0.05")["name"])


def test_older_people_have_more_redundancy(run, real_data, out):
    """Gatica et al. (2021)."""
    run(real_data / "ageing", out, "participant", "--estimator", "oinfo"), run(real_data / "ageing", out, *GROUP)
    means = read(out, "*_summaries.tsv").groupby("label")["mean_positive"].mean()
    assert means[["old", "younger"]].tolist() == pytest.approx([0.0175, 0.0142], abs=1e-4)
    assert read(out, "*_networks.tsv").query("scope == 'brain' and measure == 'mean_positive'")["p_fwe"].item() < 0.05


def test_networks_in_names():
    names = ("7Networks_LH_Vis_1", "7Networks_RH_Vis_1", "7Networks_LH_Default_PFC_2", "7Networks_RH_Default_Temp_1")
    assert networks_of(Regions(names), "Schaefer").of_regions == ("Vis", "Vis", "Default", "Default")
    assert networks_of(Regions(("CC200_1", "CC200_2", "CC200_3")), "CC200").numbers is None


def test_brainnetomes_networks(real_data, monkeypatch, tmp_path):
    regions, expected = brainnetome.regions(), read(real_data / "brainnetome", "labels.tsv")
    monkeypatch.setenv("HCBIDS_DATA", str(real_data / "brainnetome"))
    found = [name.title().replace(" ", "") for name in networks_of(regions, "Brainnetome").of_regions]
    assert found == expected["yeo7_name"].fillna("Subcortical").tolist()
    monkeypatch.setenv("HCBIDS_DATA", str(tmp_path))
    with pytest.warns(hcbids.HcbidsWarning, match="lobes stand in"):
        assert networks_of(regions, "Brainnetome").of_regions == regions.lobes

    table = expected.rename(columns={"index": "Label", "gyrus": "Gyrus", "yeo7": "Yeo_7network"})
    with zipfile.ZipFile(tmp_path / "wheel.zip", "w") as archive:
        archive.writestr(f"{brainnetome.WHEEL_STEM}.csv", table.to_csv())
    monkeypatch.setattr(brainnetome, "wheel", lambda: zipfile.ZipFile(tmp_path / "wheel.zip"))
    monkeypatch.setenv("HCBIDS_OFFLINE", "0")
    monkeypatch.setenv("HCBIDS_DATA", str(tmp_path / "fresh"))  # a folder is tried only once
    fetched = networks_of(regions.take(np.array([1])), "Brainnetome")
    assert (fetched.of_regions, fetched.full_names) == (
        ("Ventral attention",),
        ("right Superior Frontal Gyrus, A8m, medial area 8",),
    )


def test_one_prefix_in_all_names_is_no_network():
    def found(*names):
        return networks_of(Regions(names), "Toy").names

    assert found("CC_1", "CC_2", "CC_3", "CC_4") == []
    assert found("Visual_1", "Visual_2", "Motor_1", "Motor_2") == ["Visual", "Motor"]
