"""The `hcbids` command."""

import argparse
import logging
import sys
from collections.abc import Sequence

from hcbids.cli.command import guarded
from hcbids.cli.options import core_count, given_flags, group_options, participant_options
from hcbids.cli.parser import GROUP_ONLY, PARTICIPANT_ONLY, build_parser
from hcbids.errors import counted
from hcbids.runtime import cores

log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    nprocs = core_count(arguments)
    if argv is None:
        from hcbids.runtime.workers import collect_seldom

        cores.limit_future_imports(nprocs)
        collect_seldom()

    def command() -> int:
        _note_flags_of_other_level(parser, arguments)
        _note_idle_cores(arguments, nprocs)
        if arguments.analysis_level == "participant":
            options = participant_options(parser, arguments)
            from hcbids.participant.flow import run_participant_level

            return run_participant_level(options)
        options = group_options(parser, arguments)
        from hcbids.group.flow import run_group_level

        return run_group_level(options)

    return guarded(command, [parser.prog, *(sys.argv[1:] if argv is None else argv)], arguments.dry_run)


def _note_flags_of_other_level(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    other = GROUP_ONLY if arguments.analysis_level == "participant" else PARTICIPANT_ONLY
    for flag in given_flags(parser, arguments, other):
        log.warning("%s belongs to the %s and has no effect here.", flag, other)


def _note_idle_cores(arguments: argparse.Namespace, nprocs: int) -> None:
    if arguments.nprocs and arguments.dask_scheduler and arguments.analysis_level == "participant":
        log.warning("--nprocs has no effect on Dask workers, which use their own threads.")
    elif arguments.nprocs and arguments.nprocs > nprocs:
        log.warning("--nprocs is %d, but this process may use only %s.", arguments.nprocs, counted(nprocs, "core"))
