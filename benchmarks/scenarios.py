"""Cohorts whose truth is known: groups that differ in nothing, in something short of higher order, or in triples.

A scenario makes one participant's series, as volumes x regions, from a generator, a number of regions and the group.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import signal, stats

from hcbids.simulation.parity import coin_flips

Random = np.random.Generator
Scenario = Callable[[Random, int, bool], np.ndarray]

VOLUMES, TR = 200, 2.0
BLOCKS = {"onset": np.arange(20, 400, 40), "duration": np.full(10, 20)}
TRIPLES = ((1, 8, 15), (2, 11, 19), (5, 13, 17))
_NETWORKS = 4
_WARM_UP = 100


def cohort(
    scenario: Scenario, seed: int, regions: int = 20, sizes: tuple[int, int] = (50, 50)
) -> tuple[list[np.ndarray], np.ndarray]:
    """Draw a cohort's series and their labels. Patients come first, and are class 0."""
    random, labels = np.random.default_rng(seed), np.repeat([0, 1], sizes)
    return [scenario(random, regions, label == 0) for label in labels], labels


def resting(random: Random, regions: int, volumes: int = VOLUMES) -> np.ndarray:
    """Draw normal signals of networks and of the whole brain, with strengths of the person's own, and noise."""
    loadings = np.zeros((_NETWORKS + 1, regions))
    for network, members in enumerate(np.array_split(np.arange(regions), _NETWORKS)):
        loadings[network, members] = 1
    loadings *= random.uniform(0.6, 0.9)
    loadings[-1] = random.uniform(0.15, 0.6)
    return random.normal(size=(volumes, len(loadings))) @ loadings + random.normal(size=(volumes, regions))


def _blend(random: Random, series: np.ndarray, region: int, source: np.ndarray, weight: float, linked: bool) -> None:
    """Mix a source into one region.

    Unless linked, the source is shuffled in time, which leaves the region's distribution much the same.
    """
    source = stats.zscore(source if linked else random.permutation(source)) * series[:, region].std()
    series[:, region] = weight * source + (1 - weight**2) ** 0.5 * series[:, region]


def _bad_volumes(random: Random, patient: bool) -> np.ndarray:
    return random.random((VOLUMES, 1)) < (0.03 if patient else 0.005)


def same(random: Random, regions: int, patient: bool) -> np.ndarray:
    return resting(random, regions)


