"""The tables of the test of interactions."""

from typing import Any

import numpy as np

from hcbids.evaluation.features.measures import TripleViews
from hcbids.evaluation.univariate.interactions import Interactions, Triple
from hcbids.evaluation.univariate.places import FEWEST_LISTED, MOST_LISTED
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.place_tables import Records, member_columns, observation_columns, slope_column

DESCRIPTIONS = {
    "interactions": (
        f"The triples whose partial cumulant is significant, up to {MOST_LISTED:,}, and at least the {FEWEST_LISTED} "
        "strongest. The status of a significant one is interaction; or shadow, of a stronger interaction that shares "
        "two regions; or pairs or source, if a pair or a shared skewed signal may explain it."
    ),
    "triples": (
        "For the strongest interactions: each observation's partial cumulant (weight), and the correlation of "
        "region_1 and region_2 in the thirds of the volumes where region_3 is low, middling and high."
    ),
}


def interaction_tables(cohort: Cohort, interactions: Interactions) -> dict[str, Records]:
    return {"interactions": _interactions(cohort, interactions), "triples": _views(cohort, interactions)}


def _regions(cohort: Cohort, triple: Triple) -> dict[str, Any]:
    return member_columns(cohort, triple.members, 3)


def _interactions(cohort: Cohort, interactions: Interactions) -> Records:
    for triple in interactions.triples:
        found = {"t": triple.t, "effect_size": triple.effect_size, "p_fwe": triple.p_fwe, "status": triple.status}
        yield _regions(cohort, triple) | found | slope_column(triple.slope)


def _views(cohort: Cohort, interactions: Interactions) -> Records:
    for triple, views in zip(interactions.named, np.swapaxes(interactions.views, 0, 1), strict=False):
        for who, values in zip(observation_columns(cohort), views, strict=True):
            measured = dict(zip(TripleViews.columns, values, strict=True))
            yield who | _regions(cohort, triple) | measured | slope_column(triple.slope)
