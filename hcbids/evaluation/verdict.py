"""The answer, in one sentence."""

from collections.abc import Sequence

from hcbids.evaluation.confound_checks import TOGETHER, Check
from hcbids.evaluation.results import Comparison, Result
from hcbids.evaluation.significance import ALPHA


def p_text(p: float) -> str:
    return "n/a" if p != p else "<0.001" if p < 0.001 else f"{p:.3f}"


def verdict(results: Sequence[Result], comparisons: Sequence[Comparison], checks: Sequence[Check]) -> str:
    real = [result for result in results if result.summary["p_chance_holm"] < ALPHA]
    best = _best(results)
    chance = f"chance {best.summary['chance_balanced_accuracy']:.2f}"
    if not real:
        permutations = best.null.size
        too_few = permutations and len(results) / (permutations + 1) >= ALPHA
        note = f", though {permutations} permutations are too few to show it" if too_few else ""
        return (
            f"No estimator tells the groups apart better than chance{note} (best: {best.title}, balanced accuracy "
            f"{best.score:.2f}, {chance})."
        )
    pairwise = [result for result in results if result.is_pairwise]
    higher = [result for result in results if not result.is_pairwise]
    if not (pairwise and higher):
        best, absent = _best(real), "higher-order" if pairwise else "pairwise"
        sentence = (
            f"{best.title} tells the groups apart (balanced accuracy {best.score:.2f}, {chance}); "
            f"no {absent} estimator was there to compare it with"
        )
    else:
        sentence = _comparison(higher, _best(pairwise), real, comparisons, chance)
    # Regression removes only a linear effect, so a confound stays in the sentence even then.
    confounds = [
        check.name + " (removed only linearly)" * check.removed
        for check in checks
        if check.predicts and check.name != TOGETHER
    ]
    return sentence + (f"; beware that the label is also predicted by {' and '.join(confounds)}." if confounds else ".")


def pairwise_caveat(results: Sequence[Result], comparisons: Sequence[Comparison]) -> str:
    """Beating a linear measure does not show that the third region matters."""
    controlled = {result.key["estimator"] for result in results if result.is_pairwise}
    names = [
        item.result.key["estimator"]
        for item in comparisons
        if item.difference.mean > 0 and item.p_holm < ALPHA and item.result.key["estimator"] not in controlled
    ]
    if not names:
        return ""
    return (
        f"{names[0]} may also gain from non-linear dependence within pairs. "
        f"To rule that out, add it at order 2 as a baseline, if it has that order: --estimator {names[0]}:order=2."
    )


def _best(results: Sequence[Result]) -> Result:
    return max(results, key=lambda result: result.score)


def _comparison(
    higher: list[Result], baseline: Result, real: list[Result], comparisons: Sequence[Comparison], chance: str
) -> str:
    def of(result: Result) -> list[Comparison]:
        return [item for item in comparisons if item.result is result]

    def figures(result: Result, p: float) -> str:
        p_value = p_text(p).replace("<", "< ") if p < 0.001 else f"= {p_text(p)}"
        scores = f"{result.title} {result.score:.2f} against {baseline.title} {baseline.score:.2f}"
        return f"(balanced accuracy: {scores}, {chance}; adjusted p {p_value})"

    winners = [
        result
        for result in higher
        if result in real
        and result.score > baseline.score
        and all(item.difference.mean > 0 and item.p_holm < ALPHA for item in of(result))
    ]
    if winners:
        best = _best(winners)
        p = max(item.p_holm for item in of(best))
        return f"Higher-order connectivity tells the groups apart better than pairwise connectivity {figures(best, p)}"
    best = _best([result for result in higher if result.classifier == baseline.classifier])
    (against,) = (item for item in of(best) if item.baseline is baseline)
    worse = against.difference.mean < 0 and against.p_holm < ALPHA
    standing = "does worse than" if worse else "is not shown to do better than"
    return (
        f"The groups can be told apart, but higher-order connectivity {standing} pairwise connectivity "
        f"{figures(best, against.p_holm)}"
    )
