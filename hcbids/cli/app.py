"""The `hcbids` command, and one message and exit code for whatever ends a command."""

import argparse
import logging
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Sequence

from hcbids.cli.options import core_count, given_flags, group_options, participant_options
from hcbids.cli.parser import GROUP_ONLY, PARTICIPANT_ONLY, build_parser, level_of
from hcbids.errors import ExitCode, HcbidsError, counted
from hcbids.runtime import cores
from hcbids.runtime.console import log_pointer, logging_to_console

log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the level that the arguments name, and return its exit code."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    arguments.analysis_level = level_of(parser, arguments.analysis_level)
    nprocs = core_count(arguments)
    if argv is None:
        from hcbids.runtime.workers import collect_seldom

        cores.limit_future_imports(nprocs)
        collect_seldom()

    def command() -> int:
        _note_idle_flags(parser, arguments, nprocs)
        if arguments.analysis_level == "participant":
            options = participant_options(parser, arguments)
            from hcbids.participant.flow import run_participant_level

            return run_participant_level(options)
        options = group_options(parser, arguments)
        from hcbids.group.flow import run_group_level

        return run_group_level(options)

    return guarded(command, [parser.prog, *(sys.argv[1:] if argv is None else argv)], arguments.dry_run)


def guarded(command: Callable[[], int], words: Sequence[str], verbose: bool = False) -> int:
    """Run a command, and turn whatever ends it into one message and an exit code."""
    if threading.current_thread() is threading.main_thread():
        # Schedulers end a job with SIGTERM; it should stop as cleanly as on Ctrl-C.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with logging_to_console(shlex.join(words), verbose):
        try:
            return int(command())
        except HcbidsError as error:
            log.debug("Traceback", exc_info=True)
            log.error("%s%s", error, log_pointer() if error.__cause__ else "")
            return int(error.exit_code)
        except KeyboardInterrupt:
            log.error("Interrupted. Run the same command again to resume.")
            return ExitCode.INTERRUPTED
        except MemoryError:
            log.error("The memory ran out. Ask for more, or lower --nprocs.")
        except OSError as error:
            log.debug("Traceback", exc_info=True)
            log.error("%s. Check the path and its permissions.", error)
        except Exception as error:
            log.debug("Traceback", exc_info=True)
            log.error("Unexpected %s: %s. Please report it, with the log in OUT_DIR/logs.", type(error).__name__, error)
        return ExitCode.FAILURE


def _note_idle_flags(parser: argparse.ArgumentParser, arguments: argparse.Namespace, nprocs: int) -> None:
    other = GROUP_ONLY if arguments.analysis_level == "participant" else PARTICIPANT_ONLY
    for flag in given_flags(parser, arguments, other):
        log.warning("%s belongs to the %s and has no effect here.", flag, other)
    if arguments.nprocs and arguments.dask_scheduler and arguments.analysis_level == "participant":
        log.warning("--nprocs has no effect on Dask workers, which use their own threads.")
    elif arguments.nprocs and arguments.nprocs > nprocs:
        log.warning("--nprocs is %d, but this process may use only %s.", arguments.nprocs, counted(nprocs, "core"))
