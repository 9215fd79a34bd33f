"""Observations that are a change between two sessions or tasks, and labels that cannot be told from one."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.stats.contingency import association, crosstab

from hcbids.bids.names import strip_prefix
from hcbids.bids.tables.participants import session_key
from hcbids.bids.tables.reader import category_key
from hcbids.errors import UsageError, in_python, listing, option
from hcbids.group.cohort.exclusions import NOT_ASKED_FOR, Exclusions
from hcbids.group.cohort.observations import Runs, gathered, values_of
from hcbids.group.cohort.variables import Reading, Variable, Variables, outcome_reading
from hcbids.group.inputs.runs import CONDITION, Run

CHANGE_IN = "change in "
NOUNS = {CONDITION: "condition", "ses": "session", "task": "task"}


@dataclass(frozen=True)
class Change:
    """The two labels of one entity, a session, a task or a condition, between which the change is taken."""

    entity: str
    before: str
    after: str

    @classmethod
    def find(cls, labels: Sequence[str], runs: Sequence[Run]) -> "Change":
        """Match the user's two labels to the runs' sessions, or else to their tasks."""
        flag = option("change_between")
        present = {entity: sorted({run.name.get(entity) or "" for run in runs} - {""}) for entity in NOUNS}
        for entity, known in present.items():
            before, after = (_matching(strip_prefix(label, entity), known) for label in labels)
            if before and before == after:
                raise UsageError(f"{flag} needs two different {NOUNS[entity]}s, and got {before} twice.")
            if before and after:
                return cls(entity, before, after)
        found = " and ".join(f"the {NOUNS[entity]}s {listing(known)}" for entity, known in present.items() if known)
        raise UsageError(
            f"{flag} takes two sessions or two tasks, or two conditions, and '{labels[0]}' and '{labels[1]}' are "
            f"neither. The chosen runs have {found or 'no session or task'}."
        )

    def __str__(self) -> str:
        return f"from {self.entity}-{self.before} to {self.entity}-{self.after}"

    def complete(self, runs: list[Run], exclusions: Exclusions) -> list[Run]:
        """Keep the runs of those who have both labels, with each person's earlier runs first."""
        labels = (self.before, self.after)
        present = {(run.subject, self._label(run)) for run in runs}

        def reason_of(run: Run) -> str | None:
            if lacking := [label for label in labels if (run.subject, label) not in present]:
                return f"has no usable run of {self.entity}-{lacking[0]}"
            return None if self._label(run) in labels else f"{NOT_ASKED_FOR} {NOUNS[self.entity]}"

        kept = exclusions.without(runs, reason_of)
        return sorted(kept, key=lambda run: (run.subject, self._label(run) == self.after))

    def sides(self, runs: Sequence[Run]) -> Runs:
        """Gather runs into a before and an after for each person."""
        return gathered(runs, self._label)

    def baselines(self, runs: Runs) -> list[int]:
        """Count each observation's runs before the change."""
        return [sum(self._label(run) == self.before for run in its_runs) for its_runs in runs.values()]

    def _label(self, run: Run) -> str:
        return run.name.get(self.entity) or ""


def _matching(label: str, known: list[str]) -> str | None:
    alike = [other for other in known if session_key(other) == session_key(label)]
    alike = alike or [other for other in known if category_key(other) == category_key(label)]
    return label if label in known else alike[0] if len(alike) == 1 else None


