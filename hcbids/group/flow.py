"""The group level: collect, make the cohort, analyse, write."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hcbids.bids import dataset, files
from hcbids.errors import ExitCode, HcbidsError, listing, warn
from hcbids.evaluation.analysis import Analysis, Settings, run_analysis
from hcbids.evaluation.description import Description, describe
from hcbids.evaluation.features.estimators import EstimatorRow, Variant, variants_in
from hcbids.group.cohort.assembly import make_cohort
from hcbids.group.cohort.measurements import CohortMeasurements
from hcbids.group.cohort.value import Cohort
from hcbids.group.cohort.variables import Variables
from hcbids.group.dry_run import rehearse
from hcbids.group.inputs.choice import choose_rows, wanted_settings
from hcbids.group.inputs.collection import Setting, collect
from hcbids.group.inputs.folder_store import FolderStore
from hcbids.group.inputs.runs import Store
from hcbids.group.inputs.stored_runs import NO_OUTPUTS, complete_runs
from hcbids.group.options import GroupOptions, check_resampling, warn_of_few_permutations
from hcbids.group.output import description_tables
from hcbids.group.output.conclusion import announce, conclude
from hcbids.group.output.doubts import warn_below_chance, warn_of_confounds
from hcbids.group.output.model_file import write_models
from hcbids.group.output.names import AnalysisFiles, describe_analysis, describe_inputs
from hcbids.group.output.stale_pages import dropping_stale_pages
from hcbids.group.output.tables import DESCRIPTIONS, summary_of, tables_of, write_tables
from hcbids.plugin.registry import installed
from hcbids.runtime import cores
from hcbids.runtime.cluster import using_cluster
from hcbids.runtime.console import recording_warnings, start_log_file

log = logging.getLogger(__name__)


def run_group_level(options: GroupOptions) -> int:
    dataset.check_output(options.out_dir, options.bids_dir)
    if options.dask_scheduler:
        options = replace(options, out_dir=options.out_dir.absolute())
    collection = collect(options.out_dir, options.selection)
    check_resampling(options.settings, options.cohort.site_column, len(collection.subjects), options.allow_large)
    if not options.dry_run:
        start_log_file(options.out_dir, "group")
        files.sweep(options.out_dir / "group", "**/.*.part")
    with recording_warnings() as warnings:
        variables = Variables.read(options.bids_dir, options.participants_file, collection.subjects)
        wanted = wanted_settings(collection.settings, options.setting_request, options.out_dir)
        chosen = choose_rows(wanted, options.estimators, options.order)
        if options.denoising_flags and any(setting.sidecar()["Denoising"] is None for setting, _ in chosen):
            warn(f"{listing(options.denoising_flags)} has no effect on extracted series, which were taken as denoised.")
    exit_code: int = ExitCode.OK
    for setting, rows in chosen:
        try:
            _run_setting(setting, rows, variables, options, warnings)
        except HcbidsError as error:
            if len(chosen) == 1 or error.exit_code == ExitCode.CANNOT_WRITE:
                raise
            log.error("%s is not analysed (--desc chooses among the settings): %s", setting.stem, error)
            exit_code = error.exit_code
    return exit_code


def _run_setting(
    setting: Setting, rows: list[EstimatorRow], variables: Variables, options: GroupOptions, earlier_warnings: list[str]
) -> None:
    settings, store = options.settings, FolderStore(options.out_dir, options.overwrite)
    with recording_warnings() as warnings, cores.limited(options.nprocs):
        cohort = stored_cohort(setting, variants_in(rows), variables, options)
        announce(setting.stem, cohort, settings.scheme)
        warn_of_few_permutations(settings, len(rows))
        if options.dry_run:
            rehearse(cohort, rows, measurements_of(cohort, store), settings, options.report)
            return
        with using_cluster(options.dask_scheduler, _plugin_versions(rows, settings), options.out_dir):
            analysis = analyse_cohort(cohort, rows, store, settings)
    description = describe_analysis(options.name, options.cohort, cohort.classes, rows, settings)
    description |= describe_inputs(setting.stem, options.selection, options.participants_file)
    paths = AnalysisFiles.of(options.out_dir, setting.stem, description)
    warnings = earlier_warnings + warnings
    if isinstance(analysis, Analysis):
        write_models(paths, setting.stem, options.cohort, cohort, analysis)
    else:
        description["MeanConnectomes"] = description_tables.write_means(paths, cohort, analysis)
    tables, summary = tabulated(cohort, analysis, warnings)
    meanings = DESCRIPTIONS if isinstance(analysis, Analysis) else description_tables.DESCRIPTIONS
    with dropping_stale_pages(paths, options.report):
        write_tables(paths, tables, description | summary, meanings)
    if options.report:
        from hcbids.group.output.report import write_group_report

        write_group_report(paths, options.cohort, cohort, analysis, warnings)
    conclude(paths, cohort, analysis, summary["Verdict"], options.report)


def tabulated(
    cohort: Cohort, found: Analysis | Description, warnings: list[str]
) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Return the content of each table, and what their sidecars say of the results."""
    if isinstance(found, Analysis):
        return tables_of(cohort, found), summary_of(cohort, found, warnings)
    return description_tables.tables_of(cohort, found), description_tables.summary_of(cohort, found, warnings)


def stored_cohort(setting: Setting, variants: Sequence[Variant], variables: Variables, options: GroupOptions) -> Cohort:
    """Make the cohort of the chosen participants' runs in one setting."""
    chosen = options.selection.labels.get("sub")
    candidates = complete_runs(setting, variants, chosen or variables.subjects)
    if variables.table and not chosen:
        candidates = replace(
            candidates, absent={**dict.fromkeys(variables.table.unmatched, NO_OUTPUTS), **candidates.absent}
        )
    return make_cohort(candidates, variants, variables, options.cohort, options.settings.scheme)


def analyse_cohort(
    cohort: Cohort, rows: Sequence[EstimatorRow], store: Store[Any], settings: Settings
) -> Analysis | Description:
    """Analyse a cohort, whether its runs are files or arrays, and warn of what casts doubt on the scores."""
    if not cohort.target.name:
        return describe(cohort.sample(), rows, measurements_of(cohort, store), settings)
    analysis = run_analysis(cohort.sample(), rows, measurements_of(cohort, store), settings)
    warn_of_confounds(analysis.checks, cohort.target.role)
    warn_below_chance(analysis.results)
    return analysis


def measurements_of(cohort: Cohort, store: Store[Any]) -> CohortMeasurements:
    return CohortMeasurements(store, cohort.runs, cohort.regions.names, cohort.coverage, cohort.baselines)


def _plugin_versions(rows: Sequence[EstimatorRow], settings: Settings) -> dict[str, str]:
    """Return the versions that workers must have: of the learners, and of the estimators that are installed here."""
    names = {variant.name for variant in variants_in(rows)}
    versions = {entry.plugin.name: entry.version for entry in installed().all_of("estimator")}
    return {grid[0].name: grid[0].version for grid in settings.grids} | {
        name: version for name, version in versions.items() if name in names
    }
