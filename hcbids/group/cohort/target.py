"""What the user asks of the cohort, and its target: the classes and their order, or the outcome."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids.tables.reader import category_key, is_number
from hcbids.errors import HcbidsError, UsageError, in_python, listing, option, suggestion, warn
from hcbids.evaluation.design.nuisance import Columns
from hcbids.evaluation.design.terms import Term
from hcbids.group.cohort.change import Change, confounding_change
from hcbids.group.cohort.exclusions import NOT_ASKED_FOR, Exclusions
from hcbids.group.cohort.observations import Runs, gathered, values_of
from hcbids.group.cohort.variables import Reading, Variable, Variables, absent, tell_of_borrowed
from hcbids.group.inputs.runs import Run


@dataclass(frozen=True, kw_only=True)
class CohortRequest:
    """The columns of the design, the limits on a run's quality, and the `conditions` to use, or none for all."""

    label_column: str | None
    outcome_column: str | None
    classes: Sequence[str]
    family_column: str | None
    site_column: str | None
    covariates: Sequence[str]
    max_mean_fd: float | None
    min_volumes: int | None
    change_between: Sequence[str] = ()
    conditions: Sequence[str] = ()
    regress_stimulus: bool = False
    term: str | None = None

    def __post_init__(self) -> None:
        if self.label_column and self.outcome_column:
            raise UsageError(
                f"The {'analysis' if in_python() else 'group level'} needs {option('label_column')} for classes or "
                f"{option('outcome_column')} for a number, not both."
            )
        if self.term and self.target_column:
            raise UsageError(
                f"{option('term')} stands in place of a label or an outcome. Leave out "
                f"{option('label_column' if self.label_column else 'outcome_column')}."
            )
        if len(self.change_between) not in (0, 2):
            raise UsageError(
                f"{option('change_between')} takes two sessions or two tasks, or two conditions: the one "
                "before, and the one after."
            )

    @property
    def target_column(self) -> str:
        return self.outcome_column or self.label_column or ""


EVERYONE = "all"
_MOST_CLASSES = 10
_CONTROL = re.compile(r"control|healthy|typical|\b(ctrl|ctl|con|cn|nc|hc|td|tdc)\b|^(0|no|false|normal)$")


@dataclass(frozen=True)
class Target:
    """What is predicted. One cohort has a target without a name, and one class.
    `values` are class numbers or the outcome. `varies_by` is the entity that tells a person's observations apart.
    A label is `confounded_with` the change of session or task at which only some people take it on.

    A `term` has its `factors`' values, and the combinations of its categories as the classes.
    """

    name: str
    values: np.ndarray
    classes: list[str]
    varies_by: str | None
    confounded_with: Change | None = None
    term: Term | None = None
    factors: Columns = field(default_factory=dict)

    def take(self, rows: np.ndarray) -> "Target":
        """Keep the observations at these positions."""
        return replace(self, values=self.values[rows], factors={name: own[rows] for name, own in self.factors.items()})

    @property
    def is_outcome(self) -> bool:
        return self.values.dtype.kind == "f"

    @property
    def role(self) -> str:
        return "outcome" if self.is_outcome else "label"

    def column(self, value: Any) -> dict[str, Any]:
        """Return the cell that tables give an observation with this value, if there is a target."""
        return {self.role: self.shown(value)} if self.name else {}

    def shown(self, value: Any) -> Any:
        """Return an outcome as it is, or the name of a class number."""
        return value if self.is_outcome else self.classes[value]


def choose_target(
    runs: list[Run], variables: Variables, request: CohortRequest, exclusions: Exclusions, needed: list[Variable]
) -> tuple[Target, Runs]:
    """Read the target, and make the observations of the runs that have it and every `needed` variable."""
    if not request.target_column:
        return _one_cohort(runs, exclusions, needed)
    is_outcome = bool(request.outcome_column)
    reading: Reading = "value" if is_outcome else "any category" if request.classes else "category"
    variable = variables.find_target(request.target_column, reading)
    name = variable.name
    runs = _require(runs, variable, exclusions)
    if is_outcome:
        if texts := sorted({value for value in map(variable.of, runs) if isinstance(value, str)}):
            raise UsageError(
                f"'{name}' of {variable.source} holds no numbers ({listing(texts, 4)}). For classes, use "
                f"{option('label_column')}."
            )
        classes = [f"higher {name}", f"lower {name}"]
    else:
        labels = {key: variable.of(its_runs[0]) for key, its_runs in gathered(runs, variable.of).items()}
        classes = choose_classes(variable.source, name, labels, request.classes)
        runs = exclusions.without(
            runs, lambda run: None if (label := variable.of(run)) in classes else f"{NOT_ASKED_FOR} class ({label})"
        )
    for other in needed:
        runs = _require(runs, other, exclusions)
        if lost := [] if is_outcome else [label for label in classes if label not in map(variable.of, runs)]:
            raise HcbidsError(
                f"Nobody in the class {listing(lost)} has a value of '{other.name}' in {other.source}, so it cannot "
                f"be regressed out. Leave it out of {option('covariates')} and {option('site_column')}, or fill it in."
            )
    for used in [variable, *needed]:
        tell_of_borrowed(used, runs)
    varies_by = variable.varies_by if len(gathered(runs, variable.of)) > len(gathered(runs, lambda run: "")) else None
    if varies_by == "run":
        raise HcbidsError(
            f"'{name}' differs between scans of one participant that nothing tells apart. Add a column session_id."
        )
    confounded_with = None
    if varies_by and not is_outcome:
        confounded_with = confounding_change(runs, variable, varies_by)
        runs = _with_conditions(runs, variable, classes, exclusions)
    by_class = varies_by and not is_outcome
    observations = gathered(runs, variable.of if by_class else lambda run: run.name.get(varies_by or "") or "")
    values = list(values_of(variable, observations).values())
    if is_outcome and len(set(values)) < 3:
        raise UsageError(
            f"'{name}' has only the values {listing(sorted(set(values)))}. For classes, use {option('label_column')}."
        )
    numbers = np.array(values, float) if is_outcome else np.array([classes.index(value) for value in values], int)
    return Target(name, numbers, classes, varies_by, confounded_with), observations


