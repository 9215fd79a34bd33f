"""A list of 100 edges on ABIDE beside the analysis of the whole atlas, both with reports. It needs HCBIDS_TEST_DATA."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
from common import command_cost, hcbids_command
from real_series import DATA

_DESIGN = ["--label-column", "diagnosis", "--site-column", "site", "--covariates", "age", "sex", "mean_fd"]


def measure(folder: Path) -> None:
    words = [DATA / "abide", folder / "out"]
    command_cost(hcbids_command(*words, "participant", "--atlas-labels", DATA / "cc200/labels.tsv", "--no-report"))

    def cost(*flags: object) -> tuple[float, float]:
        shutil.rmtree(folder / "out/.hcbids", ignore_errors=True)
        return command_cost(hcbids_command(*words, "group", *_DESIGN, *flags))

    cost("--rois", "1-12")  # compiles the kernels
    whole = cost("--analysis-name", "whole")[0]
    edges, triples = (
        pd.read_csv(next(folder.rglob(f"*analysis-whole*_{suffix}.tsv")), sep="\t").drop(columns="p_fwe")
        for suffix in ("edges", "interactions")
    )
    lists = {"pearson and tc": edges.groupby("estimator").head(50), "partial-cumulant, from the series": triples[:100]}
    for title, rows in lists.items():
        rows.to_csv(folder / "list.tsv", sep="\t", index=False)
        seconds, peak = cost("--test-edges", folder / "list.tsv")
        print(
            f"{len(rows)} edges of {title}: {seconds:.1f} s, {seconds / whole:.2f} of the whole atlas's {whole:.0f} s "
            f"(target 0.2); peak {peak:.0f} MB (target 500)"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        measure(Path(temporary))
