"""The flags of `hcbids`. This module imports nothing heavy, so that --help is quick."""

import argparse
import difflib
import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from hcbids import __version__
from hcbids.bounds import (
    COUNT,
    EDGE_PERMUTATIONS,
    ORDER,
    PERMUTATIONS,
    POSITIVE,
    SEED,
    VOLUMES,
    Number,
    by_condition,
    counts,
)
from hcbids.cli.boutiques import descriptor
from hcbids.errors import ExitCode

STRATEGIES = [base + extra for base in ("simple", "scrubbing", "compcor", "none") for extra in ("", "+gsr")]
# With their names in the BIDS execution specification.
LEVELS = {"participant": "participant", "group": "group", "subject": "participant", "dataset": "group"}
PARTICIPANT_ONLY = "participant level"
GROUP_ONLY = "group level"
DENOISING = "denoising"


class Parser(argparse.ArgumentParser):
    """Parse flags with hyphens or underscores, and report a mistake in one line."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str, exit_code: int = ExitCode.USAGE) -> NoReturn:
        """Print the mistake without the usage text, and exit."""
        self.exit(exit_code, f"Error: {message}{'.' * (not message.endswith('?'))} See `{self.prog} --help`.\n")

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the arguments, taking underscores in flags for hyphens."""
        return super().parse_args(list(map(_hyphenated, sys.argv[1:] if args is None else args)), namespace)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the arguments, and suggest a flag for a mistyped one.

        A subcommand's parser is called through this, and only it knows its flags.
        """
        arguments, unknown = super().parse_known_args(args, namespace)
        flags = list(self._option_string_actions)
        for word in [word.partition("=")[0] for word in unknown if word.startswith("-")]:
            if close := [flag for flag in flags if flag.startswith(word)] or difflib.get_close_matches(word, flags):
                self.error(f"unrecognized arguments: {word}. Did you mean {close[0]}?")
        return arguments, unknown


def level_of(parser: Parser, word: str) -> str:
    """Return our name of a level. It is checked last, since a mistyped flag's value would be taken for the level."""
    if word not in LEVELS:
        parser.error(f"'{word}' is not a level of hcbids. Choose participant or group", ExitCode.UNKNOWN_LEVEL)
    return LEVELS[word]


def _hyphenated(word: str) -> str:
    flag, equals, value = word.partition("=")
    return flag.replace("_", "-") + equals + value if word.startswith("--") else word


def _name(text: str) -> str:
    if not re.search("[A-Za-z0-9]", text):
        raise argparse.ArgumentTypeError(f"'{text}' has no letter from A to Z and no digit, which file names need")
    return text


def _printing(text: Callable[[argparse.ArgumentParser], str]) -> type[argparse.Action]:
    class Print(argparse.Action):
        def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
            try:
                print(text(parser), flush=True)
            except BrokenPipeError:  # as with `| head`; Python would fail again when it flushes at exit
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            parser.exit()

    return Print


def _plugins(_: argparse.ArgumentParser) -> str:
    from hcbids.cli.plugin_list import plugin_list

    return plugin_list()


def build_parser() -> Parser:
    """Declare the arguments of both levels."""
    parser = Parser(
        prog="hcbids",
        usage="hcbids BIDS_DIR OUT_DIR {participant,group} [options]",
        description="Pairwise and higher-order connectomes from fMRI, and a test of which tells groups apart.",
    )
    add = parser.add_argument
    add("bids_dir", type=Path, help="fMRIPrep output, a dataset with it under derivatives/, or extracted series")
    add("out_dir", type=Path, help="the folder for hcbids' derivatives")
    add("analysis_level", help="participant (or subject) makes connectomes, and group (or dataset) analyses them")
    add("--version", action="version", version=f"hcbids {__version__}")
    informative: dict[str, Any] = {"nargs": 0, "default": argparse.SUPPRESS}
    add("--list-plugins", action=_printing(_plugins), help="list estimators, classifiers and regressors", **informative)
    add(
        "--bids-exec-spec",
        action=_printing(partial(descriptor, levels=list(LEVELS))),
        help="print a Boutiques descriptor",
        **informative,
    )
    _add_common(parser.add_argument_group("both levels (at the group level, these choose among the outputs)"))
    _add_denoising(parser.add_argument_group(DENOISING))
    _add_participant(parser.add_argument_group(PARTICIPANT_ONLY))
    _add_group(parser.add_argument_group(GROUP_ONLY))
    return parser


_MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}


def _add_common(group: Any) -> None:
    add = group.add_argument
    add("--participant-label", metavar="LABEL", help="participants, with or without sub-, or a file of them", **_MANY)
    add("--session-id", metavar="LABEL", help="sessions, or a file of them", **_MANY)
    add("--task-id", metavar="LABEL", help="tasks, or a file of them", **_MANY)
    add("--bids-filter-file", type=Path, metavar="FILE", help="JSON with the entities that runs must have")
    add("--space", help="the space of the runs (default: the best one for the atlas)")
    add(
        "--atlas",
        help="Brainnetome (default), an image, a table of spheres or a dataset; of extracted series, its label",
    )
    add(
        "--estimator",
        metavar="NAME[:KEY=VALUE,...]",
        help="repeatable; eps=0.5/1 makes variants (default: pearson and tc; group level: all it finds)",
        **_MANY,
    )
    add("--order", type=ORDER, help="regions in an edge, for estimators that have a choice")
    add(
        "--rois",
        metavar="RANGE",
        help="use only these regions: counted from 1, as in 1-61, or by name or network",
        **_MANY,
    )
    add("--networks", action="store_true", help="analyse the mean series of the atlas's networks, and not its regions")
    add("--max-volumes", type=VOLUMES, metavar="N", help="use only the first N volumes left after denoising")
    add("--regress-task", action="store_true", help="regress out the mean response to the events in *_events.tsv")
    add(
        "--by-condition",
        type=by_condition,
        metavar="MODE[:NAME,...]",
        help="a connectome for each trial_type, from its volumes (for blocks) or its trials; implies --regress-task",
    )
    add("--nprocs", "--n-cpus", type=COUNT, metavar="N", help="the most cores to use (default: all that are allowed)")
    add("--dask-scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--allow-large", action="store_true", help="lift the limits on time, disk, permutations and splits")
    add("--dry-run", action="store_true", help="say what would be used and skipped, and its cost; write nothing")
    add("--no-report", action="store_true", help="write no HTML and no figures")
    add("--overwrite", action="store_true", help="do finished work again")
    add("--skip-bids-validator", action="store_true", help="accepted as in other BIDS Apps; hcbids runs no validator")


