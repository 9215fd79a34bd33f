"""The test of every edge beside nilearn's permuted_ols, and its error where one group is far noisier.

edge_tests.py [COHORTS]
"""

import sys

import numpy as np
import pandas as pd
from common import seconds, series, warm_seconds
from rates import analyse_quietly, over_seeds, rate_text

from hcbids.connectome.edges import Edges
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.univariate.edge_sums import BRAIN, NETWORKS, REGIONS, Pools
from hcbids.evaluation.univariate.edge_tests import family_wise_p_values, pass_over_edges
from hcbids.evaluation.univariate.linear_model import design_and_contrast
from hcbids.evaluation.univariate.linear_test import LinearTest
from hcbids.runtime import cores

_PERMUTATIONS = 1000


def find_edges(features: Features, study: Study) -> None:
    test = LinearTest(*design_and_contrast(study), n_permutations=_PERMUTATIONS, seed=0)
    family_wise_p_values([pass_over_edges(features, Pools(features.edges, None, False), [test])], [test])


def speed(covariates: int) -> None:
    from nilearn.mass_univariate import permuted_ols

    random, edges, everyone = np.random.default_rng(0), Edges(448, 2), np.arange(228)
    values = random.standard_normal((everyone.size, edges.count), np.float32)
    nuisance = random.normal(size=(everyone.size, covariates))
    study = Study(everyone % 2, dict(zip("abc", nuisance.T, strict=False)), 0 * everyone, everyone, everyone)
    ours = warm_seconds(lambda: find_edges(Features.of(values, edges), study), 5)
    square = random.standard_normal((4096, 4096), np.float32)
    # Permutations and flips each multiply every value once.
    bound = warm_seconds(lambda: square @ square) * 2 * _PERMUTATIONS * values.size / len(square) ** 3
    outputs: list[dict] = []
    options = {"n_perm": _PERMUTATIONS, "n_jobs": cores.allowed(), "random_state": 0}
    arrays = (1.0 - study.target[:, None], values, nuisance if covariates else None)
    theirs = seconds(lambda: outputs.append(permuted_ols(*arrays, **options)))
    t = LinearTest(*design_and_contrast(study), n_permutations=1, seed=0).run(
        values - values.mean(axis=0, dtype=float)
    )[0]
    np.testing.assert_allclose(t, outputs[0]["t"][0], atol=1e-4)
    print(
        f"228 x {edges.count:,}, {covariates} covariates: {ours:.2f} s, or {bound / ours:.0%} of the rate of a float32 "
        f"product; permuted_ols {theirs:.0f} s; {theirs / ours:.0f}x (target 20x)",
        flush=True,
    )


def any_finding(seed: int, noisy: int) -> list[bool]:
    """Analyse 60 people, of whom the first group has a ninth of the volumes and so three times the spread."""
    names = [f"{'ABC'[place % 3]}_{place}" for place in range(12)]
    scans = [pd.DataFrame(series(20 if row < noisy else 180, 12, 60 * seed + row), columns=names) for row in range(60)]
    settings = {"estimators": "pearson", "label_column": "group", "cv": "kfold:repeats=1", "random_seed": seed}
    result = analyse_quietly(scans, {"group": np.repeat(["a", "b"], [noisy, 60 - noisy])}, **settings)
    means = result.networks.query("measure == 'mean'").groupby("scope")["p_fwe"].min()
    return [p < 0.05 for p in (result.edges["p_fwe"].min(), *means[[REGIONS, NETWORKS, BRAIN]])]


def any_finding_in_sixteen(seed: int) -> bool:
    """Analyse 16 people with two covariates, of whom a group of 4 has three times the spread."""
    scans = [series(20 if row < 4 else 180, 40, 16 * seed + row) for row in range(16)]
    table = pd.DataFrame(np.random.default_rng(seed).normal(size=(16, 2)), columns=["age", "dose"])
    table["group"] = np.repeat(["a", "b"], [4, 12])
    settings = {"covariates": ["age", "dose"], "cv": "kfold:folds=2,repeats=1", "random_seed": seed}
    result = analyse_quietly(scans, table, estimators="pearson", label_column="group", **settings)
    return bool(result.edges["p_fwe"].min() < 0.05)


if __name__ == "__main__":
    with cores.limited(cores.allowed()):  # as the command does, whatever the environment tells BLAS
        speed(0)
        speed(3)
    for noisy in (12, 30):
        edges, *sums = zip(*over_seeds(any_finding, int(sys.argv[1]) if sys.argv[1:] else 200, noisy), strict=True)
        print(f"{noisy} noisy of 60: any edge in {rate_text(edges)}; region, networks, brain in {list(map(sum, sums))}")
    print(f"4 noisy of 16, with two covariates: any edge in {rate_text(over_seeds(any_finding_in_sixteen, 1000))}")
