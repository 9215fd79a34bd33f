"""Skewed signals that several regions share, as breathing and head motion add them. None is an interaction.

An artefact draws where it acts, once for a cohort, and returns the function that alters one standardised series.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

Random = np.random.Generator
Alteration = Callable[[np.ndarray, bool], np.ndarray]
Artefact = Callable[[Random, int], Alteration]


def _bursts(random: Random, volumes: int, patient: bool, sources: int = 1) -> np.ndarray:
    return (random.random((volumes, sources)) < (0.03 if patient else 0.005)).astype(float)


def _dips(random: Random, depths: np.ndarray) -> Alteration:
    """Let each row of `depths` be taken off a few volumes, more often in patients."""
    return lambda series, patient: series - _bursts(random, len(series), patient, len(depths)) @ depths


def _patches(random: Random, regions: int, sources: int, size: int) -> np.ndarray:
    depths = np.zeros((sources, regions))
    for row in depths:
        row[random.choice(regions, size, replace=False)] = random.uniform(2, 4, size)
    return depths


def deep_breaths(random: Random, regions: int) -> Alteration:
    return _dips(random, random.uniform(0.9, 5.1, (1, regions)))


def slow_breaths(random: Random, regions: int) -> Alteration:
    """Let each dip last several volumes, and reach the regions at different times."""
    time = np.arange(14)[:, None] - random.uniform(0, 3, regions)
    shapes = stats.gamma.pdf(time, 4) * random.uniform(4, 16, regions)

    def alter(series: np.ndarray, patient: bool) -> np.ndarray:
        onsets = _bursts(random, len(series), patient)[:, 0]
        return series - np.column_stack([np.convolve(onsets, shape)[: len(series)] for shape in shapes.T])

    return alter


def head_motion(random: Random, regions: int) -> Alteration:
    """Let three kinds of movement each raise some regions and lower others."""
    return _dips(random, random.normal(0, 2, (3, regions)))


def noisy_motion(random: Random, regions: int) -> Alteration:
    """Let every movement both lower the signal and add noise."""
    depths = random.uniform(0.5, 3, regions)

    def alter(series: np.ndarray, patient: bool) -> np.ndarray:
        return series + _bursts(random, len(series), patient) * (2 * random.normal(size=series.shape) - depths)

    return alter


def skewed_signal(random: Random, regions: int) -> Alteration:
    """Add one signal to all regions, which is skewed in patients only."""
    loadings = random.uniform(0.1, 1, regions)

    def alter(series: np.ndarray, patient: bool) -> np.ndarray:
        signal = random.exponential(size=len(series)) - 1 if patient else random.normal(size=len(series))
        return series + np.outer(signal, loadings)

    return alter


def five_region_source(random: Random, regions: int) -> Alteration:
    return _dips(random, _patches(random, regions, 1, 5))


def four_region_source(random: Random, regions: int) -> Alteration:
    return _dips(random, _patches(random, regions, 1, 4))


def three_region_source(random: Random, regions: int) -> Alteration:
    return _dips(random, _patches(random, regions, 1, 3))


def four_sources(random: Random, regions: int) -> Alteration:
    return _dips(random, _patches(random, regions, 4, 7))


def breaths_and_motion(random: Random, regions: int) -> Alteration:
    breathe, move = slow_breaths(random, regions), head_motion(random, regions)
    return lambda series, patient: move(breathe(series, patient), patient)


ARTEFACTS = (
    *(deep_breaths, slow_breaths, head_motion, noisy_motion, skewed_signal, breaths_and_motion),
    *(four_sources, five_region_source, four_region_source, three_region_source),
)
