"""What was released keeps working. Add to this file; do not change what it expects."""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import one, read, series_of
from numpy.testing import assert_allclose

import hcbids
import hcbids.testing

FORMAT_1 = Path(__file__).with_name("format-1")


def test_the_public_names():
    assert set(hcbids.__all__) == {
        *("estimate", "load", "Connectome", "HcbidsError", "HcbidsWarning"),
        *("hookimpl", "Estimator", "Classifier", "Parameter", "FittedStage"),
    }
    assert hcbids.testing.__all__ == ["check_classifier", "check_estimator"]
    assert list(inspect.signature(hcbids.estimate).parameters)[:5] == [
        "series",
        "estimator",
        "order",
        "top_k",
        "allow_large",
    ]
    assert {name for name in dir(hcbids.estimate(np.eye(3), "pearson")) if not name.startswith("_")} == {
        *("weights", "nodes", "order", "estimator", "parameters", "indices"),
        *("weight", "top_edges", "summed_matrix", "export", "plot_matrix", "plot_graph", "plot_brain"),
    }


@pytest.mark.parametrize(
    ("pattern", "estimator", "top_k"),
    [
        ("*pearson*.tsv", "pearson", None),
        ("*tangent*.tsv", "tangent", None),
        ("*.npy", "tc", None),
        ("*hyperedges.tsv", "oinfo", 2),
    ],
)
def test_format_1_connectomes_open(pattern, estimator, top_k):
    found = hcbids.load(one(FORMAT_1 / "sub-01", pattern))
    assert found.nodes == ["r1", "r2", "r3", "r4"]
    assert_allclose(found.weights, hcbids.estimate(series_of(FORMAT_1), estimator, top_k=top_k).weights, atol=1e-6)


@pytest.mark.parametrize("estimator", ["tc", "tangent"])
def test_format_1_models_predict_as_they_did(tool, tmp_path, estimator):
    shutil.copytree(FORMAT_1, tmp_path / "old")
    model = one(tmp_path, f"*stat-{estimator}_*_model.npz")
    tool("predict", model, tmp_path / "old", "--output", tmp_path / "new.tsv")
    assert_allclose(
        read(tmp_path, "new.tsv")["decision"], read(FORMAT_1, f"*stat-{estimator}_*_applied.tsv")["decision"], atol=1e-6
    )
