import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree
from scipy.special import digamma, gammaln

import hcbids
from hcbids.testing import check_estimator

RANDOM = np.random.default_rng(0)
SERIES = stats.zscore(RANDOM.normal(size=(60, 5)) + RANDOM.normal(size=(60, 1)))


def weights(name, series=SERIES, **parameters):
    return hcbids.estimate(series, name, **parameters).weights


def knn_entropy(points, k=3):
    count, size = points.shape
    radii = KDTree(points).query(points, k + 1)[0][:, -1]
    ball = size / 2 * np.log(np.pi) - gammaln(1 + size / 2)
    return digamma(count) - digamma(k) + ball + size * np.log(radii).mean()


def kernel_entropy(points):
    return -stats.gaussian_kde(points.T).logpdf(points.T).mean()


@pytest.mark.parametrize(
    ("name", "method"), [("hoi-tc", "knn"), ("hoi-dtc", "kernel"), ("hoi-oinfo", "binning"), ("hoi-sinfo", "gc")]
)
def test_conforms(name, method):
    check_estimator(name, method=method)


@pytest.mark.parametrize(("method", "entropy"), [("knn", knn_entropy), ("kernel", kernel_entropy)])
def test_total_correlation_equals_scipys(method, entropy):
    expected = [
        sum(entropy(SERIES[:, [k]]) for k in edge) - entropy(SERIES[:, edge]) for edge in combinations(range(5), 3)
    ]
    np.testing.assert_allclose(weights("hoi-tc", method=method), expected, atol=1e-4)


def test_binning_equals_the_built_in_measure_on_bins():
    thirds = (stats.rankdata(SERIES, axis=0) - 1) // 20
    np.testing.assert_allclose(
        weights("hoi-tc", method="binning"), weights("tc", thirds, eps=0.5, scale="raw"), atol=1e-4
    )


def test_s_information_is_the_sum_of_the_built_in_measures():
    np.testing.assert_allclose(weights("hoi-sinfo", method="gc"), weights("tc-gaussian") + weights("dtc"), atol=1e-4)


def test_other_estimators_do_not_import_jax():
    script = "import sys, hcbids; hcbids.estimate([[1, 2], [2, 1], [3, 5]], 'pearson'); print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
