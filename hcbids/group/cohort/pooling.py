"""Ways in which runs that are analysed together may still differ, their number among them."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hcbids.bids.names import in_usual_spelling, space_of
from hcbids.errors import option
from hcbids.evaluation.design.goals import Classification
from hcbids.evaluation.design.nuisance import Columns
from hcbids.evaluation.design.study import Study
from hcbids.group.cohort.observations import Runs
from hcbids.group.inputs.runs import Run

WARPED, UNWARPED = "warped", "not warped"


def atlas_warp(run: Run) -> str:
    """Say in words whether the atlas was warped to this run's space."""
    return WARPED if run.is_warped else UNWARPED


def _label(entity: str) -> Callable[[Run], str]:
    return lambda run: in_usual_spelling(run.name).get(entity) or "none"


class _ChooseWith:
    """The advice to choose by an option. It is spelt when it is shown, since that depends on who called."""

    def __init__(self, keyword: str) -> None:
        self._keyword = keyword

    def __str__(self) -> str:
        return f"Choose one with {option(self._keyword)}."


_ENTITIES = {
    "rec": "reconstructions",
    "echo": "echoes",
    "acq": "acquisitions (acq-)",
    "dir": "phase-encoding directions (dir-)",
    "ce": "contrast agents (ce-)",
    "part": "parts of the complex signal (part-)",
    "chunk": "chunks (chunk-)",
    "cohort": "templates' cohorts (cohort-)",
    "res": "resolutions (res-)",
    "den": "surface densities (den-)",
}
# For each: its value in a run, what to call several, and the remedy.
DIFFERENCES: dict[str, tuple[Callable[[Run], str], str, Any]] = {
    "task": (lambda run: run.name.get("task") or "none", "tasks", _ChooseWith("task_id")),
    "space": (lambda run: space_of(run.name), "spaces", _ChooseWith("space")),
    **{key: (_label(key), plural, _ChooseWith("bids_filter_file")) for key, plural in _ENTITIES.items()},
    "atlas_warp": (
        atlas_warp,
        "placements of the atlas",
        "Run the participant level again on everyone, and choose one --space.",
    ),
}


def kinds_in(runs: Runs, value_of: Callable[[Run], str]) -> list[str]:
    """Name the values that each observation's runs have."""
    return ["+".join(sorted(set(map(value_of, its_runs)))) for its_runs in runs.values()]


def is_worth_telling(difference: str, runs: Runs) -> bool:
    """Say whether runs differ in this way. Everyone may well have both directions, or two acquisitions."""
    kinds = set(kinds_in(runs, DIFFERENCES[difference][0]))
    return len(kinds) > 1 or (difference not in ("acq", "dir") and any("+" in kind for kind in kinds))


_MOST_NOISE_RATIO = 1.1


def most_runs_for_models(runs: Runs, baselines: Sequence[int], study: Study) -> int | None:
    """Return how many runs of each observation leave the classes equally noisy, or None if all of them do.

    Even a linear classifier beats chance on noise alone, since a threshold beside the tighter class takes all of that.
    """
    if not isinstance(study.goal, Classification):
        return None
    counts = np.array([list(map(len, runs.values()))])
    counts = np.vstack([counts - baselines, baselines]) if baselines else counts
    for most in range(counts.max(), 0, -1):
        noise = (1 / np.minimum(counts, most)).sum(axis=0)
        by_class = np.bincount(study.target, noise) / np.bincount(study.target)
        if by_class.max() <= _MOST_NOISE_RATIO * by_class.min():
            return most if most < counts.max() else None
    return None


def in_order_of_use(runs: Runs, study: Study) -> Runs:
    """Put first the runs that models get, if they do not get all.

    Where a person's conditions are compared, the earliest runs would make one condition the earlier. So sessions and
    tasks take a haphazard order there, which depends on their names alone.
    """
    if not (study.is_repeated and most_runs_for_models(runs, [], study)):
        return runs

    def haphazard(run: Run) -> int:
        visit = repr([run.subject, run.name.get("ses"), run.name.get("task")])
        return int.from_bytes(hashlib.sha256(visit.encode()).digest())

    return {observation: sorted(its_runs, key=haphazard) for observation, its_runs in runs.items()}


def run_confounds(runs: Runs) -> dict[str, Columns]:
    """Make confounds of the number of runs and of their total of volumes, if the numbers differ."""
    columns = {
        "n_runs": np.array(list(map(len, runs.values())), float),
        "total_volumes": np.array([sum(run.volumes for run in its_runs) for its_runs in runs.values()], float),
    }
    return {name: {name: values} for name, values in columns.items()} if np.ptp(columns["n_runs"]) else {}