def _one_cohort(runs: list[Run], exclusions: Exclusions, needed: list[Variable]) -> tuple[Target, Runs]:
    observations = gathered(require_values(runs, needed, exclusions), lambda run: "")
    return Target("", np.zeros(len(observations), int), [EVERYONE], None), observations


def require_values(runs: list[Run], needed: list[Variable], exclusions: Exclusions) -> list[Run]:
    """Keep the runs that have all these variables, and fail if that is none."""
    for variable in needed:
        runs = _require(runs, variable, exclusions)
        tell_of_borrowed(variable, runs)
    _require_anyone(runs, exclusions)
    return runs


def _require_anyone(runs: list[Run], exclusions: Exclusions) -> None:
    if not runs:
        reasons = listing(dict.fromkeys(exclusions.participants.values()), 3)
        raise HcbidsError(f"No participant is left: {reasons}. Loosen the options.")


def _require(runs: list[Run], variable: Variable, exclusions: Exclusions) -> list[Run]:
    _require_anyone(runs, exclusions)
    if all(variable.of(run) is None for run in runs):
        if not variable.table:
            raise absent(variable)
        if noted := sorted({label for run in runs for label in variable.sessions.get(run.subject, {}).values()}):
            present = sorted({run.name.get("ses") or "none" for run in runs})
            raise HcbidsError(
                f"{variable.source} has '{variable.name}' for the sessions {listing(noted)}, and the runs' "
                f"sessions are {listing(present)}. Give the table the runs' labels, or choose other runs."
            )
        subjects = listing(dict.fromkeys(run.subject for run in runs), 3)
        ids = "" if in_python() else ", and that the table's ids are those of the sub-* and ses-* folders"
        raise HcbidsError(
            f"None of the participants{_with_outputs()} ({subjects}) has a value of '{variable.name}' in "
            f"{variable.source}. Check the column{ids}."
        )

    def reason_of(run: Run) -> str | None:
        if variable.table and run.subject not in variable.table.rows:
            return f"is not in {variable.table.table.path.name}"
        return f"has no value of '{variable.name}'" if variable.of(run) is None else None

    return exclusions.without(runs, reason_of)


def _with_outputs() -> str:
    return "" if in_python() else " with outputs"


def _with_conditions(runs: list[Run], variable: Variable, classes: list[str], exclusions: Exclusions) -> list[Run]:
    """Leave out those who are seen in one condition, if most are seen in several.

    What is peculiar to such a person could pass for that condition's effect.
    """
    counts = Counter(observation.subject for observation in gathered(runs, variable.of))
    several = [f"sub-{subject}" for subject, count in counts.items() if count > 1]
    if 2 * len(several) < len(counts):
        warn(f"'{variable.name}' changes within only {listing(several)}, so people are compared with one another.")
        return runs
    if partial := [f"sub-{subject}" for subject, count in counts.items() if 1 < count < len(classes)]:
        warn(f"These lack some of the conditions, and are used with those that they have: {listing(partial)}.")
    return exclusions.without(runs, lambda run: "has only one of the conditions" if counts[run.subject] == 1 else None)


def choose_classes(path: Path | str, column: str, labels: Mapping[Any, str], asked: Sequence[str]) -> list[str]:
    """Order the classes as asked, or else alphabetically with a control group last."""
    counts = Counter(labels.values())
    found = listing(f"{name} ({count})" for name, count in counts.most_common())
    if asked:
        by_key = {category_key(name): name for name in counts}
        for name in asked:
            if category_key(name) not in by_key:
                raise UsageError(
                    f"No participant{_with_outputs()} has {column} '{name}' in {path}. {suggestion(name, counts)}"
                )
        classes = list(dict.fromkeys(by_key[category_key(name)] for name in asked))
        if len(classes) < 2:
            raise UsageError(f"{option('classes')} needs two classes or more. The column '{column}' has: {found}.")
        return classes
    if len(counts) > _MOST_CLASSES or (
        len(counts) > 2 and all(map(is_number, counts)) and 2 * len(counts) > len(labels)
    ):
        kind = "is continuous" if all(map(is_number, counts)) else "has too many values"
        raise HcbidsError(
            f"The column '{column}' of {path} {kind}: {found}. To predict a number, use "
            f"{option('outcome_column')}; or choose a column of classes, or pick among these with {option('classes')}."
        )
    if len(counts) < 2:
        raise HcbidsError(
            f"The column '{column}' of {path} has fewer than two classes among the participants{_with_outputs()}: "
            f"{found}. Cells such as n/a, NA, - and ? count as missing: rename such a class, or choose another column."
        )
    return sorted(counts, key=lambda name: (bool(_CONTROL.search(category_key(name))), name))
