"""The group level: derivatives + labels -> features -> classifiers -> scores, weights, report."""

import logging
from functools import partial

from hcbids import cores
from hcbids.bids import dataset, files
from hcbids.bids.participants import read_participants
from hcbids.console import recording_warnings, start_log_file, table_text
from hcbids.errors import ExitCode, HcbidsError, UsageError
from hcbids.evaluation.splits import Scheme
from hcbids.evaluation.verdict import p_text
from hcbids.methods import expand
from hcbids.options import GroupOptions
from hcbids.steps.analysis import Analysis, evaluate
from hcbids.steps.cohort import make_cohort
from hcbids.steps.collection import choose_settings, collect
from hcbids.steps.group_names import path_of
from hcbids.steps.group_tables import write_tables
from hcbids.steps.model_file import write_model

log = logging.getLogger(__name__)


def run_group_level(options: GroupOptions) -> int:
    scheme = Scheme.parse(options.cv)
    if scheme.name == "leave-site-out" and not options.site_column:
        raise UsageError("--cv leave-site-out needs --site-column.")
    expanded = [expand("classifier", text) for text in options.classifiers]
    grids = [grid for place, grid in enumerate(expanded) if grid not in expanded[:place]]
    dataset.check_output(options.out_dir, options.bids_dir)
    collection = collect(options.out_dir, options.selection)
    start_log_file(options.out_dir, "group")
    files.sweep(options.out_dir / "group", "**/.*.part")
    with recording_warnings() as of_all:
        table_path = options.participants_file or dataset.find_participants_file(options.bids_dir)
        table = read_participants(table_path, collection.subjects)
        settings = choose_settings(collection, options)
    exit_code: int = ExitCode.OK
    for setting, entries in settings.items():
        try:
            with recording_warnings() as warnings, cores.limited(options.nprocs):
                cohort = make_cohort(collection, entries, table, options, scheme)
                analysis = Analysis(setting, options, scheme, cohort, entries, grids)
                _announce(analysis)
                evaluate(analysis, partial(write_model, analysis))
        except HcbidsError as error:
            if len(settings) == 1 or error.exit_code == ExitCode.CANNOT_WRITE:
                raise
            log.error("%s is not analysed (--desc chooses among the settings): %s", setting, error)
            exit_code = error.exit_code
            continue
        analysis.warnings = of_all + warnings
        _write(analysis)
        _conclude(analysis)
    return exit_code


def _write(analysis: Analysis) -> None:
    write_tables(analysis)
    if analysis.options.report:
        from hcbids.report.group import write_group_report

        write_group_report(analysis)


def _announce(analysis: Analysis) -> None:
    cohort = analysis.cohort
    sizes = [f"{(cohort.sample.labels == place).sum()} {name}" for place, name in enumerate(cohort.classes)]
    sizes[0] += " (positive)" if len(sizes) == 2 else ""
    log.info("%s: %s; %d regions; %s.", analysis.setting, ", ".join(sizes), cohort.kept.sum(), analysis.scheme)


def _conclude(analysis: Analysis) -> None:
    options = analysis.options
    report = f" and {options.out_dir / 'group.html'}" if options.report else ""
    log.info("Wrote %s%s.", path_of(analysis, "*", ""), report)
    if analysis.caveat:
        log.info("%s", analysis.caveat)
    header = ["estimator", "classifier", "train", "accuracy", "balanced (95% interval)", "F1", "ROC AUC", "p (chance)"]
    rows = []
    for result in analysis.results:
        own = result.summary
        balanced = f"{result.score:.3f} ({own['balanced_accuracy_low']:.2f}-{own['balanced_accuracy_high']:.2f})"
        scores = [f"{own[metric]:.3f}" for metric in ("train_accuracy", "accuracy", "f1", "roc_auc")]
        rows.append(
            [result.estimator, result.classifier, *scores[:2], balanced, *scores[2:], p_text(own["p_chance_holm"])]
        )
    log.info("\n%s\n", table_text(header, rows))
    log.info("%s", analysis.verdict)
