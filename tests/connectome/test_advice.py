"""A refusal advises only what its caller can do, and the advice works."""

import re

import numpy as np
import pytest

import hcbids
from hcbids.connectome import budget
from hcbids.errors import called_with
from hcbids.group.cohort.change import Change, confounding_sentence
from hcbids.group.cohort.pooling import DIFFERENCES
from hcbids.plugin.settings import resolve
from hcbids.runtime import machine
from hcbids.sets import requests

SERIES = np.random.default_rng(0).normal(size=(100, 60))


def zeros(series, order):
    return np.zeros(budget.Edges(series.shape[1], order).count)


# All edges of SERIES at order 4 take 13.5 core-hours, and at order 3 less than one.
SLOW = hcbids.Estimator("slow", zeros, order=4, orders=(2, None), cost=lambda volumes, order: 1e-3 * volumes)
QUICK = hcbids.Estimator("quick", zeros, order=4)


def transformed(series, estimator, **keywords):
    return hcbids.ConnectomeTransformer(estimator, **keywords).fit_transform([series])


def refusal(function, *arguments, **keywords):
    with pytest.raises(hcbids.HcbidsError) as raised:
        function(*arguments, **keywords)
    assert "--" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize("function", [hcbids.estimate, transformed])
def test_each_way_out_of_the_time_limit_works(function):
    advice = r"fit: order=(\d); or the first (\d+) regions; or the first (\d+) volumes\. allow_large=True lifts"
    order, regions, volumes = map(int, re.search(advice, refusal(function, SERIES, SLOW)).groups())
    function(SERIES, SLOW, order=order)
    function(SERIES[:, :regions], SLOW)
    function(SERIES[:volumes], SLOW)
    function(SERIES, SLOW, allow_large=True)
    refusal(function, SERIES[:, : regions + 1], SLOW)


def test_top_k_is_advised_only_where_it_is_a_keyword(monkeypatch):
    monkeypatch.setattr(budget, "MAX_BYTES", 1.5e6)
    top_k = int(re.search(r"top_k=(\d+)", refusal(hcbids.estimate, SERIES, QUICK))[1])
    assert hcbids.estimate(SERIES, QUICK, top_k=top_k).weights.size == top_k
    assert "top_k" not in refusal(transformed, SERIES, QUICK)


def test_too_many_volumes_for_memory(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 10**9)
    assert refusal(hcbids.estimate, np.tile(SERIES[:, :3], (200, 1)), "tc").endswith("Use fewer.")


def test_a_long_search_can_be_allowed(monkeypatch):
    monkeypatch.setattr(requests, "MAX_CORE_SECONDS", 0)
    assert "Lower the orders; allow_large=True lifts the limit." in refusal(hcbids.search, SERIES[:, :5], orders=3)
    assert len(hcbids.search(SERIES[:, :5], orders=3, allow_large=True)) == 2


def test_the_command_line_hears_of_flags():
    flags = r"--order 3; or --rois 1-\d+; or --max-volumes 20\. --allow-large \(allow_large=True in Python\) lifts"
    with pytest.raises(hcbids.HcbidsError, match=flags):
        budget.Workload(resolve("estimator", SLOW, {}), *SERIES.shape).check(allow_large=False)


def test_the_cohort_s_advice_is_spelt_for_its_caller():
    def advice():
        return f"{DIFFERENCES['task'][2]} {confounding_sentence('drug', Change('ses', 'pre', 'post'))}"

    assert re.fullmatch(r"Choose one with --task-id\. .* group level with --change-between pre post\.", advice())
    with called_with(["task_id", "change_between"]):
        assert re.fullmatch(r'Choose one with task_id\. .* analyse with change_between=\("pre", "post"\)\.', advice())
        assert str(hcbids.HcbidsError("the table is empty.")) == "The table is empty."
