"""Each level's estimate beside what it then takes: forecast.py [participant] [group]"""

import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import scenarios
from common import announced_seconds, command_cost, foreseen_and_taken, hcbids_command, series, write_series
from participant import write_dataset
from scenarios import Scenario


def compare(title: str, *words: object) -> None:
    command = list(map(str, hcbids_command(*words)))
    subprocess.run([*command, "--participant-label", "0"], check=True, capture_output=True)  # compiles the kernels
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    said = subprocess.check_output([*command, "--overwrite"], text=True)
    taken = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    tell(title, announced_seconds(said)[0], taken)


def tell(title: str, foreseen: float, taken: float) -> None:
    print(f"{title}: {foreseen} core-seconds foreseen, {taken:.0f} taken: {taken / foreseen:.2f}", flush=True)


def tell_of_room(words: list[object]) -> None:
    """Run a group command from an empty cache, and set its disk and memory beside those of its dry run."""
    out = Path(str(words[1]))
    for folder in (".hcbids", "group"):
        shutil.rmtree(out / folder, ignore_errors=True)
    command = list(map(str, hcbids_command(*words)))
    said = subprocess.check_output([*command, "--dry-run"], text=True)
    usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
    arrays = [*out.glob(".hcbids/**/*.*"), *out.glob("group/*.np[yz]")]
    written = sum(path.stat().st_size for path in arrays)
    print(f"  disk: {re.findall(r'write ([0-9.,]+ .B)', said)}, and {written / 1e6:.1f} MB of arrays written")
    print(f"  memory: {re.findall(r'need over (.*) of', said)}, and {usage.ru_maxrss / 1e3:.0f} MB used", flush=True)


def participant_level(folder: Path) -> None:
    cases = [
        ("pearson", 200, 200, 200),
        ("tc", 40, 200, 246),
        ("tc", 2, 1200, 200),
        ("tc-rawson", 8, 100, 40),
        ("tc-rawson:eps=0.5", 4, 150, 61),
        ("cumulant:order=4", 8, 200, 200),
        ("oinfo:order=4", 8, 200, 200),
    ]
    compare("four images", folder / "data", folder / "out", "participant", "--atlas", write_dataset(folder))
    for place, (estimator, runs, volumes, regions) in enumerate(cases):
        data, out = folder / f"data-{place}", folder / f"out-{place}"
        for number in range(runs):
            write_series(data, number, series(volumes, regions, number))
        title = f"{estimator}, {runs} tables of {regions} x {volumes}"
        compare(title, data, out, "participant", "--estimator", estimator, "--no-report")
        shutil.rmtree(out)


def write_cohort(folder: Path, scenario: Scenario, people: int, regions: int, estimators: str) -> list[object]:
    """Write a cohort, run the participant level, and return the start of a group command."""
    data, out = folder / "data", folder / "out"
    cohort, labels = scenarios.cohort(scenario, 0, regions, (people // 2, people // 2))
    for number, values in enumerate(cohort):
        write_series(data, number, values)
    rows = "".join(
        f"sub-{n}\t{'ab'[label]}\t{'aaab'[n % 4]}\t{'abc'[n % 3]}\t{n % 17}\n" for n, label in enumerate(labels)
    )
    (data / "participants.tsv").write_text(f"participant_id\tgroup\trare\tthirds\tscore\n{rows}")
    command_cost(hcbids_command(data, out, "participant", "--estimator", *estimators.split(), "--no-report"))
    return [data, out, "group"]


def group_level(folder: Path) -> None:
    cases = {
        (scenarios.parity, 60, 30, "pearson tc"): ["--label-column group"] * 2,  # the first compiles the kernels
        (scenarios.parity, 100, 150, "pearson tc"): ["--label-column group"],
        (scenarios.same, 400, 200, "pearson"): ["--label-column group", "--label-column rare --no-report"],
        (scenarios.same, 200, 100, "tangent"): ["--label-column group"],
        (scenarios.same, 200, 60, "pearson cumulant"): [
            "--label-column group --permutations 500",
            "--label-column group --permutations 100 --select-edges 100",
        ],
        (scenarios.same, 300, 130, "tc"): [
            "--label-column rare --covariates score thirds",
            "--label-column thirds",
            "--outcome-column score",
            "--label-column group --edge-permutations 10000",
            "",
        ],
    }
    for (scenario, people, regions, estimators), analyses in cases.items():
        with tempfile.TemporaryDirectory(dir=folder) as temporary:
            words = write_cohort(Path(temporary), scenario, people, regions, estimators)
            for flags in analyses:
                shutil.rmtree(Path(temporary, "out/.hcbids"), ignore_errors=True)
                title = f"{estimators}, {people} x {regions} of {scenario.__name__}, {flags or 'no label'}"
                tell(title, *foreseen_and_taken([*words, *flags.split()])[:2])
                tell_of_room([*words, *flags.split()])


if __name__ == "__main__":
    for level in sys.argv[1:] or ["participant", "group"]:
        with tempfile.TemporaryDirectory() as temporary:
            {"participant": participant_level, "group": group_level}[level](Path(temporary))
