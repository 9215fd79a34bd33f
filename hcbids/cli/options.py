"""From parsed flags to each level's options."""

import argparse
from typing import Any

from hcbids.cli.labels import chosen_labels
from hcbids.cli.parser import DENOISING
from hcbids.runtime import cores


def core_count(arguments: argparse.Namespace) -> int:
    return min(arguments.nprocs or cores.allowed(), cores.available())


def given_flags(parser: argparse.ArgumentParser, arguments: argparse.Namespace, title: str) -> list[str]:
    (group,) = (group for group in parser._action_groups if group.title == title)
    return [
        action.option_strings[0]
        for action in group._group_actions
        if getattr(arguments, action.dest) is not action.default
    ]


def _common(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> dict[str, Any]:
    from hcbids.bids.inputs.index import Selection
    from hcbids.bids.names import canonical
    from hcbids.signals.view import View

    return {
        "bids_dir": arguments.bids_dir,
        "out_dir": arguments.out_dir,
        "selection": Selection(
            *chosen_labels(arguments), canonical(arguments.space), arguments.bids_filter_file, arguments.bids_dir
        ),
        "atlas": arguments.atlas,
        "denoising": _denoising(arguments),
        "regress_task": arguments.regress_task or bool(arguments.by_condition),
        "view": View.parse(arguments.rois, arguments.max_volumes, arguments.networks, _by_condition(arguments)[0]),
        "estimators": arguments.estimator or (),
        "order": arguments.order,
        "dask_scheduler": arguments.dask_scheduler,
        "report": not arguments.no_report,
        "overwrite": arguments.overwrite,
        "allow_large": arguments.allow_large,
        "dry_run": arguments.dry_run,
        "nprocs": core_count(arguments),
        "denoising_flags": given_flags(parser, arguments, DENOISING),
    }


def _by_condition(arguments: argparse.Namespace) -> tuple[str | None, tuple[str, ...]]:
    return arguments.by_condition or (None, ())


def _denoising(arguments: argparse.Namespace) -> Any:
    """Return the denoising that the flags ask for, or None if none of them was given."""
    from hcbids.signals.denoising.cleaning import Denoising

    flags = {
        "columns": arguments.confound_columns and tuple(arguments.confound_columns),
        "high_pass": arguments.high_pass,
        "low_pass": arguments.low_pass,
        "fd_threshold": arguments.fd_thresh,
        "dummy_scans": arguments.dummy_scans,
        "min_coverage": arguments.min_coverage,
    }
    given = {key: value for key, value in flags.items() if value is not None}
    if not (given or arguments.denoise_strategy):
        return None
    strategy, _, gsr = (arguments.denoise_strategy or ("none" if "columns" in given else "simple")).partition("+")
    return Denoising(strategy, bool(gsr), **given)


def participant_options(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> Any:
    from hcbids.participant.inputs import ParticipantOptions

    return ParticipantOptions(**_common(parser, arguments), atlas_labels=arguments.atlas_labels, top_k=arguments.top_k)


def group_options(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> Any:
    from hcbids.group.cohort.target import CohortRequest
    from hcbids.group.inputs.edge_list import read_edge_list
    from hcbids.group.inputs.statement import Statement
    from hcbids.group.options import GroupOptions, settings_for

    cohort = CohortRequest(
        label_column=arguments.label_column,
        outcome_column=arguments.outcome_column,
        classes=arguments.classes or (),
        family_column=arguments.family_column,
        site_column=arguments.site_column,
        covariates=list(dict.fromkeys(arguments.covariates or ())),
        max_mean_fd=arguments.max_mean_fd,
        min_volumes=arguments.min_volumes,
        change_between=arguments.change_between or (),
        term=arguments.term,
        conditions=_by_condition(arguments)[1],
        regress_stimulus=arguments.regress_stimulus,
    )
    settings = settings_for(
        cohort,
        classifier=arguments.classifier or (),
        regressor=arguments.regressor or (),
        cv=arguments.cv,
        select_edges=arguments.select_edges,
        permutations=arguments.permutations,
        edge_permutations=arguments.edge_permutations,
        random_seed=arguments.random_seed,
        cluster_threshold=arguments.cluster_threshold,
        statement=Statement.of(
            arguments.test_edges and read_edge_list(arguments.test_edges), arguments.seed_regions or ()
        ),
    )
    return GroupOptions(
        **_common(parser, arguments),
        name=arguments.analysis_name,
        desc=arguments.desc,
        participants_file=arguments.participants_file,
        cohort=cohort,
        settings=settings,
    )
