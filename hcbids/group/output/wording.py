"""The verdict in words: a line each on whether the groups differ, triples interact, and higher order predicts better.

It says what was shown, and never that the groups are alike.
"""

from collections.abc import Sequence

import numpy as np

from hcbids.errors import counted, listing, spelled_out
from hcbids.evaluation.analysis import Analysis
from hcbids.evaluation.features.estimators import EstimatorRow
from hcbids.evaluation.significance import ALPHA, are_too_few, p_phrase
from hcbids.evaluation.verdict.controls import OTHER_PAIRS, PAIRS, SURROGATES, stands_for
from hcbids.evaluation.verdict.evidence import Claim, ControlComparison, Evidence, Verdict
from hcbids.group.cohort.change import confounding_sentence
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.interaction_wording import interaction_sentences

METRIC_TITLES = {
    "train_accuracy": "train",
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "f1": "F1",
    "roc_auc": "ROC AUC",
    "train_r2": "train",
    "r2": "R²",
    "r": "r",
    "mae": "mean absolute error",
    "ranked_rightly": "ranked rightly",
}
_EXPLANATIONS = {
    PAIRS: "pairwise connectivity",
    OTHER_PAIRS: "non-linear dependence within pairs, or shared spikes,",
    SURROGATES: "autocorrelation, scan length, the regions' own distributions or their correlations",
}
# A control that trails by less "does as well"; one that trails by more is only "not shown to be beaten".
_AS_WELL = 0.025


def verdict_text(cohort: Cohort, analysis: Analysis) -> str:
    lines = [
        [*difference(cohort, analysis), *caveats(cohort, analysis.verdict)],
        interaction_sentences(cohort, analysis.interactions),
        [*credit(cohort, analysis), *lagged_sentences(analysis.rows)],
    ]
    return "\n".join(map(" ".join, lines))


def lagged_sentences(rows: Sequence[EstimatorRow]) -> list[str]:
    lagged = list(dict.fromkeys(row.variants[0].name for row in rows if row.is_lagged))
    return [
        f"{name} is a function of lagged pairwise correlations, autocorrelation among them, so it cannot show "
        "anything beyond pairs."
        for name in lagged
    ]


def places_text(cohort: Cohort, analysis: Analysis) -> str:
    """Say how many edges are significant, or nothing where edges were not tested."""
    counts = analysis.significant_edges
    if counts and analysis.least_edge_p >= ALPHA:
        return f"No edge can be significant: this study's rearrangements allow no p below {analysis.least_edge_p:.2g}."
    if not any(counts.values()):
        return "No single edge is significant at a family-wise error of 5%." if counts else ""
    found = "; ".join(f"{title} {count:,}" for title, count in counts.items())
    return f"Significant edges, at a family-wise error of 5%: {found}. {edge_caveat(cohort, analysis)}".rstrip()


def edge_caveat(cohort: Cohort, analysis: Analysis) -> str:
    if change := cohort.target.confounded_with:
        return f"They may show nothing but what changes in everyone {change}."
    credited = {claim.model.estimator for claim in analysis.evidence.claims if claim.p_holm < ALPHA}
    higher = [row.title for row in analysis.rows if row.order > 2]
    if not (
        others := [title for title in higher if title not in credited or not analysis.verdict.higher_order_credited]
    ):
        return ""
    return (
        f"The verdict gave {spelled_out(others)} no credit: an edge that differs is not thereby higher-order, since "
        "its pairs or single regions may be what differs."
    )


def target_phrase(cohort: Cohort) -> str:
    """Name the outcome as it is scored."""
    nuisance = list(cohort.study.nuisance)
    return cohort.target.name + (f" beyond {spelled_out(nuisance)}" if nuisance else "")


def compared(cohort: Cohort) -> str:
    return "conditions" if cohort.study.is_paired else "groups' changes" if cohort.change else "groups"


def difference(cohort: Cohort, analysis: Analysis) -> list[str]:
    """Say whether the groups differ, or connectivity predicts the outcome."""
    if change := cohort.target.confounded_with:
        return [confounding_sentence(cohort.target.name, change)]
    verdict, goal, best = analysis.verdict, cohort.study.goal, analysis.verdict.best.model
    figures = f"{best.title}, {goal.metric_name} {best.score:.2f}, chance {goal.chance:.2f}"
    figures += f"; adjusted {p_phrase(verdict.best.p_holm)}"
    if cohort.target.is_outcome:
        subject, outcome = "The change in connectivity" if cohort.change else "Connectivity", target_phrase(cohort)
        shown, not_shown = f"{subject} predicts {outcome}", f"{subject} was not shown to predict {outcome}"
        no_model = not_shown
    else:
        shown, not_shown = (
            f"The {compared(cohort)} {text}" for text in ("can be told apart", "were not shown to differ")
        )
        no_model = f"No model was shown to tell the {compared(cohort)} apart"
    if verdict.groups_differ:
        return [f"{shown} ({figures}).", *_scale(cohort), *_slopes(analysis)]
    limit = _limit(analysis)
    if places := _significant_places(analysis):
        return [f"{no_model}{limit} (best: {figures}).", places, *_slopes(analysis)]
    return [f"{not_shown}{limit} (best: {figures})."]


