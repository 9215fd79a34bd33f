"""The group level on large cohorts, against plain LinearSVC on raw features. Needs 4 GB of disk and 9 of memory."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import command_cost, foreseen_and_taken, hcbids_command, seconds, series, write_series
from sklearn.svm import LinearSVC


def make_cohort(folder: Path, participants: int, regions: int, volumes: int = 150) -> tuple[Path, Path]:
    data, out = folder / "data", folder / "out"
    for number in range(participants):
        write_series(data, number, series(volumes, regions, number))
    rows = "".join(f"sub-{n}\t{'ab'[n % 2]}\t{'aaab'[n % 4]}\t{n % 97}\n" for n in range(participants))
    (data / "participants.tsv").write_text(f"participant_id\tgroup\trare\tscore\n{rows}")
    taken, peak = command_cost(hcbids_command(data, out, "participant", "--estimator", "tc", "--no-report"))
    print(f"{participants:,} participants x {regions} regions; participant level: {taken:.0f} s, peak {peak:,.0f} MB")
    return data, out


def plain_fit(out: Path, result: Path) -> None:
    """The same model, on half of the participants."""
    rows = np.array([np.load(path) for path in sorted(out.rglob("*_hyperedges.npy"))[::2]], np.float64)
    rows -= rows.mean(axis=0)
    rows /= np.sqrt(np.vdot(rows, rows) / len(rows))
    result.write_text(str(seconds(lambda: LinearSVC(class_weight="balanced").fit(rows, np.arange(len(rows)) % 2))))


def paper_cohort(folder: Path) -> None:
    data, out = make_cohort(folder, 228, 246)
    taken, peak = command_cost(hcbids_command(data, out, "group", "--label-column", "group", "--permutations", "1000"))
    _, their_peak = command_cost([sys.executable, __file__, out, folder / "seconds"])
    fit = float((folder / "seconds").read_text())
    print(f"  25 splits, 1,000 permutations and the report: {taken:.0f} s, peak {peak:,.0f} MB (target 2,000)")
    print(
        f"  one plain fit: {fit:.1f} s, peak {their_peak:,.0f} MB; the group run takes {taken / fit:.1f} fits "
        "(target 5)"
    )


def large_cohort(folder: Path) -> None:
    taken, peak = command_cost(hcbids_command(*make_cohort(folder, 2000, 100), "group", "--label-column", "group"))
    print(f"  25 splits and the report: {taken:.0f} s, peak {peak:,.0f} MB (target 2,000)")


def largest_cohort(folder: Path) -> None:
    count = 5000
    data, out = make_cohort(folder, count, 34, 40)
    for target in (["--label-column", "group"], ["--label-column", "rare"], ["--outcome-column", "score"]):
        words = [data, out, "group", *target, "--cv", "kfold:repeats=1", "--nprocs", 1]
        taken, peak = command_cost(hcbids_command(*words))
        print(
            f"  {target[1]}, 5 splits and the report on one core: {taken:.0f} s, peak {peak:,.0f} MB, "
            f"or {1e6 * peak / count**2:.0f} n² bytes",
            flush=True,
        )


def growth(folder: Path) -> None:
    """Take ten times the participants, and then ten times the edges. The first case also compiles the kernels."""
    for participants, regions in ((60, 100), (60, 100), (600, 100), (60, 214)):
        data, out = make_cohort(Path(tempfile.mkdtemp(dir=folder)), participants, regions)
        foreseen, taken, elapsed, peak = foreseen_and_taken([data, out, "group", "--label-column", "group"])
        print(
            f"  group level: {elapsed:.0f} s, peak {peak:,.0f} MB; {taken:.0f} core-seconds, which is "
            f"{taken / foreseen:.2f} of the estimate",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        plain_fit(*map(Path, sys.argv[1:]))
    else:
        for case in (growth, paper_cohort, large_cohort, largest_cohort):
            with tempfile.TemporaryDirectory() as temporary:
                case(Path(temporary))
