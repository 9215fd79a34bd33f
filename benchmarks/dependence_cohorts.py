"""Single cohorts for the three statements about a triple. Each kind draws its scans from a generator.

Real scans are ABIDE's from NYU. Each gets a random sign, which keeps its correlations and leaves the cohort no
third moment.
"""

import functools
from collections.abc import Callable

import artefacts
import numpy as np
import pandas as pd
import scenarios
from real_series import DATA, series_of
from scipy import stats

Random = np.random.Generator
Kind = Callable[[Random], list[np.ndarray]]
GAIN = ("Default", "Somatomotor", "Visual")
GATED = [("1", "6", str(follower)) for follower in (9, 10, 11, 12)]
_PEOPLE = 100


@functools.cache
def networks() -> list[str | None]:
    """Return the network of each of ABIDE's 200 regions."""
    return pd.read_csv(DATA / "cc200/labels.tsv", sep="\t")["network"].tolist()


def _real(random: Random, people: int = _PEOPLE, regions: int = 200) -> list[np.ndarray]:
    scans = series_of("abide", "NYU")
    columns = np.arange(regions) * (200 // regions)
    chosen = random.choice(len(scans), people, replace=False)
    return [random.choice([-1, 1]) * scans[place][:, columns] for place in chosen]


def network_gain(random: Random) -> list[np.ndarray]:
    """Add to each visual region a tenth of the standardised product of the default and the somatomotor mean."""
    first, second, follower = (np.array(networks()) == name for name in GAIN)
    scans = _real(random)
    for series in scans:
        product = series[:, first].mean(axis=1) * series[:, second].mean(axis=1)
        series += 0.1 * np.outer(stats.zscore(product), follower)
    return scans


def with_artefact(artefact: artefacts.Artefact, random: Random) -> list[np.ndarray]:
    """Give 120 people an artefact as strongly as patients have it."""
    alter = artefact(random, 200)
    return [alter(series, True) for series in _real(random, 120)]


def one_region_gates_four(random: Random) -> list[np.ndarray]:
    """Let four of 16 regions follow the product of the same two."""
    scans = _real(random, regions=16)
    for series in scans:
        product = stats.zscore(series[:, 0] * series[:, 5])
        series[:, 8:12] = 0.84**0.5 * series[:, 8:12] + 0.4 * product[:, None]
    return scans


def overlapping_events(random: Random) -> list[np.ndarray]:
    """Add twelve slow bursts, each to three to five of 16 regions. All is linear, and no region acts on another."""
    sizes = random.integers(3, 6, (12, 1))
    patterns = (random.random((12, 16)).argsort(axis=1) < sizes) * random.uniform(0.4, 0.9, (12, 16))
    seconds = np.arange(0, 32, 2)
    response = stats.gamma.pdf(seconds, 6) - stats.gamma.pdf(seconds, 16) / 6
    scans = []
    for _ in range(_PEOPLE):
        bursts = np.array([np.convolve(random.random(200) < 0.05, response)[:200] for _ in patterns]).T
        scans.append(stats.zscore(scenarios.resting(random, 16)) + np.nan_to_num(stats.zscore(bursts)) @ patterns)
    return scans


def squared_pairs(weight: float, regions: int, random: Random) -> list[np.ndarray]:
    """Let the second region follow the square of the first, and the fourth that of the third."""
    scans = _real(random, regions=regions)
    for series in scans:
        series[:, [1, 3]] += weight * stats.zscore(np.square(series[:, [0, 2]]))
    return scans


def saturating_leak(leak: float, regions: int, random: Random) -> list[np.ndarray]:
    """Let each region's signal level off at high values, and then leak into the regions on either side of it."""
    scans = []
    for series in _real(random, regions=regions):
        saturated = stats.zscore(-np.exp(-0.4 * series))
        scans.append(saturated + leak * (np.roll(saturated, 1, axis=1) + np.roll(saturated, -1, axis=1)))
    return scans


ON_NETWORKS: dict[str, Kind] = {
    "network_gain": network_gain,
    **{artefact.__name__: functools.partial(with_artefact, artefact) for artefact in artefacts.ARTEFACTS},
}
ON_REGIONS: dict[str, Kind] = {
    "one_region_gates_four": one_region_gates_four,
    "overlapping_events": overlapping_events,
    **{
        f"{kind.__name__}_{strength}_of_{regions}": functools.partial(kind, strength, regions)
        for kind, strengths in ((squared_pairs, (0.1, 0.5)), (saturating_leak, (0.1, 0.3)))
        for strength in strengths
        for regions in (7, 20)
    },
}
