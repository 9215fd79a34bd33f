"""An estimator's seed, and a parameter's upper bound."""

import numpy as np
import pytest
from helpers import one, write_run
from sklearn.base import clone

import hcbids
from hcbids.connectome.estimation import weight_blocks
from hcbids.connectome.series import RunFacts
from hcbids.plugin.settings import resolve
from hcbids.testing import check_estimator

# Its first two weights are the halves of the seed, which float32 holds exactly.
TELLER = """
import numpy as np, hcbids

SEEDS = []

def compute(series, order, seed):
    assert type(seed) is int and 0 <= seed < 2**32
    SEEDS.append(seed)
    weights = np.corrcoef(series.T)[np.triu_indices(series.shape[1], 1)]
    weights[:2] = divmod(seed, 2**16)
    return weights

@hcbids.hookimpl
def hcbids_estimators():
    return [hcbids.Estimator("teller", compute, needs=["seed"])]
"""
BAGGED = """
import numpy as np, hcbids

def bagged(series, order, seed):
    rows = np.random.default_rng(seed).integers(len(series), size=len(series))
    return np.corrcoef(series[rows].T)[np.triu_indices(series.shape[1], 1)]

@hcbids.hookimpl
def hcbids_estimators():
    deaf = hcbids.Estimator("deaf", lambda series, order, seed: bagged(series, order, None), needs=["seed"])
    return [hcbids.Estimator("bagged", bagged, needs=["seed"]), deaf]
"""
SCANS = np.random.default_rng(0).normal(size=(12, 60, 5))


def told(weights):
    return int(weights[0]) * 2**16 + int(weights[1])


def seed_of(series, **keywords):
    return told(hcbids.estimate(series, "teller", **keywords).weights)


def test_each_run_has_its_own_seed_whatever_its_last_bits(plug):
    plug("teller", TELLER)
    seeds = list(map(seed_of, SCANS))
    assert len(set(seeds)) == len(SCANS)
    assert list(map(seed_of, SCANS.astype(np.float32))) == seeds
    assert list(map(told, hcbids.ConnectomeTransformer("teller").fit_transform(SCANS))) == seeds


@pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
def test_neither_rounding_in_a_flat_region_nor_a_hidden_region_changes_the_seed(plug):
    plug("teller", TELLER)
    assert {seed_of(np.c_[SCANS[0], 1 + 1e-15 * noise[:, 0]]) for noise in SCANS} == {seed_of(SCANS[0])}
    facts = RunFacts(None, np.arange(60), tuple("abcde"))
    (block,) = weight_blocks(resolve("estimator", "teller", {}), SCANS[0], np.arange(5) < 4, facts)
    assert told(block) == seed_of(SCANS[0])


@pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
def test_analyse_gives_the_seeds_of_estimate(plug):
    plug("teller", TELLER)
    hcbids.analyse(
        SCANS, {"group": ["a", "b"] * 6}, "teller", label_column="group", cv="kfold:repeats=1", edge_permutations=0
    )
    in_analyse = set(__import__("teller").SEEDS)
    assert in_analyse >= set(map(seed_of, SCANS))


def test_the_command_line_gives_the_seed_of_the_series_that_it_wrote(plug, go, data, out):
    plug("teller", TELLER)
    write_run(data)
    go("--estimator", "teller")
    series = np.loadtxt(one(out, "*_timeseries.tsv"), skiprows=1)
    assert told(hcbids.load(one(out, "*stat-teller*.tsv")).weights) == seed_of(series)


def test_python_may_set_the_seed(plug):
    plug("teller", TELLER)
    assert [seed_of(SCANS[0], seed=seed) for seed in (0, np.int64(3), 2**32 - 1)] == [0, 3, 2**32 - 1]
    transformer = hcbids.ConnectomeTransformer("teller", seed=0)
    assert "seed=0" in repr(transformer)
    assert set(map(told, clone(transformer).set_params(seed=3).fit_transform(SCANS))) == {3}
    for seed in (-1, 2**32, 1.5, "3"):
        with pytest.raises(hcbids.HcbidsError, match="seed must be a whole number from 0 to 4294967295"):
            seed_of(SCANS[0], seed=seed)
    with pytest.raises(hcbids.HcbidsError, match="has no parameter 'seed'"):
        hcbids.estimate(SCANS[0], "pearson", seed=3)


def test_the_checks_pass_an_estimator_only_if_it_follows_its_seed(plug):
    plug("bagged", BAGGED)
    check_estimator("bagged")
    with pytest.raises(AssertionError, match="determinism: the same series gave different weights"):
        check_estimator("deaf")


def test_a_parameter_s_upper_bound_is_exclusive():
    share = hcbids.Parameter("share", 0.5, above=0, below=1)
    estimator = hcbids.Estimator("flat", lambda series, order, share: np.full(10, share), parameters=[share])
    assert hcbids.estimate(SCANS[0], estimator, share=0.75).weights[0] == 0.75
    with pytest.raises(hcbids.HcbidsError, match=r"share must be above 0 and below 1, not 1\."):
        hcbids.estimate(SCANS[0], estimator, share=1)
    with pytest.raises(ValueError, match="lag must be below 0, not 0"):
        hcbids.Parameter("lag", 0, below=0)
    with pytest.raises(ValueError, match="lag must be below 5, not 9"):
        hcbids.Parameter("lag", 1, below=5, tuned=(1, 9))
