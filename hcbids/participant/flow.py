"""The participant level: find runs -> region series -> denoise -> estimators -> derivatives, report."""

import logging
from dataclasses import replace
from pathlib import Path

from hcbids.bids.inputs.runs import Run
from hcbids.errors import ExitCode, HcbidsError, RunExcluded, counted, summarised
from hcbids.participant.forecast import check_budget
from hcbids.participant.inputs import ParticipantOptions
from hcbids.participant.job import Outcome, process_subject
from hcbids.participant.plan import Plan, by_subject, make_plan, prepare_output
from hcbids.participant.series import dry_run_series
from hcbids.runtime.cluster import using_cluster
from hcbids.runtime.console import log_pointer, progress, start_log_file
from hcbids.runtime.workers import WorkerDied, run_jobs

log = logging.getLogger(__name__)


def run_participant_level(options: ParticipantOptions) -> int:
    """Make the series and connectomes of the selected runs, and return the exit code."""
    plan, runs = make_plan(options)
    check_budget(plan, [run for run in runs if not run.problem], min(options.nprocs, len(by_subject(runs))))
    if options.dry_run:
        return _dry_run(plan, runs)
    prepare_output(plan, runs)
    start_log_file(plan.out_dir, "participant")
    jobs = [(plan, subject, its_runs) for subject, its_runs in by_subject(runs).items()]
    outcomes: list[Outcome] = []
    versions = {method.name: method.version for method in plan.methods}
    inputs = [path for path in (runs[0].path, plan.atlas and plan.atlas.path, plan.labels) if isinstance(path, Path)]
    with using_cluster(options.dask_scheduler, versions, plan.out_dir, inputs):
        for place, result in progress(run_jobs(process_subject, jobs, options.nprocs), "Participants", len(jobs)):
            if isinstance(result, WorkerDied):
                result = [Outcome(f"sub-{jobs[place][1]}", failures=[result.message], exit_code=ExitCode.FAILURE)]
            for outcome in result:
                log.debug("%s", "\n".join([str(replace(outcome, traces=[])), *outcome.traces]))
            outcomes += result
    return _conclude(sorted(outcomes, key=lambda outcome: outcome.title), options)


def _dry_run(plan: Plan, runs: list[Run]) -> int:
    for run in sorted(runs, key=lambda run: run.path):
        log.info("%s", _dry_run_line(plan, run))
    log.info("This was a dry run: nothing was written%s.", (", and no voxel was read" if plan.atlas else ""))
    return ExitCode.OK


def _dry_run_line(plan: Plan, run: Run) -> str:
    try:
        dry_run_series(plan, run)
    except RunExcluded as error:
        return f"Would exclude {error}"
    except HcbidsError as error:
        return f"Would fail on {run.path.name}: {error}"
    if not plan.overwrite and all(plan.has_connectome(run, method) for method in plan.methods):
        return f"Would skip {run.path.name}, unless it has changed: it is done."
    return f"Would use {run.path.name}."


def _conclude(outcomes: list[Outcome], options: ParticipantOptions) -> int:
    for line in summarised(((outcome.title, text) for outcome in outcomes for text in outcome.warnings), "run"):
        log.warning("%s", line)
    excluded = [outcome for outcome in outcomes if outcome.exclusion]
    failed = [outcome for outcome in outcomes if outcome.failures]
    for outcome in excluded:
        log.warning("Excluded %s", outcome.exclusion)
    for outcome in failed:
        for message in dict.fromkeys(outcome.failures):
            named = message if "sub-" in message else f"{outcome.title}: {message}"
            log.error("%s%s", named, log_pointer() if outcome.traces else "")
    written, current = sum(outcome.written for outcome in outcomes), sum(outcome.current for outcome in outcomes)
    done = sum(bool(outcome.written or outcome.current) for outcome in outcomes)
    remarks = {"up to date": current, "excluded": len(excluded), "failed": len(failed)}
    log.info(
        "Wrote %s for %s to %s%s.",
        counted(written, "connectome"),
        counted(done, "run"),
        options.out_dir,
        "".join(f"; {number:,} {remark}" for remark, number in remarks.items() if number),
    )
    if failed:
        return failed[0].exit_code
    return ExitCode.OK if done else ExitCode.BAD_DATA
