"""How often each of the three statements about a triple is made in one cohort: dependence.py [COHORTS [KIND ...]]

It needs HCBIDS_TEST_DATA. Without arguments, it also times ABIDE's group level on networks and on regions.
"""

import shutil
import statistics
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
from common import command_cost, hcbids_command
from dependence_cohorts import GAIN, GATED, ON_NETWORKS, ON_REGIONS, networks
from rates import analyse_triples, over_seeds, rate_text
from real_series import DATA

_PLANTED = {"network_gain": [GAIN], "one_region_gates_four": GATED}


def statements(seed: int, kind: str) -> dict[str, bool]:
    scans = (ON_NETWORKS | ON_REGIONS)[kind](np.random.default_rng([seed, zlib.crc32(kind.encode())]))
    result = analyse_triples(scans, None, networks=networks() if kind in ON_NETWORKS else None, random_seed=seed)
    triples = result.interactions.set_index(["region_1", "region_2", "region_3"])
    made = {
        "significant": result.dependence_found,
        "beyond pairs": bool(triples["beyond_pairs"].any()),
        "interaction": result.interaction_found,
    }
    if planted := _PLANTED.get(kind):
        named = set(triples.index[triples["status"] == "interaction"])
        first_named = result.verdict.partition("triples of ")[2].partition(": ")[2].partition(" (")[0]
        made["a planted triple leads the verdict"] = tuple(first_named.split(" + ")) in planted
        made["all planted are interactions"] = named >= set(planted)
        made["another is"] = not named <= set(planted)
    return made


def time_abide(out: Path) -> None:
    """Time both commands in turns, each from an empty cache. The first turn also compiles the kernels."""
    words = [DATA / "abide", out]
    command_cost(hcbids_command(*words, "participant", "--atlas-labels", DATA / "cc200/labels.tsv", "--no-report"))
    turns = []
    for flags in [["--networks"], []] * 3:
        shutil.rmtree(out / ".hcbids", ignore_errors=True)
        turns.append(command_cost(hcbids_command(*words, "group", *flags))[0])
    on_networks, on_regions = statistics.mean(turns[2::2]), statistics.mean(turns[3::2])
    print(f"ABIDE: {on_networks:.1f} s on networks, {on_networks / on_regions:.2f} of the time on regions (target 0.5)")


if __name__ == "__main__":
    for kind in sys.argv[2:] or [*ON_NETWORKS, *ON_REGIONS]:
        usual = {"network_gain": 200, "breaths_and_motion": 100}.get(kind, 40)
        cohorts = over_seeds(statements, int(sys.argv[1]) if sys.argv[1:] else usual, kind)
        rates = [f"{name} in {rate_text(cohort[name] for cohort in cohorts)}" for name in cohorts[0]]
        print(f"{kind}: {'; '.join(rates)}", flush=True)
    if not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as temporary:
            time_abide(Path(temporary))
