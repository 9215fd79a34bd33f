"""Each model against chance, each higher-order model against its controls, and the verdict as data."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from hcbids.evaluation.prediction.confound_checks import TOGETHER, ConfoundCheck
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
    model: Result
    p: float
    p_holm: float


@dataclass(frozen=True)
class ControlComparison:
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


@dataclass(frozen=True)
class Evidence:
    against_chance: list[AgainstChance]
    claims: list[Claim]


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


def weigh(models: Sequence[Result], controls: Mapping[str, Controls], from_pairs: Collection[str]) -> Evidence:
    """Test each model against chance and its controls, and adjust the p-values.

    `controls` and `from_pairs` name estimators by their titles.
    """
    p_chance = {model: model.p_chance() for model in models}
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
                max(p_chance[model], *(comparison.p for comparison in comparisons[model])) if is_complete else 1.0
            )
    adjusted = dict(zip(p_claim, holm(list(p_claim.values())).tolist(), strict=True))
    claims = [
        Claim(
            model,
            comparisons[model],
            controls.get(model.estimator, Controls()).obstacles,
            model.estimator in from_pairs,
            adjusted.get(model, 1.0),
        )
        for model in higher
    ]
    tests = zip(p_chance.items(), holm(list(p_chance.values())).tolist(), strict=True)
    return Evidence([AgainstChance(model, p, p_holm) for (model, p), p_holm in tests], claims)


@dataclass(frozen=True)
class Verdict:
    """What an analysis has shown.

    `best` decides whether the groups differ, and `claim` whether higher order gets the credit.

    `from_pairs` is an estimator made of pairwise correlations that did better than `claim`, or the only kind there was.
    A verdict `is_withheld` where the design cannot support any claim, whatever the scores.
    """

    best: AgainstChance
    claim: Claim | None
    from_pairs: Claim | None
    confounds: list[ConfoundCheck]
    is_withheld: bool = False

    @property
    def groups_differ(self) -> bool:
        return self.best.p_holm < ALPHA and not self.is_withheld

    @property
    def higher_order_credited(self) -> bool:
        return self.groups_differ and self.claim is not None and self.claim.p_holm < ALPHA


def judge(evidence: Evidence, checks: Sequence[ConfoundCheck], is_withheld: bool = False) -> Verdict:
    best = max(evidence.against_chance, key=lambda test: (test.p_holm < ALPHA, test.model.score))
    ranked = sorted(evidence.claims, key=lambda claim: (claim.p_holm >= ALPHA, -claim.model.score))
    claim = next((candidate for candidate in ranked if not candidate.from_pairs), None)
    confounds = [check for check in checks if check.predicts and check.name != TOGETHER]
    return Verdict(best, claim, ranked[0] if ranked and ranked[0].from_pairs else None, confounds, is_withheld)
