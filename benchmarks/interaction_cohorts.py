"""Cohorts with and without interactions. A kind draws one from a seed, a number of people and a number of regions."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import artefacts
import numpy as np
import pandas as pd
import scenarios
from real_series import DATA, propofol_states, series_of
from scipy import stats

from hcbids.signals.denoising.cleaning import regress_events


class Cohort(NamedTuple):
    scans: list[np.ndarray]
    table: dict[str, Any]


Kind = Callable[[int, int, int], Cohort]


def _two_groups(scans: list[np.ndarray]) -> Cohort:
    return Cohort(scans, {"group": np.repeat(["patient", "control"], len(scans) // 2)})


def simulated(scenario: scenarios.Scenario, seed: int, people: int, regions: int) -> Cohort:
    return _two_groups(scenarios.cohort(scenario, seed, regions, (people // 2, people // 2))[0])


def _resting(random: np.random.Generator, people: int, regions: int) -> list[np.ndarray]:
    return [stats.zscore(scenarios.resting(random, regions)) for _ in range(people)]


def _real(random: np.random.Generator, people: int, regions: int) -> list[np.ndarray]:
    """Draw scans of ABIDE. For more people than it has, each half of a scan stands for one."""
    scans = series_of("abide")
    chosen = random.choice(scans[0].shape[1], regions, replace=False)
    if people > len(scans):
        scans = [half for series in scans for half in np.array_split(series, 2)]
    return [stats.zscore(scans[place][:, chosen]) for place in random.choice(len(scans), people, replace=False)]


def real_shuffled(seed: int, people: int, regions: int) -> Cohort:
    return _two_groups(_real(np.random.default_rng(seed), people, regions))


def altered(
    draw: Callable[..., list[np.ndarray]], artefact: artefacts.Artefact, seed: int, people: int, regions: int
) -> Cohort:
    random = np.random.default_rng(seed)
    alter = artefact(random, regions)
    return _two_groups(
        [alter(series, place < people // 2) for place, series in enumerate(draw(random, people, regions))]
    )


def task_regressed(seed: int, people: int, regions: int) -> Cohort:
    scans, table = simulated(scenarios.task_blocks, seed, people, regions)
    events = pd.DataFrame(scenarios.BLOCKS)
    return Cohort([regress_events(series, events, scenarios.TR) for series in scans], table)


def propofol_product(seed: int, people: int, regions: int) -> Cohort:
    """Plant the products under deep sedation, in all 17 people."""
    random, states = np.random.default_rng(seed), propofol_states()
    chosen = random.choice(55, regions, replace=False)
    visits = [(person, state) for person in range(len(states)) for state in ("deep", "awake")]
    scans = [
        scenarios.with_products(random, states[person][state][:, chosen], 0.4, state == "deep")
        for person, state in visits
    ]
    ids, labels = zip(*visits, strict=True)
    return Cohort(scans, {"participant_id": ids, "session_id": labels, "group": labels})


def abide_product(triples: Sequence[Sequence[int]], seed: int, people: int, regions: int) -> Cohort:
    """Give patients weak products in these triples, and a signal of another person's that strengthens their pairs."""
    random, real = np.random.default_rng(seed), series_of("abide", "NYU")
    order, scans = random.permutation(len(real)), []
    # The triples' regions are moved to where every kind has its own.
    columns, is_planted = np.empty(regions, int), np.isin(np.arange(regions), scenarios.TRIPLES)
    columns[np.ravel(scenarios.TRIPLES)] = np.ravel(triples)
    columns[~is_planted] = np.setdiff1d(np.arange(regions), triples)
    for place in range(people):
        patient = place < people // 2
        series = scenarios.with_products(random, real[order[place]][:, columns], 0.3, patient)
        series[:, ::4] += 0.5 * patient * real[order[place + 1]][:, [-1]]
        scans.append(series)
    return _two_groups(scans)


_ON_REAL_SERIES: dict[str, Kind] = {
    "propofol_product": propofol_product,
    "abide_product": partial(abide_product, scenarios.TRIPLES),
    "abide_product_elsewhere": partial(abide_product, [(0, 9, 16), (3, 6, 12), (4, 7, 18)]),
}
_HAS_DATA = DATA.is_dir()
WITHOUT: dict[str, Kind] = {
    **{scenario.__name__: partial(simulated, scenario) for scenario in scenarios.SHORT_OF_HIGHER_ORDER},
    "task_regressed": task_regressed,
    **{artefact.__name__: partial(altered, _resting, artefact) for artefact in artefacts.ARTEFACTS},
    **({"real_shuffled": real_shuffled} if _HAS_DATA else {}),
    **{f"real_{artefact.__name__}": partial(altered, _real, artefact) for artefact in artefacts.ARTEFACTS if _HAS_DATA},
}
WITH: dict[str, Kind] = {
    **{scenario.__name__: partial(simulated, scenario) for scenario in scenarios.INTERACTING},
    **(_ON_REAL_SERIES if _HAS_DATA else {}),
}
