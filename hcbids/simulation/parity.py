"""The paper's Table 1: independent coin flips against their pairwise products."""

import numpy as np

from hcbids.connectome.estimation import estimate
from hcbids.errors import collected_warnings
from hcbids.evaluation.design.splits import Resampling, Scheme
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import Features
from hcbids.evaluation.prediction.fitting import ModelSpec
from hcbids.evaluation.prediction.spaces import Space
from hcbids.evaluation.prediction.validation import CrossValidation, cross_validate
from hcbids.plugin.settings import expand
from hcbids.runtime.console import table_text


def coin_flips(random: np.random.Generator, samples: int, linked: bool) -> np.ndarray:
    """Draw three columns of -1 and 1. Any two are independent; if linked, two of them fix the third."""
    flips = random.choice([-1.0, 1.0], (samples, 3))
    return flips * np.roll(flips, -1, axis=1) if linked else flips


def parity_scores(subjects: int, samples: int, eps: float, seed: int) -> dict[str, dict[str, float]]:
    """Return mean scores over ten 50% splits, with `subjects` in each group."""
    random, labels = np.random.default_rng(seed), np.repeat([0, 1], subjects)
    cohort = [coin_flips(random, samples, linked=label == 0) for label in labels]
    study = Study.of(labels)
    resampling = Resampling.of(study, Scheme.parse("split"), 0, seed)
    rows: dict[str, tuple[str, dict]] = {
        "Graph": ("pearson", {}),
        "Hypergraph": ("tc-rawson", {"eps": eps, "scale": "raw"}),
    }
    scores = {}
    for title, (estimator, parameters) in rows.items():
        with collected_warnings():  # a short series is sometimes constant
            connectomes = [estimate(series, estimator, **parameters) for series in cohort]
        features = Features.of(np.array([connectome.weights for connectome in connectomes]), connectomes[0]._edges)
        trial = CrossValidation(
            [Space.of(features, {True})], [ModelSpec(expand("classifier", "linearsvc"))], study, resampling
        )
        (results,) = cross_validate(trial, title)
        scores[f"{title} ({estimator})"] = {
            metric: float(np.mean([result.scores[metric] for result in results])) for metric in study.goal.metrics
        }
    return scores


def parity_table(subjects: int, samples: int, eps: float, seed: int) -> str:
    """Simulate the paper's Table 1, and lay it out as text."""
    rows = [
        [title, f"{scores['train_accuracy']:.1%}", f"{scores['accuracy']:.1%}", f"{scores['f1']:.2f}"]
        for title, scores in parity_scores(subjects, samples, eps, seed).items()
    ]
    heading = (
        f"Simulated: {subjects:,} + {subjects:,} subjects, {samples} samples, eps {eps:g}; the mean of ten 50% splits."
    )
    return f"{heading}\n{table_text(['', 'training accuracy', 'testing accuracy', 'F1'], rows)}"
