"""Runs, gathered into the observations of a study."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hcbids.errors import HcbidsError, counted, listing, option
from hcbids.group.cohort.variables import Variable
from hcbids.group.inputs.runs import Run


class Observation(NamedTuple):
    """A participant in one condition.

    `condition` is empty where a participant has one observation.
    """

    subject: str
    condition: str = ""

    def __str__(self) -> str:
        return f"sub-{self.subject}" + (f" ({self.condition})" if self.condition else "")


Runs = dict[Observation, list[Run]]


def all_runs(runs: Runs) -> list[Run]:
    """List the runs of every observation, in order."""
    return [run for of_observation in runs.values() for run in of_observation]


def gathered(runs: Iterable[Run], condition_of: Callable[[Run], str]) -> Runs:
    """Group the runs by participant and condition, in the order in which those first appear."""
    observations = defaultdict(list)
    for run in runs:
        observations[Observation(run.subject, condition_of(run))].append(run)
    return dict(observations)


def values_of(variable: Variable, runs: Runs) -> dict[Observation, Any]:
    """Return each observation's value of a variable.

    Numbers are averaged over an observation's runs. One with a run that has no value is left out.
    """
    found = {}
    for observation, its_runs in runs.items():
        values = list(map(variable.of, its_runs))
        if None in values:
            continue
        if isinstance(values[0], str) and len(set(values)) > 1:
            raise HcbidsError(
                f"The runs of {observation} are averaged, but differ in '{variable.name}' "
                f"({listing(sorted(set(values)))}). "
                f"Choose among them with {option('session_id')} or {option('task_id')}."
            )
        found[observation] = values[0] if isinstance(values[0], str) else float(np.mean(values))
    return found


def condition_columns(runs: list[Run], varies_by: str | None) -> dict[str, str]:
    """Return the columns that tell a participant's rows apart, in tables that have several."""
    labels = list(dict.fromkeys(filter(None, (run.name.get(varies_by or "") for run in runs))))
    if varies_by == "ses":
        return {"session_id": " ".join(f"ses-{label}" for label in labels)}
    return {varies_by: " ".join(labels)} if varies_by else {}


def averaging(runs: Runs) -> list[str]:
    """Say which sessions and tasks are averaged within an observation, in a sentence for each of the two."""
    sentences = []
    for key, noun in (("ses", "session"), ("task", "task")):
        labels = {
            observation: {run.name.get(key) or "none" for run in its_runs} for observation, its_runs in runs.items()
        }
        if mixed := [observation for observation, found in labels.items() if len(found) > 1]:
            names = listing(sorted(set.union(*(labels[observation] for observation in mixed))))
            count = len({observation.subject for observation in mixed})
            sentences.append(
                f"The {noun}s {names} are averaged within {counted(count, 'participant')}. "
                f"{option(f'{noun}_id')} chooses among them."
            )
    return sentences
