"""How often an interaction is named in one cohort without a label: one_cohort.py [COHORTS [KIND ...]]

A cohort is the patients of a kind in interaction_cohorts.py, so everyone has its artefact. It also measures the memory
that reliability takes on a whole atlas. Real series need HCBIDS_TEST_DATA.
"""

import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
from common import command_cost, hcbids_command, series, write_series
from interaction_cohorts import WITH, WITHOUT
from rates import analyse_triples, over_seeds, rate_text

_PEOPLE, _REGIONS = 100, 20


def is_named(seed: int, kind: str) -> bool:
    seed += zlib.crc32(kind.encode()) // 3
    scans = (WITH | WITHOUT)[kind](seed, 2 * _PEOPLE, _REGIONS).scans[:_PEOPLE]
    return bool(analyse_triples(scans, None, random_seed=seed).interaction_found)


def whole_atlas(folder: Path, people: int = 60) -> None:
    data, out = folder / "data", folder / "out"
    for number in range(2 * people):
        write_series(data, number // 2, series(200, 246, number), f"task-rest_run-{number % 2 + 1}")
    command_cost(hcbids_command(data, out, "participant", "--estimator", "cumulant", "--no-report"))
    seconds, peak = command_cost(hcbids_command(data, out, "group"))
    print(f"{people} people x 2 runs x 246 regions at order 3: {seconds:.0f} s, peak {peak:,.0f} MB (target 2,000)")


if __name__ == "__main__":
    null = []
    for kind in sys.argv[2:] or [*WITHOUT, "product", "parity"]:
        named = over_seeds(is_named, int(sys.argv[1]) if sys.argv[1:] else 100, kind)
        null += named if kind in WITHOUT else []
        print(f"{kind}: {rate_text(named)}", flush=True)
    print(f"All kinds without an interaction: {rate_text(np.array(null))}" if null else "")
    if not sys.argv[2:]:
        with tempfile.TemporaryDirectory() as temporary:
            whole_atlas(Path(temporary))