def pairs(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Give every fourth region of patients a shared normal signal, which changes only correlations."""
    return resting(random, regions) + np.outer(
        random.normal(size=VOLUMES), 0.4 * patient * (np.arange(regions) % 4 == 2)
    )


def mixed_signs(random: Random, regions: int, patient: bool) -> np.ndarray:
    pattern = np.sign(random.normal(size=regions)) * (0.7 if patient else 0.4)
    return resting(random, regions) + np.outer(random.normal(size=VOLUMES), pattern)


def squared_pairs(random: Random, regions: int, patient: bool) -> np.ndarray:
    series = resting(random, regions)
    for leader, follower, _ in TRIPLES:
        _blend(random, series, follower, np.square(series[:, leader]), 0.6, patient)
    return series


def repetition_time(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Band-pass the series as if patients were scanned with a TR of 1.5 s, and controls of 2 s."""
    filtering = signal.butter(2, (0.01, 0.1), "bandpass", output="sos", fs=1 / (1.5 if patient else 2.0))
    return signal.sosfiltfilt(filtering, resting(random, regions, VOLUMES + 2 * _WARM_UP), axis=0)[_WARM_UP:-_WARM_UP]


def smoothness(random: Random, regions: int, patient: bool) -> np.ndarray:
    series = resting(random, regions, VOLUMES + _WARM_UP)
    for volume in range(1, len(series)):
        series[volume] += (0.8 if patient else 0.6) * series[volume - 1]
    return series[_WARM_UP:]


def spikes(random: Random, regions: int, patient: bool) -> np.ndarray:
    return resting(random, regions) * np.where(_bad_volumes(random, patient), 4, 1)


def dips(random: Random, regions: int, patient: bool) -> np.ndarray:
    return resting(random, regions) - 3.75 * _bad_volumes(random, patient)


def tails(random: Random, regions: int, patient: bool) -> np.ndarray:
    series = resting(random, regions)
    return series * np.abs(series) ** (0.3 * patient)


def skew(random: Random, regions: int, patient: bool) -> np.ndarray:
    series = resting(random, regions)
    return np.expm1(0.2 * series) if patient else series


def length(random: Random, regions: int, patient: bool) -> np.ndarray:
    return resting(random, regions, VOLUMES - 60 * patient)


def dropout(random: Random, regions: int, patient: bool) -> np.ndarray:
    series = resting(random, regions)
    series[:, random.choice(5, 2 * patient, replace=False)] = np.nan
    return series


def drift(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Add a curved trend that was not removed, which no surrogate keeps."""
    trend = np.linspace(0, 1, VOLUMES)[:, None] ** 4 * random.uniform(0.5, 1.5, regions)
    return resting(random, regions) + (3 if patient else 1) * trend


def changing_noise(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Let the whole brain's amplitude wander, as with changing vigilance."""
    waves = np.sin(np.linspace(0, 6 * np.pi, VOLUMES) + random.uniform(0, 2 * np.pi))
    return resting(random, regions) * np.exp((0.4 if patient else 0.2) * waves)[:, None]


def rounding(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Store patients' series in coarse steps."""
    return resting(random, regions).round(0 if patient else 3)


def switching_pairs(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Let three pairs' correlations change sign halfway through the scan."""
    series = resting(random, regions)
    for leader, follower, _ in TRIPLES:
        _blend(random, series, follower, series[:, leader] * np.repeat([1, -1], VOLUMES // 2), 0.7, patient)
    return series


def parity(random: Random, regions: int, patient: bool) -> np.ndarray:
    series = resting(random, regions)
    for triple in TRIPLES:
        series[:, triple] = random.normal(coin_flips(random, VOLUMES, patient), 0.2)
    return series


def product(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Let the last region of three triples follow the product of the other two, in patients."""
    return with_products(random, resting(random, regions), 0.3, patient)


def with_products(
    random: Random, series: np.ndarray, weight: float, linked: bool, triples: Iterable[Sequence[int]] = TRIPLES
) -> np.ndarray:
    """Return a copy in which the last region of each triple follows the product of the other two, if linked."""
    blended = series.copy()
    for *factors, follower in triples:
        _blend(random, blended, follower, series[:, factors].prod(axis=1), weight, linked)
    return blended


def product_and_pairs(random: Random, regions: int, patient: bool) -> np.ndarray:
    return with_products(random, pairs(random, regions, patient), 0.3, patient)


def many_weak_and_pairs(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Plant sixty faint products, the same in every cohort."""
    triples = np.random.default_rng(0).random((60, regions)).argsort(axis=1)[:, :3]
    return with_products(random, pairs(random, regions, patient), 0.05, patient, triples)


def task_blocks(random: Random, regions: int, patient: bool) -> np.ndarray:
    """Let blocks raise three regions in everyone, and make three others correlate in patients.

    In controls, those three correlate as much on average, but all the time.
    """
    since = np.arange(VOLUMES)[:, None] * TR - BLOCKS["onset"]
    response = (stats.gamma.cdf(since, 6) - stats.gamma.cdf(since - BLOCKS["duration"], 6)).sum(axis=1, keepdims=True)
    series, share = resting(random, regions), 0.6 * (response if patient else response.mean())
    series[:, :3] += 2 * response
    series[:, 7:20:6] = np.sqrt(1 - share) * series[:, 7:20:6] + 1.3 * np.sqrt(share) * random.normal(size=(VOLUMES, 1))
    return series


SHORT_OF_HIGHER_ORDER = (
    *(same, pairs, mixed_signs, squared_pairs, repetition_time, smoothness, spikes, dips, tails, skew, length),
    *(dropout, drift, changing_noise, rounding, switching_pairs),
)


INTERACTING = (parity, product, product_and_pairs, many_weak_and_pairs)
