"""The two default commands on three planted triples among 246 regions, with every control. Needs 5 GB of disk.

whole_atlas.py [PARTICIPANTS SEED ...]
"""

import csv
import json
import sys
import tempfile
from itertools import islice
from pathlib import Path

import scenarios
from common import command_cost, hcbids_command, write_series


def analyse(folder: Path, participants: int, seed: int) -> None:
    cohort, labels = scenarios.cohort(scenarios.parity, seed, 246, (participants // 2, participants // 2))
    data, out = folder / "data", folder / "out"
    for number, series in enumerate(cohort):
        write_series(data, number, series)
    rows = "".join(f"sub-{number}\t{('patient', 'control')[label]}\n" for number, label in enumerate(labels))
    (data / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    command_cost(hcbids_command(data, out, "participant", "--no-report"))
    taken, peak = command_cost(hcbids_command(data, out, "group", "--label-column", "group"))
    sidecar = json.loads(next(out.glob("group/*_scores.json")).read_text())
    print(f"{participants} participants, seed {seed}: group level {taken:.0f} s, peak {peak:,.0f} MB (target 2,000)")
    with next(out.glob("group/*_interactions.tsv")).open() as file:
        top = [
            (row["region_1"], row["region_2"], row["region_3"], row["status"])
            for row in islice(csv.DictReader(file, delimiter="\t"), 4)
        ]
    print(f"  planted: {scenarios.TRIPLES}; the strongest triples: {top}")
    print(f"  credited: {sidecar['HigherOrderCredited']}. {sidecar['Verdict']}", flush=True)


if __name__ == "__main__":
    numbers = list(map(int, sys.argv[1:])) or [60, 0, 60, 1, 60, 2, 228, 0]
    for participants, seed in zip(numbers[::2], numbers[1::2], strict=True):
        with tempfile.TemporaryDirectory() as temporary:
            analyse(Path(temporary), participants, seed)
