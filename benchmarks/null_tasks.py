"""The null matrix's rows with made-up events or a film, on real resting scans."""

from typing import Any

import numpy as np
import pandas as pd
from null_designs import REGIONS, Design
from rates import analyse_quietly
from real_series import series_of
from scipy import stats
from task_cohorts import TR, activated, block_events, smooth_noise, trial_events

_VOLUMES = 170
_CV = "kfold:folds=3,repeats=1"
# The relation says how the runs are cut. With "activation", faces activate some regions, and patients' more.
TASKS = [
    Design("condition", "volumes", 20, _CV, "real"),
    Design("condition", "volumes", 20, _CV, "real activation"),
    Design("condition", "volumes", 20, _CV, "real activation unequal"),
    Design("condition", "trials", 20, _CV, "real"),
    Design("condition", "trials", 20, _CV, "real activation"),
    Design("condition", "trials", 20, _CV, "real activation unequal"),
    Design("two", "volumes", 20, _CV, "real activation change"),
    Design("two", "film", 20, _CV, "real"),
    Design("none", "film", 20, "", "real"),
    Design("none", "rest", 20, "", "real"),
]


def task_analysis(seed: int, design: Design, faces: int = 4) -> Any:
    """Analyse a cohort in which no connectivity differs. Random signs leave it no third moment and no shared course."""
    random = np.random.default_rng([seed, 4])
    real = [series for series in series_of("abide") if len(series) >= _VOLUMES]
    regions = random.choice(real[0].shape[1], len(REGIONS), replace=False)
    chosen = random.choice(len(real), design.people, replace=False)
    scans = [stats.zscore(real[scan][:_VOLUMES, regions]) * random.choice([-1, 1]) for scan in chosen]
    is_patient = np.arange(design.people) % 2
    table = {"target": is_patient, "mean_fd": random.gamma(4, 0.04, design.people), "repetition_time": TR}
    keywords = design.keywords | {"cv": design.scheme or "kfold"}
    if design.relation == "film":
        film = 0.6 * smooth_noise(random, _VOLUMES, len(REGIONS))
        scans = [series + film for series in scans]
        keywords["regress_stimulus"] = True
    elif design.relation != "rest":
        events = [_events(random, design, faces) for _ in scans]
        if design.has("activation"):
            scans = list(map(activated, [random] * len(scans), scans, events, (2 + is_patient).tolist()))
        keywords |= {"events": events, "by_condition": design.relation}
        if design.has("change"):
            keywords["change_between"] = ("houses", "faces")
        else:
            keywords |= {"label_column": "condition", "classes": ["faces", "houses"]}
    scans = [pd.DataFrame(series, columns=REGIONS) for series in scans]
    return analyse_quietly(scans, pd.DataFrame(table), **keywords, random_seed=seed)


def _events(random: np.random.Generator, design: Design, faces: int) -> pd.DataFrame:
    if design.relation == "trials":
        return trial_events(random, _VOLUMES, 0.7 if design.has("unequal") else 0.5)
    return block_events(random, _VOLUMES, (28, 12) if design.has("unequal") else (20, 20), faces)
