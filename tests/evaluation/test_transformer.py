"""ConnectomeTransformer against nilearn, and inside scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import hcbids
from hcbids import ConnectomeTransformer
from hcbids.plugin import registry

LABELS = np.arange(20) % 2


@pytest.fixture
def scans():
    random = np.random.default_rng(0)
    values = [random.normal(size=(50 + n, 5)) + own * random.normal(size=(50 + n, 1)) for n, own in enumerate(LABELS)]
    return [pd.DataFrame(own, columns=list("abcde")) for own in values]


@pytest.mark.parametrize(
    "name", [own.plugin.name for own in registry.installed().all_of("estimator") if own.package == "hcbids"]
)
def test_every_estimator_has_a_name_for_each_feature_and_survives_cloning(scans, name):
    fitted = clone(ConnectomeTransformer(name)).fit(scans[:3])
    rows = pickle.loads(pickle.dumps(fitted)).transform(scans[:3])
    assert_array_equal(rows, ConnectomeTransformer(name).fit_transform(scans[:3]))
    assert rows.shape == (3, len(names := fitted.get_feature_names_out()))
    if name != "tangent":
        assert rows[1, 4] == hcbids.estimate(scans[1], name).weight(*names[4].split("|"))


def test_the_tangent_reference_comes_from_fit_alone(scans):
    ours = ConnectomeTransformer("tangent", scale="raw").fit(scans[:12]).transform(scans[12:])
    arrays = [own.to_numpy() for own in scans]
    theirs = (
        ConnectivityMeasure(kind="tangent", vectorize=True, standardize=None).fit(arrays[:12]).transform(arrays[12:])
    )
    assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-4)


def test_pipelines_and_grid_searches(scans):
    pipeline = make_pipeline(ConnectomeTransformer("tc", order=3), LinearSVC(C=100))
    assert cross_val_score(pipeline, scans, LABELS).mean() > 0.9
    with pytest.warns(hcbids.HcbidsWarning, match="almost all volumes"):
        search = GridSearchCV(pipeline, {"connectometransformer__eps": [99.0, 1.0]}, cv=2).fit(scans, LABELS)
    assert search.best_params_ == {"connectometransformer__eps": 1.0} and "eps=1.0" in repr(search.best_estimator_)
    assert list(ConnectomeTransformer("pearson").set_output(transform="pandas").fit_transform(scans))[:2] == [
        "a|b",
        "a|c",
    ]


def test_refusals(scans):
    with pytest.raises(NotFittedError):
        ConnectomeTransformer().transform(scans)
    with pytest.raises(hcbids.HcbidsError, match=r"\[scan\]"):
        ConnectomeTransformer().fit(scans[0])
    with pytest.raises(hcbids.HcbidsError, match="no parameter 'epsilon'"):
        ConnectomeTransformer(epsilon=1).fit(scans)
    with pytest.raises(hcbids.HcbidsError, match="Scan 1 has other regions"):
        ConnectomeTransformer().fit_transform([scans[0], scans[1].rename(columns={"a": "z"})])


def test_regions_in_another_order_are_aligned(scans):
    rows = ConnectomeTransformer().fit_transform([scans[0], scans[1][list("bacde")]])
    assert_array_equal(rows, ConnectomeTransformer().fit_transform(scans[:2]))


def test_a_parameter_is_an_attribute():
    transformer = ConnectomeTransformer("tc", eps=0.5)
    assert transformer.eps == 0.5 and transformer.set_params(scale="raw").scale == "raw"
    transformer.eps = 2.0
    assert clone(transformer).get_params()["eps"] == 2.0 and not hasattr(transformer, "epsilon")
    default = ConnectomeTransformer("tc")
    default.eps = 0.25
    assert default.get_params()["eps"] == 0.25


def test_set_params_refuses_an_unknown_name_and_changes_nothing():
    transformer = ConnectomeTransformer("pearson")
    with pytest.raises(ValueError, match=r"Invalid parameter 'esp'.*Did you mean 'eps'"):
        transformer.set_params(estimator="tc", esp=1)
    assert transformer.estimator == "pearson" and transformer.set_params(estimator="tc", eps=2).eps == 2


def test_later_settings_wait_for_the_next_fit(scans):
    transformer = ConnectomeTransformer("tc", eps=0.5).fit(scans)
    rows, names = transformer.transform(scans), transformer.get_feature_names_out()
    transformer.set_params(eps=1.0, order=2)
    assert_array_equal(transformer.transform(scans), rows)
    assert_array_equal(transformer.get_feature_names_out(), names)
    assert_array_equal(transformer.fit_transform(scans)[0], hcbids.estimate(scans[0], "tc", 2).weights)