def _add_denoising(group: Any) -> None:
    add = group.add_argument
    add(
        "--denoise-strategy",
        choices=STRATEGIES,
        metavar="NAME",
        help="simple (default), scrubbing, compcor or none; add +gsr to regress the global signal",
    )
    add("--confound-columns", metavar="COLUMN", help="regress these: alone, or besides a given strategy", **_MANY)
    add("--high-pass", type=POSITIVE, metavar="HZ", help="Butterworth high-pass cut-off")
    add("--low-pass", type=POSITIVE, metavar="HZ", help="Butterworth low-pass cut-off")
    add("--fd-thresh", type=POSITIVE, metavar="MM", help="censor volumes that moved more (scrubbing: 0.5)")
    add("--dummy-scans", type=Number(int, 0), metavar="N", help="drop the first N volumes")
    add("--min-coverage", type=Number(float, 0, 1), metavar="SHARE", help="regions covered less are n/a (default: 0.5)")


def _add_participant(group: Any) -> None:
    add = group.add_argument
    add(
        "--atlas-labels",
        type=Path,
        metavar="FILE",
        help="the names and networks of the atlas's regions, or of the columns of extracted series",
    )
    add("--top-k", type=COUNT, metavar="K", help="above order 2, keep only the K strongest edges (of each sign)")


def _add_group(group: Any) -> None:
    add = group.add_argument
    add(
        "--label-column",
        metavar="COLUMN",
        help="the classes to tell apart: a column, or session, task or condition; with none, the cohort is described",
    )
    add("--outcome-column", metavar="COLUMN", help="the number to predict, in place of --label-column")
    add(
        "--change-between",
        nargs=2,
        metavar=("BEFORE", "AFTER"),
        help="analyse each person's change between two sessions, tasks or conditions",
    )
    add(
        "--test-edges",
        type=Path,
        metavar="FILE",
        help="test only these pairs and triples: another analysis's edges.tsv or interactions.tsv, or a typed table",
    )
    add("--seed-regions", metavar="NAME", help="test only the edges that hold one of these regions", **_MANY)
    add(
        "--term",
        metavar="TERM",
        help="test a term such as diagnosis:age or spline(age), in place of a label or outcome",
    )
    add("--cluster-threshold", type=POSITIVE, metavar="T", help="also test connected sets of edges whose t passes T")
    add("--regress-stimulus", action="store_true", help="take out the time course that people share, as in a film")
    add("--analysis-name", type=_name, metavar="NAME", help="goes into the names of this analysis's files")
    add("--family-column", metavar="COLUMN", help="keep those who share a value in one fold")
    add("--max-mean-fd", type=POSITIVE, metavar="MM", help="leave out runs with a higher mean framewise displacement")
    add("--min-volumes", type=COUNT, metavar="N", help="leave out runs with fewer volumes")
    add("--classes", metavar="CLASS", help="the classes to compare, the positive one first (default: all)", **_MANY)
    add("--participants-file", type=Path, metavar="FILE", help="in place of BIDS_DIR/participants.tsv")
    add("--desc", metavar="LABEL", help="use only connectomes with this desc- entity")
    add(
        "--classifier",
        metavar="NAME[:KEY=VALUE,...]",
        help="repeatable; C=0.1/1/10 is tuned in inner folds (default: linearsvc)",
        **_MANY,
    )
    add("--regressor", metavar="NAME[:KEY=VALUE,...]", help="as --classifier, for an outcome (default: ridge)", **_MANY)
    add(
        "--select-edges",
        type=counts,
        metavar="K[/K...]",
        help="score models of the K strongest edges of each training fold; 10/100 is tuned in inner folds",
    )
    add("--cv", metavar="SCHEME", help="kfold:folds=5,repeats=5 (default), split:test=0.5,repeats=10 or leave-site-out")
    add("--site-column", metavar="COLUMN", help="stratify by site and remove site means")
    add(
        "--covariates",
        metavar="COLUMN",
        help="regress these out, also a:b or spline(a); mean_fd and n_volumes need no column",
        **_MANY,
    )
    add(
        "--permutations",
        type=PERMUTATIONS,
        metavar="N",
        help="label permutations to test against chance (default: 0)",
    )
    add(
        "--edge-permutations",
        type=EDGE_PERMUTATIONS,
        metavar="N",
        help="to test edges, regions and networks (default: 1000; 0 turns that off)",
    )
    add("--random-seed", type=SEED, metavar="N", help="for splits, permutations and surrogates (default: 0)")
