"""The participant level on whole 2 mm runs of 246 regions, with and without reports."""

import tempfile
from pathlib import Path

from common import command_cost, hcbids_command, write_atlas, write_bold

_RUNS = 6


def main(folder: Path) -> None:
    atlas = write_atlas(folder)
    bold = write_bold(folder / "bold.nii.gz", atlas, 200)
    for number in range(_RUNS):
        path = folder / f"data/sub-{number}/func/sub-{number}_task-rest_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"
        path.parent.mkdir(parents=True)
        path.symlink_to(bold)
    (folder / "data/task-rest_bold.json").write_text('{"RepetitionTime": 2}')
    options = ["participant", "--atlas", atlas, "--denoise-strategy", "none", "--high-pass", "0.01", "--nprocs", "1"]
    without, _ = command_cost(hcbids_command(folder / "data", folder / "plain", *options, "--no-report"))
    taken, peak = command_cost(hcbids_command(folder / "data", folder / "out", *options))
    page = (folder / "out/sub-0.html").stat().st_size / 1e6
    disk = sum(path.stat().st_size for path in (folder / "out").rglob("*") if path.is_file()) / 1e6 / _RUNS
    print(f"A run on one core, start-up included: {taken / _RUNS:.1f} s, peak {peak:.0f} MB, {disk:.1f} MB of disk")
    print(
        f"  its report: {(taken - without) / _RUNS:.1f} s (target 3), {taken / without:.2f}x --no-report; "
        f"{page:.1f} MB (target 3)"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
