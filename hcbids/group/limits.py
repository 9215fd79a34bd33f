"""How long resampling will take, and how much of it is accepted unasked."""

from hcbids.connectome.budget import duration_text
from hcbids.errors import UsageError, warn
from hcbids.evaluation.analysis import Settings
from hcbids.evaluation.design.splits import Scheme
from hcbids.evaluation.prediction.models import edge_choices
from hcbids.evaluation.significance import ALPHA, are_too_few

MOST_PERMUTATIONS, MOST_SPLITS = 100_000, 10_000
_SITES = 5


def split_count(scheme: Scheme) -> int:
    """Count a scheme's splits, with a guess at the number of sites."""
    return scheme.settings.get("folds", 1) * scheme.settings.get("repeats", _SITES)


def fit_seconds(observations: int, columns: int) -> float:
    """Estimate the time for one fit of a built-in classifier. It is given no more columns than observations."""
    return 1.8e-3 + observations * min(columns, observations) * (2e-8 + 3e-11 * min(columns, observations))


def check_resampling(settings: Settings, site_column: str | None, participants: int, allow_large: bool) -> None:
    scheme = settings.scheme
    if scheme.name == "leave-site-out" and not site_column:
        raise UsageError("--cv leave-site-out needs --site-column.")
    for count, most, what, flag in (
        (settings.permutations, MOST_PERMUTATIONS, "permutations", "--permutations"),
        (split_count(scheme), MOST_SPLITS, "splits", "the repeats of --cv"),
    ):
        if count > most and not allow_large:
            fits = split_count(scheme) * (2 + min(settings.permutations, 10**30))
            time = duration_text(fits * fit_seconds(participants, participants))
            raise UsageError(
                f"{count:,} {what} would take about {time} for each estimator, and the limit is {most:,}. "
                f"Lower {flag}; --allow-large lifts the limit."
            )


def warn_of_few_permutations(settings: Settings, rows: int) -> None:
    count = settings.permutations
    models = rows * len(settings.grids) * len(edge_choices(settings.edge_counts))
    if are_too_few(count, models):
        warn(
            f"{count} permutations are too few to show anything among the verdict's {models} models. Those that are "
            "no row of the scores use the t-test, and still can. Raise --permutations to at least "
            f"{round(models / ALPHA)}."
        )
