"""`hcbids-tools search`: the group level's study, searched for sets."""

import logging
from dataclasses import replace

import numpy as np

from hcbids.bids import dataset
from hcbids.bids.derivatives import staging
from hcbids.connectome.budget import duration_text
from hcbids.connectome.estimation import usable_regions
from hcbids.connectome.gaussian_family import FAMILY
from hcbids.errors import ExitCode, UsageError, listing, warn
from hcbids.evaluation.design.splits import Split, make_splits
from hcbids.group.cohort.assembly import make_cohort
from hcbids.group.cohort.value import Cohort
from hcbids.group.cohort.variables import Variables
from hcbids.group.flow import stored_candidates
from hcbids.group.inputs.choice import wanted_settings
from hcbids.group.inputs.collection import collect
from hcbids.group.options import GroupOptions, check_resampling
from hcbids.group.output.names import AnalysisFiles, describe_analysis, describe_inputs
from hcbids.group.output.publishing import publishing
from hcbids.group.output.writing import announce
from hcbids.runtime import cores
from hcbids.runtime.console import recording_warnings, start_log_file
from hcbids.runtime.machine import require_memory
from hcbids.sets.contrast import Contrast, Effect, effort_for
from hcbids.sets.neighbours import Scans
from hcbids.sets.requests import check_orders, check_time, family_name
from hcbids.sets.results import PAIRWISE, Results, conclude, write_table

log = logging.getLogger(__name__)


def run_search(options: GroupOptions, estimator: str, orders: range) -> int:
    """Search each chosen setting for the sets that tell two classes apart, and write them."""
    name, settings = family_name(estimator), options.settings
    dataset.check_output(options.out_dir, options.bids_dir)
    collection = collect(options.out_dir, options.selection)
    check_resampling(settings, options.cohort.site_column, len(collection.subjects), options.allow_large)
    start_log_file(options.out_dir, "search")
    staging.sweep(options.out_dir)
    variables = Variables.read(options.bids_dir, options.participants_file, collection.subjects)
    for setting in wanted_settings(collection.settings, options.setting_request, options.out_dir):
        with recording_warnings() as warnings, cores.limited(options.nprocs):
            candidates = stored_candidates(setting, [], variables, options)
            cohort = make_cohort(candidates, [], variables, options.cohort, settings.scheme)
            splits = make_splits(cohort.study, settings.scheme, settings.seed)
            seconds = _checked_cost(cohort, splits, name, orders, options.allow_large)
            announce(setting.stem, cohort, settings.scheme)
            log.info("Searching everyone and %d training sets will take about %s.", len(splits), duration_text(seconds))
            searched, effects = _search(cohort, splits, name, orders, settings.seed)
        description = describe_analysis(options.name, cohort, [], settings)
        description |= describe_inputs(setting.stem, options.selection, options.participants_file)
        description |= {"Estimators": [[name]], "Orders": f"{orders.start}-{orders.stop - 1}"}
        del description["Classifiers"], description["Permutations"]
        paths = AnalysisFiles.of(options.out_dir, setting.stem, description)
        results = Results(paths, description, cohort, name, orders, searched, effects, warnings)
        with publishing(paths, results.path("sets", ".json")) as draft:
            write_table(replace(results, paths=draft))
            if options.report:
                from hcbids.sets.report import write_report

                write_report(replace(results, paths=draft))
        conclude(results)
    return ExitCode.OK


def _checked_cost(cohort: Cohort, splits: list[Split], name: str, orders: range, allow_large: bool) -> float:
    """Refuse a search that cannot be run, and return the core-seconds of one that can."""
    if len(cohort.classes) != 2:
        raise UsageError(
            f"A search contrasts two classes, and there are {listing(cohort.classes)}. Choose with --classes."
        )
    runs, count = cohort.all_runs, len(cohort.regions.names)
    volumes = min(run.volumes for run in runs)
    check_orders(name, orders, count, volumes)
    searches = 1 + sum(split.train.size for split in splits) / cohort.study.size
    seconds = searches * effort_for(len(runs), count).core_seconds(len(runs), count, orders)
    check_time(seconds, allow_large)
    require_memory(8 * count * len(runs) * (2 * count + volumes), "The search", "Use fewer regions or participants.")
    return seconds


def _search(
    cohort: Cohort, splits: list[Split], name: str, orders: range, seed: int
) -> tuple[np.ndarray, list[Effect]]:
    """Return the places of the regions that were searched, and the effects of the sets that were found."""
    series = [run.series_of(cohort.regions.names) for run in cohort.all_runs]
    usable = np.all([usable_regions(values) for values in series], axis=0)
    if not usable.all():
        warn(f"Regions that some run lacks are not searched: {listing(np.array(cohort.regions.names)[~usable])}.")
        check_orders(name, orders, int(usable.sum()), min(map(len, series)))
    owners = np.repeat(np.arange(cohort.study.size), [len(its_runs) for its_runs in cohort.runs.values()])
    scans = Scans.of([values[:, usable] for values in series], FAMILY[name])
    effects = Contrast(scans, owners, cohort.study).effects(orders, splits, seed, name)
    if 2 not in orders:
        pairs = Contrast(replace(scans, measure=FAMILY[PAIRWISE]), owners, cohort.study)
        effects = pairs.effects(range(2, 3), splits, seed, "pairs") + effects
    return np.flatnonzero(usable), effects
