"""Finished series are made again only where the rules for columns give them other values."""

import json

import numpy as np
from helpers import one, write_series


def test_a_series_of_earlier_rules_is_kept_only_if_it_agrees(run, data, out):
    values = np.random.default_rng(0).normal(size=(30, 4))
    write_series(data, "1", np.c_[np.delete(np.arange(31), 7), values], names=["time", "Grey Matter", *"abc"])
    run(data, out, "participant", "--estimator", "pearson")
    path = one(out, "*_timeseries.json")
    right = json.loads(path.read_text())
    assert (right["Nodes"], right["CensoredVolumes"]) == ([*"abc"], [7])
    earlier = {key: value for key, value in right.items() if key != "ReaderRevision"}
    for written, expected in ((earlier, earlier), (earlier | {"CensoredVolumes": []}, right)):
        path.write_text(json.dumps(written))
        run(data, out, "participant", "--estimator", "pearson")
        assert json.loads(path.read_text()) == expected
