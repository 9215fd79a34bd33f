"""Each model against chance, and each higher-order model against its controls."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from hcbids.evaluation.prediction.results import Result
from hcbids.evaluation.prediction.score_estimate import ScoreEstimate
from hcbids.evaluation.significance import ALPHA, holm


@dataclass(frozen=True)
class Controls:
    """The models that stand for simpler explanations of one estimator, and why any of them could not be run."""

    models: Sequence[Result] = ()
    obstacles: Sequence[str] = ()


@dataclass(frozen=True)
class AgainstChance:
    """One model's test against chance."""

    model: Result
    p: float
    p_holm: float

    @property
    def is_significant(self) -> bool:
        return self.p_holm < ALPHA


@dataclass(frozen=True)
class ControlComparison:
    """How far a model leads one of its controls."""

    control: Result
    lead: ScoreEstimate

    @property
    def p(self) -> float:
        return self.lead.p_above(0)


@dataclass(frozen=True)
class Claim:
    """The claim that a higher-order model beats chance and every control. Its p is the largest of theirs.

    `p_holm` is adjusted over the claims. It is 1 where a control is lacking or the estimator is made of pairs.
    """

    model: Result
    comparisons: list[ControlComparison]
    obstacles: Sequence[str]
    from_pairs: bool
    p_holm: float

    @property
    def closest(self) -> ControlComparison | None:
        return max(self.comparisons, key=lambda comparison: comparison.p, default=None)


def needing_controls(models: Sequence[Result], from_pairs: Collection[str]) -> list[str]:
    """Name the estimators that could get credit: those with a model that beats chance and leads every pairwise one."""
    to_beat = max((model.score for model in models if model.is_pairwise), default=-math.inf)
    leading = [model for model in models if model.score > to_beat and model.p_chance() < ALPHA]
    return list(dict.fromkeys(model.estimator for model in leading if model.estimator not in from_pairs))


def may_get_credit(estimator: str, models: Sequence[Result], controls: Controls) -> bool:
    """Say whether one of an estimator's models beats the pairwise ones and the controls that have been run."""
    others = [*(model for model in models if model.is_pairwise), *controls.models]
    candidates = [model for model in models if model.estimator == estimator and not controls.obstacles]
    return any(all(model.lead_over(other).p_above(0) < ALPHA for other in others) for model in candidates)


def against_chance(models: Sequence[Result]) -> list[AgainstChance]:
    """Test each model against chance, and adjust the p-values over them all."""
    p_values = [model.p_chance() for model in models]
    return list(map(AgainstChance, models, p_values, holm(p_values).tolist()))


def claims_of(models: Sequence[Result], controls: Mapping[str, Controls], from_pairs: Collection[str]) -> list[Claim]:
    """Test each higher-order model against chance and its controls, and adjust the p-values.

    `controls` and `from_pairs` name estimators by their titles.
    """
    pairwise, higher = ([model for model in models if model.is_pairwise == kind] for kind in (True, False))
    comparisons, p_claim = {}, {}
    for model in higher:
        its_controls = controls.get(model.estimator)
        comparisons[model] = [
            ControlComparison(other, model.lead_over(other))
            for other in [*pairwise, *(its_controls.models if its_controls else ())]
        ]
        if model.estimator not in from_pairs:
            is_complete = its_controls and not its_controls.obstacles
            p_claim[model] = (
                max(model.p_chance(), *(comparison.p for comparison in comparisons[model])) if is_complete else 1.0
            )
    adjusted = dict(zip(p_claim, holm(list(p_claim.values())).tolist(), strict=True))
    return [
        Claim(
            model,
            comparisons[model],
            controls.get(model.estimator, Controls()).obstacles,
            model.estimator in from_pairs,
            adjusted.get(model, 1.0),
        )
        for model in higher
    ]


def earns_credit(best: AgainstChance, claim: Claim | None) -> bool:
    """Say whether a claim holds. None does unless the best model beats chance."""
    return best.is_significant and claim is not None and claim.p_holm < ALPHA
