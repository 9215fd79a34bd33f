"""Dry runs, named analyses, limits, and messages that point the way."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import one, write_cohort, write_run, write_series

from hcbids.group import dry_run
from hcbids.runtime import console, machine

GROUP = ["group", "--label-column", "group", "--cv", "kfold:repeats=1"]


def everything(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture
def coded(run, data, out):
    write_cohort(data, np.random.default_rng(0).normal(size=(13, 40, 5)), group=[0, 1] * 6 + ["n/a"])
    run(data, out, "participant")
    return data, out


def test_a_dry_run_of_the_participant_level(go, data, out):
    write_run(data)
    write_run(data, space="space-T1w")
    write_run(data, "sub-02_task-rest", confounds=False)
    said = go("--dry-run").out
    assert "Would use sub-01" in said and "Would fail on sub-02" in said and "space-T1w" in said and not out.exists()
    assert re.search(r"about \d+ core-second", said) and "it is in T1w space" in said
    assert "Would exclude" in go("--dry-run", "--fd-thresh", 1e-6).out
    assert "lacks columns" in go("--dry-run", "--confound-columns", "nope").out
    go("--participant-label", "01")
    assert "Would skip sub-01" in go("--dry-run").out


def test_a_dry_run_of_the_group_level(run, coded):
    before, said = everything(coded[1]), run(*coded, *GROUP, "--dry-run").out
    assert said.count("Would use sub-") == 12 and said.count("Would skip sub-") == 1 and everything(coded[1]) == before
    assert "6 with group = 1 (positive), 6 with group = 0" in said and "controls" in said and "core-second" in said


def test_the_estimate_of_time_grows_with_each_kind_of_work(run, coded, monkeypatch):
    monkeypatch.setattr(dry_run, "duration_text", lambda seconds: f"{seconds:f} core-seconds")

    def foreseen(*flags):
        return float(re.search(r"would take about (\S+)", run(*coded, *GROUP, "--dry-run", *flags).out)[1])

    permuted = ["--permutations", 100]
    assert foreseen("--edge-permutations", 0) < foreseen() < foreseen("--edge-permutations", 9999)
    assert foreseen() < foreseen(*permuted) < foreseen(*permuted, "--select-edges", 2)


def test_too_few_permutations_are_said_before_the_work(run, coded):
    assert "at least 80" in run(*coded, *GROUP, "--dry-run", "--permutations", 79).err
    assert "too few" not in run(*coded, *GROUP, "--dry-run", "--permutations", 80).err


def test_no_page_outlives_the_results_that_it_shows(run, run_with_reports, coded):
    (data, out), words = coded, [*GROUP, "--estimator", "pearson"]
    run_with_reports(data, out, *words), run(data, out, *words)
    pages = [out / "group.html", one(out, "*_report.html"), one(out, "*_roc.png")]
    pd.DataFrame({"participant_id": range(12), "group": [0] * 6 + [1] * 6}).to_csv(data / "participants.tsv", sep="\t")
    said = run(data, out, *words).out
    assert "earlier report is removed" in said and not any(path.exists() for path in pages)
    assert said.splitlines()[-1].replace("<", "&lt;") in (out / "group/index.html").read_text()


def test_named_analyses_are_listed_and_their_models_told_apart(run_with_reports, tool, coded):
    data, out = coded
    for name, seed in (("main", 0), ("<b>check 2", 1)):
        run_with_reports(data, out, *GROUP, "--estimator", "pearson", "--analysis-name", name, "--random-seed", seed)
    page = (out / "group/index.html").read_text()
    assert one(out, "*analysis-bcheck2*_report.html").name in page and "&lt;b&gt;check 2" in page
    assert page.count('class="verdict"') == 2 and b"/Type3" not in one(out, "*main*_roc.pdf").read_bytes()
    assert "matches 2 models" in tool("predict", *out.glob("group/*_model.npz"), out, expect=64).err
    tool("predict", one(out, "*analysis-main*_model.npz"), out)
    assert len(pd.read_csv(one(out, "*_applied.tsv"), sep="\t")) == 13


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*GROUP, "--permutations", 10**6], "1,000,000 permutations would take about"),
        ([*GROUP, "--permutations", 10**9], "the limit is 100,000"),
        ([*GROUP, "--cv", "kfold:repeats=1000000000"], "5,000,000,000 splits would take"),
        ([*GROUP, "--estimator", "dtcc"], "Did you mean 'dtc'?"),
        ([*GROUP, "--estimator", "peerson"], "Did you mean 'pearson'?"),
        (["group", "--label-colum", "group"], "Did you mean --label-column?"),
        (["participant", "--estimater=tc"], "Did you mean --estimator?"),
    ],
)
def test_refusals(run, coded, words, message):
    assert message in run(*coded, *words, expect=64).err


def test_absurd_work_is_refused_before_anything_is_announced(run, data, out, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 1e9)
    write_series(data, "1", np.random.default_rng(0).normal(size=(20_000, 3)))
    said = run(data, out, "participant", expect=64)
    assert "--max-volumes" in said.err and "core-second" not in said.out
    write_series(data, "2", np.random.default_rng(0).normal(size=(150, 200)))
    said = run(data, out, "participant", "--participant-label", 2, "--order", 100, expect=64).err
    assert "has over 10^58 edges, which no computer can list. What would fit: --order" in said


def test_redirected_progress_comes_in_whole_lines(capsys, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", -1)
    assert list(console.progress("abc", "Runs", 3)) == list("abc")
    assert capsys.readouterr().err == "Runs: 1 of 3; about 00:00 left.\nRuns: 2 of 3; about 00:00 left.\n"