def _limit(analysis: Analysis) -> str:
    """Say so if no model could have been shown to beat chance."""
    models, least = len(analysis.evidence.against_chance), analysis.verdict.best.model.least_p
    if models * least >= ALPHA:
        return (
            f", and no such finding is possible: this study's rearrangements allow no p below {least:.2g}, and "
            f"{counted(models, 'model')} are tested"
        )
    permutations = analysis.settings.permutations
    return f", though {permutations} permutations are too few to show it" if are_too_few(permutations, models) else ""


def _significant_places(analysis: Analysis) -> str:
    """Count what the other tests found. Together they err too often to say that the groups differ."""
    counts = {
        "edge": sum(analysis.significant_edges.values()),
        "mean weight": sum(test.places.survivors(scope) for test in analysis.edge_tests for scope in test.places.sums),
        "triple": analysis.interactions.significant,
    }
    found = [counted(count, name) for name, count in counts.items() if count]
    return f"Separate tests, each with a 5% chance of a false finding, flag {spelled_out(found)}." if found else ""


def _scale(cohort: Cohort) -> list[str]:
    if not (cohort.target.is_outcome and cohort.study.nuisance):
        return []
    return [f"R² is a share of the variance that is left of {cohort.target.name}, not of all of it."]


def _slopes(analysis: Analysis) -> list[str]:
    """Count the significant edges of each slope, where the outcome varies by session."""
    signs: dict[str, list[float]] = {}
    for places in [test.places for test in analysis.edge_tests if test.places.slope]:
        if places.edges:
            signs.setdefault(places.slope, []).extend(np.sign(places.edges.listed.t[: places.edges.significant]))
    counts = [f"{slope} people, {found.count(1):,} rise and {found.count(-1):,} fall" for slope, found in signs.items()]
    return [f"The score mixes two slopes; of the significant edges, {'; '.join(counts)}."] if counts else []


def credit(cohort: Cohort, analysis: Analysis) -> list[str]:
    """Say whether higher order predicts better."""
    verdict, goal, claim = analysis.verdict, cohort.study.goal, analysis.verdict.claim
    if not (claim or verdict.from_pairs):
        return ["No higher-order estimator was analysed."]
    if verdict.is_withheld:
        return ["In this design, higher order gets no credit for predicting."]
    if claim and claim.closest and verdict.higher_order_credited:
        does = (
            f"predicts {target_phrase(cohort)}" if cohort.target.is_outcome else f"tells the {compared(cohort)} apart"
        )
        unnamed = ["That needs no single triple to stand out."] if analysis.interactions.found is False else []
        return [
            f"Higher-order connectivity {does} better than pairwise connectivity and every control "
            f"({goal.metric_name}: {_against(claim, claim.closest)} for this closest control; chance "
            f"{goal.chance:.2f}; adjusted {p_phrase(claim.p_holm)} for beating them all).",
            *unnamed,
        ]
    opening = (
        "Triples can interact without predicting better, and here" if analysis.interactions.found else "For prediction,"
    )
    if not verdict.groups_differ:
        return [f"{opening} higher order gets no credit, since no model was shown to beat chance."]
    sentences = [f"{opening} higher order gets no credit."]
    if made_of_pairs := verdict.from_pairs:
        sentences.append(
            f"{made_of_pairs.model.title} ({made_of_pairs.model.score:.2f}) is a function of pairwise correlations, "
            "so it cannot show anything beyond pairs."
        )
    return sentences + ([_why_not(claim, analysis.evidence)] if claim else [])


def _against(claim: Claim, comparison: ControlComparison) -> str:
    model, control = claim.model, comparison.control
    return f"{model.title} {model.score:.2f} against {control.title} {control.score:.2f}"


def _why_not(claim: Claim, evidence: Evidence) -> str:
    model, closest = claim.model, claim.closest
    if closest and closest.p >= ALPHA:
        kind = stands_for(closest.control)
        rival = "on surrogates" if kind == SURROGATES else closest.control.estimator
        standing = f"is not shown to do better than {rival}"
        if closest.lead.mean < _AS_WELL:
            standing = f"does as well {rival}" if kind == SURROGATES else f"does no better than {rival}"
        return (
            f"{model.estimator} {standing}, so {_EXPLANATIONS[kind]} may explain its score "
            f"({_against(claim, closest)}, {p_phrase(closest.p)})."
        )
    if claim.obstacles:
        return f"{model.title} reaches {model.score:.2f}, but {claim.obstacles[0]}"
    (p_chance,) = (test.p for test in evidence.against_chance if test.model is model)
    if p_chance >= ALPHA or not closest:
        return f"{model.title} ({model.score:.2f}) is not shown to beat chance ({p_phrase(p_chance)})."
    tried = counted(sum(not other.from_pairs for other in evidence.claims), "higher-order model")
    return (
        f"{model.estimator} is ahead of its controls (closest: {_against(claim, closest)}), but not by enough for one "
        f"of {tried} (adjusted {p_phrase(claim.p_holm)})."
    )


def caveats(cohort: Cohort, verdict: Verdict) -> list[str]:
    found = []
    if column := cohort.unused_family_column:
        found.append(f"Relatives may have inflated the scores, since '{column}' was not given as --family-column.")
    if leaking := cohort.coverage.leaking:
        found.append(f"Missing regions may show through {listing(leaking)}, whose other edges may depend on them.")
    # Regression removes only a linear effect, so a confound stays in the verdict even then.
    confounds = [check.name + (" (removed only linearly)" if check.removed else "") for check in verdict.confounds]
    if confounds:
        found.append(f"Beware that the {cohort.target.role} is also predicted by {spelled_out(confounds)}.")
    return found
