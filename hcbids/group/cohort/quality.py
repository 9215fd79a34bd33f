"""Leaves out runs that moved too much or are too short, and describes the observations that are left."""

from contextlib import suppress
from typing import Any

from hcbids.errors import HcbidsError, UsageError, collected_warnings, counted, in_python, listing, option, warn
from hcbids.group.cohort.column_names import held_by
from hcbids.group.cohort.coverage import missing_regions
from hcbids.group.cohort.observations import Observation, Runs, values_of
from hcbids.group.cohort.variables import Variable, Variables, main_table
from hcbids.group.inputs.runs import Run


def poor_runs(
    runs: list[Run], variables: Variables, max_mean_fd: float | None, min_volumes: int | None
) -> dict[Run, str]:
    """Return the runs that are past a limit, each with its reason."""
    reasons = _moving_runs(runs, variables, max_mean_fd) if max_mean_fd else {}
    short = [run for run in runs if run.volumes < (min_volumes or 0)]
    return reasons | {
        run: f"{run.volumes} volumes are fewer than {option('min_volumes', min_volumes)}" for run in short
    }


def _moving_runs(runs: list[Run], variables: Variables, limit: float) -> dict[Run, str]:
    flag = option("max_mean_fd")
    stated = variables.find("mean_fd")
    motion = {run: stated.of(run) if run.mean_fd is None else run.mean_fd for run in runs}
    unknown = [run for run, mean_fd in motion.items() if not isinstance(mean_fd, float)]
    if len(unknown) == len(runs):
        raise UsageError(f"{flag} needs motion, and these runs came without. Add a column mean_fd to {main_table()}.")
    if unknown:
        warn(
            f"{flag} cannot judge {counted(len(unknown), 'run')} without motion, which are kept: {listing(unknown, 3)}."
        )
    return {
        run: f"mean FD {mean_fd:.3g} mm is above {flag}{'=' if in_python() else ' '}{limit:g}"
        for run, mean_fd in motion.items()
        if isinstance(mean_fd, float) and mean_fd > limit
    }


def tell_of_short_runs(runs: list[Run]) -> None:
    """Warn if some runs have fewer volumes than the number that all were cut to."""
    wanted = runs[0].view.max_volumes
    if short := sum(run.volumes < (wanted or 0) for run in runs):
        warn(
            f"{short:,} of {counted(len(runs), 'run')} stay shorter than {option('max_volumes', wanted)}; "
            f"{option('min_volumes', wanted)} leaves them out."
        )


def describe_quality(variables: Variables, runs: Runs) -> dict[str, dict[Observation, Any]]:
    """Return each observation's motion, volumes, degrees of freedom, and share of regions that have data."""
    freedom = Variable("degrees_of_freedom", "", lambda run: run.degrees_of_freedom)
    coverage = {
        key: 1 - len(missing_regions(its_runs)) / len(its_runs[0].regions.names) for key, its_runs in runs.items()
    }
    described = {name: _if_known(variables, runs, name) for name in ("mean_fd", "n_volumes")} | {"coverage": coverage}
    with suppress(HcbidsError):
        return described | {freedom.name: values_of(freedom, runs)}
    return described | {freedom.name: {}}


def demographics(variables: Variables, runs: Runs, site_column: str | None) -> dict[str, dict[Observation, Any]]:
    """Return each observation's age, sex and site, as far as the tables give them."""
    plainest_first = sorted(variables.columns, key=len)
    columns = {title: [name for name in plainest_first if held_by(name) == title] for title in ("age", "sex", "site")}
    if site_column:
        columns["site"] = [site_column]
    found = {
        title: _if_known(variables, runs, *names, as_categories=title != "age") for title, names in columns.items()
    }
    return {title: values for title, values in found.items() if values}


def _if_known(variables: Variables, runs: Runs, *names: str, as_categories: bool = False) -> dict[Observation, Any]:
    """Read the first of these columns that can be read. One that only describes must not stop the analysis."""
    for name in names:
        with suppress(HcbidsError), collected_warnings():
            return values_of(variables.find(name, "category" if as_categories else "number"), runs)
    return {}
