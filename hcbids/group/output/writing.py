"""Gathers what the questions have to tell into tables, sidecars and the verdict, and writes them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hcbids import __version__
from hcbids.bids import files
from hcbids.bids.names import Name, digest, sidecar_of
from hcbids.bids.tables import tsv
from hcbids.errors import counted
from hcbids.evaluation.design.splits import Scheme
from hcbids.group.analysis import Analysis, ResultTable
from hcbids.group.cohort.value import Cohort
from hcbids.group.output.index_page import write_index
from hcbids.group.output.names import LAST_TABLES, AnalysisFiles
from hcbids.group.output.participants import cohort_table
from hcbids.group.output.report import write_group_report

log = logging.getLogger(__name__)


def tables_of(analysis: Analysis) -> dict[str, tuple[str, bytes]]:
    """Make each table's description and content, by its suffix."""
    tables = {"cohort": ResultTable("Who was included, and why the others were not.", cohort_table(analysis))}
    for question in analysis.asked:
        tables |= question.tables()
    contents = {}
    for suffix, table in tables.items():
        records = list(table.records)
        if header := list(dict.fromkeys(key for record in records for key in record)) or table.header:
            contents[suffix] = table.description, tsv.records_bytes(header, records)
    return contents


def summary_of(analysis: Analysis, warnings: list[str]) -> dict[str, Any]:
    """Return what every table's sidecar says of the results."""
    lines = [" ".join(question.verdict()) for question in analysis.asked]
    summary = {"Verdict": "\n".join(filter(None, lines)), "Warnings": warnings}
    for question in analysis.asked:
        summary |= question.summary()
    return summary | {
        "EdgePermutations": analysis.settings.edge_permutations,
        "DroppedNodes": analysis.cohort.dropped_regions,
        "Software": f"hcbids {__version__}",
    }


def write_analysis(
    paths: AnalysisFiles, analysis: Analysis, description: dict[str, Any], warnings: list[str], has_report: bool
) -> None:
    """Write an analysis's files, and print what it has found."""
    sidecar = dict(description)
    for question in analysis.asked:
        sidecar |= question.write(paths)
    sidecar |= summary_of(analysis, warnings)
    with _dropping_stale_pages(paths, has_report):
        _write_tables(paths, tables_of(analysis), sidecar)
    if has_report:
        write_group_report(paths, analysis, warnings)
    log.info("Wrote %s%s.", paths.path("*", ""), f" and {paths.out_dir / 'group.html'}" if has_report else "")
    for text in [*(question.console() for question in analysis.answers.values()), sidecar["Verdict"]]:
        if text:
            log.info("\n%s", text)


def _write_tables(paths: AnalysisFiles, tables: dict[str, tuple[str, bytes]], sidecar: dict[str, Any]) -> None:
    # The same analysis of other data may have had a table that this one has not.
    for path in paths.matching("*.tsv"):
        if Name.of(path).entities == paths.stem.entities and Name.of(path).suffix not in tables:
            files.remove(path)
            files.remove(sidecar_of(path))
    for suffix in sorted(tables, key=lambda suffix: [suffix == last for last in reversed(LAST_TABLES)]):
        description, content = tables[suffix]
        with files.with_sidecar(paths.path(suffix, ".tsv"), {"Description": description} | sidecar) as file:
            file.write(content)


@contextmanager
def _dropping_stale_pages(paths: AnalysisFiles, has_report: bool) -> Iterator[None]:
    """Remove an analysis's earlier report and figures if the block changes its tables, as other data would."""
    out_dir, report = paths.out_dir, paths.path("report", ".html")
    before = _table_digests(paths) if report.exists() else None
    yield
    if before is not None and before != _table_digests(paths):
        latest = out_dir / "group.html"
        is_latest = latest.exists() and str(paths.stem).encode() in latest.read_bytes()
        for path in [report, *paths.matching("figures/*"), *([latest] if is_latest else [])]:
            files.remove(path)
        if not has_report:
            log.info("The results have changed, so this analysis's earlier report is removed.")
    if not has_report and (out_dir / "group/index.html").exists():
        write_index(out_dir)


def _table_digests(paths: AnalysisFiles) -> list[str]:
    return [digest(path.read_bytes()) for path in paths.matching("*.tsv")]


def announce(setting: str, cohort: Cohort, scheme: Scheme) -> None:
    """Say who is about to be analysed."""
    study = cohort.study
    if cohort.target.is_outcome:
        who = f"{study.size} values of {cohort.target.name}, from {study.target.min():g} to {study.target.max():g}"
    elif not cohort.target.name:
        who = counted(study.size, "participant")
    else:
        sizes = cohort.class_sizes
        who = ", ".join([sizes[0] + (" (positive)" if len(sizes) == 2 else ""), *sizes[1:]])
    if study.is_repeated:
        who += f", {'within' if study.is_paired else 'of'} {counted(np.unique(study.people).size, 'participant')}"
    if cohort.change:
        who += f", as changes {cohort.change}"
    log.info(
        "%s: %s; %d regions%s.", setting, who, cohort.coverage.kept.sum(), f"; {scheme}" if cohort.target.name else ""
    )
