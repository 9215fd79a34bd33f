"""What conditions and --regress-stimulus find, and the speed of trial amplitudes: conditions.py [COHORTS]"""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from common import seconds, series, warm_seconds
from rates import analyse_quietly, analyse_triples, over_seeds, rate_text
from task_cohorts import (
    KINDS,
    TR,
    Random,
    activated,
    block_events,
    during_faces,
    responses_to,
    smooth_noise,
    trial_events,
)

from hcbids.signals.denoising.responses import responses, trial_amplitudes

_REGIONS, _COUPLED = 20, [2, 7, 12]
_PAIRS = {("3", "8"), ("3", "13"), ("8", "13")}
Scan = tuple[np.ndarray, pd.DataFrame]


def coactivation(random: Random) -> Scan:
    events = block_events(random, 200, (24, 24))
    return activated(random, series(200, _REGIONS, int(random.integers(2**32))), events), events


def block_coupling(random: Random) -> Scan:
    values, events = coactivation(random)
    values[:, _COUPLED] += 1.8 * during_faces(events, 200)[:, None] * smooth_noise(random, 200, 1)
    return values, events


def block_product(random: Random) -> Scan:
    """During faces alone, one region follows the product of two others."""
    events = block_events(random, 200, (24, 24))
    values = series(200, _REGIONS, int(random.integers(2**32)))
    values[:, _COUPLED[2]] += during_faces(events, 200) * values[:, _COUPLED[0]] * values[:, _COUPLED[1]]
    return activated(random, values, events), events


def trial_coupling(random: Random) -> Scan:
    events = trial_events(random, 220)
    sizes = random.normal(size=(len(events), _REGIONS))
    sizes[np.ix_(events["trial_type"] == "faces", _COUPLED)] = sizes[events["trial_type"] == "faces"][:, _COUPLED[:1]]
    values = series(220, _REGIONS, int(random.integers(2**32))) + 6 * responses_to(events, 220) @ sizes
    return activated(random, values, events), events


def by_condition(seed: int, draw: Callable[[Random], Scan]) -> dict[str, bool]:
    random = np.random.default_rng(seed)
    scans, events = zip(*(draw(random) for _ in range(30)), strict=True)
    keywords: dict[str, Any] = {"events": events, "by_condition": "trials" if draw is trial_coupling else "volumes"}
    keywords |= {"label_column": "condition", "classes": KINDS, "cv": "kfold:repeats=1", "random_seed": seed}
    estimators = "partial-cumulant" if draw is block_product else "pearson"
    result = analyse_quietly(scans, {"repetition_time": [TR] * 30}, estimators=estimators, **keywords)
    found = result.edges.query("p_fwe < 0.05").filter(like="region_").itertuples(index=False, name=None)
    if draw is block_product:
        return {"the triple": ("3", "8", "13") in set(found) and result.dependence_found}
    edges = set(found)
    return {"any edge": bool(edges)} if draw is coactivation else {"all three pairs": edges >= _PAIRS}


def film(seed: int, weight: float) -> dict[str, bool]:
    """Everyone follows one film, and one region follows the product of two others by this weight."""
    random = np.random.default_rng(seed)
    scans = [smooth_noise(random, 200, _REGIONS) for _ in range(100)] + 0.6 * smooth_noise(random, 200, _REGIONS)
    scans[..., _COUPLED[2]] += weight * scans[..., _COUPLED[0]] * scans[..., _COUPLED[1]]
    regressed = analyse_triples(scans, None, regress_stimulus=True, random_seed=seed)
    if weight:
        first = regressed.interactions.iloc[0]
        return {"the triple": first["p_fwe"] < 0.05 and first.filter(like="region_").tolist() == ["3", "8", "13"]}
    plain = analyse_triples(scans, None, random_seed=seed)
    return {"a triple": regressed.dependence_found, "a triple without the flag": plain.dependence_found}


def nilearn_amplitudes(values: np.ndarray, events: pd.DataFrame) -> np.ndarray:
    """Fit nilearn's FirstLevelModel once for each trial, with each region as a voxel."""
    from nilearn.glm.first_level import FirstLevelModel

    image = nibabel.Nifti1Image(values.T[:, None, None], np.eye(4))
    mask = nibabel.Nifti1Image(np.ones(image.shape[:3], np.int8), np.eye(4))
    plain: dict[str, Any] = {"drift_model": None, "noise_model": "ols", "signal_scaling": False, "reports": False}
    amplitudes = []
    for trial in events.index:
        own = events.assign(trial_type=events["trial_type"].mask(events.index == trial, "this"))
        with warnings.catch_warnings(action="ignore"):
            model = FirstLevelModel(TR, hrf_model="spm", mask_img=mask, **plain).fit(image, own)
            amplitudes.append(model.compute_contrast("this", output_type="effect_size").get_fdata().ravel())
    return np.array(amplitudes)


def our_amplitudes(values: np.ndarray, events: pd.DataFrame) -> np.ndarray:
    regressors = responses(events["onset"].to_numpy(), events["duration"].to_numpy(), len(values), TR)
    return trial_amplitudes(regressors, events["trial_type"].to_numpy(str), values)


def speed() -> None:
    values, events = series(240, 246), trial_events(np.random.default_rng(0), 240)[:60]
    ours = warm_seconds(functools.partial(our_amplitudes, values, events))
    nilearn_amplitudes(values, events[:3])
    found: list[np.ndarray] = []
    theirs = seconds(lambda: found.append(nilearn_amplitudes(values, events)))
    np.testing.assert_allclose(our_amplitudes(values, events), found[0], atol=1e-4)
    print(f"{len(events)} trials: {1000 * ours:.1f} ms; nilearn {theirs:.1f} s; {theirs / ours:,.0f}x (target 50x)")


def report(title: str, cohorts: list[dict[str, bool]]) -> None:
    print(
        f"{title}: {'; '.join(f'{name} in {rate_text(own[name] for own in cohorts)}' for name in cohorts[0])}",
        flush=True,
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    speed()
    for kind in (coactivation, block_coupling, block_product, trial_coupling):
        report(kind.__name__, over_seeds(by_condition, count if kind is coactivation else count // 5, kind))
    report("film", over_seeds(film, count, 0.0))
    report("film and product", over_seeds(film, count // 5, 0.15))
