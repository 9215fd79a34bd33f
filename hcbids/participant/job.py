"""One participant's work, as a worker does it. A fault in one run does not stop the others."""

import itertools
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from hcbids.bids import files
from hcbids.bids.derivatives.cache import cache_folder
from hcbids.bids.derivatives.outputs import read_outputs, status_name
from hcbids.bids.inputs.runs import Run
from hcbids.errors import ExitCode, HcbidsError, RunExcluded, collected_warnings
from hcbids.participant.connectomes import ensure_connectome
from hcbids.participant.plan import Plan
from hcbids.participant.series import ensure_series
from hcbids.runtime.console import using_command_line
from hcbids.signals.conditions import Timeline


@dataclass
class Outcome:
    """What became of a run, or of a participant's report."""

    title: str
    written: int = 0
    current: int = 0
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    exclusion: str = ""
    exit_code: int = ExitCode.OK
    traces: list[str] = field(default_factory=list)

    def fail(self, message: str, exit_code: int) -> None:
        self.failures.append(message)
        self.exit_code = self.exit_code or exit_code

    @contextmanager
    def recording_faults(self) -> Iterator[None]:
        try:
            yield
        except RunExcluded as error:
            self.exclusion = str(error)
        except HcbidsError as error:
            if error.exit_code == ExitCode.CANNOT_WRITE:
                raise  # every other run would fail in the same way
            self.fail(str(error), error.exit_code)
            if error.__cause__:
                self.traces.append(traceback.format_exc())
        except MemoryError:
            self.fail("The memory ran out. Ask for more, or lower --nprocs.", ExitCode.FAILURE)
        except Exception as error:
            self.fail(f"Unexpected {type(error).__name__}: {error}. Please report it, with the log.", ExitCode.FAILURE)
            self.traces.append(traceback.format_exc())


def process_subject(plan: Plan, subject: str, runs: list[Run]) -> list[Outcome]:
    """Process a participant's runs, write their report, and return what became of each."""
    files.sweep(plan.out_dir / f"sub-{subject}", "**/.*.part")
    files.sweep(cache_folder(plan.out_dir, subject))
    page = plan.out_dir / f"sub-{subject}.html"
    shown = _contents(plan, subject) if page.exists() else {}
    outcomes = [_process_run(plan, run) for run in runs]
    if shown and not shown.items() <= _contents(plan, subject).items():
        # No page outlives what it shows.
        for path in [page, *([] if plan.report else (plan.out_dir / f"sub-{subject}/figures").glob("sub-*"))]:
            files.remove(path)
    if plan.report:
        from hcbids.participant.report import write_participant_report

        report = Outcome(f"sub-{subject}.html")
        with report.recording_faults(), collected_warnings(), using_command_line(plan.command):
            write_participant_report(plan.out_dir, subject, plan.overwrite)
        outcomes += [report] if report.failures else []
    return outcomes


def _contents(plan: Plan, subject: str) -> dict[Path, str]:
    """Identify the participant's series and connectomes by their values and settings."""
    with suppress(HcbidsError):
        outputs = read_outputs(plan.out_dir, subject)
        series = {output.path: output.sidecar["SeriesDigest"] for output in outputs.series}
        return series | {output.path: output.sidecar["Fingerprint"] for output in outputs.connectomes}
    return {}


def _process_run(plan: Plan, run: Run) -> Outcome:
    outcome, series = Outcome(run.path.name), None
    with outcome.recording_faults():
        series, read_values = ensure_series(plan, run)
        outcome.warnings += series.sidecar["Warnings"]
        with collected_warnings() as warnings:
            views = plan.view.parts(Timeline.of(series.sidecar))
        outcome.warnings += warnings
        for view, method in itertools.product(views, plan.methods):
            with outcome.recording_faults():
                connectome, made = ensure_connectome(plan, series, read_values, method, view)
                outcome.warnings += connectome.sidecar["Warnings"]
                outcome.written += made
                outcome.current += not made
    status = status_name(plan.stem(run)).path(plan.out_dir)
    if outcome.failures or outcome.exclusion:
        reason = " ".join(dict.fromkeys(outcome.failures)) or outcome.exclusion
        state = "failed" if outcome.failures else "excluded"
        # An input that is absent for now, as after `datalad drop`, does not make earlier outputs wrong.
        is_unusable = series is None and outcome.exit_code in (ExitCode.OK, ExitCode.BAD_DATA)
        record = {"Status": state, "Reason": reason, "Unusable": is_unusable, "FormatVersion": files.FORMAT_VERSION}
        files.write_json(status, record)
    else:
        files.remove(status)
    return outcome
