"""The reliability of each estimator, as a table and in words."""

from collections.abc import Sequence

from hcbids.evaluation.features.estimators import EstimatorRow
from hcbids.evaluation.reliability import Agreement, Interval, Reliability
from hcbids.group.cohort.retest import pairing_phrase
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.place_tables import Records

DESCRIPTION = (
    "For two scans of each of n people: the share of scans whose edges correlate best with the same person's other "
    "scan (identified), and the mean ICC(1,1) of edges (icc), with 95% intervals. The same follows for surrogates, "
    "which keep each scan's correlations and spectra. Above order 2, exceeds_surrogates says whether their ICC is "
    "shown to be under four fifths of the real one."
)
CITATIONS = (
    "Finn ES et al. (2015). Nature Neuroscience 18:1664-1671 (identification).",
    "Shrout PE, Fleiss JL (1979). Psychological Bulletin 86:420-428 (intraclass correlation).",
)


def reliability_table(reliability: Sequence[Reliability]) -> Records:
    for found in reliability:
        columns = _columns(found.real, "") | _columns(found.on_surrogates, "_on_surrogates")
        exceeds = found.exceeds_surrogates if found.variant.order > 2 and found.on_surrogates else None
        yield EstimatorRow([found.variant]).key | {"n": found.people} | columns | {"exceeds_surrogates": exceeds}


def _columns(agreement: Agreement | None, ending: str) -> dict[str, float | None]:
    return {
        f"{name}{ending}{end}": getattr(agreement, name)[place] if agreement else None
        for name in ("identified", "icc")
        for place, end in enumerate(("", "_low", "_high"))
    }


def interval_text(interval: Interval, form: str) -> str:
    return f"{interval.value:z{form}} ({interval.low:z{form}} to {interval.high:z{form}})".replace("nan%", "nan")


def reliability_sentences(cohort: Cohort, reliability: Sequence[Reliability]) -> list[str]:
    if not cohort.retest:
        return []
    people, scans = cohort.retest.units.size, pairing_phrase(cohort.runs, cohort.retest)
    opening = f"Reliability over two scans of {people} people ({scans}); by chance, {1 / people:.0%} are identified."
    if cohort.target.varies_by:
        opening += f" The scans may differ in {cohort.target.name}, which lowers it."
    return [opening, *map(_sentence, reliability)]


def _sentence(found: Reliability) -> str:
    real, surrogate = found.real, found.on_surrogates
    text = f"{found.title} identifies {real.identified.value:.0%}, with a mean ICC of {interval_text(real.icc, '.2f')}."
    if not found.is_reliable:
        return f"{text} Its edges are not shown to be reliable."
    if found.variant.order == 2 or not surrogate:
        return text
    icc = f"{surrogate.icc.value:z.2f}"
    if found.exceeds_surrogates:
        return (
            f"{text} On surrogates it is {icc}, so correlations and spectra do not explain all of "
            "it; non-linear pairs and artefacts still may."
        )
    if surrogate.icc.value >= real.icc.low:
        return f"{text} It is as reliable on surrogates ({icc}), so it owes that to its pairs and spectra."
    return f"{text} Surrogates come close ({icc}), so it may owe that to its pairs and spectra."


def methods_sentences(cohort: Cohort) -> list[str]:
    if not cohort.retest:
        return []
    return [
        f"Reliability was measured on two scans of {cohort.retest.units.size} participants "
        f"({pairing_phrase(cohort.runs, cohort.retest)}), on the edges that all those scans had: as the share of scans "
        "whose edges correlated best with the same participant's other scan, with an exact binomial interval, and as "
        "the mean ICC(1,1) of edges, with a jackknife interval. Both were repeated on one phase-randomised surrogate "
        "of each scan."
    ]
