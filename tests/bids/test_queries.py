"""Filter files and inheritance, as users of pybids and fMRIPrep expect them."""

import json

import numpy as np
import pytest
from helpers import bold_values, contents, region_means, save_image, series_of, sidecar, write_run, write_series
from numpy.testing import assert_allclose

from hcbids.bids.inputs.index import Selection, list_candidates
from hcbids.bids.inputs.runs import Run

RUNS = ["task-rest_run-01", "task-rest_run-02", "task-recall_acq-mb", "task-nback_space-MNI152NLin6ASym"]


@pytest.mark.filterwarnings("ignore::hcbids.HcbidsWarning")
@pytest.mark.parametrize(
    ("bold", "chosen"),
    [
        ({"task": "re.*", "regex_search": True, "chunk": None}, [0, 1, 2]),
        ({"task": "^NB", "regex_search": True}, [3]),
        ({"datatype": "func", "suffix": "bold", "extension": ".nii.gz", "part": ["mag", None]}, [0, 1, 2, 3]),
        ({"run": [2, None]}, [1, 2, 3]),
        ({"run": "1"}, [0]),
        ({"acquisition": "*"}, [2]),
        ({"acq": "<Query.NONE: 1>", "run": "<Query.OPTIONAL: 3>", "echo": 2}, [0, 1, 3]),
        ({"space": "MNI152NLin6Asym"}, [3]),
        ({"RepetitionTime": 2}, [0, 1]),
        ({"extension": "csv"}, []),
        (None, [0, 1, 2, 3]),
    ],
)
def test_a_filter_file_means_what_it_does_to_fmriprep(data, tmp_path, bold, chosen):
    paths = [write_series(data, "01", np.eye(2), entities) for entities in RUNS]
    (data / "task-rest_timeseries.json").write_text('{"RepetitionTime": 2.0}')
    (tmp_path / "filter.json").write_text(json.dumps({"t1w": {"run": 9}} | ({"bold": bold} if bold else {})))
    assert list_candidates(data, Selection(filter_file=tmp_path / "filter.json")) == sorted(paths[n] for n in chosen)


def test_the_nearest_and_most_specific_sidecar_wins_and_strays_do_not_apply(data):
    path = write_series(data, "01", np.eye(2), "task-rest_run-01_desc-scrubbing.5")
    func, before = path.parent, path.name.removesuffix(".tsv")
    sidecars = {
        data / "timeseries.json": {"A": 1, "B": 1, "C": 1, "D": 1, "E": 1},
        data / "task-rest_timeseries.json": {"B": 2, "C": 2, "D": 2, "E": 2},
        data / "task-rest_run-1_timeseries.json": {"C": 3, "D": 3, "E": 3},
        func / "sub-01_timeseries.json": {"D": 4, "E": 4},
        func / f"{before}.json": {"E": 5},
    }
    strays = [f"{before}.orig.json", f"copy_{before}.json", f"{before} copy.json", "sub-01_task-rest_bold.json"]
    strays += ["sub-01_task-rest_acq-x_timeseries.json", "sub-01_task-other_timeseries.json", "old_timeseries.json"]
    for place, content in (sidecars | {func / name: {"A": 9, "F": 9} for name in strays}).items():
        place.write_text(json.dumps(content))
    written = contents(data)
    assert Run(path, data).metadata == {"A": 1, "B": 2, "C": 3, "D": 4, "E": 5}
    assert contents(data) == written


def test_a_denoised_image_is_read_once_it_is_chosen_as_the_message_says(go, data, out, tmp_path):
    image = write_run(data, confounds=False)
    image.unlink()
    save_image(image.with_name(image.name.replace("preproc", "nonaggrDenoised")), bold_values(seed=3))
    image.with_name("sub-01_task-rest_desc-aroma_timeseries.tsv").write_text("a\tb\n1\t2\n")
    said = go(expect=18).err
    (tmp_path / "filter.json").write_text(said[said.index("{") : said.rindex("}") + 1])
    write_run(data)
    go("--denoise-strategy", "none"), go("--bids-filter-file", tmp_path / "filter.json", "--denoise-strategy", "none")
    assert_allclose(series_of(out, "*desc-none"), region_means(bold_values()))
    assert_allclose(series_of(out, "*desc-nonaggrDenoisedNone"), region_means(bold_values(seed=3)))
    assert "nonaggrDenoised_bold" in sidecar(out, "*DenoisedNone_timeseries.json")["Sources"][0]
    assert "denoised already" in go("--bids-filter-file", tmp_path / "filter.json").err