@dataclass(frozen=True, kw_only=True)
class ChangeVariables(Variables):
    """Variables with one value for each person, made of the values before and after.

    A number gives its mean, and under "change in NAME" its difference. A category that changes gives "A to B".
    """

    source: Variables
    change: Change
    sides: Runs

    @classmethod
    def of(cls, source: Variables, change: Change, runs: Sequence[Run]) -> "ChangeVariables":
        """Wrap the source's variables, with each person's runs sorted into before and after."""
        return cls(
            source.table, source.folders, source.subjects, source=source, change=change, sides=change.sides(runs)
        )

    def find(self, name: str, reading: Reading = "value") -> Variable:
        """Find a variable's one value for each person, or under "change in NAME" its difference."""
        if name.startswith(CHANGE_IN) and not (self.table and self.table.has(name)):
            return replace(self._of_people(name.removeprefix(CHANGE_IN), reading, "difference"), name=name)
        return self._of_people(name, reading, "both")

    def find_target(self, name: str, reading: Reading) -> Variable:
        """Find a label as it is afterwards, or an outcome, which becomes its difference if it changes."""
        if reading == "value":
            reading = outcome_reading(name)
            return self.find(self.terms(name, reading)[-1], reading)
        label = self._of_people(name, reading, "after")
        before, after = self._values(self.source.find(name, reading))
        if len(set(after.values())) == 1 and set(before.values()).isdisjoint(after.values()) and before:
            raise UsageError(
                f"Everyone's '{name}' is {next(iter(after.values()))} at {self.change.entity}-{self.change.after}, so "
                f"there are no groups whose changes could be compared. To compare the two {NOUNS[self.change.entity]}s "
                f"themselves, leave out {option('change_between')}."
            )
        return label

    def terms(self, name: str, reading: Reading = "value") -> list[str]:
        """Name a covariate, and its difference too if it is a number that changes."""
        before, after = self._values(self.source.find(name, reading))
        changes = any(not isinstance(value, str) and before.get(key, value) != value for key, value in after.items())
        return [name, CHANGE_IN + name] if changes else [name]

    def _values(self, variable: Variable) -> list[dict[str, Any]]:
        """Return each participant's value before, and each one's after."""
        values = values_of(variable, self.sides)
        return [
            {key.subject: value for key, value in values.items() if key.condition == label}
            for label in (self.change.before, self.change.after)
        ]

    def _of_people(self, name: str, reading: Reading, wanted: Literal["after", "difference", "both"]) -> Variable:
        variable = self.source.find(name, reading)
        before, after = self._values(variable)
        pairs = {subject: (before[subject], after[subject]) for subject in before.keys() & after.keys()}
        if wanted == "difference":
            values = {subject: late - early for subject, (early, late) in pairs.items() if not isinstance(late, str)}
        elif all(early == late for early, late in pairs.values()):
            values = before | after  # such a value is often noted at one visit only
        elif wanted == "after":
            values = after
        else:
            values = {subject: _joined(*pair) for subject, pair in pairs.items()}
        return replace(variable, of=lambda run: values.get(run.subject), varies_by=None)


def _joined(early: Any, late: Any) -> Any:
    if isinstance(early, str):
        return early if early == late else f"{early} to {late}"
    return (early + late) / 2


_FEWEST_UNCHANGED, _SHARE_UNCHANGED = 2, 0.1
# Cramér's V. With two sessions, three in four people then change in the same direction.
_FOLLOWS = 0.5


def confounding_change(runs: Sequence[Run], label: Variable, entity: str) -> Change | None:
    """Find the two sessions or tasks between which only some people take on a label, as in a trial.

    A comparison of the labels would then be one of those sessions, without the people who show what time alone does.
    """
    by_person: dict[str, dict[str, str]] = defaultdict(dict)
    for run in runs:
        by_person[run.subject][run.name.get(entity) or ""] = label.of(run)
    repeated = [visits for visits in by_person.values() if len(visits) > 1]
    unchanged = [visits for visits in repeated if len(set(visits.values())) == 1]
    changing = [visit for visits in repeated if len(set(visits.values())) > 1 for visit in visits.items()]
    if not changing or len(unchanged) < max(_FEWEST_UNCHANGED, _SHARE_UNCHANGED * len(repeated)):
        return None
    if association(crosstab(*np.array(changing).T).count) < _FOLLOWS:
        return None
    usual = Counter(value for visits in unchanged for value in visits.values()).most_common(1)[0][0]
    lead = Counter[str]()
    for visit, value in changing:
        lead[visit] += 1 if value == usual else -1
    ranked = [visit for visit, _ in lead.most_common()]
    return Change(entity, ranked[0], ranked[-1])


def confounding_sentence(label: str, change: Change) -> str:
    """Say that a label cannot be told from this change, and how to compare the changes instead."""
    return (
        f"Nothing can be claimed for '{label}': only some people change in it {change}, so it is confounded with "
        f"{'time' if change.entity == 'ses' else 'the task'}. To compare their change with the others', "
        f"{'analyse' if in_python() else 'run the group level'} with "
        f"{option('change_between', change.before, change.after)}."
    )
