"""What the user asked of the group level, and how much resampling is accepted unasked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hcbids.connectome.budget import duration_text
from hcbids.errors import UsageError, option, warn
from hcbids.evaluation.design.splits import Scheme
from hcbids.evaluation.prediction.models import edge_choices
from hcbids.evaluation.significance import ALPHA, are_too_few
from hcbids.group.analysis import DEFAULT_EDGE_PERMUTATIONS, Settings, fit_seconds
from hcbids.group.cohort.conditions import is_about_conditions
from hcbids.group.cohort.target import CohortRequest
from hcbids.group.inputs.choice import SettingRequest
from hcbids.group.inputs.statement import Statement
from hcbids.plugin import Classifier, Regressor
from hcbids.plugin.settings import distinct, expand
from hcbids.signals.options import CommonOptions


@dataclass(frozen=True, kw_only=True)
class GroupOptions(CommonOptions):
    """The flags of the group level, read and checked."""

    name: str | None
    desc: str | None
    participants_file: Path | None
    cohort: CohortRequest
    settings: Settings

    @property
    def setting_request(self) -> SettingRequest:
        is_of_conditions = is_about_conditions(self.cohort)
        return SettingRequest(self.atlas, self.desc, self.view, self.denoising, self.regress_task, is_of_conditions)


def settings_for(
    cohort: CohortRequest,
    *,
    classifier: Sequence[str | Classifier],
    regressor: Sequence[str | Regressor],
    cv: str | None,
    select_edges: tuple[int, ...] | None,
    permutations: int | None,
    edge_permutations: int | None,
    random_seed: int | None,
    statement: Statement | None,
    cluster_threshold: float | None,
) -> Settings:
    """Fill in the defaults of the flags that say how to fit and test, and warn of those that do not apply."""
    idle: dict[str, object]
    instead = statement.option if statement else option("term") if cohort.term else ""
    if (needing := instead or (cluster_threshold and option("cluster_threshold"))) and edge_permutations == 0:
        raise UsageError(f"{needing} needs the tests of edges. Leave out {option('edge_permutations', 0)}.")
    if cluster_threshold and (statement or not (cohort.target_column or cohort.term)):
        warn(f"{option('cluster_threshold')} has no effect: it needs all edges, and a label, an outcome or a term.")
        cluster_threshold = None
    if cohort.outcome_column and not statement:
        chosen, idle = f"with {option('outcome_column')}", {"classifier": classifier, "classes": cohort.classes}
        grids = [expand("regressor", request) for request in regressor or ["ridge"]]
    elif cohort.label_column and not statement:
        chosen, idle = f"with {option('label_column')}", {"regressor": regressor}
        grids = [expand("classifier", request) for request in classifier or ["linearsvc"]]
    else:
        chosen, grids = f"without {option('label_column')} or {option('outcome_column')}", []
        chosen = f"with {instead}" if instead else chosen
        idle = {"classifier": classifier, "regressor": regressor}
        idle |= {} if cohort.label_column or cohort.term else {"classes": cohort.classes}
        idle |= {"cv": cv not in (None, "kfold"), "select_edges": select_edges, "permutations": permutations}
        cv = select_edges = permutations = None
    for keyword in [keyword for keyword, value in idle.items() if value]:
        warn(f"{option(keyword)} has no effect {chosen}.")
    return Settings(
        Scheme.parse(cv or "kfold"),
        distinct(grids),
        select_edges or (),
        permutations or 0,
        DEFAULT_EDGE_PERMUTATIONS if edge_permutations is None else edge_permutations,
        random_seed or 0,
        statement,
        cluster_threshold,
    )


MOST_PERMUTATIONS, MOST_SPLITS = 100_000, 10_000


def check_resampling(settings: Settings, site_column: str | None, participants: int, allow_large: bool) -> None:
    """Refuse a scheme that cannot be run, or more resampling than is accepted unasked."""
    if settings.scheme.name == "leave-site-out" and not site_column:
        raise UsageError(f"{option('cv', 'leave-site-out')} needs {option('site_column')}.")
    for count, most, what, flag in (
        (settings.permutations, MOST_PERMUTATIONS, "permutations", option("permutations")),
        (settings.n_splits, MOST_SPLITS, "splits", f"the repeats of {option('cv')}"),
    ):
        if count > most and not allow_large:
            fits = settings.n_splits * (2 + min(settings.permutations, 10**30))
            time = duration_text(fits * fit_seconds(participants))
            raise UsageError(
                f"{count:,} {what} would take about {time} for each estimator, and the limit is {most:,}. "
                f"Lower {flag}; {option('allow_large', True)} lifts the limit."
            )


def warn_of_few_permutations(settings: Settings, n_estimators: int) -> None:
    """Warn if the permutations are too few for any adjusted p to be significant."""
    count = settings.permutations
    models = n_estimators * len(settings.grids) * len(edge_choices(settings.edge_counts))
    if are_too_few(count, models):
        warn(
            f"{count} permutations are too few to show anything among the verdict's {models} models. Those that are "
            f"no row of the scores use the t-test, and still can. Raise {option('permutations')} to at least "
            f"{round(models / ALPHA)}."
        )
